"""Short tabu walks from rounded minima, from chirps and from each other."""

import math
import time
from functools import partial

import jax
import numpy as np

from jaxdtaf import starts
from jaxdtaf.ambiguity.bands import point_count
from jaxdtaf.ambiguity.evaluation import measure
from jaxdtaf.codes import from_indices, nearest, quantise
from jaxdtaf.methods.alphabet.tabu import SHORTFALL_WEIGHT, Landscape, walk
from jaxdtaf.optimise.budget import Budget
from jaxdtaf.optimise.effort import BATCH_MEMORY, CALL_WORK, power_of_two
from jaxdtaf.optimise.pool import Pool
from jaxdtaf.optimise.search import Search
from jaxdtaf.optimise.shards import run_batches
from jaxdtaf.problem.cuts import Table
from jaxdtaf.run import Run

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
# Against log2 M. The finer the alphabet, the more of a continuous minimum survives the rounding.
CONTINUOUS_SHARES = ([2, 6], [0.05, 0.5])
# A real code's cuts are even in f, which halves what it has to keep low. So binary codes can beat
# those of a coarse alphabet that contains them, and walks on that seldom meet them.
BINARY_TOO = (4, 6, 8)
BINARY_TRIAL_SHARE = 0.05  # of the budget
BINARY_MARGIN_DB = 1.5  # after which they keep their turn while they are this close to the best
REPEAT_PENALTY_DB = 100  # sends what the pool holds already to the back

# Measured, in the operations of a matrix product:
NEIGHBOUR_FLOPS = 80  # to score one neighbour at one sample
SAMPLES_PER_CHOICE = 20  # choosing among the neighbours costs as much as this many samples
LEAST_STEPS_PER_CALL = 20  # a walk forgets what is tabu between calls
BYTES_PER_TONE = 64  # with its copies


def memory(table: Table) -> float:
    """About the bytes that one shard's walks need."""
    length, density = table.bank.length, SHARPNESS[-1][1]
    points = sum(point_count(length, b.radius, density * (1 + b.held)) for b in table.blocks)
    return BATCH_MEMORY + BYTES_PER_TONE * length * points


class Walks:
    """The walks on one alphabet, and the best codes that they have found."""

    def __init__(self, run: Run, search: Search, phases: int) -> None:
        self.run, self.search, self.phases = run, search, phases
        self.variables, effort = search.table.bank.variables, search.effort
        density, p = next(row[1:] for row in SHARPNESS if phases <= row[0])
        with jax.enable_x64(False):
            self.land = Landscape(search.table, phases, density, 1 if search.sums else p)
        neighbours = len(self.land.moves) * self.variables
        cost = NEIGHBOUR_FLOPS * neighbours * (self.land.size + SAMPLES_PER_CHOICE)
        self.price = cost / effort.cost  # of one step, in evaluations
        self.batch = min(effort.batch, power_of_two(CALL_WORK / cost / LEAST_STEPS_PER_CALL))
        self.width = search.width // effort.batch * self.batch
        self.steps_per_call = max(1, int(CALL_WORK / (cost * self.batch)))
        self.pool = Pool(self.variables, POOL_SIZE)
        self.spent = 0.0
        self._walk(np.zeros((self.variables, self.width), int), 0)

    def round(self, budget: Budget) -> None:
        """Walk from new starts, prove the best few of the codes found, and pool them."""
        steps = BINARY_WALK_STEPS if self.phases == 2 else WALK_STEPS
        steps *= max(1, self.variables / WALK_CHIPS)  # type: ignore[assignment]
        best = self._starts()
        for _ in range(calls := math.ceil(steps / self.steps_per_call)):
            count = max(1, int(min(steps / calls, budget.left / (self.price * self.width))))
            since = time.monotonic()
            best, values = self._walk(best, count)
            self.run.draft(partial(from_indices, best[:, values.argmin()], self.phases))
            self.spent += count * self.price * self.width
            budget.charge(math.ceil(count * self.price * self.width), since)
            if budget.left <= 0:
                break
        self._prove(2 * np.pi / self.phases * best, values)

    def _prove(self, angles: starts.Starts, values: np.ndarray) -> None:
        """The samples miss peaks by up to half a dB, so the proof has the last word."""
        run, news = self.run, Pool(self.variables, PROVEN_EACH_ROUND)
        news.add(angles, values + REPEAT_PENALTY_DB * self.pool.holds(angles))
        angles = np.resize(news.angles.T, (min(PROVEN_EACH_ROUND, self.width), self.variables))
        alphabet = run.problem.phases or self.phases
        codes = from_indices(np.rint(angles * alphabet / (2 * np.pi)), alphabet)
        ranks = [run.rank(metrics) for metrics in measure(codes, run.problem)]
        if run.best is None or min(ranks) < run.rank(run.best[1]):
            run.offer(codes[ranks.index(min(ranks))])
        self.pool.add(angles.T, np.array([_merit(*rank) for rank in ranks]))

    def _walk(self, indices: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        rng, count = self.run.rng, self.variables
        noise = rng.integers(2**32, size=self.width, dtype=np.uint32)
        tenure = rng.integers(2, 3 + count // CHIPS_PER_TENURE, size=self.width)
        tenure = tenure.clip(max=max(1, count - 2))  # so that some chip is always free
        columns = indices.astype(np.int32), noise, tenure.astype(np.int32)
        return run_batches(walk, (self.land, steps), columns, self.batch, first=steps == 0)

    def _starts(self) -> np.ndarray:
        rng, minima, table = self.run.rng, self.search.pool, self.search.table
        coarse, length = self.phases <= COARSE_PHASES, table.bank.length
        fresh = round(FRESH_SHARE * self.width) if len(self.pool) else self.width
        angles = minima.angles[:, minima.parents(rng, fresh)]
        # A ramp and a common phase that leave the cuts as they are still change the rounding.
        if table.ramp_is_free:
            angles += rng.uniform(0, 2 * np.pi, fresh) * np.arange(self.variables)[:, None]
        if self.run.start is None:
            chirped = rng.random(fresh) < (COARSE_CHIRP_SHARE if coarse else CHIRP_SHARE)
            angles[:, chirped] = starts.periodic_chirps(
                rng, length, int(chirped.sum()), self.phases
            )
        angles += rng.uniform(0, 2 * np.pi, fresh)
        parents = self.pool.angles[:, self.pool.parents(rng, self.width - fresh)]
        mutants = starts.mutated(rng, parents, self.phases, coarse * COARSE_REPEAT_SHARE)
        steps = np.hstack([angles, mutants]) * self.phases / (2 * np.pi)
        return np.rint(steps).astype(int) % self.phases


def solve(run: Run, search: Search, budget: Budget) -> None:
    """Spend part of the budget on continuous minima, and the rest on the alphabet."""
    phases = run.problem.phases or 2
    walks = [Walks(run, search, each) for each in (phases, *[2] * (phases in BINARY_TOO))]
    pools = {"search": search.pool} | {f"walks{each.phases}": each.pool for each in walks}
    budget.resume(pools)
    run.compiled()

    share, limit = float(np.interp(math.log2(phases), *CONTINUOUS_SHARES)), budget.limit
    budget.limit = share * limit
    with run.portion(share):
        if run.start is not None and run.start_metrics is not None:
            search.begin_with(np.angle(run.start), budget)
            start = 2 * np.pi / phases * quantise(run.start, phases)
            walks[0].pool.add(start[:, None], np.array([_merit(*run.rank(run.start_metrics))]))
        while budget.left > 0 or not len(search.pool):
            search.round(budget)
            run.offer(nearest(np.exp(1j * search.pool.angles[:, 0]), phases))
            budget.close_round("search", pools)

    budget.limit, budget.stage = limit, "searching the alphabet"
    while budget.left > 0:
        best = min(each.pool.values.min(initial=np.inf) for each in walks)
        trial = BINARY_TRIAL_SHARE * (budget.spent + budget.left)
        hopeful = [
            each
            for each in walks[1:]
            if each.spent < trial or each.pool.values[0] < best + BINARY_MARGIN_DB
        ]
        min([walks[0], *hopeful], key=lambda each: each.spent).round(budget)
        budget.close_round("tabu", pools)


def _merit(shortfall: float, level: float) -> float:
    return level + SHORTFALL_WEIGHT * shortfall
