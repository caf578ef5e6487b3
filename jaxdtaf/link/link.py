"""The sequences that cuts read: what each transmitter sends, and what each receiver holds."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxdtaf.codes import centred, unit_power
from jaxdtaf.link.doppler import Stretch
from jaxdtaf.link.timing import ONE_PULSE, Timing
from jaxdtaf.waveforms.chain import Chain


@dataclass(frozen=True)
class Link:
    """A row that is sent and a row that receives for each code, and then a row of ones.

    A code is centred among as many entries as its filter has, and both go through the chain.
    If the chain cannot shape a filter, the taps are samples, and the waveform is centred in them.
    A *plain* link has no filter and an empty chain, so its rows are the chips themselves.
    A train is one code, whose row holds all its pulses as its `Timing` lays them out.

    Laid out flat, each row is followed by as many zeros, or by itself again if the link is
    `cyclic`. So every u[n + lag] and every v[n] is a window, which one offset names.

    Attributes:
        chips, taps: The entries of each code, and of each filter if it is not the matched one.
        stretch: What Doppler does to the samples, if it does more than shift their frequency.
    """

    chips: int
    codes: int = 1
    cyclic: bool = False
    taps: int | None = None
    chain: Chain = Chain()  # noqa: RUF009
    timing: Timing = ONE_PULSE
    stretch: Stretch | None = None

    @property
    def is_plain(self) -> bool:
        return self.taps is None and self.chain.is_empty and self.stretch is None

    @property
    def is_interpolated(self) -> bool:
        """Whether the rows are the interpolation of a sampled waveform and of its filter."""
        return not self.chain.stages and self.chain.interpolation.factor > 1

    @property
    def has_fast_paths(self) -> bool:
        """Whether every cut is a sum of products of the entries, with factors that are known."""
        return self.chain.is_linear and self.stretch is None

    @property
    def mirrors(self) -> bool:
        """Whether |A_ij(−l, −f)| = |A_ji(l, f)|, so that the lags from 0 up do for both signs."""
        return self.taps is None and not self.cyclic and self.stretch is None

    @property
    def rate(self) -> int:
        """The samples of a row for each entry of a code."""
        return self.chain.rate

    @property
    def pulses(self) -> int:
        """Those in a row, which is also the offset that a delay of one sample makes."""
        return self.timing.pulses

    @property
    def width(self) -> int:
        """The entries of a row before the chain."""
        return (self.chain.shapes_filter and self.taps) or self.chips

    @cached_property
    def length(self) -> int:
        """The samples of a row."""
        return (not self.chain.shapes_filter and self.taps) or self._shaped_width

    @property
    def start(self) -> int:
        """The sample of its row at which a code begins."""
        if not self.chain.shapes_filter:
            return (self.length - self.extent) // 2
        return (self.width - self.chips) // 2 * self.rate

    @property
    def extent(self) -> int:
        """The samples of a code's waveform."""
        return self._shaped_width - (self.width - self.chips) * self.rate

    @property
    def _shaped_width(self) -> int:
        return self.pulses * self.chain.length(self.width // self.pulses)

    @property
    def guards(self) -> int:
        """The samples of a row that only take up the ringing of its interpolation."""
        return 0 if self.chain.stages else self.extent - self.chips * self.rate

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
    def of_chips(self) -> "Link":
        """The same rows before the chain."""
        return replace(self, chain=Chain(), stretch=None)

    @property
    def of_samples(self) -> "Link":
        """The link whose entries are this one's samples."""
        chips, taps = (self.length, None) if self.taps is None else (self.extent, self.length)
        train = self.timing.resampled(self.rate)
        return replace(self, chips=chips, taps=taps, chain=Chain(), timing=train)

    @property
    def of_taps(self) -> "Link":
        """The link whose entries are like the taps, and whose rows are linear in them."""
        return self if self.chain.shapes_filter else self.of_samples

    @property
    def of_pulse(self) -> "Link":
        """The link of one pulse of the train."""
        return replace(self, chips=self.chips // self.pulses, timing=ONE_PULSE)

    def rows(self, codes: Any) -> Any:
        """From a batch of codes, sets or trains to the shape (batch, codes, entries)."""
        return self.timing.joined(codes.reshape(len(codes), self.codes, self.pulses, -1))

    def apart(self, rows: Any) -> Any:
        """From the shape (codes, entries) to a row for each code, or for each pulse of a train."""
        return self.timing.split(rows).reshape(self.codes * self.pulses, -1)

    def normalised(self, code: np.ndarray) -> np.ndarray:
        """Each code at a mean power of 1. The pulses of a train keep their relative amplitudes."""
        return unit_power(code.reshape(self.codes, -1)).reshape(code.shape)

    def like_taps(self, chips: Any) -> Any:
        """The entries that chips of unit power have in that link."""
        return chips if self.chain.shapes_filter else self.shaped(chips)

    @cached_property
    def sources(self) -> Int[np.ndarray, " entries"]:
        """A plain link's variable at each entry. The two numbers after the last are 1 and 0."""
        rows = np.arange((self.codes + 1) * self.length).reshape(-1, self.length)
        rows[self.ones] = self.variables
        tails = rows if self.cyclic else np.full_like(rows, self.variables + 1)
        return np.hstack([rows, tails]).ravel()

    def sent(self, codes: np.ndarray) -> np.ndarray:
        """The rows of these codes."""
        return self.of_taps.received(self.like_taps(codes))

    def received(self, taps: np.ndarray) -> np.ndarray:
        """The rows of these filters."""
        return self.of_taps.shaped(centred(taps, self.of_taps.width))

    def shaped(self, entries: Any) -> Any:
        """The samples that these entries become, along the last axis."""
        return self.timing.each(self.chain, entries)

    def unshaped(self, samples: np.ndarray) -> np.ndarray:
        """The adjoint of `shaped`, for a linear chain."""
        return self.timing.each(
            partial(self.chain.adjoint, count=self.width // self.pulses), samples
        )

    def windows(self, rows: np.ndarray, which: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """rows[which][n + lag] for every n of a row."""
        beside = rows if self.cyclic else np.zeros_like(rows)
        extended = np.concatenate([beside, rows, beside], axis=1)
        return sliding_window_view(extended, self.length, 1)[which, self.length + lags]
