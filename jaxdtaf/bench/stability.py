"""How the pulses of a recording differ from one another, in gain, in phase and in time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

EVEN = 1.0  # samples rms, within which intervals are even, even if they were rounded to samples
STEADY = 0.1  # samples rms, within which a train's delays are its own and no rounding


class Timing(NamedTuple):
    """The even grid that pulses come on, in samples.

    Attributes:
        interval: Its step; None for one pulse. Where there is no grid, it is the usual interval.
        delays: Each pulse's delay from its place on the grid; None if there is no grid.
    """

    interval: float | None
    delays: Float[np.ndarray, " pulses"] | None


def timing_of(times: Float[np.ndarray, " pulses"] | None, pulses: int) -> Timing:
    """The grid of these times. Pulses may be missing, and trains of `pulses` may have pauses."""
    if times is None or len(times) < 2:
        return Timing(None, None)
    steps = np.diff(times)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    counts = np.rint(steps / usual)
    is_break = np.abs(steps - counts * usual) > 2 * EVEN * np.maximum(counts, 1)
    if len(times) < 3 or is_break.mean() > (1.5 / pulses if pulses > 2 else 0.1):
        return Timing(usual, None)
    runs = np.cumsum(np.r_[0, is_break])
    slots, since = (_about_means(each, runs) for each in (np.cumsum(np.r_[0, counts]), times))
    if not slots.any():
        return Timing(usual, None)
    interval = float(slots @ since / (slots @ slots))
    delays = since - interval * slots
    return Timing(interval, delays if delays.std() <= EVEN else None)


def row_means(values: np.ndarray, rows: Int[np.ndarray, " pulses"]) -> np.ndarray:
    """The mean of each row's values."""
    return np.bincount(rows, values) / np.maximum(np.bincount(rows), 1)


def _about_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return values - row_means(values, groups)[groups]


def scatter(values: np.ndarray | None, rows: Int[np.ndarray, " pulses"]) -> float | None:
    """The rms of some value of each pulse about the mean of its row, if any row has two."""
    freedom = len(rows) - len(np.unique(rows))
    if values is None or not freedom:
        return None
    return float(np.sqrt(np.sum(_about_means(values, rows) ** 2) / freedom))


class Pattern(NamedTuple):
    """The turn and the delay that each pulse of a train has against the others, where it is known.

    The receiver adds the pulses as they come, so these belong in the average, though they were
    taken off each pulse to align it.
    """

    turns: Complex[np.ndarray, " rows"] | None
    delays: Float[np.ndarray, " rows"] | None


def train_pattern(
    rows: Int[np.ndarray, " pulses"], phases: Float[np.ndarray, " pulses"] | None, timing: Timing
) -> Pattern:
    """The pattern of pulses that have these rows, and these phases about their steady turn."""
    turns = delays = None
    if phases is not None:
        trains = np.cumsum(np.r_[0, np.diff(rows) <= 0])  # an oscillator wanders between them
        is_full = np.bincount(trains)[trains] == rows.max() + 1
        chosen = is_full if is_full.any() else slice(None)
        own = _about_means(phases, trains) if is_full.any() else phases
        turns = np.exp(1j * row_means(own[chosen], rows[chosen]))
    if timing.delays is not None:
        spread = scatter(timing.delays, rows)
        if (timing.delays.std() if spread is None else spread) <= STEADY:
            delays = row_means(timing.delays, rows)
    return Pattern(turns, delays)
