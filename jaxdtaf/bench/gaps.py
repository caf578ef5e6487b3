"""The gaps between the pulses, which show the receiver's offset and its noise."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxdtaf.bench.matching import energy
from jaxdtaf.bench.tuning import read_windows
from jaxdtaf.io.blocks import Recording

LEAST_GAP, LEAST_SAMPLES = 4, 16  # from which one gap is worth reading, and all of them
LONGEST_GAP, MOST_SAMPLES = 2**15, 2**19  # that are read from one gap, and from all
BEFORE_PULSE = 0.1  # of a gap: its last samples, which may hold the ringing before a pulse
AFTER_PULSE = 0.5  # of a gap: its first samples, which may hold echoes
CLEAR = 9  # times the variance of a mean, from which its square shows an offset
LOUD = 2  # times the usual power, from which a gap holds interference


class Gaps(NamedTuple):
    """Quiet segments of a recording, all of one size.

    Attributes:
        offset: Their mean, if it stands out of their noise; otherwise 0.
        power: Their power about that mean; None if there are none.
    """

    starts: Int[np.ndarray, " gaps"]
    size: int
    offset: complex
    power: float | None


def gaps_of(recording: Recording, starts: Int[np.ndarray, " pulses"], span: int) -> Gaps:
    """The quiet segments round pulses that have these starts, and last `span` samples."""
    begins, ends = np.r_[0, starts + span], np.r_[starts, recording.count]
    lengths = ends - begins
    firsts = begins + np.ceil(lengths * AFTER_PULSE * (begins > 0)).astype(int)
    lasts = ends - np.ceil(lengths * BEFORE_PULSE * (ends < recording.count)).astype(int)
    rooms = lasts - firsts
    is_open = rooms >= LEAST_GAP
    if rooms[is_open].sum() < LEAST_SAMPLES:
        return Gaps(starts[:0], 0, 0j, None)
    size = min(int(np.quantile(rooms[is_open], 0.5, method="higher")), LONGEST_GAP)
    quiet = (lasts - size)[rooms >= size]
    quiet = quiet[:: math.ceil(len(quiet) * size / MOST_SAMPLES)]
    samples = read_windows(recording, quiet, size)
    powers = samples.var(axis=1)
    is_quiet = powers <= LOUD * np.quantile(powers, 0.5, method="lower")
    offset = complex(samples[is_quiet].mean())
    power = float(energy(samples[is_quiet] - offset).mean()) / size
    # A mean that may be only the noise's would add its own error to every pulse alike.
    is_clear = abs(offset) ** 2 * samples[is_quiet].size > CLEAR * power
    return Gaps(quiet[is_quiet], size, offset if is_clear else 0j, power)
