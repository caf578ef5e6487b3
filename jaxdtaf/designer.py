"""`design`: from a problem and a method to a proven result."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.ambiguity.metrics import check_proof_size, measure
from jaxdtaf.codes import (
    UNIMODULAR_TOLERANCE,
    Code,
    as_code,
    digest,
    nearest,
    project,
    unit_power,
)
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.gradient.cuts import newton_cost
from jaxdtaf.gradient.method import Gradient
from jaxdtaf.gradient.optimality import stationarity
from jaxdtaf.io.atomic import PathLike, check_writable
from jaxdtaf.io.read import load_code
from jaxdtaf.problem import Problem, warn_if_wideband
from jaxdtaf.result import Design, library_versions
from jaxdtaf.run import Method, Progress, Run, Status

WARM_START_SHARE = 1 / 3  # of a time limit, for init="gradient"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped `design`. The best code so far, with its proof, is in `design`."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.design = design


def design(
    problem: Problem,
    method: Method | None = None,
    *,
    seed: int = 0,
    init: Any = None,
    time_limit: float | None = None,
    checkpoint: PathLike | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Design:
    """Design a unimodular code, and prove its sidelobe level.

    Args:
        problem: What is asked.
        method: `Gradient()` by default; or `SROCR()`, `GridPSL()`, `GridWISL()`.
        seed: Without a time limit, the same seed gives the same code.
        init: A code to start from, which the result never ranks below: chips, a `Design`, a
            file or a classic code's name. A method, or "gradient", is run first to find one.
        time_limit: Seconds. A search uses all of them; SROCR stops early if it converges.
        checkpoint: A file where SROCR saves each step, and from which it resumes.
        progress: Called with a `Progress` as the work goes on.

    Raises:
        InputError: Before any long work, if the request cannot be taken on.
        Interrupted: On Ctrl-C, with the best design so far.
    """
    method = Gradient() if method is None else method
    check_request(problem, method, seed, time_limit)
    if checkpoint is not None:
        if not method.resumable:
            raise InputError(f"The method {method.name} keeps no checkpoint; only SROCR takes one.")
        checkpoint = check_writable(checkpoint, overwrite=True)
    if isinstance(init, str) and init == "gradient":
        init = Gradient()
    if warm := isinstance(init, Method):
        init.check(problem)
    start = None if init is None or warm else _start(init, problem)
    warn_if_wideband(problem.radar, problem.length, problem.max_speed)

    run = Run(
        problem,
        criterion=method.criterion,
        seed=int(seed),
        time_limit=None if time_limit is None else float(time_limit),
        progress=progress,
        checkpoint=checkpoint,
    )
    if init is not None:
        run.start_label = init.name if start is None else digest(start)
    try:
        if warm and not (checkpoint is not None and Path(checkpoint).exists()):
            start = _warm_start(run, init, progress)
        if start is not None:
            run.start = start
            run.offer(start)
        return _result(run, method, method.solve(run))
    except KeyboardInterrupt:
        if run.best is None:
            raise
        raise Interrupted(_result(run, method, Status.INTERRUPTED)) from None


def check_request(problem: Problem, method: Method, seed: int, time_limit: float | None) -> None:
    """Raise `InputError` for a run that could not be done."""
    if not isinstance(problem, Problem):
        raise InputError(f"The problem is {problem!r}; give a Problem.")
    if not isinstance(method, Method):
        raise InputError(f"The method is {method!r}; give one such as Gradient() or SROCR().")
    whole_number("The seed", seed, 0)
    if time_limit is not None:
        real_number("The time limit in seconds", time_limit, 0, exclusive=True)
    check_proof_size(problem)
    method.check(problem)


def _start(init: Any, problem: Problem) -> Code:
    code = load_code(init) if isinstance(init, str | os.PathLike) else as_code(init)
    if len(code) != problem.length:
        raise InputError(
            f"The starting code has {len(code)} chips, but N is {problem.length}; make them agree."
        )
    # Projecting a code that is on the circle already would only add rounding.
    allowed = nearest(
        code if np.abs(np.abs(code) - 1).max() < 1e-15 else project(code), problem.phases
    )
    if np.abs(allowed - unit_power(code)).max() > UNIMODULAR_TOLERANCE:
        target = "unit circle" if problem.phases is None else f"alphabet of {problem.phases} phases"
        warnings.warn(
            f"The starting code is not on the {target}; the run starts from the nearest that is.",
            JaxdtafWarning,
            stacklevel=3,
        )
    return allowed


def _warm_start(run: Run, method: Method, progress: Callable[[Progress], None] | None) -> Code:
    def relay(update: Progress) -> None:
        if progress is not None:
            progress(replace(update, stage=f"warm start: {update.stage}"))

    limit = None if run.time_limit is None else WARM_START_SHARE * run.time_limit
    problem = run.problem.replace(radar=None)  # or its warning would come twice
    try:
        return design(problem, method, seed=run.seed, time_limit=limit, progress=relay).code
    except Interrupted as stop:
        run.offer(stop.design.code)
        raise


def _result(run: Run, method: Method, status: Status) -> Design:
    assert run.best is not None
    (code, metrics), problem = run.best, run.problem
    if metrics.notch_shortfall_db > 0 and status not in (Status.INTERRUPTED, Status.SOLVER_FAILED):
        status = Status.NOTCH_NOT_MET
    continuous = problem.phases is None and method.criterion == Method.criterion
    distance = None
    if continuous and newton_cost(problem, exact=False) < 5e10 and status != Status.INTERRUPTED:
        with suppress(RuntimeError, MemoryError):  # no optional figure may cost the result
            distance = stationarity(code, problem)
    columns = run.history[0] if run.history else {}
    return Design(
        code=code,
        metrics=metrics,
        method=method.name,
        settings=method.settings | run.resolved,
        seed=run.seed,
        time_limit=run.time_limit,
        status=status,
        history={name: np.array([row[name] for row in run.history]) for name in columns},
        start_ntpsl_db=None if run.start is None else measure(run.start[None], problem)[0].ntpsl_db,
        stationarity=distance,
        seconds=run.elapsed,
        versions=library_versions(),
    )
