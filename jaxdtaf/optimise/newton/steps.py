"""Damped Newton steps on the p-norm, with second-order corrections for narrow, curved valleys."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from jaxdtaf.optimise.newton.derivatives import Reparametrisation
from jaxdtaf.optimise.newton.sampled_blocks import Vector
from jaxdtaf.optimise.newton.terms import Expansion, Point, Term

FIRST_DAMPING, LEAST_DAMPING = 1e-6, 1e-15  # relative to the Hessian's mean eigenvalue
# As in a trust region. Each pair is a least ratio of actual to predicted decrease, and the factor
# on the damping after a step that exceeds it.
DAMPING_FACTORS = ((0.6, 0.4), (0.2, 1.0))
AFTER_POOR_STEP, AFTER_NO_GAIN, AFTER_INDEFINITE = 2.5, 4, 5
MAX_ATTEMPTS = 24  # enough for the damping to cross its whole range
CORRECTIONS, GOOD_ENOUGH = 6, 0.9  # at most so many, until this share of the prediction is met
SHORTER_STEPS = (0.5, 0.2, 0.05)  # shares of a failed step to try: cheaper than refactorising
LEAST_PROMISE, LEAST_PIVOT, TINY_SCALE = 1e-15, 1e-12, 1e-30  # rounding errors


class _Trial(NamedTuple):
    value: float
    step: Vector
    points: list[Point]


class _Model:
    """The quadratic model of a sum of terms, and its damped linear systems."""

    def __init__(self, terms: list[Term], points: list[Point], exact: bool) -> None:
        reparam = Reparametrisation(terms[0].blocks[0].variables, points[0].angles)
        self.parts = [Expansion(*pair, reparam) for pair in zip(terms, points, strict=True)]
        self.gradient = np.sum([part.gradient for part in self.parts], axis=0)
        self.factor = np.vstack([factor for part in self.parts for factor in part.factors])
        self.uses_woodbury = not exact and len(self.factor) < len(self.gradient)
        self.gram = (
            self.factor @ self.factor.T if self.uses_woodbury else self.factor.T @ self.factor
        )
        self.scale = np.trace(self.gram) / len(self.gradient) + TINY_SCALE
        if exact:
            bend = np.zeros((reparam.size, reparam.size))
            for part in self.parts:
                part.add_curvature(bend)
            self.gram += reparam.curvature(
                bend, np.sum([part.slope for part in self.parts], axis=0)
            )

    def correction_gradient(self, step: Vector, reached: list[Point]) -> Vector:
        """The right-hand side of a second-order correction, summed over the terms."""
        pairs = zip(self.parts, reached, strict=True)
        return np.sum([part.correction_gradient(step, point) for part, point in pairs], axis=0)

    def solver(self, damping: float) -> Callable[[Vector], Vector]:
        """Factorise once for many right-hand sides. `LinAlgError` asks for more damping."""
        matrix = self.gram.copy()
        matrix.flat[:: len(matrix) + 1] += damping
        cholesky = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)

        def plain(b: np.ndarray) -> np.ndarray:
            if not self.uses_woodbury:
                return cho_solve(cholesky, b, check_finite=False)
            inner = cho_solve(cholesky, self.factor @ b, check_finite=False)
            return (b - self.factor.T @ inner) / damping

        # Woodbury's identity subtracts each term's rank-one part from the Hessian.
        gradients = np.stack([part.gradient for part in self.parts], axis=1)
        rank_one, solved = np.array([part.rank_one for part in self.parts]), plain(gradients)
        inner = np.eye(len(rank_one)) - rank_one[:, None] * (gradients.T @ solved)
        if np.linalg.eigvals(inner).real.min() <= LEAST_PIVOT:
            raise LinAlgError("The damped Hessian is not positive definite.")
        lift = solved @ np.linalg.solve(inner, np.diag(rank_one))
        return lambda b: plain(b) + lift @ (solved.T @ b)


class Newton:
    """Takes steps, and remembers from one descent to the next how much damping they needed."""

    def __init__(self) -> None:
        self.damping = FIRST_DAMPING

    def descend(
        self, terms: list[Term], angles: Vector, *, exact: bool
    ) -> Iterator[tuple[Vector, float]]:
        """Yield ever better angles, each with its gain in the objective, until no step gains.

        `exact` includes the lag products' second derivatives, for fast convergence at a minimum.
        Without them this is Gauss-Newton, whose cost is linear in N while the samples are few.
        """
        here = _visit(terms, angles, np.zeros_like(angles))
        self.damping = min(self.damping, FIRST_DAMPING)
        while there := self._step(
            _Model(terms, here.points, exact), partial(_visit, terms, angles), here.value
        ):
            angles = angles + there.step
            yield angles, here.value - there.value
            here = there

    def _step(
        self, model: _Model, visit: Callable[[Vector], _Trial], value: float
    ) -> _Trial | None:
        for _ in range(MAX_ATTEMPTS):
            try:
                solve = model.solver(self.damping * model.scale)
            except LinAlgError:
                self.damping *= AFTER_INDEFINITE
                continue
            newton = -solve(model.gradient)
            promised = -0.5 * model.gradient @ newton
            if not promised > LEAST_PROMISE:
                return None
            best = visit(newton)
            for _ in range(CORRECTIONS):
                if value - best.value > GOOD_ENOUGH * promised:
                    break
                corrected = visit(newton - solve(model.correction_gradient(best.step, best.points)))
                if not corrected.value < best.value:
                    break
                best = corrected
            ratio = (value - best.value) / promised
            factors = (factor for least, factor in DAMPING_FACTORS if ratio > least)
            self.damping *= next(factors, AFTER_POOR_STEP)
            self.damping = max(self.damping, LEAST_DAMPING)
            bend = best.step - newton
            for share in SHORTER_STEPS:
                if not best.value < value:
                    best = visit(share * newton + share**2 * bend)
            if best.value < value:
                return best
            self.damping *= AFTER_NO_GAIN
        return None


def _visit(terms: list[Term], angles: Vector, step: Vector) -> _Trial:
    points = [term.at(angles + step) for term in terms]
    return _Trial(sum(point.value for point in points), step, points)
