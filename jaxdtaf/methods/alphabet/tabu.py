"""Tabu search on an alphabet of phases, for a batch of codes.

Changing chip n by d changes a cut by d·conj(v[n−l])·e(n−l) if the chip is u's, and by
conj(d)·u[n+l]·e(n) if it is v's, with e(n) = exp(−j2πfn). So all the neighbours of a code are
scored from its present samples, in about a dozen operations for each neighbour and sample.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from jaxdtaf.ambiguity.bands import sample_offsets
from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.norms import DB_PER_LOG_POWER, TINY_POWER
from jaxdtaf.optimise.kernels.projection import dot
from jaxdtaf.optimise.kernels.smooth_max import PENALTY
from jaxdtaf.optimise.kernels.stacks import STACKED_FROM, joined
from jaxdtaf.problem.blocks import Block, CutTable

GROUP = 6  # samples that one fused loop scores together
CONSTRAINT_P = 16  # the norm of the constrained samples
CEILING_DENSITY_RATIO = 2  # a peak that slips between constrained samples costs the whole code
GUIDE_WEIGHT = 2 * PENALTY  # dB for each dB over a ceiling, in choosing a move
SHORTFALL_WEIGHT = 4 * PENALTY  # and in choosing among codes, where no polish will mend it
STACKED_RATIO = 8  # of the sizes in one stack: more would waste work on filling, less on compiling
LEAST_TENURE = 2  # steps
LCG = np.uint32(1664525), np.uint32(1013904223)  # Numerical Recipes'; tenures need no better

Chips = Complex[Array, "codes chips batch"]
Values = Complex[Array, "cuts groups group batch"]


class Tones(eqx.Module):
    """One block's cuts, with a table of e(n) for its sample points."""

    tones: Complex[Array, "groups group chips"]
    first: Int[Array, " cuts"]
    second: Int[Array, " cuts"]
    lags: Int[Array, " cuts"]
    gains: Float[Array, " cuts"]
    link: Link = eqx.field(static=True)
    is_spectrum: bool = eqx.field(static=True)

    def __init__(self, block: Block, density: float, *, even: bool) -> None:
        points = block.centre + sample_offsets(block, density)
        points = points[points >= 0] if even and block.centre == 0 else points
        self.tones = _grouped(block.steering(points))
        rows = block.first, block.second, block.lags
        self.first, self.second, self.lags = (jnp.array(each, jnp.int32) for each in rows)
        self.gains = jnp.array(block.gains, jnp.float32)
        self.link, self.is_spectrum = block.link, block.is_spectrum

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(self.lags) * self.tones[..., 0].size

    def values(self, x: Chips) -> Values:
        """The samples, without the gains."""
        rows = self._extended(x)

        def cut(item: tuple[Array, Array, Array]) -> Array:
            u, v, lag = item
            return dot(self.tones, self._window(rows, u, lag) * self._window(rows, v, 0).conj())

        return lax.map(cut, (self.first, self.second, self.lags))

    def add_scores(
        self, total: Array, x: Chips, change: Chips, values: Values, scale: Array, p: int
    ) -> Array:
        """total + Σ |scale·cut|^p over the samples, after each single chip's change."""
        rows, codes = self._extended(x), jnp.arange(self.link.codes)[:, None, None]

        def add_cut(total: Array, item: tuple[Array, ...]) -> tuple[Array, None]:
            u, v, lag, gain, cut = item
            factor = (gain * scale)[None]

            def term(change: Array, own: Array, other: Array) -> Array:
                term = change * other[None]
                return term if self.link.codes == 1 else jnp.where(codes == own, term, 0)

            terms = [term(change, u, (self._window(rows, v, -lag) * factor).conj())]
            tones = [jnp.roll(self.tones, lag, axis=2)]
            if not self.is_spectrum:
                terms.append(term(change.conj(), v, self._window(rows, u, lag) * factor))
                tones.append(self.tones)
            return _add_samples(total, cut * factor[None], terms, tones, p), None

        return lax.scan(add_cut, total, (self.first, self.second, self.lags, self.gains, values))[0]

    def moved(self, values: Values, x: Chips, code: Array, chip: Array, d: Array) -> Values:
        """The samples after one chip of each start has changed by d."""
        rows, lanes, length = self._extended(x), jnp.arange(len(d))[None], self.link.length
        u, v, lags = self.first[:, None], self.second[:, None], self.lags[:, None]
        before, after = chip[None] - lags, chip[None] + lags
        of_v = jnp.where(u == code[None], d[None] * rows[v, length + before, lanes].conj(), 0)
        values += of_v[:, None, None] * jnp.moveaxis(self.tones[:, :, before], 2, 0)
        of_u = jnp.where(v == code[None], d.conj()[None] * rows[u, length + after, lanes], 0)
        return values + of_u[:, None, None] * self.tones[None, :, :, chip]

    def _extended(self, x: Chips) -> Array:
        """The link's rows, each with what comes before it and after it."""
        x = jnp.concatenate([x, jnp.ones_like(x[:1])]) if self.is_spectrum else x
        if self.link.cyclic:
            return jnp.tile(x, (1, 3, 1))
        return jnp.pad(x, ((0, 0), (self.link.length,) * 2, (0, 0)))

    def _window(self, rows: Array, row: Array, shift: Array | int) -> Array:
        entries = rows[0] if len(rows) == 1 else rows[row]
        return lax.dynamic_slice_in_dim(entries, self.link.length + shift, self.link.length)


class StackedTones(eqx.Module):
    """Many zones' `Tones` in one compiled loop. Cuts with no gain fill up the smaller ones."""

    parts: Tones

    @property
    def gains(self) -> Array:
        return self.parts.gains.ravel()

    @property
    def size(self) -> int:
        return self.parts.lags.size * self.parts.tones[0, ..., 0].size

    def values(self, x: Chips) -> Values:
        values = lax.map(lambda part: part.values(x), self.parts)
        return values.reshape(-1, *values.shape[2:])

    def add_scores(
        self, total: Array, x: Chips, change: Chips, values: Values, scale: Array, p: int
    ) -> Array:
        def add(total: Array, item: tuple[Tones, Values]) -> tuple[Array, None]:
            return item[0].add_scores(total, x, change, item[1], scale, p), None

        return lax.scan(add, total, (self.parts, self._apart(values)))[0]

    def moved(self, values: Values, x: Chips, code: Array, chip: Array, d: Array) -> Values:
        each = jax.vmap(lambda part, before: part.moved(before, x, code, chip, d))
        return each(self.parts, self._apart(values)).reshape(values.shape)

    def _apart(self, values: Values) -> Array:
        return values.reshape(*self.parts.lags.shape, *values.shape[1:])


AnyTones = Tones | StackedTones


def _stacked(blocks: list[Tones]) -> list[AnyTones]:
    """Parts of a similar size in stacks, so that compiling does not grow with their number."""
    kinds: dict[Any, list[Tones]] = {}
    for each in blocks:
        kind = each.link, each.is_spectrum, int(math.log(each.size, STACKED_RATIO))
        kinds.setdefault(kind, []).append(each)
    found: list[AnyTones] = []
    for parts in kinds.values():
        found += [StackedTones(joined(parts))] if len(parts) >= STACKED_FROM else parts
    return found


class Neighbourhood(eqx.Module):
    """The samples of a table, and the moves to try on each chip.

    Attributes:
        p: The norm that guides the walk. At 1, the criterion is the mean magnitude, not the peak,
            and at 2 it is the mean power.
    """

    minimised: list[AnyTones]
    constrained: list[AnyTones]
    moves: Int[Array, " moves"]
    codes: int = eqx.field(static=True)
    phases: int = eqx.field(static=True)
    p: int = eqx.field(static=True)

    def __init__(self, table: CutTable, phases: int, density: float, p: int) -> None:
        even = phases == 2 and p > 1  # a real code's cuts are even in f
        self.minimised = _stacked([Tones(block, density, even=even) for block in table.minimised])
        dense = CEILING_DENSITY_RATIO * density
        self.constrained = _stacked([Tones(block, dense, even=even) for block in table.constrained])
        self.moves = jnp.array(sorted({1, phases - 1}), jnp.int32)
        self.codes, self.phases, self.p = table.link.codes, phases, p

    @property
    def blocks(self) -> list[AnyTones]:
        return self.minimised + self.constrained

    @property
    def size(self) -> int:
        """The number of samples."""
        return sum(each.size for each in self.blocks)

    def chips(self, indices: Int[Array, "variables batch"]) -> Chips:
        return phasors(indices, self.phases).reshape(self.codes, -1, indices.shape[1])

    def values(self, x: Chips) -> list[Values]:
        return [each.values(x) for each in self.blocks]

    def merit(self, values: list[Values]) -> Float[Array, " batch"]:
        """The criterion in dB, with a penalty for what is over a ceiling."""
        powers = [
            _power(each, v).reshape(-1, v.shape[-1])
            for each, v in zip(self.blocks, values, strict=True)
        ]
        power = jnp.concatenate(powers[: len(self.minimised)])
        level = (power ** (self.p / 2)).mean(0) ** (2 / self.p) if self.p <= 2 else power.max(0)
        excess = jnp.concatenate([jnp.ones_like(power[:1]), *powers[len(self.minimised) :]]).max(0)
        return DB_PER_LOG_POWER * (jnp.log(level + TINY_POWER) + SHORTFALL_WEIGHT * jnp.log(excess))

    def scores(self, x: Chips, change: Chips, values: list[Values]) -> Array:
        """A norm of the samples after each single chip's change; lower is better."""
        count = len(self.minimised)
        total, _ = _norms(self.minimised, x, change, values[:count], self.p)
        if not self.constrained:
            return total
        excess, top = _norms(self.constrained, x, change, values[count:], CONSTRAINT_P)
        over = (
            jnp.logaddexp(0, jnp.log(excess) + CONSTRAINT_P * jnp.log(top)[None, None])
            / CONSTRAINT_P
        )
        return jnp.log(total + TINY_POWER) / self.p + GUIDE_WEIGHT * over


class _Walk(NamedTuple):
    indices: Int[Array, "variables batch"]
    values: list[Values]
    free_from: Int[Array, "variables batch"]  # the step at which each chip may move again
    noise: Array
    best: Int[Array, "variables batch"]
    best_merit: Float[Array, " batch"]


def walk(shared: Any, columns: Any) -> tuple[Array, Array]:
    """Take the best move that is not tabu, `steps` times. Return the best codes and merits met."""
    (neighbourhood, steps), (indices, noise, tenure) = shared, columns
    count, batch = indices.shape
    lanes, variables = jnp.arange(batch), jnp.arange(count)[:, None]
    turns = phasors(neighbourhood.moves, neighbourhood.phases) - 1

    def step(number: Array, old: _Walk) -> _Walk:
        x = neighbourhood.chips(old.indices)
        scores = lax.map(lambda turn: neighbourhood.scores(x, turn * x, old.values), turns)
        scores = jnp.where(
            (old.free_from <= number)[None], scores.reshape(-1, count, batch), jnp.inf
        )
        move, variable = jnp.divmod(_argmin(scores.reshape(-1, batch)), count)
        code, chip = jnp.divmod(variable, x.shape[1])
        d = turns[move] * x[code, chip, lanes]
        pairs = zip(neighbourhood.blocks, old.values, strict=True)
        values = [each.moved(before, x, code, chip, d) for each, before in pairs]

        moved = variables == variable[None]
        indices = jnp.where(
            moved,
            (old.indices + neighbourhood.moves[move][None]) % neighbourhood.phases,
            old.indices,
        )
        noise, wait = random_wait(old.noise, tenure)
        free_from = jnp.where(moved, (number + wait)[None], old.free_from)
        merit = neighbourhood.merit(values)
        best = jnp.where((merit < old.best_merit)[None], indices, old.best)
        return _Walk(indices, values, free_from, noise, best, jnp.minimum(merit, old.best_merit))

    values = neighbourhood.values(neighbourhood.chips(indices))
    first = _Walk(
        indices, values, jnp.zeros_like(indices), noise, indices, neighbourhood.merit(values)
    )
    best = lax.fori_loop(0, steps, step, first).best
    return best, neighbourhood.merit(neighbourhood.values(neighbourhood.chips(best)))


def phasors(indices: Array, phases: int) -> Array:
    """The alphabet's points."""
    return jnp.exp(2j * jnp.pi / phases * jnp.arange(phases, dtype=jnp.float32))[indices]


def random_wait(noise: Array, tenure: Array) -> tuple[Array, Array]:
    """The next noise, and from it the steps for which a chip that has moved stays tabu."""
    noise = noise * LCG[0] + LCG[1]
    return noise, LEAST_TENURE + (noise >> 16).astype(jnp.int32) % tenure  # its low bits are poor


def _power(block: AnyTones, values: Values) -> Array:
    return (values.real**2 + values.imag**2) * block.gains[:, None, None, None] ** 2


def _norms(
    blocks: list[AnyTones], x: Chips, change: Chips, values: list[Values], p: int
) -> tuple[Array, Array]:
    """Σ |cut/top|^p after each change, and `top`: a scale on which that stays within float32."""
    pairs = list(zip(blocks, values, strict=True))
    peak = jnp.sqrt(reduce(jnp.maximum, [_power(each, v).max((0, 1, 2)) for each, v in pairs]))
    top = peak + reduce(jnp.maximum, [b.gains.max() for b in blocks]) * jnp.abs(change[0, 0])
    total = jnp.zeros(change.shape, jnp.float32)
    for each, before in pairs:
        total = each.add_scores(total, x, change, before, 1 / top, p)
    return total, top


def _add_samples(
    total: Array, samples: Array, terms: list[Array], tones: list[Array], p: int
) -> Array:
    """total + Σ_g |samples[g] + Σ_k terms[k]·tones[k][g]|^p, in real arithmetic."""
    parts = lax.optimization_barrier([(term.real, term.imag) for term in terms])

    def add_group(total: Array, item: Any) -> tuple[Array, None]:
        (now_real, now_imag), *waves = item
        for g in range(len(now_real)):
            real, imag = now_real[g][None, None], now_imag[g][None, None]
            for (a, b), (cos, sin) in zip(parts, waves, strict=True):
                cos, sin = cos[g][None, :, None], sin[g][None, :, None]
                real, imag = real + a * cos - b * sin, imag + a * sin + b * cos
            power = real**2 + imag**2
            total += jnp.sqrt(power) if p == 1 else power ** (p // 2)
        return total, None

    return lax.scan(add_group, total, [(z.real, z.imag) for z in (samples, *tones)])[0]


def _argmin(scores: Array) -> Array:
    """Along the first axis. Two plain reductions vectorise, and `jnp.argmin` does not."""
    rows = jax.lax.broadcasted_iota(jnp.float32, scores.shape, 0)
    return jnp.where(scores <= scores.min(0)[None], rows, 0).max(0).astype(jnp.int32)


def _grouped(tones: np.ndarray) -> Array:
    """Equal groups of at most GROUP rows; rows of zeros, which score nothing, fill the last."""
    groups = -(-len(tones) // GROUP)
    size = -(-len(tones) // groups)
    padded = np.pad(tones, ((0, groups * size - len(tones)), (0, 0)))
    return jnp.asarray(padded.reshape(groups, size, tones.shape[1]), jnp.complex64)
