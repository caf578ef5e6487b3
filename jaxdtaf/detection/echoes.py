"""A link's waveforms and their echoes, at the samples that the receiver takes.

Times count those samples from the start of a row, and Dopplers are in cycles per sample. The
receiver takes a band-limited waveform at the rate of its own samples, so nothing here depends on
the factor by which the link interpolates them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex
from scipy import fft

from jaxdtaf.link.band_limited import BandLimited
from jaxdtaf.link.doppler import Doppler, Shift, Stretch, tone_integral
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import Rows
from jaxdtaf.link.timing import ONE_PULSE

Samples = Complex[np.ndarray, "pulses samples"]
Filters = Complex[np.ndarray, "codes pulses samples"]


class Meeting(NamedTuple):
    """A pulse that is sent, and the pulse after which the receiver listens to its echo.

    Attributes:
        pulse: The one that is sent. Those of earlier trains are under 0.
        start: When it is sent.
    """

    row: int
    pulse: int
    start: float


class Echoes:
    """What comes back of all that a link sends, and the filters that are matched to that.

    Args:
        rows: Those of one code, set or train.
        model: What the rows do between their samples, unless each is held.
        doppler: What Doppler does to the rows, at the scene's own carrier.
        repeats: Whether the train is one of many, which follow each other without a pause.

    Attributes:
        sent: The sum of all the codes, which are sent at once.
        received: Each code's filter, with any window over the pulses.
        factor: The points of the link's rows in each sample.
        starts: When each pulse is sent.
        room: The samples by which a filter for a stretched echo may pass each end of a row.
    """

    def __init__(
        self,
        link: Link,
        rows: Rows,
        model: BandLimited | None,
        doppler: Doppler,
        *,
        repeats: bool = False,
    ) -> None:
        sent, received = rows.sent.sum(axis=0), link.timing.weighted(rows.received)
        if model is None:
            self.sent, self.received = link.timing.split(sent), link.timing.split(received)
        else:
            self.sent, self.received = model.sent_samples(sent), model.samples(received)
        self.factor = 1 if model is None else model.factor
        self.starts = link.timing.starts * link.rate / self.factor
        self._period = link.timing.intervals.sum() * link.rate / self.factor if repeats else None
        self.cyclic, self.doppler = link.cyclic, doppler
        self.room = math.ceil(doppler.spill(link.length, doppler.widest) / self.factor)
        # An echo's phase is counted from the start of the waveform, wherever that lies in its row.
        self._onset = link.start / link.pulses / self.factor
        # A band-limited echo rings without end. It is kept for as long as a filter that meets the
        # pulse can hear it.
        self._tail = self.room + 1 if model is None else 2 * self.room + model.count
        self._model = model and replace(
            model, reach=(self._tail + 1) * self.factor, timing=ONE_PULSE, doppler=doppler
        )

    @property
    def filter_length(self) -> int:
        """The samples of a filter for each pulse, with the room at both ends."""
        return self.received.shape[-1] + 2 * self.room

    def filters(self, doppler: float) -> Filters:
        """The filters for an echo with this Doppler, from the time −room on.

        All of a code's filters pass the same noise, although sampling takes some energy out of one
        that is stretched.
        """
        times = np.arange(self.filter_length) - self.room
        if isinstance(self.doppler, Shift):
            return self.received * np.exp(2j * np.pi * doppler * np.add.outer(self.starts, times))
        model = self._model and replace(self._model, advance=0)  # which only what is sent has
        moved = self._delayed(self.received, model, doppler, 0.0)[..., times]
        before, after = (
            np.linalg.norm(each, axis=(1, 2), keepdims=True) for each in (self.received, moved)
        )
        return moved * before / after

    def meetings(self, least: float, most: float) -> list[Meeting]:
        """The meetings whose pulse is sent between so many samples after the row's own."""
        count, period, found = len(self.starts), self._period or 0.0, []
        first, last = (math.floor(least / period), math.ceil(most / period)) if period else (0, 0)
        for train in range(first, last + 1):
            sent = self.starts + train * period
            after = sent - self.starts[:, None]
            pairs = np.argwhere((after > least) & (after < most)).tolist()
            found += [Meeting(row, pulse + train * count, sent[pulse]) for row, pulse in pairs]
        return found

    def heard(self, delay: float, doppler: float, count: int) -> Samples:
        """So many samples after the start of each pulse, of an echo with this real delay.

        Each row also has the echoes of any other pulses, or periods, that arrive then.
        """
        samples = np.zeros((len(self.starts), count), complex)
        shift = self.doppler.tone(doppler)
        end = self.sent.shape[-1] + self._tail
        least, most = (-math.inf, math.inf) if self.cyclic else (-end, count + self._tail)
        for row, pulse, start in self.meetings(least - delay, most - delay):
            whole, rest = divmod(delay + (start - self.starts[row]), 1)
            echo = self._delayed(self.sent[pulse % len(self.sent)], self._model, doppler, rest)
            places = np.arange(count)
            if not self.cyclic:
                places = places[max(int(whole) - self._tail, 0) : int(whole) + end]
            times = places - int(whole)
            tone = np.exp(2j * np.pi * shift * (start + times - rest - self._onset))
            samples[row, places] += echo[times % len(echo)] * tone
        return samples

    def _delayed(
        self, rows: np.ndarray, model: BandLimited | None, doppler: float, delay: float
    ) -> np.ndarray:
        """The echo of each row, late by under a sample, which times of either sign index.

        Unless it is stretched, it still lacks its tone.
        """
        if model is not None:
            impulse = np.eye(1, model.count)  # against which a cut is the echo itself
            stretching = (self.doppler.tone(doppler) - doppler) / self.factor
            echo = model.spectrum(rows[..., None, :], impulse, stretching)
            return echo.times(np.exp(-2j * np.pi * echo.frequencies * delay)).cut()
        if isinstance(self.doppler, Stretch):
            return fft.ifft(self.doppler.spectrum(rows, -doppler, -delay))
        # The receiver averages over the end of one held sample and the start of the next.
        if not self.cyclic:
            rows = np.pad(rows, (0, 2 * self._tail))
        earlier, later = tone_integral(0, delay, -doppler), tone_integral(delay, 1, -doppler)
        return earlier * np.roll(rows, 1, axis=-1) + later * rows
