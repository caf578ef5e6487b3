"""`evaluate`: from what a user gives to checked chips, their problem, and their metrics."""

import warnings
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxdtaf.codes import (
    UNIMODULAR_TOLERANCE,
    CodeLike,
    Filtered,
    as_codes,
    as_filtered,
    distance,
    nearest,
)
from jaxdtaf.codes.filters import aligned, as_taps
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.limits import BLOCK
from jaxdtaf.link.pairing import check_pair
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem, warn_if_stretched
from jaxdtaf.problem.fitting import check_code, fitted
from jaxdtaf.problem.inferring import problem_for, stated
from jaxdtaf.problem.wideband import check_samples
from jaxdtaf.proof.measuring import check_proof_size, measure
from jaxdtaf.proof.metrics import Metrics

COPIES = 8  # of a batch of codes, that its proof holds at once
SAME_CODE_DB = -0.01  # a cross level above this is a main lobe


def evaluate(
    code: CodeLike,
    problem: Problem | None = None,
    *,
    filter: ArrayLike | None = None,
    **region: Any,
) -> Metrics:
    """Measure any nonzero code, and prove its peak sidelobe level.

    Args:
        code: A vector of chips; a set or a train, with a code or a pulse in each row; a
            `Filtered`; or a `Design`, whose own problem is then the default. With
            `samples_per_chip`, a waveform's samples, which are interpolated as a band-limited
            signal where they are coarse.
        problem: The region. If it has `phases`, the code is first rounded to that alphabet,
            with a warning if that changes it. The keyword `phases=` rounds without one.
        filter: The taps h of a receive filter, which are correlated with the echo. They may be
            fewer than the code's, and the peak of their output may come at any delay.
        **region: Arguments of `Problem`, such as `max_lag=12, max_doppler=3 / 128`. They
            make a problem, or change the one given.

    Examples:
        >>> import jaxdtaf as jd
        >>> jd.evaluate(jd.codes.barker(13), max_lag=12, max_doppler=0)  # doctest: +ELLIPSIS
        <Metrics of Problem(length=13, ...): NTPSL -22.279 dB, proven -22.278 dB>
    """
    pair, problem, region = as_one_code(code, problem, filter, region)
    return _evaluated([pair], problem, region)[0]


def as_one_code(
    code: CodeLike, problem: Problem | None, filter: ArrayLike | None, region: dict[str, Any]
) -> tuple[Any, Problem | None, dict[str, Any]]:
    """The arguments of `evaluate`, with any filter joined to the code and any trains stacked."""
    problem = problem or getattr(code, "problem", None)
    if getattr(code, "ndim", 0) == 3 and stated("train", problem, region):  # a set of trains
        trains = np.asarray(code)
        region, code = {"codes": len(trains)} | region, np.concatenate(trains)
        filter = None if filter is None else np.concatenate(cast("list[np.ndarray]", filter))
    pair = code if filter is None else Filtered(code, filter)
    if filter is not None and problem is None and not region.keys() & {"length", "periodic"}:
        pair = Filtered(aligned(as_codes(code), as_taps(filter)), filter)
    return pair, problem, region


def evaluate_batch(
    codes: Iterable[Any], problem: Problem | None = None, **region: Any
) -> list[Metrics]:
    """`evaluate` for many codes, or sets, of one shape, in batches on JAX's default device."""
    return _evaluated(codes, problem, region)


def _evaluated(
    codes: Iterable[Any], problem: Problem | None, region: dict[str, Any]
) -> list[Metrics]:
    codes = list(codes)
    if not codes:
        return []
    pairs, problems = list(map(as_filtered, codes)), [problem_for(codes[0], problem, **region)]
    # A waveform has an interpolation and a main lobe of its own, and a filter has a delay.
    if problems[0].samples_per_chip or not problems[0].has_matched_receiver:
        problems += [problem_for(code, problem, **region) for code in codes[1:]]
    if len(set(problems)) > 1:
        return [_evaluated([code], problem, region)[0] for code in codes]
    check_proof_size(problem := problems[0])
    warn_if_stretched(problem)
    for pair in pairs:
        _check_has_filter(pair, problem)
    pairs = [_on_alphabet(pair, problem, quietly="phases" in region) for pair in pairs]
    link, found = problem.link, []
    step = max(1, BLOCK // (COPIES * problem.codes**2 * link.length))
    for batch in (pairs[i : i + step] for i in range(0, len(pairs), step)):
        chips = np.stack([pair.code for pair in batch])
        filters = np.stack([pair.filter for pair in batch]) if problem.filter_chips else None
        rows = link.rows(chips, filters)
        if filters is not None:
            for pair, sent, received in zip(batch, *rows, strict=True):
                check_pair(pair, link, Rows(sent[None], received[None]))
        found += measure(chips, problem, filters=filters, rows=rows, report=True)
    for metrics in found:
        if metrics.worst_pair is not None and (metrics.cross_db or 0) > SAME_CODE_DB:
            warnings.warn(
                "Codes {} and {} of the set (counting from 0) match each other fully, so "
                "no receiver can tell them apart; replace one.".format(*metrics.worst_pair),
                JaxdtafWarning,
                stacklevel=3,
            )
    return found


def transmitted(code: CodeLike, problem: Problem | None) -> tuple[Filtered, Problem]:
    """Chips and taps as `evaluate` sees them, at unit power and on the alphabet; the problem."""
    pair = as_filtered(code)
    problem = getattr(code, "problem", None) if problem is None else problem
    if problem is None:
        raise InputError(
            "A bare code has no region; give problem=Problem(length, max_lag, max_doppler)."
        )
    problem = problem_for(code, problem)
    _check_has_filter(pair, problem)
    pair = checked(pair, problem)
    return Filtered(problem.link.normalised(pair.code), pair.filter), problem


def checked(pair: Filtered, problem: Problem) -> Filtered:
    """The checked pair in the problem's shapes, and rounded to its alphabet."""
    pair, link = _on_alphabet(pair, problem, quietly=False), problem.link
    if pair.filter is not None:
        check_pair(pair, link, link.rows(pair.code[None], pair.filter[None]))
    return pair


def _on_alphabet(pair: Filtered, problem: Problem, *, quietly: bool) -> Filtered:
    """`checked`, without the check of the filter against its code."""
    check_code(pair.code, problem)
    pair, link = fitted(pair, problem), problem.link
    if problem.wideband and problem.samples_per_chip:
        check_samples(problem, link.rows(pair.code[None]).sent[0])
    rounded = nearest(pair.code, problem.phases)
    if problem.phases and not quietly and distance(pair.code, rounded) > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"The code is not on the {problem.alphabet}, so all that follows is true of the code "
            "rounded to it. For the code as it is, use problem.replace(phases=None) (--phases 0).",
            JaxdtafWarning,
            stacklevel=5,
        )
    return Filtered(rounded, pair.filter)


def _check_has_filter(pair: Filtered, problem: Problem) -> None:
    if pair.filter is None and problem.taps is not None:
        raise InputError(
            f"The problem has a filter of {problem.taps} taps, but the code comes with none; give "
            "one (--filter, filter=), find the best (jaxdtaf filter), or use problem.matched()."
        )
