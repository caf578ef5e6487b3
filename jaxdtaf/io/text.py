"""CSV and plain text: finding the code among the columns of a table, and writing one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxdtaf.codes import quantise
from jaxdtaf.errors import InputError
from jaxdtaf.io.cells import MAX_CELLS, Row, decode, number, split
from jaxdtaf.io.contents import FLAG, FULL_TURN, NOT_PHASES, Contents, Options, join_iq
from jaxdtaf.io.headings import Heading
from jaxdtaf.io.interpret import from_phases
from jaxdtaf.io.limits import parsing
from jaxdtaf.io.octave import is_octave, read_octave
from jaxdtaf.io.table import cell_at, find_headings, find_table, numbers, spell_out
from jaxdtaf.io.variables import list_names

# The most rows of I and Q, at full precision, that stay inside the reader's limits.
MAX_CSV_ROWS = MAX_CELLS // 4


def read_text(path: Path, options: Options) -> Contents:
    """The numbers of a text file in any of the forms that docs/files.md lists."""
    text = decode(path)
    if is_octave(text):
        return read_octave(path, text, options)
    options.forbid("a table, whose columns go by number (--column)", "variable")
    with parsing(path, "a table of numbers"):
        above, rows = find_table(path, spell_out(split(path, text), options))
    width = max(len(row.cells) for row in rows)
    headings = find_headings(path, above, width)
    if options.layout is not None:
        _check_even(path, rows, headings)
    if len(rows) > 1 or {"re", "im"} <= {item.role for item in headings}:
        contents = _columns(path, rows, headings, options)
    else:
        whole_lines = [row._replace(cells=[" ".join(row.cells)]) for row in above]
        (title,) = find_headings(path, whole_lines, 1)
        contents = _under(title, numbers(path, rows, list(range(width))))
    titles = [" ".join(row.cells) for row in above if not row.is_comment]
    under = f" under {titles[-1][:40]!r}" if titles else ""
    # In a single column, an empty line may be a lost chip.
    gaps = rows[-1].line - rows[0].line + 1 - len(rows) if width == 1 else 0
    skipped = f", skipping {gaps} of its lines as empty or comments" if gaps else ""
    return replace(
        contents, description=f"text{under}{skipped}{contents.description}", is_text=True
    )


def to_csv(samples: np.ndarray, phase_unit: str | None, phases: int | None) -> bytes:
    """A heading and a row for each sample, or for each code of a set, with every digit."""
    if phase_unit is None and samples.ndim == 1:
        lines = ["re,im", *(f"{z.real!r},{z.imag!r}" for z in samples.tolist())]
    elif phase_unit is None:
        lines = [",".join(f"{z.real!r}{z.imag:+}j" for z in row) for row in samples.tolist()]
    else:
        if phase_unit == "index" and phases is not None:
            name, values = f"phase_index_of_{phases}", quantise(samples, phases)
        else:
            name, values = (
                f"phase_{phase_unit}",
                np.angle(samples) / (2 * np.pi) * FULL_TURN[phase_unit],
            )
        rows = values.reshape(len(values), -1).tolist()
        lines = [",".join([name] * len(rows[0])), *(",".join(map(repr, row)) for row in rows)]
    return ("\n".join(lines) + "\n").encode()


def _columns(path: Path, rows: list[Row], headings: list[Heading], options: Options) -> Contents:
    if options.column is not None and options.column < len(headings):
        # The other columns may hold anything, so they are left as zeros.
        values = numbers(path, rows, [options.column]) * (
            np.arange(len(headings)) == options.column
        )
        return _under(headings[options.column], values)

    def column(role: str) -> int | None:
        found = [n for n, item in enumerate(headings) if item.role == role]
        if role == "re" and len(found) > 1:  # `i` beside `re` counts the rows
            found = [n for n in found if headings[n].name != "i"]
        if len(found) > 1:
            raise InputError(
                f"Columns {list_names(map(str, found))} of {path} (counting from 0) have headings "
                f"of the same kind. Choose the code's {FLAG['column']} or {FLAG['row']}, or take "
                f"them all as a set with {FLAG['layout']}; jaxdtaf writes a code in each row."
            )
        return found[0] if found else None

    if options.layout is not None and (found := _headed_set(path, rows, headings)):
        return found
    if options.row is None and options.column is None:
        if (i := column("re")) is not None and (q := column("im")) is not None:
            values = _real(path, numbers(path, rows, [i, q]))
            return Contents(join_iq(*values.T), f", I and Q in columns {i} and {q}")
        if (phase := column("phase")) is not None:
            contents = _under(headings[phase], numbers(path, rows, [phase]))
            if (size := column("magnitude")) is None:
                return contents
            magnitudes = _real(path, numbers(path, rows, [size]))
            return _polar(path, contents, magnitudes, headings[size], options)
    used = [n for n in range(len(headings)) if not _is_blank_or_labels(rows, n)]
    return _under(headings[used[-1]], numbers(path, rows, used))


def _headed_set(path: Path, rows: list[Row], headings: list[Heading]) -> Contents | None:
    """The set that the headings describe; None if they describe one code, or nothing."""
    re, im, phase, size = (
        [n for n, item in enumerate(headings) if item.role == role]
        for role in ("re", "im", "phase", "magnitude")
    )
    if len(re) == len(im) > 1 and not phase:
        values = join_iq(*(_real(path, numbers(path, rows, part)) for part in (re, im)))
        return Contents(values, ", pairs of I and Q", layout="columns")
    units = {(headings[n].phase_unit, headings[n].phases) for n in phase}
    if len(phase) > 1 and len(units) == 1 and not (im or size):
        return _under(headings[phase[0]], numbers(path, rows, phase))
    if (
        (len(im) == 1 and re)
        or (len(phase) == 1 and len(size) <= 1)
        or not (re or im or phase or size)
    ):
        return None
    raise InputError(
        f"The headings of {path} are not those of a set; give every code a pair of columns for "
        "I and Q, or give all the phases one unit."
    )


def _check_even(path: Path, rows: list[Row], headings: list[Heading]) -> None:
    are_bits = all(len(row.cells) == 1 and not row.cells[0].strip("01") for row in rows)

    def size(row: Row) -> int:
        return len(row.cells[0]) if are_bits and not headings[0].role else sum(map(bool, row.cells))

    if odd := next((row for row in rows if size(row) != size(rows[0])), None):
        raise InputError(
            f"Line {odd.line} of {path} has {size(odd)} values, and line {rows[0].line} has "
            f"{size(rows[0])}; the codes of a set have one length, so evaluate these one by one."
        )


def _is_blank_or_labels(rows: list[Row], column: int) -> bool:
    cells = [cell_at(row, column) for row in rows]
    labels = (cell[:1].isalpha() and number(cell) is None for cell in cells)
    return not any(cells) or all(labels)


def _under(name: Heading, values: np.ndarray) -> Contents:
    return Contents(values, "", name.phase_unit, name.phases, may_be_bits=name.role is None)


def _polar(
    path: Path, angles: Contents, magnitudes: np.ndarray, name: Heading, options: Options
) -> Contents:
    if "db" in name.name.lower():
        raise InputError(f"{path} has {name.name!r} in decibels; save linear magnitudes.")
    if (magnitudes == 1).all() and options.phase_unit != NOT_PHASES:
        return angles
    if angles.phase_unit is None or angles.phase_unit == "index":
        raise InputError(
            f"{path} has magnitudes and phases, but no unit of phase; "
            "head that column phase_rad, phase_deg or phase_cycles."
        )
    with np.errstate(all="ignore"):
        chips, words = from_phases(str(path), _real(path, angles.values), angles.phase_unit, None)
        return Contents(magnitudes * chips, f", magnitudes and {words}")


def _real(path: Path, values: np.ndarray) -> np.ndarray:
    if values.imag.any():
        raise InputError(
            f"{path} has complex values under a heading for real ones; correct the heading, "
            f"or choose with {FLAG['column']}, counting from 0."
        )
    return values.real
