"""Choosing the terms of a linear model by its error on samples that were held out of the fit."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

FOLDS = 5  # each is held out in turn, so that every sample is judged once
# Each step up in size must lower the held-out error by that of so many samples. Noise alone moves
# the comparison of two fits by about half as much.
RUNG_SAMPLES = 5

Sizes = dict[str, int]
Ladders = Mapping[str, Sequence[int]]


class NormalEquations(NamedTuple):
    """The sums that least squares needs, for each fold: AᴴA, Aᴴb and bᴴb."""

    grams: np.ndarray
    projections: np.ndarray
    energies: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray, target: np.ndarray, folds: np.ndarray) -> "NormalEquations":
        """From a row of `columns` for each unknown, and the fold of each sample."""
        sums = []
        for fold in range(FOLDS):
            part, wanted = columns[:, folds == fold], target[folds == fold]
            adjoint = part.conj()
            sums.append((adjoint @ part.T, adjoint @ wanted, np.vdot(wanted, wanted).real))
        return cls(*map(np.array, zip(*sums, strict=True)))

    def plus(self, other: "NormalEquations") -> "NormalEquations":
        """The sums over the samples of both."""
        return NormalEquations(*(a + b for a, b in zip(self, other, strict=True)))

    def solution(self, chosen: np.ndarray, pulls: np.ndarray, without: int = -1) -> np.ndarray:
        """The chosen unknowns, each pulled towards 0, from all the folds but the one left out."""
        kept = [fold for fold in range(FOLDS) if fold != without]
        gram = sum(self.grams[fold][np.ix_(chosen, chosen)] for fold in kept)
        factor = cho_factor(gram + np.diag(pulls[chosen]), check_finite=False)
        return cho_solve(factor, self.projections[kept].sum(axis=0)[chosen], check_finite=False)

    def held_out_energy(self, chosen: np.ndarray, pulls: np.ndarray) -> float:
        """The squared error of each fold under the fit to the others, summed."""
        total = float(self.energies.sum())
        for fold in range(FOLDS if len(chosen) else 0):
            found = self.solution(chosen, pulls, without=fold)
            explained = 2 * self.projections[fold, chosen]
            explained = explained - self.grams[fold][np.ix_(chosen, chosen)] @ found
            total -= float(np.vdot(found, explained).real)
        return max(total, np.finfo(float).eps * float(self.energies.sum()))


def cost(energy: float, sizes: Sizes, ladders: Ladders, samples: int) -> float:
    """The logarithm of a held-out error over so many samples, with the price of these sizes."""
    rungs = sum(ladders[name].index(size) for name, size in sizes.items())
    return np.log(energy + np.finfo(float).tiny) + RUNG_SAMPLES * rungs / samples


def best_sizes(
    start: Sizes, ladders: Ladders, energy: Callable[[Sizes], float], samples: int
) -> Sizes:
    """Move each size in turn to the best rung of its ladder, until none moves."""
    known: dict[tuple[int, ...], float] = {}

    def cost_of(sizes: Sizes) -> float:
        if (key := tuple(sizes.values())) not in known:
            known[key] = cost(energy(sizes), sizes, ladders, samples)
        return known[key]

    best, before = start, None
    while best != before:
        before = best
        for name, ladder in ladders.items():
            best = min([best, *(best | {name: size} for size in ladder)], key=cost_of)
    return best
