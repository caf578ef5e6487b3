"""Each corner as a problem of its own with the nominal receiver, and the worst of their metrics."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from jaxdtaf.codes import Filtered
from jaxdtaf.link.pairing import Output
from jaxdtaf.link.rows import Rows, within_loss
from jaxdtaf.problem import Problem
from jaxdtaf.problem.corners import MAX_CORNERS, Corner, all_corners, at_corner, corner_text
from jaxdtaf.proof.metrics import CornerLevel, Metrics

# The figures that go together, by the one that says which corner has the worst of them.
_WORST = {
    "ntpsl_db": ("peak_lag", "peak_doppler", "peak_pair", "is_moved_peak"),
    "other_lags_db": ("other_lags_lag", "other_lags_doppler"),
    "isl_db": ("isl_doppler",),
    "cross_db": ("worst_pair",),
    "inner_lobe_db": ("inner_lobe_lag",),
    "bandwidth": ("is_aliased",),
    **dict.fromkeys(
        (
            *("ntpsl_bound_db", "weighted_ntpsl_db", "weighted_ntpsl_bound_db"),
            *("ngpsl_db", "weighted_ngpsl_db", "nwisl_db", "other_lags_bound_db"),
            *("isl_bound_db", "weighted_isl_db", "weighted_isl_bound_db", "auto_db"),
            *("wider_doppler_db", "stretched_db", "loss_db", "straddle_loss_db", "papr_db"),
            *("main_lobe_chips", "main_lobe_20db_chips", "main_lobe_40db_chips"),
            *("doppler_loss_db", "doppler_shift_chips", "has_sidelobes"),
        ),
        (),
    ),
}
_WORST_OF_EACH: dict[str, Callable[[Any], float]] = {
    "notches": lambda level: -level.proven_depth_db,
    "zones": attrgetter("bound_db"),
    "mask": attrgetter("proven_db"),
    "trips": attrgetter("ntpsl_bound_db"),
}
SHRINKINGS, SPARE_DB = 6, 1e-6  # each of the former leaves about a fifth of a corner's excess loss


class Ends(NamedTuple):
    """What all the corners of one code share, each as a batch of one.

    Attributes:
        chips: Those that the link's `by_pulse` gives.
        held: What the receiver holds.
        given: What the converter sends, if that is not exactly what the chips make.
    """

    chips: np.ndarray
    held: np.ndarray
    given: np.ndarray | None = None

    @classmethod
    def of(cls, pair: Filtered, problem: Problem) -> "Ends":
        """The ends of a pair that has been checked already."""
        link = problem.link
        chips = link.by_pulse(pair.code[None])
        filters = None if pair.filter is None else pair.filter[None]
        if filters is None and link.taps:  # a search offers codes whose filter is yet to be found
            filters = within_loss(pair, link, 0)[None]
        return cls(chips, link.held(chips, link.sent(chips), filters))


def corner_rows(ends: Ends, problem: Problem, corner: Corner) -> tuple[Problem, Rows]:
    """A corner's problem, whose lag 0 is that corner's own peak, and its rows."""
    own = _at_corner(problem, corner, 0.0)
    if ends.given is None:
        sent = own.link.sent(ends.chips)
    else:
        from jaxdtaf.waveforms.running import after

        sent = after(corner, ends.given, own.stages[0].rate, own.periodic)
    lag = Output.of(own.link.rows_of_samples(sent, ends.held), own.link).peak_lag
    own = _at_corner(problem, corner, lag / own.rate)
    return own, own.link.rows_of_samples(sent, ends.held)


@lru_cache(maxsize=2 * MAX_CORNERS)
def _at_corner(problem: Problem, corner: Corner, delay: float) -> Problem:
    return at_corner(problem, corner).replace(delay=delay)


def worst_of(nominal: Metrics, others: list[Metrics]) -> Metrics:
    """The nominal metrics, with each figure that of the corner at which it is worst."""
    each, found = [nominal, *others], dict[str, Any]()
    for name, beside in _WORST.items():
        known = [metrics for metrics in each if getattr(metrics, name) is not None]
        if known and (
            name == "inner_lobe_db" or len(known) == len(each) or name.startswith("other")
        ):
            worst = max(known, key=attrgetter(name))
            found |= {field: getattr(worst, field) for field in (name, *beside)}
    for name, badness in _WORST_OF_EACH.items():
        if getattr(nominal, name):
            levels = zip(*(getattr(metrics, name) for metrics in each), strict=True)
            found[name] = tuple(max(level, key=badness) for level in levels)
    levels, bounds, dopplers = np.transpose(
        [(m.lag_levels_db, m.lag_bounds_db, m.lag_dopplers) for m in each], (1, 0, 2)
    )
    found["lag_dopplers"] = tuple(dopplers[levels.argmax(axis=0), range(levels.shape[1])].tolist())
    found["lag_levels_db"], found["lag_bounds_db"] = (
        tuple(x.max(0).tolist()) for x in (levels, bounds)
    )
    if nominal.pair_bounds_db is not None:
        table = np.max([np.array(metrics.pair_bounds_db) for metrics in each], axis=0)
        found["pair_bounds_db"] = tuple(map(tuple, table.tolist()))
    names = map(corner_text, all_corners(nominal.problem))
    delays = (nominal.delay_chips + (_arrival(m.problem) - _arrival(nominal.problem)) for m in each)
    return replace(nominal, corners=tuple(map(_level, names, each, delays)), **found)


def _arrival(problem: Problem) -> float:
    """When the peak comes, in chips, on a scale that all the corners of one receiver share."""
    link = problem.link
    offset = link.usual_offset + link.receiver.delay / link.chain.interpolation.factor
    return (offset + link.chain.delay) / problem.own_rate


def _level(name: str, metrics: Metrics, delay_chips: float) -> CornerLevel:
    return CornerLevel(
        name,
        metrics.ntpsl_db,
        metrics.ntpsl_bound_db,
        metrics.isl_db,
        metrics.loss_db,
        delay_chips,
        metrics.shortfall_db,
    )


def worst_loss_db(pair: Filtered, problem: Problem) -> float:
    """The most SNR that the pair's receiver loses at any corner but the nominal one."""
    ends = Ends.of(pair, problem)
    each = (corner_rows(ends, problem, corner) for corner in problem.corners)
    return max((float(own.link.loss_db(rows).max()) for own, rows in each), default=0.0)


def within_every_loss(pair: Filtered, problem: Problem) -> np.ndarray:
    """The filter, shrunk towards the matched one until every corner keeps to the loss."""
    link, limit = problem.link, problem.max_loss_db
    taps = within_loss(pair, link, limit)
    for _ in range(SHRINKINGS if problem.corners and limit else 0):
        pair = Filtered(pair.code, taps)
        if (excess := worst_loss_db(pair, problem) - (limit or 0)) <= 0:
            break
        own = float(link.loss_db(link.rows(pair.code[None], taps[None])).max())
        taps = within_loss(pair, link, max(own - excess - SPARE_DB, 0))
    return taps
