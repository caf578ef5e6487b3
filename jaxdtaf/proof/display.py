"""The short summary that `Metrics` and `Design` show in a terminal and in Jupyter."""

import math
from html import escape
from typing import TYPE_CHECKING

from jaxdtaf.problem.words import in_chips, receiver

if TYPE_CHECKING:
    from jaxdtaf.proof.metrics import Metrics

MAX_LISTED = 12  # corners, beyond which the summary would no longer be short


def bound(level_db: float, digits: int = 3) -> str:
    """An upper bound, rounded up so that it stays one."""
    return f"{math.ceil(level_db * 10**digits) / 10**digits:.{digits}f}"


def proven(metrics: "Metrics") -> str:
    """The proven level, with its unit."""
    return f"{bound(metrics.ntpsl_bound_db)} dB"


def worst_corner(metrics: "Metrics") -> int:
    """The index of the corner that has the highest level, which is 0 if there is only one."""
    levels = [corner.ntpsl_db for corner in metrics.corners] or [0]
    return levels.index(max(levels))


def corner_name(index: int) -> str:
    """What a table or a legend calls the corner that has this index."""
    return f"Corner {index}" if index else "Nominal"


def _corners_and_trips(metrics: "Metrics") -> dict[str, str]:
    """The proven level of each. Of many corners, it gives the highest."""
    corners, ceiling, lines = metrics.corners, metrics.problem.trip_ceiling_db, {}
    highest = sorted(range(len(corners)), key=lambda index: -corners[index].ntpsl_db)
    for index in sorted(highest[:MAX_LISTED]):
        corner, marks = corners[index], ", the worst" * (index == worst_corner(metrics))
        lines[corner_name(index)] = f"{bound(corner.ntpsl_bound_db)} dB{marks}: {corner.name:.200}"
    if rest := [corners[index].ntpsl_bound_db for index in highest[MAX_LISTED:]]:
        lines["Other corners"] = f"{len(rest)}, at most {bound(max(rest))} dB"
    for trip in metrics.trips[metrics.problem.trips == 1 :]:
        marks = ", not counted" * (not trip.is_counted)
        if ceiling is not None and trip.trip > 1:
            marks = f", ceiling {'met' if trip.ntpsl_bound_db <= ceiling else 'NOT MET'}"
        lines[f"Trip {trip.trip}"] = f"{bound(trip.ntpsl_bound_db)} dB{marks}"
    return lines


def headline(metrics: "Metrics") -> dict[str, str]:
    """The few figures that say most, by their names."""
    place = f"at lag {metrics.peak_lag:g} and Doppler {metrics.peak_doppler:.4g}"
    lines = {
        "Problem": f"{metrics.problem!r:.300}",
        "NTPSL": f"{metrics.ntpsl_db:.3f} dB, {place}",
        "Proven bound": proven(metrics),
    } | _corners_and_trips(metrics)
    if metrics.isl_bound_db is not None:
        lines["ISL"] = f"proven at most {bound(metrics.isl_bound_db)} dB"
    if metrics.merit_factor is not None:
        lines["Merit factor"] = f"{metrics.merit_factor:.4g}"
    if metrics.mask:
        lines["Mask"] = "NOT MET" if metrics.shortfalls_db["mask"] else "met"
    if metrics.own_loss is not None:
        lines["Own loss"] = f"{metrics.own_loss:.6g}"
    if metrics.inner_lobe_db is not None:
        lines["Inner lobe"] = f"{metrics.inner_lobe_db:.2f} dB, at lag {metrics.inner_lobe_lag:.4g}"
    if metrics.stretched_db is not None:
        lines["Stretched echoes"] = f"{bound(metrics.stretched_db)} dB; use wideband=True"
    if metrics.other_lags_db is not None:
        lines["Other lags"] = f"{metrics.other_lags_db:.2f} dB"
    lines["Receiver"] = receiver(metrics.problem)
    if metrics.delay_chips:
        lines["Delay"] = in_chips(metrics.delay_chips)
    if metrics.has_loss:
        lines["Loss"] = f"{metrics.loss_db:.2f} dB"
    if metrics.shortfall_db:
        lines["Constraints"] = f"missed by {metrics.shortfall_db:.3g} dB"
    return lines


def as_html(title: str, lines: dict[str, str]) -> str:
    """A table of two columns."""
    left = 'style="text-align: left"'
    rows = (
        f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in lines.items()
    )
    return f"<table><caption>{title}</caption>{''.join(rows)}</table>"
