"""`jaxdtaf filter`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxdtaf as jd
from jaxdtaf.cli.options import Region, Writing
from jaxdtaf.cli.reading import Reading
from jaxdtaf.cli.saving import Saving
from jaxdtaf.cli.terminal import age, patient_interrupts, progress_bar
from jaxdtaf.errors import InputError
from jaxdtaf.problem import words


def filter(
    *,
    file: Annotated[
        str, Argument(metavar="SOURCE", help="A file, or a classic code such as barker:13.")
    ],
    others: Annotated[
        list[str] | None,
        Argument(
            metavar="[PULSE...]", help="More measured pulses, which the filter must serve too."
        ),
    ] = None,
    region: Region,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="End after this long in all, not after a fixed count."),
    ] = None,
    saving: Saving,
    writing: Writing,
    reading: Reading,
) -> None:
    """Find a code's best receive filter, and prove how little any other can gain.

    A result brings its region. For a bare code it is all the lags, and zero Doppler, unless flags
    say otherwise. The filter has N taps and loses up to 1 dB, unless --taps and --loss do.
    It also spans any equal zeros on both sides of a sampled waveform, up to 3N taps in all.
    """
    import numpy as np

    from jaxdtaf.io.plan import output_format
    from jaxdtaf.io.raw import ROUNDING_ERROR
    from jaxdtaf.methods.filter.choice import check_taps
    from jaxdtaf.problem.refusals import refuse
    from jaxdtaf.runs.corner_filters import least_taps

    if reading.filter is not None:
        raise InputError(
            "This command finds a filter; to prove one of yours, use evaluate --filter."
        )
    if saving.out is not None:
        format = output_format(saving.out, writing.format)
        reading, writing = reading.sharing_words(file, writing, format)
    source = reading.read(file, region, waveforms=True, chips=True)
    if others:
        if source.samples_per_chip is None:
            raise InputError(
                f"One filter serves several measured pulses, and {file} was read as chips; give "
                "its --sample-rate. For a set of codes, put them into one file."
            )
        region = replace(region, corner=[*(region.corner or ()), *others])
    has_taps = region.taps is not None
    if not has_taps:
        own = source.design.problem.filter_chips if source.design else None
        framed = min(int(2 * source.frame / (source.samples_per_chip or 1)), 2 * source.length)
        region = replace(region, taps=max(own or 0, source.length + framed))
    check_taps(region.taps)
    region = region if source.design else region.completed(source)
    problem = replace(source, filter=None).problem(region)
    problem = problem.replace(taps=region.taps).with_loss_limit()
    if problem.corners and not has_taps:
        refuse(problem, "filter")
        problem = problem.replace(taps=least_taps(source.code, problem))
    stem = re.sub(r"[^\w.-]+", "-", Path(file).stem)
    name = Path(f"{stem}-taps{problem.taps}-loss{problem.max_loss_db:g}.npz")
    if output_format(saving.out or name, writing.format) not in ("npz", "mat"):
        writing = replace(writing, part=writing.part or "filter")
    error = max(saving.check(problem, name, writing, []).rounding_error, ROUNDING_ERROR["fc32"])
    stored = source.design
    code = stored if stored and np.array_equal(stored.code, source.code) else source.code
    with patient_interrupts() as hold:
        with progress_bar(f"Finding the filter for {words.request(problem)}") as update:
            try:
                result = jd.design_filter(
                    code,
                    problem,
                    rounding_error=error,
                    progress=lambda p: update(p.stage, p.fraction),
                    time_limit=time_limit,
                    spent=0.0 if time_limit is None else age() + saving.seconds(problem),
                )
            except jd.Interrupted as stop:
                result = stop.design
        hold()
        saved, as_asked = saving.save(result, name, writing)
    saving.tell(result, saved, [("Read", source.description)])
    saving.finish(result, saved, as_asked)
