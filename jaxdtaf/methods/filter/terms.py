"""The powers that a search holds down: peaks, integrated sidelobes, and rises of the main lobe.

Each kind reads the cuts at its own points, and those of the main lobe. It keeps a multiplier for
each of its powers, and adds the points at which a survey of the whole region finds higher ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from jaxdtaf.ambiguity.bands import band_points
from jaxdtaf.methods.filter.correlator import OVERSAMPLING, Correlator, CutMap, Points, Values
from jaxdtaf.methods.filter.main_lobe import LOBE_COST, MainLobe
from jaxdtaf.problem.blocks import Block

SCAN_DENSITY = 16  # Dopplers to each 1/N in a survey, between which a peak hides 0.04 dB at most
FIRST_STRIDE = 5  # one of so many is in the first round
POINTS_PER_LOBE = 3  # delays to each 1/bandwidth that are always among the points
EDGE_SAMPLES = 2  # from an end of the region, in which every lag is: the main lobe is steep there
NEW_PEAKS_FROM = 0.9  # of the highest power among the points
STALE = 0.3  # of the largest multiplier nearby, under which a point that was added is dropped
BLEND_SAMPLES, BLEND_REACH = 0.8, 5  # the deviation of a Gaussian, and the deviations that count
LOBE_ENERGY = 2  # times that of a lobe's rising side, which is all that its terms see

Pull = Callable[[np.ndarray], tuple[Values, Values | float]]


class Load(NamedTuple):
    """The sum Σ weights·|cut|² over some points."""

    points: Points
    weights: Float[np.ndarray, " points"]


class Terms(ABC):
    """Some powers, which are either minimised, or `is_held` to 1 or less.

    Attributes:
        room: The power that is allowed in what was asked, where these terms aim lower.
        firmness: That of `MainLobe.rises`, for terms that count those.
    """

    points: Points
    multipliers: Float[np.ndarray, " powers"]
    is_held: bool
    room: float = 1.0
    firmness: float = 1.0

    @abstractmethod
    def powers(self, values: Values, main: Values) -> tuple[np.ndarray, Pull]:
        """The powers; and the map from a gradient in them to those in the two arguments."""

    @abstractmethod
    def survey(self, correlator: Correlator, w: np.ndarray, main: Values, known: float) -> float:
        """The highest power anywhere. Those near the highest `known` one join the points."""


class Rises(Terms):
    """The main lobe's rises, as peaks with a gain."""

    def __init__(self, lobe: MainLobe, steady: float, gain: float, *, is_held: bool) -> None:
        self.lobe, self.gain, self.is_held = lobe, gain, is_held
        self.points = Points.of(lobe.block, slice(0), 0.0)
        self.multipliers = np.ones(len(lobe.block) - 1)
        self.steady = steady

    def powers(self, values: Values, main: Values) -> tuple[np.ndarray, Pull]:
        powers, pull = self.lobe.rises(main, self.steady, self.firmness)
        return powers * self.gain**2, lambda gradient: (values, pull(gradient * self.gain**2))

    def survey(self, correlator: Correlator, w: np.ndarray, main: Values, known: float) -> float:
        return (self.lobe.highest_rise(main) * self.gain * LOBE_COST) ** 2


class Peaks(Terms):
    """The power of a block's cuts, with their gains. A key is Doppler number × cuts + cut."""

    def __init__(self, block: Block, factor: int, lags_per_lobe: float, room: float = 1.0) -> None:
        self.block, self.is_held, self.room = block, block.constrained, room
        self._scan, first = _dopplers(block)
        self._stride = max(1, min(factor, int(lags_per_lobe / POINTS_PER_LOBE)))
        is_taken = maximum_filter1d(_is_edge(block), 2 * EDGE_SAMPLES * factor + 1)
        is_taken[:: self._stride] = True
        self._base = np.add.outer(first * len(block), np.flatnonzero(is_taken)).ravel()
        self._take(self._base, np.ones(len(self._base)))

    def powers(self, values: Values, main: Values) -> tuple[np.ndarray, Pull]:
        powers = (values.real**2 + values.imag**2) * self._gains
        return powers, lambda gradient: (2 * gradient * self._gains * values, 0.0)

    def loads(self, gradient: np.ndarray) -> list[Load]:
        """The sum of the powers, each times this factor, as a load for each Doppler."""
        ends = np.flatnonzero(np.diff(self.points.dopplers)) + 1
        parts = (np.split(each, ends) for each in (*self.points, gradient * self._gains))
        return [Load(Points(*points), weights) for *points, weights in zip(*parts, strict=True)]

    def survey(self, correlator: Correlator, w: np.ndarray, main: Values, known: float) -> float:
        count, highest, found = len(self.block), 0.0, []
        rows = (
            row * self.block.gains**2 for row in _scanned(correlator, self.block, self._scan, w)
        )
        before, row = np.zeros(count), next(rows)
        for number in range(len(self._scan)):
            after = next(rows, np.zeros(count))
            is_peak = (row > NEW_PEAKS_FROM * known) & (row >= before) & (row >= after)
            if self._stride > 1:
                is_peak &= row >= maximum_filter1d(row, 3)
            found.append(number * count + np.flatnonzero(is_peak))
            highest, before, row = max(highest, row.max()), row, after
        self._add(np.concatenate(found))
        return float(highest)

    def _add(self, peaks: np.ndarray) -> None:
        """A new point gets the largest multiplier near it in delay, at any Doppler."""
        count = len(self.block)
        np.maximum.at(nearby := np.zeros(count), self._keys % count, self.multipliers)
        nearby = maximum_filter1d(nearby, self._stride // 2 * 2 + 1)
        is_kept = self.multipliers >= STALE * nearby[self._keys % count]
        keys = np.unique(np.concatenate([self._base, self._keys[is_kept], peaks]))
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        is_old = self._keys[places] == keys
        self._take(keys, np.where(is_old, self.multipliers[places], nearby[keys % count]))

    def _take(self, keys: np.ndarray, multipliers: np.ndarray) -> None:
        numbers, cuts = np.divmod(keys, len(self.block))
        self._keys, self.multipliers = keys, multipliers
        self.points = Points.of(self.block, cuts, self._scan[numbers])
        self._gains = self.block.gains[cuts] ** 2


class Energies(Terms):
    """The ISL at some Dopplers, over any limit. With `steady`, the main lobe's rises count in it.

    A band-limited output's power is band-limited too. So away from the edges of the region, its sum
    over every lag is a multiple of that over a few, and a Gaussian blends the two sums.
    """

    def __init__(
        self,
        block: Block,
        factor: int,
        lobe: MainLobe,
        *,
        limit: float | None = None,
        room: float = 1.0,
        steady: float | None = None,
    ) -> None:
        self.block, self.lobe, self.is_held, self.room = block, lobe, limit is not None, room
        self._all_weights = (block.gains * block.link.length) ** 2 / (limit or 1)
        self._scan, first = _dopplers(block)
        shares = np.ones(len(block))
        if (stride := factor // OVERSAMPLING) > 1:
            deviation = BLEND_SAMPLES * factor
            reach = int(BLEND_REACH * deviation)
            is_near = maximum_filter1d(_is_edge(block), 2 * reach + 1).astype(float)
            shares = gaussian_filter1d(is_near, deviation, radius=reach).clip(max=1)
            shares[::stride] += stride * (1 - shares[::stride])
        self._cuts = np.flatnonzero(shares)
        self._weights = (shares * self._all_weights)[self._cuts]
        self._rise_weight = LOBE_ENERGY * self._all_weights.max() * (steady is not None)
        self._steady = steady or 0
        self._take(first, np.ones(len(first)))

    def powers(self, values: Values, main: Values) -> tuple[np.ndarray, Pull]:
        rows, energy = values.reshape(len(self._numbers), -1), self.lobe.energy(main)
        rises, pull_rises = self.lobe.rises(main, self._steady, self.firmness)
        rise_weight = self._rise_weight
        sums = (rows.real**2 + rows.imag**2) @ self._weights + rise_weight * rises.sum()

        def pull(gradient: np.ndarray) -> tuple[Values, Values]:
            of_main = pull_rises(np.full(len(rises), rise_weight * gradient.sum() / energy))
            of_main[1:-1] -= 2 * (gradient @ sums) / energy**2 * main[1:-1]
            return (np.outer(2 * gradient / energy, self._weights) * rows).ravel(), of_main

        return sums / energy, pull

    def loads(self, gradient: np.ndarray, *, exact: bool) -> list[Load]:
        """The sidelobes' energies, each times this factor, as a load for each Doppler."""
        cuts, weights = (slice(None), self._all_weights) if exact else (self._cuts, self._weights)
        return [
            Load(Points.of(self.block, cuts, doppler), factor * weights)
            for doppler, factor in zip(self._scan[self._numbers], gradient, strict=True)
        ]

    def survey(self, correlator: Correlator, w: np.ndarray, main: Values, known: float) -> float:
        rows = _scanned(correlator, self.block.select(self._cuts), self._scan, w, exact=False)
        sums = np.array([row @ self._weights for row in rows])
        sums += self._rise_weight * self.lobe.rises(main, 0)[0].sum()
        powers = sums / self.lobe.energy(main)
        is_peak = (powers > NEW_PEAKS_FROM * known) & (powers >= maximum_filter1d(powers, 3))
        numbers = np.union1d(self._numbers, np.flatnonzero(is_peak))
        self._take(numbers, np.interp(numbers, self._numbers, self.multipliers))
        return float(powers.max())

    def _take(self, numbers: np.ndarray, multipliers: np.ndarray) -> None:
        self._numbers, self.multipliers = numbers, multipliers
        dopplers = self._scan[numbers].repeat(len(self._cuts))
        self.points = Points.of(self.block, np.tile(self._cuts, len(numbers)), dopplers)


def _dopplers(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The Dopplers of a survey, and the numbers of those that a search starts with."""
    scan = block.centre + band_points(block.span, block.radius, SCAN_DENSITY)
    count = -(-len(scan) // FIRST_STRIDE)
    return scan, np.rint(np.linspace(0, len(scan) - 1, count)).astype(int)


def _is_edge(block: Block) -> np.ndarray:
    """The cuts beside which a run of lags ends, or the gain changes."""
    breaks = (np.diff(block.lags) != block.link.pulses) | (np.diff(block.gains) != 0)
    return np.r_[True, breaks] | np.r_[breaks, True]


def _scanned(
    correlator: Correlator, block: Block, dopplers: np.ndarray, w: np.ndarray, *, exact: bool = True
) -> Iterator[np.ndarray]:
    """The power of each cut without its gain, at one Doppler after the other."""
    for doppler in dopplers:
        values = CutMap(correlator, Points.of(block, slice(None), doppler), exact=exact)(w)
        yield values.real**2 + values.imag**2
