"""What each of a transmitter's constraints costs. Takes about ten minutes."""

import tempfile

from command import jaxdtaf, region
from tables import Rows, bound, run_parts

CASE_2, PHASES = region(64, 6, 3), (2, 4, 8, 64)
FLAGS = "-L 12 --time-limit 60 --notch 0.20:0.25:30", "--lags 1-4,20-27", "--lags 1-4,20-27:0.25"


def phases(_: int) -> Rows:
    commands = {
        "Rounded: `evaluate free.npz --phases M`": "evaluate free.npz",
        "Designed: add `--phases M --time-limit 60`": f"design {CASE_2} --time-limit 60",
    }
    with tempfile.TemporaryDirectory() as folder:
        free = jaxdtaf(f"design {CASE_2} --out free.npz", folder=folder).report
        print(f"With free phases: {bound(free['ntpsl_bound_db'])} dB")
        for name, command in commands.items():
            reports = {m: jaxdtaf(f"{command} --phases {m}", folder=folder).report for m in PHASES}
            cells = {str(m): f"{bound(each['ntpsl_bound_db'])} dB" for m, each in reports.items()}
            yield {"M": name, **cells}


def regions(_: int) -> Rows:
    for flags in FLAGS:
        report = jaxdtaf(f"design -N 128 --doppler 3/128 {flags}").report
        yield {
            "Flags": f"`{flags}`",
            "Level": f"{bound(report['ntpsl_bound_db'])} dB",
            "Weighted": f"{bound(report['weighted_ntpsl_bound_db'])} dB",
        }


def binary(_: int) -> None:
    for length in 13, 32, 64:
        level = jaxdtaf(f"design {region(length, length - 1, 0)} --phases 2").report["ntpsl_db"]
        print(f"N = {length}: a peak of {length * 10 ** (level / 20):.0f}", flush=True)


if __name__ == "__main__":
    run_parts(__doc__, phases, regions, binary)
