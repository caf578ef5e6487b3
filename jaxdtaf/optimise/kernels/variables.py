"""From the real numbers that a search sets to codes and filters, and back.

There is one class for each kind of bank, and `paths` chooses among them. Arrays have one start in
each column, and may be NumPy's or JAX's.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.codes import Filtered, centred
from jaxdtaf.codes.filters import spread
from jaxdtaf.optimise.kernels.projection import Signals, phasors
from jaxdtaf.problem.bank import Bank
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.proof.rows import within_loss

Columns = Float[Any, "variables batch"]
Entries = Complex[Any, "codes width batch"]

LEAST_SPREAD = 0.1  # sets the scale of the weights where the loss is next to nothing
LEAST_SLACK = 1e-4  # of that scale: at 0 a filter could never leave the limit
TINY = 1e-30
# Radians. A step of FM is its variable's up to the knee under its limit, and then follows a sine.
# The margin keeps rounding from wrapping it round.
STEP_KNEE, STEP_MARGIN = 0.3, 1e-3


class Variables(eqx.Module):
    """The angles of rectangular chips, which the kernels take as they are.

    Attributes:
        turning: 1; or 0, to keep a descent from changing the angles.
    """

    turning: Any
    bank: Bank = eqx.field(static=True)

    def __init__(self, table: CutTable, tolerance: float = 0.0) -> None:
        self.bank, self.turning = table.bank, np.array(1.0)

    @property
    def entry_bank(self) -> Bank | None:
        """The bank whose rows are linear in `entries`; None where the angles are used directly."""
        return None

    def frozen(self) -> "Variables":
        """The same with only the filters free."""
        return eqx.tree_at(lambda variables: variables.turning, self, 0 * self.turning)

    def signals(self, values: Columns) -> Signals:
        """What the samplers take."""
        return Signals(values)

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        """What is sent and what receives it, on the scale of the bank's `ScaledRows`."""
        return (x := self._chips(values)), x

    def rows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples that are sent, and those that receive them, for one column."""
        (x, h), bank = self.entries(values[:, None]), self.entry_bank or self.bank
        return (sent := bank.shaped(x[..., 0])), sent if h is x else bank.shaped(h[..., 0])

    def pair(self, values: np.ndarray) -> Filtered:
        """The chips and the taps of one column, with a code or a pulse in each row."""
        return Filtered(self.bank.apart(self._chips(values[:, None])[..., 0]))

    def of(self, pair: Filtered) -> Float[np.ndarray, " variables"]:
        """The inverse of `pair`, for a filter within the limit or for the matched one."""
        return self.matched(np.angle(self.bank.rows(pair.code[None])).reshape(-1, 1))[:, 0]

    def matched(self, angles: np.ndarray) -> Columns:
        """The variables of codes that have these angles, and matched filters."""
        return self.angles(angles)

    def tidied(self, values: np.ndarray) -> Columns:
        """The same codes and filters in small numbers, which keep float32's digits."""
        if self.bank.chain.largest_step is not None:  # a whole turn more is another step
            return values[: self.bank.angles]
        return (values[: self.bank.angles] + np.pi) % (2 * np.pi) - np.pi

    def phases(self, values: Columns) -> Columns:
        """The chips' own angles. Where their steps have a limit, the variables' are bent to it."""
        angles = values[: self.bank.angles]
        if (limit := self.bank.chain.largest_step) is None:
            return angles
        xp, steps = angles.__array_namespace__(), self._steps(angles)
        beyond = xp.maximum(xp.abs(steps) - (limit - STEP_MARGIN - STEP_KNEE), 0)
        bends = xp.sign(steps) * (STEP_KNEE * xp.sin(beyond / STEP_KNEE) - beyond)
        return angles + self.turning * bends.cumsum(1).reshape(angles.shape)

    def angles(self, phases: np.ndarray) -> np.ndarray:
        """The inverse of `phases`, for angles that may be wrapped."""
        if (limit := self.bank.chain.largest_step) is None:
            return phases
        steps = np.angle(np.exp(1j * self._steps(phases)))
        beyond = (np.abs(steps) - (limit - STEP_MARGIN - STEP_KNEE)).clip(min=0)
        bends = np.sign(steps) * (STEP_KNEE * np.arcsin((beyond / STEP_KNEE).clip(max=1)) - beyond)
        return (steps + self.turning * bends).cumsum(1).reshape(phases.shape)

    def _steps(self, angles: Any) -> Any:
        bank = self.bank
        rows = angles.reshape(bank.codes, bank.chips // bank.pulses, bank.pulses * angles.shape[1])
        return rows.__array_namespace__().diff(rows, axis=1, prepend=0)

    def _angles(self, values: Columns) -> Columns:
        still = jax.lax.stop_gradient(angles := self.phases(values))
        return still + self.turning * (angles - still)

    def _chips(self, values: Columns) -> Entries:
        if isinstance(values, jax.Array):
            chips = jax.lax.complex(*phasors(self._angles(values)))
        else:
            chips = np.exp(1j * self.phases(values))
        return chips.reshape(self.bank.codes, self.bank.chips, -1)

    def _sent(self, values: Columns) -> Entries:
        """The entries before they are scaled."""
        return self.bank.like_taps(self._chips(values).mT).mT


class PulsedAngles(Variables):
    """The angles of chips that go through a pulse, which makes their energy depend on them.

    Attributes:
        overlaps: The pulse's correlation with its copy at each whole lag from 1 up, where that is
            over the `tolerance`.
    """

    overlaps: tuple[tuple[int, complex], ...] = eqx.field(static=True)

    def __init__(self, table: CutTable, tolerance: float = 0.0) -> None:
        super().__init__(table)
        self.overlaps, pulse = (), table.bank.chain.pulse
        if pulse is not None:
            lags = np.arange(1, min(pulse.span, self.bank.of_pulse.width))
            values = pulse.ambiguity(lags * pulse.rate, 0.0).tolist()
            pairs = zip((lags * self.bank.pulses).tolist(), values, strict=True)
            self.overlaps = tuple(pair for pair in pairs if abs(pair[1]) > tolerance)

    @property
    def entry_bank(self) -> Bank:
        return self.bank.of_taps

    def signals(self, values: Columns) -> Signals:
        bank = self.bank
        energy = jnp.full((bank.codes, 1), bank.chips, values.dtype)
        if self.overlaps:
            energy = self.apply_gram(self._chips(values))[1][:, 0]
        return Signals(self._angles(values), power=bank.length / energy)

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        x = self._sent(values)
        return (x := x * (self.bank.length / self.apply_gram(x)[1]) ** 0.5), x

    def apply_gram(self, z: Entries) -> tuple[Entries, Any]:
        """G·z, for the Gram matrix G of the chips' pulses; and the shaped energy zᴴ·G·z."""
        pad, y = z.__array_namespace__().pad, z
        for lag, overlap in self.overlaps:
            y = y + overlap * pad(z[:, :-lag], ((0, 0), (lag, 0), (0, 0)))
            y = y + overlap.conjugate() * pad(z[:, lag:], ((0, 0), (0, lag), (0, 0)))
        if self.bank.train.weights is not None:
            y = self.bank.train.weighted(y.mT).mT
        return y, (z.real * y.real + z.imag * y.imag).sum(1, keepdims=True)


class ThroughChain(PulsedAngles):
    """The angles of chips that go through any chain, which JAX differentiates."""

    def signals(self, values: Columns) -> Signals:
        return Signals.of(*self.entries(values))


class WithFilters(PulsedAngles):
    """The angles, then a complex weight w for each tap, then a slack t for each filter.

        d = x∘w less its part along x,    h = x + s·‖x‖·d / √(‖d‖² + t²),    s² = 10^(loss/10) − 1

    So every value of them keeps to the limit on the loss, and turning a chip turns its tap too.
    With a pulse, the norms are those of the shaped samples.
    """

    spread: Any  # s

    def __init__(self, table: CutTable, tolerance: float = 0.0) -> None:
        super().__init__(table, tolerance)
        self.spread = np.array(spread(table.max_loss_db or 0))

    def signals(self, values: Columns) -> Signals:
        return Signals.of(*self.entries(values))

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        x = self._padded(self._sent(values))
        gram_x, energy = self.apply_gram(x)
        scale, (d, norm) = (
            (self.bank.length / energy) ** 0.5,
            self._across(values, x, gram_x, energy),
        )
        return x * scale, (x + d * (self.spread * energy**0.5 / norm)) * scale

    def pair(self, values: np.ndarray) -> Filtered:
        return Filtered(super().pair(values).code, self.entries(values[:, None])[1][..., 0])

    def of(self, pair: Filtered) -> Float[np.ndarray, " variables"]:
        if pair.filter is None:
            return super().of(pair)
        bank, chips = self.entry_bank, pair.code.reshape(self.bank.codes, -1)
        taps = within_loss(Filtered(chips, pair.filter.reshape(bank.codes, -1)), self.bank, None)
        code = self.bank.like_taps(chips)
        x, d = centred(code, bank.width)[..., None], (taps - centred(code, bank.width))[..., None]
        room = self.spread**2 * self.apply_gram(x)[1] - self.apply_gram(d)[1]
        slack = np.sqrt(np.maximum(room, (LEAST_SLACK * self._scale) ** 2))
        w = (d / self._padded(np.where(code == 0, 1, code)[..., None], 1)).ravel()
        angles = self.angles(np.angle(chips).reshape(-1, 1))[:, 0]
        return np.concatenate([angles, w.real, w.imag, slack.ravel()])

    def matched(self, angles: np.ndarray) -> Columns:
        values = np.pad(self.angles(angles), ((0, self.bank.variables - len(angles)), (0, 0)))
        values[-self.bank.codes :] = self._scale
        return values

    def tidied(self, values: np.ndarray) -> Columns:
        """The weights get the scale at which a step in them counts as much as one in the angles."""
        x = self._padded(self._sent(angles := super().tidied(values)))
        factor = self._scale / self._across(values, x, *self.apply_gram(x))[1]
        rest = (part * factor for part in self._filters(values))
        return np.vstack([angles, *(part.reshape(-1, values.shape[1]) for part in rest)])

    @property
    def _scale(self) -> float:
        return max(float(self.spread), LEAST_SPREAD) * math.sqrt(self.entry_bank.chips)

    def _padded(self, chips: Any, value: float = 0) -> Entries:
        """Codes in the middle of as many entries as a filter has."""
        before = (excess := self.entry_bank.width - self.entry_bank.chips) // 2
        padding = (0, 0), (before, excess - before), (0, 0)
        return chips.__array_namespace__().pad(chips, padding, constant_values=value)

    def _filters(self, values: Columns) -> tuple[Any, Any, Any]:
        """The real and imaginary parts of w, and t."""
        codes, batch = self.bank.codes, values.shape[1]
        weights = values[self.bank.angles : -codes].reshape(2, codes, -1, batch)
        return weights[0], weights[1], values[-codes:, None]

    def _across(self, values: Columns, x: Entries, gram_x: Entries, energy: Any) -> tuple[Any, Any]:
        """d, and √(‖d‖² + t²)."""
        (real, imag, slack), bank = self._filters(values), self.entry_bank
        outside = 1 - centred(np.ones(bank.chips, np.float32), bank.width)[None, :, None]
        d = (x + outside) * (real + 1j * imag)
        d = d - x * ((d * gram_x.conj()).sum(1, keepdims=True) / energy)
        return d, (self.apply_gram(d)[1] + slack**2 + TINY) ** 0.5
