"""Finding the table among a file's rows: where its numbers start, and what its columns are."""

import cmath
import re
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options
from jaxdtaf.io.tables import spelling
from jaxdtaf.io.tables.cells import MAX_CELLS, Row, number
from jaxdtaf.io.tables.headings import Heading, heading
from jaxdtaf.io.tables.mending import are_counted, mended
from jaxdtaf.io.tables.table import Table, not_a_number

SURE_BITS = 5  # digits, from which a column of 0s and 1s beside others is no column of numbers
_LENGTH = re.compile(r"\b(?:N|length)\s*[=:]?\s*(\d{1,7})\b|\b(\d{1,7}) (?:chips|bits)\b", re.I)
# How many lines above the numbers a heading may stand.
_HEADING_REACH = 20
_COLUMN_NAME = re.compile(r"n|prn|id|index|len(gth)?|hex|bits", re.IGNORECASE)
_MISSING = re.compile(r"n/?a|null|none|missing|[-?]+|#[\w/]+[!?]?|##+", re.IGNORECASE)
_NEARLY_A_NUMBER = re.compile(r"[^a-z]*+(?:[a-z]{1,2}[^a-z]*+)?|\S+ [+-]?\d+\.\d\S*", re.IGNORECASE)
_HEDGED = re.compile(r"(about|approx|around|ca|circa)\b.*\d", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|\D{0,2}|a\.u\.|units?|volts?|rad\w*|deg\w*|cycles?", re.I)


def framed(
    path: Path, rows: list[Row], options: Options, kind: str, *, is_hex: bool = False
) -> Contents:
    """The table among these rows, with what stands above it."""
    rows, notes = mended(rows, options)
    above, rows = _find_table(path, rows, is_hex or options.length is not None)
    above, rows = _turned(above, rows, options)
    table = table_of(path, above, rows, options, is_hex=is_hex)
    titles = [" ".join(row.cells) for row in above if not row.is_comment]
    kind += f" under {titles[-1][:40]!r}" if titles else ""
    found = Contents(table, kind, notes, is_text=True)
    top = next((row for row in reversed(above) if not row.is_comment), None)
    if top and not top.is_split_at_spaces and len(top.cells) > table.width > 1:
        found = found.noting(
            f"Line {top.line} names {len(top.cells)} columns, and only {table.width} have values."
        )
    # In a single column, an empty line may be a lost chip.
    steps = np.diff([row.line for row in rows])
    if table.width == 1 and not table.codes and (gaps := int(np.sum(steps - 1))):
        found = found.read_as(table, f"skipping {gaps} of its lines as empty or comments")
        if len(set(steps.tolist())) > 1:  # and not just double spacing
            line = rows[int(np.argmax(steps > steps.min()))].line + 1
            found = found.noting(
                f"{gaps} lines among its numbers have none, and were skipped, from line {line} on."
            )
    return found


def table_of(
    path: Path,
    above: list[Row],
    rows: list[Row],
    options: Options | None = None,
    *,
    is_hex: bool = False,
) -> Table:
    """The table of rows that are known to be its own."""
    width, options = max(len(row.cells) for row in rows), options or Options()
    if len(rows) * width > 4 * MAX_CELLS:
        raise ValueError(f"its {len(rows)} lines by {width} columns are over the limit for text")
    lines = [_names(row, width) for row in above[-_HEADING_REACH:] if not _is_remark(row)]
    names = next(
        (
            line
            for line in reversed(lines)
            if len(line) == width and (width > 1 or len(line[0].split()) == 1)
        ),
        [],
    )
    headings = _find_headings(path, above, width)
    if len(rows) == 1 and not ({"re", "im"} <= {each.role for each in headings} or names):
        headings = (
            _find_headings(path, [row._replace(cells=[" ".join(row.cells)]) for row in above], 1)
            * width
        )
    if any(each.role for each in headings[width:]):  # a column that is headed, but empty
        names, width = [], len(headings)
    are_phases = options.phase_unit not in (None, NOT_PHASES) or bool(options.phases)
    values = np.full((len(rows), width), np.nan, complex)
    codes: dict[tuple[int, int], str] = {}
    for column in range(width) if width <= len(rows) or width < 64 else ():
        cells = {
            n: row.cells[column]
            for n, row in enumerate(rows)
            if column < len(row.cells) and row.cells[column]
        }
        name = names[column] if names else ""
        is_phase = are_phases or bool(headings[column].role)
        is_hex_column = "hex" in name.lower() or (is_hex and column == width - 1)
        spelled = _spelled(list(cells.values()), name, width, is_phase, is_hex_column)
        codes |= {(n, column): cell for n, cell in zip(cells, spelled, strict=False)}
    if sum(map(len, codes.values())) > 4 * MAX_CELLS:
        raise ValueError(f"it has over {4 * MAX_CELLS} chips, the limit for text")
    for n, row in enumerate(rows):
        values[n, : len(row.cells)] = [
            _value(cell, are_phases or bool(headings[0].role)) for cell in row.cells
        ]
    titles = " ".join(cell for row in above for cell in row.cells)[:4096]
    stated = {int("".join(groups)) for groups in _LENGTH.findall(titles)}
    has_hex = any(cell[:2] == "0x" for cell in codes.values())
    length = stated.pop() if has_hex and len(stated) == 1 else None
    known = headings if any(each.role for each in headings) else []
    return Table(str(path), values, rows, names, known, codes, length)


def _spelled(cells: list[str], name: str, width: int, is_phase: bool, is_hex: bool) -> list[str]:
    """The cells of a column, if each is a whole code. Hex gets its prefix."""

    def every(test: Callable[[str], object]) -> bool:
        return bool(cells) and all(map(test, cells))

    is_alone = width == 1 and len(cells) == 1
    if every(spelling.MARKED_HEX.fullmatch):
        return [] if is_phase and not is_alone else cells
    if every(re.compile("0b[01]{2,}").fullmatch) and not is_hex:
        return cells
    if every(spelling.BARE_HEX.fullmatch) and (is_hex or any(map(_is_surely_hex, cells))):
        return [f"0x{cell}" for cell in cells]
    if every(spelling.BITS.fullmatch):
        is_sure = any(len(cell) >= SURE_BITS or cell[0] != "1" for cell in cells)
        is_named = bool(re.search("bit|bin|code|seq", name, re.IGNORECASE))
        is_even = width == 1 and len(set(map(len, cells))) == 1
        is_lone_number = width > 1 and len(cells) == 1 and not name and cells[0][0] == "1"
        return (
            cells
            if is_alone or (not (is_phase or is_lone_number) and (is_sure or is_named or is_even))
            else []
        )
    is_signs = every(spelling.SIGNS.fullmatch) and (width == 1 or "+" in "".join(cells))
    return cells if is_signs or every(spelling.is_list) else []


def _is_surely_hex(cell: str) -> bool:
    """Longer than a label such as B13, and with both digits and letters."""
    return len(cell) > 3 and number(cell) is None and not cell.isalpha() and " " not in cell


def _value(cell: str, is_index: bool) -> complex | float:
    if is_index and re.fullmatch("0x[0-9a-fA-F]{1,8}", cell):
        return int(cell, 16)
    value = number(cell)
    return value if value is not None and cmath.isfinite(value) else np.nan


def _turned(above: list[Row], rows: list[Row], options: Options) -> tuple[list[Row], list[Row]]:
    """A few rows that each start with a heading, such as `re` and `im`, as columns."""
    labelled = [row for row in rows if number(row.cells[0]) is None and heading(row.cells[0]).role]
    is_even = len({len(row.cells) for row in rows}) == 1 and len(rows[0].cells) > 2
    if (
        options.chooses
        or options.layout
        or len(rows) > 3
        or len(labelled) < max(1, len(rows) - 1)
        or not is_even
    ):
        return above, rows
    first, *rest = (list(cells) for cells in zip(*(row.cells for row in rows), strict=True))
    return [Row(rows[0].line, first)], [Row(rows[0].line, cells) for cells in rest]


def _find_table(path: Path, rows: list[Row], may_be_hex: bool) -> tuple[list[Row], list[Row]]:
    """The lines above the numbers, and the rows from there on."""
    data = [row for row in rows if not row.is_comment]
    in_hex = _hex_columns(data)
    if may_be_hex and data and not _numeric_columns(data[-1]) - in_hex:
        hexed = [
            row._replace(cells=[*row.cells[:-1], f"0x{row.cells[-1]}"])
            if spelling.BARE_HEX.fullmatch(row.cells[-1])
            else row
            for row in data
        ]
        data = hexed if _numeric_columns(hexed[-1]) else data
    last = next(filter(None, map(_numeric_columns, reversed(data))), None)
    if last is None:
        start = f" (line {data[0].line} is {' '.join(data[0].cells)[:40]!r})" if data else ""
        is_hex = (
            bool(data)
            and _is_surely_hex(cell := data[-1].cells[-1])
            and spelling.BARE_HEX.fullmatch(cell)
        )
        remedy = (
            f"if that is hex, give its length with {FLAG['length']}"
            if is_hex
            else "save the code as CSV"
        )
        raise InputError(f"{path} holds no rows of numbers{start}; {remedy}.")
    last = last - in_hex or last
    start_at = next(n for n, row in enumerate(data) if _starts_table(row, last))
    first = data[start_at]
    if unfilled := _unfilled(data[:start_at], first):
        raise not_a_number(path, unfilled[0], min(last))
    if (
        start_at
        and _is_damaged_row(previous := data[start_at - 1], first)
        and not _is_numbered_header(data, start_at)
    ):
        raise not_a_number(path, previous, min(last - _numeric_columns(previous), default=0))
    return [row for row in rows if row.line < first.line], data[start_at:]


def _hex_columns(data: list[Row]) -> set[int]:
    """The columns that are headed as hex, or show it, though their last cell may be digits."""
    rows = [row for row in data[:_HEADING_REACH] if len(row.cells) == len(data[-1].cells)]
    return {
        n
        for row in rows
        for n, cell in enumerate(row.cells)
        if cell.lower() == "hex" or (spelling.BARE_HEX.fullmatch(cell) and _is_surely_hex(cell))
        if spelling.BARE_HEX.fullmatch(data[-1].cells[n]) and not spelling.is_list(cell)
    }


def _find_headings(path: Path, above: list[Row], width: int) -> list[Heading]:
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
                units = units + [""] * len(names)
                names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]
            elif width == 1 and len(names[0].split()) == 1:
                raise not_a_number(path, row, 0)
        return [heading(name) for name in names + [""] * (width - len(names))]
    return [Heading("")] * width


def _is_remark(row: Row) -> bool:
    """Whether a line is a comment in words, and not a header such as NumPy writes."""
    is_named = any(_COLUMN_NAME.fullmatch(cell) or heading(cell).role for cell in row.cells)
    return row.is_comment and row.is_split_at_spaces and not is_named


def _numeric_columns(row: Row) -> set[int]:
    return {
        n
        for n, cell in enumerate(row.cells)
        if number(cell) is not None or spelling.is_spelled(cell)
    }


def _starts_table(row: Row, columns: set[int]) -> bool:
    found = _numeric_columns(row)
    has_code = any(
        spelling.is_spelled(cell) and number(cell) is None and cell.strip("-")
        for n, cell in enumerate(row.cells)
        if n in columns
    )
    return found >= columns or len(found) == len(row.cells) or has_code


def _is_numbered_header(data: list[Row], start: int) -> bool:
    """Whether the line above the numbers is one such as pandas writes: `,0,1,2` over an index."""
    corner, *names = data[start - 1].cells
    is_first = start == 1 or len(data[start - 2].cells) != len(names) + 1
    is_name = (
        len(names) > 1 and corner.replace("_", "").isalpha() and not _MISSING.fullmatch(corner)
    )
    firsts = [row.cells[0] for row in data[start:]]
    is_index = all(map(str.isdigit, firsts)) or (is_name and len(names) > 2)
    return is_first and is_index and (is_name or not corner) and bool(names) and are_counted(names)


def _unfilled(above: list[Row], first: Row) -> list[Row]:
    """The lines just above the first row of numbers that are labelled like it, but lack values."""
    if len(first.cells) < 2 or number(first.cells[0]) is not None:
        return []
    bare = list(takewhile(_is_bare_label, reversed(above)))[::-1]
    if bare and len(bare) < len(above) and len(above[-len(bare) - 1].cells) == len(first.cells):
        return [row for row in bare if row.cells[0][0] not in "([-="]  # they are under its headings
    form = re.sub(r"\d+", "0", first.cells[0])
    return [row for row in bare if re.sub(r"\d+", "0", row.cells[0]) == form]


def _is_bare_label(row: Row) -> bool:
    """Whether a line has a label, and then only numbers and gaps."""
    values = (number(cell) is not None or _MISSING.fullmatch(cell or "-") for cell in row.cells[1:])
    is_header = len(row.cells) > 2 and are_counted(row.cells[1:])
    return bool(row.cells[0]) and all(values) and not is_header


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
    is_name = re.fullmatch(r"[A-Za-z][\w ]*(=|[=:] ?\d+)?", text)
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
