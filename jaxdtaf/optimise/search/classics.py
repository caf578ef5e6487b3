"""Classic codes that fit a problem. No result loses to them, and searches start there."""

import math

import numpy as np

from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Codes, Filtered, distance, nearest, sendable
from jaxdtaf.codes.fitting import fitting_families
from jaxdtaf.codes.golay import ORDERS, golay, has_golay_pair
from jaxdtaf.optimise.search.members import PairLevels, better_members
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof.branch_and_bound import proof_work
from jaxdtaf.proof.measuring import report_seconds
from jaxdtaf.proof.metrics import Metrics
from jaxdtaf.runs.run import Run

Classic = tuple[Filtered, Metrics]

PROOF_WORK, MOST_PROVEN = 1e7, 8  # for all the proofs of classic codes: under a second
# These count the samples of `PairLevels`.
SCREEN_WORK, MEMBER_WORK, LARGE_SET = 2e7, 1e10, 2e7
SAMPLES_PER_SECOND = 1e8  # a guess at a machine, so as not to begin what cannot end in time
MEMBER_SHARE, LARGE_MEMBER_SHARE = 0.15, 0.9  # of the time, or of MEMBER_WORK, for choosing members
ORDER_STARTS = 64  # descents, of which a few reach the best order of 16 pulses
ORDER_WORK = 2e8  # operations: a second or so
ORDER_POINTS_PER_PULSE = 4  # across a turn of π, which miss a peak by under a dB
LEAST_ORDER_POINTS = 8


def offer_classics(run: Run, table: CutTable) -> list[Classic]:
    """Offer the best to a run that has no start of its own, and return them with their levels."""
    if run.start is not None:
        return []
    problem, rng = run.problem, np.random.default_rng(run.seed)
    codes = _trains(problem, rng) if problem.pulses > 1 else _of_families(run, table, rng)
    affordable = max(1, int(PROOF_WORK / proof_work(cuts_of(problem).required)))
    codes = codes if problem.pulses > 1 else codes[:affordable]
    codes = [sendable(code, problem.phases).reshape(problem.shape) for code in codes]
    if len(codes) > 1:
        found = list(zip(map(Filtered, codes), run.measure(np.array(codes)), strict=True))
        found.sort(key=lambda classic: run.rank(classic[1]))
        return [(found[0][0], run.offer(found[0][0])), *found[1:]]
    return [(Filtered(code), run.offer(code)) for code in codes]


def _of_families(run: Run, table: CutTable, rng: np.random.Generator) -> list[Codes]:
    """Codes or sets from every family that has enough members, with the likeliest first."""
    problem, count = run.problem, run.problem.codes
    families = [members for _, members in fitting_families(problem.length) if len(members) >= count]
    if problem.phases is not None:  # a family that is not on the alphabet loses its structure
        families = [members for members in families if _is_on(members[:2], problem.phases)]
    levels = PairLevels(table.minimised if table.link.is_plain else [])
    if math.isinf(levels.cost):
        return [members[:count] for members in families]
    if count == 1:
        most = max(1, int(SCREEN_WORK / levels.cost / max(len(families), 1)))
        codes = np.vstack([members[:most] for members in families] or [np.ones(problem.length)])
        return list(
            codes[levels(codes, each := np.arange(len(codes)), each).argsort()[:MOST_PROVEN]]
        )
    some = np.arange(min(count, max(2, math.isqrt(int(SCREEN_WORK / levels.cost)))))
    families.sort(key=lambda members: levels(members, some[:, None], some).max())
    if not families or problem.phases is None:  # free phases go far under any family
        return [members[:count] for members in families]
    # Where a walk on the alphabet can take only a few steps, this is all that gains anything.
    share = LARGE_MEMBER_SHARE if count**2 * levels.cost > LARGE_SET else MEMBER_SHARE
    most_pairs = share * MEMBER_WORK / levels.cost if run.time_limit is None else math.inf

    def goes_on(pairs: int, codes: Codes) -> bool:
        run.draft(lambda: sendable(codes, problem.phases))
        run.report("choosing among a family's codes")
        return (
            pairs < most_pairs
            and run.time_left > (pairs == count**2) * pairs * levels.cost / SAMPLES_PER_SECOND
        )

    with run.reserve(report_seconds(problem)), run.portion(share):
        best = better_members(families[0], count, levels, rng, goes_on)
    return [best, *(members[:count] for members in families[1:])]


def _is_on(codes: Codes, phases: int) -> bool:
    return distance(codes, nearest(codes, phases).reshape(codes.shape)) < UNIMODULAR_TOLERANCE


def _trains(problem: Problem, rng: np.random.Generator) -> list[Codes]:
    if problem.codes > 1 or (problem.phases or 2) % 2 or not has_golay_pair(problem.length):
        return []
    trains = [golay(problem.length, problem.pulses, order) for order in ORDERS]
    return [golay(problem.length)[_best_order(problem, rng)], *trains]


def _best_order(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Which of a pair each pulse is, by descents that change one pulse or two at a time.

    The pair's sidelobes are opposite, so the train's are those times Σ ±w_p·exp(−jθp).
    """
    count, turn = problem.pulses, min(problem.max_turn or 0, np.pi)
    turns = np.linspace(
        0, turn, LEAST_ORDER_POINTS + int(ORDER_POINTS_PER_PULSE * count * turn / np.pi)
    )
    timing, interval = problem.link.timing, problem.mean_interval
    starts = timing.starts / interval if interval else np.arange(count)
    terms = timing.weighted(np.exp(-1j * np.outer(turns, starts)))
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
