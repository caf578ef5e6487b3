"""A least-squares objective that reaches deep levels in few steps.

The samples of a narrow band are close to linearly dependent: the directions of a lag product
that show at −100 dB are a thousand times weaker in them than those that show at −40 dB, so a
first-order method never gets to them. Here every direction that would show above a chosen level
counts alike. That problem is well conditioned, and its minima lie in the deep valleys.
"""

from functools import reduce

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdtaf.ambiguity.bands import triangle
from jaxdtaf.optimise.objective import DB_PER_LOG_POWER, TINY_POWER, Objective
from jaxdtaf.optimise.projection import Angles, dot
from jaxdtaf.optimise.samplers import BasisSampler
from jaxdtaf.problem.cuts import Block, Table

MAX_SETUP_WORK = 2e10  # operations: about a second
SVD_OVERHEAD = 4096  # a small SVD costs as much as a QR factorisation of this many rows
TINY_STRENGTH = 1e-15  # stands for 0 under a logarithm


class Whitening(eqx.Module):
    """For each minimised cut, its band's orthonormal directions, and the level of each."""

    directions: list[Float[Array, "cuts rank rank"]]
    strengths: list[Float[Array, "cuts rank"]]

    @classmethod
    def of(cls, table: Table, objective: Objective) -> "Whitening | None":
        """None where a band is too wide to have a small basis, and so needs no whitening."""
        samplers = [s for s in objective.minimised if isinstance(s, BasisSampler)]
        size = sum(len(sampler.gains) * len(sampler.basis) ** 2 for sampler in samplers)
        work = size * max(table.bank.length, SVD_OVERHEAD)
        if len(samplers) < len(objective.minimised) or work > MAX_SETUP_WORK:
            return None
        return cls(*map(list, zip(*map(_decomposed, table.minimised, samplers), strict=True)))

    def level_at(self, count: np.ndarray) -> np.ndarray:
        """The level above which `count` directions of all the cuts together show."""
        ranked = np.sort(np.concatenate([np.ravel(each) for each in self.strengths]))[::-1]
        return np.exp(np.interp(count, np.arange(len(ranked)), np.log(ranked + TINY_STRENGTH)))

    def __call__(
        self, objective: Objective, angles: Angles, level: Float[Array, " batch"]
    ) -> Array:
        """The energy in dB of the directions above each start's `level`, an amplitude ratio."""

        def energy(sampler: BasisSampler, directions: Array, strengths: Array) -> Array:
            weights = 1 / (strengths[..., None] ** 2 + level[None, None] ** 2)
            real, imag = (dot(directions, part) for part in sampler.coefficients(angles))
            return (weights * (real**2 + imag**2)).sum((0, 1))

        energies = map(energy, objective.minimised, self.directions, self.strengths)  # type: ignore[arg-type]
        return DB_PER_LOG_POWER * jnp.log(reduce(jnp.add, energies) + TINY_POWER)


def _decomposed(block: Block, sampler: BasisSampler) -> tuple[np.ndarray, np.ndarray]:
    basis = np.asarray(sampler.basis)
    mix = triangle(np.vstack([sampler.cosines, sampler.sines]) / np.sqrt(len(sampler.sines)))
    # A cut may have fewer than N terms, on which the basis is no longer orthonormal.
    counts, which = np.unique(block.terms, return_inverse=True)
    roots = [triangle(basis[:, :count].T) for count in counts]
    roots = [np.pad(root, ((0, len(basis) - len(root)), (0, 0))) for root in roots]
    left, strengths, _ = np.linalg.svd(mix @ np.transpose(roots, (0, 2, 1)))
    gains = block.gains[:, None]
    return gains[..., None] * (left.transpose(0, 2, 1) @ mix)[which], gains * strengths[which]
