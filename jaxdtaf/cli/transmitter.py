"""The flags that say how chips are sent."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

from typer import Option

from jaxdtaf.cli.corners import at_drive, corners_of, drives_of
from jaxdtaf.cli.flags import PULSE
from jaxdtaf.cli.stages import (
    Rates,
    amplifier_of,
    converter_of,
    model_of,
    pulse_of,
    response_of,
    stages_in,
    taper_of,
)
from jaxdtaf.errors import InputError, whole_number

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem
    from jaxdtaf.waveforms.stages import Stage

_option = partial(Option, rich_help_panel=PULSE)


@dataclass(kw_only=True)
class Transmitter:
    """The flags that make a problem's `pulse`, `chain` and `min_delay`."""

    pulse: Annotated[
        str | None,
        _option(
            metavar="NAME|FILE",
            help="Send each chip through rrc:0.35, gaussian:0.5, half-sine, or a file's samples; "
            "none drops a result's.",
        ),
    ] = None
    pulse_rate: Annotated[
        int | None, _option(metavar="S", help="The samples a chip. But for a file's, 8 by default.")
    ] = None
    fm: Annotated[
        bool | None,
        _option(
            help="Send the code as continuous-phase FM, in place of a pulse.", show_default=False
        ),
    ] = None
    taper: Annotated[
        str | None,
        _option(metavar="NAME|FILE", help="Shape the envelope: tukey:0.1, hann, kaiser:6, ..."),
    ] = None
    bits: Annotated[
        str | None,
        _option(metavar="B", help="The converter's bits, to which I and Q are each rounded."),
    ] = None
    full_scale: Annotated[
        float | None,
        _option(
            metavar="DB",
            help="Its full scale, over the mean power. The default is the highest sample.",
        ),
    ] = None
    transmitter: Annotated[
        str | None,
        _option(metavar="FILE", help="A model of the transmitter, which calibrate has fitted."),
    ] = None
    response: Annotated[
        str | None,
        _option(
            metavar="FILE",
            help="A Touchstone file or a table against frequency, which needs --carrier; or an "
            "impulse response at the sample rate. FILE:S31 or FILE:MHz,dB,deg says how to read it.",
        ),
    ] = None
    amplifier: Annotated[
        str | None,
        _option(
            metavar="MODEL|FILE",
            help="rapp:P:BACKOFF, limiter, or a table of input power, gain and phase.",
        ),
    ] = None
    drive: Annotated[
        str | None,
        _option(
            metavar="DB,...",
            help="The mean input power on an amplifier's table; the rise over a model's back-off; "
            "or with --transmitter, the peak over the measured one. Any after the first are "
            "corners.",
        ),
    ] = None
    stage: Annotated[
        list[str] | None,
        _option(
            metavar="FILE.py",
            help="Then send the samples through your own Stage. The file is run as code. "
            "Repeatable. For this and the flags above, none drops a result's.",
        ),
    ] = None
    corner: Annotated[
        list[str] | None,
        _option(
            metavar="FILE",
            help="Another operating point: a calibrated model, a response, your stages in a .py "
            "file, or a sampled waveform's other pulse. Repeatable; none drops a result's.",
        ),
    ] = None
    min_delay: Annotated[
        float | None,
        _option(metavar="CHIPS", help="Where the main lobe ends. The default suits the pulse."),
    ] = None

    @property
    def has_chain(self) -> bool:
        """Whether the flags ask for any stage but a pulse."""
        return bool(self.fm or set(self._stage_flags) - {None, "none"})

    @property
    def _stage_flags(self) -> tuple[str | None, ...]:
        named = self.taper, self.bits, self.transmitter, self.response, self.amplifier
        return *named, *(self.stage or ())

    @property
    def model_rate(self) -> float | None:
        """The sample rate in hertz of any calibrated transmitter that the flags name."""
        has_model = self.transmitter not in (None, "none")
        return model_of(self.transmitter or "").sample_rate if has_model else None

    @property
    def only_rounds(self) -> bool:
        """Whether the flags ask for a converter alone, for which one sample a chip will do."""
        is_bare = not (self.pulse or self.min_delay or replace(self, bits=None).has_chain)
        return self.has_chain and is_bare

    def for_chirp(self) -> Self:
        """With FM, unless the flags choose a pulse or say no."""
        return self if self.pulse or self.fm is not None else replace(self, fm=True)

    def sample_rate_of(self, base: "Problem | None") -> int:
        """The samples a chip that a pulse or FM has, by these flags or else in `base`."""
        from jaxdtaf.waveforms.pulses import DEFAULT_RATE

        has_own = base is not None and not base.link.chain.takes_samples
        usual = 1 if self.only_rounds and not (base and base.receive_response) else DEFAULT_RATE
        return self.pulse_rate or (base.stages[0].rate if base and has_own else usual)

    def stages(
        self,
        base: "Problem | None" = None,
        chip_rate: float | None = None,
        samples_per_chip: float | None = None,
        carrier: float | None = None,
    ) -> dict[str, Any]:
        """The arguments `pulse`, `chain` and `corners`, where the flags give or change them.

        Args:
            base: The problem whose stages the flags change.
            chip_rate, carrier: In hertz, where they are known.
            samples_per_chip: That of a waveform which is sampled already.
        """
        from jaxdtaf.problem.corners import rescaled
        from jaxdtaf.waveforms.chain import Chain

        if self.fm and self.pulse not in (None, "none"):
            raise InputError("FM (--fm) takes the place of a pulse (--pulse); keep one of them.")
        if self.pulse_rate is not None:
            whole_number("The number of samples a chip (--pulse-rate)", self.pulse_rate, 1)
        if self.full_scale is not None and self.bits in (None, "none"):
            raise InputError("--full-scale is that of a converter; give --bits too.")
        found: dict[str, Any] = {}
        flags = self.fm, self.drive, self.corner, *self._stage_flags
        if any(flag is not None for flag in flags) or (base and base.chain):
            rates = Rates(samples_per_chip or self.sample_rate_of(base), chip_rate, carrier)
            found["chain"] = self._chain(base, rates)
            if self.corner or len(drives_of(self.drive)) > 1:
                files = [name for name in self.corner or () if name != "none"]
                found["corners"] = corners_of(
                    found["chain"],
                    files,
                    drives_of(self.drive),
                    rates,
                    is_sampled=samples_per_chip is not None,
                )
            elif base and base.corners:
                chains = base.link.chain, Chain(tuple(found["chain"]))
                found["corners"] = rescaled(base.corners, *chains)
        if (chain := found.get("chain")) and getattr(chain[0], "largest_step", None):
            return found | ({"pulse": None} if base and base.pulse else {})
        if self.pulse is not None or self.pulse_rate is not None:
            if self.pulse is None and not chain:
                raise InputError("--pulse-rate is that of a pulse; give --pulse too.")
            name = self.pulse or (base and base.pulse and base.pulse.name) or "rect"
            is_dropped = name == "none" and not (self.pulse_rate and chain)
            found["pulse"] = None if is_dropped else pulse_of(name, self.pulse_rate)
        elif self.only_rounds and not (samples_per_chip or (base and base.is_shaped)):
            found["pulse"] = pulse_of("rect", self.sample_rate_of(base))
        return found

    def _chain(self, base: "Problem | None", rates: Rates) -> "list[Stage]":
        """The base's stages, with each kind that a flag names replaced."""
        from jaxdtaf.waveforms.amplifiers import Amplifier
        from jaxdtaf.waveforms.converter import Converter, with_converter
        from jaxdtaf.waveforms.fm import FM
        from jaxdtaf.waveforms.linear import Response, Taper
        from jaxdtaf.waveforms.stored import BUILT_IN
        from jaxdtaf.waveforms.transmitter_model import TransmitterModel

        kept, new = list(base.chain) if base else [], dict[Any, list[Any]]()
        drive_db = next(iter(drives_of(self.drive)), None)
        has_fm = any(isinstance(stage, FM) for stage in kept)
        is_fm = self.fm if self.fm is not None else has_fm and self.pulse in (None, "none")
        if is_fm != has_fm or self.pulse_rate:
            new[FM] = [FM(self.sample_rate_of(base))] if is_fm else []
        if (text := self.taper) is not None:
            new[Taper] = [] if text == "none" else [taper_of(text)]
        if (text := self.transmitter) is not None:
            new[TransmitterModel] = [] if text == "none" else [model_of(text)]
        if (text := self.response) is not None:
            new[Response] = [] if text == "none" else [response_of(text, rates)]
        if (text := self.amplifier) is not None:
            new[Amplifier] = [] if text == "none" else [amplifier_of(text, drive_db)]
        if self.stage:
            new[None] = [stage for name in self.stage for stage in stages_in(name)]
        order = [*BUILT_IN.values(), None]

        def kind(stage: Any) -> Any:
            return type(stage) if type(stage) in order else None

        places = [(kind(stage), stage) for stage in kept if kind(stage) not in new]
        places += [(key, stage) for key, stages in new.items() for stage in stages]
        if any(new.values()):
            places.sort(key=lambda place: order.index(place[0]))
        converter = next((stage for stage in kept if isinstance(stage, Converter)), None)
        if self.bits is not None:
            converter = None if self.bits == "none" else converter_of(self.bits, self.full_scale)
        stages = with_converter([stage for _, stage in places], converter)
        return stages if drive_db is None else at_drive(stages, drive_db)
