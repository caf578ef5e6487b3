"""The level that a narrowband problem's code has with stretched echoes, where that may matter."""

import math
from dataclasses import replace

from jaxdtaf.errors import InputError
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.units import Radar
from jaxdtaf.proof.branch_and_bound import block_peaks, proof_work
from jaxdtaf.proof.metrics import decibels

NOTABLE_DB = 0.1
# Stretching by d chips moves the samples by d/4 on average, which changes a level by up to about
# this times d.
CHANGE_PER_CHIP = 0.6
ALWAYS_FROM = 0.01  # chips of stretch, from which the level is given even if it has not moved
MAX_WORK = 3e8  # some seconds
USUAL_LEVEL = 0.05  # under which a proof of held samples takes longer, as one over the root
NEGLIGIBLE = 1e-6  # a factor on the wavelength that leaves no stretch to speak of


def stretched_db(rows: Rows, problem: Problem, level: float) -> float | None:
    """The proven level of one code with stretched echoes, given its narrowband amplitude `level`.

    None if the stretch makes no difference, or if that level is not known or would take long.
    """
    if problem.wideband or problem.radar is None or not problem.fastest:
        return None
    chips = problem.radar.stretch(problem.length, problem.fastest)
    if CHANGE_PER_CHIP * chips < level * (10 ** (NOTABLE_DB / 20) - 1):
        return None
    blocks = _stretched_blocks(problem, problem.radar)
    expected = max(level, chips / problem.length)
    if not blocks or proof_work(blocks) * math.sqrt(max(1, USUAL_LEVEL / expected)) > MAX_WORK:
        return None
    found, before = _bound_db(rows, blocks), float(decibels(level))
    if chips < ALWAYS_FROM and problem.is_shaped:  # its delays between samples are no stretch
        radar, wavelength = problem.radar, NEGLIGIBLE * (problem.radar.wavelength or 0)
        rigid = Radar(chip_rate=radar.chip_rate, wavelength=wavelength, wave_speed=radar.wave_speed)
        before = _bound_db(rows, _stretched_blocks(problem, rigid))
    return found if chips >= ALWAYS_FROM or abs(found - before) >= NOTABLE_DB else None


def _stretched_blocks(problem: Problem, radar: Radar) -> list[Block]:
    """The blocks of the same rows with stretched echoes, or none if those are refused."""
    whole = {"pulse": {"name": "rect", "rate": 1}, "min_delay": problem.min_delay}
    try:
        changes = {} if problem.is_shaped else whole
        cuts = cuts_of(problem.replace(wideband=True, radar=radar, **changes))
    except InputError:
        return []
    # The report states the region both as speeds and as Dopplers, and the level holds for either.
    region = [replace(block, high=problem.max_doppler / problem.rate) for block in cuts.region]
    return region + cuts.minimised[len(region) :]


def _bound_db(rows: Rows, blocks: list[Block]) -> float:
    bound = max(block_peaks(rows, block, 0 * block.lags).bound.max() for block in blocks)
    return float(decibels(bound / blocks[0].link.length))
