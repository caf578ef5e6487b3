"""SROCR as a method: its settings, its limits, and the run from start to finish."""

import json
import math
import warnings
from typing import Any, ClassVar, Literal, get_args

import equinox as eqx
import numpy as np

from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.limits import require_memory
from jaxdtaf.methods.base import Method
from jaxdtaf.methods.srocr import interior
from jaxdtaf.methods.srocr.driver import Driver
from jaxdtaf.methods.srocr.step import Form, Solution
from jaxdtaf.optimise.newton.polish import Polisher
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.runs.run import Run, Status
from jaxdtaf.threads import blas_threads

Sdp = Literal["cone", "lmi", "interior"]

MAX_LENGTH = 1024
MAX_LMI_SIZE = 4096  # of N² times the number of lags; the paper's first case has 3072
# Of N·√lags, up to which a run through cvxpy takes about a minute: with SCS, and otherwise.
QUICK_SIZE, QUICK_DENSE_SIZE = 80, 30
CLARABEL_BYTES = 200  # for each N⁴, as it keeps a dense Hessian of the cone of X
QUICK_STEPS = 2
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
    takes_loss: ClassVar[bool] = False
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
    def uses_device(self) -> bool:
        return self.sdp == "interior"

    @property
    def _by_clarabel(self) -> bool:
        return self.sdp != "interior" and self._solver == "CLARABEL"

    def memory(self, problem: Problem) -> float:
        table = cuts_of(problem).table
        by_clarabel = self._by_clarabel * CLARABEL_BYTES * table.link.variables**4
        return max(interior.memory(table), by_clarabel)

    def quick(self) -> "SROCR":
        return self.replace(max_steps=min(self.max_steps, QUICK_STEPS), polish=False)

    def check(self, problem: Problem) -> None:
        size, cuts = _shape(problem)
        refuse(problem, "srocr")
        if size > MAX_LENGTH:
            raise InputError(
                f"SROCR takes up to {MAX_LENGTH} chips in all, not {size}; use the gradient method."
            )
        if self.sdp == "lmi" and size**2 * cuts > MAX_LMI_SIZE:
            raise InputError(
                f"The form 'lmi' is practical while N² times the number of lags is at most "
                f"{MAX_LMI_SIZE}, not {size**2 * cuts}; "
                "--sdp interior solves the same steps far faster."
            )
        remedy = "use --sdp interior" if self._by_clarabel else "use the gradient method"
        require_memory(self.memory(problem), "SROCR on this region", remedy)
        if self.sdp != "interior":
            from jaxdtaf.methods.srocr.solvers import Solver

            Solver(self._solver, self.solver_options).check()

    def solve(self, run: Run) -> Status:
        form = self._form()
        driver, polisher = Driver(run, form, self.zeta, self.start_w), Polisher(run)
        self._warn_if_long(run.problem)
        run.resolved = {} if self.sdp == "interior" else {"solver": self._solver}
        run.report("compiling")
        if run.time_limit is not None:
            form.compile(driver.stepper.step(driver.state.direction, 0.0))
        run.compiled()

        for_polish = self.polish * min(polisher.seconds, POLISH_SHARE * (run.time_limit or 0))
        with run.reserve(for_polish), blas_threads(1):  # at these sizes, more only slow it down
            status = driver.advance(self.max_steps, kappa=self.kappa, epsilon=self.epsilon)
        if self.polish and run.best is not None and run.time_left > 0:
            polisher.finish([np.angle(driver.state.direction), np.angle(run.best[0]).ravel()])
            driver.record("polish", Solution(""), run.best[1].ntpsl_db)
        return status

    def _form(self) -> Form:
        if self.sdp == "interior":
            return interior.InteriorForm()
        from jaxdtaf.methods.srocr import cone, lmi, solvers

        form = lmi.LmiForm if self.sdp == "lmi" else cone.ConeForm
        return form(solvers.Solver(self._solver, self.solver_options))

    def _warn_if_long(self, problem: Problem) -> None:
        size, cuts = _shape(problem)
        quick = QUICK_DENSE_SIZE if self.sdp == "lmi" or self._by_clarabel else QUICK_SIZE
        if self.sdp != "interior" and size * math.sqrt(cuts) > quick:
            warnings.warn(
                f"Through cvxpy, a run of this size takes minutes to hours. --sdp interior "
                f"(sdp='interior') solves the same steps many times faster than {self.sdp!r}.",
                JaxdtafWarning,
                stacklevel=4,
            )


def _shape(problem: Problem) -> tuple[int, int]:
    """The order of X, and how many cuts read a diagonal of it."""
    table = cuts_of(problem).table
    return table.link.variables, sum(len(b) for b in table.blocks if not b.is_spectrum)
