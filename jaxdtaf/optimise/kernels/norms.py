"""The p-norm, a smooth approximation to the maximum, with its derivatives."""

import math
from functools import partial, reduce
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from jaxdtaf.optimise.kernels.samplers import Powers

Scalar: TypeAlias = float | Float[Array, "..."]  # one number, or a row with one for each column

DB_PER_LOG_POWER = 10 / math.log(10)
TINY_POWER = 1e-30
# A traced integer p may be any even number up to this: the search's sharpest, and the polish's.
MOST_WHOLE_P = {"float32": 64, "float64": 4096}


@jax.custom_jvp
def log_norm(powers: Powers, p: Scalar) -> Float[Array, " batch"]:
    """log (Σ power^(p/2))^(2/p) over the first axis of all the parts together.

    p is one number, or a row with one for each column.
    """
    return _log_norm_and_slopes(powers, p)[0]


@partial(log_norm.defjvp, symbolic_zeros=True)
def _log_norm_jvp(
    primals: tuple[Powers, Scalar], tangents: tuple[Powers, Scalar]
) -> tuple[Array, Array]:
    (powers, p), (value, slopes) = primals, _log_norm_and_slopes(*primals)
    pairs = zip(slopes, tangents[0], strict=True)
    changes = [(s * change).sum(0) for s, change in pairs if not isinstance(change, SymbolicZero)]
    if not isinstance(tangents[1], SymbolicZero):
        # The derivative in p: the mean log power, weighted by s·power, less the norm, over p.
        floored = (part + TINY_POWER for part in powers)
        means = [
            (s * x * (jnp.log(x) - value[None])).sum(0)
            for s, x in zip(slopes, floored, strict=True)
        ]
        changes.append(reduce(jnp.add, means) * jnp.squeeze(tangents[1] / p))
    return value, reduce(jnp.add, changes)


def _log_norm_and_slopes(powers: Powers, p: Scalar) -> tuple[Array, list[Array]]:
    top = lax.stop_gradient(reduce(jnp.maximum, [part.max(0) for part in powers])) + TINY_POWER
    ratios = [(part + TINY_POWER) * (1 / top)[None] for part in powers]
    slopes = lax.optimization_barrier([_slope(ratio, p) for ratio in ratios])
    total = reduce(jnp.add, [(s * r).sum(0) for s, r in zip(slopes, ratios, strict=True)])
    value = jnp.log(top) + jnp.log(total) * (2 / jnp.asarray(p, top.dtype).squeeze())
    return value, [slope * (1 / (total * top))[None] for slope in slopes]


def _slope(ratio: Array, p: Scalar) -> Array:
    """ratio^(p/2 − 1). On a CPU, `pow` costs more than the rest of the objective together."""
    if not isinstance(p, jax.Array):
        if p == 1:
            return lax.rsqrt(ratio)
        return ratio ** (int(p) // 2 - 1 if p % 2 == 0 else p / 2 - 1)
    if not jnp.issubdtype(p.dtype, jnp.integer):
        return ratio ** (p / 2 - 1)
    exponent, result = p // 2 - 1, jnp.ones_like(ratio)
    for bit in range((MOST_WHOLE_P[ratio.dtype.name] // 2 - 1).bit_length()):
        result = jnp.where(exponent >> bit & 1, result * ratio, result)
        ratio = ratio * ratio
    return result
