"""Excel's `.xlsx` workbooks, through openpyxl. Formulas are not run: their saved values count."""

import re
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from jaxdtaf.errors import InputError
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.limits import check_bytes, list_names, parsing
from jaxdtaf.io.options import FLAG, Options
from jaxdtaf.io.tables.cells import MAX_CELLS, Row, plain
from jaxdtaf.io.tables.framing import framed

MAX_UNPACKED = 2**26  # bytes, which is about what MAX_CELLS take
MOST_PARTS = 2000


def is_workbook(path: Path) -> bool:
    """Whether a zip archive is one."""
    with parsing(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(path: Path, options: Options) -> Contents:
    """The table of the sheet that is named, or of the only one that has any numbers."""
    from openpyxl import load_workbook

    with parsing(path, "an .xlsx workbook"), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:  # which never unpacks more than a part declares
            parts = archive.infolist()
        check_bytes(f"Unpacked, {path}", sum(part.file_size for part in parts), MAX_UNPACKED)
        if len(parts) > MOST_PARTS:
            raise InputError(
                f"{path} has {len(parts)} parts; copy the code's sheet to a new workbook."
            )
        with (
            closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as saved,
            closing(load_workbook(file, read_only=True, keep_links=False)) as typed,
        ):
            names = [sheet.title for sheet in saved.worksheets]
            wanted = [name for name in names if options.variable in (None, name)]
            sheets = {name: _rows(path, saved[name], typed[name], options) for name in wanted}
        filled = [
            name
            for name, rows in sheets.items()
            if len(sheets) == 1 or any(_has_digits(row) for row in rows)
        ]
        if len(filled) != 1:
            example = (filled or names)[0]
            raise InputError(
                f"{path} has the sheets {list_names(map(repr, filled or names))}; choose one "
                f"with {FLAG['variable']}, as in --variable {example!r}."
            )
        return framed(path, sheets[filled[0]], options, f"sheet {filled[0]!r} of a workbook")


def _rows(path: Path, saved: Any, typed: Any, options: Options) -> list[Row]:
    saved.reset_dimensions()  # which a file may state falsely
    rows, unsaved, count, has_gaps = {}, {}, 0, False
    for line, row in enumerate(saved.iter_rows(), 1):
        values = [_shown(cell) for cell in row]
        if (count := count + len(values) + 1) > 2 * MAX_CELLS:
            raise InputError(
                f"{path} has over {MAX_CELLS} cells, the limit; save the code as .npy or .mat."
            )
        has_gaps |= None in values
        unsaved[line] = [value is None for value in values]
        rows[line] = [_text(value) for value in values] if values else []
    typed.reset_dimensions()
    for line, values in enumerate(typed.iter_rows(values_only=True) if has_gaps else (), 1):
        if any(
            is_unsaved and str(each)[:1] == "=" and each != '=""'
            for each, is_unsaved in zip(values, unsaved[line], strict=True)
        ):
            raise InputError(
                f"Row {line} of {path} has a formula with no saved value; "
                "open the workbook and save it again."
            )
    margin = min(
        (next(n for n, cell in enumerate(cells) if cell) for cells in rows.values() if any(cells)),
        default=0,
    )
    margin *= options.column is None  # which counts from the sheet's first
    found = []
    for line, cells in rows.items():
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            found.append(Row(line, cells[margin:]))
    return found


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that its format gives bits."""
    value = cell.value
    if value is None and cell.data_type == "str":  # the saved value of a formula: empty text
        return ""
    if type(value) is int and value >= 0 and re.fullmatch("0{2,}", form := cell.number_format):
        return str(value).zfill(len(form)) if len(str(value)) <= 15 else value
    return value


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, int) and len(digits := str(value)) > 15 and not digits.strip("01"):
        return f"{value:e}"  # a spreadsheet keeps 15 digits, so these bits are not all there
    return (
        ""
        if value is None
        else plain(str(int(value) if isinstance(value, bool) else value)).strip()
    )


def _has_digits(row: Row) -> bool:
    return any(cell[:1] and cell[0] in "0123456789+-.([" for cell in row.cells)
