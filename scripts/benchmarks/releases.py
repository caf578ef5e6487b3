"""This checkout's levels beside those of another, run in turn. Takes a quarter of an hour."""

import argparse
from pathlib import Path
from statistics import median

from command import jaxdtaf, region
from tables import bound, line, number

SONAR = "--chip-rate 4kHz --carrier 20kHz --wave-speed 1500m/s --max-speed 3.5 --wideband"
PROBLEMS = {
    "Case 1": region(32, 3, 3),
    "Case 2": region(64, 6, 3),
    "Case 3": region(128, 12, 3),
    "A set": "-N 64 -L 63 --doppler 0 --codes 4",
    "A filter": f"{region(64, 6, 3)} --loss 0.5",
    "FM": "-N 128 -L 127 --doppler 0 --fm --taper tukey:0.1",
    "A train": "-N 32 -L 31 --train 8 --pri 320 --max-turn 1",
    "Sonar": f"-N 64 -L 6 --pulse rrc:0.35 --min-delay 2 {SONAR}",
}


def level_db(checkout: Path, flags: str, seconds: float, seed: int) -> float:
    arguments = f"design {flags} --time-limit {seconds} --seed {seed}"
    return jaxdtaf(arguments, PYTHONPATH=str(checkout)).report["ntpsl_bound_db"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the root of another checkout")
    parser.add_argument("--time-limit", type=float, default=15)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--problems", nargs="*", choices=PROBLEMS, default=PROBLEMS)
    options = parser.parse_args()
    checkouts = options.other.resolve(), Path(__file__).resolve().parents[2]
    print(line(["Problem", "The other", "This", "Change", "Each seed"]) + line(["---"] * 5), end="")
    for name in options.problems:
        for checkout in checkouts:  # which fills the compilation cache
            level_db(checkout, PROBLEMS[name], 1, 0)
        pairs = [
            [level_db(each, PROBLEMS[name], options.time_limit, seed) for each in checkouts]
            for seed in range(options.seeds)
        ]
        theirs, ours = map(median, zip(*pairs, strict=True))
        each = ", ".join(" / ".join(map(bound, pair)) for pair in pairs)
        print(
            line([name, bound(theirs), bound(ours), number(ours - theirs), each]),
            end="",
            flush=True,
        )


if __name__ == "__main__":
    main()
