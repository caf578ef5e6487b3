"""A later trip: echoes from beyond the unambiguous range, which meet the taps of a later pulse.

In trip k, counted from 0, the receiver of pulse p meets the echo of pulse p − k, and the train
repeats. With staggered intervals, the pulses' echoes then fall at different delays. So a trip is
looked at about each of those delays, with the others shifted against it. An echo of another
trip that falls near such a delay is added too, as the receiver cannot tell the two apart.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxdtaf.codes.filters import placed
from jaxdtaf.link.decimation import Samples
from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import Receiver
from jaxdtaf.link.rows import Rows

DIGITS = 6  # of a delay in points, to which two that come of sums of intervals are the same


class Echo(NamedTuple):
    """The receivers of these pulses meet those sent so many earlier, shifted by so many points."""

    back: int
    shift: float
    pulses: tuple[int, ...]


def trip_delays(gaps: np.ndarray, number: int) -> np.ndarray:
    """In row k − 1, the time to each pulse from the kth before it, as far as this trip reaches."""
    count = min(math.ceil(number * gaps.max() / (gaps.min() or 1)) + 1, len(gaps) - 1)
    return np.cumsum([np.roll(gaps, back) for back in range(1, max(count, number) + 1)], axis=0)


@dataclass(frozen=True)
class Trip:
    """The echoes of one later trip, about one delay.

    Attributes:
        first: The link of the first trip, whose rows these are made from.
        number: k, the pulses by which the echoes come late.
        echoes: Those that meet the receiver about that delay.
        room: The points that are added on each side of a pulse, to hold the shifted ones.
    """

    first: Link
    number: int
    echoes: tuple[Echo, ...]
    room: int

    @classmethod
    def each(cls, link: Link, number: int, reach: int) -> list["Trip"]:
        """One for each delay at which this trip's echoes fall, for lags up to ±reach about it."""
        gaps = link.timing.resampled(link.rate).intervals
        width = link.of_pulse.length - link.of_pulse.guards
        if not np.any(gaps):  # at rest no interval is needed, and the trips are then far apart
            return [cls(link, number, (Echo(number, 0.0, tuple(range(link.pulses))),), 0)]
        delays, found = trip_delays(np.asarray(gaps), number), []
        for own in np.unique(np.round(delays[number - 1], DIGITS)):
            echoes = tuple(
                Echo(back, shift, tuple(np.flatnonzero(shifts == shift).tolist()))
                for back, shifts in enumerate(np.round(own - delays, DIGITS) + 0.0, 1)
                for shift in np.unique(shifts[np.abs(shifts) < width + reach]).tolist()
            )
            room = min(math.ceil(max(abs(echo.shift) for echo in echoes)), reach)
            found.append(cls(link, number, echoes, room))
        return found

    @property
    def link(self) -> Link:
        """The link of what `rows` gives. A band-limited one is its own, and must need no room."""
        if self.first.is_interpolated:
            return self.first
        width = self.first.of_pulse.length + 2 * self.room
        chips = width * self.first.pulses
        return replace(self.first.of_samples, chips=chips, receiver=Receiver(taps=width))

    def rows(self, rows: Rows) -> Rows:
        """This trip's rows from those of the first, whose peak stays the measure of its levels."""
        timing, xp = self.first.timing, rows.sent.__array_namespace__()
        width = self.first.of_pulse.length + 2 * self.room
        pulses, sent = timing.split(rows.sent), 0
        for back, shift, receivers in self.echoes:
            is_own = np.isin(np.arange(timing.pulses), receivers).astype(np.float32)
            own = xp.roll(pulses, back, axis=-2) * is_own.reshape(*[1] * (pulses.ndim - 2), -1, 1)
            sent = sent + _moved(own, self.room + shift, width)
        received = _moved(timing.split(rows.received), self.room, width)
        scale = width / self.first.of_pulse.length
        return Rows(timing.joined(sent), timing.joined(received) * scale)


def _moved(pulses: Samples, start: float, width: int) -> Samples:
    """Held samples from this start on, as a receiver adds them up over each of its own."""
    whole, share = math.floor(start), start % 1

    def at(place: int) -> Samples:
        return placed(
            pulses[..., max(-place, 0) :][..., : max(width - max(place, 0), 0)],
            min(max(place, 0), width),
            width,
        )

    return at(whole) * (1 - share) + at(whole + 1) * share if share else at(whole)
