"""How near a code is to a local minimum of its peak sidelobe."""

import math

import numpy as np

from jaxdtaf.codes import CodeLike, as_codes, project
from jaxdtaf.errors import InputError, real_number
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.newton.derivatives import Reparametrisation
from jaxdtaf.optimise.newton.sampled_blocks import RIVALS_WITHIN, SampledBlock, newton_cost
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.cuts import cuts_of

DB_PER_NEPER = 20 / math.log(10)
BASIS_TOLERANCE = 1e-13  # all that double precision holds
ZERO_POWER = 1e-28  # a peak under this is rounding noise, and cannot be lowered
ITERATIONS_PER_PEAK = 100  # SciPy's 3 are too few for gradients so nearly dependent


def stationarity(
    code: CodeLike, problem: Problem | None = None, *, within_db: float = 0.001
) -> float:
    """The norm of the smallest convex combination of the active peaks' gradients, in dB/radian.

    It is the steepest rate at which all those peaks can be lowered together, so it is 0 at a
    local minimum. A notch or a ceiling at its limit adds its gradients, with any non-negative
    factors.

    Args:
        code: A unimodular code, or a `Design`, whose own problem is then the default.
        problem: The region, weights and constraints.
        within_db: A peak is active when it is this close to the highest.
    """
    problem, angles = problem or getattr(code, "problem", None), np.angle(project(as_codes(code)))
    if not isinstance(problem, Problem) or problem.shape != angles.shape:
        raise InputError(f"The problem is {problem!r}; give a Problem of the shape {angles.shape}.")
    table = cuts_of(problem).table
    if not (problem.has_matched_receiver and table.has_only_cuts) or problem.samples_per_chip:
        raise InputError(
            "Stationarity is that of a code's phases with the matched filter; give a problem "
            "with that receiver, no sampled waveform, and no mask, ISL, corner, later trip or "
            "limit on the bandwidth. For a filter, design_filter proves the optimum."
        )
    angles = table.link.joined(angles[None]).ravel()
    if math.isinf(newton_cost(table, exact=False)):
        raise InputError("The gradients of this region's peaks are too many; take a smaller one.")
    within = 10 ** (-real_number("within_db", within_db, 0) / 10)
    reparam = Reparametrisation(
        variables := variables_of(table), variables.matched(angles[:, None])[:, 0]
    )
    peaks = _active_gradients(table.minimised, reparam, within, None)
    limits = _active_gradients(table.constrained, reparam, within, 1)
    if not len(peaks):
        return 0.0
    # Least squares with the row Σλ = 1 appended finds the right direction; rescaling is exact.
    gradients, convex = np.vstack([peaks, limits]), np.arange(len(peaks) + len(limits)) < len(peaks)
    target, most = np.append(np.zeros(len(angles)), 1), ITERATIONS_PER_PEAK * len(gradients)
    from scipy.optimize import nnls  # imported late: it is slow, and start-up dominates short runs

    factors, _ = nnls(np.vstack([gradients.T, convex]), target, maxiter=most)
    return DB_PER_NEPER * float(np.linalg.norm(factors @ gradients) / factors[convex].sum())


def _active_gradients(
    blocks: list[Block], reparam: Reparametrisation, within: float, top: float | None
) -> np.ndarray:
    """The gradient of log |a| at each peak whose power is `within` a factor of `top`."""
    angles, samples = (
        reparam.values,
        (SampledBlock.of(b, reparam.variables, BASIS_TOLERANCE) for b in blocks),
    )
    peaks = [each.at_peaks(angles, RIVALS_WITHIN * within) for each in samples]
    values = [each.sample(each.coefficients(angles)) for each in peaks]
    top = top or max(np.abs(a).max() ** 2 for a in values)
    gradients = [np.zeros((0, len(angles)))]
    for each, a in zip(peaks, values, strict=True):
        cuts, points = np.nonzero(np.abs(a) ** 2 >= max(within * top, ZERO_POWER))
        active, rows = each.select(cuts), each.rows[cuts, points] / a[cuts, points, None]
        if len(cuts):
            gradients.append(reparam.pull(reparam.slopes(active).jacobian(rows[:, None])[:, 0]))
    return np.vstack(gradients)
