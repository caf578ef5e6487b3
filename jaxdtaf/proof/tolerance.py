"""What Doppler does to a waveform's own peak: a chirp's loses height, and moves in delay."""

from typing import NamedTuple

import numpy as np

from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import Rows
from jaxdtaf.waveforms.spectra import parabola_top


class MovedPeak(NamedTuple):
    """The highest output at one Doppler: its loss in dB, its lag, and the lags of its lobe."""

    loss_db: float
    lag: float
    first: int
    last: int


def moved_peak(rows: Rows, doppler: float, link: Link) -> MovedPeak:
    """The moved peak of one code, at a Doppler in cycles per sample."""
    sent, received = rows
    cut = np.abs(link.doppler.cut(sent, received, doppler, link.cyclic))
    top, size = int(cut.argmax()), len(cut)
    cut, lag = np.roll(cut, -top), (top + size // 2) % size - size // 2
    height, shift = parabola_top(cut[-1], cut[0], cut[1])
    after, before = (int(np.argmax(np.diff(side) > 0)) for side in (cut, np.roll(cut[::-1], 1)))
    loss = 20 * np.log10(abs(np.vdot(received, sent)) / height)
    return MovedPeak(
        round(max(float(loss), 0.0), 9), round(lag + shift, 9), lag - before, lag + after
    )
