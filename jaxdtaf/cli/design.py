"""`jaxdtaf design`."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli import checkpoints
from jaxdtaf.cli.flags import FILTER, REGION, RUN, UNITS
from jaxdtaf.cli.methods import MethodFlags
from jaxdtaf.cli.options import Region, Writing
from jaxdtaf.cli.rates import ConverterRate
from jaxdtaf.cli.reading import Reading
from jaxdtaf.cli.saving import Saving, with_room
from jaxdtaf.cli.sources import Source
from jaxdtaf.cli.terminal import age, patient_interrupts, progress_bar, say
from jaxdtaf.errors import InputError, parse_number
from jaxdtaf.problem import words

if TYPE_CHECKING:
    from jaxdtaf.methods.base import Method

_of_run = partial(Option, rich_help_panel=RUN)


def design(
    *,
    length: Annotated[
        int | None, Option("-N", "--length", help="The number of chips.", rich_help_panel=REGION)
    ] = None,
    duration: Annotated[
        str | None,
        Option(metavar="60us", help="The pulse's duration, in place of -N.", rich_help_panel=UNITS),
    ] = None,
    region: Region,
    seed: Annotated[int, _of_run(help="The random seed.")] = 0,
    time_limit: Annotated[
        float | None,
        _of_run(metavar="SECONDS", help="End after this long in all, not after a fixed count."),
    ] = None,
    goal: Annotated[
        str | None,
        _of_run(
            metavar="DB", help="Stop at this proven level. Without -N, look for the shortest code."
        ),
    ] = None,
    init: Annotated[
        str | None,
        _of_run(
            metavar="FILE|gradient", help="A code to start from. A result also gives the region."
        ),
    ] = None,
    keep_filter: Annotated[
        bool,
        Option(
            "--keep-filter",
            help="Design the code for the filter of --filter or of --init, which stays as it is.",
            rich_help_panel=FILTER,
        ),
    ] = False,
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
    """Design a code, a set or a train, with a filter if asked; prove its level, and save it."""
    from jaxdtaf.io.plan import output_format
    from jaxdtaf.io.read import in_hertz

    format = "npz"
    if saving.out is not None:
        format = output_format(saving.out, writing.format)
        reading, writing = reading.sharing_words(init, writing, format)
    goal_db = (
        None if goal is None else parse_number("The goal", goal.lower().strip().removesuffix("db"))
    )
    if duration is not None and length is not None:
        raise InputError("-N and --duration each set the length; keep one of them.")
    file, source = None if init == "gradient" else init, None
    hertz = in_hertz("The sample rate", reading.sample_rate) or region.model_rate
    if hertz and not (file and region.fm and _may_be_sampled(file)):
        reading = replace(reading, sample_rate=None)
        source = None if file is None else _start(file, length, region, reading)
        rate = ConverterRate(hertz, source, length, duration is not None)
        region, writing = rate.settle(region, writing, format)
    if duration is not None:
        region, length = region.for_duration(duration)
    if goal_db is not None and length is None and init is None:
        if checkpoint is not None or keep_filter or reading != Reading():
            raise InputError(
                "A search for the length keeps no checkpoint and reads no file; "
                "give -N, or drop those flags."
            )
        _shortest(
            goal_db,
            region,
            flags.build(warm=None),
            saving,
            writing,
            seed=seed,
            time_limit=time_limit,
        )
        return
    if file is not None and source is None:
        source = _start(file, length, region, reading)
    if source is not None:
        if length not in (None, source.length):
            raise InputError(f"{init} has {source.length} chips, but -N is {length}; leave -N out.")
        is_chirp = (region.fm or source.is_named_chirp) and not source.design
        problem = source.problem(region.completed(source) if is_chirp else region, is_start=True)
    elif length is None:
        other = ", or a --goal" * (init is None)
        raise InputError(f"The code has no length; give -N, as in -N 128{other}.")
    elif reading != Reading() and not (keep_filter and reading.filter):
        raise InputError(
            "The flags for reading a file need one to read; give --init FILE, or --keep-filter for "
            "a filter alone."
        )
    else:
        problem = region.problem(length=length)
    start: Any = flags.warm_start() if init == "gradient" else source and source.whole
    problem = _with_receiver(problem, source, region, reading, keep_filter).with_loss_limit()
    if reading.sample_rate and hertz:
        _note_other_rate(problem, hertz)
    method = flags.build(warm=init)
    if saving.json and getattr(method, "solver_options", {}).get("verbose"):
        raise InputError("A verbose solver prints on standard output; drop it, or drop --json.")

    name, named = saving.out or _default_name(problem, method, seed), saving.out is not None
    output_format(name, writing.format)  # before a checkpoint is named after it
    usual = checkpoints.default_places(name, named, problem, method, seed, init)
    places = [checkpoint] if checkpoint else usual
    aim = with_room(problem, saving.check(problem, name, writing, places))
    opening = words.request(problem) + (f"\nStarting from {source.description}" if source else "")
    options: dict[str, Any] = {
        "seed": seed,
        "init": start,
        "time_limit": time_limit,
        "goal_db": goal_db,
    }

    def attempt(place: Path | None) -> "jd.Design":
        call = partial(
            jd.design,
            aim,
            method,
            checkpoint=place,
            spent=saving.seconds(problem) + age(),
            **options,
        )
        return _run(
            call, aim, f"{'Resuming' if place and place.exists() else 'Designing'} {opening}"
        )

    with patient_interrupts() as hold:
        result, checkpoint = checkpoints.first_that_fits(places, attempt)
        hold()
        problem = problem.replace(delay=result.problem.delay, corners=result.problem.corners)
        result = result if result.problem == problem else result.for_problem(problem)
        saved, as_asked = saving.save(result, name, writing)

    saving.tell(result, saved, [])
    checkpoints.leave(checkpoint, result, named=named)
    saving.finish(result, saved, as_asked)


def _with_receiver(
    problem: "jd.Problem", source: Source | None, region: Region, reading: Reading, is_kept: bool
) -> "jd.Problem":
    """The problem that keeps a given filter, if it is asked to; with a note if it moves one."""
    from jaxdtaf.runs.designer import with_kept_filter

    is_given = reading.filter not in (None, "none")
    if not is_kept:
        was_kept = source and source.design and source.design.problem.kept_filter and not is_given
        if problem.kept_filter is not None and not was_kept:
            problem = _with_new_taps(problem, region)
        if is_given:
            say("Note: the filter is only a start, and will change; --keep-filter holds it.")
        return problem
    if source is not None:
        problem = with_kept_filter(problem, True, source.whole)
    else:
        taps = reading.taps_for(problem, region) if is_given else True
        problem = with_kept_filter(problem, taps, None)
    # Flags that contradict a kept filter are put back, so that they are refused by name.
    return problem.replace(
        kept_filter=problem.kept_filter,
        taps=region.taps or None,
        max_loss_db=region.loss,
        replica=region.replica,
    )


def _with_new_taps(problem: "jd.Problem", region: Region) -> "jd.Problem":
    """A problem whose start has too short a filter, with one of the code's length or more."""
    return problem.replace(taps=region.taps or max(problem.length, problem.filter_chips or 0))


def _may_be_sampled(name: str) -> bool:
    """Whether a start may be a sampled chirp, whose rate --sample-rate then states."""
    from jaxdtaf.io.numpy_files import RESULT_FORMAT, read_npz

    if (path := Path(name)).suffix.lower() == ".npz":
        with suppress(InputError):  # which its reader then reports
            return str(read_npz(path).get("format")) != RESULT_FORMAT
    return path.exists()


def _note_other_rate(problem: "jd.Problem", hertz: float) -> None:
    own = problem.radar and problem.radar.chip_rate * problem.own_rate
    if own and not math.isclose(own, hertz):
        say(
            f"Note: --sample-rate is that of the chirp's file. The design has {own:.10g} samples "
            "a second, which --chip-rate and --pulse-rate set."
        )


def _start(name: str, length: int | None, region: Region, reading: Reading) -> Source:
    one = replace(region, train=None) if region.fm and not reading.layout else region
    source = reading.read(name, one, waveforms=bool(region.fm), start=bool(region.fm))
    is_sampled = source.samples_per_chip or (
        source.code.ndim == 1 and length not in (None, source.length)
    )
    if region.fm and is_sampled:
        source = source.as_code_for_fm(length, region.frequencies["chip_rate"])
    return source.as_train(region)


def _shortest(
    goal_db: float,
    region: Region,
    method: "Method",
    saving: Saving,
    writing: Writing,
    *,
    seed: int,
    time_limit: float | None,
) -> None:
    from jaxdtaf.runs.goals import LengthSearch, least_length, longest_problem

    arguments = region.arguments()
    sample = longest_problem(arguments).with_loss_limit()

    def asked(length: int) -> "jd.Problem":
        return jd.Problem(length, **arguments).with_loss_limit()

    least = asked(least_length(asked, goal_db, sample.length))
    plan = saving.check(
        least, _default_name(least, method, seed), replace(writing, pad_to=None), []
    )
    spent = age()

    def aim(length: int) -> "jd.Problem":
        return with_room(asked(length), plan)

    def call(progress: Callable[["jd.Progress"], None]) -> "jd.Design":
        search = LengthSearch(aim, goal_db, method, seed, time_limit, progress, saving.seconds)
        search.began -= spent
        return search.run(sample.length)

    with patient_interrupts() as hold:
        result = _run(call, sample, f"Looking for the shortest code that reaches {goal_db:g} dB")
        hold()
        problem = asked(result.problem.length)
        result = result if result.problem == problem else result.for_problem(problem)
        saved, as_asked = saving.save(result, _default_name(problem, method, seed), writing)
    saving.tell(result, saved, [])
    saving.finish(result, saved, as_asked)


def _run(call: Callable[..., "jd.Design"], problem: "jd.Problem", heading: str) -> "jd.Design":
    """Design with a progress bar, and return whatever there is, however the run ends."""
    from jaxdtaf.proof.metrics import is_noise

    with progress_bar(heading) as update:

        def show(progress: "jd.Progress") -> None:
            best = ""
            if (level := progress.best_db) is not None:
                best = ", best zero" if is_noise(level, problem) else f", best {level:.2f} dB"
            update(progress.stage + best, progress.fraction)

        try:
            return call(progress=show)
        except jd.Interrupted as stop:
            return stop.design
        except Exception as error:
            if (best := getattr(error, "design", None)) is None:
                raise
            say(f"Error: {type(error).__name__}: {error}".rstrip(": "))
            return best


def _default_name(problem: "jd.Problem", method: "Method", seed: int) -> Path:
    parts = [words.file_stem(problem), re.sub(r"[^\w.-]+", "_", method.name), f"seed{seed}"]
    return Path("-".join(parts) + ".npz")
