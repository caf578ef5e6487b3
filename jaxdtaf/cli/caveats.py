"""Why the level of an exported file, as it is being measured, is not that of its design."""

import shlex
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxdtaf.cli.sources import Source
    from jaxdtaf.proof.metrics import Metrics

SAME_DELAY = 0.1  # chips: a first null that is found in the samples is about this far off
_CHAIN_FLAGS = "--pulse, --fm, --taper, --response, --amplifier or --stage"


def caveats(source: "Source", metrics: "Metrics") -> list[str]:
    """A sentence for each part of the file's design that this measurement leaves out."""
    from jaxdtaf.problem.words import in_chips

    purpose, problem, found = source.purpose, metrics.problem, []
    if purpose.analogue:
        found.append(
            f"It holds the converter's samples, which go on to the {purpose.analogue}. These "
            "levels are those before that, and not the design's. For those at the antenna, "
            "evaluate the design's .npz or .mat file."
        )
    if purpose.stages and not (problem.chain or problem.pulse):
        found.append(
            f"It holds the chips before the {purpose.stages}, and these are the levels of "
            f"rectangular chips. For the design's, give its stages with {_CHAIN_FLAGS}."
        )
    elif _has_filter_of_samples(metrics):
        found.append(
            f"Its {problem.length} chips meet {problem.filter_chips} taps, and lose "
            f"{metrics.loss_db:.1f} dB. If the taps are samples, say how the chips are sent with "
            f"{_CHAIN_FLAGS}."
        )
    if purpose.filter and not problem.filter_chips:
        found.append(
            "It was designed with a receive filter, and these are the levels of the matched one; "
            f"give --filter {shlex.quote(purpose.filter)}."
        )
    if purpose.decimation > 1 and problem.decimation == 1:
        found.append(
            "It was designed for a receiver at a lower rate; for that level, give --decimate "
            f"{purpose.decimation}."
        )
    if not found and _has_other_delays(purpose.min_delay, metrics):
        found.append(
            f"Its design counts sidelobes from a delay of {in_chips(purpose.min_delay)}, and these "
            f"levels from {problem.min_delay:g}; for the design's, give --min-delay "
            f"{purpose.min_delay:g}."
        )
    if purpose.periodic and not problem.periodic:
        found.append("It was designed to be sent over and over; for that level, give --periodic.")
    if purpose.wideband and not problem.wideband:
        found.append("It was designed for stretched echoes; for that level, give --wideband.")
    if purpose.train > 1 and problem.pulses == 1:
        found.append(
            f"It was designed as a train; for that level, give --train {purpose.train} and --pri."
        )
    return found


def _has_other_delays(designed: float, metrics: "Metrics") -> bool:
    """Whether the level lies inside the design's least delay, or leaves out some of its delays."""
    is_inside = 0 < abs(metrics.peak_lag) < designed - SAME_DELAY
    return bool(designed) and (is_inside or metrics.problem.min_delay > designed + SAME_DELAY)


def _has_filter_of_samples(metrics: "Metrics") -> bool:
    """Whether the filter is long, and loses more than any that is designed for chips."""
    from jaxdtaf.problem.alignment import MISFIT_DB

    problem = metrics.problem
    is_long = not problem.is_shaped and (problem.filter_chips or 0) >= 2 * problem.length
    return is_long and (metrics.loss_db or 0) > MISFIT_DB
