"""The search's objective, as a function that a user can call."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float

from jaxdtaf.ambiguity.bands import DENSITY
from jaxdtaf.ambiguity.mistakes import check_batch, warn_if_chips
from jaxdtaf.ambiguity.sending import as_batch, rows_of, settled, with_delay
from jaxdtaf.errors import InputError, real_number
from jaxdtaf.optimise.kernels.corners import corner_signals
from jaxdtaf.optimise.kernels.effort import Layout, LayoutName
from jaxdtaf.optimise.kernels.forward_mode import by_columns
from jaxdtaf.optimise.kernels.norms import Scalar
from jaxdtaf.optimise.kernels.paths import delays_of_samples
from jaxdtaf.optimise.kernels.projection import Angles, Signals
from jaxdtaf.optimise.kernels.samplers import Kernel, Powers, Sampler, as_dtype
from jaxdtaf.optimise.kernels.smooth_max import Sampling, SmoothMax, Terms, table_for, terms_of
from jaxdtaf.problem import Problem
from jaxdtaf.waveforms.stages import check_lengths, is_traced

MAX_DENSITY = 1000

CORNER_COLUMNS = 36  # codes times corners at a time: many more would not stay in the cache


@dataclass(frozen=True)
class _Arguments:
    problem: Problem
    density: float
    criterion: Sampling
    kernel: Kernel | None
    at_once: bool

    def of_samplers(self) -> tuple[Any, ...]:
        table = table_for(self.problem.replace(free_main_lobe=True), self.criterion)
        if table.corners is not None:
            table = replace(table, max_loss_db=None)  # a given filter's loss plays no part
        return table, self.density, self.criterion == "grid-wisl", self.kernel, self.at_once


class Objective(SmoothMax):
    """A differentiable stand-in for the peak sidelobe level, in dB, as a function of the phases.

    It is 20·log10 of the p-norm of w·|A(l, f)|/N over sample Dopplers, and falls towards the
    largest sample as p grows. Notches and ceilings add a penalty that tends to 2 dB for each dB by
    which the worst is missed, and so do a mask and the other limits. Where the problem minimises
    the ISL, the norm is that of the ISL over the sample Dopplers. Inner lobes play no part. Any
    corners and later trips are among the samples.

    Args:
        problem: The region, weights and constraints. An alphabet (`phases`) plays no part.
        density: Sample points to each 1/N of Doppler.
        criterion: "peak" samples the continuous interval; the others, only the problem's grid.
        kernel: Forces a kernel. The default is the fastest for each block's shape.
        layout: As in `Gradient`. The values are the same in both.

    Examples:
        >>> import jaxdtaf as jd
        >>> import jax, jax.numpy as jnp
        >>> objective = jd.Objective(jd.Problem(13, 12, 0.01))
        >>> phases = jnp.angle(jd.codes.barker(13))
        >>> [round(float(objective(phases, p)), 1) for p in (8, 64, 4096)]
        [-15.9, -16.8, -16.9]
        >>> jax.grad(objective)(phases).shape
        (13,)
    """

    _arguments: _Arguments = eqx.field(static=True)

    def __init__(
        self,
        problem: Problem,
        *,
        density: float = DENSITY,
        criterion: Sampling = "peak",
        kernel: Kernel | None = None,
        layout: LayoutName | None = None,
    ) -> None:
        density = real_number("The density", density, 1, MAX_DENSITY)
        for name, value, choices in ("criterion", criterion, Sampling), ("kernel", kernel, Kernel):
            if value is not None and value not in get_args(choices):
                raise InputError(f"The {name} is {value!r}; choose from {get_args(choices)}.")
        check_lengths(problem.stages)
        problem = with_delay(problem)
        self._arguments = _Arguments(
            problem, density, criterion, kernel, Layout.named(layout).at_once
        )
        super().__init__(*self._arguments.of_samplers())

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one code, or of one set."""
        return self._arguments.problem.shape

    @property
    def held(self) -> tuple[Sampler, ...]:
        """Another name for `constrained`."""
        return self.constrained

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
        """A sampler of all that is constrained, whose limit is 1; None if nothing is."""
        return partial(self._sample, self.constrained) if self.constrained else None

    # By identity, as a function is, so that `jax.jit(objective)` works.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __call__(
        self, phases: ArrayLike, p: ArrayLike = 32, *, filter: ArrayLike | None = None
    ) -> Float[Array, "*batch"]:
        """The objective of phases in radians, of shape (..., N) or, for K rows, (..., K, N).

        Complex values are taken as chips of any modulus, or as the samples that `waveform` gives.
        p ≥ 1 may be traced. A problem with taps takes them as `filter`, of a like shape, or else
        has the matched ones. Their loss plays no part. It is differentiable in all of these, in
        both modes.
        """
        check_batch(phases)
        warn_if_chips(phases, stacklevel=2)
        phases, problem, objective = jnp.asarray(phases), self._arguments.problem, self
        p = p if isinstance(p, jax.Array) else real_number("The exponent p", p, 1)
        if not jnp.iscomplexobj(phases):
            if phases.shape[-len(self.shape) :] != self.shape or problem.samples_per_chip:
                raise InputError(
                    f"The phases have the shape {phases.shape}; give real angles with a shape that "
                    f"ends in {self.shape}, such as jnp.angle(code), or give complex samples."
                )
            phases = phases.astype(jnp.result_type(phases, 1.0))
        dtype = phases.real.dtype
        p = p.astype(dtype) if isinstance(p, jax.Array) else p
        needs_rows = problem.chain or is_traced(problem.pulse) or not problem.has_matched_receiver
        if self.corners is not None:
            code = phases if jnp.iscomplexobj(phases) else jnp.exp(1j * phases)
            codes, filters, batch = as_batch(code, filter, problem)
            return as_dtype(self, dtype)._at_corners(codes, filters, p).reshape(batch)
        if needs_rows or jnp.iscomplexobj(phases) or filter is not None:
            code = phases if jnp.iscomplexobj(phases) else jnp.exp(1j * phases)
            problem = settled(code, problem)
            sent, received, batch = rows_of(code, filter, problem)
            u = jnp.moveaxis(sent, 0, -1)
            signals = Signals.of(u, u if received is sent else jnp.moveaxis(received, 0, -1))
            if problem is not self._arguments.problem or problem.link.pulse:
                terms = _of_samples(replace(self._arguments, problem=problem))[:3]
                objective = eqx.tree_at(lambda o: (o.minimised, o.constrained, o.aim), self, terms)
        else:
            batch = phases.shape[: -len(self.shape)]
            angles = self.variables.link.joined(phases.reshape(-1, *self.shape))
            angles = angles.reshape(-1, math.prod(self.shape)).T
            signals = as_dtype(self.variables, dtype).signals(angles)
        return as_dtype(objective, dtype).total(signals, p, p).reshape(batch)

    def _at_corners(self, codes: Array, filters: Array | None, p: Scalar) -> Array:
        """The objective of a flat batch. A large one goes in parts, each with its own gradient."""
        corners, link, count = self.corners, self._arguments.problem.link, len(codes)
        assert corners is not None
        parts = math.ceil(count / max(CORNER_COLUMNS // corners.count, 1))
        if parts <= 1 or isinstance(p, jax.core.Tracer):  # whose gradient has no column
            return self.total(corner_signals(corners, link, codes, filters), p, p)
        arrays, fixed = eqx.partition(self, eqx.is_array)
        given = [codes] if filters is None else [codes, filters]

        def total(arrays: Any, columns: list[tuple[Array, Array]]) -> Array:
            own = eqx.combine(arrays, fixed)
            pairs = zip(columns, given, strict=True)
            rows = [lax.complex(*each).T.reshape(-1, *like.shape[1:]) for each, like in pairs]
            signals = corner_signals(own.corners, link, rows[0], rows[1] if rows[1:] else None)
            return own.total(signals, p, p)

        chosen = jnp.arange(parts * math.ceil(count / parts)).reshape(parts, -1) % count
        flat = (each.reshape(count, -1)[chosen].mT for each in given)
        columns = [(each.real, each.imag) for each in flat]
        return lax.map(partial(by_columns, total, arrays), columns).ravel()[:count]

    def _sample(self, samplers: tuple[Sampler, ...], angles: Angles) -> Powers:
        signals = self.signals(angles)
        return tuple(part for sampler in samplers for part in sampler(signals))


@lru_cache(maxsize=4)
def _of_samples(arguments: _Arguments) -> Terms:
    """Samplers that read the samples, where the fast path's read the chips."""
    return terms_of(*arguments.of_samplers(), delays_of_samples)  # type: ignore[call-arg]
