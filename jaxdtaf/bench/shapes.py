"""The distinct shapes among the pulses that were sent, as a recording would hold them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Int

from jaxdtaf.bench.matching import energy
from jaxdtaf.bench.tuning import resampled
from jaxdtaf.waveforms.spectra import occupied_bandwidth

SAME_SHAPE = 0.98  # of a pulse's energy: if another explains that much, distortion hides the rest

Rows = Complex[np.ndarray, "rows samples"]


@dataclass(frozen=True, eq=False)
class Shapes:
    """The pulses of a train, of which some may differ only by a complex factor.

    Attributes:
        distinct: One pulse of each shape, at the rate at which it was sent.
        kinds, factors: For each pulse, the number of its shape, and its factor on that.
        ratio: The recorded samples for each one that was sent.
    """

    distinct: Rows
    kinds: Int[np.ndarray, " pulses"]
    factors: Complex[np.ndarray, " pulses"]
    ratio: float

    @classmethod
    def of(cls, rows: Rows, ratio: float) -> "Shapes":
        """The shapes of these pulses. The strongest pulse of each stands for it."""
        energies = energy(rows)
        kinds, factors = np.full(len(rows), -1), np.ones(len(rows), complex)
        chosen: list[int] = []
        for row in np.argsort(-energies.astype(np.float32), kind="stable"):
            if kinds[row] < 0:
                gains = rows @ rows[row].conj() / energies[row]
                is_same = (kinds < 0) & (abs(gains) ** 2 * energies[row] >= SAME_SHAPE * energies)
                kinds[is_same], factors[is_same] = len(chosen), gains[is_same]
                chosen.append(row)
        return cls(rows[chosen], kinds, factors, ratio)

    @cached_property
    def recorded(self) -> Rows:
        """The distinct pulses at the recording's rate."""
        return resampled(self.distinct, self.ratio)

    @property
    def span(self) -> int:
        """The recorded samples of one pulse."""
        return self.recorded.shape[1]

    @cached_property
    def cells(self) -> float:
        """The product of a pulse's length and its bandwidth."""
        return max(1.0, occupied_bandwidth(self.distinct) * self.distinct.shape[1])
