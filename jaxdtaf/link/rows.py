"""A link's rows on the scale at which levels are read, and the SNR that a receiver loses."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Complex

from jaxdtaf.codes import Filtered, unit_power
from jaxdtaf.codes.filters import spread

if TYPE_CHECKING:
    from jaxdtaf.link.link import Link

NO_LOSS = 1e-13  # a filter's part across its code, over that along it, which is only rounding
INSIDE = 1 - 1e-11  # of the limit on that part: room for the rounding of another machine's check


class Rows(NamedTuple):
    """What is sent, at a mean power of 1; and what receives it, with a peak |A(0, 0)| ≥ length.

    So a cut over the length is a level, or by a rounding error more. With the matched filter, the
    two are one array, and a train's mean power is weighted by the receiver's window.
    """

    sent: Complex[np.ndarray, "*batch codes samples"]
    received: Complex[np.ndarray, "*batch codes samples"]


def rounding_allowance(length: float) -> float:
    """What rounding and the series' remainder can hide, as a share of ‖u‖·‖v‖ ≥ Σ|h[n]|.

    The phases 2πfn are off by up to about 2N·eps, and the series magnifies an error by at most
    exp(π/2) < 5. The FFTs and the halvings add errors that hardly grow with N.
    """
    return 16 * (length + 128) * float(np.finfo(np.float64).eps)


def loss_db(sent: np.ndarray, received: np.ndarray) -> np.ndarray:
    """The SNR loss along the last axis, with all its digits where it is small."""
    ratio = _parts(unit_power(sent), unit_power(received))[1]
    return 10 / np.log(10) * np.log1p(np.where(ratio < NO_LOSS, 0, ratio) ** 2)[..., 0]


def within_loss(pair: Filtered, link: "Link", limit_db: float | None) -> np.ndarray:
    """The filter, or the matched one, shrunk to the loss's limit, in the code's own rows.

    It is scaled so that A(0, 0) = ‖x‖² for the code at a mean power of 1. Where the receiver's rate
    alone loses more than the limit, it is the filter that loses least.
    """
    linear = link.of_taps
    matched = linear.centred(link.like_taps(unit_power(link.joined(pair.code[None])[0])))
    entries = best = link.least_loss(matched)
    if pair.filter is not None and limit_db != 0:
        given = link.entries_of(unit_power(link.joined(pair.filter[None])[0]))
        along, ratio = _parts(linear.shaped(matched), linear.shaped(given))
        if ratio.max() < 1 / NO_LOSS:
            most = np.inf if limit_db is None else INSIDE * spread(limit_db) - NO_LOSS
            if link.receiver.decimates:  # whatever else a filter has is orthogonal to this much
                least = _parts(matched, best)[1]
                most, ratio = (np.sqrt((each**2 - least**2).clip(0)) for each in (most, ratio))
            entries = best + (given / along - best) * np.clip(most / (ratio + NO_LOSS**2), 0, 1)
    return link.apart(link.taps_for(entries)).reshape(*pair.code.shape[:-1], -1)


def _parts(sent: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multiple of `sent` that is in `received`, and the norm of the rest over its own."""
    norms = np.linalg.norm(sent, axis=-1, keepdims=True)
    along = np.sum(received * sent.conj(), axis=-1, keepdims=True) / norms**2
    across = np.linalg.norm(received - along * sent, axis=-1, keepdims=True)
    return along, across / np.maximum(np.abs(along) * norms, NO_LOSS**2 * across)
