"""`shortest`: from a level and a region to the shortest code that is found to reach it."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from jaxdtaf.compiling import compile_seconds
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.methods.base import Method
from jaxdtaf.methods.gradient import Gradient
from jaxdtaf.problem import Problem
from jaxdtaf.proof.feasibility import check_attainable, check_goal
from jaxdtaf.runs.designer import design
from jaxdtaf.runs.interrupted import Interrupted
from jaxdtaf.runs.result import Design, Trial
from jaxdtaf.runs.run import LEAST_SECONDS, Progress, Status, is_starved
from jaxdtaf.runs.starving import held_warnings, warn_of_starving

FIRST_CHIPS_PER_LAG = 5  # with fewer than about four, there are no phases to spare
MOST_GROWTH, LEAST_GROWTH = 2.0, 1.15  # of the length, from one miss to the next
LONGEST = 2**14  # chips; a trial of a longer code takes minutes
FIRST_EFFORT, SECOND_EFFORT = 0.12, 0.5  # of a default budget: for a new length, and a near miss
NEAR_MISS_DB = 1.5  # about what the second effort gains over the first
MOST_TRIES, TIMED_MISS_DB = 6, 6  # of one length, while a time limit lasts; seeds differ that much
TRIAL_SHARE = 1 / 7  # of a time limit, for each trial
LEAST_TRIAL_SECONDS = 3.0  # most of which goes to compiling for the new length


def shortest(
    goal_db: float,
    method: Method | None = None,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    **region: Any,
) -> Design:
    """Look for the shortest code whose proven level is at or under a goal.

    It is the shortest *found*: a longer search may find a shorter one. The result's `trials` are
    the lengths that were tried. If none met the goal, it is the nearest, and its status says so.

    Args:
        goal_db: The level, with any weights.
        method, seed, progress: As in `design`.
        time_limit: Seconds, for all the lengths together.
        **region: The other arguments of `Problem`, such as `max_lag=6, max_doppler=1 / 64`.

    Raises:
        Interrupted: On Ctrl-C, with the best design so far.
    """
    if "length" in region:
        raise InputError("The length is what is looked for; leave it out, or use design(goal_db=).")
    problem_of = partial(Problem, **region)
    search = LengthSearch(problem_of, goal_db, method or Gradient(), seed, time_limit, progress)
    return search.run(longest_problem(region).length)


def longest_problem(region: dict[str, Any]) -> Problem:
    """The problem at the longest length that is tried. Some zones fit only short codes."""
    codes = whole_number("The number of codes", region.get("codes", 1), 1)
    codes *= whole_number("The number of pulses P", region.get("train") or 1, 1)
    length = region.get("taps") or max(LONGEST // codes, 2)
    errors: list[InputError] = []
    while length >= 2 or not errors:
        try:
            return Problem(length, **region)
        except InputError as error:
            errors.append(error)
        length //= 2
    raise errors[0]


def least_length(problem_of: Callable[[int], Problem], goal_db: float, longest: int) -> int:
    """The first at which the region fits, and no bound rules the goal or a ceiling out."""
    check_goal(problem_of(longest), goal_db)
    low, high = 1, longest
    while high - low > 1:
        try:
            check_goal(problem := problem_of(middle := (low + high) // 2), goal_db)
            check_attainable(problem, quietly=True)
            high = middle
        except InputError:
            low = middle
    return high


@dataclass
class LengthSearch:
    """One search for the length.

    Attributes:
        problem_of: The problem of each length.
        spare: The seconds of the time limit that the caller needs for a result of a problem.
    """

    problem_of: Callable[[int], Problem]
    goal_db: float
    method: Method
    seed: int
    time_limit: float | None
    progress: Callable[[Progress], None] | None
    spare: Callable[[Problem], float] = lambda _: 0.0
    found: dict[int, Design] = field(default_factory=dict)
    trials: list[Trial] = field(default_factory=list)
    began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self.goal_db = real_number("The goal in dB", self.goal_db)
        if (limit := self.time_limit) is not None:
            self.time_limit = real_number("The time limit in seconds", limit, 0, exclusive=True)

    def run(self, longest: int) -> Design:
        """Try lengths up to `longest`, and warn once if compiling has cut that short."""
        before = compile_seconds()
        with held_warnings() as of_trials:
            result, is_cut = self._search(longest)
        compiling = compile_seconds() - before
        working = result.seconds - compiling
        is_short = is_cut or bool(of_trials)
        if self.time_limit and is_short and is_starved(self.time_limit, compiling, working):
            warn_of_starving(self.time_limit, compiling, working, stacklevel=3)
        return result

    def _search(self, longest: int) -> tuple[Design, bool]:
        """The best result, and whether the time ran out before the lengths did."""
        sample = self.problem_of(longest)
        least = least_length(self.problem_of, self.goal_db, longest)
        lags = max(sample.farthest_lag * sample.codes // sample.pulses, 1)
        length: int | None = min(max(least, FIRST_CHIPS_PER_LAG * lags), longest)
        try:
            while length is not None and (not self.trials or self._time_left > LEAST_TRIAL_SECONDS):
                try:
                    self._try(length)
                except InputError as error:
                    if not self.found:
                        raise
                    warnings.warn(f"N = {length} was left out. {error}", JaxdtafWarning, 4)
                    if length >= max(self.found):
                        break
                    least = length + 1
                length = self._next(least, longest)
        except (KeyboardInterrupt, Exception) as stop:
            if (last := getattr(stop, "design", None)) is not None:
                self._keep(last)
            if self.found and isinstance(stop, KeyboardInterrupt):
                raise Interrupted(replace(self._result(), status=Status.INTERRUPTED)) from None
            if self.found:
                vars(stop)["design"] = replace(self._result(), status=Status.ERROR)
            raise
        return self._result(), length is not None

    @property
    def _time_left(self) -> float:
        return (self.time_limit or math.inf) - (time.monotonic() - self.began)

    def _try(self, length: int) -> None:
        problem, is_second = self.problem_of(length), length in self.found
        method, limit = self.method, None
        if isinstance(method, Gradient) and method.evaluations is None:
            method = method.with_effort(problem, SECOND_EFFORT if is_second else FIRST_EFFORT)
        if self.time_limit is not None:
            share = TRIAL_SHARE * (2 if is_second else 1) * self.time_limit
            limit = max(
                min(max(share, LEAST_TRIAL_SECONDS), self._time_left - self.spare(problem)),
                LEAST_SECONDS,
            )

        def relay(update: Progress) -> None:
            if self.progress is not None:
                elapsed = time.monotonic() - self.began
                done = elapsed / self.time_limit if self.time_limit else 1 - 0.8 ** len(self.trials)
                self.progress(
                    Progress(f"N = {length}: {update.stage}", min(done, 1), elapsed, update.best_db)
                )

        options: dict[str, Any] = {
            "seed": self.seed + sum(trial.length == length for trial in self.trials),
            "time_limit": limit,
            "progress": relay,
        }
        self._keep(design(problem, method, goal_db=self.goal_db, **options))

    def _keep(self, result: Design) -> None:
        length, metrics = result.problem.length, result.metrics
        self.trials.append(
            Trial(length, metrics.goal_level_db, self._excess(result) <= 0, result.seconds)
        )
        self.found[length] = min(result, self.found.get(length, result), key=self._excess)

    def _excess(self, result: Design) -> float:
        """By how many dB a result misses the goal, or any constraint."""
        over = result.metrics.goal_level_db - self.goal_db
        return max(over, 0) + missed if (missed := result.metrics.shortfall_db) else over

    def _next(self, least: int, longest: int) -> int | None:
        """The length at which the nearest two results put the goal; None when there is no other."""
        excess = {length: self._excess(result) for length, result in self.found.items()}
        high = min((n for n in excess if excess[n] <= 0), default=None)
        misses = sorted(n for n in excess if n < (high or math.inf))
        if high is None:
            last = misses[-1]
            guess = (
                _crossing(excess, *misses[-2:])
                if len(misses) > 1
                else last * self.goal_db / min(self.goal_db + excess[last], -1)
            )
            guess = min(max(guess, LEAST_GROWTH * last, last + 1), MOST_GROWTH * last)
            return None if last == longest else min(math.ceil(guess), longest)
        misses = [length for length in misses if length >= least]
        low = misses[-1] if misses else least - 1
        if high - low > 1:
            guess = _crossing(excess, low, high) if misses else high / LEAST_GROWTH**2
            # A result that met the goal stopped there, and says little: the middle counts too.
            guess = (guess + (low + high) / 2) / 2 if misses else guess
            return min(max(round(guess), low + 1), high - 1)
        if not misses:
            return None
        tries = sum(trial.length == low for trial in self.trials)
        most, margin = (2, NEAR_MISS_DB) if self.time_limit is None else (MOST_TRIES, TIMED_MISS_DB)
        return low if tries < most and excess[low] < margin else None

    def _result(self) -> Design:
        met = [each for each in self.found.values() if self._excess(each) <= 0]
        best = (
            min(met, key=lambda each: each.problem.length)
            if met
            else min(self.found.values(), key=self._excess)
        )
        seconds = time.monotonic() - self.began
        return replace(
            best,
            trials=tuple(self.trials),
            time_limit=self.time_limit,
            seconds=seconds,
        )


def _crossing(excess: dict[int, float], first: int, second: int) -> float:
    """Where the line through two results meets the goal; far off, if it does not fall."""
    fall = (excess[first] - excess[second]) / (second - first)
    return second + excess[second] / fall if fall > 0 else math.inf
