"""The cuts of a band-limited waveform, as polynomials on patches of delay and Doppler.

A cut is √λ times a function B(τ, g). Where echoes stretch, g = f/η and λ = 1/η = 1 + g/c. Where
they only shift, g = f and λ = 1. At each g, B is a sum of tones in τ, which `BandLimited` gives.

In g, no term of B turns faster than a known rate. So B equals its polynomial through a few
Chebyshev nodes, and likewise in τ its Taylor series. By the Cauchy-Schwarz inequality, each
remainder is that of the fastest tone times ‖u‖·‖v‖, and a factor under 3 for the uneven spacing of
the scaled frequencies.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxdtaf.limits import BLOCK
from jaxdtaf.link.band_limited import BandLimited, CutSpectrum
from jaxdtaf.link.doppler import chebyshev_nodes, interpolator
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.panels import Attained, restriction

DOPPLER_ERROR, DELAY_ERROR = 1e-10, 1e-9  # of ‖u‖·‖v‖, for each interpolation and for the series
# Interpolating again magnifies the first error by under 3, and the series by exp(0.6π) < 7.
REMAINDER = 3 * (7 * (3 + 1) * DOPPLER_ERROR + DELAY_ERROR)
PATCH_TURN = math.pi / 2  # of the fastest term, from the middle of a patch to its edge
PATCHES_PER_PANEL = 12  # that share their nodes: more would need hardly fewer for each
PATCHES_AT_ONCE = 2**12
TERM_BINS_AT_ONCE = 2**16  # short transforms share a call, as long as they fit in the cache
# The edge of a stretched echo's band does not move in proportion to g. On a panel whose radius is
# up to this share of the carrier, the nodes for a tone that is so much faster take that in.
WIDEST_PANEL, EDGE_MARGIN = 1 / 40, 1.35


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


def patch_count(block: Block) -> int:
    """About how many patches cover the block's band."""
    return sum(panel[-1] for panel in doppler_panels(block))


def patches(
    u: np.ndarray,
    v: np.ndarray,
    block: Block,
    cuts: np.ndarray,
    sides: np.ndarray,
    offset: float,
) -> Iterator[Patches]:
    """Cover a block of one pair of rows.

    Args:
        cuts: The number that each of the block's cuts gets.
        sides: The delays, from its own lag, between which each cut is to be covered. They stay
            in the cut's interval from `sample_intervals`, or in a period one lag beyond it.
        offset: The part of a lag by which all those delays are moved on.
    """
    model = block.band_limited
    assert model is not None
    u, v, carrier = model.sent_samples(u), model.samples(v), block.doppler.carrier
    lags, samples = block.lags // block.link.pulses, sample_intervals(block)
    across = np.stack([sides.mean(axis=1), np.ptp(sides, axis=1) / 2], axis=1)
    half_width = model.factor / 2 + model.periodic  # of each interval's series, in lags
    places = (across + np.outer(lags - (samples + 0.5) * model.factor, [1, 0])) / half_width
    kinds, kind_of_cut = np.unique(places, axis=0, return_inverse=True)

    def series(g: float, mirrored: bool) -> Complex[np.ndarray, "cuts terms"]:
        scale = 1 + g / carrier
        spectrum = model.spectrum(u, v, g / scale, mirrored=mirrored)
        return _delay_series(spectrum, model, half_width, samples, offset) / math.sqrt(scale)

    for centre, radius, turn, each in doppler_panels(block):
        nodes, middles = chebyshev_nodes(turn, DOPPLER_ERROR), (2 * np.arange(each) + 1) / each - 1
        to_patches = _to_monomials(nodes, middles, turn / each)
        for mirrored in (False, True)[: 1 + block.has_distinct_image]:
            values = np.stack([series(g, mirrored) for g in centre + radius * nodes], axis=2)
            count = values.shape[1]
            to_own_delays = np.array([restriction(*kind, count).T for kind in kinds])
            runs = math.ceil(len(block) * each / PATCHES_AT_ONCE)
            for some in np.array_split(np.arange(len(block)), runs):
                terms = to_own_delays[kind_of_cut.ravel()[some]] @ values[some]
                terms = terms.reshape(-1, len(nodes)) @ to_patches
                terms = terms.reshape(len(some), count, each, -1).swapaxes(1, 2)
                delays = across[some].repeat(each, axis=0)
                dopplers = np.tile(centre + radius * middles, len(some))
                yield Patches(
                    cuts[some].repeat(each),
                    np.stack([delays[:, 0] + offset, dopplers], axis=1),
                    np.stack([delays[:, 1], np.full(len(delays), radius / each)], axis=1),
                    terms.reshape(-1, *terms.shape[2:]),
                    carrier,
                )


def sample_intervals(block: Block) -> Int[np.ndarray, " cuts"]:
    """For each cut, the m such that it covers delays from m to m + 1 samples of the waveform."""
    factor = block.band_limited.factor if block.band_limited else 1
    return (block.lags // block.link.pulses - (block.signed_lags > 0)) // factor


def doppler_panels(block: Block) -> Iterator[tuple[float, float, float, int]]:
    """Each panel's middle g and radius, the turn of its fastest term, and its number of patches."""
    model, doppler = block.band_limited, block.doppler
    assert model is not None
    most = max(1, min(PATCHES_PER_PANEL, BLOCK // (model.count * block.link.pulses)))
    rate, margin = model.turn_rate(block.low, block.high), EDGE_MARGIN if doppler.stretches else 1
    for low, high in doppler.smooth_bands(block.low, block.high):
        radius = (high - low) / 2
        count = max(1, math.ceil(rate * radius / PATCH_TURN))
        panels = math.ceil(max(count / most, radius / (WIDEST_PANEL * doppler.carrier)))
        for middle in low + (2 * np.arange(panels) + 1) * radius / panels:
            yield (
                middle,
                radius / panels,
                margin * rate * radius / panels,
                math.ceil(count / panels),
            )


def _to_monomials(nodes: np.ndarray, places: np.ndarray, turn: float) -> np.ndarray:
    """From values at a panel's nodes to the coefficients of each of its patches, side by side."""
    own = chebyshev_nodes(turn, DOPPLER_ERROR)
    matrices = np.linalg.solve(
        np.vander(own, increasing=True), interpolator(nodes, places[:, None] + own / len(places))
    )
    return np.pad(matrices, ((0, 0), (0, len(own) < 2), (0, 0))).reshape(-1, len(nodes)).T


def _delay_series(
    spectrum: CutSpectrum, model: BandLimited, half_width: float, samples: np.ndarray, offset: float
) -> Complex[np.ndarray, "samples terms"]:
    """The Taylor series about the middle of each interval, in units of `half_width` lags.

    The tone of the band's centre is left out, which changes no magnitude.
    """
    edge = 0.5 + model.softening  # cycles per sample from the centre, beyond which nothing lies
    unit = 2 * np.pi * half_width / model.factor
    scales = [1.0 + 0j]  # (j·unit)^k/k!
    while abs(scale := scales[-1] * 1j * unit / len(scales)) * edge ** len(scales) > DELAY_ERROR:
        scales.append(scale)
    frequencies, middle = spectrum.frequencies, 0.5 + offset / model.factor
    term = spectrum.values * np.exp(2j * np.pi * middle * frequencies)
    step = (frequencies - model.interpolation.centre).astype(complex)
    cuts, at_once = [], max(1, TERM_BINS_AT_ONCE // len(term))
    for done in range(0, len(scales), at_once):
        terms = np.empty((min(at_once, len(scales) - done), len(term)), complex)
        for row in terms:
            row[:] = term
            term *= step
        cuts.append(spectrum._replace(values=terms).cut()[:, samples % spectrum.size])
    return np.concatenate(cuts).T * scales
