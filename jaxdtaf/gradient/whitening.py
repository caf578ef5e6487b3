"""A least-squares objective that reaches deep levels in few steps.

The samples of a narrow band are close to linearly dependent: the directions of a lag product
that show at −100 dB are a thousand times weaker in them than those that show at −40 dB, so a
first-order method never gets to them. Here every direction that would show above a chosen level
counts alike. That problem is well conditioned, and its minima lie in the deep valleys.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdtaf.ambiguity.bands import triangle
from jaxdtaf.gradient.objective import DB_PER_LOG_POWER, TINY_POWER
from jaxdtaf.gradient.projection import Phases, dot
from jaxdtaf.gradient.samplers import BasisSampler


class Whitening(eqx.Module):
    """For each lag, the band's orthonormal directions, and the level at which each one shows."""

    directions: Float[Array, "lags rank rank"]
    strengths: Float[Array, "lags rank"]

    def __init__(self, sampler: BasisSampler) -> None:
        basis, lags = np.asarray(sampler.basis), np.asarray(sampler.lags)
        mix = np.vstack([sampler.cosines, sampler.sines]) / np.sqrt(len(sampler.sines))
        mix = triangle(mix)
        # Lag l has only N − l terms, on which the basis is no longer orthonormal.
        roots = [triangle(basis[:, :-lag].T) for lag in lags]
        roots = [np.pad(root, ((0, len(basis) - len(root)), (0, 0))) for root in roots]
        left, strengths, _ = np.linalg.svd(mix @ np.transpose(roots, (0, 2, 1)))
        gains = np.asarray(sampler.gains)[:, None]
        self.directions = gains[..., None] * (left.transpose(0, 2, 1) @ mix)
        self.strengths = gains * strengths

    def level_at(self, count: np.ndarray) -> np.ndarray:
        """The level above which `count` directions of all the lags together show."""
        ranked = np.sort(np.asarray(self.strengths).ravel())[::-1]
        return np.exp(np.interp(count, np.arange(len(ranked)), np.log(ranked + 1e-15)))

    def __call__(
        self, sampler: BasisSampler, phases: Phases, level: Float[Array, " batch"]
    ) -> Array:
        """The energy in dB of the directions above each start's `level`, an amplitude ratio."""
        weights = 1 / (self.strengths[..., None] ** 2 + level[None, None] ** 2)
        real, imag = (dot(self.directions, part) for part in sampler.coefficients(phases))
        energy = (weights * (real**2 + imag**2)).sum((0, 1))
        return DB_PER_LOG_POWER * jnp.log(energy + TINY_POWER)
