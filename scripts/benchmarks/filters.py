"""The best filters of given codes, and codes designed with theirs. Takes about 35 minutes."""

import tempfile
import time
from pathlib import Path

import numpy as np
from command import designs, jaxdtaf, region
from tables import Row, Rows, bound, costs, levels, number, run_parts

import jaxdtaf as jd

# The code, the taps and f_R
GIVEN = [
    ("barker:13", 13, "0"),
    ("barker:13", 39, "0"),
    ("barker:13", 39, "0.05/13"),
    ("p4:64", 192, "0"),
    ("p4:1024", 3072, "0"),
]
JOINT = [(2, 64, 6, 0.5), (3, 128, 12, 1)]  # the paper's case, its N and L, and the loss
AIMS = {
    "Lowest PSL": "",
    "Lowest ISL": "--minimise isl",
    "Lowest PSL, ISL −36": "--max-isl -36",
}
LENGTHS = [(1200, None), (12_000, None), (100_000, 240)]  # and their time limits


def given(_: int) -> Rows:
    for code, taps, doppler in GIVEN:
        report = jaxdtaf(f"filter {code} --taps {taps} --doppler {doppler} --loss 1").report
        yield {
            "Code": f"`{code}`",
            "Taps": taps,
            "f_R": doppler,
            "Level": bound(report["ntpsl_bound_db"]),
            "Lower bound": number(report["lower_bound_db"]),
            "Loss": number(report["loss_db"]),
        }


def linear_chirp(count: int, rate: float) -> np.ndarray:
    times = np.arange(count) - (count - 1) / 2
    return np.exp(1j * np.pi * times**2 / (count * rate))


def rippled_chirp(count: int, rate: float) -> np.ndarray:
    places = (np.arange(count) + 0.5) / count
    edges = np.sin(np.pi / 2 * (np.minimum(places, 1 - places) / 0.02).clip(max=1))
    ripple = 0.1 * np.cos(2 * np.pi * 3.3 * places) + 0.05j * np.sin(2 * np.pi * 7.6 * places)
    return linear_chirp(count, rate) * edges * np.exp(ripple)


def filtered(samples: np.ndarray, rate: float, flags: str) -> Row:
    """The figures of a chirp's filter, which has 3 chips of least delay and 2 dB of loss."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "chirp.npy"), samples)
        region = f"--samples-per-chip {rate} --min-delay 3 --loss 2"
        run = jaxdtaf(f"filter chirp.npy {region} {flags}", folder=folder)
    report, least = run.report, run.report["lower_bound_db"]
    level = report["isl_bound_db" if "--minimise isl" in flags else "ntpsl_bound_db"]
    return {
        "PSL": bound(report["ntpsl_bound_db"]),
        "ISL": bound(report["isl_bound_db"]),
        "Loss": number(report["loss_db"]),
        "Main lobe": number(report["main_lobe_chips"]),
        "Inner lobe": number(report["inner_lobe_db"]) or "none",
        "Gap": "no bound" if least is None else bound(level - least),
        **costs(run),
    }


def chirps(_: int) -> Rows:
    for name, make, rate in ("Linear", linear_chirp, 1.2), ("Rippled", rippled_chirp, 4 / 3):
        for aim, flags in AIMS.items():
            figures = filtered(make(1200, rate), rate, f"{flags} --time-limit 60")
            yield {"Chirp": name, "Asked for": aim, **figures}


def lengths(_: int) -> Rows:
    for count, seconds in LENGTHS:
        flags = f"--time-limit {seconds}" if seconds else ""
        figures = filtered(linear_chirp(count, 1.2), 1.2, flags)
        yield {"Samples": f"{count:,}", "Time limit": f"{seconds} s" if seconds else "", **figures}


def solvers(_: int) -> None:
    for length in 32, 64, 128, 192:
        seconds = {}
        for solver in "interior", "cvxpy", "interior":  # the first call compiles the proof
            began = time.perf_counter()
            jd.design_filter(jd.codes.p4(length), taps=3 * length, solver=solver)
            seconds[solver] = time.perf_counter() - began
        ratio = seconds["cvxpy"] / seconds["interior"]
        print(f"N = {length}: cvxpy takes {ratio:.1f} times as long", flush=True)


def joint(seeds: int) -> Rows:
    for case, length, lags, loss in JOINT:
        for ceiling in None, -15:
            flags = f"--taps {length} --loss {loss}" + bool(ceiling) * f" --ceiling {ceiling}"
            runs = designs(f"{region(length, lags, 3)} {flags} --time-limit 60", seeds)
            yield {
                "Problem": f"Case {case}",
                "Taps": length,
                "Loss": loss,
                "Ceiling": number(ceiling, 0),
                **levels(runs),
                "Other lags": bound(runs["other_lags_bound_db"], 1),
            }


if __name__ == "__main__":
    run_parts(__doc__, given, chirps, lengths, solvers, joint)
