"""One convex step of SROCR, made exact over the continuous interval, and checked.

    minimise γ  subject to  X ⪰ 0,  diag X = 1,  uᴴXu ≥ wN,
                            w_l·|Σ_n X[n+l, n]·exp(−j2πfn)| ≤ γ  for every lag and |f| ≤ f_R,
                            e(f)ᴴXe(f) ≤ ceiling²  for every f in a notch.

A form solves this at finitely many points. The true peaks of its answer are then found, and any
that the points missed are added, until none is left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.ambiguity.bands import band_points, local_maxima, steering
from jaxdtaf.ambiguity.proof import spectrum_peaks
from jaxdtaf.problem import Problem

Matrix = Complex[np.ndarray, "chips chips"]
Direction = Complex[np.ndarray, " chips"]

MISSED_PEAK = 5e-4  # relative, 0.004 dB: a peak this far above the samples is added
ZERO_LEVEL = 1e-5  # a share of N, under which solvers cannot tell γ from 0
NOTCH_MARGIN_DB = 0.05  # room for the projection onto the circle
BASIS_TOLERANCE = 1e-5
MAX_EXCHANGES = 12
SCAN_DENSITY = 64


class OutOfTimeError(Exception):
    """The time limit came in the middle of a step."""


class Points(NamedTuple):
    """Where the constraints are imposed. The first `fixed` columns never move."""

    frequencies: Float[np.ndarray, "cuts points"]
    fixed: int

    @classmethod
    def across(cls, length: int, low: float, high: float, cuts: int, density: float) -> "Points":
        """Chebyshev points, and spare ones for the exchange to move, so that shapes stay fixed."""
        centre, radius = (low + high) / 2, (high - low) / 2
        fixed = band_points(length, radius, density)
        spare = np.linspace(-radius, radius, 6 * int(2 * length * radius + 2) + 2)[1:-1]
        points = centre + (np.append(fixed, spare) if radius else fixed)
        return cls(np.tile(points, (cuts, 1)), len(fixed))

    def with_missed(
        self, rows: np.ndarray, low: float, high: float, floor: float
    ) -> "Points | None":
        """Move the lowest spare points to the peaks of |Σ row[n]·exp(−j2πfn)| that they miss."""
        length = rows.shape[1]
        sampled = np.stack(
            [
                np.abs(steering(length, f) @ row)
                for f, row in zip(self.frequencies, rows, strict=True)
            ]
        )
        allowed = max(sampled.max() * (1 + MISSED_PEAK), floor)
        if spectrum_peaks(rows, low, high).level.max() <= allowed:
            return None
        scan = (low + high) / 2 + band_points(length, (high - low) / 2, SCAN_DENSITY)
        power = np.abs(rows @ steering(length, scan).T) ** 2
        cuts, places = local_maxima(scan, power, (0.999 * sampled.max()) ** 2)
        frequencies = self.frequencies.copy()
        for cut in np.unique(cuts):
            lowest = self.fixed + np.argsort(sampled[cut, self.fixed :])
            new = places[cuts == cut][: len(lowest)]
            frequencies[cut, lowest[: len(new)]] = new
        return Points(frequencies, self.fixed)


class Step(NamedTuple):
    """The data of one step, at finitely many points."""

    direction: Direction
    w: float
    dopplers: Float[np.ndarray, "lags points"]
    notch_vectors: Complex[np.ndarray, "points chips"]  # q, for the constraints qᴴXq ≤ 1


class Answer(NamedTuple):
    """What a solver says. `optimal` is its own word, and nothing rests on that alone."""

    matrix: Matrix | None
    gamma: float
    status: str
    optimal: bool


class Form:
    """A way to solve the step."""

    density: float | None  # sample points to each 1/N; None if it needs none for the sidelobes
    resolution: float  # the 1 − λ/N under which it cannot tell X from rank one

    def solve(self, step: Step, time_left: Callable[[], float]) -> Answer:
        """Solve, calling `time_left` now and then."""
        raise NotImplementedError

    def compile(self, step: Step) -> None:
        """Do the work that only the first step like this one would need, if there is any."""


class Solution(NamedTuple):
    """A checked step. `level` is the true weighted peak of X; None marks a rejected step."""

    status: str
    level: float | None = None
    eigenvalue: float = np.nan  # λmax/N
    direction: Direction | None = None
    accurate: bool = False


class Stepper:
    """Solves steps through a form, and carries the points from each step to the next."""

    def __init__(self, problem: Problem, form: Form) -> None:
        self.problem, self.form = problem, form
        length, radius = problem.length, problem.max_doppler
        self.floor = ZERO_LEVEL * length * max(problem.weights)
        self.points = [Points.across(length, -radius, radius, len(problem.lags), form.density or 1)]
        self.points += [Points.across(length, n.low, n.high, 1, 6) for n in problem.notches]
        margin = 10 ** (-NOTCH_MARGIN_DB / 20)
        self._ceilings = [margin * notch.ceiling(length) for notch in problem.notches]

    def solve(
        self, direction: Direction, w: float, slack: float, time_left: Callable[[], float]
    ) -> Solution:
        """Take the step for u = `direction`. A matrix may miss w by `slack`, and no more."""
        if w >= np.abs(direction).sum() ** 2 / self.problem.length:
            return Solution("infeasible")  # even X = xxᴴ with the phases of u falls short
        for _ in range(MAX_EXCHANGES):
            step = Step(direction, w, self.points[0].frequencies, self._notch_vectors())
            answer = self.form.solve(step, time_left)
            if answer.matrix is None:
                return Solution(answer.status)
            solution, matrix = self._checked(answer, step, slack)
            if solution.level is None or not self._exchange(matrix):
                return solution
        return solution._replace(status=f"{solution.status}, peaks left", accurate=False)

    def compile(self, direction: Direction) -> None:
        """Let the form do whatever makes its first step slow."""
        self.form.compile(Step(direction, 0.0, self.points[0].frequencies, self._notch_vectors()))

    def _checked(self, answer: Answer, step: Step, slack: float) -> tuple[Solution, Matrix]:
        matrix, length = np.asarray(answer.matrix), self.problem.length
        if not np.isfinite(matrix).all() or np.abs(np.diag(matrix) - 1).max() > 0.02:
            return Solution(f"{answer.status}, rejected: diagonal"), matrix
        # Make X exactly semidefinite with a unit diagonal, so that λ/N cannot pass 1.
        values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
        root = vectors * np.sqrt(values.clip(min=0))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        matrix = root @ root.conj().T
        faults = {
            "not semidefinite": values[0] < -0.02,
            "w not reached": np.linalg.norm(step.direction.conj() @ root) ** 2
            < (step.w - slack) * length,
            "notch": (np.linalg.norm(step.notch_vectors.conj() @ root, axis=1) > 1.1).any(),
        }
        if fault := next((name for name, found in faults.items() if found), None):
            return Solution(f"{answer.status}, rejected: {fault}"), matrix
        radius = self.problem.max_doppler
        level = float(spectrum_peaks(self._lag_rows(matrix), -radius, radius).level.max())
        accurate = answer.optimal and abs(level - answer.gamma) <= 0.01 * level + self.floor
        values, vectors = np.linalg.eigh(matrix)
        return Solution(
            answer.status, level, values[-1] / length, vectors[:, -1], bool(accurate)
        ), matrix

    def _exchange(self, matrix: Matrix) -> bool:
        """Move points to the peaks that they missed, and tell whether there were any."""
        problem, radius = self.problem, self.problem.max_doppler
        moved: list[Points | None] = [None]
        if self.form.density is not None:
            moved = [
                self.points[0].with_missed(self._lag_rows(matrix), -radius, radius, 10 * self.floor)
            ]
        # e(f)ᴴXe(f) is the spectrum of the sums of X's diagonals.
        sums = np.array([[np.trace(matrix, -k) for k in range(1 - problem.length, problem.length)]])
        for points, notch, ceiling in zip(
            self.points[1:], problem.notches, self._ceilings, strict=True
        ):
            moved.append(points.with_missed(sums, notch.low, notch.high, 1.005 * ceiling**2))
        self.points = [new or old for new, old in zip(moved, self.points, strict=True)]
        return any(moved)

    def _lag_rows(self, matrix: Matrix) -> Complex[np.ndarray, "lags chips"]:
        weighted = zip(self.problem.lags, self.problem.weights, strict=True)
        return np.stack(
            [weight * np.pad(np.diag(matrix, -lag), (0, lag)) for lag, weight in weighted]
        )

    def _notch_vectors(self) -> np.ndarray:
        length = self.problem.length
        pairs = zip(self.points[1:], self._ceilings, strict=True)
        vectors = [
            steering(length, points.frequencies[0]).conj() / ceiling for points, ceiling in pairs
        ]
        return np.vstack([np.zeros((0, length)), *vectors])
