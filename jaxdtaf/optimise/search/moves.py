"""Descents and anneals of a batch of starts, in single precision, charged to a budget."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import product
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxdtaf.compiling import work_seconds
from jaxdtaf.optimise.kernels import annealing, lbfgs
from jaxdtaf.optimise.kernels.effort import FOR_CPU, Effort, Layout
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.samplers import as_dtype
from jaxdtaf.optimise.kernels.shards import Task, run_batches
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, Sampling, SmoothMax, table_for
from jaxdtaf.optimise.kernels.whitening import Whitening
from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.problem import Problem

Moved = tuple[Starts, np.ndarray]  # the end points, and the objective at each in dB

ROUGH_P, FINE_P = 8, 64  # p-norms: one is smooth with few minima, one ranks codes like the peak
# Factors on the quadratic penalty, `SmoothMax.excess`. The exact penalty at FINE_P mends the rest.
WHITENING_STIFFNESS, ROUGH_STIFFNESS = 0.025, 0.1
# Per dB and per variable, at the start and end of an anneal. Any hotter, and the start is lost.
INVERSE_TEMPERATURES = (0.21, 0.42)

# The first timed descent takes this share of a full call's steps, clipped to this range, and at
# most the same share of the budget.
PACE_STEPS, PACE_SHARE = (4, 25), 0.04
DEEPEST_LEVEL = 3e-7  # the lowest whitening level, relative to the main peak: float32's limit
CORNER = 0.25  # in a sum of magnitudes, |A| is smoothed under CORNER/p of a random code's sidelobe


class Moves:
    """Descents on the objective or on its whitened form, and anneals on the latter.

    Attributes:
        width: The number of starts that run at once, over all shards. A descent takes any multiple
            of it, and an anneal any multiple of `effort.joined` times it.
        sums: Whether the objective is the sum of the magnitudes (`grid-wisl`), not their p-norm.
        leader: The best start of the latest call.
        penalty: Returns the present weight of the constraints.
    """

    def __init__(
        self,
        problem: Problem,
        sampling: Sampling,
        shards: int,
        penalty: Callable[[], float],
        layout: Layout = FOR_CPU,
    ) -> None:
        self.table = table = table_for(problem, sampling)
        self.effort, self.variables = Effort.of(table, layout), variables_of(table)
        self.width, self.sums = shards * self.effort.batch, sampling == "grid-wisl"
        self.leader: np.ndarray | None = None
        self.penalty, self._weight = penalty, PENALTY  # the weight now set in `_objective`
        heaviest = max(block.gains.max() for block in table.minimised) * table.link.length
        self._deepest = DEEPEST_LEVEL * heaviest
        self._layout = layout
        # With nothing constrained, one compiled kernel serves both stages.
        self._rough = _TASKS[self.sums, bool(table.constrained or table.max_bandwidth)]
        self._fine = _TASKS[self.sums, False]

    # These are made on first use, as the walks of a large binary set need none of them.
    @cached_property
    def _exact(self) -> SmoothMax:
        return SmoothMax(self.table, once=self.sums, at_once=self._layout.at_once)

    @cached_property
    def whitening(self) -> Whitening | None:
        return Whitening.of(self.table, self._exact)

    @cached_property
    def _objective(self) -> SmoothMax:
        with jax.enable_x64(False):
            return as_dtype(self._exact, np.float32)

    @cached_property
    def _whitening(self) -> Whitening | None:
        with jax.enable_x64(False):
            return as_dtype(self.whitening, np.float32)

    def compile(self, angles: Starts, budget: Budget, *, anneals: bool) -> None:
        """Compile the kernels, and give the budget a first measure of the pace.

        Each kernel first takes one untimed step, because XLA sets a loop up on its first run.
        """
        columns = angles.astype(np.float32), np.ones(self.width, np.float32)
        calls: dict[Task, tuple] = dict.fromkeys(
            [self._rough, self._fine], ((self._objective, ROUGH_P, 1), columns)
        )
        if anneals:
            shared = self._objective, self._whitening, np.array(INVERSE_TEMPERATURES, np.float32), 1
            joined = (np.tile(column, self.effort.joined) for column in (columns[0], *columns))
            calls[_anneal] = shared, tuple(joined)
        elif self.whitening is not None:
            calls[_whiten] = (self._objective, self._whitening, 1), columns
        for task, (shared, starts) in calls.items():
            batch = self.effort.batch * len(starts[-1]) // self.width
            run_batches(task, shared, starts, batch, first=True)
        steps = np.clip(PACE_SHARE * self.effort.steps_per_call, *PACE_STEPS)
        self.descend(angles, ROUGH_P, min(steps, PACE_SHARE * budget.limit / self.width), budget)

    def descend(
        self, angles: Starts, p: int, steps: float, budget: Budget, *, frozen: bool = False
    ) -> Moved:
        """L-BFGS on the objective. For a sum of magnitudes, a larger p smooths |A| less at 0.

        If `frozen`, only the filters change.
        """
        objective = self._weighted
        if frozen:
            objective = eqx.tree_at(lambda o: o.variables, objective, objective.variables.frozen())
        floors = np.full(angles.shape[1], self.sums * (CORNER / p) ** 2 / self.table.link.chips)
        task = self._rough if p == ROUGH_P else self._fine
        return self._run(task, lambda _: (objective, p), (angles, floors), steps, budget)

    def whiten(self, angles: Starts, whitening_ranks: Any, steps: float, budget: Budget) -> Moved:
        """L-BFGS on the whitened form, with one rank for all the starts or one for each."""
        shared, columns = (
            (self._weighted, self._whitening),
            (angles, self._levels(angles, whitening_ranks)),
        )
        return self._run(_whiten, lambda _: shared, columns, steps, budget)

    def anneal(self, angles: Starts, rank: float, steps: float, budget: Budget) -> Moved:
        """Anneal on the whitened form. The results are still noisy, and need a descent."""

        def shared(part: np.ndarray) -> tuple:
            inverse_temperature = self.table.freedom * np.interp(part, (0, 1), INVERSE_TEMPERATURES)
            return self._weighted, self._whitening, inverse_temperature.astype(np.float32)

        velocities = budget.run.rng.standard_normal(angles.shape, np.float32)
        columns = angles, velocities, self._levels(angles, rank)
        return self._run(_anneal, shared, columns, steps, budget, self.effort.joined)

    @property
    def _weighted(self) -> SmoothMax:
        if self._weight != self.penalty():
            self._weight = self.penalty()
            weight = jax.device_put(np.float32(self._weight))
            self._objective = eqx.tree_at(lambda o: o.penalty_weight, self._objective, weight)
        return self._objective

    def _levels(self, angles: Starts, whitening_ranks: Any) -> np.ndarray:
        assert self.whitening is not None
        directions = np.broadcast_to(whitening_ranks, angles.shape[1]) * self.table.freedom / 2
        return self.whitening.level_at(directions).clip(self._deepest)

    def _run(
        self,
        task: Task,
        shared: Callable[[np.ndarray], tuple],
        columns: tuple[np.ndarray, ...],
        steps: float,
        budget: Budget,
        joined: int = 1,
    ) -> Moved:
        """Run `task` for `steps` steps, split into compiled calls of bounded length.

        `shared` maps the fractions of the steps at which a call begins and ends to its arguments.
        Outputs after the angles and values (an anneal's velocities) are inputs to the next call.
        """
        calls = max(1, round(steps / self.effort.steps_per_call))
        (angles, *rest), batch = columns, joined * self.effort.batch
        for call in range(calls):
            count = max(1, int(min(steps / calls, budget.left / angles.shape[1])))
            since = work_seconds()
            columns = tuple(c.astype(np.float32) for c in (self.variables.tidied(angles), *rest))
            arguments = *shared(np.array([call, call + 1]) / calls), count
            angles, values, *carried = run_batches(task, arguments, columns, batch)
            rest[: len(carried)] = carried
            self.leader = angles[:, values.argmin()].astype(np.float64)
            budget.charge(count * angles.shape[1], since)
            if budget.left <= 0:
                break
        return angles.astype(np.float64), values


def _descend(shared: Any, columns: Any, *, sums: bool, is_quadratic: bool) -> tuple[Array, Array]:
    (objective, p, steps), (angles, floors) = shared, columns

    def function(values: Array) -> Array:
        x = objective.variables.signals(values)
        level = objective.level(x, 1, floors[None]) if sums else objective.level(x, p)
        return level + (
            objective.excess(x, ROUGH_STIFFNESS) if is_quadratic else objective.overshoot(x, p)
        )

    return lbfgs.minimise(function, angles, steps)


# Made once, because compiled tasks are cached by identity. `is_quadratic` is the quadratic penalty.
_TASKS = {
    (sums, is_quadratic): partial(_descend, sums=sums, is_quadratic=is_quadratic)
    for sums, is_quadratic in product((False, True), repeat=2)
}


def _whitened(objective: SmoothMax, whitening: Whitening, levels: Array, values: Array) -> Array:
    x = objective.variables.signals(values)
    return whitening(objective, x, levels) + objective.excess(x, WHITENING_STIFFNESS)


def _whiten(shared: Any, columns: Any) -> tuple[Array, Array]:
    (objective, whitening, steps), (angles, levels) = shared, columns
    return lbfgs.minimise(partial(_whitened, objective, whitening, levels), angles, steps)


def _anneal(shared: Any, columns: Any) -> tuple[Array, Array, Array]:
    (objective, whitening, inverse_temperature, steps), (angles, velocities, levels) = (
        shared,
        columns,
    )
    function = partial(_whitened, objective, whitening, levels)
    return annealing.anneal(function, angles, velocities, inverse_temperature, steps)
