"""A sampler of a later trip, which reads the signals of the first."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import Rows
from jaxdtaf.link.trips import Trip
from jaxdtaf.optimise.kernels.projection import Signals, entries_of
from jaxdtaf.optimise.kernels.samplers import Powers, Sampler


class LaterTrip(eqx.Module):
    """Makes a trip's rows from the signals, and samples its cuts.

    Attributes:
        link: That of the signals, which go through its chain first.
    """

    sampler: Sampler
    trip: Trip = eqx.field(static=True)
    link: Link = eqx.field(static=True)

    def __call__(self, signals: Signals) -> Powers:
        link, rows = self.link, []
        for parts in entries_of(signals):
            entries = lax.complex(*parts).reshape(link.codes, -1, parts[0].shape[-1])
            if signals.power is not None:
                entries = entries * jnp.sqrt(signals.power)[:, None]
            rows.append(entries.mT if link.chain.takes_samples else link.shaped(entries.mT))
        sent, received = self.trip.rows(Rows(rows[0], rows[-1]))  # type: ignore[arg-type]
        return self.sampler(Signals.of(jnp.asarray(sent).mT, jnp.asarray(received).mT))
