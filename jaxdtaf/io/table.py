"""Finding the table in a text file: where its numbers start, and what its columns are called."""

import cmath
import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.cells import MAX_CELLS, Row, number
from jaxdtaf.io.contents import Options
from jaxdtaf.io.headings import Heading, heading

# How many lines above the numbers a heading may stand.
_HEADING_REACH = 20
_MISSING = re.compile(r"n/?a|null|none|missing|[-?]+|#[\w/]+[!?]?|##+", re.IGNORECASE)
_NEARLY_A_NUMBER = re.compile(r"[^a-z]*+(?:[a-z]{1,2}[^a-z]*+)?|\S+ [+-]?\d+\.\d\S*", re.IGNORECASE)
_HEDGED = re.compile(r"(about|approx|around|ca|circa)\b.*\d", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|\D{0,2}|a\.u\.|units?|volts?|rad\w*|deg\w*|cycles?", re.I)


def spell_out(rows: list[Row], options: Options) -> list[Row]:
    """Give each chip of `++-`, `+ + -` or `001` a cell of its own."""
    titles = list(takewhile(_is_title, rows))
    data = [row for row in rows[len(titles) :] if not row.is_comment]
    has_unit = options.phase_unit or any(heading(" ".join(t.cells)).phase_unit for t in titles)
    texts = {row.line: "".join(row.cells) if all(row.cells) else "?" for row in data}
    if all(re.fullmatch(r"[+-]+", text) for text in texts.values()):
        chips = {line: [f"{sign}1" for sign in text] for line, text in texts.items()}
    elif (
        all(len(row.cells) == 1 and re.fullmatch(r"[01]{2,}", row.cells[0]) for row in data)
        and len({len(text) for text in texts.values()}) == 1
        and (len(data) == 1 or not (has_unit or options.phases))
    ):
        chips = {line: list(text) for line, text in texts.items()}
    else:
        return rows
    if sum(map(len, chips.values())) > MAX_CELLS:
        raise ValueError(f"it has over {MAX_CELLS} chips, the limit for text")
    return [row._replace(cells=chips.get(row.line, row.cells)) for row in rows]


def find_table(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines above the numbers, and the rows from there on."""
    data = [row for row in rows if not row.is_comment]
    last = next(filter(None, map(_numeric_columns, reversed(data))), None)
    if last is None:
        start = f" (line {data[0].line} is {' '.join(data[0].cells)[:40]!r})" if data else ""
        raise InputError(f"{path} holds no rows of numbers{start}; save the code as CSV.")
    if len(data) > 2 and _is_pandas_heading(*data[:2]):
        rows.remove(data.pop(0))
    start_at = next(n for n, row in enumerate(data) if _starts_table(row, last))
    first = data[start_at]
    if start_at and _is_damaged_row(previous := data[start_at - 1], first):
        column = min(last - _numeric_columns(previous))
        raise _not_a_number(path, previous, column)
    return [row for row in rows if row.line < first.line], data[start_at:]


def find_headings(path: Path, above: list[Row], width: int) -> list[Heading]:
    """A heading for each column, from the nearest line that names any, and its line of units."""
    above = above[-_HEADING_REACH:]
    for n in reversed(range(len(above))):
        names = _names(above[n], width)
        below = [row for row in above[n + 1 :] if not row.is_comment]
        roles = {heading(name).role for name in names} - {None}
        is_title = len(names) == 1 < width
        is_second_line = n > 0 and len(above[n - 1].cells) == width > 1
        is_units = roles == {"phase"} and all(_UNIT.fullmatch(name) for name in names)
        if not roles or is_title or (is_second_line and is_units):
            continue
        for row in below:
            units = _names(row, width)
            if all(_UNIT.fullmatch(unit) for unit in units):
                units += [""] * len(names)
                names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]
            elif width == 1 and len(names[0].split()) == 1:
                raise _not_a_number(path, row, 0)
        return [heading(name) for name in names + [""] * (width - len(names))]
    return [Heading("")] * width


def numbers(path: Path, rows: list[Row], columns: list[int]) -> np.ndarray:
    """The chosen columns as a matrix. Every cell in them must be a finite number."""
    values = []
    for row in rows:
        for column in columns:
            value = number(cell_at(row, column))
            if value is None or not cmath.isfinite(value):
                raise _not_a_number(path, row, column)
            values.append(value)
    return np.array(values).reshape(len(rows), len(columns))


def cell_at(row: Row, column: int) -> str:
    """A cell, which is empty beyond the end of the row."""
    return row.cells[column] if column < len(row.cells) else ""


def _is_title(row: Row) -> bool:
    has_letters = re.search(r"[^\W\d]", "".join(row.cells))
    return row.is_comment or bool(has_letters and number(row.cells[0]) is None)


def _numeric_columns(row: Row) -> set[int]:
    return {n for n, cell in enumerate(row.cells) if number(cell) is not None}


def _starts_table(row: Row, columns: set[int]) -> bool:
    found = _numeric_columns(row)
    return found >= columns or len(found) == len(row.cells)


def _is_pandas_heading(row: Row, below: Row) -> bool:
    """pandas names a column `0`, which shows only beside an index or over complex values."""
    numbered = row.cells in (["", "0"], ["", "0", "1"]) and below.cells[0] == "0"
    return numbered or (row.cells == ["0"] and below.cells[0].startswith("("))


def _is_damaged_row(row: Row, first: Row) -> bool:
    """Whether the line above the numbers is more likely a spoiled chip than a heading."""
    cells = [cell for cell in row.cells if cell]
    is_scale = cells[-1] == "*"  # MATLAB prints `1.0e+03 *` above values that it has rounded
    if is_scale or all(_MISSING.fullmatch(cell) for cell in cells):
        return True
    has_number = any(number(cell) is not None for cell in cells if cell not in ("i", "j"))
    if has_number and len(row.cells) == len(first.cells) and row.line == first.line - 1:
        return True
    text = " ".join(cells)
    if _HEDGED.fullmatch(text):
        return True
    is_name = re.fullmatch(r"[A-Za-z][\w ]*=?", text)
    return bool(re.search(r"\d", text) and not is_name and _NEARLY_A_NUMBER.fullmatch(text))


def _names(row: Row, width: int) -> list[str]:
    """Rejoin names that were split at their spaces, as in `n phase (deg)`."""
    cells = row.cells
    if len(cells) <= width or not row.is_split_at_spaces:
        return cells
    if width == 1 and {heading(cell).role for cell in cells} >= {"re", "im"}:
        return cells
    if width == 1:
        return [" ".join(cells)]
    return re.sub(r"\n(?=[(\[])", " ", "\n".join(cells)).split("\n")


def _not_a_number(path: Path, row: Row, column: int) -> InputError:
    where = f"Line {row.line} of {path}"
    if cell := cell_at(row, column):
        return InputError(
            f"{where} has {cell[:40]!r} where a finite number belongs; write it like -0.5 or "
            "1+2i, or start the line with # if it is a comment."
        )
    return InputError(
        f"{where} has no value in column {column} (counting from 0); fill it in. "
        "If the commas are decimal commas, change them to points."
    )
