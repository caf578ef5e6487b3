"""The polish by Newton's steps, on samples that follow the peaks of the cuts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxdtaf.compiling import work_seconds
from jaxdtaf.limits import cores
from jaxdtaf.optimise.kernels.effort import Effort
from jaxdtaf.optimise.kernels.paths import thinned
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, Sampling
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.optimise.newton.dense import LEAST_CONSTRAINT_P, STIFFENING, STIFFEST_PENALTY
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

FOLLOW_PEAKS_FROM = 128  # a p; a softer norm does not notice what lies between the fixed samples
RESAMPLE_EVERY = 20  # steps, as the peaks move on a long descent
RESAMPLING_TOLERANCE = 0.5  # over p: a true peak this far above the samples would change the norm
# Over p: the gain of a step at which a stage ends. Gauss-Newton only creeps from there.
ENOUGH_EXACT, ENOUGH = 1e-5, 1e-3
TOLERANCE, DEEP_TOLERANCE = 1e-9, 1e-13  # of a basis: far under the levels that are reached
CORNER = 4  # a sum of magnitudes is rounded off within CORNER/p of their mean

CEILING_MARGIN = 1 + 2e-6  # more than the proof's own tolerance

CHEAP_STEP = 1e9  # operations, under which a Newton step's time is mostly overhead
EXACT_COST_RATIO = 5  # about how many Gauss-Newton steps an exact one saves
USEFUL_STEPS = (400, 5400)  # in a whole polish, at depths 0 and 1
THREADED_FROM = 400  # variables; below this, waking BLAS threads costs more than they give


class NewtonPolisher:
    """Takes a code through stages of Newton's steps on the p-norm, as p grows to a million.

    Each of its two halves takes a share of the run's time, or else an allowance of work. It
    returns where it ends, and the work that it has done.

    Args:
        variables_of: The variables that may change, for this table or a finer one.
        on_step: Is given the angles after each step.

    Attributes:
        cost: The operations of one step. It is infinite where such steps cannot be taken.
        is_deep: Whether the valleys are long and curved.
        penalty: The weight of the constraints, which only ever rises.
        kept_seconds: The time that is set aside for what follows the whole polish.
    """

    def __init__(
        self,
        run: Run,
        table: CutTable,
        sampling: Sampling,
        threads: int,
        variables_of: Callable[[CutTable], Variables],
        on_step: Callable[[Vector], None],
    ) -> None:
        self.run, self.table, self.sampling = run, table, sampling
        self._variables_of, self._on_step = variables_of, on_step
        effort = Effort.of(table)
        self._threads = min(threads, cores()) if effort.variables >= THREADED_FROM else 1
        self._depth = 1 if table.suits_sweeps else effort.depth
        self.is_deep = self._depth > DEEP_FROM
        self.cost = newton_cost(table, exact=False)
        self._is_exact = newton_cost(table, exact=True) < EXACT_COST_RATIO * self.cost + CHEAP_STEP
        self.penalty, self.kept_seconds = PENALTY, -math.inf
        self._rough_table, self._newton = thinned(table), Newton()
        self._sampled: dict[CutTable, list[SampledBlock]] = {}
        self._pace = 0.0  # the seconds of the last step

    @property
    def useful_steps(self) -> float:
        """About the steps that one whole polish can use."""
        return float(np.interp(self._depth, (0, 1), USEFUL_STEPS))

    def compile(self, tables: set[CutTable]) -> None:
        """Compile the derivatives of these tables' entries, where those are not the chips."""
        if self._variables_of(self.table).entry_link is None:
            return
        values = np.ones(self.table.link.variables)
        for table in tables:
            reparam = Reparametrisation(self._variables_of(table), values)
        if self._is_exact:
            reparam.curvature(np.zeros((reparam.size, reparam.size)), np.zeros(reparam.size))

    def rough(self, angles: Vector, share: float, work: float) -> tuple[Vector, float]:
        """Far enough to tell which of several codes will end lowest."""
        shallow = [replace(stage, exact=self._is_exact) for stage in ROUGH]
        stages = [*DEEP_ROUGH] if self.is_deep else shallow
        if self._depth == 1 or (self.is_deep and self.sampling != "peak"):
            stages.insert(0, LEAST_SQUARES)
        return self._descend(stages, angles, self._rough_table, share, work)

    def fine(
        self, table: CutTable, angles: Vector, work: float, *, is_brief: bool
    ) -> tuple[Vector, float]:
        """On to the minimum, and under every ceiling if that can be done."""
        steps = DEEP_FINE_STEPS if self.is_deep else FINE_STEPS
        stages = [*ALL_DELAYS] if self.is_deep and self._rough_table is not self.table else []
        for i, p in enumerate(FINE_P):
            exact = self._is_exact and (not self.is_deep or p >= DEEP_EXACT_FROM)
            share = max(1 / (len(FINE_P) - i), is_brief * BRIEF_STAGE_SHARE)
            stages.append(NewtonStage(p, steps, share, exact))
        return self._descend(stages, angles, table, 1, work)

    @property
    def _has_time(self) -> bool:
        """A stage may overrun its share by a step, but not the polish its end."""
        left = self.run.time_left
        return left > 0 and self._pace < left + self.run.reserved - self.kept_seconds

    def _descend(
        self, stages: list[NewtonStage], angles: Vector, table: CutTable, share: float, work: float
    ) -> tuple[Vector, float]:
        run, done = self.run, 0.0
        if not self._has_time:
            return angles, done
        with run.portion(share), blas_threads(self._threads):
            blocks = self._samples(table)
            for stage in stages:
                if run.time_limit is None:
                    affordable = math.ceil(stage.share * (work - done) / self.cost)
                    stage = replace(stage, steps=min(stage.steps, affordable))
                with run.portion(stage.share):
                    angles, blocks, steps = self._stage(stage, angles, blocks)
                if stage.p >= FOLLOW_PEAKS_FROM and steps:  # a long descent may never settle
                    self._stiffen([each for each in blocks if each.block.constrained], angles)
                done += steps * self.cost
        return angles, done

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
                steps += 1
                self._on_step(angles)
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
            [*terms, Term(constrained, max(p, LEAST_CONSTRAINT_P), self.penalty, offset=1)]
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
        if is_raised := is_broken and self.penalty < STIFFEST_PENALTY:
            self.penalty *= STIFFENING
        return is_raised

    def _samples(self, table: CutTable) -> list[SampledBlock]:
        if table not in self._sampled:
            tolerance = DEEP_TOLERANCE if self.is_deep else TOLERANCE
            variables = self._variables_of(table)
            limited = (replace(b, gains=CEILING_MARGIN * b.gains) for b in table.constrained)
            self._sampled[table] = [
                *(SampledBlock.of(block, variables, tolerance) for block in table.minimised),
                *(SampledBlock.of(block, variables, DEEP_TOLERANCE) for block in limited),
            ]
        return self._sampled[table]
