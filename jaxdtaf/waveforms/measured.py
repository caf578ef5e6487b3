"""A pulse that was measured at another operating point, as a corner of a sampled waveform."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxdtaf.codes.arrays import as_parts, from_parts
from jaxdtaf.waveforms.parameters import Value, as_value
from jaxdtaf.waveforms.stages import Stage, checked_vector


class MeasuredPulse(Stage):
    """Gives its own samples, whatever goes in. They are at the waveform's sample rate."""

    is_analogue: ClassVar[bool] = True
    samples: Any

    def __init__(self, samples: Any) -> None:
        self.samples = checked_vector("measured pulse", from_parts(samples))

    def __call__(self, samples: Array, rate: int) -> Array:
        return jnp.asarray(self.samples, samples.dtype)

    def periodic(self, samples: Array, rate: int) -> Array:
        return self(samples, rate)

    def output_length(self, count: int, rate: int) -> int:
        return len(self.samples)

    @property
    def parameters(self) -> dict[str, Value]:  # type: ignore[override]
        """The pulse's `samples`."""
        return {"samples": as_value(self.samples)}

    def arguments(self) -> dict[str, Any]:
        """The arguments that make it again, as values that JSON can hold."""
        return {"samples": as_parts(self.samples)}

    def __str__(self) -> str:
        return f"measured pulse of {len(self.samples)} samples"
