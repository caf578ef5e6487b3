"""Codes as arrays: validation, phase alphabets, and the classic families."""

import math
from collections.abc import Callable
from fractions import Fraction
from hashlib import sha256
from typing import Any

import numpy as np
from jaxtyping import Complex, Int

from jaxdtaf.errors import InputError, real_number, whole_number

__all__ = ["barker", "chirp", "frank", "named", "p3", "p4", "quantise", "sendable", "zadoff_chu"]

Code = Complex[np.ndarray, " chips"]

MAX_LENGTH = 2**22
MAX_PHASES = 2**16
# Files often keep four or five digits, which is no departure from the circle worth a warning.
UNIMODULAR_TOLERANCE = 1e-3

_BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}


def as_code(values: Any) -> Code:
    """Return a vector, or the code of a design, as finite complex128 chips that are not all 0."""
    try:
        array = np.asarray(getattr(values, "code", values))
    except (TypeError, ValueError) as error:
        raise InputError(f"The code is no array ({error}); give a vector of numbers.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(
            f"The code holds {array.dtype} values; give a vector of numbers "
            "(load_code reads one from a file)."
        )
    if array.size > 0 and array.size != max(array.shape, default=1):
        raise InputError(f"The code has shape {array.shape}; give one code, as a vector.")
    if not 2 <= array.size <= MAX_LENGTH:
        count = "is empty" if array.size == 0 else f"has length {array.size}"
        raise InputError(f"The code {count}; give from 2 to {MAX_LENGTH} chips.")
    code = array.astype(np.complex128).ravel()
    if (bad := np.flatnonzero(~np.isfinite(code))).size:
        raise InputError(
            f"Chip {bad[0]} of the code (counting from 0) is {code[bad[0]]}; "
            "replace every NaN and infinity with a number."
        )
    if not code.any():
        raise InputError("The code is all zeros, so it has no energy; give a nonzero code.")
    return code


def unit_power(code: Code) -> Code:
    """Scale a code to a mean power of 1, without overflow or underflow on the way."""
    parts = np.ascontiguousarray(code, np.complex128).view(np.float64)
    _, exponent = np.frexp(np.abs(parts).max())
    scaled = np.ldexp(parts, -exponent).view(np.complex128)
    return scaled / np.sqrt(np.mean(np.abs(scaled) ** 2))


def digest(code: Code) -> str:
    """A short fingerprint of the exact chips."""
    return sha256(code.tobytes()).hexdigest()[:12]


def project(code: Code) -> Code:
    """The nearest unimodular code. A chip of zero becomes 1."""
    return np.exp(1j * np.angle(code))


def quantise(code: Any, phases: int) -> Int[np.ndarray, " chips"]:
    """The index m in 0..M−1 of the point exp(j2πm/M) nearest to each chip, for M = `phases`.

    A code on a turned alphabet, such as QPSK at ±45°, is turned back first: that changes no level.
    """
    phases = whole_number("The number of phases", phases, 2, MAX_PHASES)
    steps = np.angle(as_code(code)) * phases / (2 * np.pi)
    turned = steps - np.angle(np.exp(2j * np.pi * steps).sum()) / (2 * np.pi)
    if np.abs(turned - np.rint(turned)).max() < 0.01:
        steps = turned
    return np.floor(steps + 0.5 + 1e-9).astype(np.int64) % phases  # ties all go one way


def from_indices(indices: Int[np.ndarray, " chips"], phases: int) -> Code:
    """The chips exp(j2πm/M), exact where they fall on an axis."""
    quarter, rest = np.divmod(4 * (np.asarray(indices, np.int64) % phases), phases)
    return np.array([1, 1j, -1, -1j])[quarter] * np.exp(0.5j * np.pi * rest / phases) + 0.0


def nearest(code: Code, phases: int | None) -> Code:
    """The code rounded to an alphabet of `phases`; as it is, if there is none."""
    return code if phases is None else from_indices(quantise(code, phases), phases)


def sendable(code: Any, phases: int | None = None) -> Code:
    """The nearest code on the unit circle, or on the alphabet of `phases` if there is one."""
    chips = as_code(code)
    # Projecting a code that is on the circle already would only add rounding.
    return nearest(chips if np.abs(np.abs(chips) - 1).max() < 1e-15 else project(chips), phases)


def distance(code: Code, other: Code) -> float:
    """The farthest that two codes' chips are apart, but for a common scale and phase."""
    code, other = unit_power(code), unit_power(other)
    return float(np.abs(code - other * np.exp(1j * np.angle(np.vdot(other, code)))).max())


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


def zadoff_chu(length: int, root: int = 1) -> Code:
    """The Zadoff-Chu code exp(−jπ·u·n(n + N mod 2)/N), for a root u coprime to N."""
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
}


def named(name: str) -> Code:
    """A classic code from its name: `barker:13`, `p4:128`, `zadoff-chu:63:25`, `chirp:64:1/7`."""
    family, *texts = name.strip().lower().replace("_", "-").split(":")
    try:
        values = [Fraction(text) for text in texts]
        return FAMILIES[family](*(int(v) if v.denominator == 1 else float(v) for v in values))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, ArithmeticError):
        raise InputError(
            f"{name!r} names no classic code; write barker:N, frank:N, p3:N, p4:N, "
            "zadoff-chu:N[:ROOT] or chirp:N[:RATE]."
        ) from None


def _chips(length: int) -> Int[np.ndarray, " chips"]:
    return np.arange(whole_number("The length", length, 2, MAX_LENGTH))
