"""The linear map from X to the step's constraints, its adjoint, and its Schur complement.

A constraint reads one diagonal of X, or is of rank one. So the block of ⟨A_i, W·A_j·W⟩ for two cuts
is an elementwise product of two shifts of W between two small bases, and needs no product of N×N
matrices. No general solver sees this.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from jaxdtaf.problem.blocks import Block

Hermitian = Complex[Array, "variables variables"]


class Diagonals(NamedTuple):
    """Where the cuts lie in X, when that is extended to the entries of the link.

    An entry is a variable times a factor, which is 0 for padding. A block that is off centre has
    its v in a further copy of the codes, whose factors bring the band's centre to 0.
    """

    sources: Int[Array, " entries"]
    factors: Complex[Array, " entries"]
    sent_offsets: Int[Array, " cuts"]
    received_offsets: Int[Array, " cuts"]
    bases: Float[Array, "cuts rank chips"]

    @classmethod
    def of(cls, blocks: list[Block], bases: np.ndarray) -> "Diagonals":
        link = blocks[0].link
        plain = link.sources[: 2 * link.variables]
        sources, factors, early = [plain % link.variables], [(plain < link.variables) + 0j], []
        for block in blocks:
            if not block.centre:
                early.append(block.received_offsets)
                continue
            early.append(sum(map(len, sources)) + link.length * block.second)
            sources.append(np.arange(link.variables))
            factors.append(np.exp(2j * np.pi * block.centre * (sources[-1] % link.length)))
        late = [block.sent_offsets for block in blocks]
        return cls(*map(np.concatenate, (sources, factors, late, early)), bases)  # type: ignore[arg-type, call-arg]

    def entries(self) -> tuple[Array, Array, Array]:
        """The row, the column and the factor in X of each term of each cut."""
        chips = jnp.arange(self.bases.shape[2])[None]
        u, v = self.sent_offsets[:, None] + chips, self.received_offsets[:, None] + chips
        return self.sources[u], self.sources[v], self.factors[u] * self.factors[v].conj()

    def project(self, lower: Complex[Array, "cuts chips"]) -> Array:
        """The real and imaginary parts of each cut's sequence in its basis."""
        parts = [(self.bases @ part[..., None])[..., 0] for part in (lower.real, lower.imag)]
        return jnp.hstack(parts).ravel()


class Readings(NamedTuple):
    """X ↦ (diag X,  sign_k·q_kᴴXq_k,  each cut's diagonal of X in its basis)."""

    vectors: Complex[Array, "inequalities variables"]
    signs: Float[Array, " inequalities"]
    diagonals: Diagonals

    def split(self, y: Array) -> tuple[Array, Array, Float[Array, "cuts 2*rank"]]:
        """The three parts of a vector of readings, or of their multipliers."""
        count, size = self.vectors.shape
        lagged = y[size + count :].reshape(len(self.diagonals.sent_offsets), -1)
        return y[:size], y[size : size + count], lagged

    def __call__(self, matrix: Hermitian) -> Float[Array, " readings"]:
        quadratic = (self.vectors.conj() @ matrix * self.vectors).sum(1).real
        rows, columns, factors = self.diagonals.entries()
        lagged = self.diagonals.project(factors * matrix[rows, columns])
        return jnp.concatenate([jnp.diag(matrix).real, self.signs * quadratic, lagged])

    def adjoint(self, y: Array) -> Hermitian:
        """Σ y_i·A_i."""
        (main, quadratic, lagged), bases = self.split(y), self.diagonals.bases
        real, imag = ((part[:, None] @ bases)[:, 0] for part in jnp.split(lagged / 2, 2, axis=1))
        rows, columns, factors = self.diagonals.entries()
        entries = factors.conj() * lax.complex(real, imag)
        lower = jnp.zeros((len(main),) * 2, complex).at[rows, columns].add(entries)
        rank_one = self.vectors.T @ ((self.signs * quadratic)[:, None] * self.vectors.conj())
        return jnp.diag(main) + rank_one + lower + lower.conj().T

    def schur(self, scaling: Hermitian) -> Float[Array, "readings readings"]:
        """The matrix of y ↦ self(W·adjoint(y)·W)."""
        sources, factors, late, early, bases = self.diagonals
        (count, rank, length), size = bases.shape, len(scaling)
        tall = factors[:, None] * scaling[sources]
        square = tall[:, sources] * factors.conj()[None]
        # Real and imaginary planes apart: XLA vectorises these, and not complex numbers.
        talls, squares = lax.optimization_barrier([(w.real, w.imag) for w in (tall, square)])

        def product(planes: tuple, width: int, first: tuple, second: tuple) -> tuple[Array, Array]:
            """W from `first` on, times the conjugate of W from `second` on, elementwise."""
            (a, b), (c, d) = (
                [
                    lax.dynamic_slice(p, at, (length, width), allow_negative_indices=False)
                    for p in planes
                ]
                for at in (first, second)
            )
            return a * c + b * d, b * c - a * d

        def cut_block(pair: Array) -> Array:
            (ua, ub), (va, vb), (left, right) = late[pair], early[pair], bases[pair]
            direct = product(squares, length, (ua, ub), (va, vb))
            twin = product(squares, length, (ua, vb), (va, ub))
            rows = (
                (direct[0] + twin[0], twin[1] - direct[1]),
                (direct[1] + twin[1], direct[0] - twin[0]),
            )
            return jnp.block([[(left @ part) @ right.T / 2 for part in row] for row in rows])

        def diagonal_block(cut: tuple[Array, Array, Array]) -> Array:
            u, v, basis = cut
            return jnp.vstack([basis @ part for part in product(talls, size, (u, 0), (v, 0))])

        def rank_one_row(item: tuple[Array, Array]) -> Array:
            (sign, image), (rows, columns, gains) = item, self.diagonals.entries()
            lagged = self.diagonals.project(gains * image[rows] * image[columns].conj())
            quadratic = self.signs * jnp.abs(self.vectors.conj() @ image) ** 2
            return sign * jnp.concatenate([jnp.abs(image) ** 2, quadratic, lagged])

        first, second = np.triu_indices(count)
        blocks = lax.map(cut_block, np.stack([first, second], axis=1))
        lagged = jnp.zeros((count, count, *blocks.shape[1:]))
        lagged = lagged.at[second, first].set(blocks.mT).at[first, second].set(blocks)
        lagged = lagged.transpose(0, 2, 1, 3).reshape(count * 2 * rank, -1)
        mixed = lax.map(diagonal_block, (late, early, bases)).reshape(-1, size)
        middle = jax.vmap(rank_one_row)((self.signs, self.vectors @ scaling.T))
        top = jnp.hstack([jnp.abs(scaling) ** 2, middle[:, :size].T, mixed.T])
        bottom = jnp.hstack([mixed, middle[:, -len(lagged) :].T, lagged])
        return jnp.vstack([top, middle, bottom])
