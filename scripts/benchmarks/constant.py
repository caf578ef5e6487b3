"""The level that each value of a tuning constant gives. Each seed takes the values in turn.

For example: scripts/benchmark constant optimise.search.rounds.FINE_STEPS 125 250 500
"""

import argparse
import ast
from importlib import import_module
from statistics import mean, stdev

from command import jaxdtaf, region
from tables import line, number

# It is set before the modules that import it by name. A default argument keeps the usual value.
WITH_VALUE = """
from importlib import import_module
from jaxdtaf.cache import keep_compilations
keep_compilations()
setattr(import_module({module!r}), {name!r}, {value!r})
from jaxdtaf.cli import main
main()
"""


def level_db(module: str, name: str, value: object, arguments: str) -> float:
    program = WITH_VALUE.format(module=module, name=name, value=value)
    return jaxdtaf(f"design {arguments}", program=program).report["ntpsl_bound_db"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constant", help="its module inside jaxdtaf and its name, with dots")
    parser.add_argument("values", nargs="+", type=ast.literal_eval)
    parser.add_argument("--problem", default=region(64, 6, 3), help="the flags of jaxdtaf design")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    module, _, name = f"jaxdtaf.{options.constant}".rpartition(".")
    try:
        print(f"{name} is {getattr(import_module(module), name)!r}.\n")
    except (ImportError, AttributeError) as error:
        parser.error(f"{error}; name a constant such as optimise.search.rounds.FINE_STEPS")
    if options.seeds < 2:
        parser.error("a standard error needs two --seeds or more")

    def levels(flags: str) -> list[float]:
        return [level_db(module, name, v, f"{options.problem} {flags}") for v in options.values]

    levels("--time-limit 1")  # which fills the compilation cache
    runs = [levels(f"--time-limit {options.time_limit} --seed {s}") for s in range(options.seeds)]
    print(line(["Value", "Mean level", "Standard error"]) + line(["---"] * 3), end="")
    for value, each in zip(options.values, zip(*runs, strict=True), strict=True):
        print(line([value, number(mean(each)), number(stdev(each) / len(each) ** 0.5)]), end="")


if __name__ == "__main__":
    main()
