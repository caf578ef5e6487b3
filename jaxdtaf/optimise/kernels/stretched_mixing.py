"""The fast path for stretched echoes of a pulse: their cuts, mixed from the chips' narrowband ones.

    A(τ, f) = Σ_l Σ_n h_l[n]·exp(−j2πf·t_n)·χ(τ − l − t_{n+l}·(1/η − 1), f)

Here h_l is the chips' lag product, and χ the pulse's ambiguity function. Each chip of the echo is
moved, but its own stretch is left out. The factors on h_l vary slowly with n, so they lie in the
basis of a slightly wider band.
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

from jaxdtaf.ambiguity.bands import band_rank, sample_offsets, triangle, widening
from jaxdtaf.optimise.kernels.mixing import MIX_FLOPS, Mixing, as_real
from jaxdtaf.optimise.kernels.projection import Signals, dot
from jaxdtaf.optimise.kernels.samplers import BasisSampler, Kernel, Powers, by_basis, kernel_costs
from jaxdtaf.problem.blocks import Block
from jaxdtaf.waveforms.interpolation import Interpolation

FINER = 16  # points of χ to each sample, between which it is linear to 1e-5
MAX_ENTRIES, MAX_SETUP = 2**23, 2**27  # of the matrices, and of the factors that they are made from
WEAKEST = 1e-4  # of the strongest direction: whitening leaves out weaker ones
MAX_WHITENED = 1500  # coefficients, whose decomposition takes a few seconds


class TileSampler(eqx.Module):
    """Takes the coefficients of a window of the chips' cuts to the samples of each tile."""

    chips: BasisSampler
    windows: Int[Array, "tiles lags"]
    matrices: Float[Array, "tiles samples coefficients"]

    def __call__(self, signals: Signals) -> Powers:
        parts = jnp.concatenate(
            [part[self.windows] for part in self.chips.coefficients(signals)], 1
        )
        values = dot(self.matrices, parts.reshape(len(parts), -1, parts.shape[-1]))
        real, imag = jnp.split(values, 2, axis=1)
        return ((real**2 + imag**2).reshape(-1, real.shape[-1]),)


class StretchedMixing(Mixing):
    """`Mixing` in which every sample has factors of its own, so short tiles cost least."""

    tile_chips = 3

    @cached_property
    def computed(self) -> Block:
        chips = self._reading[0]
        return replace(chips, grid=None).widened(self._farthest * (widening(self.block) - 1))

    @property
    def costs(self) -> dict[Kernel, float]:
        chips = self.computed
        factors = self.tiles.size * len(self._dopplers) * self.windows.shape[1]
        entries = factors * band_rank(chips.link.length, chips.radius)
        is_small = entries <= MAX_ENTRIES and factors * chips.link.length <= MAX_SETUP
        more = MIX_FLOPS * entries if is_small else math.inf
        return {
            kernel: cost + more
            for kernel, cost in kernel_costs(chips).items()
            if kernel != "fourier"
        }

    def sampler(self, kernel: Kernel, **options: Any) -> Any:
        chips = by_basis(self.computed, self.density, kernel, **options | {"once": False})
        windows: Any = self.windows.astype(np.int32)
        return TileSampler(chips, windows, as_real(self._matrices(np.asarray(chips.basis))))

    def layout(self, kernel: Kernel) -> tuple[int, int]:
        return len(self.tiles), self.tiles.shape[1]

    def decomposed(self, sampler: TileSampler) -> tuple[np.ndarray, np.ndarray] | None:
        """For whitening: the whole map's singular values, and the rows of its directions."""
        chips, basis, link = self.computed, np.asarray(sampler.chips.basis), self.block.link
        if (size := len(chips) * len(basis)) > MAX_WHITENED:
            return None
        real, imag = np.split(np.split(np.asarray(sampler.matrices), 2, axis=2)[0], 2, axis=1)
        picks = np.eye(size).reshape(len(chips), len(basis), size)[self.windows]
        pairs = zip(real + 1j * imag, picks, strict=True)
        mix = triangle(np.vstack([triangle(tile) @ pick.reshape(-1, size) for tile, pick in pairs]))
        mix /= np.sqrt(len(self._dopplers) * np.sum(self.tiles >= 0) * link.rate / len(self.block))
        # A cut has fewer than N terms, on which the basis is no longer orthonormal.
        roots = (triangle(basis[:, first:last].T) for first, last in chips.support.T)
        columns = zip(np.split(mix, len(chips), axis=1), roots, strict=True)
        left, strengths, _ = np.linalg.svd(np.hstack([m @ root.T for m, root in columns]), False)
        kept = strengths > WEAKEST * strengths[0]
        return strengths[kept] * link.length / link.chips, left[:, kept].conj().T @ mix

    @property
    def _farthest(self) -> float:
        """The largest Doppler of either sign, in cycles per chip."""
        return max(-self.block.low, self.block.high) * self.block.link.rate

    @property
    def _spread(self) -> int:
        block = self.block
        return block.stretch.spill(block.link.length, self._farthest / block.link.rate)

    @cached_property
    def _dopplers(self) -> Float[np.ndarray, " points"]:
        return self.block.centre + sample_offsets(self.block, self.doppler_density)

    def _matrices(self, basis: np.ndarray) -> Complex[np.ndarray, "tiles samples coefficients"]:
        block, link, stretch = self.block, self.block.link, self.block.stretch
        assert link.pulse is not None
        size, lags = len(link.pulse.values), self._lags[:, None, :, None]
        times = link.rate * np.arange(link.width) + (size - 1) / 2 - stretch.middle
        gains = np.where(self.tiles < 0, 0, block.gains[self.tiles])[:, :, None, None]
        gains, found = gains * (np.abs(lags) < link.width), []
        for doppler in self._dopplers:
            moves = (times + link.rate * lags) * (stretch.lengthening(doppler) - 1)
            delays = self._delays[self.tiles][:, :, None, None] - link.rate * lags - moves
            own = link.pulse.ambiguity(places := np.arange(-2 * size, 2 * size + 1), doppler)
            if not stretch.is_held:
                own = math.sqrt(FINER) * Interpolation(FINER)(own, periodic=True)
                places = places[0] + np.arange(len(own)) / FINER
            tone = np.exp(-2j * np.pi * (doppler - block.centre) * times)
            found.append(gains * (np.interp(delays, places, own, 0, 0) @ (basis * tone).T))
        return np.stack(found, axis=1).reshape(
            len(self.tiles), -1, lags.size // len(lags) * len(basis)
        )
