"""`jaxdtaf plot`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxdtaf.cli.evaluate import Files, regions
from jaxdtaf.cli.options import Force, Region
from jaxdtaf.cli.reading import Reading
from jaxdtaf.cli.terminal import print_table
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import free_name
from jaxdtaf.io.options import FigureKind


def plot(
    *,
    files: Files,
    kind: Annotated[
        FigureKind | None,
        Option(help="The default is summary for one code, and compare for several."),
    ] = None,
    label: Annotated[
        list[str] | None, Option(help="A name for each code, in order. Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The figure: .png, .pdf or .svg.")
    ] = None,
    force: Force = False,
    region: Region,
    reading: Reading,
) -> None:
    """Draw one code, or several side by side."""
    from jaxdtaf.plot.pages import check_figure_path, page, save

    names = files[:1] if reading.layout == "files" else files
    kind, labels = kind or ("summary" if len(names) == 1 else "compare"), label or names
    if len(set(labels)) != len(names) or len(labels) != len(names):
        raise InputError(
            f"{len(names)} codes have the labels {labels}; give one distinct --label for each."
        )
    out = out or free_name(re.sub(r"[^\w.-]+", "-", Path(files[0]).stem) + f"-{kind}.png")
    check_figure_path(out, force)
    sources = reading.read_all(files, region)
    is_bare = region.is_open and not any(source.design for source in sources)
    if is_bare and kind in ("phase", "filter", "envelope", "frequency"):  # which need no region
        region = region.completed(min(sources, key=lambda source: source.length))
    codes = [source.whole for source in sources]
    items = zip(codes, regions(sources, region), strict=True)
    save(page(kind, dict(zip(labels, items, strict=True))), out, overwrite=force)
    print_table([*(("Read", source.description) for source in sources), ("Saved", str(out))])
