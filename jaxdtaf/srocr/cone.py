"""The step through cvxpy with X as the only matrix, and a second-order cone at each point."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from jaxdtaf.ambiguity.bands import band_basis, steering
from jaxdtaf.problem import Problem
from jaxdtaf.srocr.modelling import diagonal, matrix_constraints
from jaxdtaf.srocr.solvers import Solver
from jaxdtaf.srocr.step import BASIS_TOLERANCE, Answer, Form, Step


class ConeForm(Form):
    """Each lag passes through a small basis of the band, so a point adds few nonzeros."""

    density: float | None = 16
    resolution = 3e-5

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.problem, self.solver = problem, solver
        self.basis = band_basis(problem.length, problem.max_doppler, BASIS_TOLERANCE)

    def solve(self, step: Step, time_left: Callable[[], float]) -> Answer:
        length = self.problem.length
        matrix, gamma = cp.Variable((length, length), hermitian=True), cp.Variable()
        constraints = matrix_constraints(matrix, step)
        for lag, weight, points in zip(
            self.problem.lags, self.problem.weights, step.dopplers, strict=True
        ):
            coefficients = cp.Variable(len(self.basis), complex=True)
            samples = weight * steering(length, points) @ self.basis.T @ coefficients
            parts = cp.vstack([cp.real(samples), cp.imag(samples)])
            constraints += [
                coefficients == self.basis[:, :-lag] @ diagonal(matrix, lag),
                cp.SOC(gamma * np.ones(len(points)), parts, axis=0),
            ]
        return self.solver.minimise(gamma, matrix, constraints, step.w, time_left)
