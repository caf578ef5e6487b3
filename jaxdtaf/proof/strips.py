"""Stretched echoes of held samples, such as rectangular chips, on strips of Doppler.

With g = f/η and λ = 1/η = 1 + g/c, a cut is √λ times

    B(τ, g) = ∫ u(t)·exp(−j2πgt)·conj(v(λt − τ)) dt.

It has a corner wherever an edge of the echo passes one of the filter, so no polynomial fits it. At
one g, its peak in delay is found at those corners. Between two values of g, it departs from its
chord by no more than its curvature and its corners allow.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdtaf.link.doppler import Stretch, tone_integral
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.panels import Attained
from jaxdtaf.waveforms.sampled import common_run

STRIPS_PER_BIN = 8  # to begin with, between which a cut rises by under 0.2 dB
# Between two corners, B follows an arc that turns by at most this many radians. As the second
# derivative of |B|² is then over −θ²|B|²/2, |B| is at most ARC times the higher end.
ARC_TURN = 0.1
ARC = 1 / math.sqrt(1 - ARC_TURN**2 / 16)
EDGES_AT_ONCE = 2**16


@dataclass
class HeldPair:
    """A row that is sent and one that receives, as runs of equal samples that are `run` long."""

    u: np.ndarray
    v: np.ndarray
    stretch: Stretch

    def __post_init__(self) -> None:
        self.run = math.gcd(common_run(self.u), common_run(self.v))
        self.chips, taps = (np.pad(row[:: self.run], 1) for row in (self.u, self.v.conj()))
        self.edges = self.run * np.arange(len(self.chips) - 1) - 0.5 - self.stretch.middle
        self.steps = np.diff(taps)  # of the filter, at each edge

    def peaks(self, sides: np.ndarray, g: np.ndarray) -> Float[np.ndarray, "strips 2"]:
        """The highest |B| at the corners between each pair of delays, and its delay."""
        runs = np.array_split(
            np.arange(len(g)), math.ceil(len(g) * len(self.edges) / EDGES_AT_ONCE)
        )
        return np.vstack([self._peaks(sides[run], g[run, None]) for run in runs if len(run)])

    def departure(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The most by which B leaves its chord between these g, at any one delay."""
        c, reach, width = self.stretch.carrier, np.abs(self.edges).max(), high - low
        scale, fastest, run = 1 + low / c, np.maximum(-low, high), self.run
        times = np.abs(np.arange(len(self.u)) - self.stretch.middle) + 0.5
        of_tone = 4 * np.pi**2 * np.linalg.norm(times**2 * self.u) * np.linalg.norm(self.v)
        of_edges = 4 * np.pi * reach**2 + (2 * reach + 2 * np.pi * fastest * reach**2) / (c * scale)
        of_edges *= np.abs(self.steps).sum() * np.abs(self.u).max() / (c * scale)
        # Each edge moves by under a run, so only those near the filter's edges can pass one.
        move, spread = reach * width / c, 2 * reach * fastest / c
        near = 2 * reach * width / (run * fastest + np.finfo(float).tiny) + 1
        corners = np.minimum(near * (np.floor((spread + 2 * move) / run) + 1), len(self.edges))
        corner = np.abs(np.diff(self.chips)).max() * np.abs(self.steps).max() * move / (4 * scale)
        return (of_tone / np.sqrt(scale) + of_edges) * width**2 / 8 + corners * corner

    def _peaks(self, sides: np.ndarray, g: np.ndarray) -> np.ndarray:
        chips, edges, first, last = self.chips, self.edges, sides[:, :1], sides[:, 1:]
        scale, (distinct, which) = 1 + g / self.stretch.carrier, np.unique(g, return_inverse=True)
        wholes = chips[1:-1] * tone_integral(edges[:-1], edges[1:], distinct[:, None])
        sums = np.pad(wholes.cumsum(axis=1), ((0, 0), (2, 0)))  # up to the start of each chip
        times = (edges + first) / scale  # of the echo, at the filter's edges
        chip = (np.floor((times - edges[0]) / self.run).astype(int) + 1).clip(0, len(edges))
        parts = chips[chip] * tone_integral(edges[0] + self.run * (chip - 1), times, g)
        start = -(sums[which.reshape(-1, 1), chip] + parts) @ self.steps
        # The slope in delay is a sum over the filter's edges, and each term changes at its corner.
        factors = -self.steps / scale * np.exp(-2j * np.pi * g / scale * edges)
        corners = (scale * (edges[0] + self.run * chip) - edges).clip(first, last)
        order = corners.argsort(axis=1)
        changes = factors * (chips[(chip + 1).clip(max=len(edges))] - chips[chip])
        slopes = [
            (factors * chips[chip]).sum(1, keepdims=True),
            np.take_along_axis(changes, order, 1),
        ]
        delays = np.hstack([first, np.take_along_axis(corners, order, 1), last])
        rises = np.hstack(slopes).cumsum(axis=1) * tone_integral(
            delays[:, :-1], delays[:, 1:], g / scale
        )
        levels = np.abs(np.hstack([start[:, None], rises]).cumsum(axis=1))
        return np.stack(
            [levels.max(axis=1), delays[np.arange(len(g)), levels.argmax(axis=1)]], axis=1
        )


class Strips(NamedTuple):
    """Rectangles between two delays and two values of g.

    Attributes:
        ends: At each of the two g: g itself, the peak of |B|, and its delay.
    """

    cut: Int[np.ndarray, " strips"]
    lag: Int[np.ndarray, " strips"]
    sides: Float[np.ndarray, "strips 2"]
    ends: Float[np.ndarray, "strips 2 3"]
    pair: HeldPair

    def select(self, which: np.ndarray | slice) -> "Strips":
        """The strips that a mask or a slice picks."""
        return Strips(
            self.cut[which], self.lag[which], self.sides[which], self.ends[which], self.pair
        )

    def attained(self) -> Iterator[Attained]:
        """The peaks at both ends."""
        for g, level, delay in self.ends.transpose(1, 2, 0):
            scale = 1 + g / self.pair.stretch.carrier
            yield Attained(level * np.sqrt(scale), g / scale, delay - self.lag)

    def upper_bounds(self) -> Float[np.ndarray, " strips"]:
        """The higher end, and the most that can lie between the two."""
        (low, high), levels = self.ends[..., 0].T, self.ends[..., 1].max(axis=1)
        longest = 1 + high / self.pair.stretch.carrier
        return (ARC * levels + self.pair.departure(low, high)) * np.sqrt(longest)

    def halves(self) -> "Strips":
        """Each strip cut in two at its middle g."""
        g = self.ends[..., 0].mean(axis=1)
        middles = np.column_stack([g, self.pair.peaks(self.sides, g)])
        ends = [np.stack([self.ends[:, 0], middles], 1), np.stack([middles, self.ends[:, 1]], 1)]
        return self.select(np.tile(np.arange(len(g)), 2))._replace(ends=np.concatenate(ends))


def strip_count(block: Block) -> int:
    """How many strips cover the block's band at first. In each, no edge moves by over a sample."""
    stretch = block.stretch
    low, high = map(stretch.shift, (block.low, block.high))
    per_unit = max(2 * STRIPS_PER_BIN, 1 / stretch.carrier) * stretch.half_length(block.link.length)
    return max(1, math.ceil((high - low) * per_unit))


def strips(
    u: np.ndarray, v: np.ndarray, block: Block, cuts: np.ndarray, sides: np.ndarray
) -> Iterator[Strips]:
    """Cover a block of one pair of rows. The arguments are those of `patches`."""
    stretch = block.stretch
    pair, band = HeldPair(u, v, stretch), np.array([block.low, block.high])
    low, high = stretch.shift(band)
    g = np.linspace(low, high, strip_count(block) + 1)
    # A strip is so short in delay that each of the filter's edges passes at most one of the echo's.
    shortest = pair.run * stretch.lengthening(block.low)
    count = math.ceil(max(1 / shortest, 2 * np.pi * np.abs(band).max() / ARC_TURN))
    borders = block.lags[:, None] + np.linspace(sides[:, 0], sides[:, 1], count + 1, axis=1)
    delays = np.stack([borders[:, :-1], borders[:, 1:]], axis=2).reshape(-1, 2)
    found = [pair.peaks(delays, np.full(len(delays), each)) for each in g]
    ends = np.concatenate([np.broadcast_to(g[:, None, None], (len(g), len(delays), 1)), found], 2)
    which = np.tile(np.arange(len(delays)), len(g) - 1)
    pairs = np.stack([ends[:-1], ends[1:]], axis=2).reshape(-1, 2, 3)
    yield Strips(cuts[which // count], block.lags[which // count], delays[which], pairs, pair)
