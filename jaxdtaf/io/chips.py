"""What a file's real numbers mean: phases, bits, signs or amplitudes."""

from dataclasses import replace

import numpy as np

from jaxdtaf.codes import MAX_PHASES, UNIMODULAR_TOLERANCE, from_indices
from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options
from jaxdtaf.waveforms.carriers import looks_on_carrier

FULL_TURN = {"rad": 2 * np.pi, "deg": 360.0, "cycles": 1.0}
_UNIT_NAMES = {"rad": "radians", "deg": "degrees", "cycles": "cycles"}
# Loose enough for I and Q that were typed with two digits.
_SAME_MODULUS = 0.03


def has_one_modulus(
    values: np.ndarray, tolerance: float = _SAME_MODULUS, *, gaps: bool = True
) -> bool:
    """Whether all values have the same magnitude, but for zeros at the end, or in any `gaps`."""
    moduli = np.abs(values[values != 0] if gaps else np.trim_zeros(values.ravel(), "b"))
    return bool(moduli.size and moduli.min() >= (1 - tolerance) * moduli.max())


def settle(name: str, contents: Contents, options: Options) -> Contents:
    """Join what the user says with what the file states."""
    settled = {}
    is_binary = np.isin(contents.values, (-1, 0, 1)).all() and np.ptp(contents.values.real) > 0
    if contents.phase_unit in ("deg", "cycles") and options.phase_unit is None and is_binary:
        # As in "an m-sequence of degree 5": these would be one phase, or all but one.
        words = _UNIT_NAMES[contents.phase_unit]
        contents = replace(contents, phase_unit=None, may_be_bits=True).noting(
            f"It speaks of {words}, but has only 0 and ±1, which were not taken for phases; "
            f"if they are, give {FLAG['phase_unit']}."
        )
    for key in ("phase_unit", "phases", "samples_per_chip", "length"):
        stated, given = getattr(contents, key), getattr(options, key)
        if None not in (stated, given) and stated != given:
            raise InputError(
                f"{FLAG[key]} is {given}, but {name} states {stated}; "
                "leave the option out, or correct the file."
            )
        settled[key] = stated if given is None else given
    is_signal = options.carrier and options.rate_in_hertz(None, settled["samples_per_chip"])
    is_signal = is_signal and looks_on_carrier(contents.values.ravel())
    if (options.is_verbatim or is_signal) and settled["phases"] is None:
        settled["phase_unit"] = settled["phase_unit"] or NOT_PHASES
    if settled["phases"] is not None:
        settled["phase_unit"] = settled["phase_unit"] or "index"
        if settled["phase_unit"] != "index":
            options.forbid("anything but phase indices", "phases")
    return replace(contents, **settled)


def to_complex(name: str, contents: Contents) -> Contents:
    """Chips from a vector of phases, bits, signs or amplitudes."""
    values, unit = contents.values, contents.phase_unit
    if values.size < 2:
        raise InputError(f"{name} holds one number; a code has at least 2 chips.")
    if unit not in (None, NOT_PHASES):
        if values.imag.any():
            raise InputError(
                f"{name} holds complex values, which are not phases in {unit}; "
                f"leave out {FLAG['phase_unit']} and {FLAG['phases']}, or correct the heading."
            )
        return from_phases(name, contents)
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
        "for indices out of M, or to none for real amplitudes. "
        f"For I and Q in turn, give {FLAG['interleaved']}."
        + " If they are a signal on a carrier, as they seem, give --sample-rate and --carrier."
        * looks_on_carrier(values)
    )


def _are_signs(values: np.ndarray) -> bool:
    """Whether these are ±1, or ±1 scaled to unit energy."""
    levels = (1, values.size**-0.5)
    return any(np.allclose(np.abs(values), a, rtol=UNIMODULAR_TOLERANCE, atol=0) for a in levels)


def from_phases(name: str, contents: Contents) -> Contents:
    """Chips from their phases, in the contents' own unit."""
    values, unit = contents.values.real, contents.phase_unit or "rad"
    if unit != "index":
        angles = values * (2 * np.pi / FULL_TURN[unit])
        return contents.read_as(np.exp(1j * angles), f"phases in {_UNIT_NAMES[unit]}")
    if contents.phases is None:
        raise InputError(
            f"{name} holds phase indices, and does not say out of how many; "
            f"give M with {FLAG['phases']}."
        )
    phases = whole_number(f"The number of phases in {name}", contents.phases, 2, MAX_PHASES)
    if (bad := (values != np.rint(values)) | ~(np.abs(values) < 2**53)).any():
        raise InputError(
            f"{name} holds {values[bad][0]:g}, which is no index from 0 to {phases - 1}; "
            f"check {FLAG['phases']} and {FLAG['phase_unit']}."
        )
    # Indices from 1 to M, or about 0, name the phases 2πm/M without doubt.
    if np.abs(values).max() > phases or np.ptp(values) >= phases:
        farthest = values[np.abs(values).argmax()]
        contents = contents.noting(
            f"Its indices go beyond one turn of {phases}, and were wrapped: {farthest:g} is "
            f"{farthest % phases:g}. If M is another, give {FLAG['phases']}."
        )
    return contents.read_as(from_indices(values, phases), f"phase indices out of {phases}")
