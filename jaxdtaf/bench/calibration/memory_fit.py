"""Fitting a generalised memory polynomial to what the cascade leaves, by linear least squares."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxdtaf.bench.calibration.held_out import FOLDS, NormalEquations, Sizes, best_sizes
from jaxdtaf.bench.calibration.pairs import Pair
from jaxdtaf.waveforms.memory_polynomial import delayed, envelopes

# The terms whose envelope is in step with their sample have a lead and a tail, in samples, and an
# order. The cross terms, whose envelope is up to `reach` samples off, have their own.
LADDERS = {
    "lead": (0, 2, 4, 8),
    "tail": (0, 2, 4, 8, 12, 16, 24, 32),
    "order": (0, 1, 2, 3, 4, 6),
    "reach": (0, 1, 2),
    "cross_lead": (0, 2),
    "cross_tail": (0, 2, 4, 8, 16),
    "cross_order": (1, 2, 3),
}
FIRST_SIZES = {
    **{"lead": 2, "tail": 8, "order": 2},
    **{"reach": 0, "cross_lead": 0, "cross_tail": 2, "cross_order": 1},
}
SPREADS = (0.001, 0.01, 0.1)  # the sizes of a coefficient that are tried, as a pull towards 0
BLOCK = 4096  # samples whose terms are held at once
LEAST_GAIN_DB = 0.1  # for which it is worth making every step of a design several times slower


class MemoryFit(NamedTuple):
    """The coefficients by delay, offset and order; the index of delay 0; and held-out errors."""

    coefficients: np.ndarray
    lead: int
    held_out_errors: list[np.ndarray]


def fitted_memory(
    pairs: list[Pair], errors: list[np.ndarray], cell: float, tick: Callable[[], None]
) -> MemoryFit | None:
    """The polynomial for the errors of these pairs, if it lowers them on held-out samples."""
    terms = _terms({name: ladder[-1] for name, ladder in LADDERS.items()})
    blocks = [
        (pair, slice(start, start + BLOCK), error, pair.folds(cell))
        for pair, error in zip(pairs, errors, strict=True)
        for start in range(0, len(error), BLOCK)
    ]

    def sums(pair: Pair, span: slice, error: np.ndarray, folds: np.ndarray) -> NormalEquations:
        tick()
        return NormalEquations.of(_columns(pair, span, terms), error[span], folds[span])

    equations = reduce(NormalEquations.plus, (sums(*block) for block in blocks))
    whole = float(equations.energies.sum())
    power, places = whole / sum(map(len, errors)), {term: k for k, term in enumerate(terms)}

    def unknowns(sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.array([places[term] for term in _terms(sizes)])
        return chosen, np.full(len(terms), power / SPREADS[sizes["pull"]] ** 2)

    def energy(sizes: Sizes) -> float:
        return equations.held_out_energy(*unknowns(sizes))

    if not power > np.finfo(float).eps:
        return None
    ladders = LADDERS | {"pull": range(len(SPREADS))}
    sizes = best_sizes(FIRST_SIZES | {"pull": 1}, ladders, energy, sum(map(len, errors)))
    if energy(sizes) > whole * 10 ** (-LEAST_GAIN_DB / 10):
        return None
    chosen, (_, pulls) = _terms(sizes), unknowns(sizes)
    found = [equations.solution(unknowns(sizes)[0], pulls, fold) for fold in range(-1, FOLDS)]
    held_out = [error.copy() for error in errors]
    for pair, error in zip(pairs, held_out, strict=True):
        folds = pair.folds(cell)
        for span in (slice(start, start + BLOCK) for start in range(0, len(error), BLOCK)):
            estimates = np.array(found[1:]) @ _columns(pair, span, chosen)
            error[span] -= np.take_along_axis(estimates, folds[None, span], axis=0)[0]
    delays, offsets, orders = np.transpose(chosen)
    lead, reach = -int(delays.min()), int(offsets.max())
    coefficients = np.zeros((lead + delays.max() + 1, 2 * reach + 1, orders.max() + 1), complex)
    coefficients[delays + lead, offsets + reach, orders] = found[0]
    return MemoryFit(coefficients, lead, held_out)


def _terms(sizes: Sizes) -> list[tuple[int, int, int]]:
    """The delay, the envelope's offset and the order of each term."""
    delays = range(-sizes["lead"], sizes["tail"] + 1)
    terms = [(delay, 0, order) for delay in delays for order in range(sizes["order"] + 1)]
    return terms + [
        (delay, offset, order)
        for delay in range(-sizes["cross_lead"], sizes["cross_tail"] + 1)
        for offset in range(-sizes["reach"], sizes["reach"] + 1)
        for order in range(1, sizes["cross_order"] + 1)
        if offset
    ]


def _columns(pair: Pair, span: slice, terms: list[tuple[int, int, int]]) -> np.ndarray:
    """The value of each term at these samples of the recording."""
    margin, count = int(np.abs(terms).sum(axis=1).max()), len(pair.recorded[span])
    sent = delayed(pair.sent, pair.delay - span.start + margin, count + 2 * margin)
    _, reach, order = np.max(terms, axis=0)
    products = sent * envelopes(sent, reach, order + 1)
    return np.array([products[reach + g, k, margin - m :][:count] for m, g, k in terms])
