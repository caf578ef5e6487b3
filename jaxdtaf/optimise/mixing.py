"""The fast way through a pulse: cuts at every delay, mixed from those of the chips.

    A_c(τ, f) = Σ_l A(l, f)·χ(τ − l, f)

The chips have a cut at each whole lag only, and sums that are shorter by the pulse's rate.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from jaxtyping import Complex, Int

from jaxdtaf.ambiguity.bands import DENSITY
from jaxdtaf.problem.blocks import Block

TILE_CHIPS = 12  # of delay that share one matrix: about as many as a pulse's χ reaches over
TILE_STRIDES = 1  # a tile may be this much longer, rather than leave a short one behind
DELAYS_PER_DENSITY = 0.5  # delays a chip for each sample point to 1/N: pulses have narrow bands
LEAST_OVERLAP = 2e-3  # of χ at the usual density, and less at a higher one. The polish has it all.


@dataclass(frozen=True, eq=False)
class Mixing:
    """A shaped block's cuts in tiles, each of which reads a window of the chips' cuts.

    Attributes:
        tiles: The shaped cuts that are sampled, and −1 where a tile has no more.
    """

    block: Block
    least_overlap: float
    tiles: Int[np.ndarray, "tiles delays"]

    @property
    def chips(self) -> Block:
        """The cuts of the chips that any tile reads, with lags of either sign and no gains."""
        return self._reading[0]

    @property
    def windows(self) -> Int[np.ndarray, "tiles lags"]:
        """Which of those each tile reads."""
        return self._reading[1]

    def matrices(self, frequencies: np.ndarray) -> Complex[np.ndarray, "tiles points delays lags"]:
        """What takes each window to its tile's cuts, with their gains, in cycles per sample."""
        block, pulse = self.block, self.block.bank.pulse
        assert pulse is not None
        gains = np.where(self.tiles < 0, 0, block.gains[self.tiles])[:, None, :, None]
        if block.is_spectrum:
            return gains * pulse.spectrum(frequencies)[None, :, None, None]
        lags = block.lags[self.tiles][:, :, None] - pulse.rate * self._lags[:, None, :]
        exists = (np.abs(self._lags) < block.bank.width)[:, None, None, :]
        return gains * exists * np.moveaxis(pulse.ambiguity(lags, frequencies), 0, 1)

    @cached_property
    def _lags(self) -> Int[np.ndarray, "tiles lags"]:
        block, pulse = self.block, self.block.bank.pulse
        assert pulse is not None
        if block.is_spectrum:
            return np.zeros((len(self.tiles), 1), int)
        size, ends = len(pulse.samples), np.array([block.low, block.centre, block.high])
        overlaps = np.abs(pulse.ambiguity(np.arange(1 - size, size), ends)).max(axis=0)
        reach = np.abs(np.flatnonzero(overlaps > self.least_overlap) + 1 - size).max(initial=0)
        delays = block.lags[np.where(self.tiles < 0, self.tiles[:, :1], self.tiles)]
        first = np.ceil((delays.min(axis=1) - reach) / pulse.rate).astype(int)
        count = ((delays.max(axis=1) + reach) // pulse.rate - first).max() + 1
        return first[:, None] + np.arange(max(count, 1))

    @cached_property
    def _reading(self) -> tuple[Block, np.ndarray]:
        block, bank, heads = self.block, self.block.bank, self.tiles[:, :1]
        lags = self._lags.clip(1 - bank.width, bank.width - 1)
        wanted = np.stack(np.broadcast_arrays(block.first[heads], block.second[heads], lags), -1)
        cuts, windows = np.unique(wanted.reshape(-1, 3), axis=0, return_inverse=True)
        chips = replace(
            block,
            bank=bank.of_chips,
            **dict(zip(("first", "second", "lags"), cuts.T, strict=True)),
            gains=np.ones(len(cuts)),
            low=block.low * bank.rate,
            high=block.high * bank.rate,
            grid=block.grid and block.grid / bank.rate,
        )
        return chips, windows.reshape(lags.shape)


@lru_cache(maxsize=16)  # the costs, the sampler and the whitening each ask for it
def mixing_of(block: Block, density: float) -> Mixing:
    """The tiles of a block whose bank has a pulse, with the delays that suit this density."""
    rate, tiles = block.bank.rate, []
    order = np.lexsort((block.lags, block.groups))
    breaks = (np.diff(block.groups[order]) != 0) | (np.diff(block.lags[order]) != 1)
    for run in np.split(order, np.flatnonzero(breaks) + 1):
        parts = math.ceil((len(run) - 1) / (rate * (TILE_CHIPS + TILE_STRIDES))) or 1
        kept = _thinned(len(run), rate / (DELAYS_PER_DENSITY * density), rate)
        tiles += np.array_split(run[kept], min(parts, len(kept)))
    most = max(map(len, tiles))
    return Mixing(
        block,
        LEAST_OVERLAP * (DENSITY / density) ** 3,
        np.array([np.pad(t, (0, most - len(t)), constant_values=-1) for t in tiles]),
    )


def _thinned(count: int, stride: float, rate: int) -> np.ndarray:
    """Every so many of a run's delays, and all near its ends, where a level climbs most steeply."""
    edge = np.arange(min(count, rate // 2))
    inner = np.rint(np.linspace(0, count - 1, min(count, math.ceil((count - 1) / stride) + 1)))
    return np.unique(np.concatenate([edge, inner.astype(int), count - 1 - edge]))
