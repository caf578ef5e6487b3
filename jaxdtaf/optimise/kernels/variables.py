"""From the real numbers that a search sets to codes and filters, and back.

There is one class for each kind of link, and `paths` chooses among them. Arrays have one start in
each column, and may be NumPy's or JAX's.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxdtaf.codes import Filtered
from jaxdtaf.link.link import Link
from jaxdtaf.optimise.kernels.projection import Signals, phasors
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.waveforms.converter import unrounded
from jaxdtaf.waveforms.running import as_arguments
from jaxdtaf.waveforms.stages import Stage
from jaxdtaf.waveforms.tracing import TracedStages

Columns = Float[Any, "variables batch"]
Entries = Complex[Any, "codes width batch"]

# Radians. A step of FM is its variable's up to the knee under its limit, and then follows a sine.
# The margin keeps rounding from wrapping it round.
STEP_KNEE, STEP_MARGIN = 0.3, 1e-3


@jax.tree_util.register_pytree_node_class
class TracedLink:
    """A link as a pytree whose leaves are its stages' numbers, so new values compile nothing."""

    def __init__(self, form: Link, traced: TracedStages) -> None:
        self._form, self._traced = form, traced

    @classmethod
    def of(cls, link: Link) -> Self:
        if link.chain.converter is not None:
            link = _with_stages(link, unrounded(link.chain.stages))
        traced = as_arguments(link.chain.stages, link.chips // link.pulses, link.chain.periodic)
        return cls(_with_stages(link, traced.forms) if traced.numbers else link, traced)

    @cached_property
    def link(self) -> Link:
        """The link with its numbers, which are tracers inside compiled code."""
        return _with_stages(self._form, self._traced.stages) if self._traced.numbers else self._form

    def tree_flatten(self) -> tuple[tuple[TracedStages], Link]:
        return (self._traced,), self._form

    @classmethod
    def tree_unflatten(cls, form: Link, children: tuple[TracedStages]) -> Self:
        return cls(form, *children)


def _with_stages(link: Link, stages: tuple[Stage, ...]) -> Link:
    return replace(link, chain=replace(link.chain, stages=stages))


class Variables(eqx.Module):
    """The angles of rectangular chips, which the kernels take as they are.

    Attributes:
        free_phases: 1; or 0, to keep a descent from changing the angles.
    """

    free_phases: Any
    _link: TracedLink

    def __init__(self, table: CutTable, tolerance: float = 0.0) -> None:
        self._link, self.free_phases = TracedLink.of(table.link), np.array(1.0)

    @property
    def link(self) -> Link:
        return self._link.link

    @property
    def entry_link(self) -> Link | None:
        """The link whose rows are linear in `entries`; None where the angles are used directly."""
        return None

    def frozen(self) -> "Variables":
        """The same with only the filters free."""
        return eqx.tree_at(lambda variables: variables.free_phases, self, 0 * self.free_phases)

    def signals(self, values: Columns) -> Signals:
        """What the samplers take."""
        return Signals(values)

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        """What is sent and what receives it, on the scale of the link's `Rows`."""
        return (x := self._chips(values)), x

    def rows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples that are sent, and those that receive them, for one column."""
        (x, h), link = self.entries(values[:, None]), self.entry_link or self.link
        return (sent := link.shaped(x[..., 0])), sent if h is x else link.shaped(h[..., 0])

    def pair(self, values: np.ndarray) -> Filtered:
        """The chips and the taps of one column, with a code or a pulse in each row."""
        return Filtered(self.link.apart(self._chips(values[:, None])[..., 0]))

    def codes(self, values: Columns) -> tuple[Array, Array | None]:
        """The chips and any taps of every column, in the shape (batch, codes, pulses, entries)."""
        return self._by_pulse(self._chips(values)), None

    def _by_pulse(self, entries: Entries) -> Array:
        return self.link.timing.split(entries.transpose(2, 0, 1))

    def of(self, pair: Filtered) -> Float[np.ndarray, " variables"]:
        """The inverse of `pair`, for a filter within the limit or for the matched one."""
        return self.matched(np.angle(self.link.joined(pair.code[None])).reshape(-1, 1))[:, 0]

    def matched(self, angles: np.ndarray) -> Columns:
        """The variables of codes that have these angles, and matched filters."""
        return self.angles(angles)

    def tidied(self, values: np.ndarray) -> Columns:
        """The same codes and filters in small numbers, which keep float32's digits."""
        if self.link.chain.largest_step is not None:  # a whole turn more is another step
            return values[: self.link.angles]
        return (values[: self.link.angles] + np.pi) % (2 * np.pi) - np.pi

    def phases(self, values: Columns) -> Columns:
        """The chips' own angles. Where their steps have a limit, the variables' are bent to it."""
        angles = values[: self.link.angles]
        if (limit := self.link.chain.largest_step) is None:
            return angles
        xp, steps = angles.__array_namespace__(), self._steps(angles)
        beyond = xp.maximum(xp.abs(steps) - (limit - STEP_MARGIN - STEP_KNEE), 0)
        bends = xp.sign(steps) * (STEP_KNEE * xp.sin(beyond / STEP_KNEE) - beyond)
        return angles + self.free_phases * bends.cumsum(1).reshape(angles.shape)

    def angles(self, phases: np.ndarray) -> np.ndarray:
        """The inverse of `phases`, for angles that may be wrapped."""
        if (limit := self.link.chain.largest_step) is None:
            return phases
        steps = np.angle(np.exp(1j * self._steps(phases)))
        beyond = (np.abs(steps) - (limit - STEP_MARGIN - STEP_KNEE)).clip(min=0)
        bends = np.sign(steps) * (STEP_KNEE * np.arcsin((beyond / STEP_KNEE).clip(max=1)) - beyond)
        return (steps + self.free_phases * bends).cumsum(1).reshape(phases.shape)

    def _steps(self, angles: Any) -> Any:
        link = self.link
        rows = angles.reshape(link.codes, link.chips // link.pulses, link.pulses * angles.shape[1])
        return rows.__array_namespace__().diff(rows, axis=1, prepend=0)

    def _angles(self, values: Columns) -> Columns:
        still = jax.lax.stop_gradient(angles := self.phases(values))
        return still + self.free_phases * (angles - still)

    def _chips(self, values: Columns) -> Entries:
        if isinstance(values, jax.Array):
            chips = jax.lax.complex(*phasors(self._angles(values)))
        else:
            chips = np.exp(1j * self.phases(values))
        return chips.reshape(self.link.codes, self.link.chips, -1)

    def _sent(self, values: Columns) -> Entries:
        """The entries before they are scaled."""
        return self.link.like_taps(self._chips(values).mT).mT


class PulsedAngles(Variables):
    """The angles of chips that go through a pulse, which makes their energy depend on them.

    Attributes:
        overlaps: The pulse's correlation with its copy at each whole lag from 1 up, where that is
            over the `tolerance`.
    """

    overlaps: tuple[tuple[int, complex], ...] = eqx.field(static=True)

    def __init__(self, table: CutTable, tolerance: float = 0.0) -> None:
        super().__init__(table)
        self.overlaps, pulse = (), table.link.pulse
        if pulse is not None:
            lags = np.arange(1, min(pulse.span, self.link.of_pulse.width))
            values = pulse.ambiguity(lags * pulse.rate, 0.0).tolist()
            pairs = zip((lags * self.link.pulses).tolist(), values, strict=True)
            self.overlaps = tuple(pair for pair in pairs if abs(pair[1]) > tolerance)

    @property
    def entry_link(self) -> Link:
        return self.link.of_taps

    def signals(self, values: Columns) -> Signals:
        link = self.link
        energy = jnp.full((link.codes, 1), link.chips, values.dtype)
        if self.overlaps:
            energy = self.apply_gram(self._chips(values))[1][:, 0]
        return Signals(self._angles(values), power=link.length / energy)

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        x = self._sent(values)
        return (x := x * (self.link.length / self.apply_gram(x)[1]) ** 0.5), x

    def apply_gram(self, z: Entries) -> tuple[Entries, Any]:
        """G·z, for the Gram matrix G of the chips' pulses; and the shaped energy zᴴ·G·z."""
        pad, y = z.__array_namespace__().pad, z
        for lag, overlap in self.overlaps:
            y = y + overlap * pad(z[:, :-lag], ((0, 0), (lag, 0), (0, 0)))
            y = y + overlap.conjugate() * pad(z[:, lag:], ((0, 0), (0, lag), (0, 0)))
        if self.link.timing.weights is not None:
            y = self.link.timing.weighted(y.mT).mT
        return y, (z.real * y.real + z.imag * y.imag).sum(1, keepdims=True)


class ThroughChain(PulsedAngles):
    """The angles of chips that go through any chain, which JAX differentiates."""

    def signals(self, values: Columns) -> Signals:
        return Signals.of(*self.entries(values))
