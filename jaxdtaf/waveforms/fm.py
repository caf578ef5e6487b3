"""Continuous-phase FM."""

import math
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxdtaf.errors import whole_number
from jaxdtaf.waveforms.pulses import DEFAULT_RATE, MAX_RATE
from jaxdtaf.waveforms.stages import Modulator

MOST_PRODUCTS = 16  # for each chip; a longer row of them takes seconds to compile
HALF_TURN_WITHIN = 1e-6  # radians: a step this near −π is one of +π that rounding has moved


class FM(Modulator):
    """Sends a code as polyphase-coded FM, whose envelope is constant. It takes the pulse's place.

    During chip n, the phase moves at a constant rate from that of x[n − 1] to that of x[n], by the
    shorter way. A step of exactly π is taken upwards. The first chip starts from the phase 0, or
    in a periodic code from the last chip's.

    Args:
        rate: The samples a chip. Each chip's last sample is x[n].

    Examples:
        >>> import jaxdtaf as jd
        >>> metrics = jd.evaluate(jd.codes.nlfm(128), max_lag=127, max_doppler=0, chain=[jd.FM()])
        >>> round(metrics.ntpsl_db), metrics.papr_db
        (-34, 0.0)
    """

    largest_step: ClassVar[float] = math.pi

    def __init__(self, rate: int = DEFAULT_RATE) -> None:
        self.rate = whole_number("The rate of FM, in samples a chip,", rate, 2, MAX_RATE)

    def __call__(self, samples: Array, rate: int) -> Array:
        return self._from(jnp.ones_like(samples[:1]), samples)

    def periodic(self, samples: Array, rate: int) -> Array:
        return self._from(samples[-1:], samples)

    def output_length(self, count: int, rate: int) -> int:
        return count * self.rate

    @property
    def main_lobe(self) -> int:
        return 2

    def arguments(self) -> dict[str, Any]:
        """The arguments that make it again, as values that JSON can hold."""
        return {"rate": self.rate}

    def _from(self, before: Array, chips: Array) -> Array:
        chips = jnp.concatenate([before, chips])
        return _swept(jnp.where(chips == 0, 1, chips), self.rate)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _swept(chips: Complex[Array, " chips"], rate: int) -> Complex[Array, " samples"]:
    """The samples from each chip's phase to that of the next."""
    chips = chips * jax.lax.rsqrt(chips.real**2 + chips.imag**2)
    steps = jnp.angle(chips[1:] * chips[:-1].conj())
    steps += jnp.where(steps < HALF_TURN_WITHIN - np.pi, 2 * np.pi, 0)
    if rate > MOST_PRODUCTS:
        shares = (np.arange(1 - rate, 1) / rate).astype(steps.dtype)[None]
        return (chips[1:, None] * jnp.exp(1j * steps[:, None] * shares)).ravel()
    # Repeated products are several times faster than a sine and a cosine for each sample.
    back, samples = jnp.exp(-1j * steps / rate), [chips[1:]]
    while len(samples) < rate:
        samples.append(samples[-1] * back)
    return jnp.stack(samples[::-1], axis=1).ravel()


@_swept.defjvp
def _swept_jvp(rate: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """A sample's phase is linear in two chips' phases, which is far less to compile and to run."""
    (chips,), (changes,) = primals, tangents
    samples = _swept(chips, rate)
    turns = (changes * chips.conj()).imag / (chips.real**2 + chips.imag**2)
    shares = (np.arange(1, rate + 1) / rate).astype(turns.dtype)[None]
    phases = (turns[:-1, None] * (1 - shares) + turns[1:, None] * shares).ravel()
    return samples, jax.lax.complex(-samples.imag * phases, samples.real * phases)
