"""The true peak over the continuous Doppler interval, as a JAX function.

By Danskin's theorem, the gradient of a maximum is that of the function at its maximiser. So the
peak is located without derivatives, and the ambiguity function is then summed directly there.

To locate it, the band is split into panels of a few bins. On each, a cut equals its polynomial
through some Chebyshev nodes, and that is evaluated on a dense grid of angles θ, with f ∝ cos θ. The
ends of a panel are stationary points in θ, so one parabola finds peaks inside and at the ends.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxdtaf.ambiguity.kernels import as_complex, blockwise, keeping_digits, lag_product, train_dtaf
from jaxdtaf.ambiguity.mistakes import check_batch, warn_if_phases
from jaxdtaf.ambiguity.sending import between_samples, rows_of, settled
from jaxdtaf.ambiguity.stretched_peak import stretched_peaks_db
from jaxdtaf.errors import InputError
from jaxdtaf.link.timing import Timing
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.waveforms.stages import check_lengths

PANEL_BINS = 8  # of 1/N: a wider panel needs fewer nodes for each bin, but larger matrices
# A cut that turns by w radians over half a panel is resolved to 1e-10 by w + 8·w^(1/3) + 4 nodes.
TAIL_NODES, LEAST_NODES = 8, 4
ANGLES_PER_NODE = 6  # at which a parabola misses a peak by under 0.001 dB
NEWTON_STEPS = 2  # each squares the error of the parabola's place
TINY_POWER = 1e-37  # so that a level of zero stays finite in single precision


class _Band(NamedTuple):
    """What is static of a block."""

    low: float
    high: float
    cyclic: bool
    timing: Timing


class _Cuts(NamedTuple):
    """A block's distinct pairs of rows and lags; and for each cut, its pair, its lag and gain."""

    pairs: Any
    lags: Any
    pair: Any
    lag: Any
    gains: Any


@keeping_digits
def peak_db(
    code: Any, problem: Problem | None = None, *, weighted: bool = True
) -> Float[Array, "*batch"]:
    """The peak sidelobe level in dB over the problem's lags and its continuous Doppler interval.

    It works under `jit`, `vmap` and `grad`, in both modes, and gradients reach a filter, the
    pulse's samples and the stages' parameters. In double precision it is within 0.001 dB of the
    level that `evaluate` proves, but it is no proof. Alphabets and constraints play no part.
    For a band-limited waveform it looks at the delays of the problem's interpolation, between
    which the proof finds up to about 0.02 dB more, unless you have lowered that factor.

    With stretched echoes it covers every real delay, and is within 0.01 dB of that level. It then
    calls the proof on the CPU to locate the peak. So it takes about as long as a proof, has first
    derivatives only, and cannot go through `jax.export`.

    Args:
        code: Complex chips of shape (..., N), or (..., K, N) for a set or a train; the samples
            that `waveform` gives; a `Filtered`; or a `Design`, whose problem is then the default.
            Real values are chips too, with a warning if they look like phases.
        problem: The region and the transmitter. Under `jit` it may be static, or an argument.
        weighted: Whether the problem's weights count, as they do in a design.

    Examples:
        >>> import jaxdtaf as jd
        >>> import jax, jax.numpy as jnp
        >>> problem = jd.Problem(13, 12, 0.01)
        >>> round(float(jd.peak_db(jd.codes.barker(13), problem)), 2)
        -16.89
        >>> slope = jax.grad(lambda phases: jd.peak_db(jnp.exp(1j * phases), problem))
        >>> slope(jnp.arange(13.0) ** 2).shape
        (13,)
    """
    check_batch(chips := getattr(code, "code", code))
    check_lengths(getattr(problem, "stages", ()))
    problem, taps = settled(code, problem), getattr(code, "filter", None)
    if problem.taps and taps is None:
        raise InputError(
            f"The problem has a filter of {problem.taps} taps, but the code comes with none; give "
            "Filtered(code, taps), or use problem.matched()."
        )
    (sent, received, batch), blocks = rows_of(code, taps, problem), cuts_of(problem).minimised
    if problem.samples_per_chip is None and as_complex(chips).shape[-1] == problem.length:
        warn_if_phases(chips, stacklevel=3)
    if problem.wideband:
        return stretched_peaks_db(sent, received, problem, weighted).reshape(batch)
    blocks = blocks + [block.mirror_image() for block in blocks if block.has_distinct_image]
    sent, received = between_samples(sent, received, blocks)
    bands = tuple(_Band(block.low, block.high, block.link.cyclic, block.timing) for block in blocks)
    cuts = [_cuts(block, weighted, sent.real.dtype) for block in blocks]
    return _peaks_db(sent, received, cuts, bands).reshape(batch)


def _cuts(block: Block, weighted: bool, dtype: Any) -> _Cuts:
    lags, lag = np.unique(block.of_pulse.lags, return_inverse=True)
    gains = block.gains if weighted else np.full(len(block), 1 / block.link.length)
    return _Cuts(block.pairs[0], lags, block.pairs[1], lag, gains.astype(dtype))


@partial(jax.jit, static_argnames="bands")
def _peaks_db(sent: Array, received: Array, cuts: list[_Cuts], bands: tuple[_Band, ...]) -> Array:
    def level(rows: tuple[Array, Array]) -> Array:
        powers = jnp.stack([_peak_power(*rows, *each) for each in zip(cuts, bands, strict=True)])
        # The gradient of `max` compares values that XLA may round differently, and can be 0.
        return 10 * jnp.log10(powers[powers.argmax()] + TINY_POWER)

    size = max(len(each.gains) for each in cuts) * max(sent.shape[-1], 16 * ANGLES_PER_NODE)
    return blockwise(level, (sent, received), 8 * size)


def _peak_power(sent: Array, received: Array, cuts: _Cuts, band: _Band) -> Array:
    cut, frequency, spacing = _located(*lax.stop_gradient((sent, received)), cuts, band)
    (first, second), length = cuts.pairs[cuts.pair[cut]], sent.shape[-1]
    offset = cuts.lags[cuts.lag[cut]] * band.timing.pulses
    terms = band.timing.weighted(lag_product(sent[first], received[second], offset, band.cyclic))
    times = jnp.asarray(-2 * np.pi * band.timing.times(length), frequency.dtype)

    def sums(at: Array) -> tuple[Array, Array, Array]:
        """The cut, and its first two derivatives in the frequency."""
        turned = terms * jnp.exp(1j * times * at)
        return turned.sum(), 1j * (turned * times).sum(), -(turned * times**2).sum()

    low, high = (jnp.clip(frequency + side * spacing, band.low, band.high) for side in (-1, 1))
    for _ in range(NEWTON_STEPS if spacing else 0):
        # The last step stays differentiable, which makes second derivatives right too.
        value, slope, bend = sums(frequency := lax.stop_gradient(frequency))
        rise, curvature = (
            (value.conj() * slope).real,
            (value.conj() * bend + slope.conj() * slope).real,
        )
        is_concave = curvature < 0
        moved = frequency - jnp.where(is_concave, rise / jnp.where(is_concave, curvature, 1), 0)
        frequency = jnp.clip(moved, low, high)
    value = sums(frequency)[0] * cuts.gains[cut]
    return value.real**2 + value.imag**2


def _located(sent: Array, received: Array, cuts: _Cuts, band: _Band) -> tuple[Array, Array, float]:
    """The highest cut; the frequency of its peak; and by how much that may be off."""
    train, dtype = band.timing, sent.real.dtype
    length = train.span(sent.shape[-1])
    count = max(1, math.ceil((band.high - band.low) * length / PANEL_BINS))
    radius = (band.high - band.low) / (2 * count)
    centres = jnp.asarray(band.low + (2 * np.arange(count) + 1) * radius, dtype)

    def values(frequencies: Array) -> Array:
        u, v = sent[cuts.pairs[:, 0]], received[cuts.pairs[:, 1]]
        found = train_dtaf(u, v, cuts.lags, frequencies, train, periodic=band.cyclic)
        return found[cuts.pair, cuts.lag] * cuts.gains[:, None]

    if not radius:
        return jnp.abs(values(centres)).argmax(), centres[0], 0.0
    nodes, to_angles = _interpolation(np.pi * length * radius)
    step = np.pi / (to_angles.shape[1] - 3)
    centring = np.exp(1j * np.pi * (length - 1) * radius * nodes).astype(sent.dtype)

    def highest(centre: Array) -> tuple[Array, Array, Array]:
        at_nodes = values(centre + (radius * nodes).astype(dtype)) * centring[None]
        parts = (
            jnp.matmul(z, to_angles.astype(dtype), precision="highest")
            for z in (at_nodes.real, at_nodes.imag)
        )
        power = next(parts) ** 2 + next(parts) ** 2
        cut = _vertices(power)[0].max(axis=1).argmax()
        heights, shifts = _vertices(power[cut])
        place = heights.argmax()
        return heights[place], cut, centre + radius * jnp.cos((place + shifts[place]) * step)

    heights, found, frequencies = lax.map(highest, centres)
    return found[heights.argmax()], frequencies[heights.argmax()], radius * step


def _vertices(power: Any) -> tuple[Array, Array]:
    """The height and the offset of the parabola through each local maximum and its neighbours."""
    left, middle, right = power[..., :-2], power[..., 1:-1], power[..., 2:]
    rise, bend = right - left, 2 * middle - left - right
    shifts = jnp.where(jnp.abs(rise) <= bend, rise / (2 * bend + TINY_POWER), 0)
    return middle + rise * shifts / 4, shifts


def _interpolation(turn: float) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes on [−1, 1], and the matrix from values there to those at even angles θ.

    The angles go one step beyond 0 and π, so that each end has two neighbours.
    """
    count = math.ceil(turn + TAIL_NODES * turn ** (1 / 3)) + LEAST_NODES
    orders, steps = np.arange(count), ANGLES_PER_NODE * count
    nodes, angles = np.pi * (orders + 0.5) / count, np.pi * np.arange(-1, steps + 2) / steps
    to_coefficients = np.cos(np.outer(nodes, orders)) * np.where(orders, 2, 1) / count
    return np.cos(nodes), to_coefficients @ np.cos(np.outer(orders, angles))
