"""Several transmitters before one receiver, as one batch of rows that JAX can differentiate.

Each corner's output gets the zeros that line its peak up with the others' and make it as long. One
link then places them all. Corners that differ only in their numbers share one compiled chain.
"""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.link.decimation import Samples
from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import FixedSamples
from jaxdtaf.link.rows import Rows
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.running import as_arguments, traced_after
from jaxdtaf.waveforms.spectra import correlation
from jaxdtaf.waveforms.stages import Stage
from jaxdtaf.waveforms.tracing import TracedStages


class Padding(Stage):
    """Zeros before and after the samples. A period is turned round by as many instead."""

    before: int = eqx.field(static=True)
    after: int = eqx.field(static=True)

    def __call__(self, samples: Array, rate: int) -> Array:
        return jnp.pad(samples, (self.before, self.after))

    def periodic(self, samples: Array, rate: int) -> Array:
        return jnp.roll(samples, self.before)

    def output_length(self, count: int, rate: int) -> int:
        return self.before + count + self.after


class Corners(eqx.Module):
    """The analogue stages of every corner, the nominal one first.

    Attributes:
        groups: The stages of corners that share their form, with each number along a first axis.
        sizes: The corners in each group.
        link: The link that places their rows. Its own chain and taps only set the lengths.
    """

    groups: tuple[TracedStages, ...]
    sizes: tuple[int, ...] = eqx.field(static=True)
    link: Link = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        link: Link,
        digital: tuple[Stage, ...],
        corners: tuple[tuple[Stage, ...], ...],
        chips: np.ndarray,
        held: np.ndarray,
    ) -> Self:
        """For a nominal link and its other corners, lined up for these chips and this receiver."""
        chain, count = link.chain, link.chips // link.pulses
        taps, nominal = link.after_response(held), chain.stages[len(digital) :]
        chains = [replace(chain, stages=digital + corner) for corner in (nominal, *corners)]
        outputs = [each.sent(chips) for each in chains]
        offsets = [_peak_offset(output, taps, link.cyclic) for output in outputs]
        leads = [max(offsets) - offset for offset in offsets]
        size = max(lead + output.shape[-1] for lead, output in zip(leads, outputs, strict=True))
        shared, members = (
            len(as_arguments(digital, count, link.cyclic).numbers),
            dict[tuple, list](),
        )
        for each, lead, output in zip(chains, leads, outputs, strict=True):
            traced = as_arguments(each.stages, count, link.cyclic)
            forms = *traced.forms[len(digital) :], Padding(lead, size - lead - output.shape[-1])
            members.setdefault(forms, []).append(traced.numbers[shared:])
        groups = tuple(
            TracedStages(forms, [np.stack(each) for each in zip(*numbers, strict=True)])
            for forms, numbers in members.items()
        )
        placing = _placing(link, digital[0], size, held.shape[-1], max(offsets))
        return cls(groups, tuple(map(len, members.values())), placing)

    @property
    def count(self) -> int:
        return sum(self.sizes)

    def rows(self, nominal: Link, codes: Samples, filters: Samples | None = None) -> Rows:
        """The rows of a batch at one corner after the other, with the nominal link's receiver."""
        chips, rate = nominal.by_pulse(codes), self.link.chain.stages[0].rate
        held, given = (
            nominal.held(chips, nominal.sent(chips), filters),
            nominal.chain.digital.sent(chips),
        )

        def output(group: TracedStages) -> Array:
            return traced_after(group.stages, given, rate, nominal.cyclic)

        groups = zip(self.groups, self.sizes, strict=True)
        sent = jnp.concatenate([jax.vmap(output, axis_size=size)(group) for group, size in groups])
        sent = sent.reshape(-1, *sent.shape[2:])
        held = jnp.broadcast_to(held, (len(codes), *held.shape[1:]))  # a kept filter comes once
        return self.link.rows_of_samples(sent, jnp.tile(held, (self.count, 1, 1, 1)))


def _peak_offset(sent: np.ndarray, taps: np.ndarray, is_periodic: bool) -> int:
    """The sample of the output that meets the first tap where the weakest code peaks."""
    size = max(sent.shape[-1], taps.shape[-1])
    u, v = (np.pad(x[0], ((0, 0), (0, 0), (0, size - x.shape[-1]))) for x in (sent, taps))
    sizes = np.abs(correlation(u, v, is_periodic).sum(axis=1)).min(axis=0)
    return (int(sizes.argmax()) + len(sizes) // 2) % len(sizes) - len(sizes) // 2


def _placing(link: Link, first: Stage, size: int, taps: int, offset: int) -> Link:
    """A link for pulses of this size, whose sample at `offset` meets the first of so many taps."""
    padding = Padding(0, size - Chain((first,)).sample_count(link.chips // link.pulses))
    kept = FixedSamples.of(np.zeros(taps))
    receiver = replace(link.receiver, replica="output", taps=None, kept=kept, delay=0)
    link = replace(link, chain=replace(link.chain, stages=(first, padding)), receiver=receiver)
    delay = (offset - link.usual_offset) * link.chain.interpolation.factor
    return replace(link, receiver=replace(receiver, delay=delay))
