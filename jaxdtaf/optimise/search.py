"""The global search: rounds of many starts in single precision, bred from the best minima."""

import math
import time
from functools import partial
from itertools import product
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxdtaf.codes import Filtered, nearest
from jaxdtaf.optimise import lbfgs
from jaxdtaf.optimise.budget import Budget, Kept
from jaxdtaf.optimise.effort import Effort
from jaxdtaf.optimise.nursery import Brood, Nursery
from jaxdtaf.optimise.objective import PENALTY, Objective, Sampling, table_for
from jaxdtaf.optimise.pool import Pool
from jaxdtaf.optimise.samplers import as_dtype
from jaxdtaf.optimise.shards import Task, run_batches
from jaxdtaf.optimise.variables import Variables
from jaxdtaf.optimise.whitening import Whitening
from jaxdtaf.problem import Problem
from jaxdtaf.starts import Starts

# These come from scans on the paper's cases and on long codes.
POOL_SIZE = 64
WHITENING_STAGES = (1.0, 0.88, 0.76)  # of a start's reach
WHITENING_STEPS = (30, 930)  # in each stage, at depths 0 and 1
REACH_SPREAD = (0.15, 0.05)  # of its logarithm, likewise: deep valleys are choosier
ROUGH_P, ROUGH_STEPS = 8, 120
FINE_P, FINE_STEPS = 64, 250
FINE_STEPS_PER_HEAT = 40  # where descents are short, and as many more: few deserve the whole
FIRST_LEG = 0.4  # of the rough steps, after which half of the heats are dropped
HEATS = 4  # starts in the rough stage for each one that goes on to the fine stage
LEAST_ROUNDS = 6  # that the budget should pay for; else there are fewer heats
TRIALS, TRIAL_STEPS = 20, 25  # fresh starts for each that enters the first round, and their steps
TRIAL_SHARE = 0.3  # of the budget, at most
LEAST_TRIALS = 32  # so that every family has some
KNOWN_DB = 1.0  # the handicap, in the heats, of a descent that has led nowhere new

# Of the penalty on broken ceilings. The fine stage has the exact penalty, and mends the rest.
WHITENING_STIFFNESS, ROUGH_STIFFNESS = 0.025, 0.1
MENDED_DB = 0.3  # over a ceiling: what the samples can miss, and the polish takes back cheaply
STIFFENING, STIFFEST = 2, 8  # factors on the penalty: each time, and in all

PACE_STEPS, PACE_SHARE = 4, 0.04  # to time before the first round: at least, and of a full call
DEEPEST_LEVEL = 3e-7  # float32 resolves no more
CORNER = 0.25  # a sum of magnitudes is rounded off within CORNER/p of a random sidelobe


class Search:
    """Whitening, then p = 8, then p = 64 for the best of each round."""

    def __init__(
        self, problem: Problem, sampling: Sampling, shards: int, rng: np.random.Generator
    ) -> None:
        self.table = table = table_for(problem, sampling)
        self.effort = Effort.of(table)
        self.rng, self.sampling, self.sums = rng, sampling, sampling == "grid-wisl"
        self.width = shards * self.effort.batch
        self.variables = Variables(table)
        self.pool = Pool(table.bank, POOL_SIZE)
        self.nursery, self._near = Nursery(table, self.variables), False
        self.kept: dict[str, Kept] = {"search": self.pool, "nursery": self.nursery}
        self._penalty = PENALTY  # that `_objective` has
        self.leader: np.ndarray | None = None  # the best start of the latest call
        heaviest = max(block.gains.max() for block in table.minimised) * table.bank.length
        self._deepest = DEEPEST_LEVEL * heaviest
        objective = Objective(problem, criterion=sampling)
        self.whitening = Whitening.of(table, objective)
        with jax.enable_x64(False):
            self._objective, self._whitening = as_dtype((objective, self.whitening), np.float32)
        # With nothing held, one compiled kernel serves both stages.
        self._rough = _TASKS[self.sums, bool(table.held)]
        self._fine = _TASKS[self.sums, False]

    def compile(self, budget: Budget) -> None:
        """Compile the kernels, and give the budget a first measure of the pace.

        Each takes a step first: XLA sets a loop's body up as it first runs, which is not its pace.
        """
        angles = self.nursery.brood(np.random.default_rng(0), self.pool, self.width).angles
        angles = angles.astype(np.float32)
        tasks: dict[Task, tuple] = dict.fromkeys(
            [self._rough, self._fine], (self._objective, ROUGH_P, 1)
        )
        if self.whitening is not None:
            tasks[_whiten] = self._objective, self._whitening, 1
        for task, shared in tasks.items():
            columns = angles, np.ones(self.width, np.float32)
            run_batches(task, shared, columns, self.effort.batch, first=True)
        steps = min(PACE_SHARE * self.effort.steps_per_call, TRIAL_STEPS)
        self.descend(angles, ROUGH_P, max(PACE_STEPS, steps), budget)

    def begin_with(self, start: Filtered, budget: Budget) -> None:
        """Search around a given code only."""
        self._near = True
        if len(self.pool):  # from a checkpoint
            return
        copies = np.repeat(self.variables.of(start)[:, None], self.width, axis=1)
        steps = min(FINE_STEPS, budget.left / self.width)
        angles, values = self.descend(copies, FINE_P, steps, budget)
        self.pool.add(angles[:, :1], values[:1], np.array([self.effort.reach]))

    def round(self, budget: Budget) -> bool:
        """Run one round, shortened if the budget demands. True if it beat the pool's best."""
        whitening_steps = self._at_depth(WHITENING_STEPS) if self.whitening is not None else 0
        rough_steps, fine_steps = self.effort.stretch * ROUGH_STEPS, float(FINE_STEPS)
        rough = len(WHITENING_STAGES) * whitening_steps + rough_steps
        affordable, heats = budget.left / self.width, 1
        if self.effort.is_shallow:  # deep descents are too long to throw any away
            whole = affordable + budget.spent / self.width
            heats = int(np.clip(min(whole / LEAST_ROUNDS, affordable) / rough, 1, HEATS))
            if self.table.bank.taps is None:  # a filter's many variables settle slowly
                fine_steps = self.effort.stretch * FINE_STEPS_PER_HEAT * (1 + heats)

        count = heats * self.width
        if len(self.pool):
            brood = self.nursery.brood(self.rng, self.pool, count, near=self._near)
        else:
            brood = self._opening(count, budget)
        scale = min(1, budget.left / self.width / (heats * rough + fine_steps))
        angles, reaches = brood.angles, self._reaches(brood)
        for share in WHITENING_STAGES if self.whitening is not None else ():
            angles, _ = self._whiten(angles, share * reaches, scale * whitening_steps, budget)
        angles, values, known = self._race(angles, scale * rough_steps, budget)
        is_child = np.arange(count) >= len(brood.rates)
        self.nursery.learn(brood, np.where(known & is_child, np.inf, values))
        best = np.argsort(values + KNOWN_DB * known, kind="stable")[: self.width]
        angles, values = self.descend(angles[:, best], FINE_P, scale * fine_steps, budget)
        return self.pool.add(angles, values, reaches[best])

    def descend(
        self, angles: Starts, p: int, steps: float, budget: Budget, *, frozen: bool = False
    ) -> tuple[Starts, np.ndarray]:
        """L-BFGS on the objective. For a sum of magnitudes, a larger p is a sharper corner at 0.

        If `frozen`, only the filters change.
        """
        objective = self._weighted
        if frozen:
            objective = eqx.tree_at(lambda o: o.variables, objective, objective.variables.frozen())
        floors = np.full(angles.shape[1], self.sums * (CORNER / p) ** 2 / self.table.bank.chips)
        return self._steps(
            self._rough if p == ROUGH_P else self._fine,
            (objective, p),
            angles,
            floors,
            steps,
            budget,
        )

    def rounded(self, values: np.ndarray, phases: int | None) -> Filtered:
        """The code of one column on an alphabet, with the filter's taps turned along."""
        code = nearest(self.variables.pair(values).code, phases)
        turned = np.append(np.angle(code), values[code.size :])
        return Filtered(code, self.variables.pair(turned).filter)

    def heed(self, shortfall_db: float, budget: Budget) -> None:
        """Raise the penalty if the best minimum misses a constraint by more than a polish mends.

        A tight ceiling can cost more dB of level for each dB than the penalty does.
        """
        pool = self.pool
        if shortfall_db < MENDED_DB or pool.penalty >= STIFFEST * PENALTY or budget.left <= 0:
            return
        members = np.arange(self.width) % len(pool)
        angles, reaches = pool.angles[:, members], pool.reaches[members]
        pool.clear(STIFFENING * pool.penalty)
        pool.add(*self.descend(angles, FINE_P, FINE_STEPS, budget), reaches)

    @property
    def _weighted(self) -> Objective:
        if self._penalty != self.pool.penalty:
            self._penalty, weight = self.pool.penalty, jax.device_put(np.float32(self.pool.penalty))
            self._objective = eqx.tree_at(lambda o: o.penalty_weight, self._objective, weight)
        return self._objective

    def _at_depth(self, ends: tuple[float, float]) -> float:
        return ends[0] + (ends[1] - ends[0]) * self.effort.depth

    def _opening(self, count: int, budget: Budget) -> Brood:
        """The best of many fresh starts after a few steps, which tell the families apart."""
        most = TRIALS if self.effort.is_shallow else 1  # a deep valley does not show so soon
        affordable = int(min(most, TRIAL_SHARE * budget.left / (TRIAL_STEPS * count)))
        trials = count * max(affordable, math.ceil(LEAST_TRIALS / count))
        brood = self.nursery.brood(self.rng, self.pool, trials)
        steps = min(TRIAL_STEPS, TRIAL_SHARE * budget.left / trials)
        if self.whitening is None:
            angles, values = self.descend(brood.angles, ROUGH_P, steps, budget)
        else:
            reaches = np.full(trials, self.effort.reach)
            angles, values = self._whiten(brood.angles, reaches, steps, budget)
        self.nursery.learn(brood, values, comparable=False)
        best = np.argsort(values, kind="stable")[:count]
        return Brood(angles[:, best], brood.families[best], brood.rates[best], brood.parents)

    def _race(self, angles: Starts, steps: float, budget: Budget) -> tuple[Starts, Any, Any]:
        """The rough stage: where each start ends, its value, and whether that place is known."""
        heats = angles.shape[1] // self.width
        first = FIRST_LEG if heats > 1 else 1
        angles, values = self.descend(angles, ROUGH_P, first * steps, budget)
        known = self.pool.known(angles, values)
        if first < 1:
            order = np.argsort(values + KNOWN_DB * known, kind="stable")
            on = order[: math.ceil(heats / 2) * self.width]
            angles[:, on], values[on] = self.descend(
                angles[:, on], ROUGH_P, (1 - first) * steps, budget
            )
            known[on] = self.pool.known(angles[:, on], values[on])
        return angles, values, known

    def _reaches(self, brood: Brood) -> np.ndarray:
        inherited = np.sqrt(self.effort.reach * self.pool.reaches[brood.parents])
        reaches = np.append(np.full(len(brood.rates), self.effort.reach), inherited)
        return reaches * np.exp(self.rng.normal(0, self._at_depth(REACH_SPREAD), len(reaches)))

    def _whiten(
        self, angles: Starts, reaches: np.ndarray, steps: float, budget: Budget
    ) -> tuple[Starts, np.ndarray]:
        assert self.whitening is not None
        levels = self.whitening.level_at(reaches * self.table.freedom / 2).clip(self._deepest)
        shared = self._weighted, self._whitening
        return self._steps(_whiten, shared, angles, levels, steps, budget)

    def _steps(
        self,
        task: Task,
        shared: tuple,
        angles: Starts,
        levels: np.ndarray,
        steps: float,
        budget: Budget,
    ) -> tuple[Starts, np.ndarray]:
        calls = max(1, round(steps / self.effort.steps_per_call))
        for _ in range(calls):
            count = max(1, int(min(steps / calls, budget.left / angles.shape[1])))
            since = time.monotonic()
            columns = self.variables.tidied(angles).astype(np.float32), levels.astype(np.float32)
            angles, values = run_batches(task, (*shared, count), columns, self.effort.batch)
            self.leader = angles[:, values.argmin()].astype(np.float64)
            budget.charge(count * angles.shape[1], since)
            if budget.left <= 0:
                break
        return angles.astype(np.float64), values


def _descend(shared: Any, columns: Any, *, sums: bool, lenient: bool) -> tuple[Array, Array]:
    (objective, p, steps), (angles, floors) = shared, columns

    def function(values: Array) -> Array:
        x = objective.variables.signals(values)
        level = objective.level(x, 1, floors[None]) if sums else objective.level(x, p)
        return level + (
            objective.excess(x, ROUGH_STIFFNESS) if lenient else objective.overshoot(x, p)
        )

    return lbfgs.minimise(function, angles, steps)


# Made once, as a compiled task is known by its identity.
_TASKS = {
    (sums, lenient): partial(_descend, sums=sums, lenient=lenient)
    for sums, lenient in product((False, True), repeat=2)
}


def _whiten(shared: Any, columns: Any) -> tuple[Array, Array]:
    (objective, whitening, steps), (angles, levels) = shared, columns

    def function(values: Array) -> Array:
        x = objective.variables.signals(values)
        return whitening(objective, x, levels) + objective.excess(x, WHITENING_STIFFNESS)

    return lbfgs.minimise(function, angles, steps)
