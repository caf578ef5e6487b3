"""What Doppler does to an echo: it shifts the frequency, or it also changes the time scale.

Count the time t from the middle of the waveform u, and take a Doppler f at a carrier c. In the
wideband model, the cut at f correlates the filter with

    r(t) = √η·u(ηt)·exp(−j2πft),    η = 1 − f/c.

As c grows, this becomes the frequency shift of the narrowband model. Times are in samples, and
frequencies in cycles per sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, ClassVar, TypeAlias

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft

from jaxdtaf.waveforms.interpolation import odd_fft_size
from jaxdtaf.waveforms.spectra import correlation

MAX_STRETCH = 0.2  # |η − 1|: 150 m/s in water, or 34 m/s in air
PADDING, LEAST_PADDING = 2.25, 32  # a factor and samples, for every lag of the longest echo
KERNEL_TAPS = 6  # of the short interpolator, which is good to 1e-4 on 8 samples a chip
MOST_CACHED = 2**13  # samples of a row, up to which its transforms are small enough to keep


@dataclass(frozen=True)
class Shift:
    """The narrowband model, in which an echo is the waveform times a tone.

    Attributes:
        stretches: Whether an echo's length depends on its Doppler.
        moves_edges: Whether the edges of an echo's held samples then lie between the receiver's.
        interpolates: Whether an echo is then taken from the band-limited waveform.
        widest: The largest Doppler that the model takes.
    """

    stretches: ClassVar[bool] = False
    moves_edges: ClassVar[bool] = False
    interpolates: ClassVar[bool] = False
    carrier: ClassVar[float] = math.inf
    widest: ClassVar[float] = math.inf

    def shift(self, doppler: Any) -> Any:
        """The frequency shift in the time of the waveform that is sent."""
        return doppler

    def tone(self, doppler: Any) -> Any:
        """The frequency of the tone that an echo from `spectrum` still lacks."""
        return doppler

    def smooth_bands(self, low: float, high: float) -> list[tuple[float, float]]:
        """The intervals of `shift` into which a band falls, with no corner of a cut inside."""
        return [(low, high)]

    def spill(self, length: int, doppler: float) -> int:
        """The samples by which an echo may pass each end of a row."""
        return 0

    def dft_size(self, length: int, least: int) -> int:
        """The points of `spectrum`, where a row's correlations at rest need the `least`."""
        return least

    def spectrum(self, rows: np.ndarray, doppler: float, *, size: int) -> np.ndarray:
        """The DFT of each row's echo, without its `tone`."""
        return fft.fft(rows, size)

    def cut(self, u: np.ndarray, v: np.ndarray, doppler: float, periodic: bool) -> np.ndarray:
        """The correlation of one pulse's echo with v, which a lag of either sign indexes."""
        return correlation(u, v * np.exp(2j * np.pi * doppler * np.arange(len(u))), periodic)


@dataclass(frozen=True)
class Stretch:
    """The wideband model for rows of one layout. It answers all that a `Shift` does.

    Attributes:
        middle: The sample about which an echo stretches.
        is_held: Whether each sample lasts until the next, as rectangular chips do. Otherwise the
            waveform is the band-limited one through its samples.
    """

    stretches: ClassVar[bool] = True
    carrier: float
    middle: float
    is_held: bool

    @property
    def moves_edges(self) -> bool:
        return self.is_held

    @property
    def interpolates(self) -> bool:
        return not self.is_held

    @property
    def widest(self) -> float:
        return MAX_STRETCH * self.carrier

    def shift(self, doppler: Any) -> Any:
        """g = f/η, the frequency shift in the time of the waveform that is sent."""
        return doppler * self.lengthening(doppler)

    def tone(self, doppler: Any) -> Any:
        """0, as a stretched echo has its tone already."""
        return 0.0 * doppler

    def smooth_bands(self, low: float, high: float) -> list[tuple[float, float]]:
        """A cut has a corner at 0, where the echo's band overhangs the receiver's other edge."""
        return list(pairwise(map(self.shift, (low, *[0.0] * (low < 0 < high), high))))

    def lengthening(self, doppler: Any) -> Any:
        """1/η, by which an echo is longer than the waveform."""
        return 1 / (1 - doppler / self.carrier)

    def half_length(self, length: int) -> float:
        """The time from the middle to the farther end of a row."""
        return max(self.middle, length - 1 - self.middle) + 0.5

    def spill(self, length: int, doppler: float) -> int:
        """The samples by which echoes of Dopplers up to ±this may pass each end of a row."""
        return math.ceil(self.half_length(length) * (self.lengthening(abs(doppler)) - 1)) + 1

    def dft_size(self, length: int, least: int) -> int:
        """The points of `spectrum`, which leave room for every lag of the longest echo."""
        return fft_size(length)

    def cut(self, u: np.ndarray, v: np.ndarray, doppler: float, periodic: bool) -> np.ndarray:
        """The correlation of a pulse's echo with v. A stretched code is never periodic."""
        return self.correlations(u, v, np.arange(fft_size(len(u))), np.array([doppler]))[:, 0]

    def spectrum(
        self, rows: np.ndarray, doppler: float, advance: float = 0.0, *, size: int = 0
    ) -> np.ndarray:
        """The DFT, of `dft_size` points, of the samples r(t + advance) of each row's echo.

        A held echo is averaged over each sample, which is what a held filter does with it. Any
        other is interpolated by that DFT, which suits samples that leave their band's edges empty.
        `BandLimited` is exact at any sample rate.
        """
        length, scale = rows.shape[-1], self.lengthening(doppler)
        size = size or fft_size(length)
        if self.is_held:
            spill = self.spill(length, doppler)
            sources, weights = self.taps(length, doppler, spill, advance)
            echo = np.zeros((*rows.shape[:-1], size), complex)
            echo[..., np.arange(-spill, length + spill)] = (rows[..., sources] * weights).sum(-1)
            return fft.fft(echo)
        values = scaled_spectrum(rows, scale, doppler, self.middle, -(size // 2), size, size)
        shift = np.exp(2j * np.pi * advance * fft.fftfreq(size)) if advance else 1
        return shift * fft.ifftshift(values, axes=-1)

    def correlations(
        self, u: np.ndarray, v: np.ndarray, lags: np.ndarray, dopplers: np.ndarray
    ) -> Complex[np.ndarray, "*rows lags dopplers"]:
        """Σ_n r[n + lag]·conj(v[n]) along the last axis, for the echo r of u."""
        matched = fft.fft(v, fft_size(v.shape[-1])).conj()
        return np.stack([fft.ifft(self.spectrum(u, f) * matched)[..., lags] for f in dopplers], -1)

    def taps(
        self, length: int, doppler: float, spill: int, advance: float = 0.0
    ) -> tuple[Int[np.ndarray, "samples taps"], Complex[np.ndarray, "samples taps"]]:
        """The echo from sample −spill to length + spill, as short weighted sums of a row's samples.

        They are exact for held samples. For others they are a Lagrange interpolator.
        """
        scale = self.lengthening(doppler)
        times = np.arange(-spill, length + spill)[:, None] + advance - self.middle
        places = times / scale + self.middle
        if self.is_held:
            sources = np.rint(places) + np.arange(-1, 2)
            first, last = (
                ((sources + side - self.middle) * scale).clip(times - 0.5, times + 0.5)
                for side in (-0.5, 0.5)
            )
            weights = tone_integral(first, last, doppler)
        else:
            offsets = np.arange(KERNEL_TAPS) + 1 - KERNEL_TAPS // 2
            sources, rest = np.floor(places) + offsets, places % 1
            others = (np.delete(offsets, k) for k in range(KERNEL_TAPS))
            factors = [(rest - xs) / (x - xs) for x, xs in zip(offsets, others, strict=True)]
            weights = np.prod(factors, axis=2).T * np.exp(-2j * np.pi * doppler * times)
        is_inside = (sources >= 0) & (sources < length)
        return sources.clip(0, length - 1).astype(int), is_inside * weights / math.sqrt(scale)


Doppler: TypeAlias = Shift | Stretch
SHIFT = Shift()


def fft_size(length: int) -> int:
    """The size of the DFT whose interpolation defines a band-limited row of this length."""
    return odd_fft_size(math.ceil(PADDING * length) + LEAST_PADDING)


def tone_integral(start: Any, stop: Any, frequency: Any) -> Any:
    """∫ exp(−j2πft) dt from `start` to `stop`."""
    width = stop - start
    return width * np.sinc(frequency * width) * np.exp(-1j * np.pi * frequency * (start + stop))


def chebyshev_nodes(turn: float, error: float) -> Float[np.ndarray, " nodes"]:
    """Enough on [−1, 1] to interpolate exp(j·turn·x), or any slower tone, within this error."""
    count = 1
    while turn and count * math.log(turn / 2) - math.lgamma(count + 1) > math.log(error / 2):
        count += 1
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def interpolator(nodes: np.ndarray, points: np.ndarray) -> Float[np.ndarray, "*points nodes"]:
    """The weights that take values at Chebyshev nodes to their polynomial's at these points."""
    at_nodes, at_points = (
        np.polynomial.chebyshev.chebvander(x, len(nodes) - 1) for x in (nodes, points)
    )
    return at_points @ (at_nodes / (at_nodes**2).sum(axis=0)).T


def scaled_spectrum(
    rows: np.ndarray, scale: float, doppler: float, middle: float, first: int, count: int, size: int
) -> Complex[np.ndarray, "*rows count"]:
    """The spectrum of an echo `scale` times as long, at `count` frequencies from first/size on."""
    length = rows.shape[-1]
    make = _cached_transform if length <= MOST_CACHED else _transform
    transform, factors = make(length, scale, doppler, middle, first, count, size)
    return transform(rows) * factors


def _transform(
    length: int, scale: float, doppler: float, middle: float, first: int, count: int, size: int
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """The chirp-z transform to the frequencies (ν + f)/η, and the factors that centre it."""
    from scipy.signal import ZoomFFT

    own = (first + np.arange(count)) / size
    scaled = scale * (own + doppler)
    transform = ZoomFFT(length, [scaled[0], scaled[0] + scale * count / size], count, fs=1)
    return transform, math.sqrt(scale) * np.exp(2j * np.pi * middle * (scaled - own))


_cached_transform = lru_cache(maxsize=64)(_transform)  # a polish asks for the same few Dopplers
