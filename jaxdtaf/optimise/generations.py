"""Rounds of annealed generations, for problems with no angles to spare and countless minima.

There the number of children counts for more than the precision of any. So they are bred from a
stock of rough minima, and only its best newcomers get a fine descent, once in many generations.
"""

import numpy as np

from jaxdtaf.optimise.budget import Budget
from jaxdtaf.optimise.moves import FINE_P, ROUGH_P, Moved, Moves
from jaxdtaf.optimise.nursery import Nursery
from jaxdtaf.optimise.pool import Pool
from jaxdtaf.optimise.rounds import KNOWN_DB, Rounds
from jaxdtaf.starts import Starts

# These come from scans on the paper's cases, on sets, and on all lags at rest.
STOCK_SIZE = 256
STRIDES = 64  # in a code, over which the stock compares phases: long chirps differ no faster
SETTLE_STEPS = 30  # at p = 8: enough to rank minima
ENDING_STEPS = {ROUGH_P: 40, FINE_P: 200}  # at each p, for the newcomers at the end of a round
ENDING_PRICE = 2  # of such a step against the mean one, which is mostly an anneal's
REACH_SHARE, REACH_SPREAD = 0.9, 0.06  # of the effort's reach, at first; and of its logarithm
PRIOR_REACHES, LEADING_REACHES = 4, 32  # the weights of that first reach, and of the best members'
# Of the places, at least, or one deep valley could fill them all for good. The others often go
# back into known valleys, and are needed: each visit makes a member's value more exact.
NEW_SHARE = 0.4
CHOOSY_FROM = 32  # generations, after which so few children enter the stock that broods double
GROWTH, MOST_GENERATIONS = 0.5, 16  # a round's share of all before it: early ones answer a goal


class Generations(Rounds):
    """Anneal a brood, settle its best at p = 8, and breed again; in the end, p = 64."""

    def __init__(
        self, moves: Moves, pool: Pool, nursery: Nursery, rng: np.random.Generator
    ) -> None:
        super().__init__(moves, pool, nursery, rng)
        self.kept["stock"] = self.stock = Pool(
            moves.table.bank, STOCK_SIZE, max(1, moves.table.bank.chips // STRIDES)
        )

    def __call__(self, budget: Budget) -> bool:
        stock, stretch, anneal_steps = self.stock, self.effort.stretch, self.effort.anneal_steps
        self._restock(budget)
        joined, before = self.effort.joined, stock.values
        heats = joined * max(1, self._heats(anneal_steps, budget) // joined)
        if budget.spent > CHOOSY_FROM * heats * self.width * anneal_steps:
            heats *= 2
        each = self.width * (heats * anneal_steps + stretch * SETTLE_STEPS)
        ending = self.width * stretch * sum(ENDING_STEPS.values())
        for done in range(int(np.clip(GROWTH * budget.spent / each, 1, MOST_GENERATIONS))):
            if done and budget.left < each + ENDING_PRICE * ending:
                break
            self._generation(heats * self.width, each + ending, budget)

        newest = np.argsort(np.isin(stock.values, before), kind="stable")
        angles = stock.angles[:, newest[stock.cycled(self.width)]]
        scale = stretch * min(1, budget.left / ending)
        for p, steps in ENDING_STEPS.items():
            angles, values = self.moves.descend(angles, p, scale * steps, budget)
        return self.pool.add(angles, values)

    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        return self.moves.anneal(angles, self.effort.reach, steps, budget)

    def _restock(self, budget: Budget) -> None:
        """Take the pool's members, if the stock is empty or its values are of another penalty."""
        if self.stock.penalty != self.pool.penalty:
            self.stock.clear(self.pool.penalty)
        if len(self.pool) and not len(self.stock):
            members = self.pool.angles[:, self.pool.cycled(self.width)]
            self.stock.add(*self.moves.descend(members, ROUGH_P, SETTLE_STEPS, budget))

    def _generation(self, count: int, needed: float, budget: Budget) -> None:
        """One brood, in fewer steps if less than the `needed` evaluations are left."""
        stock, brood = self.stock, self._brood(self.stock, count, budget)
        scale = min(1, budget.left / needed)
        reach, steps = self._reach(), scale * self.effort.anneal_steps
        angles, values = self.moves.anneal(brood.angles, reach, steps, budget)

        is_known = stock.surrounds(angles)
        ranks = values + KNOWN_DB * is_known
        ranks[np.lexsort((values, is_known))[: int(NEW_SHARE * self.width)]] = -np.inf
        best = np.argsort(ranks, kind="stable")[: self.width]
        steps = scale * self.effort.stretch * SETTLE_STEPS
        angles, settled = self.moves.descend(angles[:, best], ROUGH_P, steps, budget)

        results = np.full(count, np.inf)
        results[best] = np.where(stock.surrounds(angles), np.inf, settled)
        self.nursery.learn(brood, results)
        stock.add(angles, settled, reach)

    def _reach(self) -> float:
        """One for a whole brood, so that its values compare: near those that found the best."""
        first = np.full(PRIOR_REACHES, REACH_SHARE * self.effort.reach)
        best = self.stock.reaches[:LEADING_REACHES]
        return np.append(first, best[best > 0]).mean() * self.rng.lognormal(0, REACH_SPREAD)
