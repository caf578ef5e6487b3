"""What shaping costs: the envelope's peak, a taper's energy and the main lobe's width."""

from dataclasses import replace

import numpy as np

from jaxdtaf.codes import unit_power
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.spectra import correlation
from jaxdtaf.waveforms.trains import Train

HALF_POWER = np.sqrt(0.5)
STEPS = 256  # between two lags, where the main lobe crosses half power


def papr_db(sent: np.ndarray) -> float:
    """The highest of the rows' peak powers, each over its mean from first sample to last."""
    powers = (row if row.all() else np.trim_zeros(row) for row in np.abs(sent) ** 2)
    return max(0.0, round(float(10 * np.log10(max(p.max() / p.mean() for p in powers))), 12))


def taper_loss_db(chain: Chain, chips: np.ndarray) -> float | None:
    """How much more energy the chain would send without its tapers; in a set, the most."""
    from jaxdtaf.waveforms.linear import Taper

    bare = replace(chain, stages=tuple(s for s in chain.stages if not isinstance(s, Taper)))
    if bare == chain or not chain.can_run:
        return None
    more, sent = (np.linalg.norm(each.sent(unit_power(chips)), axis=-1) for each in (bare, chain))
    return round(float(20 * np.log10(np.max(more / sent))), 12)


def main_lobe_width(sent: np.ndarray, received: np.ndarray, periodic: bool, train: Train) -> float:
    """The widest of the main lobes at half power and zero Doppler, in samples.

    The rows are codes, or else the pulses of the train, which have one main lobe together.
    """
    shares = np.linspace(0, 1, STEPS + 1)

    def side(cut: np.ndarray) -> float:
        # Between two lags, the correlation of held samples is a straight line in the plane.
        lag = int(np.argmax(np.abs(cut) < HALF_POWER))
        levels = np.abs(cut[lag - 1] + shares * (cut[lag] - cut[lag - 1]))
        crossing = np.interp(HALF_POWER, np.minimum.accumulate(levels)[::-1], shares[::-1])
        return lag - 1 + float(crossing)

    each = correlation(sent, received, periodic)
    cuts = train.weighted(each.T.reshape(each.shape[1], -1, train.pulses)).sum(axis=2).T
    return max(side(cut) + side(np.roll(cut[::-1], 1)) for cut in cuts / cuts[:, :1])
