"""The rows of a link for given codes and filters, on the scale at which levels are read."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.codes import Filtered, unit_power
from jaxdtaf.codes.filters import centred, spread
from jaxdtaf.errors import InputError
from jaxdtaf.link.link import Link

NO_LOSS = 1e-13  # a filter's part across its code, over that along it, which is only rounding
INSIDE = 1 - 1e-11  # of the limit on that part: room for the rounding of another machine's check


class Rows(NamedTuple):
    """What is sent, at a mean power of 1; and what receives it, with a peak |A(0, 0)| ≥ length.

    So a cut over the length is a level, or by a rounding error more. Without a filter, the two are
    one array. In a train, the mean power is weighted by the receiver's window.
    """

    sent: Complex[np.ndarray, "*batch codes samples"]
    received: Complex[np.ndarray, "*batch codes samples"]

    @classmethod
    def of(cls, link: Link, codes: np.ndarray, filters: np.ndarray | None = None) -> "Rows":
        """The rows of a batch of codes or sets. With no filters, a link gets the matched ones."""
        codes = link.rows(codes)
        sent = codes if link.is_plain else link.sent(unit_power(codes))
        if filters is not None and not link.is_plain:
            return cls.scaled(sent, link.received(unit_power(link.rows(filters))))
        sent = unit_power(sent)
        if link.timing.weights is not None:
            if not (peaks := link.timing.weighted(np.abs(sent) ** 2).mean(-1, keepdims=True)).all():
                raise InputError("No pulse that has a weight has any energy; check the window.")
            sent = sent / np.sqrt(peaks)
        return cls(sent, sent)

    @classmethod
    def scaled(cls, sent: np.ndarray, received: np.ndarray | None = None) -> "Rows":
        """The rows of samples on any scale. No filter may be orthogonal to its code."""
        sent = unit_power(sent)
        if received is None:
            return cls(sent, sent)
        received = unit_power(received)
        peaks = np.abs(np.mean(sent * received.conj(), axis=-1, keepdims=True))
        return cls(sent, received / (peaks - rounding_allowance(sent.shape[-1])))

    @property
    def loss_db(self) -> Float[np.ndarray, "*batch codes"]:
        """10·log10(‖x‖²‖h‖²/|A(0, 0)|²) of each code."""
        return loss_db(*self)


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


def within_loss(pair: Filtered, link: Link, limit_db: float | None) -> np.ndarray:
    """The filter, or the matched one, shrunk to the loss's limit.

    It is scaled so that A(0, 0) = ‖x‖² for the code at a mean power of 1.
    """
    entries, link = link.like_taps(unit_power(pair.code)), link.of_taps
    matched = centred(entries, link.width)
    if pair.filter is None or limit_db == 0:
        return matched
    taps = unit_power(pair.filter)
    along, ratio = _parts(link.shaped(matched), link.shaped(taps))
    if not ratio.max() < 1 / NO_LOSS:
        return matched
    most = np.inf if limit_db is None else INSIDE * spread(limit_db) - NO_LOSS
    return matched + (taps / along - matched) * np.clip(most / (ratio + NO_LOSS**2), 0, 1)


def _parts(sent: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multiple of `sent` that is in `received`, and the norm of the rest over its own."""
    norms = np.linalg.norm(sent, axis=-1, keepdims=True)
    along = np.sum(received * sent.conj(), axis=-1, keepdims=True) / norms**2
    across = np.linalg.norm(received - along * sent, axis=-1, keepdims=True)
    return along, across / np.maximum(np.abs(along) * norms, NO_LOSS**2 * across)
