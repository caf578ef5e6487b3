"""Classic codes that fit a problem as they are. No result loses to them, and walks start there."""

import numpy as np

from jaxdtaf.codes import Codes, Filtered
from jaxdtaf.codes.golay import ORDERS, golay, has_golay_pair
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof.metrics import Metrics
from jaxdtaf.runs.run import Run

ORDER_STARTS = 64  # descents, of which a few reach the best order of 16 pulses
ORDER_WORK = 2e8  # operations: a second or so
ORDER_POINTS_PER_PULSE = 4  # across a turn of π, which miss a peak by under a dB
LEAST_ORDER_POINTS = 8


def offer_classics(run: Run) -> list[tuple[Filtered, Metrics]]:
    """Offer them to a run that has no start of its own, and return them with their levels."""
    codes = classic_codes(run.problem, np.random.default_rng(run.seed)) if run.start is None else []
    return [(Filtered(code), run.offer(code)) for code in codes]


def classic_codes(problem: Problem, rng: np.random.Generator) -> list[Codes]:
    """Those in the problem's shape and on its alphabet."""
    has_signs = problem.phases is None or problem.phases % 2 == 0
    if problem.pulses == 1 or not has_signs or not has_golay_pair(problem.length):
        return []
    trains = [golay(problem.length, problem.pulses, order) for order in ORDERS]
    return [*trains, golay(problem.length)[_best_order(problem, rng)]]


def _best_order(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Which of a pair each pulse is, by descents that change one pulse or two at a time.

    The pair's sidelobes are opposite, so the train's are those times Σ ±w_p·exp(−jθp).
    """
    count, turn = problem.pulses, min(problem.max_turn or 0, np.pi)
    turns = np.linspace(
        0, turn, LEAST_ORDER_POINTS + int(ORDER_POINTS_PER_PULSE * count * turn / np.pi)
    )
    terms = cuts_of(problem).bank.train.weighted(np.exp(-1j * np.outer(turns, np.arange(count))))
    first, second = np.triu_indices(count)
    best, least = np.ones(count), np.inf
    for _ in range(min(ORDER_STARTS, int(ORDER_WORK / (count * len(first) * len(turns))))):
        signs, level = rng.choice([-1.0, 1.0], count), np.inf
        while True:
            parts = terms * signs
            changes = parts[:, first] + parts[:, second] * (first != second)
            peaks = np.abs(parts.sum(axis=1, keepdims=True) - 2 * changes).max(axis=0)
            if not peaks[move := peaks.argmin()] < level:
                break
            signs[[first[move], second[move]]], level = (
                -signs[[first[move], second[move]]],
                peaks[move],
            )
        best, least = (signs, level) if level < least else (best, least)
    return (best < 0).astype(int)
