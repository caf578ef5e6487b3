"""L-BFGS for a batch of starts that advance in step, with one evaluation a step.

optax supplies the directions. Its line search would make the whole batch wait for the slowest
start, so here a start that fails Armijo's condition stays put and tries a shorter step next.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import Float

from jaxdtaf.optimise.kernels.projection import Angles

MEMORY = 6  # pairs of steps and gradients; more cost more time than they save steps
LONGEST_STEP = 1.0  # radians, root mean square
ARMIJO = 1e-4  # the share of the predicted decrease that a step must achieve: the textbook value
SHRINK = (0.1, 0.5)  # the range of the factor that shortens a rejected step, likewise
TINY = 1e-30


class _State(NamedTuple):
    angles: Angles
    value: Float[Array, " batch"]
    slope: Float[Array, " batch"]  # of the objective along `step`
    step: Angles
    memory: optax.OptState


def minimise(
    function: Callable[[Angles], Float[Array, " batch"]], angles: Angles, steps: Array | int
) -> tuple[Angles, Float[Array, " batch"]]:
    """Spend `steps` evaluations on each column of `angles`. No value ever rises."""
    lbfgs = optax.scale_by_lbfgs(MEMORY)
    # The starts share one count, so the memory is sliced where it would otherwise be gathered.
    axes = jax.tree.map(
        lambda part: 0 if part.ndim else None, jax.eval_shape(lbfgs.init, angles[:, 0])
    )

    def advance(_: Array, old: _State) -> _State:
        trial = old.angles + old.step
        value, pull_back = jax.vjp(function, trial)
        (gradient,) = pull_back(jnp.ones_like(value))
        accepted = value <= old.value + ARMIJO * old.slope

        # The memory sees rejected trials too: they measure curvature as well as any other.
        update = jax.vmap(lbfgs.update, in_axes=(1, axes, 1), out_axes=(1, axes))
        step, memory = update(gradient, old.memory, trial)
        step = jnp.where(jnp.isfinite(step), step, gradient)
        slope = (gradient * step).sum(0)
        size = jnp.minimum(1, LONGEST_STEP * lax.rsqrt((step**2).mean(0) + TINY))
        size = jnp.where(slope > 0, -size, size)  # downhill, even after negative curvature

        # After a rejection, backtrack to the minimum of the parabola through both values and the
        # old slope.
        shrink = -0.5 * old.slope / (value - old.value - old.slope)
        shrink = jnp.nan_to_num(shrink, nan=SHRINK[0]).clip(*SHRINK)
        return _State(
            jnp.where(accepted[None], trial, old.angles),
            jnp.where(accepted, value, old.value),
            jnp.where(accepted, slope * size, old.slope * shrink),
            jnp.where(accepted[None], step * size[None], old.step * shrink[None]),
            memory,
        )

    zeros = jnp.zeros_like(angles)
    memory = jax.vmap(lbfgs.init, in_axes=1, out_axes=axes)(angles)
    end = lax.fori_loop(
        0, steps, advance, _State(angles, zeros[0] + jnp.inf, zeros[0], zeros, memory)
    )
    return end.angles, end.value
