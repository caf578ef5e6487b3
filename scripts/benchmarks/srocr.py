"""Whole SROCR runs by the interior-point form and by cvxpy with SCS. Takes about half an hour."""

import command
from command import jaxdtaf, region
from tables import Rows, bound, run_parts

CASES = [(32, 3, 3), (64, 6, 3), (128, 12, 3), (256, 24, 3)]
LONGEST_BY_CONE = 128  # which takes a quarter of an hour


def solve(case: tuple[int, int, int], sdp: str) -> str:
    epsilon = 0.005 if case[0] >= 128 else 0.001
    arguments = f"design {region(*case)} --method srocr --sdp {sdp} --epsilon {epsilon}"
    report = jaxdtaf(f"{arguments} --max-steps 1").report  # fills the compilation cache
    if not command.is_quick:
        report = jaxdtaf(arguments).report
    return f"{bound(report['ntpsl_bound_db'])} in {report['seconds']:.0f} s"


def solvers(_: int) -> Rows:
    for case in CASES:
        yield {
            **dict(zip(("N", "L", "f_R·N"), case, strict=True)),
            "`interior`": solve(case, "interior"),
            "`cone`": solve(case, "cone") if case[0] <= LONGEST_BY_CONE else "not run",
        }


if __name__ == "__main__":
    run_parts(__doc__, solvers)
