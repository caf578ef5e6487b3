"""What all methods share while they run: the clock, the best code so far, and the history."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from jaxdtaf.ambiguity.metrics import Metrics, measure
from jaxdtaf.codes import Code
from jaxdtaf.problem import Problem


class Status(StrEnum):
    """How a run ended. Whatever the status, the levels of its code are proven."""

    COMPLETED = "completed"  # a search spent its budget
    CONVERGED = "converged"  # SROCR met its stop rule
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    STALLED = "stalled"  # SROCR found no step that it could take
    SOLVER_FAILED = "solver_failed"
    NOTCH_NOT_MET = "notch_not_met"
    INTERRUPTED = "interrupted"

    @property
    def failed(self) -> bool:
        """Whether the run fell short of what was asked. Ending at a set limit is no failure."""
        return self in (self.STALLED, self.SOLVER_FAILED, self.NOTCH_NOT_MET, self.INTERRUPTED)


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is told.

    Attributes:
        stage: What the method is doing, in a few words.
        fraction: An estimate of the share that is done, from 0 to 1.
        elapsed: Seconds since the start.
        best_db: The method's criterion for the best code so far, if there is one.
    """

    stage: str
    fraction: float
    elapsed: float
    best_db: float | None


class Method(eqx.Module):
    """A way to design a code, with its settings."""

    name: ClassVar[str]
    criterion: ClassVar[str] = "weighted_ntpsl_db"  # the field of `Metrics` that it minimises
    resumable: ClassVar[bool] = False

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if this method cannot take the problem on."""

    def solve(self, run: "Run") -> Status:
        """Offer codes to `run` until done."""
        raise NotImplementedError


class Run:
    """The state of one call of `design`. Every code offered to it goes through the proof."""

    def __init__(
        self,
        problem: Problem,
        *,
        criterion: str,
        seed: int,
        time_limit: float | None,
        progress: Callable[[Progress], None] | None,
        checkpoint: Path | None = None,
    ) -> None:
        self.problem, self.criterion, self.seed = problem, criterion, seed
        self.time_limit, self.checkpoint = time_limit, checkpoint
        self.rng = np.random.default_rng(seed)
        self.started = time.monotonic()
        self.deadline = self.started + (math.inf if time_limit is None else time_limit)
        self.start: Code | None = None
        self.start_label: str | None = None  # a method's name, or a digest of a given code
        self.best: tuple[Code, Metrics] | None = None
        self.history: list[dict[str, Any]] = []
        self.resolved: dict[str, Any] = {}  # the values that settings left open came to
        self._progress = progress
        self._fraction = 0.0

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.monotonic() - self.started

    @property
    def time_left(self) -> float:
        """Seconds until the time limit; infinite without one."""
        return self.deadline - time.monotonic()

    @property
    def best_db(self) -> float | None:
        """The criterion of the best code so far."""
        return None if self.best is None else getattr(self.best[1], self.criterion)

    def compiled(self) -> None:
        """Leave at least half of the time limit for the work, however long compiling took."""
        if self.time_limit is not None:
            measure(np.ones((1, self.problem.length), complex), self.problem)  # compiles the proof
            self.deadline = max(self.deadline, time.monotonic() + self.time_limit / 2)

    def offer(self, code: Code) -> Metrics:
        """Measure a code, and keep it if it is the best so far."""
        (metrics,) = measure(code[None], self.problem)
        if self.best is None or self.rank(metrics) < self.rank(self.best[1]):
            self.best = code, metrics
        return metrics

    def rank(self, metrics: Metrics) -> tuple[float, float]:
        """Lower is better: the notches come first, as they are constraints."""
        return metrics.notch_shortfall_db, getattr(metrics, self.criterion)

    def record(self, **row: Any) -> None:
        """Add a row to the history."""
        self.history.append({"seconds": self.elapsed, "best_db": self.best_db} | row)

    def report(self, stage: str, fraction: float = 0.0) -> None:
        """Tell the callback how far the run is, by its own measure or by the clock."""
        if self._progress is not None:
            by_clock = 0.0 if self.time_limit is None else 1 - self.time_left / self.time_limit
            self._fraction = min(1.0, max(self._fraction, fraction, by_clock))
            self._progress(Progress(stage, self._fraction, self.elapsed, self.best_db))
