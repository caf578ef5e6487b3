"""Stretched echoes of a band-limited waveform, as polynomials on patches of delay and Doppler.

With g = f/η and λ = 1/η = 1 + g/c, and V the filter's DFT at the frequencies ν, a cut is √λ times

    B(τ, g) = mean_ν conj(V(ν))·exp(j2πντ)·Σ_m u[m]·exp(−j2π·t_m·(ν + g·(1 + ν/c))).

In g, no term turns faster than 2π·max|t|·(1 + 1/(2c)). So B equals its polynomial through a few
Chebyshev nodes, and likewise in τ its Taylor series. By the Cauchy-Schwarz inequality, each
remainder is that of the fastest tone times ‖u‖·‖v‖, and a factor under 3 for the uneven spacing of
the scaled frequencies.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft

from jaxdtaf.limits import BLOCK
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.panels import Attained, restriction
from jaxdtaf.waveforms.stretch import Stretch, chebyshev_nodes, fft_size, interpolator

DOPPLER_ERROR, DELAY_ERROR = 1e-10, 1e-9  # of ‖u‖·‖v‖, for each interpolation and for the series
# Interpolating again magnifies the first error by under 3, and the series by exp(π/2) < 5.
REMAINDER = 3 * (5 * (3 + 1) * DOPPLER_ERROR + DELAY_ERROR)
PATCH_TURN = math.pi / 2  # of the fastest term, from the middle of a patch to its edge
PATCHES_PER_PANEL = 12  # that share their nodes: more would need hardly fewer for each
PATCHES_AT_ONCE = 2**12


class Patches(NamedTuple):
    """Polynomials in (a, b) on [−1, 1]². Each gives B at the point middle + radius·(a, b).

    Attributes:
        middle, radius: A delay from the cut's own lag, and g.
    """

    cut: Int[np.ndarray, " patches"]
    middle: Float[np.ndarray, "patches 2"]
    radius: Float[np.ndarray, "patches 2"]
    coefficients: Complex[np.ndarray, "patches delay_terms doppler_terms"]
    carrier: float

    def select(self, which: np.ndarray | slice) -> "Patches":
        """The patches that a mask or a slice picks."""
        return Patches(*(field[which] for field in self[:-1]), self.carrier)  # type: ignore[arg-type,call-arg,index]

    def attained(self) -> Iterator[Attained]:
        """The levels at the middles, the corners and the middles of the sides."""
        places, (count, rows, columns) = np.array([0, -1, 1]), self.coefficients.shape
        values = self.coefficients.reshape(-1, columns) @ places ** np.arange(columns)[:, None]
        values = places[:, None] ** np.arange(rows) @ values.reshape(count, rows, 3)
        scales = 1 + (g := self.middle[:, 1:] + self.radius[:, 1:] * places) / self.carrier
        levels = (np.abs(values) * np.sqrt(scales)[:, None]).reshape(count, -1)
        (a, b), each = np.divmod(levels.argmax(axis=1), 3), np.arange(count)
        delays = self.middle[:, 0] + self.radius[:, 0] * places[a]
        yield Attained(levels.max(axis=1), (g / scales)[each, b], delays)

    def upper_bounds(self) -> Float[np.ndarray, " patches"]:
        """The linear part is highest at a corner, and the other terms are added in magnitude."""
        c = self.coefficients
        value, along, across = c[:, 0, 0], c[:, 1, 0], c[:, 0, 1]
        corners = [np.abs(value + a * along + b * across) for a in (-1, 1) for b in (-1, 1)]
        rest = np.abs(c).sum(axis=(1, 2)) - np.abs(value) - np.abs(along) - np.abs(across)
        longest = 1 + (self.middle[:, 1] + self.radius[:, 1]) / self.carrier
        return (np.max(corners, axis=0) + rest) * np.sqrt(longest)

    def halves(self) -> "Patches":
        """Each patch cut in two, across the direction in which it bends more."""
        sizes = np.abs(self.coefficients)
        by_doppler = (
            sizes[:, :, 2:].sum(axis=(1, 2)) + sizes[:, 0, 0] * self.radius[:, 1] / self.carrier
        )
        in_delay = sizes[:, 2:].sum(axis=(1, 2)) > by_doppler
        parts = []
        for axis, some in enumerate(map(self.select, (in_delay, ~in_delay))):
            radius = some.radius * np.where(np.arange(2) == axis, 0.5, 1)
            for side in -1, 1:
                half = restriction(side / 2, 0.5, sizes.shape[1 + axis])
                values = some.coefficients @ half if axis else half.T @ some.coefficients
                parts.append(
                    (some.cut, some.middle + side * (some.radius - radius), radius, values)
                )
        return Patches(*map(np.concatenate, zip(*parts, strict=True)), self.carrier)  # type: ignore[arg-type,call-arg]


def patch_count(block: Block, stretch: Stretch) -> int:
    """How many patches cover the block's band."""
    low, high = map(stretch.shift, (block.low, block.high))
    return max(1, math.ceil(_turn_rate(stretch, block.bank.length) * (high - low) / 2 / PATCH_TURN))


def patches(
    u: np.ndarray,
    v: np.ndarray,
    block: Block,
    stretch: Stretch,
    cuts: np.ndarray,
    sides: np.ndarray,
) -> Iterator[Patches]:
    """Cover a block of one pair of rows.

    Args:
        cuts: The number that each of the block's cuts gets.
        sides: The delays, from its own lag, between which each cut is to be covered.
    """
    low, high = map(stretch.shift, (block.low, block.high))
    count = patch_count(block, stretch)
    panels = math.ceil(count / max(1, min(PATCHES_PER_PANEL, BLOCK // len(u))))
    each, radius = math.ceil(count / panels), (high - low) / 2 / panels
    turn = _turn_rate(stretch, len(u)) * radius
    nodes, places = chebyshev_nodes(turn, DOPPLER_ERROR), (2 * np.arange(each) + 1) / each - 1
    to_patches, filters = _to_monomials(nodes, places, turn / each), _delay_terms(v)
    across = np.stack([sides.mean(axis=1), np.ptp(sides, axis=1) / 2], axis=1)
    for centre in low + (2 * np.arange(panels) + 1) * radius:
        values = np.empty((len(block), len(filters), len(nodes)), complex)
        for k, g in enumerate(centre + radius * nodes):
            scale = 1 + g / stretch.carrier
            echo = stretch.spectrum(u, g / scale) / math.sqrt(scale)
            values[:, :, k] = fft.ifft(echo * filters)[:, block.lags].T
        for cut in np.flatnonzero(across[:, 1] < 0.5):  # at the end of a run of lags
            values[cut] = restriction(*2 * across[cut], len(filters)).T @ values[cut]
        for some in np.array_split(
            np.arange(len(block)), math.ceil(len(block) * each / PATCHES_AT_ONCE)
        ):
            terms = values[some].reshape(-1, len(nodes)) @ to_patches
            terms = terms.reshape(len(some), len(filters), each, -1).swapaxes(1, 2)
            delays = across[some].repeat(each, axis=0)
            dopplers = np.tile(centre + radius * places, len(some))
            yield Patches(
                cuts[some].repeat(each),
                np.stack([delays[:, 0], dopplers], axis=1),
                np.stack([delays[:, 1], np.full(len(delays), radius / each)], axis=1),
                terms.reshape(-1, *terms.shape[2:]),
                stretch.carrier,
            )


def _turn_rate(stretch: Stretch, length: int) -> float:
    """The most radians by which any term turns, for each unit of g."""
    return 2 * math.pi * stretch.half_length(length) * (1 + 0.5 / stretch.carrier)


def _to_monomials(nodes: np.ndarray, places: np.ndarray, turn: float) -> np.ndarray:
    """From values at a panel's nodes to the coefficients of each of its patches, side by side."""
    own = chebyshev_nodes(turn, DOPPLER_ERROR)
    matrices = np.linalg.solve(
        np.vander(own, increasing=True), interpolator(nodes, places[:, None] + own / len(places))
    )
    return np.pad(matrices, ((0, 0), (0, len(own) < 2), (0, 0))).reshape(-1, len(nodes)).T


def _delay_terms(v: np.ndarray) -> Complex[np.ndarray, "terms frequencies"]:
    """conj(V) times each term of exp(j2πνa/2) in a, until the next is under DELAY_ERROR."""
    terms = [fft.fft(v, size := fft_size(len(v))).conj()]
    least, step = DELAY_ERROR * np.linalg.norm(terms[0]), 1j * np.pi * fft.fftfreq(size)
    while np.linalg.norm(term := terms[-1] * step / len(terms)) > least or len(terms) < 2:
        terms.append(term)
    return np.array(terms)
