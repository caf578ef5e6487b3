"""The correlation of two band-limited waveforms at any real delay, from their samples.

With U and V the spectra of the samples, a cut is the integral of U·conj(V)·exp(j2πντ) over the
band. At whole lags, that is the correlation of the samples, and between them it is the sinc
interpolation of that correlation. No waveform is interpolated, so no ringing is cut off.

The integral is a sum over a grid of frequencies. Its weights are the band with slightly softened
edges, which is the transform of a sinc times a window. The window is 1 at every time that occurs in
the sum, so the sum is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxdtaf.link.doppler import MAX_STRETCH, SHIFT, Doppler, Shift, scaled_spectrum
from jaxdtaf.link.timing import ONE_PULSE, Timing
from jaxdtaf.waveforms.interpolation import Interpolation

# The window is one period of the grid, smoothed by a Gaussian with this share of the period as its
# deviation. It is then 1 to within 1e-11 over the middle 80 % of the period.
WINDOW_DEVIATION, FLAT_SHARE = 0.015, 0.8
EDGE_BINS = 76  # on each side of an edge, beyond which the weights are 0 or 1 to within 1e-11
LEAST_GRID = 1024  # frequencies, so that the softened edges are a small part of the band
QUADRATURE = np.polynomial.legendre.leggauss(10)  # exact for the half period of a sinc in one bin


class CutSpectrum(NamedTuple):
    """A cut at one Doppler: Σ_j values[j]·exp(j2π·(first + j)·τ/size) at a delay of τ samples."""

    values: Complex[np.ndarray, "*rows bins"]
    first: int
    size: int

    @property
    def frequencies(self) -> Float[np.ndarray, " bins"]:
        """The frequency of each bin, in cycles per sample."""
        return (self.first + np.arange(self.values.shape[-1])) / self.size

    def times(self, factors: np.ndarray) -> "CutSpectrum":
        """The spectrum with each bin multiplied by a factor."""
        return self._replace(values=self.values * factors)

    def cut(self, factor: int = 1) -> Complex[np.ndarray, "*rows delays"]:
        """The cut at the delays k/factor, which k of either sign indexes."""
        period, count = factor * self.size, self.values.shape[-1]
        folded = np.zeros((*self.values.shape[:-1], period), complex)
        done = 0
        while done < count:
            start = (self.first + done) % period
            run = min(period - start, count - done)
            folded[..., start : start + run] += self.values[..., done : done + run]
            done += run
        return fft.ifft(folded, norm="forward", overwrite_x=True)


@dataclass(frozen=True)
class BandLimited:
    """The model for rows that stand for band-limited waveforms.

    A row holds a waveform's samples, or its interpolation to several points for each sample. The
    methods take such rows, and count their lags and Dopplers in the rows' points.

    Attributes:
        count: The samples of each pulse.
        reach: The largest delay that is asked for, in points.
        interpolation: What made the rows from the samples.
        advance: The points by which the row that is sent lies before the places of its samples.
    """

    count: int
    reach: int
    interpolation: Interpolation
    periodic: bool = False
    timing: Timing = ONE_PULSE
    doppler: Doppler = SHIFT
    advance: int = 0

    @property
    def factor(self) -> int:
        """The points of a row for each sample."""
        return self.interpolation.factor

    @property
    def softening(self) -> float:
        """The most cycles per sample by which the bins of a spectrum reach beyond the band."""
        return 1 / self.count if self.periodic else (EDGE_BINS + 1) / _grid_size(self.count)

    def samples(self, rows: np.ndarray) -> Complex[np.ndarray, "*rows pulses samples"]:
        """The samples that receiving rows were made from, with the same energy."""
        return self.timing.split(rows)[..., self.places] * math.sqrt(self.factor)

    def sent_samples(self, rows: np.ndarray) -> Complex[np.ndarray, "*rows pulses samples"]:
        """The samples that rows which are sent were made from, with the same energy."""
        offset = self.advance * self.timing.pulses
        return self.samples(np.roll(rows, offset, -1) if offset else rows)

    def impulses(self, samples: np.ndarray, length: int) -> Complex[np.ndarray, "*rows points"]:
        """Rows with zeros between these samples. A sum over them is one over the samples."""
        rows = np.zeros((*samples.shape[:-1], length // self.timing.pulses), complex)
        rows[..., self.places] = samples * math.sqrt(self.factor)
        return self.timing.joined(rows)

    def spectrum(
        self, u: np.ndarray, v: np.ndarray, doppler: float, *, mirrored: bool = False
    ) -> CutSpectrum:
        """The cut of the samples u against the samples v, with a train's pulses added.

        A shifted echo is sampled, and then meets v. The mirror image of that cut, at the opposite
        delay and Doppler, has the Doppler's tone on u instead. The two agree at whole lags.
        """
        if isinstance(self.doppler, Shift):
            tone = self.tone(doppler)
            u, v = (u * tone, v) if mirrored else (u, v * tone.conj())
        return self._received(self.echo_spectrum(u, doppler), partial(fft.fft, v))

    @staticmethod
    def _received(echo: CutSpectrum, transform: Callable[[int], np.ndarray]) -> CutSpectrum:
        """An echo through the receiver that has this transform of each size, with pulses added."""
        bins = np.arange(echo.first, echo.first + echo.values.shape[-1])
        matched = transform(echo.size).take(bins, axis=-1, mode="wrap").conj()
        return echo._replace(values=(echo.values * matched).sum(axis=-2))

    def correlations(
        self, u: np.ndarray, v: np.ndarray, lags: np.ndarray, dopplers: np.ndarray
    ) -> Complex[np.ndarray, "*rows lags dopplers"]:
        """The cuts of the rows u against the rows v, which carry a train's weights."""
        u, v = self.sent_samples(u), self.samples(v)
        if isinstance(self.doppler, Shift):
            spectra = (self.spectrum(u, v, doppler) for doppler in dopplers)
        else:  # the receiver has no tone, so its transform serves every Doppler
            transform = cache(partial(fft.fft, v))
            spectra = (self._received(self.echo_spectrum(u, f), transform) for f in dopplers)
        return np.stack([each.cut(self.factor)[..., lags] for each in spectra], axis=-1)

    def echoes(self, row: np.ndarray, doppler: float, delays: np.ndarray) -> np.ndarray:
        """For each real delay, the row whose product with conj(v) adds up to the cut."""
        echo = self.echo_spectrum(self.sent_samples(row), doppler)
        advances = np.exp(2j * np.pi * np.outer(delays / self.factor, echo.frequencies))
        samples = echo.times(advances[:, None]).cut()[..., : self.count]
        return self.impulses(samples * self.tone(self.doppler.tone(doppler)), len(row))

    def turn_rate(self, low: float, high: float) -> float:
        """The most radians by which any term of a cut in this band turns, for each unit of g.

        Without a stretch, g is the Doppler. With one, the band's edge moves with the Doppler, and
        the term at that edge turns with the delay too.
        """
        if isinstance(self.doppler, Shift):
            return math.pi * (self.factor * (self.count - 1) + self.timing.starts[-1])
        farthest = self.factor * self._half_length + self.reach
        highest = (0.5 + abs(self.interpolation.centre)) / self.factor
        steepest = max(1, self.doppler.lengthening(min(low, high)) ** -2)  # of f against g
        return 2 * math.pi * farthest * (1 + highest / self.doppler.carrier) * steepest

    @property
    def places(self) -> slice:
        """The points of a pulse's row that are its samples."""
        guard = self.interpolation.guard(self.periodic)
        return slice(guard, guard + self.count * self.factor, self.factor)

    @property
    def _middle(self) -> float:
        """The sample about which an echo stretches."""
        if isinstance(self.doppler, Shift):
            return 0.0
        return (self.doppler.middle - (self.places.start - self.advance)) / self.factor

    @property
    def _half_length(self) -> float:
        return max(self._middle, self.count - 1 - self._middle) + 0.5

    def tone(self, doppler: float) -> Complex[np.ndarray, "pulses samples"]:
        """exp(−j2πft) at each sample, with the time counted from the middle."""
        times = np.add.outer(self.timing.starts, self.factor * np.arange(self.count))
        return np.exp(-2j * np.pi * doppler * (times - times[-1, -1] / 2))

    def echo_spectrum(self, u: np.ndarray, doppler: float) -> CutSpectrum:
        """The weighted spectrum of the echo. Without a stretch, the Doppler plays no part in it."""
        echo = self._undelayed_spectrum(u, doppler)
        if not self.advance:
            return echo
        return echo.times(np.exp(2j * np.pi * echo.frequencies * self.advance / self.factor))

    def _undelayed_spectrum(self, u: np.ndarray, doppler: float) -> CutSpectrum:
        centre = self.interpolation.centre
        if self.periodic:
            first = round(centre * self.count) - self.count // 2
            values = np.roll(fft.fft(u), -first, axis=-1) / self.count
            return CutSpectrum(values, first, self.count)
        low, high = centre - 0.5, centre + 0.5
        if isinstance(self.doppler, Shift):
            size = _grid_size(self.count + self.reach / self.factor)
            first, weights = _weights(low, high, size)
            values = fft.fft(u, size)[..., (first + np.arange(len(weights))) % size]
            return CutSpectrum(values * weights, first, size)
        scale, shift = self.doppler.lengthening(doppler), doppler * self.factor
        longest = max(scale, 1 / (1 - MAX_STRETCH))  # one grid then serves every Doppler
        size = _grid_size(self._half_length * (1 + longest) + self.reach / self.factor)
        # The receiver takes only the part of the echo's band that lies in its own.
        band = max(low, low / scale - shift), min(high, high / scale - shift)
        first, weights = _weights(band[0], max(band), size)
        values = scaled_spectrum(u, scale, shift, self._middle, first, len(weights), size)
        return CutSpectrum(values * weights, first, size)


def _grid_size(longest: float) -> int:
    """The frequencies in one cycle per sample, for sums whose times reach this far either way."""
    return fft.next_fast_len(max(LEAST_GRID, math.ceil(2 * (longest + 1) / FLAT_SHARE)))


@lru_cache(maxsize=8)
def _weights(low: float, high: float, size: int) -> tuple[int, Float[np.ndarray, " bins"]]:
    """The first bin and the weights of a sum over the frequencies j/size that integrates a band."""
    first, last = math.floor(low * size) - EDGE_BINS, math.floor(high * size) + EDGE_BINS
    bins = np.arange(first, last + 1)
    return first, (_soft_step(bins, low * size) - _soft_step(bins, high * size)) / size


def _soft_step(bins: np.ndarray, edge: float) -> Float[np.ndarray, " bins"]:
    """The integral of the window's transform up to each bin, for an edge between two bins."""
    return _steps(edge % 1)[(bins - math.floor(edge) + EDGE_BINS).clip(0, 2 * EDGE_BINS)]


@lru_cache(maxsize=256)  # a polish asks for the two edges of the same few Dopplers at every step
def _steps(fraction: float) -> Float[np.ndarray, " bins"]:
    """The soft step at the bins near an edge that lies this share of a bin after one of them."""
    nodes, shares = QUADRATURE
    places = (np.arange(-EDGE_BINS, EDGE_BINS + 1) - fraction)[:, None] + (nodes - 1) / 2
    kernel = np.sinc(places) * np.exp(-2 * (np.pi * WINDOW_DEVIATION * places) ** 2)
    steps = np.cumsum(kernel @ shares / 2)
    return steps / steps[-1]
