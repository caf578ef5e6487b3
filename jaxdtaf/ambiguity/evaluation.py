"""From a code and a problem to its metrics: the proof of each of the problem's cuts."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex

from jaxdtaf.ambiguity.kernels import BLOCK, daf, dtaf
from jaxdtaf.ambiguity.metrics import Metrics, NotchLevel, ZoneLevel, decibels
from jaxdtaf.ambiguity.panels import TERMS
from jaxdtaf.ambiguity.proof import Peaks, block_peaks
from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Code, as_code, distance, nearest, unit_power
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.limits import require_memory
from jaxdtaf.problem import Notch, Problem, warn_if_wideband
from jaxdtaf.problem.cuts import Block, cuts_of

# A proof's work is counted in chips times FFTs.
MAX_PROOF_WORK = TERMS * 1e11  # about a day
MAX_OPTIONAL_WORK = 3e7  # a second or two, for a figure that nobody asked for
# Measured: the bytes for each chip, for each chip and cycle of Doppler, and for each grid point.
CHIP_BYTES, BAND_BYTES, GRID_BYTES = 400, 1600, 100
COPIES = 8  # of a batch of codes, that its proof holds at once

Codes = Complex[np.ndarray, "batch variables"]


class Highest(NamedTuple):
    """The highest of some cuts for one code: amplitudes over N, and the place."""

    level: float
    bound: float
    weighted_level: float
    weighted_bound: float
    lag: int
    doppler: float


def evaluate(code: Any, problem: Problem | None = None, **region: Any) -> Metrics:
    """Measure any nonzero code, and prove its peak sidelobe level.

    Args:
        code: A vector of chips, or a `Design`, whose own problem is then the default.
        problem: The region. If it has `phases`, the code is first rounded to that alphabet,
            with a warning if that changes it. The keyword `phases=` rounds without one.
        **region: Arguments of `Problem`, such as `max_lag=12, max_doppler=3 / 128`. They
            make a problem, or change the one given.
    """
    return evaluate_batch([code], problem or getattr(code, "problem", None), **region)[0]


def evaluate_batch(
    codes: Iterable[Any], problem: Problem | None = None, **region: Any
) -> list[Metrics]:
    """`evaluate` for many codes of one length, in batches on JAX's default device."""
    vectors = [as_code(code) for code in codes]
    if not vectors:
        return []
    problem = region_for(len(vectors[0]), problem, **region)
    if other := {len(vector) for vector in vectors} - {problem.length}:
        raise InputError(
            f"A code has {other.pop()} chips, but the problem has {problem.length}; "
            "evaluate each length with a problem of its own."
        )
    check_proof_size(problem)
    warn_if_wideband(problem.radar, problem.length, problem.fastest)
    asked = "phases" in region
    vectors = [nearest(v, problem.phases) if asked else on_alphabet(v, problem) for v in vectors]
    step = max(1, BLOCK // (COPIES * problem.length))
    batches = (np.stack(vectors[i : i + step]) for i in range(0, len(vectors), step))
    return [metrics for batch in batches for metrics in measure(batch, problem, report=True)]


def transmitted(code: Any, problem: Problem | None) -> tuple[Code, Problem]:
    """The code as `evaluate` sees it, at unit power and on the alphabet, and its problem."""
    chips = as_code(code)
    problem = getattr(code, "problem", None) if problem is None else problem
    if problem is None:
        raise InputError(
            "A bare code has no region; give problem=Problem(length, max_lag, max_doppler)."
        )
    if region_for(len(chips), problem).length != len(chips):
        raise InputError(
            f"The code has {len(chips)} chips, but the problem has {problem.length}; "
            f"use problem.replace(length={len(chips)})."
        )
    return unit_power(on_alphabet(chips, problem)), problem


def on_alphabet(code: Code, problem: Problem) -> Code:
    """The code rounded to the problem's alphabet, with a warning if that makes it another."""
    rounded = nearest(code, problem.phases)
    if problem.phases is not None and distance(code, rounded) > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"The code is not on the {problem.alphabet}, so all that follows is true of the code "
            "rounded to it. For the code as it is, use problem.replace(phases=None) (--phases 0).",
            JaxdtafWarning,
            stacklevel=4,
        )
    return rounded


def region_for(length: int, problem: Problem | None, **region: Any) -> Problem:
    """The problem that a `problem` argument and keyword changes to it come to."""
    if problem is None:
        return Problem(length, **region)
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {problem!r}; give a Problem, or max_lag= and max_doppler=."
        )
    return problem.replace(**region) if region else problem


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
                f"A region of {len(block):,} lags by {bins:,.0f} Doppler bins is too large "
                f"to prove at N = {problem.length:,}; take fewer lags or a narrower interval."
            )
    widest = 2 * max(block.radius for block in cuts.required)
    needed = problem.length * (CHIP_BYTES + BAND_BYTES * widest) + GRID_BYTES * problem.grid
    require_memory(needed, "This proof", "take a narrower interval or a shorter code")


def measure(codes: Codes, problem: Problem, *, report: bool = False) -> list[Metrics]:
    """The metrics of codes that have been checked already, exactly as they are.

    `report` adds the figures that play no part in ranking codes, where they are quick to find.
    """
    codes, cuts = np.stack([unit_power(code) for code in codes]), cuts_of(problem)
    region = [(block, block_peaks(codes, block)) for block in cuts.region]
    zones = [_proven(codes, blocks) for blocks in cuts.zones]
    minimised = region + [part for parts in zones for part in parts if not part[0].held]
    grid = _grid_levels(codes, [block.on_grid(problem.grid) for block in cuts.minimised])
    notches = [
        _notch_levels(codes, *pair) for pair in zip(problem.notches, cuts.notches, strict=True)
    ]

    def optional(blocks: list[Block]) -> list[tuple[Block, Peaks]]:
        return _proven(codes, blocks) if report and proof_work(blocks) <= MAX_OPTIONAL_WORK else []

    others = (
        optional(cuts.other_lags) if problem.ceiling_db is None else _proven(codes, cuts.other_lags)
    )
    wider = optional([block.widened(0.5 / problem.length) for block in cuts.minimised])

    def metrics(i: int) -> Metrics:
        top = _highest(minimised, i)
        level, doppler, bound = (field[i] for field in region[0][1]) if region else np.zeros((3, 0))
        found: dict[str, Any] = {}
        if others:
            other = _highest(others, i)
            found |= {"other_lags_db": _db(other.level), "other_lags_bound_db": _db(other.bound)}
            found |= {"other_lags_lag": other.lag, "other_lags_doppler": other.doppler}
        if wider:
            found["wider_doppler_db"] = _db(_highest(wider, i).level)
        in_zones = (_highest(parts, i, unfold=True) for parts in zones)
        return Metrics(
            problem=problem,
            ntpsl_db=_db(top.level),
            ntpsl_bound_db=_db(top.bound),
            weighted_ntpsl_db=_db(top.weighted_level),
            weighted_ntpsl_bound_db=_db(top.weighted_bound),
            peak_lag=top.lag,
            peak_doppler=top.doppler,
            lag_levels_db=tuple(_db(level / problem.length)),
            lag_bounds_db=tuple(_db(bound / problem.length)),
            lag_dopplers=tuple(doppler.tolist()),
            notches=tuple(levels[i] for levels in notches),
            zones=tuple(
                ZoneLevel(zone, _db(peak.level), _db(peak.bound), peak.lag, peak.doppler)
                for zone, peak in zip(problem.zones, in_zones, strict=True)
            ),
            modulus_error=float(np.abs(np.abs(codes[i]) - 1).max()),
            **{name: _db(values[i]) for name, values in grid.items()},
            **found,
        )

    return [metrics(i) for i in range(len(codes))]


def peak_levels(codes: Codes, blocks: list[Block]) -> list[float]:
    """The highest level in dB that each code has in these cuts, without their weights."""
    parts = _proven(np.stack([unit_power(code) for code in codes]), blocks)
    return [_db(_highest(parts, i).level) for i in range(len(codes))]


def _db(amplitudes: Any) -> Any:
    return decibels(amplitudes).tolist()


def _proven(codes: Codes, blocks: list[Block]) -> list[tuple[Block, Peaks]]:
    """Peaks that are tight for the highest cut of each weight."""
    return [(b, block_peaks(codes, b, np.unique(b.gains, return_inverse=True)[1])) for b in blocks]


def _highest(parts: list[tuple[Block, Peaks]], code: int, *, unfold: bool = False) -> Highest:
    """`unfold` gives the place in a mirrored block as it was asked for."""
    block, peaks = max(parts, key=lambda part: part[1].level[code].max())
    cut, sign = peaks.level[code].argmax(), -1 if unfold and block.mirrored else 1
    return Highest(
        peaks.level[code, cut] / block.bank.length,
        max(p.bound[code].max() for _, p in parts) / block.bank.length,
        max((b.gains * p.level[code]).max() for b, p in parts),
        max((b.gains * p.bound[code]).max() for b, p in parts),
        sign * int(block.lags[cut]),
        sign * float(peaks.frequency[code, cut]) + 0.0,
    )


def _grid_levels(codes: Codes, blocks: list[Block]) -> dict[str, np.ndarray]:
    """NGPSL, plain and weighted, and NWISL, as amplitude ratios for each code."""
    peaks, weighted, sums, count = [], [], [], 0
    for block in blocks:
        points = len(block.bins)
        pieces = min(len(block), math.ceil(len(codes) * len(block) * points / (4 * BLOCK)))
        for part in map(block.select, np.array_split(np.arange(len(block)), pieces)):
            with jax.enable_x64():
                if block.grid:
                    values = daf(codes, part.lags, block.bins, grid=block.grid)
                else:
                    values = dtaf(codes, part.lags, [block.centre])
                magnitudes = np.abs(np.asarray(values))
            peaks.append(magnitudes.max(axis=(1, 2)) / block.bank.length)
            weighted.append((part.gains * magnitudes.max(axis=2)).max(axis=1))
            sums.append(magnitudes.sum(axis=2) @ part.gains)
        count += len(block) * points
    return {
        "ngpsl_db": np.max(peaks, axis=0),
        "weighted_ngpsl_db": np.max(weighted, axis=0),
        "nwisl_db": np.sum(sums, axis=0) / count,
    }


def _notch_levels(codes: Codes, notch: Notch, block: Block) -> list[NotchLevel]:
    level, frequency, bound = block_peaks(codes, block)
    place = np.take_along_axis(frequency, level.argmax(axis=1)[:, None], axis=1)[:, 0]
    depth, proven = (
        -decibels(a.max(axis=1) / math.sqrt(block.bank.length)) for a in (level, bound)
    )
    return [NotchLevel(notch, *row) for row in np.stack([depth, proven, place], 1).tolist()]
