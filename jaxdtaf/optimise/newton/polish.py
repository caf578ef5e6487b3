"""The double-precision finish: from a good start to a local minimum of the true peak."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from jaxdtaf.codes import Filtered
from jaxdtaf.compiling import work_seconds
from jaxdtaf.errors import JaxdtafWarning
from jaxdtaf.io.raw import ROUNDING_ERROR
from jaxdtaf.limits import cores
from jaxdtaf.optimise.kernels.effort import Effort
from jaxdtaf.optimise.kernels.paths import interpolated, thinned, variables_of
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, Sampling, table_for
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.optimise.newton.dense import (
    LEAST_CONSTRAINT_P,
    STIFFENING,
    STIFFEST_PENALTY,
    DensePolisher,
    Descent,
)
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
DENSE_SHARE = 0.4  # of the fine polish, where Newton's steps follow the dense ones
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

FINER_SIZE = 2**21  # cuts times variables, up to which the delays between samples are polished too
DEFAULT_WORK = 1e12  # operations, when no clock sets the limit
CHEAP_STEP = 1e9  # operations, under which a Newton step's time is mostly overhead
EXACT_COST_RATIO = 5  # about how many Gauss-Newton steps an exact one saves
USEFUL_STEPS = (400, 5400)  # in a whole polish, at depths 0 and 1
USEFUL_DENSE_POLISHES = (
    2  # the work of so many also takes several finalists through the rough stages
)
# Only the share of a time limit that is set aside rests on these two guesses at a machine.
STEP_OVERHEAD_SECONDS, OPERATIONS_PER_SECOND = 3e-3, 2e10
THREADED_FROM = 400  # variables; below this, waking BLAS threads costs more than they give


class Polisher:
    """Newton steps on the p-norm as p grows to a million, on samples that follow the peaks.

    Those steps know only cuts, and through a chain they are slow. So there, and where a step would
    be too large, the `DensePolisher` takes their place. It does so too once they have made an inner
    lobe. At deep levels, Newton's steps still follow it. If the polish is `frozen`, it changes only
    the filters.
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
        self.cost = self._newton_cost = newton_cost(self.table, exact=False)
        self._has_newton = math.isfinite(self.cost) and run.loss is None
        self._is_dense = not (self._has_newton and self.table.link.is_linear)
        if self._is_dense:
            self.cost = self._dense.cost
            self._has_newton &= self.effort.depth > DEEP_FROM and not self.table.suits_sweeps
        is_affordable = (
            finer
            and not (self.table.integrated or self.table.mask or run.loss)
            and sampling == "peak"
            and len(finer.blocks[0]) * self.effort.variables < FINER_SIZE
        )
        self._fine_table = finer if finer and is_affordable else self.table
        # The search's kernels take a lone pulse as chips, which cannot be interpolated.
        self._dense_table = self.table if self.table.link.is_linear else self._fine_table
        exact_cost = newton_cost(self.table, exact=True)
        self.exact = exact_cost < EXACT_COST_RATIO * self._newton_cost + CHEAP_STEP
        # Then the last stages gain only thousandths of a dB, and may be hurried.
        self.is_brief = self.cost <= CHEAP_STEP and not (self.deep or self.table.constrained)
        self._work, self._penalty, self._newton = DEFAULT_WORK, PENALTY, Newton()
        self._sampled: dict[CutTable, list[SampledBlock]] = {}
        self._latest: Callable[[], Filtered] | None = None  # gives the code in the works
        self._descents: dict[bytes, Descent] = {}
        # The seconds that are kept for what follows the whole polish, and those of the last step.
        self._after, self._pace = -math.inf, 0.0

    @cached_property
    def _dense(self) -> DensePolisher:
        return DensePolisher(
            self.run, self.table, self.variables, sums=self.sampling == "grid-wisl"
        )

    @property
    def step_seconds(self) -> float:
        """A rough guess at the time of the longest step."""
        if not self._has_newton:
            return self.cost / OPERATIONS_PER_SECOND
        return STEP_OVERHEAD_SECONDS + self._newton_cost / OPERATIONS_PER_SECOND

    @property
    def seconds(self) -> float:
        """A rough guess at the time that the polish can use well."""
        steps = self._has_newton * float(np.interp(self._depth, (0, 1), USEFUL_STEPS))
        dense = USEFUL_DENSE_POLISHES * self._dense.useful_work if self._is_dense else 0
        return steps * self.step_seconds + dense / OPERATIONS_PER_SECOND

    def compile(self) -> None:
        """Compile what the steps need now, so that the end of a time limit does not pay for it."""
        for table in {self.table, self._dense_table} if self._is_dense else ():
            self._dense.compile(table)
        if self._has_newton and self.variables.entry_link is not None:
            values = np.ones(self.table.link.variables)
            for table in {self._fine_table, *[self.table] * (not self._is_dense)}:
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
        self.run.draft(lambda: None if self._latest is None else self._latest())
        self._descents.clear()
        try:
            if not self._polished(starts):
                self._is_dense, self._has_newton, self.cost = True, False, self._dense.cost
                self._polished(starts)
        except MemoryError:
            warnings.warn(
                "The polish ran out of memory, and was cut short.", JaxdtafWarning, stacklevel=2
            )

    def _polished(self, starts: list[Vector]) -> bool:
        """False if Newton's steps have made an inner lobe, which they cannot see."""
        run, pair, finalists, share = self.run, self.variables.pair, [], ROUGH_SHARE / len(starts)
        is_blind = self.table.counts_inner_lobes and not self._is_dense
        for i, start in enumerate(starts):
            angles = self.rough(start, share / (1 - i * share))
            metrics = run.offer(pair(angles))
            if is_blind and metrics.has_high_inner_lobe:
                return False
            shortfall, level = run.rank(metrics)
            finalists.append((level + self._penalty * shortfall, i, angles))
        metrics = run.offer(pair(self.fine(min(finalists)[2])))
        return not (is_blind and metrics.has_high_inner_lobe and run.time_left > 0)

    def rough(self, angles: Vector, share: float) -> Vector:
        """Far enough to tell which of several codes will end lowest."""
        if self._is_dense:
            return self._densely(self._dense.rough, angles, share)
        stages = [*DEEP_ROUGH] if self.deep else [replace(s, exact=self.exact) for s in ROUGH]
        if self._depth == 1 or (self.deep and self.sampling != "peak"):
            stages.insert(0, LEAST_SQUARES)
        return self._descend(stages, angles, share, self._rough_table)

    def fine(self, angles: Vector) -> Vector:
        """On to the minimum, and under every ceiling if that can be done."""
        if self._is_dense:
            share = DENSE_SHARE if self._has_newton else 1
            angles = self._densely(partial(self._dense.fine, self._dense_table), angles, share)
            if not self._has_newton:
                return angles
            self.run.offer(self.variables.pair(angles))
        steps = DEEP_FINE_STEPS if self.deep else FINE_STEPS
        stages = [*ALL_DELAYS] if self.deep and self._rough_table is not self.table else []
        for i, p in enumerate(FINE_P):
            exact = self.exact and (not self.deep or p >= DEEP_EXACT_FROM)
            share = max(1 / (len(FINE_P) - i), self.is_brief * BRIEF_STAGE_SHARE)
            stages.append(NewtonStage(p, steps, share, exact))
        return self._descend(stages, angles, 1, self._fine_table)

    def _densely(
        self, stages: Callable[[Descent, float], float], angles: Vector, share: float
    ) -> Vector:
        """Where these stages end. A descent that is taken up again keeps its curvature."""
        descent = self._descents.pop(angles.tobytes(), None) or self._dense.descent(angles)
        self._dense.penalty, self._latest = max(self._dense.penalty, self._penalty), descent.pair
        with self.run.portion(share):
            self._work -= stages(descent, share * self._work)
        is_same = descent.variables is self.variables
        angles = descent.values if is_same else self.variables.of(descent.pair())
        self._descents[angles.tobytes()] = descent
        return angles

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
            blocks = self._samples(table)
            for stage in stages:
                if run.time_limit is None:
                    affordable = math.ceil(stage.share * work / self._newton_cost)
                    stage = replace(stage, steps=min(stage.steps, affordable))
                with run.portion(stage.share):
                    angles, blocks, steps = self._stage(stage, angles, blocks)
                if stage.p >= FOLLOW_PEAKS_FROM and steps:  # a long descent may never settle
                    self._stiffen([each for each in blocks if each.block.constrained], angles)
                work -= steps * self._newton_cost
                self._work -= steps * self._newton_cost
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
                steps, self._latest = steps + 1, partial(self.variables.pair, angles)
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
