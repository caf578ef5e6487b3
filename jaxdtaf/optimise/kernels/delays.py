"""The delays at which the search samples a block, and the direct computation of those cuts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxdtaf.optimise.kernels.samplers import Kernel, Sampler, by_basis, by_fft, kernel_costs
from jaxdtaf.problem.blocks import Block

DELAYS_PER_DENSITY = 0.5  # delays per chip, over the Doppler density: pulses have narrow bands
SHAPED_DENSITY = 0.75  # factor on a shaped waveform's Doppler density: near delays fill the gaps


class Directions(NamedTuple):
    """The linear combinations of the computed cuts on which whitening works.

    Attributes:
        gains, support: Each combination's gain and range of nonzero terms, as in a `Block`.
        rows: The combinations' coefficients, or None if they are the cuts themselves.
        redundancy: The number of combinations for each independent one.
    """

    gains: np.ndarray
    support: np.ndarray
    rows: np.ndarray | None = None
    redundancy: float = 1.0


@dataclass(frozen=True, eq=False)
class Delays:
    """Every lag of rectangular chips, or a few delays in each chip of a shaped waveform.

    Attributes:
        density: The sample points per 1/N of Doppler. The number of delays grows with it.
        takes_chips: Whether the signals are chips that have yet to go through the link's pulse.
        is_thinned: Whether delays may be left out.
    """

    block: Block
    density: float
    takes_chips: bool = False
    is_thinned: bool = True

    @cached_property
    def computed(self) -> Block:
        """The cuts that a kernel computes."""
        if self._are_entries:
            return self.block
        return replace(self.thinned, link=self.block.link.of_samples)

    @property
    def slots(self) -> Int[np.ndarray, " slots"]:
        """The block's cut at each of the sampler's places for one Doppler; −1 where it has none."""
        return np.arange(len(self.block)) if self._are_entries else np.concatenate(self._runs)

    def layout(self, kernel: Kernel) -> tuple[int, int]:
        """The numbers a and b, such that the sampler's powers have the shape (a, Dopplers, b)."""
        return (len(self.slots), 1) if kernel == "fourier" else (1, len(self.slots))

    @property
    def _are_entries(self) -> bool:
        return self.block.link.chain.is_empty and self.block.link.is_linear

    @cached_property
    def thinned(self) -> Block:
        """The block's cuts that are sampled."""
        return self.block.select(np.concatenate(self._runs))

    @property
    def doppler_density(self) -> float:
        return self.density * (SHAPED_DENSITY if self.block.link.rate > 1 else 1)

    @property
    def costs(self) -> dict[Kernel, float]:
        """The cost of one value and gradient, by each kernel that can be used."""
        return kernel_costs(self.computed, self.doppler_density)

    def sampler(self, kernel: Kernel, **options: Any) -> Sampler:
        """The function from signals to the powers at the sample points."""
        if kernel == "fourier":
            return by_fft(self.computed, self.doppler_density, options["at_once"])
        return by_basis(self.computed, self.doppler_density, kernel, **options)

    @property
    def directions(self) -> Directions | None:
        """The cuts themselves. A subclass returns None if whitening would cost too much."""
        cuts = self.computed
        per_chip = len(cuts) * self.block.link.rate / len(self.block)
        return Directions(cuts.gains, cuts.support, redundancy=per_chip)

    @cached_property
    def _runs(self) -> list[np.ndarray]:
        """The cuts that are sampled, in runs of neighbouring delays."""
        block, rate, step = self.block, self.block.link.rate, self.block.link.pulses
        order = np.lexsort((block.lags, block.groups))
        breaks = (np.diff(block.groups[order]) != 0) | (np.diff(block.lags[order]) != step)
        runs = np.split(order, np.flatnonzero(breaks) + 1)
        stride = rate / (DELAYS_PER_DENSITY * self.density) if self.is_thinned else 1
        return [run[_thinned(len(run), stride, rate)] for run in runs]


def _thinned(count: int, stride: float, rate: int) -> np.ndarray:
    """Indices about `stride` apart, and all those near the ends, where a level climbs fastest."""
    edge = np.arange(min(count, rate // 2))
    inner = np.rint(np.linspace(0, count - 1, min(count, math.ceil((count - 1) / stride) + 1)))
    return np.unique(np.concatenate([edge, inner.astype(int), count - 1 - edge]))
