"""Rounds of multistart descent, for problems with more variables than their sidelobes need.

They also serve where anneals do not pay: for an alphabet, a filter, a band too wide to whiten, or
steps too costly for many generations.
"""

import math

import numpy as np

from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.moves import FINE_P, ROUGH_P, Moved
from jaxdtaf.optimise.search.rounds import FINE_STEPS, KNOWN_DB, Rounds
from jaxdtaf.optimise.search.start_generator import StartBatch

# These come from scans on the paper's cases and on long codes.
WHITENING_STAGES = (1.0, 0.88, 0.76)  # the factor on a start's whitening rank in each stage
WHITENING_STEPS = (30, 930)  # in each stage, at an `Effort.depth` of 0 and of 1
RANK_SPREAD = (0.15, 0.05)  # deviation of log(rank), likewise: deep minima need a closer rank
ROUGH_STEPS = 120
FINE_STEPS_EACH = 40  # times 1 + oversampling, for short descents: few deserve all of FINE_STEPS
FIRST_PART = 0.4  # of the rough steps, after which half of the starts are dropped


class Multistart(Rounds):
    """Whitening, then p = 8, then p = 64 for the best of each round."""

    def __call__(self, budget: Budget) -> bool:
        moves, stages = self.moves, WHITENING_STAGES if self.moves.whitening is not None else ()
        whitening_steps = self._at_depth(WHITENING_STEPS)
        rough_steps, fine_steps = self.effort.step_factor * ROUGH_STEPS, float(FINE_STEPS)
        rough, oversampling = len(stages) * whitening_steps + rough_steps, 1
        if self.effort.is_shallow:  # long descents cost too much to discard any
            oversampling = self._oversampling(rough, budget)
            if moves.table.link.taps is None:  # a filter's many variables settle slowly
                fine_steps = self.effort.step_factor * FINE_STEPS_EACH * (1 + oversampling)

        count = oversampling * self.width
        starts = self._starts(self.pool, count, budget)
        scale = min(1, budget.left / self.width / (oversampling * rough + fine_steps))
        angles, whitening_ranks = starts.angles, self._whitening_ranks(starts)
        for share in stages:
            angles, _ = moves.whiten(
                angles, share * whitening_ranks, scale * whitening_steps, budget
            )
        angles, values, known = self._rough_descents(angles, scale * rough_steps, budget)
        is_child = np.arange(count) >= len(starts.rates)
        self.generator.learn(starts, np.where(known & is_child, np.inf, values))
        best = np.argsort(values + KNOWN_DB * known, kind="stable")[: self.width]
        angles, values = moves.descend(angles[:, best], FINE_P, scale * fine_steps, budget)
        return self.pool.add(angles, values, whitening_ranks[best])

    def _probe(self, angles: Starts, steps: float, budget: Budget) -> Moved:
        if self.moves.whitening is None:
            return self.moves.descend(angles, ROUGH_P, steps, budget)
        return self.moves.whiten(angles, self.effort.whitening_rank, steps, budget)

    def _at_depth(self, ends: tuple[float, float]) -> float:
        return ends[0] + (ends[1] - ends[0]) * self.effort.depth

    def _rough_descents(
        self, angles: Starts, steps: float, budget: Budget
    ) -> tuple[Starts, np.ndarray, np.ndarray]:
        """Descend at p = 8. Returns the end points, their values, and which are known minima."""
        oversampling = angles.shape[1] // self.width
        first = FIRST_PART if oversampling > 1 else 1
        angles, values = self.moves.descend(angles, ROUGH_P, first * steps, budget)
        known = self.pool.known(angles, values)
        if first < 1:
            order = np.argsort(values + KNOWN_DB * known, kind="stable")
            on = order[: math.ceil(oversampling / 2) * self.width]
            angles[:, on], values[on] = self.moves.descend(
                angles[:, on], ROUGH_P, (1 - first) * steps, budget
            )
            known[on] = self.pool.known(angles[:, on], values[on])
        return angles, values, known

    def _whitening_ranks(self, starts: StartBatch) -> np.ndarray:
        inherited = np.sqrt(self.effort.whitening_rank * self.pool.whitening_ranks[starts.parents])
        whitening_ranks = np.append(
            np.full(len(starts.rates), self.effort.whitening_rank), inherited
        )
        return whitening_ranks * np.exp(
            self.rng.normal(0, self._at_depth(RANK_SPREAD), len(whitening_ranks))
        )
