"""A link's two ends as hardware takes them: what the converter sends, and the receiver holds.

Each array has a row for each code of a set and each pulse of a train, as the code itself does.
"""

from dataclasses import replace

import numpy as np

from jaxdtaf.codes import Filtered
from jaxdtaf.codes.filters import placed
from jaxdtaf.link.link import Link


def converter_samples(code: np.ndarray, link: Link, bits: int | None = None) -> np.ndarray:
    """The samples before any analogue stage, with a peak of 1. With no stages, the code itself.

    Where the chain has a converter, 1 is the full scale of its words, or of words of so many bits.
    """
    if not link.chain.stages:
        return code
    if link.chain.model is not None and code.ndim > 1:  # which takes each row at the same peak
        alone = replace(link.of_pulse, codes=1)
        return np.array([converter_samples(row, alone, bits) for row in code])
    if (converter := link.chain.converter) is None:
        return peaking_at_1(link.chain.digital(link.normalised(code)))
    bits = bits or converter.bits
    return link.chain.words(link.normalised(code), bits) / (2 ** (bits - 1) - 1)


def receiver_taps(pair: Filtered, link: Link) -> np.ndarray:
    """All that is correlated with the echo, which includes a train's window, with a peak of 1."""
    held, weights = held_samples(pair, link), link.timing.weights
    return held if weights is None else peaking_at_1(held * np.resize(weights, (len(held), 1)))


def held_samples(pair: Filtered, link: Link) -> np.ndarray:
    """The samples of the filter or of the replica, with a peak of 1."""
    if pair.filter is None:
        chips = link.normalised(pair.code)
        return peaking_at_1(link.held(chips, link.sent(chips)))
    zeros = front_zeros(link)
    taps = placed(pair.filter, zeros, zeros + pair.filter.shape[-1])
    return peaking_at_1(link.chain.sent(taps) if link.shapes_filter else taps)


def tap_count(link: Link) -> int:
    """The length of each row of `receiver_taps`."""
    per_tap = link.chain.samples_per_entry if link.shapes_filter else 1
    return link.held_count + front_zeros(link) * per_tap


def front_zeros(link: Link) -> int:
    """A tap of zero in front, if that is needed to centre the shaped code in its filter."""
    if link.receiver.finds_peak or link.receiver.decimates or not (link.taps and link.chain.stages):
        return 0
    entries = link.of_pulse.of_taps
    return (entries.width - entries.chips) % 2


def peaking_at_1(samples: np.ndarray) -> np.ndarray:
    """The samples over their largest magnitude."""
    return samples / np.abs(samples).max()
