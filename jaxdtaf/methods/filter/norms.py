"""The smooth stand-in for the highest of some powers: a weighted p-norm."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdtaf.methods.filter.program import ZERO_LEVEL

NEGLIGIBLE = 1e-20  # of the highest term: less would add nothing, and denormal numbers are slow


class Norm(NamedTuple):
    """The logarithm of the norm, with its gradient; the highest power; and each term's share."""

    value: float
    gradient: Float[np.ndarray, " powers"]
    highest: float
    shares: Float[np.ndarray, " powers"]

    @classmethod
    def of(cls, powers: np.ndarray, weights: np.ndarray, squarings: int) -> "Norm":
        """The weighted mean of the powers, each squared so many times, under that root."""
        order, highest = 2**squarings, powers.max() + ZERO_LEVEL**4
        ratios = np.maximum(powers / highest, NEGLIGIBLE ** (1 / order))
        shares = ratios.copy()
        for _ in range(squarings):
            shares *= shares
        shares *= weights
        total = shares.sum()
        shares /= total
        value = math.log(highest) + math.log(total / weights.sum()) / order
        return cls(value, shares / (highest * ratios), highest, shares)
