"""Designs for the ISL, for limits and for a mask, and the race with CAN. Takes about 25 minutes."""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from command import Runs, jaxdtaf
from scipy.signal import resample
from tables import Row, Rows, bound, number, run_parts

import jaxdtaf as jd

CHIRP = "-N 128 -L 127 --doppler 0 --fm --taper tukey:0.1"
WEATHER = (
    "--fm --taper tukey:0.1 --duration 40us --chip-rate 2.5MHz --max-bandwidth 2.2MHz "
    "--carrier 5.6GHz --max-speed 50 --loss 0.7"
)
ROWS = [
    ("Chirp", CHIRP, "--minimise isl"),
    ("Chirp", CHIRP, "--max-isl -50"),
    ("Chirp", CHIRP, "--mask 0.75:-40,1.5:-64"),
    ("Weather", WEATHER, "--minimise isl"),
    ("Weather", WEATHER, "--max-isl -55"),
]
LENGTHS = 256, 1024, 4096
FINER, DOPPLERS, TIMINGS = 4, 21, 5


def from_first_nulls(path: Path, report: dict[str, Any]) -> tuple[float, float]:
    """The PSL and the ISL as a user finds them: by FFT, interpolated, outside the first nulls."""
    with np.load(path) as stored:
        sent = stored["samples"]
        taps = stored.get("filter", sent)
    size, reach = 4 * len(taps), report["max_doppler"] / 8

    def powers(doppler: float) -> np.ndarray:
        echo = sent * np.exp(2j * np.pi * doppler * np.arange(len(sent)))
        output = np.fft.ifft(np.fft.fft(echo, size) * np.fft.fft(taps, size).conj())
        return np.abs(resample(output, FINER * size)) ** 2

    top = int(powers(0).argmax())
    rest = np.roll(powers(0), -top)
    # A null is a dip that a rise of 1 dB follows.
    after, before = (
        int(side[: np.argmax(side > np.minimum.accumulate(side) * 10**0.1)].argmin())
        for side in (rest, np.roll(rest[::-1], 1))
    )
    cuts = np.roll([powers(f) for f in np.linspace(-reach, reach, DOPPLERS)], -top, axis=1)
    sidelobes, main = cuts[:, after:-before], rest[:after].sum() + rest[-before:].sum()
    peak, energy = sidelobes.max() / rest[0], sidelobes.sum(axis=1).max() / main
    return 10 * np.log10(peak), 10 * np.log10(energy)


def chirps(seeds: int) -> Rows:
    for name, flags, asked in ROWS:
        found, checks = [], []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                arguments = f"design {flags} {asked} --time-limit 60 --seed {seed} --out a.npz"
                found.append(run := jaxdtaf(arguments, folder=folder))
                checks.append(from_first_nulls(Path(folder, "a.npz"), run.report))
        runs = Runs(found)
        lobes = [level for level in runs.each("inner_lobe_db") if level is not None]
        yield {
            "Problem": name,
            "Asked for": f"`{asked}`",
            **_levels(runs),
            "Loss": number(runs["loss_db"]),
            "Main lobe": " / ".join(
                number(runs[key]) for key in ("main_lobe_chips", "main_lobe_40db_chips")
            ),
            "Inner lobe": number(max(lobes)) if lobes else "None",
            "Limits": "Met" if set(runs.each("status")) == {"time_limit"} else "Missed",
            "From the nulls": " / ".join(map(number, np.median(checks, axis=0))),
        }


def codes(seeds: int) -> Rows:
    for length in LENGTHS:
        flags = f"-N {length} -L {length - 1} --doppler 0 --minimise isl --time-limit 60"
        runs = Runs([jaxdtaf(f"design {flags} --seed {seed}") for seed in range(seeds)])
        yield {"N": length, **_levels(runs, 3), "Merit factor": number(runs["merit_factor"], 1)}


def against_can(_: int) -> Rows:
    sys.path.insert(0, str(Path(__file__).parents[2] / "experiments"))
    from baselines.can import CAN, classic_starts

    for length in LENGTHS:
        problem = jd.Problem(length, length - 1, 0, minimise="isl")
        calls = [partial(jd.design, problem, CAN(), init=each) for each in classic_starts(length)]
        level, best = min((call().metrics.isl_db, number) for number, call in enumerate(calls))
        theirs, ours = map(_seconds, (calls[best], partial(jd.design, problem, goal_db=level)))
        yield {
            "N": length,
            "CAN's ISL": number(level),
            "CAN's time": f"{theirs:.2f} s",
            "Our time to that level, over CAN's": number(ours / theirs),
        }


def _levels(runs: Runs, digits: int = 2) -> Row:
    return {"PSL": bound(runs["ntpsl_bound_db"]), "ISL": bound(runs["isl_bound_db"], digits)}


def _seconds(call: Callable[[], object]) -> float:
    times = []
    for _ in range(TIMINGS):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return median(times)


if __name__ == "__main__":
    run_parts(__doc__, chirps, codes, against_can)
