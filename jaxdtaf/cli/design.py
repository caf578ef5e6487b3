"""`jaxdtaf design`."""

import re
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli import checkpoints, describe, report
from jaxdtaf.cli.flags import OUTPUT, REGION, RUN
from jaxdtaf.cli.methods import MethodFlags
from jaxdtaf.cli.options import Force, Json, Reading, Region, Writing
from jaxdtaf.cli.terminal import patient_interrupts, print_json, print_table, progress_bar, say
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import free_name

if TYPE_CHECKING:
    from jaxdtaf.exporter import Exported
    from jaxdtaf.methods.base import Method

_of_run, _output = (partial(Option, rich_help_panel=topic) for topic in (RUN, OUTPUT))
_ADVICE = {
    "ceiling_not_met": "A ceiling was not met; raise it, or allow more time or more chips.",
    "notch_not_met": "A notch was not met; make it shallower or narrower, or allow more time.",
    "stalled": "SROCR found no step that it could take; try another --sdp, --solver or --seed.",
    "solver_failed": "The solver kept failing; try --sdp interior, or another --solver.",
    "interrupted": "Interrupted; this is the best code so far.",
    "error": "That error ended the run; this is the best code so far.",
}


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
    out: Annotated[
        Path | None,
        _output(
            metavar="FILE",
            help=".npz is the whole result; .npy, .mat, .csv, .sigmf, .fc32 and .sc16 the code.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, _output(metavar="FILE", help="Also draw a one-page summary.")
    ] = None,
    phase_error: report.PhaseError = 1.0,
    force: Force = False,
    json: Json = False,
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
    """Design a code or a set, prove its level, and save it."""
    from jaxdtaf.ambiguity.phase_errors import as_radians
    from jaxdtaf.exporter import plan_export

    as_radians(phase_error)
    source = None if init is None or init == "gradient" else reading.read(init)
    if source is not None:
        if length not in (None, source.length):
            raise InputError(f"{init} has {source.length} chips, but -N is {length}; leave -N out.")
        problem = source.problem(region)
    elif length is None:
        raise InputError("The code has no length; give -N, as in -N 128.")
    elif reading != Reading():
        raise InputError("The flags for reading a file need one to read; give --init FILE.")
    else:
        problem = region.problem(length)
    start: Any = flags.warm_start() if init == "gradient" else source and source.code
    method = flags.build(warm=init)
    if json and getattr(method, "solver_options", {}).get("verbose"):
        raise InputError("A verbose solver prints on standard output; drop it, or drop --json.")

    name = out or _default_name(problem, method, seed)
    plan = plan_export(out or free_name(name), problem.shape, problem, **writing.keywords)
    plan.check_ahead(overwrite=force)
    places = (
        [checkpoint]
        if checkpoint
        else checkpoints.default_places(name, out is not None, problem, method, seed, init)
    )
    files = [path.resolve() for path in (*plan.targets, plot, *places) if path is not None]
    if len(set(files)) < len(files):
        raise InputError("--out, --plot and --checkpoint name one file twice; give each its own.")
    if plot is not None:
        from jaxdtaf.plot import pages

        pages.check_figure_path(plot, force)

    # The polish leaves room for single precision, but int16 is far coarser.
    aim = _with_room(problem, plan.rounding_error) if plan.encoding == "sc16" else problem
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
        saved, as_asked = _save(result, out or free_name(name), force, writing)

    _print(result, saved, phase_error, json)
    checkpoints.leave(checkpoint, result, named=out is not None)
    if plot is not None:
        page = pages.page("summary", {saved.files[0].name: (result, None)})
        pages.save(page, plot, overwrite=force)
    if result.status.failed or saved.shortfall or not as_asked:
        raise typer.Exit(130 if result.status == "interrupted" else 1)


def _with_room(problem: "jd.Problem", error: float) -> "jd.Problem":
    """The problem with room for rounding; or as it is, if that would ask the impossible."""
    from jaxdtaf.ambiguity.feasibility import check_ceilings

    try:
        check_ceilings(aim := problem.with_headroom(error))
    except InputError:
        return problem
    return aim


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


def _save(result: "jd.Design", out: Path, force: bool, writing: Writing) -> tuple["Exported", bool]:
    """Write the result; if its place has been taken or has filled up meanwhile, somewhere else."""
    from jaxdtaf.exporter import Exported, export_and_prove

    try:
        return export_and_prove(result, out, overwrite=force, **writing.keywords), True
    except (InputError, MemoryError, RuntimeError) as error:  # the last two, from its proof
        say(f"Error: {error}")
    try:
        path = result.save(free_name(out.with_suffix(".npz")))
    except InputError:
        path = result.save(Path(tempfile.mkdtemp(prefix="jaxdtaf-")) / "result.npz")
    return Exported([path], None), False


def _print(result: "jd.Design", saved: "Exported", degrees: float, json: bool) -> None:
    if saved.shortfall and saved.metrics is not None:  # the file is what the user takes away
        result = replace(result, status=result.status.given(saved.metrics))
    extra = report.beyond(result.code, result.metrics, degrees, is_design=True)
    if json:
        extra |= {} if saved.metrics is None else {"as_written": saved.metrics.to_dict()}
        print_json(
            result.summary()
            | {"file": str(saved.files[0]), "files": list(map(str, saved.files))}
            | extra
        )
    else:
        rows = report.rows(result.metrics, extra) + describe.design_rows(result)
        rows.append(("Saved", ", ".join(map(str, saved.files))))
        print_table(rows + describe.written_rows(saved.metrics))
    for warning in extra["warnings"]:
        say(f"Warning: {warning}")
    if saved.shortfall:
        say("The format's rounding breaks a constraint; raise --amplitude, or write more digits.")
    elif result.status.failed:
        say(_ADVICE[result.status])
        polish = " --polish" * (result.settings.get("polish") is False)
        if result.status.endswith("not_met") and (polish or saved.files[0].suffix == ".npz"):
            start = f" --init {saved.files[0]}" * (saved.files[0].suffix == ".npz")
            say(f"To go on, give{start}{polish}.")
        answers = [text for text in result.history.get("solver_status", []) if text]
        if answers and result.status in ("stalled", "solver_failed"):
            say(f"The last step ended with: {answers[-1]}.")


def _default_name(problem: "jd.Problem", method: "Method", seed: int) -> Path:
    parts = [f"N{problem.length}", f"L{problem.max_lag}", f"f{problem.max_doppler:.4g}"]
    parts += [f"M{problem.phases}"] * (problem.phases is not None)
    parts += [f"K{problem.codes}"] * (problem.codes > 1) + ["periodic"] * problem.periodic
    parts += ["notched"] * bool(problem.notches) + ["zoned"] * bool(problem.zones)
    parts += [] if problem.ceiling_db is None else [f"ceiling{-problem.ceiling_db:g}"]
    parts += [re.sub(r"[^\w.-]+", "_", method.name), f"seed{seed}"]
    return Path("-".join(parts) + ".npz")
