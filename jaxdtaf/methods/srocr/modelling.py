"""What the two cvxpy forms share: all of the model but the bound on a linear cut."""

from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from jaxdtaf.methods.srocr.solvers import Solver
from jaxdtaf.methods.srocr.step import Answer, Form, Sampled, Step
from jaxdtaf.problem.blocks import Block


class ModelledForm(Form):
    """A form that states each step to cvxpy.

    u·uᴴ is a constant, and the model is built anew for each step: as a dense `Parameter` it would
    cost cvxpy tens of gigabytes at N = 128.
    """

    resolution = 3e-5

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def cuts_at_most(
        self, sampled: Sampled, matrix: cp.Variable, limit: cp.Expression
    ) -> Iterator[cp.Constraint]:
        """The constraints that keep a block's cuts at or under `limit`."""
        raise NotImplementedError

    def solve(self, step: Step, time_left: Callable[[], float]) -> Answer:
        size, u = len(step.direction), step.direction
        matrix, gamma = cp.Variable((size, size), hermitian=True), cp.Variable()
        constraints = [
            matrix >> 0,
            cp.real(_entries(matrix, np.arange(size), np.arange(size), np.ones(size))) == 1,
            cp.real(np.outer(u, u.conj()).ravel() @ cp.vec(matrix, order="F")) >= step.w * size,
        ]
        for code in sorted({code for code, _ in step.quadratic}):
            q = np.vstack([vectors for own, vectors in step.quadratic if own == code])
            constraints += _spectrum_at_most_one(matrix, code, q)
        for sampled in step.linear:
            limit = cp.Constant(1.0) if sampled.block.constrained else gamma
            constraints += self.cuts_at_most(sampled, matrix, limit)
        return self.solver.minimise(gamma, matrix, constraints, step.w, time_left)


def lag_product(matrix: cp.Expression, block: Block, cut: int) -> cp.Expression:
    """The terms of a cut as entries of X, with the centre of its band brought to 0."""
    late, early = block.variables_of(cut)
    carrier = np.real_if_close(np.exp(-2j * np.pi * block.centre * np.arange(len(late))))
    return _entries(matrix, late, early, carrier)


def diagonal_sums(matrix: cp.Expression, count: int, shift: int = 0) -> cp.Expression:
    """Σ_n X[n + k, n] for k = shift, ..., shift + count − 1, as one sparse product."""
    size = matrix.shape[0]
    row, column = np.indices((size, size)).reshape(2, -1)
    k = row - column - shift
    keep = (k >= 0) & (k < count)
    entries = np.ones(keep.sum()), (k[keep], (column * size + row)[keep])
    return sparse.csr_array(entries, shape=(count, size**2)) @ cp.vec(matrix, order="F")


def _entries(
    matrix: cp.Expression, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray
) -> cp.Expression:
    size, n = matrix.shape[0], np.arange(len(rows))
    pick = sparse.csr_array((factors, (n, columns * size + rows)), shape=(len(n), size**2))
    return pick @ cp.vec(matrix, order="F")


def _spectrum_at_most_one(matrix: cp.Expression, code: int, q: np.ndarray) -> list[cp.Constraint]:
    """q·qᴴ is Toeplitz, so only the sums of the diagonals enter, which keeps the rows short."""
    length = q.shape[1]
    own, sums = slice(code * length, (code + 1) * length), cp.Variable(length, complex=True)
    toeplitz = q[:, :1] * q.conj() * np.where(np.arange(length), 2, 1)
    return [sums == diagonal_sums(matrix[own, own], length), cp.real(toeplitz @ sums) <= 1]
