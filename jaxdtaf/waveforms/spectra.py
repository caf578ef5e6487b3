"""Where a waveform's power lies in frequency. Frequencies are in cycles per sample."""

from typing import TypeVar

import numpy as np
from scipy import fft

from jaxdtaf.codes import unit_power

OCCUPIED_SHARE = 0.99  # of the power, as in the ITU's definition
SPECTRUM_POINTS = 4096  # at least, so that a short waveform's band has its digits
SWEEP_STEPS, LEAST_SWEEP_STEPS = 32, 6  # segments of a waveform whose frequencies are compared
ONE_WAY_SHARE = 0.9  # of all the change in frequency, which a sweep makes in one direction
LARGEST_SWEEP_STEP = 0.2  # beyond this, a step cannot be told from a jump of a code
LEAST_SWEEP_FIT = 0.5  # of the variance of the frequency, that a line explains in a sweep

Values = TypeVar("Values", float, np.ndarray)


def power_spectrum(rows: np.ndarray) -> np.ndarray:
    """The power of each row at even frequencies from −1/2 up, with a mean of 1."""
    size = fft.next_fast_len(max(2 * rows.shape[-1], SPECTRUM_POINTS))
    return fft.fftshift(np.abs(fft.fft(unit_power(rows), size)) ** 2, axes=-1) / rows.shape[-1]


def occupied_bandwidth(rows: np.ndarray, centre: float = 0.0) -> float:
    """The widest of the rows' bands that leave 0.5 % of the power on each side."""
    power = power_spectrum(np.atleast_2d(rows))
    size = power.shape[-1]
    sums = np.cumsum(np.roll(power, -round(centre * size), axis=-1), axis=-1)
    tails = np.array([1 - OCCUPIED_SHARE, 1 + OCCUPIED_SHARE]) / 2
    widths = (np.ptp(np.interp(tails * row[-1], row, np.arange(size))) for row in sums)
    return float(max(widths)) / size


def sweep_limits(samples: np.ndarray) -> tuple[float, float] | None:
    """The lowest and highest frequency of a chirp, unwrapped; None for any other waveform."""
    samples = unit_power(np.trim_zeros(samples))
    steps = samples[1:] * samples[:-1].conj()
    if len(steps) < LEAST_SWEEP_STEPS:
        return None
    edges = np.linspace(0, len(steps), min(SWEEP_STEPS, len(steps)) + 1).astype(int)
    frequencies = np.unwrap(np.angle(np.add.reduceat(steps, edges[:-1]))) / (2 * np.pi)
    changes = np.diff(frequencies)
    is_one_way = abs(changes.sum()) >= ONE_WAY_SHARE * np.abs(changes).sum()
    if not is_one_way or np.abs(changes).max() > LARGEST_SWEEP_STEP:
        return None
    # Each frequency is that of the middle of its segment, and the sweep goes on to the ends.
    times = (edges[1:] + edges[:-1]) / 2
    rates = changes / np.diff(times)
    first = frequencies[0] - rates[0] * (times[0] + 0.5)
    last = frequencies[-1] + rates[-1] * (len(steps) + 0.5 - times[-1])
    return float(min(first, last)), float(max(first, last))


def parabola_top(left: Values, middle: Values, right: Values) -> tuple[Values, Values]:
    """The height of the parabola through a local maximum and its neighbours, and its offset."""
    rise, bend = right - left, 2 * middle - left - right
    shift = rise / (2 * bend + np.finfo(float).tiny)
    return middle + rise * shift / 4, shift


def correlation(u: np.ndarray, v: np.ndarray, periodic: bool = False, reach: int = 0) -> np.ndarray:
    """Σ_n u[n + l]·conj(v[n]) along the last axis, which l of either sign indexes.

    With a `reach`, only the lags up to that are right, and they take less time.
    """
    length = u.shape[-1]
    size = length if periodic else fft.next_fast_len(length + (reach or length))
    return fft.ifft(fft.fft(u, size) * fft.fft(v, size).conj())


def sweep_direction(rows: np.ndarray) -> np.ndarray:
    """1 for each row whose frequency rises steadily, −1 if it falls so, and otherwise 0."""
    moves = rows[..., 1:] * rows[..., :-1].conj()
    weights = np.abs(moves) / (np.abs(moves).sum(-1, keepdims=True) + np.finfo(float).tiny)
    times, steps = (
        each - (weights * each).sum(-1, keepdims=True)
        for each in (np.arange(moves.shape[-1]), np.angle(moves))
    )
    together, *apart = ((weights * each).sum(-1) for each in (times * steps, times**2, steps**2))
    return np.sign(together) * (together**2 > LEAST_SWEEP_FIT * np.prod(apart, axis=0))
