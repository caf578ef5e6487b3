"""Rounds of an evolutionary search with annealing, for problems with countless similar minima.

Such problems have no variables to spare, and many rough tries gain more than a few precise ones.
So starts are mutated from a population of minima at p = 8. Once in each round, its best new
members descend at p = 64 and are offered to the pool.
"""

import numpy as np

from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.moves import FINE_P, ROUGH_P, Moved, Moves
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.optimise.search.rounds import KNOWN_DB, Rounds
from jaxdtaf.optimise.search.start_generator import StartGenerator

# These come from scans on the paper's cases, on sets, and on all lags at zero Doppler.
POPULATION_SIZE = 256
STRIDES = 64  # members are compared by phase differences over N/STRIDES chips: long chirps need it
SETTLE_STEPS = 30  # at p = 8: enough to rank minima
ENDING_STEPS = {ROUGH_P: 40, FINE_P: 200}  # at each p, for new members as a round ends
ENDING_COST = 2  # the cost of such a step over that of the mean step, mostly an anneal's
# The first whitening rank, as a share of `Effort.whitening_rank`; and the deviation of log(rank).
RANK_SHARE, RANK_SPREAD = 0.9, 0.06
# Later ranks average that one, counted PRIOR_RANKS times, and the LEADING_RANKS best members'.
PRIOR_RANKS, LEADING_RANKS = 4, 32
# This share of the descents is reserved for starts outside known basins, or one deep basin could
# take them all for good. The rest may revisit known basins, which refines those members' values.
NEW_SHARE = 0.4
DOUBLE_FROM = 32  # generations, after which few children enter the population, so the batch doubles
# A round spends up to GROWTH times all that went before. Short early rounds notice a met goal soon.
GROWTH, MOST_GENERATIONS = 0.5, 16


class Generations(Rounds):
    """Anneal a batch, descend from its best at p = 8, and repeat; in the end, p = 64."""

    def __init__(
        self, moves: Moves, pool: Pool, generator: StartGenerator, rng: np.random.Generator
    ) -> None:
        super().__init__(moves, pool, generator, rng)
        self.kept["stock"] = self.population = Pool(
            moves.table.link, POPULATION_SIZE, max(1, moves.table.link.of_pulse.chips // STRIDES)
        )

    def __call__(self, budget: Budget) -> bool:
        population, factor, anneal_steps = (
            self.population,
            self.effort.step_factor,
            self.effort.anneal_steps,
        )
        self._fill_population(budget)
        joined, before = self.effort.joined, population.values
        oversampling = joined * max(1, self._oversampling(anneal_steps, budget) // joined)
        if budget.spent > DOUBLE_FROM * oversampling * self.width * anneal_steps:
            oversampling *= 2
        each = self.width * (oversampling * anneal_steps + factor * SETTLE_STEPS)
        ending = self.width * factor * sum(ENDING_STEPS.values())
        for done in range(int(np.clip(GROWTH * budget.spent / each, 1, MOST_GENERATIONS))):
            if done and budget.left < each + ENDING_COST * ending:
                break
            self._generation(oversampling * self.width, each + ending, budget)

        newest = np.argsort(np.isin(population.values, before), kind="stable")
        angles = population.angles[:, newest[population.cycled(self.width)]]
        scale = factor * min(1, budget.left / ending)
        for p, steps in ENDING_STEPS.items():
            angles, values = self.moves.descend(angles, p, scale * steps, budget)
        return self.pool.add(angles, values)

    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        return self.moves.anneal(angles, self.effort.whitening_rank, steps, budget)

    def _fill_population(self, budget: Budget) -> None:
        """Refill the population from the pool, if it is empty or the penalty has changed."""
        if self.population.penalty != self.pool.penalty:
            self.population.clear(self.pool.penalty)
        if len(self.pool) and not len(self.population):
            members = self.pool.angles[:, self.pool.cycled(self.width)]
            self.population.add(*self.moves.descend(members, ROUGH_P, SETTLE_STEPS, budget))

    def _generation(self, count: int, needed: float, budget: Budget) -> None:
        """Run one generation, in fewer steps if under `needed` evaluations are left."""
        population, starts = self.population, self._starts(self.population, count, budget)
        scale = min(1, budget.left / needed)
        rank, steps = self._whitening_rank(), scale * self.effort.anneal_steps
        angles, values = self.moves.anneal(starts.angles, rank, steps, budget)

        is_known = population.in_known_basin(angles)
        scores = values + KNOWN_DB * is_known
        scores[np.lexsort((values, is_known))[: int(NEW_SHARE * self.width)]] = -np.inf
        best = np.argsort(scores, kind="stable")[: self.width]
        steps = scale * self.effort.step_factor * SETTLE_STEPS
        angles, settled = self.moves.descend(angles[:, best], ROUGH_P, steps, budget)

        results = np.full(count, np.inf)
        results[best] = np.where(population.in_known_basin(angles), np.inf, settled)
        self.generator.learn(starts, results)
        population.add(angles, settled, rank)

    def _whitening_rank(self) -> float:
        """A rank near those of the best members. A batch shares it, so that its values compare."""
        first = np.full(PRIOR_RANKS, RANK_SHARE * self.effort.whitening_rank)
        best = self.population.whitening_ranks[:LEADING_RANKS]
        return np.append(first, best[best > 0]).mean() * self.rng.lognormal(0, RANK_SPREAD)
