"""The best distinct minima found so far."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdtaf.optimise.objective import PENALTY
from jaxdtaf.problem.bank import Bank
from jaxdtaf.starts import Starts

SAME_MINIMUM = 0.9  # a similarity, which two descents into one valley exceed
SAME_CODE = 1 - 1e-9
CANDIDATES = 8  # compared for each place in the pool; the rest could hardly win one
_PARTS = ("angles", "values", "reaches")


class Pool:
    """A few minima, best first, each with the whitening reach that led to it.

    A column of `angles` goes on with the variables of any filters.
    """

    def __init__(self, bank: Bank, size: int) -> None:
        self.size, self._chips = size, slice(bank.angles)
        self.angles: Starts = np.zeros((bank.variables, 0))
        self.values, self.reaches = np.zeros((2, 0))
        self.penalty = PENALTY  # the weight on constraints in the values

    def clear(self, penalty: float) -> None:
        """Drop the members, whose values do not hold under a new penalty."""
        self.angles, self.values, self.reaches = self.angles[:, :0], np.zeros(0), np.zeros(0)
        self.penalty = penalty

    def __len__(self) -> int:
        return len(self.values)

    def add(self, angles: Starts, values: np.ndarray, reaches: np.ndarray | None = None) -> bool:
        """Merge new minima in, and tell whether the best has improved."""
        before = self.values.min(initial=np.inf)
        angles = np.hstack([self.angles, angles])
        reaches = np.append(self.reaches, np.zeros(len(values)) if reaches is None else reaches)
        values = np.append(self.values, values)
        order = np.argsort(values, kind="stable")[: CANDIDATES * self.size]
        order = order[np.isfinite(values[order])]
        similar = self._similarity(angles[:, order], angles[:, order]) > SAME_MINIMUM
        kept: list[int] = []
        for i in range(len(order)):
            if len(kept) < self.size and not similar[i, kept].any():
                kept.append(i)
        best = order[kept]
        self.angles, self.values, self.reaches = angles[:, best], values[best], reaches[best]
        return bool(self.values.min(initial=np.inf) < before)

    def holds(self, angles: Starts) -> np.ndarray:
        """Which of these codes are in the pool already."""
        return self._similarity(angles, self.angles).max(axis=1, initial=0) > SAME_CODE

    def parents(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Indices of members, the better ones more often."""
        return (len(self) * rng.random(count) ** 2).astype(int)

    def state(self, name: str) -> dict[str, Any]:
        """The members, for a checkpoint."""
        return {f"{name}_{part}": getattr(self, part) for part in (*_PARTS, "penalty")}

    def restore(self, name: str, state: dict[str, Any]) -> None:
        """Take in the members that a checkpoint holds under this name, if any."""
        if f"{name}_values" in state:
            self.penalty = float(state.get(f"{name}_penalty", PENALTY))
            self.add(*(state[f"{name}_{part}"] for part in _PARTS))

    def _similarity(self, first: Starts, second: Starts) -> Float[np.ndarray, "first second"]:
        """1 for codes that differ only by a common phase and a ramp, which leave |A| as it is."""
        a, b = (np.exp(1j * np.diff(angles[self._chips], axis=0)) for angles in (first, second))
        return np.abs(a.conj().T @ b) / len(a)
