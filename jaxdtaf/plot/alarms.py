"""The range-velocity map with its false alarms, and their expected number against speed."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.detection import Detection, FalseAlarmCurve
from jaxdtaf.errors import InputError
from jaxdtaf.plot import canvas, sampling
from jaxdtaf.plot.delay_doppler import region_spans, runs_of
from jaxdtaf.plot.scales import range_scale
from jaxdtaf.problem.cuts import cuts_of

FEWEST_ALARMS = 1e-8  # the foot of the logarithmic axis, unless a whole curve is lower
MOST_PERIODS = 16  # of a periodic code in which a target is marked; more would hide the map
_MARKS = {
    "inside": ("Inside the region", "X", "#ff5a36"),
    "outside": ("Outside the region", "^", "white"),
    "ridge": ("Zero-delay ridge", "s", "0.7"),
}
_TITLES = {
    "inside": "inside the region",
    "outside": "outside the region",
    "ridge": "on the zero-delay ridge",
    "total": "in the whole map",
}


def detection(result: Detection, *, ax: Axes | None = None) -> Axes:
    """The map of a `detect` call, with the targets, their regions and the false alarms by kind.

    For a set, each cell shows the highest of the codes' maps, and the false alarms of them all.
    """
    if not isinstance(result, Detection):
        raise InputError(f"The detection is {result!r:.60}; give the result of detect.")
    ax, scene, problem = canvas.one_axes(ax), result.scene, result.problem
    scale = range_scale(result.ranges[-1] + scene.radar.range_per_lag)
    per_doppler = -scene.radar.speed_per_doppler
    per_lag, ranges = scene.radar.range_per_lag * scale.factor, result.ranges * scale.factor
    maps = result.power_db.reshape(-1, len(ranges), len(result.speeds))
    rows, power = sampling.pool(maps.max(axis=0), sampling.PIXELS // 2, axis=0)
    columns, power = sampling.pool(power, sampling.PIXELS // 2, axis=1)
    x = sampling.edges(ranges, per_lag)[rows]
    y = sampling.edges(result.speeds, per_doppler / problem.duration)[columns]
    low = min(scene.noise_db + result.loss_db, result.threshold_db) - 5
    high = max(power.max(), result.threshold_db + 3)
    mesh = ax.pcolormesh(
        x, y, power.T, cmap=canvas.COLOUR_MAP, vmin=low, vmax=high, rasterized=True
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label="Power (dB)", extend="min")
    canvas.outline(bar.ax, (0, 1), (result.threshold_db, result.threshold_db))

    entries: canvas.Entries = []
    size = np.clip(170 / max(power.shape), 3, 7)
    for kind, (name, marker, colour) in _MARKS.items():
        alarms = result.false_alarms[kind]
        row, column = np.nonzero(alarms.reshape(maps.shape).any(axis=0))
        (marks,) = ax.plot(ranges[row], result.speeds[column], marker, gid=kind, zorder=4)
        marks.set(ms=size, mfc=colour, mec="black", mew=0.6, rasterized=len(row) > 2000)
        entries.append((marks, f"{name}: {alarms.sum():,} (mean {result.expected[kind]:,.3g})"))
    cuts, rate = cuts_of(problem), problem.rate
    reach = problem.max_doppler * per_doppler
    runs = region_spans(cuts, round(len(ranges) * cuts.link.rate / rate))
    areas = [(run, -reach, reach) for run in runs] + [
        (run / rate, -high * rate * per_doppler, -low * rate * per_doppler)
        for lags, low, high in cuts.rectangles(cuts.minimised[len(cuts.region) :])
        for run in runs_of(lags)
    ]
    for target in scene.targets:
        places = _appearances(result, target.range) * scale.factor
        frames = [
            canvas.outline(ax, place + run * per_lag, (target.speed + low, target.speed + high))
            for place in places
            for run, low, high in areas
        ]
        speeds = np.full(len(places), target.speed)
        (ring,) = ax.plot(places, speeds, "*", ms=13, mfc="white", mec="black", zorder=5)
    if scene.targets:
        found = f"Targets: {sum(result.detected)} of {len(scene.targets)} detected"
        entries += [(ring, found), (frames[0], "Designed region")]
    ax.set(xlabel=scale.label, xlim=(x[0], x[-1]), ylabel="Speed (m/s)", ylim=(y[0], y[-1]))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(useOffset=False)
    threshold = canvas.level_text(result.threshold_db)
    threshold += "\nAt the nominal corner" * bool(problem.corners)
    if len(maps) == 1:
        canvas.title(ax, f"False alarms over a threshold of {threshold}")
    else:
        most = "up to " if len(set(result.thresholds_db)) > 1 else ""
        canvas.title(ax, f"The highest of {len(maps)} maps, with thresholds of {most}{threshold}")
    canvas.legend(ax, entries)
    return ax


def _appearances(result: Detection, distance: float) -> np.ndarray:
    """The ranges at which a target shows, with one period more at each end of a periodic map."""
    period = result.range_period
    if period is None:
        return np.array([distance])
    first, last = (result.ranges[[0, -1]] - distance) // period
    return distance + period * np.arange(first, min(last + 2, first + MOST_PERIODS))


def false_alarms(
    curves: FalseAlarmCurve | Mapping[str, FalseAlarmCurve],
    *,
    kind: str = "inside",
    ax: Axes | None = None,
) -> Axes:
    """The expected number of false alarms against the target's speed.

    Args:
        curves: A result of `expected_false_alarms`, or one for each label.
        kind: The cells that count: "inside", "outside", "ridge" or "total".
        ax: Where to draw. A new figure by default.
    """
    if not isinstance(kind, str) or kind not in _TITLES:
        raise InputError(f"The kind is {kind!r}; choose from {', '.join(_TITLES)}.")
    named = {"": curves} if isinstance(curves, FalseAlarmCurve) else curves
    for label, curve in canvas.labelled(named, "curves").items():
        if not isinstance(curve, FalseAlarmCurve):
            raise InputError(
                f"The curve {label!r} is {curve!r:.60}; give a result of expected_false_alarms."
            )
    ax = canvas.one_axes(ax)
    counts = [getattr(curve, kind) for curve in named.values()]
    positive = [values[values > 0] for values in counts if values.any()] or [np.ones(1)]
    lowest, tops = min(v.min() for v in positive), [v.max() for v in positive]
    # The limits come first: a logarithmic axis cannot find its own when every count is 0.
    ax.set_ylim(max(lowest, min(FEWEST_ALARMS, *tops)) / 4, 4 * max(tops))
    ax.set_yscale("log")
    entries: canvas.Entries = []
    for index, (label, curve) in enumerate(named.items()):
        order = np.argsort(curve.speeds)
        lap, style = divmod(index, len(canvas.STYLES))
        (line,) = ax.plot(curve.speeds[order], counts[index][order], **canvas.STYLES[style])
        if lap or len(order) < 20:
            line.set(marker="os^D"[lap % 4], ms=4, markevery=max(1, len(order) // 20))
        entries.append((line, canvas.plain(label)))
    if not any(values.any() for values in counts):
        ax.text(0.5, 0.5, "The map has no such cells", ha="center", transform=ax.transAxes)
    ax.set(xlabel="Target speed (m/s)", ylabel="Expected false alarms per map")
    ax.grid(color="0.9")
    canvas.title(ax, f"False alarms {_TITLES[kind]}")
    if named is curves:
        canvas.legend(ax, entries, columns=2 if max(len(text) for _, text in entries) < 28 else 1)
    return ax
