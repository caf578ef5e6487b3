"""`jaxdtaf design`."""

import tempfile
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli import describe
from jaxdtaf.cli.methods import MethodFlags
from jaxdtaf.cli.options import Force, Json, Reading, Region, Seed, Writing
from jaxdtaf.cli.terminal import patient_interrupts, print_json, print_table, progress_bar, say
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import free_name

if TYPE_CHECKING:
    from jaxdtaf.run import Method

_ADVICE = {
    "notch_not_met": "A notch was not met; make it shallower or narrower, or allow more time.",
    "stalled": "SROCR found no step that it could take; try another --sdp, --solver or --seed.",
    "solver_failed": "The solver kept failing; try --sdp interior, or another --solver.",
    "interrupted": "Interrupted; this is the best code so far.",
}


def design(
    *,
    length: Annotated[int | None, Option("-N", "--length", help="The number of chips.")] = None,
    region: Region,
    seed: Seed = 0,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Search for this long, not for a fixed count.")
    ] = None,
    init: Annotated[
        str | None,
        Option(
            metavar="FILE|gradient", help="A code to start from. A result also gives the region."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help=".npz is the whole result; .npy, .mat, .csv, .sigmf, .fc32 and .sc16 the code.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw a one-page summary.")
    ] = None,
    force: Force = False,
    json: Json = False,
    flags: MethodFlags,
    checkpoint: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="srocr: where to save each step. The default is beside the output."
        ),
    ] = None,
    writing: Writing,
    reading: Reading,
) -> None:
    """Design a code, prove its level, and save it."""
    from jaxdtaf.designer import check_request
    from jaxdtaf.io.write import check_export

    source = None if init is None or init == "gradient" else reading.read(init)
    if source is not None:
        if length not in (None, len(source.code)):
            raise InputError(
                f"{init} has {len(source.code)} chips, but -N is {length}; leave -N out."
            )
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
    check_request(problem, method, seed, time_limit)

    name = out or _default_name(problem, method, seed)
    target = out or free_name(name)
    indices = problem.phases if writing.out_phase_unit == "index" else None
    check_export(target, length=problem.length, phases=indices, overwrite=force, **writing.keywords)
    if checkpoint is None and method.resumable:
        tag = "" if out else f".{_fingerprint(problem, method, init)}"
        checkpoint = name.with_name(f"{name.name}{tag}.checkpoint")
    files = [path.resolve() for path in (target, plot, checkpoint) if path is not None]
    if len(set(files)) < len(files):
        raise InputError("--out, --plot and --checkpoint name one file twice; give each its own.")
    if plot is not None:
        from jaxdtaf.plot import pages

        pages.check_figure_path(plot, force)

    resuming = method.resumable and checkpoint is not None and checkpoint.exists()
    say(f"{'Resuming' if resuming else 'Designing'} {describe.request(problem)}")
    if source is not None:
        say(f"Starting from {source.description}")
    with patient_interrupts() as hold:
        result = _run(
            problem, method, seed=seed, init=start, time_limit=time_limit, checkpoint=checkpoint
        )
        hold()
        saved, as_asked = _save(result, out or free_name(name), force, writing)

    _print(result, saved, writing.measure(saved[0], problem) if as_asked else None, json)
    if checkpoint is not None and checkpoint.exists():
        _leave(checkpoint, result, named=out is not None)
    if plot is not None:
        pages.save(pages.page("summary", {saved[0].name: (result, None)}), plot, overwrite=force)
    if result.status.failed or not as_asked:
        raise typer.Exit(130 if result.status == "interrupted" else 1)


def _run(problem: "jd.Problem", method: "Method", **options: Any) -> "jd.Design":
    with progress_bar() as update:

        def show(progress: "jd.Progress") -> None:
            best = "" if progress.best_db is None else f", best {progress.best_db:.2f} dB"
            update(progress.stage + best, progress.fraction)

        try:
            return jd.design(problem, method, progress=show, **options)
        except jd.Interrupted as stop:
            return stop.design


def _save(result: "jd.Design", out: Path, force: bool, writing: Writing) -> tuple[list[Path], bool]:
    """Write the result; if its place has been taken or has filled up meanwhile, somewhere else."""
    try:
        return jd.export(result, out, overwrite=force, **writing.keywords), True
    except InputError as error:
        say(f"Error: {error}")
    try:
        return [result.save(free_name(out.with_suffix(".npz")))], False
    except InputError:
        return [result.save(Path(tempfile.mkdtemp(prefix="jaxdtaf-")) / "result.npz")], False


def _print(
    result: "jd.Design", saved: list[Path], written: "jd.Metrics | None", json: bool
) -> None:
    if json:
        extra = {} if written is None else {"as_written": written.to_dict()}
        print_json(result.summary() | {"file": str(saved[0])} | extra)
    else:
        rows = describe.metrics_rows(result.metrics) + describe.design_rows(result)
        print_table([*rows, ("Saved", ", ".join(map(str, saved))), *describe.written_rows(written)])
    if result.status.failed:
        say(_ADVICE[result.status])


def _leave(checkpoint: Path, result: "jd.Design", *, named: bool) -> None:
    """Delete the checkpoint of a run that is over, or say how to go on from it."""
    from jaxdtaf.srocr.checkpoint import is_over

    if is_over(checkpoint) and result.status != "interrupted":
        checkpoint.unlink()
        return
    capped = len(result.history.get("step", [])) >= result.settings["max_steps"]
    changes = " and ".join(["a higher --max-steps"] * capped + ["--force"] * named)
    say(f"To go on from {checkpoint}, run the command again{changes and ' with '}{changes}.")


def _fingerprint(problem: "jd.Problem", method: "Method", init: str | None) -> str:
    """Keeps apart the checkpoints of runs that have one default name."""
    from jaxdtaf.srocr.method import PATH_SETTINGS

    settings = [method.settings[name] for name in PATH_SETTINGS]
    return sha256(repr((problem, settings, init)).encode()).hexdigest()[:6]


def _default_name(problem: "jd.Problem", method: "Method", seed: int) -> Path:
    parts = [f"N{problem.length}", f"L{problem.max_lag}", f"f{problem.max_doppler:.4g}"]
    parts += [f"M{problem.phases}"] * (problem.phases is not None) + ["notched"] * bool(
        problem.notches
    )
    return Path("-".join([*parts, method.name, f"seed{seed}"]) + ".npz")
