"""Chirps as codes. Sent as FM, each sweeps one cycle per chip in its N chips."""

import numpy as np

from jaxdtaf.codes.arrays import MAX_LENGTH, Code
from jaxdtaf.codes.windows import window
from jaxdtaf.errors import InputError, real_number, whole_number

SPECTRUM_POINTS = 8192  # on which a window is integrated
POINTS_PER_CHIP = 8  # over which a law's frequency is averaged


def lfm(length: int) -> Code:
    """The linear chirp."""
    return _swept(_times(length) - 0.5)


def hfm(length: int, ratio: float = 2.0) -> Code:
    """The hyperbolic chirp, whose period is linear in time.

    `ratio` is its highest frequency over its lowest, on the carrier.
    """
    ratio = real_number(
        "The ratio of the highest frequency to the lowest", ratio, 1, exclusive=True
    )
    times = _times(length)
    return _swept(times / (ratio - (ratio - 1) * times) - 0.5)


def nlfm(length: int, spectrum: str = "hamming") -> Code:
    """The nonlinear chirp whose power spectrum follows a window, by stationary phase."""
    shares = np.append(0, window(spectrum, SPECTRUM_POINTS).clip(min=0).cumsum())
    return _swept(
        np.interp(_times(length), shares / shares[-1], np.linspace(-0.5, 0.5, len(shares)))
    )


def from_samples(samples: np.ndarray, length: int | None = None) -> Code:
    """The code whose FM follows a sampled chirp, with its sweep centred on 0.

    Without a `length`, it has the fewest chips that can make the sweep.
    """
    samples = np.trim_zeros(samples)
    if samples.ndim != 1 or len(samples) < 3 or not samples.imag.any():
        raise InputError(
            "A sampled start must be one complex waveform; give its I and Q, or its --carrier."
        )
    moves = samples[1:] * samples[:-1].conj()
    steps = np.unwrap(np.angle(moves))
    steps = steps if np.ptp(steps) < 2 * np.pi else np.angle(moves)
    strong = steps[np.abs(moves) > 0.1 * np.abs(moves).max()]  # weaker samples may be noise
    steps = np.pad(steps - (strong.min() + strong.max()) / 2, 1, mode="edge")
    sweep = np.ptp(strong) / (2 * np.pi) * len(samples) / (len(samples) - 2)  # to the very ends
    length = length or max(2, round(sweep * len(samples)))
    ends = np.linspace(0.5, len(samples) + 0.5, length + 1)  # the samples are at 1, 2, ...
    phases = np.interp(ends, np.arange(len(steps) + 1), np.append(0, steps.cumsum()))
    return _swept(np.diff(phases)[:, None] / (2 * np.pi))


def _times(length: int) -> np.ndarray:
    count = POINTS_PER_CHIP * whole_number("The length", length, 2, MAX_LENGTH // POINTS_PER_CHIP)
    return ((np.arange(count) + 0.5) / count).reshape(length, -1)


def _swept(frequencies: np.ndarray) -> Code:
    """The code of frequencies in cycles per chip, with a row for each chip."""
    return np.exp(2j * np.pi * (frequencies.mean(axis=1).clip(-0.4999, 0.4999).cumsum() % 1))
