"""What a transmitter's phase errors leave of a code's level."""

import math
from functools import partial

import numpy as np

from jaxdtaf.codes import CodeLike, Filtered
from jaxdtaf.errors import real_number
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof.branch_and_bound import proof_work
from jaxdtaf.proof.evaluation import transmitted
from jaxdtaf.proof.measuring import MAX_OPTIONAL_WORK, WORK_PER_SECOND, peak_levels
from jaxdtaf.proof.metrics import decibels

DEFAULT_DEGREES = 1.0  # rms, which a good transmitter keeps to
MAX_DEGREES = 180
MOST_DRAWS, LEAST_DRAWS = 25, 3  # the median of the most is good to about 0.3 dB
USUAL_WORK = 1e7  # for all the draws: a large region's peak varies little, so few will do
MAX_WORK_SHARE = 0.4  # of what an optional figure may take, for one draw


def phase_error_db(
    code: CodeLike, problem: Problem | None = None, *, degrees: float = DEFAULT_DEGREES
) -> float | None:
    """An estimate of the NTPSL when every chip has an independent phase error. It is no bound.

    It is the median level of some copies of the code with Gaussian errors, always from one seed.
    None means that the region is so large that those would take long. The receiver stays as it
    is, as it cannot know the errors. A sampled waveform has an error in every sample, and with a
    chain, the errors turn its output.

    Args:
        code: A vector of chips, a set, or a `Design`, whose own problem is then the default.
        problem: The region.
        degrees: The errors' root mean square.
    """
    as_radians(degrees)
    return estimate_db(*transmitted(code, problem), degrees)


def estimate_db(pair: Filtered, problem: Problem, degrees: float) -> float | None:
    """`phase_error_db` for a pair that has been checked already."""
    sigma = as_radians(degrees)
    link, rng = problem.link, np.random.default_rng(0)
    if not (draws := draws_for(problem)):
        return None
    chips = link.by_pulse(pair.code[None])
    sent = link.sent(chips)
    held = link.held(chips, sent, None if pair.filter is None else pair.filter[None])

    def drawn_db() -> float:
        errors = rng.normal(0, sigma, chips.shape)
        if problem.chain:  # an error in a chip could wrap a step of FM round, as no oscillator does
            places = np.linspace(0, chips.shape[-1] - 1, sent.shape[-1])
            spread = partial(np.interp, places, np.arange(chips.shape[-1]))
            noisy = sent * np.exp(1j * np.apply_along_axis(spread, -1, errors))
        else:
            noisy = link.sent(chips * np.exp(1j * errors))
        return level_db(noisy, held, problem)

    return float(np.median([drawn_db() for _ in range(draws)]))


def level_db(sent: np.ndarray, held: np.ndarray, problem: Problem) -> float:
    """The level of samples that have errors, with a receiver that does not know of them."""
    rows = problem.link.rows_of_samples(sent, held)
    if problem.link.mirrors:  # its cuts have one sign of the lag; the rows swapped give the other
        rows = Rows(np.concatenate(rows), np.concatenate(rows[::-1]))
    return max(peak_levels(rows, cuts_of(problem).minimised_with_trips))


def estimate_seconds(problem: Problem) -> float:
    """A rough guess at the time that the estimate takes."""
    return draws_for(problem) * _work(problem) / WORK_PER_SECOND


def _work(problem: Problem) -> float:
    return proof_work(cuts_of(problem).minimised_with_trips) * (2 if problem.link.mirrors else 1)


def draws_for(problem: Problem) -> int:
    """How many levels an estimate can afford, which is none for a very large region."""
    work = _work(problem)
    is_quick = work <= MAX_WORK_SHARE * MAX_OPTIONAL_WORK
    return int(np.clip(USUAL_WORK / work, LEAST_DRAWS, MOST_DRAWS)) * is_quick


def noise_db(problem: Problem, degrees: float) -> float:
    """The rms level σ/√N that the errors add to a near sidelobe of a code that looks random.

    It is no floor. Far lags have fewer terms. A sampled waveform has an error in each sample, so
    there N counts samples.
    """
    count = problem.pulses * problem.length * problem.entries_per_chip
    return float(decibels(min(as_radians(degrees), 1) / math.sqrt(count)))


def as_radians(degrees: float) -> float:
    """A checked rms phase error."""
    return math.radians(real_number("The phase error in degrees", degrees, 0, MAX_DEGREES))
