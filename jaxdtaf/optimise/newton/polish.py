"""The double-precision finish: from a good start to a local minimum of the true peak."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.compiling import brief_options, work_seconds
from jaxdtaf.devices import double_precision
from jaxdtaf.errors import JaxdtafWarning
from jaxdtaf.io.raw import ROUNDING_ERROR
from jaxdtaf.limits import cores
from jaxdtaf.optimise.kernels import lbfgs
from jaxdtaf.optimise.kernels.effort import Effort
from jaxdtaf.optimise.kernels.paths import interpolated, thinned, variables_of
from jaxdtaf.optimise.kernels.samplers import as_dtype
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, Sampling, SmoothMax, table_for
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.optimise.newton.derivatives import Reparametrisation
from jaxdtaf.optimise.newton.sampled_blocks import TINY_LEVEL, SampledBlock, Vector, newton_cost
from jaxdtaf.optimise.newton.steps import Newton
from jaxdtaf.optimise.newton.terms import TINY_POWER, Term
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.runs.run import Run
from jaxdtaf.threads import blas_threads


@dataclass(frozen=True)
class NewtonStage:
    """One run of Newton steps. A stage that cannot finish may use its `share` of what is left."""

    p: float
    steps: int
    share: float
    exact: bool = False


ROUGH = (NewtonStage(64, 80, 0.6), NewtonStage(256, 80, 1))
# Gauss-Newton at a low p travels the long valleys fastest.
DEEP_ROUGH = (NewtonStage(8, 400, 0.6), NewtonStage(32, 100, 0.5), NewtonStage(128, 100, 1))
LEAST_SQUARES = NewtonStage(2, 100, 0.3)  # goes first where the samples can be brought near zero
# Where the rough stages have left delays out, a deep level needs soft norms on all of them first.
ALL_DELAYS = (NewtonStage(16, 60, 0.3), NewtonStage(64, 60, 0.35), NewtonStage(256, 60, 0.4))
FINE_P = (2**10, 2**12, 2**14, 2**16, 2**18, 2**20)
FINE_STEPS, DEEP_FINE_STEPS = 80, 240
DEEP_FROM = 0.1  # an `Effort.depth`, from which valleys are long and curved
DEEP_EXACT_FROM = 2**16  # a p; until then, a valley's curvature only shortens the steps
BRIEF_STAGE_SHARE = 0.5  # of what is left, so that a hurry costs the sharpest norms their time
ROUGH_SHARE = 0.7  # of the polish, for all the starts together

FOLLOW_PEAKS_FROM = 128  # a p; a softer norm does not notice what lies between the fixed samples
RESAMPLE_EVERY = 20  # steps, as the peaks move on a long descent
RESAMPLING_TOLERANCE = 0.5  # over p: a true peak this far above the samples would change the norm
# Over p: the gain of a step at which a stage ends. Gauss-Newton only creeps from there.
ENOUGH_EXACT, ENOUGH = 1e-5, 1e-3
TOLERANCE, DEEP_TOLERANCE = 1e-9, 1e-13  # of a basis: far under the levels that are reached
CORNER = 4  # a sum of magnitudes is rounded off within CORNER/p of their mean

CEILING_MARGIN = 1 + 2e-6  # more than the proof's own tolerance
BETWEEN_DB = 0.3  # under each ceiling, where the proof covers delays between the polished ones
LEAST_CONSTRAINT_P = 64  # a softer norm of many samples would keep them far under their ceiling
STIFFENING, STIFFEST_PENALTY = 4, 1e3

FINER_SIZE = 2**21  # cuts times variables, up to which the delays between samples are polished too
DEFAULT_WORK = 1e12  # operations, when no clock sets the limit
CHEAP_STEP = 1e9  # operations, under which a Newton step's time is mostly overhead
EXACT_COST_RATIO = 5  # about how many Gauss-Newton steps an exact one saves
USEFUL_STEPS = (400, 5400)  # in a whole polish, at depths 0 and 1
# Only the share of a time limit that is set aside rests on these two guesses at a machine.
STEP_OVERHEAD_SECONDS, OPERATIONS_PER_SECOND = 3e-3, 2e10
THREADED_FROM = 400  # variables; below this, waking BLAS threads costs more than they give

# Where L-BFGS stands in for Newton:
DENSE_DENSITY = 24  # misses a peak by about 0.02 dB
DENSE_COST_RATIO = 16  # to the search: denser samples, in double precision, and no batch
DENSE_CALL_WORK, DENSE_STEPS = 3e10, (5, 200)  # in one compiled call
DENSE_CALLS, DENSE_TIMED_CALLS = 10, 50
DENSE_MAX_P = 4096  # a first-order method makes no headway on a sharper norm
# Under this time limit, optimising the kernel would take about 2 s to save under 1 s of steps.
BRIEF_LIMIT_SECONDS = 15
DENSE_FLOOR = 1e-6  # over N: the power under which a sum of magnitudes is rounded off


class Polisher:
    """Newton steps on the p-norm as p grows to a million, on samples that follow the peaks.

    Where one Newton step would be too large, it takes L-BFGS steps on dense samples instead. If
    it is `frozen`, it changes only the filters.
    """

    def __init__(
        self, run: Run, sampling: Sampling = "peak", threads: int = 1, *, frozen: bool = False
    ) -> None:
        # So that what is met stays met in the formats of single precision.
        self.problem = run.problem.with_headroom(
            ROUNDING_ERROR["fc32"], BETWEEN_DB * run.problem.wideband
        )
        self.run, self.sampling, self.table = run, sampling, table_for(self.problem, sampling)
        self.effort, self._frozen = Effort.of(self.table), frozen
        self.variables = self._variables(self.table)
        self.threads = min(threads, cores()) if self.effort.variables >= THREADED_FROM else 1
        self._depth = 1 if self.table.suits_sweeps else self.effort.depth
        self.deep = self._depth > DEEP_FROM
        self._rough_table, finer = thinned(self.table), interpolated(self.problem)
        self.cost = newton_cost(self.table, exact=False)
        is_affordable = (
            finer
            and sampling == "peak"
            and len(finer.blocks[0]) * self.effort.variables < FINER_SIZE
        )
        self._fine_table = finer if finer and is_affordable else self.table
        self.exact = newton_cost(self.table, exact=True) < EXACT_COST_RATIO * self.cost + CHEAP_STEP
        # Then the last stages gain only thousandths of a dB, and may be hurried.
        self.is_brief = self.cost <= CHEAP_STEP and not (self.deep or self.table.constrained)
        self._work, self._penalty, self._newton = DEFAULT_WORK, PENALTY, Newton()
        self._sampled: dict[CutTable, list[SampledBlock]] = {}
        self._latest: Vector | None = None
        # The seconds that are kept for what follows the whole polish, and those of the last step.
        self._after, self._pace = -math.inf, 0.0

    @property
    def step_seconds(self) -> float:
        """A rough guess at the time of one step."""
        cost = self.cost if math.isfinite(self.cost) else DENSE_CALL_WORK
        return STEP_OVERHEAD_SECONDS + cost / OPERATIONS_PER_SECOND

    @property
    def seconds(self) -> float:
        """A rough guess at the time that the polish can use well."""
        return float(np.interp(self._depth, (0, 1), USEFUL_STEPS)) * self.step_seconds

    def compile(self) -> None:
        """Compile what the steps need now, so that the end of a time limit does not pay for it."""
        if math.isinf(self.cost):
            with double_precision():
                self._dense_steps(np.ones(self.table.link.variables), DENSE_MAX_P, 0)
        elif self.variables.entry_link is not None:
            values = np.ones(self.table.link.variables)
            for table in {self.table, self._fine_table}:
                reparam = Reparametrisation(self._variables(table), values)
            if self.exact:
                reparam.curvature(np.zeros((reparam.size, reparam.size)), np.zeros(reparam.size))

    def finish(self, starts: list[Vector], penalty: float = PENALTY, share: float = 1) -> None:
        """Polish each start roughly, and the most promising one to the end. Offer them all.

        It may take a `share` of the time that is left, or else of the usual work.
        """
        if starts:
            self._work, self._penalty = share * DEFAULT_WORK, max(self._penalty, penalty)
            with self.run.portion(share):
                self._after = self.run.reserved
                self._finish(starts)

    def _finish(self, starts: list[Vector]) -> None:
        run, pair, finalists, share = self.run, self.variables.pair, [], ROUGH_SHARE / len(starts)
        run.draft(lambda: None if self._latest is None else pair(self._latest))
        try:
            for i, start in enumerate(starts):
                angles = self.rough(start, share / (1 - i * share))
                shortfall, level = run.rank(run.offer(pair(angles)))
                finalists.append((level + self._penalty * shortfall, i, angles))
            run.offer(pair(self.fine(min(finalists)[2])))
        except MemoryError:
            warnings.warn(
                "The polish ran out of memory, and was cut short.", JaxdtafWarning, stacklevel=2
            )

    def rough(self, angles: Vector, share: float) -> Vector:
        """Far enough to tell which of several codes will end lowest."""
        stages = [*DEEP_ROUGH] if self.deep else [replace(s, exact=self.exact) for s in ROUGH]
        if self._depth == 1 or (self.deep and self.sampling != "peak"):
            stages.insert(0, LEAST_SQUARES)
        return self._descend(stages, angles, share, self._rough_table)

    def fine(self, angles: Vector) -> Vector:
        """On to the minimum, and under every ceiling if that can be done."""
        steps = DEEP_FINE_STEPS if self.deep else FINE_STEPS
        stages = [*ALL_DELAYS] if self.deep and self._rough_table is not self.table else []
        for i, p in enumerate(FINE_P):
            exact = self.exact and (not self.deep or p >= DEEP_EXACT_FROM)
            share = max(1 / (len(FINE_P) - i), self.is_brief * BRIEF_STAGE_SHARE)
            stages.append(NewtonStage(p, steps, share, exact))
        return self._descend(stages, angles, 1, self._fine_table)

    @property
    def _has_time(self) -> bool:
        """A stage may overrun its share by a step, but not the polish its end."""
        left = self.run.time_left
        return left > 0 and self._pace < left + self.run.reserved - self._after

    def _descend(
        self, stages: list[NewtonStage], angles: Vector, share: float, table: CutTable
    ) -> Vector:
        run, work = self.run, share * self._work
        if not self._has_time:
            return angles
        with run.portion(share), blas_threads(self.threads):
            if math.isinf(self.cost):
                return self._first_order(angles, stages[-1].p, work)
            blocks = self._samples(table)
            for stage in stages:
                if run.time_limit is None:
                    affordable = math.ceil(stage.share * work / self.cost)
                    stage = replace(stage, steps=min(stage.steps, affordable))
                with run.portion(stage.share):
                    angles, blocks, steps = self._stage(stage, angles, blocks)
                if stage.p >= FOLLOW_PEAKS_FROM and steps:  # a long descent may never settle
                    self._stiffen([each for each in blocks if each.block.constrained], angles)
                work -= steps * self.cost
                self._work -= steps * self.cost
        return angles

    def _stage(
        self, stage: NewtonStage, angles: Vector, blocks: list[SampledBlock]
    ) -> tuple[Vector, list[SampledBlock], int]:
        """Descend, then move the samples to the new peaks, until the samples miss no peak."""
        steps, sharp = 0, stage.p >= FOLLOW_PEAKS_FROM
        enough = (ENOUGH_EXACT if stage.exact else ENOUGH) / stage.p
        while steps < stage.steps and self._has_time:
            if sharp:
                blocks = [each.following_peaks(angles, stage.p) for each in blocks]
            terms = self._terms(blocks, angles, stage.p)
            descent = self._newton.descend(terms, angles, exact=stage.exact)
            for _ in range(min(RESAMPLE_EVERY, stage.steps - steps)):
                began = work_seconds()
                angles, gain = next(descent, (angles, 0.0))
                self._pace = work_seconds() - began
                steps, self._latest = steps + 1, angles
                self.run.report("polishing")
                if gain < enough or not self._has_time:
                    break
            if gain < enough and not (sharp and self._goes_on(terms, angles)):
                break
        return angles, blocks, steps

    def _terms(self, blocks: list[SampledBlock], angles: Vector, p: float) -> list[Term]:
        minimised, constrained = (
            [s for s in blocks if s.block.constrained == kind] for kind in (False, True)
        )
        terms = [Term(minimised, p)]
        if self.sampling == "grid-wisl":
            mean = np.concatenate([each.magnitudes(angles).ravel() for each in minimised]).mean()
            terms = [Term(minimised, 1, floor=(CORNER * mean / p) ** 2 + TINY_POWER)]
        return (
            [*terms, Term(constrained, max(p, LEAST_CONSTRAINT_P), self._penalty, offset=1)]
            if constrained
            else terms
        )

    def _goes_on(self, terms: list[Term], angles: Vector) -> bool:
        """Whether a settled descent has missed a peak, or has just got a stiffer penalty."""
        tops = [max(each.magnitudes(angles).max() for each in term.blocks) for term in terms]
        for term, top in zip(terms, tops, strict=True):
            peak = max(each.true_peak(angles) for each in term.blocks)
            if peak / (max(top, term.offset) + TINY_LEVEL) - 1 > RESAMPLING_TOLERANCE / term.p:
                return True
        return self._stiffen(terms[1].blocks if terms[1:] else [], angles)

    def _stiffen(self, constrained: list[SampledBlock], angles: Vector) -> bool:
        """Raise the penalty if a ceiling is broken, and tell whether that was done."""
        is_broken = any(each.magnitudes(angles).max() > 1 for each in constrained)
        if is_raised := is_broken and self._penalty < STIFFEST_PENALTY:
            self._penalty *= STIFFENING
        return is_raised

    def _variables(self, table: CutTable) -> Variables:
        return variables_of(table).frozen() if self._frozen else variables_of(table)

    def _samples(self, table: CutTable) -> list[SampledBlock]:
        if table not in self._sampled:
            tolerance, variables = (
                DEEP_TOLERANCE if self.deep else TOLERANCE,
                self._variables(table),
            )
            limited = (replace(b, gains=CEILING_MARGIN * b.gains) for b in table.constrained)
            self._sampled[table] = [
                *(SampledBlock.of(block, variables, tolerance) for block in table.minimised),
                *(SampledBlock.of(block, variables, DEEP_TOLERANCE) for block in limited),
            ]
        return self._sampled[table]

    @cached_property
    def _dense(self) -> SmoothMax:
        objective = SmoothMax(self.table, DENSE_DENSITY, once=self.sampling == "grid-wisl")
        return as_dtype(eqx.tree_at(lambda o: o.variables, objective, self.variables), np.float64)

    def _dense_steps(self, angles: Vector, p: float, steps: int) -> tuple[Array, Array]:
        """The `steps` of L-BFGS. Without any, it only compiles them."""
        objective = eqx.tree_at(lambda o: o.penalty_weight, self._dense, np.float64(self._penalty))
        is_brief = (self.run.time_limit or math.inf) < BRIEF_LIMIT_SECONDS
        return _dense_kernel(is_brief)(
            objective, angles, float(p), steps, self.sampling == "grid-wisl"
        )

    def _first_order(self, angles: Vector, p: float, work: float) -> Vector:
        cost = DENSE_COST_RATIO * self.effort.cost
        steps, p = int(np.clip(DENSE_CALL_WORK / cost, *DENSE_STEPS)), min(p, DENSE_MAX_P)
        calls = min(DENSE_CALLS, math.ceil(work / cost / steps))
        with double_precision():
            for _ in range(calls if self.run.time_limit is None else DENSE_TIMED_CALLS):
                if self.run.time_left <= 0:
                    break
                moved, is_broken = self._dense_steps(angles, p, steps)
                self._latest = angles = np.asarray(moved)
                if is_broken and self._penalty < STIFFEST_PENALTY and p >= FOLLOW_PEAKS_FROM:
                    self._penalty *= 2
                self._work -= cost * steps
                self.run.report("polishing")
        return angles


@cache
def _dense_kernel(is_brief: bool) -> jax.stages.Wrapped:
    options = brief_options() if is_brief else None
    return jax.jit(_by_lbfgs, static_argnames="sums", compiler_options=options)


def _by_lbfgs(objective: SmoothMax, angles: Array, p: Array, steps: Array, sums: bool) -> Any:
    """Where the steps end, and whether a constraint is broken there."""

    def function(x: Array) -> Array:
        return objective.batched(
            x, 1 if sums else p, p, sums * DENSE_FLOOR / objective.variables.link.chips
        )

    end = lbfgs.minimise(function, angles[:, None], steps)[0]
    return end[:, 0], jnp.any(objective.excess(objective.variables.signals(end), 1e6) > 0)
