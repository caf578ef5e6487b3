"""One descent of the search for a filter, which ends when its watch is over."""

from jaxdtaf.methods.filter.watch import Watch
from jaxdtaf.optimise.newton import bfgs
from jaxdtaf.optimise.newton.bfgs import Vector

FIRST_STEP = 1e-4  # of the variable that moves most, which the line search corrects
WINDOW = 40  # steps, which is more than a descent dwells on a plateau


def descend(
    function: bfgs.Function, x: Vector, evaluations: int, watch: Watch, enough: float = 0.0
) -> Vector:
    """The point that about so many evaluations of L-BFGS reach from x.

    It stops sooner if the last `WINDOW` steps together have gained under `enough`.
    """
    if evaluations <= 0 or watch.is_over():
        return x
    with watch.interruptible():
        points = bfgs.descend(function, x, bfgs.LimitedCurvature(), FIRST_STEP)
        for point in bfgs.until_flat(points, WINDOW, enough):
            x, evaluations = point.place, evaluations - point.evaluations
            if evaluations <= 0 or watch.is_over():
                break
    return x
