"""One convex step of SROCR, made exact over the continuous bands, and checked.

    minimise γ  subject to  X ⪰ 0,  diag X = 1,  uᴴXu ≥ wN,
                            N·cut(X) ≤ γ  if the cut is minimised,  or else  cut(X) ≤ 1.

With X in place of x·xᴴ, a cut of two codes is the magnitude of a linear function of X. A cut of a
code against ones is linear in x, so its square is: qᴴXq.

A form solves this at finitely many points. The true peaks of its answer are then found, and any
that the points missed are added, until none is left.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.ambiguity.bands import DENSITY, steering
from jaxdtaf.methods.srocr.exchange import MISSED_PEAK, Points
from jaxdtaf.problem.blocks import Block, CutTable
from jaxdtaf.proof.branch_and_bound import spectrum_peaks

Matrix = Complex[np.ndarray, "variables variables"]
Direction = Complex[np.ndarray, " variables"]

ZERO_LEVEL = 1e-5  # a share of N, under which solvers cannot tell γ from 0
NOISE_LEVEL = 10 * ZERO_LEVEL  # and under which its changes mean nothing
HELD_MARGIN_DB = 0.05  # room for the projection onto the circle
CEILING_EXCESS = 1.0025  # half of that margin: a peak that the points miss by more is added
BASIS_TOLERANCE = 1e-5  # the solvers' own
MAX_EXCHANGES = 12  # two or three are usual
# An answer is mended if it is within these of its constraints, and is otherwise rejected.
MATRIX_ERROR, CEILING_ERROR = 0.02, 1.1
ACCURATE_WITHIN = 0.01  # relative, between the solver's γ and the true peak of its X


class OutOfTimeError(Exception):
    """The time limit came in the middle of a step."""


class Sampled(NamedTuple):
    """A block at some points. Its gains are such that γ, or else 1, is the limit of its cuts."""

    block: Block
    frequencies: Float[np.ndarray, "cuts points"]


class Step(NamedTuple):
    """The data of one step, at finitely many points."""

    direction: Direction
    w: float
    linear: list[Sampled]
    quadratic: list[tuple[int, Complex[np.ndarray, "points chips"]]]  # a code, and its q: qᴴXq ≤ 1


class Answer(NamedTuple):
    """What a solver says. `optimal` is its own word, and nothing rests on that alone."""

    matrix: Matrix | None
    gamma: float
    status: str
    optimal: bool


class Form:
    """A way to solve the step."""

    density: float | None  # sample points to each 1/N; None if linear cuts need none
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

    def __init__(self, table: CutTable, form: Form, time_left: Callable[[], float]) -> None:
        self.table, self.form, self.time_left = table, form, time_left
        length, margin = table.link.length, 10 ** (HELD_MARGIN_DB / 20)
        self.blocks = [
            replace(b, gains=b.gains * (margin if b.constrained else length)) for b in table.blocks
        ]
        self.points = [
            Points.across(block, DENSITY if block.is_spectrum else form.density or 1)
            for block in self.blocks
        ]
        scale = length * max(block.gains.max() for block in self.blocks if not block.constrained)
        self.zero_level, self.noise_level = ZERO_LEVEL * scale, NOISE_LEVEL * scale

    def solve(self, direction: Direction, w: float, slack: float) -> Solution:
        """Take the step for u = `direction`. A matrix may miss w by `slack`, and no more."""
        if w >= np.abs(direction).sum() ** 2 / len(direction):
            return Solution("infeasible")  # even X = xxᴴ with the phases of u falls short
        for _ in range(MAX_EXCHANGES):
            answer = self.form.solve(self.step(direction, w), self.time_left)
            if answer.matrix is None:
                return Solution(answer.status)
            if isinstance(matrix := _mended(answer.matrix, direction, w - slack), str):
                return Solution(f"{answer.status}, rejected: {matrix}")
            rows = [_polynomials(block, matrix) for block in self.blocks]
            sampled = [p.magnitudes(r).max() for p, r in zip(self.points, rows, strict=True)]
            if self._highest(sampled, constrained=True) > CEILING_ERROR:
                return Solution(f"{answer.status}, rejected: over a ceiling")
            pairs = zip(self.blocks, rows, strict=True)
            peaks = [spectrum_peaks(r, block.low, block.high).level.max() for block, r in pairs]
            level, (values, vectors) = (
                self._highest(peaks, constrained=False),
                np.linalg.eigh(matrix),
            )
            close = abs(level - answer.gamma) <= ACCURATE_WITHIN * level + self.zero_level
            solution = Solution(
                answer.status,
                level,
                values[-1] / len(matrix),
                vectors[:, -1],
                answer.optimal and close,
            )
            if not self._exchange(rows, sampled, peaks):
                return solution
        return solution._replace(status=f"{solution.status}, peaks left", accurate=False)

    def step(self, direction: Direction, w: float) -> Step:
        """The step at the present points."""
        step = Step(direction, w, [], [])
        for block, (frequencies, _) in zip(self.blocks, self.points, strict=True):
            if not block.is_spectrum:
                step.linear.append(Sampled(block, frequencies))
                continue
            vectors = block.gains[:, None, None] * steering(block.link.length, frequencies).conj()
            step.quadratic.extend(zip(block.first.tolist(), vectors, strict=True))
        return step

    def _highest(self, values: list[float], *, constrained: bool) -> float:
        """The highest of the constrained or of the minimised blocks' values, as a magnitude."""
        pairs = zip(self.blocks, values, strict=True)
        return float(
            max(
                (v ** (1 / _degree(b)) for b, v in pairs if b.constrained == constrained), default=0
            )
        )

    def _exchange(self, rows: list[np.ndarray], sampled: list[float], peaks: list[float]) -> bool:
        """Move points to the peaks that they missed, and tell whether there were any."""
        moved, gamma = False, self._highest(sampled, constrained=False)
        for i, block in enumerate(self.blocks):
            top = sampled[i] if block.constrained else gamma
            floor = CEILING_EXCESS ** _degree(block) if block.constrained else self.noise_level
            has_points = block.is_spectrum or self.form.density is not None
            if has_points and peaks[i] > max(top * (1 + MISSED_PEAK), floor):
                self.points[i], moved = self.points[i].with_missed(block, rows[i], top), True
        return moved


def _degree(block: Block) -> int:
    """The power of the block's cuts that X gives."""
    return 2 if block.is_spectrum else 1


def _polynomials(block: Block, matrix: Matrix) -> Complex[np.ndarray, "cuts terms"]:
    """For each cut, the sequence whose spectrum is the cut, raised to its `_degree`."""
    length, rows = block.link.length, []
    for cut in range(len(block)):
        late, early = block.variables_of(cut)
        if block.is_spectrum:  # qᴴXq is the spectrum of the sums of X's diagonals
            own = matrix[np.ix_(late, late)]
            rows.append([np.trace(own, -k) for k in range(1 - length, length)])
        else:
            rows.append(np.pad(matrix[late, early], (0, length - len(late))).tolist())
    return block.gains[:, None] ** _degree(block) * np.array(rows)


def _mended(matrix: Matrix, direction: Direction, least_w: float) -> Matrix | str:
    """X made exactly semidefinite with a unit diagonal, so that λ/N ≤ 1; or else its fault."""
    if not np.isfinite(matrix).all() or np.abs(np.diag(matrix) - 1).max() > MATRIX_ERROR:
        return "diagonal"
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    if values[0] < -MATRIX_ERROR:
        return "not semidefinite"
    root = vectors * np.sqrt(values.clip(min=0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    if np.linalg.norm(direction.conj() @ root) ** 2 < least_w * len(matrix):
        return "w not reached"
    return root @ root.conj().T
