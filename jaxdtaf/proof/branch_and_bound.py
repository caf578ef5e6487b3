"""The proven peak of a trigonometric polynomial on an interval, by branch and bound.

One routine proves every cut. It works on the short polynomials of `panels`, in
NumPy, because the number of cells changes at every halving.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.panels import Panels, block_panels, restriction, spectrum_panels
from jaxdtaf.proof.rows import ScaledRows, rounding_allowance

TOLERANCE = 1e-7  # relative: a cell that cannot beat the best value by more is not halved
NOISE_SHARE = 1 / 16  # of the rounding allowance: nor is one that can beat it only by this
CELLS_AT_ONCE = 2**13  # that stay in cache


class Peaks(NamedTuple):
    """For each cut, a magnitude that is attained, where, and a bound on the whole interval."""

    level: Float[np.ndarray, "*cuts"]
    frequency: Float[np.ndarray, "*cuts"]
    bound: Float[np.ndarray, "*cuts"]


def block_peaks(rows: ScaledRows, block: Block, *groupings: np.ndarray) -> Peaks:
    """The peak of each cut without its gain, in arrays of shape (batch, cuts).

    Each grouping gives every cut the number of a group. With any, every bound still holds, but
    is tight only for the highest cut of each group, which spares most of the work.
    """
    batch = len(rows.sent)
    u, v = rows.sent, np.pad(rows.received, ((0, 0), (0, 1), (0, 0)), constant_values=1)
    v = block.train.weighted(v)
    norms = np.linalg.norm(u, axis=2)[:, block.first] * np.linalg.norm(v, axis=2)[:, block.second]
    cycles = max(-block.low, block.high) * block.span  # over N only in a train
    allowance = rounding_allowance(max(block.bank.length, cycles)) * norms
    numbered = (np.unique(g, return_inverse=True)[1] for g in groupings)
    groups = [np.add.outer(np.arange(batch) * len(block), g).ravel() for g in numbered]
    peaks = _maximise(block_panels(u, v, block), allowance.ravel(), groups)
    level, frequency, bound = (field.reshape(batch, len(block)) for field in peaks)
    return Peaks(level, frequency.clip(block.low, block.high) + 0.0, bound)


def spectrum_peaks(rows: Complex[np.ndarray, "rows chips"], low: float, high: float) -> Peaks:
    """The peak of |Σ_n row[n]·exp(−j2πfn)| over low ≤ f ≤ high, for each row."""
    allowance = rounding_allowance(rows.shape[1]) * np.abs(rows).sum(axis=1)
    peaks = _maximise(spectrum_panels(rows, low, high), allowance)
    return peaks._replace(frequency=peaks.frequency.clip(low, high))


def _maximise(
    blocks: Iterable[Panels],
    allowance: Float[np.ndarray, " cuts"],
    groupings: Sequence[np.ndarray] = (),
) -> Peaks:
    level, frequency, bound = (np.zeros(len(allowance)) for _ in range(3))
    level -= 1  # so that a cut of exactly zero still gets a place
    records = [(groups, np.zeros(groups.max() + 1)) for groups in groupings]

    def to_beat(cuts: np.ndarray) -> np.ndarray:
        """The level under which a cell of these cuts is of no interest."""
        best = [highest[groups[cuts]] for groups, highest in records] or [level[cuts]]
        return np.min(best, axis=0) * (1 + TOLERANCE) + allowance[cuts] * NOISE_SHARE

    def visit(cells: Panels) -> None:
        c = cells.coefficients
        even, odd = c[:, ::2].sum(axis=1), c[:, 1::2].sum(axis=1)
        for t, values in (0, c[:, 0]), (-1, even - odd), (1, even + odd):
            better = np.flatnonzero((values := np.abs(values)) > level[cells.cut])
            np.maximum.at(level, cells.cut[better], values[better])
            best = better[values[better] == level[cells.cut[better]]]
            frequency[cells.cut[best]] = cells.centre[best] + t * cells.radius[best]
            for groups, highest in records:
                np.maximum.at(highest, groups[cells.cut[best]], values[best])

    for block in blocks:
        visit(block)
        halves = [restriction(side / 2, 0.5, block.coefficients.shape[1]) for side in (-1, 1)]
        stack = [block]
        while stack:
            cells = stack.pop()
            if len(cells.cut) > CELLS_AT_ONCE:
                stack.append(cells.select(slice(CELLS_AT_ONCE, None)))
                cells = cells.select(slice(CELLS_AT_ONCE))
            upper = _upper_bound(cells.coefficients)
            undecided = upper > to_beat(cells.cut)
            np.maximum.at(bound, cells.cut[~undecided], upper[~undecided])
            if undecided.any():
                stack.append(_halve(cells.select(undecided), halves))
                visit(stack[-1])
    return Peaks(level, frequency, np.maximum(bound, level) + allowance)


def _upper_bound(c: Complex[np.ndarray, "cells terms"]) -> Float[np.ndarray, " cells"]:
    """A bound on |Σ c_k·t^k| for |t| ≤ 1, whose excess shrinks as the cell's width to the fourth.

    It squares the cubic part exactly, so a cut that only turns in the plane, as a flat one does,
    is seen to be flat.
    """
    if c.shape[1] == 1:
        return np.abs(c[:, 0])
    square = np.zeros((7, len(c)))
    for i in range(4):
        square[i : i + 4] += (c[:, i, None] * c[:, :4].conj()).real.T
    cubic = square[0] + np.abs(square[1::2]).sum(axis=0) + square[2::2].clip(min=0).sum(axis=0)
    return np.sqrt(cubic) + np.abs(c[:, 4:]).sum(axis=1)


def _halve(cells: Panels, halves: list[np.ndarray]) -> Panels:
    radius = cells.radius / 2
    return Panels(
        np.tile(cells.cut, 2),
        np.concatenate([cells.centre - radius, cells.centre + radius]),
        np.tile(radius, 2),
        np.concatenate([cells.coefficients @ half for half in halves]),
    )
