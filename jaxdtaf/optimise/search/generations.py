"""Rounds of annealed generations, for problems with no angles to spare and countless minima.

There the number of children counts for more than the precision of any. So they are mutated from
a population of rough minima. Only its best new members get a fine descent, once in each round.
"""

import numpy as np

from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.moves import FINE_P, ROUGH_P, Moved, Moves
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.optimise.search.rounds import KNOWN_DB, Rounds
from jaxdtaf.optimise.search.start_generator import StartGenerator

# These come from scans on the paper's cases, on sets, and on all lags at rest.
POPULATION_SIZE = 256
STRIDES = 64  # in a code, over which the population compares phases: long chirps differ no faster
SETTLE_STEPS = 30  # at p = 8: enough to rank minima
ENDING_STEPS = {ROUGH_P: 40, FINE_P: 200}  # at each p, for the newcomers at the end of a round
ENDING_PRICE = 2  # of such a step against the mean one, which is mostly an anneal's
RANK_SHARE, RANK_SPREAD = (
    0.9,
    0.06,
)  # of the effort's whitening rank, at first; and of its logarithm
PRIOR_RANKS, LEADING_RANKS = (
    4,
    32,
)  # the weights of that first whitening rank, and of the best members'
# Of the places, at least, or one deep valley could fill them all for good. The others often go
# back into known valleys, and are needed: each visit makes a member's value more exact.
NEW_SHARE = 0.4
DOUBLE_FROM = (
    32  # generations, after which so few children enter the population that a batch doubles
)
GROWTH, MOST_GENERATIONS = 0.5, 16  # a round's share of all before it: early ones answer a goal


class Generations(Rounds):
    """Anneal a batch, descend from its best at p = 8, and repeat; in the end, p = 64."""

    def __init__(
        self, moves: Moves, pool: Pool, generator: StartGenerator, rng: np.random.Generator
    ) -> None:
        super().__init__(moves, pool, generator, rng)
        self.kept["stock"] = self.population = Pool(
            moves.table.bank, POPULATION_SIZE, max(1, moves.table.bank.chips // STRIDES)
        )

    def __call__(self, budget: Budget) -> bool:
        population, stretch, anneal_steps = (
            self.population,
            self.effort.stretch,
            self.effort.anneal_steps,
        )
        self._fill_population(budget)
        joined, before = self.effort.joined, population.values
        oversampling = joined * max(1, self._oversampling(anneal_steps, budget) // joined)
        if budget.spent > DOUBLE_FROM * oversampling * self.width * anneal_steps:
            oversampling *= 2
        each = self.width * (oversampling * anneal_steps + stretch * SETTLE_STEPS)
        ending = self.width * stretch * sum(ENDING_STEPS.values())
        for done in range(int(np.clip(GROWTH * budget.spent / each, 1, MOST_GENERATIONS))):
            if done and budget.left < each + ENDING_PRICE * ending:
                break
            self._generation(oversampling * self.width, each + ending, budget)

        newest = np.argsort(np.isin(population.values, before), kind="stable")
        angles = population.angles[:, newest[population.cycled(self.width)]]
        scale = stretch * min(1, budget.left / ending)
        for p, steps in ENDING_STEPS.items():
            angles, values = self.moves.descend(angles, p, scale * steps, budget)
        return self.pool.add(angles, values)

    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        return self.moves.anneal(angles, self.effort.whitening_rank, steps, budget)

    def _fill_population(self, budget: Budget) -> None:
        """Take the pool's members, if there are none or their values are of another penalty."""
        if self.population.penalty != self.pool.penalty:
            self.population.clear(self.pool.penalty)
        if len(self.pool) and not len(self.population):
            members = self.pool.angles[:, self.pool.cycled(self.width)]
            self.population.add(*self.moves.descend(members, ROUGH_P, SETTLE_STEPS, budget))

    def _generation(self, count: int, needed: float, budget: Budget) -> None:
        """One batch, in fewer steps if less than the `needed` evaluations are left."""
        population, starts = self.population, self._starts(self.population, count, budget)
        scale = min(1, budget.left / needed)
        rank, steps = self._whitening_rank(), scale * self.effort.anneal_steps
        angles, values = self.moves.anneal(starts.angles, rank, steps, budget)

        is_known = population.surrounds(angles)
        ranks = values + KNOWN_DB * is_known
        ranks[np.lexsort((values, is_known))[: int(NEW_SHARE * self.width)]] = -np.inf
        best = np.argsort(ranks, kind="stable")[: self.width]
        steps = scale * self.effort.stretch * SETTLE_STEPS
        angles, settled = self.moves.descend(angles[:, best], ROUGH_P, steps, budget)

        results = np.full(count, np.inf)
        results[best] = np.where(population.surrounds(angles), np.inf, settled)
        self.generator.learn(starts, results)
        population.add(angles, settled, rank)

    def _whitening_rank(self) -> float:
        """One for a whole batch, so that its values compare: near those that found the best."""
        first = np.full(PRIOR_RANKS, RANK_SHARE * self.effort.whitening_rank)
        best = self.population.whitening_ranks[:LEADING_RANKS]
        return np.append(first, best[best > 0]).mean() * self.rng.lognormal(0, RANK_SPREAD)
