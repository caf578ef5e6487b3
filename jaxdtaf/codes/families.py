"""The classic codes, by formula and by name."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxdtaf.codes.arrays import MAX_CODES, MAX_LENGTH, Code, Codes, as_codes, from_indices
from jaxdtaf.codes.chirps import hfm, lfm, nlfm
from jaxdtaf.codes.golay import ORDERS, golay
from jaxdtaf.codes.registers import gold, gps, kasami, legendre, m_sequence
from jaxdtaf.errors import InputError, real_number, whole_number

_BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}


def barker(length: int) -> Code:
    """The binary Barker code of length 2, 3, 4, 5, 7, 11 or 13."""
    if length not in _BARKER:
        raise InputError(f"No Barker code has length {length}; choose from {list(_BARKER)}.")
    return np.array([1 if sign == "+" else -1 for sign in _BARKER[length]], np.complex128)


def frank(length: int) -> Code:
    """The Frank code exp(j2π·i·k/m) of a square length N = m², with n = i·m + k."""
    side = math.isqrt(len(_chips(length)))
    if side * side != length:
        raise InputError(
            f"A Frank code has a square length, not {length}; "
            f"try {max(side, 2) ** 2} or {(max(side, 2) + 1) ** 2}."
        )
    return from_indices(np.outer(np.arange(side), np.arange(side)).ravel(), side)


def p3(length: int) -> Code:
    """The P3 code exp(jπn²/N)."""
    return from_indices(_chips(length) ** 2, 2 * length)


def p4(length: int) -> Code:
    """The P4 code exp(jπn(n − N)/N)."""
    n = _chips(length)
    return from_indices(n * (n - length), 2 * length)


def zadoff_chu(length: int, root: Any = 1) -> Code | Codes:
    """The Zadoff-Chu code exp(−jπ·u·n(n + N mod 2)/N), for a root u coprime to N.

    Several roots give a set.
    """
    if np.ndim(root):
        return as_codes([zadoff_chu(length, each) for each in root])
    n = _chips(length)
    root = whole_number("The Zadoff-Chu root", root, 1, length - 1)
    if math.gcd(root, length) != 1:
        raise InputError(f"The root {root} shares a factor with {length}; give a coprime root.")
    return from_indices(-root * (n * (n + length % 2) % (2 * length)), 2 * length)


def chirp(length: int, rate: float | None = None) -> Code:
    """The chirp exp(jπa·n²). The rate a, in cycles per chip², is 1/N unless given."""
    n = _chips(length)
    rate = 1 / length if rate is None else real_number("The chirp rate", rate)
    return np.exp(1j * np.pi * (rate * n**2 % 2))


FAMILIES: dict[str, Callable[..., Code]] = {
    "barker": barker,
    "frank": frank,
    "p3": p3,
    "p4": p4,
    "zadoff-chu": zadoff_chu,
    "chirp": chirp,
    "lfm": lfm,
    "hfm": hfm,
    "nlfm": nlfm,
    "m-sequence": m_sequence,
    "legendre": legendre,
    "gold": gold,
    "kasami": kasami,
    "gps": gps,
    "golay": golay,
}
CHIRPS = "lfm", "hfm", "nlfm"  # which the command sends as FM


def named(name: str) -> Code | Codes:
    """A classic code, such as `p4:128` or `chirp:64:1/7`; or a set: `gold:31:4`, `gps:1-4,9`."""
    family, *texts = name.strip().lower().replace("_", "-").split(":")
    try:
        if family == "nlfm" and texts[1:]:
            return nlfm(_argument(texts[0]), ":".join(texts[1:]))
        if family == "golay" and texts[2:]:
            return golay(_argument(texts[0]), _argument(texts[1]), ":".join(texts[2:]))
        return FAMILIES[family](*map(_argument, texts))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, ArithmeticError):
        raise InputError(
            f"{name!r} names no classic code; write barker:N, frank:N, p3:N, p4:N, "
            "zadoff-chu:N[:ROOTS], chirp:N[:RATE], lfm:N, hfm:N[:RATIO], nlfm:N[:WINDOW], "
            "m-sequence:N, legendre:N, gold:N[:COUNT], kasami:N[:COUNT], gps:PRNS or "
            f"golay:N[:PULSES[:{'|'.join(ORDERS)}]]."
        ) from None


def with_ratio(name: str, carrier: float) -> str:
    """The name `hfm:N` with the ratio of its sweep on a carrier of so many cycles a chip.

    Only that ratio makes the chirp hyperbolic on that carrier. Other names come back as they are.
    """
    if not re.fullmatch(r"hfm:[^:]+", name.strip(), re.IGNORECASE):
        return name
    if carrier <= 0.5:
        raise InputError(
            f"{name} sweeps a band as wide as the chip rate, which reaches 0 Hz on a carrier of "
            f"{carrier:g} times that rate; raise --carrier, or lower --chip-rate."
        )
    return f"{name.strip()}:{(carrier + 0.5) / (carrier - 0.5):.15g}"


def _argument(text: str) -> Any:
    """A number, or a list such as 1-4,9."""
    if not re.fullmatch(r"\d+([-,]\d+)+", text):
        value = Fraction(text)
        return int(value) if value.denominator == 1 else float(value)
    runs = [
        range(int(part.split("-")[0]), int(part.split("-")[-1]) + 1) for part in text.split(",")
    ]
    if not all(runs):
        raise InputError(f"The list {text} has an empty range; give the lower end first.")
    whole_number("The number of codes", sum(map(len, runs)), 1, MAX_CODES)
    return [number for run in runs for number in run]


def _chips(length: int) -> Int[np.ndarray, " chips"]:
    return np.arange(whole_number("The length", length, 2, MAX_LENGTH))
