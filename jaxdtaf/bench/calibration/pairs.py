"""What was sent and what was recorded, checked, lined up and scaled for fitting."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve

from jaxdtaf.bench.calibration.held_out import FOLDS
from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.memory_polynomial import delayed

LEAST_SAMPLES = 32  # fewer leave nothing to hold out
BAND_SHARE = 0.99  # of the power
# A pair is held out in runs of one resolution cell. A single sample shares its noise with its
# neighbours, and a longer run of a chirp takes a part of the band away from the fit.
LEAST_RUNS = 4 * FOLDS
RINGING = 768  # samples that the two longest filters of a model reach together
OTHER_READING_DB = 3  # by which the conjugate must fit better, for the recording to be refused


class Pair(NamedTuple):
    """One signal that was sent, and its recording.

    Attributes:
        delay: The sample of `recorded` that meets the first of `sent`.
        noise_power: That in each sample of `recorded`, or 0 if it is not known.
        is_period: Whether `recorded` is one period of a signal that `sent` holds several times.
    """

    sent: np.ndarray
    recorded: np.ndarray
    delay: int = 0
    noise_power: float = 0.0
    is_period: bool = False

    @classmethod
    def aligned(cls, sent: ArrayLike, recorded: ArrayLike) -> "Pair":
        """A pair of vectors at one sample rate, with the delay at which they agree best."""
        x, y = checked_samples("sent", sent), checked_samples("recorded", recorded)
        sizes = np.abs(fftconvolve(y, x[::-1].conj()))
        if np.abs(fftconvolve(y, x[::-1])).max() > sizes.max() * 10 ** (OTHER_READING_DB / 20):
            raise InputError(
                "The recorded samples follow the conjugate of those that were sent, so I and Q are "
                "swapped, or the spectrum is inverted; undo that with --conjugate "
                "(conjugate=True)."
            )
        lags = np.flatnonzero(sizes >= sizes.max() * (1 - 1e-9)) - len(x) + 1
        return cls(x, y, int(lags[np.abs(lags).argmin()]))

    @classmethod
    def of_period(cls, sent: np.ndarray, recorded: np.ndarray, noise_power: float) -> "Pair":
        """One period's recording, with the periods on each side that ring into it."""
        each_side = -(-RINGING // len(sent))
        periods = np.tile(sent, 2 * each_side + 1)
        return cls(periods, recorded, -each_side * len(sent), noise_power, is_period=True)

    @property
    def covered(self) -> np.ndarray:
        """The part of what was sent that lies within the recording."""
        return self.sent[max(-self.delay, 0) : len(self.recorded) - self.delay]

    @property
    def gain(self) -> complex:
        """The factor that gives what was sent the recording's power and mean phase."""
        x = delayed(self.sent, self.delay, len(self.recorded))
        size = np.linalg.norm(self.recorded) / np.linalg.norm(x)
        return complex(size * np.exp(1j * np.angle(np.vdot(x, self.recorded))))

    def scaled(self, peak: float) -> "Pair":
        """The pair on the scale at which `peak` is 1, with a gain of 1."""
        factor = 1 / (self.gain * peak)
        noise_power = self.noise_power * abs(factor) ** 2
        sent, recorded = self.sent / peak, self.recorded * factor
        return self._replace(sent=sent, recorded=recorded, noise_power=noise_power)

    def shortened(self, count: int) -> "Pair":
        """The pair with at most so many recorded samples, from where the signal starts."""
        first = int(np.argmax(np.abs(self.sent) > 0.1 * np.abs(self.sent).max())) + self.delay
        start = max(min(first - count // 8, len(self.recorded) - count), 0)
        delay = self.delay - start  # what is sent long after the recording ends plays no part
        sent, recorded = self.sent[: 2 * count - delay], self.recorded[start : start + count]
        return self._replace(sent=sent, recorded=recorded, delay=delay)

    def folds(self, cell: float) -> np.ndarray:
        """The fold of each recorded sample, where a resolution cell has so many samples."""
        count = len(self.recorded)
        run = max(1, min(round(cell), count // LEAST_RUNS))
        return np.arange(count) // run % FOLDS


def occupied_band(signals: list[np.ndarray]) -> tuple[float, float]:
    """The frequencies, in cycles per sample, between which 99 % of the signals' power lies."""
    size = 4 * max(map(len, signals))
    power = np.fft.fftshift(sum(np.abs(np.fft.fft(each, size)) ** 2 for each in signals))
    shares = np.array([1 - BAND_SHARE, 1 + BAND_SHARE]) / 2
    low, high = np.searchsorted(np.cumsum(power) / power.sum(), shares) / size - 0.5
    return float(low), float(high + 1 / size)


def checked_samples(what: str, given: ArrayLike) -> np.ndarray:
    """The vector that was "sent" or "recorded", if there is enough of it to fit."""
    try:
        samples = np.squeeze(np.asarray(given, complex))
    except (TypeError, ValueError):
        raise InputError(f"What was {what} is {given!r:.60}; give a vector of samples.") from None
    if samples.ndim != 1 or len(samples) < LEAST_SAMPLES:
        raise InputError(
            f"What was {what} has the shape {samples.shape}; give a vector of {LEAST_SAMPLES} or "
            "more complex samples, or a list of such vectors."
        )
    if (bad := np.flatnonzero(~np.isfinite(samples))).size:
        raise InputError(
            f"Sample {bad[0]} of what was {what} (counting from 0) is {samples[bad[0]]}; replace "
            "every NaN and infinity with a number."
        )
    if not samples.any():
        raise InputError(f"What was {what} is all zeros; give the samples of a signal.")
    return samples
