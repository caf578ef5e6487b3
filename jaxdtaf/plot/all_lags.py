"""The peak at every lag: the region, what lies beyond it, and the zones and ceilings."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.link.link import Link
from jaxdtaf.link.main_lobe import CompressedPulse
from jaxdtaf.plot import canvas, sampling
from jaxdtaf.plot.canvas import BLUE, GREEN, GREY, ORANGE, Entries
from jaxdtaf.plot.delay_doppler import runs_of
from jaxdtaf.plot.scales import lag_scale
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.branch_and_bound import block_peaks, proof_work
from jaxdtaf.proof.measuring import MAX_OPTIONAL_WORK, are_quick, highest_of_each
from jaxdtaf.proof.metrics import decibels

MAX_WORK = 10 * MAX_OPTIONAL_WORK  # a picture has been asked for, and may take a while
ROOM_DB, LOWEST_DB = 10, -170  # under the lowest level of interest, and the axis's own end
MAX_ZONE_ENTRIES = 4
WIDE = 2.5  # the width over the height from which a legend has room for more columns
CEILING: dict[str, Any] = {"colors": "black", "gid": "ceiling", "zorder": 4}


def lags(code: Any, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The peak over the region's Dopplers at every lag, with each zone's peak and every ceiling.

    Args:
        code: A `Design`, or a vector of chips.
        problem: The region. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject, ax = subject_of(code, problem), canvas.one_axes(ax)
    problem, metrics, cuts = subject.problem, subject.metrics, subject.cuts
    scale = lag_scale(problem.radar, problem.length, problem.is_shaped)
    is_signed = _is_signed(cuts.link)
    scale = scale.of_clutter(problem) if is_signed else scale
    random_db, per_lag = -10 * math.log10(problem.length), scale.factor / problem.rate
    marks = [random_db, metrics.ntpsl_db, problem.ceiling_db or 0, metrics.lower_bound_db or 0]
    marks += [max(metrics.lag_levels_db, default=0)]
    marks += [min(level.level_db, level.zone.ceiling_db or 0) for level in metrics.zones]
    floor = max(min(marks) - ROOM_DB, LOWEST_DB)
    entries: Entries = []
    for name, colour, blocks in (
        ("Other lags", GREY, cuts.other_lags if are_quick(cuts, MAX_WORK) else []),
        ("Region", BLUE, cuts.region),
    ):
        for block in blocks if proof_work(blocks) <= MAX_WORK else ():
            places, levels = _profile(subject, block)
            bars = ax.vlines(places * per_lag, floor, np.maximum(levels, floor), colour, gid=name)
            bars.set_linewidth(float(np.clip(250 / (cuts.reach + 1) / (1 + is_signed), 0.9, 5)))
            entries.append((bars, name))
    entries += _inside_least_delay(ax, subject, per_lag, floor)
    of, step = "of all pairs " * (problem.codes > 1), "delay" if problem.is_shaped else "lag"
    title = f"The peak {of}at every {step}, over the region's Dopplers"
    if metrics.other_lags_db is not None and metrics.other_lags_lag is not None:
        lag = metrics.other_lags_lag if is_signed else abs(metrics.other_lags_lag)
        place = lag * scale.factor, max(metrics.other_lags_db, floor)
        (ghost,) = ax.plot(*place, "v", ms=8, mfc=ORANGE, mec="black", zorder=5, gid="other peak")
        entries.append((ghost, f"Highest other lag, {subject.text(metrics.other_lags_db)}"))
    if not are_quick(cuts, MAX_WORK):
        title = "The peak at each lag of the region; the others are too many to draw"
    if problem.ceiling_db is not None and cuts.other_lags:
        line = _across(ax, _places(cuts.other_lags[0]), per_lag, problem.ceiling_db, **CEILING)
        met = (metrics.other_lags_bound_db or 0) <= problem.ceiling_db
        entries.append((line, canvas.ceiling_text(problem.ceiling_db, met)))
    if (least := metrics.lower_bound_db) is not None:
        line = ax.axhline(least, color=ORANGE, linestyle=":", gid="lower bound", zorder=4)
        entries.append((line, f"Lower bound, {canvas.level_text(least)}"))
    entries += _zones(ax, subject, per_lag, floor)
    ax.set(
        xlabel=scale.label,
        xlim=np.array([-1 if is_signed else -0.01, 1 + 0.02 * problem.periodic])
        * (cuts.reach + 1)
        * abs(per_lag),
    )
    ax.set(ylabel="Level (dB)", ylim=(floor, -0.04 * floor))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=problem.radar is None, steps=[1, 2, 5, 10]))
    canvas.title(ax, title)
    if entries:
        is_wide = ax.bbox.width > WIDE * ax.bbox.height
        canvas.legend(ax, entries, columns=(1 if metrics.zones else 2) + 2 * is_wide)
    return ax


def _inside_least_delay(ax: Axes, subject: Subject, per_lag: float, floor: float) -> Entries:
    """The main lobe at zero Doppler, out to where the levels start to count, and any inner lobe."""
    problem, metrics, link = subject.problem, subject.metrics, subject.cuts.link
    if not problem.has_inner_delays:
        return []
    output = CompressedPulse.of_rows(subject.rows.sent[0], subject.rows.received[0], link)
    per_point = problem.rate / problem.own_rate / output.factor
    before, after = (round(abs(lag) / per_point) for lag in subject.cuts.main_lobe)
    left, right = np.abs(output.sides).max(axis=0)
    sizes = np.r_[left[before * _is_signed(link) : 0 : -1], right[: after + 1]]
    delays = (np.arange(len(sizes)) - min(before, len(left) - 1) * _is_signed(link)) * per_point
    levels = np.maximum(decibels(sizes), floor)
    (line,) = ax.plot(delays * per_lag, levels, color="black", linewidth=0.9, gid="main lobe")
    entries: Entries = [(line, "Not counted, at zero Doppler")]
    if metrics.inner_lobe_db is not None and metrics.inner_lobe_lag is not None:
        place = metrics.inner_lobe_lag * problem.rate * per_lag, max(metrics.inner_lobe_db, floor)
        (mark,) = ax.plot(*place, "D", ms=6, mfc=ORANGE, mec="black", zorder=5, gid="inner lobe")
        entries.append((mark, f"Inner lobe, {subject.text(metrics.inner_lobe_db)}"))
    return entries


def _is_signed(link: Link) -> bool:
    """Whether the lags under 0 get a side of their own, as the two need not be alike."""
    return not link.receiver.is_matched or link.stretch is not None


def _places(block: Block) -> np.ndarray:
    return block.signed_lags if _is_signed(block.link) else np.abs(block.signed_lags)


def _across(ax: Axes, lags: np.ndarray, factor: float, level_db: float, **style: Any) -> Any:
    starts, ends = np.array(runs_of(np.unique(lags))).T * factor
    return ax.hlines(np.full(len(starts), level_db), starts, ends, **style)


def _profile(subject: Subject, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The lag and the level of the highest cut in each pixel."""
    sizes = _places(block)
    pixels = sizes * sampling.PIXELS // block.link.of_pulse.length
    levels = block_peaks(subject.rows, block, pixels).level[0]
    _, highest = highest_of_each(pixels, levels)
    return sizes[highest], decibels(levels[highest] / block.link.length)


def _zones(ax: Axes, subject: Subject, factor: float, floor: float) -> Entries:
    """Each zone's peak over its own Dopplers, as a bar across its lags."""
    entries: Entries = []
    for number, level in enumerate(subject.metrics.zones, 1):
        sizes = np.concatenate([_places(b) for b in subject.cuts.zones[number - 1]])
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
