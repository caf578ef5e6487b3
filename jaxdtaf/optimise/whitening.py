"""A least-squares objective that reaches deep levels in few steps.

The samples of a narrow band are close to linearly dependent: the directions of a lag product
that show at −100 dB are a thousand times weaker in them than those that show at −40 dB, so a
first-order method never gets to them. Here every direction that would show above a chosen level
counts alike. That problem is well conditioned, and its minima lie in the deep valleys.

The delays of a pulse are close to dependent too, so their directions stand in for the cuts. These
are those of the band's centre, which is near enough to choose a valley by.
"""

from functools import reduce
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdtaf.ambiguity.bands import DENSITY, triangle
from jaxdtaf.optimise.mixing import mixing_of
from jaxdtaf.optimise.objective import DB_PER_LOG_POWER, TINY_POWER, Objective
from jaxdtaf.optimise.projection import Signals, dot
from jaxdtaf.optimise.samplers import BasisSampler, MixingSampler, Sampler
from jaxdtaf.problem.blocks import Block, Table

MAX_SETUP_WORK = 2e10  # operations: about a second
SVD_OVERHEAD = 4096  # a small SVD costs as much as a QR factorisation of this many rows
MAX_MIXED = 256  # cuts of the chips, up to which a dense mix of them costs little
WEAKEST_DELAY = 1e-3  # of the strongest direction: the centre stands for the band no better
TINY_STRENGTH = 1e-15  # stands for 0 under a logarithm


class Whitening(eqx.Module):
    """For each minimised cut, its band's orthonormal directions, and the level of each.

    Attributes:
        across: With a pulse, the two parts of what takes the chips' cuts to the delays' directions.
    """

    directions: list[Float[Array, "cuts rank rank"]]
    strengths: list[Float[Array, "cuts rank"]]
    across: list[tuple[Array, Array] | None]

    @classmethod
    def of(cls, table: Table, objective: Objective) -> "Whitening | None":
        """None where a band is too wide to have a small basis, and so needs no whitening."""
        samplers = [s for s in map(_of_chips, objective.minimised) if isinstance(s, BasisSampler)]
        size = sum(len(sampler.gains) * len(sampler.basis) ** 2 for sampler in samplers)
        work = size * max(table.bank.width, SVD_OVERHEAD)
        if table.bank.pulse is not None and max(len(s.gains) for s in samplers) > MAX_MIXED:
            return None
        if len(samplers) < len(objective.minimised) or work > MAX_SETUP_WORK:
            return None
        return cls(*map(list, zip(*map(_decomposed, table.minimised, samplers), strict=True)))

    def level_at(self, count: np.ndarray) -> np.ndarray:
        """The level above which `count` directions of all the cuts together show."""
        ranked = np.sort(np.concatenate([np.ravel(each) for each in self.strengths]))[::-1]
        return np.exp(np.interp(count, np.arange(len(ranked)), np.log(ranked + TINY_STRENGTH)))

    def __call__(
        self, objective: Objective, signals: Signals, level: Float[Array, " batch"]
    ) -> Array:
        """The energy in dB of the directions above each start's `level`, an amplitude ratio."""

        def energy(sampler: Sampler, directions: Array, strengths: Array, across: Any) -> Array:
            real, imag = _of_chips(sampler).coefficients(signals)
            if across is not None:
                both = jnp.concatenate([real, imag]).reshape(2 * len(real), -1)
                real, imag = (dot(part, both).reshape(-1, *imag.shape[1:]) for part in across)
            weights = 1 / (strengths[..., None] ** 2 + level[None, None] ** 2)
            return (weights * (dot(directions, real) ** 2 + dot(directions, imag) ** 2)).sum((0, 1))

        energies = map(energy, objective.minimised, self.directions, self.strengths, self.across)
        return DB_PER_LOG_POWER * jnp.log(reduce(jnp.add, energies) + TINY_POWER)


def _of_chips(sampler: Sampler) -> Any:
    return sampler.chips if isinstance(sampler, MixingSampler) else sampler


def _decomposed(block: Block, sampler: BasisSampler) -> tuple[np.ndarray, np.ndarray, Any]:
    bank, basis = block.bank, np.asarray(sampler.basis)
    mix = triangle(np.vstack([sampler.cosines, sampler.sines]) / np.sqrt(len(sampler.sines)))
    gains, support, across = block.gains, block.support, None
    if bank.pulse is not None:
        gains, rows = _of_delays(block)
        across = np.hstack([rows.real, -rows.imag]), np.hstack([rows.imag, rows.real])
        support = mixing_of(block, DENSITY).chips.support[:, np.abs(rows).argmax(axis=1)]
    # A cut may have fewer than N terms, on which the basis is no longer orthonormal.
    spans, which = np.unique(support.T, axis=0, return_inverse=True)
    which = which.ravel()  # NumPy 2.0.0 gives a column
    roots = [triangle(basis[:, first:last].T) for first, last in spans]
    roots = [np.pad(root, ((0, len(basis) - len(root)), (0, 0))) for root in roots]
    left, strengths, _ = np.linalg.svd(mix @ np.transpose(roots, (0, 2, 1)))
    directions = gains[:, None, None] * (left.transpose(0, 2, 1) @ mix)[which]
    return directions, gains[:, None] * (bank.length / bank.chips) * strengths[which], across


def _of_delays(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The gain of each direction of the delays, and its row over the chips' cuts."""
    tiled, rows = mixing_of(block, DENSITY), []
    for window, matrix in zip(tiled.windows, tiled.matrices(np.array([block.centre])), strict=True):
        rows.append(matrix[0] @ np.eye(len(tiled.chips))[window])
    _, gains, directions = np.linalg.svd(np.vstack(rows), full_matrices=False)
    kept = gains > WEAKEST_DELAY * gains[0]
    delays_a_chip = np.sum(tiled.tiles >= 0) * block.bank.rate / len(block)
    return gains[kept] / np.sqrt(delays_a_chip), directions[kept]
