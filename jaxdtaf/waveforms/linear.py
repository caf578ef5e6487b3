"""The linear stages that follow the pulse or FM: a taper, and an impulse response."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.fft import next_fast_len

from jaxdtaf.codes.arrays import as_parts, from_parts
from jaxdtaf.codes.windows import EXAMPLES, window, window_name
from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.parameters import Value, as_value
from jaxdtaf.waveforms.stages import Stage, checked_vector, folded, is_traced

MAX_RESPONSE = 2**16  # samples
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

    Attributes:
        delay: The zeros that came before `taps`, which are only a delay and are not sent.
    """

    is_analogue: ClassVar[bool] = True
    taps: Any
    delay: int = eqx.field(static=True, repr=False)

    def __init__(self, taps: Any) -> None:
        taps = checked_vector("response", from_parts(taps))
        self.taps = taps if is_traced(taps) else np.trim_zeros(taps)
        self.delay = 0 if is_traced(taps) else int(np.flatnonzero(taps)[0])
        if len(self.taps) > MAX_RESPONSE:
            raise InputError(
                f"The response has {len(self.taps):,} samples; cut it to {MAX_RESPONSE:,} or fewer."
            )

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
        return {"taps": as_parts(np.pad(self.taps, (self.delay, 0)))}

    def __str__(self) -> str:
        return f"response of {self.delay + len(self.taps)} samples"
