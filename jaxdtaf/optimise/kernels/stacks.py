"""Many samplers of one shape in one loop: a problem's zones, or a large set's pairs in blocks.

A loop is compiled once, however many turns it has, and holds the samples of one turn at a time.
"""

from collections.abc import Callable
from itertools import islice
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array, lax

from jaxdtaf.optimise.kernels.mixing import MixingSampler
from jaxdtaf.optimise.kernels.projection import Signals
from jaxdtaf.optimise.kernels.samplers import BasisSampler, Powers, Sampler

STACKED_FROM = 3  # samplers; fewer compile as fast by themselves, and run faster


class Stack(eqx.Module):
    """Samplers whose arrays have been joined along a new first axis.

    Attributes:
        is_large: Whether a gradient computes each one's samples again, and does not keep them.
    """

    parts: Any
    count: int = eqx.field(static=True)
    is_large: bool = eqx.field(static=True)

    def map(self, function: Callable[..., Any], *others: Any) -> Any:
        """function(sampler, *others) of each, for others that are stacked likewise."""

        def call(item: Any) -> Any:
            return function(*item)

        return lax.map(jax.checkpoint(call) if self.is_large else call, (self.parts, *others))

    def split(self) -> list[Sampler]:
        """Each part by itself."""
        return [jax.tree.map(itemgetter(k), self.parts) for k in range(self.count)]

    def __call__(self, signals: Signals) -> Powers:
        return tuple(x.reshape(-1, x.shape[-1]) for x in self.map(lambda part: part(signals)))


def stacked(samplers: list[Sampler], *, is_large: bool) -> tuple[tuple[Sampler, ...], list[int]]:
    """The same samples in as few samplers as can be, and the order in which those have these.

    The first, which is the region's, stays by itself unless it is one of many blocks.
    """
    kinds: dict[Any, list[int]] = {}
    for number, sampler in enumerate(samplers):
        leaves, structure = jax.tree.flatten(sampler)
        # Zeros can make one of these as large as another, and add only samples of 0.
        can_grow = isinstance(sampler, BasisSampler | MixingSampler)
        shapes = () if can_grow else tuple(map(np.shape, leaves))
        kinds.setdefault((structure, shapes, number == 0 and not is_large), []).append(number)
    found: list[Sampler] = []
    for members in kinds.values():
        parts = [samplers[number] for number in members]
        is_worth = len(parts) >= (2 if is_large else STACKED_FROM)
        found += [Stack(joined(parts), len(parts), is_large)] if is_worth else parts
    return tuple(found), [number for members in kinds.values() for number in members]


def unstacked(samplers: tuple[Sampler, ...]) -> list[Any]:
    """The parts of these, in turn."""
    return [
        part for each in samplers for part in (each.split() if isinstance(each, Stack) else [each])
    ]


def restacked(samplers: tuple[Sampler, ...], trees: list[Any]) -> list[Any]:
    """A tree for each of those parts, joined as the parts are."""
    rest = iter(trees)
    return [
        joined(list(islice(rest, s.count))) if isinstance(s, Stack) else next(rest)
        for s in samplers
    ]


def joined(trees: list[Any]) -> Any:
    """One tree whose arrays have a first axis for these, and are filled up with zeros."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        shape = np.max([np.shape(array) for array in arrays], axis=0).astype(int)
        return np.stack([np.pad(a, [(0, more) for more in shape - np.shape(a)]) for a in arrays])

    return jax.tree.map(join, *trees)


def reduced(sampler: Sampler, signals: Signals, reduction: Callable[[Powers], Array]) -> Array:
    """A reduction of each part's samples to one number for each start: (parts, batch)."""
    if isinstance(sampler, Stack):
        return sampler.map(lambda part: reduction(part(signals)))
    return reduction(sampler(signals))[None]
