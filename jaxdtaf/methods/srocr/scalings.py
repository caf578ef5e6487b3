"""Nesterov-Todd scalings of the step's three kinds of cone.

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


class SecondOrder(NamedTuple):
    """Cones (γ, Re a, Im a) along the first axis: λ = apply(s) and z = apply(λ).

    Applied twice, the map is gain²·(2·axis·axisᵀ − diag(1, −1, −1)).
    """

    axis: Float[Array, "3 *cones"]
    gain: Float[Array, "*cones"]
    point: Float[Array, "3 *cones"]

    @classmethod
    def between(cls, primal: Array, dual: Array) -> "SecondOrder":
        s_norm, z_norm = jnp.sqrt(_form(primal, primal)), jnp.sqrt(_form(dual, dual))
        axis = _mirror(primal / s_norm[None]) + dual / z_norm[None]
        axis /= jnp.sqrt(2 + 2 * _dot(primal, dual) / (s_norm * z_norm))[None]
        scaling = cls(axis, jnp.sqrt(z_norm / s_norm), primal)
        return scaling._replace(point=scaling.apply(primal))

    def apply(self, vectors: Array) -> Array:
        lifted = self.axis.at[0].add(1)
        along = _dot(lifted, vectors) / lifted[0]
        return self.gain[None] * (along[None] * lifted - _mirror(vectors))

    def centring(self, target: Array, ds: Array, dz: Array) -> Array:
        point = self.point
        head, tail = target - _dot(ds, dz), -(ds[:1] * dz[1:] + dz[:1] * ds[1:])
        first = (_form(point, jnp.vstack([head[None], tail])) / _form(point, point))[None]
        return jnp.vstack([first, (tail - first * point[1:]) / point[:1]]) - point

    def rates(self, direction: Array) -> Array:
        size = _form(self.point, self.point)
        mean, product = _form(self.point, direction) / size, _form(direction, direction) / size
        return mean - jnp.sqrt((mean**2 - product).clip(min=0))


def _mirror(vectors: Array) -> Array:
    return jnp.vstack([vectors[:1], -vectors[1:]])


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _form(a: Array, b: Array) -> Array:
    return a[0] * b[0] - a[1] * b[1] - a[2] * b[2]
