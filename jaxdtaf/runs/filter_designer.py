"""`design_filter`: from a code and a region to its best receive filter, with both ends proven."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np

from jaxdtaf.codes import Filtered, as_codes
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number
from jaxdtaf.io.raw import ROUNDING_ERROR
from jaxdtaf.limits import cores
from jaxdtaf.link.rows import within_loss
from jaxdtaf.methods.filter.exchange import Solver, best_filter, check_size, check_taps
from jaxdtaf.methods.filter.program import GAP, ZERO_LEVEL
from jaxdtaf.problem import Problem, warn_if_stretched
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.fitting import dimensions
from jaxdtaf.problem.hardware import all_lags
from jaxdtaf.problem.inferring import problem_for
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.proof.evaluation import checked
from jaxdtaf.proof.measuring import check_proof_size, prove
from jaxdtaf.proof.metrics import decibels
from jaxdtaf.runs.result import Design, library_versions
from jaxdtaf.runs.run import Progress, Status
from jaxdtaf.threads import blas_threads

OPTIMAL_DB = 0.01  # between the proven level and the lower bound
REAL_DELAY_DB = 0.02  # more, and under each ceiling, as the proof between the lags is less tight
THREADED_FROM = 768  # taps; below this, waking BLAS threads costs more than they give
_EXTENTS = {"max_lag", "lags", "max_range", "zones"}, {"max_doppler", "max_speed", "zones"}


def design_filter(
    code: Any,
    problem: Problem | None = None,
    *,
    solver: Solver = "auto",
    rounding_error: float = ROUNDING_ERROR["fc32"],
    progress: Callable[[Progress], None] | None = None,
    **region: Any,
) -> Design:
    """Find the receive filter with the lowest peak sidelobe for a code of any modulus.

    The result's `metrics.lower_bound_db` is proven too: no filter of as many taps, within the loss
    and under the ceilings, has a lower (weighted) level with this code.

    Args:
        code: Chips; a set, which gets a filter for each code; or a `Design`, whose own problem is
            then the default. With `samples_per_chip`, a waveform's samples.
        problem: The region, with `taps` and `max_loss_db`: N and 1 dB by default.
        solver: "cvxpy", or "interior" for the built-in one. By default, whichever suits the size.
        rounding_error: The rms error in each tap, under which the loss and the ceilings must
            still hold. By default it is that of single precision.
        progress: Called with a `Progress` as the work goes on.
        **region: Arguments of `Problem`, such as `taps=39, max_loss_db=1`. They change the
            problem given; or make one, with all lags and zero Doppler unless they say otherwise.

    Examples:
        >>> import jaxdtaf as jd
        >>> best = jd.design_filter(jd.codes.barker(13), taps=39, max_loss_db=1)
        >>> best.filter.shape, round(best.metrics.ntpsl_bound_db, 1)
        ((39,), -43.1)
    """
    began, chips = time.monotonic(), as_codes(code)
    if solver not in get_args(Solver):
        raise InputError(f"The solver is {solver!r}; choose from {get_args(Solver)}.")
    check_taps(region.get("taps"))
    problem = _problem(chips, problem or getattr(code, "problem", None), region)
    refuse(problem, "filter")
    check_proof_size(problem)
    between_db = REAL_DELAY_DB * cuts_of(problem).minimised[0].covers_real_delays
    aim = problem.with_headroom(real_number("The rounding error", rounding_error, 0, 1), between_db)
    table, link = cuts_of(problem).table, problem.link
    check_size(table)
    warn_if_stretched(problem)
    chips = checked(Filtered(chips), problem).code

    def report(number: int, gap: float) -> None:
        if progress is not None:
            share = math.log(min(max(gap, GAP), 1)) / math.log(GAP)
            progress(
                Progress("solving", (number + share) / link.codes, time.monotonic() - began, None)
            )

    sent = link.rows(chips[None]).sent[0]
    with blas_threads(cores() if link.of_taps.width >= THREADED_FROM else 1):
        optima = [
            best_filter(cuts_of(aim).table, table, sent, k, solver, partial(report, k))
            for k in range(link.codes)
        ]
    taps = link.apart(np.array([optimum.taps for optimum in optima]))
    pair = Filtered(chips, within_loss(Filtered(chips, taps), link, aim.max_loss_db))
    least = max(optimum.lower_bound for optimum in optima)
    metrics = prove(pair, problem, report=True)
    metrics = replace(metrics, lower_bound_db=float(decibels(least)) if least else None)
    gap = metrics.weighted_ntpsl_bound_db - float(decibels(least))
    if gap > OPTIMAL_DB + between_db and metrics.weighted_ntpsl_db > decibels(10 * ZERO_LEVEL):
        warnings.warn(
            f"This filter is not proven to be within {OPTIMAL_DB + between_db:g} dB of the best, "
            "because of rounding errors. Its own level is proven.",
            JaxdtafWarning,
            stacklevel=2,
        )
    return Design(
        code=pair.code,
        filter=pair.filter,
        metrics=metrics,
        method="filter",
        settings={"solver": solver},
        seed=0,
        time_limit=None,
        status=Status.COMPLETED.given(metrics),
        history={},
        start_ntpsl_db=prove(Filtered(chips), problem).ntpsl_db,
        stationarity=None,
        seconds=time.monotonic() - began,
        versions=library_versions(),
    )


def _problem(chips: np.ndarray, problem: Problem | None, region: dict[str, Any]) -> Problem:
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
    return problem.replace(taps=problem.taps or problem.length).with_loss_limit()
