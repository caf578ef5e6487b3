"""Finding every pulse of a recording, a block at a time, by its correlation with what was sent."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from jaxdtaf.bench.matching import energy
from jaxdtaf.bench.shapes import Shapes
from jaxdtaf.io.blocks import Recording
from jaxdtaf.waveforms.carriers import tone

BLOCK = 2**20  # samples, which take some 100 MB while they are worked on
LEAST_FFT, FFT_SPANS = 2**12, 6  # points, and pulses' lengths: small FFTs stay in the cache
QUIET = 0.1  # the share of a correlation's points that are taken to hold only noise
OVER_NOISE = 22  # times the noise's power, which noise alone passes at 3 points in 10¹⁰
FAINTEST = 0.1  # of the first pulse's amplitude, as when the recording's end has cut most of one
SUREST = 0.5  # of that amplitude, which is looked at however high the noise seems
NEAREST = 0.9  # of a pulse's length: a lower peak that is nearer to a higher one is its sidelobe
CELLS = 3  # into which that distance is divided, each of which offers only its highest point

Samples = Complex[np.ndarray, " samples"]


class Peaks(NamedTuple):
    """The peaks of a recording's correlation, in order of time.

    Attributes:
        starts: The recorded sample at which each pulse starts.
        kinds: The shape that fits it best.
        gains: Its complex gain over that shape.
        shares: The share that this explains of the energy there.
    """

    starts: Int[np.ndarray, " peaks"]
    kinds: Int[np.ndarray, " peaks"]
    gains: Complex[np.ndarray, " peaks"]
    shares: Float[np.ndarray, " peaks"]

    def where(self, chosen: np.ndarray) -> "Peaks":
        """The peaks that a mask or some indices choose."""
        return Peaks(*(each[chosen] for each in self))


def block_size(span: int) -> int:
    """The samples to read at once, for pulses of this length."""
    return max(BLOCK, 2 * span)


def quiet_power(powers: Float[np.ndarray, " points"]) -> float:
    """The mean power of the Gaussian noise among these, from their lowest."""
    return float(np.quantile(powers[:: max(len(powers) // 2**14, 1)], QUIET)) / -math.log1p(-QUIET)


class Correlator:
    """Correlates blocks with some pulses at one frequency, by overlapping FFTs.

    Each pulse is scaled to an energy of 1, so an output's power is the energy that it explains.
    """

    def __init__(self, pulses: Complex[np.ndarray, "kinds span"], frequency: float) -> None:
        self.span = pulses.shape[1]
        self.size = fft.next_fast_len(min(FFT_SPANS * self.span, 2 * self.span + BLOCK) + LEAST_FFT)
        units = pulses * tone(self.span, frequency) / np.sqrt(energy(pulses))[:, None]
        self._held = fft.fft(units, self.size).conj().astype(np.complex64)

    def __call__(self, block: Samples) -> tuple[Samples, Int[np.ndarray, " starts"]]:
        """For each start at which a pulse fits inside, the strongest output, and its pulse."""
        count, hop = len(block) - self.span + 1, self.size - self.span + 1
        padded = np.zeros(-(-count // hop) * hop + self.span - 1, np.complex64)
        padded[: len(block)] = block
        spectra = fft.fft(sliding_window_view(padded, self.size)[::hop])
        outputs = (fft.ifft(spectra * held)[:, :hop].ravel()[:count] for held in self._held)
        best, kinds = next(outputs), np.zeros(count, np.int16)
        for kind, output in enumerate(outputs, 1):
            is_higher = np.abs(output) > np.abs(best)
            best[is_higher], kinds[is_higher] = output[is_higher], kind
        return best, kinds


def scan(
    recording: Recording,
    shapes: Shapes,
    frequency: float,
    amplitude: float,
    progress: Callable[[float], None],
) -> Peaks:
    """Every peak that may be a pulse, even one that the recording's start or end has cut.

    Args:
        amplitude: The gain of one pulse that has been found.
    """
    span, correlator = shapes.span, Correlator(shapes.recorded, frequency)
    norms = np.sqrt(energy(shapes.recorded))
    expected = (amplitude * norms.min() * np.abs(shapes.factors).min()) ** 2
    cell = max(int(NEAREST * span / CELLS), 1)
    step = block_size(span) // cell * cell
    found = []
    for first in range(1 - span, recording.count, step):
        count = min(step, -(-(recording.count - first) // cell) * cell)
        block = recording.read(first, first + count + span - 1)
        inside = slice(max(-first, 0), recording.count - first)
        if recording.count > 2 * span:
            some = block[inside][:: max(len(block) // 2**14, 1) | 1]
            block[inside] -= np.median(some.real) + 1j * np.median(some.imag)
        output, kinds = correlator(block)
        powers = output.real**2 + output.imag**2
        noise = OVER_NOISE * quiet_power(powers[inside])
        least = np.clip(noise, FAINTEST**2 * expected, SUREST**2 * expected)
        places = powers.reshape(-1, cell).argmax(axis=1) + np.arange(0, count, cell)
        places = places[powers[places] > least]
        places = places[_are_highest(places, powers[places], span)]
        energies = energy(sliding_window_view(block, span)[places])
        starts, kinds = first + places, kinds[places]
        gains = output[places] / norms[kinds] * np.exp(-2j * np.pi * (frequency * starts % 1))
        found.append(Peaks(starts, kinds, gains, powers[places] / energies))
        progress(min((first + step) / recording.count, 1))
    peaks = Peaks(*map(np.concatenate, zip(*found, strict=True)))
    return peaks.where(_are_highest(peaks.starts, np.abs(peaks.gains) * norms[peaks.kinds], span))


def _are_highest(starts: np.ndarray, heights: np.ndarray, span: int) -> np.ndarray:
    """Whether each peak has no higher one so near that it would be a sidelobe of that."""
    is_highest = np.ones(len(starts), bool)
    for shift in range(1, 2 * CELLS + 1):
        is_near = starts[shift:] - starts[:-shift] < NEAREST * span
        is_later_higher = heights[shift:] > heights[:-shift]
        is_highest[:-shift] &= ~(is_near & is_later_higher)
        is_highest[shift:] &= ~(is_near & ~is_later_higher)
    return is_highest
