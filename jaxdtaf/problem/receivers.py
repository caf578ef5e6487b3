"""The arguments of a problem that describe its receiver."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from jaxdtaf.codes import MAX_LENGTH
from jaxdtaf.codes.arrays import from_parts
from jaxdtaf.codes.filters import as_taps
from jaxdtaf.errors import InputError, parse_number, real_number, whole_number
from jaxdtaf.link.decimation import Decimator
from jaxdtaf.link.receiver import FixedSamples, Replica, TabledResponse
from jaxdtaf.problem.units import Quantity, Radar, needed_radar, parse_quantity

MAX_LOSS_DB = 30  # far beyond any use, and single precision would lose the code in the filter
MAX_ANTI_ALIAS = 2**16  # taps, as for a response
SAME_RATE = 1e-4  # relative, for a rate that is typed to five digits


class ReceiverFields(NamedTuple):
    """The checked fields of a `Problem` that have these names."""

    taps: int | None
    max_loss_db: float | None
    kept_filter: FixedSamples | None
    replica: Replica | None
    receive_response: FixedSamples | None
    delay: float | None


def fields(
    length: int,
    *,
    taps: int | None,
    max_loss_db: float | str | None,
    kept_filter: Any,
    replica: Any,
    receive_response: Any,
    delay: float | None,
) -> ReceiverFields:
    """Check the arguments of these names for a code of this length."""
    if isinstance(max_loss_db, str):
        max_loss_db = parse_number("The loss", max_loss_db.lower().strip().removesuffix("db"))
    if max_loss_db is not None:
        name = "The loss in dB against the matched filter, which no filter beats,"
        max_loss_db = real_number(name, max_loss_db, 0, MAX_LOSS_DB) + 0.0
        taps = length if taps is None and kept_filter is None else taps
    if replica is not None and not (isinstance(replica, str) and replica in get_args(Replica)):
        raise InputError(
            f"The replica is {replica!r:.60}; give output, for a copy of what leaves the "
            "transmitter, or input, for one of what the converter is given."
        )
    if taps is None and kept_filter is None:
        replica = replica or "output"
    elif replica == "output":
        replica = None
    if delay is not None:
        delay = real_number("The delay in chips", delay, -MAX_LENGTH, MAX_LENGTH) + 0.0
    return ReceiverFields(
        taps=None if taps is None else checked_taps(taps, length),
        max_loss_db=max_loss_db,
        kept_filter=None if kept_filter is None else _kept_filter(kept_filter),
        replica=replica,
        receive_response=None if receive_response is None else _response(receive_response),
        delay=delay,
    )


def decimation_of(
    decimation: int | None, receiver_rate: Quantity | None, rate: float, radar: Radar | None
) -> int:
    """The checked factor by which the receiver is slower than a converter of `rate` a chip."""
    if receiver_rate is not None:
        if decimation is not None:
            raise InputError(
                "--decimate and --receiver-rate each set the receiver's rate; keep one of them."
            )
        name = "The receiver's rate in hertz"
        hertz = real_number(
            name, parse_quantity(name, receiver_rate, "frequency"), 0, exclusive=True
        )
        converter = rate * needed_radar(radar, "A receiver's rate").chip_rate
        decimation = round(ratio := converter / hertz)
        if abs(ratio - decimation) > SAME_RATE * ratio:
            nearest = {min(max(whole(ratio), 1), int(rate)) for whole in (math.floor, math.ceil)}
            rates = " or ".join(f"{converter / each:.10g}" for each in sorted(nearest))
            raise InputError(
                f"The receiver's rate of {hertz:g} Hz is not the converter's, {converter:g} Hz, "
                f"over a whole number; take {rates} Hz, or change the converter's rate."
            )
    decimation = whole_number("The decimation", 1 if decimation is None else decimation, 1)
    if decimation > rate * (1 + SAME_RATE):
        raise InputError(
            f"A decimation of {decimation} leaves the receiver under one sample a chip, as the "
            f"converter has {rate:g}; take {int(rate)} or less, or raise --pulse-rate."
        )
    return decimation


def anti_alias_of(given: ArrayLike | FixedSamples | None, decimation: int) -> FixedSamples | None:
    """The checked FIR that comes before a receiver's decimation, if one is given."""
    if given is None:
        return None
    if decimation == 1:
        raise InputError(
            "An anti-alias filter comes before a lower rate; give --decimate or --receiver-rate "
            "(decimation=, receiver_rate=), or give the filter as --receive-response."
        )
    fir = as_taps(_samples(given))
    if fir.ndim > 1 or not decimation <= len(fir) <= MAX_ANTI_ALIAS:
        raise InputError(
            f"The anti-alias filter has the shape {fir.shape}; give one row of {decimation} to "
            f"{MAX_ANTI_ALIAS:,} taps, at the converter's rate."
        )
    return FixedSamples.of(fir)


def decimator_of(decimation: int, anti_alias: FixedSamples | None) -> Decimator:
    """The part of a receiver that the fields of these names state."""
    return Decimator(decimation, None if anti_alias is None else tuple(anti_alias.values.tolist()))


def checked_taps(taps: int, length: int) -> int:
    """The length in chips of a filter that comes with a code."""
    name = "The number of taps, which must span the whole code,"
    return whole_number(name, taps, length, MAX_LENGTH)


def _kept_filter(given: Any) -> FixedSamples:
    return FixedSamples.of(as_taps(_samples(getattr(given, "filter", given))))


def _response(given: Any) -> FixedSamples:
    from jaxdtaf.waveforms.linear import Response

    if isinstance(given, TabledResponse):
        return given
    if isinstance(given, Mapping) and "band" in given:
        parts = {part: given[part] for part in ("real", "imag")}
        given = Response(parts, delay=given["delay"], band=given["band"])
    stage = given if isinstance(given, Response) else Response(_samples(given))
    if stage.band is not None:
        taps = FixedSamples.of(np.asarray(stage.taps))
        return TabledResponse(taps.shape, taps.data, stage.delay, stage.band)
    if stage.delay < 0:
        raise InputError(
            "The response on reception starts before the echo; give it no delay under 0."
        )
    return FixedSamples.of(np.pad(np.asarray(stage.taps), (stage.delay, 0)))


def _samples(given: Any) -> Any:
    """The array that a problem holds or stores as this; anything else, as it is."""
    return given.values if isinstance(given, FixedSamples) else from_parts(given)
