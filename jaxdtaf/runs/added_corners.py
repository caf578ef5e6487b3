"""Designing again with the worst point between the corners as one more, until none is higher."""

import time
from collections.abc import Callable
from dataclasses import replace

from jaxdtaf.codes import Filtered
from jaxdtaf.problem import Problem
from jaxdtaf.problem.corners import MAX_CORNERS
from jaxdtaf.proof.between_corners import worst_between
from jaxdtaf.runs.interrupted import Interrupted
from jaxdtaf.runs.result import Design
from jaxdtaf.runs.run import Status

HIGHER_DB = 0.05  # over the level: a point that is nearer is not worth compiling the search again
MOST_ADDED = 4
FIRST_SHARE, LATER_SHARE = 0.8, 0.6  # of the time limit, and then of what is left of it
LEAST_SECONDS = 1.0

Attempt = Callable[[Problem, Design | None, float | None], Design]


def with_added_corners(attempt: Attempt, problem: Problem, seconds: float | None) -> Design:
    """The design for the corners and for any points between them that turn out worse.

    Args:
        attempt: Designs for a problem, from any earlier design, within any time limit.
        seconds: Those for all the attempts.
    """
    began = time.monotonic()
    first = result = attempt(problem, None, seconds and FIRST_SHARE * seconds)
    for _ in range(min(MOST_ADDED, MAX_CORNERS - len(problem.corners))):
        problem, metrics = result.problem, result.metrics
        try:
            worst = worst_between(Filtered(result.code, result.filter), problem)
        except KeyboardInterrupt:
            raise Interrupted(replace(result, status=Status.INTERRUPTED)) from None
        is_higher = worst is not None and (
            worst.metrics.goal_level_db > metrics.goal_level_db + HIGHER_DB
            or worst.metrics.shortfall_db > metrics.shortfall_db
        )
        if worst is None or not is_higher:
            break
        problem = problem.replace(corners=[*problem.corners, worst.corner])
        left = seconds and LATER_SHARE * (seconds + began - time.monotonic())
        if left is not None and left < LEAST_SECONDS:  # the level is then at least true of it
            result = result.for_problem(problem)
            break
        result = attempt(problem, result, left)
    return replace(result, seconds=time.monotonic() - began, start_ntpsl_db=first.start_ntpsl_db)
