"""A calibrated transmitter in a problem's chain, whose sample rate and scale must be kept to."""

from typing import TYPE_CHECKING

from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.chain import Chain

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

SAME_RATE = 1e-4  # relative: rates are stated to a few digits, and a filter moves by as little


def counts_ringing(problem: "Problem") -> bool:
    """Whether the region runs on beyond its last lag, for as long as a model's output rings.

    It does if it has the code's last lag, or a search would move its sidelobes just beyond that.
    """
    has_last = problem.max_lag >= problem.length - 1 and not problem.periodic
    return has_last and Chain(problem.stages).model is not None


def check(problem: "Problem") -> None:
    """Refuse a model that follows other hardware, or that was measured at another sample rate."""
    chain = Chain(problem.stages)
    if (model := chain.model) is None:
        return
    first, *others = chain.analogue
    if Chain(tuple(others)).model is not None:
        raise InputError(
            f"A calibrated transmitter takes the converter's samples, and here it follows the "
            f"{first}. Its model holds all the hardware that was in the loop, so leave that stage "
            "out, or put it after the model."
        )
    if chain.converter is not None and chain.converter.full_scale_db is not None:
        raise InputError(
            "A calibrated transmitter and --full-scale (full_scale_db=) each set the drive; leave "
            "the latter out, and choose the drive with --drive (TransmitterModel.at)."
        )
    measured = model.sample_rate
    if measured is None or problem.radar is None:
        return
    if abs((rate := problem.radar.chip_rate * problem.own_rate) / measured - 1) > SAME_RATE:
        raise InputError(
            f"The transmitter was calibrated at {measured:.10g} samples a second, and this "
            f"waveform has {rate:.10g}; choose --chip-rate and --pulse-rate so that their product "
            "is the former, or calibrate at the latter."
        )
