"""A run of Algorithm 1: its first state, its limits, its history and its checkpoints."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxdtaf.codes import as_code, project
from jaxdtaf.methods.srocr.algorithm import State, steps
from jaxdtaf.methods.srocr.step import Direction, Form, OutOfTimeError, Solution, Stepper
from jaxdtaf.optimise.search.formulas import chirp_sets
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof.measuring import measure
from jaxdtaf.runs.run import Run, Status

FIRST_DRAWS = 8  # some chirps put a ridge right through the region, and a run never recovers
FIRST_NOISE = (0.1, 0.6)  # radians rms; with the search's lesser noise, case 3 ends 1 dB higher
# For the progress bar: 1 − w falls geometrically, and runs mostly end near this.
LAST_GAP, LAST_FRACTION = 1e-4, 0.97


class Driver:
    """Takes the algorithm's steps on behalf of a `Run`."""

    def __init__(self, run: Run, form: Form, zeta: float, start_w: float) -> None:
        self.run, self.zeta = run, zeta
        self.stepper = Stepper(cuts_of(run.problem).table, form, self._time_left)
        self.state = run.resume(self._restored) or self._first_state(start_w)
        self._level_db = math.nan  # the true level of the latest step's code
        if run.best is None:
            run.offer(project(self.state.direction))
        self._keep()

    def advance(self, max_steps: int, **rule: float) -> Status:
        """Step until the algorithm ends, or a limit does. `rule` is its κ and ε."""
        remaining = steps(self.state, self.stepper, self._offer, zeta=self.zeta, **rule)
        while self.state.ended is None:
            if self.state.steps >= max_steps:
                return Status.ITERATION_LIMIT
            if self.run.time_left <= 0:
                return Status.TIME_LIMIT
            self._level_db = math.nan
            try:
                solution, following = next(remaining)
            except OutOfTimeError:
                return Status.TIME_LIMIT
            self.record("step", solution, self._level_db)
            self.state = following
            self._keep()
        return Status(self.state.ended)

    def record(self, stage: str, solution: Solution, ntpsl_db: float) -> None:
        """Add a row to the history."""
        self.run.record(
            stage=stage,
            step=self.state.steps + 1,
            w=float(self.state.w) if stage == "step" else math.nan,
            delta=float(self.state.delta) if stage == "step" else math.nan,
            t=math.nan if solution.level is None else solution.level**2,
            eigenvalue=float(solution.eigenvalue),
            ntpsl_db=ntpsl_db,
            accepted=not math.isnan(ntpsl_db),
            solver_status=solution.status,
        )

    def _offer(self, direction: Direction) -> bool:
        metrics = self.run.offer(project(direction))
        self._level_db = metrics.ntpsl_db
        return metrics.shortfall_db == 0

    def _time_left(self) -> float:
        w = self.state.w
        fraction = min(LAST_FRACTION, math.log(max(1 - w, LAST_GAP), LAST_GAP))
        self.run.report(f"step {self.state.steps + 1}, w = {w:.5f}", fraction)
        return self.run.time_left

    def _first_state(self, start_w: float) -> State:
        """X = I solves the first relaxation and points nowhere, so the seed gives a direction."""
        run, link = self.run, self.stepper.table.link
        if run.start is not None:
            return State(run.start.ravel() / math.sqrt(link.variables), start_w)
        angles = chirp_sets(run.rng, link.length, FIRST_DRAWS, link.codes, link.cyclic, FIRST_NOISE)
        codes = np.exp(1j * angles.T)
        levels = [metrics.weighted_ntpsl_db for metrics in measure(codes, run.problem)]
        direction = codes[np.argmin(levels)] / math.sqrt(link.variables)
        return State(direction, (1 - 1 / link.variables) / self.zeta)

    def _keep(self) -> None:
        points = {f"points_{i}": each.frequencies for i, each in enumerate(self.stepper.points)}
        self.run.keep(vars(self.state) | points)
        self.run.save()

    def _restored(self, saved: dict[str, Any]) -> State:
        state = State(**{field.name: saved[field.name] for field in fields(State)})
        if len(as_code(state.direction)) != self.stepper.table.link.variables:
            raise ValueError("its codes have another length")
        for i, points in enumerate(self.stepper.points):
            # Another form has other points, and the exchange soon moves them to the peaks.
            if (stored := saved[f"points_{i}"]).shape == points.frequencies.shape:
                self.stepper.points[i] = points._replace(frequencies=stored)
        if state.ended in (Status.STALLED, Status.SOLVER_FAILED):
            # The solver may be another now, so the step that failed is tried again in full.
            return replace(state, delta=state.delta * 2**state.rejections, rejections=0, ended=None)
        return state
