"""The levels of sets and periodic codes, and the size of the largest. Takes about 25 minutes."""

import argparse

from command import jaxdtaf, medians, region

CASES = [
    f"{region(128, 6, 3)} --codes 2",
    f"{region(256, 8, 1)} --codes 4",
    f"{region(64, 63, 0)} --codes 4",
    f"{region(256, 255, 0)} --codes 4",
    f"{region(128, 12, 3)} --periodic",
    f"{region(1023, 1022, 5)} --codes 4 --periodic --phases 2",
]
LARGE = [
    "evaluate gps:1-4 -L 1022 --doppler 5/1023 --periodic",
    "evaluate gps:1-32 -L 1022 --doppler 5/1023 --periodic",
    f"design {region(256, 8, 1)} --codes 16 --time-limit 60",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rows", type=int, nargs="*", default=range(len(CASES) + len(LARGE)))
    options = parser.parse_args()
    for row in options.rows:
        if row < len(CASES):
            medians(
                f"{CASES[row]} --time-limit 60", options.seeds, "ntpsl_bound_db", "lower_bound_db"
            )
        else:
            report, wall, gigabytes = jaxdtaf(arguments := LARGE[row - len(CASES)])
            print(
                f"{arguments}: {report['ntpsl_bound_db']:.2f} dB, {wall:.1f} s, {gigabytes:.2f} GB",
                flush=True,
            )
