"""Options that several commands share, as dataclasses that `flattened` turns into flags."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Option

from jaxdtaf.cli.flags import CONSTRAINTS, FILTER, OUTPUT, REGION, UNITS, WRITING
from jaxdtaf.cli.stages import Rates, read_samples, response_of
from jaxdtaf.cli.terminal import say
from jaxdtaf.cli.train import TrainFlags
from jaxdtaf.cli.transmitter import Transmitter
from jaxdtaf.codes import MAX_LENGTH
from jaxdtaf.errors import InputError, parse_number
from jaxdtaf.io.options import WriteOptions
from jaxdtaf.problem.units import Radar, kind_of, parse_quantity

if TYPE_CHECKING:
    from jaxdtaf.cli.sources import Source
    from jaxdtaf.problem import Problem

Force = Annotated[bool, Option("--force", help="Replace files that exist.", rich_help_panel=OUTPUT)]
Json = Annotated[
    bool, Option("--json", help="Print one JSON object, and nothing else.", rich_help_panel=OUTPUT)
]
Seed = Annotated[int, Option(help="The random seed.")]


_DROPPED_BY_NONE = (
    *("notches", "zones", "ceiling_db", "max_bandwidth"),
    *("mask", "max_isl_db", "max_psl_db"),
)
_units, _constraint = (partial(Option, rich_help_panel=topic) for topic in (UNITS, CONSTRAINTS))
_filter = partial(Option, rich_help_panel=FILTER)


@dataclass(kw_only=True)
class Region(Transmitter, TrainFlags):
    """The flags that make a `Problem`."""

    TOPIC: ClassVar[str] = REGION

    max_lag: Annotated[int | None, Option("-L", "--max-lag", help="The lags 1..L count.")] = None
    lags: Annotated[
        str | None, Option(metavar="RANGES", help="Chosen lags, with any weights: 1-4,20-30:0.5.")
    ] = None
    weights: Annotated[str | None, Option(metavar="W,...", help="A weight for each lag.")] = None
    doppler: Annotated[
        str | None, Option(metavar="F", help="The largest Doppler in cycles per chip, as in 3/128.")
    ] = None
    codes: Annotated[
        int | None, Option(metavar="K", help="A set of K codes, with their cross-ambiguities.")
    ] = None
    cross_weight: Annotated[
        float | None, Option(metavar="W", help="A weight on a set's cross terms. The default is 1.")
    ] = None
    periodic: Annotated[
        bool | None, Option(help="For codes that are sent over and over.", show_default=False)
    ] = None
    max_range: Annotated[str | None, _units(metavar="1.8km", help="In place of -L.")] = None
    max_speed: Annotated[str | None, _units(metavar="250m/s", help="In place of --doppler.")] = None
    resolution: Annotated[
        str | None,
        _units(metavar="45m", help="The main lobe's width at half power. Sets --min-delay."),
    ] = None
    chip_rate: Annotated[str | None, _units(metavar="1MHz", help="For physical units.")] = None
    carrier: Annotated[str | None, _units(metavar="15GHz", help="For speeds.")] = None
    wavelength: Annotated[str | None, _units(metavar="2cm", help="In place of --carrier.")] = None
    wave_speed: Annotated[
        str | None, _units(metavar="1500m/s", help="For sonar. The default is that of light.")
    ] = None
    wideband: Annotated[
        bool | None,
        _units(
            "--wideband/--narrowband",
            help="Whether a moving target stretches the echo, as in sonar. It needs --carrier.",
            show_default=False,
        ),
    ] = None
    phases: Annotated[
        int | None,
        _constraint(
            metavar="M", help="Keep to M phases. A given code is rounded; 0 drops a result's."
        ),
    ] = None
    notch: Annotated[
        list[str] | None,
        _constraint(
            metavar="LOW:HIGH:DB",
            help="A spectral notch, in cycles per chip or with Hz. Repeatable; "
            "none drops a result's.",
        ),
    ] = None
    max_bandwidth: Annotated[
        str | None,
        _constraint(
            metavar="B",
            help="A limit on the 99 % bandwidth, in cycles per chip or with Hz; "
            "none drops a result's.",
        ),
    ] = None
    mask: Annotated[
        str | None,
        _constraint(
            metavar="OFFSET:DB,...|FILE",
            help="Limits on the spectrum against its peak, beyond offsets in cycles per chip or "
            "with Hz, as in 3MHz:-40,8MHz:-60. Signs name the sides; none drops a result's.",
        ),
    ] = None
    minimise: Annotated[
        str | None,
        _constraint(
            metavar="psl|isl",
            help="The level to make lowest: the peak one, by default, or the integrated one.",
        ),
    ] = None
    max_isl: Annotated[
        str | None,
        _constraint(metavar="DB", help="A limit on the integrated level; none drops a result's."),
    ] = None
    max_psl: Annotated[
        str | None,
        _constraint(metavar="DB", help="A limit on the peak level; none drops a result's."),
    ] = None
    free_main_lobe: Annotated[
        bool | None,
        _constraint(
            "--free-main-lobe/--steady-main-lobe",
            help="Whether lobes may stand inside the least delay. By default they may not.",
            show_default=False,
        ),
    ] = None
    ceiling: Annotated[
        str | None,
        _constraint(
            metavar="DB", help="Hold every other lag under this level; none drops a result's."
        ),
    ] = None
    zone: Annotated[
        list[str] | None,
        _constraint(
            metavar="KEY=VALUE,...",
            help="A further rectangle, such as lags=20-30,doppler=0.01:0.03,weight=2 or "
            "range=2km:3km,speed=20:40,ceiling=-50. Repeatable; none drops a result's.",
        ),
    ] = None
    taps: Annotated[
        int | None,
        _filter(metavar="M", help="A receive filter of M >= N taps; 0 drops a result's."),
    ] = None
    loss: Annotated[
        str | None,
        _filter(metavar="DB", help="The most SNR that it may lose. A new filter's default is 1."),
    ] = None
    replica: Annotated[
        str | None,
        _filter(
            metavar="output|input",
            help="What a matched receiver copies: the chain's output, by default, or its input, "
            "which is what the converter is given.",
        ),
    ] = None
    receive_response: Annotated[
        str | None,
        _filter(
            metavar="FILE",
            help="A response on the echo's way in, as for --response; none drops a result's.",
        ),
    ] = None
    decimate: Annotated[
        int | None,
        _filter(
            metavar="D",
            help="The receiver keeps one in D of the converter's samples, after an anti-alias "
            "filter. Its taps are at that rate; 1 drops a result's.",
        ),
    ] = None
    receiver_rate: Annotated[
        str | None, _filter(metavar="5MHz", help="In place of --decimate.")
    ] = None
    anti_alias: Annotated[
        str | None,
        _filter(
            metavar="FILE",
            help="That filter's taps, at the converter's rate. The default, or none, is that of "
            "SciPy's resample_poly.",
        ),
    ] = None
    grid: Annotated[
        int | None,
        Option(metavar="M", help="NGPSL and NWISL use the Dopplers k/M. The default is N, or P*T."),
    ] = None

    def __post_init__(self) -> None:
        if self.mask is not None and self.mask != "none":
            self.mask = _mask_text(self.mask)

    @property
    def is_open(self) -> bool:
        """Whether the flags say nothing of where the sidelobes count."""
        extents = self.max_lag, self.lags, self.doppler, self.max_range, self.max_speed
        return all(extent is None for extent in (*extents, self.max_turn)) and not self.zone

    @property
    def has_band_in_hertz(self) -> bool:
        """Whether a limit on the bandwidth is stated with a unit."""
        return kind_of(self.max_bandwidth) == "frequency"

    @property
    def only_rounds(self) -> bool:
        is_fine = self.wideband or self.receive_response not in (None, "none")
        return super().only_rounds and not is_fine

    @property
    def decimates(self) -> bool:
        """Whether the flags give the receiver a rate of its own."""
        return self.decimate not in (None, 1) or self.receiver_rate is not None

    def for_duration(self, duration: str) -> "tuple[Region, int]":
        """The flags and the length for a pulse of this duration.

        Unless they say otherwise, the chip rate is the bandwidth, and all lags count at rest.
        """
        if not (self.chip_rate or self.has_band_in_hertz):
            raise InputError(
                "A duration needs --max-bandwidth in hertz, or --chip-rate, or --sample-rate."
            )
        region = replace(self, chip_rate=self.chip_rate or self.max_bandwidth)
        chips = parse_quantity("The duration", duration, "time") * (
            region.frequencies["chip_rate"] or 0
        )
        if not 1.5 <= chips <= MAX_LENGTH:
            raise InputError(
                f"A duration of {duration} is {chips:.3g} chips; give from 2 to {MAX_LENGTH:,}, "
                "and write its unit, as in 60us."
            )
        return region._with_lags(round(chips) - 1), round(chips)

    def _with_lags(self, last: int) -> "Region":
        if any("ceiling" not in zone for zone in self.zone or ()):
            return self
        has_lags = any(each is not None for each in (self.max_lag, self.lags, self.max_range))
        doppler = self.doppler or (None if self.max_speed or self.max_turn is not None else "0")
        return replace(self, max_lag=self.max_lag if has_lags else last, doppler=doppler)

    @property
    def frequencies(self) -> dict[str, float | None]:
        """The chip rate and the carrier that the flags state, in hertz, for reading a file."""
        radar = self._radar(None, {"chip_rate": 1})  # a carrier means something without a chip rate
        assert radar is not None
        return {"chip_rate": radar.chip_rate if self.chip_rate else None, "carrier": radar.carrier}

    def completed(self, source: "Source") -> "Region":
        """With all the lags of this code, and zero Doppler, where the flags leave those open."""
        from jaxdtaf.problem.hardware import all_lags

        taps = self.taps or (
            None if self.has_chain or self.decimates else source.dimensions.get("taps")
        )
        last = all_lags(source.length, taps, self.periodic, source.samples_per_chip, source.margin)
        return self._with_lags(last)

    def problem(
        self, base: "Problem | None" = None, known: dict[str, Any] | None = None, **sizes: Any
    ) -> "Problem":
        """The problem that the flags state, or `base` with what they change.

        `known` holds a chip rate and a carrier that a file states, and `sizes` the length and
        whatever else its chips settle.
        """
        from jaxdtaf.problem import Problem

        changes = sizes | self.arguments(base, known, sizes.get("samples_per_chip"))
        return Problem(**changes) if base is None else base.replace(**changes)

    def arguments(
        self,
        base: "Problem | None" = None,
        known: dict[str, Any] | None = None,
        samples_per_chip: float | None = None,
    ) -> dict[str, Any]:
        """The arguments of `Problem` that the flags give, for chips or for a sampled waveform."""
        radar = self._radar(base.radar if base else None, known or {})
        given = {
            "max_lag": self.max_lag,
            "lags": self.lags,
            "weights": None
            if self.weights is None
            else [parse_number("A weight", w) for w in self.weights.split(",")],
            "max_doppler": None
            if self.doppler is None
            else parse_number("The Doppler", self.doppler),
            "max_range": self.max_range,
            "max_speed": self.max_speed,
            "phases": self.phases,
            "notches": self.notch or None,
            "zones": self.zone or None,
            "ceiling_db": self.ceiling,
            "codes": self.codes,
            "cross_weight": self.cross_weight,
            "periodic": self.periodic,
            "wideband": self.wideband,
            "grid": self.grid,
            "taps": self.taps or None,
            "max_loss_db": self.loss,
            "replica": self.replica,
            "decimation": self.decimate,
            "receiver_rate": self.receiver_rate,
            "min_delay": self.min_delay,
            "max_bandwidth": self.max_bandwidth,
            "mask": self.mask,
            "minimise": self.minimise and self.minimise.lower(),
            "max_isl_db": self.max_isl,
            "max_psl_db": self.max_psl,
            "free_main_lobe": self.free_main_lobe,
            "resolution": self.resolution,
            "radar": radar,
        }
        changes: dict[str, Any] = {
            name: value for name, value in given.items() if value is not None
        }
        if self.phases == 0:
            changes["phases"] = None
        changes |= {name: None for name in _DROPPED_BY_NONE if given[name] in ("none", ["none"])}
        chip_rate, carrier = (radar.chip_rate, radar.carrier) if radar else (None, None)
        if self.anti_alias is not None:
            changes["anti_alias"] = (
                None
                if self.anti_alias == "none"
                else read_samples(self.anti_alias, "anti-alias filter")
            )
        if self.receive_response == "none":
            changes["receive_response"] = None
        elif self.receive_response is not None:
            rates = Rates(samples_per_chip or self.sample_rate_of(base), chip_rate, carrier)
            changes["receive_response"] = response_of(self.receive_response, rates)
        stages = self.stages(base, chip_rate, samples_per_chip, carrier)
        return changes | self.train_arguments() | stages

    def interval(
        self, base: "Problem | None", known: dict[str, Any]
    ) -> float | tuple[float, ...] | None:
        """The chips from pulse to pulse, by the flags or else by `base`."""
        from jaxdtaf.problem.trains import interval_of

        radar = self._radar(base.radar if base else None, known)
        return interval_of(self.pri, self.prf, radar) or (base.pri if base else None)

    def _radar(self, base: Radar | None, known: dict[str, Any]) -> Radar | None:
        names = ("chip_rate", "carrier", "wavelength", "wave_speed")
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        scales = dict(known) if base is None else asdict(base)
        if given.keys() & {"carrier", "wavelength"}:
            scales |= {"carrier": None, "wavelength": None}
        elif base is not None and base.wavelength is not None and self.wave_speed is not None:
            speed = parse_quantity("The wave speed", self.wave_speed, "speed")
            if abs(speed / base.wave_speed - 1) > 0.01:
                raise InputError(
                    "Another wave speed changes the result's carrier or its wavelength; "
                    "give --carrier or --wavelength too."
                )
        scales |= given
        if scales.get("chip_rate") is not None:
            return Radar(**scales)
        if given:
            raise InputError("Physical units need the chip rate; give --chip-rate, as in 1MHz.")
        return None


def _mask_text(given: str) -> str:
    """The steps as they were typed, or those of the file that was named."""
    from jaxdtaf.problem.masks import is_file_name

    if not is_file_name(given):
        return given
    from jaxdtaf.io.masks import read_mask

    if not (Path(given).suffix[1:2].isalpha() or Path(given).exists()):
        raise InputError(
            f"The mask {given!r} is no file, and no list of steps; write OFFSET:DB for each, as "
            "in 0.75:-40,1.5:-64 or 3MHz:-40,8MHz:-60."
        )
    mask = read_mask(Path(given))
    say(f"Read {given} as the mask {mask.text}: {mask.description}.")
    return mask.text


@dataclass(kw_only=True)
class Writing(WriteOptions):
    TOPIC: ClassVar[str] = WRITING
