"""A study as a CSV file of runs, and as a Markdown table of medians."""

import csv
import io
import re
from collections.abc import Sequence
from functools import partial
from statistics import median
from typing import Any

from jaxdtaf.problem import Problem
from jaxdtaf.problem.trains import interval_text
from jaxdtaf.proof.display import worst_corner
from jaxdtaf.proof.metrics import is_noise
from jaxdtaf.runs.result import Design
from jaxdtaf.runs.run import Status
from jaxdtaf.studies.config import Study
from jaxdtaf.studies.outcome import Outcome, grouped

_FROM_SUMMARY = (
    "status",
    "length",
    "max_lag",
    "max_doppler",
    "ntpsl_db",
    "ntpsl_bound_db",
    "weighted_ntpsl_db",
    "ngpsl_db",
    "nwisl_db",
    "start_ntpsl_db",
    "stationarity",
    "seconds",
)
_LATER = (
    "other_lags_db",
    "lags",
    "codes",
    "periodic",
    "train",
    "pri",
)  # new columns go last, where they move no other


def row(outcome: Outcome) -> dict[str, Any]:
    """One run as plain values."""
    design = outcome.design
    summary = {} if design is None else design.summary()
    return (
        {"problem": outcome.problem, "method": outcome.method, "seed": outcome.seed}
        | {name: summary.get(name) for name in _FROM_SUMMARY}
        | {"steps": design and _steps(design), "error": outcome.error}
        | {"file": outcome.path and f"runs/{outcome.path.name}"}
        | {name: summary.get(name) for name in _LATER}
        | {"zones": design and design.problem.zone_text}
        | {name: summary.get(name) for name in ("taps", "loss_db", "min_delay", "papr_db")}
        | {"pulse": design and design.problem.pulse and str(design.problem.pulse)}
        | {"chain": design and " + ".join(map(str, design.problem.chain))}
        | {"wideband": design and design.problem.wideband}
        | {name: summary.get(name) for name in ("isl_db", "isl_bound_db", "merit_factor")}
        | {"minimise": design and design.problem.minimise}
        | {name: summary.get(name) for name in ("max_isl_db", "max_psl_db")}
        | {"mask": design and ",".join(map(str, design.problem.mask))}
        | _trips_and_corners(design)
    )


def _trips_and_corners(design: Design | None) -> dict[str, Any]:
    """Their columns, and staggered intervals as `pri=` reads them."""
    names = "trips", "trip_weight", "trip_ceiling_db", "second_trip_db", "corners", "worst_corner"
    if design is None:
        return dict.fromkeys(names)
    problem, corners = design.problem, design.metrics.corners
    values = (
        problem.trips if problem.train else None,
        problem.trip_weight,
        problem.trip_ceiling_db,
        _second_trip_db(design),
        " | ".join(corner.name for corner in corners),
        corners[worst_corner(design.metrics)].name if corners else "",
    )
    stagger = {"pri": interval_text(problem.pri)} if isinstance(problem.pri, tuple) else {}
    return dict(zip(names, values, strict=True)) | stagger


def _second_trip_db(design: Design) -> float | None:
    return next((trip.ntpsl_db for trip in design.metrics.trips[1:]), None)


def as_csv(outcomes: list[Outcome]) -> str:
    """One line for each run."""
    rows, text = [row(outcome) for outcome in outcomes], io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    writer.writerows([_inert(value) for value in values.values()] for values in rows)
    return text.getvalue()


def as_markdown(study: Study, outcomes: list[Outcome]) -> str:
    """The medians over the seeds, with the quoted figures of each problem below ours."""
    rows = []
    for problem, methods in grouped(outcomes).items():
        for method, designs in methods.items():
            levels = [design.metrics.ntpsl_db for design in designs]
            integrated = [d.metrics.isl_db for d in designs if d.metrics.isl_db is not None]
            is_for_isl = study.problems[problem].minimise == "isl"
            level = partial(_median, problem=study.problems[problem])
            rows.append(
                [
                    problem,
                    method,
                    f"{len(designs)}/{len(study.seeds)}",
                    level(levels),
                    level([min(levels, default=None)]),
                    level([design.metrics.ngpsl_db for design in designs]),
                    level([design.metrics.nwisl_db for design in designs]),
                    level(integrated),
                    level([min(integrated, default=None)]) * is_for_isl,
                    level([design.metrics.other_lags_db for design in designs]),
                    level([_second_trip_db(design) for design in designs]),
                    _median([len(d.metrics.corners) or None for d in designs], ".0f"),
                    _median([d.metrics.loss_db for d in designs if d.metrics.has_loss]),
                    level([design.start_ntpsl_db for design in designs]),
                    _median([_steps(design) for design in designs], ".0f"),
                    _median([design.seconds for design in designs], ".1f"),
                    _share([design.status == Status.TIME_LIMIT for design in designs]),
                    _share([bool(design.metrics.shortfall_db) for design in designs]),
                ]
            )
        for (label, source), figures in study.quoted.items():
            if label == problem:
                ntpsl, ngpsl, nwisl = (_median([figure]) for figure in figures)
                rows.append(
                    [problem, f"{source} (quoted)", "", ntpsl, "", ngpsl, nwisl, *[""] * 11]
                )
    headings = [
        "Problem",
        "Method",
        "Runs",
        "NTPSL",
        "Best NTPSL",
        "NGPSL",
        "NWISL",
        "ISL",
        "Best ISL",
        "Other lags",
        "Second trip",
        "Corners",
        "Loss",
        "Start",
        "Steps",
        "Seconds",
        "Hit the time limit",
        "Missed a constraint",
    ]
    return "Levels in dB; medians over the seeds, but for the best.\n\n" + markdown_table(
        headings, rows
    )


def markdown_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """An aligned table without its empty columns. Cells stay text, whatever they hold."""
    cells = [
        [re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(cell.split())) for cell in row]
        for row in rows
    ]
    columns = [[heading, *(row[i] for row in cells)] for i, heading in enumerate(headings)]
    columns = [column for column in columns if any(column[1:])]
    widths = [max(3, *map(len, column)) for column in columns]
    lines = [list(map(str.ljust, line, widths)) for line in zip(*columns, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _median(
    values: Sequence[float | None], format: str = ".2f", problem: Problem | None = None
) -> str:
    """With a `problem` the values are its levels, and rounding noise is zero."""
    known = [value for value in values if value is not None]
    if known and problem is not None and is_noise(median(known), problem):
        return "zero"
    return f"{median(known):{format}}" if known else ""


def _share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)}/{len(flags)}" if any(flags) else ""


def _steps(design: Design) -> int | None:
    return int((design.history["stage"] == "step").sum()) if "step" in design.history else None


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
