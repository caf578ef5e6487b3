"""The proof's FFTs, written once for NumPy and for JAX.

A small proof is over in NumPy before JAX has been imported, let alone compiled it. A large one
runs on JAX's default device.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

HOST_WORK = 3e7  # chips times FFTs, up to which NumPy is done first: about half a second


class Arrays(NamedTuple):
    """An array library. `stacked` applies a function to each order, along a new first axis."""

    xp: Any
    fft: Any
    stacked: Callable[[Callable[[Any], Any], int, int], Any]


_HOST = Arrays(np, fft, lambda function, count, _: np.stack([function(k) for k in range(count)]))


def run(function: Callable[..., Any], work: float, *arrays: Any, **static: Any) -> np.ndarray:
    """One of this module's functions in double precision, wherever a job of this `work` is best."""
    if work <= HOST_WORK:
        return function(_HOST, *arrays, **static)
    from jaxdtaf.devices import double_precision

    with double_precision():
        return np.array(_compiled(function, tuple(static))(*arrays, **static))


def products(on: Arrays, u: Any, v: Any, lags: Any, *, cyclic: bool) -> Any:
    """u[n + lag]·conj(v[n]) for each row."""
    length = u.shape[1]
    places = lags[:, None] + on.xp.arange(length)[None]
    late = on.xp.take_along_axis(u, places % length, axis=1)
    return (late if cyclic else late * ((places >= 0) & (places < length))) * v.conj()


def spectra(on: Arrays, rows: Any, first: Any, *, size: int, count: int, terms: int) -> Any:
    """The moments of each row at `count` frequencies, 1/size apart: (rows, count, terms)."""
    length = rows.shape[1]
    shifted = rows * on.xp.exp(-2j * np.pi * first * on.xp.arange(length))[None]
    times = on.xp.arange(length) - (length - 1) / 2

    def term(order: Any) -> Any:
        return on.fft.fft(shifted * _powers(0.5 / size, times, order), size)[:, :count]

    return on.xp.moveaxis(on.stacked(term, terms, rows.size), 0, -1)


def correlations(
    on: Arrays,
    u: Any,
    v: Any,
    centres: Any,
    radius: Any,
    lags: Any,
    times: Any,
    *,
    terms: int,
    size: int,
) -> Any:
    """The moments of each pair of rows at its frequency and at every lag: (rows, lags, terms)."""
    transformed = on.fft.fft(u, size)
    shifted = v * on.xp.exp(2j * np.pi * centres[:, None] * times[None])

    def term(order: Any) -> Any:
        weighted = on.fft.fft(shifted * _powers(radius, times, order), size)
        return on.fft.ifft(transformed * weighted.conj())[:, lags]

    return on.xp.moveaxis(on.stacked(term, terms, transformed.size), 0, -1)


def _powers(radius: Any, times: Any, order: Any) -> Any:
    return ((2 * np.pi * radius * times) ** order)[None]


@cache
def _compiled(function: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
    import jax
    import jax.numpy as jnp

    from jaxdtaf.ambiguity.kernels import blockwise

    device = Arrays(
        jnp, jnp.fft, lambda each, count, size: blockwise(each, jnp.arange(count), size)
    )
    return jax.jit(partial(function, device), static_argnames=static)
