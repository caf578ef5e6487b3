"""The step by a primal-dual interior-point method that uses its diagonal structure.

With c_l the l-th diagonal of X in a basis of the band, and slacks s, the step is

    minimise γ  subject to  readings(X) + (0, s, −c) = b,  X ⪰ 0,  s ≥ 0,  (γ, a_i(c_l)) in cones.

Its multipliers y give the dual slack Z = −adjoint(y), and z are those of the cones. The points
a_i enter only one small block for each lag, so they can be dense at little cost.
"""

import math
from collections.abc import Callable

import jax
import numpy as np

from jaxdtaf.ambiguity.bands import band_basis, band_points, band_rank, steering
from jaxdtaf.problem import Problem
from jaxdtaf.srocr.diagonals import Readings
from jaxdtaf.srocr.mehrotra import Program, advance, start
from jaxdtaf.srocr.step import BASIS_TOLERANCE, ZERO_LEVEL, Answer, Form, OutOfTimeError, Step

GAP = 1e-4  # relative: 0.001 dB
USABLE_GAP = 3e-3
MAX_ITERATIONS = 60


class InteriorForm(Form):
    """Iterates until the duality gap closes, one jitted call an iteration."""

    density: float | None = 56
    resolution = 1e-6

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        length, radius = problem.length, problem.max_doppler
        self.basis = band_basis(length, radius, BASIS_TOLERANCE)
        # Weak directions are scaled down in the readings and up in the samples: both gain by it.
        rows = steering(length, band_points(length, radius, 16)) @ self.basis.T
        self.strengths = np.sqrt(np.mean(np.abs(rows) ** 2, axis=0))
        self._dopplers: np.ndarray | None = None

    def solve(self, step: Step, time_left: Callable[[], float]) -> Answer:
        floor = 10 * ZERO_LEVEL * self.problem.length
        matrix, level, least = None, math.nan, math.inf
        with jax.enable_x64():
            program = self._program(step)
            iterate = start(program, step.w)
            for _ in range(MAX_ITERATIONS):
                if time_left() <= 0:
                    raise OutOfTimeError
                iterate, measures = advance(program, iterate)
                gamma, gap, residual = np.asarray(measures).tolist()
                # γ ≥ 0, so a γ far under the floor is optimal whatever the dual says.
                error = max(0 if gamma < floor / 100 else abs(gap) / max(gamma, floor), residual)
                # Near the end the linear systems lose accuracy, so the best iterate is kept.
                if error < least:
                    matrix, level, least = np.asarray(iterate.matrix), gamma, error
                if not error > GAP or (least < USABLE_GAP and error > 10 * least):
                    break
        if least > 10 * USABLE_GAP:
            return Answer(None, math.nan, "no convergence", False)
        status = "optimal" if least < USABLE_GAP else "optimal_inaccurate"
        return Answer(matrix, level * max(self.problem.weights), status, least < USABLE_GAP)

    def compile(self, step: Step) -> None:
        with jax.enable_x64():
            program = self._program(step)
            jax.block_until_ready(advance(program, start(program, step.w)))

    def _program(self, step: Step) -> Program:
        problem, length = self.problem, self.problem.length
        if step.dopplers is not self._dopplers:
            rows = np.stack([steering(length, points) @ self.basis.T for points in step.dopplers])
            rows *= np.array(problem.weights)[:, None, None] / max(problem.weights) / self.strengths
            parts = np.dstack([rows.real, -rows.imag]), np.dstack([rows.imag, rows.real])
            self._dopplers, self._samples = step.dopplers, jax.device_put(parts)
        ones = np.ones(len(step.notch_vectors))
        readings = (
            np.vstack([step.direction, step.notch_vectors]),
            np.append(-1.0, ones),
            np.array(problem.lags),
            self.strengths[:, None] * self.basis,
        )
        lagged = np.zeros(2 * len(problem.lags) * len(self.basis))
        target = np.concatenate([np.ones(length), [-step.w * length], ones, lagged])
        return Program(Readings(*jax.device_put(readings)), jax.device_put(target), *self._samples)


def memory(problem: Problem) -> float:
    """About the bytes that a solve needs."""
    length, lags = problem.length, len(problem.lags)
    rank = band_rank(length, problem.max_doppler)
    order = length + 2 * lags * rank + sum(12 * length * (n.high - n.low) for n in problem.notches)
    points = 124 * (length * problem.max_doppler + 1)
    return 80 * order**2 + 600 * length**2 + 200 * lags * rank * points
