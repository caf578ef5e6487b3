"""One capture that is taken as aligned with what was sent, and what may be wrong with it."""

import numpy as np

from jaxdtaf.bench import doubts, mistakes
from jaxdtaf.bench.acquisition import BETTER, GOOD_SHARE
from jaxdtaf.bench.calibration.pairs import Pair
from jaxdtaf.bench.clipping import clipped_share
from jaxdtaf.bench.matching import energy, match_at
from jaxdtaf.bench.measuring import CLIPPING_SAMPLES
from jaxdtaf.bench.setting import Setup
from jaxdtaf.bench.shapes import Shapes
from jaxdtaf.errors import InputError
from jaxdtaf.io.blocks import Recording
from jaxdtaf.waveforms.carriers import tone

LONGEST_TRIED = 2**14  # samples of a capture that is tried at other rates, in a few seconds
SAME_RATE_WITHIN = 0.01  # relative: a better fit that near is due to a carrier offset
LEAST_COVERED = 0.9  # of the energy that was sent, under which a capture is said to be cut off


def checked_pair(
    sent: np.ndarray, recording: Recording, setup: Setup, sample_rate: float | None
) -> tuple[Pair, list[str]]:
    """The pair, and any doubts about it. A wrong rate and clipping are refused.

    A model has enough freedom to imitate either, so its error would not show them.
    """
    samples = recording.read(0, recording.count)
    pair = Pair.aligned(sent, _at_baseband(samples, recording, setup, sample_rate))
    _check_rate(pair, recording, sample_rate)
    share = clipped_share(samples[None, :CLIPPING_SAMPLES], pair.sent, is_noisy=False)
    notes = doubts.of_clipping(recording, share, setup.allow_clipping)
    if (covered := energy(pair.covered) / energy(pair.sent)) < LEAST_COVERED:
        notes.append(
            f"Only {covered:.0%} of the energy that was sent lies within {recording.name}, and the "
            "model holds for that part alone; record the whole signal."
        )
    return pair, notes


def _at_baseband(
    samples: np.ndarray, recording: Recording, setup: Setup, sample_rate: float | None
) -> np.ndarray:
    samples = samples.conj() if setup.conjugate else samples
    if not setup.carrier_offset:
        return samples
    if sample_rate is None:
        raise InputError(
            f"A carrier offset needs the sample rate of {recording.name}; give --sample-rate."
        )
    return samples * tone(len(samples), -setup.carrier_offset / sample_rate)


def _check_rate(pair: Pair, recording: Recording, sample_rate: float | None) -> None:
    if len(pair.recorded) > LONGEST_TRIED or len(pair.sent) > LONGEST_TRIED:
        return
    explained, total = match_at(pair.recorded, pair.covered, 0).explained, energy(pair.recorded)
    if explained >= GOOD_SHARE * total:
        return
    burst = mistakes.burst_round(pair.recorded, 0, len(pair.recorded), 0)
    other = mistakes.other_rate(pair.recorded, burst, Shapes.of(pair.sent[None], 1), 0)
    if other is None:
        return
    factor, match = other
    is_better = match.explained > max(BETTER * explained, GOOD_SHARE * total)
    if is_better and abs(factor - 1) > SAME_RATE_WITHIN:
        raise mistakes.wrong_rate(recording, factor, sample_rate)
