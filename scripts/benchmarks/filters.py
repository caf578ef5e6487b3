"""The best filters of given codes, and codes designed with theirs. Takes about 20 minutes."""

import time

from command import jaxdtaf, medians, region, run_parts

import jaxdtaf as jd

GIVEN = [
    "barker:13 --taps 13",
    "barker:13 --taps 39",
    "barker:13 --taps 39 --doppler 0.05/13",
    "p4:64 --taps 192",
    "p4:1024 --taps 3072",
]
KEYS = "ntpsl_bound_db", "loss_db", "other_lags_db", "phase_error_db"
JOINT = [f"{region(64, 6, 3)} --taps 64 --loss 0.5", f"{region(128, 12, 3)} --taps 128 --loss 1"]


def given(_: int) -> None:
    for arguments in GIVEN:
        report, wall, gigabytes = jaxdtaf(f"filter {arguments} --loss 1")
        levels = (
            f"{key} {report[key]:.4f}" for key in ("ntpsl_bound_db", "lower_bound_db", "loss_db")
        )
        print(f"{arguments}: {', '.join(levels)}; {wall:.1f} s, {gigabytes:.2f} GB", flush=True)


def solvers(_: int) -> None:
    for length in 32, 64, 128, 192:
        seconds = {}
        for solver in "interior", "cvxpy", "interior":  # the first call compiles the proof
            began = time.perf_counter()
            jd.design_filter(jd.codes.p4(length), taps=3 * length, solver=solver)
            seconds[solver] = time.perf_counter() - began
        ratio = seconds["cvxpy"] / seconds["interior"]
        print(
            f"N = {length}: cvxpy takes {seconds['cvxpy']:.1f} s, {ratio:.1f} times as long",
            flush=True,
        )


def joint(seeds: int) -> None:
    for case in JOINT:
        medians(f"{case} --time-limit 60", seeds, *KEYS)


def ceilings(seeds: int) -> None:
    for case in JOINT:
        medians(f"{case} --ceiling -15 --time-limit 60", seeds, *KEYS)


if __name__ == "__main__":
    run_parts(__doc__, given, solvers, joint, ceilings)
