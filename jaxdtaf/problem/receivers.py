"""The arguments of a problem that describe its receiver."""

from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

import numpy as np

from jaxdtaf.codes import MAX_LENGTH
from jaxdtaf.codes.arrays import from_parts
from jaxdtaf.codes.filters import as_taps
from jaxdtaf.errors import InputError, parse_number, real_number, whole_number
from jaxdtaf.link.receiver import FixedSamples, Replica, TabledResponse

MAX_LOSS_DB = 30  # far beyond any use, and single precision would lose the code in the filter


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
