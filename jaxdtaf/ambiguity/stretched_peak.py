"""The true peak of stretched echoes, as a JAX function that calls the proof.

The proof locates the peak in NumPy: its cut, its Doppler and its real delay. By Danskin's theorem,
the gradient of the maximum is that of the cut at that place, which is linear in each of its two
rows. Its gradient in the row that receives is the echo of the row that is sent. Its gradient in
the row that is sent is the echo of the other row under the inverse stretch.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer
from jaxtyping import Complex, Float

from jaxdtaf.ambiguity.sending import Batch
from jaxdtaf.errors import InputError
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.wideband import is_held
from jaxdtaf.proof.branch_and_bound import block_peaks
from jaxdtaf.proof.measuring import check_proof_size
from jaxdtaf.proof.metrics import decibels
from jaxdtaf.waveforms.stages import is_traced

# The proof stops within 0.007 dB of the peak, where the gradient may be off by some percent, so a
# local search follows. Its steps are in lags and in Doppler bins.
FIRST_STEP = 0.05  # about as far as the proof's place is from the peak
LAST_STEP = 1e-3  # which leaves about as much relative error in the gradient
MOST_EVALUATIONS = 150  # three times the usual number, which only a long flat ridge uses up
DB_PER_NEPER = 20 / math.log(10)

Row = Complex[np.ndarray, " points"]
Table = Float[np.ndarray, "batch numbers"]
Levels = Float[Array, " batch"]


class Place(NamedTuple):
    """A cut of a block, with a real delay in points and a Doppler in cycles per point."""

    block: Block
    cut: int
    delay: float
    doppler: float


def stretched_peaks_db(sent: Batch, received: Batch, problem: Problem, weighted: bool) -> Levels:
    """The highest level in the problem's minimised cuts, for each member of a batch of rows.

    It has first derivatives in both modes, and refuses higher ones.
    """
    check_proof_size(problem)
    blocks = [_for_host(block, weighted) for block in cuts_of(problem).minimised]

    @jax.custom_jvp
    def with_slopes(table: Array) -> Array:
        return _on_host(partial(_levels_and_slopes, blocks), table)

    @with_slopes.defjvp
    def refuse(*_: tuple[Array]) -> NoReturn:
        raise InputError(
            "With stretched echoes (wideband=), peak_db has first derivatives only; take higher "
            "ones of Objective with a large p."
        )

    @jax.custom_jvp
    def levels(table: Array) -> Levels:
        return with_slopes(table)[:, 0]

    @levels.defjvp
    def tangents(primals: tuple[Array], steps: tuple[Array]) -> tuple[Levels, Levels]:
        found = with_slopes(*primals)
        return found[:, 0], (found[:, 1:] * steps[0][:, 1:]).sum(axis=1)

    both = jnp.stack([sent, received], axis=1)
    parts = jnp.stack([both.real, both.imag], axis=-1).reshape(len(both), -1)
    return levels(jnp.hstack([jnp.full((len(parts), 1), _is_held(problem), parts.dtype), parts]))


def _is_held(problem: Problem) -> bool | Array:
    """Whether each sample is held. A traced pulse shows only at run time if it is rectangular."""
    pulse = problem.pulse
    if pulse is None or not is_traced(pulse) or len(pulse.values) != pulse.rate:
        return is_held(problem)
    return jnp.all(pulse.values == pulse.values[0])


def _for_host(block: Block, weighted: bool) -> Block:
    """The block with the gains that count, and with no tracer, which a callback must not keep.

    The proof needs only the sizes of the stages' parameters.
    """
    link = block.link
    stages = jax.tree.map(
        lambda leaf: np.ones(leaf.shape, leaf.dtype) if isinstance(leaf, Tracer) else leaf,
        link.chain.stages,
    )
    gains = block.gains if weighted else np.full(len(block), 1 / link.length)
    return replace(block, link=replace(link, chain=replace(link.chain, stages=stages)), gains=gains)


def _on_host(function: Callable[[np.ndarray], np.ndarray], table: Array) -> Array:
    """Apply a NumPy function that keeps the shape of a real array, in double precision."""
    dtype, shape = table.dtype, table.shape
    if not isinstance(table, Tracer):  # a callback would be compiled again at every call
        return jnp.asarray(function(np.array(table, float)), dtype)

    def call(words: Array) -> np.ndarray:
        values = np.ascontiguousarray(words).view(dtype).reshape(shape)
        return function(values.astype(float)).astype(dtype).view(np.uint32).reshape(words.shape)

    # A callback may run in a thread where JAX would round doubles, so they cross as 32-bit words.
    words = lax.bitcast_convert_type(table, jnp.uint32)
    result = jax.ShapeDtypeStruct(words.shape, words.dtype)
    found = jax.pure_callback(call, result, words, vmap_method="sequential")
    return lax.bitcast_convert_type(found, dtype)


def _levels_and_slopes(blocks: list[Block], table: Table) -> Table:
    """Each member's level in dB, followed by its gradient in the parts of its rows.

    Args:
        table: For each member, whether its samples are held, followed by the real and imaginary
            parts of its rows.
    """
    link, stretch, found = blocks[0].link, blocks[0].stretch, np.full(table.shape, np.nan)
    for member in np.flatnonzero(np.isfinite(table).all(axis=1)):
        link = replace(link, doppler=replace(stretch, is_held=bool(table[member, 0])))
        rows = Rows(*table[member, 1:].view(complex).reshape(2, link.codes, link.length))
        place = _highest(rows, [replace(block, link=link) for block in blocks])
        level, slopes = _level_and_slopes(rows, place)
        found[member] = np.append(level, slopes.view(float))
    return found


def _highest(rows: Rows, blocks: list[Block]) -> Place:
    """The place of the highest level that the proof finds."""
    batch, candidates = Rows(rows.sent[None], rows.received[None]), []
    for block in blocks:
        peaks = block_peaks(batch, block, np.unique(block.gains, return_inverse=True)[1])
        levels = peaks.level[0] * block.gains
        cut = int(levels.argmax())
        delay = block.lags[cut] + peaks.delay[0, cut]
        candidates.append((levels[cut], Place(block, cut, delay, peaks.frequency[0, cut])))
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _level_and_slopes(rows: Rows, place: Place) -> tuple[float, np.ndarray]:
    """The level in dB of the peak near this place, and its gradient in both arrays of rows."""
    block, cut = place.block, place.cut
    first, second = block.first[cut], block.second[cut]
    advance = block.band_limited.advance if block.band_limited else 0
    # With the advance counted in the delay, both rows have their samples at the same points.
    u, v = np.roll(rows.sent[first], advance), rows.received[second]
    echo_of = partial(_echo, block, advance)
    delay, doppler = _refined(
        lambda delay, doppler: abs(np.vdot(v, echo_of(u, delay + advance, doppler))), place
    )
    delay += advance
    forward = echo_of(u, delay, doppler)
    inverse = echo_of(v, -delay / block.stretch.lengthening(doppler), -block.stretch.shift(doppler))
    value, mirror = np.vdot(v, forward), np.vdot(u, inverse)
    slopes = np.zeros((2, *rows.sent.shape), complex)
    if value and mirror:
        slopes[0, first], slopes[1, second] = np.roll(inverse, -advance) / mirror, forward / value
    return float(decibels(abs(value) * block.gains[cut])), DB_PER_NEPER * slopes


def _echo(block: Block, advance: int, row: Row, delay: float, doppler: float) -> Row:
    """What multiplies the conjugate of the other row, in the cut at this delay and Doppler."""
    stretch, model = block.stretch, block.band_limited
    if model is None:
        sources, weights = stretch.taps(len(row), doppler, 0, delay)
        return (row[sources] * weights).sum(axis=1)
    stretch = replace(stretch, middle=stretch.middle + advance)
    reach = max(model.reach, math.ceil(abs(delay)))
    model = replace(model, doppler=stretch, reach=reach, advance=0)
    return model.echoes(row, doppler, np.array([delay]))[0]


def _refined(height: Callable[[float, float], float], place: Place) -> tuple[float, float]:
    """The delay and the Doppler of the local maximum, inside the block.

    The search needs no derivatives, which held samples lack wherever two edges meet.
    """
    from scipy.optimize import minimize  # slow to import, and only needed here

    units = np.array([1, 1 / place.block.span])
    low, high = np.array([_delays(place), (place.block.low, place.block.high)]).T
    start = np.array([place.delay, place.doppler])

    def inside(steps: np.ndarray) -> np.ndarray:
        """Steps are reflected at the edges, as a simplex that is clipped would collapse there."""
        point = start + steps * units
        return (2 * point.clip(low, high) - point).clip(low, high)

    options = {
        "initial_simplex": FIRST_STEP * np.eye(3, 2, -1),
        "xatol": LAST_STEP,
        "fatol": np.inf,
        "maxfev": MOST_EVALUATIONS,
    }
    best = minimize(lambda x: -height(*inside(x)), [0, 0], method="Nelder-Mead", options=options).x
    found = inside(best)
    # A peak on an edge has a slope across it, so it is worth reaching exactly.
    near = 2 * LAST_STEP * units
    snapped = np.select([found - low < near, high - found < near], [low, high], found)
    delay, doppler = max(found, snapped, key=lambda point: height(*point))
    return delay, doppler


def _delays(place: Place) -> tuple[float, float]:
    """The ends of the run of delays round this place that have its pair of rows and its gain."""
    block = place.block
    lags = block.lags[block.groups == block.groups[place.cut]]
    runs = np.split(lags, np.flatnonzero(np.diff(lags) != 1) + 1)
    run = next(run for run in runs if block.lags[place.cut] in run)
    return min(run[0], place.delay), max(run[-1], place.delay)
