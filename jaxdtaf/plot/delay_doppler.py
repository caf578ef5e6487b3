"""The delay-Doppler surface, with the designed region outlined."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.codes import CodeLike
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.plot import canvas, sampling
from jaxdtaf.plot.scales import doppler_scale, lag_scale
from jaxdtaf.plot.subject import subject_of
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import Cuts
from jaxdtaf.problem.words import function_name

MAX_OUTLINES = 200
MAX_OPEN_WIDTH = 32  # lags; in a wider picture, frames on both sides of lag 0 would hide it
ZONE_FRAMES: dict[bool, tuple[str, dict[str, Any]]] = {  # by whether the zone is held
    False: ("Weighted zone", {"edgecolor": "#ffb870", "linestyle": "--"}),
    True: ("Zone under a ceiling", {"edgecolor": "#ff9ad5", "linestyle": ":"}),
}


def surface(
    code: CodeLike,
    problem: Problem | None = None,
    *,
    ax: Axes | None = None,
    max_lag: int | None = None,
    max_doppler: float | None = None,
) -> Axes:
    """The level of A(l, f) in and around the region, which is outlined.

    For a set, it is that of the pair which has the peak. It shows the worst corner, and a
    train's first trip.

    Args:
        code: A `Design`, or a vector of chips.
        problem: The region. A design's own is the default.
        ax: Where to draw. A new figure by default.
        max_lag, max_doppler: How far the picture reaches, in chips and cycles per chip.
            About twice as far as the region by default.
    """
    subject = subject_of(code, problem)
    problem, length = subject.problem, subject.problem.length
    if not problem.knows_doppler:
        raise InputError("A train's surface needs the time from pulse to pulse; give --pri.")
    (cuts, rows), rate = subject.worst, problem.rate
    link, framed = cuts.link, cuts.region + [block for zone in cuts.zones for block in zone]
    last = length - 1 if problem.periodic else math.floor(cuts.reach / rate)
    if max_lag is None:
        farthest = math.ceil(max(np.abs(block.signed_lags).max() for block in framed) / rate)
        max_lag = min(last, farthest + max(farthest, 4))
    widest = min(0.5, link.doppler.widest * rate)
    if max_doppler is None:
        fastest = rate * max(abs(block.centre) + block.radius for block in framed)
        max_doppler = min(widest, max(2 * problem.max_doppler, 1.3 * fastest, 3 / problem.duration))
    chips = whole_number("The picture's largest lag", max_lag, 1, last)
    extent = real_number("The picture's largest Doppler", max_doppler, 1e-12, widest)
    peak_db, reach = subject.first_trip_db, math.floor(chips * rate)
    ax = canvas.one_axes(ax)

    count = sampling.doppler_count(framed[0].span, extent / rate)
    stride = sampling.lag_stride(reach, link.length, count * link.pulses)
    lags, (i, j) = np.r_[0, 1 : reach + 1 : stride], subject.metrics.peak_pair or (0, 0)
    side = partial(
        sampling.cut_levels,
        rows.sent[0, i],
        extent=extent / rate,
        count=count,
        against=rows.received[0, j],
        periodic=problem.periodic,
        train=framed[0].timing,
        doppler=link.doppler,
    )
    dopplers, ahead = side(lags)
    behind = ahead[:, ::-1] if link.mirrors and i == j else side(-lags)[1]
    (bounds, right), (_, left) = (
        sampling.pool(a[1:], sampling.PIXELS // 4, 0) for a in (ahead, behind)
    )
    borders = np.r_[lags[1:], reach + 1][bounds] - 0.5
    centre = ahead[0]
    if reach > sampling.PIXELS // 4:  # lag 0 alone would be thinner than a pixel
        centre = np.max([centre, right[0], left[0]], axis=0)
        left, right, borders = left[1:], right[1:], borders[1:]
    darkest = min(peak_db, -10 * math.log10(length)) - 10  # under a random code's sidelobes too
    x = lag_scale(problem.radar, chips, problem.is_shaped).of_clutter(problem)
    y = doppler_scale(problem, extent).of_clutter(problem)
    mesh = ax.pcolormesh(
        np.r_[-borders[::-1], borders] / rate * x.factor,
        sampling.edges(dopplers, 0) * rate * y.factor,
        np.vstack([left[::-1], centre, right]).T,
        cmap=canvas.COLOUR_MAP,
        vmin=10 * math.floor(np.clip(darkest, -100, -30) / 10),
        vmax=0,
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="Level (dB)", extend="min")

    entries: canvas.Entries = []
    if problem.lags:
        height = np.array(problem.doppler_band) * y.factor
        runs = region_spans(cuts, 2 * chips + 1)
        frames = [canvas.outline(ax, run * x.factor, height.tolist()) for run in runs]
        peak = subject.text(subject.in_region().first_trip_db)
        entries.append((frames[0], f"Region, with a peak of {peak}{_where(problem)}"))
    for constrained, (label, style) in ZONE_FRAMES.items():
        frames = [
            canvas.outline(
                ax,
                run / rate * x.factor,
                (low * rate * y.factor, high * rate * y.factor),
                gid="zone",
                **style,
            )
            for zone in cuts.zones
            for chosen, low, high in cuts.rectangles(
                [block for block in zone if block.constrained == constrained]
            )
            for run in runs_of(chosen)
        ]
        entries += [(frame, label) for frame in frames[:1]]
    ax.set(xlabel=x.label, ylabel=y.label)
    ax.set_xlim(np.array([-1, 1]) * (reach + 0.5) / rate * abs(x.factor))
    ax.set_ylim(-extent * abs(y.factor), extent * abs(y.factor))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=problem.radar is None, symmetric=True))
    name = function_name(problem) + f", codes {i} and {j}" * (problem.codes > 1)
    name += f", one lag in {stride}" if stride > 1 else ""
    shown = ["the first trip"] * (problem.trips > 1) + ["the worst corner"] * bool(problem.corners)
    canvas.title(ax, name + f"\nOf {' at '.join(shown)}" * bool(shown))
    canvas.legend(ax, entries)
    return ax


def _where(problem: Problem) -> str:
    """The words for a peak that leaves out later trips, where the worst corner may be another."""
    if problem.trips == 1:
        return ""
    return "\nin the first trip" + ", at any corner" * bool(problem.corners)


def runs_of(lags: Any) -> list[Any]:
    """The borders of each run in rising lags."""
    gaps = np.diff(lags)
    # Of a great many gaps only the widest can show.
    breaks = np.sort(np.argsort(-gaps, kind="stable")[: min(MAX_OUTLINES, np.sum(gaps > 1))])
    return [np.array([run[0] - 0.5, run[-1] + 0.5]) for run in np.split(np.array(lags), breaks + 1)]


def region_spans(cuts: Cuts, width: int) -> list[Any]:
    """The borders in chips of the region's runs of delays, in a picture `width` chips wide."""
    problem = cuts.problem
    if not problem.has_inner_delays:
        return spans(problem.lags, width)
    if sum(problem.main_lobe_ends):
        return [
            run / problem.rate for b in cuts.region for run in runs_of(np.unique(b.signed_lags))
        ]
    runs = [run for block in cuts.region for run in runs_of(np.unique(np.abs(block.signed_lags)))]
    return [side / problem.rate for run in runs for side in (run, -run[::-1])]


def spans(lags: Sequence[int], width: int) -> list[Any]:
    """The borders of each run of chosen lags, of both signs, in a picture `width` lags wide."""
    runs = runs_of(lags) if lags else []
    if 1 in lags[:1] and width > MAX_OPEN_WIDTH:
        runs[0][0] = -runs[0][1]
        return runs + [-run[::-1] for run in runs[1:]]
    return runs + [-run[::-1] for run in runs]
