"""The linear map from X to the step's constraints, its adjoint, and its Schur complement.

A constraint reads one diagonal of X, or is of rank one. So the block of ⟨A_i, W·A_j·W⟩ for two lags
is an elementwise product of two shifts of W between two small bases, and needs no product of N×N
matrices. No general solver sees this.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

Hermitian = Complex[Array, "chips chips"]


class Readings(NamedTuple):
    """X ↦ (diag X,  sign_k·q_kᴴXq_k,  the real and imaginary parts of basis·diag(X, −l))."""

    vectors: Complex[Array, "inequalities chips"]
    signs: Float[Array, " inequalities"]
    lags: Int[Array, " lags"]
    basis: Float[Array, "rank chips"]

    def split(self, y: Array) -> tuple[Array, Array, Float[Array, "lags 2*rank"]]:
        """The three parts of a vector of readings, or of their multipliers."""
        length, count = self.basis.shape[1], len(self.signs)
        return (
            y[:length],
            y[length : length + count],
            y[length + count :].reshape(len(self.lags), -1),
        )

    def __call__(self, matrix: Hermitian) -> Float[Array, " readings"]:
        quadratic = (self.vectors.conj() @ matrix * self.vectors).sum(1).real
        lower = matrix.at[self._diagonals()].get(mode="fill", fill_value=0)
        return jnp.concatenate(
            [jnp.diag(matrix).real, self.signs * quadratic, self._project(lower)]
        )

    def adjoint(self, y: Array) -> Hermitian:
        """Σ y_i·A_i."""
        main, quadratic, lagged = self.split(y)
        real, imag = jnp.split(lagged / 2, 2, axis=1)
        entries = lax.complex(real @ self.basis, imag @ self.basis)
        lower = jnp.zeros((len(main),) * 2, complex).at[self._diagonals()].set(entries, mode="drop")
        rank_one = self.vectors.T @ ((self.signs * quadratic)[:, None] * self.vectors.conj())
        return jnp.diag(main) + rank_one + lower + lower.conj().T

    def schur(self, scaling: Hermitian) -> Float[Array, "readings readings"]:
        """The matrix of y ↦ self(W·adjoint(y)·W)."""
        length, count, basis = len(scaling), len(self.lags), self.basis
        # Real and imaginary planes apart: XLA vectorises these, and not complex numbers.
        planes = lax.optimization_barrier(
            [jnp.pad(p, (0, length)) for p in (scaling.real, scaling.imag)]
        )

        def product(first: tuple, second: tuple) -> tuple[Array, Array]:
            """W shifted by `first` times the conjugate of W shifted by `second`, elementwise."""
            (a, b), (c, d) = (
                [
                    lax.dynamic_slice(p, shift, scaling.shape, allow_negative_indices=False)
                    for p in planes
                ]
                for shift in (first, second)
            )
            return a * c + b * d, b * c - a * d

        def lag_block(pair: Array) -> Array:
            a, b = self.lags[pair]
            direct, twin = product((a, b), (0, 0)), product((a, 0), (0, b))
            rows = (
                (direct[0] + twin[0], twin[1] - direct[1]),
                (direct[1] + twin[1], direct[0] - twin[0]),
            )
            return jnp.block([[(basis @ part) @ basis.T / 2 for part in row] for row in rows])

        def diagonal_block(lag: Array) -> Array:
            real, imag = product((lag, 0), (0, 0))
            return jnp.vstack([basis @ real, basis @ imag])

        def rank_one_row(item: tuple[Array, Array]) -> Array:
            sign, image = item
            lower = (
                image.at[self._diagonals()[0]].get(mode="fill", fill_value=0) * image.conj()[None]
            )
            quadratic = self.signs * jnp.abs(self.vectors.conj() @ image) ** 2
            return sign * jnp.concatenate([jnp.abs(image) ** 2, quadratic, self._project(lower)])

        first, second = np.triu_indices(count)
        blocks = lax.map(lag_block, np.stack([first, second], axis=1))
        lagged = jnp.zeros((count, count, *blocks.shape[1:]))
        lagged = lagged.at[second, first].set(blocks.mT).at[first, second].set(blocks)
        lagged = lagged.transpose(0, 2, 1, 3).reshape(count * 2 * len(basis), -1)
        mixed = lax.map(diagonal_block, self.lags).reshape(-1, length)
        middle = jax.vmap(rank_one_row)((self.signs, self.vectors @ scaling.T))
        top = jnp.hstack([jnp.abs(scaling) ** 2, middle[:, :length].T, mixed.T])
        bottom = jnp.hstack([mixed, middle[:, -len(lagged) :].T, lagged])
        return jnp.vstack([top, middle, bottom])

    def _diagonals(self) -> tuple[Array, Array]:
        chips = jnp.arange(self.basis.shape[1])[None]
        return chips + self.lags[:, None], chips

    def _project(self, lower: Complex[Array, "lags chips"]) -> Array:
        return jnp.hstack([lower.real @ self.basis.T, lower.imag @ self.basis.T]).ravel()
