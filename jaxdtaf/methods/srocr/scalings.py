"""Nesterov-Todd scalings of the step's semidefinite and linear cones.

A scaling maps a primal point s and a dual point z to one point λ, at which a Newton step obeys
λ∘(ds + dz) = σμ·e − λ∘λ. Each class gives the right-hand side ds + dz, with Mehrotra's
second-order term, and how far a scaled direction can go before it leaves the cone.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float


class Semidefinite(NamedTuple):
    """X = R·diag(λ)·Rᴴ and Rᴴ·Z·R = diag(λ)."""

    root: Complex[Array, "chips chips"]
    point: Float[Array, " chips"]

    @classmethod
    def between(cls, primal: Array, dual: Array) -> "Semidefinite":
        factor = jnp.linalg.cholesky(primal)
        squares, vectors = jnp.linalg.eigh(factor.conj().T @ dual @ factor)
        return cls(factor @ vectors * squares[None] ** -0.25, jnp.sqrt(squares))

    def centring(self, target: Array, ds: Array, dz: Array) -> Array:
        product = ds @ dz
        correction = (product + product.conj().T) / (self.point[:, None] + self.point[None])
        return jnp.diag(target / self.point - self.point) - correction

    def rates(self, direction: Array) -> Array:
        """Numbers r such that λ + α·direction is in the cone while all 1 + α·r ≥ 0."""
        relative = direction / jnp.sqrt(jnp.outer(self.point, self.point))
        # A step's length needs few digits.
        return jnp.linalg.eigvalsh(relative.astype(jnp.complex64)).astype(self.point.dtype)


class Linear(NamedTuple):
    """s = scale·λ and z = λ/scale."""

    scale: Float[Array, " inequalities"]
    point: Float[Array, " inequalities"]

    @classmethod
    def between(cls, primal: Array, dual: Array) -> "Linear":
        return cls(jnp.sqrt(primal / dual), jnp.sqrt(primal * dual))

    def centring(self, target: Array, ds: Array, dz: Array) -> Array:
        return (target - ds * dz) / self.point - self.point

    def rates(self, direction: Array) -> Array:
        return direction / self.point
