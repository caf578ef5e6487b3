"""Coherent trains: their levels, and the cost of gaps and of size. It takes about 25 minutes."""

import tempfile
from pathlib import Path

import numpy as np
from command import jaxdtaf, medians, run_parts

TRAIN = "-N 64 -L 63 --train 16"
TURNS = 0.1, 0.5, 1
KEYS = "ntpsl_bound_db", "phase_error_db"


def free(seeds: int) -> None:
    for turn in TURNS:
        medians(f"{TRAIN} --pri 640 --max-turn {turn} --time-limit 60", seeds, *KEYS)


def binary(seeds: int) -> None:
    for turn in TURNS:
        medians(f"{TRAIN} --pri 640 --max-turn {turn} --phases 2 --time-limit 60", seeds, *KEYS)


def gaps(_: int) -> None:
    found = []
    for interval in 640, 64_000:
        design = f"design {TRAIN} --pri {interval} --max-turn 1"
        jaxdtaf(f"{design} --time-limit 1")  # fills the compilation cache
        with tempfile.TemporaryDirectory() as folder:
            run = jaxdtaf(f"{design} --evaluations 100000 --out a.npz", folder=folder)
            with np.load(Path(folder, "a.npz")) as stored:
                rounds = stored["history_stage"] == "search"
                seconds, count = (
                    stored[f"history_{k}"][rounds] for k in ("seconds", "evaluations")
                )
        found.append((np.ptp(seconds) / np.ptp(count), run.gigabytes))
        print(f"T = {interval}: {1e6 * found[-1][0]:.0f} us an evaluation, {run.gigabytes:.2f} GB")
    print("Ratios: {:.2f} in time, {:.2f} in memory".format(*np.divide(found[1], found[0])))


def large(_: int) -> None:
    medians("-N 256 -L 255 --train 64 --pri 2560 --max-turn 1 --time-limit 60", 1, *KEYS)


if __name__ == "__main__":
    run_parts(__doc__, free, binary, gaps, large)
