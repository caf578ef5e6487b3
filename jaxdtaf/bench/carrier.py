"""The offset between the transmitter's carrier and the receiver's.

The pulses' phases give it finely, but only up to a multiple of their repetition frequency. One
pulse gives it roughly: in a chirp it looks like a delay, and an amplifier's droop looks like it.
Frequencies are in cycles per sample of what was sent, and times count those samples.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.optimize import minimize_scalar

from jaxdtaf.bench.matching import best_delays, energy, search
from jaxdtaf.waveforms.carriers import tone

STEPS = 16  # of frequency to each side in one pulse, each under half a turn over its length
MOST_ROWS = 8  # of a train, that are fitted
# An offset is read from within the pulse only if it turns the phase by more than droop commonly
# does, in radians, and if it explains so many times the error that it leaves.
LEAST_TURN, CLEARLY = 0.6, 1.0
MOST_PAIRS, MOST_POINTS = 256, 2**15  # pairs of neighbours, and frequencies, that are compared
POINTS_PER_TURN = 16  # frequencies that are tried for each turn of the longest pair's phase
LONGEST_PAIR = 4  # times the usual interval; a longer one is a pause
CHANCE = 0.05  # that random phases are taken for steady ones
RANDOM_SPREAD = math.sqrt(2 * math.pi / math.e)  # radians rms, that random phases fit by chance

Rows = Complex[np.ndarray, "rows samples"]
Source = Literal["pulses", "one pulse", "stated"]


class Offset(NamedTuple):
    """A carrier offset.

    Attributes:
        source: What it comes from: the pulses' phases, the phase within a pulse, or the user.
        phases: Each pulse's phase about the steady turn, if there is one.
    """

    frequency: float
    source: Source
    phases: Float[np.ndarray, " pulses"] | None = None


def offset_of(
    average: Rows,
    sent: Rows,
    noise: float,
    stated: float | None,
    times: Float[np.ndarray, " pulses"] | None,
    gains: Complex[np.ndarray, " pulses"],
) -> Offset:
    """The offset that is left in an average.

    Args:
        noise: The power of the noise in each of its samples.
        stated: The offset that the user expects, if any.
        times, gains: Those of each pulse. There are no times if the recording has breaks.
    """
    average, sent = average[:MOST_ROWS], sent[:MOST_ROWS]
    count, total = sent.shape[1], energy(average).sum()

    def error(frequency: float) -> float:
        found = best_delays(average * tone(average.shape[1], -frequency), sent)[1]
        left = total - np.abs(found) ** 2 @ energy(sent)
        # All but the noise's own scatter can be taken off.
        return max(left - noise * average.size, noise * STEPS * math.sqrt(average.size), 0)

    rough = search(average[0], sent[0], 0.0, STEPS).frequency
    bounds = rough - 0.5 / count, rough + 0.5 / count
    fit = minimize_scalar(
        lambda f: -np.abs(best_delays(average * tone(average.shape[1], -f), sent)[1]).sum(),
        bounds=bounds,
        options={"xatol": 1e-5 / count},
    )
    inner = float(fit.x)

    def is_clearly_off(frequency: float) -> bool:
        is_far = 2 * math.pi * abs(inner - frequency) * count > LEAST_TURN
        return is_far and error(frequency) > (1 + CLEARLY) * error(inner)

    if stated is not None:
        found = _from_phases(times, gains, stated, count) or Offset(stated, "stated")
        if not is_clearly_off(found.frequency):
            return found
    return _from_phases(times, gains, inner, count) or Offset(inner, "one pulse")


def _from_phases(
    times: np.ndarray | None, gains: np.ndarray, near: float, count: int
) -> Offset | None:
    """The steady turn of the pulses' phases that is nearest to a frequency, if there is one."""
    if times is None or len(times) < 3:
        return None
    steps, turns = np.diff(times), np.angle(gains[1:] * gains[:-1].conj())
    pairs = np.flatnonzero(steps <= LONGEST_PAIR * np.median(steps))
    pairs = pairs[:: math.ceil(len(pairs) / MOST_PAIRS)]
    spacing = 1 / (POINTS_PER_TURN * steps[pairs].max())
    # Uneven intervals tell more frequencies apart than even ones.
    is_even = np.ptp(steps[pairs]) < count / POINTS_PER_TURN
    reach = max(0.6 / steps[pairs].min(), 0 if is_even else 0.25 / count)
    last = min(math.ceil(reach / spacing), MOST_POINTS // 2)
    grid = near + spacing * np.arange(-last, last + 1)
    fits = sum(np.cos(turns[pair] - 2 * np.pi * grid * steps[pair]) for pair in pairs) / len(pairs)
    fits = np.asarray(fits)
    tops = np.flatnonzero((fits >= np.r_[2, fits[:-1]]) & (fits >= np.r_[fits[1:], 2]))
    if not len(tops):
        return None
    tops = tops[fits[tops] >= fits[tops].max() - (1 - math.cos(math.pi / POINTS_PER_TURN))]
    frequency = grid[tops[np.abs(grid[tops] - near).argmin()]]
    left = _wrapped(turns[pairs] - 2 * np.pi * frequency * steps[pairs])
    frequency += left @ steps[pairs] / (steps[pairs] @ steps[pairs]) / (2 * np.pi)
    left = _wrapped(turns - 2 * np.pi * frequency * steps)
    spread = math.sqrt(np.mean(left[pairs] ** 2)) + np.finfo(float).eps
    trials = 1 + 2 * reach * np.ptp(steps[pairs])
    if math.log(trials) + (len(pairs) - 1) * math.log(spread / RANDOM_SPREAD) > math.log(CHANCE):
        return None
    phases, since = np.cumsum(np.r_[0, left]), times - times.mean()
    slope = phases @ since / (since @ since)
    return Offset(frequency + slope / (2 * np.pi), "pulses", phases - phases.mean() - slope * since)


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi
