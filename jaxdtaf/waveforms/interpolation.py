"""The band-limited waveform that a converter makes of its samples, on a finer grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from jaxdtaf.errors import InputError, real_number, whole_number

MAX_FACTOR = 256
# Zeros on each side of a pulse, which take up the ringing of its edges. What rings further
# changes a sidelobe by about 0.01 dB where a chirp fills 95 % of the band.
GUARD = 128
WIDEST_GUARD = 4096  # beyond which even a filter's ringing is 80 dB down


@dataclass(frozen=True)
class Interpolation:
    """Sinc interpolation of a waveform's samples, by the FFT. It keeps their energy.

    Attributes:
        factor: The points that each sample becomes. With 1, each sample is held until the next.
        centre: The middle of the band that the samples stand for, in cycles per sample.
        zeros: The samples on each side of a pulse that take up its ringing.
    """

    factor: int = 1
    centre: float = 0.0
    zeros: int = field(default=GUARD, repr=False)

    def __post_init__(self) -> None:
        factor = whole_number("The interpolation's factor", self.factor, 1, MAX_FACTOR)
        centre = real_number("The interpolation's centre", self.centre, -0.5, 0.5)
        object.__setattr__(self, "factor", factor)
        object.__setattr__(self, "centre", centre + 0.0 if factor > 1 else 0.0)

    def for_filter(self, taps: int | None) -> "Interpolation":
        """With room for the ringing of a filter, which may be strong at half the sample rate."""
        is_wider = taps is not None and self.factor > 1
        return replace(self, zeros=min(max(taps or 0, GUARD), WIDEST_GUARD)) if is_wider else self

    def to_dict(self) -> dict[str, Any]:
        return {"factor": self.factor, "centre": self.centre}

    def guard(self, periodic: bool) -> int:
        """The points that come before the first sample."""
        return 0 if periodic or self.factor == 1 else self.zeros * self.factor

    def length(self, count: int, periodic: bool) -> int:
        """The points that `count` samples become."""
        is_guarded = self.guard(periodic) > 0
        return self.factor * (odd_fft_size(count + 2 * self.zeros) if is_guarded else count)

    def __call__(self, samples: Any, periodic: bool = False) -> Any:
        """Interpolate along the last axis of a NumPy or a JAX array."""
        if self.factor == 1:
            return samples
        bins, length, guard = self._grid(samples.shape[-1], periodic)
        xp = samples.__array_namespace__()
        band = xp.fft.fft(samples, len(bins), norm="ortho")[..., bins % len(bins)]
        spectrum = xp.pad(band, [(0, 0)] * (band.ndim - 1) + [(0, length - len(bins))])
        return xp.roll(xp.fft.ifft(xp.roll(spectrum, bins[0], -1), norm="ortho"), guard, -1)

    def through_sinc(self, values: Any, advance: int, step: int = 1) -> Any:
        """NumPy's or JAX's values convolved with the band's sinc, none of whose ringing is cut off.

        Args:
            advance: The points by which the result comes early.
            step: The points from one value to the next, along the last axis.
        """
        xp, count = values.__array_namespace__(), values.shape[-1]
        delays = (step * np.fft.fftfreq(2 * count, 1 / (2 * count)) + advance) / self.factor
        gains = np.fft.fft(np.sinc(delays) * np.exp(2j * np.pi * self.centre * delays))
        gains = gains.astype(values.dtype).reshape(*[1] * (values.ndim - 1), -1)
        return xp.fft.ifft(xp.fft.fft(values, 2 * count) * gains)[..., :count]

    def adjoint(self, points: np.ndarray, count: int, periodic: bool = False) -> np.ndarray:
        """The adjoint of interpolating `count` samples, which is its inverse too."""
        if self.factor == 1:
            return points
        bins, _, guard = self._grid(count, periodic)
        band = fft.fft(np.roll(points, -guard, axis=-1), norm="ortho")[..., bins]
        return fft.ifft(np.roll(band, bins[0], axis=-1), norm="ortho")[..., :count]

    def _grid(self, count: int, periodic: bool) -> tuple[np.ndarray, int, int]:
        """The FFT bins of the band in rising order, the points in all, and those of the guard."""
        length = self.length(count, periodic)
        size = length // self.factor
        first = round(self.centre * size) - size // 2
        return np.arange(first, first + size), length, self.guard(periodic)


HELD = Interpolation()


def as_interpolation(given: Any) -> Interpolation | None:
    """An `Interpolation`, its factor, or a dictionary of its fields."""
    if given is None or isinstance(given, Interpolation):
        return given
    try:
        return Interpolation(**given) if isinstance(given, Mapping) else Interpolation(given)
    except TypeError:
        raise InputError(
            f"The interpolation is {given!r:.60}; give a whole factor, or its factor and centre."
        ) from None


@cache
def odd_fft_size(least: int) -> int:
    """The first product of 3s, 5s and 7s from `least` on. An odd FFT has no bin on the band's edge.

    Stored levels depend on this size, so it is not left to SciPy's `next_fast_len`.
    """
    powers = [[base**k for k in range(math.ceil(math.log(least, base)) + 2)] for base in (3, 5, 7)]
    sizes = (a * b * c for a in powers[0] for b in powers[1] for c in powers[2])
    return min(size for size in sizes if size >= least)
