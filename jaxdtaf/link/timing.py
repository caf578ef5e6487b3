"""The pulses of a coherent train as one row of samples, which have their own times.

The pulses are *interleaved*: sample n of pulse p is entry n·P + p of the row, and is sent at the
time n + t_p. So a delay of l samples is an offset of l·P entries, each pulse meets only itself, and
the gaps take no room.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.fft import next_fast_len


@dataclass(frozen=True)
class Timing:
    """How the entries of a row are shared out among pulses. Arrays may be NumPy's or JAX's.

    Attributes:
        interval: T, in entries of a pulse, or several that are taken in turn. It is 0 where it
            plays no part.
        weights: The receiver's weight on each pulse, if they are not all 1.
        periodic: Whether the row is one period of a code that is sent over and over.
    """

    pulses: int = 1
    interval: float | tuple[float, ...] = 0.0
    weights: tuple[float, ...] | None = None
    periodic: bool = False

    @property
    def intervals(self) -> Float[np.ndarray, " pulses"]:
        """The time from each pulse to the next. The last is followed by the next train."""
        return np.resize(self.interval, self.pulses)

    @property
    def starts(self) -> Float[np.ndarray, " pulses"]:
        """When each pulse begins."""
        if isinstance(self.interval, tuple):
            return np.append(0, self.intervals[:-1].cumsum())
        return self.interval * np.arange(self.pulses)

    def joined(self, pulses: Any) -> Any:
        """From the shape (..., P, n) to rows."""
        return pulses.swapaxes(-1, -2).reshape(*pulses.shape[:-2], -1)

    def split(self, rows: Any) -> Any:
        """The inverse of `joined`."""
        return rows.reshape(*rows.shape[:-1], -1, self.pulses).swapaxes(-1, -2)

    def each(self, function: Callable[[Any], Any], rows: Any) -> Any:
        """Apply a function of the last axis to each pulse of the rows."""
        return function(rows) if self.pulses == 1 else self.joined(function(self.split(rows)))

    def resampled(self, rate: float) -> "Timing":
        """The same train with `rate` entries for each of this one's."""
        if isinstance(self.interval, tuple):
            return replace(self, interval=tuple(each * rate for each in self.interval))
        return replace(self, interval=self.interval * rate)

    def span(self, length: int) -> float:
        """The time from the start of a row of this length to its end, gaps included."""
        return length // self.pulses + float(self.starts[-1])

    def times(self, length: int) -> Float[np.ndarray, " length"]:
        """When each entry of a row is sent, counted from the middle of the train."""
        sample, pulse = np.divmod(np.arange(length), self.pulses)
        return sample + self.starts[pulse] - (self.span(length) - 1) / 2

    def fft_size(self, length: int, least: int, *, real: bool = False) -> int:
        """A quick size of at least so many points; or, as a period has no others, its `length`."""
        return length if self.periodic else next_fast_len(least, real=real)

    def wrapped(self, lags: Int[np.ndarray, " lags"], length: int) -> Int[np.ndarray, " lags"]:
        """The lags, taken into the first period if the rows repeat."""
        return lags % length if self.periodic else lags

    def aliases(self, lags: Int[np.ndarray, " lags"], length: int) -> Int[np.ndarray, " aliases"]:
        """The lags, with those a period before and after them if the rows repeat."""
        return np.r_[lags - length, lags, lags + length] if self.periodic else lags

    def weighted(self, rows: Any) -> Any:
        """The rows with each pulse multiplied by its weight."""
        if self.weights is None:
            return rows
        weights = np.resize(self.weights, rows.shape[-1]).astype(rows.real.dtype)
        return rows * weights.reshape(*[1] * (rows.ndim - 1), -1)


ONE_PULSE = Timing()
