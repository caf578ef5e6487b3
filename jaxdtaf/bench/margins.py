"""How far before and after a pulse to look, and how much of that to keep."""

import math

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxdtaf.waveforms.spectra import correlation

# The samples that are kept on each side beyond what stands out of the noise, as ringing goes on
# under it: at least a count, and a share of the pulse's length.
LEAST_MARGIN, LEAST_SHARE = 32, 1 / 16
WIDEST_LEAD, LEAD_SHARE = 128, 0.25  # likewise, those that are looked at before a pulse
WIDEST_TAIL = 256  # and after it, or else its whole length, as every echo within that is a sidelobe
OVER_NOISE = 2  # times the noise's power, from which ringing is kept
ECHO = 20  # times the noise's power after compression, from which an echo is kept
FAINTEST = 1e-10  # of the pulse's power: anything under it is left out, even with no noise
STEADY_SAMPLES = 16  # before a pulse, from which a leak of the carrier can be told from noise

Rows = Complex[np.ndarray, "rows samples"]


def widest(count: int, gap: float, margin: int | None) -> tuple[int, int]:
    """The samples to look at before and after pulses of `count`, which are at least `gap` apart."""
    lead = max(WIDEST_LEAD, math.ceil(LEAD_SHARE * count)) if margin is None else margin
    tail = max(WIDEST_TAIL, count) if margin is None else margin
    lead = int(min(lead, max(gap, 0) * (0.25 if margin is None else 0.5)))
    return lead, int(min(tail, max(gap - 2 * lead if margin is None else gap - lead, 0)))


def leak(average: Rows, lead: int, density: float) -> complex:
    """The constant that a transmitter sends between its pulses too, if it stands out of the noise.

    Args:
        density: The noise's spectrum at 0 Hz, whose mean is the power in one sample.
    """
    before = average[:, : max(lead, 0) // 2]
    if before.shape[1] < STEADY_SAMPLES:
        return 0j
    mean = complex(before.mean())
    is_clear = abs(mean) ** 2 * before.size > ECHO * max(density, before.var())
    return mean if is_clear else 0j


def kept(average: Rows, sent: Rows, lead: int, noise: Float[np.ndarray, " bins"]) -> slice:
    """The part of a window that holds the pulse, its ringing and its echoes.

    Args:
        noise: The spectrum of the window's noise, whose mean is the power in one sample.
    """
    count, width = sent.shape[1], average.shape[1]
    powers = np.mean(np.abs(average) ** 2, axis=0)
    floor = FAINTEST * powers[lead : lead + count].mean()
    excess = powers - max(OVER_NOISE * noise.mean(), floor)
    start = lead - int(np.argmax(np.cumsum(np.r_[0, excess[:lead][::-1]])))
    stop = lead + count + int(np.argmax(np.cumsum(np.r_[0, excess[lead + count :]])))
    weights = np.sum(np.abs(fft.fft(sent, len(noise))) ** 2, axis=0)
    stop = _last_echo(average, sent, stop, max(np.average(noise, weights=weights), floor))
    room = max(LEAST_MARGIN, math.ceil(LEAST_SHARE * count))
    return slice(max(min(start, lead) - room, 0), min(stop + room, width))


def _last_echo(average: Rows, sent: Rows, stop: int, density: float) -> int:
    """The end of the last echo whose tail lies after `stop`, though it is under the noise there."""
    count, width = sent.shape[1], average.shape[1]
    pulses = np.pad(sent, [(0, 0), (0, width - count)])
    own = np.cumsum(np.r_[0, np.sum(np.abs(sent) ** 2, axis=0)])
    while stop < width:
        starts = np.arange(max(stop - count + 1, 0), width - count + 1)
        output = correlation(average * (np.arange(width) >= stop), pulses).sum(axis=0)[starts]
        overlaps = own[-1] - own[np.clip(stop - starts, 0, count)]
        contrasts = np.abs(output) ** 2 / (density * np.maximum(overlaps, own[-1] / count))
        if contrasts.max() < ECHO:
            break
        stop = int(starts[contrasts.argmax()]) + count
    return stop
