"""The receiver: what it correlates an echo with, and when the peak of its output comes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import DTypeLike

from jaxdtaf.link.decimation import Decimator

if TYPE_CHECKING:
    from jaxdtaf.waveforms.frequency_responses import TableBand

Replica = Literal["output", "input"]


@dataclass(frozen=True)
class FixedSamples:
    """An array of complex samples that cannot change, so that it can be compared and hashed."""

    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, values: np.ndarray) -> "FixedSamples":
        """A copy of these samples."""
        return cls(values.shape, (values.astype(complex) + 0.0).tobytes())

    @property
    def values(self) -> np.ndarray:
        """The samples, as an array that is read-only."""
        return np.frombuffer(self.data, complex).reshape(self.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype)

    def __repr__(self) -> str:
        return f"<{' × '.join(map(str, self.shape))} samples>"


@dataclass(frozen=True, repr=False)
class TabledResponse(FixedSamples):
    """The taps of a response that was made from a table, their first sample, and their band."""

    delay: int
    band: "TableBand"


@dataclass(frozen=True)
class Receiver:
    """A replica of the waveform, or a filter.

    Attributes:
        replica: Without a filter, whether it holds the chain's output or the converter's samples.
        taps: The taps, for each pulse, of a filter that comes with each code. The code lies in
            the middle of them, and the peak is there.
        kept: The taps of a filter that is the same whatever the code, and of any length.
        response: An impulse response that the echo passes through on its way in.
        delay: The points of a row by which the peak comes late.
        decimator: What takes the echo to a lower rate, at which the taps and a replica then are.
    """

    replica: Replica = "output"
    taps: int | None = None
    kept: FixedSamples | None = None
    response: FixedSamples | None = None
    delay: int = 0
    decimator: Decimator = Decimator()  # noqa: RUF009

    @property
    def decimates(self) -> bool:
        """Whether it has a lower rate than the converter."""
        return self.decimator.factor > 1

    @property
    def is_matched(self) -> bool:
        """Whether it holds exactly what is sent."""
        return self == MATCHED

    @property
    def finds_peak(self) -> bool:
        """Whether the peak of the output may come at any delay, so that it must be looked for."""
        is_other_replica = self.replica == "input" or (self.decimates and self.taps is None)
        return is_other_replica or self.kept is not None or self.response is not None


MATCHED = Receiver()
