"""Tabu search for long codes and large sets, whose neighbours are too many to score exactly.

One chip changes each sample by little, so the gradient of a norm with respect to the chips ranks
all the moves at once: their second-order terms are all but equal. The gradient costs a few FFT
correlations, and half as much for a binary code, which is real.
"""

from functools import reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact, Int

from jaxdtaf.ambiguity.bands import band_rank, row_basis, sample_offsets
from jaxdtaf.link.link import Link
from jaxdtaf.methods.alphabet.tabu import GUIDE_WEIGHT, SHORTFALL_WEIGHT, phasors, random_wait
from jaxdtaf.optimise.kernels.norms import DB_PER_LOG_POWER, TINY_POWER, log_norm
from jaxdtaf.optimise.kernels.paths import block_count
from jaxdtaf.optimise.kernels.projection import dot
from jaxdtaf.optimise.kernels.smooth_max import CEILING_ERROR
from jaxdtaf.problem.blocks import Block, CutTable

# Against the independent samples for each chip. With few, all can be kept low, and one move
# changes them by much of their size: a sharp norm is far from linear over that.
NORMS = ([1, 12], [4, 16])
CONSTRAINT_P = 16
DENSITY = 10  # a walk picks its best code by the samples, so they must be near the true peak
BASIS_TOLERANCE = 3e-3  # of a random cut, about all that these reach; less under a deep ceiling
MAX_RANK = 64  # beyond which mixing the samples from a basis costs more than their own FFTs


class Correlator(eqx.Module):
    """A block's samples at every lag of every pair, with a gain of 0 where it has no cut.

    Attributes:
        windows: Multiply v before it is correlated with u: a basis of the band, or its tones.
        mix: Takes the correlations to the samples; None for tones.
        in_blocks: Whether the pairs are so many that one code that is sent goes at a time.
    """

    windows: Inexact[Array, "rank chips"]
    mix: Complex[Array, "points rank"] | None
    gains: Float[Array, "firsts seconds 1 lags"]
    link: Link = eqx.field(static=True)
    is_spectrum: bool = eqx.field(static=True)
    in_blocks: bool = eqx.field(static=True)

    def __init__(self, block: Block, *, real: bool) -> None:
        self.link, self.is_spectrum, length = block.link, block.is_spectrum, block.link.length
        offsets = sample_offsets(block, DENSITY)
        offsets = offsets[offsets >= 0] if real and not block.centre else offsets  # even cuts
        windows = rows = block.steering(offsets)
        self.mix, self.in_blocks = None, block_count(block) > 1
        if band_rank(length, block.radius, block.span) <= MAX_RANK:
            windows = row_basis(
                rows, min(BASIS_TOLERANCE, CEILING_ERROR / (block.gains.max() * length))
            )
            self.mix = jnp.asarray(rows @ windows.T, jnp.complex64)
        if block.centre:
            windows = windows * np.exp(-2j * np.pi * block.centre * block.times)
        self.windows = jnp.asarray(windows.conj())
        seconds = 1 if block.is_spectrum else block.link.codes
        gains = np.zeros((block.link.codes, seconds, 1, block.lags.max() + 1))
        gains[block.first, block.second % seconds, 0, block.lags] = block.gains
        self.gains = jnp.asarray(gains, jnp.float32)

    def __call__(self, chips: Inexact[Array, "codes chips"], p: int) -> tuple[Array, Array]:
        """Powers that have the p-norm of the samples, and the highest sample's."""
        if not self.in_blocks:
            return (powers := self._powers(chips, chips, self.gains)), powers.max()

        @jax.checkpoint
        def of_code(item: tuple[Array, Array]) -> tuple[Array, Array]:
            powers = self._powers(item[0][None], chips, item[1][None])
            return jnp.exp(log_norm((powers.ravel(),), p)), powers.max()

        norms, tops = lax.map(of_code, (chips, self.gains))
        return norms, tops.max()

    def _powers(self, sent: Array, chips: Array, gains: Array) -> Array:
        span, length = self.gains.shape[-1], self.link.length
        size = self.link.timing.fft_size(length, length + span - 1, real=True)
        v = (jnp.ones_like(chips[:1]) if self.is_spectrum else chips)[:, None] * self.windows[None]
        real = not jnp.iscomplexobj(v)
        forward, back = (jnp.fft.rfft, jnp.fft.irfft) if real else (jnp.fft.fft, jnp.fft.ifft)
        spectra = forward(sent, size)[:, None, None] * forward(v, size)[None].conj()
        values = back(spectra, size)[..., :span] * gains
        if self.mix is not None and real:
            return dot(self.mix.real, values) ** 2 + dot(self.mix.imag, values) ** 2
        values = values if self.mix is None else dot(self.mix, values)
        return values.real**2 + values.imag**2


class NormGradient(eqx.Module):
    """The norm of a table's samples as a function of the chips, and the moves to try on each."""

    minimised: list[Correlator]
    constrained: list[Correlator]
    moves: Int[Array, " moves"]
    phases: int = eqx.field(static=True)
    p: int = eqx.field(static=True)

    def __init__(self, table: CutTable, phases: int) -> None:
        self.minimised = [Correlator(block, real=phases == 2) for block in table.minimised]
        self.constrained = [Correlator(block, real=phases == 2) for block in table.constrained]
        self.moves, self.phases = jnp.array(sorted({1, phases - 1}), jnp.int32), phases
        sides = 1 if phases == 2 else 2  # a real code's cuts are even in f
        samples = sum(len(b) * (1 + sides * b.radius * b.span) for b in table.minimised)
        self.p = 2 * round(np.interp(samples / table.link.variables, *NORMS) / 2)
        self.p = 2 if table.minimises_isl else self.p

    def chips(self, indices: Array) -> Array:
        values = phasors(indices, self.phases)
        return values.real if self.phases == 2 else values

    def __call__(self, chips: Inexact[Array, " variables"]) -> tuple[Array, Array]:
        """The logarithm of the norm with its penalty, and the merit in dB: the peak, or the sum."""
        codes = chips.reshape(self.minimised[0].link.codes, -1)
        norm, top = _log_norm([each(codes, self.p) for each in self.minimised], self.p)
        top = norm if self.p == 2 else top
        if not self.constrained:
            return norm, DB_PER_LOG_POWER * top
        limit = jnp.ones(1, norm.dtype), jnp.ones((), norm.dtype)
        parts = [limit, *(each(codes, CONSTRAINT_P) for each in self.constrained)]
        over, worst = _log_norm(parts, CONSTRAINT_P)
        return norm + GUIDE_WEIGHT * over, DB_PER_LOG_POWER * (top + SHORTFALL_WEIGHT * worst)


class Walk(NamedTuple):
    """Where a walk is. It goes on from call to call, on the host and on the device in turn."""

    indices: Any
    waits: Any  # the steps until each chip may move again
    noise: Any
    tenure: Any
    best: Any
    best_merit: Any


def walk(shared: Any, columns: Walk) -> Walk:
    """Take the steepest move that is not tabu, `steps` times, keeping the best code met."""
    slopes, steps = shared
    turns = slopes.chips(slopes.moves) - 1

    def step(_: Array, old: Walk) -> Walk:
        x = slopes.chips(old.indices)
        gradient, merit = jax.grad(slopes, has_aux=True)(x)
        scores = jnp.where(
            old.waits[None] > 0, jnp.inf, (turns[:, None] * (gradient * x)[None]).real
        )
        move, chip = jnp.divmod(scores.argmin(), len(x))
        noise, wait = random_wait(old.noise, old.tenure)
        return Walk(
            old.indices.at[chip].set((old.indices[chip] + slopes.moves[move]) % slopes.phases),
            (old.waits.at[chip].set(wait) - 1).clip(min=0),
            noise,
            old.tenure,
            jnp.where(merit < old.best_merit, old.indices, old.best),
            jnp.minimum(merit, old.best_merit),
        )

    return jax.vmap(lambda first: lax.fori_loop(0, steps, step, first), -1, -1)(columns)


def _log_norm(parts: list[tuple[Array, Array]], p: int) -> tuple[Array, Array]:
    """The logarithms of the squared p-norm, and of the highest power."""
    powers, tops = zip(*parts, strict=True)
    top = reduce(jnp.maximum, tops)
    return log_norm(tuple(part.ravel() for part in powers), p), jnp.log(top + TINY_POWER)
