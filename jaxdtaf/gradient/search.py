"""The global search: rounds of many starts in single precision, bred from the best minima."""

import time
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxdtaf.gradient import lbfgs
from jaxdtaf.gradient.budget import Budget
from jaxdtaf.gradient.objective import Criterion, Objective
from jaxdtaf.gradient.plan import Plan
from jaxdtaf.gradient.pool import Pool, Starts, chirps, shaken
from jaxdtaf.gradient.samplers import BasisSampler, as_dtype
from jaxdtaf.gradient.shards import Kernel, run_blocks
from jaxdtaf.gradient.whitening import Whitening
from jaxdtaf.problem import Problem

POOL_SIZE = 32
FRESH_SHARE = 0.4
WHITENING_STAGES = (1.0, 0.88, 0.76)  # of a start's reach
WHITENING_STEPS = 30
ROUGH_P, ROUGH_STEPS = 8, 120
FINE_P, FINE_STEPS = 64, 250
HEATS = 4  # starts in the rough stage for each one that goes on to the fine stage
DEEPEST_LEVEL = 3e-7  # float32 resolves no more
MAX_WHITENING_WORK = 2e10  # to set it up


class Search:
    """Whitening, then p = 8, then p = 64 for the best of each round."""

    def __init__(
        self, problem: Problem, criterion: Criterion, shards: int, rng: np.random.Generator
    ) -> None:
        self.plan = Plan.of(problem, on_grid=criterion != "peak")
        self.rng, self.sums = rng, criterion == "grid-wisl"
        self.width = shards * self.plan.block
        self.pool = Pool(problem.length, POOL_SIZE)
        self.fresh_share = FRESH_SHARE
        self._deepest = DEEPEST_LEVEL * max(problem.weights)
        self.leader: np.ndarray | None = None  # the best start of the latest call
        objective = Objective(problem, criterion=criterion)
        self.whitening = _whitening(objective)
        with jax.enable_x64(False):
            self._objective, self._whitening = as_dtype((objective, self.whitening), np.float32)
        self._descend = _descend_sums if self.sums else _descend

    def compile(self, budget: Budget) -> None:
        """Compile the kernels, and give the budget a first measure of the pace."""
        starts = chirps(np.random.default_rng(0), self.plan.length, self.width)
        starts, ones = starts.astype(np.float32), np.ones(self.width, np.float32)
        kernels: dict[Kernel, tuple] = {self._descend: (self._objective, ROUGH_P, 0)}
        if self.whitening is not None:
            kernels[_whiten] = self._objective, self._whitening, 0
        for kernel, shared in kernels.items():
            run_blocks(kernel, shared, (starts, ones), self.plan.block, first=True)
        self.descend(starts, ROUGH_P, 4, budget)

    def begin_with(self, phases: np.ndarray, budget: Budget) -> None:
        """Search around a given code only."""
        self.fresh_share = 0
        if len(self.pool):  # from a checkpoint
            return
        starts = np.repeat(phases[:, None], self.width, axis=1)
        phases, values = self.descend(
            starts, FINE_P, min(FINE_STEPS, budget.left / self.width), budget
        )
        self.pool.add(phases[:, :1], values[:1], np.array([self.plan.reach]))

    def round(self, budget: Budget) -> bool:
        """Run one round, shortened if the budget demands. True if it beat the pool's best."""
        depth = self.plan.depth
        whitening_steps = WHITENING_STEPS + 900 * depth if self.whitening is not None else 0
        rough = len(WHITENING_STAGES) * whitening_steps + ROUGH_STEPS
        affordable = budget.left / self.width
        # Where descents are long, or the budget is short, there are no heats.
        heats = HEATS if depth < 0.2 and affordable > 2 * (HEATS * rough + FINE_STEPS) else 1
        scale = min(1, affordable / (heats * rough + FINE_STEPS))

        phases, reaches = self._starts(heats * self.width)
        if self.whitening is not None:
            for share in WHITENING_STAGES:
                levels = self.whitening.level_at(share * reaches * self.plan.length / 2)
                shared, levels = (self._objective, self._whitening), levels.clip(self._deepest)
                phases, _ = self._steps(
                    _whiten, shared, phases, levels, scale * whitening_steps, budget
                )
        phases, values = self.descend(phases, ROUGH_P, scale * ROUGH_STEPS, budget)
        best = np.argsort(values, kind="stable")[: self.width]
        phases, values = self.descend(phases[:, best], FINE_P, scale * FINE_STEPS, budget)
        return self.pool.add(phases, values, reaches[best])

    def descend(
        self, phases: Starts, p: int, steps: float, budget: Budget
    ) -> tuple[Starts, np.ndarray]:
        """L-BFGS on the objective. For a sum of magnitudes, a larger p is a sharper corner at 0."""
        floors = np.zeros(phases.shape[1])
        if self.sums:
            floors += (0.25 / p) ** 2 / self.plan.length
        return self._steps(self._descend, (self._objective, p), phases, floors, steps, budget)

    def _starts(self, count: int) -> tuple[Starts, np.ndarray]:
        fresh = round(self.fresh_share * count) if len(self.pool) else count
        parents = self.pool.parents(self.rng, count - fresh)
        bred = shaken(self.rng, self.pool.phases[:, parents])
        inherited = np.sqrt(self.plan.reach * self.pool.reaches[parents])
        reaches = np.append(np.full(fresh, self.plan.reach), inherited)
        spread = self.rng.normal(0, 0.15 - 0.1 * self.plan.depth, count)
        return np.hstack([chirps(self.rng, self.plan.length, fresh), bred]), reaches * np.exp(
            spread
        )

    def _steps(
        self,
        kernel: Kernel,
        shared: tuple,
        phases: Starts,
        levels: np.ndarray,
        steps: float,
        budget: Budget,
    ) -> tuple[Starts, np.ndarray]:
        calls = max(1, round(steps / self.plan.steps_per_call))
        for _ in range(calls):
            count = max(1, int(min(steps / calls, budget.left / phases.shape[1])))
            # Small angles keep float32's digits.
            starts = (
                ((phases + np.pi) % (2 * np.pi) - np.pi).astype(np.float32),
                levels.astype(np.float32),
            )
            since = time.monotonic()
            phases, values = run_blocks(kernel, (*shared, count), starts, self.plan.block)
            self.leader = phases[:, values.argmin()].astype(np.float64)
            budget.charge(count * phases.shape[1], since)
            if budget.left <= 0:
                break
        return phases.astype(np.float64), values


def _whitening(objective: Objective) -> Whitening | None:
    if not isinstance(sampler := objective.sidelobes, BasisSampler):
        return None
    size = len(sampler.lags) * len(sampler.basis) ** 2
    return Whitening(sampler) if size * max(objective.length, 4096) <= MAX_WHITENING_WORK else None


def _descend(shared: Any, starts: Any) -> tuple[Array, Array]:
    objective, p, steps = shared
    return lbfgs.minimise(lambda x: objective.batched(x, p, p), starts[0], steps)


def _descend_sums(shared: Any, starts: Any) -> tuple[Array, Array]:
    (objective, p, steps), (phases, floors) = shared, starts
    return lbfgs.minimise(lambda x: objective.batched(x, 1, p, floors[None]), phases, steps)


def _whiten(shared: Any, starts: Any) -> tuple[Array, Array]:
    (objective, whitening, steps), (phases, levels) = shared, starts

    def function(x: Array) -> Array:
        return whitening(objective.sidelobes, x, levels) + objective.penalty(x, 2)

    return lbfgs.minimise(function, phases, steps)
