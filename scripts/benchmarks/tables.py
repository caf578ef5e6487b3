"""A benchmark's command line, and the tables of the manual that it writes.

A part of a benchmark returns its table's rows. In the manual, the table stands under the line
`<!-- scripts/benchmark NAME --parts PART -->`, and `--write` replaces it.
"""

import argparse
import math
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import command

DOCS = Path(__file__).parents[2] / "docs"
Row = dict[str, object]
Rows = Iterable[Row]


def number(value: float | None, digits: int = 2) -> str:
    return "" if value is None else f"{value:.{digits}f}".replace("-", "\N{MINUS SIGN}")


def bound(value: float | None, digits: int = 2) -> str:
    """Rounded up, so that it is still a bound."""
    return "" if value is None else number(math.ceil(value * 10**digits) / 10**digits, digits)


def levels(runs: command.Runs) -> Row:
    """The two columns that most tables have."""
    each = runs.each("ntpsl_bound_db")
    return {"Level": f"**{bound(runs['ntpsl_bound_db'])}**", "Worst seed": bound(max(each))}


def costs(run: command.Measured | command.Runs) -> Row:
    return {"Wall time": f"{run.wall:.1f} s", "Memory": f"{run.gigabytes:.2f} GB"}


def line(cells: Iterable[object]) -> str:
    return "|" + "".join(f" {cell} |" if cell != "" else " |" for cell in cells) + "\n"


def replace_table(marker: str, table: str, docs: Path = DOCS) -> None:
    pattern = re.compile(re.escape(f"{marker}\n\n") + r"(?:\|.*\n)+")
    for page in docs.glob("*.md"):
        text, count = pattern.subn(lambda _: f"{marker}\n\n{table}", page.read_text("utf-8"))
        if count:
            (draft := page.with_suffix(".new")).write_text(text, "utf-8")
            draft.replace(page)


def run_parts(description: str, *parts: Callable[[int], Rows | None]) -> None:
    """Run the parts that the command line names. Each takes the number of seeds."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--parts", nargs="*", choices=by_name, default=by_name)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="put the tables into the manual")
    mode.add_argument("--quick", action="store_true", help="try it out, with short time limits")
    options = parser.parse_args()
    command.is_quick = options.quick
    for name in options.parts:
        table = ""
        for row in by_name[name](options.seeds) or []:
            lines = ("" if table else line(row) + line(["---"] * len(row))) + line(row.values())
            print(lines, end="", flush=True)
            table += lines
        if options.write and table:
            script = Path(sys.argv[0]).stem
            replace_table(f"<!-- scripts/benchmark {script} --parts {name} -->", table)
