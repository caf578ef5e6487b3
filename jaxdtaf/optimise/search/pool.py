"""The best distinct minima found so far."""

from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.smooth_max import PENALTY
from jaxdtaf.optimise.search import Starts

SAME_MINIMUM = 0.9  # two codes with a higher `_similarity` count as being in one basin
SAME_POINT = 0.97  # likewise, as two descents that have almost converged to one point
BIAS = 3  # a parent's rank is a uniform draw to this power, which favours the best
SAME_CODE = 1 - 1e-9
CANDIDATES = 8  # minima compared for each place in the pool; worse ones would hardly get in
MOST_ROWS = 1024  # codes compared at once, or memory would grow as the square of the shard count
# A member that has been mutated often has few unknown neighbours left. So in choosing parents, its
# value is raised by REUSE_PENALTY·(median − best)·log(1 + children/REUSE_CHILDREN).
REUSE_PENALTY, REUSE_CHILDREN = 0.35, 100
# Each key in a checkpoint, and the attribute that it stores:
_PARTS = {
    "angles": "angles",
    "values": "values",
    "reaches": "whitening_ranks",
    "children": "children",
}


class Pool:
    """Distinct minima, best first, each with its whitening rank and its count of children.

    A child is a start made by mutating a member. A column of `angles` holds a member's phases,
    followed by the variables of any filters.
    """

    def __init__(self, link: Link, size: int, stride: int = 1) -> None:
        self.size, self._chips, self._stride = size, slice(link.angles), stride * link.pulses
        self.angles: Starts = np.zeros((link.variables, 0))
        self.values, self.whitening_ranks, self.children = np.zeros((3, 0))
        self.penalty = PENALTY  # the weight on constraints in the values

    def clear(self, penalty: float) -> None:
        """Drop the members, whose values do not hold under a new penalty."""
        self.angles = self.angles[:, :0]
        self.values, self.whitening_ranks, self.children = np.zeros((3, 0))
        self.penalty = penalty

    def __len__(self) -> int:
        return len(self.values)

    def add(
        self, angles: Starts, values: np.ndarray, whitening_ranks: Any = 0, children: Any = 0
    ) -> bool:
        """Merge new minima in, and tell whether the best has improved."""
        before = self.values.min(initial=np.inf)
        angles = np.hstack([self.angles, angles])
        whitening_ranks = np.append(
            self.whitening_ranks, np.broadcast_to(whitening_ranks, len(values))
        )
        children = np.append(self.children, np.broadcast_to(children, len(values)))
        values = np.append(self.values, values)
        order = np.argsort(values, kind="stable")[: CANDIDATES * self.size]
        order = order[np.isfinite(values[order])]
        new = order >= len(self)  # the members are distinct already
        similar = np.eye(len(order), dtype=bool)
        similar[new] = self._similarity(angles[:, order[new]], angles[:, order]) > SAME_MINIMUM
        similar |= similar.T
        is_kept = np.ones(len(order), bool)
        for i in np.flatnonzero(similar.sum(axis=1) > 1):
            is_kept[i] = not (similar[i, :i] & is_kept[:i]).any()
        kept = np.flatnonzero(is_kept)[: self.size]
        best = order[kept]
        self.angles, self.values, self.whitening_ranks = (
            angles[:, best],
            values[best],
            whitening_ranks[best],
        )
        self.children = (similar[kept] * children[order]).max(axis=1, initial=0)
        return bool(self.values.min(initial=np.inf) < before)

    def contains(self, angles: Starts) -> np.ndarray:
        """Which of these codes are in the pool already."""
        return self._similarity(angles, self.angles).max(axis=1, initial=0) > SAME_CODE

    def in_known_basin(self, angles: Starts) -> np.ndarray:
        """Which of these codes lie in the same basin as a member."""
        similar = self._similarity(angles, self.angles, np.float32)
        return similar.max(axis=1, initial=0) > SAME_MINIMUM

    def known(self, angles: Starts, values: np.ndarray) -> np.ndarray:
        """Which descents have almost reached a member, or a lower descent of the same batch."""
        others = np.hstack([self.angles, angles])
        ahead, known = np.append(np.full(len(self), -np.inf), values), np.zeros(len(values), bool)
        for first in range(0, len(values), MOST_ROWS):
            rows = slice(first, first + MOST_ROWS)
            similar = self._similarity(angles[:, rows], others, np.float32)
            known[rows] = np.max((similar > SAME_POINT) & (ahead < values[rows, None]), axis=1)
        return known

    def cycled(self, count: int) -> np.ndarray:
        """`count` indices of members, best first, repeated if the pool has too few."""
        return np.arange(count) % len(self)

    def parents(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Indices of members: more often the better ones, and those with fewer children."""
        if not count:
            return np.zeros(0, int)
        spread = np.median(self.values) - self.values[0]
        penalised = self.values + REUSE_PENALTY * spread * np.log1p(self.children / REUSE_CHILDREN)
        chosen = penalised.argsort(kind="stable")[
            (len(self) * rng.random(count) ** BIAS).astype(int)
        ]
        self.children = self.children + np.bincount(chosen, minlength=len(self))
        return chosen

    def state(self, name: str) -> dict[str, Any]:
        """The members, for a checkpoint."""
        parts = _PARTS | {"penalty": "penalty"}
        return {f"{name}_{key}": getattr(self, part) for key, part in parts.items()}

    def restore(self, name: str, state: dict[str, Any]) -> None:
        """Take in the members that a checkpoint holds under this name, if any."""
        if f"{name}_values" in state:
            self.penalty = float(state.get(f"{name}_penalty", PENALTY))
            self.add(*(state.get(f"{name}_{part}", 0) for part in _PARTS))

    def _similarity(
        self, first: Starts, second: Starts, dtype: Any = np.float64
    ) -> Float[np.ndarray, "first second"]:
        """The correlation of the codes' phase differences over `stride` chips, from 0 to 1.

        It is 1 for codes that differ only by a constant or linear phase, conjugation or reversal.
        """
        phases = (angles[self._chips].astype(dtype) for angles in (first, second))
        steps = (each[self._stride :] - each[: -self._stride] for each in phases)
        a, b = (np.cos(each) + 1j * np.sin(each) for each in steps)
        sums = (a.T @ image for image in (b, b.conj(), b[::-1].copy(), b[::-1].conj()))
        return reduce(np.maximum, map(np.abs, sums)) / len(a)
