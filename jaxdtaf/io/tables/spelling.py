"""A whole code in one cell: signs, bits, hex, or a list of numbers."""

import re
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.options import FLAG
from jaxdtaf.io.tables.cells import list_cells, number

SIGNS = re.compile(r"[+-]{2,}")
BITS = re.compile(r"(?:0b|')?([01]{2,})")  # a spreadsheet keeps leading zeros after an apostrophe
MARKED_HEX = re.compile(r"(?:0x|(\d{1,7})'h)([0-9a-f][0-9a-f_ ]*)", re.IGNORECASE)
BARE_HEX = re.compile(r"()([0-9a-f][0-9a-f ]*)", re.IGNORECASE)
LONG_HEX = 1000  # bits, from which a code may be a satellite's, which are padded on the right


def is_spelled(cell: str) -> bool:
    """Whether a cell holds a code, or is bits."""
    return bool(
        SIGNS.fullmatch(cell) or BITS.fullmatch(cell) or MARKED_HEX.fullmatch(cell) or is_list(cell)
    )


def is_list(cell: str) -> bool:
    """Whether a cell is several numbers, such as `1 1 -1` or `[1, 1j]`."""
    if not re.search(r"[ ,;]", cell) or number(cell) is not None:
        return False
    parts = list_cells(cell)
    return len(parts) > 1 and all(part in ("+", "-") or number(part) is not None for part in parts)


def spelled_out(
    where: str, cell: Any, length: int | None, padding: str | None
) -> tuple[np.ndarray, str, str]:
    """The numbers of a cell; the words for how it was read, if any; and a note, if any."""
    if not isinstance(cell, str):
        if np.size(cell) != max(np.shape(cell)) or np.asarray(cell).dtype.kind not in "biufc":
            raise InputError(f"{where} is no vector of numbers; save one code in each cell.")
        return np.ravel(cell) * 1.0, "", ""
    if match := MARKED_HEX.fullmatch(cell):
        return _hex(where, match[2], int(match[1] or 0) or length, padding)
    if match := BITS.fullmatch(cell):
        lost = max(0, (length or 0) - len(match[1]))
        note = f"{where} has {lost} bits fewer than its length, which were taken for leading zeros."
        if length and length < len(match[1]):
            note, lost = (
                f"{where} has {len(match[1])} bits, all kept, beside a length of {length}.",
                -1,
            )
        return _digits("0" * lost + match[1]), "", note * bool(lost)
    parts = list(cell) if SIGNS.fullmatch(cell) else list_cells(cell)
    values = np.array([number(part + "1" * (part in "+-")) for part in parts])
    note = f"{where} has {len(values)} values, all kept, beside a length of {length}."
    return values, "", note * (length not in (None, len(values)))


def to_hex(bits: np.ndarray) -> str:
    """Bits as hex, with the first one highest, and any spare bits on the left."""
    packed = np.packbits(np.pad(bits, (-len(bits) % 8, 0))).tobytes().hex().upper()
    return "0x" + packed[-((len(bits) + 3) // 4) :]


def _hex(
    where: str, digits: str, length: int | None, padding: str | None
) -> tuple[np.ndarray, str, str]:
    digits = re.sub("[_ ]", "", digits)
    bits = f"{int(digits, 16):0{4 * len(digits)}b}"
    if length is None:
        raise InputError(
            f"{where} is hex, which does not show how many of its leading zeros are chips; give "
            f"the code's length with {FLAG['length']}, as in --chips {len(bits)} for all its bits."
        )
    spare = max(0, len(bits) - length)
    fits = {
        "left": "1" not in bits[:spare],
        "right": "1" not in bits[length:] and len(bits) >= length,
    }
    side = padding or ("right" if fits["right"] and not fits["left"] and spare < 4 else "left")
    if not fits[side]:
        raise InputError(
            f"{where} has {len(bits)} bits, and the {spare} on the {side} are not zeros, so it "
            f"is no code of {length} chips; check {FLAG['length']} and {FLAG['hex_padding']}."
        )
    note = ""
    if padding is None and spare and fits["right"] and (side == "right" or length > LONG_HEX):
        note = f"{where} has {spare} spare bits, taken on the {side}; see {FLAG['hex_padding']}."
    elif length >= len(bits) + 32:
        note = (
            f"{where} has only {len(bits)} of {length} bits; the rest were taken for leading zeros."
        )
    kept = bits[spare:].zfill(length) if side == "left" else bits[:length]
    return _digits(kept), f"hex of {length} bits", note


def _digits(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8) - 48.0
