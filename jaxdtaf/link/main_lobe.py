"""The shape of the compressed pulse at zero Doppler: its nulls, its widths and its inner lobes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from jaxdtaf.link.band_limited import BandLimited
from jaxdtaf.link.doppler import SHIFT
from jaxdtaf.link.link import Link
from jaxdtaf.waveforms.interpolation import HELD, Interpolation
from jaxdtaf.waveforms.spectra import correlation, parabola_top

HALF_POWER_DB = -10 * math.log10(2)
SHOULDER = 0.5  # of the peak: a dip above this is a ripple on a main lobe, not its end
PROMINENCE_DB = 1  # by which a lobe stands over the lowest point between it and the peak
NOISE = 1e-12  # of the peak: a rise that is smaller may be a rounding error of the FFT
STEPS = 256  # between two points, where the main lobe crosses a level
LOBE_POINTS = 16  # for each sample, at which a parabola finds any band-limited lobe to 0.002 dB
STRADDLE_STEPS = 1024  # across a receiver's sample, which finds the worst place to 0.02 dB
MOST_POINTS = 2**20  # of a waveform, beyond which it is not interpolated further for that


class Lobe(NamedTuple):
    """A local maximum: its amplitude over that at zero delay, and its delay in samples."""

    level: float
    delay: float


@dataclass(frozen=True)
class CompressedPulse:
    """Each code's output from its own filter, at zero Doppler, over its value at zero delay.

    Attributes:
        sides: For each code, the output at the delays from 0 down, and at those from 0 up.
        factor: The points for each sample.
        is_held: Whether each sample is held, so that the output is straight between the points.
    """

    sides: Complex[np.ndarray, "codes 2 points"]
    factor: int
    is_held: bool

    @classmethod
    def of_samples(
        cls,
        sent: Complex[np.ndarray, "codes pulses samples"],
        received: Complex[np.ndarray, "codes pulses samples"],
        interpolation: Interpolation,
        periodic: bool,
        peak: int = 0,
    ) -> "CompressedPulse":
        """The output for these samples about the point `peak`, with each code's pulses added."""
        count, factor = sent.shape[-1], interpolation.factor
        if factor == 1:
            cuts = correlation(sent, received, periodic).sum(axis=1)
        else:
            model = BandLimited(count, (count + 1) * factor, interpolation, periodic)
            cuts = model.spectrum(sent, received, 0.0).cut(factor)
        delays = np.arange(count * factor // 2 + 2 if periodic else count * factor + 1)
        sides = cuts.take([peak - delays, peak + delays], axis=1, mode="wrap")
        return cls(sides / sides[..., :1], factor, factor == 1)

    @classmethod
    def of_rows(
        cls, sent: np.ndarray, received: np.ndarray, link: Link, least_factor: int = LOBE_POINTS
    ) -> "CompressedPulse":
        """The output for a link's rows, whose samples are those before any interpolation.

        A band-limited output gets `least_factor` points for each sample, if the link has fewer.
        """
        interpolation, received = link.chain.interpolation, link.timing.weighted(received)
        count, factor = link.placement.size, interpolation.factor
        model = BandLimited(count, 0, interpolation, link.cyclic, link.timing, SHIFT, link.fraction)
        if link.is_band_limited:
            more = min(-(-least_factor // factor), MOST_POINTS // link.length)
            interpolation = Interpolation(factor * max(more, 1), interpolation.centre)
        else:
            interpolation = HELD
        samples = model.sent_samples(sent), model.samples(received)
        advance = link.fraction * interpolation.factor // factor
        return cls.of_samples(*samples, interpolation, link.cyclic, advance)

    def nulls(self) -> tuple[float, float]:
        """The delays in samples of the first null on each side. In a set, each is the farthest."""
        before, after = np.max(
            [[_first_null(side) for side in code] for code in self.sides], axis=0
        )
        return -before / self.factor, after / self.factor

    def width(self, level_db: float) -> float | None:
        """The widest main lobe's full width in samples; None if one does not get that low."""
        level = 10 ** (level_db / 20)
        halves = np.array([[_crossing(side, level) for side in code] for code in self.sides])
        return None if np.isnan(halves).any() else float(halves.sum(axis=1).max() / self.factor)

    def straddled_peak(self, spacing: int) -> float:
        """The least that the peak reads, wherever it falls between two of every so many samples."""
        points = np.arange(self.sides.shape[-1]) / self.factor
        delays = np.linspace(0, spacing, STRADDLE_STEPS + 1)
        sizes = np.abs([[np.interp(delays, points, side) for side in code] for code in self.sides])
        return float(np.maximum(sizes[:, 0], sizes[:, 1, ::-1]).min())

    def highest_lobe(self, before: float, after: float) -> Lobe | None:
        """The highest lobe that lies strictly between two delays, other than the main lobe."""
        found = []
        for code in np.abs(self.sides):
            for side, end in (code[1], after), (code[0], before):
                places = _lobes(side[: math.ceil(abs(end) * self.factor - 1e-9) + 1])
                heights, shifts = side[places], np.zeros(len(places))
                if not self.is_held:
                    powers, shifts = parabola_top(*(side[places + k] ** 2 for k in (-1, 0, 1)))
                    heights = np.sqrt(powers)
                if len(places):
                    delay = (places + shifts)[heights.argmax()] / self.factor
                    found.append(Lobe(float(heights.max()), math.copysign(delay, end)))
        # The two sides of a matched filter differ only by rounding, and the positive one is taken.
        return max(found, key=lambda lobe: lobe.level * (1 + 1e-9 * (lobe.delay > 0)), default=None)


def _first_null(side: np.ndarray) -> int:
    """The first point under the shoulder after which the output falls no further."""
    sizes = np.abs(side)
    is_null = (np.diff(sizes) > -NOISE) & (sizes[:-1] < SHOULDER)
    return max(1, int(is_null.argmax()) if is_null.any() else len(side) - 2)


def _lobes(sizes: np.ndarray) -> np.ndarray:
    """The local maxima that stand clear of the lowest point between them and the peak."""
    top = int(np.argmax(np.diff(sizes) <= 0))  # the peak may lie a little off zero delay
    sizes = sizes[top:]
    middle, lowest = sizes[1:-1], np.minimum.accumulate(sizes)[1:-1]
    is_clear = middle >= lowest * 10 ** (PROMINENCE_DB / 20) + NOISE
    return top + 1 + np.flatnonzero((middle > sizes[:-2]) & (middle >= sizes[2:]) & is_clear)


def _crossing(side: np.ndarray, level: float) -> float:
    """Where the main lobe first falls to a level, with straight lines between its points."""
    side = side[: _first_null(side) + 2]
    starts, steps = side[:-1], np.diff(side)
    nearest = -(starts * steps.conj()).real / (np.abs(steps) ** 2 + NOISE**2)
    reaches = np.abs(starts + nearest.clip(0, 1) * steps) < level
    if not reaches.any():
        return math.nan
    point, shares = int(reaches.argmax()), np.linspace(0, 1, STEPS + 1)
    levels = np.minimum.accumulate(np.abs(starts[point] + shares * steps[point]))
    return point + float(np.interp(level, levels[::-1], shares[::-1]))
