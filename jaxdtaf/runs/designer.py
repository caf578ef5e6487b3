"""`design`: from a problem and a method to a proven result."""

import json
import math
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, fields, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from jaxdtaf.codes import (
    UNIMODULAR_TOLERANCE,
    Code,
    Filtered,
    as_filtered,
    as_train,
    digest,
    distance,
    sendable,
)
from jaxdtaf.codes.chirps import from_samples
from jaxdtaf.codes.filters import as_taps, centred, placed
from jaxdtaf.devices import device_name
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.io.atomic import PathLike, check_writable
from jaxdtaf.io.read import load_start
from jaxdtaf.methods.base import Method
from jaxdtaf.methods.gradient import Gradient
from jaxdtaf.optimise.newton.optimality import stationarity
from jaxdtaf.optimise.newton.sampled_blocks import newton_cost
from jaxdtaf.problem import Problem, warn_if_stretched
from jaxdtaf.problem.alignment import keeping, with_likely_delay
from jaxdtaf.problem.coverage import check_coverage
from jaxdtaf.problem.cuts import cuts_of, refresh
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.problem.statement import Level
from jaxdtaf.problem.suited import suited_code
from jaxdtaf.proof.between_corners import has_points_between
from jaxdtaf.proof.feasibility import check_attainable, check_goal
from jaxdtaf.proof.measuring import check_proof_size, prove, report_seconds
from jaxdtaf.proof.metrics import Metrics
from jaxdtaf.runs.added_corners import with_added_corners
from jaxdtaf.runs.checkpoint import Checkpoint, ForeignCheckpointError
from jaxdtaf.runs.interrupted import Interrupted
from jaxdtaf.runs.losses import Loss
from jaxdtaf.runs.result import Design, library_versions
from jaxdtaf.runs.run import ISL, PEAK, Progress, Run, Status
from jaxdtaf.runs.starving import warn_of_starving
from jaxdtaf.waveforms import running

_ALWAYS_PROVEN = tuple(
    field.name
    for field in fields(Metrics)
    if field.type is float and field.name.endswith("_db") and field.default is MISSING
)
CRITERIA = (*_ALWAYS_PROVEN, ISL, "isl_db")
# Nobody has asked for the stationarity, so it gets a few seconds, and little of a time limit.
STATIONARITY_RATE = 1e10  # of a Newton step's operations, a second
MAX_STATIONARITY_SECONDS, LEAST_STATIONARITY_SECONDS, STATIONARITY_SHARE = 5.0, 0.2, 0.02
WARM_START_SHARE = 1 / 3  # of a time limit, for init="gradient"
LATER_EFFORT = 0.2  # of the default budget, for a design that only takes in one more corner


def design(
    problem: Problem,
    method: Method | None = None,
    *,
    seed: int = 0,
    init: Any = None,
    time_limit: float | None = None,
    checkpoint: PathLike | None = None,
    progress: Callable[[Progress], None] | None = None,
    goal_db: float | None = None,
    spent: float = 0.0,
    keep_filter: bool | ArrayLike = False,
    loss: Callable[[Any], Any] | None = None,
    minimise: Level | None = None,
    max_isl_db: float | None = None,
    max_psl_db: float | None = None,
) -> Design:
    """Design a unimodular code, or a set, with any filter that is asked for, and prove its level.

    Where corners differ only in numbers, the worst point found between them becomes one more, until
    none is higher. The result's problem has those too.

    Args:
        problem: What is asked.
        method: `Gradient()` by default; or `SROCR()`, `GridPSL()`, `GridWISL()`, or your own.
        seed: Without a time limit, the same seed gives the same code.
        init: A code to start from, which the result never ranks below: chips, a `Design`, a
            file or a classic code's name. A method, or "gradient", is run first to find one.
            For FM, it may also be a sampled chirp, which is stretched over the N chips.
        time_limit: Seconds. A search uses all of them; SROCR stops early if it converges.
            If compiling takes most of them, the search still gets half, and there is a warning.
        checkpoint: A file where the run is saved as it goes, and from which it resumes.
        progress: Called with a `Progress` as the work goes on.
        goal_db: Stop as soon as the proven level that is minimised, with any weights, is this low.
        spent: The seconds of the time limit that the caller takes for itself.
        keep_filter: Design the code for a receive filter that stays as it is: these taps, or with
            True, those of `init`.
        loss: A JAX function to minimise in place of the level, within the problem's limits. It
            takes the complex chips, or a `Filtered` if a filter is designed too, and returns one
            real number. Any method's codes are then ranked by it.
        minimise, max_isl_db, max_psl_db: As in `Problem`, which they change.

    Raises:
        InputError: Before any long work, if the request cannot be taken on.
        Interrupted: On Ctrl-C, with the best design so far. Any other exception that ends the
            run comes through as it is, and has that design, or None, as its `.design` too.

    Examples:
        >>> import jaxdtaf as jd
        >>> design = jd.design(jd.Problem(16, 2, 1 / 16), jd.Gradient(evaluations=20_000))
        >>> design.code.shape, design.metrics.ntpsl_bound_db < -25
        ((16,), True)
    """
    method = Gradient() if method is None else method
    if isinstance(problem, Problem):
        levels = {"minimise": minimise, "max_isl_db": max_isl_db, "max_psl_db": max_psl_db}
        changes = {name: value for name, value in levels.items() if value is not None}
        problem = problem.replace(**changes) if changes else problem
        problem = with_kept_filter(problem, keep_filter, init).with_loss_limit()
    _check_request(problem, method, seed, time_limit)
    if goal_db is not None:
        check_goal(problem, goal_db := real_number("The goal in dB", goal_db))
    if isinstance(init, str) and init == "gradient":
        init = Gradient()
    if isinstance(init, Method):
        _check_method(init, problem)
    elif init is not None:
        init = _start(init, problem)
    if problem.kept_filter is not None and not isinstance(init, Filtered):
        init = Filtered(sendable(suited_code(problem), problem.phases))
    problem = with_likely_delay(problem, init.code if isinstance(init, Filtered) else None)
    own_loss = None if loss is None else _own_loss(loss, problem, method)
    warn_if_stretched(problem)
    if time_limit is not None and (needed := report_seconds(problem)) > max(time_limit, 1):
        warnings.warn(
            f"The proof of this problem alone takes about {needed:.0f} s, so the time limit of "
            f"{time_limit:g} s will be overrun; allow more, or take a smaller region.",
            JaxdtafWarning,
            stacklevel=2,
        )

    spent = real_number("The time spent", spent, 0)
    saved = _checkpoint(checkpoint, problem, method, int(seed), init, own_loss)
    limit = None if time_limit is None else float(time_limit)
    run_of = partial(
        Run,
        criterion=method.criterion,
        seed=int(seed),
        progress=progress,
        loss=own_loss,
        goal_db=goal_db,
    )
    if not has_points_between(problem):
        return _solved(
            run_of(problem, time_limit=limit, checkpoint=saved, spent=spent), method, init
        )

    def attempt(asked: Problem, earlier: Design | None, seconds: float | None) -> Design:
        if earlier is None:
            return _solved(run_of(asked, time_limit=seconds, checkpoint=saved), method, init)
        is_counted = seconds is None and isinstance(method, Gradient) and method.evaluations is None
        again = method.with_effort(asked, LATER_EFFORT) if is_counted else method  # type: ignore[attr-defined]
        return _solved(run_of(asked, time_limit=seconds), again, _start(earlier, asked))

    seconds = limit and max(limit - spent, WARM_START_SHARE * limit)
    return replace(with_added_corners(attempt, problem, seconds), time_limit=limit)


def _solved(run: Run, method: Method, init: Method | Filtered | None) -> Design:
    """The result of a run, or an exception that carries the best so far."""
    problem = run.problem
    try:
        with run.reserve(report_seconds(problem) + _stationarity_seconds(run)):
            if init is not None and run.start is None:
                run.begin_with(_warm_start(run, init) if isinstance(init, Method) else init)
            status = Status((None if run.goal_is_met else method.solve(run)) or Status.COMPLETED)
            is_late = run.time_left <= 0 and status != Status.CONVERGED
            is_cut = status == Status.TIME_LIMIT or is_late
            is_starved = is_cut and run.is_starved and not run.goal_is_met
            spending = run.compiling, run.working
        run.save(over=status in method.final or run.goal_is_met)
        result = _result(run, method, status)
        check_coverage(problem, result.code)
        if is_starved and run.time_limit is not None:
            warn_of_starving(run.time_limit, *spending, stacklevel=3)
        return result
    except ForeignCheckpointError:
        raise
    except KeyboardInterrupt:
        if (best := _salvaged(run, method, Status.INTERRUPTED)) is None:
            raise
        raise Interrupted(best) from None
    except BaseException as error:
        vars(error)["design"] = _salvaged(run, method, Status.ERROR)
        raise


def with_kept_filter(problem: Problem, keep_filter: bool | ArrayLike, init: Any) -> Problem:
    """The problem that keeps the filter which `design`'s arguments of these names stand for."""
    if keep_filter is False or keep_filter is None:
        return problem
    start = None if init is None or isinstance(init, Method) else _loaded(init, problem)
    taps = getattr(start, "filter", None) if keep_filter is True else as_taps(keep_filter)
    if taps is None and problem.kept_filter is not None:
        return problem
    if taps is None:
        raise InputError(
            "There is no filter to keep; give its taps (--filter FILE, keep_filter=taps), or start "
            "from a result that has one (--init, init=)."
        )
    code = start.code if start is not None and start.code.shape == problem.shape else None
    return keeping(problem, Filtered(code, taps)).replace(max_loss_db=None)


def _loaded(init: Any, problem: Problem) -> Filtered | None:
    if isinstance(init, str) and init == "gradient":
        return None
    if isinstance(init, str | os.PathLike):
        return load_start(init, problem.codes * problem.pulses, problem.periodic)
    return as_filtered(init)


def _check_request(problem: Problem, method: Method, seed: int, time_limit: float | None) -> None:
    """Raise `InputError` for a run that could not be done."""
    if not isinstance(problem, Problem):
        raise InputError(f"The problem is {problem!r}; give a Problem.")
    if not isinstance(method, Method):
        raise InputError(f"The method is {method!r}; give one such as Gradient() or SROCR().")
    whole_number("The seed", seed, 0)
    if time_limit is not None:
        real_number("The time limit in seconds", time_limit, 0, exclusive=True)
    check_proof_size(problem)
    refresh(problem)
    check_coverage(problem)
    check_attainable(problem)
    _check_method(method, problem)
    for stages in problem.chains:
        running.check(stages, problem.length, problem.periodic)


def _check_method(method: Method, problem: Problem) -> None:
    if method.criterion not in CRITERIA:
        raise InputError(f"The criterion is {method.criterion!r}; choose from {CRITERIA}.")
    try:
        json.dumps(method.settings, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A result cannot store the settings of {method.name} ({error}); "
            "give it only finite numbers, text, lists and dictionaries."
        ) from None
    method.check(problem)


def _own_loss(function: Callable[[Any], Any], problem: Problem, method: Method) -> Loss:
    refuse(problem, "loss")
    if not method.takes_loss:
        raise InputError(
            f"The method {method.name} minimises a level of its own, and cannot take a loss; use "
            "Gradient(), or a method of your own."
        )
    return Loss(function, problem)


def _start(init: Any, problem: Problem) -> Filtered:
    pair = _loaded(init, problem)
    assert pair is not None
    code, taps, is_fm = pair.code, pair.filter, problem.link.chain.largest_step
    if is_fm and code.ndim == problem.codes == 1 and len(code) != problem.length:
        code, taps = from_samples(code, problem.length), None
    code = as_train(code, problem.pulses, problem.codes) if problem.pulses > 1 else code
    if code.shape != problem.shape:
        given, asked = (" × ".join(map(str, shape)) for shape in (code.shape, problem.shape))
        raise InputError(f"The start has {given} chips, and the problem {asked}; make them agree.")
    allowed = sendable(code, problem.phases)
    if distance(code, allowed) > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"The starting code is not on the {problem.alphabet}; "
            "the run starts from the nearest that is.",
            JaxdtafWarning,
            stacklevel=3,
        )
    if problem.decimation > 1:
        count = problem.link.receiver.taps or 0
        fits = taps is not None and taps.shape[-1] <= count
        return Filtered(allowed, centred(taps, count) if fits else None)
    link = problem.link.of_taps.of_pulse if problem.taps else problem.link
    if taps is None or link.taps is None or not link.chips <= taps.shape[-1] <= link.taps:
        return Filtered(allowed)
    before = (link.taps - link.chips) // 2 - (taps.shape[-1] - link.chips) // 2
    return Filtered(allowed, placed(taps, before, link.taps))


def _checkpoint(
    path: PathLike | None,
    problem: Problem,
    method: Method,
    seed: int,
    init: Method | Filtered | None,
    loss: Loss | None,
) -> Checkpoint | None:
    if path is None:
        return None
    if not method.resumable:
        raise InputError(f"The method {method.name} keeps no checkpoint; leave it out.")
    start = init.name if isinstance(init, Method) else None if init is None else digest(init.code)
    identity = problem.to_dict() | {"method": method.name, "seed": seed, "init": start}
    identity |= {name: method.settings[name] for name in method.path_settings}
    identity |= {} if loss is None else {"loss": loss.name}
    return Checkpoint(check_writable(path, overwrite=True), identity)


def _warm_start(run: Run, method: Method) -> Filtered:
    """The best code of a run within the run, whose work so far is the outer one's draft."""
    limit = None if run.time_limit is None else WARM_START_SHARE * run.time_limit
    inner = run.within(run.problem, limit, "warm start: {}", WARM_START_SHARE, method.criterion)
    method.solve(inner)
    return Filtered(_best(inner, method)[0], inner.best_filter)


def _best(run: Run, method: Method) -> tuple[Code, Metrics]:
    if run.best is None:
        raise InputError(f"The method {method.name} found no code; it must call run.offer(code).")
    return run.best


def _salvaged(run: Run, method: Method, status: Status) -> Design | None:
    run.salvage()
    with suppress(Exception):  # the checkpoint that is there will do
        run.save()
    return None if run.best is None else _result(run, method, status)


def _stationarity_seconds(run: Run) -> float:
    """A rough guess at the time of that figure; 0 if it does not apply, or would take too long."""
    problem = run.problem
    if problem.phases is not None or not problem.has_matched_receiver or run.criterion != PEAK:
        return 0.0
    seconds = newton_cost(cuts_of(problem).table, exact=False) / STATIONARITY_RATE
    most = min(
        MAX_STATIONARITY_SECONDS,
        STATIONARITY_SHARE * (run.time_limit or math.inf) + LEAST_STATIONARITY_SECONDS,
    )
    return seconds if seconds < most else 0.0


def _result(run: Run, method: Method, status: Status) -> Design:
    (code, metrics), problem = _best(run, method), run.problem
    cut_short = status in (Status.INTERRUPTED, Status.ERROR)
    with suppress(RuntimeError, MemoryError):  # no optional figure may cost the result
        proven = prove(Filtered(code, run.best_filter), metrics.problem, report=True)
        metrics = replace(proven, own_loss=metrics.own_loss)
    slope = None
    if not cut_short and _stationarity_seconds(run):
        with suppress(RuntimeError, MemoryError):
            slope = stationarity(code, problem)
    return Design(
        code=code,
        filter=run.best_filter,
        metrics=metrics,
        method=method.name,
        criterion=run.criterion,
        settings=method.settings | run.resolved,
        seed=run.seed,
        time_limit=run.time_limit,
        status=status.given(metrics, run.goal_db),
        goal_db=run.goal_db,
        history=run.columns(),
        start_ntpsl_db=None if run.start_metrics is None else run.start_metrics.ntpsl_db,
        stationarity=slope,
        seconds=run.elapsed,
        versions=library_versions(),
        device=device_name(),
    )
