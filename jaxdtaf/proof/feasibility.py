"""What can be told of a problem's zones, ceilings and goal before any search."""

import math
import warnings
from itertools import combinations

import numpy as np

from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.hardware import BAND_DELAY
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.problem.zones import LOWEST_CEILING_DB
from jaxdtaf.proof.branch_and_bound import block_peaks
from jaxdtaf.proof.lower_bounds import lower_bound
from jaxdtaf.proof.metrics import decibels
from jaxdtaf.waveforms.spectra import occupied_bandwidth

NARROWING = 0.9  # of an unmodulated waveform's band, under which a limit is refused
LEAST_BAND_DELAY = 0.4  # the bandwidth times a delay, up to which no level is under −10 dB


def check_ceilings(problem: Problem) -> None:
    """Refuse a ceiling that every unimodular code breaks."""
    cuts = cuts_of(problem)
    if not cuts.link.is_plain:  # taps and pulses have other magnitudes than 1
        return
    others = {} if problem.ceiling_db is None else {"the other lags": cuts.other_lags}
    for name, blocks in (_named_zones(problem) | others).items():
        for block in blocks:
            if block.constrained:
                _check_ceiling(name, block)


def check_goal(problem: Problem, goal_db: float) -> None:
    """Refuse a goal that no code can be proven to reach."""
    weight = min((*problem.weights, problem.cross_weight))
    least = math.ceil(100 * decibels(weight * lower_bound(problem))) / 100
    if goal_db < decibels(weight * lower_bound(problem)):
        raise InputError(
            f"No code of {problem.length:,} chips reaches {goal_db:g} dB in this region, whose "
            f"lower bound is {least:.2f} dB; raise it, or take more chips or a smaller region."
        )
    if not LOWEST_CEILING_DB <= goal_db <= 0:
        raise InputError(
            f"The goal is {goal_db:g} dB; give a level under the main lobe's 0, and no lower than "
            f"the {LOWEST_CEILING_DB} that the proof resolves."
        )


def check_attainable(problem: Problem, *, quietly: bool = False) -> None:
    """Refuse what no unimodular code can do, and warn of zones that overlap."""
    refuse(problem, "design")
    check_ceilings(problem)
    _check_bandwidth(problem)
    cuts, named = cuts_of(problem), _named_zones(problem)
    for name, blocks in named.items():
        if any(not block.constrained and block.is_fixed.any() for block in blocks):
            raise InputError(
                f"No choice of phases changes lag 0, so {name} cannot be minimised there; "
                "leave that lag out, as in lags=-5..-1,1-5, or allow a receive filter (--loss DB)."
            )
    for (first, ours), (second, theirs) in combinations(
        ({"the region": cuts.region} | named).items(), 2
    ):
        if not quietly and any(_overlap(a, b) for a in ours for b in theirs):
            warnings.warn(
                f"{first.capitalize()} and {second} overlap, counting any mirror image at the "
                "opposite lags and Dopplers. Where they do, both apply, so the stricter decides.",
                JaxdtafWarning,
                stacklevel=3,
            )


def _check_bandwidth(problem: Problem) -> None:
    if (limit := problem.max_bandwidth) is None:
        return
    # No modulation narrows the spectrum that the envelope has by itself, but for a pulse's ends.
    chain, ones = problem.link.chain, np.ones(problem.length, complex)
    least = NARROWING * occupied_bandwidth(chain.sent(ones)) * problem.rate
    if limit < least:
        raise InputError(
            f"A bandwidth of {limit:g} cycles per chip cannot be met: even with no modulation, "
            f"this transmitter fills about {least / NARROWING:.3g}. Raise --max-bandwidth, or take "
            "more chips, a smoother pulse or a taper."
        )
    if limit * problem.min_delay < LEAST_BAND_DELAY:
        raise InputError(
            f"A bandwidth of {limit:g} cycles per chip cannot be met with low sidelobes from a "
            f"delay of {problem.min_delay:g} on, as the main lobe is wider than that; raise "
            f"--max-bandwidth, or set --min-delay to about {math.ceil(BAND_DELAY / limit)}."
        )


def _named_zones(problem: Problem) -> dict[str, list[Block]]:
    return {f"zone {i + 1}": blocks for i, blocks in enumerate(cuts_of(problem).zones)}


def _check_ceiling(name: str, block: Block) -> None:
    # A lone term has the magnitude 1. Over a whole period, the mean square of any cut is its terms.
    is_whole = block.radius >= 0.5 and block.link.pulses == 1
    floors = np.where((block.terms == 1) | is_whole, np.sqrt(block.terms), 0)
    if block.is_fixed.any():
        ones = block.link.rows(np.ones((1, block.link.variables), complex))
        floors[block.is_fixed] = block_peaks(ones, block.select(block.is_fixed)).level[0]
    if (floors * block.gains).max() >= 1:
        worst, length = (floors * block.gains).argmax(), block.link.length
        least = math.ceil(100 * decibels(floors[worst] / length)) / 100
        raise InputError(
            f"The ceiling of {decibels(1 / (block.gains[worst] * length)):.4g} dB on {name} cannot "
            f"be met: at lag {block.lags[worst] // block.link.pulses}, every unimodular code of "
            f"{length} chips reaches "
            f"about {least:.2f} dB. Raise the ceiling, or leave that lag out."
        )


def _overlap(a: Block, b: Block) -> bool:
    shared = np.isin(*(each.sent_offsets * each.link.codes + each.second for each in (a, b))).any()
    touching = a.radius * b.radius > 0 and (a.low == b.high or b.low == a.high)
    return bool(shared) and a.low <= b.high and b.low <= a.high and not touching
