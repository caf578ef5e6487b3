"""`jaxdtaf evaluate`."""

from typing import Annotated, Any

from typer import Argument

import jaxdtaf as jd
from jaxdtaf.cli import describe
from jaxdtaf.cli.options import Json, Reading, Region, Source
from jaxdtaf.cli.terminal import print_json, print_table

Files = Annotated[
    list[str],
    Argument(metavar="FILE...", help="Files, or classic codes such as barker:13 or p4:128."),
]


def evaluate(*, files: Files, region: Region, json: Json = False, reading: Reading) -> None:
    """Measure codes and prove their levels.

    A result brings its region, which flags can change. A bare code takes the first result's.
    """
    sources = [reading.read(name) for name in files]
    problems = regions(sources, region)
    found = [
        jd.evaluate(source.code, problem, phases=problem.phases)  # the report tells of rounding
        for source, problem in zip(sources, problems, strict=True)
    ]
    reports = [_report(*pair, bool(region.phases)) for pair in zip(sources, found, strict=True)]
    if json:
        print_json(reports[0] | ({"results": reports} if len(reports) > 1 else {}))
    elif len(sources) == 1:
        rows = [("Read", sources[0].description), *describe.metrics_rows(found[0])]
        if (before := reports[0].get("unrounded_ntpsl_db")) is not None:
            rows.append(
                (
                    "Rounding",
                    f"NTPSL was {before:.3f} dB, so it costs {found[0].ntpsl_db - before:.3f} dB",
                )
            )
        print_table(rows)
    else:
        _compare(sources, found, reports)


def regions(sources: list[Source], region: Region) -> list["jd.Problem"]:
    """Each code's problem. A bare code borrows the lags and Dopplers of the first result."""
    first = next((source.design.problem for source in sources if source.design), None)
    lent = first.replace(phases=None, notches=()) if first else None
    return [source.problem(region, lent) for source in sources]


def _report(source: Source, metrics: "jd.Metrics", rounded: bool) -> dict[str, Any]:
    report = metrics.to_dict() | {"file": source.name, "read_as": source.description}
    if rounded:
        report["unrounded_ntpsl_db"] = jd.evaluate(
            source.code, metrics.problem, phases=None
        ).ntpsl_db
    return report


def _compare(
    sources: list[Source], found: list["jd.Metrics"], reports: list[dict[str, Any]]
) -> None:
    columns = {
        "Code": [source.name for source in sources],
        "N": [str(m.problem.length) for m in found],
        "Lags": [m.problem.lag_text for m in found],
        "f_R": [f"{m.problem.max_doppler:.6g}" for m in found],
        "Range/m": [_cell(m.problem.max_range, ".6g") for m in found],
        "Speed/(m/s)": [_cell(m.problem.max_speed, ".6g") for m in found],
        "Phases": [_cell(m.problem.phases, "d") for m in found],
        "NTPSL/dB": [f"{m.ntpsl_db:.3f}" for m in found],
        "Bound/dB": [describe.bound(m.ntpsl_bound_db) for m in found],
        "Weighted/dB": [f"{m.weighted_ntpsl_db:.3f}" * m.problem.is_weighted for m in found],
        "Unrounded/dB": [_cell(report.get("unrounded_ntpsl_db"), ".3f") for report in reports],
        "NGPSL/dB": [f"{m.ngpsl_db:.3f}" for m in found],
        "NWISL/dB": [f"{m.nwisl_db:.3f}" for m in found],
        "Notches": [
            ("NOT MET" if m.notch_shortfall_db else "met") * bool(m.notches) for m in found
        ],
        "Modulus": ["not constant" * (not m.unimodular) for m in found],
    }
    shown = ([heading, *cells] for heading, cells in columns.items() if any(cells))
    print_table(zip(*shown, strict=True), numeric=True)
    print()
    print_table((f"{source.name}:", source.description) for source in sources)


def _cell(value: float | None, format: str) -> str:
    return "" if value is None else f"{value:{format}}"
