"""What the two cvxpy forms share: the constraints on X, and its diagonals."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from jaxdtaf.srocr.step import Step


def diagonal(matrix: cp.Expression, lag: int) -> cp.Expression:
    """X[n + lag, n] as a vector."""
    size = matrix.shape[0]
    n = np.arange(size - lag)
    pick = sparse.csr_array((np.ones(len(n)), (n, n * size + n + lag)), shape=(len(n), size**2))
    return pick @ cp.vec(matrix, order="F")


def matrix_constraints(matrix: cp.Variable, step: Step) -> list[cp.Constraint]:
    """Every constraint of the step but those on the sidelobes.

    u·uᴴ is a constant, and the model is built anew for each step: as a dense `Parameter` it would
    cost cvxpy tens of gigabytes at N = 128.
    """
    length, u = matrix.shape[0], step.direction
    constraints = [
        matrix >> 0,
        cp.real(diagonal(matrix, 0)) == 1,
        cp.real(np.outer(u, u.conj()).ravel() @ cp.vec(matrix, order="F")) >= step.w * length,
    ]
    if len(q := step.notch_vectors):
        # q·qᴴ is Toeplitz, so only the sums of the diagonals enter, which keeps the rows short.
        sums = cp.Variable(length, complex=True)
        toeplitz = q[:, :1] * q.conj() * np.where(np.arange(length), 2, 1)
        constraints += [sums == diagonal_sums(matrix, length), cp.real(toeplitz @ sums) <= 1]
    return constraints


def diagonal_sums(matrix: cp.Expression, count: int, shift: int = 0) -> cp.Expression:
    """Σ_n X[n + k, n] for k = shift, ..., shift + count − 1, as one sparse product."""
    size = matrix.shape[0]
    row, column = np.indices((size, size)).reshape(2, -1)
    k = row - column - shift
    keep = (k >= 0) & (k < count)
    entries = np.ones(keep.sum()), (k[keep], (column * size + row)[keep])
    return sparse.csr_array(entries, shape=(count, size**2)) @ cp.vec(matrix, order="F")
