"""Mistakes in the arguments of the JAX functions, where the values show them."""

import warnings

import numpy as np

from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.waveforms.stages import is_traced

SAME_MODULUS = 1e-5  # relative: more than single precision explains


def check_batch(values: object) -> None:
    """Refuse a batch that has no code in it."""
    if 0 in (shape := getattr(values, "shape", ()))[:-1]:
        raise InputError(
            f"The batch has the shape {shape}, so it is empty; give at least one code."
        )


def warn_if_phases(chips: object, stacklevel: int) -> None:
    """Warn of real chips that look like radians.

    Real chips are mostly of one modulus, whole numbers, or tapered from a peak of 1.
    """
    if (values := _real_values(chips)) is None:
        return
    moduli = np.abs(values)
    is_uneven = (np.ptp(moduli, axis=-1) > SAME_MODULUS * moduli.max(axis=-1)).any()
    if is_uneven and moduli.max() > 1 + SAME_MODULUS and (values != np.round(values)).any():
        warnings.warn(
            f"The code is real, and runs from {values.min():.3g} to {values.max():.3g} as phases "
            "do, but it is taken as chips. For phases, give jnp.exp(1j * phases); for real chips, "
            "give them a complex type.",
            JaxdtafWarning,
            stacklevel=stacklevel + 1,
        )


def warn_if_chips(phases: object, stacklevel: int) -> None:
    """Warn of phases that look like the chips of a binary or a ternary code."""
    values = _real_values(phases)
    if values is not None and set(np.unique(values).tolist()) - {0} == {-1, 1}:
        warnings.warn(
            "The values are real and ±1 as chips are, but they are taken as phases in radians. "
            "For chips, give code.astype(complex) or jnp.angle(code).",
            JaxdtafWarning,
            stacklevel=stacklevel + 1,
        )


def _real_values(given: object) -> np.ndarray | None:
    """The values as an array, if they are known, real and finite."""
    if is_traced(given):
        return None
    values = np.asarray(given)
    is_real = values.ndim and values.size and values.dtype.kind in "iuf"
    return values.astype(float) if is_real and np.isfinite(values).all() else None
