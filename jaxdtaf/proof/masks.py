"""The proof of a spectrum mask, at the waveform's own sample rate and at the finest one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex
from scipy import fft

from jaxdtaf.link.rows import rounding_allowance
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.masks import MaskStep
from jaxdtaf.proof.branch_and_bound import Peaks, spectrum_peaks
from jaxdtaf.proof.metrics import MaskLevel, decibels
from jaxdtaf.proof.shaping import FINEST_RATE


class Spectra(NamedTuple):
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


def spectra_of(sent: np.ndarray, chips: np.ndarray, problem: Problem) -> list[Spectra]:
    """The forms in which a mask must hold, for the link's rows that are sent and their chips.

    Samples alias a spectrum that falls slowly, and that can raise it or lower it. So a mask must
    hold at the finest rate too, where the stages can run at that.
    """
    link, model = problem.link, cuts_of(problem).main_lobe_cuts.band_limited
    samples = model.sent_samples(sent) if model else link.timing.split(sent)
    samples = samples.reshape(-1, samples.shape[-1])
    forms = [Spectra(samples, problem.own_rate, problem.sampled_band, problem.periodic)]
    finer = link.chain.at_rate(FINEST_RATE) if problem.stages else None
    if finer is not None and problem.own_rate < FINEST_RATE:
        band, samples = (-FINEST_RATE / 2, FINEST_RATE / 2), finer.sent(link.normalised(chips))
        forms.append(Spectra(np.asarray(samples), FINEST_RATE, band, problem.periodic))
    return [form._replace(rows=form.rows[chips.any(axis=1)]) for form in forms]


def mask_levels(forms: list[Spectra], mask: tuple[MaskStep, ...]) -> tuple[MaskLevel, ...]:
    """The highest level beyond each step in any of the forms. Each row has its own peak."""
    forms = [form._replace(rows=form.rows[form.rows.any(axis=1)]) for form in forms]
    tops = [form.peaks(*form.band).level for form in forms]

    def of(step: MaskStep) -> MaskLevel:
        found = [
            (peaks.level / top, peaks.bound / top, peaks.frequency)
            for form, top in zip(forms, tops, strict=True)
            for peaks in (form.peaks(*band) for band in step.bands(*form.band))
        ]
        # A real signal on a carrier may end before a step begins.
        level, bound, frequency = np.hstack(found) if found else np.zeros((3, 1))
        highest, proven = decibels([level.max(), bound.max()]).tolist()
        return MaskLevel(step, highest, proven, float(frequency[level.argmax()]))

    return tuple(map(of, mask))
