"""The levels of sets and periodic codes, and of whole families. Takes about 35 minutes."""

from command import designs, jaxdtaf, region
from tables import Rows, costs, levels, number, run_parts

KINDS = {"": "", "periodic": "--periodic", "periodic, binary": "--periodic --phases 2"}
# K, N, L, N·f_R and the kind
CASES = [
    (2, 128, 6, 3, ""),
    (4, 256, 8, 1, ""),
    (4, 64, 63, 0, ""),
    (4, 256, 255, 0, ""),
    (1, 128, 12, 3, "periodic"),
    (4, 1023, 1022, 5, "periodic, binary"),
]
# K, N, N·f_R, the time limit and the family
FAMILIES = [
    (16, 127, 0, 15, "gold"),
    (8, 255, 0, 15, "kasami"),
    (31, 1023, 0, 15, "kasami"),
    (8, 1023, 8.8, 295, "kasami"),
    (31, 1023, 8.8, 295, "kasami"),
]


def small(seeds: int) -> Rows:
    for codes, length, lags, bins, kind in CASES:
        flags = f"--codes {codes} {KINDS[kind]} --time-limit 60"
        runs = designs(f"{region(length, lags, bins)} {flags}", seeds)
        shape = {"K": codes, "N": length, "L": lags, "f_R·N": bins, "Kind": kind}
        yield {**shape, **levels(runs), "Lower bound": number(runs["lower_bound_db"])}


def families(_: int) -> Rows:
    for codes, length, bins, limit, family in FAMILIES:
        flags = f"-L {length - 1} --doppler {bins}/{length} --periodic"
        runs = designs(f"-N {length} {flags} --codes {codes} --phases 2 --time-limit {limit}", 1)
        classic = jaxdtaf(f"evaluate {family}:{length}:{codes} {flags}").report
        ours, theirs = (length * 10 ** (each["ntpsl_bound_db"] / 20) for each in (runs, classic))
        yield {
            "K": codes,
            "N": length,
            "f_R·N": bins,
            "Limit": f"{limit} s",
            "Peak": f"**{ours:.1f}**",
            "The family's first K": f"{family.title()}: {theirs:.1f}",
            **costs(runs),
        }


if __name__ == "__main__":
    run_parts(__doc__, small, families)
