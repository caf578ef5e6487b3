"""From the real numbers that a search sets to codes and filters, and back.

The variables are the angles of all the chips. With filters they go on with the real and the
imaginary parts of a weight w for each tap, and with a slack t for each filter. Then

    d = x∘w less its part along x,    h = x + s·‖x‖·d / √(‖d‖² + t²),    s² = 10^(loss/10) − 1,

so every value of them keeps to the loss's limit, and turning a chip turns its tap too. With a
pulse, the norms are those of the shaped samples. This all runs on NumPy's arrays and on JAX's.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.ambiguity.rows import within_loss
from jaxdtaf.codes import Filtered, centred
from jaxdtaf.codes.filters import spread
from jaxdtaf.optimise.projection import Signals, phasors
from jaxdtaf.problem.bank import Bank
from jaxdtaf.problem.blocks import Table

Columns = Float[Any, "variables batch"]
Entries = Complex[Any, "codes width batch"]

LEAST_SPREAD = 0.1  # sets the scale of the weights where the loss is next to nothing
LEAST_SLACK = 1e-4  # of that scale: at 0 a filter could never leave the limit
TINY = 1e-30


class Variables(eqx.Module):
    """The layout of a table's variables.

    Attributes:
        spread: s.
        turning: 1; or 0, to keep a descent from changing the angles.
        overlaps: The pulse's correlation with its copy at each whole lag from 1 up that counts.
    """

    spread: Any
    turning: Any
    bank: Bank = eqx.field(static=True)
    overlaps: tuple[tuple[int, complex], ...] = eqx.field(static=True)

    def __init__(self, table: Table, tolerance: float = 0.0) -> None:
        self.bank, self.overlaps, pulse = table.bank, (), table.bank.pulse
        self.spread, self.turning = np.array(spread(table.max_loss_db or 0)), np.array(1.0)
        if pulse is not None:
            lags = np.arange(1, min(pulse.span, self.bank.width))
            pairs = zip(
                lags.tolist(), pulse.ambiguity(lags * pulse.rate, 0.0).tolist(), strict=True
            )
            self.overlaps = tuple((lag, value) for lag, value in pairs if abs(value) > tolerance)

    def frozen(self) -> "Variables":
        """The same with only the filters free."""
        return eqx.tree_at(lambda variables: variables.turning, self, 0 * self.turning)

    def signals(self, values: Columns) -> Signals:
        """What the samplers take."""
        if self.bank.is_plain:
            return Signals(values)
        if self.bank.taps is not None:
            return self.as_signals(*self.entries(values))
        angles = self._angles(values)
        if not self.overlaps:
            power = self.bank.length / self.bank.chips
            return Signals(angles, power=jnp.full((self.bank.codes, 1), power, angles.dtype))
        x = jax.lax.complex(*phasors(angles)).reshape(self.bank.codes, self.bank.chips, -1)
        return Signals(angles, power=self.bank.length / self.dual(x)[1][:, 0])

    @staticmethod
    def as_signals(sent: Entries, received: Entries) -> Signals:
        u, v = (side.reshape(-1, side.shape[-1]) for side in (sent, received))
        return Signals(entries=((u.real, u.imag), (v.real, v.imag)))

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        """x and h before the pulse, on the scale of the bank's `Rows`."""
        bank = self.bank
        if isinstance(values, jax.Array):
            chips = jax.lax.complex(*phasors(self._angles(values)))
        else:
            chips = np.exp(1j * values[: bank.angles])
        x = self.padded(chips.reshape(bank.codes, bank.chips, -1))
        dual, energy = self.dual(x)
        scale = (bank.length / energy) ** 0.5
        if bank.taps is None:
            return (x := x * scale), x
        d, norm = self._across(values, x, dual, energy)
        return x * scale, (x + d * (self.spread * energy**0.5 / norm)) * scale

    def padded(self, chips: Any, value: float = 0) -> Entries:
        """Codes in the middle of as many entries as a filter has."""
        before, excess = (excess := self.bank.width - self.bank.chips) // 2, excess
        padding = (0, 0), (before, excess - before), (0, 0)
        return _space(chips).pad(chips, padding, constant_values=value) if excess else chips

    def dual(self, z: Entries) -> tuple[Entries, Any]:
        """y, such that Σ a·conj(y) is the inner product of the shaped a and z; and z's energy."""
        pad, y = _space(z).pad, z
        for lag, overlap in self.overlaps:
            y = y + overlap * pad(z[:, :-lag], ((0, 0), (lag, 0), (0, 0)))
            y = y + overlap.conjugate() * pad(z[:, lag:], ((0, 0), (0, lag), (0, 0)))
        return y, (z.real * y.real + z.imag * y.imag).sum(1, keepdims=True)

    def pair(self, values: np.ndarray) -> Filtered:
        """The chips and the taps of one column, with a code in each row."""
        chips = np.exp(1j * values[: self.bank.angles]).reshape(self.bank.codes, -1)
        if self.bank.taps is None:
            return Filtered(chips)
        return Filtered(chips, self.entries(values[:, None])[1][..., 0])

    def of(self, pair: Filtered) -> Float[np.ndarray, " variables"]:
        """The inverse of `pair`, for a filter within the limit or for the matched one."""
        bank, angles = self.bank, np.angle(pair.code).ravel()
        if bank.taps is None or pair.filter is None:
            return self.matched(angles[:, None])[:, 0]
        code = pair.code.reshape(bank.codes, -1)
        taps = within_loss(Filtered(code, pair.filter.reshape(bank.codes, -1)), bank, None)
        x, d = centred(code, bank.width)[..., None], (taps - centred(code, bank.width))[..., None]
        room = self.spread**2 * self.dual(x)[1] - self.dual(d)[1]
        slack = np.sqrt(np.maximum(room, (LEAST_SLACK * self._scale) ** 2))
        w = (d / self.padded(code[..., None], 1)).ravel()
        return np.concatenate([angles, w.real, w.imag, slack.ravel()])

    def matched(self, angles: np.ndarray) -> Columns:
        """Columns of angles, with the variables of matched filters."""
        values = np.pad(angles, ((0, self.bank.variables - len(angles)), (0, 0)))
        if self.bank.taps is not None:
            values[-self.bank.codes :] = self._scale
        return values

    def tidied(self, values: np.ndarray) -> Columns:
        """The same codes and filters in small angles, which keep float32's digits.

        The weights get the scale at which a step in them counts as much as one in the angles.
        """
        bank = self.bank
        angles = (values[: bank.angles] + np.pi) % (2 * np.pi) - np.pi
        if bank.taps is None:
            return angles
        x = self.padded(np.exp(1j * angles).reshape(bank.codes, bank.chips, -1))
        factor = self._scale / self._across(values, x, *self.dual(x))[1]
        rest = (part * factor for part in self._filters(values))
        return np.vstack([angles, *(part.reshape(-1, values.shape[1]) for part in rest)])

    @property
    def _scale(self) -> float:
        return max(float(self.spread), LEAST_SPREAD) * math.sqrt(self.bank.chips)

    def _angles(self, values: Columns) -> Columns:
        still = jax.lax.stop_gradient(angles := values[: self.bank.angles])
        return still + self.turning * (angles - still)

    def _filters(self, values: Columns) -> tuple[Any, Any, Any]:
        """The real and imaginary parts of w, and t."""
        codes, batch = self.bank.codes, values.shape[1]
        weights = values[self.bank.angles : -codes].reshape(2, codes, -1, batch)
        return weights[0], weights[1], values[-codes:, None]

    def _across(self, values: Columns, x: Entries, dual: Entries, energy: Any) -> tuple[Any, Any]:
        """d, and √(‖d‖² + t²)."""
        (real, imag, slack), bank = self._filters(values), self.bank
        outside = 1 - centred(np.ones(bank.chips, np.float32), bank.width)[None, :, None]
        d = (x + outside) * (real + 1j * imag)
        d = d - x * ((d * dual.conj()).sum(1, keepdims=True) / energy)
        return d, (self.dual(d)[1] + slack**2 + TINY) ** 0.5


def _space(array: Any) -> Any:
    return jnp if isinstance(array, jax.Array) else np
