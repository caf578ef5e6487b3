"""What a stage of the transmitter is."""

from collections.abc import Hashable
from dataclasses import MISSING
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.parameters import Value, field_values, is_random_key

PROBE_SAMPLES = 1024  # any count that a stage is likely to take


class _Parameters:
    """A property that a stage's own field of the same name can take the place of."""

    def __get__(self, stage: "Stage | None", owner: type) -> dict[str, Value]:
        if stage is None:  # a dataclass would take anything else for that field's default
            return MISSING  # type: ignore[return-value]
        return field_values(stage)


class Stage(eqx.Module):
    """One step of the transmitter: a pure, differentiable function from samples to samples.

    Subclass it and write `__call__` with `jax.numpy`. Its annotated attributes are its parameters,
    as in a frozen dataclass. A stage is a pytree, so gradients reach them.

    Attributes:
        is_analogue: Set this class variable if the stage comes after the converter, as an
            amplifier does. `export` then writes the samples that go into it.
        parameters: Its values by name, with the numbers in arrays. A stage of a loaded result has
            them too.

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

    is_analogue: ClassVar[bool] = False
    parameters = _Parameters()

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

    def periodic(self, samples: Complex[Array, " samples"], rate: int) -> Array:
        """One period of what comes out when these samples repeat for ever.

        By default it is the middle one of three, which is exact if the stage's memory is shorter.
        """
        return self(jnp.tile(samples, 3), rate)[len(samples) : 2 * len(samples)]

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
        largest_step: What the phase may change by from chip to chip, if there is a limit.
    """

    largest_step: ClassVar[float | None] = None
    takes_samples: ClassVar[bool] = False
    rate: int = eqx.field(static=True)

    @property
    def main_lobe(self) -> int:
        """The whole delay at which the main lobe ends, unless a problem says otherwise."""
        raise NotImplementedError


class Samples(Stage):
    """The first stage for a waveform that is sampled already. It only sets the drive level.

    Zeros before and after the waveform do not count in its mean power, which comes out as 1.

    Attributes:
        rate: The samples a chip, which need not be whole.
    """

    largest_step: ClassVar[None] = None
    takes_samples: ClassVar[bool] = True
    rate: float = eqx.field(static=True)

    def __call__(self, samples: Array, rate: int) -> Array:
        is_on = samples != 0
        count = len(samples) - is_on.argmax() - is_on[::-1].argmax()
        return samples * jnp.sqrt(count.astype(samples.real.dtype) / len(samples))

    def periodic(self, samples: Array, rate: int) -> Array:
        return samples

    def __str__(self) -> str:
        return "sampled waveform"


def folded(samples: Array, period: int) -> Array:
    """The sum of a linear stage's output over all its periods."""
    return jnp.pad(samples, (0, -len(samples) % period)).reshape(-1, period).sum(0)


def is_traced(tree: Any) -> bool:
    """Whether JAX is tracing any of these values, so that they are not known yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def static_remedy(stage: Stage) -> str | None:
    """What to do about a stage's whole numbers, if JAX is tracing any."""
    names = [
        jax.tree_util.keystr(path).removeprefix(".")
        for path, leaf in jax.tree.leaves_with_path(stage)
        if is_traced(leaf) and not leaf.shape and getattr(leaf.dtype, "kind", "") in ("b", "i", "u")
    ]
    if not names:
        return None
    return (
        f"JAX is tracing its {' and '.join(names)}, so declare any field that sets a shape or a "
        "branch with eqx.field(static=True)"
    )


def check_lengths(stages: tuple[Stage, ...]) -> None:
    """Refuse a stage whose output's length depends on a field that JAX is tracing."""
    for stage in stages:
        if (remedy := static_remedy(stage)) is None:
            continue
        try:
            is_known = not is_traced(stage.output_length(PROBE_SAMPLES, 1))
        except TypeError:  # as JAX's own errors of tracing are
            is_known = False
        if not is_known:
            raise InputError(f"The length that the stage {stage} gives is not known; {remedy}.")


def _key(stage: Stage) -> tuple[Any, tuple]:
    def known_by(leaf: Any) -> Any:
        if is_traced(leaf) or not (eqx.is_array(leaf) or isinstance(leaf, Hashable)):
            return id(leaf)
        if is_random_key(leaf):
            leaf = jax.random.key_data(leaf)
        return (leaf.shape, leaf.dtype, np.asarray(leaf).tobytes()) if eqx.is_array(leaf) else leaf

    leaves, structure = jax.tree.flatten(stage)
    return structure, tuple(map(known_by, leaves))


def checked_vector(what: str, values: Any, names: str = "") -> Any:
    """Finite samples that are not all 0, as a real array if they are real. Tracers pass."""
    if is_traced(values) and jnp.ndim(values := jnp.asarray(values)) == 1:
        return values
    try:
        samples = np.atleast_1d(np.squeeze(np.asarray(values)))
    except (TypeError, ValueError):
        samples = np.zeros((0, 0))
    if samples.dtype.kind not in "iufc" or samples.ndim != 1 or not samples.size:
        raise InputError(
            f"The {what} is {values!r:.60}; give a vector of samples{names and ', or '}{names}."
        )
    if (bad := np.flatnonzero(~np.isfinite(samples))).size:
        raise InputError(
            f"Sample {bad[0]} of the {what} (counting from 0) is {samples[bad[0]]}; "
            "replace every NaN and infinity with a number."
        )
    if not samples.any():
        raise InputError(f"The {what} is all zeros, so it has no energy; give a nonzero {what}.")
    return samples.astype(complex) if samples.imag.any() else samples.real.astype(float)
