"""Each lag's cut along Doppler, with the grid points, the true peak and the proven bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.codes import CodeLike
from jaxdtaf.plot import all_lags, canvas, sampling, sets
from jaxdtaf.plot.canvas import BLUE, ORANGE, PALE, STYLES, Entries
from jaxdtaf.plot.scales import doppler_scale, lag_scale
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.problem import Problem
from jaxdtaf.proof.metrics import decibels

MAX_CUTS = 24  # more lags show as their envelope alone
MAX_STYLES = 4
MAX_MARKERS = 200
MAX_SPAN_DB = 90
HIDDEN_DB = 3  # a peak this far above the grid's is pointed out


def cuts(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The level of each lag against Doppler, times its weight. At f_R = 0, against the lag.

    Args:
        code: A `Design`, or a vector of chips.
        problem: The region. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject = subject_of(code, problem).in_region()
    limits = _limits([subject])
    ax = canvas.one_axes(ax)
    _draw(ax, subject, limits, detailed=True)
    return ax


def compare(
    codes: Mapping[str, Any], problem: Problem | None = None, *, ax: Any = None
) -> list[Axes]:
    """The cuts of several codes side by side, on one scale of levels.

    Args:
        codes: A `Design` or a vector of chips for each label.
        problem: The region for all of them. By default each design has its own.
        ax: One axes for each code, or one subplot to divide. A new figure by default.
    """
    subjects = [
        subject_of(code, problem).in_region() for code in canvas.labelled(codes, "codes").values()
    ]
    limits = _limits(subjects)
    rows, columns = canvas.tiling(len(subjects))
    size = (canvas.PANEL[0] * columns, canvas.PANEL[1] * rows)
    axes = canvas.several_axes(ax, len(subjects), (rows, columns), size)
    for panel, label, subject in zip(axes, codes, subjects, strict=True):
        _draw(panel, subject, limits, detailed=False)
        canvas.heading(panel, label)
    return axes


def _limits(subjects: list[Subject]) -> tuple[float, float]:
    bounds = [subject.metrics.weighted_ntpsl_bound_db for subject in subjects]
    lowest = min(subject.metrics.weighted_ngpsl_db for subject in subjects)
    lowest = min([lowest, *(s.first_trip_db for s in subjects if s.problem.trips > 1)])
    bottom = max(min(lowest - 10, min(bounds) - 25), max(bounds) - MAX_SPAN_DB)
    lobes = (subject.metrics.inner_lobe_db for subject in subjects)
    top = max(*bounds, *(lobe for lobe in lobes if lobe is not None), bottom)
    return bottom, top + 0.1 * (top - bottom)


def _draw(ax: Axes, subject: Subject, limits: tuple[float, float], *, detailed: bool) -> None:
    problem, metrics, level_text = subject.problem, subject.metrics, subject.text
    if not problem.lags:  # only zones, whose bands differ
        all_lags.lags(subject, ax=ax)
        return
    if (
        problem.codes * problem.pulses > 1
        or problem.periodic
        or not problem.has_matched_receiver
        or problem.is_shaped
        or problem.min_delay > 1
    ):
        sets.envelopes(ax, subject, limits)
        return
    peaks = np.array(metrics.lag_levels_db) + decibels(np.array(problem.weights))
    if problem.max_doppler == 0:
        places, entries = _against_lag(ax, problem, peaks, limits[0])
    else:
        places, entries = _against_doppler(ax, subject, peaks, limits[0], detailed)
    worst, peak, bound = peaks.argmax(), metrics.weighted_ntpsl_db, metrics.weighted_ntpsl_bound_db
    (star,) = ax.plot(places[worst], max(peak, limits[0]), "*", ms=16, mfc=ORANGE, mec="black")
    star.set(zorder=6, clip_on=False, in_layout=False, gid="peak")
    line = ax.axhline(bound, color="black", linestyle="--", linewidth=1, gid="bound")
    entries += [
        (star, f"True peak, at lag {problem.lags[worst]}"),
        (line, f"Proven bound, {canvas.bound_text(bound)}"),
    ]
    ax.set(ylim=limits, ylabel="Weighted level (dB)" if problem.is_weighted else "Level (dB)")
    text = f"True peak {level_text(peak)}"
    if problem.max_doppler > 0:
        text = f"On the grid {level_text(metrics.weighted_ngpsl_db)}, true peak {level_text(peak)}"
        _point_out(ax, places[worst], metrics.weighted_ngpsl_db, peak)
    if problem.is_weighted:
        text += f"\nWithout the weights {level_text(metrics.ntpsl_db)}"
    canvas.title(ax, text)
    canvas.legend(ax, entries)


def _against_lag(
    ax: Axes, problem: Problem, peaks: np.ndarray, floor: float
) -> tuple[np.ndarray, Entries]:
    scale = lag_scale(problem.radar, problem.max_lag)
    places = np.array(problem.lags) * scale.factor
    shown = _highest(peaks, sampling.PIXELS)
    ax.vlines(places[shown], floor, np.maximum(peaks[shown], floor), color=BLUE, linewidth=0.8)
    ax.set(xlabel=scale.label, xlim=(0, (1.02 * problem.max_lag + 1) * scale.factor))
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=problem.radar is None))
    return places, _points(ax, places[shown], peaks[shown], floor, "Level at zero Doppler")


def _against_doppler(
    ax: Axes, subject: Subject, peaks: np.ndarray, floor: float, detailed: bool
) -> tuple[np.ndarray, Entries]:
    problem, extent = subject.problem, subject.problem.max_doppler
    scale, count = doppler_scale(problem, extent), len(problem.lags)
    samples, bins = sampling.doppler_count(problem.length, extent), 2 * problem.max_bin + 1
    stride = sampling.lag_stride(count, problem.length, max(samples, bins))
    shown = _highest(peaks, -(-count // stride))
    lags, gains = np.array(problem.lags)[shown], decibels(np.array(problem.weights))[shown, None]

    dopplers, levels = sampling.cut_levels(subject.codes[0], lags, extent, samples)
    x, levels = dopplers * scale.factor, levels + gains
    envelope = levels.max(axis=0)
    ax.fill_between(x, floor, np.maximum(envelope, floor), color=PALE, linewidth=0)
    # Cuts with hundreds of lobes would only blacken the panel.
    separate = count <= MAX_CUTS and count * extent * problem.length <= 250
    entries = _each_cut(ax, problem, x, levels) if separate else []
    if not separate or count > MAX_STYLES:
        (line,) = ax.plot(x, envelope, color=BLUE, gid="envelope")
        line.set_linewidth(1.8 if extent * problem.length < 20 else 0.7)
        among = f"{count:,}" if stride == 1 else f"{len(lags):,} of the {count:,}"
        entries.append((line, f"Highest of {among} lags" if count > 1 else f"Lag {lags[0]}"))

    dopplers, levels = sampling.cut_levels(
        subject.codes[0], lags, problem.max_bin / problem.grid, bins
    )
    levels, label = levels + gains, "Grid points"
    if count > 1 and not (detailed and levels.size <= MAX_MARKERS):
        levels, label = levels.max(axis=0, keepdims=True), "Highest at each grid point"
    if levels.size > MAX_MARKERS:
        kept = _highest(levels[0], MAX_MARKERS // 4)
        dopplers, levels, label = dopplers[kept], levels[:, kept], "Highest grid points"
    x = np.tile(dopplers * scale.factor, len(levels))
    entries += _points(ax, x, levels.ravel(), floor, label)

    places = np.array(subject.metrics.lag_dopplers) * scale.factor
    if detailed and 1 < count <= MAX_CUTS:
        (dots,) = ax.plot(places, peaks, "D", ms=4, mfc=ORANGE, mec="black", mew=0.6, zorder=5)
        entries.append((dots, "Peak of each lag"))
    ax.set(xlabel=scale.label, xlim=np.array([-1.04, 1.04]) * extent * abs(scale.factor))
    ax.xaxis.set_major_locator(MaxNLocator(6, symmetric=True, steps=[1, 2, 5, 10]))
    return places, entries


def _each_cut(ax: Axes, problem: Problem, x: np.ndarray, levels: np.ndarray) -> Entries:
    """A style for each of a few lags, or else for each of a few weights, or else one for all."""
    few, weights = len(problem.lags) <= MAX_STYLES, sorted(set(problem.weights), reverse=True)
    entries = {}
    for index, (lag, weight) in enumerate(zip(problem.lags, problem.weights, strict=True)):
        if few:
            style, label = index, f"Lag {lag}" + (f", weight {weight:g}" * problem.is_weighted)
        elif not problem.is_weighted:
            style, label = 0, "Each lag"
        elif len(weights) <= MAX_STYLES:
            style, label = weights.index(weight), f"Lags of weight {weight:g}"
        else:
            style, label = 0, f"Each lag, weights {weights[-1]:.2g} to {weights[0]:.2g}"
        (line,) = ax.plot(x, levels[index], gid=f"lag {lag}", **STYLES[style])
        line.set(linewidth=1.5 if few else 0.6, alpha=1 if few or problem.is_weighted else 0.45)
        entries[label] = line
    return [(line, label) for label, line in entries.items()]


def _points(ax: Axes, x: np.ndarray, levels: np.ndarray, floor: float, label: str) -> Entries:
    """Circles, and arrowheads on the axis for the levels under it."""
    entries: Entries = []
    low, size = levels < floor, 7 if len(x) <= 30 else 4 if len(x) <= MAX_MARKERS else 2
    for chosen, marker, text in (~low, "o", label), (low, "v", "Points under the axis"):
        if chosen.any():
            (dots,) = ax.plot(x[chosen], np.maximum(levels[chosen], floor), marker, gid="points")
            dots.set(ms=size, mfc="white", mec="black", zorder=4, clip_on=False, in_layout=False)
            entries.append((dots, text))
    return entries


def _point_out(ax: Axes, x: float, grid_db: float, peak_db: float) -> None:
    """An arrow over what the grid misses."""
    floor, top = ax.get_ylim()
    start = max(grid_db, floor)
    if peak_db - start < max(HIDDEN_DB, 0.15 * (top - floor)):
        return
    ax.axhline(start, color="black", linestyle=":", linewidth=1, visible=grid_db >= floor)
    arrow = {"arrowstyle": "<|-|>", "color": ORANGE, "linewidth": 2.2, "shrinkB": 8, "shrinkA": 0}
    ax.annotate("", (x, peak_db), (x, start), arrowprops=arrow | {"mutation_scale": 16})
    gap = f"{peak_db - grid_db:.0f}" if peak_db - grid_db < 200 else "Over 200"
    ax.annotate(
        f"{gap} dB higher\nbetween grid points",
        (x, (start + peak_db) / 2),
        xytext=(-9 if x > 0 else 9, 0),
        textcoords="offset points",
        ha="right" if x > 0 else "left",
        va="center",
        fontweight="bold",
        bbox={"boxstyle": "round", "facecolor": "white", "edgecolor": ORANGE},
        zorder=7,
    )


def _highest(values: np.ndarray, most: int) -> np.ndarray:
    """The index of the largest value in each of at most `most` runs."""
    runs = np.array_split(np.arange(len(values)), min(most, len(values)))
    return np.array([run[values[run].argmax()] for run in runs])
