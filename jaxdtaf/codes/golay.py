"""Golay's complementary pairs, and the trains that are made of them."""

import numpy as np

from jaxdtaf.codes.arrays import MAX_CODES, MAX_LENGTH, Codes
from jaxdtaf.errors import InputError, whole_number

ORDERS = "alternating", "thue-morse"
# Golay's pairs of 10 and 26 chips. Every known binary pair's length is a product of these and 2.
_KERNELS = {
    10: ("++-+-+--++", "++-+++++--"),
    26: ("++++-++--+-+-+--+-+++--+++", "++++-++--+-+++++-+---++---"),
}


def golay(length: int, pulses: int = 2, order: str = "alternating") -> Codes:
    """A binary complementary pair, or a train of it with a pulse in each row.

    Args:
        length: N, a product of the numbers 2, 10 and 26. A power of two gives the pair of the
            recursion (a, b) → (a‖b, a‖−b) from (1, 1).
        pulses: P, the number of rows.
        order: "alternating"; or "thue-morse", in which pulse p is b if p has an odd number of
            ones in binary.
    """
    length = whole_number("The length", length, 2, MAX_LENGTH)
    count = whole_number(
        "The number of pulses", pulses, 2, min(MAX_CODES, 2 * MAX_LENGTH // length)
    )
    if order not in ORDERS:
        raise InputError(f"The order of a Golay train is {order!r}; choose from {ORDERS}.")
    if not has_golay_pair(length):
        raise InputError(
            f"No binary Golay pair of {length} chips is known; take a product of 2, 10 and 26, "
            f"such as {2 ** (length.bit_length() - 1)} or {2 ** length.bit_length()}."
        )
    numbers = np.arange(count)
    which = numbers if order == "alternating" else np.bitwise_count(numbers)
    return _pair(length)[which % 2].astype(np.complex128)


def has_golay_pair(length: int) -> bool:
    """Whether `golay` takes this length."""
    return length == 1 or any(length % k == 0 and has_golay_pair(length // k) for k in (26, 10, 2))


def _pair(length: int) -> np.ndarray:
    if length == 1:
        return np.ones((2, 1), int)
    for size, rows in _KERNELS.items():
        if length % size == 0:  # Turyn's product of two pairs
            a, b = (np.array([1 if sign == "+" else -1 for sign in row]) for row in rows)
            (c, d), even, odd = _pair(length // size), (a + b) // 2, (a - b) // 2
            return np.array(
                [np.kron(c, even) + np.kron(d[::-1], odd), np.kron(d, even) - np.kron(c[::-1], odd)]
            )
    a, b = _pair(length // 2)
    return np.array([np.r_[a, b], np.r_[a, -b]])
