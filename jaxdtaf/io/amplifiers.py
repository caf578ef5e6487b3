"""An amplifier's measured table."""

import re
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.limits import check_file
from jaxdtaf.io.read import load_waveform
from jaxdtaf.io.tables.cells import Row, decode, number, split

ARRAYS = (".npy", ".npz", ".mat", ".xlsx", ".json")
_ROLES = {  # in the order in which a heading is tried
    "phase": r"phase|am.?pm|deg|rad|°|φ",
    "gain": r"gain|s21",
    "output": r"out",
    "input": r"in|drive|power",
}


def read_amplifier(path: Path) -> np.ndarray:
    """Rows of the input power in dB, the gain in dB and any phase in degrees.

    Headings may give the columns another order, the output power in place of the gain, and radians.
    """
    if path.suffix.lower() in ARRAYS:
        return load_waveform(path, layout="columns", index=False).real.T
    check_file(path)
    rows = split(path, decode(path))
    first = next((i for i, row in enumerate(rows) if _numbers(row)), len(rows))
    data = [row for row in rows[first:] if not row.is_comment and any(row.cells)]
    table = [_numbers(row) for row in data]
    for row, values in zip(data, table, strict=True):
        if len(values) != len(table[0]):
            raise InputError(
                f"Line {row.line} of {path} is not a row of {len(table[0])} real numbers, as the "
                "first is; mend it, or take it out."
            )
    if not table:
        raise InputError(f"{path} has no rows of an input power, a gain and a phase; add them.")
    above = [[cell.lower() for cell in row.cells if cell] for row in rows[:first]]
    named = [names for names in above if len(names) == len(table[0])]
    headings = [" ".join(names) for names in zip(*named, strict=True)]
    return _by_headings(np.array(table), headings)


def _numbers(row: Row) -> list[float]:
    """The row's real numbers; none if it has any other cell."""
    values = [number(cell) for cell in row.cells if cell]
    reals = [value for value in values if isinstance(value, float)]
    return reals if 1 < len(reals) == len(values) and not row.is_comment else []


def _by_headings(table: np.ndarray, headings: list[str]) -> np.ndarray:
    roles = [next((k for k, words in _ROLES.items() if re.search(words, h)), "") for h in headings]
    if roles.count("input") != 1 or not {"gain", "output"} & set(roles):
        return table
    columns = dict(zip(roles, table.T, strict=True))
    gains = columns["gain"] if "gain" in columns else columns["output"] - columns["input"]
    phases = columns.get("phase", 0 * gains)
    if "phase" in roles and re.search(r"(?<![a-z])rad", headings[roles.index("phase")]):
        phases = np.degrees(phases)
    return np.column_stack([columns["input"], gains, phases])
