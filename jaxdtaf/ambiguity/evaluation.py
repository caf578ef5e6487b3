"""`evaluate`: from what a user gives to checked chips, their problem, and their metrics."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxdtaf.ambiguity.kernels import BLOCK
from jaxdtaf.ambiguity.measuring import check_proof_size, measure
from jaxdtaf.ambiguity.metrics import Metrics
from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Code, as_codes, distance, nearest, unit_power
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.problem import Problem, warn_if_wideband

COPIES = 8  # of a batch of codes, that its proof holds at once
SAME_CODE_DB = -0.01  # a cross level above this is a main lobe


def evaluate(code: Any, problem: Problem | None = None, **region: Any) -> Metrics:
    """Measure any nonzero code, and prove its peak sidelobe level.

    Args:
        code: A vector of chips; a set, with a code in each row; or a `Design`, whose own
            problem is then the default.
        problem: The region. If it has `phases`, the code is first rounded to that alphabet,
            with a warning if that changes it. The keyword `phases=` rounds without one.
        **region: Arguments of `Problem`, such as `max_lag=12, max_doppler=3 / 128`. They
            make a problem, or change the one given.
    """
    return _evaluated([code], problem or getattr(code, "problem", None), region)[0]


def evaluate_batch(
    codes: Iterable[Any], problem: Problem | None = None, **region: Any
) -> list[Metrics]:
    """`evaluate` for many codes, or sets, of one shape, in batches on JAX's default device."""
    return _evaluated(codes, problem, region)


def _evaluated(
    codes: Iterable[Any], problem: Problem | None, region: dict[str, Any]
) -> list[Metrics]:
    arrays = [as_codes(code) for code in codes]
    if not arrays:
        return []
    problem = _problem_for(arrays[0], problem, **region)
    for chips in arrays:
        check_shape(chips, problem)
    check_proof_size(problem)
    warn_if_wideband(problem.radar, problem.length, problem.fastest)
    asked = "phases" in region
    arrays = [nearest(x, problem.phases) if asked else on_alphabet(x, problem) for x in arrays]
    step = max(1, BLOCK // (COPIES * problem.codes**2 * problem.length))
    batches = (np.stack(arrays[i : i + step]) for i in range(0, len(arrays), step))
    found = [metrics for batch in batches for metrics in measure(batch, problem, report=True)]
    for metrics in found:
        if metrics.worst_pair is not None and (metrics.cross_db or 0) > SAME_CODE_DB:
            warnings.warn(
                "Codes {} and {} of the set (counting from 0) match each other fully, so "
                "no receiver can tell them apart; replace one.".format(*metrics.worst_pair),
                JaxdtafWarning,
                stacklevel=3,
            )
    return found


def transmitted(code: Any, problem: Problem | None) -> tuple[Code, Problem]:
    """The chips as `evaluate` sees them, at unit power and on the alphabet, and their problem."""
    chips = as_codes(code)
    problem = getattr(code, "problem", None) if problem is None else problem
    if problem is None:
        raise InputError(
            "A bare code has no region; give problem=Problem(length, max_lag, max_doppler)."
        )
    check_shape(chips, _problem_for(chips, problem))
    return unit_power(on_alphabet(chips, problem)), problem


def check_shape(chips: np.ndarray, problem: Problem) -> None:
    """Refuse chips that are not as many as the problem has."""
    count, length = np.atleast_2d(chips).shape
    if length != problem.length:
        raise InputError(
            f"A code has {length} chips, but the problem has {problem.length}; give each length "
            f"a problem of its own, such as problem.replace(length={length})."
        )
    if count != problem.codes:
        raise InputError(
            f"The chips have the shape {chips.shape}, but the problem has codes={problem.codes}; "
            f"use problem.replace(codes={count})."
        )


def on_alphabet(code: Code, problem: Problem) -> Code:
    """The code rounded to the problem's alphabet, with a warning if that makes it another."""
    rounded = nearest(code, problem.phases)
    if problem.phases is not None and distance(code, rounded) > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"The code is not on the {problem.alphabet}, so all that follows is true of the code "
            "rounded to it. For the code as it is, use problem.replace(phases=None) (--phases 0).",
            JaxdtafWarning,
            stacklevel=4,
        )
    return rounded


def _problem_for(chips: np.ndarray, problem: Problem | None, **region: Any) -> Problem:
    """The problem that a `problem` argument and keyword changes to it come to."""
    if problem is None:
        count, length = np.atleast_2d(chips).shape
        if count >= length and "codes" not in region:
            raise InputError(
                f"The matrix has {count} rows of {length} chips. If its codes are in columns, "
                f"transpose it; if they are in rows, say codes={count}."
            )
        return Problem(length, **{"codes": count, **region})
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {problem!r}; give a Problem, or max_lag= and max_doppler=."
        )
    return problem.replace(**region) if region else problem
