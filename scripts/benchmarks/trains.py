"""Coherent trains: their levels, and the cost of gaps and of size. It takes about 25 minutes."""

import tempfile
from pathlib import Path

import numpy as np
from command import designs, jaxdtaf
from tables import Rows, bound, costs, levels, run_parts

TRAIN = "-N 64 -L 63 --train 16"
TURNS = 0.1, 0.5, 1


def turns(seeds: int) -> Rows:
    for turn in TURNS:
        flags, row = f"--pri 640 --max-turn {turn}", {"Turn": turn}
        for name, alphabet in ("Free phases", ""), ("Binary", "--phases 2"):
            runs = designs(f"{TRAIN} {flags} {alphabet} --time-limit 60", seeds)
            row[name] = levels(runs)["Level"]
        for order in "alternating", "thue-morse":
            report = jaxdtaf(f"evaluate golay:64:16:{order} -L 63 --train 16 {flags}").report
            row[f"Golay, {order.title()}"] = bound(report["ntpsl_bound_db"])
        yield row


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
    runs = designs("-N 256 -L 255 --train 64 --pri 2560 --max-turn 1 --time-limit 60", 1)
    print(f"64 pulses of 256 chips: {bound(runs['ntpsl_bound_db'])} dB", *costs(runs).values())


if __name__ == "__main__":
    run_parts(__doc__, turns, gaps, large)
