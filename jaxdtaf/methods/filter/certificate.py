"""A level under which no filter goes, from any multipliers. It needs no solver to have converged.

Scale a filter so that eᴴw = 1, and let L(w) be its main lobe's energy. If it keeps to the loss and
the limits, and its minimised power is T or less, then for any weights λ ≥ 0 on the cuts' powers,

    Σ λ_i·|a_i·w|² + μ·‖w‖²  ≤  (α + T·α' + μ·(1 + spread²))·|eᴴw|² + (β + T·β')·L(w),

where α and α' add up the multipliers of the limited and the minimised peaks, and β and β' those of
the ISL. The right side is at most ‖D·Bᴴw‖², for a few columns B and a diagonal D. For any X,

    B = Aᴴ·λ·A·X + R    gives    ‖D·Bᴴw‖² ≤ ρ·(the left side),

where ρ is the largest eigenvalue of D·(Xᴴ·Aᴴ·λ·A·X + RᴴR/μ)·D. So if ρ < 1, there is no such
filter. The best X solves (Aᴴ·λ·A + μ)·X = B, which conjugate gradients come near to.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Complex
from scipy.linalg import eigh, toeplitz
from scipy.optimize import minimize_scalar

from jaxdtaf.methods.filter.ball import Ball
from jaxdtaf.methods.filter.correlator import Correlator, CutMap, Points
from jaxdtaf.methods.filter.main_lobe import MainLobe
from jaxdtaf.methods.filter.terms import Load
from jaxdtaf.methods.filter.watch import Watch
from jaxdtaf.proof.patches import REMAINDER

# Where the loss is to spare, μ is 0, and X would have to be exact. So μ·spread² is at least this
# share of the sum of the powers, or this share of the gap, and the bound may lose as much.
LEAST_RIDGE, GAP_SHARE = 2e-4, 0.1
RIDGE_RANGE = 4.0  # nepers each way, in which the best μ for a given X is looked for
RESIDUAL = 1e-4  # ‖R‖²/μ over the sum of the powers, at which X is good enough
LOBE_TAIL, MOST_COLUMNS = (
    1e-4,
    24,
)  # the share of L that the columns may leave out, and their number
MOST_LOBE_POINTS = 2048  # beyond which L is bounded by a trace, as its eigenvalues take too long
ERROR_SHARE = 1e-5  # η in (x + y)² ≤ (1 + η)·x² + (1 + 1/η)·y², for the cuts and their errors
EIGENVALUE_ERROR = 1e-10  # relative: what rounding leaves of the small matrix


@dataclass
class Inequality:
    """The inequality above, with the μ that a search suggests as its `ridge`.

    Attributes:
        loads, quick_loads: The weights λ; and ones on fewer points that have nearly their sum.
        peaks, energies: (α, α') and (β, β').
    """

    loads: list[Load] = field(default_factory=list)
    quick_loads: list[Load] = field(default_factory=list)
    peaks: np.ndarray = field(default_factory=lambda: np.zeros(2))
    energies: np.ndarray = field(default_factory=lambda: np.zeros(2))
    ridge: float = 0.0


@dataclass(frozen=True)
class Certifier:
    """Turns inequalities into bounds, for the filters whose d is at most `spread` long."""

    correlator: Correlator
    ball: Ball
    lobe: MainLobe
    spread: float

    def least_power(
        self, inequality: Inequality, w: np.ndarray, gap: float, steps: int, watch: Watch
    ) -> float:
        """A minimised power that no filter reaches, with so many steps for each column of X.

        It is infinite if no filter meets the limits at all. The filter w is near the best, and
        the `gap` is the share of its power that is not proven yet.
        """
        quick = Points.joined([load.points for load in inequality.quick_loads])
        weights = np.concatenate([load.weights for load in inequality.quick_loads])
        cuts = CutMap(self.correlator, quick)
        total = float(weights @ np.abs(cuts(w)) ** 2)
        if not 0 < total < math.inf:
            return 0.0
        ridge = max(inequality.ridge, max(LEAST_RIDGE, GAP_SHARE * gap) / self.spread**2 * total)
        columns, tail = (
            self._columns() if inequality.energies.any() else (self.ball.matched[None], 0)
        )
        sizes = np.linalg.norm(columns, axis=1)
        columns, gains = columns / sizes[:, None], self.ball.gains**2
        solved = np.array(
            [
                _conjugate_gradients(
                    lambda x: cuts.adjoint(weights * cuts(x)) + ridge * x,
                    lambda x: self.ball.filtered(x, gains),
                    column,
                    w,
                    RESIDUAL * ridge * total / (total + ridge * np.vdot(w, w).real) ** 2,
                    steps,
                    watch.step(number, len(columns)),
                )
                for number, column in enumerate(columns)
            ]
        )
        pushed = np.zeros_like(solved)
        for load in inequality.loads:
            exact = CutMap(self.correlator, load.points, exact=True)
            pushed += [exact.adjoint(load.weights * exact(x)) for x in solved]
        fitted, rest = solved.conj() @ pushed.T, columns - pushed
        rest = rest.conj() @ rest.T

        def loss(log_ridge: float) -> float:
            return -self._power(inequality, fitted, rest, ridge * math.exp(log_ridge), sizes, tail)

        if loss(0.0) == -math.inf:
            return math.inf
        span = -RIDGE_RANGE, RIDGE_RANGE
        with np.errstate(invalid="ignore"):
            best = minimize_scalar(loss, bounds=span, method="bounded", options={"xatol": 1e-4})
        return max(0.0, -best.fun, -loss(0.0))

    def _power(
        self,
        inequality: Inequality,
        fitted: np.ndarray,
        rest: np.ndarray,
        ridge: float,
        sizes: np.ndarray,
        tail: float,
    ) -> float:
        """The highest T at which ρ < 1. It may be under 0."""
        link, longest = self.correlator.coordinates.link, 1 + self.spread**2
        error = self.correlator.coordinates.error + REMAINDER * self.lobe.block.covers_real_delays
        hidden = (error * link.length) ** 2 * sum(load.weights.sum() for load in inequality.loads)
        hidden *= self.correlator.sent_power
        of_lobe = (1 + ERROR_SHARE) * inequality.energies
        of_peak = (1 + ERROR_SHARE) * inequality.peaks + of_lobe * tail * longest
        of_peak[0] += (ridge + (1 + 1 / ERROR_SHARE) * hidden) * longest
        # With D² = fixed + T·growth and the matrix's root C, ρ is the top eigenvalue of Cᴴ·D²·C.
        fixed, growth = np.vstack([of_peak, np.outer(sizes[1:] ** 2, of_lobe)]).T
        values, vectors = eigh(fitted + rest / ridge)
        root = vectors * np.sqrt(values.clip(min=0) + EIGENVALUE_ERROR * values.max())
        room = np.eye(len(root)) - root.conj().T @ (fixed[:, None] * root)
        if (least := eigh(room, eigvals_only=True)[0]) <= EIGENVALUE_ERROR:
            return float(least) - EIGENVALUE_ERROR
        rate = eigh(root.conj().T @ (growth[:, None] * root), room, eigvals_only=True)[-1]
        return float(1 / rate) if rate > 0 else 0.0

    def _columns(self) -> tuple[Complex[np.ndarray, "columns taps"], float]:
        """B, whose first column is e; and a τ with L(w) ≤ τ·‖w‖² + the other columns' |bᴴw|²."""
        inside = Points(*(each[1:-1] for each in self.lobe.points))
        count, cuts = len(inside.lags), CutMap(self.correlator, inside, exact=True)
        overlaps = self.correlator.overlaps(int(inside.codes[0]), count)
        if count > MOST_LOBE_POINTS:
            return self.ball.matched[None], count * overlaps[0].real
        values, vectors = eigh(toeplitz(overlaps))
        values, vectors = np.append(values[::-1].clip(min=0), 0), vectors.T[::-1]
        taken = min(
            MOST_COLUMNS, int(np.sum(values * (1 + self.spread**2) > LOBE_TAIL * values[0]))
        )
        columns = [self.ball.matched, *map(cuts.adjoint, vectors[:taken])]
        return np.array(columns), values[taken] + EIGENVALUE_ERROR * values[0]


def _conjugate_gradients(
    matrix: Callable[[np.ndarray], np.ndarray],
    preconditioner: Callable[[np.ndarray], np.ndarray],
    right: np.ndarray,
    guess: np.ndarray,
    enough: float,
    steps: int,
    watch: Watch,
) -> np.ndarray:
    """The iterate whose residual is least, from the best multiple of a guess."""
    pushed = matrix(guess)
    share = np.vdot(guess, right) / np.vdot(guess, pushed)
    x, residual = share * guess, right - share * pushed
    direction, product = np.zeros_like(x), 1.0
    best, least = x, np.vdot(residual, residual).real
    for _ in range(steps):
        if least <= enough * np.vdot(right, right).real or watch.is_over():
            break
        turned = preconditioner(residual)
        product, before = np.vdot(residual, turned).real, product
        direction = turned + product / before * direction
        pushed = matrix(direction)
        length = product / np.vdot(direction, pushed).real
        x, residual = x + length * direction, residual - length * pushed
        if (size := np.vdot(residual, residual).real) < least:
            best, least = x, size
    return best
