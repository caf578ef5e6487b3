"""The receiver's bank of filters, the axes of its map, and the kinds of its cells."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy import fft

from jaxdtaf.codes import CodeLike
from jaxdtaf.detection.echoes import Echoes, Samples
from jaxdtaf.detection.scene import Scene, Target
from jaxdtaf.errors import InputError
from jaxdtaf.limits import BLOCK, require_memory
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.trains import common_interval
from jaxdtaf.problem.wideband import check_speed, doppler_model
from jaxdtaf.proof.evaluation import transmitted

KINDS = ("ridge", "inside", "outside")
MAX_DELAY = 1e12  # rows; beyond this a double no longer resolves a fraction of a row
BYTES_PER_CELL = 96
WIDEST_BANK = 16  # times an even train's filters: near intervals have next to no blind speed
ROUNDING = 1e-9  # of a lag or a Doppler bin: unit conversions must not move a cell over an edge

Maps = Float[np.ndarray, "codes lags filters"]
Cells = Bool[np.ndarray, "lags filters"]


class Receiver:
    """Samples the echoes, and correlates them with each code's bank of Doppler filters.

    Each code has a map, with a row for each of `lags` (at `ranges`) and a column for each of
    `dopplers` (at `speeds`, which ascend). Lags count the entries of a code, which are chips or a
    waveform's samples. The receiver listens after each pulse of a train, and adds those outputs
    coherently. The transmitter is at its nominal corner. A train is sent once, or over and over
    if later trips count, as their proof has it.

    Attributes:
        losses_db: For each code, by how much its filter or a train's window raises the noise.
        rate: The samples that the receiver takes in each chip.
        rows_per_chip: The rows of the map in each chip.
        step: The samples from one row of the map to the next.
    """

    def __init__(self, code: CodeLike, scene: Scene, problem: Problem | None) -> None:
        if not isinstance(scene, Scene):
            raise InputError(f"The scene is {scene!r:.60}; give a Scene(radar, targets).")
        pair, problem = transmitted(code, problem)
        self.problem, self.cuts, self.radar = problem, cuts_of(problem), scene.radar
        self.link = link = self.cuts.link
        if link.pulses > 1 and not link.timing.interval:
            raise InputError("detect needs the time from pulse to pulse; give --pri or --prf.")
        batch = link.rows(pair.code[None], None if pair.filter is None else pair.filter[None])
        rows = Rows(batch.sent[0], batch.received[0])
        self.losses_db = link.loss_db(rows)
        in_scene = problem.replace(radar=self.radar) if problem.wideband else problem
        doppler = doppler_model(in_scene, link, problem.rate)
        model = self.cuts.minimised[0].band_limited
        self.echoes = Echoes(link, rows, model, doppler, repeats=problem.trips > 1)
        self.rate, self.step = problem.rate / self.echoes.factor, link.rate // self.echoes.factor
        self.rows_per_chip = problem.rate / link.rate
        if scene.filter_speeds is None:
            self.dopplers = _filter_dopplers(problem)
            self.speeds = self.radar.speed_of(self.dopplers, stretched=problem.wideband)
        else:
            self.speeds = np.array(scene.filter_speeds)
            self.dopplers = self.radar.doppler_of(self.speeds, stretched=problem.wideband)
        if problem.wideband:
            check_speed(self.radar, np.abs(self.speeds).max())
        first, last = self._window(scene)
        count, columns = last - first + 1, len(self.dopplers)
        samples = link.pulses * (count * self.step + self.echoes.filter_length)
        require_memory(
            BYTES_PER_CELL * link.codes * (count * columns + 2 * samples),
            f"A map of {count:,} ranges by {columns:,} speeds",
            "bring the targets closer together, or narrow range_window or filter_speeds",
        )
        self.lags = np.arange(first, last + 1)
        self.ranges = self.lags * self.range_per_row
        self._bank: np.ndarray | None = None

    def delay(self, distance: float) -> float:
        """The round trip to a range, in rows of the map."""
        delay = distance / self.range_per_row
        if delay > MAX_DELAY:
            raise InputError(
                f"A range of {distance:g} m is a delay of {delay / self.rows_per_chip:g} chips; "
                f"stay under {MAX_DELAY * self.range_per_row:g} m."
            )
        return round(delay) if abs(delay - round(delay)) < ROUNDING + 1e-15 * delay else delay

    def echo(self, targets: Iterable[Target]) -> Samples:
        """The samples without noise, from the start of the first row's filter to the last's end."""
        count = (len(self.lags) - 1) * self.step + self.echoes.filter_length
        samples = np.zeros((self.link.pulses, count), complex)
        assert self.radar.wavelength is not None
        for target in targets:
            cycles = 2 * target.range / self.radar.wavelength % 1
            amplitude = 10 ** (target.power_db / 20) * np.exp(-2j * np.pi * cycles)
            delay = (self.delay(target.range) - self.lags[0]) * self.step + self.echoes.room
            doppler = self._doppler(target.speed) / self.rate
            samples += amplitude * self.echoes.heard(delay, doppler, count)
        return samples

    def power(self, samples: Samples) -> Maps:
        """|y|² for y[m, k] = Σ_n r[m+n]·conj(h[n])·exp(−j2πf_k·n) / A(0, 0), for each code's h."""
        size = fft.next_fast_len(samples.shape[1])
        spectrum = fft.fft(samples, size) / self.link.length
        power = np.empty((self.link.codes, len(self.lags), len(self.dopplers)))
        at_once = max(1, BLOCK // (self.link.codes * spectrum.size))
        for first in range(0, len(self.dopplers), at_once):
            columns = slice(first, first + at_once)
            outputs = fft.ifft((spectrum * self._spectra(columns, size)).sum(axis=-2))
            at_rows = outputs[..., : len(self.lags) * self.step : self.step]
            power[..., columns] = np.abs(np.moveaxis(at_rows, 0, -1)) ** 2
        return power

    def main_lobe(self, target: Target) -> Cells:
        """The cells within the least delay, or one row, and one Doppler bin of a target.

        A train shows a target again at every blind speed, where all its pulses add up in phase.
        """
        lags, bins = self._differences(target)
        if self.link.pulses > 1:
            bins = _wrapped(bins, _unambiguous_bins(self.problem))
        return np.outer(self._is_near(lags), np.abs(bins) < 1 - ROUNDING)

    def cells(self, targets: Sequence[Target]) -> dict[str, Cells]:
        """Where each kind of false alarm can occur in any code's map. No main lobe is of a kind."""
        cuts, link = self.cuts, self.link
        lobes, ridge, covered, exposed = np.zeros((4, len(self.lags), len(self.dopplers)), bool)
        for target in targets:
            (lags, bins), region = self._differences(target), np.zeros_like(lobes)
            points = np.round(lags * link.rate, 9)
            sides = np.array([np.floor(points), np.ceil(points)])
            for chosen, *band in cuts.rectangles(cuts.minimised):
                # Between two lags the proof holds only if it holds at both.
                rows = np.isin(sides, link.timing.aliases(chosen, link.length)).all(axis=0)
                region |= np.outer(rows, self._is_within(bins, np.multiply(band, cuts.rate)))
            lobes |= self.main_lobe(target)
            ridge |= self._is_near(lags)[:, None]
            covered |= region
            exposed |= (np.abs(points) < cuts.reach + 1)[:, None] & ~region
            counted, others = self._other_trips(lags)
            in_band = self._is_within(bins, self.problem.doppler_band)
            covered |= np.outer(counted, in_band)
            exposed |= np.outer(counted, ~in_band) | others[:, None]
        inside = covered & ~exposed & ~ridge
        return {"ridge": ridge & ~lobes, "inside": inside, "outside": ~inside & ~ridge}

    @property
    def period(self) -> int | None:
        """The rows after which the map repeats, if the code does."""
        return self.link.length // self.link.rate if self.link.cyclic else None

    @property
    def range_per_row(self) -> float:
        """The metres from one row of the map to the next."""
        return self.radar.range_per_lag / self.rows_per_chip

    def _doppler(self, speed: float) -> float:
        """The Doppler of an echo at this speed, in cycles per chip."""
        return self.radar.doppler_of(speed, stretched=self.problem.wideband)

    def _spectra(self, columns: slice, size: int) -> np.ndarray:
        """The conjugate spectra of some filters. A whole bank is kept for the next echo."""
        if self._bank is not None:
            return self._bank
        dopplers = self.dopplers[columns] / self.rate
        spectra = fft.fft([self.echoes.filters(doppler) for doppler in dopplers], size).conj()
        if len(dopplers) == len(self.dopplers):
            self._bank = spectra
        return spectra

    def _is_within(self, bins: np.ndarray, band: ArrayLike) -> Bool[np.ndarray, " filters"]:
        """Which of these Doppler bins lie in a band, which is in cycles per chip."""
        all_bins = self.problem.duration * self.rate  # after which sampled Dopplers repeat
        low, high = np.multiply(band, self.problem.duration)
        return (bins - low + ROUNDING) % all_bins - 2 * ROUNDING <= high - low

    def _other_trips(self, lags: np.ndarray) -> Bool[np.ndarray, "2 lags"]:
        """Where a target's echoes meet another pulse's filter: at counted lags, and at others."""
        problem, link, found = self.problem, self.link.of_pulse, np.zeros((2, len(lags)), bool)
        if problem.pulses == 1:
            return found
        overlap = (link.length - link.guards - link.start) / self.echoes.factor
        farthest = problem.farthest_lag * self.rate + ROUNDING
        places, starts = lags * self.step, self.echoes.starts
        meetings = self.echoes.meetings(places[0] - overlap, places[-1] + overlap)
        for trip, offset in {(row - pulse, start - starts[row]) for row, pulse, start in meetings}:
            sizes = np.abs(places - offset)
            counts = (sizes <= farthest) & (0 < trip < problem.trips)
            found |= np.array([counts, (sizes < overlap) & ~counts]) & (trip != 0)
        return found

    def _is_near(self, lags: np.ndarray) -> Bool[np.ndarray, " lags"]:
        """Which of these delays lie inside the main lobe, or within one row of its peak."""
        before, after = np.round(np.multiply(self.problem.main_lobe_ends, self.rows_per_chip), 9)
        return (lags > min(before, -1)) & (lags < max(after, 1))

    def _differences(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        """Each row less the target in rows, and each column less the target in Doppler bins."""
        lags = self.lags - self.delay(target.range)
        shifts = _wrapped(self.dopplers - self._doppler(target.speed), self.rate)
        return _wrapped(lags, self.period) if self.period else lags, shifts * self.problem.duration

    def _window(self, scene: Scene) -> tuple[int, int]:
        """The first and the last lag of the map."""
        delays = [self.delay(target.range) for target in scene.targets]
        if scene.range_window is not None:
            near, far = map(self.delay, scene.range_window)
            return math.floor(near), math.ceil(far)
        if self.period:
            return 0, self.period - 1
        reach = math.ceil(self.problem.farthest_lag * self.rows_per_chip - ROUNDING)
        if not delays:
            return 0, 2 * reach
        return max(0, math.floor(min(delays)) - reach), math.ceil(max(delays)) + reach


def _filter_dopplers(problem: Problem) -> np.ndarray:
    """The region's grid, falling. For a train, that is carried on to all the unambiguous speeds."""
    count = min(len(problem.grid_dopplers), problem.grid)  # +1/2 and −1/2 are one and the same
    if problem.pulses > 1:
        bins = min(_unambiguous_bins(problem), WIDEST_BANK * problem.pulses, problem.duration)
        count = max(count, round(problem.grid * bins / problem.duration))
    return (count // 2 - np.arange(count)) / problem.grid


def _unambiguous_bins(problem: Problem) -> float:
    """The Doppler bins up to a train's first blind speed, in which the last gap plays no part."""
    if not isinstance(problem.pri, tuple):
        return problem.pulses
    return problem.duration / (common_interval(problem.pri[: problem.pulses - 1]) or 1)


def _wrapped(values: np.ndarray, period: float) -> np.ndarray:
    """The values nearest to 0 that differ from these by whole periods."""
    return values - period * np.rint(values / period)
