"""What the two kinds of round share: their parts, and how the first chooses its starts."""

import math
from abc import ABC, abstractmethod

import numpy as np

from jaxdtaf.optimise.budget import Budget, Kept
from jaxdtaf.optimise.moves import Moved, Moves
from jaxdtaf.optimise.nursery import Brood, Nursery
from jaxdtaf.optimise.pool import Pool
from jaxdtaf.starts import Starts

# These come from scans on the paper's cases and on long codes.
FINE_STEPS = 250
HEATS = 4  # starts that are begun for each one that is taken to the end
LEAST_ROUNDS = 6  # that the budget should pay for; else there are fewer heats
TRIALS, TRIAL_STEPS = 20, 25  # fresh starts for each that enters the first round, and their steps
TRIAL_SHARE = 0.3  # of the budget, at most
LEAST_TRIALS = 32  # so that every family has some
KNOWN_DB = 1.0  # the handicap, in the heats, of a start that has led nowhere new


class Rounds(ABC):
    """A way to spend a search's budget, a round at a time.

    Attributes:
        near: Whether to search only around the pool's members.
        kept: What a checkpoint must hold.
    """

    def __init__(
        self, moves: Moves, pool: Pool, nursery: Nursery, rng: np.random.Generator
    ) -> None:
        self.moves, self.pool, self.nursery, self.rng = moves, pool, nursery, rng
        self.effort, self.width, self.near = moves.effort, moves.width, False
        self.kept: dict[str, Kept] = {"search": pool, "nursery": nursery}

    @abstractmethod
    def __call__(self, budget: Budget) -> bool:
        """Run one round, shortened if the budget demands. True if it beat the pool's best."""

    @abstractmethod
    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        """A few steps of the first stage."""

    def _heats(self, steps: float, budget: Budget) -> int:
        """How many the budget pays for, if each takes so many steps."""
        affordable = budget.left / self.width
        whole = affordable + budget.spent / self.width
        return int(np.clip(min(whole / LEAST_ROUNDS, affordable) / steps, 1, HEATS))

    def _brood(self, parents: Pool, count: int, budget: Budget) -> Brood:
        """With no parents yet, the best of many fresh starts after a few steps."""
        if len(parents):
            return self.nursery.brood(self.rng, parents, count, near=self.near)
        most = TRIALS if self.effort.is_shallow else 1  # a deep valley does not show so soon
        affordable = int(min(most, TRIAL_SHARE * budget.left / (TRIAL_STEPS * count)))
        trials = count * max(affordable, math.ceil(LEAST_TRIALS / count))
        brood = self.nursery.brood(self.rng, parents, trials)
        steps = min(TRIAL_STEPS, TRIAL_SHARE * budget.left / trials)
        angles, values = self._probe(brood.angles, steps, budget)
        self.nursery.learn(brood, values, comparable=False)
        best = np.argsort(values, kind="stable")[:count]
        return Brood(angles[:, best], brood.families[best], brood.rates[best], brood.parents)
