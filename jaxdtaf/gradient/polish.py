"""The double-precision finish: from a good start to a local minimum of the true peak."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np
from jax import Array

from jaxdtaf.gradient import lbfgs
from jaxdtaf.gradient.cuts import Cuts, Vector, newton_cost
from jaxdtaf.gradient.newton import Newton, Term
from jaxdtaf.gradient.objective import NOTCH_PENALTY, Criterion, Objective
from jaxdtaf.gradient.plan import Plan
from jaxdtaf.gradient.samplers import as_dtype
from jaxdtaf.io import raw
from jaxdtaf.limits import cores
from jaxdtaf.run import Run
from jaxdtaf.threads import blas_threads

ROUGH_P = (64, 256)
FINE_P = (2**10, 2**12, 2**14, 2**16, 2**18, 2**20)
STEPS_PER_STAGE = 80
FOLLOW_PEAKS_FROM = 128  # a p; a softer norm does not notice what lies between the fixed samples
RESAMPLE_EVERY = 20  # steps, as the peaks move on a long descent
DEFAULT_WORK = 1e12  # operations, when no clock sets the limit
NOTCH_MARGIN = 1 + 2e-6  # more than the proof's own tolerance
STIFFEST_PENALTY = 1e3
THREADED_FROM = 400  # chips; below this, waking BLAS threads costs more than they give


@dataclass(frozen=True)
class Stage:
    """One run of Newton steps. A stage that cannot finish may use its `share` of what is left."""

    p: float
    exact: bool
    steps: int
    share: float


class Polisher:
    """Newton steps on the p-norm as p grows to a million, on samples that follow the peaks.

    Where one Newton step would be too large, it takes L-BFGS steps on dense samples instead.
    """

    def __init__(self, run: Run, criterion: Criterion, threads: int) -> None:
        # So that a notch stays met in the formats of single precision.
        problem = run.problem.with_headroom(raw.ROUNDING_ERROR["fc32"])
        self.run, self.problem, self.criterion = run, problem, criterion
        self.threads = min(threads, cores()) if problem.length >= THREADED_FROM else 1
        self.plan = Plan.of(problem, on_grid=criterion != "peak")
        self.deep = self.plan.depth > 0.1
        self.cost = newton_cost(problem, exact=False)
        self.exact = newton_cost(problem, exact=True) < 5 * self.cost + 1e9
        self.work = DEFAULT_WORK
        self.penalty, self._newton = NOTCH_PENALTY, Newton()
        self.latest: Vector | None = None

    @property
    def seconds(self) -> float:
        """A rough guess at the time that the polish can use well."""
        return (400 + 5000 * self.plan.depth) * (3e-3 + min(self.cost, 1e11) / 2e10)

    def rough(self, phases: Vector, share: float) -> Vector:
        """Far enough to tell which of several codes will end lowest."""
        stages = [Stage(p, self.exact and not self.deep, STEPS_PER_STAGE, 0.6) for p in ROUGH_P]
        if self.deep:
            # Gauss-Newton at a low p travels the long valleys fastest.
            stages = [
                Stage(8, False, 400, 0.6),
                Stage(32, False, 100, 0.5),
                Stage(128, False, 100, 1),
            ]
        if self.plan.depth == 1 or (self.deep and self.criterion != "peak"):
            stages.insert(0, Stage(2, False, 100, 0.3))
        return self._run(stages, phases, share)

    def fine(self, phases: Vector) -> Vector:
        """On to the minimum, and inside the notches if that can be done."""
        stages = []
        for i, p in enumerate(FINE_P):
            exact = self.exact and (not self.deep or p >= 2**16)
            stages.append(
                Stage(p, exact, STEPS_PER_STAGE * (3 if self.deep else 1), 1 / (len(FINE_P) - i))
            )
        return self._run(stages, phases, 1)

    def _run(self, stages: list[Stage], phases: Vector, share: float) -> Vector:
        run, work = self.run, share * self.work
        if run.time_left <= 0:
            return phases
        with run.portion(share), blas_threads(self.threads):
            if math.isinf(self.cost):
                return self._first_order(phases, stages[-1].p, work)
            sets = self._cuts
            for stage in stages:
                portion = 1 if stage is stages[-1] else stage.share
                if run.time_limit is None:
                    stage = replace(
                        stage, steps=min(stage.steps, math.ceil(portion * work / self.cost))
                    )
                with run.portion(portion):
                    phases, sets, steps = self._stage(stage, phases, sets)
                work -= steps * self.cost
                self.work -= steps * self.cost
        return phases

    def _stage(
        self, stage: Stage, phases: Vector, sets: list[Cuts]
    ) -> tuple[Vector, list[Cuts], int]:
        """Descend, then move the samples to the new peaks, until those hold no surprise."""
        steps, sharp = 0, stage.p >= FOLLOW_PEAKS_FROM
        enough = (1e-5 if stage.exact else 1e-3) / stage.p
        while steps < stage.steps and self.run.time_left > 0:
            if sharp:
                sets = [cuts.following_peaks(phases, stage.p) for cuts in sets]
            descent = self._newton.descend(
                self._terms(sets, phases, stage.p), phases, exact=stage.exact
            )
            for _ in range(min(RESAMPLE_EVERY, stage.steps - steps)):
                phases, gain = next(descent, (phases, 0.0))
                steps, self.latest = steps + 1, phases
                self.run.report("polishing")
                if gain < enough or self.run.time_left <= 0:
                    break
            surprised = sharp and any(cuts.excess(phases) > 0.5 / stage.p for cuts in sets)
            if gain < enough and not surprised and not (sharp and self._stiffen(sets, phases)):
                break
        return phases, sets, steps

    def _terms(self, sets: list[Cuts], phases: Vector, p: float) -> list[Term]:
        sidelobes = Term(sets[0], p)
        if self.criterion == "grid-wisl":
            mean = np.abs(sets[0].samples(phases)).mean()
            sidelobes = Term(sets[0], 1, floor=(4 * mean / p) ** 2 + 1e-36)
        return [sidelobes, *(Term(cuts, p, self.penalty, offset=1) for cuts in sets[1:])]

    def _stiffen(self, sets: list[Cuts], phases: Vector) -> bool:
        """Raise the penalty if it is too weak to hold a notch."""
        missed = any(np.abs(cuts.samples(phases)).max() > 1 for cuts in sets[1:])
        if missed and self.penalty < STIFFEST_PENALTY:
            self.penalty *= 4
            return True
        return False

    @cached_property
    def _cuts(self) -> list[Cuts]:
        tolerance = 1e-13 if self.deep else 1e-9
        sets = [Cuts.of_sidelobes(self.problem, self.criterion != "peak", tolerance)]
        return (
            [*sets, Cuts.of_notches(self.problem, NOTCH_MARGIN)] if self.problem.notches else sets
        )

    @cached_property
    def _dense(self) -> Objective:
        return as_dtype(Objective(self.problem, density=24, criterion=self.criterion), np.float64)

    def _first_order(self, phases: Vector, p: float, work: float) -> Vector:
        cost = 16 * self.plan.cost  # denser samples, in double precision, and no batch
        steps = int(np.clip(3e10 / cost, 5, 200))
        calls = min(10, math.ceil(work / cost / steps)) if self.run.time_limit is None else 50
        with jax.enable_x64():
            for _ in range(calls):
                if self.run.time_left <= 0:
                    break
                sums = self.criterion == "grid-wisl"
                phases = np.asarray(_descend(self._dense, phases, float(min(p, 4096)), steps, sums))
                self.work, self.latest = self.work - cost * steps, phases
                self.run.report("polishing")
        return phases


def _descend_dense(
    objective: Objective, phases: Array, p: Array, steps: Array, sums: bool
) -> Array:
    def function(x: Array) -> Array:
        return objective.batched(x, 1 if sums else p, p, 1e-6 / len(x) if sums else 0.0)

    return lbfgs.minimise(function, phases[:, None], steps)[0][:, 0]


_descend = jax.jit(_descend_dense, static_argnames="sums")
