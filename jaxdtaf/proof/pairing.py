"""Checking that a filter which a user brings belongs with the code, and is the right way round."""

import warnings

import numpy as np

from jaxdtaf.codes import Filtered, unit_power
from jaxdtaf.codes.filters import centred, in_form
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import loss_db
from jaxdtaf.waveforms.spectra import correlation

ORTHOGONAL_DB = 100  # a loss from which the peak is the rounding of a file's digits
SUSPECT_DB = 3  # by which another reading must lower the loss to be pointed out
_REVERSED = (
    "the other way round, as the reversed conjugate that conv or an FIR block takes",
    "give the other --filter-form (form= of load_filter)",
)


def check_pair(pair: Filtered, link: Link) -> None:
    """Refuse a filter that has no peak, and warn of one that fits far better read otherwise."""
    code, taps = (np.atleast_2d(unit_power(each)) for each in (pair.code, pair.filter))
    code, link = unit_power(link.like_taps(code)), link.of_taps
    loss = _loss(link, code, taps)
    better = (reading for reading in _others(link, code, taps) if reading[0] < loss - SUSPECT_DB)
    other, how, remedy = min(better, default=(np.inf, "", ""))
    hint = f"it loses only {other:.2f} dB {how}; {remedy}"
    if loss > ORTHOGONAL_DB:
        raise InputError(
            "The filter is orthogonal to the code, so it has no peak to measure levels against"
            + (f", but {hint}." if how else "; check that the two belong together.")
        )
    if how:
        warnings.warn(
            f"As given, the filter loses {loss:.2f} dB, but {hint}.", JaxdtafWarning, stacklevel=5
        )


def is_orthogonal(pair: Filtered, link: Link) -> bool:
    """Whether the filter has no peak for its code."""
    return bool(link.loss_db(link.rows(pair.code[None], pair.filter[None])).max() > ORTHOGONAL_DB)


def _loss(link: Link, code: np.ndarray, taps: np.ndarray) -> float:
    return float(
        loss_db(link.shaped(link.centred(code)), link.shaped(centred(taps, link.width))).max()
    )


def _others(link: Link, code: np.ndarray, taps: np.ndarray) -> list[tuple[float, str, str]]:
    """The loss of each other way to read the taps, in words, and with its remedy."""
    found = [
        (_loss(link, code, in_form(taps, "fir")), *_REVERSED),
        (_loss(link, code, taps.conj()), "conjugated", "conjugate it"),
        (_loss(link, code, taps[:, ::-1]), "reversed, with no conjugate", "reverse it"),
    ]
    if not taps.imag.any() and taps.shape[1] % 2 == 0 and taps.shape[1] >= 2 * code.shape[1]:
        joined = np.ascontiguousarray(taps.real).view(complex)
        least = min(_loss(link, code, each) for each in (joined, in_form(joined, "fir")))
        found.append((least, "as I and Q in turn", "give --filter-interleaved (interleaved=True)"))
    cuts = correlation(link.centred(code), taps, link.cyclic)
    peaks, size = np.abs(cuts).min(axis=0) / np.sqrt(code.shape[1] * taps.shape[1]), cuts.shape[1]
    if lag := (int(peaks.argmax()) + size // 2) % size - size // 2:
        side = "before" if lag > 0 else "after"
        remedy = f"roll it by {lag}" if link.cyclic else f"add {2 * abs(lag)} zeros {side} it"
        # A hair is added, so that turning it round wins where that fits as well.
        found.append((1e-9 - 20 * np.log10(peaks.max()), f"at lag {lag}, off its centre", remedy))
    return [(max(loss, 0) + 1e-12 * i, *words) for i, (loss, *words) in enumerate(found)]  # type: ignore[misc]
