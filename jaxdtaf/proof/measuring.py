"""The proof of each of a problem's cuts, gathered into metrics."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Filtered, unit_power
from jaxdtaf.errors import InputError
from jaxdtaf.limits import require_memory
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Notch, Problem, Zone
from jaxdtaf.problem.blocks import Block, numbered
from jaxdtaf.problem.calibrated import counts_ringing
from jaxdtaf.problem.corners import at_corner
from jaxdtaf.problem.cuts import Cuts, cuts_of
from jaxdtaf.problem.hardware import WHOLE
from jaxdtaf.problem.refusals import NEAR_INTERVALS
from jaxdtaf.proof import shaping
from jaxdtaf.proof.branch_and_bound import Peaks, block_peaks, proof_work
from jaxdtaf.proof.corners import Ends, corner_rows, worst_of
from jaxdtaf.proof.grid import grid_levels
from jaxdtaf.proof.integrated import integrated_figures, integrated_work, merit_factor
from jaxdtaf.proof.lower_bounds import lower_bound
from jaxdtaf.proof.masks import mask_levels, spectra_of
from jaxdtaf.proof.metrics import Metrics, NotchLevel, TripLevel, ZoneLevel, decibels
from jaxdtaf.proof.panels import TERMS
from jaxdtaf.proof.stretched import stretched_db
from jaxdtaf.proof.tolerance import MovedPeak, moved_peak

# A proof's work is counted in chips times FFTs.
MAX_PROOF_WORK = TERMS * 1e11  # about a day
MOST_REPORTED_INTERVALS = 32  # for each, a second trip takes about two proofs of the first
MAX_OPTIONAL_WORK = 3e7  # a second or two, for a figure that nobody asked for
WORK_PER_SECOND = 1.5e7  # only what a time limit sets aside rests on this guess at a machine
SCREEN_GAIN = 6  # by which the first pass in single precision speeds up a set's proof
# Measured: the bytes for each chip, for each chip and cycle of Doppler, and for each grid point.
CHIP_BYTES, BAND_BYTES, GRID_BYTES = 400, 1600, 100
CUT_BYTES, STRETCHED_BYTES = 250, 8000  # for each cut; and more for each sample, if echoes stretch

Batch = Complex[np.ndarray, "batch *variables"]
ProvenBlocks = list[tuple[Block, Peaks]]


class Highest(NamedTuple):
    """The highest of some cuts for one code: amplitudes over N, and the place."""

    level: float
    bound: float
    weighted_level: float
    weighted_bound: float
    lag: float
    doppler: float
    pair: tuple[int, int]


def check_proof_size(problem: Problem) -> None:
    """Refuse a problem whose proof would take days, or not fit in memory."""
    cuts, copies = cuts_of(problem), len(problem.corners) + 1
    if problem.trips > 1:  # before their cuts are listed
        count = problem.codes**2 * (2 * problem.farthest_lag * problem.rate + 1)
        count *= (problem.trips - 1) * min(np.size(problem.pri or 1), problem.pulses) * copies
        require_memory(CUT_BYTES * count, "These trips", "take fewer trips, codes or lags")
    for block in *cuts.required, *cuts.on_grid:
        if proof_work([block]) > MAX_PROOF_WORK:
            bins = 2 * block.radius * (block.grid or block.span) + 1
            raise InputError(
                f"A region of {len(block):,} cuts by {bins:,.0f} Doppler bins is too large "
                f"to prove at N = {problem.length:,}; take fewer lags, codes or Dopplers."
            )
    widest = 2 * max(block.radius for block in cuts.required)
    needed = cuts.link.length * (CHIP_BYTES + BAND_BYTES * widest)
    needed += GRID_BYTES * cuts.grid * (1 if problem.pulses == 1 else widest)
    needed += STRETCHED_BYTES * cuts.link.length * problem.wideband
    needed += CUT_BYTES * sum(map(len, cuts.required)) * (2 * copies - 1)
    fewer = ", or fewer corners" * bool(problem.corners)
    require_memory(needed, "This proof", f"take a narrower interval or a shorter code{fewer}")
    for corner in problem.corners:  # which refuses one that does not go with the rest
        at_corner(problem, corner)


def prove(pair: Filtered, problem: Problem, *, report: bool = False, isl: bool = False) -> Metrics:
    """`measure` for one code or set, with its filter."""
    filters = None if pair.filter is None else pair.filter[None]
    return measure(pair.code[None], problem, filters=filters, report=report, isl=isl)[0]


def measure(
    codes: Batch,
    problem: Problem,
    *,
    filters: Batch | None = None,
    rows: Rows | None = None,
    ends: Ends | None = None,
    report: bool = False,
    isl: bool = False,
) -> list[Metrics]:
    """The metrics of codes, or sets, that have been checked already, exactly as they are.

    Args:
        filters: The taps that come with each, if the receiver is not matched or kept.
        rows: What is sent and what receives it, if not what the link makes of those.
        ends: With the rows of one code, what its other corners are to be proven with.
        report: Adds the figures that play no part in ranking codes, where they are quick to find.
        isl: Adds the ISL, which a report has anyway, and so does a problem that needs it.
    """
    found = _nominal(codes, problem, rows or problem.link.rows(codes, filters), report, isl)
    for number, code in enumerate(codes if problem.corners else ()):
        own = ends or Ends.of(Filtered(code, None if filters is None else filters[number]), problem)
        each = (corner_rows(own, problem, corner) for corner in problem.corners)
        others = [_nominal(code[None], *corner, report, isl)[0] for corner in each]
        found[number] = worst_of(found[number], others)
    return found


def _nominal(codes: Batch, problem: Problem, rows: Rows, report: bool, isl: bool) -> list[Metrics]:
    """`measure` for these rows alone."""
    codes, cuts = codes.reshape(len(codes), problem.codes * problem.pulses, -1), cuts_of(problem)
    rate = problem.rate
    region = [(b, block_peaks(rows, b, b.groups, _lag_groups(b, rate))) for b in cuts.region]
    zones = [_proven(rows, zone) for zone in cuts.zones]
    minimised = region + [part for parts in zones for part in parts if not part[0].constrained]
    trips = [_proven(rows, trip) for trip in cuts.trips or _second_trip(cuts) * report]
    later = [
        part for trip in trips for part in trip if problem.trips > 1 and not part[0].constrained
    ]
    of_trips = [_highest(parts, rate) for parts in [minimised, *trips] * bool(trips)]
    grid = grid_levels(rows, cuts.on_grid)
    notches = [
        _notch_levels(rows, *pair, rate) for pair in zip(problem.notches, cuts.notches, strict=True)
    ]
    wants_others = problem.ceiling_db is not None or (report and are_quick(cuts))
    others = _proven(rows, cuts.other_lags) if wants_others else []
    wants_wider = report and problem.knows_doppler
    widened = [
        b.widened(0.5 / problem.duration / rate) for b in cuts.minimised_with_trips if wants_wider
    ]
    wider = _proven(rows, widened) if proof_work(widened) <= MAX_OPTIONAL_WORK else []
    least = lower_bound(problem) if report else 0
    tops, of_others, of_wider = (
        _highest(parts, rate) for parts in (minimised + later, others, wider)
    )
    of_zones = [_highest(parts, rate, unfold=True) for parts in zones]
    of_lags = _of_each_lag(region, len(codes), problem)
    integrated = integrated_figures(rows, cuts) if report or isl or problem.needs_isl else None

    def metrics(i: int) -> Metrics:
        top, error = tops[i], _modulus_error(codes[i], problem)
        found: dict[str, Any] = {name: _db(values[i]) for name, values in grid.items()}
        found |= integrated[i] if integrated else {}
        if problem.codes > 1:
            found |= _of_pairs(minimised, i) | {"peak_pair": top.pair}
        if others:
            other = of_others[i]
            found |= {"other_lags_db": _db(other.level), "other_lags_bound_db": _db(other.bound)}
            found |= {"other_lags_lag": other.lag, "other_lags_doppler": other.doppler}
        if wider:
            found["wider_doppler_db"] = _db(of_wider[i].level)
        if least and error <= UNIMODULAR_TOLERANCE:
            found["lower_bound_db"] = _db(least)
        own = Rows(rows.sent[i], rows.received[i])
        found |= _of_waveform(own, codes[i], cuts, top, report)
        if report and len(codes) == 1:
            found["stretched_db"] = stretched_db(rows, problem, top.level)
        return Metrics(
            problem=problem,
            ntpsl_db=_db(top.level),
            ntpsl_bound_db=_db(top.bound),
            weighted_ntpsl_db=_db(top.weighted_level),
            weighted_ntpsl_bound_db=_db(top.weighted_bound),
            peak_lag=top.lag,
            peak_doppler=top.doppler,
            notches=tuple(levels[i] for levels in notches),
            zones=_zone_levels([each[i] for each in of_zones], problem),
            trips=_trip_levels([each[i] for each in of_trips], problem),
            modulus_error=error,
            **of_lags[i],
            **found,
        )

    return [metrics(i) for i in range(len(codes))]


def _of_waveform(
    rows: Rows, code: np.ndarray, cuts: Cuts, top: Highest, report: bool
) -> dict[str, Any]:
    """The fields of `Metrics` that come from one code's rows, and from no proof of its cuts."""
    problem, link, found = cuts.problem, cuts.link, dict[str, Any]()
    apart = Rows(*map(link.apart, rows))
    if link.has_loss:
        found["loss_db"] = float(link.loss_db(rows).max())
    if problem.pulses > 1:
        found["complementary"] = shaping.is_complementary(code, problem)
    if report or problem.counts_inner_lobes:
        found |= shaping.lobe_figures(rows, problem)
    if report:
        found |= _of_envelope(apart, code, problem) | _of_doppler(apart, top, problem)
    if report and _has_merit_factor(problem):
        found["merit_factor"] = merit_factor(code[0])
    if (report and problem.is_shaped) or problem.max_bandwidth is not None:
        band = shaping.bandwidth(apart.sent, code, problem)
        found |= {"bandwidth": band.width, "is_aliased": band.is_aliased}
    if problem.mask:
        found["mask"] = mask_levels(spectra_of(rows.sent, code, problem), problem.mask)
    return found


def _zone_levels(tops: list[Highest], problem: Problem) -> tuple[ZoneLevel, ...]:
    return tuple(
        ZoneLevel(
            zone, _db(top.level), _db(top.bound), _in_zone(top.lag, zone, problem), top.doppler
        )
        for zone, top in zip(problem.zones, tops, strict=True)
    )


def _trip_levels(tops: list[Highest], problem: Problem) -> tuple[TripLevel, ...]:
    return tuple(
        TripLevel(k + 1, _db(top.level), _db(top.bound), top.lag, top.doppler, k < problem.trips)
        for k, top in enumerate(tops)
    )


def _second_trip(cuts: Cuts) -> list[list[Block]]:
    """The cuts of a train's second trip, unless they take too long, or cannot be proven."""
    problem = cuts.problem
    if problem.pulses == 1 or (problem.samples_per_chip and NEAR_INTERVALS.is_in(problem)):
        return []
    return [] if len(np.unique(problem.pri or 0)) > MOST_REPORTED_INTERVALS else [cuts.trip(1)]


def report_seconds(problem: Problem) -> float:
    """A rough guess at the time of a proof with its report."""
    cuts = cuts_of(problem)
    others = proof_work(cuts.other_lags) if are_quick(cuts) else 0
    minimised, is_screened = proof_work(cuts.minimised), problem.codes > 2 and problem.max_doppler
    work = (
        proof_work(cuts.required) / (SCREEN_GAIN if is_screened and not problem.wideband else 1)
        + others
        + integrated_work(cuts)
        + min(
            TERMS * minimised,
            MAX_OPTIONAL_WORK,
            2 * minimised + TERMS * cuts.link.length * cuts.link.codes**2,
        )
        * (TERMS * cuts.link.length * cuts.link.codes**2 <= MAX_OPTIONAL_WORK)
    )
    work += proof_work(block for trip in cuts.trips or _second_trip(cuts) for block in trip)
    return work * (1 + 2 * len(problem.corners)) / WORK_PER_SECOND  # a corner has both signs of lag


def are_quick(cuts: Cuts, most: float | None = None) -> bool:
    """Whether the other lags take at most this much work. A large set's are not even listed."""
    most, count = most or MAX_OPTIONAL_WORK, cuts.link.codes**2 * len(cuts.other_lag_list)
    return count <= max(most / TERMS, cuts.link.length) and proof_work(cuts.other_lags) <= most


def peak_levels(rows: Rows, blocks: list[Block]) -> list[float]:
    """The highest level in dB that each code, or set, has in these cuts, without their weights."""
    return [_db(top.level) for top in _highest(_proven(rows, blocks), 1)]


def highest_of_each(groups: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct groups in rising order, and the index of the highest value in each."""
    distinct, which = numbered(groups)
    np.maximum.at(highest := np.full(len(distinct), -np.inf), which, values)
    tops = np.flatnonzero(values == highest[which])
    return distinct, tops[np.unique(which[tops], return_index=True)[1]]


def _db(amplitudes: Any) -> Any:
    return decibels(amplitudes).tolist()


def _proven(rows: Rows, blocks: list[Block]) -> ProvenBlocks:
    """Peaks that are tight for the highest cut of each pair and weight."""
    return [(block, block_peaks(rows, block, block.groups)) for block in blocks]


def _whole_lags(block: Block, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last whole lag whose level each cut counts for.

    Lag l stands for the delays from l − 1 to l, and a cut bounds those up to the cuts beside it.
    So the cut at a whole delay counts for two lags. A proof of real delays covers only those on
    the cut's inner side.
    """
    sizes = np.abs(block.signed_lags)
    if rate == 1:
        return sizes, sizes
    farthest = sizes + (not block.covers_real_delays)
    first, last = np.floor((sizes - 1) / rate + WHOLE) + 1, np.ceil(farthest / rate - WHOLE)
    return first.astype(int), last.astype(int)


def _lag_groups(block: Block, rate: float) -> np.ndarray:
    """A number that the cuts share which count for the same whole lags."""
    first, last = _whole_lags(block, rate)
    return first * (last.max() + 1) + last


def _in_zone(lag: float, zone: Zone, problem: Problem) -> float:
    """Of the lags that are one and the same in a period, the nearest to the zone's own."""
    lags = [lag + periods * problem.length for periods in (0, -1, 1)[: 1 + 2 * problem.periodic]]
    return min(lags, key=lambda each: np.abs(np.subtract(zone.lags, each)).min())


def _has_merit_factor(problem: Problem) -> bool:
    is_one = problem.codes == problem.pulses == 1 and not problem.periodic
    is_bare = problem.link.is_plain and not problem.has_inner_delays
    return is_one and is_bare and len(problem.lags) == problem.length - 1


def _without_margin(codes: np.ndarray, problem: Problem) -> np.ndarray:
    return codes[:, problem.margin : codes.shape[1] - problem.margin]


def _modulus_error(codes: np.ndarray, problem: Problem) -> float:
    rows = (
        map(np.trim_zeros, _without_margin(codes, problem)) if problem.samples_per_chip else [codes]
    )
    if problem.pulses > 1:
        rows = [np.hstack([row.ravel() for row in rows])]
    return max(float(np.abs(np.abs(unit_power(row)) - 1).max()) for row in rows)


def _of_envelope(rows: Rows, codes: np.ndarray, problem: Problem) -> dict[str, Any]:
    is_sampled = problem.samples_per_chip is not None
    sent = unit_power(_without_margin(codes, problem)) if is_sampled else rows.sent
    found: dict[str, Any] = {"papr_db": shaping.papr_db(sent)}
    if problem.chain:
        found["taper_loss_db"] = shaping.taper_loss_db(problem.link.chain, codes)
    return found


def _of_doppler(rows: Rows, top: Highest, problem: Problem) -> dict[str, Any]:
    if not (problem.chain or problem.samples_per_chip):
        return {}

    def moved(row: int, doppler: float) -> MovedPeak:
        pair = Rows(rows.sent[row], rows.received[row])
        return moved_peak(pair, doppler / problem.rate, problem.link)

    ends = [moved(k, end) for k in range(len(rows.sent)) for end in problem.doppler_band]
    own = moved(top.pair[0], top.doppler)
    is_own = top.pair[0] == top.pair[1] and abs(own.lag) >= 1
    return {
        "doppler_loss_db": max(end.loss_db for end in ends),
        "doppler_shift_chips": max(abs(end.lag) for end in ends) / problem.rate,
        "is_moved_peak": bool(is_own and own.first < top.lag * problem.rate < own.last),
    }


def _highest(parts: ProvenBlocks, rate: float, *, unfold: bool = False) -> list[Highest]:
    """For each code of a batch, with the place in chips.

    `unfold` gives the place in a mirrored block as it was asked for.
    """
    if not parts:
        return []
    places, sizes = [], []
    for block, (level, frequency, bound, delay) in parts:
        at, sign = (
            (np.arange(len(level)), cut := level.argmax(axis=1)),
            -1 if unfold and block.mirrored else 1,
        )
        lag = sign * block.signed_lags[cut] + delay[at]
        places.append(
            [lag / rate, sign * frequency[at] * rate + 0.0, block.first[cut], block.second[cut]]
        )
        scaled = (
            gain * each for gain in (1 / block.link.length, block.gains) for each in (level, bound)
        )
        sizes.append([each.max(axis=1) for each in scaled])
    tops = np.array(places)[np.array(sizes)[:, 0].argmax(axis=0), :, at[0]].tolist()
    is_whole = rate == 1 and not block.covers_real_delays
    return [
        Highest(*levels, int(lag) if is_whole else lag, doppler, (int(u), int(v)))  # type: ignore[call-arg]
        for levels, (lag, doppler, u, v) in zip(np.max(sizes, axis=0).T.tolist(), tops, strict=True)
    ]


def _of_each_lag(region: ProvenBlocks, batch: int, problem: Problem) -> list[dict[str, Any]]:
    """For each code, the highest at each of the region's lags, over both signs and all pairs."""
    lags = np.array(problem.lags, int)
    if problem.periodic:  # the delays before lag l are those after N − l, with the other sign
        lags = np.minimum(lags, problem.length - lags + (problem.rate != 1))
    table = np.zeros((3, batch * (width := problem.max_lag + 2)))
    for block, peaks in region:
        first, last = _whole_lags(block, problem.rate)
        sizes = np.minimum(np.add.outer(np.arange((last - first).max() + 1), first), last)
        sizes = sizes.clip(max=problem.max_lag) if counts_ringing(problem) else sizes
        which = np.flatnonzero(sizes < width)
        cells = np.add.outer(np.arange(batch) * width, sizes.ravel()[which]).ravel()
        level, frequency, bound = (a.take(which, axis=1, mode="wrap").ravel() for a in peaks[:3])
        distinct, highest = highest_of_each(cells, level)
        gain = 1 / block.link.length  # rounded as for the overall bound, which none may pass
        table[:2, distinct] = level[highest] * gain, frequency[highest]
        np.maximum.at(table[2], cells, bound * gain)
    level, doppler, bound = table.reshape(3, batch, width)[..., lags]
    found = zip(_db(level), _db(bound), (doppler * problem.rate).tolist(), strict=True)
    names = "lag_levels_db", "lag_bounds_db", "lag_dopplers"
    return [dict(zip(names, map(tuple, each), strict=True)) for each in found]


def _of_pairs(parts: ProvenBlocks, code: int) -> dict[str, Any]:
    link = parts[0][0].link
    levels, bounds = tables = np.zeros((2, link.codes, link.codes))
    for block, peaks in parts:
        for table, values in (levels, peaks.level), (bounds, peaks.bound):
            np.maximum.at(table, (block.first, block.second), values[code] * (1 / link.length))
    if link.mirrors:  # a pair's lags under 0 are those of the same two the other way round
        levels, bounds = np.maximum(tables, tables.mT)
    cross = levels - 2 * np.diag(np.diag(levels) + 1)
    return {
        "auto_db": _db(np.diag(levels).max()),
        "cross_db": _db(cross.max()),
        "pair_bounds_db": tuple(map(tuple, _db(bounds))),
        "worst_pair": divmod(int(cross.argmax()), link.codes),
    }


def _notch_levels(rows: Rows, notch: Notch, block: Block, rate: float) -> list[NotchLevel]:
    level, frequency, bound, _ = block_peaks(rows, block)
    place = rate * np.take_along_axis(frequency, level.argmax(axis=1)[:, None], axis=1)[:, 0]
    flat = math.sqrt(block.link.of_pulse.length * rate)  # the same energy, spread over a chip rate
    depth, proven = (-decibels(a.max(axis=1) / flat) for a in (level, bound))
    return [NotchLevel(notch, *row) for row in np.stack([depth, proven, place], 1).tolist()]
