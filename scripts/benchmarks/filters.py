"""The best filters of given codes, and codes designed with theirs. Takes about 20 minutes."""

import time

from command import designs, jaxdtaf, region
from tables import Rows, bound, levels, number, run_parts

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


def given(_: int) -> Rows:
    for code, taps, doppler in GIVEN:
        report = jaxdtaf(f"filter {code} --taps {taps} --doppler {doppler} --loss 1").report
        yield {
            "Code": f"`{code}`",
            "Taps": taps,
            "f_R": doppler,
            "Level": bound(report["ntpsl_bound_db"]),
            "Loss": number(report["loss_db"]),
        }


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
    run_parts(__doc__, given, solvers, joint)
