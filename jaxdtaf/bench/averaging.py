"""Aligning each pulse between the samples, leaving out those that were hit, and adding them up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy import fft
from scipy.ndimage import uniform_filter1d

from jaxdtaf.bench.matching import climb, energy, ramps
from jaxdtaf.bench.tuning import Tuner

BATCH = 2**18  # recorded samples that are aligned at once
PILOTS, PILOT_SAMPLES = 48, 2**22  # the most pulses of each row, and samples, that show the usual
LEAST_FOR_MEDIAN = 3  # pulses, from which their median outvotes one that was hit
BURST = 16  # samples over which a short burst of interference is looked for
# A pulse was hit if it strays from the usual one so many times further than most do, in the energy
# of its whole window or in that of a burst. Noise alone varies less than that.
STRAY, STRAY_SPREADS, BURST_STRAY = 1.5, 8, 3.5
# Strays under these shares of a pulse's own power are drift and rounding, however clean the rest.
HARMLESS, HARMLESS_BURST = 1e-4, 2e-3
FITTED = 1.5  # complex numbers that a pulse's own delay and gain take out of its noise

Rows = Complex[np.ndarray, "rows samples"]


class Aligned(NamedTuple):
    """Windows of a recording, each with its pulse at the same place and phase.

    Attributes:
        is_recorded: Whether each sample lies inside the recording.
        times: When each pulse starts, in recorded samples.
        gains: Each pulse's complex gain over what was sent, before its phase was removed.
    """

    windows: Rows
    is_recorded: Bool[np.ndarray, "rows samples"]
    times: Float[np.ndarray, " rows"]
    gains: Complex[np.ndarray, " rows"]


class Average(NamedTuple):
    """The mean of each row's pulses, and what was learnt of each pulse.

    Attributes:
        counts: The pulses in the mean of each row.
        is_recorded: Whether every row has each sample.
        noise: The spectrum of what differs from pulse to pulse, whose mean is its power in one
            sample of one pulse; None if no row has two pulses.
        is_kept: Whether each pulse is in the mean.
    """

    rows: Rows
    counts: Int[np.ndarray, " rows"]
    is_recorded: Bool[np.ndarray, " samples"]
    noise: Float[np.ndarray, " bins"] | None
    is_kept: Bool[np.ndarray, " pulses"]
    times: Float[np.ndarray, " pulses"]
    gains: Complex[np.ndarray, " pulses"]


@dataclass(frozen=True)
class Averager:
    """Averages windows in which the pulses that were `sent` start after `lead` samples."""

    tuner: Tuner
    sent: Rows
    lead: int

    def average(
        self,
        starts: Int[np.ndarray, " pulses"],
        rows: Int[np.ndarray, " pulses"],
        progress: Callable[[float], None],
    ) -> Average:
        """Average the pulses that start at about these samples, each with others of its row."""
        usual, limits = self._usual(starts, rows)
        sums, covers = np.zeros(usual.shape, complex), np.zeros(usual.shape)
        stray_sums, stray_power = np.zeros(self.sent.shape, complex), np.zeros(self.sent.shape[1])
        is_kept, times = np.zeros(len(starts), bool), np.zeros(len(starts))
        gains = np.zeros(len(starts), complex)
        for part, found in self._batches(starts, rows):
            strays = self._strays(found, usual[rows[part]])
            keep = (self._sizes(strays, found, rows[part]) <= limits[rows[part]]).all(axis=1)
            is_kept[part], times[part], gains[part] = keep, found.times, found.gains
            spectra = fft.fft(strays[keep, self._pulse])
            stray_power += np.sum(spectra.real**2 + spectra.imag**2, axis=0)
            for row in np.unique(rows[part][keep]):
                is_own = keep & (rows[part] == row)
                sums[row] += found.windows[is_own].sum(axis=0)
                covers[row] += found.is_recorded[is_own].sum(axis=0)
                stray_sums[row] += spectra[is_own[keep]].sum(axis=0)
            progress(min(part.stop / len(starts), 1))
        counts = np.bincount(rows[is_kept], minlength=len(usual))
        noise = None
        if freedom := np.maximum(counts - 1, 0).sum():
            stray_power -= np.sum(np.abs(stray_sums) ** 2 / np.maximum(counts, 1)[:, None], axis=0)
            noise = stray_power.clip(min=0) / (freedom * max(self.sent.shape[1] - FITTED, 1))
        means = sums / np.maximum(covers, 1)
        return Average(means, counts, covers.min(axis=0) > 0, noise, is_kept, times, gains)

    @property
    def _pulse(self) -> slice:
        return slice(self.lead, self.lead + self.sent.shape[1])

    @cached_property
    def _spectra(self) -> Rows:
        return self.tuner.spectra_of(self.sent, self.lead)

    def _batches(self, starts: np.ndarray, rows: np.ndarray) -> Iterator[tuple[slice, Aligned]]:
        step = max(BATCH // max(self.tuner.size, self.tuner.count), 1)
        for first in range(0, len(starts), step):
            part = slice(first, first + step)
            yield part, self._aligned(starts[part], rows[part])

    def _aligned(self, starts: np.ndarray, rows: np.ndarray) -> Aligned:
        tuner, before = self.tuner, self.lead * self.tuner.ratio
        firsts = np.floor(starts - before).astype(int)
        spectra = tuner.spectra(firsts)
        own = self._spectra[rows] if len(self.sent) > 1 else self._spectra
        delays, values = climb(spectra * own.conj(), tuner.frequencies, starts - before - firsts)
        turns = np.exp(-1j * np.angle(values))[:, None]
        windows = tuner.samples(spectra * ramps(delays, tuner.frequencies) * turns)
        places = (firsts + delays)[:, None] + tuner.ratio * np.arange(tuner.count)
        is_recorded = (places > -1) & (places < tuner.recording.count)
        times = firsts + delays + before
        return Aligned(windows * is_recorded, is_recorded, times, values / energy(own))

    def _strays(self, found: Aligned, usual: Rows) -> Rows:
        """What each window has beside the usual pulse, which is given for a gain of 1."""
        return (found.windows - np.abs(found.gains)[:, None] * usual) * found.is_recorded

    def _sizes(self, strays: Rows, found: Aligned, rows: np.ndarray) -> Float[np.ndarray, "rows 2"]:
        """The mean power of each window's strays, and that of their worst burst."""
        powers = strays.real**2 + strays.imag**2
        bursts = uniform_filter1d(powers, BURST, mode="constant").max(axis=1)
        return np.stack([powers.sum(axis=1) / found.is_recorded.sum(axis=1), bursts], axis=1)

    def _usual(
        self, starts: np.ndarray, rows: np.ndarray
    ) -> tuple[Rows, Float[np.ndarray, "rows 2"]]:
        """Each row's usual window, and the limits on strays, from pulses all over the recording."""
        count, width = len(self.sent), self.tuner.count
        most = int(np.clip(PILOT_SAMPLES // (count * width), LEAST_FOR_MEDIAN, PILOTS))
        usual = np.zeros((count, width), complex)
        usual[:, self._pulse] = self.sent
        sizes, powers, is_voted = [], np.zeros(count), np.zeros(count, bool)
        for row in range(count):
            own = np.flatnonzero(rows == row)
            own = own[np.linspace(0, len(own) - 1, min(most, len(own))).round().astype(int)]
            parts = (found for _, found in self._batches(starts[own], rows[own]))
            found = Aligned(*map(np.concatenate, zip(*parts, strict=True)))
            if len(own) >= LEAST_FOR_MEDIAN:
                usual[row], is_voted[row] = _median(found), True
            sizes.append(self._sizes(self._strays(found, usual[[row]]), found, rows[own]))
            powers[row] = np.median(np.abs(found.gains)) ** 2 * np.mean(np.abs(self.sent[row]) ** 2)
        limits = np.outer(powers, [HARMLESS, HARMLESS_BURST])
        for row in range(count):
            # A row with too few pulses is compared with what was sent, as others like it are.
            alike = [row] if is_voted[row] else np.flatnonzero(~is_voted)
            pool = np.concatenate([sizes[each] for each in alike])
            middle = np.quantile(pool, 0.5, axis=0, method="lower")
            spread = np.quantile(np.abs(pool[:, 0] - middle[0]), 0.5, method="lower")
            # A median is made of its own pulses, which therefore stray less if they are few.
            few = 1 + LEAST_FOR_MEDIAN / len(pool) if is_voted[row] else BURST_STRAY
            stray = max(STRAY + STRAY_SPREADS / np.sqrt(width), 1) * middle[0]
            own_limits = max(stray, middle[0] + STRAY_SPREADS * spread), BURST_STRAY * middle[1]
            limits[row] = np.maximum(limits[row], few * np.array(own_limits))
        return usual, limits


def _median(found: Aligned) -> Complex[np.ndarray, " samples"]:
    """The median of each sample of these windows, at a gain of 1."""
    scaled = found.windows / np.abs(found.gains)[:, None]
    if found.is_recorded.all():
        return np.median(scaled.real, axis=0) + 1j * np.median(scaled.imag, axis=0)
    i, q = (
        np.ma.median(np.ma.array(part, mask=~found.is_recorded), axis=0).filled(0)
        for part in (scaled.real, scaled.imag)
    )
    return i + 1j * q
