"""The short summary that `Metrics` and `Design` show in a terminal and in Jupyter."""

import math
from html import escape
from typing import TYPE_CHECKING

from jaxdtaf.problem.words import in_chips, receiver

if TYPE_CHECKING:
    from jaxdtaf.proof.metrics import Metrics


def bound(level_db: float, digits: int = 3) -> str:
    """An upper bound, rounded up so that it stays one."""
    return f"{math.ceil(level_db * 10**digits) / 10**digits:.{digits}f}"


def proven(metrics: "Metrics") -> str:
    """The proven level, with its unit."""
    return f"{bound(metrics.ntpsl_bound_db)} dB"


def headline(metrics: "Metrics") -> dict[str, str]:
    """The few figures that say most, by their names."""
    place = f"at lag {metrics.peak_lag:g} and Doppler {metrics.peak_doppler:.4g}"
    lines = {
        "Problem": f"{metrics.problem!r:.300}",
        "NTPSL": f"{metrics.ntpsl_db:.3f} dB, {place}",
        "Proven bound": proven(metrics),
    }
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
