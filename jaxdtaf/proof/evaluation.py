"""`evaluate`: from what a user gives to checked chips, their problem, and their metrics."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdtaf.codes import (
    UNIMODULAR_TOLERANCE,
    Filtered,
    as_codes,
    as_filtered,
    centred,
    distance,
    nearest,
)
from jaxdtaf.codes.filters import aligned, as_taps, placed
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.limits import BLOCK
from jaxdtaf.link.receiver import Receiver
from jaxdtaf.problem import Problem, warn_if_stretched
from jaxdtaf.problem.cuts import cuts_of, refresh
from jaxdtaf.problem.fitting import is_fitted, padded
from jaxdtaf.problem.hardware import WHOLE
from jaxdtaf.problem.wideband import check_samples
from jaxdtaf.proof.main_lobe import CompressedPulse
from jaxdtaf.proof.measuring import check_proof_size, measure
from jaxdtaf.proof.metrics import Metrics
from jaxdtaf.proof.pairing import check_pair
from jaxdtaf.waveforms.carriers import looks_on_carrier
from jaxdtaf.waveforms.interpolation import as_interpolation
from jaxdtaf.waveforms.sampled import suitable_interpolation

COPIES = 8  # of a batch of codes, that its proof holds at once
SAME_CODE_DB = -0.01  # a cross level above this is a main lobe
_MAIN_LOBE = "min_delay", "main_lobe_ends", "resolution"  # the arguments that say where it ends


def evaluate(
    code: Any, problem: Problem | None = None, *, filter: Any = None, **region: Any
) -> Metrics:
    """Measure any nonzero code, and prove its peak sidelobe level.

    Args:
        code: A vector of chips; a set or a train, with a code or a pulse in each row; a
            `Filtered`; or a `Design`, whose own problem is then the default. With
            `samples_per_chip`, a waveform's samples, which are interpolated as a band-limited
            signal where they are coarse.
        problem: The region. If it has `phases`, the code is first rounded to that alphabet,
            with a warning if that changes it. The keyword `phases=` rounds without one.
        filter: The taps h of a receive filter, which are correlated with the echo. They set the
            problem's `taps`.
        **region: Arguments of `Problem`, such as `max_lag=12, max_doppler=3 / 128`. They
            make a problem, or change the one given.

    Examples:
        >>> import jaxdtaf as jd
        >>> jd.evaluate(jd.codes.barker(13), max_lag=12, max_doppler=0)  # doctest: +ELLIPSIS
        <Metrics of Problem(length=13, ...): NTPSL -22.279 dB, proven -22.278 dB>
    """
    problem = problem or getattr(code, "problem", None)
    pair = code if filter is None else Filtered(code, filter)
    if filter is not None and problem is None and not region.keys() & {"length", "periodic"}:
        pair = Filtered(aligned(as_codes(code), as_taps(filter)), filter)
    return _evaluated([pair], problem, region)[0]


def evaluate_batch(
    codes: Iterable[Any], problem: Problem | None = None, **region: Any
) -> list[Metrics]:
    """`evaluate` for many codes, or sets, of one shape, in batches on JAX's default device."""
    return _evaluated(codes, problem, region)


def _evaluated(
    codes: Iterable[Any], problem: Problem | None, region: dict[str, Any]
) -> list[Metrics]:
    pairs = [as_filtered(code) for code in codes]
    if not pairs:
        return []
    if len(pairs) > 1 and _stated("samples_per_chip", problem, region):
        # Each waveform has an interpolation and a main lobe of its own.
        return [_evaluated([pair], problem, region)[0] for pair in pairs]
    refresh(problem := problem_for(pairs[0], problem, **region))
    check_proof_size(problem)
    warn_if_stretched(problem)
    pairs = [_complete(pair, problem, quietly="phases" in region) for pair in pairs]
    link, found = cuts_of(problem).link, []
    step = max(1, BLOCK // (COPIES * problem.codes**2 * link.length))
    for batch in (pairs[i : i + step] for i in range(0, len(pairs), step)):
        chips = np.stack([pair.code for pair in batch])
        filters = np.stack([pair.filter for pair in batch]) if problem.taps else None
        found += measure(chips, problem, rows=link.rows(chips, filters), report=True)
    for metrics in found:
        if metrics.worst_pair is not None and (metrics.cross_db or 0) > SAME_CODE_DB:
            warnings.warn(
                "Codes {} and {} of the set (counting from 0) match each other fully, so "
                "no receiver can tell them apart; replace one.".format(*metrics.worst_pair),
                JaxdtafWarning,
                stacklevel=3,
            )
    return found


def transmitted(code: Any, problem: Problem | None) -> tuple[Filtered, Problem]:
    """Chips and taps as `evaluate` sees them, at unit power and on the alphabet; the problem."""
    pair = as_filtered(code)
    problem = getattr(code, "problem", None) if problem is None else problem
    if problem is None:
        raise InputError(
            "A bare code has no region; give problem=Problem(length, max_lag, max_doppler)."
        )
    refresh(problem := problem_for(pair, problem))
    pair = _complete(pair, problem, quietly=False)
    return Filtered(cuts_of(problem).link.normalised(pair.code), pair.filter), problem


def problem_for(pair: Filtered, problem: Problem | None, **region: Any) -> Problem:
    """The problem that a `problem` argument, keyword changes to it and any filter come to."""
    if not isinstance(problem, Problem | None):
        raise InputError(
            f"The problem is {problem!r}; give a Problem, or max_lag= and max_doppler=."
        )
    rate = _stated("samples_per_chip", problem, region)
    same = problem if problem is not None and problem.samples_per_chip == rate else None
    sizes = dimensions(pair, rate, _stated("margin", same, region) or 0, same)
    if is_train := (_stated("train", problem, region) or 1) != 1:
        sizes["codes"] = 1
    if rate is not None:
        interpolation = _stated("interpolation", same, region)
        if interpolation is None:
            _warn_if_on_carrier(pair.code)
            taps = None if pair.filter is None else pair.filter.shape[-1]
            interpolation = suitable_interpolation(pair.code, sizes["samples_per_chip"], taps)
            region = region | {"interpolation": interpolation}
        if problem is None and all(region.get(name) is None for name in _MAIN_LOBE):
            periodic = bool(region.get("periodic"))
            nulls = first_nulls(pair, interpolation, periodic, is_train=is_train)
            region = region | {"main_lobe_ends": [null / rate for null in nulls]}
    if "taps" in sizes and _takes_samples(problem, region):
        # A chain's filter is at its sample rate, so `for_filter` works its `taps` out.
        sizes["taps"] = getattr(problem, "taps", None) or sizes["length"]
    if problem is not None:
        is_new = "taps" in sizes and sizes["length"] == problem.length
        if is_new and not is_fitted(pair, problem):
            region = {"taps": sizes["taps"]} | region
        return for_filter(problem.replace(**region) if region else problem, pair)
    if sizes["codes"] >= pair.code.shape[-1] and "codes" not in region and not is_train:
        raise InputError(
            "The matrix has {codes} rows of {length} chips. If its codes are in columns, "
            "transpose it; if they are in rows, say codes={codes}.".format(**sizes)
        )
    return for_filter(Problem(**sizes | region), pair)


def _takes_samples(problem: Problem | None, region: dict[str, Any]) -> bool:
    chain, pulse, periodic = (_stated(k, problem, region) for k in ("chain", "pulse", "periodic"))
    return bool(chain or (pulse and periodic))


def for_filter(problem: Problem, pair: Filtered) -> Problem:
    """With a chain, the problem whose `taps`, in chips, hold this filter's samples."""
    if pair.filter is None or cuts_of(problem).link.chain.shapes_filter or is_fitted(pair, problem):
        return problem
    return problem.with_filter_of(pair.filter.shape[-1])


def _stated(name: str, problem: Problem | None, region: dict[str, Any]) -> Any:
    return region.get(name, getattr(problem, name, None))


def _warn_if_on_carrier(samples: np.ndarray) -> None:
    if looks_on_carrier(samples):
        warnings.warn(
            "These samples are real and look as if they were on a carrier, whose own cycles would "
            "count as sidelobes; read them with load_waveform(path, carrier=, sample_rate=).",
            JaxdtafWarning,
            stacklevel=5,
        )


def first_nulls(
    pair: Filtered, interpolation: Any, periodic: bool, *, is_train: bool = False
) -> tuple[float, float]:
    """The two delays, in a waveform's own samples, at which its main lobe through its filter ends.

    A main lobe with no null ends at the last lag at which the two still overlap.
    """
    taps, finer = pair.code if pair.filter is None else pair.filter, as_interpolation(interpolation)
    assert finer is not None
    count = taps.shape[-1]
    shape = (1, -1, count) if is_train else (-1, 1, count)
    sent, received = (centred(each, count).reshape(shape) for each in (pair.code, taps))
    sent, received = (each / np.abs(each).max() for each in (sent, received))
    before, after = CompressedPulse.of_samples(sent, received, finer, periodic).nulls()
    last = (pair.code.shape[-1] + count) // 2 - 1
    if pair.filter is None:  # the two sides then differ only by rounding
        before = -after
    return max(before, -last), min(after, last)


def dimensions(
    pair: Filtered, samples_per_chip: Any = None, margin: int = 0, expected: Problem | None = None
) -> dict[str, Any]:
    """The arguments of `Problem` that the numbers of chips and taps settle.

    A waveform that was padded for the `expected` problem may end a fraction of a sample after its
    last chip. It keeps that problem's length.
    """
    rate = 1 if samples_per_chip is None else real_number("The samples a chip", samples_per_chip, 1)
    count, size = np.atleast_2d(pair.code).shape
    length = math.ceil((size - 2 * whole_number("The margin", margin, 0)) / rate - WHOLE)
    if expected is not None and expected.samples_per_chip == rate and expected.shape[-1] == size:
        length = expected.length
    found: dict[str, Any] = {"length": length, "codes": count}
    taps = pair.code if pair.filter is None else pair.filter
    if pair.filter is not None:
        excess = taps.shape[-1] - size
        excess = excess if samples_per_chip is None else 2 * math.ceil(excess / 2)
        found["taps"] = found["length"] + math.ceil(excess / rate - WHOLE)
    return found if samples_per_chip is None else found | {"samples_per_chip": rate}


def _check_shape(pair: Filtered, problem: Problem) -> None:
    """Refuse chips or taps that are not as many as the problem has."""
    sizes = dimensions(pair, problem.samples_per_chip, problem.margin, problem)
    if (
        problem.periodic
        and sizes["length"] == problem.length
        and pair.code.shape[-1] != problem.shape[-1]
    ):
        raise InputError(
            f"A period of {pair.code.shape[-1]} samples is no whole number of chips of "
            f"{problem.samples_per_chip:g}; give one whole period, or check the samples a chip."
        )
    if (length := sizes["length"]) != problem.length:
        raise InputError(
            f"A code has {length} chips, but the problem has {problem.length}; give each length "
            f"a problem of its own, such as problem.replace(length={length})."
        )
    if problem.train and (count := sizes["codes"]) != problem.pulses * problem.codes:
        raise InputError(
            f"The chips have the shape {pair.code.shape}, but the train has {problem.pulses} "
            f"pulses; give a pulse in each row, or use train={count}."
        )
    if (count := sizes["codes"]) != problem.codes * problem.pulses:
        raise InputError(
            f"The chips have the shape {pair.code.shape}, but the problem has "
            f"codes={problem.codes}; use problem.replace(codes={count})."
        )
    if sizes.get("taps", problem.taps) != problem.taps and not is_fitted(pair, problem):
        raise InputError(
            f"The filter has {sizes['taps']} taps, but the problem has {problem.taps}; "
            f"leave out --taps, or use problem.replace(taps={sizes['taps']})."
        )


def _complete(pair: Filtered, problem: Problem, *, quietly: bool) -> Filtered:
    """`fitted`, for a pair that must bring any filter that the problem has."""
    if pair.filter is None and problem.taps is not None:
        raise InputError(
            f"The problem has a filter of {problem.taps} taps, but the code comes with none; give "
            "one (--filter, filter=), find the best (jaxdtaf filter), or use problem.matched()."
        )
    return fitted(pair, problem, quietly=quietly)


def fitted(pair: Filtered, problem: Problem, *, quietly: bool = False) -> Filtered:
    """The checked pair in the problem's shapes, and rounded to its alphabet."""
    link = cuts_of(problem).link
    if pair.filter is not None and not link.chain.shapes_filter:
        if not link.extent <= (count := pair.filter.shape[-1]) <= link.length:
            raise InputError(
                f"The filter has {count} taps, but through this chain its taps are samples, "
                f"{problem.rate:g} to a chip; give at least {link.extent}, or find the best filter."
            )
        before = link.start - (count - link.extent) // 2
        pair = Filtered(pair.code, placed(pair.filter, before, link.length))
    _check_shape(pair, problem)
    if pair.filter is not None:
        sizes = {"chips": pair.code.shape[-1], "receiver": Receiver(taps=pair.filter.shape[-1])}
        check_pair(pair, replace(link, **sizes))
    pair = padded(pair, problem)
    if problem.wideband and problem.samples_per_chip:
        check_samples(problem, link.apart(link.rows(pair.code[None]).sent[0]))
    rounded = nearest(pair.code, problem.phases)
    if problem.phases and not quietly and distance(pair.code, rounded) > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"The code is not on the {problem.alphabet}, so all that follows is true of the code "
            "rounded to it. For the code as it is, use problem.replace(phases=None) (--phases 0).",
            JaxdtafWarning,
            stacklevel=5,
        )
    return Filtered(rounded, pair.filter)
