"""Cuts as short polynomials on panels of frequency.

On a panel of centre c and half-width r ≤ 1/(2N), with m = n − (N−1)/2,

    |Σ_n h[n]·exp(−j2π(c + rt)n)| = |Σ_k t^k · Σ_n h[n]·exp(−j2πcn)·(−j2πrm)^k / k!|,  |t| ≤ 1.

As |2πrm| ≤ π/2, the terms from k = 22 on add less than 2e-17·Σ|h[n]|. So 22 numbers stand for
a cut on a panel, whatever N is. In a train, m is each term's time, and N is their span.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy.fft import next_fast_len
from scipy.special import comb, factorial

from jaxdtaf.limits import BLOCK
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof import transforms

TERMS = 22
# Each halving needs fewer, for a remainder under 1e-18 of Σ|h[n]|.
TERMS_OF_HALF = {TERMS: 19, 19: 16, 16: 13, 13: 11, 11: 10, 10: 9, 9: 8}
CUT_WORK = 3  # to keep the books of one cut
PRODUCT_PANELS, PRODUCT_CUTS = 48, 100  # and cuts for each pair, up to which products beat FFTs

BatchRows = Complex[np.ndarray, "batch rows chips"]


class Attained(NamedTuple):
    """A magnitude in each cell, with its frequency and its delay beyond the cut's lag."""

    level: Float[np.ndarray, " cells"]
    frequency: Float[np.ndarray, " cells"]
    delay: Float[np.ndarray, " cells"]


class Panels(NamedTuple):
    """Polynomials in t on [−1, 1]: each gives one cut at the frequencies centre + radius·t."""

    cut: Int[np.ndarray, " panels"]
    centre: Float[np.ndarray, " panels"]
    radius: Float[np.ndarray, " panels"]
    coefficients: Complex[np.ndarray, "panels terms"]

    def select(self, which: np.ndarray | slice) -> "Panels":
        """The panels that a mask or a slice picks."""
        return Panels(*(field[which] for field in self))

    def attained(self) -> Iterator[Attained]:
        """The levels at the middles and the ends."""
        c, none = self.coefficients, np.zeros(len(self.cut))
        even, odd = c[:, ::2].sum(axis=1), c[:, 1::2].sum(axis=1)
        for t, values in (0, c[:, 0]), (-1, even - odd), (1, even + odd):
            yield Attained(np.abs(values), self.centre + t * self.radius, none)

    def upper_bounds(self) -> Float[np.ndarray, " panels"]:
        """A bound on each, whose excess shrinks as the panel's width to the fourth.

        It squares the cubic part exactly, so a cut that only turns in the plane, as a flat one
        does, is seen to be flat.
        """
        first, rest = self.coefficients[:, :4].T, np.abs(self.coefficients[:, 4:])
        real, imag, square = first.real.copy(), first.imag.copy(), np.zeros((7, len(rest)))
        for i in range(4):
            square[i : i + 4] += real[i] * real + imag[i] * imag
        cubic = square[0] + np.abs(square[1::2]).sum(axis=0) + square[2::2].clip(min=0).sum(axis=0)
        return np.sqrt(cubic) + rest @ np.ones(rest.shape[1])  # quicker than a sum of short rows

    def halves(self) -> "Panels":
        """Each panel cut in two."""
        radius, c = self.radius / 2, self.coefficients
        kept = TERMS_OF_HALF.get(c.shape[1])
        return Panels(
            np.tile(self.cut, 2),
            np.concatenate([self.centre - radius, self.centre + radius]),
            np.tile(radius, 2),
            np.concatenate(
                [c @ restriction(side / 2, 0.5, c.shape[1])[:, :kept] for side in (-1, 1)]
            ),
        )


@lru_cache(maxsize=64)
def restriction(
    centre: float, radius: float, terms: int = TERMS
) -> Float[np.ndarray, "terms terms"]:
    """The matrix that takes a row of coefficients of P(t) to those of P(centre + radius·t)."""
    old, new = np.ogrid[:terms, :terms]
    return comb(old, new) * centre ** np.maximum(old - new, 0) * radius**new


def block_work(block: Block) -> float:
    """The chips times the FFTs that a block's panels take."""
    bins, terms = (
        2 * block.radius * max(block.span, block.grid or 0) + 1,
        TERMS if block.radius else 1,
    )
    if block.link.pulses > 1:
        return block.link.length * bins * terms
    return max(block.link.length, bins) * min(
        len(block), bins * len(block.pairs[0])
    ) * terms + CUT_WORK * len(block)


def block_panels(
    sent: BatchRows, received: BatchRows, block: Block, live: np.ndarray
) -> Iterator[Panels]:
    """Cover a block's band for at least the `live` cuts, which are numbered code by code.

    For a few cuts on a few panels, it takes one matrix product. Otherwise it takes one FFT a term
    for each panel and pair of rows, or for each cut, whichever are fewer. The latter needs evenly
    spaced terms, which a train does not have.
    """
    length, cyclic, (pairs, which) = block.link.length, block.link.cyclic, block.pairs
    count, work = max(1, math.ceil(2 * block.radius * block.span)), len(sent) * block_work(block)
    radius, terms = block.radius / count, TERMS
    centres = block.centre + (2 * np.arange(count) + 1 - count) * radius

    def products(cuts: np.ndarray, work: float) -> np.ndarray:
        member, cut = np.divmod(cuts, len(block))
        u, v = sent[member, block.first[cut]], received[member, block.second[cut]]
        return transforms.run(transforms.products, work, u, v, block.lags[cut], cyclic=cyclic)

    is_narrow = count <= PRODUCT_PANELS and count * terms * length <= 4 * BLOCK
    if is_narrow and len(live) <= len(sent) * len(pairs) * PRODUCT_CUTS:
        powers = np.vander(2 * np.pi * radius * block.times, terms, increasing=True) * _factors(
            terms
        )
        matrix = np.exp(-2j * np.pi * np.outer(block.times, centres))[..., None] * powers[:, None]
        for cuts in np.array_split(live, -(-len(live) * (length + count * terms) // BLOCK)):
            values = (products(cuts, 0) @ matrix.reshape(length, -1)).reshape(-1, terms)
            yield Panels(
                cuts.repeat(count),
                np.tile(centres, len(cuts)),
                np.full(len(values), radius),
                values,
            )
        return
    if count * len(pairs) * len(sent) > len(live) and block.link.pulses == 1:
        work = TERMS * length * len(live)
        for cuts in live[_blocks(len(live), TERMS * length)]:
            yield _transformed(products(cuts, work), cuts, block.low, block.high, work)
        return
    lags, column = block.distinct_lags
    numbers = np.full((len(pairs), len(lags)), -1)  # of the cut that a pair has at a lag, if any
    numbers[which, column] = np.arange(len(block))
    size = block.correlation_size
    for jobs in _blocks(len(sent) * len(pairs) * count, terms * size):
        (member, pair), panel = np.divmod(jobs // count, len(pairs)), jobs % count
        u, v = sent[member, pairs[pair, 0]], received[member, pairs[pair, 1]]
        arrays = u, v, centres[panel], radius, lags, block.times
        values = transforms.run(transforms.correlations, work, *arrays, terms=terms, size=size)
        job, lag = np.nonzero(numbers[pair] >= 0)
        cuts = member[job] * len(block) + numbers[pair[job], lag]
        yield Panels(
            cuts,
            centres[panel[job]],
            np.full(len(cuts), radius),
            values[job, lag] * _factors(terms),
        )


def spectrum_panels(
    rows: Complex[np.ndarray, "rows chips"], low: float, high: float
) -> Iterator[Panels]:
    """Cover low ≤ f ≤ high for Σ_n row[n]·exp(−j2πfn), with one cut for each row."""
    for cuts in _blocks(len(rows), TERMS * rows.shape[1]):
        yield _transformed(rows[cuts], cuts, low, high, TERMS * rows.size)


def _blocks(count: int, size: int) -> np.ndarray:
    """0..count−1 in rows of one length, for one compilation; a repeat does a maximum no harm."""
    rows = -(-count // max(1, BLOCK // size))
    return np.resize(np.arange(count), (rows, -(-count // rows)))


def _transformed(
    rows: np.ndarray, cuts: np.ndarray, low: float, high: float, work: float
) -> Panels:
    size = next_fast_len(rows.shape[1])
    count = max(1, math.ceil((high - low) * size))
    radius = np.full(count, 0.5 / size)
    centre = low + (2 * np.arange(count) + 1) * radius
    shape = {"size": size, "count": count, "terms": TERMS}
    values = transforms.run(transforms.spectra, work, rows, centre[0], **shape) * _factors(TERMS)
    share = max(0.0, (high - low) * size - (count - 1))  # of the last panel, inside the interval
    values[:, -1] = values[:, -1] @ restriction(share - 1, share)
    radius[-1] *= share
    centre[-1] = high - radius[-1]
    return Panels(
        np.repeat(cuts, count),
        np.tile(centre, len(cuts)),
        np.tile(radius, len(cuts)),
        values.reshape(-1, TERMS),
    )


def _factors(terms: int) -> np.ndarray:
    return np.array([1, -1j, -1, 1j])[np.arange(terms) % 4] / factorial(np.arange(terms))
