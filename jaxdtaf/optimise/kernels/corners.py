"""The objective at several corners: each is a further column of the batch, and the worst counts."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxdtaf.link.corners import Corners
from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.filters import drift_gain
from jaxdtaf.optimise.kernels.norms import DB_PER_LOG_POWER
from jaxdtaf.optimise.kernels.projection import Signals, entries_of
from jaxdtaf.optimise.kernels.samplers import Powers


class CornerLosses(eqx.Module):
    """Samples each filter's loss, as its part across the code over the most that is allowed.

    The variables keep to the limit at the nominal corner alone.
    """

    spread: Float[Array, ""]
    codes: int = eqx.field(static=True)

    def __call__(self, signals: Signals) -> Powers:
        real, imag = entries_of(signals)[-1]
        powers = (real**2 + imag**2).reshape(self.codes, -1, real.shape[-1]).mean(1)
        return (jnp.maximum(powers - 1, 0) / self.spread**2,)


def corner_signals(corners: Corners, link: Link, codes: Array, filters: Array | None) -> Signals:
    """The signals of a batch at one corner after the other."""
    sent, received = map(jnp.asarray, corners.rows(link, codes, filters))
    if link.receiver.finds_peak:
        gains = drift_gain(corners.link, sent[: len(codes)], received[: len(codes)])
        received = received * jnp.tile(gains, (corners.count, 1, 1))
    return Signals.of(sent.transpose(1, 2, 0), received.transpose(1, 2, 0))


def worst_db(levels_db: Array, count: int, p: float | Array) -> Float[Array, " batch"]:
    """The p-norm over so many corners of levels that are each a p-norm in dB."""
    if count == 1:
        return levels_db
    sharpness = jnp.ravel(p / (2 * DB_PER_LOG_POWER)).astype(levels_db.dtype)[0]
    return jax.nn.logsumexp(sharpness * levels_db.reshape(count, -1), axis=0) / sharpness
