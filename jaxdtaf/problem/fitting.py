"""Arrays that a user brings, in the shapes that a problem has."""

from jaxdtaf.codes import Filtered, centred
from jaxdtaf.codes.filters import placed
from jaxdtaf.problem.statement import Problem


def is_fitted(pair: Filtered, problem: Problem) -> bool:
    """Whether a code and its filter, or a batch of them, have the problem's numbers of entries."""
    sizes = pair.code.shape[-1], None if pair.filter is None else pair.filter.shape[-1]
    return sizes == (problem.shape[-1], problem.filter_shape and problem.filter_shape[-1])


def padded(pair: Filtered, problem: Problem) -> Filtered:
    """A sampled waveform and its filter with zeros up to whole chips, and aligned as before."""
    if problem.samples_per_chip is None or is_fitted(pair, problem):
        return pair
    size, count = pair.code.shape[-1], problem.shape[-1]
    code = centred(pair.code, count)
    if pair.filter is None or problem.filter_shape is None:
        return Filtered(code, pair.filter)
    width = problem.filter_shape[-1]
    before = (width - count) // 2 + (count - size) // 2 - (pair.filter.shape[-1] - size) // 2
    return Filtered(code, placed(pair.filter, before, width))
