"""Reading a receive filter's taps."""

import warnings
from typing import Any

import numpy as np

from jaxdtaf.codes.filters import in_form
from jaxdtaf.errors import InputError, JaxdtafWarning, whole_number
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.read import Reading, warned
from jaxdtaf.waveforms.sampled import is_held


def load_filter(
    source: PathLike,
    *,
    form: str = "h",
    interleaved: bool = False,
    samples_per_chip: int | None = None,
    **options: Any,
) -> np.ndarray:
    """Read taps as the h that `evaluate` takes: a vector, or a row for each code of a set.

    Real numbers are taps as they stand, and zeros at the ends are kept, as they place the code.

    Args:
        source: Any file that `load_code` reads. Of a result or a `.mat` file of ours, its filter.
        form: "h", which is correlated with the echo; or "fir", for its reversed conjugate, which
            `conv` and FIR blocks take.
        interleaved: Whether real numbers are the I and the Q of each tap: in turn, or as two
            rows or columns with no headings, which otherwise get a warning.
        samples_per_chip: How many equal samples make a tap.
        **options: Those of `load_codes`, such as `variable` and `layout`; or `row` or `column`.
    """
    reading = warned(source, part="filter", **options)
    if reading.contents.is_paired and not interleaved:
        warnings.warn(
            f"{source}: Its two rows or columns were taken for I and Q. If each is a filter, "
            "choose one with row= or column=; interleaved=True says that they are one.",
            JaxdtafWarning,
            stacklevel=2,
        )
    return taps_of(reading, source, form, interleaved, samples_per_chip)


def taps_of(
    reading: Reading, source: PathLike, form: str, interleaved: bool, samples_per_chip: int | None
) -> np.ndarray:
    """The h that a file's numbers stand for. The arguments are those of `load_filter`."""
    taps, stated = reading.code, reading.contents.filter_form
    if interleaved and not reading.contents.is_paired:
        if taps.imag.any() or taps.shape[-1] % 2:
            raise InputError(
                f"{source} does not hold an even count of real numbers, so they are not I and Q "
                "in turn; leave out --filter-interleaved (interleaved=)."
            )
        taps = np.ascontiguousarray(taps.real).view(complex)
    if samples_per_chip is not None:
        repeat = whole_number("The samples a tap", samples_per_chip, 1)
        if not is_held(taps, repeat):
            raise InputError(
                f"The samples of {source} do not come in runs of {repeat} equal values; "
                "write the filter at the rate of its code."
            )
        taps = taps[..., ::repeat]
    if stated not in (None, form) and form != "h":
        raise InputError(f"{source} states that its taps are h; leave out --filter-form (form=).")
    return in_form(taps, stated or form)
