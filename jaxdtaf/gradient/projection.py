"""The hot loop: lag products of a batch of unimodular codes, projected on a small real basis.

The batch is the last axis throughout. A shift by a lag is then a slice of whole rows, every
operation vectorises across the codes, and one lag of the whole batch is one matrix product.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int
from scipy.fft import next_fast_len

Phases = Float[Array, "chips batch"]
Basis = Float[Array, "rank chips"]
Lags = Int[Array, " lags"]
Coefficients = tuple[Float[Array, "lags rank batch"], Float[Array, "lags rank batch"]]
Parts = tuple[Array, Array]  # real and imaginary


def dot(a: Array, b: Array) -> Array:
    """A matrix product at full precision: a GPU would otherwise round float32 to 10 bits."""
    return jnp.matmul(a, b, precision="highest")


@jax.custom_vjp
def by_products(phases: Phases, basis: Basis, lags: Lags) -> Coefficients:
    """Σ_n basis[r, n]·h_l[n], one lag at a time, so that the working set stays in cache."""
    return _forward(phases, basis, lags)[0]


def by_correlation(phases: Phases, basis: Basis, lags: Lags, max_lag: int) -> Coefficients:
    """The same numbers by one FFT correlation for each basis row: faster when lags are many."""
    size = next_fast_len(len(phases) + max_lag)
    x = lax.complex(*phasors(phases.T))
    spectrum = jnp.fft.fft(x, size)

    def correlate(row: Array) -> Array:
        return jnp.fft.ifft(spectrum * jnp.fft.fft(x * row[None], size).conj())[:, : max_lag + 1]

    values = lax.map(correlate, basis).transpose(2, 0, 1)[lags]
    return values.real, values.imag


def phasors(phases: Array) -> Parts:
    """cos and sin. XLA's own do not vectorise on a CPU, and would take a quarter of the search."""
    if phases.dtype != jnp.float32:
        return jnp.cos(phases), jnp.sin(phases)
    half = phases / 2 - math.pi * jnp.round(phases / (2 * math.pi))
    # On |half| ≤ π/2, these Taylor series are exact to float32.
    cos, sin = jnp.zeros_like(half), jnp.zeros_like(half)
    for k in reversed(range(7)):
        cos = 1 / math.factorial(2 * k) - cos * half**2
        sin = 1 / math.factorial(2 * k + 1) - sin * half**2
    sin *= half
    return (cos - sin) * (cos + sin), 2 * cos * sin


def padded_code(phases: Phases) -> Parts:
    """cos and sin of the phases, followed by N zeros for `lag_product` to shift in."""
    # Without the barriers, XLA computes the cosines and sines again for every lag.
    parts = lax.optimization_barrier(phasors(phases))
    cos, sin = (jnp.pad(part, ((0, len(phases)), (0, 0))) for part in parts)
    return lax.optimization_barrier((cos, sin))


def lag_product(code: Parts, lag: Array) -> Parts:
    """h_l[n] = x[n+l]·conj(x[n]) from a `padded_code`."""
    cos, sin = (part[: len(part) // 2] for part in code)
    late_cos, late_sin = (_shifted(part, lag) for part in code)
    return late_cos * cos + late_sin * sin, late_sin * cos - late_cos * sin


def _shifted(padded: Array, lag: Array) -> Array:
    return lax.dynamic_slice_in_dim(padded, lag, len(padded) // 2, allow_negative_indices=False)


def _forward(phases: Phases, basis: Basis, lags: Lags) -> tuple[Coefficients, tuple]:
    code = padded_code(phases)

    def project(lag: Array) -> Parts:
        real, imag = lag_product(code, lag)
        return dot(basis, real), dot(basis, imag)

    return lax.map(project, lags), (code, basis.T, lags)


def _backward(saved: tuple, cotangents: Coefficients) -> tuple[Phases, None, None]:
    code, transposed, lags = saved

    # h_l[n] turns with φ[n+l] − φ[n], so one real number for each product carries the gradient.
    def add_lag(sums: Parts, item: tuple[Array, Array, Array]) -> tuple[Parts, None]:
        (early, late), (lag, d_real, d_imag) = sums, item
        real, imag = lag_product(code, lag)
        torque = dot(transposed, d_imag) * real - dot(transposed, d_real) * imag
        late = lax.dynamic_update_slice_in_dim(
            late, _shifted(late, lag) + torque, lag, 0, allow_negative_indices=False
        )
        return (early + torque, late), None

    zeros = jnp.zeros_like(code[0])
    length = len(transposed)
    (early, late), _ = lax.scan(add_lag, (zeros[:length], zeros), (lags, *cotangents))
    return late[:length] - early, None, None


by_products.defvjp(_forward, _backward)
