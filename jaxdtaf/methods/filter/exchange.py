"""The best filter on the continuous interval: solve at some points, add the peaks, and repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Complex
from scipy.linalg import cholesky, eigvals_banded, solve_triangular, toeplitz

from jaxdtaf.ambiguity.bands import band_points, local_maxima, point_count
from jaxdtaf.codes.filters import spread
from jaxdtaf.errors import InputError
from jaxdtaf.limits import BLOCK, require_memory
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import Rows, rounding_allowance
from jaxdtaf.methods.filter import interior
from jaxdtaf.methods.filter.program import CEILING_AIM, ZERO_LEVEL, Answer, Program
from jaxdtaf.problem.blocks import Block, CutTable
from jaxdtaf.proof.branch_and_bound import block_peaks
from jaxdtaf.proof.measuring import highest_of_each
from jaxdtaf.proof.metrics import decibels

Solver = Literal["auto", "cvxpy", "interior"]
Report = Callable[[float], None]  # is told the relative gap that is still open

FIRST_DENSITY, SCAN_DENSITY = 2.5, 32  # points to each 1/N: to start from, and to find peaks on
MAX_ROUNDS = 20  # most programs take under 6
ENOUGH = 2e-4  # relative, or 0.002 dB, between a filter's true level and the bound
UNDER_CEILING = (1 + CEILING_AIM) / 2
CVXPY_ENTRIES = 60_000  # of the rows; from here on Clarabel takes seconds for each round
GROWTH = 2  # of the points, through the rounds
MAX_WORK = 2e13  # operations in one iteration: minutes
WORST_CONDITION = 1e10  # of the chips' pulses, beyond which their taps have no digits left


class Optimum(NamedTuple):
    """A filter; its highest minimised and constrained cuts; and a lower bound on the first."""

    taps: Complex[np.ndarray, " taps"]
    level: float
    constrained: float
    lower_bound: float


class Points(NamedTuple):
    """Places in a block: a cut, a frequency, and a delay beyond the cut's lag."""

    cuts: np.ndarray
    frequencies: np.ndarray
    delays: np.ndarray


def check_taps(taps: Any) -> None:
    """Refuse far too many taps at once, as even listing their lags would take long."""
    if isinstance(taps, int) and (2 * taps) ** 3 / 3 > MAX_WORK:
        raise InputError(
            f"The best filter of {taps:,} taps would take hours to find; take fewer than "
            f"{int((3 * MAX_WORK) ** (1 / 3) / 2):,}."
        )


def check_size(table: CutTable) -> None:
    """Refuse a program that would take hours, or not fit in memory."""
    link, remedy = table.link.of_taps, "take fewer taps or lags, or a narrower Doppler interval"
    counts = (
        len(b)
        / _stride(link)
        * (GROWTH * point_count(b.span, b.radius, FIRST_DENSITY) if b.radius else 1)
        for b in table.blocks
        if not b.is_spectrum
    )
    points, order = sum(counts) / link.codes, 2 * link.width
    if 2 * points * order**2 + order**3 / 3 > MAX_WORK:
        raise InputError(
            f"The best filter of {link.width:,} taps at about {points:,.0f} points would take "
            f"hours to find; {remedy}."
        )
    require_memory(8 * order * (2 * points + 2 * order), "Finding this filter", remedy)


def best_filter(
    table: CutTable, asked: CutTable, sent: np.ndarray, code: int, solver: Solver, report: Report
) -> Optimum:
    """The best filter for one code of a link, given the rows that are sent.

    The `table` may leave room for rounding. The lower bound is that of the one that was `asked`.
    """
    blocks = [block.select(block.second == code) for block in table.blocks]
    blocks = [block for block in blocks if len(block)]
    pairs = zip(table.constrained, asked.constrained, strict=True)
    limit = max((a.gains[0] / b.gains[0] for a, b in pairs if not a.is_spectrum), default=1.0)
    spreads = spread(table.max_loss_db or 0), spread(asked.max_loss_db or 0)
    exchange = _Exchange(table.link.of_taps, sent, code, *spreads, limit, solver, report)
    if constrained := [replace(block, constrained=False) for block in blocks if block.constrained]:
        nearest = exchange.solve(constrained, target=CEILING_AIM**2)
        if nearest.lower_bound > limit:
            missed = math.floor(1000 * decibels(nearest.lower_bound / limit)) / 1000
            raise InputError(
                f"No filter of these taps and this loss meets the ceilings with this code: every "
                f"one misses by {missed:g} dB or more. Raise the ceilings by over that, allow more "
                "--loss or --taps, or design the code and the filter together."
            )
        if nearest.level > CEILING_AIM:  # so close that there is no room to lower anything else
            return nearest._replace(lower_bound=0.0)
    return exchange.solve(blocks)


@dataclass
class _Exchange:
    link: Link
    sent: np.ndarray
    code: int
    spread: float
    asked_spread: float
    asked_limit: float
    solver: Solver
    report: Report

    def __post_init__(self) -> None:
        self.root, self.error = None, rounding_allowance(self.link.length)
        if (pulse := self.link.pulse) is not None:
            overlaps = pulse.ambiguity(np.arange(self.link.of_pulse.width) * pulse.rate, 0.0)
            band = np.repeat(overlaps[: pulse.span, None], len(overlaps), axis=1)
            least, *_, most = eigvals_banded(band, lower=True)
            if least * WORST_CONDITION < most:
                raise InputError(
                    "This pulse's band is too narrow for its chips to be told apart, so no best "
                    "filter can be proven; take a shorter pulse."
                )
            self.root = np.kron(cholesky(toeplitz(overlaps), lower=True), np.eye(self.link.pulses))
            self.error *= most / least

    def solve(self, blocks: list[Block], target: float | None = None) -> Optimum:
        """With a `target`, it is enough to know on which side of that the optimum lies."""
        matched = self._rows(self.sent[self.code][None])[0].conj() / self.link.length
        empty = np.zeros((0, len(matched)), complex), np.zeros(0, bool)
        program = Program(*empty, matched, self.spread, self.error)
        answer, best, bound = Answer(0 * matched, np.zeros(0)), None, 0.0
        proven = 0.0  # the bound for what was asked
        points = [_first_points(block, self.link) for block in blocks]
        for round in range(MAX_ROUNDS + 1):
            taps = self._taps(program.filter(answer.change))
            level, constrained, peaks = self._peaks(blocks, taps, program.levels(answer.change)[0])
            if best is None or (max(constrained, UNDER_CEILING), level) < (
                max(best.constrained, UNDER_CEILING),
                best.level,
            ):
                best = Optimum(taps, level, constrained, 0.0)
            if not self.asked_spread:  # there is only one filter
                proven = bound = best.level * (1 - ENOUGH / 2)
            is_close = best.level <= max(bound * (1 + ENOUGH), ZERO_LEVEL)
            is_decided = target is not None and (best.level < target or (bound > 1 and is_close))
            points = peaks if round else points
            is_stuck = (
                round == MAX_ROUNDS or not self.spread or not any(len(each.cuts) for each in points)
            )
            if (is_close and best.constrained <= UNDER_CEILING) or is_decided or is_stuck:
                break
            answer = self._answer(program := self._with(program, blocks, points))
            bound = max(bound, program.lower_bound(answer.multipliers))
            asked = replace(program, spread=self.asked_spread)
            proven = max(proven, asked.lower_bound(answer.multipliers, self.asked_limit))
        assert best is not None
        return best._replace(lower_bound=proven)

    def _answer(self, program: Program) -> Answer:
        is_small = self.solver == "auto" and program.rows.size <= CVXPY_ENTRIES
        if is_small or self.solver == "cvxpy":
            from jaxdtaf.methods.filter import modelling

            answer = modelling.solve(program)
            self.report(gap := program.gap(answer))
            if gap < ENOUGH / 4 or self.solver == "cvxpy":
                return answer
        return interior.solve(program, self.report)

    def _with(self, program: Program, blocks: list[Block], points: list[Points]) -> Program:
        """The program with these points of each block too."""
        counts = [len(each.cuts) for each in points]
        rows, done = np.pad(program.rows, ((0, sum(counts)), (0, 0))), len(program.rows)
        for block, (cuts, frequencies, delays) in zip(blocks, points, strict=True):
            for some in _pieces(len(cuts), self.link):
                late = block.select(cuts[some]).echoes(self.sent, frequencies[some], delays[some])
                rows[done + some] = self._rows(late * block.gains[cuts[some], None])
            done += len(cuts)
        constrained = np.append(
            program.constrained, np.repeat([block.constrained for block in blocks], counts)
        )
        return replace(program, rows=rows, constrained=constrained)

    def _rows(self, terms: np.ndarray) -> np.ndarray:
        """The a, such that a·w is the conjugate of Σ terms[m]·conj(v[m])."""
        rows = self.link.unshaped(terms) * math.sqrt(self.link.length)
        return (
            rows if self.root is None else solve_triangular(self.root, rows.T, lower=True).T
        ).conj()

    def _taps(self, w: np.ndarray) -> np.ndarray:
        w = w * math.sqrt(self.link.length)
        return w if self.root is None else solve_triangular(self.root, w, trans="C", lower=True)

    def _peaks(
        self, blocks: list[Block], taps: np.ndarray, over: float
    ) -> tuple[float, float, list[Points]]:
        """The highest minimised and constrained levels, and the peaks that were missed."""
        received = np.broadcast_to(self.link.shaped(taps), self.sent.shape)
        tops, found = [0.0, 0.0], []
        for block in blocks:
            scan = block.centre + band_points(block.span, block.radius, SCAN_DENSITY)
            values = block.values(self.sent, received, scan)
            limit = CEILING_AIM if block.constrained else over
            power = np.abs(values * block.gains[:, None]) ** 2
            cuts, places = local_maxima(scan, power, 0.9 * min(limit**2, power.max()))
            sizes = np.sqrt(power[cuts, 0])
            for some in _pieces(len(cuts), self.link) if block.radius else ():
                late = block.select(cuts[some]).echoes(self.sent, places[some], 0 * some)
                sizes[some] = block.gains[cuts[some]] * np.abs(late @ received[0].conj())
            tops[block.constrained] = max(tops[block.constrained], sizes.max(initial=0))
            missed = np.flatnonzero(sizes > limit * (1 + (1 - CEILING_AIM) / 4))
            if (stride := _stride(self.link)) > 1:  # neighbouring cuts share their peaks
                bins = np.rint((places[missed] - scan[0]) * FIRST_DENSITY * block.span)
                cells = bins.astype(int) * len(block) + cuts[missed] // stride
                missed = missed[highest_of_each(cells, sizes[missed])[1]]
            elif not block.radius:  # every point is in the program already
                missed = missed[:0]
            points = Points(cuts[missed], places[missed], np.zeros(len(missed)))
            if block.covers_real_delays:
                top, between = self._between(block, received, limit)
                tops[block.constrained] = max(tops[block.constrained], top)
                points = Points(*map(np.concatenate, zip(points, between, strict=True)))
            found.append(points)
        return tops[0], tops[1], found

    def _between(self, block: Block, received: np.ndarray, limit: float) -> tuple[float, Points]:
        """The highest level at any real delay, and the peaks over `limit` between the samples."""
        rows = Rows(self.sent[None], received[None])
        level, frequency, _, delay = (each[0] for each in block_peaks(rows, block))
        missed = np.flatnonzero((block.gains * level > limit) & (delay != 0))
        return (block.gains * level).max(), Points(missed, frequency[missed], delay[missed])


def _stride(link: Link) -> int:
    """One cut in so many is in the first program: two or three for each sample of a waveform."""
    return max(1, link.chain.interpolation.factor // 2)


def _first_points(block: Block, link: Link) -> Points:
    frequencies = block.centre + band_points(
        block.timing.span(link.extent), block.radius, FIRST_DENSITY
    )
    cuts = np.arange(0, len(block), _stride(link))
    cuts, frequencies = cuts.repeat(len(frequencies)), np.tile(frequencies, len(cuts))
    return Points(cuts, frequencies, np.zeros(len(cuts)))


def _pieces(count: int, link: Link) -> list[np.ndarray]:
    return np.array_split(np.arange(count), 1 + count * link.length // BLOCK) if count else []
