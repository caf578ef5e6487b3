"""Taking the code out of a table that has neither a header of numbers nor an index."""

import re
from dataclasses import replace

import numpy as np

from jaxdtaf.codes import MAX_CODES
from jaxdtaf.errors import InputError
from jaxdtaf.io.chips import from_phases, has_one_modulus
from jaxdtaf.io.contents import Contents, join_iq
from jaxdtaf.io.limits import list_names
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options
from jaxdtaf.io.tables.spelling import spelled_out
from jaxdtaf.io.tables.table import Table

ALL = slice(None)
_LENGTH_NAME = re.compile(r"[nl]|(code[ _]?)?(len(gth)?|size)|chips|n?[ _]?bits", re.IGNORECASE)
LEAST_TIMES, TIME_JITTER = 8, 0.1  # numbers that rise so evenly are times, not the I of samples
_PAIR_NAMES: tuple[list[str], ...] = ([], ["0", "1"], ["x", "y"])


def pick(table: Table, contents: Contents, options: Options) -> Contents:
    """A vector, or a set's rows: by the options, else by the headings, else by the shape."""
    if options.row is not None and options.column is not None:
        raise InputError(
            f"No cell of {table.source} holds a whole code; give {FLAG['row']} or "
            f"{FLAG['column']}, not both."
        )
    if options.column is None and (facts := table.facts):
        names = list_names(repr(table.names[n]) for n in facts)
        contents = contents.read_as(contents.values, f"without the columns {names}")
    if options.chooses:
        return _chosen(table, contents, options)
    if (found := _headed(table, contents, options)) is not None:
        return found
    used = table.used
    if options.layout or contents.layout:
        _check_even(table, used)
    matrix = table.numbers(ALL, used)
    contents = _under(table, used[-1], replace(contents, values=matrix))
    if 1 in matrix.shape:
        lone = table.rows is not None and len(matrix) == 1 and len(used) < table.width
        contents = (
            contents.noting(f"The cell {table.cell(0, 0)!r} was skipped as a label.")
            if lone
            else contents
        )
        return replace(contents, values=matrix.ravel())
    if options.layout or contents.layout:
        return _as_set(table.source, contents, options)
    return _as_pair(
        table,
        contents,
        options.phase_unit
        or contents.phase_unit
        or ("index" if options.phases else NOT_PHASES * options.is_verbatim),
    )


def pick_cells(table: Table, contents: Contents, options: Options) -> Contents | None:
    """The code of one cell, or the set of them all; None if the table is to be read as numbers."""
    columns = {column for _, column in table.codes}
    is_headed = not options.chooses and any(
        each.role in ("im", "phase") for n, each in enumerate(table.headings) if n not in columns
    )
    row, column = options.row, options.column
    if table.rows is None and 1 in table.values.shape and (row is None) != (column is None):
        place = row if column is None else column  # either flag counts along a list of cells
        row, column = (0, place) if len(table.values) == 1 else (place, 0)
    is_across = (
        table.rows is not None
        and table.width == 1
        and row is None
        and (column is not None or options.layout == "columns")
    )
    if (
        not columns
        or is_headed
        or (
            table.rows is not None
            and row is None
            and column not in (None, *columns)
            and not is_across
        )
    ):
        return None
    places = [
        at
        for at in sorted(table.codes)
        if is_across or (row in (None, at[0]) and column in (None, at[1]))
    ]
    if not places or (len(places) > 1 and not (options.layout or contents.layout or is_across)):
        raise _which_cell(table, places)
    found = [_cell(table, place, options) for place in places]
    for note in dict.fromkeys(note for *_, note in found[:MAX_CODES] if note):
        contents = contents.noting(note)
    if len(sizes := {len(values) for values, *_ in found}) > 1:
        raise InputError(
            f"The codes of {table.source} have from {min(sizes)} to {max(sizes)} chips; a set has "
            f"one length, so take them one by one with {FLAG['row']}."
        )
    contents = _under(table, places[0][1], contents)
    contents = contents.read_as(None, found[0][1]) if found[0][1] else contents
    matrix = np.array([values for values, *_ in found])
    if is_across:  # lines of bits or signs are the rows of a matrix
        return pick(Table(table.source, matrix), contents, options)
    if len(table.codes) == 1:
        return replace(contents, values=matrix[0])
    if len(places) > 1:
        return contents.read_as(matrix, "a code in each of its cells")
    return contents.read_as(
        matrix[0], "the cell in row {} and column {} (counting from 0)".format(*places[0])
    )


def _cell(table: Table, place: tuple[int, int], options: Options) -> tuple[np.ndarray, str, str]:
    length = table.length
    for column, name in enumerate(table.names):
        lengths = table.values[:, column].real
        counts = len(lengths) > 1 and lengths[0] < 2
        if (
            _LENGTH_NAME.fullmatch(name)
            and column != place[1]
            and not counts
            and lengths[place[0]] >= 2
        ):
            length = int(min(lengths[place[0]], 2**23))
    where = "Row {}, column {} of ".format(*place) * (table.values.size > 1) + table.source
    cell = table.codes[place]
    is_hex = isinstance(cell, str) and bool(re.match(r"0x|\d+'h", cell, re.IGNORECASE))
    if is_hex and None not in (length, options.length) and length != options.length:
        raise InputError(
            f"{FLAG['length']} is {options.length}, but {where} states {length}; "
            "leave the option out, or correct the file."
        )
    return spelled_out(
        where, cell, (options.length if is_hex else None) or length, options.hex_padding
    )


def _which_cell(table: Table, places: list[tuple[int, int]]) -> InputError:
    shown = places or sorted(table.codes)
    rows, columns = (sorted({place[axis] for place in shown}) for axis in (0, 1))
    advice = " and ".join(
        [FLAG["row"]] * (len(rows) > 1 or not places)
        + [FLAG["column"]] * (len(columns) > 1 or not places)
    )
    example = f"--row {shown[0][0]}" + f" --column {shown[0][1]}" * (len(columns) > 1 or not places)
    return InputError(
        f"{table.source} has a code in each cell of the rows {list_names(map(str, rows))} and the "
        f"columns {list_names(map(str, columns))}, counting from 0. Choose one with {advice}, as "
        f"in {example}, or take them all as a set with {FLAG['layout']}."
    )


def _chosen(table: Table, contents: Contents, options: Options) -> Contents:
    word, place = ("row", options.row) if options.column is None else ("column", options.column)
    (rows, columns), used = table.values.shape, table.used
    count, size = (rows, len(used)) if word == "row" else (columns, rows)
    if place is None or place >= count or size < 2:
        raise InputError(
            f"{table.source} holds {rows} rows and {columns} columns, so {word} {place} "
            f"(counting from 0) is no code; change {FLAG[word]} or leave it out."
            + f" If codes lie end to end, give their length with {FLAG['length']}."
            * (word == "row" and 1 in (rows, columns))
        )
    cells = (
        [(place, n) for n in used]
        if word == "row"
        else [(n, place) for n in range(rows)]
        if table.rows
        else []
    )
    while table.rows and size > 2 and not table.cell(*cells[size - 1]):
        size -= 1
    values = table.numbers(*(([place], used[:size]) if word == "row" else (slice(size), [place])))
    contents = _under(table, used[-1] if word == "row" else place, contents)
    if size < len(cells):
        longer = np.isfinite(table.values[:, used[size]] if word == "row" else table.values[size])
        if longer.sum() == len(longer) - 1 > 1 or (table.names and longer.sum() == len(longer) - 1):
            contents = contents.noting(
                f"Its {word} {place} ends after {size} values, before all the others."
            )
    return contents.read_as(values.ravel(), f"{word} {place} (counting from 0)")


def _headed(table: Table, contents: Contents, options: Options) -> Contents | None:
    """What columns of I and Q, or of phases, describe; None if there are none."""
    i, q, phase, size = map(table.with_role, ("re", "im", "phase", "magnitude"))
    if len(table.values) == 1 and not (i and q):
        return None
    if options.layout and len(i) == len(q) > 1 and not phase:
        values = join_iq(_real(table, i), _real(table, q))
        return _as_set(
            table.source,
            replace(contents.read_as(values, "pairs of I and Q"), layout="columns"),
            options,
        )
    units = {(table.headings[n].phase_unit, table.headings[n].phases) for n in phase}
    if options.layout and len(phase) > 1 and len(units) == 1 and not (q or size):
        contents = _under(table, phase[0], replace(contents, values=table.numbers(ALL, phase)))
        return _as_set(table.source, contents, options)
    if several := next(
        (each for each in ((i, q) if q else (i, phase, size)) if len(each) > 1), None
    ):
        raise InputError(
            f"The headings of {table.source} are not those of a set; give every code a pair of "
            "columns for I and Q, or give all the phases one unit."
            if options.layout
            else f"Columns {list_names(str(n + table.skipped) for n in several)} of {table.source} "
            f"(counting from 0) have headings of the same kind. Choose the code's {FLAG['column']} "
            f"or {FLAG['row']}, or take them all as a set with {FLAG['layout']}; jaxdtaf writes a "
            "code in each row."
        )
    if i and q:
        values = join_iq(_real(table, i), _real(table, q)).ravel()
        return contents.read_as(
            values, f"I and Q in columns {i[0] + table.skipped} and {q[0] + table.skipped}"
        )
    if len(phase) != 1:
        return None
    angles = _under(table, phase[0], replace(contents, values=table.numbers(ALL, phase).ravel()))
    return _polar(table, angles, size[0], options) if size else angles


def _polar(table: Table, angles: Contents, column: int, options: Options) -> Contents:
    magnitudes, name = _real(table, [column]).ravel(), table.headings[column].name
    if "db" in name.lower():
        raise InputError(f"{table.source} has {name!r} in decibels; save linear magnitudes.")
    if (magnitudes == 1).all() and options.phase_unit != NOT_PHASES:
        return angles
    if angles.phase_unit in (None, "index") or np.iscomplexobj(angles.values):
        raise InputError(
            f"{table.source} has magnitudes and phases, but no unit of phase; "
            "head that column phase_rad, phase_deg or phase_cycles."
        )
    angles = from_phases(table.source, angles)
    return replace(angles.read_as(magnitudes * angles.values, "with magnitudes"), phase_unit=None)


def _as_set(name: str, contents: Contents, options: Options) -> Contents:
    values = contents.values
    layout = contents.layout or ("columns" if contents.is_waveform else options.layout)
    if layout == "any":
        if len(values) >= values.shape[1]:
            raise InputError(
                f"{name} holds {len(values)} rows and {values.shape[1]} columns; "
                f"say where the codes are with {FLAG['layout']}."
            )
        layout = "rows"
    if options.layout not in (None, "any", layout):
        raise InputError(f"{name} has its codes in {layout}; set {FLAG['layout']} to that.")
    values = values if layout == "rows" else values.T
    if len(values) > MAX_CODES:
        raise InputError(
            f"{name} has {len(values):,} {layout}, and a set has at most {MAX_CODES} codes; "
            f"check {FLAG['layout']}."
        )
    return contents.read_as(values, f"a code in each of its {layout}")


def _as_pair(table: Table, contents: Contents, unit: str | None) -> Contents:
    """Two rows or columns of I and Q; anything else needs an option."""
    matrix = contents.values
    may_be_iq, in_columns = 2 in matrix.shape and np.isrealobj(matrix), matrix.shape[1] == 2
    if may_be_iq and unit in (None, "", NOT_PHASES):
        i, q = matrix.T if in_columns else matrix
        steps = np.diff(i)
        if unit and len(i) >= LEAST_TIMES and np.ptp(steps) < TIME_JITTER * steps.min():
            return contents.read_as(q, f"the {'column' if in_columns else 'row'} after its times")
        found = contents.read_as(i + 1j * q, f"{'columns' if in_columns else 'rows'} of I and Q")
        found = replace(found, is_paired=bool(q.any()))
        is_binary_pair, is_even = (np.abs(matrix) == 1).all(), has_one_modulus(found.values)
        if unit or (not is_binary_pair and (not q.any() or (is_even and not (i == i[0]).all()))):
            return found
        # A column with no negative value may be a magnitude, a time or a phase.
        is_usual = contents.is_text and in_columns and max(i.min(), q.min()) < 0
        is_named = [name.lower() for name in table.names] not in _PAIR_NAMES
        if is_usual and not (is_binary_pair or is_named or _look_like_phases(matrix)):
            return found.noting(
                "As I and Q, its two columns are far from constant modulus. If each is a code of "
                f"phases, choose one with {FLAG['column']}; if not, "
                f"{FLAG['phase_unit']} none says so."
            )
    raise InputError(
        f"{table.source} holds {len(matrix)} rows and {matrix.shape[1]} columns, and does not say "
        f"where the code is; choose with {FLAG['row']} or {FLAG['column']}, counting from 0, "
        f"or take them all as a set with {FLAG['layout']}."
        + (f" If they are I and Q, set {FLAG['phase_unit']} to none." if may_be_iq else "")
    )


def _look_like_phases(values: np.ndarray) -> bool:
    """Whether the values stop at half a turn, in radians or degrees, and fill much of it."""
    for half in np.pi, 180:
        shares = np.abs(values) / half
        is_marked = np.isclose(shares[..., None], [0.5, 1], rtol=0, atol=1e-3).any()
        if shares.max() < 1.001 and (is_marked or (shares.max() > 0.75 and shares.mean() > 0.35)):
            return True
    return False


def _check_even(table: Table, used: list[int]) -> None:
    sizes = [sum(bool(table.cell(n, k)) for k in used) for n in range(len(table.rows or ()))]
    if table.rows and len(set(sizes)) > 1:
        odd = next(n for n, size in enumerate(sizes) if size != sizes[0])
        raise InputError(
            f"Line {table.rows[odd].line} of {table.source} has {sizes[odd]} values, and line "
            f"{table.rows[0].line} has {sizes[0]}; the codes of a set have one length, so take "
            f"them one by one with {FLAG['row']} or {FLAG['column']}."
        )


def _under(table: Table, column: int, contents: Contents) -> Contents:
    """With what this column's heading states."""
    if (heading := table.heading(column)).role is None:
        return contents
    return replace(
        contents, phase_unit=heading.phase_unit, phases=heading.phases, may_be_bits=False
    )


def _real(table: Table, columns: list[int]) -> np.ndarray:
    if (values := table.numbers(ALL, columns)).imag.any():
        raise InputError(
            f"{table.source} has complex values under a heading for real ones; correct the "
            f"heading, or choose with {FLAG['column']}, counting from 0."
        )
    return values.real
