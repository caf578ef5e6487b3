"""The parts of the objective that take every delay: the main lobe's shape, and the ISL."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxdtaf.link.doppler import SHIFT
from jaxdtaf.optimise.kernels.delays import Delays
from jaxdtaf.optimise.kernels.norms import TINY_POWER
from jaxdtaf.optimise.kernels.projection import Signals, dot
from jaxdtaf.optimise.kernels.samplers import Powers, Sampler
from jaxdtaf.problem.blocks import Block, CutTable

# Beyond a rise, the main lobe counts as a sidelobe of RISE_GAIN times that rise, and at most as
# one of LOBE_POWER times its own power. So a lobe of 1 dB counts in full.
RISE_GAIN, LOBE_POWER = 16, 1.02
RISE_CHIPS = 0.5  # about the extent of a lobe's rising side

DelaysFor = Callable[[Block], Delays]


class EveryDelay(eqx.Module):
    """A sampler that leaves no delay out, and gives the powers by Doppler and by `Delays.slots`."""

    sampler: Sampler
    layout: tuple[int, int] = eqx.field(static=True)
    has_doppler: bool = eqx.field(static=True)

    def __init__(self, delays: Delays, **options: Any) -> None:
        kernel = min(delays.costs, key=delays.costs.__getitem__)
        self.sampler = delays.sampler(kernel, once=False, **options)
        self.layout, self.has_doppler = delays.layout(kernel), bool(delays.block.radius)

    def __call__(self, signals: Signals) -> Float[Array, "points slots batch"]:
        outer, inner = self.layout
        parts = [x.reshape(outer, -1, inner, x.shape[-1]) for x in self.sampler(signals)]
        powers = jnp.concatenate(parts, axis=1) if self.has_doppler else parts[0][:, :1]
        return powers.swapaxes(0, 1).reshape(-1, outer * inner, powers.shape[-1])


class MainLobe(eqx.Module):
    """Each code's output at zero Doppler, from its peak to the least delay on each side.

    Attributes:
        places: The slot of each delay. The shorter side of a lopsided lobe repeats its last one.
        inside: The times that each delay counts in the main lobe's energy.
    """

    cuts: EveryDelay
    places: Int[Array, "codes sides delays"]
    inside: Float[Array, "sides delays"]
    rise_gain: Float[Array, ""]

    @classmethod
    def of(cls, table: CutTable, delays_for: DelaysFor, **options: Any) -> "MainLobe":
        """The main lobe of a table that has its cuts."""
        block = sampled_main_lobe(table)
        link, delays = block.link, delays_for(block)
        lags, slots = block.signed_lags, np.zeros(len(block), np.int32)
        slots[delays.slots[delays.slots >= 0]] = np.flatnonzero(delays.slots >= 0)
        ends = np.array([lags.max(), lags.min()][: 1 + (lags.min() < 0)])[:, None]
        steps = np.arange(np.abs(ends).max() + 1)
        wanted = np.sign(ends) * np.minimum(steps, np.abs(ends))
        by_lag = np.zeros((link.codes, np.ptp(lags) + 1), np.int32)
        by_lag[block.first, lags] = slots
        inside: Any = (steps < np.abs(ends)) * np.where(steps, 2, 1) / len(ends)
        gain = np.array(RISE_GAIN * math.sqrt(max(1, RISE_CHIPS * link.rate)))
        return cls(EveryDelay(delays, **options), by_lag[:, wanted], inside, gain)  # type: ignore[arg-type]

    def __call__(self, signals: Signals) -> Float[Array, "delays batch"]:
        """What `Signals.main_lobe` holds."""
        return self.cuts(signals)[0][self.places.ravel()]

    def energies(self, signals: Signals) -> Float[Array, "codes batch"]:
        """The energy inside the least delay."""
        return (self._powers(signals) * self.inside[None, ..., None]).sum((1, 2))

    def inner_lobes(self, signals: Signals) -> Float[Array, "codes delays batch"]:
        """The powers that count as sidelobes. They are 0 for as long as the main lobe falls."""
        powers = self._powers(signals) + TINY_POWER
        rises = jnp.maximum(jnp.diff(jnp.sqrt(powers), axis=2), 0)
        ratios = self.rise_gain**2 * jnp.cumsum(rises**2, axis=2) / powers[:, :, 1:]
        counted = LOBE_POWER * powers[:, :, 1:] * jnp.tanh(ratios)
        return counted.reshape(len(counted), -1, counted.shape[-1])

    def _powers(self, signals: Signals) -> Float[Array, "codes sides delays batch"]:
        assert signals.main_lobe is not None
        return signals.main_lobe.reshape(*self.places.shape, -1)


class Integrated(eqx.Module):
    """A sampler of the ISL, times a gain, for each receiver at each sample Doppler.

    Attributes:
        members: The times that each slot counts for each receiver.
    """

    cuts: EveryDelay
    members: Float[Array, "codes slots"]
    gain: Float[Array, ""]

    @classmethod
    def of(
        cls, table: CutTable, delays_for: DelaysFor, limit_db: float, **options: Any
    ) -> "Integrated":
        """The ISL of a table that has its cuts, over this limit."""
        block = sampled_region(table)
        assert table.integrated is not None
        delays, copies = delays_for(block), len(table.integrated) / len(block)
        is_own = block.second[delays.slots] == np.arange(block.link.codes)[:, None]
        arrays: Any = copies * (is_own & (delays.slots >= 0)), np.array(10 ** (-limit_db / 10))
        return cls(EveryDelay(delays, **options), *arrays)

    def __call__(self, signals: Signals) -> Powers:
        ratios = self.gain * dot(self.members, self.cuts(signals))
        if signals.lobe_energies is not None:
            ratios = ratios / signals.lobe_energies[None]
        return (ratios.reshape(-1, ratios.shape[-1]),)


def sampled_main_lobe(table: CutTable) -> Block:
    """The main lobe's cuts that the search computes: one side, if the other mirrors it."""
    assert table.main_lobe is not None
    block = replace(table.main_lobe, link=replace(table.cut_link, doppler=SHIFT))
    return block.select(block.signed_lags >= 0) if block.link.receiver.is_matched else block


def sampled_region(table: CutTable) -> Block:
    """The cuts from which the search computes the ISL: one side, if the other mirrors it."""
    block = table.integrated
    assert block is not None
    is_even = block.link.mirrors and block.link.codes == 1 and not block.radius
    return block.select(block.lags > 0) if is_even else block


def extra_blocks(table: CutTable) -> list[Block]:
    """The cuts that the search computes at every delay, beside the table's own blocks."""
    blocks = [] if table.integrated is None else [sampled_region(table)]
    return blocks if table.main_lobe is None else [*blocks, sampled_main_lobe(table)]
