"""How a search on an alphabet shares its budget among continuous minima and kinds of walk."""

import math

import numpy as np

from jaxdtaf.codes import nearest, quantise
from jaxdtaf.methods.alphabet.walks import LongWalks, ShortWalks, Walks, merit, step_price
from jaxdtaf.optimise.budget import Budget
from jaxdtaf.optimise.search import Search
from jaxdtaf.run import Run

# Against log2 M. The finer the alphabet, the more of a continuous minimum survives the rounding.
CONTINUOUS_SHARES = ([2, 6], [0.05, 0.5])
# A real code's cuts are even in f, which halves what it has to keep low. So binary codes can beat
# those of a coarse alphabet that contains them, and walks on that seldom meet them.
BINARY_TOO = (4, 6, 8)
BINARY_TRIAL_SHARE = 0.05  # of the budget
BINARY_MARGIN_DB = 1.5  # after which they keep their turn while they are this close to the best
LONG_FROM_PRICE = 25  # evaluations for one exact step, from which the gradient's steps do better
RANDOM_START_PHASES = 4  # up to here, a long walk gains nothing from a rounded minimum


def solve(run: Run, search: Search, budget: Budget) -> None:
    """Spend part of the budget on continuous minima, and the rest on the alphabet."""
    phases = run.problem.phases or 2
    is_long = step_price(search, phases) >= LONG_FROM_PRICE and not search.sums
    if rounds_minima := not (is_long and phases <= RANDOM_START_PHASES):
        search.compile(budget)
    alphabets = [phases] + [2] * (phases in BINARY_TOO and not is_long)
    walks: list[Walks] = [(LongWalks if is_long else ShortWalks)(run, search, m) for m in alphabets]
    pools = {"search": search.pool} | {f"walks{each.phases}": each.pool for each in walks}
    budget.resume(pools)
    run.compiled()

    share, limit = float(np.interp(math.log2(phases), *CONTINUOUS_SHARES)), budget.limit
    budget.limit = share * limit
    if run.start is not None and run.start_metrics is not None:
        start = 2 * np.pi / phases * quantise(run.start, phases).ravel()
        walks[0].pool.add(start[:, None], np.array([merit(*run.rank(run.start_metrics))]))
    with run.portion(share):
        if rounds_minima and run.start is not None:
            search.begin_with(np.angle(run.start), budget)
        while rounds_minima and (budget.left > 0 or not len(search.pool)):
            search.round(budget)
            run.offer(nearest(np.exp(1j * search.pool.angles[:, 0]), phases))
            budget.close_round("search", pools)

    budget.limit, budget.stage = limit, "searching the alphabet"
    while budget.left > 0 or run.best is None:
        best = min(each.pool.values.min(initial=np.inf) for each in walks)
        trial = BINARY_TRIAL_SHARE * (budget.spent + budget.left)
        hopeful = [
            each
            for each in walks[1:]
            if each.spent < trial or each.pool.values[0] < best + BINARY_MARGIN_DB
        ]
        min([walks[0], *hopeful], key=lambda each: each.spent).round(budget)
        budget.close_round("tabu", pools)
