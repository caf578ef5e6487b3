"""The flags that settle how a command's files are read."""

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli.flags import FILTER, READING
from jaxdtaf.cli.options import Region
from jaxdtaf.cli.sources import Source
from jaxdtaf.cli.terminal import say
from jaxdtaf.codes.families import CHIRPS, with_ratio
from jaxdtaf.errors import InputError
from jaxdtaf.io.options import WORD_OPTIONS, Options, WriteOptions

if TYPE_CHECKING:
    import numpy as np

    from jaxdtaf.io.contents import Contents
    from jaxdtaf.waveforms.interpolation import Interpolation

# By which one real row must fit a code better than both rows as I and Q, to be in doubt.
ALONE_DB = 1

Written = TypeVar("Written", bound=WriteOptions)

_filter = partial(Option, rich_help_panel=FILTER)


@dataclass(kw_only=True)
class Reading(Options):
    """The library's options for a code's file, and those of its samples and its filter."""

    TOPIC: ClassVar[str] = READING

    sample_rate: Annotated[
        str | None,
        Option(
            metavar="10MHz",
            help="That of a sampled waveform. Without --chip-rate, a chip is half its main lobe. "
            "For design, the converter's, unless --init is a sampled chirp.",
        ),
    ] = None
    interpolate: Annotated[
        bool | None,
        Option(
            help="Take a waveform as band-limited, or hold each sample. The default suits it.",
            show_default=False,
        ),
    ] = None
    filter: Annotated[
        str | None,
        _filter(
            metavar="FILE",
            help="The taps of a receive filter; none drops a result's. A set may have a file for "
            "each code, with commas between their names.",
        ),
    ] = None
    filter_form: Annotated[
        str,
        _filter(
            metavar="h|fir",
            help="Whether the file holds h, or its reversed conjugate for conv or an FIR block.",
        ),
    ] = "h"
    filter_interleaved: Annotated[
        bool,
        _filter(
            "--filter-interleaved",
            help="The file's real numbers are I and Q: in turn, or as two rows or columns.",
        ),
    ] = False
    filter_variable: Annotated[
        str | None, _filter(help="Which array in the file is the filter.")
    ] = None
    filter_row: Annotated[int | None, _filter(help="Which row is the filter, counting from 0.")] = (
        None
    )
    filter_column: Annotated[int | None, _filter(help="Which column is, likewise.")] = None
    filter_quadrature: Annotated[
        str | None, _filter(metavar="FILE", help="The file of its Q, where the first has only I.")
    ] = None
    filter_i_half: Annotated[
        str | None, _filter(metavar="upper|lower", help="Where I is in the words of its memory.")
    ] = None

    def sharing_words(
        self, name: str | None, writing: Written, format: str
    ) -> "tuple[Reading, Written]":
        """The flags of a memory's words go to one that is written, unless the source needs them."""
        from jaxdtaf.io.formats import MEMORIES
        from jaxdtaf.io.read import is_foreign_memory

        if format not in MEMORIES or (name and is_foreign_memory(name, self.format)):
            return self, writing
        moved = [key for key in WORD_OPTIONS if self.is_given(key) and not writing.is_given(key)]
        if name and Path(name).is_file():  # any file may have I and Q in turn
            moved = [key for key in moved if key != "interleaved"]
        unset: dict[str, Any] = dict.fromkeys(moved)
        return replace(self, **unset), replace(
            writing, **{key: getattr(self, key) for key in moved}
        )

    def read_all(self, names: list[str], region: Region) -> list[Source]:
        """A source for each name; or with `--set files`, one that has a code from each."""
        if self.quadrature is not None and len(names) > 1:
            raise InputError("--quadrature is the Q of one file; give the others by themselves.")
        if self.layout == "files":
            return [self._set_of(names, region)]
        sources = [self.read(name, region, waveforms=True) for name in names]
        lender = next((source.design for source in sources if source.design), None)
        lent: dict[str, Any] = {}
        if lender and lender.problem.periodic and region.periodic is None:
            lent["periodic"] = True  # so the others' last zeros are no padding
        if lender and lender.problem.train and region.train is None:
            lent["train"] = lender.problem.train
        if lender and (radar := lender.problem.radar):
            given = region.frequencies
            scales = given["chip_rate"] or radar.chip_rate, given["carrier"] or radar.carrier
            names = [on_carrier(name, *scales) for name in names]
        region = replace(region, **lent)
        return [
            source
            if source.design or (name == source.name and not lent)
            else replace(self.read(name, region, waveforms=True), name=source.name)
            for name, source in zip(names, sources, strict=True)
        ]

    def read(
        self,
        name: str,
        region: Region | None = None,
        *,
        waveforms: bool = False,
        chips: bool = False,
        start: bool = False,
    ) -> Source:
        """Read a file, or make a classic code.

        Args:
            waveforms: Whether samples that are not chips are allowed.
            chips: Whether chips are wanted all the same, from a file that can give either.
            start: Whether it is a start for FM, which may be a chirp with no stated rate.
        """
        region, reading = region or Region(), self
        region.check_train()
        if (region.train or 0) > 1 and self.layout is None and not self.chooses:
            reading = replace(self, layout="any")
        return reading._read(name, region, waveforms, chips, start).as_train(region)

    def _read(self, name: str, region: Region, waveforms: bool, chips: bool, start: bool) -> Source:
        from jaxdtaf.io.read import in_hertz, read_code

        if not waveforms and (self.sample_rate is not None or self.interpolate is not None):
            raise InputError(
                "A sampled waveform (--sample-rate, --interpolate) is for evaluate, plot, detect, "
                "filter and design --fm --init. To set the rate of an export, give "
                "--chip-rate and --repeat."
            )
        hertz = in_hertz("The sample rate", self.sample_rate)
        if hertz and region.chip_rate and self.samples_per_chip:
            raise InputError("Give two of --sample-rate, --chip-rate and --samples-per-chip.")
        found = read_code(
            name,
            part="waveform" if hertz else "any" if waveforms else "chips",
            as_chips=chips
            or bool(region.phases or region.pulse or (region.has_chain and not (start or hertz))),
            periodic=bool(region.periodic),
            is_train=(region.train or 0) > 1,
            hertz=hertz,
            **region.frequencies,
            **self.keywords,
        )
        is_chirp = start and found.contents.may_be_sampled
        _tell(name, () if is_chirp else found.notes)
        design = jd.load(name) if found.is_result else None
        scales = {"chip_rate": found.chip_rate, "carrier": found.carrier or None}
        taps = design.filter if design and design.code.shape == found.code.shape else found.filter
        source = Source(name, found.code, design, found.description, scales, taps, found.notes)
        source = replace(source, purpose=found.contents.purpose)
        is_measured = waveforms and not start
        if source.purpose.problem and not hertz and (is_measured or taps is not None):
            sent = source.with_stated_stages()
            # A start, or a code to export, is only chips; but a filter of samples needs its stages.
            has_samples = sent.stated and sent.stated.chain and not sent.stated.periodic
            source = sent if is_measured or has_samples else source
        source = self._with_filter(source, region, found.contents)
        if found.description.lower().startswith(
            tuple(f"the classic code {kind}:" for kind in CHIRPS)
        ):
            return replace(source, is_named_chirp=True)
        if found.contents.is_shaped or hertz or is_chirp:
            return self._sampled(source, region, found.contents, hertz)
        if design is not None and design.problem.samples_per_chip is not None:
            return self._stored(source, design.problem)
        if self.interpolate:
            raise InputError(
                f"{name} was read as chips, which are not interpolated; give --sample-rate for a "
                "sampled waveform, or shape the chips with --pulse."
            )
        return source

    def taps_for(self, problem: "jd.Problem", region: Region) -> "np.ndarray":
        """The taps that --filter names, for a code of this problem that is yet to be designed."""
        import numpy as np

        source = Source("", np.full(problem.shape, 1j), None, "", {})
        return self._with_filter(source, region, None).filter

    def _set_of(self, names: list[str], region: Region) -> Source:
        from jaxdtaf.codes import as_code, as_codes
        from jaxdtaf.codes.filters import placed

        each = replace(Reading(**self.keywords), layout=None)
        each = replace(each, sample_rate=self.sample_rate, interpolate=self.interpolate)
        parts = [each.read(name, replace(region, train=None), waveforms=True) for name in names]
        rows = [as_code(part.code) for part in parts]
        if any(part.samples_per_chip for part in parts):  # each has lost its own silence
            first = min(part.start for part in parts)
            width = max(part.start + len(part.code) for part in parts) - first
            rows = [placed(part.code, part.start - first, width) for part in parts]
        description = f"a code from each of {len(parts)} files, the first as {parts[0].description}"
        finest = max(parts, key=lambda part: part.interpolation.factor if part.interpolation else 0)
        source = replace(parts[0], name=" ".join(names), description=description, design=None)
        source = replace(
            source, code=as_codes(rows), filter=None, interpolation=finest.interpolation
        )
        if all(part.filter is not None for part in parts):
            source = replace(source, filter=as_codes([part.filter for part in parts]))
        return self._with_filter(source, region, None).as_train(region)

    def _sampled(
        self, source: Source, region: Region, contents: "Contents", hertz: float | None
    ) -> Source:
        """With the chips, the rates and the interpolation of a sampled waveform."""
        from jaxdtaf.problem.alignment import own_first_null

        hertz, chip_rate = hertz or contents.sample_rate, region.frequencies["chip_rate"]
        rate = contents.samples_per_chip
        if hertz and chip_rate and (self.sample_rate or rate is None):
            rate = hertz / chip_rate
        if rate is not None and rate < 1:
            raise InputError(f"The sample rate is {hertz:g} Hz; give the chip rate or more.")
        source = replace(source, samples_per_chip=rate)
        interpolation = self._interpolation(source)
        if rate is None:
            null = own_first_null(source.code, interpolation, bool(region.periodic))
            size = source.code.shape[-1]
            # An unmodulated pulse has its first null at its end, and is taken as two chips.
            rate = max(1, min(null, size / 2 - contents.margin))
            rate = size / max(size // rate, 1) if region.periodic else rate  # whole chips
        words = f", a sampled waveform of {rate:g} samples a chip" * (
            rate != contents.samples_per_chip
        )
        return replace(
            source,
            samples_per_chip=rate,
            interpolation=interpolation,
            margin=contents.margin,
            start=contents.padding[0],
            frame=contents.frame,
            main_lobe=contents.main_lobe if rate == contents.samples_per_chip else None,
            scales=source.scales | {"chip_rate": hertz and hertz / rate},
            description=source.description + words,
        )

    def _stored(self, source: Source, problem: "jd.Problem") -> Source:
        """With the sampling of a result, whose waveform may have been held though it is coarse."""
        from jaxdtaf.waveforms.interpolation import HELD

        source = replace(source, samples_per_chip=problem.samples_per_chip, margin=problem.margin)
        interpolation = problem.interpolation
        if self.interpolate is not None:
            interpolation = self._interpolation(source)
        elif interpolation == HELD != self._interpolation(source):
            say(
                f"Warning: {source.name}: Its levels are those of coarse samples that are each "
                "held. A converter's output has others, which --interpolate gives."
            )
        return replace(source, interpolation=interpolation)

    def _interpolation(self, source: Source) -> "Interpolation":
        from jaxdtaf.waveforms.interpolation import HELD
        from jaxdtaf.waveforms.sampled import band_limited, suitable_interpolation

        taps = None if source.filter is None else source.filter.shape[-1]
        if self.interpolate is None:
            return suitable_interpolation(source.code, source.samples_per_chip, taps)
        return band_limited(source.code, taps) if self.interpolate else HELD

    def _with_filter(self, source: Source, region: Region, contents: "Contents | None") -> Source:
        if self.filter is None:
            if any(map(self.is_given, _FILTER_FLAGS)):
                raise InputError("The flags for reading a filter need one; give --filter FILE.")
            return replace(source, filter=None) if region.taps == 0 else source
        if self.filter == "none":
            return replace(source, filter=None)
        if region.taps == 0:
            raise InputError("--taps 0 drops the filter that --filter gives; keep one of them.")
        from jaxdtaf.codes import as_train
        from jaxdtaf.codes.filters import FORMS, aligned, as_filter, as_taps, centred

        code, names = source.code, self.filter.split(",")
        if code.ndim > 1 and len(names) > 1 and not os.path.lexists(self.filter):
            one = replace(source, code=code[0])
            taps = as_taps([self._taps(name, one, region, contents) for name in names])
        else:
            taps = self._taps(self.filter, source, region, contents)
        if contents is not None and taps.shape[-1] < code.shape[-1]:  # at baseband, with no margin
            taps = centred(taps, taps.shape[-1] + 2 * contents.margin)
        whole = code.shape[-1] + (sum(contents.padding) if contents else 0)
        if contents is not None and not (region.periodic or source.design):
            code = aligned(code, taps, _paddings(contents))
        words = f"{source.description}; the filter {self.filter}, as {FORMS[self.filter_form]}"
        is_capture = whole > taps.shape[-1] and code.shape[-1] <= source.code.shape[-1]
        if (region.train or 0) > 1 and taps.ndim == 1 and code.ndim > 1:  # one for every pulse
            taps = as_train(taps, len(code))
        taps = taps if (region.train or 0) > 1 and code.ndim == 1 else as_filter(taps, code)
        return replace(source, code=code, filter=taps, description=words, is_capture=is_capture)

    def _taps(
        self, name: str, source: Source, region: Region, contents: "Contents | None"
    ) -> "np.ndarray":
        from jaxdtaf.io.filters import taps_of
        from jaxdtaf.io.read import read_code

        layout = self.layout if self.layout in ("rows", "columns") else "any"
        is_held = contents is not None and not (contents.is_shaped or contents.is_result)
        is_held = is_held and not region.decimates
        repeat = int(contents.samples_per_chip or 1) if contents and is_held else None
        try:
            found = read_code(
                name,
                part="filter",
                variable=self.filter_variable,
                row=self.filter_row,
                column=self.filter_column,
                quadrature=self.filter_quadrature,
                i_half=self.filter_i_half,
                layout=layout if source.code.ndim > 1 or (region.train or 0) > 1 else None,
                periodic=bool(region.periodic),
                mixed_from=contents.mixed_from if contents else None,
            )
        except InputError as error:
            raise InputError(_of_filter(str(error))) from None
        _tell(name, tuple(map(_of_filter, found.notes)))
        taps = taps_of(found, name, self.filter_form, self.filter_interleaved, repeat)
        if found.contents.is_paired and not self.filter_interleaved and _may_be_two(source, taps):
            word = "row" if "rows of I and Q" in found.description else "column"
            raise InputError(
                f"{name} has two {word}s of real numbers, which may be two filters, or the I and "
                f"the Q of one. Choose one with --filter-{word}, counting from 0, as in "
                f"--filter-{word} {min(self.row or self.column or 0, 1)}; or join them with "
                "--filter-interleaved."
            )
        return taps


_FILTER_FLAGS = [name for name in Reading.__annotations__ if name.startswith("filter_")]


def on_carrier(name: str, chip_rate: float | None, carrier: float | None) -> str:
    """A source's name, with the ratio that these rates in hertz imply if it is `hfm:N`."""
    if not (chip_rate and carrier) or os.path.lexists(name):
        return name
    return with_ratio(name, carrier / chip_rate)


def _of_filter(message: str) -> str:
    """A reader's message with a filter's flags, in place of those of a code's file."""
    message = message.replace("The code is all zeros", "The filter is all zeros")
    return re.sub(
        r"--(row|column|variable|quadrature|interleaved|i-half)\b", r"--filter-\1", message
    )


def _tell(name: str, notes: tuple[str, ...]) -> None:
    for note in notes:
        say(f"Warning: {name}: {note}")


def _paddings(contents: "Contents") -> list[tuple[int, int]]:
    """The zeros round a sampled waveform that may place it in its filter, the likeliest first."""
    before, after = contents.padding
    # The ends of a pulse may have been rounded to 0, and padding may follow them.
    found = [(before, after), (0, after), (before, 0), (before, before)] * contents.is_shaped
    # Chips are centred among taps to a whole chip, so there may be an odd chip's zeros after them.
    return found + [(0, round(contents.samples_per_chip or 0))] * bool(contents.main_lobe)


def _may_be_two(source: Source, taps: "np.ndarray") -> bool:
    """Whether the real and the imaginary part of these taps may each be a filter for the code."""
    from jaxdtaf.codes import centred
    from jaxdtaf.link.rows import loss_db

    if not source.code.imag.any():
        return True
    if taps.shape[-1] < source.code.shape[-1] or not taps.real.any():
        return False
    code = centred(source.code, taps.shape[-1])
    both, *alone = (loss_db(code, each).max() for each in (taps, taps.real, taps.imag))
    return bool(min(alone) < both - ALONE_DB)
