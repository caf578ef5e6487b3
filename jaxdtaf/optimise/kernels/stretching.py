"""The search's cuts for stretched echoes: each echo is resampled, and then correlated by FFT."""

from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from scipy.fft import next_fast_len

from jaxdtaf.ambiguity.bands import EchoNodes, point_count, sample_offsets
from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.delays import Delays
from jaxdtaf.optimise.kernels.projection import Signals, dot, entries_of
from jaxdtaf.optimise.kernels.samplers import POINT_FLOPS, SUM_FLOPS, Kernel, Powers, fft_cost

RESAMPLING_FLOPS = 400  # for each sample of an echo, and back
# Nodes are counted for the fastest term, at the ends of the waveform and of its band, and few terms
# are near that. So they may be this many times less exact than a basis.
NODE_SLACK = 100


class EchoSampler(eqx.Module):
    """Correlates the echoes at a few Dopplers, and interpolates the samples between those.

    Attributes:
        sources, weights: The short sums that make each echo, as in `Stretch.taps`.
        places: For each cut, its row that is sent, its row that receives, and its FFT's index.
        link: That of the signals, which go through its chain first.
    """

    sources: Int[Array, "nodes taps samples"]
    weights: Float[Array, "nodes 2 taps samples"]
    places: Int[Array, "3 cuts"]
    gains: Float[Array, " cuts"]
    to_points: Float[Array, "points nodes"]
    link: Link = eqx.field(static=True)
    size: int = eqx.field(static=True)
    at_once: bool = eqx.field(static=True)

    def __call__(self, signals: Signals) -> Powers:
        scale = 1 if signals.power is None else jnp.sqrt(signals.power)[..., None]
        sides = (
            lax.complex(*z).reshape(self.link.codes, self.link.width, -1)
            for z in entries_of(signals)
        )
        rows = [self.link.shaped(scale * z.mT) for z in sides]
        sent, matched = rows[0].mT, jnp.fft.fft(rows[-1], self.size).conj()

        def of_node(item: tuple[Array, Array]) -> Array:
            taps = zip(item[0], lax.complex(*item[1]), strict=True)
            echo: Any = sum(
                sent.at[:, s].get(mode="promise_in_bounds") * w[None, :, None] for s, w in taps
            )
            spectra = jnp.fft.fft(echo.mT, self.size)[:, None] * matched[None]
            return jnp.fft.ifft(spectra).mT[tuple(self.places)] * self.gains[:, None]

        items = self.sources, self.weights
        values = jax.vmap(of_node)(items) if self.at_once else lax.map(of_node, items)
        real, imag = (
            dot(self.to_points, z.reshape(len(z), -1)) for z in (values.real, values.imag)
        )
        return ((real**2 + imag**2).reshape(-1, values.shape[-1]),)


class Stretching(Delays):
    """A few delays in each chip, of echoes that stretch. It has one kernel, and no whitening."""

    @property
    def costs(self) -> dict[Kernel, float]:
        block, nodes = self.computed, len(EchoNodes.of(self.block, 0.01).dopplers)
        length, codes = block.link.length, block.link.codes
        each = 2 * (codes + codes**2) * fft_cost(self._size) + RESAMPLING_FLOPS * codes * length
        points = point_count(length, block.radius, self.doppler_density)
        return {
            "correlation": nodes * each + len(block) * points * (SUM_FLOPS * nodes + POINT_FLOPS)
        }

    def sampler(self, kernel: Kernel, **options: Any) -> EchoSampler:
        block, link = self.computed, self.block.link
        nodes = EchoNodes.of(self.block, NODE_SLACK * options["tolerance"])
        sources, weights = (each.mT for each in nodes.taps)
        places = block.first, block.second, (block.lags + self._spill) % self._size
        arrays: Any = (
            sources.astype(np.int32),
            np.stack([weights.real, weights.imag], axis=1),
            np.array(places, np.int32),
            block.gains,
            nodes.rows(sample_offsets(block, self.doppler_density)),
        )
        return EchoSampler(
            *arrays, link if self.takes_chips else block.link, self._size, options["at_once"]
        )  # type: ignore[call-arg]

    @property
    def directions(self) -> None:
        return None

    @cached_property
    def _spill(self) -> int:
        return EchoNodes.of(self.block, 1).spill

    @property
    def _size(self) -> int:
        return next_fast_len(
            self.block.link.length + 2 * self._spill + np.abs(self.block.lags).max()
        )
