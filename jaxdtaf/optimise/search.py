"""The global search: rounds of many starts in single precision, bred from the best minima."""

import numpy as np

from jaxdtaf.codes import Filtered, nearest
from jaxdtaf.optimise.budget import Budget
from jaxdtaf.optimise.generations import Generations
from jaxdtaf.optimise.moves import FINE_P, Moves
from jaxdtaf.optimise.nursery import Nursery
from jaxdtaf.optimise.objective import PENALTY, Sampling
from jaxdtaf.optimise.pool import Pool
from jaxdtaf.optimise.races import Races
from jaxdtaf.optimise.rounds import FINE_STEPS
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of

POOL_SIZE = 64  # a smaller one loses its variety
MENDED_DB = 0.3  # over a ceiling: what the samples can miss, and the polish takes back cheaply
STIFFENING, STIFFEST = 2, 8  # factors on the penalty: each time, and in all


class Search:
    """A pool of the best minima at p = 64, and the kind of round that suits the problem."""

    def __init__(
        self, problem: Problem, sampling: Sampling, shards: int, rng: np.random.Generator
    ) -> None:
        self.pool = pool = Pool(cuts_of(problem).table.bank, POOL_SIZE)
        self.moves = moves = Moves(problem, sampling, shards, lambda: pool.penalty)
        self.table, self.effort, self.variables = moves.table, moves.effort, moves.variables
        self.sampling, self.sums, self.width = sampling, moves.sums, moves.width
        # An alphabet's rounding would take back what a deeper minimum gains. With a filter, anneals
        # end no lower than descents, and under a ceiling 1 dB higher.
        only_free_phases = problem.phases is None and problem.taps is None
        self.anneals = (
            only_free_phases and self.effort.suits_anneals and moves.whitening is not None
        )
        self.nursery = Nursery(self.table, self.variables, anneals=self.anneals)
        self._rounds = (Generations if self.anneals else Races)(moves, pool, self.nursery, rng)
        self.kept = self._rounds.kept
        self._start: Filtered | None = None

    def compile(self, budget: Budget) -> None:
        """Compile the kernels, and give the budget a first measure of the pace."""
        angles = self.nursery.brood(np.random.default_rng(0), self.pool, self.width).angles
        self.moves.compile(angles, budget, anneals=self.anneals)

    def begin_with(self, start: Filtered) -> None:
        """Search around a given code only. The first round is then a descent from it."""
        self._start, self._rounds.near = start, True

    def round(self, budget: Budget) -> bool:
        """Run one round, shortened if the budget demands. True if it beat the pool's best."""
        if self._start is None or len(self.pool):
            return self._rounds(budget)
        copies = np.repeat(self.variables.of(self._start)[:, None], self.width, axis=1)
        steps = min(FINE_STEPS, budget.left / self.width)
        angles, values = self.moves.descend(copies, FINE_P, steps, budget)
        self._start = None
        return self.pool.add(angles[:, :1], values[:1], np.array([self.effort.reach]))

    @property
    def best(self) -> Filtered:
        """The code of the pool's best minimum, with any filter."""
        return self.variables.pair(self.pool.angles[:, 0])

    def rounded(self, values: np.ndarray, phases: int | None) -> Filtered:
        """The code of one column on an alphabet, with the filter's taps turned along."""
        code = nearest(self.variables.pair(values).code, phases)
        turned = np.append(np.angle(code), values[code.size :])
        return Filtered(code, self.variables.pair(turned).filter)

    def heed(self, shortfall_db: float, budget: Budget) -> bool:
        """Raise the penalty if the best minimum misses a constraint by more than a polish mends.

        A tight ceiling can cost more dB of level for each dB than the penalty does. True if it was
        raised, and the pool's members have moved.
        """
        pool = self.pool
        if shortfall_db < MENDED_DB or pool.penalty >= STIFFEST * PENALTY or budget.left <= 0:
            return False
        members = pool.cycled(self.width)
        angles, reaches = pool.angles[:, members], pool.reaches[members]
        pool.clear(STIFFENING * pool.penalty)
        return pool.add(*self.moves.descend(angles, FINE_P, FINE_STEPS, budget), reaches)
