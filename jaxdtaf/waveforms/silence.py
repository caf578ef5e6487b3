"""Finding the pulse in a recording that has silence, or steady noise, before and after it."""

import numpy as np

WINDOW = 64  # samples over which the power is averaged, which steadies noise to about 1 dB
LEAST_QUIET, QUIET_SHARE = 256, 0.25  # samples, and of the pulse's, from which noise shows as such
LEAST_CONTRAST = 20  # the pulse's power over the noise's: 13 dB
STEADY = 3  # the most that noise's median is over its lowest tenth; a taper falls much further
OVER_NOISE = 2  # times the noise's median power: where the pulse has faded into it


def pulse_span(samples: np.ndarray) -> slice:
    """The samples from the pulse's first to its last. Rows of a set share one span."""
    moduli = np.abs(np.atleast_2d(samples))
    first, last = np.flatnonzero(moduli.any(axis=0))[[0, -1]]
    power = np.sum((moduli[:, first : last + 1] / moduli.max()) ** 2, axis=0)
    start, stop = _above_noise(power) or (0, len(power))
    return slice(int(first + start), int(first + stop))


def _above_noise(power: np.ndarray) -> tuple[int, int] | None:
    if len(power) < LEAST_QUIET + WINDOW:
        return None
    sums = np.cumsum(np.r_[0, power])
    means = (sums[WINDOW:] - sums[:-WINDOW]).clip(min=0) / WINDOW  # from each sample on
    floor, peak = np.percentile(means, 10), means.max()
    if peak < LEAST_CONTRAST * floor:
        return None
    # Dither leaves windows of exact zeros, so the threshold has a floor of its own.
    loud = np.flatnonzero(means > max(np.sqrt(floor * peak), peak / LEAST_CONTRAST**3))
    quiet = np.r_[means[: loud[0]], means[loud[-1] + 1 :]]
    if len(quiet) < max(LEAST_QUIET, QUIET_SHARE * (loud[-1] - loud[0])):
        return None
    if (noise := np.median(quiet)) > STEADY * np.percentile(quiet, 10):
        return None
    faded = np.flatnonzero(means <= OVER_NOISE * noise)
    before, after = faded[faded < loud[0]], faded[faded > loud[-1]]
    # A window that is quiet may still hold the faint end of a taper, so half of it is kept.
    start = before[-1] + WINDOW // 2 if len(before) else 0
    return start, after[0] + WINDOW // 2 if len(after) else len(power)
