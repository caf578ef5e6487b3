"""The proven peak of each cut, by branch and bound.

One routine proves every cut. Its cells are `patches` for a band-limited waveform. For held samples
they are `panels`, or `strips` where Doppler stretches an echo. It works in NumPy, because the
number of cells changes at every halving.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxdtaf.link.rows import Rows, rounding_allowance
from jaxdtaf.problem.blocks import Block, numbered
from jaxdtaf.proof.panels import BatchRows, Panels, block_panels, block_work, spectrum_panels
from jaxdtaf.proof.patches import REMAINDER, Patches, patch_count, patches, sample_intervals
from jaxdtaf.proof.screening import screened_bounds
from jaxdtaf.proof.strips import Strips, strip_count, strips

Cells = Panels | Patches | Strips

TOLERANCE = 1e-7  # relative: a cell that cannot beat the best value by more is not halved
REAL_DELAY_TOLERANCE = 8e-4  # or 0.007 dB, as patches and strips cost far more
HELD_DEPTH = 0.5  # strips take long to resolve a low level, so only the highest cuts get that
BLOCK_WORK = 6e4  # the few milliseconds that even the smallest block takes
PATCH_WORK, STRIP_WORK = 40, 3  # for each sample of a patch's row, and each edge of a strip
NOISE_SHARE = 1 / 16  # of the rounding allowance: nor is one that can beat it only by this
SCREENED_FROM, LEAST_SCREENED = 8, 1e5  # cuts for each group, and work, from which a screen pays
CELLS_AT_ONCE = 2**13  # that stay in cache


class Peaks(NamedTuple):
    """For each cut, a magnitude that is attained, where, and a bound on the whole interval.

    Attributes:
        delay: The samples beyond the cut's own lag, where the proof covers real delays.
    """

    level: Float[np.ndarray, "*cuts"]
    frequency: Float[np.ndarray, "*cuts"]
    bound: Float[np.ndarray, "*cuts"]
    delay: Float[np.ndarray, "*cuts"]


def proof_work(blocks: Iterable[Block]) -> float:
    """The chips times the FFTs that proving these cuts takes, or its equivalent."""

    def work(block: Block) -> float:
        link = block.link
        if not block.covers_real_delays:
            return block_work(block)
        if block.doppler.moves_edges:
            return STRIP_WORK * strip_count(block) * len(block) * link.width
        points = len(block.pairs[0]) * link.length + len(block)
        samples = points / link.chain.interpolation.factor
        return PATCH_WORK * patch_count(block) * samples * (1 + block.has_distinct_image)

    return sum(work(block) + BLOCK_WORK for block in blocks)


def block_peaks(rows: Rows, block: Block, *groupings: np.ndarray) -> Peaks:
    """The peak of each cut without its gain, in arrays of shape (batch, cuts).

    Each grouping gives every cut the number of a group. With any, every bound still holds, but
    is tight only for the highest cut of each group, which spares most of the work. The others
    may then have a level of 0.
    """
    first_trip, rows = rows, rows if block.trip is None else block.trip.rows(rows)
    batch = len(rows.sent)
    u, v = rows.sent, np.pad(rows.received, ((0, 0), (0, 1), (0, 0)), constant_values=1)
    v = block.timing.weighted(v)
    norms = np.linalg.norm(u, axis=2)[:, block.first] * np.linalg.norm(v, axis=2)[:, block.second]
    cycles = max(-block.low, block.high) * block.span  # over N only in a train
    allowance = rounding_allowance(max(block.link.length, cycles)) * norms
    if block.is_spectrum and (model := block.band_limited):  # that of the samples themselves
        u = model.impulses(model.sent_samples(u), block.link.length)
    if not (block.radius or block.covers_real_delays):  # one frequency leaves nothing to search
        pairs = zip(u, rows.received, strict=True)
        each = (block.values(*pair, np.array([block.centre]))[:, 0] for pair in pairs)
        level = np.abs(list(each))
        return Peaks(level, np.full(level.shape, block.centre + 0.0), level + allowance, 0 * level)
    numbers = [numbered(g)[1] for g in groupings]
    groups = [np.add.outer(np.arange(batch) * (g.max() + 1), g).ravel() for g in numbers]
    if not block.covers_real_delays:
        live, dismissed = _screened(u, v, block, norms, groups)
        peaks = _maximise(block_panels(u, v, block, live), allowance.ravel(), groups)
        np.maximum(peaks.bound, dismissed, out=peaks.bound)
    else:
        leaders, depth = _leaders(block, numbers), HELD_DEPTH * block.doppler.moves_edges
        cells = _real_delay_cells(u, v, block, leaders, block.link.peak_offsets(first_trip))
        allowance = allowance + REMAINDER * norms
        peaks = _maximise(cells, allowance.ravel(), groups, REAL_DELAY_TOLERANCE, depth)
        # The tolerance is always added, so that a bound does not depend on the order of halving.
        bound = np.maximum(peaks.bound, peaks.level * (1 + REAL_DELAY_TOLERANCE))
        peaks = peaks._replace(bound=bound.reshape(batch, -1)[:, leaders])
    level, frequency, bound, delay = (field.reshape(batch, len(block)) for field in peaks)
    return Peaks(level, frequency.clip(block.low, block.high) + 0.0, bound, delay)


def spectrum_peaks(rows: Complex[np.ndarray, "rows chips"], low: float, high: float) -> Peaks:
    """The peak of |Σ_n row[n]·exp(−j2πfn)| over low ≤ f ≤ high, for each row."""
    allowance = rounding_allowance(rows.shape[1]) * np.abs(rows).sum(axis=1)
    peaks = _maximise(spectrum_panels(rows, low, high), allowance)
    return peaks._replace(frequency=peaks.frequency.clip(low, high))


def _screened(
    u: BatchRows, v: BatchRows, block: Block, norms: np.ndarray, groupings: list[np.ndarray]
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


def _leaders(block: Block, groupings: list[np.ndarray]) -> Int[np.ndarray, " cuts"]:
    """For each cut, the first of the neighbours that share its cells.

    Those have the same pair, gain and groups, and lie between the same two samples of a waveform.
    """
    keys = np.array([block.pairs[1], block.gains, sample_intervals(block), *groupings])
    starts = (np.diff(block.lags) != block.link.pulses) | np.diff(keys).any(axis=0)
    return np.maximum.accumulate(np.r_[False, starts] * np.arange(len(block)))


def _real_delay_cells(
    u: BatchRows, v: BatchRows, block: Block, leaders: np.ndarray, offsets: np.ndarray
) -> Iterator[Cells]:
    """The delays between two neighbouring cuts are covered by the one that is farther from 0.

    They count from the peak of each member of the batch, which lies at its offset from lag 0.
    """
    pairs, which = block.pairs
    for member, (pair, (first, second)) in product(range(len(u)), enumerate(pairs)):
        lags = block.lags[which == pair] // block.link.pulses
        cuts, counts = np.unique(leaders[which == pair], return_counts=True)
        own = block.select(cuts)
        starts = own.lags // block.link.pulses
        lags = block.link.timing.aliases(lags, block.link.length)
        before, after = np.isin(starts - 1, lags), np.isin(starts + counts, lags)
        before &= own.signed_lags > 0
        after &= own.signed(starts + counts) <= 0
        sides = np.stack([-1.0 * before, counts - 1.0 + after], axis=1)
        cover = partial(patches, offset=offsets[member]) if block.band_limited else strips
        yield from cover(
            u[member, first], v[member, second], own, member * len(block) + cuts, sides
        )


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
