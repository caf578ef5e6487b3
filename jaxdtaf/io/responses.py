"""Telling a table against frequency from the samples of an impulse response."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.matlab import read_mat
from jaxdtaf.io.measurements import measurements
from jaxdtaf.io.numpy_files import read_arrays, read_npy
from jaxdtaf.io.options import Options
from jaxdtaf.io.tables.cells import decode, number
from jaxdtaf.io.tables.table import Table
from jaxdtaf.io.text import read_text
from jaxdtaf.io.workbook import read_workbook

_TOUCHSTONE_SUFFIX = re.compile(r"\.[syzgh]\d+p", re.IGNORECASE)
_TOUCHSTONE = re.compile(
    r"^ *(# *[kmg]?hz +[syzgh] +(ri|ma|db)\b|\[number of ports\])", re.IGNORECASE | re.MULTILINE
)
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


def refuse_frequencies(path: Path, what: str, sample_rate: float | None = None) -> None:
    """Raise `InputError` if this file is a table against frequency, which no stage takes.

    Args:
        path: The file. Whatever else is wrong with it is left to its reader.
        what: The samples that it should hold, such as "response" or "pulse".
        sample_rate: That of the waveform in hertz, if known. It shows a column to be of times.
    """
    evidence = None
    with suppress(InputError):
        evidence = _evidence(path, what == "response", sample_rate)
    if evidence is not None:
        wanted = "an impulse response" if what == "response" else f"a {what}'s samples in time"
        raise InputError(
            f"{path} is a frequency response ({evidence}), and jaxdtaf takes only {wanted}. "
            "Interpolate it about the carrier, over a band as wide as the waveform's sample rate, "
            "and give the inverse FFT of that."
        )


def _evidence(path: Path, by_values: bool, sample_rate: float | None) -> str | None:
    """What shows the file to be against frequency, in a few words."""
    if _TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        return "a Touchstone file"
    if (reader := READERS.get(path.suffix.lower())) is not None:
        contents = reader(path, Options(part="samples"))
        table = contents.values
        table = table if isinstance(table, Table) else Table.of(str(path), table)
        names, values = [name.lower() for name in table.names], table.values
        labels = names + re.findall(r"^variable '(.*?)'", contents.description.lower())
    else:
        if _TOUCHSTONE.search(text := decode(path)):
            return "a Touchstone file"
        found = measurements(path, text, _telling_names)
        cells = [found.cells(column) for column in range(len(found.headings))]
        if any(re.fullmatch(r"[\d.e+ ]+[kmg]?hz", cell, re.I) for each in cells for cell in each):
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
