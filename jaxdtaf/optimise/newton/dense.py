"""The polish by BFGS, on dense samples of the search's own objective in double precision.

It takes whatever that objective holds, where Newton's steps know only cuts. The proof has the last
word on each limit: whatever it finds the samples to have missed is taken off that limit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.codes import Filtered
from jaxdtaf.compiling import brief_options
from jaxdtaf.devices import double_precision
from jaxdtaf.optimise.kernels.effort import Effort
from jaxdtaf.optimise.kernels.filters import WhitenedFilters
from jaxdtaf.optimise.kernels.masks import MaskSampler
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.samplers import as_dtype
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, SmoothMax
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.optimise.newton import bfgs
from jaxdtaf.optimise.newton.bfgs import Vector
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.runs.run import Run

DENSITY = 24  # misses a peak by about 0.02 dB
# Each stage's p, and its share of what is left. A sharper norm gains under 0.01 dB.
ROUGH = ((8, 0.4), (64, 0.7))
FINE = ((64, 0.3), (512, 0.5), (4096, 0.7))
# Between the rough stages: a stage for each share of the gain on a rise, where that begins to tell.
EASING, RISE_SHARES, NOTABLE_LOBE_DB = (16, 0.2), [4.0**-k for k in range(5, 0, -1)], 1.0
LEAST_CONSTRAINT_P = 64  # a softer norm of many samples would keep them far under their ceiling
MENDING, MENDINGS = (4096, 0.4), 8  # further stages at most, while the proof finds a limit missed
TIGHTEN_FROM_P = 512  # a softer norm itself misses a limit by more than the samples do
SPARE_DB = 0.002  # is taken off a limit beyond what it was missed by, as the code moves again
SATURATION_DB = 30  # over p: a penalty that is this far into its straight part is too weak
STIFFENING, STIFFEST_PENALTY = 4, 1e3
SUM_FLOOR = 1e-6  # over N: the power under which a sum of magnitudes is rounded off

# A stage ends when so many steps, or a share of the variables' count, gain this share of its value.
LEAST_WINDOW, WINDOW_SHARE, LEAST_GAIN = 30, 0.25, 2e-6
# In a stage, unless a clock sets the limit. The second is for an `Effort.depth` of 0 and of 1.
LEAST_STEPS, STEPS_PER_VARIABLE = 400, (6, 60)
REPORT_WORK = 1e9  # operations between two reports of progress

# Measured, in the operations of a matrix product.
COST_RATIO, RESTING_COST_RATIO = 12, 3  # to the search's evaluation: with Doppler, and without
CALL_FLOPS, CURVATURE_FLOPS = 5e6, 25  # for each call, and each entry of the inverse Hessian
CURVATURE_COST_RATIO = 12  # about how many of L-BFGS's evaluations one with the whole matrix saves
MOST_DENSE_VARIABLES = 4000  # whose matrix takes 128 MB
# Under this time limit, optimising the kernel would take about 2 s to save under 1 s of steps.
BRIEF_LIMIT_SECONDS = 15
KEPT_KERNELS = 128  # two for each shape of problem, so that a long study does not hold them all


@dataclass
class Descent:
    """One start on its way down: its variables, their values, and the curvature so far."""

    variables: Variables
    values: Vector
    curvature: bfgs.Curvature

    def pair(self) -> Filtered:
        """The code and any filter, as they are now."""
        return self.variables.pair(self.values)


class DensePolisher:
    """Takes descents through the stages, within a run's time or an allowance of work.

    Attributes:
        cost: About the operations of one evaluation and its step.
        penalty: The weight of the constraints, which only ever rises.
    """

    def __init__(self, run: Run, table: CutTable, variables: Variables, *, sums: bool) -> None:
        self.run, self.table, self.variables, self._sums = run, table, variables, sums
        self._whitens = table.link.taps is not None and not table.link.shapes_filter
        self._size = WhitenedFilters.size(table.link) if self._whitens else table.link.variables
        ratio = COST_RATIO if any(block.radius for block in table.minimised) else RESTING_COST_RATIO
        effort = Effort.of(table)
        self._steps = LEAST_STEPS + self._size * np.interp(effort.depth, (0, 1), STEPS_PER_VARIABLE)
        self.cost = CALL_FLOPS + ratio * effort.cost
        matrix = CURVATURE_FLOPS * self._size**2
        is_cheap = matrix < CURVATURE_COST_RATIO * self.cost
        self._has_matrix = is_cheap and self._size <= MOST_DENSE_VARIABLES
        self.cost += self._has_matrix * matrix
        self.penalty, self._ceiling, self._rise_share = PENALTY, 1.0, 1.0
        self._mask_gains = np.ones(len(table.mask) + 1)
        self._objectives: dict[CutTable, SmoothMax] = {}

    @property
    def useful_work(self) -> float:
        """About the operations that one whole polish can use."""
        return len(ROUGH + FINE) * self._steps * self.cost

    def compile(self, table: CutTable) -> None:
        """Compile the objective of this table, which is the polisher's or a finer one."""
        angles = np.ones((table.link.angles, 1))
        descent = self.descent(self.variables.matched(angles)[:, 0])
        with double_precision():
            self._function(descent, table, LEAST_CONSTRAINT_P)(descent.values)

    def descent(self, values: Vector) -> Descent:
        """A descent from a column of the search's variables."""
        curvature = bfgs.Curvature() if self._has_matrix else bfgs.LimitedCurvature()
        if not self._whitens:
            return Descent(self.variables, values, curvature)
        values = self.variables.tidied(values[:, None])[:, 0]
        variables = WhitenedFilters(self.table, self.variables, values)
        return Descent(variables, variables.origin(values), curvature)

    def rough(self, descent: Descent, work: float) -> float:
        """Far enough to tell which of several codes will end lowest. It returns the work done."""
        self._rise_share = 0.0  # the main lobe may widen first, or its first null would stay put
        done = self._through(ROUGH[:1], descent, self.table, work)
        for share in self._rise_shares(descent):
            self._rise_share = share
            done += self._stage(descent, self.table, *EASING, work - done)
        self._rise_share = 1.0
        return done + self._through(ROUGH[1:], descent, self.table, work - done)

    def _rise_shares(self, descent: Descent) -> list[float]:
        """The shares of its gain with which an inner lobe is brought in, so that it is filled up.

        Counted in full at once, it would be pressed down instead, and keep the main lobe narrow.
        """

        def value_db(share: float) -> float:
            self._rise_share = share
            with double_precision():
                return self._function(descent, self.table, EASING[0])(descent.values)[0]

        if not self.table.counts_inner_lobes or self.run.loss is not None:
            return []
        free_db = value_db(0.0)
        return [share for share in RISE_SHARES if value_db(4 * share) > free_db + NOTABLE_LOBE_DB]

    def fine(self, table: CutTable, descent: Descent, work: float) -> float:
        """On to the minimum, and within every limit if that can be done."""
        done = 0.0
        for stage in FINE:
            done += self._through([stage], descent, table, work - done)
            is_missed = stage[0] >= TIGHTEN_FROM_P and self._tighten(descent, table, stage[0])
        for _ in range(MENDINGS):
            if not is_missed:
                break
            done += self._through([MENDING], descent, table, work - done)
            is_missed = self._tighten(descent, table, MENDING[0])
        return done

    def _through(
        self, stages: Sequence[tuple[int, float]], descent: Descent, table: CutTable, work: float
    ) -> float:
        """A stage is done again with a stiffer penalty, for as long as that is too weak."""
        done = 0.0
        for p, share in stages:
            while True:
                done += self._stage(descent, table, p, share, work - done)
                if self.penalty >= STIFFEST_PENALTY or not self._is_too_weak(descent, table, p):
                    break
                if not self.run.offer(descent.pair()).shortfall_db:  # the samples may ask for more
                    break
                self.penalty *= STIFFENING
        return done

    def _stage(self, descent: Descent, table: CutTable, p: int, share: float, work: float) -> float:
        run, window = self.run, max(LEAST_WINDOW, round(WINDOW_SHARE * self._size))
        most = min(self._steps, share * work / self.cost)
        most = max(most, LEAST_WINDOW) if run.time_limit is None else math.inf
        evaluations = reported = 0
        with run.portion(share), double_precision():
            function = self._function(descent, table, p)
            points = bfgs.descend(lambda x: function(x)[:2], descent.values, descent.curvature)
            points = bfgs.until_flat(points, window, share=LEAST_GAIN)
            for point in points if run.time_left > 0 else ():
                descent.values = point.place
                evaluations += point.evaluations
                if evaluations >= reported:
                    reported += math.ceil(REPORT_WORK / self.cost)
                    run.report("polishing")
                if evaluations >= most or run.time_left <= 0:
                    break
        return evaluations * self.cost

    def _is_too_weak(self, descent: Descent, table: CutTable, p: int) -> bool:
        """Whether the penalty has let the samples themselves go well over a limit."""
        if not self._objective(table).constrained:
            return False
        with double_precision():
            over_db = self._function(descent, table, p)(descent.values)[2]
        over_db -= 10 * math.log10(self._ceiling)
        return self.run.time_left > 0 and over_db > SATURATION_DB / max(p, LEAST_CONSTRAINT_P)

    def _tighten(self, descent: Descent, table: CutTable, p: int) -> bool:
        """Offer the code. If lower limits on the samples may mend a miss, set them, and say so."""
        if not self._objective(table).constrained or self.run.time_left <= 0:
            return False
        metrics = self.run.offer(descent.pair())
        if not metrics.shortfall_db or self._is_too_weak(descent, table, p):
            return False
        others = max(db for kind, db in metrics.shortfalls_db.items() if kind != "mask")
        factor = 10 ** ((others + SPARE_DB) / 10)
        steps = np.array([max(level.excess_db, 0) for level in metrics.mask] + [0])
        self._ceiling /= factor
        self._mask_gains *= 10 ** ((steps + SPARE_DB) / 10) / factor
        return True

    def _objective(self, table: CutTable) -> SmoothMax:
        if table not in self._objectives:
            self._objectives[table] = SmoothMax(table, DENSITY, self._sums, loss=self.run.loss)
        return self._objectives[table]

    def _function(
        self, descent: Descent, table: CutTable, p: int
    ) -> Callable[[Vector], tuple[float, Vector, float]]:
        """The objective's value, its gradient, and the norm in dB of the constrained samples."""
        objective = self._objective(table)
        # A finer table has no filter, so its variables have the same values.
        variables = descent.variables if table is self.table else variables_of(table)
        constrained = tuple(
            each.scaled(self._mask_gains) if isinstance(each, MaskSampler) else each
            for each in objective.constrained
        )
        changes = variables, constrained, np.float64(self.penalty)
        objective = eqx.tree_at(
            lambda o: (o.variables, o.constrained, o.penalty_weight), objective, changes
        )
        if (lobe := objective.aim.main_lobe) is not None:
            gain = np.asarray(self._rise_share * lobe.rise_gain)
            objective = eqx.tree_at(lambda o: o.aim.main_lobe.rise_gain, objective, gain)
        arguments = as_dtype((objective, np.int32(p), np.float64(self._ceiling)), np.float64)
        leaves, form = jax.tree.flatten(arguments)  # once, as a call is over in 0.1 ms
        is_brief = (self.run.time_limit or math.inf) < BRIEF_LIMIT_SECONDS
        kernel = partial(_kernel(form, self._sums, is_brief), leaves)

        def function(values: Vector) -> tuple[float, Vector, float]:
            found = np.asarray(kernel(values))
            return float(found[0]), found[2:], float(found[1])

        return function


@lru_cache(maxsize=KEPT_KERNELS)
def _kernel(form: jax.tree_util.PyTreeDef, sums: bool, is_brief: bool) -> jax.stages.Wrapped:
    """The form is bound here, as `jit` would compare a static one by value at every call."""
    options = brief_options() if is_brief else None
    return jax.jit(partial(_evaluated, form, sums), compiler_options=options)


def _evaluated(form: jax.tree_util.PyTreeDef, sums: bool, leaves: list[Array], x: Array) -> Array:
    """The value, the norm of the constrained samples and the gradient, in one array."""
    objective, p, ceiling = jax.tree.unflatten(form, leaves)

    def total(values: Array) -> tuple[Array, Array]:
        signals = objective.signals(values[:, None])
        floor = sums * SUM_FLOOR / objective.variables.link.chips
        level = objective.level(signals, 1 if sums else p, floor)
        over = objective.overshoot(signals, jnp.maximum(p, LEAST_CONSTRAINT_P), ceiling)
        return (level + over)[0], jnp.ravel(over / objective.penalty_weight)

    (value, over), gradient = jax.value_and_grad(total, has_aux=True)(x)
    return jnp.concatenate([value[None], over, gradient])
