"""Simulated annealing by isokinetic dynamics, for a batch of starts that advance in step.

Each start's velocity has a fixed norm, and the gradient changes only its direction. This samples
exp(−β·value) at the inverse temperature β. Momentum carries a start over low barriers, so it can
reach a lower basin than the nearest one, where a descent would stop.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxdtaf.optimise.kernels.lbfgs import TINY
from jaxdtaf.optimise.kernels.projection import Angles

Values = Float[Array, " batch"]

TURN = 0.95  # rms change of the unit velocity in a step; much more is unstable at high curvature
LONGEST_STEP = 0.2  # radians rms: the step varies as 1/gradient, which is unbounded at a minimum


def anneal(
    function: Callable[[Angles], Values],
    angles: Angles,
    velocities: Angles,
    inverse_temperature: Float[Array, " 2"],
    steps: Array | int,
) -> tuple[Angles, Values, Angles]:
    """Spend `steps` evaluations on each column, as β goes evenly from first to last.

    Returns:
        The angles; their mean values over the later half of the steps, which averages out the
        thermal noise; and the velocities, with which another call goes on.
    """

    def advance(step: Array, state: tuple[Angles, Angles, Values]) -> tuple[Angles, Angles, Values]:
        angles, velocities, total = state
        value, pull_back = jax.vjp(function, angles)
        beta = (
            inverse_temperature[0]
            + (inverse_temperature[1] - inverse_temperature[0]) * step / steps
        )
        (force,) = pull_back(jnp.full_like(value, -beta))
        length = jnp.minimum(LONGEST_STEP, TURN * _inverse_size(force))[None]
        velocities += length * force
        velocities *= _inverse_size(velocities)[None]
        return angles + length * velocities, velocities, total + (step >= steps // 2) * value

    start = angles, velocities, jnp.zeros_like(angles[0])
    angles, velocities, total = lax.fori_loop(0, steps, advance, start)
    return angles, total / (steps - steps // 2), velocities


def _inverse_size(columns: Angles) -> Values:
    return lax.rsqrt((columns**2).mean(0) + TINY)
