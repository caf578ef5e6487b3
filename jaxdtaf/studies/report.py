"""Writing a study's tables and figures."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxdtaf.detection import detect, expected_false_alarms
from jaxdtaf.io.atomic import atomic_path
from jaxdtaf.runs.result import Design
from jaxdtaf.runs.run import PEAK
from jaxdtaf.studies.config import Study, slug
from jaxdtaf.studies.outcome import Outcome, grouped
from jaxdtaf.studies.tables import as_csv, as_markdown, markdown_table

OWN_NAMES = ("results.csv", "results.md", "runs", "figures")

_KINDS = ("inside", "outside", "ridge")


def write_report(study: Study, outcomes: list[Outcome], folder: Path) -> None:
    """The tables first, so that they are there even if a figure cannot be drawn."""
    from jaxdtaf.plot.pages import save

    groups = grouped(outcomes)
    best = {
        problem: {
            method: min(designs, key=_criterion) for method, designs in methods.items() if designs
        }
        for problem, methods in groups.items()
    }
    markdown = as_markdown(study, outcomes)
    _write(folder / "results.csv", as_csv(outcomes))
    _write(folder / "results.md", markdown)
    if study.scenes and any(best.values()):
        _write(folder / "results.md", markdown + _detection_table(study, best))
    taken: set[str] = set()
    for name, figure in _figures(study, groups, best):
        while name in taken:  # labels that differ only in punctuation
            name += "_"
        taken.add(name)
        save(figure, folder / "figures" / f"{name}.png", overwrite=True)


def _criterion(design: Design) -> tuple[float, float]:
    """Designs that meet the constraints come first, and then those lowest in what was minimised."""
    metrics = design.metrics
    level = metrics.minimised_db if design.criterion == PEAK else getattr(metrics, design.criterion)
    return metrics.shortfall_db, level


def _write(path: Path, text: str) -> None:
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def _detection_table(study: Study, best: dict[str, dict[str, Design]]) -> str:
    rows = []
    for name, scene in study.scenes.items():
        for problem, designs in best.items():
            for method, design in designs.items():
                result = detect(design, scene)
                cells = [f"{result.expected[kind]:.2g} ({result.counts[kind]})" for kind in _KINDS]
                rows.append([name, problem, method, *cells])
    headings = ["Scene", "Problem", "Method", "Inside the region", "Outside it", "Zero-delay ridge"]
    return "\nExpected false alarms (and those of one draw of noise).\n\n" + markdown_table(
        headings, rows
    )


def _figures(
    study: Study, groups: dict[str, dict[str, list[Design]]], best: dict[str, dict[str, Design]]
) -> Iterator[tuple[str, Any]]:
    from jaxdtaf.plot import overview, pages

    if any(best.values()):
        yield "levels", overview.levels_page(groups)
    points = {
        f"{problem}: {method}": (design, None)
        for problem, designs in best.items()
        for method, design in designs.items()
        if design.metrics.isl_db is not None
    }
    is_traded = any(p.needs_isl or p.max_psl_db is not None for p in study.problems.values())
    if is_traded and 1 < len(points) <= pages.MAX_PANELS:
        yield "tradeoff", pages.page("tradeoff", points)
    for problem, designs in best.items():
        designs = dict(list(designs.items())[: pages.MAX_PANELS])
        if not designs:
            continue
        if study.pages:
            yield (
                slug(problem, "compare"),
                pages.page("compare", {m: (d, None) for m, d in designs.items()}),
            )
            for method, design in designs.items():
                yield (
                    slug(problem, method),
                    pages.page("summary", {f"{problem}, {method}": (design, None)}),
                )
        for name, scene in study.scenes.items():
            yield (
                slug(problem, name, "map"),
                pages.detection_page({m: detect(d, scene) for m, d in designs.items()}),
            )
            if scene.targets:
                curves = {m: expected_false_alarms(d, scene) for m, d in designs.items()}
                yield slug(problem, name, "alarms"), pages.false_alarm_page(curves)
