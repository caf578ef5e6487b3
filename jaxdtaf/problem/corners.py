"""The argument of a problem that gives its transmitter's other operating points."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.chain import Chain

if TYPE_CHECKING:  # stages need JAX
    from jaxdtaf.problem import Problem
    from jaxdtaf.waveforms.stages import Stage

MAX_CORNERS = 256  # each is proven at every offer of a search

Corner = tuple["Stage", ...]


def checked(given: Any, stages: "tuple[Stage, ...]", *, is_sampled: bool) -> tuple[Corner, ...]:
    """The corners as stages, without any that is the nominal one or that comes twice."""
    if given is None:
        return ()
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(
            f"The corners are {given!r:.60}; give a list of stages for each, as in "
            "corners=[[Amplifier('rapp:2:-3')], [Amplifier('rapp:2:3')]]."
        )
    if len(given := list(given)) > MAX_CORNERS:
        raise InputError(f"There are {len(given):,} corners; take {MAX_CORNERS} or fewer.")
    chain = Chain(stages)
    nominal, found = chain.analogue, list[Corner]()
    for number, each in enumerate(given, 1):
        corner = _corner(each, number, chain, is_sampled)
        found += [corner] * (corner != nominal and corner not in found)
    return tuple(found)


def _corner(given: Any, number: int, chain: Chain, is_sampled: bool) -> Corner:
    from jaxdtaf.waveforms.converter import Converter
    from jaxdtaf.waveforms.measured import MeasuredPulse
    from jaxdtaf.waveforms.stages import Modulator
    from jaxdtaf.waveforms.stored import as_stages
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

    if hasattr(given, "shape"):
        given = MeasuredPulse(given)
    if chain.model is not None:  # the converter's scale is that of the nominal model
        given = [
            each.at(chain.model.amplitude or 1)
            if isinstance(each, TransmitterModel) and each.amplitude is None
            else each
            for each in (given if isinstance(given, list | tuple) else [given])
        ]
    corner = as_stages(given)
    digital: list[Stage] = [stage for stage in corner if isinstance(stage, Modulator | Converter)]
    if digital := digital or [stage for stage in corner[:1] if not stage.is_analogue]:
        raise InputError(
            f"Corner {number} has the stage {digital[0]}, which would give the converter other "
            "samples. A corner takes the place of the analogue stages alone, so leave that stage "
            "in the chain; or if it is hardware, give its class is_analogue = True."
        )
    if not is_sampled and any(isinstance(stage, MeasuredPulse) for stage in corner):
        raise InputError(
            f"Corner {number} is a measured pulse, which does not change with the chips; give it "
            "beside a sampled waveform, or calibrate a model from it."
        )
    return _ideal() if chain.has_analogue and not corner else corner


def _ideal() -> Corner:
    """A stage that changes nothing. With no analogue one, a filter's taps would pass for chips."""
    from jaxdtaf.waveforms.linear import Response

    return (Response(np.ones(1)),)


def at_corner(problem: "Problem", corner: Corner) -> "Problem":
    """The problem of one corner, whose kept filter only gives the length of the receiver's taps."""
    link, digital = problem.link, Chain(problem.chain).digital.stages
    corner = corner or _ideal()
    return problem.replace(
        chain=(*digital, *corner),
        corners=None,
        kept_filter=np.ones((*problem.shape[:-1], link.held_count)),
        max_loss_db=problem.max_loss_db,
        main_lobe_ends=problem.main_lobe_ends,
        zones=problem.zones,
        delay=0,
    )


def rescaled(corners: tuple[Corner, ...], old: Chain, new: Chain) -> tuple[Corner, ...]:
    """The corners, whose calibrated models follow a change of the nominal amplitude."""
    if old.model is None or new.model is None:
        return corners
    kind, ratio = type(old.model), (new.model.amplitude or 1) / (old.model.amplitude or 1)
    return tuple(
        tuple(
            stage.at(ratio * (stage.amplitude or 1)) if isinstance(stage, kind) else stage
            for stage in corner
        )
        for corner in corners
    )


def all_corners(problem: "Problem") -> tuple[Corner, ...]:
    """The analogue stages of the nominal chain, and then those of every other corner."""
    chain = problem.link.chain
    return chain.analogue, *problem.corners


def corner_text(corner: Corner) -> str:
    """A corner's stages, in a few words."""
    return " + ".join(map(str, corner)) or "the waveform as it is"
