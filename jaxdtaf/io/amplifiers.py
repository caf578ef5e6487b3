"""An amplifier's measured table."""

import re
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.limits import check_file
from jaxdtaf.io.read import load_waveform
from jaxdtaf.io.tables.cells import Row, decode, number, split

_ROLES = {  # in the order in which a heading is tried
    "other": r"compress|effic|pae|freq|temp|current",
    "phase": r"phase|am.?pm|deg|rad|°|φ",
    "gain": r"gain|s21",
    "output": r"out|^p.?o\b",
    "input": r"(?<![a-z])p?.?in(put)?(?![a-z])|^p.?i\b|drive|power",
}
_NOT_IN_DB = (
    r"back.?off|\b[io]bo\b|(?<![a-z])([mµuk]?w|m?v(rms|pp)?|watts?|volts?|lin(ear)?)(?![a-z])"
)
_COLUMNS = "the input power in dB, the gain or the output power in dB, and any phase"


def read_amplifier(path: Path) -> np.ndarray:
    """Rows of the input power in dB, the gain in dB and the phase in degrees.

    Headings may give the columns another order, the output power in place of the gain, and radians.
    """
    if path.suffix.lower() in (".npy", ".mat"):
        return load_waveform(path, layout="columns", index=False).real.T
    check_file(path)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"An amplifier's table is read as text; save {path} as CSV.")
    rows = [row for row in split(path, decode(path)) if any(row.cells)]
    first = next((i for i, row in enumerate(rows) if _has_data(row)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers; give {_COLUMNS}.")
    data = [row for row in rows[first:] if not row.is_comment]
    named = [row.cells for row in rows[:first] if len(row.cells) == len(data[0].cells)]
    headings = [" ".join(names).strip().lower() for names in zip(*named, strict=True)]
    places = _places(path, headings, data[0])
    columns = {role: np.array([_value(path, row, i) for row in data]) for role, i in places.items()}
    gains = columns["gain"] if "gain" in columns else columns["output"] - columns["input"]
    phases = columns.get("phase", 0 * gains)
    if headings and "phase" in places and re.search(r"(?<![a-z])rad", headings[places["phase"]]):
        phases = np.degrees(phases)
    return np.column_stack([columns["input"], gains, phases])


def _has_data(row: Row) -> bool:
    """Whether at least half of its cells are numbers, so that a damaged row is no heading."""
    cells = [number(cell) is not None for cell in row.cells if cell]
    return not row.is_comment and 2 * sum(cells) >= len(cells) > 1


def _places(path: Path, headings: list[str], first: Row) -> dict[str, int]:
    """The column of each role: by the headings if they name any, and otherwise in order."""
    roles = [next((k for k, words in _ROLES.items() if re.search(words, h)), "") for h in headings]
    if not any(roles):
        filled = [i for i, cell in enumerate(first.cells) if cell]
        if len(filled) > 3:
            raise InputError(f"{path} has {len(filled)} columns; head them, or keep {_COLUMNS}.")
        return dict(zip(("input", "gain", "phase"), filled, strict=False))
    used = [role for role in roles if role not in ("", "other")]
    if len(set(used)) < len(used) or "input" not in used or not {"gain", "output"} & set(used):
        raise InputError(
            f"The headings of {path}, {headings}, do not show {_COLUMNS}; call them Pin, Gain or "
            "Pout, and Phase."
        )
    places = {role: roles.index(role) for role in used}
    for heading in (headings[i] for role, i in places.items() if role != "phase"):
        if re.search(_NOT_IN_DB, heading):
            raise InputError(f"{path} has the column {heading!r}; convert it to a power in dB.")
    return places


def _value(path: Path, row: Row, column: int) -> float:
    cell = row.cells[column] if column < len(row.cells) else ""
    if not isinstance(value := number(cell), float):
        raise InputError(
            f"Line {row.line} of {path} has {cell!r} in column {column + 1}; give a number there."
        )
    return value
