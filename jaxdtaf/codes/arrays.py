"""Codes and sets as arrays: their checks, their scale, and alphabets of phases.

Whatever takes a set treats each of its rows as a code of its own.
"""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any, Protocol, TypeAlias

import numpy as np
from jaxtyping import Complex, Int
from numpy.typing import ArrayLike

from jaxdtaf.errors import InputError, whole_number

Code = Complex[np.ndarray, " chips"]
Codes = Complex[np.ndarray, "codes chips"]

MAX_CODES = 1025  # all the Gold codes of GPS's length
TURNED_WITHIN = 0.01  # of a step: chips this near a turned alphabet are on it
MAX_LENGTH = 2**22
MAX_PHASES = 2**16
# Files often keep four or five digits, which is no departure from the circle worth a warning.
UNIMODULAR_TOLERANCE = 1e-3


class HasCode(Protocol):
    """A `Design` or a `Filtered`, whose chips may be given in place of an array."""

    @property
    def code(self) -> Any: ...


CodeLike: TypeAlias = ArrayLike | HasCode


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


def as_codes(values: Any) -> Code | Codes:
    """Like `as_code`, but a matrix, or a list of codes, is a set with a code in each row."""
    values = getattr(values, "code", values)
    if isinstance(values, list | tuple) and values and all(np.ndim(row) == 1 for row in values):
        if len(lengths := {len(row) for row in values}) > 1:
            raise InputError(
                f"The set's codes have from {min(lengths)} to {max(lengths)} chips; "
                "give them one length, or evaluate each by itself."
            )
        values = np.array(values)
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) != 2 or min(shape) < 2:
        return as_code(values)
    if shape[0] > MAX_CODES:
        raise InputError(
            f"The set has {shape[0]} rows, and takes at most {MAX_CODES} codes; "
            "if its codes are in columns, transpose it."
        )
    rows = []
    for number, row in enumerate(np.asarray(values)):
        try:
            rows.append(as_code(row))
        except InputError as error:
            raise InputError(f"Row {number} (counting from 0): {error}") from None
    return np.array(rows)


def as_train(rows: np.ndarray, pulses: int, codes: int = 1) -> np.ndarray:
    """The rows in turn, over and over, until each of so many trains has this many pulses."""
    if codes > 1:
        if len(rows := np.atleast_2d(rows)) % codes:
            raise InputError(
                f"There are {len(rows)} pulses, which are not {codes} trains of one length; give "
                "a pulse in each row, one train after the other."
            )
        return np.vstack([as_train(train, pulses) for train in np.split(rows, codes)])
    if pulses % (count := len(np.atleast_2d(rows))):
        raise InputError(
            f"There are {count} pulses, which do not fill a train of {pulses}; give --train "
            f"{count}, or a multiple of that to repeat them."
        )
    return rows if count == pulses else np.tile(rows, (pulses // count, 1))


def unit_power(code: np.ndarray) -> np.ndarray:
    """Scale a code to a mean power of 1, without overflow or underflow on the way."""
    parts = np.ascontiguousarray(code, np.complex128).view(np.float64)
    _, exponent = np.frexp(np.abs(parts).max(axis=-1, keepdims=True))
    scaled = np.ldexp(parts, -exponent).view(np.complex128)
    return scaled / np.sqrt(np.mean(np.abs(scaled) ** 2, axis=-1, keepdims=True))


def as_parts(values: np.ndarray) -> dict[str, list]:
    """The real and the imaginary parts, as lists that JSON can hold."""
    return {"real": np.real(values).tolist(), "imag": np.imag(values).tolist()}


def from_parts(given: Any) -> Any:
    """The array that `as_parts` made this of; anything else, as it is."""
    if isinstance(given, Mapping) and given.keys() == {"real", "imag"}:
        return np.array(given["real"], float) + 1j * np.array(given["imag"], float)
    return given


def digest(code: Code) -> str:
    """A short fingerprint of the exact chips."""
    return sha256(code.tobytes()).hexdigest()[:12]


def project(code: Code) -> Code:
    """The nearest unimodular code. A chip of zero becomes 1."""
    return np.exp(1j * np.angle(code))


def quantise(code: CodeLike, phases: int) -> Int[np.ndarray, " chips"]:
    """The index m in 0..M−1 of the point exp(j2πm/M) nearest to each chip, for M = `phases`.

    A code on a turned alphabet, such as QPSK at ±45°, is turned back first: that changes no level.
    """
    phases = whole_number("The number of phases", phases, 2, MAX_PHASES)
    steps = np.angle(as_codes(code)) * phases / (2 * np.pi)
    turned = steps - np.angle(np.exp(2j * np.pi * steps).sum(-1, keepdims=True)) / (2 * np.pi)
    is_turned = np.abs(turned - np.rint(turned)).max(-1, keepdims=True) < TURNED_WITHIN
    steps = np.where(is_turned, turned, steps)
    return np.floor(steps + 0.5 + 1e-9).astype(np.int64) % phases  # ties all go one way


def from_indices(indices: Int[np.ndarray, " chips"], phases: int) -> Code:
    """The chips exp(j2πm/M), exact where they fall on an axis."""
    quarter, rest = np.divmod(4 * (np.asarray(indices, np.int64) % phases), phases)
    return np.array([1, 1j, -1, -1j])[quarter] * np.exp(0.5j * np.pi * rest / phases) + 0.0


def nearest(code: Code, phases: int | None) -> Code:
    """The code rounded to an alphabet of `phases`; as it is, if there is none."""
    return code if phases is None else from_indices(quantise(code, phases), phases)


def sendable(code: CodeLike, phases: int | None = None) -> Code:
    """The nearest code on the unit circle, or on the alphabet of `phases` if there is one."""
    chips = as_codes(code)
    # Projecting a code that is on the circle already would only add rounding.
    return nearest(chips if np.abs(np.abs(chips) - 1).max() < 1e-15 else project(chips), phases)


def distance(code: Code, other: Code) -> float:
    """The farthest that two codes' chips are apart, but for a common scale and phase."""
    code, other = unit_power(code), unit_power(other)
    turn = np.angle(np.sum(code * other.conj(), axis=-1, keepdims=True))
    return float(np.abs(code - other * np.exp(1j * turn)).max())
