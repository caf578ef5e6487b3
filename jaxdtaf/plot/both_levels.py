"""The peak sidelobe level against the integrated one, for several codes."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes

from jaxdtaf.errors import InputError
from jaxdtaf.plot import canvas
from jaxdtaf.plot.subject import subject_of
from jaxdtaf.problem import Problem

MARKERS = "osD^v"  # one fewer than the colours, so that 30 codes all look different
MARGIN = 0.12  # of each axis, which keeps the points and the limits off its edges


def tradeoff(
    codes: Mapping[str, Any], problem: Problem | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each code's proven peak level against its proven ISL, with the limits on either.

    The levels have any weights, as the limits do. A code that misses a constraint is hollow.

    Args:
        codes: A `Design` or a vector of chips for each label.
        problem: The region for all of them. By default each design has its own.
        ax: Where to draw. A new figure by default.
    """
    found = {
        label: subject_of(code, problem).metrics
        for label, code in canvas.labelled(codes, "codes").items()
    }
    for label, metrics in found.items():
        if metrics.weighted_isl_bound_db is None:
            raise InputError(
                f"{canvas.plain(label)} has only zones, and so no ISL; give it lags (-L, max_lag=)."
            )
    ax = canvas.one_axes(ax)
    entries: canvas.Entries = []
    for (label, metrics), style, marker in zip(found.items(), cycle(canvas.STYLES), cycle(MARKERS)):
        levels = [metrics.weighted_isl_bound_db or 0], [metrics.weighted_ntpsl_bound_db]
        (point,) = ax.plot(*levels, marker, color=style["color"], ms=8, mew=1.5, gid="code")
        if metrics.shortfall_db:  # larger, so that it shows round another point in its place
            point.set(fillstyle="none", ms=12)
        entries.append((point, canvas.plain(label) + " (NOT MET)" * bool(metrics.shortfall_db)))
    problems = [metrics.problem for metrics in found.values()]
    for name, draw, dashes, limits in (
        ("ISL", ax.axvline, "--", {each.max_isl_db for each in problems}),
        ("peak", ax.axhline, ":", {each.max_psl_db for each in problems}),
    ):
        values = sorted(limit for limit in limits if limit is not None)
        lines = [
            draw(value, color="0.3", linestyle=dashes, zorder=1.8, gid="limit") for value in values
        ]
        entries += [(line, f"Limit on the {name}") for line in lines[:1]]
    kind = "weighted " * any(each.is_weighted for each in problems)
    ax.set(xlabel=f"Proven {kind}ISL (dB)", ylabel=f"Proven {kind}NTPSL (dB)")
    ax.margins(MARGIN)
    ax.grid(color="0.9")
    canvas.title(ax, "The peak level against the integrated one")
    canvas.legend(ax, entries)
    return ax
