"""`jaxdtaf export`."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import typer
from typer import Argument

import jaxdtaf as jd
from jaxdtaf.cli import describe
from jaxdtaf.cli.flags import WRITING
from jaxdtaf.cli.options import Force, Region
from jaxdtaf.cli.reading import Reading, on_carrier
from jaxdtaf.cli.sources import Source
from jaxdtaf.cli.terminal import print_table, say
from jaxdtaf.cli.transmitter import Transmitter
from jaxdtaf.errors import InputError
from jaxdtaf.io.options import ExportOptions


@dataclass(kw_only=True)
class Exporting(ExportOptions):
    TOPIC: ClassVar[str] = WRITING


def export(
    *,
    file: Annotated[
        str, Argument(metavar="SOURCE", help="A file, or a classic code such as barker:13.")
    ],
    out: Annotated[
        Path,
        Argument(
            metavar="OUT",
            help="Ends in .npy, .mat, .csv, .sigmf, .fc32, .sc16, .wav, or for firmware "
            "in .h, .hex, .mem, .coe or .mif.",
        ),
    ],
    writing: Exporting,
    transmitter: Transmitter,
    force: Force = False,
    reading: Reading,
) -> None:
    """Write a code for MATLAB, a spreadsheet, a radio, a sonar or firmware."""
    from jaxdtaf.io.plan import SCALED, output_format
    from jaxdtaf.runs.exporter import export_and_prove

    format = output_format(out, writing.format)
    reading, writing = reading.sharing_words(file, writing, format)
    scales = Region(chip_rate=writing.chip_rate, carrier=writing.carrier).frequencies
    source, options = reading.read(on_carrier(file, **scales)), writing.keywords
    if format in SCALED:
        options |= {name: value for name, value in source.scales.items() if options[name] is None}
    if format == "wav" and writing.on_carrier is None:
        options["on_carrier"] = writing.carrier is not None  # and not for one that the file states
    transmitter = transmitter.for_chirp() if source.is_named_chirp else transmitter
    if writing.names_an_end or source.purpose.decimation:
        source = _with_its_design(source, transmitter)
    base = source.design.problem if source.design else source.stated
    if base is not None and source.whole is not source.design:  # a part of it, or its .mat file
        options |= {"pulse": base.pulse, "chain": base.chain}
    known = {name: getattr(base and base.radar, name, None) for name in scales}
    chip_rate, carrier = (scales[name] or known[name] or source.scales[name] for name in scales)
    options |= transmitter.stages(base, chip_rate, source.samples_per_chip, carrier)
    options["min_delay"] = transmitter.min_delay
    if transmitter.response and format not in SCALED:  # they have served to read its table
        options |= dict.fromkeys(scales)
    if transmitter.pulse == "none" and not options.get("chain"):
        options["pulse"] = "rect"
    saved = export_and_prove(source.whole, out, overwrite=force, **options)
    print_table([("Read", source.description), *describe.saved_rows(saved)])
    if source.design is not None and (missed := source.design.metrics.shortfall_db):
        say(f"Warning: This design misses a constraint by {missed:.3g} dB.")
    for note in saved.notes:
        say(f"Warning: {note}")
    if saved.shortfall:
        say(saved.shortfall)
        raise typer.Exit(1)


def _with_its_design(source: Source, transmitter: Transmitter) -> Source:
    """The source as a whole design, if it is a part of one or its file states one.

    Chips alone do not say what the converter sends, nor what the receiver holds.
    """
    if source.whole is source.design:
        return source
    problem = source.design.problem if source.design else _stated_problem(source)
    if problem is None:
        purpose, has_stages = source.purpose, transmitter.pulse or transmitter.has_chain
        lacking = "" if has_stages else purpose.stages
        lacking = lacking or "filter" * bool(purpose.filter and source.filter is None)
        if lacking:
            raise InputError(
                f"{source.name} holds chips without the {lacking} that they were designed with; "
                "export the design's .npz or .mat file."
            )
        return source
    if source.filter is None or source.code.shape != problem.shape:
        problem = problem.matched()
    if source.code.shape != problem.shape:
        problem = problem.replace(codes=1, train=None)
    chip_rate, carrier = (getattr(problem.radar, name, None) for name in ("chip_rate", "carrier"))
    stages = transmitter.stages(problem, chip_rate, problem.samples_per_chip, carrier)
    design = jd.Design.of(source.whole, problem.replace(**stages))
    return replace(source, design=design, code=design.code, filter=design.filter)


def _stated_problem(source: Source) -> "jd.Problem | None":
    if not source.purpose.problem:
        return None
    try:
        return jd.Problem.from_dict(json.loads(source.purpose.problem))
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(
            f"The problem that {source.name} states cannot be read; export the design's .npz file."
        ) from None
