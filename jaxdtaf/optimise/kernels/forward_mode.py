"""Forward-mode derivatives of kernels that have a tuned rule for reverse mode only."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def by_columns(function: Callable[[Any, Any], Array], constants: Any, columns: Any) -> Array:
    """function(constants, columns), each of whose values depends only on its own column.

    One backward pass then gives every column's gradient, and a tangent is the product with that.
    """
    return function(constants, columns)


@partial(by_columns.defjvp, symbolic_zeros=True)
def _jvp(function: Callable[[Any, Any], Array], primals: Any, tangents: Any) -> tuple[Array, Array]:
    constants, columns = primals
    is_moving = jax.tree.map(lambda tangent: not isinstance(tangent, SymbolicZero), tangents[1])
    moving, still = eqx.partition(columns, is_moving)
    value, pull_back = jax.vjp(lambda some: function(constants, eqx.combine(some, still)), moving)
    gradients = jax.tree.leaves(pull_back(jnp.ones_like(value)))
    pairs = zip(gradients, jax.tree.leaves(eqx.filter(tangents[1], is_moving)), strict=True)
    return value, sum(((g * tangent).sum(0) for g, tangent in pairs), jnp.zeros_like(value))
