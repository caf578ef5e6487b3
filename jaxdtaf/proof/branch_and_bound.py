"""The proven peak of each cut, by branch and bound.

One routine proves every cut. Its cells are `panels` where Doppler shifts an echo, and `patches` or
`strips` where it stretches one. It works in NumPy, because their number changes at every halving.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.problem.blocks import Block, numbered
from jaxdtaf.proof.panels import Banks, Panels, block_panels, block_work, spectrum_panels
from jaxdtaf.proof.patches import REMAINDER, Patches, patch_count, patches
from jaxdtaf.proof.rows import ScaledRows, rounding_allowance
from jaxdtaf.proof.screening import screened_bounds
from jaxdtaf.proof.strips import Strips, strip_count, strips
from jaxdtaf.waveforms.stretch import Stretch

Cells = Panels | Patches | Strips

TOLERANCE = 1e-7  # relative: a cell that cannot beat the best value by more is not halved
STRETCHED_TOLERANCE = 8e-4  # or 0.007 dB, as those cells cost far more
HELD_DEPTH = 0.5  # strips take long to resolve a low level, so only the highest cuts get that
BLOCK_WORK = 6e4  # the few milliseconds that even the smallest block takes
PATCH_WORK, STRIP_WORK = 40, 3  # for each sample of a patch's row, and each edge of a strip
NOISE_SHARE = 1 / 16  # of the rounding allowance: nor is one that can beat it only by this
SCREENED_FROM, LEAST_SCREENED = 8, 1e5  # cuts for each group, and work, from which a screen pays
CELLS_AT_ONCE = 2**13  # that stay in cache


class Peaks(NamedTuple):
    """For each cut, a magnitude that is attained, where, and a bound on the whole interval.

    Attributes:
        delay: The samples beyond the cut's own lag, which only a stretched echo has.
    """

    level: Float[np.ndarray, "*cuts"]
    frequency: Float[np.ndarray, "*cuts"]
    bound: Float[np.ndarray, "*cuts"]
    delay: Float[np.ndarray, "*cuts"]


def proof_work(blocks: Iterable[Block]) -> float:
    """The chips times the FFTs that proving these cuts takes, or its equivalent."""

    def work(block: Block) -> float:
        bank, stretch = block.bank, block.stretch
        if stretch is None:
            return block_work(block)
        if stretch.is_held:
            return STRIP_WORK * strip_count(block, stretch) * len(block) * bank.width
        return (
            PATCH_WORK
            * patch_count(block, stretch)
            * (len(block.pairs[0]) * bank.length + len(block))
        )

    return sum(work(block) + BLOCK_WORK for block in blocks)


def block_peaks(rows: ScaledRows, block: Block, *groupings: np.ndarray) -> Peaks:
    """The peak of each cut without its gain, in arrays of shape (batch, cuts).

    Each grouping gives every cut the number of a group. With any, every bound still holds, but
    is tight only for the highest cut of each group, which spares most of the work. The others
    may then have a level of 0.
    """
    batch = len(rows.sent)
    u, v = rows.sent, np.pad(rows.received, ((0, 0), (0, 1), (0, 0)), constant_values=1)
    v = block.train.weighted(v)
    norms = np.linalg.norm(u, axis=2)[:, block.first] * np.linalg.norm(v, axis=2)[:, block.second]
    cycles = max(-block.low, block.high) * block.span  # over N only in a train
    allowance = rounding_allowance(max(block.bank.length, cycles)) * norms
    if not block.radius and block.stretch is None:  # one frequency leaves nothing to search
        each = (
            block.values(*pair, np.array([block.centre]))[:, 0] for pair in zip(*rows, strict=True)
        )
        level = np.abs(list(each))
        return Peaks(level, np.full(level.shape, block.centre + 0.0), level + allowance, 0 * level)
    numbers = [numbered(g)[1] for g in groupings]
    groups = [np.add.outer(np.arange(batch) * (g.max() + 1), g).ravel() for g in numbers]
    if (stretch := block.stretch) is None:
        live, dismissed = _screened(u, v, block, norms, groups)
        peaks = _maximise(block_panels(u, v, block, live), allowance.ravel(), groups)
        np.maximum(peaks.bound, dismissed, out=peaks.bound)
    else:
        cells, depth = _stretched_cells(u, v, block, stretch), HELD_DEPTH * stretch.is_held
        allowance += REMAINDER * norms
        peaks = _maximise(cells, allowance.ravel(), groups, STRETCHED_TOLERANCE, depth)
    level, frequency, bound, delay = (field.reshape(batch, len(block)) for field in peaks)
    return Peaks(level, frequency.clip(block.low, block.high) + 0.0, bound, delay)


def spectrum_peaks(rows: Complex[np.ndarray, "rows chips"], low: float, high: float) -> Peaks:
    """The peak of |Σ_n row[n]·exp(−j2πfn)| over low ≤ f ≤ high, for each row."""
    allowance = rounding_allowance(rows.shape[1]) * np.abs(rows).sum(axis=1)
    peaks = _maximise(spectrum_panels(rows, low, high), allowance)
    return peaks._replace(frequency=peaks.frequency.clip(low, high))


def _screened(
    u: Banks, v: Banks, block: Block, norms: np.ndarray, groupings: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray | float]:
    """The cuts that may be the highest of a group; and a bound on each of the others."""
    wanted = sum(groups.max() + 1 for groups in groupings) or norms.size
    is_large = norms.size >= SCREENED_FROM * wanted and len(u) * block_work(block) > LEAST_SCREENED
    if not is_large or (found := screened_bounds(u, v, block, norms)) is None:
        return np.arange(norms.size), 0.0
    (lower, upper), is_live = (each.ravel() for each in found), np.zeros(norms.size, bool)
    for groups in groupings:
        np.maximum.at(highest := np.zeros(groups.max() + 1), groups, lower)
        is_live |= upper >= highest[groups]
    return np.flatnonzero(is_live), np.where(is_live, 0, upper)


def _stretched_cells(u: Banks, v: Banks, block: Block, stretch: Stretch) -> Iterator[Cells]:
    """Each cut covers the delays up to halfway to its neighbours in the block."""
    cover, (pairs, which) = strips if stretch.is_held else patches, block.pairs
    for bank, (pair, (first, second)) in product(range(len(u)), enumerate(pairs)):
        own = block.select(cuts := np.flatnonzero(which == pair))
        sides = np.stack(
            [side / 2 * np.isin(own.lags + side, own.lags) for side in (-1, 1)], axis=1
        )
        rows = u[bank, first], v[bank, second]
        yield from cover(*rows, own, stretch, bank * len(block) + cuts, sides)


def _maximise(
    blocks: Iterable[Cells],
    allowance: Float[np.ndarray, " cuts"],
    groupings: Sequence[np.ndarray] = (),
    tolerance: float = TOLERANCE,
    depth: float = 0.0,
) -> Peaks:
    """A cell is of no interest under `depth` times the highest level of its first group."""
    level, frequency, bound, delay = (np.zeros(len(allowance)) for _ in range(4))
    level -= 1  # so that a cut of exactly zero still gets a place
    records = [(groups, np.zeros(groups.max() + 1)) for groups in groupings]

    def to_beat(cuts: np.ndarray) -> np.ndarray:
        best = [highest[groups[cuts]] for groups, highest in records] or [level[cuts]]
        least = np.maximum(np.min(best, axis=0), depth * best[0])
        return least * (1 + tolerance) + allowance[cuts] * NOISE_SHARE

    def visit(cells: Cells) -> None:
        for values, frequencies, delays in cells.attained():
            better = np.flatnonzero(values > level[cells.cut])
            np.maximum.at(level, cells.cut[better], values[better])
            best = better[values[better] == level[cells.cut[better]]]
            frequency[cells.cut[best]], delay[cells.cut[best]] = frequencies[best], delays[best]
            for groups, highest in records:
                np.maximum.at(highest, groups[cells.cut[best]], values[best])

    for block in blocks:
        visit(block)
        stack = [block]
        while stack:
            cells = stack.pop()
            if len(cells.cut) > CELLS_AT_ONCE:
                stack.append(cells.select(slice(CELLS_AT_ONCE, None)))
                cells = cells.select(slice(CELLS_AT_ONCE))
            upper = cells.upper_bounds()
            undecided = upper > to_beat(cells.cut)
            np.maximum.at(bound, cells.cut[~undecided], upper[~undecided])
            if undecided.any():
                stack.append(cells.select(undecided).halves())
                visit(stack[-1])
    return Peaks(level.clip(min=0), frequency, np.maximum(bound, level) + allowance, delay)
