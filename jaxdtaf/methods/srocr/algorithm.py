"""Algorithm 1 of the paper: raise w towards 1 until X has rank one.

Clocks, checkpoints and the history belong to whoever takes the states from `steps`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from jaxdtaf.methods.srocr.step import Direction, Solution, Stepper
from jaxdtaf.runs.run import Status

MAX_REJECTIONS = 8  # in a row, each of which halves δ


@dataclass(frozen=True)
class State:
    """Where the algorithm is. The next step asks for uᴴXu ≥ w·N, for u = `direction`."""

    direction: Direction
    delta: float
    eigenvalue: float = 0.0  # λ/N of the last X
    level: float | None = None  # its √t, if that was accurate
    steps: int = 0
    rejections: int = 0
    ended: str | None = None

    @property
    def w(self) -> float:
        return self.eigenvalue + self.delta


def steps(
    state: State,
    stepper: Stepper,
    meets_constraints: Callable[[Direction], bool],
    *,
    zeta: float,
    kappa: float,
    epsilon: float,
) -> Iterator[tuple[Solution, State]]:
    """Yield each step's solution, and the state that follows from it."""
    while state.ended is None:
        solution = stepper.solve(state.direction, state.w, min(state.delta, 1 - state.w) / 2)

        if solution.level is None or solution.direction is None:
            state = replace(
                state, delta=state.delta / 2, steps=state.steps + 1, rejections=state.rejections + 1
            )
            if state.rejections >= MAX_REJECTIONS:
                failed = solution.status.startswith("error")
                state = replace(state, ended=Status.SOLVER_FAILED if failed else Status.STALLED)
            yield solution, state
            continue

        # t barely moves in a shortened step, and its ratio is noise near 0: neither is convergence.
        settled = (
            solution.accurate
            and state.level is not None
            and state.rejections == 0
            and min(state.level, solution.level) > stepper.noise_level
            and abs(20 * math.log10(solution.level / state.level)) <= epsilon
        )
        admissible, ended = meets_constraints(solution.direction), None
        if 1 - solution.eigenvalue <= stepper.form.resolution:  # X has rank one
            ended = Status.CONVERGED if solution.accurate else Status.STALLED
        elif state.w >= kappa and settled and admissible:
            ended = Status.CONVERGED
        state = State(
            solution.direction,
            delta=(1 - solution.eigenvalue) / zeta,
            eigenvalue=solution.eigenvalue,
            level=solution.level if solution.accurate else None,
            steps=state.steps + 1,
            ended=ended,
        )
        yield solution, state
