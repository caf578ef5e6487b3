"""The step as the paper states it: linear matrix inequalities with two Gram matrices a cut."""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from jaxdtaf.methods.srocr.modelling import ModelledForm, diagonal_sums, lag_product
from jaxdtaf.methods.srocr.step import Sampled


def interval_constants(max_doppler: float) -> tuple[float, complex]:
    """d0 and d1 of E(f) = d0 + 2·Re(d1·exp(j2πf)), which is non-negative just on |f| ≤ f_R.

    The paper prints a d1 with an imaginary part, which shifts the interval off centre. These are
    its real parts times 2·cos²(πf_R), so that they stay finite at f_R = 1/2.
    """
    return -math.cos(2 * math.pi * max_doppler), 0.5


def peak_at_most(
    h: cp.Expression, gamma: cp.Expression, d0: float, d1: complex
) -> list[cp.Constraint]:
    """|Σ h[n]·exp(−j2πfn)| ≤ γ wherever E(f) ≥ 0: the bounded real lemma on an interval.

    It asks for γ = q(f) + E(f)·p(f), where q and p are sums of squares with the Gram matrices Q and
    P, and for Q ⪰ hhᴴ/γ. With γ = √t on both sides, all blocks are on one scale.
    """
    size = h.shape[0]
    block = cp.Variable((size + 1, size + 1), hermitian=True)
    constraints = [block >> 0, block[:size, size] == h, cp.real(block[size, size]) == gamma]
    total = diagonal_sums(block[:size, :size], size)
    if size > 1:
        gram = cp.Variable((size - 1, size - 1), hermitian=size > 2)
        constraints.append(gram >> 0)
        for factor, shift in (d0, 0), (np.conj(d1), 1), (d1, -1):
            total += factor * diagonal_sums(gram, size, shift)
        constraints.append(total[1:] == 0)
    return [*constraints, cp.real(total[0]) == gamma]


class LmiForm(ModelledForm):
    """The reference form. It needs no points for the sidelobes, and is slow."""

    density: float | None = None

    def cuts_at_most(
        self, sampled: Sampled, matrix: cp.Variable, limit: cp.Expression
    ) -> Iterator[cp.Constraint]:
        block = sampled.block
        for cut, gain in enumerate(block.gains):
            h = gain * lag_product(matrix, block, cut)
            if block.radius == 0:  # a single point, where the lemma has no interior
                yield cp.abs(cp.sum(h)) <= limit
            else:
                yield from peak_at_most(h, limit, *interval_constants(block.radius))
