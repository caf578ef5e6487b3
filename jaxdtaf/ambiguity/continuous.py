"""The continuous-time ambiguity function, from the DTAF and the pulse's own ambiguity function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex

from jaxdtaf.ambiguity.kernels import as_complex, blockwise, dtaf, keeping_digits
from jaxdtaf.errors import InputError, whole_number


@keeping_digits
def ctaf(
    code: ArrayLike,
    delays: Any,
    dopplers: Any,
    *,
    pulse: ArrayLike | None = None,
    samples_per_chip: int | None = None,
) -> Complex[Array, "*batch delays dopplers"]:
    """The aperiodic CTAF of s(t) = Σ_n x[n]·p(t − n), not normalised.

    A_c(τ, f) = ∫ s(t+τ)·conj(s(t))·exp(−j2πft) dt = Σ_l A(l, f)·χ(τ − l, f), where χ is the
    same integral for p alone. It follows the code's dtype and works under `jit`, `vmap` and `grad`.

    Args:
        code: x, of shape (..., N).
        delays: τ in chips, any real numbers.
        dopplers: f in cycles per chip.
        pulse: Samples of p from t = 0, each held until the next. It may be complex and longer
            than a chip, and is scaled to unit energy. By default p is 1 on 0 ≤ t < 1.
        samples_per_chip: How many samples of `pulse` span one chip. Static under `jit`.

    Returns:
        An array of shape (..., *delays.shape, *dopplers.shape).
    """
    x = as_complex(code)
    delays, dopplers = _real("delays", delays, x), _real("Dopplers", dopplers, x)
    if (pulse is None) != (samples_per_chip is None):
        given = "samples_per_chip" if pulse is None else "pulse"
        raise InputError(
            f"Only {given} is given; give both pulse and samples_per_chip, "
            "or neither for rectangular chips."
        )
    samples, rate = None, 1
    if pulse is not None:
        samples = _pulse(pulse).astype(x.dtype)
        rate = whole_number("samples_per_chip", samples_per_chip, 1)
    values = _ctaf(x.reshape(-1, x.shape[-1]), delays.ravel(), dopplers.ravel(), samples, rate)
    return values.reshape(x.shape[:-1] + delays.shape + dopplers.shape)


@partial(jax.jit, static_argnames="rate")
def _ctaf(codes: Array, delays: Array, dopplers: Array, pulse: Array | None, rate: int) -> Array:
    length, samples = codes.shape[1], 0 if pulse is None else pulse.size
    span = max(1, -(-samples // rate))  # in chips: χ is 0 from this delay on
    delays = jnp.clip(delays, -length - span, length + span)  # so that lags fit an integer

    def column(x: Array, f: Array) -> Array:
        cut = _all_lags(x, f)
        if pulse is None:
            return _rectangular(cut, delays, f)
        # Held samples are themselves a code of short rectangular chips, so χ is exact too.
        own = _all_lags(pulse, f / rate) / jnp.sum(pulse.real**2 + pulse.imag**2)

        def value(delay: Array) -> Array:
            lags = jnp.floor(delay) + jnp.arange(1 - span, span + 1, dtype=delay.dtype)
            return jnp.sum(_at(cut, lags) * _rectangular(own, (delay - lags) * rate, f / rate))

        return blockwise(value, delays, 2 * span)

    size = 4 * (length + samples) + 2 * span * delays.size
    return blockwise(
        lambda x: blockwise(partial(column, x), dopplers, size).T, codes, size * dopplers.size
    )


def _all_lags(x: Array, doppler: Array) -> Array:
    """A(l, f) for l = −N..N. Both ends are 0, and stand for every lag beyond them."""
    return dtaf(x, np.arange(-x.size, x.size + 1), doppler)


def _at(cut: Array, lags: Array) -> Array:
    length = cut.size // 2
    return cut[jnp.clip(lags.astype(int) + length, 0, 2 * length)]


def _rectangular(cut: Array, delays: Array, doppler: Array) -> Array:
    """A chip overlaps two delayed ones: over its first 1 − r, and over its last r."""
    lags = jnp.floor(delays)
    rest = delays - lags
    first, last = _tone_integral(0, 1 - rest, -doppler), _tone_integral(1 - rest, 1, -doppler)
    return _at(cut, lags) * first + _at(cut, lags + 1) * last


def _tone_integral(start: Any, stop: Any, frequency: Array) -> Array:
    """∫ exp(j2πft) dt from `start` to `stop`."""
    width = stop - start
    return width * jnp.sinc(frequency * width) * jnp.exp(1j * jnp.pi * frequency * (start + stop))


def _real(name: str, values: Any, x: Array) -> Array:
    try:
        if not jnp.iscomplexobj(array := jnp.asarray(values)):
            return array.astype(x.real.dtype)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"The {name} are {values!r:.60}; give real numbers.")


def _pulse(pulse: Any) -> Array:
    try:
        # A constant is checked even inside the caller's `jit`.
        with jax.ensure_compile_time_eval():
            samples = jnp.asarray(pulse)
            traced = isinstance(samples, jax.core.Tracer)
            usable = traced or bool(jnp.isfinite(samples).all() & samples.any())
    except (TypeError, ValueError):
        raise InputError(f"The pulse is {pulse!r:.60}; give a vector of samples.") from None
    if samples.ndim != 1 or samples.size == 0:
        raise InputError(f"The pulse has shape {samples.shape}; give a vector of samples.")
    if not usable:
        raise InputError("The pulse is all zeros, or holds NaN or infinity; give finite samples.")
    return samples
