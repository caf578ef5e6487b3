"""Telling a recording that its receiver has clipped."""

import numpy as np
from jaxtyping import Complex

PILE = 4  # times the count of the next values, from which the highest value is a rail
NEXT_VALUES = 3
LEAST_CLIPPED, LEAST_SHARE = 4, 1e-3  # values at a rail in a usual pulse: a count, and a share
# Without noise, a waveform may reach its own peak over and over, so it takes two rails
# and a larger share.
CLEAN_SHARE = 0.05
DIGITS = 5e-7  # relative: values that are nearer than single precision keeps them are one
FEW_VALUES = 0.25  # of a pulse's samples: with fewer distinct values, they pile up by themselves


def clipped_share(
    pulses: Complex[np.ndarray, "pulses samples"], sent: np.ndarray, *, is_noisy: bool
) -> float:
    """The share of these recorded samples that lie on a rail; 0 if most pulses reach none.

    Noise leaves few samples at the highest value, and clipping piles them up there. The rails of I
    and Q are looked at one by one, as an offset makes them differ.
    """
    if not is_noisy and len(np.unique(sent.round(6))) < max(FEW_VALUES * sent.size, 65):
        return 0.0
    parts = [pulses.real, -pulses.real]
    if pulses.imag.any():
        parts += [pulses.imag, -pulses.imag] + [np.abs(pulses)] * is_noisy
    is_clipped, rails = np.zeros(pulses.shape, bool), 0
    for part in parts:
        if part.max() > 0:
            steps = np.rint((1 - part / part.max()) / (2 * DIGITS))
            counts = np.unique(steps, return_counts=True)[1]
            if counts[0] > max(PILE * counts[1 : NEXT_VALUES + 1].sum() / NEXT_VALUES, PILE):
                is_clipped, rails = is_clipped | (steps == 0), rails + 1
    least = max(LEAST_CLIPPED, (LEAST_SHARE if is_noisy else CLEAN_SHARE) * pulses.shape[1])
    is_usual = np.quantile(is_clipped.sum(axis=1), 0.75, method="lower") >= least
    return float(is_clipped.mean()) if is_usual and (is_noisy or rails > 1) else 0.0
