"""Rounds of descents, for problems with angles to spare, whose valleys show their depth slowly.

They also serve where anneals do not pay: for an alphabet, a filter, a band too wide to whiten, or
steps too dear for many generations.
"""

import math

import numpy as np

from jaxdtaf.optimise.budget import Budget
from jaxdtaf.optimise.moves import FINE_P, ROUGH_P, Moved
from jaxdtaf.optimise.nursery import Brood
from jaxdtaf.optimise.rounds import FINE_STEPS, KNOWN_DB, Rounds
from jaxdtaf.starts import Starts

# These come from scans on the paper's cases and on long codes.
WHITENING_STAGES = (1.0, 0.88, 0.76)  # of a start's reach
WHITENING_STEPS = (30, 930)  # in each stage, at depths 0 and 1
REACH_SPREAD = (0.15, 0.05)  # of its logarithm, likewise: deep valleys are choosier
ROUGH_STEPS = 120
FINE_STEPS_PER_HEAT = 40  # where descents are short, and as many more: few deserve the whole
FIRST_LEG = 0.4  # of the rough steps, after which half of the heats are dropped


class Races(Rounds):
    """Whitening, then p = 8, then p = 64 for the best of each round."""

    def __call__(self, budget: Budget) -> bool:
        moves, stages = self.moves, WHITENING_STAGES if self.moves.whitening is not None else ()
        whitening_steps = self._at_depth(WHITENING_STEPS)
        rough_steps, fine_steps = self.effort.stretch * ROUGH_STEPS, float(FINE_STEPS)
        rough, heats = len(stages) * whitening_steps + rough_steps, 1
        if self.effort.is_shallow:  # deep descents are too long to throw any away
            heats = self._heats(rough, budget)
            if moves.table.bank.taps is None:  # a filter's many variables settle slowly
                fine_steps = self.effort.stretch * FINE_STEPS_PER_HEAT * (1 + heats)

        count = heats * self.width
        brood = self._brood(self.pool, count, budget)
        scale = min(1, budget.left / self.width / (heats * rough + fine_steps))
        angles, reaches = brood.angles, self._reaches(brood)
        for share in stages:
            angles, _ = moves.whiten(angles, share * reaches, scale * whitening_steps, budget)
        angles, values, known = self._race(angles, scale * rough_steps, budget)
        is_child = np.arange(count) >= len(brood.rates)
        self.nursery.learn(brood, np.where(known & is_child, np.inf, values))
        best = np.argsort(values + KNOWN_DB * known, kind="stable")[: self.width]
        angles, values = moves.descend(angles[:, best], FINE_P, scale * fine_steps, budget)
        return self.pool.add(angles, values, reaches[best])

    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        if self.moves.whitening is None:
            return self.moves.descend(angles, ROUGH_P, steps, budget)
        return self.moves.whiten(angles, self.effort.reach, steps, budget)

    def _at_depth(self, ends: tuple[float, float]) -> float:
        return ends[0] + (ends[1] - ends[0]) * self.effort.depth

    def _race(
        self, angles: Starts, steps: float, budget: Budget
    ) -> tuple[Starts, np.ndarray, np.ndarray]:
        """The rough stage: where each start ends, its value, and whether that place is known."""
        heats = angles.shape[1] // self.width
        first = FIRST_LEG if heats > 1 else 1
        angles, values = self.moves.descend(angles, ROUGH_P, first * steps, budget)
        known = self.pool.known(angles, values)
        if first < 1:
            order = np.argsort(values + KNOWN_DB * known, kind="stable")
            on = order[: math.ceil(heats / 2) * self.width]
            angles[:, on], values[on] = self.moves.descend(
                angles[:, on], ROUGH_P, (1 - first) * steps, budget
            )
            known[on] = self.pool.known(angles[:, on], values[on])
        return angles, values, known

    def _reaches(self, brood: Brood) -> np.ndarray:
        inherited = np.sqrt(self.effort.reach * self.pool.reaches[brood.parents])
        reaches = np.append(np.full(len(brood.rates), self.effort.reach), inherited)
        return reaches * np.exp(self.rng.normal(0, self._at_depth(REACH_SPREAD), len(reaches)))
