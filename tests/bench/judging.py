"""Independent answers for the bench's tests: direct sums, and a correlation of their own."""

import numpy as np
from scipy import optimize, signal

from tests.radios import at_times


def error_power(average, truth, lead):
    """The mean power of an average less the true pulse, after one delay and one complex gain."""
    average, truth = np.atleast_2d(average, truth)
    places = np.arange(average.shape[1]) - lead

    def error(delay):
        moved = np.array([at_times(row, places + delay) for row in truth])
        gain = np.vdot(moved, average) / np.vdot(moved, moved)
        return np.mean(np.abs(average - gain * moved) ** 2)

    cut = sum(signal.correlate(*rows) for rows in zip(truth, average, strict=True))
    start = np.abs(cut).argmax() - (average.shape[1] - 1) + lead
    bounds = start - 1, start + 1
    return optimize.minimize_scalar(error, bounds=bounds, options={"xatol": 1e-7}).fun


def level_db(pulses, taps, least_delay, last_delay=np.inf, finer=32):
    """The highest sidelobe at zero Doppler between two delays in samples. A train's pulses add."""
    cut = sum(
        np.correlate(*rows, "full") for rows in zip(*np.atleast_2d(pulses, taps), strict=True)
    )
    sizes = np.abs(signal.resample(np.pad(cut, len(cut)), finer * 3 * len(cut)))
    delays = np.abs(np.arange(len(sizes)) - sizes.argmax()) / finer
    return 20 * np.log10(
        sizes[(delays >= least_delay) & (delays <= last_delay)].max() / sizes.max()
    )
