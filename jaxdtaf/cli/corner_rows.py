"""A report's rows for corners and for later trips, and what it says beyond the corners."""

from typing import TYPE_CHECKING, Any

from jaxdtaf.problem.corners import corner_text
from jaxdtaf.problem.words import in_chips, place
from jaxdtaf.proof.display import bound

if TYPE_CHECKING:
    from jaxdtaf.codes import Filtered
    from jaxdtaf.proof.metrics import Metrics
    from jaxdtaf.runs.result import Design

Lines = list[tuple[str, str]]

MUCH_BETTER_DB = 3.0  # by which a filter for each corner must beat one for all, to be advised
NOTABLE_DB = 0.1  # by which a point between the corners must be over their level, for a warning


def corner_rows(metrics: "Metrics") -> Lines:
    """A row for each corner. The other rows of a report are those of the worst."""
    rows, worst = [], max((corner.ntpsl_bound_db for corner in metrics.corners), default=0)
    for number, corner in enumerate(metrics.corners):
        parts = [f"proven at most {bound(corner.ntpsl_bound_db)} dB"]
        parts[0] += ", the worst" * (corner.ntpsl_bound_db == worst)
        parts += [f"ISL {corner.isl_db or 0:.2f} dB"] * metrics.problem.needs_isl
        parts += [f"loss {corner.loss_db:.3f} dB"]
        parts += [f"a delay of {in_chips(corner.delay_chips)}"] * bool(corner.delay_chips)
        parts += [f"a limit NOT MET, by {bound(corner.shortfall_db)} dB"] * bool(
            corner.shortfall_db
        )
        rows.append(
            (f"Corner {number}" if number else "Nominal", f"{corner.name}: {'; '.join(parts)}")
        )
    return rows


def trip_rows(metrics: "Metrics") -> Lines:
    """A row for each later trip, and one for the first if those count too."""
    problem, rows = metrics.problem, []
    for trip in metrics.trips[problem.trips == 1 :]:
        words = "zero" if metrics.is_noise(trip.ntpsl_db) else f"{trip.ntpsl_db:.3f} dB"
        words += f", at {place(problem, trip.peak_lag, trip.peak_doppler)}"
        if not trip.is_counted:
            words += "; not in the level above, unless you give --trips 2"
        elif trip.trip > 1 and (ceiling := problem.trip_ceiling_db) is not None:
            met = "met" if trip.ntpsl_bound_db <= ceiling else "NOT MET"
            words += (
                f"; ceiling {ceiling:g} dB, proven at most {bound(trip.ntpsl_bound_db)} dB, {met}"
            )
        elif trip.trip > 1 and problem.trip_weight is not None:
            words += f"; weight {problem.trip_weight:g}"
        rows.append((f"Trip {trip.trip}", words))
    if problem.pulses > 1 and not metrics.trips:
        return [("Trip 2", "left out; --trips 2 proves it, or says why it cannot")]
    return rows


def between_keys(pair: "Filtered", metrics: "Metrics") -> tuple[dict[str, Any], list[str]]:
    """The keys for the worst point found between the corners, and any warning of it."""
    from jaxdtaf.proof.between_corners import worst_between

    if (worst := worst_between(pair, metrics.problem)) is None:
        return {}, []
    level, name = worst.metrics.ntpsl_db, corner_text(worst.corner)
    keys = {"between_corners_db": level, "between_corners": name}
    if worst.metrics.shortfall_db > metrics.shortfall_db + NOTABLE_DB:
        return keys, [f"Between the corners, {name} misses a limit; add it as a corner."]
    if worst.metrics.goal_level_db > metrics.goal_level_db + NOTABLE_DB:
        return keys, [f"Between the corners, {name} reaches {level:.2f} dB; add it as a corner."]
    return keys, []


def own_filter_keys(design: "Design") -> dict[str, float]:
    """The key for the level that a filter for each corner would reach, where there is one."""
    from jaxdtaf.runs.own_filters import own_filters_db

    return {} if (level := own_filters_db(design)) is None else {"own_filters_db": level}


def beyond_rows(metrics: "Metrics", report: dict[str, Any]) -> Lines:
    """The rows for those keys, if a report has them."""
    rows = []
    if "between_corners_db" in report:
        words = f"{report['between_corners_db']:.2f} dB, at {report['between_corners']}"
        rows.append(("Between corners", f"the worst found is {words} (an estimate, not a proof)"))
    gain = metrics.minimised_db - report.get("own_filters_db", metrics.minimised_db)
    if gain > MUCH_BETTER_DB:
        words = f"about {report['own_filters_db']:.1f} dB, which is {gain:.1f} dB lower"
        rows.append(("Own filters", f"a filter for each corner would reach {words}"))
    return rows
