"""Where some cuts are highest in a continuous band of Dopplers, found with JAX.

The band is split into panels of a few bins. On each, a cut equals its polynomial through some
Chebyshev nodes, and that is evaluated on a dense grid of angles θ, with f ∝ cos θ. The ends of a
panel are stationary points in θ, so one parabola finds peaks inside and at the ends.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxdtaf.ambiguity.kernels import train_dtaf
from jaxdtaf.link.timing import Timing
from jaxdtaf.problem.blocks import Block

PANEL_BINS = 8  # of 1/N: a wider panel needs fewer nodes for each bin, but larger matrices
# A cut that turns by w radians over half a panel is resolved to 1e-10 by w + 8·w^(1/3) + 4 nodes.
TAIL_NODES, LEAST_NODES = 8, 4
ANGLES_PER_NODE = 6  # at which a parabola misses a peak by under 0.001 dB
TINY_POWER = 1e-37  # so that a level of zero stays finite in single precision


class Band(NamedTuple):
    """What is static of a block."""

    low: float
    high: float
    cyclic: bool
    timing: Timing

    @classmethod
    def of(cls, block: Block) -> "Band":
        return cls(block.low, block.high, block.link.cyclic, block.timing)


class CutArrays(NamedTuple):
    """A block's distinct pairs of rows and lags; and for each cut, its pair, its lag and gain."""

    pairs: Array
    lags: Array
    pair: Array
    lag: Array
    gains: Array

    @classmethod
    def of(cls, block: Block, weighted: bool, dtype: DTypeLike) -> "CutArrays":
        lags, lag = np.unique(block.of_pulse.lags, return_inverse=True)
        gains = block.gains if weighted else np.sqrt(block.shares) / block.link.length
        arrays = block.pairs[0], lags, block.pairs[1], lag, gains.astype(dtype)
        return cls._make(arrays)

    def values(self, sent: Array, received: Array, frequencies: Array, band: Band) -> Array:
        """Each cut with its gain, at these frequencies."""
        u, v = sent[self.pairs[:, 0]], received[self.pairs[:, 1]]
        found = train_dtaf(u, v, self.lags, frequencies, band.timing, periodic=band.cyclic)
        return found[self.pair, self.lag] * self.gains[:, None]

    def size(self, length: int) -> int:
        """About how many numbers `located` holds at once, for rows of this length."""
        return 8 * len(self.gains) * max(length, 16 * ANGLES_PER_NODE)


def located(
    sent: Array,
    received: Array,
    cuts: CutArrays,
    band: Band,
    summed: Callable[[Array], Array] = lambda powers: powers,
) -> tuple[Array, Array, float]:
    """The highest cut; the frequency of its peak; and by how much that may be off.

    With `summed`, which adds the cuts' powers in groups, it is the highest group.
    """
    dtype, length = sent.real.dtype, band.timing.span(sent.shape[-1])
    count = max(1, math.ceil((band.high - band.low) * length / PANEL_BINS))
    radius = (band.high - band.low) / (2 * count)
    centres = jnp.asarray(band.low + (2 * np.arange(count) + 1) * radius, dtype)

    if not radius:
        return (
            summed(jnp.abs(cuts.values(sent, received, centres, band)) ** 2).argmax(),
            centres[0],
            0.0,
        )
    nodes, to_angles = _interpolation(np.pi * length * radius)
    step = np.pi / (to_angles.shape[1] - 3)
    centring = np.exp(1j * np.pi * (length - 1) * radius * nodes).astype(sent.dtype)

    def highest(centre: Array) -> tuple[Array, Array, Array]:
        frequencies = centre + (radius * nodes).astype(dtype)
        at_nodes = cuts.values(sent, received, frequencies, band) * centring[None]
        parts = (
            jnp.matmul(z, to_angles.astype(dtype), precision="highest")
            for z in (at_nodes.real, at_nodes.imag)
        )
        power = summed(next(parts) ** 2 + next(parts) ** 2)
        cut = _vertices(power)[0].max(axis=1).argmax()
        heights, shifts = _vertices(power[cut])
        place = heights.argmax()
        return heights[place], cut, centre + radius * jnp.cos((place + shifts[place]) * step)

    heights, found, frequencies = lax.map(highest, centres)
    return found[heights.argmax()], frequencies[heights.argmax()], radius * step


def _vertices(power: Array) -> tuple[Array, Array]:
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
