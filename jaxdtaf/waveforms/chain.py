"""The chain from a code's entries to the samples that are proven."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdtaf.waveforms import lengths
from jaxdtaf.waveforms.interpolation import HELD, Interpolation

if TYPE_CHECKING:  # stages need JAX, which rectangular chips do without
    from jaxdtaf.waveforms.converter import Converter
    from jaxdtaf.waveforms.pulses import Pulse
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel


@dataclass(frozen=True)
class Chain:
    """The stages that chips go through, and the interpolation of what comes out.

    Attributes:
        stages: A `Modulator`, or `Samples`, and then any others. Rectangular chips have none.
        periodic: Whether the entries repeat, so that the samples are wrapped round their period.
    """

    stages: tuple[Any, ...] = ()
    interpolation: Interpolation = HELD
    periodic: bool = False

    @property
    def is_empty(self) -> bool:
        return not self.stages and self.interpolation == HELD

    @property
    def rate(self) -> int:
        """The points that come out for each entry, after any interpolation."""
        return self.samples_per_entry * self.interpolation.factor

    @property
    def samples_per_entry(self) -> int:
        """The samples that the stages make of each entry."""
        return lengths.samples_per_entry(self.stages)

    @property
    def takes_samples(self) -> bool:
        """Whether the entries are samples already, so that no pulse or FM comes first."""
        return not self.stages or self.stages[0].takes_samples

    @cached_property
    def shapes_filter(self) -> bool:
        """Whether a filter's taps go through it as chips do. Otherwise they are samples."""
        if len(self.stages) != 1 or self.periodic:
            return not self.stages
        from jaxdtaf.waveforms.pulses import Pulse

        return isinstance(self.stages[0], Pulse)

    @cached_property
    def pulse(self) -> "Pulse | None":
        """The pulse, if it is the only stage, its samples are known, and nothing is wrapped."""
        if not (self.stages and self.shapes_filter) or self.interpolation != HELD:
            return None
        from jaxdtaf.waveforms.stages import is_traced

        return None if is_traced(self.stages) else self.stages[0]

    @property
    def is_linear(self) -> bool:
        """Whether it is known to be linear, and so has an `adjoint` and the search's fast paths."""
        return not self.stages or self.pulse is not None

    @property
    def can_run(self) -> bool:
        """False for the chain of a result whose stages' code is absent."""
        return all(stage.can_run for stage in self.stages)

    @property
    def largest_step(self) -> float | None:
        """What the phase may change by from chip to chip, if there is a limit."""
        return self.stages[0].largest_step if self.stages else None

    @property
    def has_analogue(self) -> bool:
        """Whether any stage comes after the converter."""
        return any(stage.is_analogue for stage in self.stages)

    @property
    def modulator(self) -> "Chain":
        """The pulse or the FM alone."""
        return Chain(self.stages[:1], periodic=self.periodic)

    @property
    def delay(self) -> int:
        """The samples of pure delay that the stages leave out of what they send."""
        from jaxdtaf.waveforms.linear import Response

        return sum(stage.delay for stage in self.stages if isinstance(stage, Response))

    @property
    def digital(self) -> "Chain":
        """The part before the converter."""
        count = [*(stage.is_analogue for stage in self.stages), True].index(True)
        return Chain(self.stages[:count], periodic=self.periodic)

    @property
    def analogue(self) -> tuple[Any, ...]:
        """The stages after the converter."""
        return self.stages[len(self.digital.stages) :]

    @property
    def converter(self) -> "Converter | None":
        """The stage that rounds the samples to words, if there is one."""
        if not self.stages:
            return None
        from jaxdtaf.waveforms.converter import Converter

        return next((stage for stage in self.stages if isinstance(stage, Converter)), None)

    @property
    def model(self) -> "TransmitterModel | None":
        """The calibrated transmitter, if there is one."""
        if not self.stages:
            return None
        from jaxdtaf.waveforms.transmitter_model import TransmitterModel

        return next((each for each in self.stages if isinstance(each, TransmitterModel)), None)

    def words(self, chips: np.ndarray, bits: int) -> np.ndarray:
        """The converter's words for these chips, in the top of words of so many bits.

        In fewer bits than its own they are scaled to fit, and are no longer whole.
        """
        converter, digital = self.converter, self.digital
        assert converter is not None
        step = np.max(converter.step(replace(digital, stages=digital.stages[:-1]).sent(chips)))
        words = np.round(digital.sent(chips) / step)
        if bits < converter.bits:
            return words * ((2 ** (bits - 1) - 1) / converter.largest_word)
        return words * 2 ** (bits - converter.bits)

    def at_rate(self, rate: int) -> "Chain | None":
        """The same transmitter at another number of samples a chip, if that can be known.

        It can for a named pulse or FM, followed only by tapers, a converter and amplifiers.
        """
        from jaxdtaf.waveforms.amplifiers import Amplifier
        from jaxdtaf.waveforms.converter import Converter
        from jaxdtaf.waveforms.fm import FM
        from jaxdtaf.waveforms.linear import Taper
        from jaxdtaf.waveforms.pulses import Pulse

        first, *others = self.stages
        if any(type(stage) not in (Taper, Converter, Amplifier) for stage in others):
            return None
        if type(first) is FM:
            return replace(self, stages=(FM(rate), *others))
        if type(first) is Pulse and first.name and not first.is_rectangular:
            return replace(self, stages=(Pulse(first.name, rate), *others))
        return None

    def length(self, count: int) -> int:
        """The points that `count` entries become, after any interpolation."""
        return self.interpolation.length(self.sample_count(count), self.periodic)

    def sample_count(self, count: int) -> int:
        """The samples that the stages make of `count` entries."""
        return lengths.sample_count(self.stages, count, self.periodic)

    def __call__(self, entries: Any) -> Any:
        """The samples of the entries along the last axis, of a NumPy or a JAX array.

        A lone pulse is at unit energy here, which its adjoint and its Gram matrix rest on.
        """
        if self.pulse is not None:
            return self.pulse.shaped(entries)
        return self.interpolation(self.sent(entries), self.periodic)

    def sent(self, chips: Any) -> Any:
        """What the stages make of chips that have a mean power of 1."""
        if self.is_linear:
            return self.pulse(chips, self.rate) if self.pulse else chips
        from jaxdtaf.waveforms.running import run

        return run(self.stages, chips, self.periodic)

    def adjoint(self, samples: np.ndarray, count: int) -> np.ndarray:
        """The adjoint of a linear chain on `count` entries."""
        if self.pulse is None:
            return self.interpolation.adjoint(samples, count, self.periodic)
        return self.pulse.windows(samples) @ self.pulse.unit.conj()
