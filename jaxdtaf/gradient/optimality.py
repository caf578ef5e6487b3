"""How near a code is to a local minimum of its peak sidelobe."""

import math
from typing import Any

import numpy as np
from scipy.optimize import nnls

from jaxdtaf.codes import as_code, project
from jaxdtaf.errors import InputError, real_number
from jaxdtaf.gradient.cuts import Cuts, newton_cost
from jaxdtaf.problem import Problem

DB_PER_NEPER = 20 / math.log(10)


def stationarity(code: Any, problem: Problem | None = None, *, within_db: float = 0.001) -> float:
    """The norm of the smallest convex combination of the active peaks' gradients, in dB/radian.

    It is the steepest rate at which all those peaks can be lowered together, so it is 0 at a
    local minimum. A notch at its limit adds its gradients, with any non-negative factors.

    Args:
        code: A unimodular code, or a `Design`, whose own problem is then the default.
        problem: The region, weights and notches.
        within_db: A peak is active when it is this close to the highest.
    """
    problem, phases = problem or getattr(code, "problem", None), np.angle(project(as_code(code)))
    if not isinstance(problem, Problem) or problem.length != len(phases):
        raise InputError(f"The problem is {problem!r}; give a Problem of length {len(phases)}.")
    if math.isinf(newton_cost(problem, exact=False)):
        raise InputError("The gradients of this region's peaks are too many; take a smaller one.")
    within = 10 ** (-real_number("within_db", within_db, 0) / 10)
    peaks = _active_gradients(Cuts.of_sidelobes(problem, False, 1e-13), phases, within, None)
    limits = np.zeros((0, len(phases)))
    if problem.notches:
        limits = _active_gradients(Cuts.of_notches(problem, 1), phases, within, 1)
    if not len(peaks):
        return 0.0
    # Least squares with the row Σλ = 1 appended finds the right direction; rescaling is exact.
    gradients, convex = np.vstack([peaks, limits]), np.arange(len(peaks) + len(limits)) < len(peaks)
    target = np.append(np.zeros(len(phases)), 1)
    factors, _ = nnls(np.vstack([gradients.T, convex]), target, maxiter=100 * len(gradients))
    return DB_PER_NEPER * float(np.linalg.norm(factors @ gradients) / factors[convex].sum())


def _active_gradients(
    cuts: Cuts, phases: np.ndarray, within: float, top: float | None
) -> np.ndarray:
    """The gradient of log |a| at each peak whose power is `within` a factor of `top`."""
    rows = cuts.peak_rows(phases, np.zeros(1), 0.9 * within) if cuts.bands else cuts.rows
    sequences = cuts.sequences(phases)
    samples = (rows @ cuts.project(sequences)[..., None])[..., 0]
    power = np.abs(samples) ** 2
    active = (power >= within * (top or power.max())) & (power > 1e-28)  # zero cannot be lowered
    return cuts.jacobian(sequences, rows / np.where(active, samples, 1)[..., None])[active]
