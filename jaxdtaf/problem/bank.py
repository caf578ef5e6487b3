"""The sequences that cuts read: what each transmitter sends, and what each receiver holds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxdtaf.codes import centred
from jaxdtaf.problem.pulses import Pulse
from jaxdtaf.waveform.interpolation import HELD, Interpolation


@dataclass(frozen=True)
class Bank:
    """A row that is sent and a row that receives for each code, and then a row of ones.

    A code is centred among as many entries as its filter has, and both go through the pulse, or
    are interpolated. A *plain* bank has none of these, so its rows are the chips themselves.

    Laid out flat, each row is followed by as many zeros, or by itself again if the bank is
    `cyclic`. So every u[n + lag] and every v[n] is a window, which one offset names.

    Attributes:
        chips, taps: The entries of each code, and of each filter if it is not the matched one.
    """

    chips: int
    codes: int = 1
    cyclic: bool = False
    taps: int | None = None
    pulse: Pulse | None = None
    interpolation: Interpolation = HELD

    @property
    def is_plain(self) -> bool:
        return self.taps is None and self.pulse is None and self.interpolation == HELD

    @property
    def mirrors(self) -> bool:
        """Whether |A_ij(−l, −f)| = |A_ji(l, f)|, so that the lags from 0 up do for both signs."""
        return self.taps is None and not self.cyclic

    @property
    def rate(self) -> int:
        """The samples of a row for each entry of a code."""
        return self.interpolation.factor if self.pulse is None else self.pulse.rate

    @property
    def width(self) -> int:
        """The entries of a row before the pulse."""
        return self.taps or self.chips

    @cached_property
    def length(self) -> int:
        """The samples of a row."""
        return self.extent + (self.width - self.chips) * self.rate

    @property
    def start(self) -> int:
        """The sample of its row at which a code begins."""
        return (self.width - self.chips) // 2 * self.rate

    @property
    def extent(self) -> int:
        """The samples of a code's waveform."""
        if self.pulse is not None:
            return (self.chips - 1) * self.rate + len(self.pulse.samples)
        length = self.interpolation.length(self.width, self.cyclic)
        return length - (self.width - self.chips) * self.rate

    @property
    def guards(self) -> int:
        """The samples of a row that only take up the ringing of its interpolation."""
        return 0 if self.pulse else self.extent - self.chips * self.rate

    @property
    def ones(self) -> int:
        """The number of the row of ones."""
        return self.codes

    @property
    def angles(self) -> int:
        """The chips of all the codes."""
        return self.codes * self.chips

    @property
    def variables(self) -> int:
        """The real numbers that a search sets: the angles, and then those of the filters."""
        return self.angles + (0 if self.taps is None else self.codes * (2 * self.taps + 1))

    @property
    def of_chips(self) -> "Bank":
        """The same rows before the pulse."""
        return replace(self, pulse=None, interpolation=HELD)

    @cached_property
    def sources(self) -> Int[np.ndarray, " entries"]:
        """A plain bank's variable at each entry. The two numbers after the last are 1 and 0."""
        rows = np.arange((self.codes + 1) * self.length).reshape(-1, self.length)
        rows[self.ones] = self.variables
        tails = rows if self.cyclic else np.full_like(rows, self.variables + 1)
        return np.hstack([rows, tails]).ravel()

    def sent(self, codes: np.ndarray) -> np.ndarray:
        """The rows of these codes."""
        return self.shaped(centred(codes, self.width))

    def shaped(self, entries: np.ndarray) -> np.ndarray:
        """Σ_n entries[n]·p[m − n·rate] along the last axis, for the pulse or the sinc p."""
        if self.pulse is None:
            return self.interpolation(entries, self.cyclic)
        count, phases = entries.shape[-1], self._phases
        padding = [(0, 0)] * (entries.ndim - 1) + [(len(phases) - 1,) * 2]
        samples = sliding_window_view(np.pad(entries, padding), len(phases), -1) @ phases[::-1]
        size = (count - 1) * self.rate + len(self.pulse.samples)
        return samples.reshape(*entries.shape[:-1], -1)[..., :size]

    def unshaped(self, samples: np.ndarray) -> np.ndarray:
        """The adjoint of `shaped`: Σ_m samples[m]·conj(p[m − n·rate])."""
        if self.pulse is None:
            return self.interpolation.adjoint(samples, self.width, self.cyclic)
        return self.under_pulses(samples) @ self.pulse.unit.conj()

    def under_pulses(self, samples: np.ndarray) -> np.ndarray:
        """A view with the samples under each entry's pulse along a new last axis."""
        size = len(self.pulse.samples) if self.pulse else 1
        return sliding_window_view(samples, size, -1)[..., :: self.rate, :]

    def windows(self, rows: np.ndarray, which: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """rows[which][n + lag] for every n of a row."""
        beside = rows if self.cyclic else np.zeros_like(rows)
        extended = np.concatenate([beside, rows, beside], axis=1)
        return sliding_window_view(extended, self.length, 1)[which, self.length + lags]

    @cached_property
    def _phases(self) -> np.ndarray:
        """The pulse with a row for each chip that it reaches into."""
        assert self.pulse is not None
        unit = self.pulse.unit
        return np.pad(unit, (0, -len(unit) % self.rate)).reshape(-1, self.rate)
