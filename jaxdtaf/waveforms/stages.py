"""What a stage of the transmitter is."""

from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Complex


class Stage(eqx.Module):
    """One step of the transmitter: a pure, differentiable function from samples to samples.

    Subclass it and write `__call__` with `jax.numpy`. Its annotated attributes are its parameters,
    as in a frozen dataclass. A stage is a pytree, so gradients reach them.

    Examples:
        >>> import jaxdtaf as jd
        >>> import jax.numpy as jnp
        >>> class Kerr(jd.Stage):
        ...     turn: float = 0.5  # radians at the mean power
        ...
        ...     def __call__(self, samples, rate):
        ...         return samples * jnp.exp(1j * self.turn * jnp.abs(samples) ** 2)
        >>> problem = jd.Problem(32, 4, 1 / 32, pulse="rrc:0.35", chain=[Kerr()])
        >>> jd.waveform(jd.codes.p4(32), problem).shape
        (313,)
    """

    def __call__(self, samples: Complex[Array, " samples"], rate: int) -> Array:
        """The samples that come out, for those of one code.

        Args:
            samples: What the stage before gave. After the pulse, their mean power is about 1.
            rate: The samples a chip.
        """
        raise NotImplementedError("it has no __call__(self, samples, rate)")

    def output_length(self, count: int, rate: int) -> int:
        """The samples that come out when `count` go in. Override it if they are not as many."""
        return count

    @property
    def can_run(self) -> bool:
        """False only where a result file stands in for the stage's code."""
        return True

    def __str__(self) -> str:
        return type(self).__name__

    # By value, so that a problem with stages can be compared, and be static under `jit`.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stage) and _key(self) == _key(other)

    def __hash__(self) -> int:
        return hash((type(self), _key(self)[1]))


class Modulator(Stage):
    """The first stage, which takes the chips and sets the rate.

    Attributes:
        rate: The samples a chip.
    """

    rate: int = eqx.field(static=True)

    @property
    def main_lobe(self) -> int:
        """The whole delay at which the main lobe ends, unless a problem says otherwise."""
        raise NotImplementedError


def is_traced(tree: Any) -> bool:
    """Whether JAX is tracing any of these values, so that they are not known yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _key(stage: Stage) -> tuple[Any, tuple]:
    def known_by(leaf: Any) -> Any:
        if is_traced(leaf) or not (eqx.is_array(leaf) or isinstance(leaf, Hashable)):
            return id(leaf)
        if eqx.is_array(leaf) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        return (leaf.shape, leaf.dtype, np.asarray(leaf).tobytes()) if eqx.is_array(leaf) else leaf

    leaves, structure = jax.tree.flatten(stage)
    return structure, tuple(map(known_by, leaves))
