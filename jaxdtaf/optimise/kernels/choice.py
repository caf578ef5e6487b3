"""A choice among terms of an objective that is made when the kernel runs.

One compiled loop then serves several objectives, and what they share is compiled only once.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdtaf.optimise.kernels.projection import Signals

Values = Float[Array, " batch"]
Term = Callable[[Signals], Values]


def one_of(index: Int[Array, ""] | int, terms: Sequence[Term], signals: Signals) -> Values:
    """The term at `index`. Each of its values must depend only on its own columns of the signals.

    With corners, the signals have all the values' columns for one corner after the other.

    Each branch takes its own gradient. JAX's rule for `lax.switch` would have a second conditional,
    and fill what the other branch saves for it with zeros.
    """
    if len(terms) == 1:
        return terms[0](signals)
    batch = jax.tree.leaves(signals)[0].shape[-1]  # a power may be one for all the columns
    signals = jax.tree.map(
        lambda part: jnp.tile(part, batch) if part.shape[-1] == 1 else part, signals
    )
    branches = [partial(_value_and_gradient, term) for term in terms]
    return _with_gradient(
        signals, *lax.switch(jnp.int32(index), branches, lax.stop_gradient(signals))
    )


def _value_and_gradient(term: Term, signals: Signals) -> tuple[Values, Signals]:
    values, pull_back = jax.vjp(term, signals)
    return values, pull_back(jnp.ones_like(values))[0]


@jax.custom_vjp
def _with_gradient(signals: Signals, values: Values, gradient: Signals) -> Values:
    return values


def _pull_back(gradient: Signals, cotangents: Values) -> tuple[Signals, None, None]:
    def scaled(part: Array) -> Array:
        return part * jnp.tile(cotangents, part.shape[-1] // len(cotangents))[None]

    return jax.tree.map(scaled, gradient), None, None


_with_gradient.defvjp(lambda _, values, gradient: (values, gradient), _pull_back)
