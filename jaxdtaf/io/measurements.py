"""The rows and the headings of a text file of measurements."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from jaxdtaf.io.tables.cells import Row, number, split

# Where spaces separate the columns, these words belong to the heading before them.
_QUALIFIER = re.compile(r"[(\[].*|.*[)\]]|db\w?|deg\w*|rad\w*|[kmg]?hz|level|shift|/.*", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|db\w?|(deg|rad|°)\S*|[kmg]?hz|[mµuk]?[wv]|watts?|volts?|%|[mµμunp]?s", re.I
)
_WITH_UNIT = re.compile(r"(.*[\d.]) *([kmg]?hz|db|deg|rad|°|[mµμunp]?s)", re.IGNORECASE)
_PORT = re.compile(r"(in|out)(put)?|drive", re.IGNORECASE)  # which "power" may follow


class Measurements(NamedTuple):
    """The rows of numbers, and each column's heading in lower case. A missing heading is empty."""

    rows: list[Row]
    headings: list[str]

    def cells(self, column: int) -> list[str]:
        """One column as it was typed. It is empty beyond the end of a row."""
        return ["".join(row.cells[column : column + 1]) for row in self.rows]


def measurements(
    path: Path, text: str, score: Callable[[list[str]], int], *, has_units: bool = False
) -> Measurements:
    """Split a text into its table and its headings.

    Args:
        path: The file, for messages.
        text: What it holds.
        score: How well a line's cells would serve as the headings. The best line above the numbers
            is taken, unless it scores 0, and so is a line of units under it.
        has_units: Whether a number may have its unit after it, as in "1.2 GHz".
    """
    lines = [row for row in split(path, text) if any(row.cells)]
    first = _first_of_table(lines, with_unit if has_units else number)
    rows = [row for row in lines[first:] if not row.is_comment]
    width = max((len(row.cells) for row in rows), default=0)
    above = [_headings(row) for row in lines[:first]]
    best = max(reversed(range(first)), key=lambda line: score(above[line]), default=None)
    if best is None or not score(above[best]):
        return Measurements(rows, [""] * width)
    lacks_one = len(above[best]) + 1 == width and rows[0].cells[0] == "1"
    if lacks_one and rows[-1].cells[0] == str(len(rows)):  # R leaves its row numbers unheaded
        return Measurements(rows, ["index", *above[best]])
    size = max(width, len(above[best]))
    named = [cells for cells in above[best:] if _are_units(cells) or cells is above[best]]
    padded = [cells + [""] * (size - len(cells)) for cells in named if len(cells) <= size]
    return Measurements(rows, [" ".join(names).strip() for names in zip(*padded, strict=True)])


def with_unit(cell: str) -> tuple[float | complex, str] | None:
    """A cell's number, and any unit after it in lower case; None if it has no number."""
    found = _WITH_UNIT.fullmatch(cell)
    value = number(found[1] if found else cell)
    return None if value is None else (value, found[2].lower() if found else "")


def _first_of_table(lines: list[Row], value_of: Callable[[str], object]) -> int:
    """The first row of numbers, after any settings such as "Points,201" over a heading."""
    has_data = [_has_data(row, value_of) for row in lines]
    for place, row in enumerate(lines):
        is_setting = len(row.cells) == 2 and number(row.cells[0]) is None
        if has_data[place] and not (is_setting and not all(has_data[place:])):
            return place
    return len(lines)


def _has_data(row: Row, value_of: Callable[[str], object]) -> bool:
    """Whether at least half of its cells are numbers, so that a damaged row is no heading."""
    cells = [value_of(cell) is not None for cell in row.cells if cell]
    return not row.is_comment and 2 * sum(cells) >= len(cells) > 1


def _headings(row: Row) -> list[str]:
    cells: list[str] = []
    for cell in (cell.lower() for cell in row.cells):
        qualifies = _QUALIFIER.fullmatch(cell) and not re.match(r"\w+[(\[]", cell)
        follows = cells and (qualifies or (cell == "power" and _PORT.fullmatch(cells[-1])))
        if row.is_split_at_spaces and follows and not _are_units(row.cells):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _are_units(cells: list[str]) -> bool:
    units = [bool(_UNIT.fullmatch(cell)) for cell in cells if cell]
    return 2 * sum(units) > len(units)
