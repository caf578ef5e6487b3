"""The hot loop: a block's lag products for a batch of codes, projected on a small real basis.

A cut's lag product is h[n] = u[n + lag]·conj(v[n]), where u is sent and v receives. Both are
*windows*: slices of the `Link`'s sequences, laid end to end. The batch is the last axis throughout,
so a window is contiguous, and one cut of the whole batch is one matrix product.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdtaf.link.link import Link
from jaxdtaf.problem.blocks import Block

Angles = Float[Array, "variables batch"]
Basis = Float[Array, "rank chips"]
Coefficients = tuple[Float[Array, "cuts rank batch"], Float[Array, "cuts rank batch"]]
Parts = tuple[Array, Array]  # real and imaginary
Offsets = tuple[Array, Array | None]

TAYLOR_TERMS = 7  # in each of the cosine and sine series: exact in float32 up to π/2


class Signals(NamedTuple):
    """The samplers' input: the chips' angles with a matched filter, or else complex entries.

    Attributes:
        entries: The sent sequences and, if they differ from those, the receiving ones.
        power: With angles and a pulse, the factor on each code's power that normalises its energy.
        main_lobe, lobe_energies: What `MainLobe` gives, which several terms share.
        loss: The value of the user's own loss, which takes the place of the level.
    """

    angles: Angles | None = None
    entries: tuple[Parts, ...] | None = None
    power: Float[Array, "codes batch"] | None = None
    main_lobe: Float[Array, "delays batch"] | None = None
    lobe_energies: Float[Array, "codes batch"] | None = None
    loss: Float[Array, "1 batch"] | None = None

    @classmethod
    def of(cls, sent: Array, received: Array) -> "Signals":
        """From complex entries that have the batch along their last axis."""
        sides = (z.reshape(-1, z.shape[-1]) for z in [sent, received][: 1 + (received is not sent)])
        return cls(entries=tuple((z.real, z.imag) for z in sides))

    def of_pulses(self, count: int) -> "Signals":
        """The signals of a train, with each of its `count` pulses as a batch of its own."""
        rows = Signals(self.angles, self.entries)
        return jax.tree.map(lambda x: x.reshape(len(x) // count, -1), rows)


class Windows(eqx.Module):
    """Which windows of the link a block's cuts multiply.

    Attributes:
        sent_offsets: Where each cut's window u[n + lag] begins.
        received_offsets: Where each cut's v begins, or None if all the cuts have the same v.
        carrier: exp(j2πcn), by which v is multiplied to bring a band's centre c to 0.
        lead: The zeros before the first row, which a negative lag reads.
        at_once: Whether the cuts are computed together, and not in a loop.
    """

    sent_offsets: Int[Array, " cuts"]
    received_offsets: Int[Array, " cuts"] | None
    carrier: tuple[Float[Array, " chips"], Float[Array, " chips"]] | None
    link: Link = eqx.field(static=True)
    is_spectrum: bool = eqx.field(static=True)
    lead: int = eqx.field(static=True)
    at_once: bool = eqx.field(static=True)

    def __init__(self, block: Block, centre: float = 0.0, at_once: bool = False) -> None:
        self.link, self.is_spectrum, self.at_once = block.link, block.is_spectrum, at_once
        one_row = block.is_spectrum or block.link.codes == 1
        self.lead = block.link.length * bool(block.sent_offsets.min() < 0)
        self.sent_offsets = (block.sent_offsets + self.lead).astype(np.int32)  # type: ignore[assignment]
        self.received_offsets = (
            None if one_row else (block.received_offsets + self.lead).astype(np.int32)
        )  # type: ignore[assignment]
        turn = 2 * np.pi * centre * (block.times - block.times[0])
        self.carrier = (np.cos(turn), np.sin(turn)) if centre else None  # type: ignore[assignment]

    @property
    def offsets(self) -> Offsets:
        return self.sent_offsets, self.received_offsets

    def map(self, function: Callable[[Any], Any], items: Any) -> Any:
        """The function of each item, together or in a loop."""
        return jax.vmap(function)(items) if self.at_once else lax.map(function, items)

    def rows(self, signals: Signals) -> tuple[Parts, Parts]:
        """The sent sequences and the receiving ones, each laid out flat for slicing."""
        # Without the barriers, XLA computes the entries again for every cut.
        sides = lax.optimization_barrier(entries_of(signals))
        u, v = sides[0], sides[-1]
        if self.is_spectrum:
            v = jnp.ones_like(u[0][: self.link.length]), jnp.zeros_like(u[0][: self.link.length])
        if self.carrier is not None:
            cos, sin = (jnp.tile(part, len(v[0]) // len(part))[:, None] for part in self.carrier)
            v = v[0] * cos - v[1] * sin, v[0] * sin + v[1] * cos
        laid_out = self._laid_out(u)
        return laid_out, laid_out if v is u else self._laid_out(v)

    def scales(self, power: Float[Array, "codes batch"]) -> Float[Array, "cuts batch"]:
        """The factor on each cut, when each code's power is multiplied by this one."""
        roots, stride = jnp.sqrt(power), 2 * self.link.length
        # A lag of either sign is nearer to the start of its own row than to any other.
        of_u = roots[(self.sent_offsets - self.lead + self.link.length) // stride]
        if self.is_spectrum:
            return of_u
        return of_u * (
            roots
            if self.received_offsets is None
            else roots[(self.received_offsets - self.lead) // stride]
        )

    def product(self, rows: tuple[Parts, Parts], offsets: Offsets) -> Parts:
        """h[n] = u[n + lag]·conj(v[n]) of one cut."""
        (u_cos, u_sin), (cos, sin) = (
            [self.window(part, offset) for part in parts]
            for parts, offset in zip(rows, offsets, strict=True)
        )
        return u_cos * cos + u_sin * sin, u_sin * cos - u_cos * sin

    def window(self, entries: Array, offset: Array | int | None) -> Array:
        if offset is None:
            return entries[self.lead : self.lead + self.link.length]
        return lax.dynamic_slice_in_dim(
            entries, offset, self.link.length, allow_negative_indices=False
        )

    def add_to_window(self, entries: Array, offset: Array | int, values: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(
            entries, self.window(entries, offset) + values, offset, 0, allow_negative_indices=False
        )

    def folded(self, entries: Array) -> Angles:
        """The adjoint of the flat layout: for each angle, the sum over the places that hold it."""
        halves = entries[self.lead :].reshape(-1, 2, self.link.length, entries.shape[-1])
        sums = halves.sum(1) if self.link.cyclic else halves[:, 0]
        return sums.reshape(-1, entries.shape[-1])

    def _laid_out(self, parts: Parts) -> Parts:
        def extended(part: Array) -> Array:
            rows = part.reshape(-1, self.link.length, part.shape[-1])
            padded = ((0, 0), (0, self.link.length), (0, 0))
            rows = jnp.tile(rows, (1, 2, 1)) if self.link.cyclic else jnp.pad(rows, padded)
            return jnp.pad(rows.reshape(-1, part.shape[-1]), ((self.lead, 0), (0, 0)))

        return lax.optimization_barrier((extended(parts[0]), extended(parts[1])))


class Correlations(eqx.Module):
    """Where each of a block's cuts lies in the cross-correlations of all the pairs of codes.

    Attributes:
        places: For each cut, its flat index: pair·span + lag − least, where least ≤ every lag.
        first: The code that is sent, if only one of a set is. The pairs then count from its own.
        is_zero_doppler: Whether the only Doppler is 0, and no lag is negative.
    """

    places: Int[Array, " cuts"]
    first: Int[Array, " one"] | None
    least: int = eqx.field(static=True)
    span: int = eqx.field(static=True)
    is_zero_doppler: bool = eqx.field(static=True)

    def __init__(self, block: Block) -> None:
        is_one = block.link.codes > 1 and block.first.min() == block.first.max()
        self.first = block.first[:1].astype(np.int32) if is_one else None  # type: ignore[assignment]
        first = block.first * (not is_one)
        pairs = first if block.is_spectrum else first * block.link.codes + block.second
        self.least = min(0, int(block.lags.min()))
        self.is_zero_doppler = bool(block.low == block.high == self.least == 0)
        self.span = max(0, int(block.lags.max())) + 1 - self.least
        self.places = (pairs * self.span + block.lags - self.least).astype(np.int32)  # type: ignore[assignment]


def dot(a: Array, b: Array) -> Array:
    """A matrix product at full precision: a GPU would otherwise round float32 to 10 bits."""
    return jnp.matmul(a, b, precision="highest")


def by_products(signals: Signals, basis: Basis, windows: Windows) -> Coefficients:
    """Σ_n basis[r, n]·h[n], one cut at a time, so that the working set stays in cache."""
    if windows.at_once:
        return _forward(windows.rows(signals), basis, windows)[0]
    if signals.angles is None:
        return _of_rows(windows.rows(signals), basis, windows)
    return _of_angles(signals.angles, basis, windows)


def by_correlation(
    signals: Signals, basis: Basis, windows: Windows, of: Correlations
) -> Coefficients:
    """The same numbers by FFT correlations, one for each basis row: faster when lags are many."""
    link, sides = windows.link, entries_of(jax.tree.map(jnp.transpose, signals))
    batch, farthest = len(sides[0][0]), max(-of.least, of.span + of.least - 1)
    size = link.timing.fft_size(link.length, max(link.length + farthest, of.span))
    u, v = (lax.complex(*sides[i]).reshape(batch, link.codes, link.length) for i in (0, -1))
    v = jnp.ones_like(u[:, :1]) if windows.is_spectrum else v
    if windows.carrier is not None:
        v *= lax.complex(*map(jnp.asarray, windows.carrier)).astype(v.dtype)[None, None]

    u = u if of.first is None else u[:, of.first]
    spectra = jnp.fft.fft(jnp.pad(u, ((0, 0), (0, 0), (-of.least, 0))), size)[:, :, None]

    def of_itself(row: Array) -> Array:
        """At zero Doppler alone the basis is one constant row, so u's transform serves for v."""
        if link.codes == 1:
            values = jnp.fft.ihfft(spectra.real**2 + spectra.imag**2)
        else:
            values = jnp.fft.ifft(spectra * spectra.swapaxes(1, 2).conj())
        return row[0] * values[..., : of.span].reshape(batch, -1)

    def correlate(row: Array) -> Array:
        weighted = jnp.fft.fft(v * row[None, None], size)[:, None]
        return jnp.fft.ifft(spectra * weighted.conj())[..., : of.span].reshape(batch, -1)

    is_plain = of.is_zero_doppler and len(sides) == 1 and not windows.is_spectrum
    is_plain &= of.first is None
    if is_plain and (link.codes > 1 or of.span <= size // 2 + 1):
        values = of_itself(basis[0]).T[:, None]
    else:
        values = windows.map(correlate, basis).transpose(2, 0, 1)
    values = values.at[of.places].get(mode="promise_in_bounds")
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


def entries_of(signals: Signals) -> tuple[Parts, ...]:
    """The real and imaginary parts of the sent sequences, and of any other receiving ones."""
    return signals.entries if signals.angles is None else (phasors(signals.angles),)  # type: ignore[return-value]


@jax.custom_vjp
def _of_angles(angles: Angles, basis: Basis, windows: Windows) -> Coefficients:
    return _forward(windows.rows(Signals(angles)), basis, windows)[0]


@jax.custom_vjp
def _of_rows(rows: tuple[Parts, Parts], basis: Basis, windows: Windows) -> Coefficients:
    return _forward(rows, basis, windows)[0]


def _forward(
    rows: tuple[Parts, Parts], basis: Basis, windows: Windows
) -> tuple[Coefficients, tuple]:
    def project(offsets: Offsets) -> Parts:
        real, imag = windows.product(rows, offsets)
        return dot(basis, real), dot(basis, imag)

    return windows.map(project, windows.offsets), (rows, basis.T, windows)


def _to_angles(saved: tuple, cotangents: Coefficients) -> tuple[Angles, None, None]:
    rows, transposed, windows = saved

    # The phase of h[n] is u's minus v's, so one real number gives the gradient in both.
    def add_cut(sums: Parts, item: tuple[Offsets, Array, Array]) -> tuple[Parts, None]:
        (of_v, of_u), (offsets, d_real, d_imag) = sums, item
        real, imag = windows.product(rows, offsets)
        phase_gradient = dot(transposed, d_imag) * real - dot(transposed, d_real) * imag
        of_u = windows.add_to_window(of_u, offsets[0], phase_gradient)
        if offsets[1] is None:
            return (of_v + phase_gradient, of_u), None
        return (of_v, windows.add_to_window(of_u, offsets[1], -phase_gradient)), None

    zeros = jnp.zeros_like(rows[0][0])
    sums, items = (windows.window(zeros, None), zeros), (windows.offsets, *cotangents)
    (of_v, of_u), _ = lax.scan(add_cut, sums, items)
    one_code = windows.received_offsets is None and not windows.is_spectrum
    return windows.folded(of_u) - (of_v if one_code else 0), None, None


def _to_rows(saved: tuple, cotangents: Coefficients) -> tuple[tuple[Parts, Parts], None, None]:
    rows, transposed, windows = saved

    def add_cut(sums: tuple, item: tuple[Offsets, Array, Array]) -> tuple[tuple, None]:
        offsets, real, imag = item[0], dot(transposed, item[1]), dot(transposed, item[2])
        u, v = ([windows.window(part, offsets[i]) for part in rows[i]] for i in (0, 1))
        to_u = real * v[0] - imag * v[1], real * v[1] + imag * v[0]
        to_v = real * u[0] + imag * u[1], real * u[1] - imag * u[0]
        of_u = tuple(map(windows.add_to_window, sums[0], offsets[:1] * 2, to_u))
        if offsets[1] is None:
            return (of_u, tuple(map(jnp.add, sums[1], to_v))), None
        return (of_u, tuple(map(windows.add_to_window, sums[1], offsets[1:] * 2, to_v))), None

    of_u, of_v = jax.tree.map(jnp.zeros_like, rows)
    first = (
        of_v
        if windows.received_offsets is not None
        else tuple(windows.window(z, None) for z in of_v)
    )
    (of_u, sums), _ = lax.scan(add_cut, (of_u, first), (windows.offsets, *cotangents))
    if windows.received_offsets is None:
        sums = tuple(map(windows.add_to_window, of_v, [windows.lead] * 2, sums))
    return (of_u, sums), None, None


_of_angles.defvjp(
    lambda x, basis, windows: _forward(windows.rows(Signals(x)), basis, windows), _to_angles
)
_of_rows.defvjp(_forward, _to_rows)
