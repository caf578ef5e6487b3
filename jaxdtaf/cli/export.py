"""`jaxdtaf export`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxdtaf.cli import describe
from jaxdtaf.cli.options import Force, PulseName, PulseRate, Writing, pulse_from
from jaxdtaf.cli.sources import Reading
from jaxdtaf.cli.terminal import print_table, say
from jaxdtaf.problem.units import parse_quantity


def export(
    *,
    file: Annotated[
        str, Argument(metavar="SOURCE", help="A file, or a classic code such as barker:13.")
    ],
    out: Annotated[
        Path,
        Argument(
            metavar="OUT", help="Ends in .npy, .mat, .csv, .sigmf, .sigmf-meta, .fc32 or .sc16."
        ),
    ],
    writing: Writing,
    phases: Annotated[
        int | None, Option(metavar="M", help="Write indices of M phases, in a .csv or .mat file.")
    ] = None,
    chip_rate: Annotated[
        str | None, Option(metavar="1MHz", help="To record in .mat or SigMF.")
    ] = None,
    carrier: Annotated[
        str | None, Option(metavar="15GHz", help="To record in .mat or SigMF.")
    ] = None,
    pulse: PulseName = None,
    pulse_rate: PulseRate = None,
    force: Force = False,
    reading: Reading,
) -> None:
    """Write a code for MATLAB, a spreadsheet or a radio."""
    from jaxdtaf.exporter import export_and_prove
    from jaxdtaf.io.plan import output_format

    source = reading.read(file)
    scales: dict[str, Any] = (
        dict(source.scales) if output_format(out, writing.out_format) in ("mat", "sigmf") else {}
    )
    for name, text in ("chip_rate", chip_rate), ("carrier", carrier):
        if text is not None:
            scales[name] = parse_quantity(f"The {name.replace('_', ' ')}", text, "frequency")
    code, scales["pulse"] = source.whole, pulse_from(pulse, pulse_rate)
    saved = export_and_prove(
        code, out, phases=phases, overwrite=force, **scales, **writing.keywords
    )
    print_table([("Read", source.description), *describe.saved_rows(saved)])
    if source.design is not None and (missed := source.design.metrics.shortfall_db):
        say(f"Warning: This design misses a notch or a ceiling by {missed:.3g} dB.")
    if saved.shortfall:
        say(saved.shortfall)
        raise typer.Exit(1)
