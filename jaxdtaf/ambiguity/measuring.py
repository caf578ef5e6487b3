"""The proof of each of a problem's cuts, gathered into metrics."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex

from jaxdtaf.ambiguity.kernels import BLOCK, cross_daf, cross_dtaf
from jaxdtaf.ambiguity.lower_bounds import lower_bound
from jaxdtaf.ambiguity.metrics import Metrics, NotchLevel, ZoneLevel, decibels
from jaxdtaf.ambiguity.panels import TERMS
from jaxdtaf.ambiguity.proof import Peaks, block_peaks
from jaxdtaf.codes import UNIMODULAR_TOLERANCE, unit_power
from jaxdtaf.errors import InputError
from jaxdtaf.limits import require_memory
from jaxdtaf.problem import Notch, Problem
from jaxdtaf.problem.cuts import Block, Cuts, cuts_of

# A proof's work is counted in chips times FFTs.
MAX_PROOF_WORK = TERMS * 1e11  # about a day
MAX_OPTIONAL_WORK = 3e7  # a second or two, for a figure that nobody asked for
# Measured: the bytes for each chip, for each chip and cycle of Doppler, and for each grid point.
CHIP_BYTES, BAND_BYTES, GRID_BYTES = 400, 1600, 100
CUT_BYTES = 250

Batch = Complex[np.ndarray, "batch *variables"]
Proven = list[tuple[Block, Peaks]]


class Highest(NamedTuple):
    """The highest of some cuts for one code: amplitudes over N, and the place."""

    level: float
    bound: float
    weighted_level: float
    weighted_bound: float
    lag: int
    doppler: float
    pair: tuple[int, int]


def proof_work(blocks: Iterable[Block]) -> float:
    """The chips times the FFTs that proving these cuts takes."""
    total = 0.0
    for block in blocks:
        bins = 2 * block.radius * max(block.bank.length, block.grid or 0) + 1
        transforms = min(len(block), bins * len(block.pairs[0])) * (TERMS if block.radius else 1)
        total += max(block.bank.length, bins) * transforms
    return total


def check_proof_size(problem: Problem) -> None:
    """Refuse a problem whose proof would take days, or not fit in memory."""
    cuts = cuts_of(problem)
    for block in *cuts.required, *(block.on_grid(problem.grid) for block in cuts.minimised):
        if proof_work([block]) > MAX_PROOF_WORK:
            bins = 2 * block.radius * (block.grid or problem.length) + 1
            raise InputError(
                f"A region of {len(block):,} cuts by {bins:,.0f} Doppler bins is too large "
                f"to prove at N = {problem.length:,}; take fewer lags, codes or Dopplers."
            )
    widest = 2 * max(block.radius for block in cuts.required)
    needed = problem.length * (CHIP_BYTES + BAND_BYTES * widest) + GRID_BYTES * problem.grid
    needed += CUT_BYTES * sum(map(len, cuts.required))
    require_memory(needed, "This proof", "take a narrower interval or a shorter code")


def measure(codes: Batch, problem: Problem, *, report: bool = False) -> list[Metrics]:
    """The metrics of codes, or sets, that have been checked already, exactly as they are.

    `report` adds the figures that play no part in ranking codes, where they are quick to find.
    """
    codes, cuts = unit_power(codes.reshape(len(codes), problem.codes, -1)), cuts_of(problem)
    region, zones = (
        _proven(codes, cuts.region, each_lag=True),
        [_proven(codes, z) for z in cuts.zones],
    )
    minimised = region + [part for parts in zones for part in parts if not part[0].held]
    grid = _grid_levels(codes, [block.on_grid(problem.grid) for block in cuts.minimised])
    notches = [
        _notch_levels(codes, *pair) for pair in zip(problem.notches, cuts.notches, strict=True)
    ]
    wants_others = problem.ceiling_db is not None or (report and are_quick(cuts))
    others = _proven(codes, cuts.other_lags) if wants_others else []
    widened = [block.widened(0.5 / problem.length) for block in cuts.minimised]
    wider = _proven(codes, widened) if report and proof_work(widened) <= MAX_OPTIONAL_WORK else []
    least = lower_bound(problem) if report else 0

    def metrics(i: int) -> Metrics:
        top, error = _highest(minimised, i), float(np.abs(np.abs(codes[i]) - 1).max())
        found: dict[str, Any] = {name: _db(values[i]) for name, values in grid.items()}
        if problem.codes > 1:
            found |= _of_pairs(minimised, i) | {"peak_pair": top.pair}
        if others:
            other = _highest(others, i)
            found |= {"other_lags_db": _db(other.level), "other_lags_bound_db": _db(other.bound)}
            found |= {"other_lags_lag": other.lag, "other_lags_doppler": other.doppler}
        if wider:
            found["wider_doppler_db"] = _db(_highest(wider, i).level)
        if least and error <= UNIMODULAR_TOLERANCE:
            found["lower_bound_db"] = _db(least)
        in_zones = (_highest(parts, i, unfold=True) for parts in zones)
        return Metrics(
            problem=problem,
            ntpsl_db=_db(top.level),
            ntpsl_bound_db=_db(top.bound),
            weighted_ntpsl_db=_db(top.weighted_level),
            weighted_ntpsl_bound_db=_db(top.weighted_bound),
            peak_lag=top.lag,
            peak_doppler=top.doppler,
            notches=tuple(levels[i] for levels in notches),
            zones=tuple(
                ZoneLevel(zone, _db(peak.level), _db(peak.bound), peak.lag, peak.doppler)
                for zone, peak in zip(problem.zones, in_zones, strict=True)
            ),
            modulus_error=error,
            **_of_each_lag(region, i, np.array(problem.lags, int)),
            **found,
        )

    return [metrics(i) for i in range(len(codes))]


def are_quick(cuts: Cuts, most: float | None = None) -> bool:
    """Whether the other lags take at most this much work. A large set's are not even listed."""
    most, count = most or MAX_OPTIONAL_WORK, cuts.bank.codes**2 * len(cuts.other_lag_list)
    return count <= max(most / TERMS, cuts.bank.length) and proof_work(cuts.other_lags) <= most


def peak_levels(codes: Batch, blocks: list[Block]) -> list[float]:
    """The highest level in dB that each code, or set, has in these cuts, without their weights."""
    parts = _proven(unit_power(codes), blocks)
    return [_db(_highest(parts, i).level) for i in range(len(codes))]


def highest_of_each(groups: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct groups in rising order, and the index of the highest value in each."""
    order = np.lexsort((-values, groups))
    distinct, first = np.unique(groups[order], return_index=True)
    return distinct, order[first]


def _db(amplitudes: Any) -> Any:
    return decibels(amplitudes).tolist()


def _proven(codes: Batch, blocks: list[Block], *, each_lag: bool = False) -> Proven:
    """Peaks that are tight for the highest cut of each pair and weight, and perhaps each lag."""
    parts = []
    for block in blocks:
        weights = np.unique(block.gains, return_inverse=True)[1]
        groupings = [block.pairs[1] * (weights.max() + 1) + weights, np.abs(block.signed_lags)]
        parts.append((block, block_peaks(codes, block, *groupings[: 1 + each_lag])))
    return parts


def _highest(parts: Proven, code: int, *, unfold: bool = False) -> Highest:
    """`unfold` gives the place in a mirrored block as it was asked for."""
    block, peaks = max(parts, key=lambda part: part[1].level[code].max())
    cut, sign = peaks.level[code].argmax(), -1 if unfold and block.mirrored else 1
    return Highest(
        peaks.level[code, cut] / block.bank.length,
        max(p.bound[code].max() for _, p in parts) / block.bank.length,
        max((b.gains * p.level[code]).max() for b, p in parts),
        max((b.gains * p.bound[code]).max() for b, p in parts),
        sign * int(block.signed_lags[cut]),
        sign * float(peaks.frequency[code, cut]) + 0.0,
        (int(block.first[cut]), int(block.second[cut])),
    )


def _of_each_lag(region: Proven, code: int, lags: np.ndarray) -> dict[str, Any]:
    """For each of the region's lags, the highest over both its signs and over all the pairs."""
    level, doppler, bound = np.zeros((3, 0))
    for block, peaks in region:
        sizes, length = np.abs(block.signed_lags), block.bank.length
        distinct, by_level = highest_of_each(sizes, peaks.level[code])
        which = distinct.searchsorted(
            np.minimum(lags, length - lags) if block.bank.cyclic else lags
        )
        level, doppler = (
            peaks.level[code, by_level[which]] / length,
            peaks.frequency[code, by_level[which]],
        )
        bound = peaks.bound[code, highest_of_each(sizes, peaks.bound[code])[1][which]] / length
    found = {
        "lag_levels_db": _db(level),
        "lag_bounds_db": _db(bound),
        "lag_dopplers": doppler.tolist(),
    }
    return {name: tuple(values) for name, values in found.items()}


def _of_pairs(parts: Proven, code: int) -> dict[str, Any]:
    bank = parts[0][0].bank
    levels, bounds = tables = np.zeros((2, bank.codes, bank.codes))
    for block, peaks in parts:
        for table, values in (levels, peaks.level), (bounds, peaks.bound):
            np.maximum.at(table, (block.first, block.second), values[code] / bank.length)
    if not bank.cyclic:  # a pair's lags under 0 are those of the same two the other way round
        levels, bounds = np.maximum(tables, tables.mT)
    cross = levels - 2 * np.diag(np.diag(levels) + 1)
    return {
        "auto_db": _db(np.diag(levels).max()),
        "cross_db": _db(cross.max()),
        "pair_bounds_db": tuple(map(tuple, _db(bounds))),
        "worst_pair": divmod(int(cross.argmax()), bank.codes),
    }


def _grid_levels(codes: Batch, blocks: list[Block]) -> dict[str, np.ndarray]:
    """NGPSL, plain and weighted, and NWISL, as amplitude ratios for each code."""
    peaks, weighted, sums, count = [], [], [], 0
    for block in blocks:
        for part in _pieces(block, 4 * BLOCK // (len(codes) * len(block.bins))):
            (pairs, which), (lags, column) = part.pairs, np.unique(part.lags, return_inverse=True)
            rows, cyclic = (codes[:, pairs[:, 0]], codes[:, pairs[:, 1]], lags), block.bank.cyclic
            with jax.enable_x64():
                if block.grid:
                    values = cross_daf(*rows, block.bins, grid=block.grid, periodic=cyclic)
                else:
                    values = cross_dtaf(*rows, [block.centre], periodic=cyclic)
                magnitudes = np.abs(np.asarray(values)[:, which, column])
            peaks.append(magnitudes.max(axis=(1, 2)) / block.bank.length)
            weighted.append((part.gains * magnitudes.max(axis=2)).max(axis=1))
            sums.append(magnitudes.sum(axis=2) @ part.gains)
        count += len(block) * len(block.bins)
    return {
        "ngpsl_db": np.max(peaks, axis=0),
        "weighted_ngpsl_db": np.max(weighted, axis=0),
        "nwisl_db": np.sum(sums, axis=0) / count,
    }


def _pieces(block: Block, most: int) -> list[Block]:
    """The block in runs of about `most` cuts, with few enough pairs to copy their rows."""
    count = max(len(block) / max(most, 1), len(block.pairs[0]) * block.bank.length / BLOCK)
    runs = np.array_split(np.arange(len(block)), min(len(block), math.ceil(count)))
    return [block] if len(runs) == 1 else list(map(block.select, runs))


def _notch_levels(codes: Batch, notch: Notch, block: Block) -> list[NotchLevel]:
    level, frequency, bound = block_peaks(codes, block)
    place = np.take_along_axis(frequency, level.argmax(axis=1)[:, None], axis=1)[:, 0]
    depth, proven = (
        -decibels(a.max(axis=1) / math.sqrt(block.bank.length)) for a in (level, bound)
    )
    return [NotchLevel(notch, *row) for row in np.stack([depth, proven, place], 1).tolist()]
