"""An amplifier's measured table."""

import re
import warnings
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.limits import check_file
from jaxdtaf.io.measurements import Measurements, measurements
from jaxdtaf.io.read import load_waveform
from jaxdtaf.io.sample_pairs import names_sample_pairs
from jaxdtaf.io.tables.cells import decode, number
from jaxdtaf.waveforms.amplifiers import GAIN_SLOPE, OUTPUT_SLOPE, first_slope

_ROLES = {  # in the order in which a heading is tried
    "slope": r"(deg\w*|rad\w*|°)\W*(/|per)[\W_]*db|deg_db",
    "other": r"compress|effic|pae|freq|temp|current|supply|evm|acp|acl|imd|time|^(id|idx|index)$",
    "phase": r"phase|(?<![a-z])(am.?)?pm|deg|rad|°|[φϕθ]|theta|phi|angle|(?<![a-z])(arg|ang|ph)\b",
    "gain": r"gain|s21|^g(?![a-z])",
    "output": r"out|^p.?o\b",
    "either": r"am.?am",  # which some give as the gain, and others as the output power
    "input": r"(?<![a-z])p?.?in(put)?(?![a-z])|^p.?i\b|drive|power",
}
_NOT_IN_DB = (
    r"back.?off|\b[io]bo\b|(?<![a-z])([mµuk]?w|m?v(rms|pp)?|watts?|volts?|lin(ear)?)(?![a-z])"
)
_COLUMNS = "the input power in dB, the gain or the output power in dB, and any phase"
_HEAD_THEM = "save it as CSV, with the headings Pin, Gain or Pout, and Phase"
LEAST_SPAN_DB = 3.0  # of inputs with no heading: positive ones that span less are volts or watts
LEAST_RISE_DB = 1.0  # a column that only rises, and by more, may be a saturated output power
SAME_DB = 0.11  # between columns that were each rounded to a tenth of a dB

Columns = dict[str, np.ndarray]  # by role


def read_amplifier(path: Path) -> np.ndarray:
    """Rows of the input power in dB, the gain in dB and the phase in degrees.

    Headings may give the columns another order, the output power in place of the gain, and radians.
    Without headings, the second column is the output power if it rises with the input power.
    """
    check_file(path)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"An amplifier's table is read as text; save {path} as CSV.")
    is_array = path.suffix.lower() in (".npy", ".npz", ".mat")
    columns = _in_order(path, _array_columns(path)) if is_array else _of_text(path)
    inputs = columns["input"]
    if not columns.keys() & {"gain", "output"}:
        columns[_gain_or_output(path, inputs, columns["either"])] = columns["either"]
    gains = columns["gain"] if "gain" in columns else columns["output"] - inputs
    if "slope" in columns and "phase" not in columns:
        _warn(f"{path} has the phase's slope per dB, and no phase; the slope was integrated.")
        steps = np.diff(inputs) * (columns["slope"][1:] + columns["slope"][:-1]) / 2
        phases = np.append(0, np.cumsum(steps))
        columns["phase"] = phases - phases[inputs.argmin()]
    return np.column_stack([inputs, gains, columns.get("phase", 0 * gains)])


def _array_columns(path: Path) -> list[np.ndarray]:
    try:
        columns = np.atleast_2d(load_waveform(path, layout="columns", index=False))
    except InputError as error:  # whose remedy is an option for reading codes
        cause = re.split(r"; |\. (?=[A-Z])", str(error))[0].rstrip(".")
        raise InputError(f"{cause}; save one real matrix whose columns are {_COLUMNS}.") from None
    if columns.imag.any():
        raise InputError(f"{path} holds complex numbers; give {_COLUMNS}.")
    is_turned = len(columns) > 3 >= columns.shape[1]
    return list(columns.real.T if is_turned else columns.real)


def _of_text(path: Path) -> Columns:
    table = measurements(path, decode(path), lambda cells: len(set(map(_role, cells)) - {""}))
    if not table.rows:
        raise InputError(f"{path} has no rows of numbers; give {_COLUMNS}.")
    if names_sample_pairs(table.headings):
        raise InputError(
            f"{path} holds samples of an input and an output, and no table against power; fit a "
            f"model with jaxdtaf calibrate {path} --out radio.npz, for --transmitter."
        )
    filled = [column for column in range(len(table.headings)) if any(table.cells(column))]
    roles = {column: _role(table.headings[column]) for column in filled}
    is_title = sum(map(bool, table.headings)) < 2
    if is_title or not any(roles.values()):
        return _in_order(path, [_numbers(path, table, column) for column in filled])
    used = [role for role in roles.values() if role not in ("", "other")]
    has_level = {"gain", "output", "either"} & set(used)
    if len(set(used)) < len(used) or "input" not in used or not has_level:
        raise InputError(
            f"The headings of {path}, {[table.headings[column] for column in filled]}, do not show "
            f"{_COLUMNS}; call them Pin, Gain or Pout, and Phase."
        )
    columns = {}
    for column, role in roles.items():
        heading = table.headings[column]
        if role in used:
            columns[role] = _in_usual_unit(path, role, heading, _numbers(path, table, column))
        elif not role and column > 0 and "phase" not in used and _has_numbers(table, column):
            _warn(
                f"Column {column + 1} of {path}, headed {heading!r}, was left out; if it is the "
                "phase, call it Phase."
            )
    return columns


def _role(heading: str) -> str:
    return next((role for role, words in _ROLES.items() if re.search(words, heading)), "")


def _in_usual_unit(path: Path, role: str, heading: str, values: np.ndarray) -> np.ndarray:
    if role in ("phase", "slope"):
        return np.degrees(values) if re.search(r"(?<![a-z])rad", heading) else values
    if re.search(_NOT_IN_DB, heading):
        raise InputError(f"{path} has the column {heading!r}; convert it to a power in dB.")
    return values


def _in_order(path: Path, columns: list[np.ndarray]) -> Columns:
    """The roles of columns that have no headings."""
    if len(columns) not in (2, 3):
        raise InputError(f"{path} has {len(columns)} columns; keep {_COLUMNS}, or {_HEAD_THEM}.")
    inputs, second = columns[:2]
    if len(inputs) > 2 and inputs.min() >= 0 and np.ptp(inputs) < LEAST_SPAN_DB:
        raise InputError(
            f"The inputs of {path} run from {inputs.min():g} to {inputs.max():g}, as volts or "
            f"watts do. Convert them to dB; or if they are in dB, {_HEAD_THEM}."
        )
    if len(columns) == 3 and len(inputs) > 2:  # the third may be no phase, but the other level
        for gain, output in (second, columns[2]), (columns[2], second):
            if np.abs(output - gain - inputs).max() < SAME_DB:
                return {"input": inputs, "gain": gain}
    return dict(zip(("input", "either", "phase"), columns, strict=False))


def _gain_or_output(path: Path, inputs: np.ndarray, levels: np.ndarray) -> str:
    """Before it saturates, an amplifier's gain is level, and its output follows its input."""
    if (slope := first_slope(inputs, levels)) >= OUTPUT_SLOPE:
        return "output"
    only_rises = (np.diff(levels[inputs.argsort()]) >= 0).all() and np.ptp(levels) > LEAST_RISE_DB
    if slope > GAIN_SLOPE or only_rises:
        raise InputError(
            f"The levels of {path} start to rise by {slope:.2f} dB for each dB of input, so they "
            f"may be the gain or the output power; {_HEAD_THEM}."
        )
    return "gain"


def _has_numbers(table: Measurements, column: int) -> bool:
    return all(number(cell) is not None for cell in table.cells(column))


def _numbers(path: Path, table: Measurements, column: int) -> np.ndarray:
    cells = table.cells(column)
    values = [number(cell) for cell in cells]
    for row, cell, value in zip(table.rows, cells, values, strict=True):
        if not (isinstance(value, float) and np.isfinite(value)):
            raise InputError(
                f"Line {row.line} of {path} has {cell!r} in column {column + 1}; "
                "give a number there."
            )
    return np.array(values)


def _warn(message: str) -> None:
    warnings.warn(message, JaxdtafWarning, stacklevel=3)
