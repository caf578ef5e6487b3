"""What a transmitter's phase errors leave of a code's level."""

import math
from functools import partial
from typing import Any

import numpy as np

from jaxdtaf.codes import Filtered
from jaxdtaf.errors import real_number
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
    code: Any, problem: Problem | None = None, *, degrees: float = DEFAULT_DEGREES
) -> float | None:
    """An estimate of the NTPSL when every chip has an independent phase error. It is no bound.

    It is the median level of some copies of the code with Gaussian errors, always from one seed.
    None means that the region is so large that those would take long. A filter stays as it is,
    and a sampled waveform has an error in every sample. With a chain, the errors turn its output.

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
    chips, filters = pair.code, None if pair.filter is None else pair.filter[None]
    blocks, rng = cuts_of(problem).minimised, np.random.default_rng(0)
    if not (draws := _draws(problem)):
        return None
    # One at a time, so that the proof is not compiled for another shape.
    errors = (rng.normal(0, sigma, chips.shape) for _ in range(draws))
    link, copies = blocks[0].link, (chips * np.exp(1j * each) for each in errors)
    if problem.chain:  # an error in a chip could wrap a step of FM round, which no oscillator does
        sent, link = link.of_pulse.like_taps(link.normalised(chips)), link.of_taps
        places = np.linspace(0, problem.length - 1, sent.shape[-1])
        spread = partial(np.interp, places, np.arange(problem.length))
        copies = (sent * np.exp(1j * np.apply_along_axis(spread, -1, each)) for each in errors)
    links = (link.rows(copy[None], filters) for copy in copies)
    return float(np.median([peak_levels(rows, blocks) for rows in links]))


def estimate_seconds(problem: Problem) -> float:
    """A rough guess at the time that the estimate takes."""
    return _draws(problem) * proof_work(cuts_of(problem).minimised) / WORK_PER_SECOND


def _draws(problem: Problem) -> int:
    work = proof_work(cuts_of(problem).minimised)
    is_quick = work <= MAX_WORK_SHARE * MAX_OPTIONAL_WORK
    return int(np.clip(USUAL_WORK / work, LEAST_DRAWS, MOST_DRAWS)) * is_quick


def noise_db(problem: Problem, degrees: float) -> float:
    """The rms level σ·√(2/N) that the errors add to a near sidelobe of a code that looks random.

    It is no floor. The errors largely cancel at the near lags of a chirp, and far lags have fewer
    terms. A sampled waveform has an error in each sample, so there N counts samples.
    """
    count = problem.pulses * problem.length * (problem.samples_per_chip or 1)
    return float(decibels(min(as_radians(degrees) * math.sqrt(2), 1) / math.sqrt(count)))


def as_radians(degrees: float) -> float:
    """A checked rms phase error."""
    return math.radians(real_number("The phase error in degrees", degrees, 0, MAX_DEGREES))
