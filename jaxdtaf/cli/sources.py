"""The codes that commands are given: the flags that read them, and their problems."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli.flags import FILTER, READING
from jaxdtaf.cli.options import Region
from jaxdtaf.cli.terminal import say
from jaxdtaf.errors import InputError
from jaxdtaf.io.options import Options
from jaxdtaf.problem.units import parse_quantity

if TYPE_CHECKING:
    from jaxdtaf.io.read import Reading as Found


@dataclass(frozen=True)
class Source:
    """A code as a command got it.

    Attributes:
        samples_per_chip: That of a sampled waveform, whose samples `code` then holds.
    """

    name: str
    code: Any
    design: "jd.Design | None"
    description: str
    scales: dict[str, Any]
    filter: Any = None
    samples_per_chip: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def dimensions(self) -> dict[str, Any]:
        """The arguments of `Problem` that the file settles."""
        from jaxdtaf.ambiguity.evaluation import dimensions

        return dimensions(jd.Filtered(self.code, self.filter), self.samples_per_chip)

    @property
    def length(self) -> int:
        return self.dimensions["length"]

    @property
    def whole(self) -> Any:
        """The design, unless it has another filter or only one of its codes; or else the chips."""
        design = self.design
        is_whole = design and design.code.shape == self.code.shape and design.filter is self.filter
        return design if is_whole else jd.Filtered(self.code, self.filter)

    def problem(self, region: Region, fallback: "jd.Problem | None" = None) -> "jd.Problem":
        """The region of the flags, with a result's own, or `fallback`, for what they leave open."""
        base, sizes = self.design.problem if self.design else fallback, self.dimensions
        if region.codes not in (None, count := sizes["codes"]):
            raise InputError(
                f"{self.name} was read as {count} code{'s' * (count > 1)}, but --codes is "
                f"{region.codes}; leave that out, and read a matrix with --set rows or columns."
            )
        if self.whole is self.design:
            sizes.pop("taps", None)  # a waveform's are rounded up to whole chips
        if base is not None and self.filter is None and not region.taps:
            base = base.matched()
        if base is not None and self.samples_per_chip is not None:
            if self.design is not None:
                del sizes["min_delay"]
            elif base.is_shaped:  # its main lobe is the lender's
                sizes |= {"pulse": None, "min_delay": base.min_delay}
        elif base is not None and base.samples_per_chip is not None:
            sizes["samples_per_chip"] = None
        return region.problem(base, self.scales, **sizes)


@dataclass(kw_only=True)
class Reading(Options):
    """The flags that settle how a file is read."""

    TOPIC: ClassVar[str] = READING

    sample_rate: Annotated[
        str | None,
        Option(
            metavar="10MHz",
            help="That of a sampled waveform. Without --chip-rate, a chip is half its main lobe.",
        ),
    ] = None
    filter: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The taps of a receive filter; none drops a result's.",
            rich_help_panel=FILTER,
        ),
    ] = None
    filter_form: Annotated[
        str,
        Option(
            metavar="h|fir",
            help="Whether the file holds h, or its reversed conjugate for conv or an FIR block.",
            rich_help_panel=FILTER,
        ),
    ] = "h"
    filter_interleaved: Annotated[
        bool,
        Option(
            "--filter-interleaved",
            help="The file's real numbers are I and Q in turn.",
            rich_help_panel=FILTER,
        ),
    ] = False
    filter_variable: Annotated[
        str | None, Option(help="Which array in the file is the filter.", rich_help_panel=FILTER)
    ] = None

    def read_all(self, names: list[str], region: Region) -> list[Source]:
        """A source for each name; or with `--set files`, one that has a code from each."""
        if self.layout != "files":
            return [self.read(name, region, waveforms=True) for name in names]
        from jaxdtaf.codes import as_code, as_codes

        each = replace(Reading(**self.keywords), layout=None, sample_rate=self.sample_rate)
        parts = [each.read(name, region, waveforms=True) for name in names]
        code = as_codes([as_code(part.code) for part in parts])
        description = f"a code from each of {len(parts)} files, the first as {parts[0].description}"
        source = replace(parts[0], name=" ".join(names), code=code, design=None, filter=None)
        if all(part.filter is not None for part in parts):
            source = replace(source, filter=as_codes([part.filter for part in parts]))
        return [self._with_filter(replace(source, description=description), region, None)]

    def read(self, name: str, region: Region | None = None, *, waveforms: bool = False) -> Source:
        """Read a file, or make a classic code. `waveforms` allows samples that are not chips."""
        from jaxdtaf.io.read import read_code

        if self.sample_rate is not None and not waveforms:
            raise InputError(
                "A sampled waveform (--sample-rate) is for evaluate, plot and filter. To set "
                "the rate of an export, give --chip-rate and --repeat."
            )
        part = "samples" if self.sample_rate else "any" if waveforms else "chips"
        found = read_code(name, part=part, **self.keywords)
        for note in found.notes:
            say(f"Warning: {name}: {note}")
        design = jd.load(name) if found.is_result else None
        scales = {"chip_rate": found.chip_rate, "carrier": found.carrier or None}
        rate = (
            design.problem.samples_per_chip if design else found.samples_per_chip * found.is_shaped
        )
        taps = design.filter if design and design.code.shape == found.code.shape else found.filter
        source = Source(
            name, found.code, design, found.description, scales, taps, rate or None, found.notes
        )
        if self.sample_rate is not None:
            source = self._sampled(source, region)
        return self._with_filter(source, region, found)

    def _sampled(self, source: Source, region: Region | None) -> Source:
        from jaxdtaf.problem.pulses import main_lobe_end

        hertz = parse_quantity("The sample rate", self.sample_rate or "", "frequency")
        chip_rate = region and region.chip_rate
        if chip_rate and self.samples_per_chip:
            raise InputError("Give two of --sample-rate, --chip-rate and --samples-per-chip.")
        rate = self.samples_per_chip or main_lobe_end(source.code, source.code)
        if chip_rate:
            rate = hertz / (parse_quantity("The chip rate", chip_rate, "frequency") or 1)
        if not (hertz > 0 and rate >= 1):
            raise InputError(
                f"The sample rate is {hertz:g} Hz; give one above 0, and the chip rate or more."
            )
        return replace(
            source,
            samples_per_chip=rate,
            scales=source.scales | {"chip_rate": hertz / rate},
            description=f"{source.description}, a sampled waveform of {rate:g} samples a chip",
        )

    def _with_filter(self, source: Source, region: Region | None, found: "Found | None") -> Source:
        if self.filter is None:
            if (self.filter_form, self.filter_interleaved, self.filter_variable) != (
                "h",
                False,
                None,
            ):
                raise InputError("The flags for reading a filter need one; give --filter FILE.")
            return replace(source, filter=None) if region and region.taps == 0 else source
        if self.filter == "none":
            return replace(source, filter=None)
        from jaxdtaf.codes.filters import FORMS, as_filter, placed

        is_held = found is not None and source.samples_per_chip is None
        layout = self.layout if self.layout in ("rows", "columns") else "any"
        taps = jd.load_filter(
            self.filter,
            form=self.filter_form,
            interleaved=self.filter_interleaved,
            variable=self.filter_variable,
            layout=layout if source.code.ndim > 1 else None,
            samples_per_chip=int(found.samples_per_chip) if found and is_held else None,
        )
        description = (
            f"{source.description}; the filter {self.filter}, as {FORMS[self.filter_form]}"
        )
        code = source.code
        if found and found.is_shaped and code.shape[-1] + found.padding <= taps.shape[-1]:
            code = placed(code, 0, code.shape[-1] + found.padding)  # they place it in the filter
        return replace(source, code=code, filter=as_filter(taps, code), description=description)
