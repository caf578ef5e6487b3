"""Tabu walks on an alphabet: where they start, how long they go, and proving what they find."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxdtaf.ambiguity.bands import point_count
from jaxdtaf.codes import from_indices
from jaxdtaf.compiling import work_seconds
from jaxdtaf.methods.alphabet import flips
from jaxdtaf.methods.alphabet.tabu import SHORTFALL_WEIGHT, Neighbourhood, walk
from jaxdtaf.optimise.kernels.effort import BATCH_MEMORY, CALL_WORK, power_of_two
from jaxdtaf.optimise.kernels.paths import block_count
from jaxdtaf.optimise.kernels.shards import run_batches
from jaxdtaf.optimise.search import Starts, formulas, mutations
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.driver import Search
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.runs.run import Run

Found = tuple[np.ndarray, np.ndarray]  # each walk's best code as indices, and its merit

# These come from scans on the paper's second case, with 2 to 64 phases.
POOL_SIZE = 64
PROVEN_EACH_ROUND = 8
FRESH_SHARE = 0.6  # of a round's starts; the others are mutants of the pool
WALK_STEPS, BINARY_WALK_STEPS, WALK_CHIPS = 60, 300, 64  # a walk's steps for that many chips
CHIPS_PER_TENURE = 8  # a chip stays tabu for up to N over this many steps
# Up to each M, the samples to each 1/N and the norm's p. A fine alphabet gets near the true
# minimax, which takes a sharper norm on denser points.
SHARPNESS = ((4, 3.5, 4), (15, 4, 8), (math.inf, 6, 16))
COARSE_PHASES = 16  # up to here, the best codes are mostly periodic patterns
CHIRP_SHARE, COARSE_CHIRP_SHARE, COARSE_REPEAT_SHARE = 0.1, 0.6, 0.3
REPEAT_PENALTY_DB = 100  # sends what the pool holds already to the back
LONG_TENURE = 20  # steps at most: a shorter one cycles, and a longer keeps a walk from settling
LONG_CALL_WORK, LONG_CALLS = 4 * CALL_WORK, 6  # in a round, which keeps its proofs a small share
SEQUENCE_STEPS = 0.5  # for each chip: a longer walk has mostly lost the sequence's structure
SEQUENCE_TENURE = 6  # likewise
SEQUENCE_CALLS = 100  # in a round, at most

# Measured, in the operations of a matrix product:
NEIGHBOUR_FLOPS = 80  # to score one neighbour at one sample
SAMPLES_PER_CHOICE = 20  # choosing among the neighbours costs as much as this many samples
SAMPLES_PER_CUT = 3  # and so does fetching the terms of a cut
LEAST_STEPS_PER_CALL = 20  # a walk forgets what is tabu between calls
BYTES_PER_TONE = 64  # with its copies


def memory(table: CutTable) -> float:
    """About the bytes that one shard's walks need."""
    length, density = table.link.chips, SHARPNESS[-1][1]
    points = sum(
        point_count(b.span, b.radius, density * (1 + b.constrained)) / block_count(b)
        for b in table.blocks
    )
    cuts = table.link.codes**2  # a long walk holds every lag of every pair
    return BATCH_MEMORY + BYTES_PER_TONE * length * points * cuts


def step_price(search: Search, phases: int) -> float:
    """The cost of one step that scores every neighbour exactly, in evaluations."""
    table, density = search.table, _sharpness(phases)[0]
    share = 0.5 if phases == 2 else 1  # a real code's cuts are even in f
    samples = float(SAMPLES_PER_CHOICE)
    samples += sum(
        len(b) * (share * point_count(b.span, b.radius, density) + SAMPLES_PER_CUT)
        for b in table.blocks
    )
    return NEIGHBOUR_FLOPS * table.link.variables * samples / search.effort.cost


class Walks:
    """The walks on one alphabet, and the best codes that they have found."""

    width: int  # how many go side by side
    kind, price = "walks", 1.0  # and the cost of one walk's step, in evaluations

    def __init__(self, run: Run, search: Search, phases: int) -> None:
        self.run, self.search, self.phases = run, search, phases
        self.variables = search.table.link.angles
        self.pool, self.spent = Pool(self.search.table.link, POOL_SIZE), 0.0

    def round(self, budget: Budget) -> None:
        """Walk on, prove the best few of the codes found, and pool them."""
        raise NotImplementedError

    def _starts(self) -> Starts:
        """Minima, chirps and mutants of the pool, for a batch. They are not yet rounded."""
        rng, minima, table = self.run.rng, self.search.pool, self.search.table
        coarse, chips = self.phases <= COARSE_PHASES, slice(self.variables)
        new = round(FRESH_SHARE * self.width) if len(self.pool) else self.width
        new *= bool(len(minima))
        columns = minima.angles[:, minima.parents(rng, new)]
        angles = columns[chips]
        # A ramp and a common phase that leave the cuts as they are still change the rounding.
        if table.ramp_is_free:
            angles += rng.uniform(0, 2 * np.pi, new) * np.arange(self.variables)[:, None]
        if self.run.start is None and table.link.pulses == 1:
            chirped = rng.random(new) < (COARSE_CHIRP_SHARE if coarse else CHIRP_SHARE)
            draw = partial(
                formulas.periodic_chirps, rng, table.link.chips, int(chirped.sum()), self.phases
            )
            chirps = np.vstack([draw() for _ in range(table.link.codes)])
            columns[:, chirped] = self.search.variables.matched(chirps)
        angles += rng.uniform(0, 2 * np.pi, new)
        mutants = self.pool.angles[:, self.pool.parents(rng, self.width - new)]
        mutants[chips] = mutations.mutated(
            rng, mutants[chips], self.phases, coarse * COARSE_REPEAT_SHARE
        )
        return np.hstack([columns, mutants])

    def _repeats(self, angles: Starts) -> np.ndarray:
        return REPEAT_PENALTY_DB * self.pool.contains(angles)

    def _calls(
        self, call: Callable[[int], Found], calls: int, steps: float, budget: Budget
    ) -> list[Found]:
        """What each compiled call of so many steps finds, for as long as the budget lasts."""
        found: list[Found] = []
        while len(found) < calls and (budget.left > 0 or not found):
            count = max(1, int(min(steps, budget.left / (self.price * self.width))))
            since, (best, merits) = work_seconds(), call(count)
            leader = self.search.table.link.apart(best[:, merits.argmin()])
            self.run.draft(partial(from_indices, leader, self.phases))
            self.spent += (evaluations := count * self.price * self.width)
            budget.charge(math.ceil(evaluations), since)
            found.append((best, merits))
        return found

    def _prove(self, indices: np.ndarray, values: np.ndarray) -> None:
        """The samples miss peaks by up to half a dB, so the proof has the last word."""
        run, news = self.run, Pool(self.search.table.link, PROVEN_EACH_ROUND)
        news.add(angles := 2 * np.pi / self.phases * indices, values + self._repeats(angles))
        angles = np.resize(news.angles.T, (min(PROVEN_EACH_ROUND, self.width), self.variables))
        alphabet = run.problem.phases or self.phases
        steps = np.array([self.search.table.link.apart(each) for each in angles]) / (2 * np.pi)
        codes = from_indices(np.rint(steps * alphabet), alphabet)
        ranks = [run.rank(metrics) for metrics in run.measure(codes)]
        if run.best is None or min(ranks) < run.rank(run.best[1]):
            run.offer(codes[ranks.index(min(ranks))])
        self.pool.add(angles.T, np.array([merit(*rank) for rank in ranks]))


class LongWalks(Walks):
    """One walk for each shard that never ends, guided by the gradient."""

    tenure = LONG_TENURE

    def __init__(self, run: Run, search: Search, phases: int) -> None:
        super().__init__(run, search, phases)
        self.width = search.width // search.effort.batch
        self.steps_per_call = max(1, round(LONG_CALL_WORK / search.effort.cost))
        with jax.enable_x64(False):
            self.slopes = flips.NormGradient(search.table, phases)
        self._state: Any = None
        idle = self._from(np.zeros((self.variables, self.width)))
        run_batches(flips.walk, (self.slopes, 0), idle, 1, first=True)

    def round(self, budget: Budget) -> None:
        self._state = self._state or self._from(self._starts())
        self._prove(*self._calls(self._walk, LONG_CALLS, self.steps_per_call, budget)[-1])
        self._state = self._state._replace(best_merit=np.full(self.width, np.inf, np.float32))

    def _walk(self, steps: int) -> Found:
        self._state = run_batches(flips.walk, (self.slopes, steps), self._state, 1)
        return self._state.best, self._state.best_merit

    def _starts(self) -> Starts:
        for pool in self.pool, self.search.pool:  # a start or a checkpoint, or else minima
            if len(pool):
                return pool.angles[:, np.arange(self.width) % len(pool)]
        return self.run.rng.uniform(0, 2 * np.pi, (self.variables, self.width))

    def _from(self, angles: Starts) -> flips.Walk:
        indices = (np.rint(angles * self.phases / (2 * np.pi)) % self.phases).astype(np.int32)
        noise = self.run.rng.integers(2**32, size=self.width, dtype=np.uint32)
        tenure = np.full(self.width, min(self.tenure, max(1, self.variables // 2 - 1)), np.int32)
        unknown = np.full(self.width, np.inf, np.float32)
        return flips.Walk(indices, 0 * indices, noise, tenure, indices, unknown)


class SequenceWalks(LongWalks):
    """Brief walks from rotated Legendre and m-sequences, whose low sidelobes no search finds."""

    kind, tenure = "sequences", SEQUENCE_TENURE

    def round(self, budget: Budget) -> None:
        steps = min(max(1, round(SEQUENCE_STEPS * self.variables)), self.steps_per_call)
        calls = max(1, min(self.steps_per_call // steps, SEQUENCE_CALLS))
        self._prove(
            *map(np.hstack, zip(*self._calls(self._walk, calls, steps, budget), strict=True))
        )

    def _walk(self, steps: int) -> Found:
        link, rng = self.search.table.link, self.run.rng
        self._state = self._from(formulas.sequences(rng, link.chips, self.width, link.cyclic))
        return super()._walk(steps)


class ShortWalks(Walks):
    """Batches of exact walks from rounded minima, from chirps and from each other."""

    def __init__(self, run: Run, search: Search, phases: int) -> None:
        super().__init__(run, search, phases)
        effort, (density, p) = search.effort, _sharpness(phases)
        p = 1 if search.sums else 2 if search.table.minimises_isl else p
        with jax.enable_x64(False):
            self.neighbourhood = Neighbourhood(search.table, phases, density, p)
        neighbours = len(self.neighbourhood.moves) * self.variables
        cost = NEIGHBOUR_FLOPS * neighbours * (self.neighbourhood.size + SAMPLES_PER_CHOICE)
        self.price = cost / effort.cost  # of one step, in evaluations
        self.batch = min(effort.batch, power_of_two(CALL_WORK / cost / LEAST_STEPS_PER_CALL))
        self.width = search.width // effort.batch * self.batch
        self.steps_per_call = max(1, int(CALL_WORK / (cost * self.batch)))
        self._codes = np.zeros((self.variables, self.width), int)
        self._walk(0)

    def round(self, budget: Budget) -> None:
        steps = BINARY_WALK_STEPS if self.phases == 2 else WALK_STEPS
        steps *= max(1, self.variables / WALK_CHIPS)  # type: ignore[assignment]
        self._codes = np.rint(self._starts() * self.phases / (2 * np.pi)).astype(int) % self.phases
        calls = math.ceil(steps / self.steps_per_call)
        self._prove(*self._calls(self._walk, calls, steps / calls, budget)[-1])

    def _walk(self, steps: int) -> Found:
        rng, count = self.run.rng, self.variables
        noise = rng.integers(2**32, size=self.width, dtype=np.uint32)
        tenure = rng.integers(2, 3 + count // CHIPS_PER_TENURE, size=self.width)
        tenure = tenure.clip(max=max(1, count - 2))  # so that some chip is always free
        columns = self._codes.astype(np.int32), noise, tenure.astype(np.int32)
        self._codes, merits = run_batches(
            walk, (self.neighbourhood, steps), columns, self.batch, first=not steps
        )
        return self._codes, merits


def _sharpness(phases: int) -> tuple[float, int]:
    return next(row[1:] for row in SHARPNESS if phases <= row[0])


def merit(shortfall: float, level: float) -> float:
    """One number for `Run.rank`'s two, by which codes are pooled."""
    return level + SHORTFALL_WEIGHT * shortfall
