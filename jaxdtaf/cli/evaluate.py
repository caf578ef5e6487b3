"""`jaxdtaf evaluate`."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxdtaf as jd
from jaxdtaf.cli import describe, report
from jaxdtaf.cli.caveats import caveats
from jaxdtaf.cli.flags import OUTPUT
from jaxdtaf.cli.options import Force, Json, Region
from jaxdtaf.cli.reading import Reading
from jaxdtaf.cli.sources import Source
from jaxdtaf.cli.terminal import print_json, print_table, say
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import check_writable
from jaxdtaf.problem.trains import interval_text

Files = Annotated[
    list[str],
    Argument(metavar="FILE...", help="Files, or classic codes such as barker:13 or p4:128."),
]


def evaluate(
    *,
    files: Files,
    region: Region,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Also save the code and its proof as an .npz result.",
            rich_help_panel=OUTPUT,
        ),
    ] = None,
    force: Force = False,
    phase_error: report.PhaseError = 1.0,
    json: Json = False,
    reading: Reading,
) -> None:
    """Measure codes and prove their levels.

    A result brings its region, which flags can change. A bare code takes the first result's,
    or else all its lags at zero Doppler.
    """
    sources = reading.read_all(files, region)
    if out is not None:
        _check_out(out, len(sources), force)
    if assumed := region.is_open and not any(source.design for source in sources):
        problems = [_with_all_lags(source.problem(region.completed(source))) for source in sources]
    else:
        problems = regions(sources, region)
    found = [_measured(source, problem) for source, problem in zip(sources, problems, strict=True)]
    reports: list[dict[str, Any]] = [
        _report(source, metrics, phase_error, bool(region.phases)) | {"region_assumed": assumed}
        for source, metrics in zip(sources, found, strict=True)
    ]
    if out is not None:
        from jaxdtaf.runs.result import given_result

        given_result(sources[0].whole, found[0]).save(out, overwrite=force)
        reports[0]["saved"] = str(out)
    note = [
        ("Assumed", "all lags at zero Doppler, as no region was given (-L, --doppler)")
    ] * assumed
    if json:
        print_json(reports[0] | ({"results": reports} if len(reports) > 1 else {}))
        for _, text in note:
            say(f"Assumed {text}.")
    elif len(sources) == 1:
        rows = [("Read", sources[0].description), *note, *report.rows(found[0], reports[0])]
        if (before := reports[0].get("unrounded_ntpsl_db")) is not None:
            cost = (
                ""
                if found[0].is_noise(before)
                else f", so it costs {found[0].ntpsl_db - before:.3f} dB"
            )
            rows.append(("Rounding", f"NTPSL was {describe.level_for(found[0])(before)}{cost}"))
        print_table(rows + [("Saved", str(out))] * (out is not None))
    else:
        _compare(sources, found, reports)
        print_table([*((f"{source.name}:", source.description) for source in sources), *note])
    for source, each in zip(sources, reports, strict=True):
        for warning in each["notes"][len(source.notes) :] + each["warnings"]:
            say(f"Warning: {source.name}: {warning}")


def _check_out(out: Path, count: int, force: bool) -> None:
    if count > 1:
        raise InputError(f"A result holds one code, and there are {count}; give one with --out.")
    if out.suffix.lower() != ".npz":
        raise InputError(f"A result goes in an .npz file, not {out}; use export for others.")
    check_writable(out, overwrite=force)


def _measured(source: Source, problem: "jd.Problem") -> "jd.Metrics":
    if (
        (design := source.design) is not None
        and design is source.whole
        and design.problem == problem
    ):
        return design.metrics  # `load` has just proven them
    # With `phases=` there is no warning of rounding, which the report tells of.
    return jd.evaluate(source.whole, problem, phases=problem.phases, taps=problem.taps)


def _with_all_lags(problem: "jd.Problem") -> "jd.Problem":
    """A problem whose lags reach as far as a kept filter's do, wherever its peak lies."""
    from jaxdtaf.problem.cuts import cuts_of

    if problem.kept_filter is None or problem.periodic:
        return problem
    return problem.replace(max_lag=math.ceil(cuts_of(problem).reach / problem.rate))


def regions(sources: list[Source], region: Region) -> list["jd.Problem"]:
    """Each code's problem. A bare code borrows what the first result minimises."""
    first = next((source.design.problem for source in sources if source.design), None)
    first = first.matched() if first and first.kept_filter else first
    lent = first.unconstrained().replace(phases=None) if first else None
    return [source.problem(region, lent) for source in sources]


def _report(source: Source, metrics: "jd.Metrics", degrees: float, rounded: bool) -> dict[str, Any]:
    found = metrics.to_dict() | {
        "delay_chips": metrics.delay_chips + source.silence_chips,
        "file": source.name,
        "read_as": source.description,
        "notes": [*source.notes, *caveats(source, metrics)],
    }
    if rounded:
        found["unrounded_ntpsl_db"] = jd.evaluate(
            source.whole, metrics.problem, phases=None
        ).ntpsl_db
    return found | report.beyond(source.whole, metrics, degrees, is_design=bool(source.design))


def _compare(
    sources: list[Source], found: list["jd.Metrics"], reports: list[dict[str, Any]]
) -> None:
    def levels(key: str, digits: int = 3) -> list[str]:
        return [
            "left out" * (key in each["left_out"])
            if each.get(key) is None
            else describe.level_for(m)(each[key], digits, "")
            for m, each in zip(found, reports, strict=True)
        ]

    weighted = zip(levels("weighted_ntpsl_db"), found, strict=True)
    columns = {
        "Code": [source.name for source in sources],
        "N": [str(m.problem.length) for m in found],
        "K": [str(m.problem.codes) * (m.problem.codes > 1) for m in found],
        "P": [_cell(m.problem.train, "d") for m in found],
        "T": [interval_text(m.problem.pri) if m.problem.pri else "" for m in found],
        "Trips": [str(m.problem.trips) * (m.problem.trips > 1) for m in found],
        "Corners": [_cell(len(m.corners) or None, "d") for m in found],
        "Turn/rad": [_cell(m.problem.max_turn, ".4g") for m in found],
        "Window": [m.problem.window_text for m in found],
        "Periodic": ["yes" * m.problem.periodic for m in found],
        "Wideband": ["yes" * m.problem.wideband for m in found],
        "Lags": [m.problem.lag_text for m in found],
        "f_R": [f"{m.problem.max_doppler:.6g}" * bool(m.problem.lags) for m in found],
        "Range/m": [_cell(m.problem.max_range, ".6g") for m in found],
        "Speed/(m/s)": [_cell(m.problem.max_speed, ".6g") for m in found],
        "Zones": [m.problem.zone_text for m in found],
        "Phases": [_cell(m.problem.phases, "d") for m in found],
        "Replica": ["input" * (m.problem.replica == "input") for m in found],
        "Decimation": [str(m.problem.decimation) * (m.problem.decimation > 1) for m in found],
        "Taps": [_cell(m.problem.filter_chips, "d") for m in found],
        "Loss/dB": [f"{m.loss_db:.3f}" * m.has_loss for m in found],
        "Delay": [_cell(each["delay_chips"] or None, ".6g") for each in reports],
        "Pulse": [_shape(m.problem) for m in found],
        "From delay": [_cell(m.problem.to_dict().get("min_delay"), "g") for m in found],
        "PAPR/dB": [_cell(m.papr_db, ".2f") * m.problem.is_shaped for m in found],
        "Main lobe": [_cell(m.main_lobe_chips, ".3f") for m in found],
        "Bandwidth": [_cell(m.bandwidth, ".3f") for m in found],
        "Taper/dB": [_cell(m.taper_loss_db, ".2f") for m in found],
        "NTPSL/dB": levels("ntpsl_db"),
        "Bound/dB": [describe.bound(m.ntpsl_bound_db) for m in found],
        "ISL/dB": levels("isl_db"),
        "Merit factor": [_cell(m.merit_factor, ".4g") for m in found],
        "With --wideband/dB": [
            "" if m.stretched_db is None else describe.bound(m.stretched_db) for m in found
        ],
        "Weighted/dB": [level * m.problem.is_weighted for level, m in weighted],
        "Unrounded/dB": levels("unrounded_ntpsl_db"),
        "Trip 2/dB": [_cell(m.trips[1].ntpsl_db if m.trips else None, ".2f") for m in found],
        "Auto/dB": levels("auto_db"),
        "Cross/dB": levels("cross_db"),
        "Least/dB": levels("lower_bound_db", 2),
        "NGPSL/dB": levels("ngpsl_db"),
        "NWISL/dB": levels("nwisl_db"),
        "Other lags/dB": levels("other_lags_db", 2),
        "+1/2 bin/dB": levels("wider_doppler_db", 2),
        f"Est. {reports[0]['phase_error_degrees']:g} deg/dB": levels("phase_error_db", 1),
        "Ceilings": [{True: "met", False: "NOT MET", None: ""}[m.ceiling_met] for m in found],
        "Notches": [
            ("NOT MET" if m.notch_shortfall_db else "met") * bool(m.notches) for m in found
        ],
        "Mask": [("NOT MET" if m.shortfalls_db["mask"] else "met") * bool(m.mask) for m in found],
        "Limits": list(map(_limits, found)),
        "Complementary": [{True: "yes", False: "no", None: ""}[m.complementary] for m in found],
        "Modulus": ["not constant" * (not m.unimodular) for m in found],
    }
    shown = ([heading, *cells] for heading, cells in columns.items() if any(cells))
    print_table(zip(*shown, strict=True), numeric=True)
    print()


def _limits(metrics: "jd.Metrics") -> str:
    if metrics.problem.max_isl_db is None and metrics.problem.max_psl_db is None:
        return ""
    return "NOT MET" if metrics.shortfalls_db["isl"] or metrics.shortfalls_db["psl"] else "met"


def _shape(problem: "jd.Problem") -> str:
    if problem.interpolation is None:
        return " + ".join(map(str, problem.stages))
    return "interpolated" if problem.interpolation.factor > 1 else "sampled"


def _cell(value: float | None, format: str) -> str:
    return "" if value is None else f"{value:{format}}"
