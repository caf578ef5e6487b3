"""The level that a design reaches in a given time, and what it hides. Takes half an hour."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from command import jaxdtaf, region

import jaxdtaf as jd

# N, L, N·f_R, the time limit, and any other flags
CASES = [
    (32, 3, 3, 60, ""),
    (64, 6, 3, 60, ""),
    (128, 12, 3, 60, ""),
    (128, 12, 3, 60, "--ceiling -17"),
    (256, 10, 4, 60, ""),
    (1024, 32, 3, 120, ""),
    (1024, 32, 3, 120, "--ceiling -21"),
]
KEYS = "stationarity", "other_lags_bound_db", "wider_doppler_db", "phase_error_db"
SHARES = (0.05, 0.2, 0.5)


def first_answer() -> None:
    """How soon the whole process passes the paper's figure for its largest case."""
    with tempfile.TemporaryDirectory() as cache:
        for state in "cold", "warm":
            report, wall, _ = jaxdtaf(f"design {region(128, 12, 3)} --goal -37.4", cache=cache)
            print(f"N = 128, {state} cache: {report['ntpsl_bound_db']:.2f} dB after {wall:.1f} s")


def record(length: int, lags: int, bins: int, limit: int, flags: str, seeds: int) -> None:
    arguments = f"design {region(length, lags, bins)} {flags}"
    jaxdtaf(f"{arguments} --time-limit 1")  # fills the compilation cache
    runs, on_the_way = [], []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            runs.append(jaxdtaf(f"{arguments} --time-limit {limit} --seed {seed}", folder=folder))
            history = jd.load(Path(folder, runs[-1].report["file"])).history
        on_the_way.append(
            [history["best_db"][history["seconds"] <= s * limit].min(initial=0) for s in SHARES]
        )
    levels = [run.report["ntpsl_bound_db"] for run in runs]
    curve = zip(SHARES, map(median, zip(*on_the_way, strict=True)), strict=True)
    figures = {key: [run.report[key] for run in runs] for key in KEYS}
    print(
        f"{arguments}, {limit} s: median {median(levels):.2f} dB",
        f"seeds: {' '.join(f'{level:.2f}' for level in levels)}",
        f"statuses: {' '.join(run.report['status'] for run in runs)}",
        *(f"{key}: {median(each):.4g}" for key, each in figures.items() if None not in each),
        f"wall time: {min(r.wall for r in runs):.1f} to {max(r.wall for r in runs):.1f} s",
        f"memory: {max(run.gigabytes for run in runs):.2f} GB",
        *(f"after {share * limit:g} s: {level:.2f} dB" for share, level in curve if level < 0),
        sep="\n  ",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--lengths", type=int, nargs="*", default=[case[0] for case in CASES])
    options = parser.parse_args()
    first_answer()
    for case in CASES:
        if case[0] in options.lengths:
            record(*case, options.seeds)
