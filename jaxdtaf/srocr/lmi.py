"""The step as the paper states it: linear matrix inequalities with two Gram matrices a lag."""

import math
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from jaxdtaf.problem import Problem
from jaxdtaf.srocr.modelling import diagonal, diagonal_sums, matrix_constraints
from jaxdtaf.srocr.solvers import Solver
from jaxdtaf.srocr.step import Answer, Form, Step


def interval_constants(max_doppler: float) -> tuple[float, complex]:
    """d0 and d1 of E(f) = d0 + 2·Re(d1·exp(j2πf)), which is non-negative just on |f| ≤ f_R.

    The paper prints a d1 with an imaginary part, which shifts the interval off centre. These are
    its real parts times 2·cos²(πf_R), so that they stay finite at f_R = 1/2.
    """
    return -math.cos(2 * math.pi * max_doppler), 0.5


def peak_at_most(
    h: cp.Expression, gamma: cp.Expression, d0: float, d1: complex
) -> list[cp.Constraint]:
    """|Σ h[n]·exp(−j2πfn)| ≤ γ wherever E(f) ≥ 0: the bounded real lemma on an interval.

    It asks for γ = q(f) + E(f)·p(f), where q and p are sums of squares with the Gram matrices Q and
    P, and for Q ⪰ hhᴴ/γ. With γ = √t on both sides, all blocks are on one scale.
    """
    size = h.shape[0]
    block = cp.Variable((size + 1, size + 1), hermitian=True)
    constraints = [block >> 0, block[:size, size] == h, cp.real(block[size, size]) == gamma]
    total = diagonal_sums(block[:size, :size], size)
    if size > 1:
        gram = cp.Variable((size - 1, size - 1), hermitian=size > 2)
        constraints.append(gram >> 0)
        for factor, shift in (d0, 0), (np.conj(d1), 1), (d1, -1):
            total += factor * diagonal_sums(gram, size, shift)
        constraints.append(total[1:] == 0)
    return [*constraints, cp.real(total[0]) == gamma]


class LmiForm(Form):
    """The reference form. It needs no points for the sidelobes, and is slow."""

    density: float | None = None
    resolution = 3e-5

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.problem, self.solver = problem, solver

    def solve(self, step: Step, time_left: Callable[[], float]) -> Answer:
        problem = self.problem
        matrix, gamma = cp.Variable((problem.length,) * 2, hermitian=True), cp.Variable()
        constraints = matrix_constraints(matrix, step)
        for lag, weight in zip(problem.lags, problem.weights, strict=True):
            h = weight * diagonal(matrix, lag)
            if problem.max_doppler == 0:  # a single point, where the lemma has no interior
                constraints.append(cp.abs(cp.sum(h)) <= gamma)
            else:
                constraints += peak_at_most(h, gamma, *interval_constants(problem.max_doppler))
        return self.solver.minimise(gamma, matrix, constraints, step.w, time_left)
