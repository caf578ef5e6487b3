"""Sampling a band of frequencies, and the few sequences that span it.

A band |f| ≤ r sees only about 2Nr + 10 directions of a sequence of N terms. The search, its
polish and the interior-point solver all work in that small space.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.link.doppler import chebyshev_nodes, interpolator
from jaxdtaf.problem.blocks import Block

DENSITY = 6  # sample points to each 1/N, which miss a peak by up to about 0.3 dB
EDGE_WIDTH = 1 / 3  # of 1/N, added to a radius: even the narrowest band needs a few points
WEAK_DIRECTIONS = 12  # that a band has, down to the rounding error, beyond its 2Nr strong ones
SPANNING_DENSITY = 4  # with WEAK_DIRECTIONS more points, enough to show them all
HALF_BAND = 1.0  # cycles per chip, beyond which a waveform has too little power to need nodes


def widening(block: Block) -> float:
    """The Doppler of a stretched echo at the top of its band, over that at the carrier."""
    return 1 + min(HALF_BAND / block.link.rate, 0.5) / block.doppler.carrier


@dataclass(frozen=True, eq=False)
class EchoNodes:
    """Where echoes stretch, a cut is interpolated between the few Dopplers that stand for a basis.

    Attributes:
        places: Those Dopplers on a scale where the band is [−1, 1].
    """

    block: Block
    places: Float[np.ndarray, " nodes"]

    @classmethod
    def of(cls, block: Block, tolerance: float) -> "EchoNodes":
        """Enough for the fastest term to be this exact."""
        link = block.link
        turn = np.pi * (link.extent - link.guards) * widening(block) * block.radius
        return cls(block, chebyshev_nodes(turn, tolerance))

    @property
    def dopplers(self) -> Float[np.ndarray, " nodes"]:
        return self.block.centre + self.block.radius * self.places

    @property
    def spill(self) -> int:
        """The samples by which an echo may pass each end of its row."""
        return self.block.stretch.spill(
            self.block.link.length, max(-self.block.low, self.block.high)
        )

    @cached_property
    def taps(self) -> tuple[np.ndarray, np.ndarray]:
        """`Stretch.taps` of each node."""
        each = (
            self.block.stretch.taps(self.block.link.length, f, self.spill) for f in self.dopplers
        )
        sources, weights = map(np.array, zip(*each, strict=True))
        return sources, weights

    def rows(self, offsets: np.ndarray) -> Float[np.ndarray, "*offsets nodes"]:
        """From a cut's values at the nodes to those at these offsets from the band's centre."""
        return interpolator(self.places, offsets / (self.block.radius or 1))


def band_points(
    length: float, radius: float, density: float = DENSITY
) -> Float[np.ndarray, " points"]:
    """Rising, symmetric Chebyshev points on [−radius, radius], `density` to each 1/N on average.

    They crowd towards the edges, where an optimised cut climbs most steeply.
    """
    if radius == 0:
        return np.zeros(1)
    count = 2 * math.ceil(density * (length * radius + EDGE_WIDTH))
    return radius * np.sin(np.pi * (np.arange(count) / (count - 1) - 0.5))


def point_count(length: float, radius: float, density: float) -> float:
    """About how many points a band gets, for estimating costs. A lone one counts as its pair."""
    return 2 if radius == 0 else 2 * density * length * radius + 2 * DENSITY * EDGE_WIDTH


def sample_offsets(block: Block, density: float = DENSITY) -> Float[np.ndarray, " points"]:
    """Where a block is sampled, from its centre: on its grid, or else at `band_points`."""
    if block.grid:
        return (block.bins - block.bins.mean()) / block.grid
    return band_points(block.span, block.radius, density)


def steering(length: int, frequencies: np.ndarray) -> Complex[np.ndarray, "*frequencies chips"]:
    """exp(−j2πfm) for m = n − (N−1)/2. Centring changes no magnitude, and makes bases real."""
    return np.exp(
        -2j * np.pi * np.multiply.outer(frequencies, np.arange(length) - (length - 1) / 2)
    )


def row_basis(
    rows: Complex[np.ndarray, "points chips"], tolerance: float
) -> Float[np.ndarray, "rank chips"]:
    """Real orthonormal rows that span the real and imaginary parts of `rows`, strongest first."""
    _, strengths, basis = np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)
    return basis[strengths > tolerance * strengths[0]]


def triangle(rows: np.ndarray) -> np.ndarray:
    """At most as many rows as columns, with the same Gram matrix: the R of a QR factorisation."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def band_basis(length: int, radius: float, tolerance: float) -> Float[np.ndarray, "rank chips"]:
    """A basis for every `steering` vector of the band, to a relative `tolerance`."""
    points = band_points(length, radius, SPANNING_DENSITY + WEAK_DIRECTIONS / (1 + length * radius))
    return row_basis(steering(length, points[points >= 0]), tolerance)


def band_rank(length: int, radius: float, span: float | None = None) -> int:
    """About how many rows `band_basis` has, for terms that cover a `span` of time if not N."""
    strong = math.ceil(2 * (span or length) * radius)
    return min(length, strong + WEAK_DIRECTIONS) if radius else 1


def local_maxima(
    points: np.ndarray, power: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """The cut and the frequency of each maximum, ends included, placed by a parabola."""
    walled = np.pad(power, ((0, 0), (1, 1)), constant_values=-1)
    cut, index = np.nonzero(
        (power > walled[:, :-2]) & (power >= walled[:, 2:]) & (power >= threshold)
    )
    place = points[index]
    inner = (index > 0) & (index < len(points) - 1)
    c, i = cut[inner], index[inner]
    left, right = points[i] - points[i - 1], points[i + 1] - points[i]
    rise, fall = (power[c, i] - power[c, i - 1]) / left, (power[c, i] - power[c, i + 1]) / right
    place[inner] += (rise * right - fall * left) / (2 * (rise + fall))
    return cut, place
