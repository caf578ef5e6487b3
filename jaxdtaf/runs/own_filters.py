"""What a filter for each corner would gain over one for them all."""

from contextlib import suppress

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.problem.corners import all_corners
from jaxdtaf.runs.filter_designer import quick_level_db
from jaxdtaf.runs.result import Design
from jaxdtaf.waveforms.chain import Chain

OWN_FILTER_SECONDS = 1.5  # for each of two corners, in which a filter comes within about a dB


def own_filters_db(design: Design) -> float | None:
    """About the level that a filter for each corner would reach with this code; or None.

    It is the higher of the nominal corner's and that of the corner which loses most.
    """
    problem, levels = design.problem, []
    if not (problem.corners and problem.taps) or problem.trips > 1:
        return None
    farthest = 1 + np.argmax([corner.loss_db for corner in design.metrics.corners[1:]])
    with suppress(InputError, MemoryError):
        for number in 0, farthest:
            chain = *Chain(problem.chain).digital.stages, *all_corners(problem)[number]
            alone = problem.replace(
                chain=chain, corners=None, main_lobe_ends=problem.main_lobe_ends
            )
            levels.append(quick_level_db(design.code, alone, OWN_FILTER_SECONDS))
        return max(levels)
    return None
