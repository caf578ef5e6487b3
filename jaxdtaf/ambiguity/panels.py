"""Cuts of the ambiguity function, and spectra, as short polynomials on panels of frequency.

On a panel of centre c and half-width r ≤ 1/(2N), with m = n − (N−1)/2,

    |Σ_n h[n]·exp(−j2π(c + rt)n)| = |Σ_k t^k · Σ_n h[n]·exp(−j2πcn)·(−j2πrm)^k / k!|,  |t| ≤ 1.

As |2πrm| ≤ π/2, the terms from k = 22 on add less than 2e-17·Σ|h[n]|. So 22 numbers stand for
a cut on a panel, whatever N is. Call these functions with double precision enabled.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int
from scipy.fft import next_fast_len
from scipy.special import comb, factorial

from jaxdtaf.ambiguity.kernels import BLOCK, blockwise, lag_product, tone

TERMS = 22


class Panels(NamedTuple):
    """Polynomials in t on [−1, 1]: each gives one cut at the frequencies centre + radius·t."""

    cut: Int[np.ndarray, " panels"]
    centre: Float[np.ndarray, " panels"]
    radius: Float[np.ndarray, " panels"]
    coefficients: Complex[np.ndarray, "panels terms"]

    def select(self, which: np.ndarray | slice) -> "Panels":
        """The panels that a mask or a slice picks."""
        return Panels(*(field[which] for field in self))


def restriction(
    centre: float, radius: float, terms: int = TERMS
) -> Float[np.ndarray, "terms terms"]:
    """The matrix that takes a row of coefficients of P(t) to those of P(centre + radius·t)."""
    old, new = np.ogrid[:terms, :terms]
    return comb(old, new) * centre ** np.maximum(old - new, 0) * radius**new


def sidelobe_panels(
    codes: Complex[np.ndarray, "codes chips"], lags: Int[np.ndarray, " lags"], max_doppler: float
) -> Iterator[Panels]:
    """Cover |f| ≤ max_doppler for every code and lag, numbering the cuts code by code.

    It takes one FFT a term for each panel or for each lag, whichever are fewer.
    """
    length = codes.shape[1]
    count = max(1, math.ceil(2 * max_doppler * length))
    if count > len(lags):
        for cuts in _blocks(len(codes) * len(lags), TERMS * length):
            products = _lag_products(codes, cuts // len(lags), lags[cuts % len(lags)])
            yield _transformed(products, cuts, -max_doppler, max_doppler)
        return
    radius = max_doppler / count
    centres = (2 * np.arange(count) + 1 - count) * radius
    terms, size = TERMS if radius else 1, next_fast_len(length + int(lags.max()))
    for jobs in _blocks(len(codes) * count, terms * size):
        code, centre = jobs // count, centres[jobs % count]
        values = np.asarray(_correlate(codes, code, centre, radius, lags, terms, size))
        cuts = np.add.outer(code * len(lags), np.arange(len(lags))).ravel()
        centre = np.repeat(centre, len(lags))
        yield Panels(cuts, centre, np.full(len(cuts), radius), values.reshape(-1, terms))


def spectrum_panels(
    rows: Complex[np.ndarray, "rows chips"], low: float, high: float
) -> Iterator[Panels]:
    """Cover low ≤ f ≤ high for Σ_n row[n]·exp(−j2πfn), with one cut for each row."""
    for cuts in _blocks(len(rows), TERMS * rows.shape[1]):
        yield _transformed(rows[cuts], cuts, low, high)


def _blocks(count: int, size: int) -> np.ndarray:
    """0..count−1 in rows of one length, for one compilation; a repeat does a maximum no harm."""
    rows = -(-count // max(1, BLOCK // size))
    return np.resize(np.arange(count), (rows, -(-count // rows)))


def _transformed(rows: Array | np.ndarray, cuts: np.ndarray, low: float, high: float) -> Panels:
    size = next_fast_len(rows.shape[1])
    count = max(1, math.ceil((high - low) * size))
    radius = np.full(count, 0.5 / size)
    centre = low + (2 * np.arange(count) + 1) * radius
    values = np.array(_transform(rows, centre[0], size, count))
    share = max(0.0, (high - low) * size - (count - 1))  # of the last panel, inside the interval
    values[:, -1] = values[:, -1] @ restriction(share - 1, share)
    radius[-1] *= share
    centre[-1] = high - radius[-1]
    return Panels(
        np.repeat(cuts, count),
        np.tile(centre, len(cuts)),
        np.tile(radius, len(cuts)),
        values.reshape(-1, TERMS),
    )


def _factors(terms: int) -> np.ndarray:
    return np.array([1, -1j, -1, 1j])[np.arange(terms) % 4] / factorial(np.arange(terms))


def _powers(radius: Array | float, length: int, order: Array) -> Array:
    return (2 * jnp.pi * radius * (jnp.arange(length) - (length - 1) / 2)) ** order


@jax.jit
def _lag_products(codes: Array, which: Array, lags: Array) -> Array:
    return jax.vmap(lag_product)(codes[which], lags)


@partial(jax.jit, static_argnames=("size", "count"))
def _transform(rows: Array, first: Array, size: int, count: int) -> Array:
    length = rows.shape[1]
    shifted = rows * tone(first, length)[None]

    def term(order: Array) -> Array:
        return jnp.fft.fft(shifted * _powers(0.5 / size, length, order)[None], size)[:, :count]

    values = blockwise(term, jnp.arange(TERMS), rows.size)
    return jnp.moveaxis(values, 0, -1) * _factors(TERMS)[None, None]


@partial(jax.jit, static_argnames=("terms", "size"))
def _correlate(
    codes: Array, which: Array, centres: Array, radius: Array, lags: Array, terms: int, size: int
) -> Array:
    length = codes.shape[1]
    x = codes[which]
    spectra = jnp.fft.fft(x, size)
    shifted = x * jax.vmap(lambda centre: tone(-centre, length))(centres)

    def term(order: Array) -> Array:
        weighted = jnp.fft.fft(shifted * _powers(radius, length, order)[None], size)
        return jnp.fft.ifft(spectra * weighted.conj())[:, lags]

    values = blockwise(term, jnp.arange(terms), spectra.size)
    return jnp.moveaxis(values, 0, -1) * _factors(terms)[None, None]
