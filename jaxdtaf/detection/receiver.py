"""The echoes that reach the receiver, its bank of filters, and the kinds of its cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft

from jaxdtaf.detection.scene import Scene, Target
from jaxdtaf.errors import InputError
from jaxdtaf.limits import BLOCK, require_memory
from jaxdtaf.link.doppler import MAX_STRETCH
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.wideband import check_speed, stretch_of
from jaxdtaf.proof.evaluation import transmitted

KINDS = ("ridge", "inside", "outside")
MAX_DELAY = 1e12  # chips; beyond this a double no longer resolves a fraction of a chip
BYTES_PER_CELL = 96
ROUNDING = 1e-9  # of a lag or a Doppler bin: unit conversions must not move a cell over an edge

Samples = Complex[np.ndarray, "pulses samples"]


class Receiver:
    """Integrates the echo over each sample, and correlates it with Doppler-shifted filters.

    Its map has a row for each of `lags` (at `ranges`) and a column for each of `dopplers`
    (at `speeds`, which ascend). Rectangular chips have one sample each, and a pulse has its own.
    It listens after each pulse of a train, and adds those outputs coherently.

    Attributes:
        sent, received: The samples of the waveform and of its filter, as `Rows` scales them,
            with a row for each pulse.
        starts: The sample at which each pulse is sent.
        loss_db: By how much the filter, or a train's window, raises the noise over the peak.
    """

    def __init__(self, code: Any, scene: Scene, problem: Problem | None) -> None:
        if not isinstance(scene, Scene):
            raise InputError(f"The scene is {scene!r:.60}; give a Scene(radar, targets).")
        pair, self.problem = transmitted(code, problem)
        if self.problem.codes > 1 or self.problem.periodic:
            raise InputError(
                "detect simulates one code or train, not a set (--codes) or a periodic code "
                "(--periodic); choose one code with --row, and give --no-periodic."
            )
        if self.problem.samples_per_chip is not None:
            raise InputError(
                "detect sends chips, not a sampled waveform; give the chips, and their --pulse."
            )
        if self.problem.pulses > 1 and self.problem.pri is None:
            raise InputError("detect needs the time from pulse to pulse; give --pri or --prf.")
        self.link = link = cuts_of(self.problem).link
        pair_rows = link.rows(pair.code[None], None if pair.filter is None else pair.filter[None])
        self.loss_db = float(link.loss_db(pair_rows)[0, 0])
        pair_rows = Rows(pair_rows.sent, link.timing.weighted(pair_rows.received))
        self.sent, self.received = (link.apart(each[0]) for each in pair_rows)
        self.starts = link.timing.starts * link.rate
        self.radar = radar = scene.radar
        stretched = self.problem.wideband
        if scene.filter_speeds is None:
            self.dopplers = _filter_dopplers(self.problem)
            self.speeds = radar.speed_of(self.dopplers, stretched=stretched)
        else:
            self.speeds = np.array(scene.filter_speeds)
            self.dopplers = radar.doppler_of(self.speeds, stretched=stretched)
        self.stretch = link.stretch and stretch_of(
            self.problem.replace(radar=radar), link, link.rate
        )
        if self.stretch is not None:  # with room for any echo, and for any filter that matches one
            check_speed(radar, np.abs(self.speeds).max())
            room = self.stretch.spill(link.length, MAX_STRETCH * self.stretch.carrier)
            self.sent, self.received = (
                np.pad(x, ((0, 0), (room, room))) for x in (self.sent, self.received)
            )
            self.stretch = replace(self.stretch, middle=self.stretch.middle + room)
        first, last = self._window(scene)
        rows, columns = last - first + 1, len(self.dopplers)
        require_memory(
            BYTES_PER_CELL * (rows * columns + 2 * (rows * link.rate * link.pulses + link.length)),
            f"A map of {rows:,} ranges by {columns:,} speeds",
            "bring the targets closer together, or narrow range_window or filter_speeds",
        )
        self.lags = np.arange(first, last + 1)
        self.ranges = self.lags * radar.range_per_lag

    def delay(self, distance: float) -> float:
        """The round trip to a range, in chips."""
        delay = distance / self.radar.range_per_lag
        if delay > MAX_DELAY:
            raise InputError(
                f"A range of {distance:g} m is a delay of {delay:g} chips; "
                f"stay under {MAX_DELAY * self.radar.range_per_lag:g} m."
            )
        return round(delay) if abs(delay - round(delay)) < ROUNDING + 1e-15 * delay else delay

    def echo(self, targets: Iterable[Target]) -> Samples:
        """The samples without noise, from the map's first lag until the last filter has run.

        There is a row for each pulse, which also has the echoes of any others that arrive then.
        """
        length, rate = self.sent.shape[1], self.link.rate
        samples = np.zeros((len(self.starts), (len(self.lags) - 1) * rate + length), complex)
        assert self.radar.wavelength is not None
        for target in targets:
            doppler = self._doppler(target) / rate
            cycles = 2 * target.range / self.radar.wavelength % 1
            sent = 10 ** (target.power_db / 20) * np.exp(-2j * np.pi * cycles) * self.sent
            delays = (self.delay(target.range) - self.lags[0]) * rate
            if self.stretch is not None:  # which is exact at any delay, and averages by itself
                delays, rest = divmod(delays, 1)
                echoes, doppler = self._moved(sent, doppler, rest), 0.0
            else:
                echoes = self._moved(sent, doppler)
            delays += self.starts - self.starts[:, None]
            for row, pulse in np.argwhere((delays > -length - 1) & (delays < samples.shape[1])):
                _add_late(samples[row], echoes[pulse], delays[row, pulse], doppler)
        return samples

    def _doppler(self, target: Target) -> float:
        """The Doppler of a target's echo, in cycles per chip."""
        if self.problem.wideband:
            check_speed(self.radar, target.speed)
        return self.radar.doppler_of(target.speed, stretched=self.problem.wideband)

    def _moved(self, rows: Samples, doppler: float, delay: float = 0.0) -> Samples:
        """These rows as a target with this Doppler returns them."""
        if self.stretch is not None:
            return fft.ifft(self.stretch.spectrum(rows, -doppler, -delay))[:, : rows.shape[1]]
        return rows * np.exp(
            2j * np.pi * doppler * (self.starts[:, None] + np.arange(rows.shape[1]))
        )

    def power(self, samples: Samples) -> Float[np.ndarray, "lags filters"]:
        """|y|² for y[m, k] = Σ_n r[m+n]·conj(h[n])·exp(−j2πf_k·n) / A(0, 0), at each whole lag."""
        length, rate, size = self.link.length, self.link.rate, fft.next_fast_len(samples.shape[1])
        spectrum = fft.fft(samples, size) / length
        power = np.empty((len(self.lags), len(self.dopplers)))
        step = max(1, BLOCK // spectrum.size)
        for first in range(0, len(self.dopplers), step):
            dopplers = self.dopplers[first : first + step] / rate
            filters = fft.fft([self._moved(self.received, each) for each in dopplers], size)
            outputs = fft.ifft((spectrum * filters.conj()).sum(axis=1))[
                :, : len(self.lags) * rate : rate
            ]
            power[:, first : first + step] = np.abs(outputs.T) ** 2
        return power

    def main_lobe(self, target: Target) -> Bool[np.ndarray, "lags filters"]:
        """The cells within the least delay, or one lag, and one Doppler bin of a target.

        A train shows a target again at every multiple of its repetition frequency.
        """
        (lags, bins), pulses = self._differences(target), self.link.pulses
        bins = bins - pulses * np.rint(bins / pulses) * (pulses > 1)
        return np.outer(self._is_near(lags), np.abs(bins) < 1 - ROUNDING)

    def cells(self, targets: Sequence[Target]) -> dict[str, Bool[np.ndarray, "lags filters"]]:
        """Where each kind of false alarm can occur. The main lobes belong to none."""
        cuts, length, rate = cuts_of(self.problem), self.problem.duration, self.link.rate
        lobes, ridge, covered, exposed = np.zeros((4, len(self.lags), len(self.dopplers)), bool)
        for target in targets:
            (lags, bins), region = self._differences(target), np.zeros_like(lobes)
            samples = np.round(lags * rate, 9)
            for chosen, low, high in cuts.rectangles(cuts.minimised):
                # Between two lags the proof holds only if it holds at both.
                rows = np.isin(np.floor(samples), chosen) & np.isin(np.ceil(samples), chosen)
                low, high = low * rate, high * rate
                beyond = (bins - low * length + ROUNDING) % length - 2 * ROUNDING
                region |= np.outer(rows, beyond <= (high - low) * length)
            lobes |= self.main_lobe(target)
            ridge |= self._is_near(lags)[:, None]
            covered |= region
            exposed |= (np.abs(samples) < cuts.reach + 1)[:, None] & ~region
        inside = covered & ~exposed & ~ridge
        return {"ridge": ridge & ~lobes, "inside": inside, "outside": ~inside & ~ridge}

    def _is_near(self, lags: np.ndarray) -> Bool[np.ndarray, " lags"]:
        """Which of these delays lie inside the main lobe, or within one lag of its peak."""
        before, after = self.problem.main_lobe_ends
        return (lags > min(before, -1)) & (lags < max(after, 1))

    def _differences(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        """Each row less the target in lags, and each column less the target in Doppler bins."""
        shifts = self.dopplers - self._doppler(target)
        bins = (shifts - np.rint(shifts)) * self.problem.duration
        return self.lags - self.delay(target.range), bins

    def _window(self, scene: Scene) -> tuple[int, int]:
        reach, delays = self.problem.farthest_lag, [self.delay(t.range) for t in scene.targets]
        if scene.range_window is not None:
            near, far = map(self.delay, scene.range_window)
            return math.floor(near), math.ceil(far)
        if not delays:
            return 0, 2 * reach
        return max(0, math.floor(min(delays)) - reach), math.ceil(max(delays)) + reach


def _filter_dopplers(problem: Problem) -> np.ndarray:
    """The region's grid, falling. For a train, that is carried on to all the unambiguous speeds."""
    count = min(len(problem.grid_dopplers), problem.grid)  # +1/2 and −1/2 are one and the same
    if problem.pulses > 1:
        count = max(count, round(problem.grid * problem.pulses / problem.duration))
    return (count // 2 - np.arange(count)) / problem.grid


def _add_late(samples: np.ndarray, echo: np.ndarray, delay: float, doppler: float) -> None:
    """Add an echo of held samples. Each falls into two: its first part, and then the remainder."""
    whole, rest = divmod(delay, 1)
    for late, (start, stop) in enumerate([(0, 1 - rest), (1 - rest, 1)]):
        share = (stop - start) * np.sinc(doppler * (stop - start))
        share *= np.exp(1j * np.pi * doppler * (start + stop))
        places = int(whole) + late + np.arange(len(echo))
        heard = (places >= 0) & (places < len(samples))
        samples[places[heard]] += share * echo[heard]
