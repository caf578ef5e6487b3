"""The program by Mehrotra's interior-point method, with dense normal equations.

A general solver takes the long rows of a correlation for a sparse matrix, and is many times slower
on all but small programs (`scripts/benchmark filters`). The scaling is Nesterov and Todd's.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from jaxdtaf.methods.cones import SecondOrder
from jaxdtaf.methods.filter.program import CEILING_AIM, GAP, Answer, Program, share_done
from jaxdtaf.methods.filter.watch import Watch

MAX_ITERATIONS = 60  # most programs take 12 to 25
REFINEMENTS = 2  # of each solution: near the end, the normal equations lose most of their digits
PATIENCE, NEAR = 3, 1e-2  # iterations with no gain, under this gap, after which rounding rules
STEP_SHARE = 0.99  # of the way to the boundary: the textbook value
POINTS_AT_ONCE = 512  # neighbours in lag, whose rows are zero outside a common segment of taps
RIDGES = (0.0, 1e-13, 1e-10)  # relative to the diagonal, tried in turn on the normal equations

Both = list[np.ndarray]  # the points' cones, each (head, Re, Im); and the loss's one cone


def solve(program: Program, watch: Watch | None = None) -> Answer:
    """The iterate that the program's own check finds best, before any watch is over."""
    watch = watch or Watch()
    points, taps = program.rows.shape
    x, free = np.zeros(2 * taps + 1), ~program.constrained  # d's two parts in turn, and t
    cuts = program.rows @ program.matched
    fixed = [_cones(CEILING_AIM * ~free, cuts), np.append(program.spread, x[1:])[:, None]]
    x[-1] = level = 2 * np.abs(cuts[free]).max() + GAP
    s = [_cones(np.where(free, level, 1 + np.abs(cuts)), cuts), fixed[1]]
    z = [np.vstack([level / free.sum() / each[0], 0 * each[1:]]) for each in s]
    best, least = Answer(np.zeros(taps, complex), np.zeros(points, complex)), np.inf
    idle = 0
    rounding = suppress(LinAlgError, FloatingPointError)
    with watch.interruptible(), rounding, np.errstate(all="raise", under="ignore"):
        for _ in range(MAX_ITERATIONS):
            x, s, z = _iterate(program, fixed, x, s, z)
            answer = Answer(x[:-1].view(complex), z[0][1] + 1j * z[0][2])
            idle += least < NEAR
            if (gap := program.gap(answer)) < least:
                best, least, idle = answer, gap, 0
            watch.tell(share_done(least))
            if least < GAP or idle == PATIENCE or watch.is_over():
                break
    return best


def _iterate(
    program: Program, fixed: Both, x: np.ndarray, s: Both, z: Both
) -> tuple[np.ndarray, Both, Both]:
    scalings = list(map(SecondOrder.between, s, z))
    solver, cost = _solver(program, *scalings), np.append(np.zeros(len(x) - 1), 1)
    errors = [a + b - c for a, b, c in zip(fixed, _apply(program, x), s, strict=True)]

    def scaled(cones: Both) -> Both:
        return list(map(SecondOrder.apply, scalings, cones))

    def direction(aims: Both) -> tuple[np.ndarray, Both, Both, Both]:
        """The steps in x and in s; and the scaled steps in s and in z, which add up to `aims`."""
        pulls = list(map(np.add, z, scaled(list(map(np.subtract, aims, scaled(errors))))))
        step, right = 0 * x, _adjoint(program, pulls) - cost
        for _ in range(REFINEMENTS + 1):
            step = step + solver(right - _adjoint(program, scaled(scaled(_apply(program, step)))))
        moves = list(map(np.add, _apply(program, step), errors))
        return step, moves, (ds := scaled(moves)), list(map(np.subtract, aims, ds))

    def share(of_the_way: float, ds: Both, dz: Both) -> float:
        rates = map(SecondOrder.rates, 2 * scalings, ds + dz)
        return of_the_way / max(of_the_way, -min(each.min() for each in rates))

    *_, ds, dz = direction([-w.point for w in scalings])
    mean = np.concatenate([(w.point**2).sum(0) for w in scalings]).mean()
    targets = [(1 - share(1, ds, dz)) ** 3 * mean] * 2
    step, moves, ds, dz = direction(list(map(SecondOrder.centring, scalings, targets, ds, dz)))
    length = share(STEP_SHARE, ds, dz)
    s = [old + length * move for old, move in zip(s, moves, strict=True)]
    z = [old + length * move for old, move in zip(z, scaled(dz), strict=True)]
    return x + length * step, s, z


def _cones(heads: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    return np.stack([heads, cuts.real, cuts.imag])


def _apply(program: Program, x: np.ndarray) -> Both:
    cuts = _cones(x[-1] * ~program.constrained, program.rows @ x[:-1].view(complex))
    return [cuts, np.append(0, x[:-1])[:, None]]


def _adjoint(program: Program, cones: Both) -> np.ndarray:
    (heads, real, imag), loss = cones[0], cones[1][1:, 0].copy().view(complex)
    tail = ((real - 1j * imag) @ program.rows).conj() + loss
    return np.append(program.across(tail).view(float), heads[~program.constrained].sum())


def _solver(program: Program, cuts: SecondOrder, loss: SecondOrder) -> Callable[[Any], np.ndarray]:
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


def _normal_matrix(program: Program, cuts: SecondOrder, loss: SecondOrder) -> np.ndarray:
    """Fᵀ·W²·F, for the map F of `_apply` and the scalings W."""
    size, head, tail = 2 * program.rows.shape[1] + 1, cuts.axis[0], cuts.axis[1] + 1j * cuts.axis[2]
    axis = np.append(loss.axis[1:], 0) * loss.gain
    matrix = np.outer(2 * axis, axis)
    matrix.flat[: -1 : size + 1] += loss.gain**2
    # A cut's value counts more along the axis's tail than at a right angle to it.
    across = np.exp(-1j * np.angle(tail)) * cuts.gain
    factors = np.stack([across * np.sqrt(1 + 2 * np.abs(tail) ** 2), 1j * across])
    for first in range(0, len(head), POINTS_AT_ONCE):
        some = slice(first, first + POINTS_AT_ONCE)
        low, high = np.flatnonzero(program.rows[some].any(axis=0))[[0, -1]] + [0, 1]
        rows = (factors[:, some, None] * program.rows[some, low:high]).conj().view(float)
        rows = rows.reshape(-1, 2 * (high - low))
        matrix[2 * low : 2 * high, 2 * low : 2 * high] += rows.T @ rows
    weights = ~program.constrained * cuts.gain**2
    border = ((2 * weights * head * tail).conj() @ program.rows).conj().view(float)
    matrix[-1, :-1] = matrix[:-1, -1] = border
    matrix[-1, -1] = np.sum(weights * (2 * head**2 - 1))
    return matrix
