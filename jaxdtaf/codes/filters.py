"""Receive filters as arrays.

A filter h is correlated with the echo, as the code itself would be: the matched filter is h = x.
The code lies in the middle of it, after ⌊(M − N)/2⌋ zeros.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdtaf import pytrees
from jaxdtaf.codes.arrays import as_codes, unit_power
from jaxdtaf.errors import InputError

# How taps may be stored. Each conversion is its own inverse.
FORMS = {"h": "h", "fir": "the reversed conjugate of h"}
TIE = 0.98  # peaks this near each other are one; at 8 samples a chip, a sample off gives 0.975


@dataclass(frozen=True, eq=False)
class Filtered:
    """A code with its receive filter. It goes wherever a `Design`'s chips do, and is a pytree.

    Attributes:
        code: The chips; for a set, a code in each row.
        filter: The taps h, likewise, on any scale. None stands for the matched filter.
    """

    code: Any
    filter: Any = None

    def __post_init__(self) -> None:
        pytrees.register_if_jax_is_loaded()


pytrees.with_children(Filtered, "code", "filter")


def as_filtered(given: Any) -> Filtered:
    """The checked chips, and any checked taps, of an array, a `Filtered` or a `Design`."""
    code, taps = as_codes(given), getattr(given, "filter", None)
    return Filtered(code, None if taps is None else as_filter(taps, code))


def as_taps(values: Any) -> np.ndarray:
    """Finite complex128 taps: a vector, or a row for each filter."""
    try:
        return as_codes(values)
    except InputError as error:
        words = str(error).replace("code", "filter").replace("Chip", "Tap").replace("chips", "taps")
        raise InputError(words) from None


def as_filter(values: Any, code: np.ndarray) -> np.ndarray:
    """Checked taps with a row for each code."""
    taps = as_taps(values)
    filters, codes = (len(np.atleast_2d(each)) for each in (taps, code))
    if filters != codes:
        raise InputError(f"There are {filters} filters for {codes} codes; give one for each.")
    return taps


def aligned(
    code: np.ndarray, taps: np.ndarray, paddings: Iterable[tuple[int, int]] = ()
) -> np.ndarray:
    """The code with the zeros at its ends that place it on its filter's peak.

    Zeros may be there to place a code in its filter, or only to fill a repetition interval. So the
    code is tried as it is, without its last zeros, and with each of these numbers of zeros before
    and after it. The first that has nearly the highest peak is taken.
    """
    size, end = code.shape[-1], int(np.flatnonzero(np.atleast_2d(code).any(axis=0))[-1]) + 1
    tried = [placed(code, before, before + size + after) for before, after in paddings]
    tried += [code, code[..., : max(end, 2)]]
    tried = [each for each in tried if each.shape[-1] <= taps.shape[-1]]
    if not tried or code.shape[:-1] != taps.shape[:-1]:
        return code
    rows = (centred(unit_power(each), taps.shape[-1]) / np.sqrt(each.shape[-1]) for each in tried)
    peaks = [np.abs(np.sum(row * unit_power(taps).conj(), axis=-1)).min() for row in rows]
    return next(each for each, peak in zip(tried, peaks, strict=True) if peak >= TIE * max(peaks))


def in_form(taps: np.ndarray, form: str) -> np.ndarray:
    """h in one of the FORMS; or h itself, from taps in that form."""
    if form not in FORMS:
        raise InputError(f"The filter's form is {form!r}; choose from {', '.join(FORMS)}.")
    return taps if form == "h" else taps[..., ::-1].conj() + 0.0


def centred(rows: np.ndarray, width: int) -> np.ndarray:
    """Rows in the middle of `width` entries. An odd zero goes after them."""
    return placed(rows, (width - rows.shape[-1]) // 2, width)


def placed(rows: Any, before: int, width: int) -> Any:
    """NumPy's or JAX's rows after so many zeros, and then zeros up to `width` entries."""
    ends = before, width - before - rows.shape[-1]
    pad = rows.__array_namespace__().pad
    return pad(rows, [(0, 0)] * (rows.ndim - 1) + [ends]) if any(ends) else rows


def spread(loss_db: float) -> float:
    """At this loss, the norm of a filter's part across the code, over that of its part along it."""
    return float(np.sqrt(np.expm1(loss_db * np.log(10) / 10)))
