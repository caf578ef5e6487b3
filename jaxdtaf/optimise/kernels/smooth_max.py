"""The smooth maximum that every search minimises, with one start in each column."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdtaf.ambiguity.bands import DENSITY
from jaxdtaf.codes.filters import spread
from jaxdtaf.errors import InputError
from jaxdtaf.link.corners import Corners
from jaxdtaf.optimise.kernels.band_edges import BandEdges
from jaxdtaf.optimise.kernels.corners import CornerLosses, corner_signals, worst_db
from jaxdtaf.optimise.kernels.delays import Delays
from jaxdtaf.optimise.kernels.forward_mode import by_columns
from jaxdtaf.optimise.kernels.lobes import Integrated, MainLobe
from jaxdtaf.optimise.kernels.masks import MaskSampler
from jaxdtaf.optimise.kernels.norms import DB_PER_LOG_POWER, TINY_POWER, Scalar, log_norm
from jaxdtaf.optimise.kernels.paths import delays_of, in_blocks, variables_of
from jaxdtaf.optimise.kernels.projection import Angles, Signals
from jaxdtaf.optimise.kernels.samplers import Kernel, Powers, Sampler
from jaxdtaf.optimise.kernels.stacks import Stack, reduced, stacked
from jaxdtaf.optimise.kernels.trips import LaterTrip
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block, CutTable
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.runs.losses import Loss

Sampling = Literal["peak", "grid-psl", "grid-wisl"]

PENALTY = 2.0  # dB of objective for each dB over a ceiling
# A basis keeps this many digits of a lag product. Only a code with angles to spare gets deep
# enough for weak directions to matter, and float32 has no more than the last.
LEAST_DIGITS, DIGITS_PER_SPARE_DIRECTION, MOST_DIGITS = 3.5, 0.5, 8
CEILING_ERROR = 0.01  # of a ceiling: what a basis may miss of a constrained cut
LEAST_OVERLAP = 0.015  # of two chips' pulses: a smaller one changes the energy by under 0.1 dB


def table_for(problem: Problem, sampling: Sampling) -> CutTable:
    """The cuts that a search with this sampling works on."""
    cuts = cuts_of(problem)
    return cuts.limited_table if sampling == "peak" else cuts.limited_table.on_grid(cuts.grid)


class Aim(eqx.Module):
    """What is minimised beside the peak of the minimised cuts, or in its place."""

    integrated: Integrated | None
    main_lobe: MainLobe | None
    counts_inner_lobes: bool = eqx.field(static=True)

    def completed(self, signals: Signals) -> Signals:
        """The signals with the main lobe, if any term needs it."""
        if self.main_lobe is None:
            return signals
        signals = signals._replace(main_lobe=self.main_lobe(signals))
        return signals._replace(lobe_energies=self.main_lobe.energies(signals))

    def level(
        self, samplers: tuple[Sampler, ...], signals: Signals, p: Scalar, floor: Scalar
    ) -> Array:
        """The p-norm in dB: of the samples, or of the ISL over the Dopplers and the receivers."""
        powers = _powers(
            samplers if self.integrated is None else (self.integrated,), signals, p, floor
        )
        if self.main_lobe is not None and self.counts_inner_lobes:
            lobes = self.main_lobe.inner_lobes(signals)
            if self.integrated is None:
                powers += (lobes.reshape(-1, lobes.shape[-1]),)
            else:
                powers = (
                    powers[0] + (lobes.sum(1) / self.main_lobe.energies(signals)).sum(0)[None],
                )
        return DB_PER_LOG_POWER * log_norm(powers, p)


class Terms(NamedTuple):
    """A table's samplers, its aim, and the order in which the first have its minimised blocks."""

    minimised: tuple[Sampler, ...]
    constrained: tuple[Sampler, ...]
    aim: Aim
    order: tuple[int, ...]


class SmoothMax(eqx.Module):
    """The level in dB, as a p-norm, or the user's own loss; and a penalty on the constraints."""

    minimised: tuple[Sampler, ...]
    constrained: tuple[Sampler, ...]
    aim: Aim
    variables: Variables
    corners: Corners | None
    penalty_weight: Any
    loss: Loss | None = eqx.field(static=True)
    order: tuple[int, ...] = eqx.field(static=True)  # of the table's minimised blocks

    def __init__(
        self,
        table: CutTable,
        density: float = DENSITY,
        once: bool = False,
        kernel: Kernel | None = None,
        at_once: bool = False,
        loss: Loss | None = None,
    ) -> None:
        terms = terms_of(table, density, once, kernel, at_once, delays_of)
        (self.minimised, self.constrained, self.aim, self.order), self.loss = terms, loss
        self.variables, self.penalty_weight = variables_of(table, LEAST_OVERLAP), np.array(PENALTY)
        self.corners = table.corners

    @property
    def columns(self) -> int:
        """The columns that the signals have for each start, which is one for each corner."""
        return 1 if self.corners is None else self.corners.count

    def signals(self, values: Angles) -> Signals:
        """What the terms take, for the search's variables."""
        variables = self.variables
        if self.corners is None:
            signals = self.aim.completed(variables.signals(values))
        else:
            signals = corner_signals(self.corners, variables.link, *variables.codes(values))
            signals = self.aim.completed(signals)
        if self.loss is None:
            return signals
        return signals._replace(loss=self.loss.batched(*self.variables.codes(values))[None])

    def batched(
        self, phases: Angles, p: Scalar, notch_p: Scalar, floor: Scalar = 0.0
    ) -> Float[Array, " batch"]:
        """The objective in the search's own layout. `floor` is a power that rounds off |A| at 0."""
        signals = self.signals(phases)
        return self.level(signals, p, floor) + self.overshoot(signals, notch_p)

    def total(self, signals: Signals, p: Scalar, notch_p: Scalar, floor: Scalar = 0.0) -> Array:
        """Both terms for the variables' own signals, differentiable in either mode."""
        batch = jax.tree.leaves(signals)[0].shape[-1]

        def for_each_start(value: Any) -> Any:
            return jnp.broadcast_to(value, (1, batch)) if eqx.is_inexact_array(value) else value

        def terms(constants: Any, columns: Any) -> tuple[Array, Array]:
            (minimised, constrained, aim, weight), whole = constants
            signals, p, notch_p, floor = eqx.combine(columns, whole, fixed)
            signals = aim.completed(signals)
            over = _overshoot(constrained, weight, signals, notch_p)
            level = aim.level(minimised, signals, p, floor)
            return level, over + jnp.zeros_like(level)

        arguments = signals, *map(for_each_start, (p, notch_p, floor))
        columns, rest = eqx.partition(arguments, eqx.is_inexact_array)
        whole, fixed = eqx.partition(rest, eqx.is_array)
        tables = self.minimised, self.constrained, self.aim, self.penalty_weight
        if self.corners is None:
            return by_columns(lambda *given: jnp.add(*terms(*given)), (tables, whole), columns)
        level = by_columns(lambda *given: terms(*given)[0], (tables, whole), columns)
        if not self.constrained:
            return worst_db(level, self.columns, p)
        over = by_columns(lambda *given: terms(*given)[1], (tables, whole), columns)
        return worst_db(level, self.columns, p) + self._worst_penalty(over, notch_p)

    def level(self, signals: Signals, p: Scalar, floor: Scalar = 0.0) -> Float[Array, " batch"]:
        """The term that is minimised."""
        if signals.loss is not None:
            return signals.loss[0]
        floor = jnp.tile(floor, self.columns) if np.ndim(floor) else floor
        return worst_db(self.aim.level(self.minimised, signals, p, floor), self.columns, p)

    def penalty(self, phases: Angles, p: Scalar) -> Float[Array, " batch"] | float:
        """The constrained cuts' term: a smooth max(0, dB over the ceiling), times PENALTY."""
        return self.overshoot(self.signals(phases), p)

    def overshoot(
        self, signals: Signals, p: Scalar, ceiling: Scalar = 1.0
    ) -> Float[Array, " batch"] | float:
        """`penalty`, of what the samplers take, whose powers are to stay under `ceiling`."""
        over = _overshoot(self.constrained, self.penalty_weight, signals, p, ceiling)
        return self._worst_penalty(over, p, ceiling) if self.constrained else over

    def _worst_penalty(self, over: Array, p: Scalar, ceiling: Scalar = 1.0) -> Array:
        """The penalty on all the corners' samples together, which has the ceiling in it once."""
        if self.corners is None:
            return over
        weight, sharpness = self.penalty_weight, jnp.ravel(p / (2 * DB_PER_LOG_POWER))[0]
        least = DB_PER_LOG_POWER * jnp.log(ceiling)
        excess = (sharpness * (over / weight - least)).astype(over.dtype).reshape(self.columns, -1)
        top = jax.lax.stop_gradient(excess.max(0))
        total = jnp.exp(excess - top[None]).sum(0) - (self.columns - 1) * jnp.exp(-top)
        return (weight * ((top + jnp.log(total)) / sharpness + least)).astype(over.dtype)

    def excess(self, signals: Signals, stiffness: float | Array) -> Float[Array, " batch"] | float:
        """A penalty that is zero until a ceiling is broken, and grows as the squares of the excess.

        A soft norm of thousands of samples lies far above their peak, so `penalty` at a low p would
        push them all down, at the region's expense. Far out, the two grow alike.
        """
        if not self.constrained:
            return 0.0
        sums = [reduced(each, signals, _squared_excess).sum(0) for each in self.constrained]
        total = reduce(jnp.add, sums).reshape(self.columns, -1).sum(0)
        return self.penalty_weight * DB_PER_LOG_POWER * jnp.log1p(stiffness * total)


def terms_of(
    table: CutTable,
    density: float,
    once: bool,
    kernel: Kernel | None,
    at_once: bool,
    delays_for: Callable[[Block, float], Delays],
) -> Terms:
    """The terms of a table's objective.

    Args:
        once: Whether the samples are to be summed, so that each must count exactly once.
        at_once: As in `Layout`.
    """

    def samplers(blocks: list[Block]) -> tuple[tuple[Sampler, ...], list[int]]:
        parts = [(part, block) for block in blocks for part in in_blocks(block)]
        return stacked([sampler(*each) for each in parts], is_large=len(parts) > len(blocks))

    def sampler(block: Block, whole: Block) -> Sampler:
        costs = (delays := delays_for(whole, density)).costs
        if kernel is not None and kernel not in costs:
            raise InputError(
                f"The kernel {kernel!r} does not suit this problem; choose from {tuple(costs)}."
            )
        options = {"tolerance": _tolerance(table, block), "once": once and not block.constrained}
        delays = delays if block is whole else replace(delays, block=block)
        return delays.sampler(
            kernel or min(costs, key=costs.__getitem__), at_once=at_once, **options
        )

    (minimised, order), (constrained, _) = map(samplers, (table.minimised, table.constrained))
    takes_chips = delays_for(table.blocks[0], density).takes_chips
    link = table.cut_link if takes_chips else table.cut_link.of_samples
    for block in table.trips:
        assert block.trip is not None
        first = block.trip.first
        trip = replace(block.trip, first=first if first.is_interpolated else first.of_samples)
        later = (LaterTrip(sampler(block, block), trip, link),)
        minimised += later * (not block.constrained)
        constrained += later * block.constrained
    if table.corners is not None and table.link.taps and table.max_loss_db:
        constrained += (CornerLosses(np.array(spread(table.max_loss_db)), link.codes),)  # type: ignore[arg-type]
    if table.max_bandwidth is not None:
        constrained += (BandEdges(link, table.max_bandwidth),)
    if table.mask:
        constrained += (MaskSampler(link, table.mask, density),)

    def unthinned(block: Block) -> Delays:
        return replace(delays_for(block, density), is_thinned=False)

    options = {"tolerance": _tolerance(table, table.blocks[0]), "at_once": at_once}
    if table.max_isl_db is not None:
        constrained += (Integrated.of(table, unthinned, table.max_isl_db, **options),)
    aim = Aim(
        Integrated.of(table, unthinned, 0, **options) if table.minimises_isl else None,
        None if table.main_lobe is None else MainLobe.of(table, unthinned, **options),
        table.counts_inner_lobes,
    )
    return Terms(minimised, constrained, aim, tuple(order))


def _overshoot(
    samplers: tuple[Sampler, ...],
    weight: Scalar,
    signals: Signals,
    p: Scalar,
    ceiling: Scalar = 1.0,
) -> Any:
    if not (powers := _powers(samplers, signals, p)):
        return 0.0
    return weight * DB_PER_LOG_POWER * log_norm((*powers, jnp.full_like(powers[0][:1], ceiling)), p)


def _powers(
    samplers: tuple[Sampler, ...], signals: Signals, p: Scalar, floor: Scalar = 0.0
) -> Powers:
    """The samples; but each part of a stack gives its own norm, which counts for the same."""

    def floored(powers: Powers) -> Powers:
        return tuple(x + floor for x in powers)

    def of(sampler: Sampler) -> Powers:
        if not isinstance(sampler, Stack):
            return floored(sampler(signals))
        return (jnp.exp(reduced(sampler, signals, lambda powers: log_norm(floored(powers), p))),)

    return tuple(part for sampler in samplers for part in of(sampler))


def _squared_excess(powers: Powers) -> Array:
    return reduce(
        jnp.add, [(jnp.maximum(jnp.sqrt(x + TINY_POWER) - 1, 0) ** 2).sum(0) for x in powers]
    )


def _tolerance(table: CutTable, block: Block) -> float:
    if block.constrained:
        return max(CEILING_ERROR / (block.gains.max() * table.link.length), 10**-MOST_DIGITS)
    digits = LEAST_DIGITS + DIGITS_PER_SPARE_DIRECTION * max(table.spare_directions, 0)
    return 10 ** -min(MOST_DIGITS, digits)
