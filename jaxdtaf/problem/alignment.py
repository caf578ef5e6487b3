"""What a problem takes from the code that it is given: its filter, its delay and its main lobe.

A delay in the hardware is an offset in range, and no sidelobe. So the peak of the output at zero
Doppler is found, and delays, levels and the loss count from there.
"""

import math

import numpy as np

from jaxdtaf.codes import Filtered, unit_power
from jaxdtaf.codes.filters import in_form, placed
from jaxdtaf.errors import InputError
from jaxdtaf.link.main_lobe import CompressedPulse
from jaxdtaf.link.pairing import SUSPECT_DB, Output, better_reading, least_loss_db
from jaxdtaf.problem import Problem
from jaxdtaf.problem.coverage import check_coverage
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.fitting import check_code, fitted, is_fitted
from jaxdtaf.problem.refusals import REPLICA_WITH_FILTER
from jaxdtaf.problem.suited import code_for, suited_code
from jaxdtaf.waveforms.interpolation import Interpolation

MISFIT_DB = 6  # a filter that loses more at its highest peak is not this waveform's
LEAST_GAIN_DB = 0.02  # of a peak beside a filter's middle, under which the two are taken as one


def for_pair(problem: Problem, pair: Filtered, *, from_nulls: bool = False) -> Problem:
    """The problem with this pair's filter and delay.

    Args:
        from_nulls: Whether its main lobe is to end at the first null on each side of the peak.
    """
    check_code(pair.code, problem)
    check_coverage(problem, pair.code)
    problem = for_filter(problem, pair)
    if pair.filter is None and problem.taps is not None:  # the filter is yet to be designed
        problem_as_given = problem.matched()
    else:
        problem = problem_as_given = at_peak(problem, pair, from_nulls=from_nulls)
    if not from_nulls:
        return problem
    return problem.replace(main_lobe_ends=_main_lobe_ends(problem_as_given, pair))


def for_filter(problem: Problem, pair: Filtered) -> Problem:
    """The problem whose `taps` hold this filter, or which keeps one that is shorter than that."""
    if pair.filter is None:
        return problem
    if problem.replica == "input":
        raise InputError(str(REPLICA_WITH_FILTER))
    if problem.filter_chips is None:
        raise InputError(
            "The code comes with a filter, but the problem has none; leave the filter out, or "
            "leave out taps=None."
        )
    link, count = problem.link.of_pulse, pair.filter.shape[-1]
    if problem.kept_filter is None:
        if is_fitted(pair, problem):
            return problem
        if link.receiver.decimates:  # zeros would move the code by whole taps, so none are added
            longer = problem.with_filter_of(count)
            return longer if is_fitted(pair, longer) else keeping(problem, pair)
        if link.shapes_filter and count >= pair.code.shape[-1]:
            return problem
        if not link.chain.takes_samples and count >= link.sent_count:
            return problem.with_filter_of(count)
    return keeping(problem, pair)


def keeping(problem: Problem, pair: Filtered) -> Problem:
    """The problem with this pair's filter as a kept one.

    A chain's filter is at its sample rate. Taps that fit better as chips, as those do that were
    designed before the chain was added, go through the pulse first. The pair may have no code.
    """
    link, taps = problem.link, pair.filter
    is_short = taps.shape[-1] < link.sent_count
    if link.receiver.decimates:
        _check_rate(problem, pair)
    elif is_short and not (link.shapes_filter or link.chain.takes_samples):
        forms = [taps]
        spare = taps.shape[-1] - problem.length  # for which a period has no room
        if problem.pulse is not None and (spare == 0 if problem.periodic else spare >= 0):
            forms.append(np.asarray(link.chain.modulator.sent(taps)))
        codes = [code_for(problem, each) if pair.code is None else pair.code for each in forms]
        losses = [least_loss_db(link, *each) for each in zip(codes, forms, strict=True)]
        if min(losses) > MISFIT_DB:
            raise InputError(
                f"The filter has {taps.shape[-1]} taps, and loses {min(losses):.1f} dB. Through "
                f"this chain its taps are samples, {problem.rate:g} to a chip; give about "
                f"{link.sent_count}, or find the best filter."
            )
        taps = forms[int(np.argmin(losses))]
    step = problem.decimation
    if pair.code is not None and step * taps.shape[-1] > (size := pair.code.shape[-1]):
        # A waveform gets zeros up to whole chips. As many here keep it in the middle of its filter.
        taps = placed(taps, 0, taps.shape[-1] + (problem.shape[-1] - size) // step)
    return problem.replace(kept_filter=taps)


def _check_rate(problem: Problem, pair: Filtered) -> None:
    """Refuse taps that do not fit the chips at the receiver's rate."""
    if problem.samples_per_chip:  # a capture may have any loss
        return
    link, taps = problem.link, pair.filter
    code = code_for(problem, taps) if pair.code is None else pair.code
    forms = taps, in_form(taps, "fir")  # a filter that is the wrong way round gets its own advice
    if (loss := min(least_loss_db(link, code, each) for each in forms)) > MISFIT_DB:
        raise InputError(
            f"The filter has {taps.shape[-1]} taps, and loses {loss:.1f} dB at this receiver's "
            f"rate of {problem.own_rate / problem.decimation:g} a chip; give about "
            f"{link.receiver.decimator.taps_over(link.sent_count)}, find the best for that rate "
            "(jaxdtaf filter), or drop a result's with --filter none."
        )


def at_peak(problem: Problem, pair: Filtered, *, from_nulls: bool = False) -> Problem:
    """The problem whose lag 0 is the peak of this pair's output.

    A filter that comes with its code was designed for a peak in its middle, even if its main lobe
    is a little lopsided. So that place is given up only for a clearly better one.
    """
    link = problem.link
    if link.receiver.is_matched:
        return problem
    whole = fitted(pair, problem)
    output = Output.of(link.rows(whole.code[None], _batch(whole.filter)), link)
    if link.receiver.finds_peak:
        delay = (link.receiver.delay + output.peak_lag) / problem.rate
        return problem if delay == problem.delay else problem.replace(delay=delay)
    if _is_off_peak(output, problem, whole, from_nulls):
        return at_peak(keeping(problem, pair), pair)
    return problem


def with_likely_delay(problem: Problem, code: np.ndarray | None = None) -> Problem:
    """The problem with the delay of this code; or else its own, or a likely one."""
    if not problem.link.receiver.finds_peak or (code is None and problem.delay is not None):
        return problem
    pair = Filtered(suited_code(problem) if code is None else code)
    delay = at_peak(problem.matched() if problem.taps else problem, pair).delay
    return problem if delay == problem.delay else problem.replace(delay=delay)


def own_first_null(samples: np.ndarray, interpolation: Interpolation, periodic: bool) -> float:
    """The delay in samples at which the main lobe of a waveform's own correlation ends."""
    rows = unit_power(np.atleast_2d(samples))[:, None]
    null = CompressedPulse.of_samples(rows, rows, interpolation, periodic).nulls()[1]
    return min(null, samples.shape[-1] - 1)


def _main_lobe_ends(problem: Problem, pair: Filtered) -> list[float]:
    """The first nulls in chips. A main lobe with none ends where its rows last overlap."""
    link, whole = problem.link, fitted(pair, problem)
    rows = link.rows(whole.code[None], _batch(whole.filter))
    output = CompressedPulse.of_rows(rows.sent[0], rows.received[0], link, least_factor=1)
    before, after = output.nulls()
    if link.receiver.is_matched:  # the two sides then differ only by rounding
        before = -after
    padding = whole.code.shape[-1] - pair.code.shape[-1]
    last = (link.sent_count + link.held_span) // 2 - padding - 1
    per_chip = problem.own_rate
    most = math.inf if problem.samples_per_chip else problem.max_lag or math.inf
    return [
        -min(-before / per_chip, last / per_chip, most),
        min(after / per_chip, last / per_chip, most),
    ]


def _is_off_peak(output: Output, problem: Problem, pair: Filtered, from_nulls: bool) -> bool:
    """Whether the output's highest point is a better peak than the one at lag 0."""
    lag, link = output.peak_lag, problem.link
    gain_db = output.loss_db(0) - output.loss_db(lag)
    if gain_db > SUSPECT_DB:
        is_sound = problem.samples_per_chip or output.loss_db(lag) < MISFIT_DB  # or it has noise
        return bool(is_sound) and not better_reading(pair, link, output)
    before, after = cuts_of(problem).main_lobe
    if gain_db < LEAST_GAIN_DB or not before < lag < after:
        return False

    def level(peak: int) -> float:
        sizes = np.roll(output.sizes, -peak, axis=1) / output.sizes[:, [peak]]
        distances = np.abs(output.lags)
        is_counted = distances <= max(problem.farthest_lag * problem.rate, after, -before)
        return sizes[:, is_counted & ((output.lags <= before) | (output.lags >= after))].max()

    return from_nulls or level(lag) <= level(0)


def _batch(taps: np.ndarray | None) -> np.ndarray | None:
    return None if taps is None else taps[None]
