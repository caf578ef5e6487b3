"""The chain from a code's entries to the samples that are proven."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdtaf.waveforms.interpolation import HELD, Interpolation

if TYPE_CHECKING:  # stages need JAX, which rectangular chips do without
    from jaxdtaf.waveforms.pulses import Pulse


@dataclass(frozen=True)
class Chain:
    """The stages that chips go through, or the interpolation of a sampled waveform.

    Attributes:
        stages: A `Modulator`, and then any others. Rectangular chips have none.
    """

    stages: tuple[Any, ...] = ()
    interpolation: Interpolation = HELD

    @property
    def is_empty(self) -> bool:
        return not self.stages and self.interpolation == HELD

    @property
    def rate(self) -> int:
        """The samples that come out for each entry."""
        return self.stages[0].rate if self.stages else self.interpolation.factor

    @cached_property
    def pulse(self) -> "Pulse | None":
        """The pulse, if it is the only stage and its samples are known."""
        if len(self.stages) != 1:
            return None
        from jaxdtaf.waveforms.pulses import Pulse
        from jaxdtaf.waveforms.stages import is_traced

        (first,) = self.stages
        return first if isinstance(first, Pulse) and not is_traced(first) else None

    @property
    def is_linear(self) -> bool:
        """Whether it is known to be linear, and so has an `adjoint` and can shape a filter."""
        return not self.stages or self.pulse is not None

    @property
    def can_run(self) -> bool:
        """False for the chain of a result whose stages' code is absent."""
        return all(stage.can_run for stage in self.stages)

    def length(self, count: int, periodic: bool = False) -> int:
        """The samples that `count` entries become."""
        for stage in self.stages:
            count = stage.output_length(count, self.rate)
        return self.interpolation.length(count, periodic)

    def __call__(self, entries: Any, periodic: bool = False) -> Any:
        """The samples of the entries along the last axis, of a NumPy or a JAX array.

        A lone pulse is at unit energy here, which its adjoint and its Gram matrix rest on.
        """
        if self.pulse is not None:
            return self.pulse.shaped(entries)
        return self.sent(entries) if self.stages else self.interpolation(entries, periodic)

    def sent(self, chips: Any) -> Any:
        """What the stages make of chips that have a mean power of 1."""
        if self.is_linear:
            return self.pulse(chips, self.rate) if self.pulse else chips
        from jaxdtaf.waveforms.running import run

        return run(self.stages, chips)

    def adjoint(self, samples: np.ndarray, count: int, periodic: bool = False) -> np.ndarray:
        """That of a linear chain on `count` entries."""
        if self.pulse is None:
            return self.interpolation.adjoint(samples, count, periodic)
        return self.pulse.windows(samples) @ self.pulse.unit.conj()
