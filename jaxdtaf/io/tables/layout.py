"""The one step that settles a table's layout.

A first row may only name the columns, and a first column only number the rows. Each way of taking
those two is read to its end. The reading is the only one that gives a code, or the only one of
constant modulus; otherwise the error names the option that chooses.
"""

import re
from dataclasses import replace
from itertools import product

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.chips import has_one_modulus, settle, to_complex
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options
from jaxdtaf.io.tables.cells import number
from jaxdtaf.io.tables.mending import are_counted
from jaxdtaf.io.tables.picking import pick, pick_cells
from jaxdtaf.io.tables.table import Table

NO, YES, EITHER = (False,), (True,), (False, True)
SURE_COUNT = 3  # numbers that count, from which they are taken for no chips or phases
MOST_LABELS = 4096  # columns that are searched for one that counts
_INDEX_NAME = re.compile(
    r"|#|[ijknm]|id|idx|index|no\.?|nr\.?|num(ber)?|prn|sv(id)?|row|sample|unnamed: 0"
    r"|(chip|code|row|sample|prn)[ _]?(#|id|idx|index|no\.?|num(ber)?)",
    re.IGNORECASE,
)


def laid_out(name: str, contents: Contents, options: Options) -> Contents:
    """The chips or samples that a file holds: a vector, or for a set a matrix of rows."""
    table = (
        contents.values if isinstance(contents.values, Table) else Table.of(name, contents.values)
    )
    with np.errstate(all="ignore"):  # NaN and infinity pass, so that `as_code` can name the chip
        if (found := pick_cells(table, contents, options)) is not None:
            return _chips(name, found, options)
        readings, errors = {}, []
        for header, index in _frames(table, contents, options):
            try:
                readings[header, index] = _read(table, contents, options, header, index)
            except InputError as error:
                errors.append(error)
    if not readings:
        cause = errors[-1 if _counts(table.values[0], 3) or _counts(table.values[:, 0], 3) else 0]
        if options.header is None and _reads_under_a_header(table, contents, options):
            remedy = f"If its first row of numbers is no part of the code, give {FLAG['header']}."
            raise InputError(f"{cause} {remedy}")
        raise cause
    if len(readings) > 1:
        even = {k: each for k, each in readings.items() if has_one_modulus(each.values, gaps=False)}
        if len(even) > 1:
            raise _doubt(table, list(even))
        readings = even or {NO * 2: _kept(table, readings)}
    return next(iter(readings.values()))


def _reads_under_a_header(table: Table, contents: Contents, options: Options) -> bool:
    """Whether a table of text has a first row of another length, as of settings."""
    sizes = [len(row.cells) for row in table.rows or ()]
    if len(sizes) < 3 or sizes[0] in sizes[1:]:
        return False
    try:
        laid_out(table.source, contents, replace(options, header=True))
    except InputError:
        return False
    return True


def _read(
    table: Table, contents: Contents, options: Options, header: bool, index: bool
) -> Contents:
    if header:
        contents = contents.read_as(table, "under a row of numbers that is its header")
    if index:
        contents = contents.read_as(table, "after a column that counts the rows")
    inner = table.without(header=header, index=index)
    if options.header is None and not header and _may_be_a_series(table):
        contents = contents.noting(
            "Its first value, 0, was taken for a chip. If it is the name that pandas gives a "
            "column, give --header (header=True); --no-header says that it is not."
        )
    if (
        options.column == 0
        and table.width > 1
        and _counts(inner.values[:, 0], SURE_COUNT)
        and options.index is None
    ):
        contents = contents.noting("Column 0 counts the rows, but is the code, as it was chosen.")
    is_stated = options.phases or contents.phases or inner.headings
    if (options.row is not None or options.layout) and not is_stated:
        counters = (
            n
            for n in range(1, min(inner.width, MOST_LABELS))
            if _counts(inner.values[:, n], SURE_COUNT)
        )
        if (column := next(counters, None)) is not None:
            contents = contents.noting(
                f"Column {column + index} counts the rows, but was taken for chips."
            )
    return _chips(table.source, pick(inner, contents, options), options)


def _chips(name: str, contents: Contents, options: Options) -> Contents:
    shape, contents = contents.values.shape, settle(name, contents, options)
    contents = to_complex(name, replace(contents, values=contents.values.ravel()))
    return replace(contents, values=contents.values.reshape(shape))


def _frames(table: Table, contents: Contents, options: Options) -> list[tuple[bool, bool]]:
    """The ways that may be meant, each as whether there is a header and whether an index."""
    if contents.is_waveform or contents.layout or contents.filter_form:  # the file has said
        options.forbid("a file that says where its samples are", "header", "index")
        return [NO * 2]
    units = options.phase_unit, contents.phase_unit, *(each.phase_unit for each in table.headings)
    unit = "index" if options.phases else next(filter(None, units), None)
    most = (
        options.phases or contents.phases or max((h.phases or 0 for h in table.headings), default=0)
    )
    frames: list[tuple[bool, bool]] = []
    for header in _header(table, unit, most) if options.header is None else [options.header]:
        if header and len(table.values) < 2:
            raise InputError(
                f"{table.source} has only one row of numbers; leave out {FLAG['header']}."
            )
        inner = table.without(header=header, index=False)
        is_blank_corner = header and np.isnan(table.values[0, 0])
        indices = (
            YES
            if is_blank_corner and (inner.values[:, 0].real % 1 == 0).all()
            else _index(inner, options, unit, most)
        )
        indices = indices if options.index is None else (options.index,)
        frames += product(
            [header], NO if options.column is not None or table.width < 2 else indices
        )
    return frames


def _header(table: Table, unit: str | None, most: int) -> tuple[bool, ...]:
    row, column = table.values[0], table.values[1:, 0]
    if table.headings or not len(column):
        return NO
    if table.names:  # a second header, or a title that has commas
        return YES if _counts(row, SURE_COUNT) and _verdict(row, unit, most) == YES else NO
    if table.rows and number(table.cell(0, 0)) is None and _counts(row[1:], 1):
        is_labelled = table.cell(0, 0) and np.isnan(column[0])  # as the other rows are
        return _verdict(row[1:], unit, most) if is_labelled else YES
    has_corner = _counts(row[1:], SURE_COUNT) and _counts(column, 2)
    if not (_counts(row, 1) or has_corner):
        return NO
    is_bare = bool(table.rows) and all(table.cell(0, n).isdigit() for n in range(table.width))
    if is_bare and _is_by_python(table):
        return YES if table.width > 1 or table.cell(1, 0).endswith("j)") else EITHER
    if table.width == 2 and _counts(table.values[:, 0], SURE_COUNT + 1):
        return NO  # chip 0 is a 1
    if table.width == 1:  # a lone number counts nothing, but a 0 is no chip of a binary code
        are_signs = unit is None and (np.abs(column) == 1).all() and column.real.min() < 0
        return YES if is_bare and row[0] == 0 and are_signs else NO
    if (
        table.width < SURE_COUNT
        and not is_bare
        and (unit or has_one_modulus(table.values @ [1, 1j]))
    ):
        return NO
    return _verdict(row[has_corner:], unit, most)


def _index(table: Table, options: Options, unit: str | None, most: int) -> tuple[bool, ...]:
    column, heading = table.values[:, 0], table.heading(0)
    if table.width > SURE_COUNT and _is_corner(table.names):
        return YES
    if table.width < 2 or not (column == np.rint(column.real)).all():
        return NO
    is_rising, has_q = (np.diff(column.real) > 0).all(), bool(table.with_role("im"))
    if heading.role and not (heading.name == "i" and (not has_q or 0 not in table.with_role("re"))):
        return NO
    if table.names and _INDEX_NAME.fullmatch(table.names[0]) and any(table.names[1:]):
        is_lettered = [name.lower() for name in table.names[:2]] in (["i", "j"], ["m", "n"])
        if len(set(column.tolist())) == len(column) and column.real.min() >= 0 and not is_lettered:
            return YES
    if _counts(column, 2):
        are_digits = unit is not None or np.isin(table.values, (0, 1)).all()
        is_chance = table.rows is None and len(column) == 2 and are_digits
        return NO if is_chance else _verdict(column, unit, most)
    # Other numbers of codes, such as PRNs, show only beside chips of one modulus.
    is_in_rows = options.row is not None or options.layout
    is_plain = unit in (None, NOT_PHASES) and len(column) > 1 and table.width > SURE_COUNT
    return (
        EITHER
        if is_in_rows
        and is_plain
        and is_rising
        and column.real.max() > 1
        and column.real.min() >= 0
        else NO
    )


def _is_corner(names: list[str]) -> bool:
    """Whether the headings number all the columns but the first, which they name in words."""
    return bool(names) and number(names[0]) is None and are_counted(names[1:])


def _verdict(counter: np.ndarray, unit: str | None, most: int) -> tuple[bool, ...]:
    """Whether numbers that count are no part of the code. Indices of phases may count too."""
    if unit == "index":
        return YES if most and counter.real.max() > most else EITHER
    return YES if len(counter) >= SURE_COUNT else EITHER


def _counts(values: np.ndarray, least: int) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., and at least so many."""
    return len(values) >= least and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_by_python(table: Table) -> bool:
    """Whether the numbers under the first row are typed so that it would have points too."""
    below = [cell for row in (table.rows or [])[1:50] for cell in row.cells]
    if any(cell.lstrip("+-").isdigit() for cell in below):
        return False
    return any(re.search(r"[.,]0+(e[-+]0+)?$|^\(.*j\)$", cell) for cell in below)


def _may_be_a_series(table: Table) -> bool:
    """Whether a column is a bare 0 over numbers with just the digits that Python gives them."""
    if table.width > 1 or table.headings or table.names or table.cell(0, 0) != "0":
        return False
    below = [table.cell(row, 0) for row in range(1, min(len(table.values), 50))]
    return (
        all(cell == repr(number(cell)) for cell in below) and max(map(len, below), default=0) > 16
    )


def _kept(table: Table, readings: dict[tuple[bool, bool], Contents]) -> Contents:
    """The fullest of several readings of which none has constant modulus."""
    frame = min(readings)
    return readings[frame].noting(
        f"Its {_doubted(list(readings))[0]} was taken for chips; {_doubted(list(readings))[1]}."
    )


def _doubt(table: Table, frames: list[tuple[bool, bool]]) -> InputError:
    what, remedy = _doubted(frames)
    return InputError(
        f"The {what} of {table.source} counts upwards, and may or may not be part of the code; "
        f"{remedy}."
    )


def _doubted(frames: list[tuple[bool, bool]]) -> tuple[str, str]:
    is_row = len({header for header, _ in frames}) > 1
    what, name, role = (
        ("row", "header", "names the columns")
        if is_row
        else ("column", "index", "numbers the rows")
    )
    return f"first {what}", f"give --{name} ({name}=True) if it only {role}, or else --no-{name}"
