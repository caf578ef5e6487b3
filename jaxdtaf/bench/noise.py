"""The spectrum of the noise in one recorded pulse. Its mean is the power in one sample."""

from dataclasses import replace

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxdtaf.bench.gaps import Gaps
from jaxdtaf.bench.tuning import Tuner

Rows = Complex[np.ndarray, "rows samples"]
Spectrum = Float[np.ndarray, " bins"]


def in_gaps(tuner: Tuner, gaps: Gaps) -> Spectrum | None:
    """The noise between the pulses as it comes through the tuner, if there are any gaps."""
    if (count := int(gaps.size / tuner.ratio)) < 2:
        return None
    tuner = replace(tuner, count=count)
    samples = tuner.samples(tuner.spectra(gaps.starts))
    spectrum = np.mean(np.abs(fft.fft(samples)) ** 2, axis=0) / count
    spectrum[0] = spectrum[[1, -1]].mean()  # a leak of the carrier is no noise
    return spectrum


def in_error(pulses: Rows, sent: Rows) -> Spectrum:
    """White noise as strong as the error's usual bin, for a pulse that has no gap beside it."""
    error = pulses - sent * np.vdot(sent, pulses) / np.vdot(sent, sent)
    usual = np.median(np.abs(fft.fft(error)) ** 2) / np.log(2) / sent.shape[1]
    return np.full(sent.shape[1], usual)


def on_bins(spectrum: Spectrum, count: int) -> Spectrum:
    """The same spectrum on so many bins. Each takes the mean of those that it covers."""
    size = len(spectrum)
    sums = np.cumsum(np.r_[0, spectrum])
    edges = (np.arange(count + 1) - 0.5) * size / count + 0.5
    # The first bin reaches below 0 Hz, which is one period further on.
    reached = np.interp(edges % size, np.arange(len(sums)), sums) + edges // size * sums[size]
    return np.diff(reached).clip(min=0) * count / size
