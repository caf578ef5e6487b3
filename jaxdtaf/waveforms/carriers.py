"""Real signals on a carrier, and their complex baseband. Frequencies are in cycles per sample."""

import math

import numpy as np
from scipy import fft

from jaxdtaf.codes import unit_power
from jaxdtaf.waveforms.sampled import has_few_values
from jaxdtaf.waveforms.spectra import power_spectrum

# An analytic signal rings on both sides of its pulse. Without that ringing a level can be 1 dB
# too low; with this many cycles of it, the error is about 0.01 dB.
MARGIN_CYCLES = 8
LEAST_MARGIN = 192  # samples, for a level of −70 dB with a band near both 0 and half the rate
PADDING = 4  # times the length, so that the ringing does not wrap round onto the pulse
LEAST_SAMPLES = 24  # from which a spectrum shows a carrier
# Under a quarter of its median frequency, a code has an eighth of its power, and a signal with
# one cycle of carrier to a chip about a hundredth.
BASEBAND_SHARE = 0.03
BINARY = 0.99  # the least modulus over the greatest, from which samples are a binary code
IMAGE_SHARE = 0.1  # of the power, on the weaker side of 0 Hz, which I and Q would leave empty
BAND_TAIL = 0.02  # of the power, on each side of the band in which a carrier must lie


def tone(count: int, cycles: float, first: int = 0) -> np.ndarray:
    """exp(j2π·cycles·n) for `count` samples from n = `first` on."""
    return np.exp(2j * np.pi * (cycles * np.arange(first, first + count) % 1))


def margin_for(cycles: float) -> int:
    """The samples of ringing to keep on each side of a pulse on this carrier."""
    return max(LEAST_MARGIN, math.ceil(MARGIN_CYCLES / abs(cycles)))


def baseband(signal: np.ndarray, cycles: float, margin: int | None) -> np.ndarray:
    """The analytic signal of real rows, mixed down from the carrier.

    Args:
        cycles: The carrier. One under 0 takes the negative frequencies, as for an alias.
        margin: The samples to add on each side; None for a signal that is sent over and over.
    """
    count = size = signal.shape[-1]
    if margin is None:
        cycles = round(cycles * count) / count  # any other would not repeat with the signal
    else:
        signal = np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(margin, margin)])
        count, size = signal.shape[-1], fft.next_fast_len(PADDING * signal.shape[-1])
    spectrum = fft.rfft(signal.real, size)
    spectrum[..., 1 : (size + 1) // 2] *= 2
    analytic = fft.ifft(spectrum, size)[..., :count]
    return (analytic if cycles > 0 else analytic.conj()) * tone(count, -cycles, -(margin or 0))


def looks_on_carrier(samples: np.ndarray) -> bool:
    """Whether these are real, with far less power near 0 Hz than a baseband signal has."""
    moduli = np.abs(np.trim_zeros(samples.ravel()))
    if samples.imag.any() or len(moduli) < LEAST_SAMPLES or not np.isfinite(moduli).all():
        return False
    if moduli.min() > BINARY * moduli.max():
        return False
    lowest, median = _quantiles(samples, [BASEBAND_SHARE, 0.5])
    return bool(lowest > median / 4)


def carrier_of(samples: np.ndarray, stated: float) -> float | None:
    """The frequency to mix real samples down from, given the carrier; None if they are baseband.

    A carrier over half the sample rate stands for its alias. If the signal is not there, it is at
    an intermediate frequency, and the middle of its band is taken.
    """
    if samples.imag.any():
        return None
    low, median, high = _quantiles(samples, [BAND_TAIL, 0.5, 1 - BAND_TAIL])
    alias = (stated + 0.5) % 1 - 0.5
    is_in_band = low <= abs(alias) <= high and 0 < abs(alias) < 0.5
    if looks_on_carrier(samples):
        return alias if is_in_band else float(low + high) / 2
    is_signal = median > stated / 2 or not has_few_values(samples)  # a sweep from near 0 Hz too
    return stated if stated < 0.5 and is_in_band and is_signal else None


def real_signal(samples: np.ndarray, stated: float) -> tuple[np.ndarray, str] | None:
    """The signal on the stated carrier in samples that hide it, and what was done to find it.

    A converter's counts have an offset, and the two channels of a recording pass for I and Q.
    """
    signal, words = samples.real, "its first channel, as the two are not I and Q"
    if not (np.ptp(signal) and stated < 0.5):
        return None
    if samples.imag.any():
        power = power_spectrum(np.atleast_2d(samples)).sum(axis=0)
        if min(half.sum() for half in np.array_split(power, 2)) < IMAGE_SHARE * power.sum():
            return None
    elif looks_on_carrier(signal):
        return None
    else:
        words = "less its offset"
    signal = signal - signal.mean(axis=-1, keepdims=True)
    is_there = looks_on_carrier(signal) and carrier_of(signal, stated) == (stated + 0.5) % 1 - 0.5
    return (signal + 0j, words) if is_there else None


def _quantiles(samples: np.ndarray, shares: list[float]) -> np.ndarray:
    """The frequencies under which a real signal has these shares of its power."""
    power = power_spectrum(unit_power(np.atleast_2d(samples))).sum(axis=0)
    sums = np.cumsum(power[len(power) // 2 :])
    return np.interp(np.multiply(shares, sums[-1]), sums, np.arange(len(sums)) / len(power))
