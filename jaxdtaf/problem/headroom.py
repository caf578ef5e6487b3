"""Limits that leave room for the rounding of a file's digits."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxdtaf.codes.filters import spread
from jaxdtaf.problem.notches import MAX_NOTCH_DEPTH_DB, Notch
from jaxdtaf.problem.zones import LOWEST_CEILING_DB

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

HEADROOM_SIGMAS = 3.0  # complex noise lifts a given peak by more than this about once in 100,000


def tighter_limits(problem: "Problem", error: float, between_db: float) -> dict[str, object]:
    """The arguments that `Problem.with_headroom` changes."""

    def lowered(level_db: float, noise: float) -> float:
        level = 10 ** (level_db / 20)
        return 20 * math.log10(max(level - HEADROOM_SIGMAS * noise, level / 2))

    def ceiling(level_db: float | None) -> float | None:
        noise = error * math.sqrt(2 / (problem.length * problem.pulses))
        if level_db is None:
            return None
        return max(lowered(level_db - between_db, noise), LOWEST_CEILING_DB)

    def loss(loss_db: float | None) -> float | None:
        room = max(spread(loss_db or 0) - HEADROOM_SIGMAS * error, 0)
        return loss_db and 10 * math.log10(1 + room**2)

    depths = (min(-lowered(-n.depth_db, error), MAX_NOTCH_DEPTH_DB) for n in problem.notches)
    return {
        "notches": [
            Notch(n.low, n.high, depth) for n, depth in zip(problem.notches, depths, strict=True)
        ],
        "zones": [
            zone.to_dict() | {"ceiling_db": ceiling(zone.ceiling_db)} for zone in problem.zones
        ],
        "ceiling_db": ceiling(problem.ceiling_db),
        **(
            {}
            if problem.trip_ceiling_db is None
            else {"trip_ceiling_db": ceiling(problem.trip_ceiling_db)}
        ),
        "max_isl_db": ceiling(problem.max_isl_db),
        "max_psl_db": ceiling(problem.max_psl_db),
        "mask": [
            replace(step, level_db=max(lowered(step.level_db, error), LOWEST_CEILING_DB))
            for step in problem.mask
        ],
        "max_loss_db": loss(problem.max_loss_db),
    }
