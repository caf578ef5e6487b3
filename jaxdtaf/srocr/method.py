"""SROCR as a method: its settings, its limits, and the run from start to finish."""

import json
import math
import warnings
from dataclasses import fields, replace
from typing import Any, ClassVar, Literal, get_args

import equinox as eqx
import numpy as np

from jaxdtaf.codes import as_code, project
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.gradient.method import finish
from jaxdtaf.gradient.polish import Polisher
from jaxdtaf.limits import require_memory
from jaxdtaf.problem import Problem
from jaxdtaf.run import Method, Run, Status
from jaxdtaf.srocr import interior, loop
from jaxdtaf.srocr.step import Form, OutOfTimeError, Solution, Stepper
from jaxdtaf.threads import blas_threads

Sdp = Literal["cone", "lmi", "interior"]

MAX_LENGTH = 1024
MAX_LMI_SIZE = 4096  # of N² times the number of lags; the paper's first case has 3072
POLISH_SHARE = 0.2  # of a time limit, at most


class SROCR(Method):
    """The paper's sequential rank-one constraint relaxation of an exact semidefinite program.

    Args:
        sdp: How to solve a step: "cone" or "lmi" through cvxpy, or "interior", which is fastest.
        zeta: ζ > 1. Each step raises w by 1/ζ of what is left to 1.
        kappa: κ. The run does not stop before w reaches it.
        epsilon: ε. It then stops once a step changes t by at most this many dB.
        max_steps: A cap on the steps, rejected ones included.
        start_w: The first w of a warm start. Near 1 it keeps to the start's own minimum.
        polish: Whether to finish with the gradient method's polish, which the paper has not.
        solver: Any installed cvxpy solver. The default is SCS, or Clarabel for "lmi".
        solver_options: Keyword arguments for that solver.
    """

    name: ClassVar[str] = "srocr"
    path_settings: ClassVar[tuple[str, ...]] = ("zeta", "kappa", "epsilon", "start_w")
    final: ClassVar[tuple[Status, ...]] = (Status.CONVERGED,)

    sdp: Sdp = eqx.field(default="cone", kw_only=True)
    zeta: float = eqx.field(default=10.0, kw_only=True)
    kappa: float = eqx.field(default=0.99, kw_only=True)
    epsilon: float = eqx.field(default=0.001, kw_only=True)
    max_steps: int = eqx.field(default=1000, kw_only=True)
    start_w: float = eqx.field(default=0.5, kw_only=True)
    polish: bool = eqx.field(default=False, kw_only=True)
    solver: str | None = eqx.field(default=None, kw_only=True)
    solver_options: dict[str, Any] = eqx.field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if self.sdp not in get_args(Sdp):
            raise InputError(f"The form sdp is {self.sdp!r}; choose from {get_args(Sdp)}.")
        self.zeta = real_number("zeta", self.zeta, 1, exclusive=True)
        self.kappa = real_number("kappa", self.kappa, 0, 1, exclusive=True)
        self.epsilon = real_number("epsilon", self.epsilon, 0, exclusive=True)
        self.max_steps = whole_number("The cap on the steps", self.max_steps, 1)
        self.start_w = real_number("The starting w", self.start_w, 0, 1, exclusive=True)
        if self.sdp == "interior" and (self.solver or self.solver_options):
            raise InputError("The form 'interior' uses no cvxpy solver; name none, or use 'cone'.")
        try:
            self.solver_options = json.loads(json.dumps(dict(self.solver_options), allow_nan=False))
        except (TypeError, ValueError):
            raise InputError(
                f"The solver's options are {self.solver_options!r}; give a dictionary of finite "
                "numbers and text, which a result can store."
            ) from None

    @property
    def _solver(self) -> str:
        return str(self.solver or ("CLARABEL" if self.sdp == "lmi" else "SCS")).upper()

    @property
    def _by_clarabel(self) -> bool:
        return self.sdp != "interior" and self._solver == "CLARABEL"

    def memory(self, problem: Problem) -> float:
        # Clarabel keeps a dense Hessian of the cone of X.
        return max(interior.memory(problem), 200 * problem.length**4 * self._by_clarabel)

    def check(self, problem: Problem) -> None:
        length = problem.length
        if problem.phases is not None:
            raise InputError(
                f"SROCR cannot keep to {problem.phases} phases; use the gradient method, "
                "or drop the alphabet (--phases 0)."
            )
        if length > MAX_LENGTH:
            raise InputError(
                f"SROCR takes N up to {MAX_LENGTH}, not {length}; use the gradient method."
            )
        if self.sdp == "lmi" and length**2 * len(problem.lags) > MAX_LMI_SIZE:
            raise InputError(
                f"The form 'lmi' is practical while N² times the number of lags is at most "
                f"{MAX_LMI_SIZE}, not {length**2 * len(problem.lags)}; "
                "--sdp interior solves the same steps far faster."
            )
        remedy = "use --sdp interior" if self._by_clarabel else "use the gradient method"
        require_memory(self.memory(problem), "SROCR on this region", remedy)
        if self.sdp != "interior":
            from jaxdtaf.srocr.solvers import Solver

            Solver(self._solver, self.solver_options).check()

    def solve(self, run: Run) -> Status:
        stepper = Stepper(run.problem, self._form(run.problem))
        state = run.resume(lambda saved: self._restore(saved, stepper))
        state = state or loop.first_state(run, self.zeta, self.start_w)
        if run.best is None:
            run.offer(project(state.direction))
        self._warn_if_long(run.problem)
        run.resolved = {} if self.sdp == "interior" else {"solver": self._solver}
        _keep(run, stepper, state)
        run.report("compiling")
        if run.time_limit is not None:
            stepper.compile(state.direction)
        run.compiled()

        polisher, status = Polisher(run, "peak", 1), None
        for_polish = min(polisher.seconds, POLISH_SHARE * (run.time_limit or 0))
        # At these sizes, more BLAS threads only slow it down.
        with run.reserve(for_polish if self.polish else 0), blas_threads(1):
            while status is None:
                _keep(run, stepper, state)
                if state.ended or state.steps >= self.max_steps:
                    status = Status(state.ended or Status.ITERATION_LIMIT)
                    break
                try:
                    if run.time_left <= 0:
                        raise OutOfTimeError
                    state = loop.advance(run, stepper, state, self.zeta, self.kappa, self.epsilon)
                except OutOfTimeError:
                    status = Status.TIME_LIMIT
        if self.polish and run.best is not None and run.time_left > 0:
            finish(run, polisher, [np.angle(project(state.direction)), np.angle(run.best[0])])
            loop.record(run, state, Solution(""), run.best[1].ntpsl_db, stage="polish")
        return status

    def _restore(self, saved: dict[str, Any], stepper: Stepper) -> loop.State:
        state = loop.State(**{field.name: saved[field.name] for field in fields(loop.State)})
        if len(as_code(state.direction)) != stepper.problem.length:
            raise ValueError("its codes have another length")
        for i, points in enumerate(stepper.points):
            # Another form has other points, and the exchange soon moves them to the peaks.
            if (stored := saved[f"points_{i}"]).shape == points.frequencies.shape:
                stepper.points[i] = points._replace(frequencies=stored)
        if state.ended in (Status.STALLED, Status.SOLVER_FAILED):
            # The solver may be another now, so the step that failed is tried again in full.
            delta = state.delta * 2**state.rejections
            return replace(state, delta=delta, rejections=0, ended=None)
        return state

    def _form(self, problem: Problem) -> Form:
        if self.sdp == "interior":
            return interior.InteriorForm(problem)
        from jaxdtaf.srocr import cone, lmi, solvers

        form = lmi.LmiForm if self.sdp == "lmi" else cone.ConeForm
        return form(problem, solvers.Solver(self._solver, self.solver_options))

    def _warn_if_long(self, problem: Problem) -> None:
        size = problem.length * math.sqrt(len(problem.lags))
        slow = self.sdp == "lmi" or self._by_clarabel
        if self.sdp != "interior" and size > (30 if slow else 80):
            warnings.warn(
                f"Through cvxpy, a run of this size takes minutes to hours. --sdp interior "
                f"(sdp='interior') solves the same steps many times faster than {self.sdp!r}.",
                JaxdtafWarning,
                stacklevel=4,
            )


def _keep(run: Run, stepper: Stepper, state: loop.State) -> None:
    points = {f"points_{i}": each.frequencies for i, each in enumerate(stepper.points)}
    run.keep(vars(state) | points)
    run.save()
