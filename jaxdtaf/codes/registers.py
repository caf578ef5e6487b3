"""Binary families from shift registers and quadratic residues. A bit 0 is the chip +1."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdtaf.codes.arrays import MAX_CODES, MAX_LENGTH, Code, Codes
from jaxdtaf.errors import InputError, whole_number

MAX_DEGREE = 22
# From degree 2 up, the primitive polynomials that SciPy's `max_len_seq` has, for the same codes.
MAXIMAL_TAPS = (
    *([1], [2], [3], [3], [5], [6], [7, 6, 1], [5], [7], [9], [11, 10, 4], [12, 11, 8]),
    *([13, 12, 2], [14], [15, 13, 4], [14], [11], [18, 17, 14], [17], [19], [21]),
)
# IS-GPS-200: the stages that feed back in G1 and G2, and the delay of G2 for PRN 1 to 32.
GPS_TAPS = (3, 10), (2, 3, 6, 8, 9, 10)
GPS_DELAYS = (
    *(5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258),
    *(469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862),
)


def m_sequence(length: int) -> Code:
    """A maximal-length sequence of N = 2^n − 1 chips, whose periodic sidelobes are all −1."""
    return _chips(_maximal(_degree("An m-sequence", length, range(2, MAX_DEGREE + 1))))


def gold(length: int, count: int | None = None) -> Codes:
    """The first `count` of the N + 2 Gold codes of N = 2^n − 1 chips, n no multiple of 4."""
    degree = _degree("A Gold code", length, [n for n in range(3, MAX_DEGREE + 1) if n % 4])
    first = _maximal(degree)
    second = first[np.arange(length) * (3 if degree % 2 else 5) % length]  # a preferred pair
    shifts = range(_count(count, length + 2, length) - 2)
    return _chips([first, second, *(first ^ np.roll(second, -k) for k in shifts)][:count])


def kasami(length: int, count: int | None = None) -> Codes:
    """The first `count` of the small Kasami set: 2^(n/2) codes of N = 2^n − 1 chips, n even."""
    degree = _degree("A Kasami code", length, range(4, MAX_DEGREE + 1, 2))
    first, size = _maximal(degree), 2 ** (degree // 2)
    places = np.arange(length) * (size + 1)
    second = next(short for k in range(degree) if (short := first[(places + k) % length]).any())
    shifts = range(_count(count, size, length) - 1)
    return _chips([first, *(first ^ np.roll(second, -k) for k in shifts)])


def legendre(length: int) -> Code:
    """The Legendre sequence of an odd prime length: +1 at 0 and at the squares, −1 elsewhere."""
    length = whole_number("The length", length, 3, MAX_LENGTH)
    if not is_prime(length):
        nearest = next(n for n in range(length, 2 * length) if is_prime(n))
        raise InputError(f"A Legendre sequence has a prime length, not {length}; try {nearest}.")
    return _chips(~np.isin(np.arange(length), np.arange(length) ** 2 % length))


def gps(prn: Any) -> Code | Codes:
    """The GPS C/A code of a PRN from 1 to 32, of 1023 chips; or a set, for several PRNs."""
    if np.ndim(prn):
        return np.array([gps(each) for each in prn])
    delay = GPS_DELAYS[whole_number("The PRN", prn, 1, len(GPS_DELAYS)) - 1]
    first, second = (_register(10, [10 - tap for tap in taps if tap < 10]) for taps in GPS_TAPS)
    return _chips(first ^ np.roll(second, delay))


def _register(degree: int, taps: Sequence[int]) -> np.ndarray:
    """A period of s[n + degree] = s[n] + Σ s[n + tap] modulo 2, from all ones.

    Every search needs these, and cannot wait the second that `scipy.signal` takes to load. The
    rule also holds with its distances doubled, so ever longer runs of bits are found at once.
    """
    bits, done = np.ones(2**degree - 1, np.int8), degree
    while done < len(bits):
        scale = 2 ** int(math.log2(done // degree))
        new = np.arange(done, min(done + scale * (degree - max(taps)), len(bits)))
        bits[new] = sum(bits[new - scale * (degree - tap)] for tap in (0, *taps)) % 2
        done += len(new)
    return bits


def _maximal(degree: int) -> np.ndarray:
    return _register(degree, MAXIMAL_TAPS[degree - 2])


def _chips(bits: Any) -> np.ndarray:
    return 1 - 2 * np.array(bits, np.complex128)


def is_prime(number: int) -> bool:
    """For a number from 2 up."""
    return all(number % factor for factor in range(2, math.isqrt(number) + 1))


def _degree(what: str, length: int, degrees: Any) -> int:
    lengths = {2**n - 1: n for n in degrees}
    if whole_number("The length", length, 1) not in lengths:
        near = sorted(sorted(lengths, key=lambda n: abs(math.log(n / length)))[:2])
        raise InputError(f"{what} cannot have the length {length}; try {near[0]} or {near[1]}.")
    return lengths[length]


def _count(count: int | None, size: int, length: int) -> int:
    most = min(size, MAX_CODES, MAX_LENGTH // length)
    return whole_number("The number of codes", size if count is None else count, 1, most)
