"""What all methods share while they run: the clock, the best code so far, and the history."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxdtaf.codes import (
    UNIMODULAR_TOLERANCE,
    Code,
    CodeLike,
    Filtered,
    as_codes,
    distance,
    sendable,
)
from jaxdtaf.codes.filters import as_filter
from jaxdtaf.compiling import compile_seconds
from jaxdtaf.errors import InputError
from jaxdtaf.link.rows import within_loss
from jaxdtaf.problem import Problem
from jaxdtaf.problem.alignment import at_peak
from jaxdtaf.proof.corners import within_every_loss
from jaxdtaf.proof.measuring import measure, prove
from jaxdtaf.proof.metrics import Metrics
from jaxdtaf.runs.checkpoint import Checkpoint, Snapshot, storable

if TYPE_CHECKING:  # a loss needs JAX
    from jaxdtaf.runs.losses import Loss

State = TypeVar("State")
Candidate = tuple[Filtered, Metrics]

PEAK = "weighted_ntpsl_db"  # the field of `Metrics` that a method minimises by default
ISL, OWN_LOSS = "weighted_isl_db", "own_loss"  # and those that take its place
SAVE_SECONDS = 5.0  # between checkpoints: about the most work that a kill can cost
LEAST_SECONDS = 1e-3  # of a time limit, by which progress is divided
LEAST_WORK_SHARE = 0.3  # of a time limit, which is then overrun
# Compiling may take a time limit down to this share, or to these seconds if that is more. The limit
# is then overrun. A run with cached kernels has about as much, after starting up and tracing.
FAIR_SHARE, FAIR_SECONDS = 0.5, 2.0
# Compiling is made up for only so far, or a method that compiles at every step would hardly ever
# end: before its first code, and later. A longer time limit takes the place of the latter.
EARLY_COMPILE_SECONDS, LATE_COMPILE_SECONDS = 60.0, 10.0
AMPLE_SHARE = 0.75  # of a time limit: a search that has had this much has lost nothing to speak of
SAVE_SHARE = 0.05  # of the time, at most, where a long code makes saving slow


class Status(StrEnum):
    """How a run ended. Whatever the status, the levels of its code are proven."""

    COMPLETED = "completed"  # a search spent its budget
    CONVERGED = "converged"  # SROCR met its stop rule
    GOAL_MET = "goal_met"
    GOAL_NOT_MET = "goal_not_met"  # the budget ended first
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    STALLED = "stalled"  # SROCR found no step that it could take
    SOLVER_FAILED = "solver_failed"
    NOTCH_NOT_MET = "notch_not_met"
    CEILING_NOT_MET = "ceiling_not_met"
    BANDWIDTH_NOT_MET = "bandwidth_not_met"
    MASK_NOT_MET = "mask_not_met"
    ISL_NOT_MET = "isl_not_met"
    PSL_NOT_MET = "psl_not_met"
    LOSS_NOT_MET = "loss_not_met"
    INTERRUPTED = "interrupted"
    ERROR = "error"  # an exception ended the run

    @property
    def failed(self) -> bool:
        """Whether the run fell short of what was asked. Ending at a set limit is no failure."""
        return self not in (
            self.COMPLETED,
            self.CONVERGED,
            self.GOAL_MET,
            self.TIME_LIMIT,
            self.ITERATION_LIMIT,
        )

    def given(self, metrics: Metrics, goal_db: float | None = None) -> "Status":
        """This status, unless the code's metrics say otherwise about the constraints or a goal."""
        if self in (self.INTERRUPTED, self.ERROR, self.SOLVER_FAILED):
            return self
        shortfalls = metrics.shortfalls_db
        for kind, status in _MISSED.items():
            if shortfalls[kind] > 0:
                return status
        if goal_db is not None and metrics.goal_level_db <= goal_db:
            return Status.GOAL_MET
        if goal_db is not None and self != self.STALLED:
            return Status.GOAL_NOT_MET
        return Status.COMPLETED if self in _MISSED.values() else self


# The status for each key of `Metrics.shortfalls_db`.
_MISSED = {
    status.removesuffix("_not_met"): status
    for status in Status
    if status.endswith("_not_met") and status != Status.GOAL_NOT_MET
}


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


def is_starved(time_limit: float | None, compiling: float, working: float) -> bool:
    """Whether a search has lost much of its time limit to compiling. All three are seconds."""
    if time_limit is None:
        return False
    return _is_slow(time_limit, compiling) and working < AMPLE_SHARE * time_limit


def _is_slow(time_limit: float, compiling: float) -> bool:
    return compiling > max((1 - FAIR_SHARE) * time_limit, FAIR_SECONDS)


class Run:
    """One call of `design`, as a method sees it. Every code offered goes through the proof.

    Attributes:
        problem: What is asked.
        seed, rng: The seed, and a NumPy generator made from it.
        start, start_metrics: The code that the user gave to start from, if any, and its levels.
        best: The best code so far with its metrics, or None.
        start_filter, best_filter: Their taps, if the problem has a filter.
        time_limit: Seconds, or None. Look at `time_left`.
        goal_db: A level at which the run is over, or None.
        loss: The user's own loss, or None. Its `function` is what the codes are ranked by.
        resolved: Values that the method chose for open settings, to store with the result.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        criterion: str,
        seed: int,
        time_limit: float | None,
        progress: Callable[[Progress], None] | None,
        checkpoint: Checkpoint | None = None,
        goal_db: float | None = None,
        spent: float = 0.0,
        loss: "Loss | None" = None,
    ) -> None:
        criterion = ISL if criterion == PEAK and problem.minimise == "isl" else criterion
        self.criterion, self.loss = criterion if loss is None else OWN_LOSS, loss
        self.problem, self.seed = problem, seed
        self.time_limit, self.goal_db = time_limit, goal_db
        self.rng = np.random.default_rng(seed)
        self.start: Code | None = None
        self.start_metrics: Metrics | None = None
        self.start_filter: np.ndarray | None = None
        self._best: Candidate | None = None
        self._last: Candidate | None = None  # a draft is often proven, and then offered
        self.history: list[dict[str, Any]] = []
        self.resolved: dict[str, Any] = {}
        self._improvements: list[dict[str, Any]] = []
        self._started = time.monotonic()
        self._began = self._started  # of this start, where a checkpoint has had earlier ones
        self._allowed = math.inf if time_limit is None else time_limit - spent
        self._compiled_before = compile_seconds()
        self._compiled_early: float | None = None  # the seconds of it before the work began
        self._promised = 0.0  # the seconds of work that `compiled` has made sure of
        self._outer: Run | None = None
        self._reserved = 0.0
        self._progress, self._fraction = progress, 0.0
        self._draft: Callable[[], Any] | None = None
        self._checkpoint, self._next_save = checkpoint, self._started
        self._state: dict[str, Any] = {}
        if checkpoint is not None and (snapshot := checkpoint.load()) is not None:
            with checkpoint.reading():
                self._restore(snapshot)

    @property
    def best(self) -> tuple[Code, Metrics] | None:
        return self._best and (self._best[0].code, self._best[1])

    @property
    def best_filter(self) -> np.ndarray | None:
        return self._best and self._best[0].filter

    @property
    def started_from(self) -> Filtered | None:
        """`start` with its filter."""
        return None if self.start is None else Filtered(self.start, self.start_filter)

    @property
    def elapsed(self) -> float:
        """Seconds since the start, those before a checkpoint included."""
        return time.monotonic() - self._started

    @property
    def time_left(self) -> float:
        """Seconds until the time limit, less what is reserved; infinite without a limit.

        It is 0 once a code has been offered that meets the goal.
        """
        if self.goal_is_met:
            return 0.0
        return self._deadline - self._reserved - time.monotonic()

    @property
    def reserved(self) -> float:
        """The seconds that `time_left` leaves out here."""
        return self._reserved

    @property
    def compiling(self) -> float:
        """The seconds that JAX has spent tracing and compiling since this start."""
        return compile_seconds() - self._compiled_before

    @property
    def working(self) -> float:
        """The seconds since this start that have gone to anything but tracing and compiling."""
        return time.monotonic() - self._began - self.compiling

    @property
    def is_starved(self) -> bool:
        """Whether compiling has taken much of the time limit from the work so far."""
        return is_starved(self.time_limit, self.compiling, self.working + self._reserved)

    @property
    def _deadline(self) -> float:
        """The end of the time limit, or as much later as leaves the work a fair part of it."""
        if (limit := self.time_limit) is None:
            return math.inf
        compiling, fair = self.compiling, min(max(FAIR_SHARE * limit, FAIR_SECONDS), limit)
        if not _is_slow(limit, compiling):  # what the caller has spent then counts as work
            fair = min(fair, self._allowed)
        early = EARLY_COMPILE_SECONDS if self._compiled_early is None else self._compiled_early
        excused = min(compiling, early + max(limit, LATE_COMPILE_SECONDS))
        return self._began + max(self._allowed, excused + max(fair, self._promised))

    @property
    def goal_is_met(self) -> bool:
        """Whether the best code is proven to meet the goal and the constraints."""
        if self.goal_db is None or self._best is None:
            return False
        return Status.COMPLETED.given(self._best[1], self.goal_db) == Status.GOAL_MET

    @contextmanager
    def reserve(self, seconds: float) -> Iterator[None]:
        """Inside this block, `time_left` leaves out `seconds`, which are kept for what follows."""
        before = self._reserved
        self._reserved += 0.0 if self.time_limit is None else max(seconds, 0.0)
        try:
            yield
        finally:
            self._reserved = before

    def portion(self, share: float) -> AbstractContextManager[None]:
        """Inside this block, `time_left` runs out after a `share` of what is left now."""
        return self.reserve((1 - share) * self.time_left)

    def within(
        self,
        problem: Problem,
        time_limit: float | None,
        stage: str,
        share: float,
        criterion: str | None = None,
    ) -> "Run":
        """A run inside this one. Its best code is this one's draft.

        Its progress counts for a `share` of this one's, and its own stage fills any {} in `stage`.
        """

        def relay(update: Progress) -> None:
            self.report(stage.format(update.stage), share * update.fraction)

        limit = time_limit if time_limit is None else max(time_limit, LEAST_SECONDS)
        loss = self.loss if problem == self.problem else None
        criterion = criterion or (self.criterion if self.loss is None else PEAK)
        inner = Run(
            problem,
            criterion=criterion,
            seed=self.seed,
            time_limit=limit,
            progress=relay,
            loss=loss,
        )
        inner.goal_db = self.goal_db if problem == self.problem else None
        inner._outer = self
        self.draft(inner.best_so_far)
        return inner

    def compiled(self) -> None:
        """Leave a share of the time limit for the work, however slow the compiling was.

        This compiles the proof too.
        """
        if self.time_limit is not None:
            if self.problem.codes == 1:  # a set's proof has little to compile, and takes long
                chips = np.exp(2j * np.pi * np.random.default_rng(0).random(self.problem.shape))
                self._prove(sendable(chips, self.problem.phases))
            least = self.working + self._reserved + LEAST_WORK_SHARE * self.time_limit
            self._promised = max(self._promised, least)
            run: Run | None = self
            while run is not None:
                run._compiled_early, run = run.compiling, run._outer

    @property
    def best_db(self) -> float | None:
        """The criterion of the best code so far."""
        return None if self.best is None else getattr(self.best[1], self.criterion)

    def offer(self, code: CodeLike) -> Metrics:
        """Prove a code, and keep a copy if it is the best so far.

        It must be on the unit circle, and on the problem's alphabet, to the digits of a file or
        of single precision. What is proven and kept is the exact code that it stands for. A set
        or a train has a code or a pulse in each row, or all of them end to end.

        Where the problem has taps, offer a `Filtered`; a bare code gets the matched filter. A
        filter that loses too much is moved towards that until it keeps to the limit. A filter
        that the problem keeps goes with every code.
        """
        proven = self._prove(code)
        if self._compiled_early is None:
            self._compiled_early = self.compiling
        if self._better(proven) is proven:
            self._best = proven
            self._improvements.append(self._row(stage="offer"))
        return proven[1]

    def prove(self, code: CodeLike) -> Metrics:
        """Prove a code as `offer` does, but do not keep it."""
        return self._prove(code)[1]

    def draft(self, latest: Callable[[], Any]) -> None:
        """Name a function that gives the code in the works, or None while there is none.

        That code is proven only when a checkpoint is written, or when the run is cut short.
        """
        self._draft = latest

    def best_so_far(self) -> Filtered | None:
        """The better of the best code offered and the draft."""
        best = self._best_with_draft()
        return None if best is None else best[0]

    def rank(self, metrics: Metrics) -> tuple[float, float]:
        """Lower is better. The constraints come first, and a high inner lobe raises a level."""
        excess_db = metrics.inner_lobe_excess_db if self.loss is None else 0
        return metrics.shortfall_db, getattr(metrics, self.criterion) + excess_db

    def measure(self, codes: np.ndarray) -> list[Metrics]:
        """The metrics by which a batch of exact codes with matched filters would be ranked."""
        found = measure(codes, self.problem, isl=self._ranks_by_isl)
        return list(map(self._with_loss, map(Filtered, codes), found))

    @property
    def _ranks_by_isl(self) -> bool:
        return self.criterion in (ISL, "isl_db")

    def _with_loss(self, pair: Filtered, metrics: Metrics) -> Metrics:
        if self.loss is None:
            return metrics
        if self.problem.taps and pair.filter is None:
            pair = Filtered(pair.code, within_loss(pair, self.problem.link, 0))
        return replace(metrics, own_loss=self.loss.value(pair))

    def record(self, **row: Any) -> None:
        """Add numbers and text to the history. Without any rows, it lists the improvements."""
        for name, value in row.items():
            if value is not None and (
                np.ndim(value) or np.asarray(value).dtype.kind not in "biufU"
            ):
                raise InputError(f"A history's {name} is {value!r:.60}; record a number, or text.")
        self.history.append(self._row(**{k: np.asarray(v).item() for k, v in row.items()}))

    def columns(self) -> dict[str, np.ndarray]:
        """The history as arrays. What a row lacks is NaN, or empty text."""
        rows, found = self.history or self._improvements, {}
        for name in dict.fromkeys(name for row in rows for name in row):
            values = [row.get(name) for row in rows]
            gap = "" if any(isinstance(value, str) for value in values) else math.nan
            found[name] = np.array([gap if value is None else value for value in values])
        return found

    def report(self, stage: str, fraction: float = 0.0) -> None:
        """Tell the callback how far the run is, and write the checkpoint if that is due."""
        if time.monotonic() >= self._next_save:
            self.save()
        if self._progress is not None:
            left = self._deadline - time.monotonic()
            by_clock = 0.0 if self.time_limit is None else 1 - left / self.time_limit
            self._fraction = min(1.0, max(self._fraction, fraction, by_clock))
            self._progress(Progress(stage, self._fraction, self.elapsed, self.best_db))

    def keep(self, state: dict[str, Any]) -> None:
        """Set what checkpoints hold for `resume`: arrays, and values that JSON can hold."""
        self._state = storable(state)

    def resume(self, restore: Callable[[dict[str, Any]], State]) -> State | None:
        """`restore` applied to the state that an earlier run kept, or None if there is none."""
        if self._checkpoint is None or not self._state:
            return None
        with self._checkpoint.reading():
            return restore(self._state)

    def save(self, *, over: bool = False) -> None:
        """Write the checkpoint now, if there is one, and anything to put in it."""
        if self._checkpoint is None:
            return
        began = time.monotonic()
        # The draft goes into the file only, or the clock would decide which code a seed gives.
        if (best := self.best_so_far()) is not None:
            snapshot = Snapshot(
                best, self.started_from, self.history, self.elapsed, self._state, over
            )
            self._checkpoint.save(snapshot)
            self._next_save = began + max(SAVE_SECONDS, (time.monotonic() - began) / SAVE_SHARE)

    def begin_with(self, code: CodeLike) -> None:
        """Set the code that the run starts from, and that its result never ranks below."""
        pair, self.start_metrics = proven = self._prove(code)
        self.start, self.start_filter = pair.code, pair.filter
        self._best, self._draft = self._better(proven), None

    def salvage(self) -> None:
        """Keep what can be kept of a run that is cut short."""
        with suppress(Exception):  # what ended the run may strike again
            self._best = self._best_with_draft()
        self._draft = None

    def _row(self, **values: Any) -> dict[str, Any]:
        return {"seconds": self.elapsed, "best_db": self.best_db, "stage": ""} | values

    def _restore(self, snapshot: Snapshot) -> None:
        if snapshot.start is not None:
            self.begin_with(snapshot.start)
        if snapshot.best is not None:
            self.offer(snapshot.best)
        self.history, self._state = snapshot.history, snapshot.state
        self._started -= snapshot.seconds

    def _prove(self, offered: Any) -> Candidate:
        chips, problem = as_codes(offered), self.problem
        if chips.shape not in (problem.shape, (math.prod(problem.shape),)):
            raise InputError(
                f"A method offered {'×'.join(map(str, chips.shape))} chips; "
                f"offer an array of the problem's shape, {problem.shape}."
            )
        chips = chips.reshape(problem.shape)
        code = sendable(chips, problem.phases)
        if (error := distance(chips, code)) > UNIMODULAR_TOLERANCE:
            raise InputError(
                f"A method offered a code that is up to {error:.3g} off the {problem.alphabet}; "
                "offer jaxdtaf.codes.sendable(code, problem.phases)."
            )
        taps = getattr(offered, "filter", None)
        taps = None if taps is None else as_filter(taps, code)
        if taps is not None and taps.shape != problem.filter_shape:
            raise InputError(
                f"A method offered a filter of the shape {taps.shape}; "
                f"the problem's is {problem.filter_shape}."
            )
        if problem.taps is not None:
            taps = within_every_loss(Filtered(code, taps), problem)
        elif problem.kept_filter is not None:
            taps = problem.kept_filter.values
        pair, last = Filtered(code, taps), self._last
        is_same = last and all(
            np.array_equal(getattr(pair, part), getattr(last[0], part))
            for part in ("code", "filter")
        )
        if last and is_same:
            return last
        if problem.link.receiver.finds_peak:
            problem = at_peak(problem, pair)
        self._last = pair, self._with_loss(pair, prove(pair, problem, isl=self._ranks_by_isl))
        return self._last

    def _better(self, proven: Candidate) -> Candidate:
        if self._best is None or self.rank(proven[1]) < self.rank(self._best[1]):
            return proven
        return self._best

    def _best_with_draft(self) -> Candidate | None:
        with suppress(InputError):  # a draft may have gone astray
            if self._draft is not None and (code := self._draft()) is not None:
                return self._better(self._prove(code))
        return self._best
