"""Running a chain's stages, and saying which of them is at fault when that fails."""

import json
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.compiling import brief_options
from jaxdtaf.devices import double_precision
from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.lengths import sample_count
from jaxdtaf.waveforms.pulses import Pulse
from jaxdtaf.waveforms.stages import Modulator, Samples, Stage, is_traced, static_remedy
from jaxdtaf.waveforms.stored import BUILT_IN, StoredStage, built_in, described, looked_up
from jaxdtaf.waveforms.tracing import TracedStages, number_places

Stages = tuple[Any, ...]

SAME_WITHIN = 1e-6  # of the highest sample: compiling changes only the rounding
PURE_WITHIN = 1e-4  # of the highest sample: more than single precision inside a stage explains
SINGLE_WITHIN = 1e-3  # of the highest sample: float32's error in a phase of thousands of turns
MOST_TRIALS = 8  # of one stage's numbers singly, as each that passes is compiled


def run(stages: Stages, chips: Any, periodic: bool = False) -> Any:
    """The samples of the chips along the last axis: traced for JAX's, and checked for NumPy's."""
    if not all(stage.can_run for stage in stages):
        return chips.__array_namespace__().asarray(looked_up(stages, chips, periodic))
    if not isinstance(chips, np.ndarray):
        return _traced(stages, periodic, chips)
    rows = chips.reshape(-1, chips.shape[-1])  # so that one kernel serves every layout of them
    arguments = as_arguments(stages, rows.shape[1], periodic)
    with double_precision(), jax.core.eval_context():
        samples = np.asarray(_compiled(_sent)(arguments, rows, periodic))
    samples = samples.reshape(*chips.shape[:-1], -1)
    is_finite = np.isfinite(samples).all()
    if is_finite and samples.any(axis=-1).all():
        return samples
    if len(stages) > 1:
        run(stages[:-1], chips, periodic)  # an earlier stage may be the cause
    fault, remedy = "no energy", "let it pass some of the signal"
    if not is_finite:
        fault, remedy = "NaN or infinity", "guard its divisions, roots and logarithms near 0"
    raise InputError(f"The stage {stages[-1]} gives {fault}; {remedy}.")


def as_arguments(stages: Stages, length: int, periodic: bool) -> TracedStages:
    """The stages as arguments of compiled code, for codes of this length.

    A user's stage is tried out first. Any number stays static that it needs in Python, as for a
    branch. A pulse stays static too, since the fast paths are built from its samples.
    """
    if is_traced(stages) or not all(stage.can_run for stage in stages):
        return TracedStages(stages, ())

    def places(index: int, stage: Stage) -> list[int]:
        found = [] if isinstance(stage, Pulse) else number_places(stage)
        if not (found and _is_users(stage)):
            return found
        count = sample_count(stages[:index], length, periodic)

        def can_trace(chosen: list[int]) -> bool:
            try:
                traced = TracedStages.of([stage], [chosen])
                return _passes(_Trial(traced.forms, count, stages[0].rate, periodic, traced))
            except Exception:  # the user's own containers may refuse a slot
                return False

        if can_trace(found):
            return found
        leaves, chosen = jax.tree.leaves(stage), list[int]()
        arrays = [place for place in found if np.ndim(leaves[place])]
        for more in [[place] for place in found] if len(found) <= MOST_TRIALS else [arrays]:
            if more and can_trace(chosen + more):
                chosen += more
        return chosen

    return TracedStages.of(stages, map(places, range(len(stages)), stages))


def refresh(stages: Stages, length: int, periodic: bool) -> None:
    """Forget compiled code if a user's stage has changed, as through a global that it reads."""
    if not any(map(_is_users, stages)) or not all(stage.can_run for stage in stages):
        return
    compiled = run(stages, chips := _probe(length), periodic)
    arguments = as_arguments(stages, length, periodic), chips, periodic
    anew = jax.jit(wraps(_sent)(partial(_sent)), static_argnames="periodic")
    with double_precision(), jax.core.eval_context(), suppress(InputError):
        if anew.lower(*arguments).as_text() == _compiled(_sent).lower(*arguments).as_text():
            return
        # Programs differ in the address of a callback too, so the samples have the last word.
        if _agree(np.asarray(_traced(stages, periodic, jnp.asarray(chips))), compiled, SAME_WITHIN):
            return
    for remembered in check, description, _passes:
        remembered.cache_clear()
    jax.clear_caches()
    run(stages, chips, periodic)  # which says what is wrong, if the stage now fails


@lru_cache(maxsize=16)
def check(stages: Stages, length: int, periodic: bool) -> None:
    """Refuse a chain that a search cannot descend through."""
    samples = run(stages, chips := _probe(length), periodic)
    if not any(map(_is_users, stages)):
        return
    arguments = as_arguments(stages, length, periodic)
    with double_precision():
        found = _compiled(_with_slopes)(arguments, np.angle(chips), periodic)
    again, slopes = map(np.asarray, found)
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
    count = sample_count(tuple(before), length)
    samples = run(stages, _probe(length))
    return json.dumps(described(last, samples, samples.shape[-1] - count))


def _probe(length: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((1, length)))


def _is_users(stage: Stage) -> bool:
    return type(stage) not in (Pulse, Samples, *BUILT_IN.values())


def _agree(samples: np.ndarray, expected: np.ndarray, within: float) -> bool:
    return np.allclose(samples, expected, rtol=0, atol=within * np.abs(expected).max())


@dataclass(frozen=True)
class _Trial:
    """One stage with some numbers traced. Any values of those stand for all the others."""

    forms: tuple[Stage, ...]
    count: int
    rate: int
    periodic: bool
    traced: TracedStages = field(compare=False)


@lru_cache(maxsize=256)
def _passes(trial: _Trial) -> bool:
    """Whether the stage gives the samples that it does in Python, and has both derivatives.

    Single precision is tried too, where a product of numbers in physical units may overflow.
    """

    def sent(stage: Stage, samples: Array) -> Array:
        return _called(_copied((stage,))[0], samples, trial.rate, trial.periodic)

    @partial(jax.jit, compiler_options=brief_options(once=True))
    def with_slopes(traced: TracedStages, samples: Array) -> tuple[Array, Array]:
        (stage,) = traced.stages
        layout = stage.output_length(trial.count, trial.rate), getattr(stage, "largest_step", None)
        if is_traced((layout, stage.is_analogue)):
            raise TypeError("the layout of the samples depends on a traced number")
        result, change = jax.jvp(partial(sent, stage), (samples,), (samples,))
        return result, jax.vjp(partial(sent, stage), samples)[1](change)[0]

    samples = _probe(trial.count)[0]
    try:
        with double_precision(), jax.core.eval_context():
            double = np.asarray(with_slopes(trial.traced, samples)[0])
            expected = np.asarray(sent(trial.traced.stages[0], jax.device_put(samples)))
        with jax.enable_x64(False), jax.core.eval_context():
            single = np.asarray(with_slopes(trial.traced, samples.astype(np.complex64))[0])
    except Exception:  # the user's code may raise anything
        return False
    return _agree(double, expected, PURE_WITHIN) and _agree(single, expected, SINGLE_WITHIN)


def _sent(traced: TracedStages, chips: Array, periodic: bool) -> Array:
    return _traced(traced.stages, periodic, chips, folds=True)


def _with_slopes(traced: TracedStages, angles: Array, periodic: bool) -> tuple[Array, Array]:
    stages = traced.stages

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


@cache
def _compiled(function: Callable[[TracedStages, Array, bool], object]) -> jax.stages.Wrapped:
    options = brief_options(once=function is _with_slopes)
    return jax.jit(function, static_argnames="periodic", compiler_options=options)


def _copied(stages: Stages) -> Stages:
    """JAX remembers the precision in which it has met a NumPy array, and a design uses both."""
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, stages)


def after(stages: Stages, samples: np.ndarray, rate: int, periodic: bool) -> np.ndarray:
    """What later stages make of these samples."""
    if not all(stage.can_run for stage in stages):
        looked_up(stages, np.zeros((1, 1)), periodic)  # which says what is missing
    with double_precision(), jax.core.eval_context():
        if any(map(_is_users, stages)):  # which may have changed since it was last compiled
            return np.asarray(traced_after(stages, samples, rate, periodic))
        rows = samples.reshape(-1, samples.shape[-1])
        traced = TracedStages.of(stages, map(number_places, stages))
        sent = _compiled_after()(traced, rows, rate, periodic)
    return np.asarray(sent).reshape(*samples.shape[:-1], -1)


@cache
def _compiled_after() -> jax.stages.Wrapped:
    def sent(traced: TracedStages, samples: Array, rate: int, periodic: bool) -> Array:
        return _traced(traced.stages, periodic, samples, rate)

    return jax.jit(sent, static_argnums=(2, 3), compiler_options=brief_options())


def traced_after(stages: Stages, samples: Array | np.ndarray, rate: int, periodic: bool) -> Array:
    """`after` for JAX's arrays."""
    return _traced(stages, periodic, jnp.asarray(samples), rate)


def _traced(
    stages: Stages, periodic: bool, chips: Array, rate: int | None = None, *, folds: bool = False
) -> Array:
    """If it `folds`, a user's stage gets values from JAX's functions of constants, not tracers."""

    def one(samples: Array) -> Array:
        for stage in _copied(stages):
            with jax.ensure_compile_time_eval() if folds and _is_users(stage) else nullcontext():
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
