"""The smooth, phase-only objective that every search minimises."""

import math
from functools import reduce
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float

from jaxdtaf.errors import InputError, real_number
from jaxdtaf.gradient.projection import Phases
from jaxdtaf.gradient.samplers import (
    BasisSampler,
    FourierSampler,
    Powers,
    SpectrumSampler,
    as_dtype,
    notch_sampler,
    sidelobe_sampler,
)
from jaxdtaf.problem import Problem

Criterion = Literal["peak", "grid-psl", "grid-wisl"]
Kernel = Literal["products", "correlation", "fourier"]

DB_PER_LOG_POWER = 10 / math.log(10)
NOTCH_PENALTY = 2.0  # dB of objective for each dB by which a notch is missed
TINY_POWER = 1e-30
_EXPONENT_BITS = 5  # a traced integer p may be any even number up to 64


class Objective(eqx.Module):
    """A differentiable stand-in for the peak sidelobe level, in dB, as a function of the phases.

    It is 20·log10 of the p-norm of w_l·|A(l, f)|/N over sample Dopplers, and falls towards the
    largest sample as p grows. A notch adds a penalty that tends to 2 dB for each dB it is missed.

    Args:
        problem: The region, weights and notches. An alphabet (`phases`) plays no part.
        density: Sample points to each 1/N of Doppler.
        criterion: "peak" samples the continuous interval; the others, only the problem's grid.
        kernel: Forces a kernel. The default is the fastest for the problem's shape.
    """

    sidelobes: BasisSampler | FourierSampler
    notches: SpectrumSampler | None
    length: int = eqx.field(static=True)

    def __init__(
        self,
        problem: Problem,
        *,
        density: float = 6,
        criterion: Criterion = "peak",
        kernel: Kernel | None = None,
    ) -> None:
        density = real_number("The density", density, 1, 1000)
        for name, value, choices in ("criterion", criterion, Criterion), ("kernel", kernel, Kernel):
            if value is not None and value not in choices.__args__:  # type: ignore[attr-defined]
                raise InputError(f"The {name} is {value!r}; choose from {choices.__args__}.")  # type: ignore[attr-defined]
        self.sidelobes = sidelobe_sampler(
            problem,
            density=density,
            on_grid=criterion != "peak",
            # f = 0 is its own mirror image, and a sum of magnitudes must count it once.
            centre_gain=0.5 if criterion == "grid-wisl" else 1,
            kernel=kernel,
        )
        self.notches = notch_sampler(problem, density=density) if problem.notches else None
        self.length = problem.length

    # By identity, as a function is, so that `jax.jit(objective)` works.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __call__(self, phases: ArrayLike, p: ArrayLike = 32) -> Float[Array, "*batch"]:
        """The objective of phases in radians, of shape (..., N). p ≥ 1 may be traced."""
        phases = jnp.asarray(phases)
        if phases.shape[-1:] != (self.length,) or jnp.iscomplexobj(phases):
            raise InputError(
                f"The phases are {phases.dtype} of shape {phases.shape}; give real angles with "
                f"{self.length} along the last axis, such as jnp.angle(code)."
            )
        phases = phases.astype(jnp.result_type(phases, 1.0))
        objective: Any = as_dtype(self, phases.dtype)
        if not isinstance(p, jax.Array):
            p = real_number("The exponent p", p, 1)
        else:
            p = p.astype(phases.dtype)
        values = objective.batched(phases.reshape(-1, self.length).T, p, p)
        return values.reshape(phases.shape[:-1])

    def batched(
        self, phases: Phases, p: Any, notch_p: Any, floor: Any = 0.0
    ) -> Float[Array, " batch"]:
        """The objective in the search's own layout. `floor` is a power that rounds off |A| at 0."""
        powers = tuple(part + floor for part in self.sidelobes(phases))
        return DB_PER_LOG_POWER * log_norm(powers, p) + self.penalty(phases, notch_p)

    def penalty(self, phases: Phases, p: Any) -> Float[Array, " batch"] | float:
        """The notches' term: a smooth max(0, dB over the ceiling), times NOTCH_PENALTY."""
        if self.notches is None:
            return 0.0
        ceiling = jnp.ones_like(phases[:1])
        return NOTCH_PENALTY * DB_PER_LOG_POWER * log_norm((*self.notches(phases), ceiling), p)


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
