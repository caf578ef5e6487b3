"""The one place where the search chooses its way from the variables to the cuts."""

from functools import lru_cache
from typing import NamedTuple

from jaxdtaf.ambiguity.bands import DENSITY
from jaxdtaf.optimise.kernels.delays import Delays
from jaxdtaf.optimise.kernels.mixing import Mixing
from jaxdtaf.optimise.kernels.variables import PulsedAngles, ThroughChain, Variables, WithFilters
from jaxdtaf.problem import Problem
from jaxdtaf.problem.bank import Bank
from jaxdtaf.problem.blocks import Block, CutTable


class Path(NamedTuple):
    """What turns the variables into signals, and what turns those into the cuts' samples."""

    variables: type[Variables]
    delays: type[Delays]


def path_of(bank: Bank) -> Path:
    """The fastest path that the bank's chain allows."""
    if not bank.chain.is_linear:
        return Path(ThroughChain, Delays)
    delays = Mixing if bank.chain.pulse else Delays
    if bank.taps is not None:
        return Path(WithFilters, delays)
    return Path(PulsedAngles if bank.chain.pulse else Variables, delays)


def variables_of(table: CutTable, tolerance: float = 0.0) -> Variables:
    """The table's variables. Overlaps of the chips' pulses under `tolerance` are left out."""
    return path_of(table.bank).variables(table, tolerance)


def delays_of(block: Block, density: float = DENSITY) -> Delays:
    """The delays at which the search samples a block."""
    make = _remembered if block.bank.chain.is_linear else _delays  # a chain may hold tracers
    return make(block, density)


def linear_part(problem: Problem) -> Problem | None:
    """The problem without the stages that have no fast path; None if it has no such stages."""
    return problem.replace(chain=()) if problem.chain else None


def _delays(block: Block, density: float) -> Delays:
    return path_of(block.bank).delays(block, density)


_remembered = lru_cache(maxsize=16)(_delays)  # the costs, the sampler and the whitening each ask
