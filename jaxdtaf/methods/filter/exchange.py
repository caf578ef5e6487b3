"""The best filter on the continuous interval: solve at some points, add the peaks, and repeat."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdtaf.ambiguity.bands import band_points, local_maxima, point_count
from jaxdtaf.errors import InputError
from jaxdtaf.limits import BLOCK
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import Rows
from jaxdtaf.methods.filter import interior
from jaxdtaf.methods.filter.program import CEILING_AIM, ZERO_LEVEL, Answer, Program, share_done
from jaxdtaf.methods.filter.task import Optimum, Task
from jaxdtaf.methods.filter.watch import Watch
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.branch_and_bound import block_peaks
from jaxdtaf.proof.measuring import highest_of_each
from jaxdtaf.proof.metrics import decibels

FIRST_DENSITY, SCAN_DENSITY = 2.5, 32  # points to each 1/N: to start from, and to find peaks on
MAX_ROUNDS = 20  # most programs take under 6
ENOUGH = 2e-4  # relative, or 0.002 dB, between a filter's true level and the bound
UNDER_CEILING = (1 + CEILING_AIM) / 2
CVXPY_ENTRIES = 60_000  # of the rows; from here on Clarabel takes seconds for each round
GROWTH = 2  # of the points, through the rounds


class Points(NamedTuple):
    """Places in a block: a cut, a frequency, and a delay beyond the cut's lag."""

    cuts: np.ndarray
    frequencies: np.ndarray
    delays: np.ndarray


def point_total(blocks: list[Block]) -> float:
    """About how many points the last program has, for all the codes together."""
    return sum(
        len(block)
        / _stride(block.link.of_taps)
        * (GROWTH * point_count(block.span, block.radius, FIRST_DENSITY) if block.radius else 1)
        for block in blocks
    )


def best_filter(task: Task, solver: str, watch: Watch) -> Optimum:
    """The filter with the lowest peak and a free main lobe, or the best before the watch is over.

    The solver is "cvxpy", "interior", or "auto" for the latter with the former in reserve.
    """
    blocks, limit, exchange = task.blocks, task.asked_limit, _Exchange(task, solver, watch)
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
            return nearest._replace(level=math.inf, constrained=nearest.level, lower_bound=0.0)
    optimum = exchange.solve(blocks)
    if constrained and optimum.constrained > 1 and watch.is_over():
        return nearest._replace(level=math.inf, constrained=nearest.level, lower_bound=0.0)
    return optimum._replace(is_exact=True)


class _Exchange:
    def __init__(self, task: Task, solver: str, watch: Watch) -> None:
        self.task, self.solver, self.watch = task, solver, watch
        self.coordinates, self.link, self.sent = task.coordinates, task.coordinates.link, task.sent
        self.best: Optimum | None = None
        self.proven = 0.0  # the bound for what was asked

    def solve(self, blocks: list[Block], target: float | None = None) -> Optimum:
        """With a `target`, it is enough to know on which side of that the optimum lies."""
        matched = self.coordinates.matched(self.sent[self.task.code])
        self.best, self.proven = None, 0.0
        with self.watch.interruptible():
            self._exchange(blocks, matched, target)
        best = self.best or Optimum(self.coordinates.taps(matched), math.inf, math.inf, 0.0)
        return best._replace(lower_bound=self.proven)

    def _exchange(self, blocks: list[Block], matched: np.ndarray, target: float | None) -> None:
        task = self.task
        empty = np.zeros((0, len(matched)), complex), np.zeros(0, bool)
        program = Program(*empty, matched, task.spread, self.coordinates.error)
        answer, best, bound = Answer(0 * matched, np.zeros(0)), None, 0.0
        points = [_first_points(block, self.link) for block in blocks]
        for round in range(MAX_ROUNDS + 1):
            taps = self.coordinates.taps(program.filter(answer.change))
            level, constrained, peaks = self._peaks(blocks, taps, program.levels(answer.change)[0])
            if best is None or (max(constrained, UNDER_CEILING), level) < (
                max(best.constrained, UNDER_CEILING),
                best.level,
            ):
                self.best = best = Optimum(taps, level, constrained, 0.0)
            if not task.asked_spread:  # there is only one filter
                self.proven = bound = best.level * (1 - ENOUGH / 2)
            is_close = best.level <= max(bound * (1 + ENOUGH), ZERO_LEVEL)
            is_decided = target is not None and (best.level < target or (bound > 1 and is_close))
            points = peaks if round else points
            is_stuck = (
                round == MAX_ROUNDS or not task.spread or not any(len(each.cuts) for each in points)
            )
            if (is_close and best.constrained <= UNDER_CEILING) or is_decided or is_stuck:
                break
            if self.watch.is_over():
                break
            answer = self._answer(program := self._with(program, blocks, points))
            bound = max(bound, program.lower_bound(answer.multipliers))
            asked = replace(program, spread=task.asked_spread)
            self.proven = max(self.proven, asked.lower_bound(answer.multipliers, task.asked_limit))

    def _answer(self, program: Program) -> Answer:
        """The built-in solver is the quicker. Where it stalls, Clarabel may get further."""
        answers = [] if self.solver == "cvxpy" else [interior.solve(program, self.watch)]
        may_ask = self.solver == "auto" and program.rows.size <= CVXPY_ENTRIES
        if not answers or (
            may_ask and program.gap(answers[0]) >= ENOUGH / 4 and not self.watch.is_over()
        ):
            from jaxdtaf.methods.filter import modelling

            answers.append(modelling.solve(program))
            self.watch.tell(share_done(program.gap(answers[-1])))
        return min(answers, key=program.gap)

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
        return self.coordinates.adjoint(self.link.unshaped(terms)).conj()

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
