"""Algorithm 1 of the paper: raise w towards 1 until X has rank one."""

import math
from dataclasses import dataclass

import numpy as np

from jaxdtaf.ambiguity.metrics import measure
from jaxdtaf.codes import project
from jaxdtaf.gradient.pool import chirps
from jaxdtaf.run import Run, Status
from jaxdtaf.srocr.step import Direction, Solution, Stepper

FIRST_DRAWS = 8
MAX_REJECTIONS = 8  # in a row, each of which halves δ


@dataclass
class State:
    """Where the loop is. The next step asks for uᴴXu ≥ (eigenvalue + delta)·N."""

    direction: Direction
    delta: float
    eigenvalue: float = 0.0
    level: float | None = None  # √t of the last accepted step, if that was accurate
    steps: int = 0
    rejections: int = 0
    ended: str | None = None

    @property
    def w(self) -> float:
        return self.eigenvalue + self.delta


def first_state(run: Run, zeta: float, start_w: float) -> State:
    """The first relaxation is solved by X = I, which points nowhere: the seed gives a direction."""
    length = run.problem.length
    if run.start is not None:
        return State(run.start / math.sqrt(length), start_w)
    # Some chirp rates put a ridge right through the region, and a run does not recover from that.
    codes = np.exp(1j * chirps(run.rng, length, FIRST_DRAWS).T)
    levels = [metrics.weighted_ntpsl_db for metrics in measure(codes, run.problem)]
    return State(codes[np.argmin(levels)] / math.sqrt(length), (1 - 1 / length) / zeta)


def advance(
    run: Run, stepper: Stepper, state: State, zeta: float, kappa: float, epsilon: float
) -> State:
    """Take one step, record it, and return the next state."""

    def time_left() -> float:
        run.report(f"step {state.steps + 1}, w = {state.w:.5f}", _fraction(state.w))
        return run.time_left

    slack = min(state.delta, 1 - state.w) / 2
    solution = stepper.solve(state.direction, state.w, slack, time_left)
    if solution.level is None or solution.direction is None:
        record(run, state, solution, math.nan)
        ended = None
        if state.rejections + 1 >= MAX_REJECTIONS:
            ended = Status.SOLVER_FAILED if solution.status.startswith("error") else Status.STALLED
        return State(
            state.direction,
            state.delta / 2,
            state.eigenvalue,
            state.level,
            state.steps + 1,
            state.rejections + 1,
            ended,
        )

    metrics = run.offer(project(solution.direction))
    record(run, state, solution, metrics.ntpsl_db)
    # t barely moves in a shortened step, and its ratio is noise near 0: neither is convergence.
    settled = (
        state.level is not None
        and state.rejections == 0
        and min(state.level, solution.level) > 10 * stepper.floor
        and abs(20 * math.log10(solution.level / state.level)) <= epsilon
    )
    ended = None
    if 1 - solution.eigenvalue <= stepper.form.resolution:
        ended = Status.CONVERGED if solution.accurate else Status.STALLED
    elif solution.accurate and settled and state.w >= kappa and metrics.notch_shortfall_db == 0:
        ended = Status.CONVERGED
    delta, level = (1 - solution.eigenvalue) / zeta, solution.level if solution.accurate else None
    return State(solution.direction, delta, solution.eigenvalue, level, state.steps + 1, 0, ended)


def record(
    run: Run, state: State, solution: Solution, ntpsl_db: float, stage: str = "step"
) -> None:
    """Add a row to the history."""
    best_db = math.nan if run.best_db is None else run.best_db
    run.record(
        best_db=best_db,
        stage=stage,
        step=state.steps + 1,
        w=float(state.w) if stage == "step" else math.nan,
        delta=float(state.delta) if stage == "step" else math.nan,
        t=math.nan if solution.level is None else solution.level**2,
        eigenvalue=float(solution.eigenvalue),
        ntpsl_db=ntpsl_db,
        accepted=not math.isnan(ntpsl_db),
        solver_status=solution.status,
    )


def _fraction(w: float) -> float:
    """1 − w falls geometrically, and runs mostly end near 1e-4."""
    return min(0.97, math.log(max(1 - w, 1e-9)) / math.log(1e-4))
