"""The one place where the search chooses its way from the variables to the cuts."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxdtaf.ambiguity.bands import DENSITY, point_count
from jaxdtaf.errors import InputError
from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.delays import Delays
from jaxdtaf.optimise.kernels.filters import ThroughReceiver, WithFilters
from jaxdtaf.optimise.kernels.mixing import Mixing
from jaxdtaf.optimise.kernels.stretched_mixing import StretchedMixing
from jaxdtaf.optimise.kernels.stretching import Stretching
from jaxdtaf.optimise.kernels.variables import PulsedAngles, ThroughChain, Variables
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block, CutTable
from jaxdtaf.problem.cuts import Cuts, cuts_of
from jaxdtaf.waveforms.interpolation import Interpolation

HALFWAY_GAIN = 10 ** (-0.25 / 20)  # so those delays may be 0.25 dB over the proven level
MOST_SAMPLES = 2**22  # of one start, that are held at once
INTERPOLATION_GUARD = 16  # samples, as a chain's waveform is finely sampled already
# Chips. Within such a least delay, a matched code with low sidelobes seldom has an inner lobe, and
# looking for one would cost a warm start a seventh of its steps.
NO_ROOM_FOR_LOBES = 2


class Path(NamedTuple):
    """What turns the variables into signals, and what turns those into the cuts' samples."""

    variables: type[Variables]
    delays: type[Delays]


def path_of(link: Link) -> Path:
    """The fastest path that the link's chain allows."""
    delays = Mixing if link.pulse else Delays
    if link.receiver.finds_peak:
        return Path(ThroughReceiver, delays)
    if link.taps is not None:
        return Path(WithFilters, delays)
    if not link.is_linear:
        return Path(ThroughChain, delays)
    return Path(PulsedAngles if link.pulse else Variables, delays)


def variables_of(table: CutTable, tolerance: float = 0.0) -> Variables:
    """The table's variables. Overlaps of the chips' pulses under `tolerance` are left out."""
    return path_of(table.link).variables(table, tolerance)


def delays_of(block: Block, density: float = DENSITY) -> Delays:
    """The delays at which the search samples a block."""
    make = _remembered if block.link.is_linear else _delays  # a chain may hold tracers
    return make(block, density)


def every_delay(block: Block, density: float = DENSITY) -> Delays:
    """`delays_of` with no delay left out."""
    return replace(delays_of(block, density), is_thinned=False)


def block_count(block: Block) -> int:
    """In how many blocks the search takes these cuts: one, or one for each code of a set."""
    samples = len(block) / block.link.rate * point_count(block.span, block.radius, DENSITY)
    return block.link.codes if samples > MOST_SAMPLES else 1


def in_blocks(block: Block) -> list[Block]:
    """The blocks in which the search takes these cuts."""
    if block_count(block) == 1:
        return [block]
    return [block.select(block.first == code) for code in np.unique(block.first)]


def thinned(table: CutTable) -> CutTable:
    """Without fast paths, the table with only the search's delays; otherwise the table itself."""
    if table.link.has_fast_paths:
        return table
    blocks = (block if block.constrained else delays_of(block).thinned for block in table.blocks)
    return replace(table, blocks=tuple(blocks))


def interpolated(problem: Problem) -> CutTable | None:
    """Without fast paths, the table with the delays halfway between the samples too.

    A wide spectrum would otherwise let the polish hide peaks of up to a dB there.
    """
    link = problem.link
    if link.has_fast_paths or link.filter_taps or link.doppler.moves_edges:
        return None
    gain = 1 if link.doppler.stretches else HALFWAY_GAIN  # as their proof covers those delays
    table = Cuts(problem, Interpolation(2, zeros=INTERPOLATION_GUARD)).limited_table
    blocks = (
        replace(b, gains=b.gains * np.where(b.signed_lags % 2, gain, 1)) for b in table.blocks
    )
    return replace(table, blocks=tuple(blocks))


def linear_part(problem: Problem) -> Problem | None:
    """The problem without what has no fast path; None if that is of no use."""
    if (table := cuts_of(problem).table).link.has_fast_paths or table.suits_sweeps:
        return None
    if problem.kept_filter is not None:  # only codes near its own have a peak
        return None
    if (problem.max_bandwidth or problem.mask) and not problem.pulse:
        return None  # rectangular chips know of no band
    is_kept = problem.pulse and not (problem.periodic or problem.pulse.is_rectangular)
    changes = {} if is_kept else {"pulse": None, "min_delay": math.ceil(problem.min_delay)}
    changes |= {"max_bandwidth": None, "mask": None, "receive_response": None, "decimation": 1}
    changes |= {"corners": None}
    if problem.min_delay <= NO_ROOM_FOR_LOBES:
        changes |= {"free_main_lobe": True}
    try:
        return problem.replace(chain=(), wideband=False, **changes).matched()
    except InputError:  # whole lags may not hold its region
        return None


def delays_of_samples(block: Block, density: float) -> Delays:
    """`delays_of` for signals that are the samples, where a fast path's are the chips."""
    return (Stretching if block.doppler.stretches else Delays)(block, density)


def _delays(block: Block, density: float) -> Delays:
    has_pulse = block.link.pulse is not None
    if not block.doppler.stretches:
        return path_of(block.link).delays(block, density, has_pulse)
    kinds = Stretching, *[StretchedMixing] * has_pulse
    choices = (kind(block, density, has_pulse) for kind in kinds)
    return min(choices, key=lambda delays: min(delays.costs.values()))


_remembered = lru_cache(maxsize=16)(_delays)  # the costs, the sampler and the whitening each ask
