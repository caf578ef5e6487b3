"""What may be wrong with a recording that does not hold what was sent, and the words for it."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex
from scipy.ndimage import uniform_filter1d

from jaxdtaf.bench.matching import Match, search, spectral_shift
from jaxdtaf.bench.shapes import Shapes
from jaxdtaf.bench.tuning import resampled
from jaxdtaf.errors import InputError
from jaxdtaf.io.blocks import Recording

SMOOTHING = 1 / 16  # of a pulse's length, over which its power is averaged to find its ends
EDGE = 0.1  # of a burst's power, at which it starts and ends
TAILS = 0.02  # of a burst's energy on each side, which its length leaves out
RATE_STEPS = 12  # to each side of the rate that a burst's length suggests
RATE_DOUBT = 0.06  # relative: how far off that rate may be
LARGEST_DENOMINATOR = 12  # of the simple ratios between common sample rates
FREQUENCY_STEPS = 12  # to each side, at each of those rates
LONGEST_TRIED = 2**17  # samples of a burst; a longer one would take minutes to try at other rates
SAME_LENGTH = 0.1  # relative: ringing and noise move a burst's ends about that far

Samples = Complex[np.ndarray, " samples"]


class NoPulseError(InputError):
    """A recording holds nothing like the pulse that was sent."""


class Burst(NamedTuple):
    """A loud segment of a block, and the samples that hold nearly all its energy."""

    start: int
    stop: int
    length: float


def burst_round(block: Samples, place: int, span: int, noise: float) -> Burst:
    """The burst that is loudest in the `span` samples from `place` on, however long it is."""
    powers = np.abs(block) ** 2 - noise
    smooth = uniform_filter1d(powers, max(round(SMOOTHING * span), 4))
    first = max(place, 0)
    top = first + int(smooth[first : first + span].argmax())
    quiet = np.flatnonzero(smooth < EDGE * smooth[top])
    start = int(quiet[quiet < top].max(initial=0))
    stop = int(quiet[quiet > top].min(initial=len(block)))
    return Burst(start, stop, _length(powers[start:stop]))


def _length(powers: np.ndarray) -> float:
    sums = np.maximum.accumulate(np.cumsum(np.r_[0, powers]))
    ends = np.interp([TAILS * sums[-1], (1 - TAILS) * sums[-1]], sums, np.arange(len(sums)))
    return max(float(ends[1] - ends[0]), 1.0)


def _expected_length(shapes: Shapes) -> float:
    return _length(np.abs(shapes.recorded[0]) ** 2)


def other_rate(
    block: Samples, burst: Burst, shapes: Shapes, side: int
) -> tuple[float, Match] | None:
    """The factor on the recording's rate at which a burst is most like a pulse, and that match."""
    room = (burst.stop - burst.start) // 4
    segment = block[max(burst.start - room, 0) : burst.stop + room]
    guess = burst.length / _expected_length(shapes)
    if len(segment) > LONGEST_TRIED or guess * shapes.span < RATE_STEPS:
        return None

    def tried(factor: float, kind: int) -> tuple[float, Match]:
        pulse = resampled(shapes.distinct[kind], shapes.ratio * factor)
        centre = spectral_shift(segment, pulse, side=side)
        return factor, search(segment, pulse, centre, FREQUENCY_STEPS)

    def best(factors: list[float], kind: int) -> tuple[float, Match]:
        return max((tried(each, kind) for each in factors), key=lambda each: each[1].explained)

    step = min(RATE_DOUBT / RATE_STEPS, 1 / shapes.cells)
    steps = np.arange(-RATE_STEPS, RATE_STEPS + 1)
    simple = _simple_ratio(guess)
    kinds = range(min(len(shapes.distinct), RATE_STEPS))
    kind = max(kinds, key=lambda each: best([simple, guess], each)[1].explained)
    factor, _ = best([simple, *(guess * (1 + step * steps))], kind)
    factor, match = best(list(factor * (1 + step * steps[::2] / RATE_STEPS)), kind)
    # The ratio of two common rates is the likelier answer, if the fit cannot tell the two apart.
    simple = _simple_ratio(factor)
    return (simple if simple != 1 and abs(simple / factor - 1) < step else factor), match


def _simple_ratio(factor: float) -> float:
    larger = float(Fraction(max(factor, 1 / factor)).limit_denominator(LARGEST_DENOMINATOR))
    return larger if factor >= 1 else 1 / larger


def _rate_in_words(factor: float, sample_rate: float | None) -> str:
    if sample_rate is None:
        return f"{factor:.4g} times the rate of what was sent"
    return f"{factor * sample_rate:.4g} Hz, and not {sample_rate:.10g} Hz"


_RATE_FLAGS = "--sample-rate (sample_rate=), and that of what was sent with --sent-rate"


def wrong_rate(recording: Recording, factor: float, sample_rate: float | None) -> InputError:
    """The error for pulses that fit only at another sample rate."""
    return InputError(
        f"The pulses in {recording.name} fit what was sent only if its sample rate is about "
        f"{_rate_in_words(factor, sample_rate)}. Give its rate with {_RATE_FLAGS}."
    )


def inverted(recording: Recording) -> InputError:
    """The error for pulses that are the complex conjugates of those that were sent."""
    cause = "its spectrum is inverted, as by an oscillator above the signal"
    cause = cause if recording.is_real else f"I and Q are swapped, or {cause}"
    return InputError(
        f"The pulses in {recording.name} are the conjugates of what was sent: {cause}. If the "
        "receiver did that, undo it with --conjugate (conjugate=True); if the transmitter did, "
        "correct it there."
    )


def too_noisy(recording: Recording, contrast: float, least: float) -> InputError:
    """The error for pulses that stand too little over the noise to be aligned."""
    found, needed = (10 * math.log10(each) for each in (contrast, least))
    return InputError(
        f"There is too much noise in {recording.name}: after compression, a pulse stands "
        f"{found:.0f} dB over it, and {needed:.0f} dB is needed to align one. Record with less "
        "attenuation or more gain."
    )


def no_pulse(
    recording: Recording, shapes: Shapes, burst: Burst | None, sample_rate: float | None
) -> NoPulseError:
    """The error for a recording in which nothing fits, with what was seen in it."""
    start = f"No pulse like the one that was sent was found in {recording.name}"
    if burst is None:
        return NoPulseError(
            f"{start}, and nothing in it stands out of the noise. Check that the transmitter was "
            "on, and that the receiver was tuned to it; with too much noise, record with more gain."
        )
    factor = burst.length / _expected_length(shapes)
    if abs(factor - 1) > SAME_LENGTH:
        return NoPulseError(
            f"{start}. It has a burst that lasts {factor:.3g} times as long. If that is the pulse, "
            f"the sample rate is about {_rate_in_words(factor, sample_rate)}; give it with "
            f"{_RATE_FLAGS}. If not, check that the two files belong together, and --format."
        )
    return NoPulseError(
        f"{start}, though it has a burst of the right length. Check that the two files belong "
        "together, and that the first holds the converter's samples"
        + (", and give --carrier or --interleaved." if recording.is_real else ".")
    )
