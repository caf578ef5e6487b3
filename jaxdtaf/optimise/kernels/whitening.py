"""Whitening: a well-conditioned least-squares objective, which reaches deep levels in few steps.

The map from a lag product to its samples in a narrow Doppler band is ill conditioned. Its singular
vectors are called *directions* here, and its singular values *strengths*. A direction that gives
sidelobes at −100 dB is a thousand times weaker than one at −40 dB, so a first-order method never
gets to it. This objective weights each by 1/(strength² + level²), so all those above a chosen level
count equally. Its minima lie in the deep basins of the true objective.

With a pulse, neighbouring delays are nearly dependent too, so their singular vectors replace the
cuts. They are computed at the band's centre only, which is accurate enough to choose a basin.
"""

from functools import reduce
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdtaf.ambiguity.bands import triangle
from jaxdtaf.optimise.kernels.delays import Directions
from jaxdtaf.optimise.kernels.mixing import as_real
from jaxdtaf.optimise.kernels.norms import DB_PER_LOG_POWER, TINY_POWER
from jaxdtaf.optimise.kernels.paths import delays_of
from jaxdtaf.optimise.kernels.projection import Signals, dot
from jaxdtaf.optimise.kernels.samplers import BasisSampler, Sampler
from jaxdtaf.optimise.kernels.smooth_max import SmoothMax
from jaxdtaf.optimise.kernels.stacks import Stack, restacked, unstacked
from jaxdtaf.optimise.kernels.stretched_mixing import StretchedMixing
from jaxdtaf.problem.blocks import Block, CutTable, numbered

MAX_SETUP_WORK = 2e10  # operations: about a second
SVD_OVERHEAD = 4096  # a small SVD costs as much as a QR factorisation of this many rows
TINY_STRENGTH = 1e-15  # stands for 0 under a logarithm


class Whitening(eqx.Module):
    """For each minimised cut, its band's orthonormal directions, and the strength of each.

    Attributes:
        across: With a pulse, the matrices from the chips' cuts to the real and the imaginary parts
            of the delays' singular vectors.
    """

    directions: list[Float[Array, "cuts rank rank"]]
    strengths: list[Float[Array, "cuts rank"]]
    across: list[tuple[Array, Array] | None]
    redundancy: float = eqx.field(static=True)

    @classmethod
    def of(cls, table: CutTable, objective: SmoothMax) -> "Whitening | None":
        """None if a band is too wide to have a small basis, or if the set-up costs too much."""
        samplers = unstacked(objective.minimised)
        chips = [s for s in map(_of_chips, samplers) if isinstance(s, BasisSampler)]
        size = sum(len(sampler.gains) * len(sampler.basis) ** 2 for sampler in chips)
        work = size * max(table.link.width, SVD_OVERHEAD)
        if not len(chips) == len(samplers) == len(table.minimised) or work > MAX_SETUP_WORK:
            return None
        found = list(map(_decomposed, (table.minimised[k] for k in objective.order), samplers))
        if None in found:
            return None
        parts = restacked(objective.minimised, [each[:3] for each in found])
        directions, strengths, across = map(list, zip(*parts, strict=True))
        return cls(directions, strengths, across, found[0][3])

    def level_at(self, count: np.ndarray) -> np.ndarray:
        """The level that the strengths of `count` independent directions exceed, over all cuts."""
        ranked = np.sort(np.concatenate([np.ravel(each) for each in self.strengths]))[::-1]
        counts = np.arange(len(ranked)) / self.redundancy
        return np.exp(np.interp(count, counts, np.log(ranked + TINY_STRENGTH)))

    def __call__(
        self, objective: SmoothMax, signals: Signals, level: Float[Array, " batch"]
    ) -> Array:
        """The energy in dB of the directions above each start's `level`, an amplitude ratio."""

        def energy(sampler: Sampler, directions: Array, strengths: Array, across: Any) -> Array:
            real, imag = _of_chips(sampler).coefficients(signals)
            if across is not None:
                both = jnp.concatenate([real, imag]).reshape(across[0].shape[1], -1)
                shape = -1, directions.shape[2], imag.shape[2]
                real, imag = (dot(part, both).reshape(shape) for part in across)
            weights = 1 / (strengths[..., None] ** 2 + level[None, None] ** 2)
            return (weights * (dot(directions, real) ** 2 + dot(directions, imag) ** 2)).sum((0, 1))

        per_sampler = self.directions, self.strengths, self.across
        parts: Any = zip(objective.minimised, *per_sampler, strict=True)
        energies = [
            sampler.map(energy, *rest).sum(0)
            if isinstance(sampler, Stack)
            else energy(sampler, *rest)
            for sampler, *rest in parts
        ]
        return DB_PER_LOG_POWER * jnp.log(reduce(jnp.add, energies) + TINY_POWER)


def _of_chips(sampler: Sampler) -> Any:
    return getattr(sampler, "chips", sampler)


def _decomposed(block: Block, sampler: Any) -> Any:
    """A block's directions, strengths, `across` and redundancy; None if that costs too much."""
    if isinstance(delays := delays_of(block), StretchedMixing):
        if (found := delays.decomposed(sampler)) is None:
            return None
        # Each direction mixes all the coefficients, and has a near copy at the opposite delays.
        strengths, across = found[0][:, None], tuple(np.split(as_real(found[1]), 2))
        return np.ones((len(strengths), 1, 1)), strengths, across, 1 + (not block.link.taps)
    if (of := delays.directions) is None:
        return None
    return *_of_each_cut(block, _of_chips(sampler), of), of.redundancy


def _of_each_cut(block: Block, sampler: BasisSampler, of: Directions) -> tuple[Any, Any, Any]:
    link, basis = block.link, np.asarray(sampler.basis)
    mix = triangle(
        np.vstack([sampler.cosines, sampler.sines]) / np.sqrt(np.any(sampler.cosines, axis=1).sum())
    )
    gains, across = of.gains, None if of.rows is None else tuple(np.split(as_real(of.rows), 2))
    # A cut may have fewer than N terms, on which the basis is no longer orthonormal.
    keys, which = numbered(of.support[0] * (width := basis.shape[1] + 1) + of.support[1])
    spans = zip(*np.divmod(keys, width), strict=True)
    roots = [triangle(basis[:, first:last].T) for first, last in spans]
    roots = [np.pad(root, ((0, len(basis) - len(root)), (0, 0))) for root in roots]
    left, strengths, _ = np.linalg.svd(mix @ np.transpose(roots, (0, 2, 1)))
    # A stack may have filled the sampler up with cuts of no gain.
    spare = (0, len(sampler.gains) - len(gains) if across is None else 0)
    gains, which = np.pad(gains, spare), np.pad(which, spare)
    directions = gains[:, None, None] * (left.transpose(0, 2, 1) @ mix)[which]
    return directions, gains[:, None] * (link.length / link.chips) * strengths[which], across
