"""The level that a design reaches in a given time, and what it hides. Takes half an hour."""

import tempfile
from collections import Counter

from command import designs, jaxdtaf, region
from tables import Rows, bound, number, run_parts

# N, L, N·f_R, any ceiling, the time limit, and the best published level
CASES = [
    (32, 3, 3, None, 60, -29.30),
    (64, 6, 3, None, 60, -32.68),
    (128, 12, 3, None, 60, -37.38),
    (128, 12, 3, -17, 60, None),
    (256, 10, 4, None, 60, -53.37),
    (1024, 32, 3, None, 120, None),
    (1024, 32, 3, -21, 120, None),
]
SHORTEST, SHORTEST_SEEDS = "-L 6 --doppler 1/64 --goal -60 --time-limit 60", 10


def levels(seeds: int) -> Rows:
    for length, lags, bins, ceiling, limit, published in CASES:
        flags = f"--time-limit {limit} {'' if ceiling is None else f'--ceiling {ceiling}'}"
        runs = designs(f"{region(length, lags, bins)} {flags}", seeds)
        yield {
            "N": length,
            "L": lags,
            "f_R·N": bins,
            "Ceiling": number(ceiling, 0),
            "Limit": f"{limit} s",
            "Level": f"**{bound(runs['ntpsl_bound_db'])}**",
            "Published (quoted)": number(published),
            "Other lags": bound(runs["other_lags_bound_db"]),
            "Half a bin wider": number(runs["wider_doppler_db"]),
        }


def hurried(seeds: int) -> Rows:
    with tempfile.TemporaryDirectory() as cache:
        for state in "cold", "warm":
            goal = f"design {region(128, 12, 3)} --goal -37.4"
            report, wall, _ = jaxdtaf(goal, JAX_COMPILATION_CACHE_DIR=cache)
            name, level = f"Case 3, `--goal -37.4`, seed 0, {state} cache", report["ntpsl_bound_db"]
            yield {"`design`": name, "Level": bound(level), "Wall time": f"{wall:.1f} s"}
    for case, shape, limit in (3, (128, 12, 3), 5), (2, (64, 6, 3), 10):
        runs = designs(f"{region(*shape)} --time-limit {limit}", seeds)
        name, level = f"Case {case}, `--time-limit {limit}`", runs["ntpsl_bound_db"]
        yield {"`design`": name, "Level": bound(level), "Wall time": f"{runs.wall:.1f} s"}


def shortest(_: int) -> Rows:
    lengths = Counter(designs(SHORTEST, SHORTEST_SEEDS).each("length"))
    found = {f"N = {length}": lengths[length] for length in sorted(lengths)}
    yield {"`design`": f"`{SHORTEST}`", **found}


if __name__ == "__main__":
    run_parts(__doc__, levels, hurried, shortest)
