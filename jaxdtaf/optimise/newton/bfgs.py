"""BFGS as an iterator, whose curvature carries over from one objective to the next.

SciPy's minimisers start each call with no curvature, and its dense BFGS costs n³ a step. On a
p-norm that grows sharper from stage to stage, the kept curvature saves most of the steps.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg.blas import daxpy, dsymv, dsyr2

Vector = Float[np.ndarray, " variables"]
Function = Callable[[Vector], tuple[float, Vector]]

ARMIJO, WOLFE = 1e-4, 0.9  # the textbook values of the weak Wolfe conditions
SHRINK = (0.1, 0.5)  # the range of the factor that shortens a rejected step, likewise
MOST_TRIALS = 24  # of one line search, which take a step to the rounding error
LEAST_PROMISE = 1e-13  # of the value: a step that promises less would gain only rounding errors
FIRST_STEP = 0.01  # of the variable that moves most, before any curvature is known
MEMORY = 24  # pairs of steps and gradients, where a whole matrix would cost too much


class Point(NamedTuple):
    """Where a descent is, its value and gradient there, and the evaluations of its last step."""

    place: Vector
    value: float
    gradient: Vector
    evaluations: int


class Curvature:
    """The whole inverse Hessian, of which only the upper triangle is kept."""

    def __init__(self) -> None:
        self._inverse: np.ndarray | None = None

    def solved(self, gradient: Vector) -> Vector | None:
        """The inverse Hessian times a gradient; None before the first update."""
        return None if self._inverse is None else dsymv(1, self._inverse, gradient)

    def update(self, step: Vector, change: Vector) -> None:
        """Take in a step, and the change of the gradient along it."""
        bend = step @ change
        if self._inverse is None:
            self._inverse = np.eye(len(step), order="F") * (bend / (change @ change))
        moved = dsymv(1 / bend, self._inverse, change)
        other = step * ((1 + change @ moved) / (2 * bend)) - moved
        self._inverse = dsyr2(1, step, other, a=self._inverse, overwrite_a=True)

    def forget(self) -> None:
        """Start again with no curvature."""
        self._inverse = None


class LimitedCurvature(Curvature):
    """The last few steps alone, as in L-BFGS."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Vector, Vector, float]] = deque(maxlen=MEMORY)

    def solved(self, gradient: Vector) -> Vector | None:
        if not self._pairs:
            return None
        found, shares = gradient.copy(), []
        for step, change, bend in reversed(self._pairs):
            shares.append(step @ found / bend)
            found = daxpy(change, found, a=-shares[-1])
        _, change, bend = self._pairs[-1]
        found *= bend / (change @ change)
        for step, change, bend in self._pairs:
            found = daxpy(step, found, a=shares.pop() - change @ found / bend)
        return found

    def update(self, step: Vector, change: Vector) -> None:
        self._pairs.append((step, change, step @ change))

    def forget(self) -> None:
        self._pairs.clear()


def descend(
    function: Function, start: Vector, curvature: Curvature, first_step: float = FIRST_STEP
) -> Iterator[Point]:
    """Yield ever lower points, until not even a step down the gradient gains."""
    here = Point(start, *function(start), 1)
    while np.isfinite(here.gradient).all() and here.gradient.any():
        solved = curvature.solved(here.gradient)
        steepest = here.gradient * (first_step / np.abs(here.gradient).max())
        there = _line_search(function, here, -(steepest if solved is None else solved))
        if there is None and solved is None:
            return
        if there is None:
            curvature.forget()
            continue
        step, change = there.place - here.place, there.gradient - here.gradient
        if step @ change > 0:
            curvature.update(step, change)
        yield (here := there)


def until_flat(
    points: Iterator[Point], window: int, gain: float = 0.0, share: float = 0.0
) -> Iterator[Point]:
    """The points, until so many steps together gain under `gain` and a `share` of the value."""
    values: deque[float] = deque(maxlen=window + 1)
    for point in points:
        yield point
        values.append(point.value)
        if len(values) > window and values[0] - point.value < gain + share * abs(point.value):
            return


def _line_search(function: Function, here: Point, direction: Vector) -> Point | None:
    """A point that meets the weak Wolfe conditions, which suit a function with corners."""
    slope, short, long, length, best = here.gradient @ direction, 0.0, math.inf, 1.0, None
    for trial in range(1, MOST_TRIALS + 1 if slope < -LEAST_PROMISE * abs(here.value) else 0):
        place = here.place + length * direction
        there = Point(place, *function(place), trial)
        rise = there.value - here.value
        if not rise < ARMIJO * length * slope:
            long = length
        elif there.gradient @ direction < WOLFE * slope:
            short, best = length, there
        else:
            return there
        if short:
            length = min((short + long) / 2, 4 * short)
        else:  # to the lowest point of the parabola through both values and the slope
            share = -0.5 * slope * length / (rise - slope * length)
            length *= min(share, SHRINK[1]) if share > SHRINK[0] else SHRINK[0]
    return best
