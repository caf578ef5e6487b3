"""A spectrum mask as constrained samples: the spectrum over its peak, and over the mask."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from scipy import fft

from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.projection import Signals, dot, entries_of
from jaxdtaf.optimise.kernels.samplers import POINT_FLOPS, Powers, fft_cost
from jaxdtaf.problem.masks import MaskStep

BINS_PER_DENSITY = 2 / 3  # to each 1/N: 4 in the search, and 16 in the polish, which miss 0.04 dB
PEAK_SQUARINGS = 8  # the peak is the mean power under weights of power^(2^this): 0.01 dB too low


class MaskSampler(eqx.Module):
    """Samples each pulse's spectrum at an FFT's bins, and at the edges of the mask's steps.

    Attributes:
        gains: For each step, 1 over its power ratio; and then 0, for the bins that none covers.
        steps: The strictest step that covers each bin, and then each edge.
        edges: The cosines and then the sines of the edges' frequencies.
        link: That of the signals, which go through its chain first.
    """

    gains: Float[Array, " steps"]
    steps: Int[Array, " points"]
    edges: Float[Array, "samples 2*edges"]
    link: Link = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def __init__(self, link: Link, mask: tuple[MaskStep, ...], density: float) -> None:
        """For signals that hold this link's entries, and offsets in cycles per sample."""
        self.link, self.size = link, _size(link, density)
        edges = np.array([sign * step.offset for step in mask for sign in (-1, 1)])
        edges = edges[: 0 if link.cyclic else None]  # a periodic code has only its lines
        points = np.append(fft.fftfreq(self.size), edges)
        gains = np.array([10 ** (-step.level_db / 10) for step in mask] + [0.0])
        steps = np.full(len(points), len(mask), np.int32)
        for number in gains[:-1].argsort():
            for low, high in mask[number].bands(-0.5, 0.5):
                steps[(points >= low) & (points <= high)] = number
        turns = 2 * np.pi * np.outer(np.arange(link.of_pulse.length), edges)
        arrays: Any = gains, steps, np.hstack([np.cos(turns), np.sin(turns)])
        self.gains, self.steps, self.edges = arrays

    def scaled(self, factors: np.ndarray) -> "MaskSampler":
        """The same with these factors on the gains."""
        return eqx.tree_at(lambda sampler: sampler.gains, self, self.gains * factors)

    def __call__(self, signals: Signals) -> Powers:
        link = self.link
        entries = lax.complex(*entries_of(signals)[0]).reshape(link.codes, link.width, -1)
        rows = link.timing.split(link.shaped(entries.mT))
        spectra = jnp.fft.fft(rows, self.size)
        powers = spectra.real**2 + spectra.imag**2
        weights = powers / lax.stop_gradient(powers.max(-1, keepdims=True))
        for _ in range(PEAK_SQUARINGS):
            weights = weights**2
        peaks = (weights * powers).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)
        (a, b), (c, d) = (jnp.split(dot(z, self.edges), 2, -1) for z in (rows.real, rows.imag))
        powers = jnp.concatenate([powers, (a + d) ** 2 + (c - b) ** 2], axis=-1)
        ratios = powers / peaks * self.gains[self.steps][None, None, None]
        return (jnp.moveaxis(ratios, 1, -1).reshape(-1, ratios.shape[1]),)


def mask_cost(link: Link, density: float) -> float:
    """The cost of one value and gradient, in matrix-product operations."""
    size = _size(link, density)
    return link.codes * link.pulses * (2 * fft_cost(size) + POINT_FLOPS * size)


def _size(link: Link, density: float) -> int:
    length = link.of_pulse.length
    wanted = math.ceil(max(1, BINS_PER_DENSITY * density) * length)
    return link.timing.fft_size(length, wanted)
