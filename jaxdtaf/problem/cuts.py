"""From a problem to its cuts.

This module alone knows which capability makes which cuts, and it folds every symmetry.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Int

from jaxdtaf.codes import Filtered
from jaxdtaf.errors import InputError
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import within_loss
from jaxdtaf.link.trips import Trip
from jaxdtaf.problem.blocks import Block, CutTable
from jaxdtaf.problem.calibrated import counts_ringing
from jaxdtaf.problem.hardware import WHOLE
from jaxdtaf.problem.links import REMEMBERED, finer_link, has_tracers
from jaxdtaf.problem.statement import Problem
from jaxdtaf.problem.suited import suited_code
from jaxdtaf.waveforms.interpolation import HELD, Interpolation

if TYPE_CHECKING:  # they need JAX
    from jaxdtaf.link.corners import Corners

NARROWEST_LOBE = 1  # chips: no search finds room for an inner lobe within this least delay


@dataclass(frozen=True, eq=False)
class Cuts:
    """All of a problem's cuts, by where they came from, for the report.

    Attributes:
        finer: An interpolation of the chain's samples, for cuts at the delays between them too.
        placing: The link of the corners' rows, if the cuts are to read those.
    """

    problem: Problem
    finer: Interpolation = HELD
    placing: Link | None = None

    @property
    def rate(self) -> float:
        """The link's samples a chip."""
        return self.problem.rate * self.finer.factor

    @cached_property
    def link(self) -> Link:
        if self.placing is not None:
            return self.placing
        return self.problem.link if self.finer == HELD else finer_link(self.problem, self.finer)

    @property
    def main_lobe(self) -> tuple[int, int]:
        """The link's nearest lags that are outside the main lobe: one under 0, and one over."""
        before, after = self.problem.main_lobe_ends
        return -math.floor(-before * self.rate + WHOLE), math.floor(after * self.rate + WHOLE)

    @property
    def _least_lag(self) -> int:
        """The nearer of the main lobe's two ends."""
        return min(map(abs, self.main_lobe))

    @property
    def reach(self) -> int:
        """The link's largest lag, of either sign, at which there are sidelobes.

        In a train it stops short of the next pulse.
        """
        link, train = self.link.of_pulse, self.link.timing
        overlap = link.length - link.guards - link.start
        last = link.length // 2 if link.cyclic else overlap - 1
        gap = math.floor(train.intervals.min() * link.rate - overlap + WHOLE)
        return min(last, gap) if train.interval else last

    @cached_property
    def region(self) -> list[Block]:
        """One block, or none."""
        lags, weights = self._region_lags
        return self._both_signs(lags, weights / self.link.length)

    @cached_property
    def integrated(self) -> Block | None:
        """The region's cuts at the lags of both signs, whose powers add up to the ISL.

        With several samples a chip, the sum stands for an integral over the real delays. So the
        sample at the least delay counts half, as in the trapezoidal rule, and its gain is lower.
        """
        lags, weights = self._region_lags
        blocks = self._both_signs(lags, weights / self.link.length, folded=False)
        if not blocks:
            return None
        block = replace(blocks[0], halved=() if self.rate == 1 else self.main_lobe)
        return replace(block, gains=block.gains * np.sqrt(block.shares))

    @cached_property
    def main_lobe_cuts(self) -> Block:
        """Each code against itself at zero Doppler, from one end of the main lobe to the other."""
        link, (before, after) = self.link, self.main_lobe
        codes, places = np.indices((link.codes, after - before + 1)).reshape(2, -1)
        farthest = link.of_pulse.length - 1
        lags = (before + places).clip(-farthest, farthest) * link.pulses
        lags = link.timing.wrapped(lags, link.length)
        return Block(link, codes, codes, lags, np.full(len(lags), 1 / link.length), 0.0, 0.0)

    def is_inside(self, block: Block) -> Bool[np.ndarray, " cuts"]:
        """Which cuts are of a code against itself, inside the least delay."""
        (before, after), delays = self.main_lobe, block.signed_lags
        return (block.first == block.second) & (delays > before) & (delays < after)

    @cached_property
    def _region_lags(self) -> tuple[np.ndarray, np.ndarray]:
        """A set's codes meet each other at lag 0 too, and a main lobe may end before lag 1."""
        problem = self.problem
        lags, weights = np.array(problem.lags, int), np.array(problem.weights)
        if not len(lags):
            return lags, weights
        first = 1 if problem.codes > 1 else weights[0]
        lags, weights = self._sampled(np.append(0, lags), np.append(first, weights))
        beyond = np.arange(lags[-1] + 1, (self.reach + 1) * counts_ringing(problem))
        return np.append(lags, beyond), np.append(weights, np.full(len(beyond), weights[-1]))

    @cached_property
    def other_lag_list(self) -> Int[np.ndarray, " lags"]:
        """The lags from 0 up that the region lacks, and at which there are sidelobes."""
        taken, lags = np.zeros(self.link.length + 1, bool), self._region_lags[0]
        taken[lags[lags < len(taken)]] = True
        taken[: self._least_lag] |= self.problem.codes == 1
        return np.flatnonzero(~(taken | taken[::-1] & self.link.cyclic)[: self.reach + 1])

    @cached_property
    def other_lags(self) -> list[Block]:
        """The cuts at the other lags over the region's Dopplers, constrained by any ceiling."""
        lags, ceiling = self.other_lag_list, self.problem.ceiling_db
        if self.link.covers_real_delays:  # for the delays up to the region too
            beside = np.r_[lags - 1, lags + 1]
            lags = np.union1d(lags, beside[(beside >= self._least_lag) & (beside <= self.reach)])
        gains = np.full(len(lags), self._gain(1.0, ceiling))
        return self._both_signs(lags, gains, constrained=ceiling is not None)

    @cached_property
    def zones(self) -> list[list[Block]]:
        """For each zone, a block; or two, where lags under 0 are mirrored."""
        found, link = [], self.link
        for zone in self.problem.zones:
            low, high = (end / self.rate for end in self.problem.band_of(zone))
            gain, constrained = (
                self._gain(zone.weight, zone.ceiling_db),
                zone.ceiling_db is not None,
            )
            lags = self._sampled(np.array(zone.lags), np.ones(len(zone.lags)))[0]
            lags = np.unique(lags % link.length) if link.cyclic else lags
            is_behind = (lags < 0) & link.mirrors
            ahead, behind = lags[~is_behind], -lags[is_behind][::-1]
            behind = np.setdiff1d(behind, ahead) if low == -high else behind
            found.append(
                self._of_every_pair(ahead, gain, low, high, constrained=constrained)
                + self._of_every_pair(
                    behind, gain, -high, -low, constrained=constrained, mirrored=True
                )
            )
        return found

    @cached_property
    def notches(self) -> list[Block]:
        link, rate, blocks = self.link, self.rate, []
        for notch in self.problem.notches:
            rows, pulses = np.divmod(np.arange(link.codes * link.pulses), link.pulses)
            ones = np.full_like(rows, link.ones)
            gains = np.ones(len(rows)) / notch.ceiling(link.of_pulse.length * rate)
            band = notch.low / rate, notch.high / rate
            blocks.append(Block(link, rows, ones, pulses, gains, *band, constrained=True))
        return blocks

    @cached_property
    def minimised(self) -> list[Block]:
        return self.region + [
            block for zone in self.zones for block in zone if not block.constrained
        ]

    def trip(self, number: int) -> list[Block]:
        """The cuts of a later trip, at every lag up to the farthest that is minimised."""
        problem, found = self.problem, []
        reach, (low, high) = math.floor(problem.farthest_lag * self.rate + WHOLE), self._band
        is_held = problem.trip_ceiling_db is not None
        for trip in Trip.each(self.link, number, reach):
            cuts = replace(self, placing=trip.link)
            gain = cuts._gain(problem.trip_weight, problem.trip_ceiling_db)
            lags = np.arange(-reach, reach + 1)
            found += cuts._of_every_pair(lags, gain, low, high, constrained=is_held, trip=trip)
        return found

    @cached_property
    def trips(self) -> list[list[Block]]:
        """The blocks of each later trip that counts."""
        return [self.trip(number) for number in range(1, self.problem.trips)]

    @cached_property
    def minimised_with_trips(self) -> list[Block]:
        """All that makes the level: `minimised`, and the later trips unless they have a ceiling."""
        later = [block for trip in self.trips for block in trip if not block.constrained]
        return self.minimised + later

    @property
    def _band(self) -> tuple[float, float]:
        low, high = self.problem.doppler_band
        return low / self.rate, high / self.rate

    @cached_property
    def corners(self) -> "Corners | None":
        """What makes the rows of all the corners, lined up for a likely code."""
        if not self.problem.corners or self.placing is not None:
            return None
        from jaxdtaf.link.corners import Corners

        if has_tracers(self.problem):
            raise InputError(
                "The delays of the corners cannot be found while JAX traces their stages; close "
                "over the problem, or take one corner at a time as its chain."
            )
        pair, link = Filtered(suited_code(self.problem)), self.link
        chips, taps = link.by_pulse(pair.code[None]), link.taps and within_loss(pair, link, 0)[None]
        held = link.held(chips, link.sent(chips), taps)
        return Corners.of(link, self.problem.digital_stages, self.problem.corners, chips, held)

    @cached_property
    def at_corners(self) -> "Cuts":
        """The same cuts on the rows that `corners` gives, if there are any."""
        return self if self.corners is None else replace(self, placing=self.corners.link)

    @property
    def grid(self) -> float:
        """The M of the problem's grid k/M, in the link's frequencies."""
        return self.problem.grid * self.rate

    @cached_property
    def on_grid(self) -> list[Block]:
        """What is minimised, at the grid's points."""
        return [block.on_grid(self.grid) for block in self.minimised_with_trips]

    @cached_property
    def required(self) -> list[Block]:
        """All that is minimised or constrained."""
        sidelobes = [block for zone in self.zones for block in zone]
        sidelobes += [] if self.problem.ceiling_db is None else self.other_lags
        return self.minimised + [block for block in sidelobes if block.constrained] + self.notches

    @cached_property
    def table(self) -> CutTable:
        if self.corners is not None:
            return replace(self.at_corners.table, link=self.link, corners=self.corners)
        blocks = (block.select(~block.is_fixed & ~_is_repeat(block)) for block in self.required)
        problem, kept = self.problem, tuple(block for block in blocks if len(block))
        counts_lobes = problem.counts_inner_lobes and problem.min_delay > NARROWEST_LOBE
        has_width = counts_lobes or (problem.needs_isl and self.main_lobe != (-1, 1))
        return CutTable(
            self.link,
            kept,
            max_loss_db=problem.max_loss_db,
            max_bandwidth=problem.max_bandwidth and problem.max_bandwidth / self.rate,
            mask=tuple(replace(step, offset=step.offset / self.rate) for step in problem.mask),
            integrated=self.integrated if problem.needs_isl else None,
            minimises_isl=problem.minimise == "isl",
            max_isl_db=problem.max_isl_db,
            main_lobe=self.main_lobe_cuts if has_width else None,
            counts_inner_lobes=counts_lobes,
            trips=tuple(block for trip in self.trips for block in trip),
        )

    @cached_property
    def limited_table(self) -> CutTable:
        """The table with any limit on the PSL as a ceiling on all the minimised cuts."""
        table, limit_db = self.table, self.problem.max_psl_db
        if limit_db is None:
            return table
        gain = 10 ** (-limit_db / 20)

        def with_ceilings(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
            free = (block for block in blocks if not block.constrained)
            return *blocks, *(replace(b, gains=gain * b.gains, constrained=True) for b in free)

        return replace(table, blocks=with_ceilings(table.blocks), trips=with_ceilings(table.trips))

    def rectangles(self, blocks: list[Block]) -> list[tuple[np.ndarray, float, float]]:
        """Where these blocks lie, any mirror images included: lags of either sign, and a band."""
        found = [(np.unique(block.signed_lags), block.low, block.high) for block in blocks]
        mirrors = [(-lags[::-1], -high, -low) for lags, low, high in found]
        return found + mirrors if self.link.mirrors else found

    def _sampled(self, lags: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The link's lags that cover these rising whole ones, and the delays between neighbours.

        Held samples have no level between two of their lags that is above both.
        """
        rate = self.rate
        if rate == 1:
            return lags, weights
        ends = _either_side(lags * rate)
        samples, by_lag = np.arange(ends.min(), ends.max() + 1), np.zeros(np.ptp(lags) + 3)
        by_lag[lags - lags[0] + 1] = weights
        found = by_lag[_either_side(samples / rate) - lags[0] + 1].min(axis=0)
        np.maximum.at(found, ends.ravel() - samples[0], np.tile(weights, 2))
        return samples[found > 0], found[found > 0]

    def _gain(self, weight: float | None, ceiling_db: float | None) -> float:
        factor = weight or 1.0 if ceiling_db is None else 10 ** (-ceiling_db / 20)
        return factor / self.link.length

    def _both_signs(
        self, lags: np.ndarray, gains: np.ndarray, *, constrained: bool = False, folded: bool = True
    ) -> list[Block]:
        """The cuts at ± these lags, over the problem's interval.

        Where the link mirrors, the lags from 0 up do for both signs, and one order of a pair does
        at lag 0. That fails for a filter, and between bins for periodic codes, where −l is N − l.
        """
        low, high = self._band
        folded &= self.link.mirrors
        if self.link.cyclic:
            strictest = np.zeros(self.link.length)
            np.maximum.at(strictest, np.append(lags, -lags), np.tile(gains, 2))
            lags, gains = np.flatnonzero(strictest), strictest[strictest > 0]
        elif not folded:
            lags, gains = np.r_[-lags[lags > 0][::-1], lags], np.r_[gains[lags > 0][::-1], gains]
        blocks = self._of_every_pair(lags, gains, low, high, constrained=constrained)
        if not folded or 0 not in lags[:1] or self.link.is_interpolated:
            return blocks
        return [block.select((block.lags > 0) | (block.first < block.second)) for block in blocks]

    def _of_every_pair(
        self, lags: np.ndarray, gains: Any, low: float, high: float, **kind: Any
    ) -> list[Block]:
        """One block with every ordered pair of codes at these lags, or none if it is empty."""
        count = self.link.codes
        first, second, which = np.indices((count, count, len(lags))).reshape(3, -1)
        cross = np.where((first == second) | kind["constrained"], 1, self.problem.cross_weight)
        gains = cross * np.broadcast_to(gains, lags.shape)[which]
        offsets = lags[which] * self.link.pulses
        block = Block(self.link, first, second, offsets, gains, low, high, **kind)
        has_peak = block.trip is None and low <= 0 <= high
        block = block.select((block.terms > 0) & ~(self.is_inside(block) & has_peak))
        return [block] if len(block) else []


def _either_side(values: np.ndarray) -> np.ndarray:
    return np.stack([np.floor(values + WHOLE), np.ceil(values - WHOLE)]).astype(int)


def _is_repeat(block: Block) -> Bool[np.ndarray, " cuts"]:
    """At zero Doppler alone, periodic cuts do mirror each other. This marks one of each two."""
    link, has_doppler = block.link, block.low or block.high
    if not (link.cyclic and link.receiver.is_matched) or block.is_spectrum or has_doppler:
        return np.zeros(len(block), bool)
    sizes = link.length, link.codes, link.codes
    own = np.ravel_multi_index((block.lags, block.first, block.second), sizes)
    mirror = np.ravel_multi_index((-block.lags, block.second, block.first), sizes, mode="wrap")
    return (mirror < own) & np.isin(mirror, own)


def cuts_of(problem: Problem) -> Cuts:
    """The cuts that a problem comes to."""
    return Cuts(problem) if has_tracers(problem) else _remembered(problem)


def refresh(problem: Problem) -> None:
    """Make sure that what is compiled of the problem's own stages is what they do now."""
    for stages in problem.chains:
        from jaxdtaf.waveforms import running

        running.refresh(stages, problem.shape[-1], problem.periodic)


_remembered = lru_cache(maxsize=REMEMBERED)(Cuts)
