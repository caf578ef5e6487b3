"""The cuts of a pulse-shaped waveform, as linear combinations ("mixes") of the chips' cuts.

    A_c(τ, f) = Σ_l A(l, f)·χ(τ − l, f)

A is the chips' ambiguity function, and χ the pulse's. This is faster than working on the samples:
A is needed at whole lags only, and its sums have one term for each chip.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxdtaf.ambiguity.bands import DENSITY, point_count
from jaxdtaf.optimise.kernels.delays import Delays, Directions
from jaxdtaf.optimise.kernels.projection import Signals, dot
from jaxdtaf.optimise.kernels.samplers import (
    POINT_FLOPS,
    BasisSampler,
    Kernel,
    Powers,
    by_basis,
    upper_offsets,
)
from jaxdtaf.problem.blocks import Block

TILE_CHIPS = 12  # a tile is a run of delays that share one matrix; this is about the extent of χ
TILE_SLACK = 1  # chips by which a tile may be longer, to avoid a short last tile
# The search drops the tails of χ under this (less at a higher density). The polish keeps them.
LEAST_OVERLAP = 2e-3
MIX_FLOPS = 16  # one complex number times another in a matrix product, and back
MAX_WHITENED = 256  # the most cuts of the chips to whiten: up to here, a dense matrix costs little
# Singular values under this share of the largest are dropped. They are computed at the band's
# centre, which represents the band no more accurately than that.
WEAKEST_DELAY = 1e-3


class MixingSampler(eqx.Module):
    """Samples the cuts of the chips, and mixes those of the shaped waveform from them.

    Attributes:
        windows: The chips' cuts that each tile of delays reads; None if there is only one tile.
        steering: The matrix from basis coefficients to values at each Doppler, in real form.
        matrices: Those from a window of these values to a tile's samples, in real form.
    """

    chips: BasisSampler
    windows: Int[Array, "tiles lags"] | None
    steering: Float[Array, "points 2 1 2 rank"]
    matrices: Float[Array, "points tiles 2 delays 2 lags"]

    def __call__(self, signals: Signals) -> Powers:
        parts = jnp.concatenate([part.swapaxes(0, 1) for part in self.chips.coefficients(signals)])
        values = dot(self.steering.reshape(-1, len(parts)), parts.reshape(len(parts), -1))
        values = values.reshape(len(self.matrices), 2, *parts.shape[1:])
        if self.windows is not None:
            values = values[:, :, self.windows].swapaxes(1, 2)
        values = values.reshape(*self.matrices.shape[:2], -1, values.shape[-1])
        values = dot(self.matrices.reshape(*values.shape[:2], -1, values.shape[2]), values)
        real, imag = jnp.split(values, 2, axis=2)
        return ((real**2 + imag**2).reshape(-1, real.shape[-1]),)


class Mixing(Delays):
    """A shaped block's delays in tiles, each of which reads a window of the chips' cuts."""

    tile_chips = TILE_CHIPS

    @cached_property
    def tiles(self) -> Int[np.ndarray, "tiles delays"]:
        """The shaped cuts that are sampled, and −1 where a tile has no more."""
        longest, tiles = self.block.link.rate * (self.tile_chips + TILE_SLACK), []
        for run in self._runs:
            parts = math.ceil(np.ptp(self._delays[run]) / longest) or 1
            tiles += np.array_split(run, min(parts, len(run)))
        most = max(map(len, tiles))
        return np.array([np.pad(t, (0, most - len(t)), constant_values=-1) for t in tiles])

    @cached_property
    def computed(self) -> Block:
        """The cuts of the chips that any tile reads, with lags of either sign and no gains."""
        return self._reading[0]

    @property
    def slots(self) -> Int[np.ndarray, " slots"]:
        return self.tiles.ravel()

    @property
    def windows(self) -> Int[np.ndarray, "tiles lags"]:
        """The indices in `computed` of the cuts that each tile reads."""
        return self._reading[1]

    @cached_property
    def _delays(self) -> Int[np.ndarray, " cuts"]:
        return self.block.signed_lags

    @property
    def costs(self) -> dict[Kernel, float]:
        chips, each = self.computed, POINT_FLOPS + MIX_FLOPS * self.windows.shape[1]
        density = chips.grid / chips.span if chips.grid else self.doppler_density
        points = point_count(chips.span, chips.radius, density)
        more = points * (self.tiles.size * each - len(chips) * POINT_FLOPS)
        return {
            kernel: cost + more for kernel, cost in super().costs.items() if kernel != "fourier"
        }

    def sampler(self, kernel: Kernel, **options: Any) -> MixingSampler:
        block, offsets = self.block, upper_offsets(self.computed, self.doppler_density)
        mix = self.matrices(block.centre + np.append(offsets, -offsets) / block.link.rate)
        chips = by_basis(self.computed, self.doppler_density, kernel, **options)
        rows = np.vstack([chips.cosines - 1j * chips.sines, chips.cosines + 1j * chips.sines])
        is_whole = np.array_equal(self.windows, [np.arange(len(self.computed))])
        windows: Any = None if is_whole else self.windows.astype(np.int32)
        return MixingSampler(chips, windows, *map(_in_parts, (rows[:, None], mix.swapaxes(0, 1))))

    @property
    def directions(self) -> Directions | None:
        """The singular vectors of the map from the chips' cuts to the nearly dependent delays."""
        block, chips = self.block, self.computed
        if len(chips) > MAX_WHITENED:
            return None
        pairs = zip(self.windows, self.matrices(np.array([block.centre])), strict=True)
        mix = np.vstack([matrix[0] @ np.eye(len(chips))[window] for window, matrix in pairs])
        _, gains, rows = np.linalg.svd(mix, full_matrices=False)
        kept = gains > WEAKEST_DELAY * gains[0]
        per_chip = np.sum(self.tiles >= 0) * block.link.rate / len(block)
        support = chips.support[:, np.abs(rows[kept]).argmax(axis=1)]
        return Directions(gains[kept] / np.sqrt(per_chip), support, rows[kept])

    def matrices(self, frequencies: np.ndarray) -> Complex[np.ndarray, "tiles points delays lags"]:
        """The map from each window to its tile's cuts, with gains, at f in cycles per sample."""
        block, pulse = self.block, self.block.link.pulse
        assert pulse is not None
        gains = np.where(self.tiles < 0, 0, block.gains[self.tiles])[:, None, :, None]
        if block.is_spectrum:
            return gains * pulse.spectrum(frequencies)[None, :, None, None]
        lags = self._delays[self.tiles][:, :, None] - pulse.rate * self._lags[:, None, :]
        exists = (np.abs(self._lags) < block.link.of_pulse.width)[:, None, None, :]
        return gains * exists * np.moveaxis(pulse.ambiguity(lags, frequencies), 0, 1)

    @property
    def _spread(self) -> int:
        """The samples by which Doppler may move a chip of the echo."""
        return 0

    @cached_property
    def _lags(self) -> Int[np.ndarray, "tiles lags"]:
        block, pulse = self.block, self.block.link.pulse
        assert pulse is not None
        if block.is_spectrum:
            return np.zeros((len(self.tiles), 1), int)
        size, ends = len(pulse.values), np.array([block.low, block.centre, block.high])
        overlaps = np.abs(pulse.ambiguity(np.arange(1 - size, size), ends)).max(axis=0)
        least = LEAST_OVERLAP * (DENSITY / self.density) ** 3
        reach = np.abs(np.flatnonzero(overlaps > least) + 1 - size).max(initial=0) + self._spread
        delays = self._delays[np.where(self.tiles < 0, self.tiles[:, :1], self.tiles)]
        first = np.ceil((delays.min(axis=1) - reach) / pulse.rate).astype(int)
        count = ((delays.max(axis=1) + reach) // pulse.rate - first).max() + 1
        return first[:, None] + np.arange(max(count, 1))

    @cached_property
    def _reading(self) -> tuple[Block, np.ndarray]:
        block, link, heads = self.block, self.block.link, self.tiles[:, :1]
        last = link.of_pulse.width - 1
        lags = self._lags.clip(-last, last) * link.pulses + block.lags[heads] % link.pulses
        wanted = np.stack(np.broadcast_arrays(block.first[heads], block.second[heads], lags), -1)
        cuts, windows = np.unique(wanted.reshape(-1, 3), axis=0, return_inverse=True)
        chips = replace(
            block,
            link=link.of_chips,
            **dict(zip(("first", "second", "lags"), cuts.T, strict=True)),
            gains=np.ones(len(cuts)),
            low=block.low * link.rate,
            high=block.high * link.rate,
            grid=block.grid and block.grid / link.rate,
        )
        return chips, windows.reshape(lags.shape)


def as_real(matrices: np.ndarray) -> Any:
    """Complex matrices as real ones, for vectors that have their real parts first."""
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def _in_parts(matrices: np.ndarray) -> Any:
    """`as_real` with axes for the two parts, so that a stack can fill the others up with zeros."""
    *others, rows, columns = matrices.shape
    return as_real(matrices).reshape(*others, 2, rows, 2, columns)
