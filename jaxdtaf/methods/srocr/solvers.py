"""Calling a cvxpy solver: its options, its warm start, the clock and Ctrl-C."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif
from scipy import sparse

from jaxdtaf.errors import InputError
from jaxdtaf.methods.srocr.step import Answer, OutOfTimeError

POLL_SECONDS = 0.1  # between looks at the clock while Clarabel works
LEAST_SECONDS = 0.01  # SCS takes a limit of 0 for none
SCS_ITERATIONS = 10_000  # a step that needs more is better rejected and halved
# The step moves λ/N by a tenth of 1 − w, which the solver's error must stay well under.
SCS_TOLERANCE_SHARE, SCS_TOLERANCES = 0.01, (1e-6, 1e-4)
# With its own 1e-8, Clarabel often fails to factorise the second-order cones' systems.
CLARABEL_REGULARISATION = 1e-7
# While γ/N is under this the optimum is not unique. A warm start would cling to the last X, and
# the run would end 1 to 3 dB higher.
WARM_FROM_LEVEL = 1e-3

# Each status that comes with a matrix worth checking, and whether it claims the optimum.
_HAS_MATRIX = {cp.OPTIMAL: True, cp.OPTIMAL_INACCURATE: False, cp.USER_LIMIT: False}


class Solver:
    """One cvxpy solver with its options, and the warm start that it leaves for the next model."""

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self.name, self.options = name, options
        self._cache: dict[str, Any] = {}

    def check(self) -> None:
        """Solve a tiny program just as a step is solved, so that a wrong option shows at once."""
        if self.name not in cp.installed_solvers():
            raise InputError(
                f"The solver {self.name} is not installed; install it, or choose SCS or CLARABEL, "
                "or use --sdp interior, which needs none."
            )
        matrix = cp.Variable((3, 3), symmetric=True)
        trial = cp.Problem(cp.Minimize(matrix[0, 1]), [matrix >> 0, cp.diag(matrix) == 1])
        options = self._options(0.0) | {"verbose": False}
        if failure := self._solve(trial, options, lambda: math.inf):
            raise InputError(
                f"The solver {self.name} fails on a 3×3 semidefinite program with the options "
                f"{self.options}: {failure}. Correct the options, or choose SCS or CLARABEL."
            )

    def minimise(
        self,
        gamma: cp.Variable,
        matrix: cp.Variable,
        constraints: list[cp.Constraint],
        w: float,
        time_left: Callable[[], float],
    ) -> Answer:
        """Solve one model. A solver's error becomes an answer without a matrix."""
        model = cp.Problem(cp.Minimize(gamma), constraints)
        failure = self._solve(model, self._options(w), time_left)
        level = float(np.real(gamma.value or 0))
        if failure or level < WARM_FROM_LEVEL * matrix.shape[0]:
            self._cache.clear()
        if model.status != cp.OPTIMAL and time_left() <= 0:
            raise OutOfTimeError
        if failure:
            return Answer(None, math.nan, f"error: {failure}", False)
        if model.status not in _HAS_MATRIX or gamma.value is None:
            return Answer(None, math.nan, model.status, False)
        # Clarabel's "inaccurate" is a gap of 5e-5, where it often ends on Hermitian blocks.
        close = self.name == cp.CLARABEL and model.status == cp.OPTIMAL_INACCURATE
        optimal = _HAS_MATRIX[model.status] or close
        return Answer(np.asarray(matrix.value), level, model.status, optimal)

    def _options(self, w: float) -> dict[str, Any]:
        if self.name == cp.CLARABEL:
            return {"static_regularization_constant": CLARABEL_REGULARISATION} | self.options
        if self.name != cp.SCS or "eps" in self.options:
            return dict(self.options)
        tolerance = float(np.clip(SCS_TOLERANCE_SHARE * (1 - w), *SCS_TOLERANCES))
        defaults = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": SCS_ITERATIONS}
        return defaults | self.options

    def _solve(
        self, model: cp.Problem, options: dict[str, Any], time_left: Callable[[], float]
    ) -> str | None:
        """Fill in the model's solution, or return what the solver raised.

        `Problem.solve` would forget the warm start, as each step has a new model. It would also
        warn of inaccuracy, which is checked anyway, and silencing that is process-wide.
        """
        verbose, warm = bool(options.pop("verbose", False)), bool(options.pop("warm_start", True))
        try:
            data, chain, inverse = model.get_problem_data(self.name, solver_opts=options)
        except Exception as error:  # every solver raises its own kinds
            return _described(error)
        if (seconds := time_left()) <= 0:  # only now, as compiling may have taken much of it
            raise OutOfTimeError
        stop = threading.Event()

        def call() -> str | None:
            try:
                if self.name == cp.CLARABEL:
                    raw = _by_clarabel(data, verbose, options, stop)
                else:
                    cache = self._cache if self.name == cp.SCS and warm else {}
                    raw = chain.solver.solve_via_data(data, bool(cache), verbose, options, cache)
                if self.name == cp.SCS and raw["info"]["status"] == "interrupted":
                    raise KeyboardInterrupt  # SCS takes the signal for itself
                solution = chain.invert(raw, inverse)
                if solution.status in cp.settings.ERROR:
                    return f"{self.name} gave up ({getattr(raw, 'status', solution.status)})"
                model.unpack(solution)
            except Exception as error:
                return _described(error)
            return None

        if self.name == cp.SCS and math.isfinite(seconds):
            options.setdefault("time_limit_secs", max(seconds, LEAST_SECONDS))
        return _watched(call, stop, time_left) if self.name == cp.CLARABEL else call()


def _by_clarabel(
    data: dict[str, Any], verbose: bool, options: dict[str, Any], stop: threading.Event
) -> Any:
    """Clarabel can be stopped between iterations, but not through cvxpy."""
    import clarabel

    solver = clarabel.DefaultSolver(
        sparse.csc_array((len(data["c"]),) * 2),
        data["c"],
        data["A"],
        data["b"],
        clarabel_conif.dims_to_solver_cones(data["dims"]),
        clarabel_conif.CLARABEL.parse_solver_opts(verbose, options),
    )
    solver.set_termination_callback(lambda _: stop.is_set())
    return solver.solve()


def _watched(
    call: Callable[[], str | None], stop: threading.Event, time_left: Callable[[], float]
) -> str | None:
    """Call in another thread, as Python sees Ctrl-C only between its own instructions."""
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(call)
        while not wait([future], POLL_SECONDS).done:
            if time_left() <= 0:
                raise OutOfTimeError
        return future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}"
