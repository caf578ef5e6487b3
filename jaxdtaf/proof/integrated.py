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
from jaxtyping import Bool, Float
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
SAME_WEIGHT = 1e-15  # by which rounding can move a weight of 1
MAGNIFICATION = 4  # the most by which interpolating magnifies a rounding error, up to 100 nodes
WIDEST_TURN = 24  # radians, of the fastest term over half a panel: more would save few nodes
POINTS_PER_DEGREE = 128  # at which a polynomial can rise 0.0003 dB above its samples
STRIDE = 32  # of those points between two of a first pass, which dismisses most of them
SPECTRA_FROM_BINS = 16  # of Doppler: a narrower band may be too deep for a sum over all of them
HELD_TOLERANCE, MOST_HELD_DOPPLERS = 3e-3, 512  # relative, or 0.03 dB, unless it takes more values


class Worst(NamedTuple):
    """The highest √S, a bound on it, and its Doppler: without the weights, and with any."""

    level: Float[np.ndarray, "batch forms"]
    bound: Float[np.ndarray, "batch forms"]
    doppler: Float[np.ndarray, "batch forms"]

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
    for own, lobe in zip(_by_receiver(block), _by_receiver(inner), strict=True):
        peak = np.sqrt(_energies(rows, lobe, np.zeros(1))[:, :1, 0])
        level, bound, doppler = _worst(rows, own)
        least = peak - _errors(rows, lobe)[:, :1]
        found = level / peak, (bound + _errors(rows, own)) / least, doppler
        parts.append(Worst(*(np.broadcast_to(each, (len(level), 2)) for each in found)))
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


def _by_receiver(block: Block) -> Iterator[Block]:
    order, counts = np.argsort(block.second, kind="stable"), np.bincount(block.second)
    return map(block.select, np.split(order, np.cumsum(counts)[:-1]))


def _worst(rows: Rows, block: Block) -> Worst:
    if not block.radius:
        level = np.sqrt(_energies(rows, block, np.array([block.centre]))[..., 0])
        return Worst(level, level, np.full_like(level, block.centre))
    if block.doppler.moves_edges:
        found = [_by_strips(Rows(*pair), block) for pair in zip(*rows, strict=True)]
        return Worst(*np.stack(found, axis=1))
    is_wide = 2 * block.radius * block.span >= SPECTRA_FROM_BINS
    is_few = len(block) < _node_count(block) * len(block.pairs[0])
    if is_wide and is_few and block.link.pulses == 1 and not block.covers_real_delays:
        return _by_spectra(rows, block)
    return Worst.among([_on_panel(rows, block, *panel) for panel in _panels(block)])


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
    def scales(places: np.ndarray) -> np.ndarray:
        return 1 + (middle + radius * places) / block.doppler.carrier

    def dopplers(places: np.ndarray) -> np.ndarray:
        return (middle + radius * places) / scales(places)

    nodes = chebyshev_nodes(turn, NODE_ERROR)
    degree = 2 * len(nodes)  # of the scale times a polynomial's square, and one to spare
    points = np.cos(np.linspace(0, np.pi, degree + 1))
    to_points = interpolator(nodes, points) * np.sqrt(np.outer(scales(points), 1 / scales(nodes)))
    series = fft.dct(_energies(rows, block, dopplers(nodes), to_points), 1) / (2 * degree)
    energy, angle = _highest_points(series[..., :-1].reshape(-1, degree)).reshape(
        2, len(series), -1
    )
    level, slack = np.sqrt(energy.clip(min=0)), math.cos(np.pi / 2 / POINTS_PER_DEGREE) ** -0.5
    return Worst(level, slack * level, dopplers(np.cos(angle)).clip(block.low, block.high))


def _highest_points(series: Float[np.ndarray, "rows terms"]) -> Float[np.ndarray, "2 rows"]:
    """The highest of c₀ + 2·Σ c_k·cos(kθ) at `POINTS_PER_DEGREE` angles a term, and its angle.

    A first pass takes a few of them. The curvature limits how far the others rise between those.
    """
    orders = np.arange(series.shape[1])
    count = len(orders) * POINTS_PER_DEGREE // STRIDE
    first, step = fft.dct(series, 1, count + 1), np.pi / count
    rise = np.abs(series) @ orders**2 * step**2 / 4
    ends = np.maximum(first[:, :-1], first[:, 1:])
    rows, gaps = np.nonzero(ends + rise[:, None] >= first.max(axis=1, keepdims=True))
    shifts = np.linspace(0, step, STRIDE + 1)
    to_gaps = np.exp(1j * step * np.outer(np.arange(count), orders)) * np.where(orders, 2, 1)
    to_shifts = np.exp(1j * np.outer(orders, shifts))
    runs = np.array_split(np.arange(len(rows)), 1 + len(rows) * len(orders) // BLOCK)
    values = np.vstack([((series[rows[r]] * to_gaps[gaps[r]]) @ to_shifts).real for r in runs])
    heights, angles = values.max(axis=1), gaps * step + shifts[values.argmax(axis=1)]
    best = np.lexsort((heights, rows))[np.cumsum(np.bincount(rows)) - 1]
    return np.stack([heights[best], angles[best]])


def _by_spectra(rows: Rows, block: Block) -> Worst:
    """For few cuts in a wide band. S is then found as a trigonometric polynomial, by their FFTs."""
    length, weights = block.link.length, _weights(block)
    size = fft.next_fast_len(2 * length)
    energies = np.zeros((len(rows.sent), len(weights), size))
    for run in _runs(np.arange(len(block)), size):
        some = block.select(run)
        for member, pair in enumerate(zip(*rows, strict=True)):
            spectra = fft.fft(some.products(*pair), size)
            energies[member] += weights[:, run] @ (spectra.real**2 + spectra.imag**2)
    series = fft.ifft(energies.reshape(-1, size))[:, np.arange(1 - length, length)]
    level, doppler, bound, _ = spectrum_peaks(series, block.low, block.high)
    return Worst(*np.reshape([np.sqrt(level), np.sqrt(bound), doppler], (3, len(energies), -1)))


def _by_strips(rows: Rows, block: Block) -> Worst:
    """For stretched echoes of held samples, where a cut has corners. See `strips`."""
    stretch, batch = block.stretch, Rows(rows.sent[None], rows.received[None])
    pairs, which = block.pairs
    held = [HeldPair(rows.sent[u], rows.received[v], stretch) for u, v in pairs]
    counts = np.array([np.bincount(which, weights) for weights in _weights(block)])

    def scales(g: np.ndarray) -> np.ndarray:
        return 1 + g / stretch.carrier

    low, high = stretch.shift(block.low), stretch.shift(block.high)
    g = np.linspace(low, high, strip_count(block) + 1)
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
) -> Float[np.ndarray, "batch forms points"]:
    """S at these Dopplers, or at the points to which a matrix takes the cuts' values there."""
    batch, (u, v) = len(rows.sent), (side.reshape(-1, block.link.length) for side in rows)
    weights, is_whole = _weights(block), _is_in_whole_pair(block)
    total = np.zeros((batch, len(weights), len(dopplers if to_points is None else to_points)))

    def powers(values: np.ndarray) -> np.ndarray:
        parts = (z if to_points is None else z @ to_points.T for z in (values.real, values.imag))
        return next(parts) ** 2 + next(parts) ** 2

    for run in _runs(np.flatnonzero(~is_whole), batch * len(dopplers) / 8):
        values = block.select(run).tiled(batch).values(u, v, dopplers)
        total += weights[:, run] @ powers(values).reshape(batch, len(run), -1)
    if is_whole.any():  # by Parseval's theorem, so that all those pairs share their transforms
        size, leaders = block.correlation_size, np.flatnonzero(is_whole & (block.lags == 0))
        tones = block.steering(dopplers).conj()
        for member, (sent, received) in enumerate(zip(*rows, strict=True)):
            density = weights[:, leaders] @ np.abs(fft.fft(sent[block.first[leaders]], size)) ** 2
            spectra = fft.fft(received[block.second[0]] * tones, size)
            total[member] += density @ powers(np.ascontiguousarray(spectra.T)) / size
    return total


def _is_in_whole_pair(block: Block) -> Bool[np.ndarray, " cuts"]:
    """Which of one receiver's cuts are of a code whose every lag counts, with one weight."""
    link, which = block.link, block.pairs[1]
    if link.pulses > 1 or block.covers_real_delays:
        return np.zeros(len(block), bool)
    gains = np.zeros(which.max() + 1)
    gains[which] = block.gains
    alike = np.bincount(which, block.gains == gains[which])
    return (alike == (link.length if link.cyclic else 2 * link.length - 1))[which]


def _errors(rows: Rows, block: Block) -> Float[np.ndarray, "batch forms"]:
    """The most that rounding and interpolation can hide of √S."""
    cycles = max(-block.low, block.high) * block.span
    share = MAGNIFICATION * rounding_allowance(max(block.link.length, cycles)) + NODE_ERROR
    share += REMAINDER * block.covers_real_delays
    u, v = (np.linalg.norm(x, axis=2) for x in (rows.sent, block.timing.weighted(rows.received)))
    return share * np.sqrt((u[:, block.first] * v[:, block.second]) ** 2 @ _weights(block).T)


def _weights(block: Block) -> Float[np.ndarray, "forms cuts"]:
    """The factors on the cuts' powers: without the problem's weights, and with any."""
    plain, weighted = block.shares, (block.gains * block.link.length) ** 2
    return (
        plain[None] if np.abs(weighted - plain).max() < SAME_WEIGHT else np.stack([plain, weighted])
    )


def _runs(cuts: np.ndarray, size: float) -> list[np.ndarray]:
    """The numbers of some cuts in runs that fit in memory, if each takes `size` numbers."""
    return np.array_split(cuts, min(len(cuts), math.ceil(len(cuts) * size / BLOCK)))
