"""Figures of sets, trains, periods, filters and pulses, whose cuts are too many to draw singly."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.errors import InputError
from jaxdtaf.link.rows import Rows
from jaxdtaf.plot import all_lags, canvas, sampling
from jaxdtaf.plot.canvas import STYLES, Entries
from jaxdtaf.plot.scales import doppler_scale
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.problem import Problem
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.display import worst_corner
from jaxdtaf.proof.metrics import decibels

MAX_LABELLED = 8  # codes, up to which each cell has room for its level
LEAST_SPAN_DB = 3  # of the colours, so that a designed set looks as even as it is
MAX_WORK = 3e8  # chips times FFTs: some seconds
LEAST_DOPPLERS, DOPPLERS_PER_BIN = 201, 4


def pairs(codes: Any, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The proven level of every pair of a set's codes, as a heat map.

    Args:
        codes: A `Design`, or a matrix with a code in each row.
        problem: The region. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject = subject_of(codes, problem)
    if subject.problem.codes == 1:
        raise InputError("One code has no pairs to draw; give a set (--set rows or columns).")
    ax, metrics, table = (
        canvas.one_axes(ax),
        subject.metrics,
        np.array(subject.metrics.pair_bounds_db),
    )
    top = table.max()
    bottom = min(table.min(), top - LEAST_SPAN_DB)
    image = ax.imshow(table, cmap=canvas.COLOUR_MAP, vmin=bottom, vmax=top, gid="pairs")
    ax.figure.colorbar(image, ax=ax, label="Proven level (dB)")
    for (i, j), level in np.ndenumerate(table) if len(table) <= MAX_LABELLED else ():
        colour = "black" if level > (top + bottom) / 2 else "white"
        text = f"{math.ceil(10 * level) / 10:.1f}".replace("-", "−")
        ax.text(j, i, text, ha="center", va="center", color=colour, fontsize="small")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator(8, integer=True))
    ax.set(xlabel="Code in the receiver", ylabel="Code in the echo")
    auto, cross = (subject.text(level or 0) for level in (metrics.auto_db, metrics.cross_db))
    canvas.title(ax, f"Auto {auto}, cross {cross}")
    return ax


def envelopes(ax: Axes, subject: Subject, limits: tuple[float, float]) -> None:
    """The highest auto and cross level at each Doppler; or at each lag, where that says more."""
    problem, metrics = subject.problem, subject.metrics
    extent, views = problem.max_doppler, subject.views
    count = max(LEAST_DOPPLERS, math.ceil(2 * DOPPLERS_PER_BIN * extent * problem.duration) + 1)
    later = [
        [(view.rows, block) for trip in view.cuts.trips for block in trip if not block.constrained]
        for view in views
    ]
    blocks = [view.cuts.region[0] for view in views] + [b for parts in later for _, b in parts]
    if extent == 0 or count * problem.codes**2 * sum(b.link.length for b in blocks) > MAX_WORK:
        all_lags.lags(subject, ax=ax)
        return
    scale, dopplers = (
        doppler_scale(problem, extent).of_clutter(problem),
        np.linspace(*problem.doppler_band, count),
    )
    x, sampled, worst = dopplers * scale.factor, dopplers / problem.rate, worst_corner(metrics)
    first = [_auto_and_cross(view.rows, view.cuts.region[0], sampled) for view in views]
    names = (
        ["Highest auto level", "Highest cross level"]
        if problem.codes > 1
        else [f"Highest of all {'delays' if problem.is_shaped else 'lags'}"]
    )
    curves = dict(zip(names, first[worst], strict=False))
    where = ", first trip" * (problem.trips > 1) + ", worst corner" * bool(problem.corners)
    labels = [name + where for name in names]
    if parts := [part for own in later for part in own]:
        curves["later trips"] = np.max([_auto_and_cross(*part, sampled) for part in parts], (0, 1))
        labels.append("Later trips" + ", at any corner" * bool(problem.corners))
    entries: Entries = []
    for (name, levels), label, style in zip(curves.items(), labels, STYLES, strict=False):
        (line,) = ax.plot(x, levels, gid=name, linewidth=2 if problem.corners else 1.3, **style)
        entries.append((line, label))
    others = [levels.max(axis=0) for index, levels in enumerate(first) if index != worst]
    lines = [ax.plot(x, y, gid="corner", color=canvas.GREY, lw=0.7, zorder=1)[0] for y in others]
    entries += [(line, "Each other corner") for line in lines[:1]]
    shown = np.array([*curves.values(), *others])
    bound = ax.axhline(metrics.weighted_ntpsl_bound_db, color="black", linestyle="--", linewidth=1)
    entries.append((bound, f"Proven bound, {canvas.bound_text(metrics.weighted_ntpsl_bound_db)}"))
    if metrics.inner_lobe_db is not None:
        inner = metrics.inner_lobe_db
        (mark,) = ax.plot(0, inner, "D", ms=6, mfc=canvas.ORANGE, mec="black", gid="inner lobe")
        entries.append((mark, f"Inner lobe, not counted, {subject.text(inner)}"))
    ax.set(
        xlabel=scale.label, ylabel="Weighted level (dB)" if problem.is_weighted else "Level (dB)"
    )
    ax.set_ylim(max(limits[0], shown.min() - LEAST_SPAN_DB), limits[1])
    ax.xaxis.set_major_locator(MaxNLocator(6, symmetric=True, steps=[1, 2, 5, 10]))
    canvas.title(ax, f"True peak {subject.text(metrics.weighted_ntpsl_db)}")
    canvas.legend(ax, entries, columns=1 if where else 2)


def _auto_and_cross(rows: Rows, block: Block, dopplers: np.ndarray) -> np.ndarray:
    """The highest weighted level in dB at each Doppler: of a code against itself, and of others."""
    rows = rows if block.trip is None else block.trip.rows(rows)
    highest, (codes, which) = np.zeros((2, len(dopplers))), block.pairs
    for pair, (i, j) in enumerate(codes):
        cuts = block.select(which == pair)
        own = sampling.envelope(rows.sent[0, i], rows.received[0, j], cuts, dopplers)
        highest[int(i != j)] = np.maximum(highest[int(i != j)], own)
    return decibels(highest)
