"""A quick pass in single precision, which dismisses most cuts of a large proof.

On a part of the band, a cut is within INTERPOLATION_ERROR of its polynomial through a few
Chebyshev nodes. A polynomial of degree n is at most its largest magnitude at m Chebyshev points,
over cos(nπ/2m) (Ehlich and Zeller). So a few FFTs bound every lag of a pair from both sides.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxdtaf.link.doppler import chebyshev_nodes, interpolator
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.panels import BatchRows

INTERPOLATION_ERROR = 2e-4  # of ‖u‖·‖v‖, as is the next
# Three FFTs of up to 2²³ points err by under 300 roundings of 6e-8, which the interpolation
# magnifies by under 4.
ROUNDING_ERROR = 1e-4
WIDEST_TURN = 32  # radians, of the fastest term over half a part: more would cost more to mix
POINTS_PER_NODE = 5  # at which a polynomial can rise 5 % above its samples
ENTRIES_AT_ONCE = 2**18  # that stay in cache
MAX_ENTRIES = 2**24  # of one link's transforms


class Screen(NamedTuple):
    """How a band is sampled.

    Attributes:
        tones: For each part of the band, the factors on v at its nodes.
        to_points: From the values at the nodes to those at the points.
        slack: The most by which the polynomial rises above those points, as a factor.
    """

    tones: np.ndarray
    to_points: np.ndarray
    slack: float
    size: int

    @classmethod
    def of(cls, block: Block) -> "Screen | None":
        """None if the transforms would not fit in memory."""
        link, turn = block.link, np.pi * block.span * block.radius
        count = max(1, math.ceil(turn / WIDEST_TURN))
        nodes = chebyshev_nodes(turn / count, INTERPOLATION_ERROR)
        size = block.correlation_size
        if max(count, link.codes) * len(nodes) * size > MAX_ENTRIES:
            return None
        places = (2 * np.arange(count)[:, None] + 1 + nodes) / count - 1
        tones = np.exp(
            2j * np.pi * np.multiply.outer(block.centre + block.radius * places, block.times)
        )
        points = max(1, POINTS_PER_NODE * (len(nodes) - 1))
        to_points = interpolator(nodes, np.cos(np.pi * (np.arange(points) + 0.5) / points))
        slack = 1 / math.cos(np.pi / 2 * (len(nodes) - 1) / points)
        return cls(tones.astype(np.complex64), to_points.astype(np.float32), slack, size)

    def entries(self, lags: np.ndarray) -> int:
        """The entries that one pair of rows takes, on one part of the band."""
        return len(self.to_points) * len(lags) + self.tones.shape[1] * self.size

    def peaks(
        self, u: np.ndarray, v: np.ndarray, pairs: np.ndarray, lags: np.ndarray
    ) -> Float[np.ndarray, "pairs lags"]:
        """The highest sample of each lag, for these pairs of a row of u and a row of v."""
        sent, powers = (
            fft.fft(u.astype(np.complex64), self.size),
            np.zeros((len(pairs), len(lags)), np.float32),
        )
        for tones in self.tones:
            received = fft.fft(v.astype(np.complex64)[:, None] * tones, self.size).conj()
            for run in _runs(len(pairs), ENTRIES_AT_ONCE // self.entries(lags)):
                spectra = received[pairs[run, 1]] * sent[pairs[run, 0], None]
                values = fft.ifft(spectra, overwrite_x=True).take(lags, axis=2)
                parts = self.to_points @ np.concatenate([values.real, values.imag], axis=2)
                np.square(parts, out=parts)
                highest = (parts[..., : len(lags)] + parts[..., len(lags) :]).max(axis=1)
                np.maximum(powers[run], highest, out=powers[run])
        return np.sqrt(powers)


def screened_bounds(
    u: BatchRows, v: BatchRows, block: Block, norms: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """A level that each cut reaches, and one that it stays under, in the shape of the `norms`."""
    if (screen := Screen.of(block)) is None:
        return None
    (pairs, which), (lags, column), found = block.pairs, block.distinct_lags, []
    for run in _runs(len(u), ENTRIES_AT_ONCE // (v.shape[1] * screen.tones.shape[1] * screen.size)):
        left, right = (side[run].reshape(-1, side.shape[2]) for side in (u, v))
        offsets = np.outer(np.arange(len(u[run])), [u.shape[1], v.shape[1]])[:, None]
        peaks = screen.peaks(left, right, (offsets + pairs).reshape(-1, 2), lags)
        found.append(peaks.reshape(len(offsets), -1)[:, which * len(lags) + column])
    peaks, error = np.concatenate(found), (INTERPOLATION_ERROR + ROUNDING_ERROR) * norms
    return peaks - error, screen.slack * (peaks + error)


def _runs(count: int, most: int) -> Iterator[slice]:
    return (slice(first, first + max(most, 1)) for first in range(0, count, max(most, 1)))
