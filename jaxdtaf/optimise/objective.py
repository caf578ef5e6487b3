"""The smooth, phase-only objective that every search minimises."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import ArrayLike, Float

from jaxdtaf.ambiguity.bands import DENSITY
from jaxdtaf.errors import InputError, real_number
from jaxdtaf.optimise.projection import Angles, Signals
from jaxdtaf.optimise.samplers import Kernel, Powers, Sampler, as_dtype, sampler_for
from jaxdtaf.optimise.variables import Variables
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block, Table
from jaxdtaf.problem.cuts import cuts_of

Sampling = Literal["peak", "grid-psl", "grid-wisl"]

DB_PER_LOG_POWER = 10 / math.log(10)
PENALTY = 2.0  # dB of objective for each dB over a ceiling
TINY_POWER = 1e-30
MAX_DENSITY = 1000
# A basis keeps this many digits of a lag product. Only a code with angles to spare gets deep
# enough for weak directions to matter, and float32 has no more than the last.
LEAST_DIGITS, DIGITS_PER_SPARE_DIRECTION, MOST_DIGITS = 3.5, 0.5, 8
HELD_ERROR = 0.01  # of a ceiling: what a basis may miss of a held cut
LEAST_OVERLAP = 0.015  # of two chips' pulses: a smaller one changes the energy by under 0.1 dB
_EXPONENT_BITS = 5  # a traced integer p may be any even number up to 64


def table_for(problem: Problem, sampling: Sampling) -> Table:
    """The cuts that a search with this sampling works on."""
    cuts = cuts_of(problem)
    return cuts.table if sampling == "peak" else cuts.table.on_grid(cuts.grid)


class Objective(eqx.Module):
    """A differentiable stand-in for the peak sidelobe level, in dB, as a function of the phases.

    It is 20·log10 of the p-norm of w·|A(l, f)|/N over sample Dopplers, and falls towards the
    largest sample as p grows. Notches and ceilings add a penalty that tends to 2 dB for each dB by
    which the worst is missed.

    Args:
        problem: The region, weights and constraints. An alphabet (`phases`) plays no part.
        density: Sample points to each 1/N of Doppler.
        criterion: "peak" samples the continuous interval; the others, only the problem's grid.
        kernel: Forces a kernel. The default is the fastest for each block's shape.
    """

    minimised: tuple[Sampler, ...]
    held: tuple[Sampler, ...]
    variables: Variables
    penalty_weight: Any
    shape: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        problem: Problem,
        *,
        density: float = DENSITY,
        criterion: Sampling = "peak",
        kernel: Kernel | None = None,
    ) -> None:
        density = real_number("The density", density, 1, MAX_DENSITY)
        for name, value, choices in ("criterion", criterion, Sampling), ("kernel", kernel, Kernel):
            if value is not None and value not in get_args(choices):
                raise InputError(f"The {name} is {value!r}; choose from {get_args(choices)}.")
        if problem.samples_per_chip is not None:
            raise InputError(
                "A sampled waveform has no phases to vary; give a problem with a pulse."
            )
        table, once = table_for(problem, criterion), criterion == "grid-wisl"

        def sampler(block: Block) -> Sampler:
            options = {"tolerance": _tolerance(table, block), "once": once and not block.held}
            return sampler_for(block, density=density, kernel=kernel, **options)  # type: ignore[arg-type]

        self.minimised = tuple(map(sampler, table.minimised))
        self.held = tuple(map(sampler, table.held))
        self.penalty_weight = np.array(PENALTY)
        self.variables, self.shape = Variables(table, LEAST_OVERLAP), problem.shape

    @property
    def length(self) -> int:
        """N."""
        return self.shape[-1]

    @property
    def sidelobes(self) -> Callable[[Angles], Powers]:
        """The sampler of the region."""
        return partial(self._sample, self.minimised[:1])

    @property
    def notches(self) -> Callable[[Angles], Powers] | None:
        """A sampler of all that is held, whose limit is 1; None if nothing is."""
        return partial(self._sample, self.held) if self.held else None

    # By identity, as a function is, so that `jax.jit(objective)` works.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __call__(
        self, phases: ArrayLike, p: ArrayLike = 32, *, filter: ArrayLike | None = None
    ) -> Float[Array, "*batch"]:
        """The objective of phases in radians, of shape (..., N) or, for a set, (..., K, N).

        p ≥ 1 may be traced. A problem with taps takes them as `filter`, of a like shape, or else
        has the matched ones. Their loss plays no part.
        """
        phases = jnp.asarray(phases)
        if phases.shape[-len(self.shape) :] != self.shape or jnp.iscomplexobj(phases):
            raise InputError(
                f"The phases are {phases.dtype} of shape {phases.shape}; give real angles with "
                f"a shape that ends in {self.shape}, such as jnp.angle(code)."
            )
        phases = phases.astype(jnp.result_type(phases, 1.0))
        objective: Any = as_dtype(self, phases.dtype)
        if not isinstance(p, jax.Array):
            p = real_number("The exponent p", p, 1)
        else:
            p = p.astype(phases.dtype)
        batch, signals = phases.shape[: -len(self.shape)], objective._signals(phases, filter)
        return (objective.level(signals, p) + objective.overshoot(signals, p)).reshape(batch)

    def _sample(self, samplers: tuple[Sampler, ...], angles: Angles) -> Powers:
        return _powers(samplers, self.variables.signals(angles))

    def _signals(self, phases: Array, taps: ArrayLike | None) -> Signals:
        variables, bank = self.variables, self.variables.bank
        angles = phases.reshape(-1, bank.angles).T
        if bank.taps is None and taps is None:
            return variables.signals(angles)
        x = variables.padded(jnp.exp(1j * angles).reshape(bank.codes, bank.chips, -1))
        if taps is not None and jnp.shape(taps) != (*phases.shape[:-1], bank.taps):
            raise InputError(
                f"The filter has the shape {jnp.shape(taps)}, and the problem taps={bank.taps}; "
                "give that many for each code."
            )
        h = x if taps is None else jnp.asarray(taps, x.dtype).reshape(-1, bank.codes * bank.width).T
        (dual, energy), h = variables.dual(x), h.reshape(x.shape)
        scale, peak = jnp.sqrt(bank.length / energy), (h * dual.conj()).sum(1, keepdims=True)
        return variables.as_signals(x * scale, h * (scale * energy / peak))

    def batched(
        self, phases: Angles, p: Any, notch_p: Any, floor: Any = 0.0
    ) -> Float[Array, " batch"]:
        """The objective in the search's own layout. `floor` is a power that rounds off |A| at 0."""
        signals = self.variables.signals(phases)
        return self.level(signals, p, floor) + self.overshoot(signals, notch_p)

    def level(self, signals: Signals, p: Any, floor: Any = 0.0) -> Float[Array, " batch"]:
        """The minimised cuts' term."""
        powers = tuple(part + floor for part in _powers(self.minimised, signals))
        return DB_PER_LOG_POWER * log_norm(powers, p)

    def penalty(self, phases: Angles, p: Any) -> Float[Array, " batch"] | float:
        """The held cuts' term: a smooth max(0, dB over the ceiling), times PENALTY."""
        return self.overshoot(self.variables.signals(phases), p)

    def overshoot(self, signals: Signals, p: Any) -> Float[Array, " batch"] | float:
        """`penalty`, of what the samplers take."""
        if not self.held:
            return 0.0
        powers = _powers(self.held, signals)
        return (
            self.penalty_weight
            * DB_PER_LOG_POWER
            * log_norm((*powers, jnp.ones_like(powers[0][:1])), p)
        )

    def excess(self, signals: Signals, stiffness: float) -> Float[Array, " batch"] | float:
        """A penalty that is zero until a ceiling is broken, and grows as the squares of the excess.

        A soft norm of thousands of held samples lies far above their peak, so `penalty` at a low p
        would push them all down, at the region's expense. Far out, the two grow alike.
        """
        if not self.held:
            return 0.0
        magnitudes = (jnp.sqrt(part + TINY_POWER) for part in _powers(self.held, signals))
        total = reduce(jnp.add, [(jnp.maximum(a - 1, 0) ** 2).sum(0) for a in magnitudes])
        return self.penalty_weight * DB_PER_LOG_POWER * jnp.log1p(stiffness * total)


def _powers(samplers: tuple[Sampler, ...], signals: Signals) -> Powers:
    return tuple(part for sampler in samplers for part in sampler(signals))


def _tolerance(table: Table, block: Block) -> float:
    if block.held:
        return max(HELD_ERROR / (block.gains.max() * table.bank.length), 10**-MOST_DIGITS)
    digits = LEAST_DIGITS + DIGITS_PER_SPARE_DIRECTION * max(table.spare_directions, 0)
    return 10 ** -min(MOST_DIGITS, digits)


@jax.custom_jvp
def log_norm(powers: Powers, p: Any) -> Float[Array, " batch"]:
    """log (Σ power^(p/2))^(2/p) over the first axis of all the parts together."""
    return _log_norm_and_slopes(powers, p)[0]


@log_norm.defjvp
def _log_norm_jvp(primals: tuple[Powers, Any], tangents: tuple[Powers, Any]) -> tuple[Array, Array]:
    value, slopes = _log_norm_and_slopes(*primals)
    changes = [(slope * change).sum(0) for slope, change in zip(slopes, tangents[0], strict=True)]
    return value, reduce(jnp.add, changes)


def _log_norm_and_slopes(powers: Powers, p: Any) -> tuple[Array, list[Array]]:
    top = lax.stop_gradient(reduce(jnp.maximum, [part.max(0) for part in powers])) + TINY_POWER
    ratios = [(part + TINY_POWER) * (1 / top)[None] for part in powers]
    slopes = lax.optimization_barrier([_slope(ratio, p) for ratio in ratios])
    total = reduce(jnp.add, [(s * r).sum(0) for s, r in zip(slopes, ratios, strict=True)])
    value = jnp.log(top) + jnp.log(total) * (2 / jnp.asarray(p, top.dtype))
    return value, [slope * (1 / (total * top))[None] for slope in slopes]


def _slope(ratio: Array, p: Any) -> Array:
    """ratio^(p/2 − 1). On a CPU, `pow` costs more than the rest of the objective together."""
    if not isinstance(p, jax.Array):
        if p == 1:
            return lax.rsqrt(ratio)
        return ratio ** (int(p) // 2 - 1 if p % 2 == 0 else p / 2 - 1)
    if not jnp.issubdtype(p.dtype, jnp.integer):
        return ratio ** (p / 2 - 1)
    exponent, result = p // 2 - 1, jnp.ones_like(ratio)
    for bit in range(_EXPONENT_BITS):
        result = jnp.where(exponent >> bit & 1, result * ratio, result)
        ratio = ratio * ratio
    return result
