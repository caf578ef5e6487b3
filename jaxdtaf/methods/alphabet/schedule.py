"""How a search on an alphabet shares its budget among continuous minima and kinds of walk."""

import math

import numpy as np

from jaxdtaf.codes import quantise
from jaxdtaf.errors import InputError
from jaxdtaf.methods.alphabet.neighbours import NeighbourWalks
from jaxdtaf.methods.alphabet.walks import (
    LongWalks,
    SequenceWalks,
    ShortWalks,
    Walks,
    merit,
    step_price,
)
from jaxdtaf.optimise.search.budget import Budget, Kept
from jaxdtaf.optimise.search.classics import offer_classics
from jaxdtaf.optimise.search.driver import Search
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.proof.measuring import report_seconds
from jaxdtaf.runs.run import Run

# Against log2 M. The finer the alphabet, the more of a continuous minimum survives the rounding.
CONTINUOUS_SHARES = ([2, 6], [0.05, 0.5])
# A real code's cuts are even in f, which halves what it has to keep low. So binary codes can beat
# those of a coarse alphabet that contains them, and walks on that seldom meet them.
BINARY_TOO = (4, 6, 8)
BINARY_TRIAL_SHARE = 0.05  # of the budget
BINARY_MARGIN_DB = 1.5  # after which they keep their turn while they are this close to the best
LONG_FROM_PRICE = 25  # evaluations for one exact step, from which the gradient's steps do better
# Legendre and m-sequences take such turns too, where the cuts are this share of the chips or more.
SEQUENCES_FROM_LAGS, SHORTEST_SEQUENCE = 0.25, 48  # shorter codes are searched through and through
RANDOM_START_PHASES = 4  # up to here, a long walk gains nothing from a rounded minimum
PROOFS_PER_ROUND = 2  # with which a round of long walks ends
PLAIN_SHARE = 0.4  # of the budget, for plain chips, where there is a filter or a pulse
SPILL = 0.3  # about the weight with which a pulse shows the next lag inside the region


def solve(run: Run, search: Search, budget: Budget) -> None:
    """Spend part of the budget on continuous minima, and the rest on the alphabet."""
    table = search.table
    is_plain = table.link.is_plain and table.max_isl_db is None and run.loss is None
    is_plain &= not table.trips
    (_plainly if is_plain else _through_the_objective)(run, search, budget)


def _plainly(run: Run, search: Search, budget: Budget) -> Pool:
    phases = run.problem.phases or 2
    is_long = step_price(search, phases) >= LONG_FROM_PRICE and not search.sums
    if rounds_minima := not (is_long and phases <= RANDOM_START_PHASES):
        search.compile(budget)
    alphabets = [phases] + [2] * (phases in BINARY_TOO and not is_long)
    walks: list[Walks] = [(LongWalks if is_long else ShortWalks)(run, search, m) for m in alphabets]
    if phases == 2 and _suits_sequences(search.table) and run.start is None and not search.sums:
        walks.append(SequenceWalks(run, search, 2))
    pools = _begin(run, search, budget, walks)
    if rounds_minima:
        _find_minima(run, search, budget, pools)
    budget.stage = "searching the alphabet"
    with run.reserve(is_long * PROOFS_PER_ROUND * report_seconds(run.problem)):
        while budget.left > 0 or run.best is None:
            _next_walks(walks, budget).round(budget)
            budget.close_round("tabu", pools)
    return min((each.pool for each in walks), key=lambda pool: pool.values.min(initial=np.inf))


def _next_walks(walks: list[Walks], budget: Budget) -> Walks:
    best = min(each.pool.values.min(initial=np.inf) for each in walks)
    trial = BINARY_TRIAL_SHARE * (budget.spent + budget.left)
    hopeful = [
        each
        for each in walks[1:]
        if each.spent <= trial or each.pool.values[0] < best + BINARY_MARGIN_DB
    ]
    # The sequences go first, by their name: one round of long walks may take all the time.
    return min([walks[0], *hopeful], key=lambda each: (each.spent, each.kind))


def _suits_sequences(table: CutTable) -> bool:
    link, cuts = table.link, sum(map(len, table.blocks))
    is_long = link.chips >= SHORTEST_SEQUENCE
    return link.codes == link.pulses == 1 and is_long and cuts >= SEQUENCES_FROM_LAGS * link.chips


def _through_the_objective(run: Run, search: Search, budget: Budget) -> None:
    """For what only the objective scores. The far faster plain walks find codes to start from."""
    search.compile(budget)
    walks = NeighbourWalks(run, search, run.problem.phases or 2)
    pools = _begin(run, search, budget, [walks])
    _find_minima(run, search, budget, pools)
    budget.stage = "searching the alphabet"
    plain = _plain(run.problem) if run.loss is None else None
    if not len(walks.pool) and budget.left > 0 and plain is not None:
        seconds = None if run.time_limit is None else PLAIN_SHARE * max(run.time_left, 0)
        inner = run.within(plain, seconds, budget.stage, 0)
        allowance = Budget(inner, PLAIN_SHARE * (budget.limit - budget.spent))
        shards = search.width // search.effort.batch
        found = _plainly(
            inner, Search(plain, search.sampling, shards, run.rng, search.layout), allowance
        )
        budget.spent += allowance.spent
        if len(found):
            walks.adopt(found.angles, budget)
    while budget.left > 0:
        walks.round(budget)
        budget.close_round("tabu", pools)


def _plain(problem: Problem) -> Problem | None:
    """The problem for rectangular chips and the matched filter, if that has the same region."""
    zones = [zone for zone in problem.zones if 0 not in zone.lags]
    try:
        plain = problem.replace(
            zones=zones,
            pulse=None,
            chain=(),
            max_bandwidth=None,
            mask=None,
            wideband=False,
            decimation=1,
            corners=None,
            trips=None,
        ).matched()
        spills = problem.is_shaped and 0 < plain.max_lag < plain.length - 1
        return (
            plain.replace(lags=f"{plain.lag_text},{plain.max_lag + 1}:{SPILL}") if spills else plain
        )
    except InputError:
        return None


def _begin(run: Run, search: Search, budget: Budget, walks: list[Walks]) -> dict[str, Kept]:
    pools = search.kept | {f"{each.kind}{each.phases}": each.pool for each in walks}
    budget.resume(pools)
    run.compiled()
    starts = offer_classics(run, search.table)
    if run.started_from is not None and run.start_metrics is not None:
        starts.append((run.started_from, run.start_metrics))
    for given, metrics in starts:
        start, phases = search.variables.of(given), walks[0].phases
        indices = search.table.link.joined(quantise(given.code, phases)[None])
        start[: given.code.size] = 2 * np.pi / phases * indices.ravel()
        walks[0].pool.add(start[:, None], np.array([merit(*run.rank(metrics))]))
    return pools


def _find_minima(run: Run, search: Search, budget: Budget, pools: dict[str, Kept]) -> None:
    phases = run.problem.phases or 2
    share, limit = float(np.interp(math.log2(phases), *CONTINUOUS_SHARES)), budget.limit
    budget.limit = share * limit
    with run.portion(share):
        while budget.left > 0 or not len(search.pool):
            search.round(budget)
            run.offer(search.rounded(search.pool.angles[:, 0], phases))
            budget.close_round("search", pools)
    budget.limit = limit
