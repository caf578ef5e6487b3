"""What the two kinds of round share: their parts, and how the first chooses its starts."""

import math
from abc import ABC, abstractmethod

import numpy as np

from jaxdtaf.optimise.kernels.effort import OVERSAMPLING
from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget, Kept
from jaxdtaf.optimise.search.moves import Moved, Moves
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.optimise.search.start_generator import StartBatch, StartGenerator

# These come from scans on the paper's cases and on long codes.
FINE_STEPS = 250
LEAST_ROUNDS = 6  # that the budget should pay for; else the oversampling is lower
TRIALS, TRIAL_STEPS = 20, 25  # fresh starts for each that enters the first round, and their steps
TRIAL_SHARE = 0.3  # of the budget, at most
LEAST_TRIALS = 32  # so that every family has some
KNOWN_DB = 1.0  # added to the value of a start that has led to a known minimum


class Rounds(ABC):
    """A way to spend a search's budget, a round at a time.

    Attributes:
        kept: What a checkpoint must hold.
    """

    def __init__(
        self, moves: Moves, pool: Pool, generator: StartGenerator, rng: np.random.Generator
    ) -> None:
        self.moves, self.pool, self.generator, self.rng = moves, pool, generator, rng
        self.effort, self.width = moves.effort, moves.width
        self.kept: dict[str, Kept] = {"search": pool, "nursery": generator}  # as stored

    @abstractmethod
    def __call__(self, budget: Budget) -> bool:
        """Run one round, shortened if the budget demands. True if it beat the pool's best."""

    @abstractmethod
    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        """A few steps of the first stage."""

    def _oversampling(self, steps: float, budget: Budget) -> int:
        """The batches of starts that a round can afford, if each takes so many steps."""
        affordable = budget.left / self.width
        whole = affordable + budget.spent / self.width
        return int(np.clip(min(whole / LEAST_ROUNDS, affordable) / steps, 1, OVERSAMPLING))

    def _starts(self, parents: Pool, count: int, budget: Budget) -> StartBatch:
        """With no parents yet, the best of many fresh starts after a few steps."""
        if len(parents):
            return self.generator.draw(self.rng, parents, count, near=budget.run.start is not None)
        most = TRIALS if self.effort.is_shallow else 1  # a deep valley does not show so soon
        affordable = int(min(most, TRIAL_SHARE * budget.left / (TRIAL_STEPS * count)))
        trials = count * max(affordable, math.ceil(LEAST_TRIALS / count))
        starts = self.generator.draw(self.rng, parents, trials)
        steps = min(TRIAL_STEPS, TRIAL_SHARE * budget.left / trials)
        angles, values = self._probe(starts.angles, steps, budget)
        self.generator.learn(starts, values, comparable=False)
        best = np.argsort(values, kind="stable")[:count]
        return StartBatch(
            angles[:, best], starts.families[best], starts.rates[best], starts.parents
        )
