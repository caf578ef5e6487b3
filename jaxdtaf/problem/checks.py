"""Whether the parts of a problem go together."""

import math
from functools import partial
from typing import TYPE_CHECKING

from jaxdtaf.codes import MAX_LENGTH
from jaxdtaf.errors import InputError
from jaxdtaf.problem import calibrated, trains, wideband
from jaxdtaf.problem.hardware import WHOLE, overhang
from jaxdtaf.problem.refusals import RECTANGULAR

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

MAX_CUTS = 2**24  # K² times the lags, of which the table alone takes half a gigabyte


def check(problem: "Problem") -> None:
    """Raise `InputError` for arguments that are each valid, but do not go together."""
    if problem.codes == 1 and problem.cross_weight != 1:
        raise InputError("One code has no cross terms to weigh; give --codes K, or no weight.")
    if sum(problem.main_lobe_ends) and problem.has_matched_receiver:
        raise InputError(
            "A matched filter's main lobe is symmetric; give min_delay in place of main_lobe_ends, "
            "or give the filter."
        )
    _check_kept_filter(problem)
    calibrated.check(problem)
    trains.check(problem)
    wideband.check(problem)
    _check_combination(problem)
    _check_size(problem)
    _check_delays(problem)


def _check_kept_filter(problem: "Problem") -> None:
    if (kept := problem.kept_filter) is not None and kept.shape[:-1] != problem.shape[:-1]:
        filters, rows = math.prod(kept.shape[:-1]), math.prod(problem.shape[:-1])
        what = "pulses" if problem.train else "codes"
        raise InputError(f"There are {filters} filters for {rows} {what}; give one for each.")


def _check_combination(problem: "Problem") -> None:
    if problem.max_bandwidth is not None:
        _check_bandwidth(problem, problem.max_bandwidth)
    for notch in problem.notches:
        notch.check_inside(*((-0.5, 0.5) if RECTANGULAR.is_in(problem) else problem.sampled_band))
    for step in problem.mask:
        if not step.bands(*problem.sampled_band):
            raise InputError(
                f"The mask's offset of {step.offset:g} cycles per chip is beyond half the sample "
                f"rate, {problem.own_rate / 2:g}; give hertz with a unit, as in 5MHz, raise "
                "--pulse-rate, or leave that step out."
            )
    samples = problem.length * problem.entries_per_chip
    if problem.periodic and (problem.margin or abs(samples - round(samples)) > WHOLE * samples):
        raise InputError(
            f"A period of {problem.length} chips would have {samples + 2 * problem.margin:g} "
            "samples; give a whole number of chips and of samples, with no margin."
        )


def _check_bandwidth(problem: "Problem", limit: float) -> None:
    if limit >= problem.rate:
        raise InputError(
            f"A bandwidth of {limit:g} cycles per chip is over the sample rate, "
            f"{problem.rate:g}; give hertz with a unit, as in 5MHz, or raise --pulse-rate."
        )


def _check_size(problem: "Problem") -> None:
    longest = max(problem.filter_chips or 0, problem.length)
    if (
        problem.pulses > 1
        and (count := problem.pulses * problem.length * problem.rate) > MAX_LENGTH
    ):
        raise InputError(
            f"This train's pulses have {count:,.0f} samples, over the limit of {MAX_LENGTH:,}; "
            "take fewer or shorter pulses."
        )
    if (
        (samples := problem.codes * problem.pulses * longest * problem.rate)
        > MAX_LENGTH
        >= (problem.codes * problem.length)
    ):
        raise InputError(
            f"This problem's waveforms or filters have {samples:,.0f} samples, over the limit "
            f"of {MAX_LENGTH:,}; take fewer taps, or fewer samples a chip."
        )
    lags = len(problem.lags) + sum(len(zone.lags) for zone in problem.zones)
    lags += min(lags, max(problem.length - lags, 0)) * problem.periodic  # the lags under 0
    lags = lags if problem.ceiling_db is None else lags - len(problem.lags) + problem.length
    is_signed = problem.echo_sign < 0 and not problem.periodic
    lags = round(lags * problem.rate) * (2 if is_signed else 1)
    if problem.codes > 1 and (
        problem.codes**2 * lags > MAX_CUTS or problem.codes * problem.length > MAX_LENGTH
    ):
        raise InputError(
            f"{problem.codes} codes of {problem.length:,} chips at {lags:,} lags are too many, as "
            f"the cost grows as K²; keep K² times the lags under {MAX_CUTS:,}, and K·N under "
            f"{MAX_LENGTH:,}."
        )


def _check_delays(problem: "Problem") -> None:
    last = problem.length - 1 + ((problem.filter_chips or problem.length) - problem.length) // 2
    last += overhang(problem.samples_per_chip, problem.margin)
    nearest = [*problem.lags[:1], *(min(map(abs, zone.lags)) for zone in problem.zones)]
    if max(nearest) > last:
        raise InputError(
            f"From lag {max(nearest)} on, the code has passed the filter; start the region "
            f"and each zone by lag {last}, or take more taps."
        )
    if problem.lags and problem.min_delay > (
        last := max(lag for lag in problem.lags if lag <= last)
    ):
        raise InputError(
            f"The main lobe reaches a delay of {problem.min_delay:g} chips, beyond the largest "
            f"lag, {last}; lower --min-delay (min_delay=), or raise -L."
        )
    if (
        problem.periodic
        and problem.lags
        and problem.min_delay > max(map(partial(_distance, problem), problem.lags))
    ):
        raise InputError(
            f"In a period of {problem.length} chips, the lags {problem.lag_text} all lie within "
            f"{problem.min_delay:g} chips of a main lobe; lower --min-delay (min_delay=), or "
            "take lags nearer to the middle of the period."
        )
    for zone in problem.zones:
        low, high = problem.band_of(zone)
        inner = min(zone.lags, key=partial(_distance, problem))
        # A set's zone passes over the main lobes, but not over the ridge beside them.
        is_cross_only = problem.codes > 1 and max(-low, high) * problem.length <= 1
        if _distance(problem, inner) < problem.min_delay and low <= 0 <= high and not is_cross_only:
            first = math.ceil(problem.min_delay)
            covered = "lag 0" if first == 1 else f"a lag under {problem.min_delay:g}"
            if (distance := _distance(problem, inner)) != abs(inner):
                covered += f" (in this period, lag {inner} is {distance} from the peak)"
            raise InputError(
                f"{zone} covers {covered} at zero Doppler, the main lobe, which is 0 dB for "
                f"every code; leave that lag out, as in lags=-{first + 4}..-{first},{first}-"
                f"{first + 4}, start a range further away, or keep to one side in Doppler."
            )


def _distance(problem: "Problem", lag: int) -> int:
    """How far a lag is from the nearest main lobe."""
    return min(abs(lag), problem.length - abs(lag)) if problem.periodic else abs(lag)
