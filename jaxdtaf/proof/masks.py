"""The proof of a spectrum mask, at the waveform's own sample rate and at the finest one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex
from scipy import fft

from jaxdtaf.link.rows import rounding_allowance
from jaxdtaf.problem import Problem
from jaxdtaf.problem.masks import MaskStep
from jaxdtaf.proof.branch_and_bound import Peaks, spectrum_peaks
from jaxdtaf.proof.metrics import MaskLevel, decibels
from jaxdtaf.proof.shaping import FINEST_RATE


class _Spectra(NamedTuple):
    """The samples of each code or pulse, with their samples a chip and the band that they hold."""

    rows: Complex[np.ndarray, "rows samples"]
    rate: float
    band: tuple[float, float]
    are_lines: bool

    def peaks(self, low: float, high: float) -> Peaks:
        """Each row's highest magnitude between two frequencies, in cycles per chip."""
        if not self.are_lines:
            peaks = spectrum_peaks(self.rows, low / self.rate, high / self.rate)
            return peaks._replace(frequency=peaks.frequency * self.rate)
        count = self.rows.shape[1]
        lines = np.arange(-count, count + 1)
        places = lines * self.rate / count
        is_inside = (places >= low) & (places <= high)
        sizes = np.abs(fft.fft(self.rows))[:, lines % count] * is_inside
        level, allowance = sizes.max(axis=1), rounding_allowance(count) * np.abs(self.rows).sum(1)
        return Peaks(level, places[sizes.argmax(axis=1)], level + allowance, 0 * level)


def mask_levels(chips: np.ndarray, problem: Problem) -> tuple[MaskLevel, ...]:
    """The level beyond each step, for a row of chips for each code or pulse.

    Samples alias a spectrum that falls slowly, and that can raise it or lower it. So a mask must
    hold at the finest rate too, where the stages can run at that.
    """
    if not problem.mask:
        return ()
    link, chips = problem.link, problem.link.normalised(chips)
    chips = chips[chips.any(axis=1)]
    sent = np.asarray(link.chain.sent(chips))
    forms = [_Spectra(sent, problem.own_rate, problem.sampled_band, problem.periodic)]
    finer = link.chain.at_rate(FINEST_RATE) if problem.stages else None
    if finer is not None and problem.own_rate < FINEST_RATE:
        band = -FINEST_RATE / 2, FINEST_RATE / 2
        forms.append(_Spectra(np.asarray(finer.sent(chips)), FINEST_RATE, band, problem.periodic))
    tops = [form.peaks(*form.band).level for form in forms]

    def of(step: MaskStep) -> MaskLevel:
        found = [
            (peaks.level / top, peaks.bound / top, peaks.frequency)
            for form, top in zip(forms, tops, strict=True)
            for peaks in (form.peaks(*band) for band in step.bands(*form.band))
        ]
        level, bound, frequency = np.hstack(found)
        highest, proven = decibels([level.max(), bound.max()]).tolist()
        return MaskLevel(step, highest, proven, float(frequency[level.argmax()]))

    return tuple(map(of, problem.mask))
