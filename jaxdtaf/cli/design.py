"""`jaxdtaf design`."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli import checkpoints, describe
from jaxdtaf.cli.flags import REGION, RUN
from jaxdtaf.cli.methods import MethodFlags
from jaxdtaf.cli.options import Region, Writing
from jaxdtaf.cli.saving import Saving, with_room
from jaxdtaf.cli.sources import Reading
from jaxdtaf.cli.terminal import patient_interrupts, progress_bar, say
from jaxdtaf.errors import InputError

if TYPE_CHECKING:
    from jaxdtaf.methods.base import Method

_of_run = partial(Option, rich_help_panel=RUN)


def design(
    *,
    length: Annotated[
        int | None, Option("-N", "--length", help="The number of chips.", rich_help_panel=REGION)
    ] = None,
    region: Region,
    seed: Annotated[int, _of_run(help="The random seed.")] = 0,
    time_limit: Annotated[
        float | None,
        _of_run(metavar="SECONDS", help="Search for this long, not for a fixed count."),
    ] = None,
    init: Annotated[
        str | None,
        _of_run(
            metavar="FILE|gradient", help="A code to start from. A result also gives the region."
        ),
    ] = None,
    saving: Saving,
    flags: MethodFlags,
    checkpoint: Annotated[
        Path | None,
        _of_run(
            metavar="FILE",
            help="Where to save the run as it goes. Default: beside --out.",
        ),
    ] = None,
    writing: Writing,
    reading: Reading,
) -> None:
    """Design a code or a set, with a filter if asked; prove its level, and save it."""
    from jaxdtaf.io.plan import output_format

    source = None if init is None or init == "gradient" else reading.read(init, region)
    if source is not None:
        if length not in (None, source.length):
            raise InputError(f"{init} has {source.length} chips, but -N is {length}; leave -N out.")
        problem = source.problem(region)
    elif length is None:
        raise InputError("The code has no length; give -N, as in -N 128.")
    elif reading != Reading():
        raise InputError("The flags for reading a file need one to read; give --init FILE.")
    else:
        problem = region.problem(length=length)
    problem = problem.with_loss_limit()
    start: Any = flags.warm_start() if init == "gradient" else source and source.whole
    method = flags.build(warm=init)
    if saving.json and getattr(method, "solver_options", {}).get("verbose"):
        raise InputError("A verbose solver prints on standard output; drop it, or drop --json.")

    name, named = saving.out or _default_name(problem, method, seed), saving.out is not None
    output_format(name, writing.format)  # before a checkpoint is named after it
    usual = checkpoints.default_places(name, named, problem, method, seed, init)
    places = [checkpoint] if checkpoint else usual
    aim = with_room(problem, saving.check(problem, name, writing, places))
    opening = describe.request(problem) + (
        f"\nStarting from {source.description}" if source else ""
    )
    with patient_interrupts() as hold:
        result, checkpoint = checkpoints.first_that_fits(
            places,
            partial(_run, aim, method, opening, seed=seed, init=start, time_limit=time_limit),
        )
        hold()
        result = result if aim == problem else result.for_problem(problem)
        saved, as_asked = saving.save(result, name, writing)

    saving.tell(result, saved, [])
    checkpoints.leave(checkpoint, result, named=named)
    saving.finish(result, saved, as_asked)


def _run(
    problem: "jd.Problem", method: "Method", opening: str, checkpoint: Path | None, **options: Any
) -> "jd.Design":
    """Design with a progress bar, and return whatever there is, however the run ends."""
    from jaxdtaf.ambiguity.metrics import is_noise

    verb = "Resuming" if checkpoint is not None and checkpoint.exists() else "Designing"
    with progress_bar(f"{verb} {opening}") as update:

        def show(progress: "jd.Progress") -> None:
            best = ""
            if (level := progress.best_db) is not None:
                best = ", best zero" if is_noise(level, problem) else f", best {level:.2f} dB"
            update(progress.stage + best, progress.fraction)

        try:
            return jd.design(problem, method, checkpoint=checkpoint, progress=show, **options)
        except jd.Interrupted as stop:
            return stop.design
        except Exception as error:
            if (best := getattr(error, "design", None)) is None:
                raise
            say(f"Error: {type(error).__name__}: {error}".rstrip(": "))
            return best


def _default_name(problem: "jd.Problem", method: "Method", seed: int) -> Path:
    parts = [f"N{problem.length}", f"L{problem.max_lag}", f"f{problem.max_doppler:.4g}"]
    parts += [f"M{problem.phases}"] * (problem.phases is not None)
    parts += [f"K{problem.codes}"] * (problem.codes > 1) + ["periodic"] * problem.periodic
    parts += ["notched"] * bool(problem.notches) + ["zoned"] * bool(problem.zones)
    parts += [] if problem.ceiling_db is None else [f"ceiling{-problem.ceiling_db:g}"]
    parts += [f"taps{problem.taps}-loss{problem.max_loss_db:g}"] if problem.taps else []
    parts += [(problem.pulse.name or "shaped").replace(":", "")] if problem.pulse else []
    parts += [re.sub(r"[^\w.-]+", "_", method.name), f"seed{seed}"]
    return Path("-".join(parts) + ".npz")
