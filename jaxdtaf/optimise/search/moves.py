"""Descents and anneals of a batch of starts, in single precision, charged to a budget."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.compiling import in_background, work_seconds
from jaxdtaf.optimise.kernels import annealing, lbfgs
from jaxdtaf.optimise.kernels.band_edges import BandEdges
from jaxdtaf.optimise.kernels.choice import Term, one_of
from jaxdtaf.optimise.kernels.effort import FOR_CPU, Effort, Layout
from jaxdtaf.optimise.kernels.lobes import Integrated
from jaxdtaf.optimise.kernels.masks import MaskSampler
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.projection import Signals
from jaxdtaf.optimise.kernels.samplers import as_dtype
from jaxdtaf.optimise.kernels.shards import ChainTask, Task, run_batches
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, Sampling, SmoothMax, table_for
from jaxdtaf.optimise.kernels.whitening import Whitening
from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.problem import Problem
from jaxdtaf.runs.losses import Loss

Moved = tuple[Starts, np.ndarray]  # the end points, and the objective at each in dB

FINE, ROUGH, WHITENED = range(3)  # the kinds of descent
ROUGH_P, FINE_P = 8, 64  # p-norms: one is smooth with few minima, one ranks codes like the peak
# Factors on the quadratic penalty, `SmoothMax.excess`. The exact penalty at FINE_P mends the rest.
WHITENING_STIFFNESS, ROUGH_STIFFNESS = 0.025, 0.1
# Per dB and per variable, at the start and end of an anneal. Any hotter, and the start is lost.
INVERSE_TEMPERATURES = (0.21, 0.42)

# The first timed descent takes this share of a full call's steps, clipped to this range, and at
# most the same share of the budget.
PACE_STEPS, PACE_SHARE = (4, 25), 0.04
DEEPEST_LEVEL = 3e-7  # the lowest whitening level, relative to the main peak: float32's limit
LONGEST_SUM = 2**14  # points: a sum of as many in turn keeps float32 within about 0.001 dB
CORNER = 0.25  # in a sum of magnitudes, |A| is smoothed under CORNER/p of a random code's sidelobe
_OWN_TRANSFORMS = BandEdges, Integrated, MaskSampler


class _Descent(NamedTuple):
    """What L-BFGS minimises. One kernel serves the kinds of descent, and these steer it."""

    objective: SmoothMax
    whitening: Whitening | None
    kind: int
    p: int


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
        loss: Loss | None = None,
    ) -> None:
        self.table = table = table_for(problem, sampling)
        self.effort, self.variables = Effort.of(table, layout), variables_of(table)
        self.width, self.sums = shards * self.effort.batch, sampling == "grid-wisl"
        self.leader: np.ndarray | None = None
        self.penalty, self._weight = penalty, PENALTY  # the weight now set in `_objective`
        heaviest = max(block.gains.max() for block in table.minimised) * table.link.length
        self._deepest = DEEPEST_LEVEL * heaviest
        self._layout, self._loss = layout, loss
        self._task: Task = _DESCENTS[self.sums]
        if (
            not table.link.is_linear
            and not table.link.doppler.stretches
            and table.link.length <= LONGEST_SUM
        ):
            self._task = ChainTask(self._task)
        # A choice inside the kernel costs the bare fast paths a twentieth of their speed, and they
        # compile quickly. So there the whitened descent has a kernel of its own.
        is_bare = table.link.has_fast_paths and table.has_only_cuts and not table.constrained
        self._shares_kernel = not is_bare

    # These are made on first use, as the walks of a large binary set need none of them.
    @cached_property
    def _exact(self) -> SmoothMax:
        return SmoothMax(self.table, once=self.sums, at_once=self._layout.at_once, loss=self._loss)

    @cached_property
    def whitening(self) -> Whitening | None:
        """None where it would mislead, or cost too much.

        A user's loss may have nothing to do with the cuts. With NLFM, it would spend the filter's
        whole loss on a poor code, in a minimum that no descent leaves. It knows of neither later
        trips nor corners.
        """
        misleads = self._loss is not None or (self.table.suits_sweeps and self.table.link.taps)
        is_wider = self.table.trips or self.table.corners is not None
        return None if misleads or is_wider else Whitening.of(self.table, self._exact)

    @cached_property
    def _objective(self) -> SmoothMax:
        with jax.enable_x64(False):
            return as_dtype(self._exact, np.float32)

    @cached_property
    def _whitening(self) -> Whitening | None:
        with jax.enable_x64(False):
            return as_dtype(self.whitening, np.float32)

    def compile(self, angles: Starts, budget: Budget, *, anneals: bool) -> None:
        """Compile the kernels side by side, and give the budget a first measure of the pace.

        Each kernel first takes one untimed step, because XLA sets a loop up on its first run.
        """
        self._shares_kernel &= not anneals  # which take the place of whitened descents
        columns = angles.astype(np.float32), np.ones(self.width, np.float32)
        batch, other = self.effort.batch, None
        if anneals:
            shared = self._objective, self._whitening, np.array(INVERSE_TEMPERATURES, np.float32), 1
            joined = tuple(np.tile(each, self.effort.joined) for each in (columns[0], *columns))
            other = partial(run_batches, _anneal, shared, joined, batch * self.effort.joined)
        elif self.whitening is not None and not self._shares_kernel:
            other = partial(
                run_batches, _whiten, (self._objective, self._whitening, 1), columns, batch
            )
        with nullcontext() if other is None else in_background(partial(other, first=True)):
            run_batches(self._task, (self._descent(ROUGH_P), 1), columns, batch, first=True)
        steps = np.clip(PACE_SHARE * self.effort.steps_per_call, *PACE_STEPS)
        self.descend(angles, ROUGH_P, min(steps, PACE_SHARE * budget.limit / self.width), budget)

    def descend(
        self, angles: Starts, p: int, steps: float, budget: Budget, *, frozen: bool = False
    ) -> Moved:
        """L-BFGS on the objective. For a sum of magnitudes, a larger p smooths |A| less at 0.

        If `frozen`, only the filters change.
        """
        descent = self._descent(p)
        if frozen:
            still = descent.objective.variables.frozen()
            descent = eqx.tree_at(lambda d: d.objective.variables, descent, still)
        floors = np.full(angles.shape[1], self.sums * (CORNER / p) ** 2 / self.table.link.chips)
        return self._run(self._task, lambda _: (descent,), (angles, floors), steps, budget)

    def whiten(self, angles: Starts, whitening_ranks: Any, steps: float, budget: Budget) -> Moved:
        """L-BFGS on the whitened form, with one rank for all the starts or one for each."""
        columns = angles, self._levels(angles, whitening_ranks)
        shared = self._weighted, self._whitening
        if not self._shares_kernel:
            return self._run(_whiten, lambda _: shared, columns, steps, budget)
        descent = _Descent(*shared, WHITENED, ROUGH_P)
        return self._run(self._task, lambda _: (descent,), columns, steps, budget)

    def anneal(self, angles: Starts, rank: float, steps: float, budget: Budget) -> Moved:
        """Anneal on the whitened form. The results are still noisy, and need a descent."""

        def shared(part: np.ndarray) -> tuple:
            inverse_temperature = self.table.freedom * np.interp(part, (0, 1), INVERSE_TEMPERATURES)
            return self._weighted, self._whitening, inverse_temperature.astype(np.float32)

        velocities = budget.run.rng.standard_normal(angles.shape, np.float32)
        columns = angles, velocities, self._levels(angles, rank)
        return self._run(_anneal, shared, columns, steps, budget, self.effort.joined)

    def _descent(self, p: int) -> _Descent:
        whitening = self._whitening if self._shares_kernel else None
        return _Descent(self._weighted, whitening, ROUGH if p == ROUGH_P else FINE, p)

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


def _descend(
    shared: tuple[_Descent, Array], columns: tuple[Array, Array], *, sums: bool
) -> tuple[Array, Array]:
    """Each start's level is that of its whitening, or else the floor under a sum's powers."""
    ((objective, whitening, kind, p), steps), (angles, levels) = shared, columns

    def plain(x: Signals) -> Array:
        return objective.level(x, 1, levels[None]) if sums else objective.level(x, p)

    stiffness = jnp.where(kind == WHITENED, WHITENING_STIFFNESS, ROUGH_STIFFNESS)
    heights: list[Term] = [plain]
    if whitening is not None:
        heights.append(partial(whitening, objective, level=levels))
    penalties: list[Term] = [
        lambda x: jnp.asarray(objective.overshoot(x, p)),
        lambda x: jnp.asarray(objective.excess(x, stiffness)),
    ]

    def penalised(own: int, x: Signals) -> Array:
        return heights[own == WHITENED](x) + penalties[own != FINE](x)

    def function(values: Array) -> Array:
        x = objective.signals(values)
        # Constrained cuts share transforms with the minimised ones, if they are in one branch.
        if not all(isinstance(each, _OWN_TRANSFORMS) for each in objective.constrained):
            kinds = range(ROUGH + len(heights))
            return one_of(kind, [partial(penalised, each) for each in kinds], x)
        value = one_of(kind == WHITENED, heights, x)
        if not objective.constrained:
            return value
        return value + one_of(kind != FINE, penalties, x)

    return lbfgs.minimise(function, angles, steps)


# Made once, because compiled tasks are cached by identity.
_DESCENTS = {sums: partial(_descend, sums=sums) for sums in (False, True)}


def _whitened(objective: SmoothMax, whitening: Whitening, levels: Array, values: Array) -> Array:
    x = objective.signals(values)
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
