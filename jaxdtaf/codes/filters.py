"""Receive filters as arrays.

A filter h is correlated with the echo, as the code itself would be: the matched filter is h = x.
The code lies in the middle of it, after ⌊(M − N)/2⌋ zeros.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdtaf.codes.arrays import as_codes
from jaxdtaf.errors import InputError

# How taps may be stored. Each conversion is its own inverse.
FORMS = {"h": "h", "fir": "the reversed conjugate of h"}


@dataclass(frozen=True, eq=False)
class Filtered:
    """A code with its receive filter. It goes wherever a `Design`'s chips do.

    Attributes:
        code: The chips; for a set, a code in each row.
        filter: The taps h, likewise, on any scale. None stands for the matched filter.
    """

    code: Any
    filter: Any = None


def as_filtered(given: Any) -> Filtered:
    """The checked chips, and any checked taps, of an array, a `Filtered` or a `Design`."""
    code, taps = as_codes(given), getattr(given, "filter", None)
    return Filtered(code, None if taps is None else as_filter(taps, code))


def as_filter(values: Any, code: np.ndarray) -> np.ndarray:
    """Finite complex128 taps, with a row for each code, and at least as many as it has chips."""
    try:
        taps = as_codes(values)
    except InputError as error:
        words = str(error).replace("code", "filter").replace("Chip", "Tap").replace("chips", "taps")
        raise InputError(words) from None
    filters, codes = (len(np.atleast_2d(each)) for each in (taps, code))
    if filters != codes:
        raise InputError(f"There are {filters} filters for {codes} codes; give one for each.")
    if taps.shape[-1] < code.shape[-1]:
        raise InputError(
            f"The filter has {taps.shape[-1]} taps, fewer than the code's {code.shape[-1]}; "
            "give at least as many, with zeros at its ends if need be."
        )
    return taps


def in_form(taps: np.ndarray, form: str) -> np.ndarray:
    """h in one of the FORMS; or h itself, from taps in that form."""
    if form not in FORMS:
        raise InputError(f"The filter's form is {form!r}; choose from {', '.join(FORMS)}.")
    return taps if form == "h" else taps[..., ::-1].conj() + 0.0


def centred(rows: np.ndarray, width: int) -> np.ndarray:
    """Rows in the middle of `width` entries. An odd zero goes after them."""
    return placed(rows, (width - rows.shape[-1]) // 2, width)


def placed(rows: np.ndarray, before: int, width: int) -> np.ndarray:
    """Rows after so many zeros, and then zeros up to `width` entries."""
    ends = before, width - before - rows.shape[-1]
    return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [ends]) if any(ends) else rows


def spread(loss_db: float) -> float:
    """At this loss, the norm of a filter's part across the code, over that of its part along it."""
    return float(np.sqrt(np.expm1(loss_db * np.log(10) / 10)))
