"""Checking that a filter which a user brings belongs with the code, and is the right way round."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdtaf.codes import Filtered
from jaxdtaf.codes.filters import in_form
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import FixedSamples
from jaxdtaf.link.rows import Rows
from jaxdtaf.waveforms.spectra import correlation

ORTHOGONAL_DB = 100  # a loss from which the peak is the rounding of a file's digits
SUSPECT_DB = 3  # by which another reading must lower the loss to be pointed out
BETTER_DB = 0.5  # by which it must also beat the filter as given, wherever that has its peak
TIE_DB = 1e-9  # between readings that fit equally well, of which the first is taken


class Output(NamedTuple):
    """Each code's output from its own receiver at zero Doppler, which a lag of either sign indexes.

    It is scaled so that a receiver with no loss has a peak of 1.
    """

    sizes: Float[np.ndarray, "codes lags"]

    @classmethod
    def of(cls, rows: Rows, link: Link) -> "Output":
        """The output for the rows of one code, set or train."""
        sent, received = rows.sent[0], link.timing.weighted(rows.received[0])
        cuts = correlation(link.timing.split(sent), link.timing.split(received), link.cyclic)
        norms = np.linalg.norm(sent, axis=-1) * np.linalg.norm(received, axis=-1)
        return cls(np.abs(cuts.sum(axis=-2)) / norms[:, None])

    @property
    def lags(self) -> np.ndarray:
        """The lag of each point, nearest to 0."""
        count = self.sizes.shape[-1]
        return (np.arange(count) + count // 2) % count - count // 2

    @property
    def peak_lag(self) -> int:
        """The lag at which the weakest code is strongest. Of several, it is the nearest to 0."""
        sizes = self.sizes.min(axis=0)
        ties = self.lags[sizes >= sizes.max() * 10 ** (-TIE_DB / 20)]
        return int(ties[np.abs(ties).argmin()])

    def loss_db(self, lag: int) -> float:
        """The most SNR that any code loses at this lag."""
        return max(0.0, -20 * np.log10(self.sizes[:, lag].min() + np.finfo(float).tiny))


class Reading(NamedTuple):
    """Another way to read a filter's taps: its loss, its name, and how to ask for it."""

    loss_db: float
    words: str
    remedy: str


def least_loss_db(link: Link, code: np.ndarray, taps: np.ndarray) -> float:
    """The loss of these taps at the peak of their output, wherever that is."""
    receiver = replace(
        link.receiver, replica="output", taps=None, kept=FixedSamples.of(taps), delay=0
    )
    link = replace(link, receiver=receiver)
    output = Output.of(link.rows(code[None]), link)
    return output.loss_db(output.peak_lag)


def better_reading(pair: Filtered, link: Link, output: Output) -> Reading | None:
    """The way to read the taps that fits the code far better than they do as given, if any."""
    if output.loss_db(0) <= SUSPECT_DB:
        return None
    taps = pair.filter
    forms = [
        (
            in_form(taps, "fir"),
            "the other way round, as the reversed conjugate that conv or an FIR block takes",
            "give the other --filter-form (form= of load_filter)",
        ),
        (taps.conj(), "conjugated", "conjugate it"),
        (taps[..., ::-1], "reversed, with no conjugate", "reverse it"),
    ]
    if not taps.imag.any() and taps.shape[-1] % 2 == 0:
        joined = np.ascontiguousarray(taps.real).view(complex)
        words = "as I and Q in turn", "give --filter-interleaved (interleaved=True)"
        forms += [(joined, *words), (in_form(joined, "fir"), *words)]
    best = min(
        Reading(least_loss_db(link, pair.code, each) + place * TIE_DB, *words)
        for place, (each, *words) in enumerate(forms)
    )
    most = min(output.loss_db(0) - SUSPECT_DB, output.loss_db(output.peak_lag) - BETTER_DB)
    return best if best.loss_db < most else None


def check_pair(pair: Filtered, link: Link, rows: Rows) -> None:
    """Refuse a filter that has no peak, and warn of one that fits far better read otherwise.

    Args:
        rows: The pair's, as a batch of one.
    """
    output = Output.of(rows, link)
    loss, other = output.loss_db(0), better_reading(pair, link, output)
    hint = other and f"it loses only {other.loss_db:.2f} dB {other.words}; {other.remedy}"
    if loss > ORTHOGONAL_DB:
        raise InputError(
            "The filter is orthogonal to the code, so it has no peak to measure levels against"
            + (f", but {hint}." if hint else "; check that the two belong together.")
        )
    if hint:
        warnings.warn(
            f"As given, the filter loses {loss:.2f} dB, but {hint}.", JaxdtafWarning, stacklevel=4
        )


def is_orthogonal(pair: Filtered, link: Link) -> bool:
    """Whether the filter has no peak for its code."""
    return bool(link.loss_db(link.rows(pair.code[None], pair.filter[None])).max() > ORTHOGONAL_DB)
