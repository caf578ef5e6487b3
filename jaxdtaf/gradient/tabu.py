"""Tabu search on an alphabet of phases, for a batch of codes.

Changing chip n by d changes A(l, f) by d·conj(x[n−l])·e(n−l) + conj(d)·x[n+l]·e(n), with
e(n) = exp(−j2πfn). So all the neighbours of a code are scored from its present samples, in about
a dozen operations for each neighbour and sample.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from jaxdtaf.ambiguity.bands import band_points
from jaxdtaf.gradient.objective import DB_PER_LOG_POWER, NOTCH_PENALTY, TINY_POWER, Criterion
from jaxdtaf.gradient.projection import dot
from jaxdtaf.gradient.samplers import notch_bands
from jaxdtaf.problem import Problem

GROUP = 6  # samples that one fused loop scores together


class Landscape(eqx.Module):
    """The samples of a problem, as tables of tones, and the moves to try on each chip.

    Attributes:
        squarings: The walk is guided by the norm with p = 2^(squarings + 1).
        sums: Whether the criterion is the mean magnitude, not the peak.
    """

    tones: Complex[Array, "groups group chips"]
    notch_tones: Complex[Array, "groups group chips"]
    lags: Int[Array, " lags"]
    gains: Float[Array, " lags"]
    moves: Int[Array, " moves"]
    phases: int = eqx.field(static=True)
    squarings: int = eqx.field(static=True)
    sums: bool = eqx.field(static=True)

    def __init__(
        self, problem: Problem, criterion: Criterion, phases: int, density: float, squarings: int
    ) -> None:
        length = problem.length
        points = band_points(length, problem.max_doppler, density)
        points = points if criterion == "peak" else problem.grid_dopplers
        self.sums = criterion == "grid-wisl"
        if phases == 2 and not self.sums:
            points = points[points >= 0]  # a real code's cuts are even in f
        notches = [
            gain
            * _tones(length, (low + high) / 2 + band_points(length, (high - low) / 2, 2 * density))
            for low, high, gain in notch_bands(problem)
        ]
        self.tones = _grouped(_tones(length, points))
        self.notch_tones = _grouped(np.vstack([np.zeros((0, length)), *notches]))
        self.lags = jnp.array(problem.lags, jnp.int32)
        self.gains = jnp.array(problem.weights, jnp.float32) / length
        self.moves = jnp.array(sorted({1, phases - 1}), jnp.int32)
        self.phases, self.squarings = phases, squarings

    def chips(self, indices: Array) -> Array:
        return jnp.exp(2j * jnp.pi / self.phases * jnp.arange(self.phases, dtype=jnp.float32))[
            indices
        ]

    def samples(self, x: Complex[Array, "chips batch"]) -> tuple[Array, Array]:
        """A of shape (lags, groups, group, batch), and X of shape (groups, group, batch)."""
        padded = jnp.pad(x, ((0, len(x)), (0, 0)))
        late = lambda lag: lax.dynamic_slice_in_dim(padded, lag, len(x))  # noqa: E731
        return lax.map(lambda lag: dot(self.tones, late(lag) * x.conj()), self.lags), dot(
            self.notch_tones, x
        )

    def value(self, cuts: Array, spectrum: Array) -> Float[Array, " batch"]:
        """The criterion in dB, with the notches' penalty."""
        power = _power(cuts) * self.gains[:, None, None, None] ** 2
        level = jnp.sqrt(power).mean((0, 1, 2)) ** 2 if self.sums else power.max((0, 1, 2))
        excess = _power(spectrum).max((0, 1), initial=1.0)
        return DB_PER_LOG_POWER * (
            jnp.log(level + TINY_POWER) + 4 * NOTCH_PENALTY * jnp.log(excess)
        )

    def scores(
        self, x: Array, change: Complex[Array, "chips batch"], cuts: Array, spectrum: Array
    ) -> Array:
        """A norm of the samples after each single chip's change; lower is better."""
        length = len(x)
        padded = jnp.pad(x, ((length, length), (0, 0)))
        # The norm's powers stay within float32 on the scale of the present peak and one change.
        peak = jnp.sqrt((_power(cuts) * self.gains[:, None, None, None] ** 2).max((0, 1, 2)))
        scale = 1 / (peak + self.gains.max() * jnp.abs(change[0]))

        def add_lag(total: Array, item: tuple[Array, Array, Array]) -> tuple[Array, None]:
            lag, gain, cut = item
            factor = (gain * scale)[None]
            early, late = (
                lax.dynamic_slice_in_dim(padded, length + s, length) * factor for s in (-lag, lag)
            )
            terms = change * early.conj(), change.conj() * late
            tones = jnp.roll(self.tones, lag, axis=2), self.tones
            return _add_samples(total, cut * factor[None], terms, tones, self._raised), None

        zeros = jnp.zeros(change.shape, jnp.float32)
        total, _ = lax.scan(add_lag, zeros, (self.lags, self.gains, cuts))
        if not self.notch_tones.size:
            return total
        top = jnp.sqrt(_power(spectrum).max((0, 1))) + jnp.abs(self.notch_tones).max() * jnp.abs(
            change[0]
        )
        terms = (change / top[None],)
        excess = _add_samples(
            zeros, spectrum / top[None, None], terms, (self.notch_tones,), lambda p: p**8
        )
        penalty = (
            2 * NOTCH_PENALTY * jnp.logaddexp(0, jnp.log(excess) + 16 * jnp.log(top)[None]) / 16
        )
        return (
            jnp.log(total + TINY_POWER) / (1 if self.sums else 2 ** (self.squarings + 1)) + penalty
        )

    def _raised(self, power: Array) -> Array:
        return jnp.sqrt(power) if self.sums else power ** (2**self.squarings)


class _Walk(NamedTuple):
    indices: Int[Array, "chips batch"]
    cuts: Array
    spectrum: Array
    free_from: Int[Array, "chips batch"]  # the step at which each chip may move again
    noise: Array
    best: Int[Array, "chips batch"]
    best_value: Float[Array, " batch"]


def walk(shared: Any, starts: Any) -> tuple[Array, Array]:
    """Take the best move that is not tabu, `steps` times. Return the best codes and values met."""
    (land, steps), (indices, noise, tenure) = shared, starts
    length, batch = indices.shape
    lanes, chips = jnp.arange(batch), jnp.arange(length)[:, None]
    turns = land.chips(land.moves) - 1

    def step(count: Array, old: _Walk) -> _Walk:
        x = land.chips(old.indices)
        scores = lax.map(lambda turn: land.scores(x, turn * x, old.cuts, old.spectrum), turns)
        scores = jnp.where((old.free_from <= count)[None], scores, jnp.inf).reshape(-1, batch)
        move, chip = jnp.divmod(_argmin(scores), length)

        d = turns[move] * x[chip, lanes]
        padded, lags = jnp.pad(x, ((length, length), (0, 0))), land.lags[:, None]
        early = d[None] * padded[length + chip[None] - lags, lanes[None]].conj()
        late = d.conj()[None] * padded[length + chip[None] + lags, lanes[None]]
        cuts = old.cuts + early[:, None, None] * jnp.moveaxis(
            land.tones[:, :, chip[None] - lags], 2, 0
        )
        cuts += late[:, None, None] * land.tones[None, :, :, chip]
        spectrum = old.spectrum + d[None, None] * land.notch_tones[:, :, chip]

        moved = chips == chip[None]
        indices = jnp.where(
            moved, (old.indices + land.moves[move][None]) % land.phases, old.indices
        )
        noise = old.noise * np.uint32(1664525) + np.uint32(1013904223)  # tenures need no better
        free_from = jnp.where(
            moved, (count + 2 + (noise >> 16).astype(jnp.int32) % tenure)[None], old.free_from
        )
        value = land.value(cuts, spectrum)
        best = jnp.where((value < old.best_value)[None], indices, old.best)
        return _Walk(
            indices, cuts, spectrum, free_from, noise, best, jnp.minimum(value, old.best_value)
        )

    cuts, spectrum = land.samples(land.chips(indices))
    free = jnp.zeros_like(indices)
    first = _Walk(indices, cuts, spectrum, free, noise, indices, land.value(cuts, spectrum))
    best = lax.fori_loop(0, steps, step, first).best
    return best, land.value(*land.samples(land.chips(best)))


def _add_samples(
    total: Array,
    samples: Array,
    terms: tuple[Array, ...],
    tones: tuple[Array, ...],
    raised: Callable,
) -> Array:
    """total + Σ_g raised(|samples[g] + Σ_k terms[k]·tones[k][g]|²), in real arithmetic."""
    parts = lax.optimization_barrier([(term.real, term.imag) for term in terms])

    def add_group(total: Array, item: Any) -> tuple[Array, None]:
        (now_real, now_imag), *waves = item
        for g in range(len(now_real)):
            real, imag = now_real[g][None], now_imag[g][None]
            for (a, b), (cos, sin) in zip(parts, waves, strict=True):
                cos, sin = cos[g][:, None], sin[g][:, None]
                real, imag = real + a * cos - b * sin, imag + a * sin + b * cos
            total += raised(real**2 + imag**2)
        return total, None

    return lax.scan(add_group, total, [(z.real, z.imag) for z in (samples, *tones)])[0]


def _argmin(scores: Array) -> Array:
    """Along the first axis. Two plain reductions vectorise, and `jnp.argmin` does not."""
    rows = jax.lax.broadcasted_iota(jnp.float32, scores.shape, 0)
    return jnp.where(scores <= scores.min(0)[None], rows, 0).max(0).astype(jnp.int32)


def _power(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _tones(length: int, points: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(points, np.arange(length)))


def _grouped(tones: np.ndarray) -> Array:
    """Equal groups of at most GROUP rows; rows of zeros, which score nothing, fill the last."""
    groups = -(-len(tones) // GROUP)
    size = -(-len(tones) // groups) if groups else 1
    padded = np.pad(tones, ((0, groups * size - len(tones)), (0, 0)))
    return jnp.asarray(padded.reshape(groups, size, tones.shape[1]), jnp.complex64)
