"""Running a chain's stages, and saying which of them is at fault when that fails."""

import json
import traceback
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.devices import double_precision
from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.stages import Modulator, Stage, static_remedy
from jaxdtaf.waveforms.stored import StoredStage, built_in, described, looked_up

Stages = tuple[Any, ...]

SAME_WITHIN = 1e-6  # of the highest sample: compiling changes only the rounding
PURE_WITHIN = 1e-4  # of the highest sample: more than single precision inside a stage explains


def run(stages: Stages, chips: Any, periodic: bool = False) -> Any:
    """The samples of the chips along the last axis: traced for JAX's, and checked for NumPy's."""
    if not all(stage.can_run for stage in stages):
        return chips.__array_namespace__().asarray(looked_up(stages, chips, periodic))
    if not isinstance(chips, np.ndarray):
        return _traced(stages, periodic, chips)
    with double_precision(), jax.ensure_compile_time_eval():
        samples = np.asarray(_compiled(stages, periodic)(chips))
    is_finite = np.isfinite(samples).all()
    if is_finite and samples.any(axis=-1).all():
        return samples
    if len(stages) > 1:
        run(stages[:-1], chips, periodic)  # an earlier stage may be the cause
    fault, remedy = "no energy", "let it pass some of the signal"
    if not is_finite:
        fault, remedy = "NaN or infinity", "guard its divisions, roots and logarithms near 0"
    raise InputError(f"The stage {stages[-1]} gives {fault}; {remedy}.")


def refresh(stages: Stages, length: int, periodic: bool) -> None:
    """Forget compiled code if a user's stage has changed, as through a global that it reads."""
    if all(map(built_in, stages[1:])) or not all(stage.can_run for stage in stages):
        return
    compiled = run(stages, chips := _probe(length), periodic)
    with double_precision():
        now = np.asarray(_traced(stages, periodic, jnp.asarray(chips)))
    if not np.allclose(now, compiled, rtol=0, atol=SAME_WITHIN * np.abs(compiled).max()):
        for cache in check, description, _compiled:
            cache.cache_clear()
        jax.clear_caches()


@lru_cache(maxsize=16)
def check(stages: Stages, length: int, periodic: bool) -> None:
    """Refuse a chain that a search cannot descend through."""
    samples = run(stages, chips := _probe(length), periodic)
    with double_precision():
        again, slopes = map(
            np.asarray, jax.jit(partial(_with_slopes, stages, periodic))(np.angle(chips))
        )
    fault = None
    if np.abs(again - samples).max() > PURE_WITHIN * np.abs(samples).max():
        fault = "gives other samples each time; keep any random numbers among its parameters"
    elif not np.isfinite(slopes).all():
        fault = (
            "has a gradient of NaN or infinity; add a small number under its roots and divisions"
        )
    elif not slopes.any():
        fault = (
            "has a gradient of zero, as rounding does; smooth it, or let the gradient pass as in "
            "x + jax.lax.stop_gradient(rounded - x)"
        )
    if fault:
        if len(stages) > 1:
            check(stages[:-1], length, periodic)  # an earlier stage may be the cause
        raise InputError(f"The stage {stages[-1]} {fault}.")


@lru_cache(maxsize=16)
def description(stages: Stages, length: int) -> str:
    """The last of these stages as JSON text, for a code of this length."""
    *before, last = stages
    if isinstance(last, StoredStage):
        return last.description
    if (whole := built_in(last)) is not None:
        return json.dumps(whole)
    count = Chain(tuple(before)).length(length)
    samples = run(stages, _probe(length))
    return json.dumps(described(last, samples, samples.shape[-1] - count))


def _probe(length: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((1, length)))


def _with_slopes(stages: Stages, periodic: bool, angles: Array) -> tuple[Array, Array]:
    def sent(at: Array) -> Array:
        return _traced(stages, periodic, jnp.exp(1j * at))

    try:
        samples, change = jax.jvp(sent, (angles,), (angles,))  # the polish needs this mode too
        return samples, jax.vjp(sent, angles)[1](change.conj() + 1)[0]
    except (TypeError, ValueError, NotImplementedError) as error:
        names = ", ".join(map(str, stages[1:]))
        raise InputError(
            f"JAX cannot differentiate the stages {names} in both modes ({_first_line(error)}); "
            "use jax.numpy's functions, lax.scan for loops, and jax.custom_jvp for your own rules."
        ) from None


@lru_cache(maxsize=16)
def _compiled(stages: Stages, periodic: bool) -> Callable[[np.ndarray], Array]:
    return jax.jit(partial(_traced, stages, periodic))


def _copied(stages: Stages) -> Stages:
    """JAX remembers the precision in which it has met a NumPy array, and a design uses both."""
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, stages)


def after(stages: Stages, samples: np.ndarray, rate: int, periodic: bool) -> np.ndarray:
    """What later stages make of these samples."""
    if not all(stage.can_run for stage in stages):
        looked_up(stages, np.zeros((1, 1)), periodic)  # which says what is missing
    with double_precision():
        return np.asarray(_traced(stages, periodic, jnp.asarray(samples), rate))


def _traced(stages: Stages, periodic: bool, chips: Array, rate: int | None = None) -> Array:
    def one(samples: Array) -> Array:
        for stage in _copied(stages):
            samples = _called(stage, samples, rate or stages[0].rate, periodic)
        return samples

    rows = chips.reshape(-1, chips.shape[-1]).astype(jnp.result_type(chips, 1j))
    return jax.vmap(one)(rows).reshape(*chips.shape[:-1], -1)


def _called(stage: Stage, samples: Array, rate: int, periodic: bool) -> Array:
    try:
        result = (stage.periodic if periodic else stage)(samples, rate)
    except InputError:
        raise
    except Exception as error:  # the user's code may raise anything
        file = getattr(getattr(type(stage).__call__, "__code__", None), "co_filename", None)
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        remedy = (
            "write it with jax.numpy in place of NumPy, and with jnp.where in place of an if on "
            "the samples"
        )
        if static := static_remedy(stage):
            remedy = f"{static}. Otherwise, {remedy}"
        raise InputError(
            f"The stage {stage} cannot be traced by JAX"
            f"{f' at its line {lines[-1]}' if lines else ''} ({_first_line(error)}); {remedy}."
        ) from error
    period = len(samples) * (rate if isinstance(stage, Modulator) else 1)
    shape = (period if periodic else stage.output_length(len(samples), rate),)
    if getattr(result, "shape", None) != shape:
        given = f"the shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
        raise InputError(
            f"The stage {stage} gives {given} for {len(samples)} samples; return an array of the "
            f"shape {shape}, or state another length in its output_length."
        )
    return jnp.asarray(result).astype(samples.dtype)


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0].rstrip('.')}"
