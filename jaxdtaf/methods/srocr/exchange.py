"""The points at which a step's constraints are imposed, and moving them to the true peaks."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdtaf.ambiguity.bands import band_points, local_maxima, steering
from jaxdtaf.problem.blocks import Block

MISSED_PEAK = 5e-4  # relative, 0.004 dB: a peak this far above the samples is added
RIVAL_PEAK = 0.999  # of the highest sample: such a peak would be the next to be missed
SCAN_DENSITY = 64
SPARE_PER_LOBE = 6  # points: each lobe's peak moves a few times before it settles


class Points(NamedTuple):
    """The frequencies of each cut of a block. The first `fixed` columns never move."""

    frequencies: Float[np.ndarray, "cuts points"]
    fixed: int

    @classmethod
    def across(cls, block: Block, density: float) -> "Points":
        """Chebyshev points, and spare ones for the exchange to move, so that shapes stay fixed."""
        length, radius = block.link.length, block.radius
        fixed, lobes = band_points(length, radius, density), int(2 * length * radius + 2)
        spare = np.linspace(-radius, radius, SPARE_PER_LOBE * lobes + 2)[1:-1]
        points = block.centre + (np.append(fixed, spare) if radius else fixed)
        return cls(np.tile(points, (len(block), 1)), len(fixed))

    def magnitudes(self, rows: np.ndarray) -> Float[np.ndarray, "cuts points"]:
        """|Σ row[n]·exp(−j2πfn)| at each cut's points."""
        pairs = zip(self.frequencies, rows, strict=True)
        return np.abs([steering(len(row), frequencies) @ row for frequencies, row in pairs])

    def with_missed(self, block: Block, rows: np.ndarray, top: float) -> "Points":
        """Move the lowest spare points to the peaks that reach `top`, the highest sample."""
        length, sampled = rows.shape[1], self.magnitudes(rows)
        scan = block.centre + band_points(length, block.radius, SCAN_DENSITY)
        power = np.abs(rows @ steering(length, scan).T) ** 2
        cuts, places = local_maxima(scan, power, (RIVAL_PEAK * top) ** 2)
        frequencies = self.frequencies.copy()
        for cut in np.unique(cuts):
            lowest = self.fixed + np.argsort(sampled[cut, self.fixed :])
            new = places[cuts == cut][: len(lowest)]
            frequencies[cut, lowest[: len(new)]] = new
        return Points(frequencies, self.fixed)
