"""The search on an alphabet: short tabu walks from rounded minima, chirps and each other."""

import math
import time
from functools import partial

import jax
import numpy as np

from jaxdtaf.ambiguity.metrics import measure
from jaxdtaf.codes import from_indices, nearest, quantise
from jaxdtaf.gradient.budget import Budget
from jaxdtaf.gradient.objective import NOTCH_PENALTY, Criterion
from jaxdtaf.gradient.plan import BLOCK_MEMORY, CALL_WORK
from jaxdtaf.gradient.pool import Pool, Starts
from jaxdtaf.gradient.search import Search
from jaxdtaf.gradient.shards import run_blocks
from jaxdtaf.gradient.tabu import Landscape, walk
from jaxdtaf.problem import Problem
from jaxdtaf.run import Run

POOL_SIZE = 64
PROVEN_EACH_ROUND = 8
WALK_STEPS = 60
FRESH_SHARE = 0.6
BINARY_MARGIN_DB = 1.5  # binary codes keep their turn while they are this close to the best
NEIGHBOUR_FLOPS = 80  # to score one neighbour at one sample, as matrix-product operations


def memory(problem: Problem) -> float:
    """About the bytes that one shard's walks need."""
    widths = 2 * problem.max_doppler + 2 * sum(n.high - n.low for n in problem.notches)
    return BLOCK_MEMORY + 64 * problem.length * (6 * problem.length * widths + 4)


class Walks:
    """The walks on one alphabet, and the best codes that they have found."""

    def __init__(self, run: Run, search: Search, criterion: Criterion, phases: int) -> None:
        problem = run.problem
        self.run, self.search, self.phases = run, search, phases
        # A fine alphabet gets near the true minimax, which takes a sharper norm on denser points.
        density, squarings = (3.5, 1) if phases <= 4 else (4, 2) if phases < 16 else (6, 3)
        with jax.enable_x64(False):
            self.land = Landscape(problem, criterion, phases, density, squarings)
        samples = self.land.tones.size * len(problem.lags) + self.land.notch_tones.size
        cost = NEIGHBOUR_FLOPS * len(self.land.moves) * (samples + 20 * problem.length)
        self.price = cost / search.plan.cost  # of one step, in evaluations
        self.block = min(
            search.plan.block, 2 ** max(0, math.floor(math.log2(CALL_WORK / cost / 20)))
        )
        self.width = search.width // search.plan.block * self.block
        self.steps_per_call = max(1, int(CALL_WORK / (cost * self.block)))
        self.pool = Pool(problem.length, POOL_SIZE)
        self.spent = 0.0
        self._walk(np.zeros((problem.length, self.width), int), 0)

    def round(self, budget: Budget) -> None:
        """Walk from new starts, prove the best few of the codes found, and pool them."""
        run, length = self.run, self.run.problem.length
        steps = WALK_STEPS * (5 if self.phases == 2 else 1) * max(1, length / 64)
        indices = self._starts()
        best, values = indices, np.full(self.width, np.inf)
        for _ in range(calls := math.ceil(steps / self.steps_per_call)):
            count = max(1, int(min(steps / calls, budget.left / (self.price * self.width))))
            since = time.monotonic()
            best, values = self._walk(best, count)
            run.draft(partial(self._chips, best[:, values.argmin()]))
            self.spent += count * self.price * self.width
            budget.charge(math.ceil(count * self.price * self.width), since)
            if budget.left <= 0:
                break
        # The samples miss peaks by up to half a dB, so the proof has the last word.
        # Repeats of what the pool holds go to the back.
        news = Pool(length, PROVEN_EACH_ROUND)
        known = self.pool.holds(2 * np.pi / self.phases * best)
        news.add(2 * np.pi / self.phases * best, values + 100 * known, values)
        angles = np.resize(news.phases.T, (min(PROVEN_EACH_ROUND, self.width), length))
        alphabet = run.problem.phases or self.phases
        codes = from_indices(np.rint(angles * alphabet / (2 * np.pi)), alphabet)
        ranks = [run.rank(metrics) for metrics in measure(codes, run.problem)]
        if run.best is None or min(ranks) < run.rank(run.best[1]):
            run.offer(codes[ranks.index(min(ranks))])
        levels = np.array([_merit(*rank) for rank in ranks])
        self.pool.add(angles.T, levels, levels)

    def _chips(self, indices: np.ndarray) -> np.ndarray:
        return from_indices(indices, self.phases)

    def _walk(self, indices: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        rng, length = self.run.rng, len(indices)
        noise = rng.integers(2**32, size=self.width, dtype=np.uint32)
        tenure = rng.integers(2, 3 + length // 8, size=self.width).clip(max=max(1, length - 2))
        starts = indices.astype(np.int32), noise, tenure.astype(np.int32)
        return run_blocks(walk, (self.land, steps), starts, self.block, first=steps == 0)

    def _starts(self) -> np.ndarray:
        rng, minima, problem = self.run.rng, self.search.pool, self.run.problem
        fresh = round(FRESH_SHARE * self.width) if len(self.pool) else self.width
        phases = minima.phases[:, minima.parents(rng, fresh)]
        # A common phase and a ramp leave |A| as it is, and change the rounding.
        if not problem.notches:  # which a ramp would move
            phases += rng.uniform(0, 2 * np.pi, fresh) * np.arange(problem.length)[:, None]
        if self.run.start is None:
            chirped = rng.random(fresh) < (0.6 if self.phases <= 16 else 0.1)
            phases[:, chirped] = _chirps(rng, problem.length, chirped.sum(), self.phases)
        phases += rng.uniform(0, 2 * np.pi, fresh)
        parents = self.pool.phases[:, self.pool.parents(rng, self.width - fresh)]
        starts = np.hstack([phases, _mutated(rng, parents, self.phases)])
        return np.rint(starts * self.phases / (2 * np.pi)).astype(int) % self.phases


def solve(run: Run, search: Search, budget: Budget, criterion: Criterion) -> None:
    """Spend part of the budget on continuous minima, and the rest on the alphabet."""
    phases = run.problem.phases or 2
    walks = [Walks(run, search, criterion, phases)]
    if phases % 2 == 0 and 2 < phases <= 8:
        # A real code's cuts are even in f, which halves what it has to keep low. So binary codes
        # can beat those of a coarse alphabet that contains them, and walks on it seldom meet them.
        walks.append(Walks(run, search, criterion, 2))
    pools = {"search": search.pool} | {f"walks{each.phases}": each.pool for each in walks}
    budget.resume(pools)
    run.compiled()

    # The finer the alphabet, the more of a continuous minimum survives the rounding.
    share, limit = float(np.interp(math.log2(phases), [2, 6], [0.05, 0.5])), budget.limit
    budget.limit = share * limit
    with run.portion(share):
        if run.start is not None and run.start_metrics is not None:
            search.begin_with(np.angle(run.start), budget)
            start = 2 * np.pi / phases * quantise(run.start, phases)
            merit = _merit(*run.rank(run.start_metrics))
            walks[0].pool.add(start[:, None], np.array([merit]), np.zeros(1))
        while budget.left > 0 or not len(search.pool):
            search.round(budget)
            run.offer(nearest(np.exp(1j * search.pool.phases[:, 0]), phases))
            budget.close_round("search", pools)

    budget.limit, budget.stage = limit, "searching the alphabet"
    while budget.left > 0:
        best = min(each.pool.values.min(initial=np.inf) for each in walks)
        trial = 0.05 * (budget.spent + budget.left)
        hopeful = [
            each
            for each in walks
            if each is walks[0]
            or each.spent < trial
            or each.pool.values[0] < best + BINARY_MARGIN_DB
        ]
        min(hopeful, key=lambda each: each.spent).round(budget)
        budget.close_round("tabu", pools)


def _merit(shortfall: float, level: float) -> float:
    return level + 4 * NOTCH_PENALTY * shortfall


def _chirps(rng: np.random.Generator, length: int, count: int, alphabet: int) -> Starts:
    """Chirps, half of them with rates that make them periodic, and so lose little in rounding.

    The best codes on a coarse alphabet are mostly such patterns, with their ends changed.
    """
    rate, ramp = rng.uniform(0, 0.5, count), rng.random(count)
    grain = np.where(rng.random(count) < 0.5, alphabet * rng.integers(1, 7, count), 2**30)
    chips = np.arange(length)[:, None]
    cycles = np.rint(rate * grain) * chips * (chips - 1) / 2 + np.rint(ramp * grain) * chips
    return 2 * np.pi * (cycles / grain % 1)


def _mutated(rng: np.random.Generator, phases: Starts, alphabet: int) -> Starts:
    """Copies with a stretch of chips shaken and turned.

    On a coarse alphabet, some instead repeat a stretch of their phase steps from end to end.
    """
    length, count = phases.shape
    chips = np.arange(length)[:, None]
    width = length * np.exp(rng.uniform(np.log(0.08), np.log(0.5), count))
    inside = (chips + rng.integers(length, size=count)) % length <= width
    noise = rng.uniform(0.2, 0.7, count) * rng.standard_normal(phases.shape)
    shaken = phases + inside * 2 * np.pi / alphabet * (noise + rng.integers(-1, 2, count))

    period = rng.integers(1, length // 2 + 1, count)
    source = rng.integers(length - period) + (chips + rng.integers(length, size=count)) % period
    repeated = np.take_along_axis(np.diff(phases, axis=0), source, axis=0).cumsum(axis=0)
    return np.where(rng.random(count) < (0.3 if alphabet <= 16 else 0), repeated, shaken)
