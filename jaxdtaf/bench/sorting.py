"""Which peaks of a recording are whole pulses, and which pulse of a train each one is."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdtaf.bench.scanning import Peaks
from jaxdtaf.bench.shapes import Shapes

WEAKEST = 0.5  # of the usual amplitude: a weaker peak is an echo, unless it comes on time
UNLIKE = 0.3  # of the usual share of the energy: a peak with less is interference, likewise
WHOLE = 0.9999  # of a pulse's energy, that lies inside the recording if it is not cut off
NEARLY_WHOLE = 0.97  # which will do in a recording that is no longer than its one pulse
ON_TIME = 0.25  # of a pulse's length, by which a damaged pulse's peak may be off its place
PAUSE = 1.5  # times the usual interval, from which pulses are missing or a new train starts
MOST_COMPARED = 4096  # pulses of a run, which are enough to place it in its train


class Sorted(NamedTuple):
    """The pulses of a recording.

    Attributes:
        starts: The recorded sample at which each starts.
        rows: The number of each in its train.
        is_cut: Whether the recording's start or end has cut it off.
        is_damaged: Whether it is too weak or too unlike the others to be worth aligning.
    """

    starts: Int[np.ndarray, " pulses"]
    rows: Int[np.ndarray, " pulses"]
    is_cut: Bool[np.ndarray, " pulses"]
    is_damaged: Bool[np.ndarray, " pulses"]

    @property
    def is_whole(self) -> Bool[np.ndarray, " pulses"]:
        """Whether each is neither cut off nor damaged."""
        return ~(self.is_cut | self.is_damaged)


def sort(peaks: Peaks, shapes: Shapes, count: int) -> Sorted:
    """The pulses among the peaks of a recording of `count` samples."""
    sums = np.cumsum(np.r_[0, np.sum(np.abs(shapes.recorded) ** 2, axis=0)])
    slack = np.ceil(shapes.ratio).astype(int)  # a start is known only to a sample
    ends = np.clip([-peaks.starts - slack, count - peaks.starts + slack], 0, shapes.span)
    inside = (sums[ends[1]] - sums[ends[0]]) / sums[-1]
    sizes = np.abs(peaks.gains) / np.maximum(inside, np.finfo(float).eps)
    # The peaks that are most like what was sent show what is usual.
    is_typical = peaks.shares * inside >= WEAKEST * np.quantile(peaks.shares * inside, 0.9)
    size = _weighted_median(sizes[is_typical], np.abs(peaks.gains[is_typical]) ** 2)
    is_sure = sizes >= WEAKEST * size * np.abs(shapes.factors).min()
    is_sure &= peaks.shares >= UNLIKE * inside * np.median(peaks.shares[is_typical])
    is_cut = inside < (WHOLE if (inside[is_sure] >= WHOLE).any() else NEARLY_WHOLE)
    is_pulse = is_sure | _are_on_time(peaks.starts, is_sure, shapes.span)
    is_whole = (is_sure & ~is_cut)[is_pulse]
    rows = _rows(peaks.where(is_pulse), is_whole, shapes)
    is_damaged = ~is_whole | (shapes.kinds[rows] != peaks.kinds[is_pulse])
    return Sorted(peaks.starts[is_pulse], rows, is_cut[is_pulse], is_damaged & ~is_cut[is_pulse])


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    sums = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(sums, sums[-1] / 2)])


def _are_on_time(starts: np.ndarray, is_sure: np.ndarray, span: int) -> np.ndarray:
    """Whether each peak comes a whole number of the usual intervals from the sure pulse before."""
    sure = starts[is_sure]
    if len(sure) < 3:
        return np.zeros(len(starts), bool)
    interval = np.quantile(np.diff(sure), 0.5, method="lower")
    turns = (starts - sure[np.maximum(np.searchsorted(sure, starts) - 1, 0)]) / interval
    return (np.abs(turns - np.rint(turns)) * interval < ON_TIME * span) & (np.rint(turns) != 0)


def _rows(peaks: Peaks, is_whole: np.ndarray, shapes: Shapes) -> Int[np.ndarray, " pulses"]:
    """Each pulse's place in its train: by its shape, or where shapes recur, by their order."""
    pulses = len(shapes.kinds)
    if len(shapes.distinct) == pulses or len(peaks.starts) < 2:
        return np.unique(shapes.kinds, return_index=True)[1][peaks.kinds]
    steps = np.diff(peaks.starts) / np.median(np.diff(peaks.starts))
    runs = np.split(np.arange(len(peaks.starts)), np.flatnonzero(steps > PAUSE) + 1)
    rows = np.zeros(len(peaks.starts), int)
    # Runs that each fill their trains are bursts. Otherwise a pause stands for missing pulses.
    inner = runs[1:-1] or runs
    is_bursts = len(runs) > 1 and np.mean([len(run) % pulses == 0 for run in inner]) >= 0.5
    for run in runs:
        if run[0] == 0:
            likeliest = -len(run) if is_bursts else 0
        else:
            likeliest = 0 if is_bursts else rows[run[0] - 1] + round(steps[run[0] - 1])
        firsts = (likeliest + np.arange(pulses)) % pulses
        some = run[:MOST_COMPARED]
        fits = _fits(peaks.where(some), is_whole[some], shapes, firsts)
        rows[run] = (firsts[np.argmax(fits >= fits.max() - 0.5)] + np.arange(len(run))) % pulses
    return rows


def _fits(
    peaks: Peaks, is_whole: np.ndarray, shapes: Shapes, firsts: np.ndarray
) -> Float[np.ndarray, " firsts"]:
    """How many pulses of a run have the right shape and factor, if it starts with each row."""
    rows = (firsts[:, None] + np.arange(len(peaks.starts))) % len(shapes.kinds)
    agreeing = np.sum((shapes.kinds[rows] == peaks.kinds) & is_whole, axis=1)
    gains = peaks.gains / shapes.factors[rows] * is_whole
    turns = gains[:, 1:] * gains[:, :-1].conj()  # which a carrier offset leaves all alike
    steadiness = np.abs(turns.sum(axis=1)) / (np.mean(np.abs(gains) ** 2, axis=1) + 1e-300)
    return agreeing + steadiness
