"""Options that several commands share, as dataclasses that `flattened` turns into flags."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Option

from jaxdtaf.cli.flags import CONSTRAINTS, OUTPUT, READING, REGION, UNITS, WRITING
from jaxdtaf.errors import InputError
from jaxdtaf.problem.units import Radar, parse_number, parse_quantity

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem
    from jaxdtaf.result import Design

Force = Annotated[bool, Option("--force", help="Replace files that exist.", rich_help_panel=OUTPUT)]
Json = Annotated[
    bool, Option("--json", help="Print one JSON object, and nothing else.", rich_help_panel=OUTPUT)
]
Seed = Annotated[int, Option(help="The random seed.")]


_units, _constraint = (partial(Option, rich_help_panel=topic) for topic in (UNITS, CONSTRAINTS))


@dataclass
class Region:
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
    chip_rate: Annotated[str | None, _units(metavar="1MHz", help="For physical units.")] = None
    carrier: Annotated[str | None, _units(metavar="15GHz", help="For speeds.")] = None
    wavelength: Annotated[str | None, _units(metavar="2cm", help="In place of --carrier.")] = None
    wave_speed: Annotated[
        str | None, _units(metavar="1500m/s", help="For sonar. The default is that of light.")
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
    grid: Annotated[
        int | None,
        Option(metavar="M", help="NGPSL and NWISL use the Dopplers k/M. The default is N."),
    ] = None

    @property
    def is_open(self) -> bool:
        """Whether the flags say nothing of where the sidelobes count."""
        extents = self.max_lag, self.lags, self.doppler, self.max_range, self.max_speed
        return all(extent is None for extent in extents) and not self.zone

    def problem(
        self, length: int, base: "Problem | None" = None, known: dict[str, Any] | None = None
    ) -> "Problem":
        """The problem that the flags state, or `base` with what they change.

        `known` holds a chip rate and a carrier that a file states.
        """
        from jaxdtaf.problem import Problem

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
            "grid": self.grid,
            "radar": self._radar(base.radar if base else None, known or {}),
        }
        changes: dict[str, Any] = {
            name: value for name, value in given.items() if value is not None
        }
        if self.phases == 0:
            changes["phases"] = None
        changes |= {
            k: None for k in ("notches", "zones", "ceiling_db") if given[k] in ("none", ["none"])
        }
        if base is None:
            return Problem(length, **changes)
        return base.replace(length=length, **changes)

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


@dataclass(frozen=True)
class Source:
    """A code as a command got it."""

    name: str
    code: Any
    design: "Design | None"
    description: str
    scales: dict[str, Any]

    @property
    def length(self) -> int:
        return self.code.shape[-1]

    @property
    def whole(self) -> Any:
        """The design, unless only one of its codes was asked for; or else the chips."""
        is_whole = self.design is not None and self.design.code.shape == self.code.shape
        return self.design if is_whole else self.code

    def problem(self, region: Region, fallback: "Problem | None" = None) -> "Problem":
        """The region of the flags, with a result's own, or `fallback`, for what they leave open."""
        base = self.design.problem if self.design else fallback
        count = len(self.code) if self.code.ndim > 1 else 1
        if region.codes not in (None, count):
            raise InputError(
                f"{self.name} was read as {count} code{'s' * (count > 1)}, but --codes is "
                f"{region.codes}; leave that out, and read a matrix with --set rows or columns."
            )
        return replace(region, codes=count).problem(self.length, base, self.scales)


@dataclass
class Reading:
    """The flags that settle how a file is read."""

    TOPIC: ClassVar[str] = READING

    format: Annotated[
        str | None, Option(help="The input's format, where its name does not tell: fc32, sc16, ...")
    ] = None
    variable: Annotated[str | None, Option(help="Which array in the file is the code.")] = None
    row: Annotated[int | None, Option(help="Which row is the code, counting from 0.")] = None
    column: Annotated[int | None, Option(help="Which column is the code, counting from 0.")] = None
    layout: Annotated[
        str | None,
        Option(
            "--set", metavar="rows|columns|files", help="Take all of these as one set of codes."
        ),
    ] = None
    phase_unit: Annotated[
        str | None,
        Option(metavar="rad|deg|cycles|index|none", help="What the file's real numbers are."),
    ] = None
    file_phases: Annotated[
        int | None, Option(metavar="M", help="The M of a file of phase indices.")
    ] = None
    samples_per_chip: Annotated[
        int | None, Option(help="How many samples of the file make a chip.")
    ] = None
    chips: Annotated[int | None, Option(help="The code's length, where padding follows it.")] = None

    def read_all(self, names: list[str]) -> list[Source]:
        """A source for each name; or with `--set files`, one that has a code from each."""
        if self.layout != "files":
            return [self.read(name) for name in names]
        from jaxdtaf.codes import as_code, as_codes

        parts = [replace(self, layout=None).read(name) for name in names]
        codes = as_codes([as_code(part.code) for part in parts])
        description = f"a code from each of {len(parts)} files, the first as {parts[0].description}"
        return [Source(" ".join(names), codes, None, description, parts[0].scales)]

    def read(self, name: str) -> Source:
        """Read a file, or make a classic code."""
        from jaxdtaf.io.read import read_code

        if self.layout == "files":
            raise InputError(
                "--set files is for evaluate and plot; here, give one file with the set."
            )
        options = asdict(self)
        options["phases"], options["length"] = options.pop("file_phases"), options.pop("chips")
        reading, design = read_code(name, **options), None
        if reading.is_result:
            from jaxdtaf.result import load

            design = load(name)
        scales = {"chip_rate": reading.chip_rate, "carrier": reading.carrier or None}
        return Source(name, reading.code, design, reading.description, scales)


@dataclass
class Writing:
    """The flags that shape a written code. Their fields are `export`'s keywords with a prefix."""

    TOPIC: ClassVar[str] = WRITING

    out_format: Annotated[
        str | None, Option("--to", help="The output's format, where its name does not tell.")
    ] = None
    out_phase_unit: Annotated[
        str | None,
        Option(
            "--as", metavar="rad|deg|cycles|index", help="Write a CSV of phases, not of I and Q."
        ),
    ] = None
    out_samples_per_chip: Annotated[
        int, Option("--repeat", help="Samples to write for each chip.")
    ] = 1
    out_amplitude: Annotated[
        float | None, Option("--amplitude", help="A factor on every sample written.")
    ] = None
    out_pad_to: Annotated[
        int | None, Option("--pad-to", help="Add zeros up to this many samples.")
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {name.removeprefix("out_"): value for name, value in asdict(self).items()}
