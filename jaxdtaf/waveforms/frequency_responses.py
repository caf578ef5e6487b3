"""From a table of gains against frequency to the taps of an impulse response at baseband.

The table's delay is taken out, its rows are interpolated, and the taps are fitted to that by least
squares. Beyond the table the fit is all but free, so the table's ends do not ring.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from jaxdtaf.errors import InputError

USUAL_BAND, WIDEST_BAND = 0.8, 0.96  # of the sample rate; in the rest, the band's two ends meet
TOLERANCE = 3e-5  # of the highest gain: −90 dB, which is 30 dB under the levels of good chirps
MOST_TAPS = 8192  # whose fit takes about a second
GRID_POINTS = 2**13, 2**18  # the fewest and the most, at which the taps are fitted
POINTS_PER_ROW = 4
NEIGHBOURS = 6  # rows on each side of the band, which still shape a spline inside it
# The weights beyond the table. The first is taken under which the gain there stays tame.
OUTSIDE_WEIGHTS = 1e-9, 1e-7, 1e-5, 1e-3, 1e-1
OVERSHOOT, WANDER = 0.02, 0.25  # of the highest gain: tame is within these of it, and of the ends'
GROWTH = 1.25  # of the taps from one trial to the next, at least
# What is left of a table is noise if no echo in it is this far over the median, as none is in some
# thousands of Rayleigh's values. That needs enough rows to tell.
NOISE_PEAK, LEAST_NOISY_ROWS = 5, 48
# Halving the steps cuts an interpolation's error by the first, unless that is near the second.
HALVING_GAIN, UNRESOLVED = 8, 0.3
# Taps need follow a coarse table only to this share of its own doubt, and at worst to −70 dB.
DOUBT_SHARE, LOOSEST = 0.01, 3e-4
# The group delay at an end of the table is taken over so many rows. It is only noise if it varies
# over those by more than this share.
END_ROWS, END_SPREAD = 16, 0.3
EARLIEST = 1 / 8  # of 1/step: rows know a delay only modulo that, and few networks are early
MOST_DELAYS, MOST_STEPS = 2**13, 256  # that are compared, to find the delay of uneven rows
LEAST_GAIN = 1e-10  # of the highest, for a logarithm

Curve = Callable[[np.ndarray], np.ndarray]


class TableBand(NamedTuple):
    """Where a response that was made from a table holds. All are in hertz.

    Attributes:
        low, high: The table's ends, as offsets from the carrier.
        reach: The offset up to which the taps follow the table, on either side.
        sample_rate: That of the taps.
        carrier: That about which the table was taken; None if it was at baseband already.
    """

    low: float
    high: float
    reach: float
    sample_rate: float
    carrier: float | None

    @property
    def followed(self) -> tuple[float, float]:
        """The band in which the taps follow the table, in cycles per sample."""
        low, high = max(self.low, -self.reach), min(self.high, self.reach)
        return low / self.sample_rate, high / self.sample_rate


class Fit(NamedTuple):
    """The taps of a table, and how well they stand for it. Errors are shares of the highest gain.

    Attributes:
        start: The sample at which the first tap lies, which may be under 0.
        delay: The table's mean group delay, in samples.
        turn: The cycles by which that turns the phase from row to row, if the rows were wrapped.
        error: The largest difference between the taps and the interpolated table.
        is_noise: Whether that is only the table's own noise, which the taps leave out.
        doubt: An estimate of the interpolation's error between the rows.
    """

    taps: np.ndarray
    start: int
    band: TableBand
    delay: float
    turn: float
    error: float
    is_noise: bool
    doubt: float


def fit_table(
    frequencies: np.ndarray,
    gains: np.ndarray,
    sample_rate: float,
    carrier: float | None = None,
    bandwidth: float | None = None,
    phases: np.ndarray | None = None,
) -> Fit:
    """The taps whose spectrum is this table, about the carrier.

    Args:
        frequencies: In hertz, in any order. Without a carrier, they are offsets from it.
        gains: The complex gain at each.
        bandwidth: The band in hertz over which the taps must follow the table, if that is wide.
        phases: The gains' angles in radians, if they are known unwrapped.
    """
    order = _rising(frequencies, gains)
    offsets, gains = frequencies[order] - (carrier or 0), gains[order].astype(complex)
    reach = (
        sample_rate / 2 * float(np.clip((bandwidth or 0) / sample_rate, USUAL_BAND, WIDEST_BAND))
    )
    band = TableBand(float(offsets[0]), float(offsets[-1]), reach, sample_rate, carrier)
    low, high = band.followed
    if low >= high:
        raise InputError(
            f"The response's table runs {in_words(band.low, band.high, carrier)}, and the samples "
            f"only {in_words(-reach, reach, carrier)}; check the carrier and the table's unit."
        )
    places = offsets / sample_rate
    first, last = places.searchsorted([low, high])
    rows = slice(max(first - NEIGHBOURS, 0), last + NEIGHBOURS)
    places, gains = places[rows], gains[rows]
    if not gains.any():
        raise InputError("The response is 0 all over the band; check its column or its parameter.")
    is_inside = (places >= low) & (places <= high)
    step = float(np.median(np.diff(places)))
    known = None if phases is None else phases[order][rows]
    delay = _delay(places, gains) if known is None else _mean_delay(places, gains, np.diff(known))
    rest = gains * np.exp(2j * np.pi * places * delay)
    angles = np.unwrap(np.angle(rest)) if known is None else known + 2 * np.pi * places * delay
    curve, missed = _interpolation(places, rest, angles)
    whole = round(delay)
    target = _Target(curve, (low, high), reach / sample_rate, delay - whole, step)
    missed /= target.peak
    doubt = missed * float(np.clip(missed / UNRESOLVED, 1 / HALVING_GAIN, 1))
    taps, start, error, is_noise = target.fitted(
        float(np.clip(DOUBT_SHARE * doubt, TOLERANCE, LOOSEST)),
        missed * (is_inside.sum() >= LEAST_NOISY_ROWS),
    )
    turn = abs(delay) * step * (known is None)
    doubt = 0.0 if is_noise else doubt
    return Fit(taps * target.peak, whole + start, band, delay, turn, error, is_noise, doubt)


def in_words(low: float, high: float, carrier: float | None) -> str:
    """A band of offsets in hertz, as frequencies if the carrier is known."""
    low, high = low + (carrier or 0), high + (carrier or 0)
    power = int(np.clip(math.log10(max(abs(low), abs(high), 1)) // 3, 0, 3))
    unit, scale = ("Hz", "kHz", "MHz", "GHz")[power], 1000**power
    # Four digits of the width, however narrow that is beside the carrier.
    digits = 4 + max(0, round(math.log10(max(abs(low), abs(high), 1) / max(high - low, 1e-9))))
    ends = f"from {low / scale:.{digits}g} to {high / scale:.{digits}g} {unit}"
    return ends if carrier else f"{ends} about the carrier"


def _rising(frequencies: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The rows in order of frequency. A sweep in segments may have a row twice."""
    if frequencies.ndim != 1 or frequencies.shape != gains.shape:
        raise InputError(
            f"The response has frequencies of the shape {frequencies.shape}, and gains of the "
            f"shape {gains.shape}; give two vectors of one length."
        )
    if (bad := np.flatnonzero(~(np.isfinite(frequencies) & np.isfinite(gains)))).size:
        raise InputError(
            f"Row {bad[0]} of the response (counting from 0) has NaN or infinity; leave it out."
        )
    values, order, counts = np.unique(frequencies, return_index=True, return_counts=True)
    if len(order) < 2:
        raise InputError("The response has under two frequencies; give a table over the band.")
    if 2 * np.count_nonzero(counts > 1) > len(order) or _has_jump(frequencies, gains, order):
        raise InputError(
            f"The response has the frequency {values[counts.argmax()]:.10g} Hz more than once; "
            "keep one sweep, and write its frequencies with all their digits."
        )
    return order


def _has_jump(frequencies: np.ndarray, gains: np.ndarray, order: np.ndarray) -> bool:
    """Whether two rows of one frequency differ by more than any two neighbours do."""
    kept = gains[order][frequencies[order].searchsorted(frequencies)]
    return bool(np.abs(gains - kept).max() > np.abs(np.diff(gains[order])).max())


def _mean_delay(places: np.ndarray, gains: np.ndarray, turns: np.ndarray) -> float:
    """The group delay, weighted by the power, from the phase's change over each step."""
    weights = np.abs(gains[1:] * gains[:-1]) + LEAST_GAIN * (np.abs(gains).max() ** 2 or 1)
    return float(-(weights @ turns) / (2 * np.pi * weights @ np.diff(places)))


def _delay(places: np.ndarray, gains: np.ndarray) -> float:
    """The delay that leaves the least change of phase from row to row, though that is wrapped."""
    steps, products = np.diff(places), gains[1:] * gains[:-1].conj()
    some = np.unique(np.linspace(0, len(steps) - 1, MOST_STEPS).astype(int))
    period = 1 / np.quantile(steps, 0.1)  # not the least step, which two close rows may set
    count = int(min(16 * period * steps.max(), MOST_DELAYS))
    delays = (np.arange(count) / count - EARLIEST) * period
    scores = (np.exp(2j * np.pi * np.outer(delays, steps[some])) @ products[some]).real
    rough = delays[scores.argmax()]
    return float(rough) + _mean_delay(
        places, gains, np.angle(products * np.exp(2j * np.pi * steps * rough))
    )


def _interpolation(
    places: np.ndarray, gains: np.ndarray, angles: np.ndarray
) -> tuple[Curve, float]:
    """The curve that best foretells every other row from the rest, and its error at that.

    Splines of I and Q suit nulls and reflections; those of dB and phase suit skirts and dispersion.
    A few rows that were read off a plot need a curve that does not overshoot.
    """
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    levels = np.log(np.maximum(np.abs(gains), LEAST_GAIN * np.abs(gains).max()))

    def curve(degree: int, is_polar: bool, rows: np.ndarray) -> Curve:
        through = partial(make_interp_spline, k=degree) if degree else PchipInterpolator
        if not is_polar:
            return through(places[rows], gains[rows])
        level, angle = through(places[rows], levels[rows]), through(places[rows], angles[rows])
        return lambda at: np.exp(np.minimum(level(at), levels.max() + 1) + 1j * angle(at))

    every = np.arange(len(places))
    kept, left_out = np.union1d(every[::2], every[-1:]), every[1:-1:2]
    if len(kept) <= 3:  # corners of a sketch, which say nothing of their own error
        return curve(0, True, every), 0.0
    kinds = [(0, True), *((k, polar) for k in (3, 5) if len(kept) > k for polar in (True, False))]
    errors = [np.abs(curve(*kind, kept)(places[left_out]) - gains[left_out]) for kind in kinds]
    best = int(np.argmin([np.linalg.norm(each) for each in errors]))
    return curve(*kinds[best], every), float(errors[best].max())


def _end_delay(curve: Curve, places: np.ndarray) -> float:
    """The group delay at the first of these frequencies; 0 if it is not steady over them all."""
    gains = curve(places)
    delays = -np.angle(gains[1:] * gains[:-1].conj()) / (2 * np.pi * np.diff(places))
    quarters = delays.reshape(4, -1).mean(axis=1)
    return float(quarters[0]) * bool(quarters.std() < END_SPREAD * abs(quarters.mean()))


class _Target:
    """The spectrum that the taps should have, on an FFT's grid and with a highest gain of 1.

    Beyond the table, the gain and the group delay at each end are held. Round half the sample rate,
    one end fades into the other.
    """

    def __init__(
        self, curve: Curve, band: tuple[float, float], reach: float, delay: float, step: float
    ) -> None:
        finest = min(step, (band[1] - band[0]) / LEAST_NOISY_ROWS)
        size = fft.next_fast_len(int(np.clip(POINTS_PER_ROW / finest, *GRID_POINTS)))
        places = fft.fftfreq(size)

        near = np.linspace(0, min(END_ROWS * step, (band[1] - band[0]) / 8), 4 * END_ROWS + 1)
        early, late = _end_delay(curve, band[0] + near), _end_delay(curve, band[1] - near)

        def held(at: np.ndarray) -> np.ndarray:
            beyond = at - at.clip(*band)
            turns = at * delay + beyond * np.where(beyond < 0, early, late)
            return curve(at.clip(*band)) * np.exp(-2j * np.pi * turns)

        self.inside = (places >= band[0]) & (places <= band[1])
        if self.inside.sum() < 2:
            raise InputError(
                f"The response's table spans only {band[1] - band[0]:.2g} of the sample rate; "
                "check its unit, and the chip rate."
            )
        fade = np.sin(np.pi / 4 * np.maximum(np.abs(places) - reach, 0) / (0.5 - reach)) ** 2
        gains = (1 - fade) * held(places) + fade * held(places - np.sign(places))
        self.peak = float(np.abs(gains).max())
        self.gains, self._span = gains / self.peak, min(1 / step, size)
        shares = ((places - band[0]) / (band[1] - band[0])).clip(0, 1)
        self._window, self._times = np.sin(np.pi * shares) ** 2, np.rint(places * size).astype(int)

    def fitted(self, tolerance: float, noise: float) -> tuple[np.ndarray, int, float, bool]:
        """The fewest taps that do, their start, their error, and whether that is noise.

        Args:
            tolerance: The largest error that will do.
            noise: The largest error that may be the table's noise.
        """
        trials = []
        for start, count in self._extents(may_be_noisy=noise > tolerance):
            taps, errors = self._tame(start, count)
            error = float(np.abs(errors[self.inside]).max())
            is_noise = tolerance < error < 2 * noise and self._is_white(errors, start, count)
            trials.append((taps, start, error, is_noise))
            if error <= tolerance or is_noise:
                return trials[-1]
        return min(trials, key=lambda trial: trial[2])

    def _extents(self, *, may_be_noisy: bool) -> Iterator[tuple[int, int]]:
        """Longer and longer runs of taps, each over all echoes above a lower and lower level."""
        sizes = np.abs(fft.ifft(self.gains))
        level, count, most = sizes.max(), 0, min(MOST_TAPS, len(sizes) // 2)
        floor = NOISE_PEAK * np.median(sizes[np.abs(self._times) <= self._span / 2])
        while count < most:
            level = max(level / 2, floor * (may_be_noisy and count < self._span / 2))
            times = self._times[(sizes >= level) & (np.abs(self._times) < most)]
            own = int(np.ptp(times)) + 1 if len(times) else 1
            count = min(max(own, math.ceil(GROWTH * count)), most)
            yield int(times.min(initial=0)) - (count - own) // 2, count

    def _tame(self, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The best such taps whose gain stays tame beyond the table, and their errors."""
        from scipy.linalg import solve_toeplitz

        times = np.arange(start, start + count)
        for weight in OUTSIDE_WEIGHTS:
            weights = np.where(self.inside, 1, weight)
            taps = solve_toeplitz(fft.ifft(weights)[:count], fft.ifft(weights * self.gains)[times])
            gains = fft.fft(np.roll(np.pad(taps, (0, len(weights) - count)), start))
            errors = gains - self.gains
            if np.abs(gains).max() < 1 + OVERSHOOT and np.abs(errors).max() < WANDER:
                break
        return taps, errors

    def _is_white(self, errors: np.ndarray, start: int, count: int) -> bool:
        """Whether these errors have no echo that stands out, at any delay that the rows show."""
        is_shown = np.abs(self._times) <= self._span / 2
        is_beyond = is_shown & ((self._times < start) | (self._times >= start + count))
        if 2 * is_beyond.sum() < is_shown.sum():
            return False
        echoes = np.abs(fft.ifft(errors * self._window))
        return bool(echoes.max() < NOISE_PEAK * np.median(echoes[is_beyond]))
