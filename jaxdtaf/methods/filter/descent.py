"""L-BFGS in NumPy, for a smooth function whose size changes from one call to the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from jaxdtaf.methods.filter.watch import Watch

Pair = tuple[np.ndarray, np.ndarray, float]  # a step, the gradient's change, and their product
Function = Callable[[np.ndarray], tuple[float, np.ndarray]]  # the value, and the gradient

MEMORY = 24  # steps: the main lobe and the nearest sidelobes make about as many stiff directions
DECREASE, CURVATURE = 1e-4, 0.9  # Wolfe's conditions, with the textbook values
MOST_TRIALS, GROWTH = 25, 4  # in one line search, and of a step that was too short
FIRST_STEP = 1e-3  # its length, which the line search corrects
WINDOW = 40  # steps, which is more than a descent dwells on a plateau
LEAST_GAIN = 1e-11  # that a step promises, under which rounding rules


def descend(
    function: Function, x: np.ndarray, evaluations: int, watch: Watch, enough: float = 0.0
) -> np.ndarray:
    """The point that about so many evaluations reach from x, or at which the watch is over.

    It stops sooner if the last `WINDOW` steps together have gained under `enough`.
    """
    pairs: list[Pair] = []
    values: list[float] = []
    with watch.interruptible():
        value, gradient = function(x)
        while evaluations > 0 and gradient.any() and not watch.is_over():
            direction = _direction(gradient, pairs)
            if pairs and -(gradient @ direction) < LEAST_GAIN:
                break
            found = _line_search(function, x, direction, value, gradient @ direction)
            if found is None:
                break
            step, change = found.length * direction, found.gradient - gradient
            if (curvature := step @ change) > 0:
                pairs = [*pairs[1 - MEMORY :], (step, change, curvature)]
            x, value, gradient = x + step, found.value, found.gradient
            evaluations -= found.trials
            values.append(value)
            if len(values) > WINDOW and values[-1 - WINDOW] - value < enough:
                break
    return x


class _Step(NamedTuple):
    length: float
    value: float
    gradient: np.ndarray
    trials: int


def _line_search(
    function: Function, x: np.ndarray, direction: np.ndarray, start: float, slope: float
) -> _Step | None:
    """A step that meets Wolfe's conditions, or at least descends."""
    low, high, length, found = 0.0, np.inf, 1.0, None
    for trial in range(MOST_TRIALS):
        value, gradient = function(x + length * direction)
        if value <= start + DECREASE * length * slope:
            low, found = length, _Step(length, value, gradient, trial + 1)
            if gradient @ direction >= CURVATURE * slope:
                break
        else:
            high = length
        if low:
            length = min(GROWTH * low, (low + high) / 2)
        else:  # the lowest point of a parabola, within reason
            length *= max(0.1, min(0.5, -slope * length / (2 * (value - start - length * slope))))
    return found


def _direction(gradient: np.ndarray, pairs: list[Pair]) -> np.ndarray:
    if not pairs:
        return -FIRST_STEP / np.linalg.norm(gradient) * gradient
    direction, shares = -gradient, []
    for step, change, curvature in reversed(pairs):
        shares.append(step @ direction / curvature)
        direction = daxpy(change, direction, a=-shares[-1])
    direction *= pairs[-1][2] / (pairs[-1][1] @ pairs[-1][1])
    for (step, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        direction = daxpy(step, direction, a=share - change @ direction / curvature)
    return direction
