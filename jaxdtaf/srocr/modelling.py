"""What the two cvxpy forms share: the constraints on X, and the call of a solver."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from jaxdtaf.errors import InputError
from jaxdtaf.srocr.step import Answer, OutOfTimeError, Step

# Each status that comes with a matrix worth checking, and whether it claims the optimum.
_HAS_MATRIX = {cp.OPTIMAL: True, cp.OPTIMAL_INACCURATE: False, cp.USER_LIMIT: False}
_TIME_OPTION = {cp.SCS: "time_limit_secs", cp.CLARABEL: "time_limit"}


def check_solver(name: str, options: dict[str, Any]) -> None:
    """Solve a tiny semidefinite program, so that a wrong name or option shows at once."""
    if name not in cp.installed_solvers():
        raise InputError(
            f"The solver {name} is not installed; install it, or choose SCS or CLARABEL, "
            "or use --sdp interior, which needs none."
        )
    matrix = cp.Variable((3, 3), symmetric=True)
    trial = cp.Problem(cp.Minimize(matrix[0, 1]), [matrix >> 0, cp.diag(matrix) == 1])
    try:
        with warnings.catch_warnings(action="ignore"):
            trial.solve(solver=name, **options | {"verbose": False})
    except Exception as error:  # every solver raises its own kinds
        raise InputError(
            f"The solver {name} fails on a 3×3 semidefinite program with the options {options}: "
            f"{str(error).rstrip('.')}. Correct the options, or choose SCS or CLARABEL."
        ) from None


def diagonal(matrix: cp.Expression, lag: int) -> cp.Expression:
    """X[n + lag, n] as a vector."""
    size = matrix.shape[0]
    n = np.arange(size - lag)
    pick = sparse.csr_array((np.ones(len(n)), (n, n * size + n + lag)), shape=(len(n), size**2))
    return pick @ cp.vec(matrix, order="F")


def matrix_constraints(matrix: cp.Variable, step: Step) -> list[cp.Constraint]:
    """Every constraint of the step but those on the sidelobes.

    u·uᴴ is a constant, and the model is built anew for each step: as a dense `Parameter` it would
    cost cvxpy tens of gigabytes at N = 128.
    """
    length, u = matrix.shape[0], step.direction
    constraints = [
        matrix >> 0,
        cp.real(diagonal(matrix, 0)) == 1,
        cp.real(np.outer(u, u.conj()).ravel() @ cp.vec(matrix, order="F")) >= step.w * length,
    ]
    if len(q := step.notch_vectors):
        # q·qᴴ is Toeplitz, so only the sums of the diagonals enter, which keeps the rows short.
        sums = cp.Variable(length, complex=True)
        toeplitz = q[:, :1] * q.conj() * np.where(np.arange(length), 2, 1)
        constraints += [sums == diagonal_sums(matrix, length), cp.real(toeplitz @ sums) <= 1]
    return constraints


def diagonal_sums(matrix: cp.Expression, count: int, shift: int = 0) -> cp.Expression:
    """Σ_n X[n + k, n] for k = shift, ..., shift + count − 1, as one sparse product."""
    size = matrix.shape[0]
    row, column = np.indices((size, size)).reshape(2, -1)
    k = row - column - shift
    keep = (k >= 0) & (k < count)
    entries = np.ones(keep.sum()), (k[keep], (column * size + row)[keep])
    return sparse.csr_array(entries, shape=(count, size**2)) @ cp.vec(matrix, order="F")


class Solver:
    """One cvxpy solver with its options, and the warm start that it leaves for the next model."""

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self.name, self.options = name, options
        self._cache: dict[str, Any] = {}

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
        options = self._defaults(w, time_left()) | self.options
        verbose = bool(options.pop("verbose", False))
        try:
            with warnings.catch_warnings(action="ignore"):  # of inaccuracy, which is checked anyway
                # `Problem.solve` would forget the warm start, as each step has a new model.
                data, chain, inverse = model.get_problem_data(self.name, solver_opts=options)
                cache = self._cache if self.name == cp.SCS else {}
                raw = chain.solver.solve_via_data(data, bool(cache), verbose, options, cache)
                if self.name == cp.SCS and raw["info"]["status"] == "interrupted":
                    raise KeyboardInterrupt  # SCS takes the signal for itself
                model.unpack_results(raw, chain, inverse)
        except Exception as error:  # every solver raises its own kinds
            self._cache.clear()
            return Answer(None, math.nan, f"error: {type(error).__name__}", False)
        # While γ is near 0 the optimum is not unique. A warm start would cling to the last X, and
        # the run would end 1 to 3 dB higher.
        if (gamma.value or 0) < 1e-3 * matrix.shape[0]:
            self._cache.clear()
        if model.status != cp.OPTIMAL and time_left() <= 0:
            raise OutOfTimeError
        if model.status not in _HAS_MATRIX or gamma.value is None:
            return Answer(None, math.nan, model.status, False)
        # Clarabel's "inaccurate" is a gap of 5e-5, where it often ends on Hermitian blocks.
        close = self.name == cp.CLARABEL and model.status == cp.OPTIMAL_INACCURATE
        optimal = _HAS_MATRIX[model.status] or close
        return Answer(matrix.value, float(gamma.value), model.status, optimal)

    def _defaults(self, w: float, seconds: float) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if self.name == cp.SCS and "eps" not in self.options:
            # The step moves λ/N by a tenth of 1 − w, which the solver's error must stay under.
            tolerance = float(np.clip(0.01 * (1 - w), 1e-6, 1e-4))
            options = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": 10_000}
        if math.isfinite(seconds) and self.name in _TIME_OPTION:
            options[_TIME_OPTION[self.name]] = max(seconds, 0.01)
        return options
