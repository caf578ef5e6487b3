"""A damped Newton step on the smooth objective, bent to follow its narrow, curved valleys."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from jaxdtaf.ambiguity.bands import triangle
from jaxdtaf.gradient.cuts import Cuts, Vector

FIRST_DAMPING, LEAST_DAMPING = 1e-6, 1e-15
MAX_ATTEMPTS = 24
CORRECTIONS = 6
SHORTER_STEPS = (0.5, 0.2, 0.05)


@dataclass(frozen=True)
class Term:
    """weight·log (offset + Σ (|a|² + floor)^(p/2))^(2/p) over the samples a of some cuts."""

    cuts: Cuts
    p: float
    weight: float = 1.0
    offset: float = 0.0
    floor: float = 1e-36

    def at(self, phases: Vector) -> "_Point":
        """The term's value, with what its derivatives need."""
        sequences = self.cuts.sequences(phases)
        coefficients = self.cuts.project(sequences)
        samples = self.cuts.sample(coefficients)
        power = samples.real**2 + samples.imag**2 + self.floor
        top = max(power.max(), self.offset)
        shares = np.exp(np.maximum(self.p / 2 * np.log(power / top), -200))
        total = shares.sum() + self.offset * top ** (-self.p / 2) if self.offset else shares.sum()
        value = self.weight * (np.log(top) + 2 / self.p * np.log(total))
        return _Point(float(value), sequences, coefficients, samples, power, shares / total)


class _Point(NamedTuple):
    value: float
    sequences: np.ndarray
    coefficients: np.ndarray
    samples: np.ndarray
    power: np.ndarray
    shares: np.ndarray


class _Trial(NamedTuple):
    value: float
    step: Vector
    points: list[_Point]


class _Expansion:
    """A term to second order: gradient, and the Hessian KᵀK + the curvature of the sequences."""

    def __init__(self, term: Term, point: _Point) -> None:
        self.cuts, self.point = term.cuts, point
        # At a high p most samples carry no weight.
        live = max(1, (point.shares > 1e-13 * point.shares.max()).sum(axis=1).max())
        keep = np.argsort(-point.shares, axis=1)[:, :live]
        samples, power, shares = (
            np.take_along_axis(array, keep, 1)
            for array in (point.samples, point.power, point.shares)
        )
        rows = np.take_along_axis(term.cuts.rows, keep[..., None], 1)
        rows = rows * (np.exp(-1j * np.angle(samples)) / np.sqrt(power))[..., None]
        weights, fraction = 2 * term.weight * shares, np.abs(samples) ** 2 / power

        self.slope = np.einsum("cp,cpr->cr", weights * np.sqrt(fraction), rows)
        self.gradient = self.cuts.jacobian(point.sequences, self.slope[:, None]).sum(axis=(0, 1))
        # A rise that all samples share bends the norm less than it bends their powers.
        self.relief = (term.p / 2 - 1) / term.weight

        radial = np.sqrt(weights * (1 + (term.p - 2) * fraction))[..., None] * rows
        self.rows = _fewer(np.hstack([radial, 1j * np.sqrt(weights)[..., None] * rows]))
        factor = self.cuts.jacobian(point.sequences, self.rows)
        self.factor = factor.reshape(-1, factor.shape[-1])

    def miss(self, step: Vector, reached: _Point) -> Vector:
        linear = self.cuts.project(1j * self.point.sequences * self.cuts.turns(step))
        error = reached.coefficients - self.point.coefficients - linear
        residual = (self.rows @ error[..., None]).real.ravel()
        return (
            residual @ self.factor - self.relief * (self.slope * error).real.sum() * self.gradient
        )


class _Model:
    """The quadratic model of a sum of terms, and its damped linear systems."""

    def __init__(self, terms: list[Term], points: list[_Point], exact: bool) -> None:
        self.parts = [_Expansion(*pair) for pair in zip(terms, points, strict=True)]
        self.gradient = np.sum([part.gradient for part in self.parts], axis=0)
        self.factor = np.vstack([part.factor for part in self.parts])
        self.dual = not exact and len(self.factor) < len(self.gradient)
        self.gram = self.factor @ self.factor.T if self.dual else self.factor.T @ self.factor
        self.scale = np.trace(self.gram) / len(self.gradient) + 1e-30
        if exact:
            for part in self.parts:
                part.cuts.add_curvature(self.gram, part.point.sequences, part.slope)

    def miss(self, step: Vector, reached: list[_Point]) -> Vector:
        """The gradient that arises because the samples did not move along straight lines."""
        pairs = zip(self.parts, reached, strict=True)
        return np.sum([part.miss(step, point) for part, point in pairs], axis=0)

    def solver(self, damping: float) -> Callable[[Vector], Vector]:
        """Factorise once for many right-hand sides. `LinAlgError` asks for more damping."""
        matrix = self.gram.copy()
        matrix.flat[:: len(matrix) + 1] += damping
        cholesky = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)

        def plain(b: np.ndarray) -> np.ndarray:
            if not self.dual:
                return cho_solve(cholesky, b, check_finite=False)
            inner = cho_solve(cholesky, self.factor @ b, check_finite=False)
            return (b - self.factor.T @ inner) / damping

        # Woodbury's identity takes out each term's relief, which is of rank one.
        gradients = np.stack([part.gradient for part in self.parts], axis=1)
        relief, solved = np.array([part.relief for part in self.parts]), plain(gradients)
        inner = np.eye(len(relief)) - relief[:, None] * (gradients.T @ solved)
        if np.linalg.eigvals(inner).real.min() <= 1e-12:
            raise LinAlgError("The damped Hessian is not positive definite.")
        lift = solved @ np.linalg.solve(inner, np.diag(relief))
        return lambda b: plain(b) + lift @ (solved.T @ b)


class Newton:
    """Takes steps, and remembers from one descent to the next how much damping they needed."""

    def __init__(self) -> None:
        self.damping = FIRST_DAMPING  # relative to the Hessian's mean eigenvalue

    def descend(
        self, terms: list[Term], phases: Vector, *, exact: bool
    ) -> Iterator[tuple[Vector, float]]:
        """Yield ever better phases, each with its gain in the objective, until no step gains.

        `exact` includes the curvature of the sequences, which fast convergence at a minimum needs.
        Without it this is Gauss-Newton, whose cost is linear in N while the cuts are small.
        """
        here = _visit(terms, phases, np.zeros_like(phases))
        self.damping = min(self.damping, FIRST_DAMPING)
        while there := self._step(
            _Model(terms, here.points, exact), partial(_visit, terms, phases), here.value
        ):
            phases = phases + there.step
            yield phases, here.value - there.value
            here = there

    def _step(
        self, model: _Model, visit: Callable[[Vector], _Trial], value: float
    ) -> _Trial | None:
        for _ in range(MAX_ATTEMPTS):
            try:
                solve = model.solver(self.damping * model.scale)
            except LinAlgError:
                self.damping *= 5
                continue
            newton = -solve(model.gradient)
            promised = -0.5 * model.gradient @ newton
            if not promised > 1e-15:
                return None
            best = visit(newton)
            for _ in range(CORRECTIONS):
                if value - best.value > 0.9 * promised:
                    break
                corrected = visit(newton - solve(model.miss(best.step, best.points)))
                if not corrected.value < best.value:
                    break
                best = corrected
            ratio = (value - best.value) / promised
            self.damping *= 0.4 if ratio > 0.6 else 1 if ratio > 0.2 else 2.5
            self.damping = max(self.damping, LEAST_DAMPING)
            bend = best.step - newton
            for share in SHORTER_STEPS:
                if not best.value < value:
                    best = visit(share * newton + share**2 * bend)
            if best.value < value:
                return best
            self.damping *= 4
        return None


def _visit(terms: list[Term], phases: Vector, step: Vector) -> _Trial:
    points = [term.at(phases + step) for term in terms]
    return _Trial(sum(point.value for point in points), step, points)


def _fewer(rows: np.ndarray) -> np.ndarray:
    """At most 2·rank rows for each cut with the same sum of squares Σ Re(row·c)², by QR."""
    rank = rows.shape[2]
    if rows.shape[1] <= 2 * rank:
        return rows
    parts = triangle(np.dstack([rows.real, rows.imag]))
    return parts[..., :rank] + 1j * parts[..., rank:]
