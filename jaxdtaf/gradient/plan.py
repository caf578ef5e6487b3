"""How a search spends its effort, worked out from the problem's shape alone."""

import math
from dataclasses import dataclass

import numpy as np

from jaxdtaf.gradient.samplers import kernel_costs, spare_directions
from jaxdtaf.problem import Problem

# Costs are in matrix-product operations, of which one core does about 4e10 a second here.
DEFAULT_WORK = 5e12
CALL_WORK = 2e10  # in one compiled call, between looks at the clock and at Ctrl-C
EVALUATIONS_PER_CHIP = 40_000
BLOCK_MEMORY = 2e8  # bytes


@dataclass(frozen=True)
class Plan:
    """The sizes of a search.

    Attributes:
        cost: The operations in one value and gradient.
        memory: The bytes that one start needs.
        block: The starts in one compiled call.
        depth: 0 where the sidelobes outnumber the phases and restarts pay; rising to 1 where
            phases are to spare, levels go very deep, and long descents pay.
        reach: The directions that whitening first weighs alike, as a share of N/2.
    """

    length: int
    cost: float
    memory: float
    block: int
    depth: float
    reach: float

    @classmethod
    def of(cls, problem: Problem, *, on_grid: bool = False) -> "Plan":
        """The plan for a problem."""
        length, density = problem.length, problem.grid / problem.length if on_grid else 6
        cost = min(kernel_costs(problem, density).values()) + 400 * length
        points = len(problem.lags) * (2 * density * length * problem.max_doppler + 16)
        memory = 40 * points + 600 * length
        block = 128 if length <= 48 else 64 if length <= 384 else 32
        affordable = min(BLOCK_MEMORY / memory, CALL_WORK / cost / 8)
        block = min(block, 2 ** max(0, math.floor(math.log2(affordable))))
        spare = spare_directions(problem)
        depth = float(np.interp(spare, [0.5, 10], [0, 1]))
        reach = float(np.interp(spare, [0, 4, 10], [1.35, 1.02, 0.78]))
        return cls(length, cost, memory, block, depth, reach)

    @property
    def evaluations(self) -> int:
        """The default budget: it grows with N until the work would pass about a minute."""
        return max(min(EVALUATIONS_PER_CHIP * self.length, round(DEFAULT_WORK / self.cost)), 2000)

    @property
    def steps_per_call(self) -> int:
        """The most L-BFGS steps in one compiled call."""
        return max(8, round(CALL_WORK / (self.cost * self.block)))
