"""A limit on the bandwidth as two constrained samples: the power beyond each edge of the band."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from scipy import fft

from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.projection import Signals, dot, entries_of
from jaxdtaf.optimise.kernels.samplers import Powers
from jaxdtaf.waveforms.spectra import OCCUPIED_SHARE

TAIL = 0.985 * (1 - OCCUPIED_SHARE) / 2  # a little less, as the report's spectrum is on a grid


class BandEdges(eqx.Module):
    """The shares of each code's power above and below a band about 0, over what they may be.

    Attributes:
        weights: What takes the entries' power spectrum to the energy above, below, and in all.
    """

    weights: Float[Array, "3 bins"]
    codes: int = eqx.field(static=True)
    pulses: int = eqx.field(static=True)

    def __init__(self, link: Link, width: float) -> None:
        """For signals that hold this link's entries, and a width in cycles per sample."""
        self.pulses, link = link.pulses, link.of_pulse
        lags, step = np.arange(1 - link.length, link.length), link.rate
        # The energy in a band is the sum of the autocorrelation times the band's transform.
        outer = (0.5 - width / 2) * np.sinc((0.5 - width / 2) * lags)
        tone = np.exp(-1j * np.pi * (0.5 + width / 2) * lags)
        kernels = np.array([outer * tone, outer * tone.conj(), lags == 0])
        if (pulse := link.pulse) is not None:
            own = pulse.ambiguity(np.arange(1 - len(pulse.values), len(pulse.values)), 0.0)
            kernels = np.array([np.correlate(each, own.conj(), "same") for each in kernels])
        kept, size = (
            (lags % step == 0) & (np.abs(lags) < link.width * step),
            fft.next_fast_len(2 * link.width),
        )
        table = np.zeros((3, size), complex)
        table[:, lags[kept] // step] = kernels[:, kept]
        weights: Any = fft.ifft(table).real
        self.weights, self.codes = weights, link.codes

    def __call__(self, signals: Signals) -> Powers:
        real, imag = entries_of(signals.of_pulses(self.pulses))[0]
        rows = lax.complex(real, imag).reshape(self.codes, -1, real.shape[-1]).mT
        spectra = jnp.fft.fft(rows, self.weights.shape[1])
        energies = dot(spectra.real**2 + spectra.imag**2, self.weights.T).mT
        tails = energies[:, :2] / (TAIL * energies[:, 2:])
        return (jnp.maximum(tails, 0).reshape(-1, real.shape[-1] // self.pulses),)
