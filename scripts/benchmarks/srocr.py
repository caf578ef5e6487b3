"""Whole SROCR runs by the interior-point form and by cvxpy with SCS. Takes about half an hour."""

import argparse

from command import Measured, jaxdtaf, region

CASES = {"1": (32, 3, 3), "2": (64, 6, 3), "3": (128, 12, 3), "long": (256, 24, 3)}


def run(case: str, sdp: str) -> Measured:
    epsilon = 0.005 if CASES[case][0] >= 128 else 0.001
    arguments = f"design {region(*CASES[case])} --method srocr --sdp {sdp} --epsilon {epsilon}"
    first = jaxdtaf(f"{arguments} --max-steps 1")  # fills the compilation cache
    measured = jaxdtaf(arguments)
    report = measured.report
    print(
        f"case {case:4} {sdp:8} {report['status']:10} {report['ntpsl_db']:7.2f} dB "
        f"{report['seconds']:7.1f} s {measured.gigabytes:5.2f} GB"
        f"  (compiling and a first step: {first.report['seconds']:.1f} s)",
        flush=True,
    )
    return measured


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    cases = parser.parse_args().cases
    compared = [case for case in cases if case != "long"]
    interior = {case: run(case, "interior") for case in compared}
    for case in compared:
        ratio = run(case, "cone").report["seconds"] / interior[case].report["seconds"]
        print(f"case {case:4} interior is {ratio:.1f} times as fast as cone", flush=True)
    if "long" in cases:
        run("long", "interior")
