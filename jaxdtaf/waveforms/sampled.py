"""What a user's samples stand for: held chips or a band-limited waveform."""

import math
import warnings

import numpy as np

from jaxdtaf.codes import MAX_LENGTH, UNIMODULAR_TOLERANCE, unit_power
from jaxdtaf.errors import JaxdtafWarning
from jaxdtaf.waveforms.interpolation import GUARD, HELD, Interpolation
from jaxdtaf.waveforms.spectra import occupied_bandwidth, power_spectrum, sweep_limits

POINTS_PER_LOBE = 24  # to each 1/bandwidth, for the nulls, the least delay and the pictures
FINE_RATE = 8  # samples a chip, at which shaped chips are designed, exported and proven
FINE_BANDWIDTH = 1 / 6  # cycles per sample: that of a root-raised-cosine pulse at such a rate
# The envelope's ripple at the chip rate. A root-raised-cosine pulse gives it roll-off/π, and a
# chirp's edges under a tenth of this.
CHIP_RIPPLE = 0.02
# Cycles per chip that shaped chips fill at most: with no ripple, and more for each unit of it.
CHIP_BAND, BAND_PER_RIPPLE = 1.35, 8
FM_CHIP_SHARE = 0.9  # of all the squared changes of frequency, at one place in each chip
SMOOTH_SWEEP = 0.9  # the mean cosine of the change of frequency, from which samples are FM
STRONG = 0.3  # of the highest modulus: weaker samples may be noise
MOST_SYMBOLS = 4  # distinct values, up to which samples are the chips of a binary or QPSK code
FULL_SWEEP = 0.98  # cycles per sample: a sweep this wide is a code such as P4, not a sampled chirp
FULL_BAND = 0.9  # cycles per sample, which any useful code fills at one sample a chip
LEAST_FOR_SPECTRUM = 32  # samples; fewer may leave part of the band empty by chance
GAP_WIDTH, GAP_POWER, EDGE_POWER = 0.1, 0.03, 0.3  # of an empty band, and of a filled band's edge
LEAST_CENTRE = 0.1  # cycles per sample: a band that is nearer to 0 Hz was meant to be centred there
FFT_GROWTH = 1.2  # the most by which interpolation rounds up its FFT's size


def is_held(samples: np.ndarray, repeat: float) -> bool:
    """Whether the samples come in runs of this many equal ones, as rectangular chips do."""
    if repeat % 1 or samples.shape[-1] % repeat:
        return False
    chips = samples.reshape(-1, int(repeat))
    return bool(np.abs(chips - chips[:, :1]).max() <= UNIMODULAR_TOLERANCE * np.abs(chips).max())


def common_run(samples: np.ndarray) -> int:
    """The greatest number that divides the length of every run of equal samples."""
    changes = np.flatnonzero(samples[1:] != samples[:-1]) + 1
    return int(np.gcd.reduce(changes, initial=len(samples))) if changes.size else 1


def looks_oversampled(samples: np.ndarray) -> bool:
    """Whether the samples leave part of their band empty, which a code's chips do not."""
    if (limits := sweep_limits(samples)) is not None:
        return 0 < limits[1] - limits[0] < FULL_SWEEP
    if len(np.trim_zeros(samples)) < LEAST_FOR_SPECTRUM or has_few_values(samples):
        return False
    is_narrow = occupied_bandwidth(samples, _band_centre(samples)) < FULL_BAND
    return is_narrow or _skips_frequencies(unit_power(samples))


def suitable_interpolation(
    samples: np.ndarray, rate: float | None, taps: int | None = None
) -> Interpolation:
    """How these samples become a continuous waveform: held if they are chips, else band-limited.

    Args:
        samples: A waveform, or a set with one in each row.
        rate: The samples a chip, if that is known.
        taps: The samples of a receive filter, which is interpolated too.
    """
    if all(_is_made_of_chips(row, rate) for row in np.atleast_2d(samples)):
        return HELD
    return band_limited(samples, taps)


def band_limited(samples: np.ndarray, taps: int | None = None) -> Interpolation:
    """The interpolation that resolves these samples' sidelobes, as far as the size limit allows."""
    rows = np.atleast_2d(samples)
    centre = _band_centre(rows[0])
    bandwidth = occupied_bandwidth(rows, centre)
    points = len(rows) ** 2 * FFT_GROWTH * ((taps or rows.shape[1]) + 2 * GUARD)
    # Two points for each sample mark a waveform as band-limited, however fine its samples are.
    factor = min(max(2, math.ceil(POINTS_PER_LOBE * bandwidth)), int(MAX_LENGTH / points))
    if factor < 2:
        warnings.warn(
            "These waveforms are too long to interpolate, so each sample is held until the next, "
            "and sidelobes between them may be higher than reported; take shorter waveforms, or "
            "fewer at once.",
            JaxdtafWarning,
            stacklevel=2,
        )
        return HELD
    return Interpolation(factor, centre)


def _is_made_of_chips(samples: np.ndarray, rate: float | None) -> bool:
    """Whether these are rectangular chips, or shaped ones at the rate of a design or more."""
    pulse = np.trim_zeros(samples)
    if common_run(pulse) > 1 or (has_few_values(pulse) and not looks_oversampled(pulse)):
        return True
    if rate is None:
        return _shows_chips(pulse, FINE_RATE)
    if rate == 1:
        return not looks_oversampled(pulse)
    if is_held(pulse, rate):
        return True
    if rate % 1 or rate < FINE_RATE:
        return False
    is_narrow = occupied_bandwidth(pulse) <= FINE_BANDWIDTH and sweep_limits(pulse) is None
    return is_narrow or _shows_chips(pulse, rate)


def _shows_chips(samples: np.ndarray, rate: float) -> bool:
    """Whether the envelope ripples at this chip rate, in a band that suits that; or it is FM."""
    ripple, band = _chip_ripple(samples, rate), occupied_bandwidth(samples) * rate
    is_shaped = ripple > CHIP_RIPPLE and band < CHIP_BAND + BAND_PER_RIPPLE * ripple
    return is_shaped or _is_fm_of_chips(unit_power(samples), int(rate))


def _is_fm_of_chips(samples: np.ndarray, rate: int) -> bool:
    """Whether the frequency changes only once in each chip, as that of a code sent as FM does."""
    bends = (samples[2:] * samples[:-2] * samples[1:-1].conj() ** 2).imag ** 2
    sums = np.bincount(np.arange(len(bends)) % rate, bends, rate)
    return bool(len(bends) >= 3 * rate and sums.max() > FM_CHIP_SHARE * sums.sum())


def _skips_frequencies(samples: np.ndarray) -> bool:
    """Whether these are FM of any law, whose frequency never enters some part of the band."""
    moduli = np.abs(samples)
    is_strong = np.minimum(moduli[1:], moduli[:-1]) > STRONG * moduli.max()
    frequencies = np.angle(samples[1:] * samples[:-1].conj())[is_strong]
    if len(frequencies) < LEAST_FOR_SPECTRUM or np.cos(np.diff(frequencies)).mean() < SMOOTH_SWEEP:
        return False
    gap = np.diff(np.sort(frequencies), append=frequencies.min() + 2 * np.pi).max()
    step = np.median(np.abs(np.angle(np.exp(1j * np.diff(frequencies)))))
    return bool(gap > max(2 * np.pi * (1 - FULL_SWEEP), 3 * step))


def has_few_values(samples: np.ndarray) -> bool:
    """Whether these take no more values than the chips of a binary or a QPSK code."""
    return len(np.unique(np.round(unit_power(samples), 3))) <= MOST_SYMBOLS


def _chip_ripple(samples: np.ndarray, rate: float) -> float:
    """The share of the envelope's power that varies at the chip rate, as that of chips does."""
    times = (np.arange(len(samples)) + 0.5) / rate
    if len(samples) < FINE_RATE * rate / 2:  # too few chips to show a rate
        return 0.0
    # The first and last two chips fade, or a pulse's own edges would pass for a ripple.
    power = np.abs(unit_power(samples)) ** 2
    power *= np.sin(np.pi / 4 * np.minimum(times, times[::-1]).clip(max=2)) ** 2
    return float(abs(power @ np.exp(2j * np.pi * times)) / power.sum())


def _band_centre(samples: np.ndarray) -> float:
    """0, unless the waveform's band runs across half the sample rate, as a chirp from 0 up may."""
    if (limits := sweep_limits(samples)) is not None:
        centre = (sum(limits) / 2 + 0.5) % 1 - 0.5
        width = limits[1] - limits[0]
        is_across = width < FULL_SWEEP and abs(centre) + width / 2 > FULL_SWEEP / 2
        return round(centre, 3) if is_across and abs(centre) >= LEAST_CENTRE else 0.0
    if len(samples) < LEAST_FOR_SPECTRUM:
        return 0.0
    power = power_spectrum(samples)
    span = round(GAP_WIDTH * len(power))
    sums = np.cumsum(np.r_[power, power[:span]])
    means = (sums[span:] - sums[:-span]) / span  # of the band that starts at each frequency
    if means.min() > GAP_POWER or means[-span // 2] < EDGE_POWER:
        return 0.0
    empty = np.flatnonzero(means <= GAP_POWER) + span / 2
    centre = float(np.angle(np.exp(2j * np.pi * empty / len(power)).sum())) / (2 * np.pi)
    return round(centre, 3) if abs(centre) >= LEAST_CENTRE else 0.0
