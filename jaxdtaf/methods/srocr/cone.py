"""The step through cvxpy with X as the only matrix, and a second-order cone at each point."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from jaxdtaf.ambiguity.bands import band_basis, steering
from jaxdtaf.methods.srocr.modelling import ModelledForm, lag_product
from jaxdtaf.methods.srocr.step import BASIS_TOLERANCE, Sampled


class ConeForm(ModelledForm):
    """Each cut passes through a small basis of its band, so a point adds few nonzeros."""

    density: float | None = 16  # more would slow SCS more than the exchanges that they save

    def cuts_at_most(
        self, sampled: Sampled, matrix: cp.Variable, limit: cp.Expression
    ) -> Iterator[cp.Constraint]:
        block, length = sampled.block, sampled.block.link.length
        basis = band_basis(length, block.radius, BASIS_TOLERANCE)
        for cut, (gain, points) in enumerate(zip(block.gains, sampled.frequencies, strict=True)):
            h = lag_product(matrix, block, cut)
            coefficients = cp.Variable(len(basis), complex=True)
            samples = gain * steering(length, points - block.centre) @ basis.T @ coefficients
            parts = cp.vstack([cp.real(samples), cp.imag(samples)])
            yield coefficients == basis[:, : h.size] @ h
            yield cp.SOC(limit * np.ones(len(points)), parts, axis=0)
