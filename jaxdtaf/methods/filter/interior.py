"""The program by Mehrotra's interior-point method, with dense normal equations.

A general solver takes the long rows of a correlation for a sparse matrix, and is many times slower
on all but small programs (`scripts/benchmark filters`). The scaling is Nesterov and Todd's.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from jaxdtaf.methods.filter.program import GAP, HELD_LIMIT, Answer, Program

MAX_ITERATIONS = 60  # most programs take 12 to 25
REFINEMENTS = 2  # of each solution: near the end, the normal equations lose most of their digits
PATIENCE, NEAR = 3, 1e-2  # iterations with no gain, under this gap, after which rounding rules
STEP_SHARE = 0.99  # of the way to the boundary: the textbook value
POINTS_AT_ONCE = 512  # neighbours in lag, whose rows are zero outside a common stretch of taps
RIDGES = (0.0, 1e-13, 1e-10)  # relative to the diagonal, tried in turn on the normal equations


class Cones(NamedTuple):
    """Points of second-order cones, inside while each head exceeds the norm of its tail."""

    head: np.ndarray  # (cones, 1), real
    tail: np.ndarray  # (cones, size), complex

    def plus(self, factor: float, other: "Cones") -> "Cones":
        return Cones(self.head + factor * other.head, self.tail + factor * other.tail)

    def times(self, factor: np.ndarray | float) -> "Cones":
        return Cones(factor * self.head, factor * self.tail)

    def inner(self, other: "Cones") -> np.ndarray:
        return self.head * other.head + _dot(self.tail, other.tail)

    @property
    def reflected(self) -> "Cones":
        return Cones(self.head, -self.tail)

    @property
    def radius(self) -> np.ndarray:
        """√(head² − ‖tail‖²)."""
        norm = np.sqrt(_dot(self.tail, self.tail))
        return np.sqrt((self.head - norm) * (self.head + norm))

    def product(self, other: "Cones") -> "Cones":
        """Jordan's."""
        return Cones(self.inner(other), self.head * other.tail + other.head * self.tail)

    def under(self, other: "Cones") -> "Cones":
        """What `other` is the product of with this."""
        head = self.reflected.inner(other) / self.radius**2
        return Cones(head, (other.tail - head * self.tail) / self.head)

    def boost(self, other: "Cones") -> "Cones":
        """The hyperbolic rotation that takes (1, 0) to this point of radius 1."""
        along = _dot(self.tail, other.tail)
        tail = other.tail + self.tail * (other.head + along / (1 + self.head))
        return Cones(self.head * other.head + along, tail)

    def room(self, step: "Cones") -> float:
        """The multiple of a step at which it leaves the cones."""
        seen = self.reflected.times(1 / self.radius).boost(step).times(1 / self.radius)
        return 1 / max((np.sqrt(_dot(seen.tail, seen.tail)) - seen.head).max(), 1e-300)


Both = list[Cones]  # the points' cones, and the loss's


class Scaling:
    """W, for which W·z = W⁻¹·s = `point`."""

    def __init__(self, s: Cones, z: Cones) -> None:
        unit_s, unit_z = s.times(1 / s.radius), z.times(1 / z.radius)
        self.size = np.sqrt(s.radius / z.radius)
        self.axis = unit_s.plus(1, unit_z.reflected).times((2 + 2 * unit_s.inner(unit_z)) ** -0.5)
        self.point = self.forward(z)

    def forward(self, cones: Cones) -> Cones:
        return self.axis.boost(cones).times(self.size)

    def back(self, cones: Cones) -> Cones:
        return self.axis.reflected.boost(cones).times(1 / self.size)


def solve(program: Program, report: Callable[[float], None] = lambda gap: None) -> Answer:
    """The iterate that the program's own check finds best."""
    points, taps = program.rows.shape
    x, free = np.zeros(2 * taps + 1), ~program.held[:, None]  # d's two parts in turn, and t
    cuts = program.rows @ program.matched[:, None]
    fixed = [
        Cones(HELD_LIMIT * ~free, cuts),
        Cones(np.full((1, 1), program.spread), np.zeros((1, taps), complex)),
    ]
    x[-1] = level = 2 * np.abs(cuts[free]).max() + GAP
    s = [Cones(np.where(free, level, 1 + np.abs(cuts)), cuts), fixed[1]]
    z = [Cones(level / free.sum() / each.head, 0 * each.tail) for each in s]
    best, least = Answer(np.zeros(taps, complex), np.zeros(points, complex)), np.inf
    idle = 0
    with suppress(LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
        for _ in range(MAX_ITERATIONS):
            x, s, z = _iterate(program, fixed, x, s, z)
            answer = Answer(x[:-1].view(complex), z[0].tail[:, 0])
            idle += least < NEAR
            if (gap := program.gap(answer)) < least:
                best, least, idle = answer, gap, 0
            report(least)
            if least < GAP or idle == PATIENCE:
                break
    return best


def _iterate(
    program: Program, fixed: Both, x: np.ndarray, s: Both, z: Both
) -> tuple[np.ndarray, Both, Both]:
    scalings = list(map(Scaling, s, z))
    solver, cost = _solver(program, *scalings), np.append(np.zeros(len(x) - 1), 1)
    errors = [
        a.plus(1, b).plus(-1, c) for a, b, c in zip(fixed, _apply(program, x), s, strict=True)
    ]

    def direction(aims: Both) -> tuple[np.ndarray, Both, Both]:
        """The step in x, and the scaled steps in s and z, which add up to `aims`."""
        pulls = [
            each.plus(1, w.back(aim.plus(-1, w.back(error))))
            for w, each, aim, error in zip(scalings, z, aims, errors, strict=True)
        ]
        step, right = 0 * x, _adjoint(program, pulls) - cost
        for _ in range(REFINEMENTS + 1):
            taken = [
                w.back(w.back(each))
                for w, each in zip(scalings, _apply(program, step), strict=True)
            ]
            step = step + solver(right - _adjoint(program, taken))
        moves = zip(scalings, _apply(program, step), errors, strict=True)
        in_s = [w.back(move.plus(1, error)) for w, move, error in moves]
        return step, in_s, [aim.plus(-1, each) for aim, each in zip(aims, in_s, strict=True)]

    def room(*steps: Both) -> float:
        return min(w.point.room(step[i]) for i, w in enumerate(scalings) for step in steps)

    aims = [w.point.times(-1) for w in scalings]
    _, in_s, in_z = direction(aims)
    mean = np.vstack([w.point.inner(w.point) for w in scalings]).mean()
    target = (1 - min(1, room(in_s, in_z))) ** 3 * mean
    for i, w in enumerate(scalings):
        second = in_s[i].product(in_z[i])
        aims[i] = aims[i].plus(-1, w.point.under(Cones(second.head - target, second.tail)))
    step, in_s, in_z = direction(aims)
    share = min(1, STEP_SHARE * room(in_s, in_z))
    return (
        x + share * step,
        [old.plus(share, w.forward(new)) for old, w, new in zip(s, scalings, in_s, strict=True)],
        [old.plus(share, w.back(new)) for old, w, new in zip(z, scalings, in_z, strict=True)],
    )


def _apply(program: Program, x: np.ndarray) -> Both:
    change = x[:-1].view(complex)
    cuts = Cones(x[-1] * ~program.held[:, None], program.rows @ change[:, None])
    return [cuts, Cones(np.zeros((1, 1)), change[None])]


def _adjoint(program: Program, cones: Both) -> np.ndarray:
    tail = (cones[0].tail[:, 0].conj() @ program.rows).conj() + cones[1].tail[0]
    return np.append(program.across(tail).view(float), cones[0].head[~program.held].sum())


def _solver(program: Program, cuts: Scaling, loss: Scaling) -> Callable[[np.ndarray], np.ndarray]:
    """Solves the normal equations for a step that is orthogonal to the matched filter."""
    for ridge in RIDGES:
        matrix = _normal_matrix(program, cuts, loss)
        matrix.flat[:: len(matrix) + 1] *= 1 + ridge
        with suppress(LinAlgError):
            factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            break
    else:
        raise LinAlgError("The normal equations are singular.")
    along = np.pad((program.matched * [[1], [1j]]).view(float), ((0, 0), (0, 1)))
    solved = cho_solve(factor, along.T, check_finite=False)

    def solve(right: np.ndarray) -> np.ndarray:
        step = cho_solve(factor, right, check_finite=False)
        return step - solved @ np.linalg.solve(along @ solved, along @ step)

    return solve


def _normal_matrix(program: Program, cuts: Scaling, loss: Scaling) -> np.ndarray:
    """Fᵀ·W⁻²·F for `_apply`'s F. For the axis (a, b), W⁻² ∝ 2(a, −b)(a, −b)ᵀ − diag(1, −I)."""
    size, (head, tail) = 2 * program.rows.shape[1] + 1, cuts.axis
    axis = np.append(loss.axis.tail[0].view(float), 0) / loss.size[0]
    matrix = np.outer(2 * axis, axis)
    matrix.flat[: -1 : size + 1] += loss.size[0] ** -2
    # A cut's value counts more along the axis's tail than at a right angle to it.
    across = np.exp(-1j * np.angle(tail)) / cuts.size
    factors = np.stack([across * np.sqrt(1 + 2 * np.abs(tail) ** 2), 1j * across])
    for first in range(0, len(head), POINTS_AT_ONCE):
        some = slice(first, first + POINTS_AT_ONCE)
        low, high = np.flatnonzero(program.rows[some].any(axis=0))[[0, -1]] + [0, 1]
        rows = (factors[:, some] * program.rows[some, low:high]).conj().view(float)
        rows = rows.reshape(-1, 2 * (high - low))
        matrix[2 * low : 2 * high, 2 * low : 2 * high] += rows.T @ rows
    weights = ~program.held[:, None] / cuts.size**2
    border = ((-2 * weights * head * tail)[:, 0].conj() @ program.rows).conj().view(float)
    matrix[-1, :-1] = matrix[:-1, -1] = border
    matrix[-1, -1] = np.sum(weights * (2 * head**2 - 1))
    return matrix


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a.real * b.real + a.imag * b.imag).sum(axis=1, keepdims=True)
