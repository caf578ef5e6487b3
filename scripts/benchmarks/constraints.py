"""What each of a transmitter's constraints costs. Takes about ten minutes."""

import argparse
import tempfile

from command import jaxdtaf, region

CASE_2, CASE_3 = region(64, 6, 3), region(128, 12, 3)


def show(arguments: str, folder: str | None = None) -> None:
    report = jaxdtaf(arguments, folder=folder).report
    notches = "".join(f", notch {notch['proven_db']:.3f} dB" for notch in report["notches"])
    print(
        f"{arguments}: {report['ntpsl_bound_db']:.2f} dB, weighted "
        f"{report['weighted_ntpsl_bound_db']:.2f} dB{notches}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    budget = f"--time-limit {options.time_limit:g} --seed {options.seed}"
    with tempfile.TemporaryDirectory() as folder:
        show(f"design {CASE_2} --out free.npz", folder)
        for phases in 2, 4, 8, 64:
            show(f"evaluate free.npz --phases {phases}", folder)
            show(f"design {CASE_2} --phases {phases} {budget}")
    show(f"design {CASE_3} --notch 0.20:0.25:30 {budget}")
    for lags in "1-4,20-27", "1-4,20-27:0.25":
        show(f"design -N 128 --lags {lags} --doppler 3/128")
    for length in 13, 32, 64:
        show(f"design {region(length, length - 1, 0)} --phases 2")
