"""Stages as the arguments of compiled code, which then serves every value of their numbers."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import equinox as eqx
import jax
import numpy as np

from jaxdtaf.waveforms.stages import Stage

Number: TypeAlias = float | complex | np.ndarray | np.generic | jax.Array


@dataclass(frozen=True)
class Slot:
    """What stands in a stage for a number that is traced."""

    shape: tuple[int, ...]
    dtype: str


@jax.tree_util.register_pytree_node_class
class TracedStages:
    """Stages as a pytree whose only leaves are the numbers that JAX may trace.

    Attributes:
        forms: The stages with a `Slot` for each of those numbers. They are static, by value.
        numbers: The values of the slots, in order.
    """

    def __init__(self, forms: tuple[Stage, ...], numbers: Sequence[Number]) -> None:
        self.forms, self.numbers = forms, tuple(numbers)

    @classmethod
    def of(cls, stages: Iterable[Stage], places: Iterable[Collection[int]]) -> Self:
        """Trace the leaves of each stage that are at its `places`."""
        forms, numbers = [], []
        for stage, chosen in zip(stages, places, strict=True):
            if not chosen:
                forms.append(stage)
                continue
            leaves, structure = jax.tree.flatten(stage)
            for place in sorted(chosen):
                number = leaves[place]
                numbers.append(number)
                leaves[place] = Slot(np.shape(number), str(getattr(number, "dtype", type(number))))
            forms.append(jax.tree.unflatten(structure, leaves))
        return cls(tuple(forms), numbers)

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The stages with their numbers, which are tracers inside compiled code."""
        if not self.numbers:
            return self.forms
        numbers = iter(self.numbers)
        return jax.tree.map(lambda x: next(numbers) if isinstance(x, Slot) else x, self.forms)

    def tree_flatten(self) -> tuple[tuple[Number, ...], tuple[Stage, ...]]:
        return self.numbers, self.forms

    @classmethod
    def tree_unflatten(cls, forms: tuple[Stage, ...], numbers: Sequence[Number]) -> Self:
        return cls(forms, numbers)


def number_places(stage: Stage) -> list[int]:
    """The places of a stage's real and complex numbers among its leaves.

    Whole numbers, flags and text are left out, as they set shapes and choose branches.
    """
    leaves = enumerate(jax.tree.leaves(stage))
    return [k for k, x in leaves if type(x) in (float, complex) or eqx.is_inexact_array(x)]
