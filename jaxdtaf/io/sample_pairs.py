"""One file that holds the aligned samples of an amplifier's input and of its output."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.limits import check_file
from jaxdtaf.io.measurements import measurements
from jaxdtaf.io.numpy_files import read_npz
from jaxdtaf.io.tables.cells import decode, number

_SIDES = {
    "sent": r"in|input|sent|tx|x",
    "recorded": r"out|output|recorded|rx|y",
}
_PARTS = {"real": r"i|re|real", "imag": r"q|im|imag"}
_HELD_BACK = r"test|val|valid|validation"  # a data set's parts that are not for fitting
_REMEDY = (
    "give SENT and RECORDING as two files, or one table with the columns I_in, Q_in, I_out and "
    "Q_out, or one .npz file with the arrays input and output"
)


class SamplePairs(NamedTuple):
    """What was sent and what was recorded, for each pair of a file; and how they were read."""

    sent: list[np.ndarray]
    recorded: list[np.ndarray]
    description: str


def read_sample_pairs(path: Path) -> SamplePairs:
    """The pairs that the names of a file's columns or arrays point out."""
    check_file(path)
    named = read_npz(path) if path.suffix.lower() == ".npz" else _columns(path)
    signals: dict[str, dict[str, dict[str, np.ndarray]]] = {}
    taken, held_back = [], []
    for name, values in named.items():
        side, part, rest = _meaning(name)
        if side and re.search(rf"\b({_HELD_BACK})\b", rest):
            held_back.append(name)
        elif side and values.dtype.kind in "iufc":
            signals.setdefault(rest, {}).setdefault(side, {})[part] = values
            taken.append(name)
    is_whole = all(
        each.keys() == _SIDES.keys() and all(map(_is_complex, each.values()))
        for each in signals.values()
    )
    if not signals or not is_whole:
        raise InputError(f"{path} has no input and output by those names; {_REMEDY}.")
    sent, recorded = ([_joined(each[side]) for each in signals.values()] for side in _SIDES)
    words = ", ".join(taken) + f"; not {', '.join(held_back)}" * bool(held_back)
    return SamplePairs(sent, recorded, words)


def names_sample_pairs(headings: list[str]) -> bool:
    """Whether these are the headings of I and Q at an input and at an output."""
    meanings = {_meaning(heading)[:2] for heading in headings}
    return meanings >= {(side, part) for side in _SIDES for part in _PARTS}


def _meaning(name: str) -> tuple[str, str, str]:
    """The side and the part that a name stands for, or else empty text; and its other words."""
    name = re.sub(r"^([iq])(in|out)", r"\1 \2", name.lower())
    words, found = re.findall(r"[a-z]+|\d+", name), []
    for kinds in _SIDES, _PARTS:
        matches = [(k, w) for w in words for k, form in kinds.items() if re.fullmatch(form, w)]
        kind, word = matches[0] if matches else ("", "")
        words = [each for each in words if each != word]
        found.append(kind)
    return found[0], found[1], " ".join(words)


def _is_complex(parts: dict[str, np.ndarray]) -> bool:
    shapes = {values.shape for values in parts.values()}
    return parts.keys() in ({""}, _PARTS.keys()) and len(shapes) == 1


def _joined(parts: dict[str, np.ndarray]) -> np.ndarray:
    return parts[""] if "" in parts else parts["real"] + 1j * parts["imag"]


def _columns(path: Path) -> dict[str, np.ndarray]:
    table = measurements(path, decode(path), lambda cells: sum(bool(_meaning(c)[0]) for c in cells))
    columns = {}
    for place, heading in enumerate(table.headings):
        if not _meaning(heading)[0]:
            continue
        if heading in columns:
            raise InputError(f"{path} has two columns headed {heading!r}; {_REMEDY}.")
        cells = table.cells(place)
        values = list(map(number, cells))
        if None in values:
            row = values.index(None)
            raise InputError(
                f"Row {row + 1} of the numbers in {path} has {cells[row]!r:.40} under {heading!r}; "
                "give a number in every row, as the samples must stay aligned."
            )
        columns[heading] = np.array(values, complex)
    return columns
