"""`design_filter`: from a code and a region to its best receive filter, with both ends proven."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdtaf.codes import CodeLike, Filtered, as_codes
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number
from jaxdtaf.io.raw import ROUNDING_ERROR
from jaxdtaf.limits import cores
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import within_loss
from jaxdtaf.methods.filter.choice import Solver, best_filter, check_taps, chosen
from jaxdtaf.methods.filter.coordinates import Coordinates
from jaxdtaf.methods.filter.program import ZERO_LEVEL
from jaxdtaf.methods.filter.task import Optimum, Task
from jaxdtaf.methods.filter.watch import Watch
from jaxdtaf.problem import Problem, warn_if_stretched
from jaxdtaf.problem.cuts import Cuts, cuts_of
from jaxdtaf.problem.fitting import dimensions
from jaxdtaf.problem.hardware import all_lags
from jaxdtaf.problem.inferring import problem_for
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.proof.corners import within_every_loss, worst_loss_db
from jaxdtaf.proof.evaluation import checked
from jaxdtaf.proof.measuring import check_proof_size, prove, report_seconds
from jaxdtaf.proof.metrics import Metrics, decibels
from jaxdtaf.runs import corner_filters
from jaxdtaf.runs.interrupted import Interrupted
from jaxdtaf.runs.result import Design, library_versions, measured_settings
from jaxdtaf.runs.run import Progress, Status
from jaxdtaf.threads import blas_threads

OPTIMAL_DB = 0.01  # between the proven level and the lower bound
REAL_DELAY_DB = 0.02  # more, and under each ceiling, as the proof between the lags is less tight
THREADED_FROM = 768  # taps; below this, waking BLAS threads costs more than they give
NOTABLE_NOISE_DB = 2  # which a floor 12 dB under the level adds
CORNER_PASSES = 2  # a third changes a level by under 0.05 dB
REPORT_PROOFS = 5  # the time of a proof with its report, over that of the matched filter's without
LEAST_SHARE = 0.3  # of a time limit, that the search gets even if the limit is then overrun
_EXTENTS = {"max_lag", "lags", "max_range", "zones"}, {"max_doppler", "max_speed", "zones"}


def design_filter(
    code: CodeLike,
    problem: Problem | None = None,
    *,
    solver: Solver = "auto",
    rounding_error: float = ROUNDING_ERROR["fc32"],
    progress: Callable[[Progress], None] | None = None,
    time_limit: float | None = None,
    spent: float = 0.0,
    **region: Any,
) -> Design:
    """Find the receive filter with the lowest PSL or ISL for a code of any modulus.

    The result's `metrics.lower_bound_db` is proven too: no filter of as many taps, within the loss
    and under the ceilings and limits, has a lower `metrics.minimised_db` with this code. That holds
    even for filters with inner lobes, so the gap includes what a steadily falling main lobe costs.
    With corners, one filter serves them all, and there is no such bound.

    Args:
        code: Chips; a set, which gets a filter for each code; or a `Design`, whose own problem is
            then the default. With `samples_per_chip`, a waveform's samples.
        problem: The region, with `taps` and `max_loss_db`: N and 1 dB by default.
        solver: "fft", whose steps cost about M·log M; or for the PSL, the dense "interior" or
            "cvxpy". By default a dense one where that is quick.
        rounding_error: The rms error in each tap, under which the loss and the ceilings must
            still hold. By default it is that of single precision.
        progress: Called with a `Progress` as the work goes on.
        time_limit: Seconds, with the proof. The search ends sooner if it gains no more.
        spent: The seconds of the time limit that the caller takes for itself.
        **region: Arguments of `Problem`, such as `taps=39, max_loss_db=1`. They change the
            problem given; or make one, with all lags and zero Doppler unless they say otherwise.

    Raises:
        InputError: Before any long work, if the request cannot be taken on.
        Interrupted: On Ctrl-C, with the best filter so far.

    Examples:
        >>> import jaxdtaf as jd
        >>> best = jd.design_filter(jd.codes.barker(13), taps=39, max_loss_db=1)
        >>> best.filter.shape, round(best.metrics.ntpsl_bound_db, 1)
        ((39,), -43.1)
    """
    began, chips = time.monotonic(), as_codes(code)
    seconds = math.inf
    if time_limit is not None:
        time_limit = real_number("The time limit in seconds", time_limit, 0, exclusive=True)
        seconds = time_limit - real_number("The seconds spent", spent, 0)
    check_taps(region.get("taps"))
    problem = _problem(chips, problem or getattr(code, "problem", None), region)
    refuse(problem, "filter")
    check_proof_size(problem)
    between_db = REAL_DELAY_DB * cuts_of(problem).minimised[0].covers_real_delays
    aim = problem.with_headroom(real_number("The rounding error", rounding_error, 0, 1), between_db)
    nominal, link = _without_corners(problem), problem.link
    each_pass = seconds / (1 + bool(problem.corners))
    method = chosen(solver, _nominal_cuts(nominal), each_pass, 1 + len(problem.corners))
    warn_if_stretched(problem)
    chips = checked(Filtered(chips), problem).code
    tasks = _tasks(chips, _without_corners(aim), nominal)
    if problem.corners:
        _check_corners(chips, problem)

    def tell(share: float) -> None:
        if progress is not None:
            progress(Progress("solving", share, time.monotonic() - began, None))

    proof_began = time.monotonic()
    needs_taps = link.receiver.decimates or problem.corners
    nearest = within_loss(Filtered(chips), link, 0) if needs_taps else None
    matched_db = prove(Filtered(chips, nearest), problem).ntpsl_db
    reserved = max(report_seconds(problem), REPORT_PROOFS * (time.monotonic() - proof_began))
    deadline = max(began + seconds - reserved, time.monotonic() + LEAST_SHARE * (time_limit or 0))
    watch = Watch(deadline, tell)
    if problem.corners:
        optima = _at_corners(chips, aim, method, watch)
    else:
        optima = _optima(tasks, method, watch)
    pair = Filtered(chips, within_every_loss(_pair(chips, optima, link), aim))
    metrics = None
    with watch.interruptible():  # a first Ctrl-C must not cost the filter, even this late
        metrics = prove(pair, problem, report=True)
    metrics = _with_bound(metrics or prove(pair, problem, report=True), optima)
    status = Status.TIME_LIMIT if watch.expired.is_set() else Status.COMPLETED
    status = Status.INTERRUPTED if watch.interrupted.is_set() else status
    if status == Status.COMPLETED and all(each.is_exact for each in optima):
        _warn_if_open(metrics, OPTIMAL_DB + between_db)
    result = Design(
        code=pair.code,
        filter=pair.filter,
        metrics=metrics,
        method="filter",
        settings={"solver": solver} | measured_settings(code),
        seed=0,
        time_limit=time_limit,
        status=status.given(metrics),
        history={},
        start_ntpsl_db=matched_db,
        stationarity=None,
        seconds=time.monotonic() - began,
        versions=library_versions(),
    )
    _warn_if_under_noise(result)
    if status == Status.INTERRUPTED:
        raise Interrupted(result)
    return result


def quick_level_db(chips: np.ndarray, problem: Problem, seconds: float) -> float:
    """The level of the best filter found in this time for a problem that has no corners."""
    refuse(problem, "filter")
    chips = checked(Filtered(chips), problem).code
    solver = chosen("auto", cuts_of(problem), seconds)
    watch = Watch(time.monotonic() + seconds, lambda _: None)
    optima = _optima(_tasks(chips, problem, problem), solver, watch)
    return prove(_pair(chips, optima, problem.link), problem).minimised_db


def _without_corners(problem: Problem) -> Problem:
    """The nominal problem. Plain chips keep their corners, which alone give them their samples."""
    alone = problem.replace(corners=None, zones=problem.zones) if problem.corners else problem
    return alone if alone.rate == problem.rate else problem


def _nominal_cuts(problem: Problem) -> Cuts:
    """The cuts on the nominal link's own rows, whatever corners the problem has."""
    cuts = cuts_of(problem)
    return replace(cuts, placing=problem.link) if problem.corners else cuts


def _pair(chips: np.ndarray, optima: list[Optimum], link: Link) -> Filtered:
    return Filtered(chips, link.apart(link.taps_for(np.array([each.taps for each in optima]))))


def _check_corners(chips: np.ndarray, problem: Problem) -> None:
    if (least := corner_filters.least_taps(chips, problem)) > (problem.taps or 0):
        raise InputError(
            f"The pulse of a corner reaches beyond a filter of {problem.taps} taps; give --taps "
            f"{least} (taps=) or more."
        )
    corner_filters.check_losses(chips, problem)


def _at_corners(chips: np.ndarray, aim: Problem, solver: Solver, watch: Watch) -> list[Optimum]:
    """The filters for all the corners, with no lower bound.

    The solvers hold the nominal corner's peak and loss. So a first filter shows how those of the
    others differ, and a second allows for that.
    """
    pair, limit = Filtered(chips), aim.max_loss_db or 0
    for number in range(CORNER_PASSES):
        nominal = _without_corners(aim).replace(max_loss_db=limit)
        others = corner_filters.corner_sent_rows(pair, aim)
        tasks = [
            replace(task, sent=np.vstack([task.sent, others * 10 ** (task.least_loss_db / 20)]))
            for task in _tasks(chips, nominal, nominal)
        ]
        optima = _optima(tasks, solver, watch.step(number, CORNER_PASSES))
        pair = _pair(chips, optima, aim.link)
        if watch.interrupted.is_set():
            break
        own = float(aim.link.loss_db(aim.link.rows(chips[None], pair.filter[None])).max())
        room = (aim.max_loss_db or 0) - max(worst_loss_db(pair, aim) - own, 0)
        limit = max(room, max(task.least_loss_db for task in tasks))
    return [optimum._replace(lower_bound=0.0, is_exact=False) for optimum in optima]


def _tasks(chips: np.ndarray, aim: Problem, problem: Problem) -> list[Task]:
    """What is asked of each code's filter, which the receiver's rate must leave possible."""
    link, cuts = problem.link, (_nominal_cuts(aim), _nominal_cuts(problem))
    coordinates = Coordinates(link.of_taps, link.receiver.decimator)
    sent, shares = link.rows(chips[None]).sent[0], np.ones(link.codes)
    if link.receiver.decimates:
        shares = np.linalg.norm(coordinates.matched(sent), axis=-1)
    losses = -decibels(shares)
    if losses.max() > (problem.max_loss_db or 0):
        raise InputError(
            f"At this receiver's rate, every filter loses {losses.max():.3g} dB or more, which is "
            f"over the limit of {problem.max_loss_db:g} dB; raise --loss (max_loss_db=), or "
            "decimate less."
        )
    return [Task(*cuts, sent / shares[k], k, coordinates, losses[k]) for k in range(link.codes)]


def _optima(tasks: list[Task], solver: Solver, watch: Watch) -> list[Optimum]:
    """Each code's filter in its share of the time. After Ctrl-C, the rest keep the matched one."""
    coordinates = tasks[0].coordinates
    optima = [
        Optimum(coordinates.taps(w), math.inf, math.inf, 0.0)
        for w in coordinates.matched(tasks[0].sent[: len(tasks)])
    ]
    is_large = solver != "fft" and coordinates.link.width >= THREADED_FROM
    with blas_threads(cores() if is_large else 1), watch.interruptible():
        watch.tell(0.0)
        for task in tasks:
            if not watch.interrupted.is_set():
                optima[task.code] = best_filter(task, solver, watch.step(task.code, len(tasks)))
    return optima


def _with_bound(metrics: Metrics, optima: list[Optimum]) -> Metrics:
    """The metrics with the lower bound, which a filter that misses a limit may be under."""
    least = max(optimum.lower_bound for optimum in optima)
    least_db = float(decibels(least))
    if not metrics.problem.max_loss_db and (metrics.problem.minimise == "isl" or not least):
        least_db = metrics.minimised_db - OPTIMAL_DB / 10  # there is only one filter
    elif not least or (metrics.shortfall_db and least_db > metrics.minimised_db):
        return replace(metrics, lower_bound_db=None)
    return replace(metrics, lower_bound_db=least_db)


def _warn_if_under_noise(result: Design) -> None:
    """A filter fits a measured average's noise too, which the real pulse does not have."""
    level, floor = result.metrics.ntpsl_db, result.noise_floor_db
    if floor is None:
        return
    expected = 20 * math.log10(10 ** (level / 20) + 10 ** (floor / 20))
    if expected > level + NOTABLE_NOISE_DB:
        warnings.warn(
            f"The level of {level:.1f} dB is that of the measured average, whose noise alone "
            f"reaches about {floor:.1f} dB. On the real pulse, expect about {expected:.1f} dB; "
            "record more pulses to get nearer.",
            JaxdtafWarning,
            stacklevel=3,
        )


def _warn_if_open(metrics: Metrics, most_db: float) -> None:
    """Warn of a gap that an exact solver should have closed."""
    least_db = -math.inf if metrics.lower_bound_db is None else metrics.lower_bound_db
    is_open = metrics.minimised_bound_db - least_db > most_db
    if is_open and metrics.minimised_db > decibels(10 * ZERO_LEVEL):
        warnings.warn(
            f"This filter is not proven to be within {most_db:g} dB of the best, as the solver "
            "stopped short of that. Its own level is proven.",
            JaxdtafWarning,
            stacklevel=3,
        )


def _problem(chips: np.ndarray, problem: Problem | None, region: dict[str, Any]) -> Problem:
    is_stated = bool(region.get("taps") or getattr(problem, "taps", None))
    if problem is None:
        rate, margin = region.get("samples_per_chip"), region.get("margin", 0)
        sizes = dimensions(Filtered(chips), rate, margin)
        length, rate = sizes["length"], sizes.get("samples_per_chip")
        last = all_lags(length, region.get("taps") or length, region.get("periodic"), rate, margin)
        whole = {"max_lag": last}, {"max_doppler": 0}
        for names, default in zip(_EXTENTS, whole, strict=True):
            region = region if names & region.keys() else region | default
    elif not problem.taps:  # it takes the place of a kept filter or a replica
        region = {"taps": max(problem.filter_chips or 0, problem.length)} | region
    problem = problem_for(chips, problem, **region)
    problem = problem.replace(taps=problem.taps or problem.length).with_loss_limit()
    if problem.corners and not is_stated:
        problem = problem.replace(taps=corner_filters.least_taps(chips, problem))
    return problem
