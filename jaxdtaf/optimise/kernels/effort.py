"""A search's batch sizes, step counts and default budget, from the shape of its `CutTable`."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from jaxdtaf.ambiguity.bands import DENSITY, point_count
from jaxdtaf.devices import device_memory, is_accelerator
from jaxdtaf.errors import InputError
from jaxdtaf.optimise.kernels.lobes import extra_blocks
from jaxdtaf.optimise.kernels.masks import mask_cost
from jaxdtaf.optimise.kernels.paths import block_count, delays_of, every_delay
from jaxdtaf.problem.blocks import CutTable

LayoutName = Literal["cpu", "accelerator"]

# Work is counted in the operations of a matrix product, of which a core does some 4e10 a second.
DEFAULT_WORK = 5e12  # about a minute on two cores
LENGTHY_WORK = 1e12  # no early stop under this: it would save seconds, and lose tenths of a dB
CALL_WORK = 2e10  # in one compiled call, between looks at the clock and at Ctrl-C
LBFGS_FLOPS = 400  # for each variable, in each step
EVALUATIONS_PER_VARIABLE = 40_000  # per variable; the paper's cases hardly improve after this
LEAST_EVALUATIONS = 2000
LEAST_STEPS_PER_CALL = 8  # L-BFGS forgets its curvature between calls

BATCH_MEMORY = 2e8  # bytes
BYTES_PER_SAMPLE, BYTES_PER_VARIABLE, SAMPLES_PER_BASIS = 40, 600, 12  # measured
BYTES_PER_ENTRY = 200  # for each sample that a chain adds, with what is saved for its gradient
# Pairs of a code length and the widest batch whose lag product stays in a core's cache up to it.
BATCHES = ((48, 128), (384, 64), (math.inf, 32))
TRAIN_BATCH = 8  # at least: a train's pulses share that width, but L-BFGS's own steps need some

# On an accelerator: the share of its memory for a batch, the operations in a call, and the widest
# batch with which the default budget still has several rounds.
DEVICE_SHARE, DEVICE_CALL_WORK, WIDEST_DEVICE_BATCH = 0.5, 50 * CALL_WORK, 1024
BYTES_PER_TERM = 32  # of each lag product, with what its gradient keeps

FFT_BATCH = 2**13  # variables in a batch of FFTs, which gain nothing from a wider one
SHALLOW = 0.2  # the `Effort.depth` under which many short descents do best
ANNEAL_BELOW = 0.1  # the depth under which anneals do better still
ANNEAL_STEPS, ANNEAL_LONGER_FROM = 80, 64  # steps, growing as √variables beyond so many variables
# Annealing is used only if the default budget pays for this many anneals of a batch. With a budget
# of 4, descents end 2 dB lower than anneals; with 65, the two are equal.
LEAST_ANNEALS = 32
OVERSAMPLING = 4  # the most starts that a round begins for each one that it takes to the end
# XLA's fixed cost per operation is half the time of an anneal's step. So one call anneals several
# batches: at most a round's, and at most this many variables, which stay in a core's cache.
JOINED_VARIABLES = 2**14
# From so many variables, more generations of short descents gain more than a wide batch's speed.
NARROW_FROM, NARROW_BATCH = 96, 32
LONGER_FROM = 256  # beyond so many variables, the steps of short descents grow as √variables

# Piecewise-linear functions (x, y) of `CutTable.spare_directions`, from scans of the best settings:
DEPTHS = ([0.5, 10], [0, 1])
WHITENING_RANKS = ([0, 4, 10], [1.35, 1.02, 0.78])


@dataclass(frozen=True)
class Layout:
    """How a search's work is arranged.

    Attributes:
        at_once: Whether all the cuts are computed in a few large operations, as an accelerator
            needs. Otherwise they go one at a time, so that they stay in a CPU's cache.
        batch: The starts in one compiled call, if that is not left to `Effort`.
    """

    at_once: bool = False
    batch: int | None = None

    @classmethod
    def named(cls, name: LayoutName | None, batch: int | None = None) -> "Layout":
        """With no name, the one that suits JAX's device."""
        if name not in (None, *get_args(LayoutName)):
            raise InputError(f"The layout is {name!r}; choose from {get_args(LayoutName)}.")
        return cls(is_accelerator() if name is None else name == "accelerator", batch)


FOR_CPU = Layout()


@dataclass(frozen=True)
class Effort:
    """The sizes of a search.

    Attributes:
        cost: The operations in one value and gradient.
        memory: The bytes that one start needs.
        batch: The starts in one compiled call.
        depth: How much freedom the problem has to spare, from 0 to 1. At 0 the sidelobes outnumber
            the angles, and many restarts do best. At 1 levels go very deep, and long descents do.
        whitening_rank: How many directions whitening first tries to bring to zero, divided by the
            number that the angles could null, which is one complex number for every two angles.
        call_work: The operations in one compiled call.
    """

    variables: int
    cost: float
    memory: float
    batch: int
    depth: float
    whitening_rank: float
    call_work: float

    @classmethod
    def of(cls, table: CutTable, layout: Layout = FOR_CPU) -> "Effort":
        variables = table.link.variables
        cost, memory = float(LBFGS_FLOPS * variables), float(BYTES_PER_VARIABLE * variables)
        own_cost, own_memory = cost, memory
        for block in *table.blocks, *table.trips:
            density = block.grid / block.span if block.grid else DENSITY
            points = point_count(block.span, block.radius, density)
            cost += min(delays_of(block).costs.values())
            cuts = len(block) / block_count(block)
            memory += BYTES_PER_SAMPLE * cuts * (points + SAMPLES_PER_BASIS)
            memory += layout.at_once * BYTES_PER_TERM * cuts * block.link.width
        for block in extra_blocks(table):
            points = point_count(block.span, block.radius, DENSITY)
            cost += min(every_delay(block).costs.values())
            memory += BYTES_PER_SAMPLE * len(block) * (points + SAMPLES_PER_BASIS)
        if table.mask:
            cost += mask_cost(table.link, DENSITY)
            memory += BYTES_PER_ENTRY * DENSITY * table.link.codes * table.link.length
        width = delays_of(table.blocks[0]).computed.link.width
        memory += BYTES_PER_ENTRY * table.link.codes * (width - table.link.width)
        cost += (table.columns - 1) * (cost - own_cost)
        memory += (table.columns - 1) * (memory - own_memory)
        widest = next(batch for longest, batch in BATCHES if width <= longest * table.link.pulses)
        widest = max(widest // table.link.pulses, TRAIN_BATCH)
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
            affordable = min(affordable, FFT_BATCH / variables / table.columns)
        batch = power_of_two(min(widest * 2 ** round(depth * math.log2(share)), affordable))
        if not layout.at_once:
            return cls(variables, cost, memory, layout.batch or batch, depth, rank, CALL_WORK)
        affordable = min(
            DEVICE_SHARE * device_memory() / memory, DEVICE_CALL_WORK / cost / LEAST_STEPS_PER_CALL
        )
        batch = layout.batch or power_of_two(min(affordable, WIDEST_DEVICE_BATCH))
        return cls(variables, cost, memory, batch, depth, rank, DEVICE_CALL_WORK)

    @property
    def is_shallow(self) -> bool:
        return self.depth < SHALLOW

    @property
    def suits_anneals(self) -> bool:
        """Whether there are many similar minima, and the budget pays for enough generations."""
        needed = LEAST_ANNEALS * self.batch * self.anneal_steps
        return self.depth < ANNEAL_BELOW and self.evaluations >= needed

    @property
    def anneal_steps(self) -> float:
        return math.sqrt(max(1, self.variables / ANNEAL_LONGER_FROM)) * ANNEAL_STEPS

    @property
    def joined(self) -> int:
        """The batches that one compiled call anneals."""
        most = min(JOINED_VARIABLES / self.variables / self.batch, OVERSAMPLING)
        return power_of_two(min(most, self.steps_per_call / self.anneal_steps))

    @property
    def step_factor(self) -> float:
        """The factor by which short descents take more steps when there are many variables."""
        return math.sqrt(max(1, self.variables / LONGER_FROM)) if self.is_shallow else 1

    @property
    def evaluations(self) -> int:
        """The default budget: it grows with N until the work would pass about a minute."""
        wanted = min(EVALUATIONS_PER_VARIABLE * self.variables, round(DEFAULT_WORK / self.cost))
        return max(wanted, LEAST_EVALUATIONS)

    @property
    def is_lengthy(self) -> bool:
        """Whether the default budget is worth ending early."""
        return self.evaluations * self.cost > LENGTHY_WORK

    @property
    def steps_per_call(self) -> int:
        """The most L-BFGS steps in one compiled call."""
        return max(LEAST_STEPS_PER_CALL, round(self.call_work / (self.cost * self.batch)))


def power_of_two(most: float) -> int:
    """The largest that is at most `most`, or else 1."""
    return 2 ** max(0, math.floor(math.log2(most)))
