"""A transmitter as a mixer, a filter, an amplifier that warms up, and a second filter.

The functions take NumPy's arrays, for fitting, or JAX's, for designing. Samples lie along the last
axis, on a scale at which the highest one that was measured is 1.
"""

from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from scipy.fft import next_fast_len

Samples: TypeAlias = np.ndarray | jax.Array

QUIET_POWER = 1e-6  # is added under a root, whose slope would be infinite at silence
# The curve is a series in r/√(1 + r²), which stays bounded however hard the amplifier is driven.
# The series spans 0 to this value, which a magnitude r of 1.33 reaches.
CURVE_SPAN = 0.8


class Cascade(NamedTuple):
    """The numbers of each part, in the order that a sample meets them. All are complex vectors.

    Attributes:
        mixer: The image, as a factor on the conjugate; and the leak of the carrier.
        input_taps, output_taps: The filters before and after the amplifier.
        curve: The Chebyshev series, from its first order, of the logarithm of the amplifier's gain.
        droop: The logarithm of the gain at a mean output power of 1, and in the real part of the
            second number, that of the time constant in samples. It is empty if there is no droop.
    """

    mixer: Samples
    input_taps: Samples
    curve: Samples
    droop: Samples
    output_taps: Samples


class Leads(NamedTuple):
    """The taps of each filter that come before its main one."""

    input: int
    output: int


def output(cascade: Cascade, leads: Leads, samples: Samples, is_on: np.ndarray) -> Samples:
    """As many samples as are given, in step with them. The carrier leaks while the pulse is on."""
    amplified = after_amplifier(cascade, leads, samples, is_on)
    return filtered(amplified, cascade.output_taps, leads.output)


def after_amplifier(cascade: Cascade, leads: Leads, samples: Samples, is_on: np.ndarray) -> Samples:
    """The samples that go into the second filter."""
    xp, (image, leak) = samples.__array_namespace__(), cascade.mixer
    mixed = samples + image * samples.conj() + leak * is_on.astype(samples.real.dtype)
    driven = filtered(mixed, cascade.input_taps, leads.input)
    amplified = driven * xp.exp(log_gain(cascade.curve, _power(driven)))
    if not len(cascade.droop):
        return amplified
    return amplified * xp.exp(cascade.droop[0] * heat(cascade.droop, _power(amplified)))


def log_gain(curve: Samples, power: Samples) -> Samples:
    """The logarithm of the amplifier's gain at this input power."""
    place = 2 / CURVE_SPAN * ((power + QUIET_POWER) / (1 + power)) ** 0.5 - 1
    before, term, total = 1 + 0 * place, place, 0 * place
    for coefficient in curve:
        total = total + coefficient * term
        before, term = term, 2 * place * term - before
    return total


def heat(droop: Samples, power: Samples) -> Samples:
    """The power's running mean, which starts from 0 and forgets with the droop's time constant."""
    xp, count = power.__array_namespace__(), power.shape[-1]
    pace, size = xp.exp(-droop[1].real), next_fast_len(2 * count, real=True)
    weights = -xp.expm1(-pace) * xp.exp(-pace * np.arange(count, dtype=power.dtype))
    return xp.fft.irfft(xp.fft.rfft(power, size) * xp.fft.rfft(weights, size), size)[..., :count]


def filtered(samples: Samples, taps: Samples, lead: int) -> Samples:
    """The convolution, with the tap at `lead` in step with the samples."""
    if len(taps) == 1:
        return samples * taps[0]
    xp, count = samples.__array_namespace__(), samples.shape[-1]
    size = next_fast_len(count + len(taps))
    spectrum = xp.fft.fft(samples, size) * xp.fft.fft(taps, size)
    return xp.fft.ifft(spectrum)[..., lead : lead + count]


def _power(samples: Samples) -> Samples:
    return samples.real**2 + samples.imag**2
