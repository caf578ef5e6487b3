"""Telling a table against frequency from the samples of an impulse response."""

import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.limits import parsing
from jaxdtaf.io.matlab import read_mat
from jaxdtaf.io.measurements import measurements
from jaxdtaf.io.numpy_files import read_arrays, read_npy
from jaxdtaf.io.options import Options
from jaxdtaf.io.tables.cells import decode, number
from jaxdtaf.io.tables.table import Table
from jaxdtaf.io.text import read_text
from jaxdtaf.io.touchstone import SUFFIX, has_touchstone_header
from jaxdtaf.io.workbook import read_workbook

# The name of a column or of a variable that only a frequency response has.
_FREQUENCY = re.compile(
    r"freq(?!.*[=:])|^[(\[]?[kmg]?hz\b|[a-z_ ][(\[_][kmg]?hz[)\]]?$|^[kmg]?hz$|^f(\W*[kmg]?hz)?$"
    r"|^omega|^ω|rad/s|(?<![a-z])s_?[12],?[12](?!\d)|h\(j?[fwω]\)|stimulus"
)
_OF_SAMPLES = re.compile(
    r"time|delay|lag|tap|sample|index|^(t|tau|n|k|i|re|real)(?![a-z])|(?<![a-z])[mµun]?s(ec)?\W*$"
)
READERS = {
    ".npy": read_npy,
    ".npz": read_arrays,
    ".mat": read_mat,
    ".xlsx": read_workbook,
    ".json": read_text,
}
LEAST_ROWS = 4  # fewer taps may rise by chance
HERTZ_FROM = 1000  # but not to values as large as this
LONGEST_SECONDS = 0.1  # of an impulse response whose times have no heading
SAME_STEP = 0.01  # relative: times are often printed with few digits
TIME_UNITS = (1, 1e-3, 1e-6, 1e-9)  # seconds


def frequency_evidence(path: Path, sample_rate: float | None = None) -> str | None:
    """What shows a response's file to be against frequency, in a few words; None if nothing does.

    Args:
        path: The file. Whatever else is wrong with it is left to its reader.
        sample_rate: That of the waveform in hertz, if known. It shows a column to be of times.
    """
    with suppress(InputError):
        return _evidence(path, True, sample_rate)
    return None


def refuse_frequencies(path: Path, what: str) -> None:
    """Raise `InputError` if a file that should hold the samples of `what` is against frequency."""
    evidence = None
    with suppress(InputError):
        evidence = _evidence(path, False, None)
    if evidence is not None:
        raise InputError(
            f"{path} is a frequency response ({evidence}), and a {what} is samples in time. Give "
            "those, or give this file to --response (load_response)."
        )


def table_in(path: Path, variable: str | None = None) -> tuple[Table, str]:
    """The table in a file that one of `READERS` takes, and where in the file it was."""
    if path.suffix.lower() == ".json" and variable is None and (lists := _json_columns(path)):
        values = Table.of(str(path), np.array(list(lists.values()), float).T).values
        return Table(str(path), values, names=list(lists)), "JSON"
    contents = READERS[path.suffix.lower()](path, Options(part="table", variable=variable))
    table = contents.values
    return table if isinstance(table, Table) else Table.of(str(path), table), contents.description


def _json_columns(path: Path) -> dict[str, list[float]]:
    """An object's lists of numbers, if they make a table. A code's reader keeps only I and Q."""
    with parsing(path, "JSON"):
        tree = json.loads(decode(path))
    lists = {
        name: item
        for name, item in (tree.items() if isinstance(tree, dict) else ())
        if isinstance(item, list) and all(isinstance(each, int | float) for each in item)
    }
    return lists if len(lists) > 1 and len(set(map(len, lists.values()))) == 1 else {}


def _evidence(path: Path, by_values: bool, sample_rate: float | None) -> str | None:
    if SUFFIX.fullmatch(path.suffix):
        return "a Touchstone file"
    if path.suffix.lower() in READERS:
        table, description = table_in(path)
        names, values = [name.lower() for name in table.names], table.values
        labels = names + re.findall(r"^variable '(.*?)'", description.lower())
    else:
        if has_touchstone_header(text := decode(path)):
            return "a Touchstone file"
        found = measurements(path, text, _telling_names, has_units=True)
        cells = [found.cells(column) for column in range(len(found.headings))]
        if any(re.fullmatch(r"[-\d.,e+ ]+[kmg]?hz", cell, re.I) for each in cells for cell in each):
            return "its values are in hertz"
        labels = names = found.headings if sum(map(bool, found.headings)) > 1 else []
        values = np.array([[_number(cell) for cell in each] for each in cells], complex, ndmin=2).T
    if named := [label for label in labels if _FREQUENCY.search(label)]:
        return f"it has {named[0]!r}"
    if not by_values or min(values.shape) < 2 or (names and _OF_SAMPLES.search(names[0])):
        return None
    axis = values[:, 0] if len(values) >= values.shape[1] else values[0]
    if not _are_frequencies(axis, sample_rate):
        return None
    return (
        f"its first values run from {axis[0].real:g} to {axis[-1].real:g} as frequencies do; if "
        "they are times, leave them out"
    )


def _telling_names(cells: list[str]) -> int:
    """How many cells name a column. A line of settings, such as "Rate, 8 MHz", has none."""
    if any(re.match(r"[-+]?\.?\d", cell) or "=" in cell for cell in cells):
        return 0
    return sum(bool(_FREQUENCY.search(cell) or _OF_SAMPLES.search(cell)) for cell in cells)


def _number(cell: str) -> complex:
    value = number(cell)
    return np.nan if value is None else value


def _are_frequencies(axis: np.ndarray, sample_rate: float | None) -> bool:
    """Whether these values are an axis, and neither count the samples nor give their times."""
    axis = axis[np.isfinite(axis)]
    if len(axis) < 2 or axis.imag.any():
        return False
    steps, highest = np.diff(axis.real), np.abs(axis).max()
    is_even = np.allclose(steps, steps.mean(), rtol=SAME_STEP, atol=0)
    is_axis = (steps > 0).all() or (is_even and steps[0] < 0)
    if not is_axis or (len(axis) < LEAST_ROWS and highest < HERTZ_FROM):
        return False
    counts = (steps == 1).all() and axis[0].real <= 1
    periods = steps.mean() * (sample_rate or 0) * np.array(TIME_UNITS)
    has_times = highest < LONGEST_SECONDS or (is_even and np.abs(periods - 1).min() < SAME_STEP)
    return not (counts or has_times)
