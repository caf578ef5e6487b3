"""All lags at zero Doppler, short time limits and goals. Takes about 20 minutes."""

import math
from statistics import median

from command import designs, jaxdtaf, medians, region, run_parts

# N, L, the other flags, and the time limit
AT_REST = [
    (65, 63, "", 120),
    (1024, 1023, "", 60),
    (10_000, 9999, "", 60),
    (256, 255, "--phases 2", 30),
    (1024, 1023, "--phases 2", 30),
]
HURRIED = [(128, 12, 3, 5), (64, 6, 3, 10)]  # N, L, N·f_R and the time limit


def at_rest(seeds: int) -> None:
    for length, lags, flags, limit in AT_REST:
        arguments = f"{region(length, lags, 0)} {flags} --time-limit {limit}"
        runs = designs(arguments, seeds)
        peaks = [length * math.pow(10, run.report["ntpsl_bound_db"] / 20) for run in runs]
        each, wall = " ".join(f"{peak:.3f}" for peak in peaks), max(run.wall for run in runs)
        print(f"{arguments}: peak {median(peaks):.3f} ({each}); at most {wall:.1f} s", flush=True)


def hurried(seeds: int) -> None:
    for *shape, limit in HURRIED:
        medians(f"{region(*shape)} --time-limit {limit}", seeds, "ntpsl_bound_db")


def goals(seeds: int) -> None:
    for seed in range(seeds):
        report, wall, _ = jaxdtaf(f"design -L 6 --doppler 1/64 --goal -60 --seed {seed}")
        lengths = [trial["length"] for trial in report["trials"]]
        print(f"Shortest found for -60 dB: {report['length']} of {lengths}, in {wall:.1f} s")


if __name__ == "__main__":
    run_parts(__doc__, at_rest, hurried, goals)
