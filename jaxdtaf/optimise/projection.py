"""The hot loop: a block's lag products for a batch of codes, projected on a small real basis.

The batch is the last axis throughout. A window of the bank is then a slice of whole rows, every
operation vectorises across the codes, and one cut of the whole batch is one matrix product.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from scipy.fft import next_fast_len

from jaxdtaf.problem.cuts import Bank, Block

Angles = Float[Array, "variables batch"]
Basis = Float[Array, "rank chips"]
Coefficients = tuple[Float[Array, "cuts rank batch"], Float[Array, "cuts rank batch"]]
Parts = tuple[Array, Array]  # real and imaginary
Offsets = tuple[Array, Array | None]

TAYLOR_TERMS = 7  # of the cosine and of the sine, which is exact to float32 up to π/2


class Wiring(eqx.Module):
    """Which windows of the bank a block's cuts multiply.

    Attributes:
        late, early: The offsets of u and v. `early` is None where every v is the same row.
        carrier: exp(j2πcn), by which v is multiplied to bring a band's centre c to 0.
    """

    late: Int[Array, " cuts"]
    early: Int[Array, " cuts"] | None
    carrier: tuple[Float[Array, " chips"], Float[Array, " chips"]] | None
    bank: Bank = eqx.field(static=True)
    is_spectrum: bool = eqx.field(static=True)

    def __init__(self, block: Block, centre: float = 0.0) -> None:
        self.bank, self.is_spectrum = block.bank, block.is_spectrum
        one_row = block.is_spectrum or block.bank.codes == 1
        self.late = block.late.astype(np.int32)  # type: ignore[assignment]
        self.early = None if one_row else block.early.astype(np.int32)  # type: ignore[assignment]
        turn = 2 * np.pi * centre * np.arange(block.bank.length)
        self.carrier = (np.cos(turn), np.sin(turn)) if centre else None  # type: ignore[assignment]

    @property
    def offsets(self) -> Offsets:
        return self.late, self.early

    def rows(self, angles: Angles) -> tuple[Parts, Parts]:
        """The bank for u, and that for v."""
        # Without the barriers, XLA computes the cosines and sines again for every cut.
        u = v = lax.optimization_barrier(phasors(angles))
        if self.is_spectrum:
            v = (
                jnp.ones_like(angles[: self.bank.length]),
                jnp.zeros_like(angles[: self.bank.length]),
            )
        if self.carrier is not None:
            cos, sin = (jnp.tile(part, len(v[0]) // len(part))[:, None] for part in self.carrier)
            v = v[0] * cos - v[1] * sin, v[0] * sin + v[1] * cos
        laid_out = self._laid_out(u)
        return laid_out, laid_out if v is u else self._laid_out(v)

    def product(self, rows: tuple[Parts, Parts], offsets: Offsets) -> Parts:
        """h[n] = u[n + lag]·conj(v[n]) of one cut."""
        (late_cos, late_sin), (cos, sin) = (
            [self.window(part, offset) for part in parts]
            for parts, offset in zip(rows, offsets, strict=True)
        )
        return late_cos * cos + late_sin * sin, late_sin * cos - late_cos * sin

    def window(self, entries: Array, offset: Array | None) -> Array:
        if offset is None:
            return entries[: self.bank.length]
        return lax.dynamic_slice_in_dim(
            entries, offset, self.bank.length, allow_negative_indices=False
        )

    def add_to_window(self, entries: Array, offset: Array, values: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(
            entries, self.window(entries, offset) + values, offset, 0, allow_negative_indices=False
        )

    def folded(self, entries: Array) -> Angles:
        """For each variable, the sum of the entries at which the bank has it."""
        halves = entries.reshape(-1, 2, self.bank.length, entries.shape[-1])
        sums = halves.sum(1) if self.bank.cyclic else halves[:, 0]
        return sums.reshape(-1, entries.shape[-1])

    def _laid_out(self, parts: Parts) -> Parts:
        def extended(part: Array) -> Array:
            rows = part.reshape(-1, self.bank.length, part.shape[-1])
            padded = ((0, 0), (0, self.bank.length), (0, 0))
            rows = jnp.tile(rows, (1, 2, 1)) if self.bank.cyclic else jnp.pad(rows, padded)
            return rows.reshape(-1, part.shape[-1])

        return lax.optimization_barrier((extended(parts[0]), extended(parts[1])))


class Correlations(eqx.Module):
    """Which entries of the cross-correlations of all the pairs a block's cuts are.

    Attributes:
        places: For each cut, the number of its pair times `span`, plus its lag.
    """

    places: Int[Array, " cuts"]
    span: int = eqx.field(static=True)

    def __init__(self, block: Block) -> None:
        pairs = block.first if block.is_spectrum else block.first * block.bank.codes + block.second
        self.span = int(block.lags.max()) + 1
        self.places = (pairs * self.span + block.lags).astype(np.int32)  # type: ignore[assignment]


def dot(a: Array, b: Array) -> Array:
    """A matrix product at full precision: a GPU would otherwise round float32 to 10 bits."""
    return jnp.matmul(a, b, precision="highest")


@jax.custom_vjp
def by_products(angles: Angles, basis: Basis, wiring: Wiring) -> Coefficients:
    """Σ_n basis[r, n]·h[n], one cut at a time, so that the working set stays in cache."""
    return _forward(angles, basis, wiring)[0]


def by_correlation(angles: Angles, basis: Basis, wiring: Wiring, of: Correlations) -> Coefficients:
    """The same numbers by FFT correlations, one for each basis row: faster when lags are many."""
    bank, batch = wiring.bank, angles.shape[1]
    size = bank.length if bank.cyclic else next_fast_len(bank.length + of.span - 1)
    u = lax.complex(*phasors(angles.T)).reshape(batch, bank.codes, bank.length)
    v = jnp.ones_like(u[:, :1]) if wiring.is_spectrum else u
    if wiring.carrier is not None:
        v *= lax.complex(*map(jnp.asarray, wiring.carrier)).astype(v.dtype)[None, None]

    spectra = jnp.fft.fft(u, size)[:, :, None]

    def correlate(row: Array) -> Array:
        weighted = jnp.fft.fft(v * row[None, None], size)[:, None]
        return jnp.fft.ifft(spectra * weighted.conj())[..., : of.span].reshape(batch, -1)

    values = lax.map(correlate, basis).transpose(2, 0, 1)
    values = values.at[of.places].get(mode="promise_in_bounds", unique_indices=True)
    return values.real, values.imag


def phasors(angles: Array) -> Parts:
    """cos and sin. XLA's own do not vectorise on a CPU, and would take a quarter of the search."""
    if angles.dtype != jnp.float32:
        return jnp.cos(angles), jnp.sin(angles)
    half = angles / 2 - math.pi * jnp.round(angles / (2 * math.pi))
    cos, sin = jnp.zeros_like(half), jnp.zeros_like(half)
    for k in reversed(range(TAYLOR_TERMS)):
        cos = 1 / math.factorial(2 * k) - cos * half**2
        sin = 1 / math.factorial(2 * k + 1) - sin * half**2
    sin *= half
    return (cos - sin) * (cos + sin), 2 * cos * sin


def _forward(angles: Angles, basis: Basis, wiring: Wiring) -> tuple[Coefficients, tuple]:
    rows = wiring.rows(angles)

    def project(offsets: Offsets) -> Parts:
        real, imag = wiring.product(rows, offsets)
        return dot(basis, real), dot(basis, imag)

    return lax.map(project, wiring.offsets), (rows, basis.T, wiring)


def _backward(saved: tuple, cotangents: Coefficients) -> tuple[Angles, None, None]:
    rows, transposed, wiring = saved

    # h[n] turns with the angle of u less that of v, so one real number carries its gradient.
    def add_cut(sums: Parts, item: tuple[Offsets, Array, Array]) -> tuple[Parts, None]:
        (early, late), (offsets, d_real, d_imag) = sums, item
        real, imag = wiring.product(rows, offsets)
        torque = dot(transposed, d_imag) * real - dot(transposed, d_real) * imag
        late = wiring.add_to_window(late, offsets[0], torque)
        if offsets[1] is None:
            return (early + torque, late), None
        return (early, wiring.add_to_window(late, offsets[1], -torque)), None

    zeros = jnp.zeros_like(rows[0][0])
    sums, items = (wiring.window(zeros, None), zeros), (wiring.offsets, *cotangents)
    (early, late), _ = lax.scan(add_cut, sums, items)
    one_code = wiring.early is None and not wiring.is_spectrum
    return wiring.folded(late) - (early if one_code else 0), None, None


by_products.defvjp(_forward, _backward)
