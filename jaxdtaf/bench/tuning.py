"""Between a recording's samples and those that were sent: another rate, a carrier and any delay.

Times count recorded samples, and frequencies are in cycles per recorded sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft

from jaxdtaf.io.blocks import Recording
from jaxdtaf.waveforms.carriers import tone

GUARD = 48  # samples of the slower rate, over which a window fades so that its ends do not ring
SPARSE = 4  # windows that hold under one part in so many of their segment are read one by one

Rows = Complex[np.ndarray, "rows samples"]


def zoom(bins: Int[np.ndarray, " bins"], step: float, count: int) -> Callable[[Rows], Rows]:
    """The function Σ_k x[k]·exp(j2π·bins[k]·step·n), for n under `count` and consecutive bins."""
    from scipy.signal import ZoomFFT

    transform = ZoomFFT(len(bins), [0, -step * count], count, fs=1)
    turns = tone(count, bins[0] * step)
    return lambda rows: transform(rows) * turns


def resampled(rows: Rows, ratio: float) -> Rows:
    """Band-limited pulses with `ratio` samples for each of theirs, less what would alias."""
    if ratio == 1:
        return rows
    size = fft.next_fast_len(rows.shape[-1] + 2 * math.ceil(GUARD / min(ratio, 1)))
    last = int((size - 1) / 2 * min(ratio, 1))
    bins = np.arange(-last, last + 1)
    count = max(math.ceil(rows.shape[-1] * ratio), 2)
    return zoom(bins, 1 / (size * ratio), count)(fft.fft(rows, size)[..., bins] / size)


def delayed(rows: Rows, delays: Float[np.ndarray, " rows"], *, is_periodic: bool) -> Rows:
    """Each row so many of its own samples later, which need not be a whole number."""
    count = rows.shape[-1]
    spare = 2 * GUARD + math.ceil(np.abs(delays).max())
    size = count if is_periodic else fft.next_fast_len(count + spare)
    turns = np.exp(-2j * np.pi * np.outer(delays, fft.fftfreq(size)))
    return fft.ifft(fft.fft(rows, size) * turns)[..., :count]


@dataclass(frozen=True)
class Tuner:
    """Takes windows of a recording to baseband, and to the rate of what was sent.

    Attributes:
        ratio: The recorded samples for each one that was sent.
        frequency: Where the pulses' 0 Hz lies in the recording.
        count: The samples of a window, at the rate of what was sent.
        offset: The recording's constant offset.
    """

    recording: Recording
    ratio: float
    frequency: float
    count: int
    offset: complex = 0

    @cached_property
    def guard(self) -> int:
        """The recorded samples that are read before a window."""
        return math.ceil(GUARD * max(self.ratio, 1))

    @cached_property
    def size(self) -> int:
        """The recorded samples that are read for a window."""
        return fft.next_fast_len(math.ceil(self.count * self.ratio) + 2 * self.guard)

    @cached_property
    def bins(self) -> Int[np.ndarray, " bins"]:
        """The bins that both rates hold. Of a real signal's, they are those of one sign."""
        half = self.size / max(self.ratio, 1) / 2
        bins = np.arange(math.ceil(-half), math.ceil(half))
        if not self._is_analytic:
            return bins
        recorded = np.sign(self.frequency) * (self.frequency + bins / self.size)
        return bins[(recorded > 0) & (recorded < 0.5)]

    @property
    def frequencies(self) -> Float[np.ndarray, " bins"]:
        """The frequency of each bin, from the pulses' 0 Hz."""
        return self.bins / self.size

    def spectra(self, firsts: Int[np.ndarray, " rows"]) -> Rows:
        """The spectrum of the window that starts at each of these samples, with its guard."""
        starts = firsts - self.guard
        mixed = read_windows(self.recording, starts, self.size, self.offset) * self._fading
        phases = np.exp(-2j * np.pi * (self.frequency * starts % 1))
        return fft.fft(mixed, overwrite_x=True)[:, self.bins] * phases[:, None]

    def spectra_of(self, pulses: Rows, lead: int) -> Rows:
        """The spectra that windows would have if they held these pulses, after `lead` samples."""
        if self.ratio == 1:
            spectra = fft.fft(pulses, self.size)[:, self.bins]
        else:
            step, places = -1 / (self.size / self.ratio), np.arange(pulses.shape[1])
            shifted = pulses * tone(len(places), self.bins[0] * step)
            spectra = zoom(places, step, len(self.bins))(shifted) * self.ratio
        return spectra * np.exp(-2j * np.pi * self.frequencies * (self.guard + lead * self.ratio))

    def samples(self, spectra: Rows) -> Rows:
        """The windows that have these spectra, without their guards."""
        if self.ratio != 1:
            return self._zoom(spectra * self._past_guard)
        whole = np.zeros((len(spectra), self.size), complex)
        whole[:, self.bins] = spectra
        return fft.ifft(whole, overwrite_x=True)[:, self.guard : self.guard + self.count]

    @property
    def _is_analytic(self) -> bool:
        return self.recording.is_real and self.frequency != 0

    @cached_property
    def _fading(self) -> Complex[np.ndarray, " size"]:
        """The local oscillator, which fades in and out over the guards."""
        places = np.arange(self.size) + 0.5
        edges = np.minimum(np.minimum(places, places[::-1]) / self.guard, 1)
        gain = 2 if self._is_analytic else 1
        return gain * np.sin(np.pi / 2 * edges) ** 2 * tone(self.size, -self.frequency)

    @cached_property
    def _past_guard(self) -> Complex[np.ndarray, " bins"]:
        return np.exp(2j * np.pi * self.frequencies * self.guard) / self.size

    @cached_property
    def _zoom(self) -> Callable[[Rows], Rows]:
        return zoom(self.bins, self.ratio / self.size, self.count)


def read_windows(
    recording: Recording, starts: Int[np.ndarray, " rows"], size: int, offset: complex = 0
) -> Rows:
    """The `size` recorded samples from each start on."""
    first, stop = int(starts.min()), int(starts.max()) + size
    if stop - first > SPARSE * size * len(starts):
        return np.array([recording.read(start, start + size, offset) for start in starts.tolist()])
    segment = recording.read(first, stop, offset)
    return np.lib.stride_tricks.sliding_window_view(segment, size)[starts - first]
