"""The true peak over the continuous Doppler interval, as a JAX function.

By Danskin's theorem, the gradient of a maximum is that of the function at its maximiser. So the
peak is located without derivatives, and the ambiguity function is then summed directly there.
"""

import math
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxdtaf.ambiguity.kernels import as_complex, blockwise, keeping_digits, lag_product
from jaxdtaf.ambiguity.locating import TINY_POWER, Band, CutArrays, located
from jaxdtaf.ambiguity.mistakes import check_batch, warn_if_phases
from jaxdtaf.ambiguity.sending import Batch, as_batch, between_samples, rows_of, settled
from jaxdtaf.ambiguity.stretched_peak import stretched_peaks_db
from jaxdtaf.codes import CodeLike
from jaxdtaf.errors import InputError
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.refusals import Task, refuse
from jaxdtaf.waveforms.stages import check_lengths

NEWTON_STEPS = 2  # each squares the error of the parabola's place


@keeping_digits
def peak_db(
    code: CodeLike, problem: Problem | None = None, *, weighted: bool = True
) -> Float[Array, "*batch"]:
    """The peak sidelobe level in dB over the problem's lags and its continuous Doppler interval.

    It works under `jit`, `vmap` and `grad`, in both modes, and gradients reach a filter, the
    pulse's samples and the stages' parameters. In double precision it is within 0.001 dB of the
    level that `evaluate` proves, but it is no proof. It is the worst over any corners and trips.
    Alphabets and constraints play no part.
    For a band-limited waveform it looks at the delays of the problem's interpolation, between
    which the proof finds up to about 0.02 dB more, unless you have lowered that factor.

    With stretched echoes it covers every real delay, and is within 0.01 dB of that level. It then
    calls the proof on the CPU to locate the peak. So it takes about as long as a proof, has first
    derivatives only, and cannot go through `jax.export`.

    Args:
        code: Complex chips of shape (..., N), or (..., K, N) for a set or a train; the samples
            that `waveform` gives; a `Filtered`; or a `Design`, whose problem is then the default.
            Real values are chips too, with a warning if they look like phases.
        problem: The region and the transmitter. Under `jit` it may be static, or an argument.
        weighted: Whether the problem's weights count, as they do in a design.

    Examples:
        >>> import jaxdtaf as jd
        >>> import jax, jax.numpy as jnp
        >>> problem = jd.Problem(13, 12, 0.01)
        >>> round(float(jd.peak_db(jd.codes.barker(13), problem)), 2)
        -16.89
        >>> slope = jax.grad(lambda phases: jd.peak_db(jnp.exp(1j * phases), problem))
        >>> slope(jnp.arange(13.0) ** 2).shape
        (13,)
    """
    problem, sent, received, batch = checked_rows(code, problem, "peak")
    if problem.wideband:
        return stretched_peaks_db(sent, received, problem, weighted).reshape(batch)
    rows, all_cuts, levels = Rows(sent, received), cuts_of(problem).at_corners, []  # type: ignore[arg-type]
    for trip, members in groupby(all_cuts.minimised_with_trips, attrgetter("trip")):
        blocks = list(members)
        blocks += [
            block.mirror_image() for block in blocks if block.has_distinct_image and not trip
        ]
        echo, receiver = map(jnp.asarray, rows if trip is None else trip.rows(rows))
        own = between_samples(echo, receiver, blocks)
        cuts = [CutArrays.of(block, weighted, sent.real.dtype) for block in blocks]
        levels.append(_peaks_db(*own, cuts, tuple(map(Band.of, blocks))))
    return highest(jnp.concatenate(levels), batch)


def highest(levels: Array, batch: tuple[int, ...]) -> Float[Array, "*batch"]:
    """For each code, the highest of the levels of one batch after the other."""
    if levels.size == math.prod(batch):
        return levels.reshape(batch)
    levels = levels.reshape(-1, math.prod(batch))
    return jnp.take_along_axis(levels, levels.argmax(0)[None], 0).reshape(batch)


def checked_rows(
    code: CodeLike, problem: Problem | None, task: Task
) -> tuple[Problem, Batch, Batch, tuple[int, ...]]:
    """The settled problem, the rows that are sent and that receive, and the batch's shape.

    With corners, the rows hold the batch at one corner after the other.
    """
    check_batch(chips := getattr(code, "code", code))
    check_lengths(getattr(problem, "stages", ()))
    problem, taps = settled(code, problem), getattr(code, "filter", None)
    if problem.taps and taps is None:
        raise InputError(
            f"The problem has a filter of {problem.taps} taps, but the code comes with none; give "
            "Filtered(code, taps), or use problem.matched()."
        )
    refuse(problem, task)
    if (corners := cuts_of(problem).corners) is None:
        sent, received, batch = rows_of(code, taps, problem)
    else:
        codes, filters, batch = as_batch(code, taps, problem)
        sent, received = cast("tuple[Batch, Batch]", corners.rows(problem.link, codes, filters))
    if problem.samples_per_chip is None and as_complex(chips).shape[-1] == problem.length:
        warn_if_phases(chips, stacklevel=4)
    return problem, sent, received, batch


@partial(jax.jit, static_argnames="bands")
def _peaks_db(
    sent: Array, received: Array, cuts: list[CutArrays], bands: tuple[Band, ...]
) -> Array:
    def level(rows: tuple[Array, Array]) -> Array:
        powers = jnp.stack([_peak_power(*rows, *each) for each in zip(cuts, bands, strict=True)])
        # The gradient of `max` compares values that XLA may round differently, and can be 0.
        return 10 * jnp.log10(powers[powers.argmax()] + TINY_POWER)

    return blockwise(level, (sent, received), max(each.size(sent.shape[-1]) for each in cuts))


def _peak_power(sent: Array, received: Array, cuts: CutArrays, band: Band) -> Array:
    cut, frequency, spacing = located(*lax.stop_gradient((sent, received)), cuts, band)
    (first, second), length = cuts.pairs[cuts.pair[cut]], sent.shape[-1]
    offset = cuts.lags[cuts.lag[cut]] * band.timing.pulses
    terms = band.timing.weighted(lag_product(sent[first], received[second], offset, band.cyclic))
    times = jnp.asarray(-2 * np.pi * band.timing.times(length), frequency.dtype)

    def sums(at: Array) -> tuple[Array, Array, Array]:
        """The cut, and its first two derivatives in the frequency."""
        turned = terms * jnp.exp(1j * times * at)
        return turned.sum(), 1j * (turned * times).sum(), -(turned * times**2).sum()

    low, high = (jnp.clip(frequency + side * spacing, band.low, band.high) for side in (-1, 1))
    for _ in range(NEWTON_STEPS if spacing else 0):
        # The last step stays differentiable, which makes second derivatives right too.
        value, slope, bend = sums(frequency := lax.stop_gradient(frequency))
        rise, curvature = (
            (value.conj() * slope).real,
            (value.conj() * bend + slope.conj() * slope).real,
        )
        is_concave = curvature < 0
        moved = frequency - jnp.where(is_concave, rise / jnp.where(is_concave, curvature, 1), 0)
        frequency = jnp.clip(moved, low, high)
    value = sums(frequency)[0] * cuts.gains[cut]
    return value.real**2 + value.imag**2
