"""The base class of `Multistart` and `Generations`, and how a round chooses its starts."""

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
LEAST_ROUNDS = 6  # the oversampling is lowered until the budget pays for this many rounds
# The first round screens up to TRIALS fresh starts for each that it keeps, for TRIAL_STEPS each.
TRIALS, TRIAL_STEPS = 20, 25
TRIAL_SHARE = 0.3  # the most of the budget that this screening may take
LEAST_TRIALS = 32  # so that every family of starts is tried
KNOWN_DB = 1.0  # a handicap in ranking, for a start that has led to a known minimum


class Rounds(ABC):
    """A way to spend a search's budget, a round at a time.

    Attributes:
        kept: The objects that a checkpoint must hold, by their keys in it.
    """

    def __init__(
        self, moves: Moves, pool: Pool, generator: StartGenerator, rng: np.random.Generator
    ) -> None:
        self.moves, self.pool, self.generator, self.rng = moves, pool, generator, rng
        self.effort, self.width = moves.effort, moves.width
        self.kept: dict[str, Kept] = {"search": pool, "nursery": generator}  # checkpoint keys

    @abstractmethod
    def __call__(self, budget: Budget) -> bool:
        """Run one round, shortened if the budget demands. True if it beat the pool's best."""

    @abstractmethod
    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        """Take a few steps of the round's first stage, to screen fresh starts."""

    def _oversampling(self, steps: float, budget: Budget) -> int:
        """How many times `width` starts a round can afford, if each takes `steps` steps."""
        affordable = budget.left / self.width
        whole = affordable + budget.spent / self.width
        return int(np.clip(min(whole / LEAST_ROUNDS, affordable) / steps, 1, OVERSAMPLING))

    def _starts(self, parents: Pool, count: int, budget: Budget) -> StartBatch:
        """Draw `count` starts. With no parents yet, screen many fresh ones and keep the best."""
        if len(parents):
            return self.generator.draw(self.rng, parents, count, near=budget.run.start is not None)
        most = TRIALS if self.effort.is_shallow else 1  # a few steps cannot rank long descents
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
