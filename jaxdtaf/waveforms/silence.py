"""Finding the pulses in a recording that has silence, or steady noise, round them."""

from typing import NamedTuple

import numpy as np

WINDOW = 64  # samples over which the power is averaged, which steadies noise to about 1 dB
LEAST_QUIET, QUIET_SHARE = 256, 0.25  # samples, and of the pulse's, from which noise shows as such
LEAST_CONTRAST = 20  # the pulse's power over the noise's: 13 dB
STEADY = 3  # the most that noise's median is over its lowest tenth; a taper falls much further
OVER_NOISE = 2  # times the noise's median power: where the pulse has faded into it
LEAST_GAP = 16  # samples between two pulses, and the window over which their power is averaged
GAP_SHARE = 0.2  # of the longest pulse: a shorter gap is a dip within one pulse
FAINTEST = 1e-4  # of the highest power: where a pulse ends, if there is no noise to fade into
WEAKEST_PULSE = 0.25  # of the highest power: anything weaker is an echo, and so a true sidelobe
LEAST_FRAME = 16  # zeros on each side, from which equal numbers of them are no accident
SAME_LENGTH = 0.9  # the least length over the greatest, of pulses that are repeats of one


class Burst(NamedTuple):
    """One of several pulses in a recording.

    Attributes:
        start: About its first sample.
        span: Its samples, with room for faint ends.
        is_whole: False if the recording's start or end has cut it short.
    """

    start: int
    span: slice
    is_whole: bool


def bursts(samples: np.ndarray, least_gap: float = 0) -> list[Burst]:
    """The pulses of a recording that has several with silence between them; otherwise none."""
    starts, stops = _loud_runs(samples, max(LEAST_GAP, least_gap))
    if len(starts) < 2:
        return []
    lengths, gaps = stops - starts, starts[1:] - stops[:-1]
    is_full = lengths >= SAME_LENGTH * lengths.max()
    is_whole = is_full | ((starts > 0) & (stops < len(samples)))
    # Runs of unequal lengths that lie close together are those of an on-off code.
    if gaps.min() < lengths.max() and (is_full.sum() < 2 or not is_full[is_whole].all()):
        return []
    room = int(min(gaps.min() / 2, GAP_SHARE * lengths.max()))
    return [
        Burst(start, slice(max(start - room, 0), stop + room), whole)
        for start, stop, whole in zip(
            starts.tolist(), stops.tolist(), is_whole.tolist(), strict=True
        )
    ]


def _loud_runs(samples: np.ndarray, least_gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The first sample of each strong segment of a recording, and the sample after its last."""
    power = (np.abs(samples) / np.abs(samples).max()) ** 2
    means = np.convolve(power, np.ones(LEAST_GAP) / LEAST_GAP, "same")[: len(power)]
    floor, peak = np.percentile(means, 10), means.max()
    threshold = max(np.sqrt(floor * peak), FAINTEST * peak)
    loud = np.flatnonzero(np.minimum(means, power) > threshold)  # the average smears a pulse's ends
    if peak < LEAST_CONTRAST * floor or not len(loud):
        return loud[:0], loud[:0]
    is_broken = np.diff(loud) > LEAST_GAP
    starts, stops = loud[np.r_[True, is_broken]], loud[np.r_[is_broken, True]] + 1
    is_apart = starts[1:] - stops[:-1] >= max(least_gap, GAP_SHARE * (stops - starts).max())
    starts, stops = starts[np.r_[True, is_apart]], stops[np.r_[is_apart, True]]
    is_strong = np.maximum.reduceat(means, starts) >= WEAKEST_PULSE * peak
    return starts[is_strong], stops[is_strong]


def frame(samples: np.ndarray) -> int:
    """The zeros on each side of a pulse that has been put in the very middle of some; or else 0."""
    first, last = np.flatnonzero(np.atleast_2d(samples).any(axis=0))[[0, -1]]
    return int(first) if first == samples.shape[-1] - 1 - last >= LEAST_FRAME else 0


def pulse_span(samples: np.ndarray) -> slice:
    """The samples from the pulse's first to its last. Rows of a set share one span."""
    moduli = np.abs(np.atleast_2d(samples))
    first, last = np.flatnonzero(moduli.any(axis=0))[[0, -1]]
    power = np.sum((moduli[:, first : last + 1] / moduli.max()) ** 2, axis=0)
    start, stop = (None if frame(samples) else _above_noise(power)) or (0, len(power))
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
