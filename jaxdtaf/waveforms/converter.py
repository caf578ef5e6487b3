"""The digital-to-analogue converter, which rounds I and Q to its words."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.waveforms.stages import Stage

BITS = 2, 24  # from a sign and one bit, to more than any converter has
FULL_SCALES_DB = -20, 60  # over the mean power: beyond these, all is clipped or nothing is left
# A value this near the middle of two words goes away from 0. Otherwise the last digit of a
# calculation would choose the word of a sample such as cos 60°.
TIE = 1e-6


class Converter(Stage):
    """Rounds I and Q to signed words. It is the last stage before the analogue ones.

    The words run from −(2^(bits − 1) − 1) to as much above 0, and an export holds exactly them.
    Gradients pass through the rounding as if it were not there.

    Args:
        bits: The bits of I, and of Q.
        full_scale_db: The power of a sample at full scale, over the mean power of the pulse's
            body. I and Q are clipped there. By default it is that of the waveform's highest sample.

    Attributes:
        rounds: False only inside a search, which descends on the samples before they are rounded.

    Examples:
        >>> import jaxdtaf as jd
        >>> problem = jd.Problem(64, 63, 0, chain=[jd.FM(), jd.Converter(3)])
        >>> sorted({round(3 * float(i)) for i in jd.waveform(jd.codes.lfm(64), problem).real})
        [-3, -2, -1, 0, 1, 2, 3]
    """

    bits: int = eqx.field(static=True)
    full_scale_db: float | None = eqx.field(static=True)
    rounds: bool = eqx.field(static=True, repr=False)

    def __init__(
        self, bits: int, *, full_scale_db: float | None = None, rounds: bool = True
    ) -> None:
        self.bits = whole_number("The number of the converter's bits", bits, *BITS)
        if full_scale_db is not None:
            name = "The converter's full scale, in dB over the mean power,"
            full_scale_db = real_number(name, full_scale_db, *FULL_SCALES_DB)
        self.full_scale_db, self.rounds = full_scale_db, rounds

    def __call__(self, samples: Array, rate: int) -> Array:
        if self.full_scale_db is not None:
            limit = 10 ** (self.full_scale_db / 20)
            parts = (jnp.clip(part, -limit, limit) for part in (samples.real, samples.imag))
            samples = jax.lax.complex(*parts)
        if not self.rounds:
            return samples
        still = jax.lax.stop_gradient(samples)
        step = self.step(still)
        words = (
            jnp.sign(part) * jnp.floor(jnp.abs(part) / step + (0.5 + TIE))
            for part in (still.real, still.imag)
        )
        return jax.lax.complex(*words) * step + (samples - still)

    def periodic(self, samples: Array, rate: int) -> Array:
        return self(samples, rate)

    @property
    def largest_word(self) -> int:
        """The word at full scale."""
        return 2 ** (self.bits - 1) - 1

    def step(self, samples: Array | np.ndarray) -> Array | np.ndarray | float:
        """The difference between neighbouring words, for each row of the samples that go in."""
        if self.full_scale_db is not None:
            return 10 ** (self.full_scale_db / 20) / self.largest_word
        peaks = samples.__array_namespace__().abs(samples).max(axis=-1, keepdims=True)
        return (peaks + (peaks == 0)) / self.largest_word

    def arguments(self) -> dict[str, Any]:
        """The arguments that make it again, as values that JSON can hold."""
        stated = {} if self.full_scale_db is None else {"full_scale_db": self.full_scale_db}
        return {"bits": self.bits} | stated

    @property
    def parameters(self) -> dict[str, Any]:  # type: ignore[override]
        """The converter's `bits`, and any `full_scale_db`."""
        return self.arguments()

    def __str__(self) -> str:
        scale = "" if self.full_scale_db is None else f" at {self.full_scale_db:g} dB full scale"
        return f"converter of {self.bits} bits{scale}"


def unrounded(stages: Sequence[Stage]) -> tuple[Stage, ...]:
    """The stages with a converter that only clips, since a descent stalls on its steps."""
    return tuple(
        Converter(stage.bits, full_scale_db=stage.full_scale_db, rounds=False)
        if isinstance(stage, Converter)
        else stage
        for stage in stages
    )


def with_converter(stages: Sequence[Stage], converter: Converter | None) -> list[Stage]:
    """The stages with this converter as the last of the digital ones, in place of any other."""
    others = [stage for stage in stages if not isinstance(stage, Converter)]
    if converter is not None:
        others.insert([*(stage.is_analogue for stage in others), True].index(True), converter)
    return others


def check_converter(stages: Sequence[Stage]) -> None:
    """Refuse a converter that is not the last of the digital stages."""
    places = [place for place, stage in enumerate(stages) if isinstance(stage, Converter)]
    if places and places != [[*(stage.is_analogue for stage in stages), True].index(True) - 1]:
        raise InputError(
            f"The chain is {' + '.join(map(str, stages))}; give it one converter, after all its "
            "digital stages and before any analogue one (is_analogue)."
        )
