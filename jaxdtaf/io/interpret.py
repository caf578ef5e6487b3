"""From the numbers in a file to chips: which vector, what it means, and how it was sampled.

Each step takes `Contents` and returns them with its decision added to the description.
"""

from dataclasses import replace

import numpy as np

from jaxdtaf.codes import MAX_PHASES, UNIMODULAR_TOLERANCE, from_indices
from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.io.contents import FLAG, FULL_TURN, NOT_PHASES, Contents, Options
from jaxdtaf.io.sampling import one_sample_a_chip

_UNIT_NAMES = {"rad": "radians", "deg": "degrees", "cycles": "cycles"}
# Loose enough for I and Q that were typed with two digits.
_SAME_MODULUS = 0.03


def interpret(name: str, contents: Contents, options: Options) -> Contents:
    """Reduce the contents of the file `name` to one complex value for each chip."""
    check_numbers(name, contents.values)
    contents = settle(name, contents, options)
    # NaN and infinity pass through quietly, so that `as_code` can name the chip.
    with np.errstate(all="ignore"):
        contents = _pick_vector(name, contents, options)
        return one_sample_a_chip(name, to_complex(name, contents), options)


def has_one_modulus(values: np.ndarray, tolerance: float = _SAME_MODULUS) -> bool:
    """Whether all values but the zeros have the same magnitude."""
    moduli = np.abs(values[values != 0])
    return bool(moduli.size and moduli.min() >= (1 - tolerance) * moduli.max())


def is_counter(values: np.ndarray) -> bool:
    """Whether a column only numbers its rows, from 0 or from 1."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def check_numbers(name: str, values: np.ndarray) -> None:
    """Refuse what cannot be a code."""
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {values.dtype} values; save the code as numbers.")
    if values.size < 2:
        count = "one number" if values.size else "no numbers"
        raise InputError(f"{name} holds {count}; a code has at least 2 chips.")


def settle(name: str, contents: Contents, options: Options) -> Contents:
    """Join what the user says with what the file states."""
    settled = {}
    for key in ("phase_unit", "phases", "samples_per_chip", "length"):
        stated, given = getattr(contents, key), getattr(options, key)
        if None not in (stated, given) and stated != given:
            raise InputError(
                f"{FLAG[key]} is {given}, but {name} states {stated}; "
                "leave the option out, or correct the file."
            )
        settled[key] = stated if given is None else given
    if options.is_verbatim and settled["phases"] is None:
        settled["phase_unit"] = settled["phase_unit"] or NOT_PHASES
    if settled["phases"] is not None:
        settled["phase_unit"] = settled["phase_unit"] or "index"
        if settled["phase_unit"] != "index":
            options.forbid("anything but phase indices", "phases")
    return replace(contents, **settled)


def _pick_vector(name: str, contents: Contents, options: Options) -> Contents:
    values = contents.values.astype(complex if np.iscomplexobj(contents.values) else float)
    if values.ndim > 2:
        values = values.squeeze()
    if values.ndim > 2:
        shape = "×".join(map(str, values.shape))
        raise InputError(f"{name} holds a {shape} array; save a vector or a matrix of codes.")
    matrix = values.reshape(len(values), -1)
    for word, index, vectors in (
        ("row", options.row, matrix),
        ("column", options.column, matrix.T),
    ):
        if index is None:
            continue
        if index >= len(vectors) or vectors.shape[1] < 2:
            raise InputError(
                f"{name} holds {len(matrix)} rows and {len(matrix.T)} columns, so {word} {index} "
                f"(counting from 0) is no code; change {FLAG[word]} or leave it out."
            )
        return contents.read_as(vectors[index], f"{word} {index} (counting from 0)")
    if 1 in matrix.shape:
        return replace(contents, values=matrix.ravel())
    return _pick_from_matrix(name, contents, matrix)


def _pick_from_matrix(name: str, contents: Contents, matrix: np.ndarray) -> Contents:
    rows, columns = matrix.shape
    if contents.is_text and columns <= 3 and is_counter(matrix[:, 0]):
        matrix = matrix[:, 1:]
        contents = contents.read_as(matrix.ravel(), "after a column that counts the rows")
        if columns == 2:
            return contents
    may_be_iq = 2 in matrix.shape and np.isrealobj(matrix)
    if may_be_iq and contents.phase_unit in (None, NOT_PHASES):
        in_columns = matrix.shape[1] == 2
        i, q = matrix.T if in_columns else matrix
        if contents.phase_unit or _plainly_iq(i, q, by_custom=contents.is_text and in_columns):
            return contents.read_as(i + 1j * q, f"{'columns' if in_columns else 'rows'} of I and Q")
    raise InputError(
        f"{name} holds {rows} rows and {columns} columns, and does not say where the code is; "
        f"choose with {FLAG['row']} or {FLAG['column']}, counting from 0, "
        f"or take them all as a set with {FLAG['layout']}."
        + (f" If they are I and Q, set {FLAG['phase_unit']} to none." if may_be_iq else "")
    )


def _plainly_iq(i: np.ndarray, q: np.ndarray, *, by_custom: bool) -> bool:
    if (np.abs([i, q]) == 1).all():
        return False  # as likely a pair of binary codes
    if has_one_modulus(i + 1j * q) and not (i == i[0]).all():
        return True
    # A column with no negative value may be a magnitude, a time or a phase.
    return not q.any() or (by_custom and bool(max(i.min(), q.min()) < 0))


def to_complex(name: str, contents: Contents) -> Contents:
    """Chips from a vector of phases, bits, signs or amplitudes."""
    values, unit = contents.values, contents.phase_unit
    if unit not in (None, NOT_PHASES):
        if values.imag.any():
            raise InputError(
                f"{name} holds complex values, which are not phases in {unit}; "
                f"leave out {FLAG['phase_unit']} and {FLAG['phases']}, or correct the heading."
            )
        return contents.read_as(*from_phases(name, values.real, unit, contents.phases))
    if np.iscomplexobj(values) or not np.isfinite(values).all() or not values.any():
        return contents
    if unit == NOT_PHASES or contents.is_waveform:
        return contents.read_as(values + 0j, "real amplitudes")
    if contents.may_be_bits and np.isin(values, (0, 1)).all() and not values.all():
        return contents.read_as(1 - 2 * values + 0j, "bits (0 is +1, 1 is −1)")
    signs = np.trim_zeros(values, "b")
    if _are_signs(signs) and (signs.min() < 0 or (contents.may_be_bits and values.all())):
        return contents.read_as(values + 0j, "a binary code")
    start = ", ".join(f"{value:g}" for value in values[:4]) + (", …" if values.size > 4 else "")
    raise InputError(
        f"{name} holds real numbers ({start}) and does not say what they are; set "
        f"{FLAG['phase_unit']} to rad, deg or cycles for phases, to index with {FLAG['phases']} "
        "for indices out of M, or to none for real amplitudes."
    )


def _are_signs(values: np.ndarray) -> bool:
    """Whether these are ±1, or ±1 scaled to unit energy."""
    levels = (1, values.size**-0.5)
    return any(np.allclose(np.abs(values), a, rtol=UNIMODULAR_TOLERANCE, atol=0) for a in levels)


def from_phases(
    name: str, values: np.ndarray, unit: str, phases: int | None
) -> tuple[np.ndarray, str]:
    """Chips from their phases, and the words for how they were read."""
    if unit != "index":
        angles = values * (2 * np.pi / FULL_TURN[unit])
        return np.exp(1j * angles), f"phases in {_UNIT_NAMES[unit]}"
    if phases is None:
        raise InputError(
            f"{name} holds phase indices, and does not say out of how many; "
            f"give M with {FLAG['phases']}."
        )
    phases = whole_number(f"The number of phases in {name}", phases, 2, MAX_PHASES)
    # Indices from 1 to M, or about 0, also name the phases 2πm/M without doubt.
    bad = (values != np.rint(values)) | (np.abs(values) > phases)
    if bad.any() or np.ptp(values) >= phases:
        value = values[bad][0] if bad.any() else values.max()
        raise InputError(
            f"{name} holds {value:g}, which is no index from 0 to {phases - 1}; "
            f"check {FLAG['phases']} and {FLAG['phase_unit']}."
        )
    return from_indices(values, phases), f"phase indices out of {phases}"
