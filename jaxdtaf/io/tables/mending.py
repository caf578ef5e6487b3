"""Making rows regular before their table is looked for: groups, corners and totals."""

import re
from itertools import takewhile

from jaxdtaf.io.options import Options
from jaxdtaf.io.tables.cells import Row, number
from jaxdtaf.io.tables.headings import heading

BIT_GROUPS = (4, 5, 8)  # as people type them
_TOTAL = re.compile(r"(totals?|sum|mean|average):?", re.IGNORECASE)


def mended(rows: list[Row], options: Options) -> tuple[list[Row], tuple[str, ...]]:
    """The rows, and notes of whatever a reader might not expect."""
    notes = []
    if len(rows) > 2 and len(rows[-1].cells) > 1 and _TOTAL.fullmatch(rows[-1].cells[0]):
        notes.append(f"Line {rows[-1].line} was skipped, as it starts with {rows[-1].cells[0]!r}.")
        rows = rows[:-1]
    start = len(list(takewhile(_is_title, rows)))
    data = [row for row in rows[start:] if not row.is_comment]
    is_named = bool(start and data) and len(rows[start - 1].cells) == len(data[0].cells)
    if data and options.column is None and not is_named and all(map(_is_grouped_bits, data)):
        notes.append("Its groups of bits were joined. If each is a code, choose with --column.")
        rows = rows[:start] + [row._replace(cells=["".join(row.cells)]) for row in data]
    return _with_corner(_with_signs(rows)), tuple(notes)


def _is_grouped_bits(row: Row) -> bool:
    """Whether a row is like `0001 101`, with the odd group at either end."""
    sizes = [len(cell) for cell in row.cells]
    if not row.is_split_at_spaces or len(sizes) < 2 or max(sizes) not in BIT_GROUPS:
        return False
    is_even = any(set(part) == {max(sizes)} for part in (sizes[1:], sizes[:-1]))
    is_counted = sizes[0] == 1 and len(sizes) == 2
    return is_even and not (is_counted or "".join(row.cells).strip("01"))


def _with_signs(rows: list[Row]) -> list[Row]:
    """Join signs that fill their lines, as in `+++ --+ -`; or else make each lone one ±1."""
    start = len(list(takewhile(_is_title, rows)))
    data = [row for row in rows[start:] if not row.is_comment]
    cells = {cell for row in data for cell in row.cells}
    are_grouped = len(data) == 1 or all(row.is_split_at_spaces for row in data)
    if are_grouped and cells - {"+", "-"} and all(re.fullmatch("[+-]+", cell) for cell in cells):
        return rows[:start] + [row._replace(cells=["".join(row.cells)]) for row in data]
    if "+" not in cells and cells != {"-"}:
        return rows
    return [row._replace(cells=[c + "1" * (c in ("+", "-")) for c in row.cells]) for row in rows]


def _with_corner(rows: list[Row]) -> list[Row]:
    """Give a header the empty first cell that pandas and R leave out over an index."""
    data = [row for row in rows if not row.is_comment]
    width = len(data[-1].cells) if data else 0
    body = list(takewhile(lambda row: len(row.cells) == width, reversed(data)))[::-1]
    if len(body) == len(data) or len((top := data[-len(body) - 1]).cells) != width - 1:
        return rows
    firsts, names = [row.cells[0] for row in body], [heading(cell).role for cell in top.cells]
    is_index = are_counted(firsts) or all(number(cell) is None for cell in firsts)
    is_header = (are_counted(top.cells) and (width > 2 or top.is_split_at_spaces)) or (
        width > 2 and "im" in names
    )
    is_header |= any(names) and len(firsts) > 2 and are_counted(firsts)
    return (
        [r._replace(cells=["", *r.cells]) if r is top else r for r in rows]
        if is_index and is_header
        else rows
    )


def are_counted(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return cells in ([str(n + start) for n in range(len(cells))] for start in (0, 1))


def _is_title(row: Row) -> bool:
    has_letters = re.search(r"[^\W\d]", "".join(row.cells))
    return row.is_comment or bool(has_letters and number(row.cells[0]) is None)
