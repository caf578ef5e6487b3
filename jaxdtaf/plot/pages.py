"""Whole figures, and their files. Only `summary` touches pyplot."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from jaxdtaf.codes import CodeLike
from jaxdtaf.detection import Detection, FalseAlarmCurve
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import PathLike, atomic_path, check_writable
from jaxdtaf.io.options import FigureKind
from jaxdtaf.plot import alarms, canvas, cases, history
from jaxdtaf.plot.all_lags import lags
from jaxdtaf.plot.both_levels import tradeoff
from jaxdtaf.plot.delay_doppler import surface
from jaxdtaf.plot.sets import pairs
from jaxdtaf.plot.sidelobes import compare, cuts
from jaxdtaf.plot.spectra import spectrum
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.plot.waveform import envelope, filter, frequency, phase
from jaxdtaf.problem import Problem, words
from jaxdtaf.problem.trains import interval_text
from jaxdtaf.proof.display import worst_corner
from jaxdtaf.proof.phase_errors import DEFAULT_DEGREES, estimate_db
from jaxdtaf.runs.result import GIVEN

KINDS = get_args(FigureKind)
EXTENSIONS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
DPI = 150
MAX_PANELS = 24
MAX_SUMMARIES = 4
LONGEST_FACT = 26  # characters of a list of stages or intervals, which fit the summary's column
SUMMARY = (15.0, 12.5)  # inches
TRADEOFF_WIDTH, LEGEND_ROW = 7.5, 0.2  # inches, for two columns of long labels
_PANELS: dict[str, Callable[..., Axes]] = {
    "surface": surface,
    "cuts": cuts,
    "lags": lags,
    "pairs": pairs,
    "frequency": frequency,
    "phase": phase,
    "spectrum": spectrum,
    "filter": filter,
    "envelope": envelope,
    "corners": cases.corners,
    "trips": cases.trips,
}


def summary(code: CodeLike, problem: Problem | None = None) -> Figure:
    """One page: the surface, cuts, all lags, phase, spectrum, figures, and a design's history.

    Args:
        code: A `Design`, or a vector of chips.
        problem: The region. A design's own is the default.
    """
    subject = subject_of(code, problem)
    facts = _facts(subject)
    figure = canvas.new_figure((SUMMARY[0], SUMMARY[1] + _cases_height(subject)))
    _summarise(figure, subject, facts)
    return figure


def page(kind: str, items: Mapping[str, tuple[Any, Problem | None]]) -> Figure:
    """A figure of one of `KINDS`, with a code or design and its problem for each label."""
    if kind not in KINDS:
        raise InputError(f"The kind of figure is {kind!r}; choose from {', '.join(KINDS)}.")
    _check_count(items, MAX_SUMMARIES if kind == "summary" else MAX_PANELS)
    if kind == "convergence":
        designs = [history.checked(code) for code, _ in items.values()]
        size = history.STACKED if any(map(history.has_steps, designs)) else canvas.PANEL
        figure, axes = _tiles(len(items), size)
        for ax, label, design in zip(axes, items, designs, strict=True):
            canvas.heading(history.convergence(design, ax=ax)[0], label)
        return figure
    subjects = {
        label: subject_of(
            code,
            problem,
            needs_region=kind not in ("phase", "spectrum", "filter", "envelope", "frequency"),
        )
        for label, (code, problem) in items.items()
    }
    if kind == "summary":
        rows, columns = (2, 2) if len(items) > 2 else (1, len(items))
        height = SUMMARY[1] + max(map(_cases_height, subjects.values()))
        figure = Figure((SUMMARY[0] * columns, height * rows), layout=canvas.layout())
        parts = figure.subfigures(rows, columns, squeeze=False).flat
        for part, (label, subject) in zip(parts, subjects.items(), strict=False):
            part.suptitle(canvas.plain(label), size="xx-large", weight="bold", **canvas.LITERAL)
            _summarise(part, subject, _facts(subject))
        return figure
    if kind == "tradeoff":
        height = canvas.PANEL[1] + LEGEND_ROW * math.ceil(len(items) / 2)
        figure, axes = _tiles(1, (TRADEOFF_WIDTH, height))
        tradeoff(subjects, ax=axes[0])
        return figure
    sizes = [cases.size_for(each) for each in subjects.values() if kind in ("corners", "trips")]
    figure, axes = _tiles(len(items), max(sizes, default=canvas.PANEL))
    if kind == "compare":
        compare(subjects, ax=axes)
    else:
        for ax, (label, subject) in zip(axes, subjects.items(), strict=True):
            canvas.heading(_PANELS[kind](subject, ax=ax), label)
    if kind == "surface":  # one scale, or the worse code would look the darker
        pictures = [ax.collections[0] for ax in axes]
        darkest = min(picture.get_clim()[0] for picture in pictures)
        for picture in pictures:
            picture.set_clim(vmin=darkest)
    return figure


def detection_page(results: Mapping[str, Detection]) -> Figure:
    """Range-velocity maps side by side."""
    _check_count(results, MAX_PANELS)
    figure, axes = _tiles(len(results), (6.8, 5.2))
    for ax, (label, result) in zip(axes, results.items(), strict=True):
        canvas.heading(alarms.detection(result, ax=ax), label)
    return figure


def false_alarm_page(curves: Mapping[str, FalseAlarmCurve]) -> Figure:
    """The expected false alarms against speed, inside the region and outside it."""
    figure, axes = _tiles(2)
    for ax, kind in zip(axes, ("inside", "outside"), strict=True):
        alarms.false_alarms(curves, kind=kind, ax=ax)
    return figure


def check_figure_path(path: PathLike, overwrite: bool = False) -> Path:
    """Raise `InputError` now if `save` would refuse this path later."""
    if Path(path).suffix.lower() not in EXTENSIONS:
        raise InputError(
            f"{path} has no extension of a figure; end it in one of {', '.join(EXTENSIONS)}."
        )
    return check_writable(path, overwrite=overwrite)


def save(figure: Any, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a figure, whole or not at all, as PNG, PDF, SVG or JPEG by the extension.

    Args:
        figure: A figure, or the axes that any function here returns.
        path: Where to write.
        overwrite: Whether an existing file may be replaced.
    """
    path = check_figure_path(path, overwrite)
    whole = figure[0] if isinstance(figure, list) and figure else figure
    while isinstance(whole, Axes | SubFigure):
        whole = whole.figure
    if not isinstance(whole, Figure):
        raise InputError(f"The figure is {figure!r:.60}; give a Matplotlib figure, or its axes.")
    with atomic_path(path, overwrite=overwrite) as temporary, canvas.boxed_glyphs(whole):
        whole.savefig(temporary, format=path.suffix[1:].lower(), dpi=DPI)
    return path


def _check_count(items: Any, most: int) -> None:
    if len(canvas.labelled(items, "codes")) > most:
        raise InputError(f"{len(items)} codes do not fit this figure; give at most {most}.")


def _tiles(count: int, size: tuple[float, float] = canvas.PANEL) -> tuple[Figure, list[Axes]]:
    rows, columns = canvas.tiling(count)
    figure = Figure((size[0] * columns, size[1] * rows), layout=canvas.layout())
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[index]) for index in range(count)]


def _case_panels(subject: Subject) -> list[Callable[..., Axes]]:
    """The summary's panels of corners and of trips, where there are any."""
    return [cases.corners] * bool(subject.problem.corners) + [cases.trips] * bool(subject.trips)


def _cases_height(subject: Subject) -> float:
    """The inches that those panels add to the summary."""
    return cases.size_for(subject)[1] if _case_panels(subject) else 0.0


def _summarise(figure: Figure | SubFigure, subject: Subject, facts: dict[str, str]) -> None:
    # Subfigures, so that one panel's colour bar or legend takes no room from the others.
    left, right = figure.subfigures(1, 2, width_ratios=(7, 3), squeeze=False).flat
    problem = subject.problem
    whole = partial(surface, max_lag=int(subject.worst.cuts.reach / problem.rate))
    has_cuts = problem.lags and any(problem.doppler_band)  # at rest they would repeat `lags`
    beside = [pairs] if problem.codes > 1 else [cuts] if has_cuts else []
    is_swept = problem.samples_per_chip or subject.cuts.link.chain.largest_step
    rows: list[Any] = [
        [whole] * problem.knows_doppler + beside or [lags],
        [lags],
        [frequency if is_swept else phase, spectrum],
    ]
    if further := [filter] * bool(problem.filter_chips) + [envelope] * problem.is_shaped:
        rows.append(further)
    heights = [5, 3.6, 4, 3][: len(rows)]
    if panels := _case_panels(subject):
        rows.insert(2, panels)
        heights.insert(2, _cases_height(subject) * sum(heights) / SUMMARY[1])
    for row, panels in zip(left.subfigures(len(rows), 1, height_ratios=heights), rows, strict=True):
        for part, draw in zip(
            row.subfigures(1, len(panels), squeeze=False).flat, panels, strict=True
        ):
            draw(subject, ax=part.add_subplot())
    stacked = subject.design is not None and history.has_steps(subject.design)
    top, bottom = right.subfigures(2, 1, height_ratios=(1, 2 if stacked else 1)).flat
    for x, column in (0.06, facts), (0.46, facts.values()):
        top.text(x, 0.95, "\n".join(column), va="top", linespacing=1.45, **canvas.LITERAL)
    if subject.design is not None and subject.design.method not in ("filter", GIVEN):  # no history
        history.convergence(subject.design, ax=bottom.add_subplot())


def _specification(subject: Subject) -> dict[str, str]:
    """The ISL, and whether the limits on the two levels and the mask are proven."""
    problem, metrics, facts = subject.problem, subject.metrics, {}
    if metrics.isl_db is not None:
        facts["ISL"] = subject.text(metrics.isl_db)
    if metrics.weighted_isl_db is not None and problem.is_weighted:
        facts["Weighted ISL"] = subject.text(metrics.weighted_isl_db)
    if metrics.merit_factor is not None:
        facts["Merit factor"] = f"{metrics.merit_factor:.4g}"
    if metrics.own_loss is not None:
        facts["Own loss"] = f"{metrics.own_loss:.6g}"
    verdicts = {kind: "NOT MET" if db else "met" for kind, db in metrics.shortfalls_db.items()}
    for kind, limit in ("isl", problem.max_isl_db), ("psl", problem.max_psl_db):
        if limit is not None:
            facts[f"Limit on the {kind.upper()}"] = f"{canvas.level_text(limit)}, {verdicts[kind]}"
    return facts | ({"Mask": verdicts["mask"]} if problem.mask else {})


def _facts(subject: Subject) -> dict[str, str]:
    problem, metrics, design = subject.problem, subject.metrics, subject.design
    level_text = subject.text
    facts = {name: canvas.plain(text) for name, text in words.facts(problem).items()}
    if isinstance(problem.pri, tuple):  # which are too many for the train's row
        steps = interval_text(problem.pri).replace(",", ", ")
        facts["Train"] = f"{problem.pulses} pulses, staggered"
        facts["Intervals"] = canvas.plain(f"{steps} chips", LONGEST_FACT)
    if metrics.has_loss:
        facts["Loss"] = f"{metrics.loss_db:.3f} dB"
    if metrics.taper_loss_db:
        facts["Taper's loss"] = f"{metrics.taper_loss_db:.2f} dB"
    if metrics.main_lobe_chips is not None:
        facts["Main lobe"] = f"{metrics.main_lobe_chips:.3f} chips at half power"
    if metrics.bandwidth is not None:
        facts["Bandwidth"] = f"{metrics.bandwidth:.3f} cycles per chip"
    if problem.has_inner_delays:
        inner = metrics.inner_lobe_db
        facts["Inner lobe"] = "none" if inner is None else level_text(inner)
    if metrics.has_sidelobes is False:
        facts["Sidelobes"] = "none at zero Doppler"
    facts |= {
        "NTPSL": level_text(metrics.ntpsl_db),
        "Proven bound": canvas.bound_text(metrics.ntpsl_bound_db),
        "NGPSL": level_text(metrics.ngpsl_db),
        "NWISL": level_text(metrics.nwisl_db),
    }
    if metrics.corners:
        worst = worst_corner(metrics)
        facts["Worst corner"] = f"{worst or 'nominal'}: " + canvas.plain(
            metrics.corners[worst].name, LONGEST_FACT
        )
        facts["Nominal corner"] = level_text(metrics.corners[0].ntpsl_db)
    if later := subject.trips[1:]:
        highest = level_text(max(trip.ntpsl_db for trip in later))
        facts["First trip"] = level_text(subject.first_trip_db)
        name = "Later trips" if later[1:] else "Second trip"
        facts[name] = highest + ", not counted" * (not later[0].is_counted)
    if problem.is_weighted:
        facts["Weighted NTPSL"] = level_text(metrics.weighted_ntpsl_db)
    facts |= _specification(subject)
    if metrics.ceiling_met is not None:
        facts["Ceilings"] = "met" if metrics.ceiling_met else "NOT MET"
    estimate = estimate_db(subject.pair, problem, DEFAULT_DEGREES)
    beyond = {
        "Stretched echoes": metrics.stretched_db,
        "Lower bound": metrics.lower_bound_db,
        "Other lags": metrics.other_lags_db,
        "Half a bin wider": metrics.wider_doppler_db,
        f"With {DEFAULT_DEGREES:g}° errors (est.)": estimate,
    }
    facts |= {name: level_text(level) for name, level in beyond.items() if level is not None}
    if design is not None and design.method != GIVEN:
        facts["Method"] = canvas.plain(f"{design.method}, seed {design.seed}")
        facts["Run"] = f"{design.seconds:.1f} s, {history.status_text(design)}"
    return facts
