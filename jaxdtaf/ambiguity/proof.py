"""The proven peak of a trigonometric polynomial on an interval, by branch and bound.

One routine proves sidelobes and notches alike. It works on the short polynomials of `panels`, in
NumPy, because the number of cells changes at every halving.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float, Int

from jaxdtaf.ambiguity.panels import Panels, restriction, sidelobe_panels, spectrum_panels

TOLERANCE = 1e-7  # relative: a cell that cannot beat the best value by more is not halved
CELLS_AT_ONCE = 2**13


class Peaks(NamedTuple):
    """For each cut, a magnitude that is attained, where, and a bound on the whole interval."""

    level: Float[np.ndarray, "*cuts"]
    frequency: Float[np.ndarray, "*cuts"]
    bound: Float[np.ndarray, "*cuts"]


def sidelobe_peaks(
    codes: Complex[np.ndarray, "codes chips"], lags: Int[np.ndarray, " lags"], max_doppler: float
) -> Peaks:
    """The peak of |A(l, f)| over |f| ≤ max_doppler, in arrays of shape (codes, lags)."""
    energy = np.repeat(np.sum(np.abs(codes) ** 2, axis=1), len(lags))  # at least Σ|h_l[n]|
    with jax.enable_x64():
        panels = sidelobe_panels(codes, lags, max_doppler)
        peaks = _maximise(panels, rounding_allowance(codes.shape[1]) * energy)
    level, frequency, bound = (field.reshape(len(codes), len(lags)) for field in peaks)
    return Peaks(level, frequency.clip(-max_doppler, max_doppler), bound)


def spectrum_peaks(rows: Complex[np.ndarray, "rows chips"], low: float, high: float) -> Peaks:
    """The peak of |Σ_n row[n]·exp(−j2πfn)| over low ≤ f ≤ high, for each row."""
    allowance = rounding_allowance(rows.shape[1]) * np.abs(rows).sum(axis=1)
    with jax.enable_x64():
        peaks = _maximise(spectrum_panels(rows, low, high), allowance)
    return peaks._replace(frequency=peaks.frequency.clip(low, high))


def rounding_allowance(length: int) -> float:
    """What rounding and the series' remainder can hide, as a share of Σ|h[n]|.

    The phases 2πfn are off by up to about 2N·eps, and the series magnifies an error by at most
    exp(π/2) < 5. The FFTs and the halvings add errors that hardly grow with N.
    """
    return 16 * (length + 128) * float(np.finfo(np.float64).eps)


def _maximise(blocks: Iterable[Panels], allowance: Float[np.ndarray, " cuts"]) -> Peaks:
    level, frequency, bound = (np.zeros(len(allowance)) for _ in range(3))
    level -= 1  # so that a cut of exactly zero still gets a place

    def visit(cells: Panels) -> None:
        c = cells.coefficients
        even, odd = c[:, ::2].sum(axis=1), c[:, 1::2].sum(axis=1)
        for t, values in (0, c[:, 0]), (-1, even - odd), (1, even + odd):
            better = np.flatnonzero((values := np.abs(values)) > level[cells.cut])
            np.maximum.at(level, cells.cut[better], values[better])
            best = better[values[better] == level[cells.cut[better]]]
            frequency[cells.cut[best]] = cells.centre[best] + t * cells.radius[best]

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
            undecided = upper > level[cells.cut] * (1 + TOLERANCE) + allowance[cells.cut] / 16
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
