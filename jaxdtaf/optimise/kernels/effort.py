"""How a search spends its effort, worked out from the shape of the table alone."""

import math
from dataclasses import dataclass

import numpy as np

from jaxdtaf.ambiguity.bands import DENSITY, point_count
from jaxdtaf.optimise.kernels.paths import delays_of
from jaxdtaf.problem.blocks import CutTable

# Work is counted in the operations of a matrix product, of which a core does some 4e10 a second.
DEFAULT_WORK = 5e12  # about a minute on two cores
LENGTHY_WORK = 1e12  # to end a smaller budget early would save seconds, and lose tenths of a dB
CALL_WORK = 2e10  # in one compiled call, between looks at the clock and at Ctrl-C
LBFGS_FLOPS = 400  # for each variable, in each step
EVALUATIONS_PER_CHIP = 40_000  # by which the paper's cases have all but stopped improving
LEAST_EVALUATIONS = 2000
LEAST_STEPS_PER_CALL = 8  # L-BFGS forgets its curvature between calls

BATCH_MEMORY = 2e8  # bytes
BYTES_PER_SAMPLE, BYTES_PER_VARIABLE, SAMPLES_PER_BASIS = 40, 600, 12  # measured
BYTES_PER_ENTRY = 200  # for each further sample of a chain, with what its gradient keeps
# Up to each length, the widest batch whose lag product stays in a core's cache.
BATCHES = ((48, 128), (384, 64), (math.inf, 32))

FFT_BATCH = 2**13  # variables in a batch of FFTs, which gain nothing from a wider one
SHALLOW = 0.2  # a depth, under which many short descents pay
CROWDED = 0.1  # likewise, under which anneals pay more
ANNEAL_STEPS, ANNEAL_STRETCH_FROM = 80, 64  # and the variables from which they grow as their root
# Anneals of one batch that the default budget must pay for. With 4, descents end 2 dB lower; with
# 65 they end level.
LEAST_ANNEALS = 32
OVERSAMPLING = 4  # starts that a round begins for each one that it takes to the end
# An anneal's step is so cheap that XLA's fixed cost for each operation is half of it. So batches
# are joined: up to a round's, and up to the variables that stay in a core's cache.
JOINED_VARIABLES = 2**14
# From so many variables, more generations of short descents gain more than a wide batch's speed.
NARROW_FROM, NARROW_BATCH = 96, 32
STRETCH_FROM = 256  # variables, from which such descents need more steps, as their root

# Against `Table.spare_directions`, from scans of the best settings:
DEPTHS = ([0.5, 10], [0, 1])
WHITENING_RANKS = ([0, 4, 10], [1.35, 1.02, 0.78])


@dataclass(frozen=True)
class Effort:
    """The sizes of a search.

    Attributes:
        cost: The operations in one value and gradient.
        memory: The bytes that one start needs.
        batch: The starts in one compiled call.
        depth: A number from 0 to 1. It is 0 where the sidelobes outnumber the angles, and restarts
            pay; 1 where angles are to spare, levels go very deep, and long descents pay.
        whitening_rank: How many directions whitening first tries to bring to zero, as a share of
            those that the angles could: one complex number for every two angles.
    """

    variables: int
    cost: float
    memory: float
    batch: int
    depth: float
    whitening_rank: float

    @classmethod
    def of(cls, table: CutTable) -> "Effort":
        length, variables = table.bank.length, table.bank.variables
        cost, memory = float(LBFGS_FLOPS * variables), float(BYTES_PER_VARIABLE * variables)
        for block in table.blocks:
            points = point_count(
                length, block.radius, block.grid / length if block.grid else DENSITY
            )
            cost += min(delays_of(block).costs.values())
            memory += BYTES_PER_SAMPLE * len(block) * (points + SAMPLES_PER_BASIS)
        width = delays_of(table.blocks[0]).computed.bank.width
        memory += BYTES_PER_ENTRY * table.bank.codes * (width - table.bank.width)
        widest = next(batch for longest, batch in BATCHES if width <= longest)
        costs = delays_of(table.blocks[0]).costs
        affordable = min(BATCH_MEMORY / memory, CALL_WORK / cost / LEAST_STEPS_PER_CALL)
        depth, rank = (
            float(np.interp(table.spare_directions, *by)) for by in (DEPTHS, WHITENING_RANKS)
        )
        # A long descent cannot be shortened, so constraints are paid for with fewer starts.
        share = 1 - sum(min(delays_of(block).costs.values()) for block in table.constrained) / cost
        if depth < SHALLOW and variables > NARROW_FROM:
            widest = min(widest, NARROW_BATCH)
        if depth < SHALLOW and min(costs, key=costs.__getitem__) == "correlation":
            affordable = min(affordable, FFT_BATCH / variables)
        batch = power_of_two(min(widest * 2 ** round(depth * math.log2(share)), affordable))
        return cls(variables, cost, memory, batch, depth, rank)

    @property
    def is_shallow(self) -> bool:
        return self.depth < SHALLOW

    @property
    def suits_anneals(self) -> bool:
        """Whether minima are crowded, and steps cheap enough for some generations."""
        needed = LEAST_ANNEALS * self.batch * self.anneal_steps
        return self.depth < CROWDED and self.evaluations >= needed

    @property
    def anneal_steps(self) -> float:
        return math.sqrt(max(1, self.variables / ANNEAL_STRETCH_FROM)) * ANNEAL_STEPS

    @property
    def joined(self) -> int:
        """The batches that one compiled call anneals."""
        most = min(JOINED_VARIABLES / self.variables / self.batch, OVERSAMPLING)
        return power_of_two(min(most, self.steps_per_call / self.anneal_steps))

    @property
    def stretch(self) -> float:
        """The factor on a descent's steps."""
        return math.sqrt(max(1, self.variables / STRETCH_FROM)) if self.is_shallow else 1

    @property
    def evaluations(self) -> int:
        """The default budget: it grows with N until the work would pass about a minute."""
        wanted = min(EVALUATIONS_PER_CHIP * self.variables, round(DEFAULT_WORK / self.cost))
        return max(wanted, LEAST_EVALUATIONS)

    @property
    def is_lengthy(self) -> bool:
        """Whether the default budget is worth ending early."""
        return self.evaluations * self.cost > LENGTHY_WORK

    @property
    def steps_per_call(self) -> int:
        """The most L-BFGS steps in one compiled call."""
        return max(LEAST_STEPS_PER_CALL, round(CALL_WORK / (self.cost * self.batch)))


def power_of_two(most: float) -> int:
    """The largest that is at most `most`, or else 1."""
    return 2 ** max(0, math.floor(math.log2(most)))
