"""The global search: it keeps the best minima, and runs rounds of starts to improve on them."""

import numpy as np

from jaxdtaf.codes import Filtered, nearest
from jaxdtaf.optimise.kernels.effort import FOR_CPU, Layout
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, Sampling
from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.generations import Generations
from jaxdtaf.optimise.search.moves import FINE_P, ROUGH_P, Moves
from jaxdtaf.optimise.search.multistart import Multistart
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.optimise.search.rounds import FINE_STEPS
from jaxdtaf.optimise.search.start_generator import StartGenerator
from jaxdtaf.problem import Problem
from jaxdtaf.runs.losses import Loss

POOL_SIZE = 64  # minima; a smaller pool loses its diversity
POLISHABLE_DB = 0.3  # an excess over a ceiling that sampling can miss, and the polish mends cheaply
STIFFENING, STIFFEST = 2, 8  # factors on the penalty's weight: at each rise, and at most in all


class Search:
    """A pool of the best minima at p = 64, and the kind of round that suits the problem."""

    def __init__(
        self,
        problem: Problem,
        sampling: Sampling,
        shards: int,
        rng: np.random.Generator,
        layout: Layout = FOR_CPU,
        loss: Loss | None = None,
    ) -> None:
        self.pool = pool = Pool(problem.link, POOL_SIZE)
        self.moves = moves = Moves(problem, sampling, shards, lambda: pool.penalty, layout, loss)
        self.table, self.effort, self.variables = moves.table, moves.effort, moves.variables
        self.layout, self.sampling, self.sums, self.width = (
            layout,
            sampling,
            moves.sums,
            moves.width,
        )
        # No anneals with an alphabet: rounding to it would undo their gain. None with a filter:
        # they end no lower than descents, and 1 dB higher under a ceiling. They also roughen NLFM.
        is_free = (
            problem.phases is None and not problem.filter_chips and not self.table.suits_sweeps
        )
        self.anneals = is_free and self.effort.suits_anneals and moves.whitening is not None
        self.generator = StartGenerator(self.table, self.variables, anneals=self.anneals)
        self._rounds = (Generations if self.anneals else Multistart)(
            moves, pool, self.generator, rng
        )
        self.kept = self._rounds.kept

    def compile(self, budget: Budget) -> None:
        """Compile the kernels, and give the budget a first measure of the pace."""
        angles = self.generator.draw(np.random.default_rng(0), self.pool, self.width).angles
        self.moves.compile(angles, budget, anneals=self.anneals)

    def round(self, budget: Budget) -> bool:
        """Run one round, shortened if the budget demands. True if it beat the pool's best.

        If the run has a start, the first round descends from it, and later ones stay near it.
        """
        if (start := budget.run.started_from) is None or len(self.pool):
            return self._rounds(budget)
        copies = np.repeat(self.variables.of(start)[:, None], self.width, axis=1)
        steps = min(FINE_STEPS, budget.left / self.width)
        angles, values = self.moves.descend(copies, FINE_P, steps, budget)
        return self.pool.add(angles[:, :1], values[:1], np.array([self.effort.whitening_rank]))

    def adopt(self, angles: Starts, budget: Budget) -> None:
        """Descend from a similar problem's minima, given best first, and pool the results."""
        self.descend_from(self.variables.matched(angles), budget)

    def descend_from(self, starts: Starts, budget: Budget) -> bool:
        """Pool the minima that these lead to. True if one beats the pool's best."""
        columns = starts[:, np.arange(self.width) % starts.shape[1]]
        for p in ROUGH_P, FINE_P:
            steps = min(FINE_STEPS, budget.left / (2 * self.width))
            columns, values = self.moves.descend(columns, p, steps, budget)
        return self.pool.add(columns, values, self.effort.whitening_rank)

    @property
    def best(self) -> Filtered:
        """The code of the pool's best minimum, with any filter."""
        return self.variables.pair(self.pool.angles[:, 0])

    def rounded(self, values: np.ndarray, phases: int | None) -> Filtered:
        """One column's code rounded to the alphabet. Each tap is rotated with its chip."""
        code = nearest(self.variables.pair(values).code, phases)
        angles = np.angle(self.table.link.joined(code[None])).reshape(-1, 1)
        turned = np.append(self.variables.angles(angles), values[code.size :])
        return Filtered(code, self.variables.pair(turned).filter)

    def raise_penalty(self, shortfall_db: float, budget: Budget) -> bool:
        """Raise the penalty if the best minimum misses a constraint by more than a polish mends.

        Meeting a tight ceiling can cost more dB of level than the penalty charges for missing it.
        True if the penalty was raised, in which case the pool is refilled by new descents.
        """
        pool = self.pool
        if shortfall_db < POLISHABLE_DB or pool.penalty >= STIFFEST * PENALTY or budget.left <= 0:
            return False
        members = pool.cycled(self.width)
        angles, whitening_ranks = pool.angles[:, members], pool.whitening_ranks[members]
        pool.clear(STIFFENING * pool.penalty)
        return pool.add(*self.moves.descend(angles, FINE_P, FINE_STEPS, budget), whitening_ranks)
