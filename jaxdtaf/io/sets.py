"""From the matrix in a file to a set of codes."""

from dataclasses import replace

import numpy as np

from jaxdtaf.codes import MAX_CODES
from jaxdtaf.errors import InputError
from jaxdtaf.io.contents import FLAG, NOT_PHASES, Contents, Options
from jaxdtaf.io.interpret import check_numbers, is_counter, settle, to_complex
from jaxdtaf.io.sampling import one_sample_a_chip


def interpret_set(name: str, contents: Contents, options: Options) -> Contents:
    """Reduce the contents of the file `name` to a row of chips for each code."""
    check_numbers(name, contents.values)
    contents = settle(name, contents, options)
    contents = _without_counters(_as_rows(name, contents, options))
    shape = contents.values.shape
    with np.errstate(all="ignore"):  # as in `interpret`
        contents = to_complex(name, replace(contents, values=contents.values.ravel()))
        rows = [replace(contents, values=row) for row in contents.values.reshape(shape)]
        rows = [one_sample_a_chip(name, row, options) for row in rows]
    if any(row.is_shaped for row in rows):  # their ends may be zeros in some and not in others
        shaped, values = next(row for row in rows if row.is_shaped), contents.values.reshape(shape)
        return replace(shaped, values=values[:, : np.flatnonzero(values.any(axis=0))[-1] + 1])
    if len(lengths := {len(row.values) for row in rows}) > 1:
        raise InputError(
            f"The codes of {name} have from {min(lengths)} to {max(lengths)} chips before their "
            f"zeros; a set has one length, which {FLAG['length']} can state."
        )
    return replace(rows[0], values=np.array([row.values for row in rows]))


def _as_rows(name: str, contents: Contents, options: Options) -> Contents:
    values = np.squeeze(contents.values).astype(
        complex if np.iscomplexobj(contents.values) else float
    )
    if values.ndim == 1:
        return replace(contents, values=values[None])
    if values.ndim > 2:
        raise InputError(f"{name} holds a {'×'.join(map(str, values.shape))} array; save a matrix.")
    layout = contents.layout or ("columns" if contents.is_waveform else options.layout)
    if layout == "any":
        if len(values) >= values.shape[1]:
            raise InputError(
                f"{name} holds {len(values)} rows and {values.shape[1]} columns; "
                f"say where the codes are with {FLAG['layout']}."
            )
        layout = "rows"
    if options.layout not in (None, "any", layout):
        raise InputError(f"{name} has its codes in {layout}; set {FLAG['layout']} to that.")
    values = values if layout == "rows" else values.T
    if len(values) > MAX_CODES:
        raise InputError(
            f"{name} has {len(values):,} {layout}, and a set has at most {MAX_CODES} codes; "
            f"check {FLAG['layout']}."
        )
    return contents.read_as(values, f"a code in each of its {layout}")


def _without_counters(contents: Contents) -> Contents:
    """Numbers that count the chips or the codes are no chips. Among phases or bits they may be."""
    values, are_chips = contents.values, contents.phase_unit in (None, NOT_PHASES)
    for what, axis in ("chips", 0), ("codes", 1):
        first, rest = np.split(values, [1], axis)
        numbers, is_pair = first.ravel(), first.ravel().tolist() in ([0, 1], [1, 2])
        # The corner belongs to both counters, and may hold anything.
        counts = not numbers.imag.any() and any(is_counter(numbers.real[skip:]) for skip in (0, 1))
        if not (counts or (is_pair and rest.size > 2)):
            continue
        if are_chips and not np.isin(values, (0, 1)).all():
            values = rest
            contents = contents.read_as(values, f"without the numbers that count the {what}")
        elif contents.is_text:
            contents = contents.read_as(values, f"with what may count the {what} taken as chips")
    return contents
