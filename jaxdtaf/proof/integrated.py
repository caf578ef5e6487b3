"""The integrated sidelobe level (ISL), proven for the worst Doppler of the interval.

A receiver's sidelobe energy S(f) is the sum of |A|² over its cuts. On a panel of Dopplers, each cut
is within a known error of its polynomial through some Chebyshev nodes, so √S is within the norm of
those errors of the root of a polynomial. A polynomial of degree n is at most its largest value at
m + 1 Chebyshev points, over cos(nπ/2m) (Ehlich and Zeller).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxdtaf.limits import BLOCK
from jaxdtaf.link.doppler import chebyshev_nodes, interpolator
from jaxdtaf.link.rows import Rows, rounding_allowance
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.cuts import Cuts
from jaxdtaf.proof.branch_and_bound import spectrum_peaks
from jaxdtaf.proof.metrics import decibels
from jaxdtaf.proof.patches import REMAINDER, doppler_panels
from jaxdtaf.proof.strips import HeldPair, strip_count
from jaxdtaf.waveforms.spectra import correlation

NODE_ERROR = 1e-13  # of ‖u‖·‖v‖, for each cut
MAGNIFICATION = 4  # the most by which interpolating magnifies a rounding error, up to 100 nodes
WIDEST_TURN = 24  # radians, of the fastest term over half a panel: more would save few nodes
POINTS_PER_DEGREE = 128  # at which a polynomial can rise 0.0003 dB above its samples
SPECTRA_FROM_BINS = 16  # of Doppler: a narrower band may be too deep for a sum over all of them
HELD_TOLERANCE, MOST_HELD_DOPPLERS = 3e-3, 512  # relative, or 0.03 dB, unless it takes more values


class Worst(NamedTuple):
    """The highest √S, a bound on it, and its Doppler: without the weights, and with them."""

    level: Float[np.ndarray, "batch 2"]
    bound: Float[np.ndarray, "batch 2"]
    doppler: Float[np.ndarray, "batch 2"]

    @classmethod
    def among(cls, parts: list["Worst"]) -> "Worst":
        """The highest of several."""
        level, bound, doppler = np.stack(parts, axis=1)
        place = np.take_along_axis(doppler, level.argmax(axis=0)[None], axis=0)[0]
        return cls(level.max(axis=0), bound.max(axis=0), place)


def integrated_figures(rows: Rows, cuts: Cuts) -> list[dict[str, float]]:
    """The fields of `Metrics` that hold the ISL, for each code or set of a batch.

    A set's is that of its worst receiver, which takes the sidelobes of every code that is sent.
    """
    block, inner, parts = cuts.integrated, cuts.main_lobe_cuts, []
    if block is None:
        return [{} for _ in rows.sent]
    inner = inner.select(cuts.is_inside(inner))
    for code in range(cuts.link.codes):
        own, lobe = (each.select(each.second == code) for each in (block, inner))
        peak = np.sqrt(_energies(rows, lobe, np.zeros(1))[:, :1, 0])
        level, bound, doppler = _worst(rows, own)
        least = peak - _errors(rows, lobe)[:, :1]
        parts.append(Worst(level / peak, (bound + _errors(rows, own)) / least, doppler))
    level, bound, doppler = Worst.among(parts)
    names = "isl_db", "weighted_isl_db", "isl_bound_db", "weighted_isl_bound_db", "isl_doppler"
    table = np.hstack([decibels(level), decibels(bound), doppler[:, :1] * cuts.rate + 0.0])
    return [dict(zip(names, row, strict=True)) for row in table.tolist()]


def integrated_work(cuts: Cuts) -> float:
    """About the chips times the FFTs that proving the ISL takes."""
    if not cuts.region:
        return 0.0
    block = cuts.region[0]
    count = min(_node_count(block), 2 * len(block) / len(block.pairs[0]) + 1)
    return count * len(block.pairs[0]) * block.link.length


def merit_factor(chips: np.ndarray) -> float | None:
    """The main peak's energy over that of all the other lags, at zero Doppler."""
    powers = np.abs(correlation(chips, chips)[: len(chips)]) ** 2
    rest = 2 * powers[1:].sum()
    return float(powers[0] / rest) if rest > powers[0] * NODE_ERROR**2 else None


def _worst(rows: Rows, block: Block) -> Worst:
    if not block.radius:
        level = np.sqrt(_energies(rows, block, np.array([block.centre]))[..., 0])
        return Worst(level, level, np.full_like(level, block.centre))
    if block.stretch is not None and block.stretch.is_held:
        return _of_each(_by_strips(Rows(*pair), block) for pair in zip(*rows, strict=True))
    is_wide = 2 * block.radius * block.span >= SPECTRA_FROM_BINS
    is_few = len(block) < _node_count(block) * len(block.pairs[0])
    if is_wide and is_few and block.link.pulses == 1 and not block.covers_real_delays:
        return _of_each(_by_spectra(Rows(*pair), block) for pair in zip(*rows, strict=True))
    return Worst.among([_on_panel(rows, block, *panel) for panel in _panels(block)])


def _of_each(found: Iterator[Worst]) -> Worst:
    return Worst(*np.stack(list(found), axis=1))


def _panels(block: Block) -> list[tuple[float, float, float]]:
    """The middle, the radius and the fastest term's turn of each panel, in g of `patches`."""
    if block.band_limited is not None:
        return [panel[:3] for panel in doppler_panels(block)]
    turn = np.pi * block.span * block.radius
    count = max(1, math.ceil(turn / WIDEST_TURN))
    middles = block.low + (2 * np.arange(count) + 1) * block.radius / count
    return [(middle, block.radius / count, turn / count) for middle in middles]


def _node_count(block: Block) -> int:
    panels = _panels(block)
    return len(panels) * len(chebyshev_nodes(panels[0][2], NODE_ERROR))


def _on_panel(rows: Rows, block: Block, middle: float, radius: float, turn: float) -> Worst:
    carrier = block.stretch.carrier if block.stretch else math.inf

    def scales(places: np.ndarray) -> np.ndarray:
        return 1 + (middle + radius * places) / carrier

    def dopplers(places: np.ndarray) -> np.ndarray:
        return (middle + radius * places) / scales(places)

    nodes = chebyshev_nodes(turn, NODE_ERROR)
    degree = 2 * len(nodes)  # of the scale times a polynomial's square, and one to spare
    points, dense = (np.cos(np.linspace(0, np.pi, k * degree + 1)) for k in (1, POINTS_PER_DEGREE))
    to_points = interpolator(nodes, points) * np.sqrt(np.outer(scales(points), 1 / scales(nodes)))
    series = fft.dct(_energies(rows, block, dopplers(nodes), to_points), 1) / (2 * degree)
    energies = fft.dct(series[..., :-1], 1, len(dense)).clip(min=0)
    level, slack = np.sqrt(energies.max(axis=-1)), math.cos(np.pi / 2 / POINTS_PER_DEGREE) ** -0.5
    place = dopplers(dense[energies.argmax(axis=-1)]).clip(block.low, block.high)
    return Worst(level, slack * level, place)


def _by_spectra(rows: Rows, block: Block) -> Worst:
    """For few cuts in a wide band. S is then found as a trigonometric polynomial, by their FFTs."""
    length = block.link.length
    size, energies = fft.next_fast_len(2 * length), 0.0
    for some in _runs(block, size):
        spectra = fft.fft(some.products(*rows), size)
        energies = energies + _weights(some) @ (spectra.real**2 + spectra.imag**2)
    series = fft.ifft(energies)[:, np.arange(1 - length, length)]
    level, doppler, bound, _ = spectrum_peaks(series, block.low, block.high)
    return Worst(np.sqrt(level), np.sqrt(bound), doppler)


def _by_strips(rows: Rows, block: Block) -> Worst:
    """For stretched echoes of held samples, where a cut has corners. See `strips`."""
    stretch, batch = block.stretch, Rows(rows.sent[None], rows.received[None])
    assert stretch is not None
    pairs, which = block.pairs
    held = [HeldPair(rows.sent[u], rows.received[v], stretch) for u, v in pairs]
    counts = np.array([np.bincount(which, weights) for weights in _weights(block)])

    def scales(g: np.ndarray) -> np.ndarray:
        return 1 + g / stretch.carrier

    g = np.linspace(
        *stretch.shift(np.array([block.low, block.high])), strip_count(block, stretch) + 1
    )
    levels = np.sqrt(_energies(batch, block, g / scales(g))[0])
    while True:
        departures = np.sqrt(
            counts @ np.array([pair.departure(g[:-1], g[1:]) for pair in held]) ** 2
        )
        ends = levels / np.sqrt(scales(g))
        bounds = (np.maximum(ends[:, :-1], ends[:, 1:]) + departures) * np.sqrt(scales(g[1:]))
        highest = levels.max(axis=1)
        strips = np.flatnonzero((bounds > highest[:, None] * (1 + HELD_TOLERANCE)).any(axis=0))
        if not len(strips) or len(g) > MOST_HELD_DOPPLERS:
            return Worst(highest, bounds.max(axis=1), (g / scales(g))[levels.argmax(axis=1)])
        middles = (g[strips] + g[strips + 1]) / 2
        found = np.sqrt(_energies(batch, block, middles / scales(middles))[0])
        g, levels = np.insert(g, strips + 1, middles), np.insert(levels, strips + 1, found, axis=1)


def _energies(
    rows: Rows, block: Block, dopplers: np.ndarray, to_points: np.ndarray | None = None
) -> Float[np.ndarray, "batch 2 points"]:
    """S at these Dopplers, or at the points to which a matrix takes the cuts' values there."""
    batch, (u, v) = len(rows.sent), (side.reshape(-1, block.link.length) for side in rows)
    total = np.zeros((batch, 2, len(dopplers if to_points is None else to_points)))
    for some in _runs(block, batch * len(dopplers) / 8):
        values = some.tiled(batch).values(u, v, dopplers)
        parts = (z if to_points is None else z @ to_points.T for z in (values.real, values.imag))
        total += _weights(some) @ (next(parts) ** 2 + next(parts) ** 2).reshape(
            batch, len(some), -1
        )
    return total


def _errors(rows: Rows, block: Block) -> Float[np.ndarray, "batch 2"]:
    """The most that rounding and interpolation can hide of √S."""
    cycles = max(-block.low, block.high) * block.span
    share = MAGNIFICATION * rounding_allowance(max(block.link.length, cycles)) + NODE_ERROR
    share += REMAINDER * block.covers_real_delays
    u, v = (np.linalg.norm(x, axis=2) for x in (rows.sent, block.timing.weighted(rows.received)))
    return share * np.sqrt((u[:, block.first] * v[:, block.second]) ** 2 @ _weights(block).T)


def _weights(block: Block) -> Float[np.ndarray, "2 cuts"]:
    """The factors on the cuts' powers: without the problem's weights, and with them."""
    return np.stack([block.shares, (block.gains * block.link.length) ** 2])


def _runs(block: Block, size: float) -> list[Block]:
    """The block in runs of cuts that fit in memory, if each takes `size` numbers."""
    count = min(len(block), math.ceil(len(block) * size / BLOCK))
    runs = np.array_split(np.arange(len(block)), count)
    return [block] if count == 1 else list(map(block.select, runs))
