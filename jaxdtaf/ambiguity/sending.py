"""From a code to the samples that are sent and received, as a JAX function."""

import math
import warnings
from dataclasses import replace
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxdtaf.ambiguity.kernels import as_complex, keeping_digits
from jaxdtaf.codes import CodeLike
from jaxdtaf.codes.filters import Filtered, placed
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.problem import Problem
from jaxdtaf.problem.alignment import with_likely_delay
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.fitting import fitted
from jaxdtaf.waveforms.sampled import FINE_RATE, suitable_interpolation

Batch = Complex[Array, "batch codes samples"]


@keeping_digits
def waveform(code: CodeLike, problem: Problem | None = None) -> Complex[Array, "*batch samples"]:
    """The samples that are sent: the chips, at a mean power of 1, through the pulse and the chain.

    It works under `jit`, `vmap` and `grad`, and gradients reach the stages' parameters. There are
    `problem.rate` samples a chip. Rectangular chips and sampled waveforms are their own samples.

    Args:
        code: Chips of shape (..., N), or (..., K, N) for a set or a train; a `Filtered`; or a
            `Design`, whose own problem is then the default.
        problem: The transmitter.

    Examples:
        >>> import jaxdtaf as jd
        >>> problem = jd.Problem(13, 12, 0, pulse="half-sine")
        >>> samples = jd.waveform(jd.codes.barker(13), problem)
        >>> samples.shape, round(float(abs(samples).max()), 2)
        ((104,), 1.39)
    """
    problem, chips = _problem_of(code, problem), as_complex(code)
    link, size = problem.link, chips.shape[-1]
    if problem.samples_per_chip is None:
        _batch_shape(chips, problem.shape)
    elif problem.train:  # a waveform may be of any length
        _batch_shape(chips, (*problem.shape[:-1], size))
    each = replace(link, codes=1).by_pulse(chips.reshape(-1, link.pulses * size))
    return link.sent(each.reshape(chips.shape))


def settled(code: CodeLike, problem: Problem | None) -> Problem:
    """The problem with the taps, interpolation and delay that `evaluate` gives it for a code."""
    problem, taps = _problem_of(code, problem), getattr(code, "filter", None)
    if taps is not None and not (problem.filter_chips or problem.samples_per_chip):
        problem = problem.with_filter_of(jnp.shape(taps)[-1])
    if problem.samples_per_chip and problem.interpolation is None:
        problem = _with_interpolation(problem, _concrete(getattr(code, "code", code)), taps)
    return with_delay(problem, _concrete(getattr(code, "code", code)))


def with_delay(problem: Problem, code: Any = None) -> Problem:
    """The problem with this code's delay, if it is one code whose values are known.

    Otherwise the problem keeps its delay, or gets a likely one.
    """
    if not problem.link.receiver.finds_peak:
        return problem
    if len(jax.tree.leaves(known := jax.tree.map(_concrete, problem))) < len(
        jax.tree.leaves(problem)
    ):
        if problem.delay is not None:
            return problem
        raise InputError(
            "The delay of this receiver's peak cannot be found while JAX traces the stages; use "
            "the problem of evaluate's result, or give it delay=."
        )
    *rows, size = np.shape(code) or (0,)
    is_one = (*rows,) == problem.shape[:-1] and 0 <= problem.shape[-1] - size <= problem.own_rate
    with jax.ensure_compile_time_eval():
        delay = with_likely_delay(
            known, np.asarray(code, complex) if is_one and size else None
        ).delay
    return problem if delay == problem.delay else problem.replace(delay=delay)


def _concrete(values: Any) -> Any:
    """The values themselves, which `grad` knows and `jit` does not; or else None."""
    return values.to_concrete_value() if isinstance(values, jax.core.Tracer) else values


def _with_interpolation(problem: Problem, samples: Any, taps: Any) -> Problem:
    if samples is not None:
        rows = np.asarray(samples, complex).reshape(-1, np.shape(samples)[-1])[
            : problem.codes * problem.pulses
        ]
        count = None if taps is None else jnp.shape(taps)[-1]
        found = suitable_interpolation(rows, problem.samples_per_chip, count)
        return problem.replace(interpolation=found)
    if problem.entries_per_chip < FINE_RATE:
        warnings.warn(
            "Traced samples cannot be looked at, so each is held until the next. For a band-"
            "limited waveform, use the problem of evaluate's result, or give it interpolation=.",
            JaxdtafWarning,
            stacklevel=5,
        )
    return problem.replace(interpolation=1)


def rows_of(code: CodeLike, taps: Any, problem: Problem) -> tuple[Batch, Batch, tuple[int, ...]]:
    """What is sent and what receives it, as the proof scales them; and the shape of the batch.

    The code may also be the samples that `waveform` gives.
    """
    link, x = problem.link, as_complex(code)
    size, h = x.shape[-1], None if taps is None else as_complex(taps).astype(x.dtype)
    if problem.samples_per_chip and 0 < problem.shape[-1] - size < problem.samples_per_chip + 1:
        pair = fitted(Filtered(x, h), problem)
        x, h = pair.code, h if problem.kept_filter else pair.filter
    is_sent = not link.chain.takes_samples and size == link.sent_count != problem.length
    if is_sent and link.receiver.replica == "input":
        raise InputError("A replica of the chain's input is made from the chips; give those.")
    batch = _batch_shape(x, (*problem.shape[:-1], size) if is_sent else problem.shape)
    if h is not None and h.shape != (*batch, *(problem.filter_shape or ())):
        raise InputError(
            f"The filter has the shape {h.shape}, and the problem taps={problem.taps}; "
            "give that many for each code."
        )
    chips = link.by_pulse(x.reshape(math.prod(batch), -1))
    sent = chips if is_sent else link.sent(chips)
    held = link.held(chips, sent, None if h is None else h.reshape(len(chips), -1))
    sent, received = link.rows_of_samples(sent, held)
    return cast("Batch", sent), cast("Batch", received), batch


def as_batch(
    code: CodeLike, taps: Any, problem: Problem
) -> tuple[Array, Array | None, tuple[int, ...]]:
    """Chips and any taps along one first axis, as the corners take them; and the batch's shape."""
    link, x = problem.link, as_complex(code)
    batch = _batch_shape(x, problem.shape)
    codes = x.reshape(math.prod(batch), *problem.shape)
    if taps is None and link.taps:  # the matched filter
        entries = link.of_taps.centred(link.like_taps(link.joined(codes)))
        return codes, link.timing.split(link.taps_for(entries)), batch
    if taps is None:
        return codes, None, batch
    _batch_shape(h := as_complex(taps).astype(x.dtype), (*batch, *(problem.filter_shape or (0,))))
    return codes, h.reshape(len(codes), -1), batch


def between_samples(sent: Batch, received: Batch, blocks: list[Block]) -> tuple[Batch, Batch]:
    """Interpolated rows as two whose plain correlation is the one that the proof bounds.

    What is sent becomes the sinc interpolation of its samples, as far as the blocks' lags reach.
    What receives it becomes its samples, with zeros between them. Other rows stay as they are.
    """
    block = max(blocks, key=lambda each: np.abs(each.lags).max())
    model, train = block.band_limited, block.link.timing
    if model is None:
        return sent, received
    factor, reach = model.factor, 0 if model.periodic else model.reach

    def impulses(rows: Array, advance: int = 0) -> Array:
        pulses = jnp.roll(train.split(rows), advance, -1)
        is_sample = np.zeros(pulses.shape[-1], bool)
        is_sample[model.places] = True
        return placed(jnp.where(is_sample, pulses, 0), reach, len(is_sample) + 2 * reach)

    received = train.joined(factor * impulses(received))
    if model.periodic:
        return sent, received
    points = model.interpolation.through_sinc(impulses(sent, model.advance), model.advance)
    return train.joined(points), received


def _problem_of(code: CodeLike, problem: Problem | None) -> Problem:
    problem = getattr(code, "problem", None) if problem is None else problem
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {problem!r:.60}; give a Problem, or a Design as the code."
        )
    return problem


def _batch_shape(values: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    if values.shape[-len(shape) :] != shape:
        raise InputError(f"The code has the shape {values.shape}; give one that ends in {shape}.")
    return values.shape[: -len(shape)]
