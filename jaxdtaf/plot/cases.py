"""A curve against the lag for each corner of a transmitter, or for each trip of a train."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.codes import CodeLike
from jaxdtaf.errors import InputError
from jaxdtaf.plot import canvas, profiles
from jaxdtaf.plot.scales import lag_scale
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.problem import Problem
from jaxdtaf.proof.display import corner_name, worst_corner
from jaxdtaf.proof.metrics import CornerLevel, TripLevel

MAX_NAMED = 10  # curves, beyond which a legend would outgrow its panel
POINTS = 32  # on each side of lag 0: with more, the lobes of several curves hide each other
UNDER_DB, OVER_DB = 15, 3  # the room under the lowest curve's peak, and over the highest's
DEEPEST_DB = 45  # under that peak, to which the axis follows a curve that falls away
LONGEST_NAME = 64  # characters, which fit under one panel
LEGEND_ROW = 0.19  # inches
# None is orange, which marks the highest curve. With four dashes, 20 curves all look different.
COLOURS = canvas.BLUE, canvas.GREEN, "#8c3f8f", "#2aa5c9", "#8a6d1a"
DASHES = tuple(style["linestyle"] for style in canvas.STYLES[:4])
WORST: dict[str, Any] = {"color": canvas.ORANGE, "linewidth": 3, "zorder": 1.9}  # under the thin
UNNAMED: dict[str, Any] = {"color": "0.7", "linewidth": 0.7, "zorder": 1}


class _Case(NamedTuple):
    label: str
    level_db: float
    parts: profiles.Parts


def corners(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """Each corner's peak against the delay, with its proven level. The worst is bold.

    Args:
        code: A `Design`, or a vector of chips.
        problem: The region and the corners. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject = subject_of(code, problem)
    if not subject.problem.corners:
        raise InputError("There are no corners to draw; give some (--corner, --drive, corners=).")
    ax, worst, cases = canvas.one_axes(ax, size_for(subject)), worst_corner(subject.metrics), []
    for index, (view, own) in enumerate(zip(subject.views, subject.metrics.corners, strict=True)):
        label = f"{corner_name(index)}, {_proven_text(subject, own)}"
        label += ", WORST" * (index == worst) + ": "
        parts = [(view.rows, block) for block in view.cuts.minimised_with_trips]
        cases.append(_Case(label + canvas.plain(own.name, LONGEST_NAME), own.ntpsl_db, parts))
    entries = _draw(ax, subject, cases, worst, "corner")
    later = ", in any trip" * (subject.problem.trips > 1 and not subject.problem.trip_ceiling_db)
    canvas.title(ax, f"Each corner's peak over the region's Dopplers{later}")
    canvas.legend(ax, entries, columns=1)
    return ax


def trips(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The peak against the lag of each trip of a train that counts, and of the second in any case.

    Args:
        code: A `Design`, or a matrix with a pulse in each row.
        problem: The region and the train. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject = subject_of(code, problem)
    problem = subject.problem
    if problem.pulses == 1:
        raise InputError("One pulse has no later trips to draw; give a train (--train, train=).")
    if not subject.trips:
        raise InputError(
            "The second trip of a sampled waveform is not proven where its echoes overlap at "
            "several delays; take intervals that differ by four pulses' lengths (--pri)."
        )
    ax = canvas.one_axes(ax, size_for(subject))
    cases = [
        _Case(trip_text(subject, trip), trip.ntpsl_db, trip_parts(subject, trip))
        for trip in subject.trips
    ]
    counted = [trip.ntpsl_db for trip in subject.trips if trip.is_counted]
    worst = 0 if problem.trip_ceiling_db is not None else int(np.argmax(counted))
    entries = _draw(ax, subject, cases, worst, "trip")
    if (ceiling := problem.trip_ceiling_db) is not None:
        line = ax.axhline(ceiling, color="black", gid="ceiling", zorder=5)
        met = all(trip.ntpsl_bound_db <= ceiling for trip in subject.trips[1:])
        entries.append((line, f"{canvas.ceiling_text(ceiling, met)} by the later trips"))
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, ceiling - OVER_DB), max(high, ceiling + OVER_DB))
    title = "Each trip's peak over the region's Dopplers" + ", at any corner" * bool(
        problem.corners
    )
    about = "\nLater trips about each delay of their echoes" * isinstance(problem.pri, tuple)
    canvas.title(ax, title + about)
    canvas.legend(ax, entries, columns=1)
    return ax


def size_for(subject: Subject) -> tuple[float, float]:
    """The inches of a panel that has room for the legend of either figure."""
    count = max(len(subject.problem.corners), subject.problem.trips) + 1
    return canvas.PANEL[0] + 1, canvas.PANEL[1] - 1 + LEGEND_ROW * min(count, MAX_NAMED + 1)


def trip_parts(subject: Subject, trip: TripLevel) -> profiles.Parts:
    """A trip's cuts at every corner."""
    return [
        (view.rows, block)
        for view in subject.views
        for block in (view.cuts.trip(trip.trip - 1) if trip.trip > 1 else view.cuts.minimised)
    ]


def trip_text(subject: Subject, trip: TripLevel) -> str:
    """A trip's number and proven level, and how it counts."""
    weight = subject.problem.trip_weight if trip.trip > 1 else None
    marks = ", not counted" * (not trip.is_counted) + (f", weight {weight:g}" if weight else "")
    return f"Trip {trip.trip}, {_proven_text(subject, trip)}{marks}"


def _proven_text(subject: Subject, level: TripLevel | CornerLevel) -> str:
    is_zero = subject.metrics.is_noise(level.ntpsl_db)
    return "zero" if is_zero else canvas.bound_text(level.ntpsl_bound_db)


def _draw(
    ax: Axes, subject: Subject, cases: Sequence[_Case], worst: int, gid: str
) -> canvas.Entries:
    """The first case, the worst and the highest others are named, and the rest are grey."""
    problem = subject.problem
    entries: canvas.Entries = []
    unnamed: canvas.Entries = []
    scale = lag_scale(problem.radar, problem.farthest_lag, problem.is_shaped)
    signed = profiles.is_signed(subject.worst.cuts.link)
    scale = scale.of_clutter(problem) if signed else scale
    span = 1 + max(int(np.abs(b.signed_lags).max()) for case in cases for _, b in case.parts)
    ends = np.array([-span * signed, span]) / problem.rate * abs(scale.factor)
    levels = [case.level_db for case in cases]
    lowest = min((db for db in levels if not subject.metrics.is_noise(db)), default=max(levels))
    floor = lowest - UNDER_DB
    named = sorted(range(len(cases)), key=lambda i: (i not in (0, worst), -levels[i]))[:MAX_NAMED]
    styles = zip(cycle(COLOURS), cycle(DASHES))
    is_quick = profiles.can_draw([part for case in cases for part in case.parts])
    for index, case in enumerate(cases):
        x, y, label = ends, np.full(2, case.level_db), case.label
        if is_quick:
            lags, y = profiles.profile(case.parts, span, signed=signed, pixels=POINTS)
            floor = min(floor, max(float(np.median(y)) - OVER_DB, lowest - DEEPEST_DB))
            x, y = _broken(lags, y, 2 * math.ceil(span / POINTS))
            x = x / problem.rate * scale.factor
        (line,) = ax.plot(x, y, ".-", ms=2.5, gid=f"{gid} {index}")
        if index == worst or index not in named:
            line.set(**WORST if index == worst else UNNAMED)
        else:
            colour, dashes = next(styles)
            line.set(color=colour, linestyle=dashes, linewidth=1.2)
        (entries if index in named else unnamed).append((line, label))
    if unnamed:
        entries.append((unnamed[0][0], f"{len(unnamed)} lower {gid}" + "s" * (len(unnamed) > 1)))
    ax.set(xlabel=scale.label + "; too many to draw, so each line is a peak" * (not is_quick))
    ax.set(
        xlim=ends - [0.01 * ends[1], 0], ylabel="Level (dB)", ylim=(floor, max(levels) + OVER_DB)
    )
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=problem.radar is None, steps=[1, 2, 5, 10]))
    ax.grid(color="0.92")
    return entries


def _broken(lags: np.ndarray, levels: np.ndarray, widest: int) -> tuple[np.ndarray, np.ndarray]:
    """A curve with a break wherever it has no cuts, as across the main lobe."""
    gaps = np.flatnonzero((np.diff(lags) > widest) | (lags[:-1] * lags[1:] < 0)) + 1
    return np.insert(lags.astype(float), gaps, np.nan), np.insert(levels, gaps, np.nan)
