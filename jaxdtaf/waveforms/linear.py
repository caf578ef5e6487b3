"""The linear stages that follow the pulse or FM: a taper, and an impulse response."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from jaxdtaf.codes.arrays import as_parts, from_parts
from jaxdtaf.codes.windows import EXAMPLES, window, window_name
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.waveforms.frequency_responses import TableBand, fit_table
from jaxdtaf.waveforms.parameters import Value, as_value
from jaxdtaf.waveforms.stages import Stage, checked_vector, folded, is_traced

MAX_RESPONSE, MAX_DELAY = 2**16, 2**40  # samples
GAIN_POINTS = 16  # for each sample of a response, at which its highest gain is looked for


class Taper(Stage):
    """Multiplies the waveform by a window, whose highest value is taken as 1.

    Args:
        shape: A name such as "tukey:0.1", "hann", "hamming", "kaiser:6" or "taylor:40"; or the
            window's samples, which are stretched over the whole waveform. A Taylor window's `nbar`
            follows its level: 4 at 30 dB, 7 at 40 dB and 9 at 50 dB.
    """

    name: str | None = eqx.field(static=True)
    values: Any

    def __init__(self, shape: Any) -> None:
        is_name = isinstance(shape, str)
        self.name = window_name(shape) if is_name else None
        self.values = None if is_name else checked_vector("taper", from_parts(shape), EXAMPLES)
        if not (is_name or is_traced(self.values) or np.isrealobj(self.values)):
            raise InputError("The taper is complex; give real amplitudes, in one column.")

    def __call__(self, samples: Array, rate: int) -> Array:
        if self.name is not None:
            return samples * window(self.name, len(samples)).astype(samples.real.dtype)
        values = jnp.asarray(self.values, samples.real.dtype)
        places = np.linspace(0, len(values) - 1, len(samples)).astype(values.dtype)
        highest = jnp.abs(values[jnp.abs(values).argmax()])
        return samples * jnp.interp(places, jnp.arange(len(values)), values / highest)

    def periodic(self, samples: Array, rate: int) -> Array:
        return self(samples, rate)

    @property
    def parameters(self) -> dict[str, Value]:  # type: ignore[override]
        """The window's name or samples, as its `shape`."""
        return {"shape": as_value(self.name or self.values)}

    def arguments(self) -> dict[str, Any]:
        """The arguments that make it again, as values that JSON can hold."""
        return {"shape": self.name or as_parts(self.values)}

    def __str__(self) -> str:
        return f"taper {self.name or f'of {len(self.values)} samples'}"


class Response(Stage):
    """Convolves the waveform with a measured impulse response, whose highest gain is taken as 1.

    Args:
        taps: The complex baseband response, at the waveform's own sample rate.
        delay: The sample at which the first tap lies, which may be under 0.
        band: Where the taps hold, if `from_table` or `load_response` made them.

    Attributes:
        delay: With any zeros that came before `taps`, which are only a delay and are not sent.
    """

    is_analogue: ClassVar[bool] = True
    taps: Any
    delay: int = eqx.field(static=True, repr=False)
    band: TableBand | None = eqx.field(static=True, repr=False)

    def __init__(
        self, taps: Any, *, delay: int = 0, band: TableBand | Mapping[str, float] | None = None
    ) -> None:
        taps = checked_vector("response", from_parts(taps))
        self.taps = taps if is_traced(taps) else np.trim_zeros(taps)
        self.delay = whole_number("The response's delay in samples", delay, -MAX_DELAY, MAX_DELAY)
        self.delay += 0 if is_traced(taps) else int(np.flatnonzero(taps)[0])
        self.band = TableBand(**band) if isinstance(band, Mapping) else band
        if len(self.taps) > MAX_RESPONSE:
            raise InputError(
                f"The response has {len(self.taps):,} samples; cut it to {MAX_RESPONSE:,} or fewer."
            )

    @classmethod
    def from_table(
        cls,
        frequencies: ArrayLike,
        gains: ArrayLike,
        *,
        sample_rate: float,
        carrier: float | None = None,
        bandwidth: float | None = None,
    ) -> Self:
        """The response that has these complex gains, as `load_response` makes it of a file's.

        Args:
            frequencies: In hertz. Without a `carrier`, they are offsets from it.
            sample_rate, carrier, bandwidth: As in `load_response`, in hertz.
        """
        sample_rate = real_number("The sample rate in hertz", sample_rate, 0, exclusive=True)
        carrier, bandwidth = (
            None if value is None else real_number(f"The {name} in hertz", value, 0, exclusive=True)
            for name, value in (("carrier", carrier), ("bandwidth", bandwidth))
        )
        try:
            table = np.asarray(frequencies, float), np.asarray(gains, complex)
        except (TypeError, ValueError):
            raise InputError("The response's table is not numbers; give two vectors.") from None
        fit = fit_table(*table, sample_rate, carrier, bandwidth)
        return cls(fit.taps, delay=fit.start, band=fit.band)

    def __call__(self, samples: Array, rate: int) -> Array:
        taps, length = jnp.asarray(self.taps, samples.dtype), self.output_length(len(samples), rate)
        gains, size = jnp.fft.fft(taps, GAIN_POINTS * len(taps)), next_fast_len(length)
        spectrum = jnp.fft.fft(taps / jnp.abs(gains[jnp.abs(gains).argmax()]), size)
        return jnp.fft.ifft(jnp.fft.fft(samples, size) * spectrum)[:length]

    def periodic(self, samples: Array, rate: int) -> Array:
        return folded(self(samples, rate), len(samples))

    def output_length(self, count: int, rate: int) -> int:
        return count + len(self.taps) - 1

    @property
    def parameters(self) -> dict[str, Value]:  # type: ignore[override]
        """The response's `taps`."""
        return {"taps": as_value(self.taps)}

    def arguments(self) -> dict[str, Any]:
        """The arguments that make it again, as values that JSON can hold."""
        if self.band is None and 0 <= self.delay <= MAX_RESPONSE:
            return {"taps": as_parts(np.pad(self.taps, (self.delay, 0)))}
        band = self.band and self.band._asdict()
        return {"taps": as_parts(self.taps), "delay": self.delay, "band": band}

    def __str__(self) -> str:
        if self.band is not None:
            return f"response of {len(self.taps)} samples from a table"
        return f"response of {max(self.delay, 0) + len(self.taps)} samples"
