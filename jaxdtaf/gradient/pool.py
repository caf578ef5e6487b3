"""The best distinct minima found so far, and new starts made from them or from chirps."""

from typing import Any

import numpy as np
from jaxtyping import Float

Starts = Float[np.ndarray, "chips starts"]

SAME_MINIMUM = 0.9  # a similarity
_PARTS = ("angles", "values", "reaches")


class Pool:
    """A few minima, best first, each with the whitening reach that led to it."""

    def __init__(self, length: int, size: int) -> None:
        self.size = size
        self.phases: Starts = np.zeros((length, 0))
        self.values = np.zeros(0)
        self.reaches = np.zeros(0)

    def __len__(self) -> int:
        return len(self.values)

    def add(self, phases: Starts, values: np.ndarray, reaches: np.ndarray) -> bool:
        """Merge new minima in, and tell whether the best has improved."""
        before = self.values.min(initial=np.inf)
        phases = np.hstack([self.phases, phases])
        values, reaches = np.append(self.values, values), np.append(self.reaches, reaches)
        order = np.argsort(values, kind="stable")[: 8 * self.size]
        order = order[np.isfinite(values[order])]
        similar = _similarity(phases[:, order], phases[:, order]) > SAME_MINIMUM
        kept: list[int] = []
        for i in range(len(order)):
            if len(kept) < self.size and not similar[i, kept].any():
                kept.append(i)
        best = order[kept]
        self.phases, self.values, self.reaches = phases[:, best], values[best], reaches[best]
        return bool(self.values.min(initial=np.inf) < before)

    def state(self, name: str) -> dict[str, np.ndarray]:
        """The members, for a checkpoint."""
        arrays = self.phases, self.values, self.reaches
        return {f"{name}_{part}": array for part, array in zip(_PARTS, arrays, strict=True)}

    def restore(self, name: str, state: dict[str, Any]) -> None:
        """Take in the members that a checkpoint holds under this name, if any."""
        if f"{name}_values" in state:
            self.add(*(state[f"{name}_{part}"] for part in _PARTS))

    def holds(self, phases: Starts) -> np.ndarray:
        """Which of these codes are in the pool already."""
        return _similarity(phases, self.phases).max(axis=1, initial=0) > 1 - 1e-9

    def parents(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Indices of members, the better ones more often."""
        return (len(self) * rng.random(count) ** 2).astype(int)


def chirps(rng: np.random.Generator, length: int, count: int) -> Starts:
    """Noisy chirps πa·n². Each lag product is a tone, which good rates put outside the band."""
    rates, noise = rng.uniform(0, 0.5, count), rng.uniform(0.1, 0.6, count)
    chips = np.arange(length)[:, None]
    return np.pi * (rates * chips**2 % 2) + noise * rng.standard_normal((length, count))


def shaken(rng: np.random.Generator, phases: Starts) -> Starts:
    """Copies with noise on a random stretch of chips, which may wrap round the ends."""
    length, count = phases.shape
    width = length * np.exp(rng.uniform(np.log(0.08), 0, count))
    inside = (np.arange(length)[:, None] + rng.integers(length, size=count)) % length <= width
    return phases + inside * rng.uniform(0.3, 2, count) * rng.standard_normal(phases.shape)


def _similarity(first: Starts, second: Starts) -> Float[np.ndarray, "first second"]:
    """1 for codes that differ only by a common phase and a ramp, which leave |A| as it is."""
    a, b = (np.exp(1j * np.diff(phases, axis=0)) for phases in (first, second))
    return np.abs(a.conj().T @ b) / len(a)
