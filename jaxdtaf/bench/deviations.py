"""The errors of an average's gain and phase, against time and against frequency."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import uniform_filter1d

from jaxdtaf.bench.measurement import Measurement
from jaxdtaf.bench.noise import on_bins

WEAKEST = 0.02  # of the highest power that was sent: where there is less, a ratio is mostly noise
LEAST_POINTS = 1024  # of a spectrum, so that a short pulse's is smooth
MOST_POINTS = 512  # that are told apart; averaging their neighbours lowers the noise


class Deviation(NamedTuple):
    """What was measured over what a perfect transmitter would send. A train's pulses are pooled.

    Attributes:
        places: Times in samples from the pulse's start, or frequencies in cycles per sample.
        ratios: The complex ratio at each; NaN where too little was sent.
        noise: The rms error of each ratio's modulus, and of its phase in radians.
    """

    places: Float[np.ndarray, " points"]
    ratios: Complex[np.ndarray, " points"]
    noise: Float[np.ndarray, " points"]


def against_time(found: Measurement) -> Deviation:
    """The deviation during the pulse, averaged over about a chip."""
    count = found.source.count
    pulse = slice(found.lead, found.lead + count)
    measured, expected = (np.atleast_2d(x)[:, pulse] for x in (found.average, found.expected))
    width = max(round(found.source.chip), count // MOST_POINTS, 1)
    return _ratios(np.arange(count) + 0.0, measured, expected, found.noise_power, width, width)


def against_frequency(found: Measurement) -> Deviation:
    """The deviation over the band that was sent, which for a linear radio is its response."""
    count = found.average.shape[-1]
    size = count if found.source.is_periodic else fft.next_fast_len(max(2 * count, LEAST_POINTS))
    measured, expected = (
        fft.fftshift(fft.fft(np.atleast_2d(x), size), axes=-1)
        for x in (found.average, found.expected)
    )
    frequencies = fft.fftshift(fft.fftfreq(size))
    noise = count * fft.fftshift(on_bins(found.noise_spectrum, size))
    width = max(round(size / count), round(size / found.source.chip / MOST_POINTS), 1)
    return _ratios(frequencies, measured, expected, noise, width, width * count / size)


def _ratios(
    places: np.ndarray,
    measured: np.ndarray,
    expected: np.ndarray,
    noise: np.ndarray | float,
    width: int,
    independent: float,
) -> Deviation:
    """Least squares over `width` neighbours, which hold so many `independent` values of noise."""
    products = uniform_filter1d(np.sum(measured * expected.conj(), axis=0), width | 1)
    powers = uniform_filter1d(np.sum(np.abs(expected) ** 2, axis=0), width | 1)
    is_sent = powers >= WEAKEST * powers.max()
    powers = np.maximum(powers, WEAKEST * powers.max())
    errors = np.sqrt(noise / (2 * powers * max(independent, 1)))
    return Deviation(places, *(np.where(is_sent, x, np.nan) for x in (products / powers, errors)))
