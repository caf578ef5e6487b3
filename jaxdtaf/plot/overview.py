"""The levels of all the runs of a study in one figure."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from statistics import median

from matplotlib.figure import Figure

from jaxdtaf.plot import canvas
from jaxdtaf.runs.result import Design

Groups = Mapping[str, Mapping[str, list[Design]]]


def levels_page(groups: Groups) -> Figure:
    """A row for each problem and method; or curves, if one method scans the region or the loss."""
    rows = {
        (problem, method): designs
        for problem, methods in groups.items()
        for method, designs in methods.items()
        if designs
    }
    problems = [designs[0].problem for designs in rows.values()]
    regions = {(problem.max_lag, problem.max_doppler) for problem in problems}
    alike = (
        len({method for _, method in rows}) == len({(p.shape, p.periodic) for p in problems}) == 1
    )
    alike = alike and all(len(p.lags) == p.max_lag and not p.zones for p in problems)
    alike = alike and len({p.minimise for p in problems}) == 1
    scan = alike and len(regions) == len(rows) and len({lag for lag, _ in regions}) > 1
    losses = {problem.max_loss_db for problem in problems}
    if alike and len(regions) == 1 and None not in losses and len(losses) == len(rows) > 1:
        return _against_loss(list(rows.values()))
    return _curves(list(rows.values())) if scan else _rows(rows)


def _levels(designs: list[Design]) -> list[float]:
    """The level that each minimised, without any weights."""
    found = [(d.metrics.isl_db if _is_for_isl(d) else None, d.metrics.ntpsl_db) for d in designs]
    return [peak if isl is None else isl for isl, peak in found]


def _is_for_isl(design: Design) -> bool:
    return design.problem.minimise == "isl"


def _label(rows: Iterable[list[Design]]) -> str:
    names = {"ISL" if _is_for_isl(designs[0]) else "NTPSL" for designs in rows}
    return f"{' or '.join(sorted(names, reverse=True))} (dB)"


def _rows(rows: dict[tuple[str, str], list[Design]]) -> Figure:
    figure = Figure((7.5, 1.8 + min(0.3 * len(rows), 60)), layout=canvas.layout())
    ax, entries = figure.add_subplot(), {}
    for y, designs in enumerate(rows.values()):
        levels = _levels(designs)
        (entries["One seed"],) = ax.plot(
            levels, [y] * len(levels), "o", color=canvas.BLUE, mfc="none"
        )
        (entries["Median"],) = ax.plot(median(levels), y, "|", color="black", ms=14, mew=2)
        starts = [design.start_ntpsl_db for design in designs if design.start_ntpsl_db is not None]
        if starts and not _is_for_isl(designs[0]):
            (entries["Median start"],) = ax.plot(median(starts), y, "x", color=canvas.ORANGE, mew=2)
    is_mixed = len({_is_for_isl(designs[0]) for designs in rows.values()}) > 1
    labels = [
        canvas.plain(f"{problem}: {method}") + " (ISL)" * (is_mixed and _is_for_isl(designs[0]))
        for (problem, method), designs in rows.items()
    ]
    ax.set_yticks(range(len(rows)), labels, **canvas.LITERAL)
    ax.set(xlabel=_label(rows.values()), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(color="0.9")
    canvas.legend(ax, [(handle, label) for label, handle in entries.items()], columns=3)
    return figure


def _curves(rows: list[list[Design]]) -> Figure:
    figure = Figure(canvas.PANEL, layout=canvas.layout())
    ax, length = figure.add_subplot(), rows[0][0].problem.length
    curves: dict[float, dict[int, float]] = {}
    for designs in rows:
        problem = designs[0].problem
        curves.setdefault(problem.max_doppler, {})[problem.max_lag] = median(_levels(designs))
    entries: canvas.Entries = []
    for (doppler, curve), style in zip(sorted(curves.items()), cycle(canvas.STYLES)):
        (line,) = ax.plot(*zip(*sorted(curve.items()), strict=True), marker="o", **style)
        entries.append((line, f"Doppler up to {doppler * length:.4g}/{length} cycles per chip"))
    ax.set(xlabel="Largest lag L (chips)", ylabel=_label(rows))
    ax.grid(color="0.9")
    canvas.title(ax, f"The level against the region, N = {length}")
    canvas.legend(ax, entries)
    return figure


def _against_loss(rows: list[list[Design]]) -> Figure:
    figure = Figure(canvas.PANEL, layout=canvas.layout())
    points = sorted((row[0].problem.max_loss_db, median(_levels(row))) for row in rows)
    ax = figure.add_subplot()
    ax.plot(*zip(*points, strict=True), marker="o", **canvas.STYLES[0])
    ax.set(xlabel="The filter's limit on its loss (dB)", ylabel=_label(rows))
    ax.grid(color="0.9")
    canvas.title(ax, f"The level against the loss, N = {rows[0][0].problem.length}")
    return figure
