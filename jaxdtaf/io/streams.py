"""One long list of numbers that holds more than one thing: I and Q in turn, or several codes."""

from dataclasses import replace

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.chips import has_one_modulus
from jaxdtaf.io.contents import Contents, join_iq
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options
from jaxdtaf.io.tables.layout import laid_out
from jaxdtaf.io.tables.table import Table

LEAST_NUMBERS = 32  # from which real samples hardly ever pair up by chance
# A real signal's envelope is as rough whichever neighbours are paired. That of I and Q is far
# smoother in the right pairs; this is the most that it may keep of the wrong pairs' roughness.
SMOOTHER = 0.1
# I and Q that change slowly are this much more like the next number but one than like the next.
# A real signal would need power at both 0 Hz and half its sample rate.
ALIKE = 0.6
# A real signal on a carrier of a quarter of its sample rate pairs up too, but its likeness to the
# next number but one is under this.
QUARTER_RATE = -0.4


def unpacked(name: str, contents: Contents, options: Options) -> Contents:
    """The chips or samples of a file, with any I and Q joined and any codes taken apart."""
    is_chosen = options.column is None and (options.row is not None or options.layout)
    is_stacked = options.length and is_chosen and _is_list(contents)
    inner = replace(options, row=None, layout=None) if is_stacked else options
    if options.interleaved:
        if options.phase_unit != NOT_PHASES:
            options.forbid("I and Q in turn", "phases", "phase_unit")
        options.forbid("I and Q in turn", "quadrature")
        inner = replace(inner, phase_unit=NOT_PHASES)
    found = laid_out(name, contents, inner)
    is_complex = isinstance(contents.values, np.ndarray) and np.iscomplexobj(contents.values)
    if not (is_complex or found.is_paired or found.values.imag.any()):
        found = _joined(name, found, options)
    return _unstacked(name, found, options) if is_stacked else found


def looks_interleaved(numbers: np.ndarray) -> bool:
    """Whether real numbers are far more like I and Q in turn than like one real signal."""
    if numbers.ndim > 1 or len(numbers) % 2 or np.count_nonzero(numbers) < LEAST_NUMBERS:
        return False
    if not np.isfinite(numbers).all() or has_one_modulus(numbers):
        return False
    scaled = numbers / np.abs(numbers).max()
    first, last = np.flatnonzero(scaled)[[0, -1]]
    scaled = scaled[first - first % 2 : last + 2 - last % 2]
    powers = scaled[1:] ** 2 + scaled[:-1] ** 2
    right, wrong = (np.abs(np.diff(powers[start::2])).mean() for start in (0, 1))
    near, far = (scaled[lag:] @ scaled[:-lag] / (scaled @ scaled) for lag in (1, 2))
    return bool((right < SMOOTHER * wrong and far > QUARTER_RATE) or far - abs(near) > ALIKE)


def _joined(name: str, found: Contents, options: Options) -> Contents:
    """Real numbers as I and Q in turn, if the user says so or the numbers show it."""
    numbers = found.values.real
    if options.interleaved is None:
        is_open = options.part in ("chips", "any", "waveform") and options.quadrature is None
        is_open = is_open and not found.sample_rate  # such a file states its channels too
        if not (is_open and looks_interleaved(numbers)):
            return found
        found = found.noting(
            "Its numbers pair up as I and Q do, so they were taken for I and Q in turn. "
            f"{FLAG['interleaved']} says that they are, and --no-interleaved that they are real."
        )
    elif not options.interleaved:
        return found
    if numbers.shape[-1] % 2:
        raise InputError(
            f"{name} holds {numbers.shape[-1]} numbers, so they are not I and Q in turn; "
            f"leave out {FLAG['interleaved']}, or check {FLAG['format']}."
        )
    found = replace(found, description=found.description.removesuffix(", real amplitudes"))
    return found.read_as(join_iq(numbers[..., ::2], numbers[..., 1::2]), "as I and Q in turn")


def _is_list(contents: Contents) -> bool:
    """Whether a file is one row or one column of numbers."""
    values = contents.values
    if isinstance(values, Table):
        is_one_code = len(values.used) == 1 or len(values.with_role("im")) == 1
        return not values.codes and (is_one_code or len(values.values) == 1)
    return bool(values.size == max(values.shape, default=0) and not values.dtype.hasobject)


def _unstacked(name: str, found: Contents, options: Options) -> Contents:
    """One or all of the codes of a stated length that lie end to end."""
    assert options.length
    values, size = found.values, options.length * (found.samples_per_chip or 1)
    if not options.row and not values[round(size) :].any():  # one code, and perhaps its padding
        return found
    if size % 1 or len(values) % size:
        raise InputError(
            f"{name} holds {len(values)} samples, which are no whole number of codes of {size:g}; "
            f"check {FLAG['length']} and {FLAG['samples_per_chip']}."
        )
    rows = values.reshape(-1, int(size))
    if options.layout == "columns":
        options.forbid("codes that lie end to end", "layout", hint=", or give --set rows")
    if options.row is None:
        return found.read_as(rows[: np.flatnonzero(rows.any(axis=1))[-1] + 1], "codes end to end")
    if options.row >= len(rows):
        raise InputError(
            f"{name} holds {len(rows)} codes of {options.length} chips; "
            f"set {FLAG['row']} from 0 to {len(rows) - 1}."
        )
    words = f"code {options.row} (counting from 0) of {len(rows)} that lie end to end"
    return found.read_as(rows[options.row], words)
