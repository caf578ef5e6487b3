"""The peak at every lag: the region, what lies beyond it, and the zones and ceilings."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.codes import CodeLike
from jaxdtaf.link.main_lobe import CompressedPulse
from jaxdtaf.plot import canvas, cases, profiles
from jaxdtaf.plot.canvas import BLUE, GREEN, GREY, ORANGE, STYLES, Entries
from jaxdtaf.plot.delay_doppler import runs_of
from jaxdtaf.plot.profiles import MAX_WORK, is_signed, places_of
from jaxdtaf.plot.scales import lag_scale
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.problem import Problem
from jaxdtaf.proof.measuring import are_quick
from jaxdtaf.proof.metrics import decibels

ROOM_DB, LOWEST_DB = 10, -170  # under the lowest level of interest, and the axis's own end
DEEPEST_TYPICAL_DB = 40  # under the peak sidelobe: more would leave that too little of the axis
MAX_ZONE_ENTRIES = 4
WIDE = 2.5  # the width over the height from which a legend has room for more columns
CEILING: dict[str, Any] = {"colors": "black", "gid": "ceiling", "zorder": 4}
LATER_TRIPS: dict[str, Any] = {"color": STYLES[3]["color"], "gid": "later trips", "zorder": 3}


def lags(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The peak over the region's Dopplers at every lag, with each zone's peak and every ceiling.

    It is the highest of any corners. The later trips that count are a line.

    Args:
        code: A `Design`, or a vector of chips.
        problem: The region. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject, ax = subject_of(code, problem), canvas.one_axes(ax)
    problem, metrics, cuts = subject.problem, subject.metrics, subject.worst.cuts
    scale = lag_scale(problem.radar, problem.length, problem.is_shaped)
    signed, reach = is_signed(cuts.link), max(view.cuts.reach for view in subject.views)
    scale = scale.of_clutter(problem) if signed else scale
    random_db, per_lag = -10 * math.log10(problem.length), scale.factor / problem.rate
    marks = [random_db, subject.first_trip_db, problem.ceiling_db or 0, metrics.lower_bound_db or 0]
    marks += [_typical_db(metrics.lag_levels_db)]
    marks += [min(level.level_db, level.zone.ceiling_db or 0) for level in metrics.zones]
    floor = max(min(marks) - ROOM_DB, LOWEST_DB)
    entries: Entries = []
    others = [
        (v.rows, b) for v in subject.views if are_quick(v.cuts, MAX_WORK) for b in v.cuts.other_lags
    ]
    region = [(view.rows, block) for view in subject.views for block in view.cuts.region]
    for name, colour, parts in ("Other lags", GREY, others), ("Region", BLUE, region):
        if profiles.can_draw(parts):
            places, levels = profiles.profile(parts, cuts.link.of_pulse.length, signed=signed)
            bars = ax.vlines(places * per_lag, floor, np.maximum(levels, floor), colour, gid=name)
            bars.set_linewidth(float(np.clip(250 / (reach + 1) / (1 + signed), 0.9, 5)))
            entries.append((bars, name + " of the first trip" * (problem.trips > 1)))
    entries += _later_trips(ax, subject, per_lag, floor)
    entries += _inside_least_delay(ax, subject, per_lag, floor)
    of, step = "of all pairs " * (problem.codes > 1), "delay" if problem.is_shaped else "lag"
    title = f"The peak {of}at every {step}, over the region's Dopplers"
    if metrics.other_lags_db is not None and metrics.other_lags_lag is not None:
        lag = metrics.other_lags_lag if signed else abs(metrics.other_lags_lag)
        place = lag * scale.factor, max(metrics.other_lags_db, floor)
        (ghost,) = ax.plot(*place, "v", ms=8, mfc=ORANGE, mec="black", zorder=5, gid="other peak")
        entries.append((ghost, f"Highest other lag, {subject.text(metrics.other_lags_db)}"))
    if not are_quick(cuts, MAX_WORK):
        title = "The peak at each lag of the region; the others are too many to draw"
    if problem.ceiling_db is not None and cuts.other_lags:
        line = _across(
            ax, places_of(cuts.other_lags[0], signed), per_lag, problem.ceiling_db, **CEILING
        )
        met = (metrics.other_lags_bound_db or 0) <= problem.ceiling_db
        entries.append((line, canvas.ceiling_text(problem.ceiling_db, met)))
    if (least := metrics.lower_bound_db) is not None:
        line = ax.axhline(least, color=ORANGE, linestyle=":", gid="lower bound", zorder=4)
        entries.append((line, f"Lower bound, {canvas.level_text(least)}"))
    entries += _zones(ax, subject, per_lag, floor)
    ax.set(
        xlabel=scale.label,
        xlim=np.array([-1 if signed else -0.01, 1 + 0.02 * problem.periodic])
        * (reach + 1)
        * abs(per_lag),
    )
    ax.set(ylabel="Level (dB)", ylim=(floor, -0.04 * floor))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=problem.radar is None, steps=[1, 2, 5, 10]))
    canvas.title(ax, title + f", at any of {len(subject.views)} corners" * bool(problem.corners))
    if entries:
        is_wide = ax.bbox.width > WIDE * ax.bbox.height
        canvas.legend(ax, entries, columns=(1 if metrics.zones else 2) + 2 * is_wide)
    return ax


def _typical_db(levels: Sequence[float]) -> float:
    """The median of the lags that are not zero. With a low ISL, it lies far under the peak."""
    top, drawn = max(levels, default=0), [level for level in levels if level > LOWEST_DB]
    return max(float(np.median(drawn)), top - DEEPEST_TYPICAL_DB) if drawn else top


def _inside_least_delay(ax: Axes, subject: Subject, per_lag: float, floor: float) -> Entries:
    """The main lobe at zero Doppler, out to where the levels start to count, and any inner lobe."""
    problem, metrics = subject.problem, subject.metrics
    if not problem.has_inner_delays:
        return []
    for cuts, rows in subject.views:
        output, signed = (
            CompressedPulse.of_rows(rows.sent[0], rows.received[0], cuts.link),
            is_signed(cuts.link),
        )
        per_point = problem.rate / problem.own_rate / output.factor
        before, after = (round(abs(lag) / per_point) for lag in cuts.main_lobe)
        left, right = np.abs(output.sides).max(axis=0)
        sizes = np.r_[left[before * signed : 0 : -1], right[: after + 1]]
        delays = (np.arange(len(sizes)) - min(before, len(left) - 1) * signed) * per_point
        levels = np.maximum(decibels(sizes), floor)
        (line,) = ax.plot(delays * per_lag, levels, color="black", linewidth=0.9, gid="main lobe")
    entries: Entries = [(line, "Not counted, at zero Doppler")]
    if metrics.inner_lobe_db is not None and metrics.inner_lobe_lag is not None:
        place = metrics.inner_lobe_lag * problem.rate * per_lag, max(metrics.inner_lobe_db, floor)
        (mark,) = ax.plot(*place, "D", ms=6, mfc=ORANGE, mec="black", zorder=5, gid="inner lobe")
        entries.append((mark, f"Inner lobe, {subject.text(metrics.inner_lobe_db)}"))
    return entries


def _across(ax: Axes, lags: np.ndarray, factor: float, level_db: float, **style: Any) -> Any:
    starts, ends = np.array(runs_of(np.unique(lags))).T * factor
    return ax.hlines(np.full(len(starts), level_db), starts, ends, **style)


def _later_trips(ax: Axes, subject: Subject, per_lag: float, floor: float) -> Entries:
    """The highest of the later trips that count, about the delays of their echoes."""
    later, link = subject.metrics.trips[1 : subject.problem.trips], subject.worst.cuts.link
    if not later:
        return []
    top = max(later, key=lambda trip: trip.ntpsl_bound_db)
    parts = [part for trip in later for part in cases.trip_parts(subject, trip)]
    label = cases.trip_text(subject, top)
    label = f"Later trips, up to {label.removeprefix(f'Trip {top.trip}, ')}" if later[1:] else label
    if not profiles.can_draw(parts):
        return [(ax.axhline(top.ntpsl_db, **LATER_TRIPS), label)]
    places, levels = profiles.profile(parts, link.of_pulse.length, signed=is_signed(link))
    (line,) = ax.plot(places * per_lag, np.maximum(levels, floor), **LATER_TRIPS)
    return [(line, label)]


def _zones(ax: Axes, subject: Subject, factor: float, floor: float) -> Entries:
    """Each zone's peak over its own Dopplers, as a bar across its lags."""
    entries: Entries = []
    for number, level in enumerate(subject.metrics.zones, 1):
        sizes = np.concatenate(
            [places_of(b, is_signed(b.link)) for b in subject.worst.cuts.zones[number - 1]]
        )
        across = partial(_across, ax, sizes, factor)
        bar = across(max(level.level_db, floor), colors=GREEN, lw=4, gid="zone", zorder=3)
        text = f"Zone {number}, at its own Dopplers, {subject.text(level.level_db)}"
        if (ceiling := level.zone.ceiling_db) is not None:
            across(ceiling, **CEILING)
            text += f". {canvas.ceiling_text(ceiling, level.met)}"
        entries.append((bar, text))
    return (
        entries
        if len(entries) <= MAX_ZONE_ENTRIES
        else [(entries[0][0], "Each zone, at its own Dopplers")]
    )
