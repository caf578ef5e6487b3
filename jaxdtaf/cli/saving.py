"""Saving a new result and reporting it, for `design` and `filter`."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import typer
from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli import corner_rows, describe, report
from jaxdtaf.cli.flags import OUTPUT
from jaxdtaf.cli.options import Force, Json, Writing
from jaxdtaf.cli.terminal import print_json, print_table, say
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import free_name

if TYPE_CHECKING:
    from jaxdtaf.io.plan import ExportPlan
    from jaxdtaf.runs.exporter import Exported

EXIT_SECONDS = 0.2  # to save, to print, and for Python to close
BETWEEN_PROOFS = 2  # of all the corners, which take about as long as the look between them
_ADVICE = {
    "goal_not_met": "The budget ended before the goal was met; allow more time, or more chips.",
    "ceiling_not_met": "A ceiling was not met; raise it, or allow more time or more chips.",
    "notch_not_met": "A notch was not met; make it shallower or narrower, or allow more time.",
    "bandwidth_not_met": "The bandwidth is over its limit; raise that, or allow more time.",
    "mask_not_met": "The mask was not met; ease it, or allow more time, more chips or a taper.",
    "isl_not_met": "The ISL is over its limit; raise that, or allow more time, chips or --loss.",
    "psl_not_met": "The PSL is over its limit; raise that, or allow more time, chips or --loss.",
    "loss_not_met": "The receiver's rate alone loses more than --loss; raise that, or the rate.",
    "stalled": "SROCR found no step that it could take; try another --sdp, --solver or --seed.",
    "solver_failed": "The solver kept failing; try --sdp interior, or another --solver.",
    "interrupted": "Interrupted; this is the best code so far.",
    "error": "That error ended the run; this is the best code so far.",
}
_ROUNDING_ADVICE = (
    "The format's rounding breaks a constraint or the goal; raise --amplitude, or write more "
    "digits."
)
_FILTER_ADVICE = {
    "ceiling_not_met": "A ceiling was not met; raise it, or allow more --loss, --taps or time.",
    "notch_not_met": "The code misses a notch, which no filter changes; drop it (--notch none).",
    "bandwidth_not_met": "No filter changes the bandwidth; drop its limit (--max-bandwidth none).",
    "mask_not_met": "The code misses the mask, which no filter changes; drop it (--mask none).",
    "isl_not_met": "The ISL is over its limit; raise that, or allow more --loss or --taps.",
    "psl_not_met": "The PSL is over its limit; raise that, or allow more --loss or --taps.",
    "loss_not_met": "The receiver's rate alone loses more than --loss; raise that, or the rate.",
    "interrupted": "Interrupted; this is the best filter so far.",
}


@dataclass
class Saving:
    """The flags that say where a new result goes, and how it is reported."""

    TOPIC: ClassVar[str] = OUTPUT

    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help=".npz is the whole result; .npy, .mat, .csv, .sc16 and the rest are as in export.",
        ),
    ] = None
    plot: Annotated[Path | None, Option(metavar="FILE", help="Also draw a one-page summary.")] = (
        None
    )
    phase_error: report.PhaseError = 1.0
    force: Force = False
    json: Json = False

    def check(
        self, problem: "jd.Problem", name: Path, writing: Writing, others: list[Path]
    ) -> "ExportPlan":
        """Refuse now whatever would fail when the work is done."""
        from jaxdtaf.proof.phase_errors import as_radians
        from jaxdtaf.runs.exporter import plan_export

        as_radians(self.phase_error)
        plan = plan_export(self.out or free_name(name), problem.shape, problem, **_options(writing))
        plan.check_ahead(overwrite=self.force)
        files = [path.resolve() for path in (*plan.targets, self.plot, *others) if path is not None]
        if len(set(files)) < len(files):
            raise InputError(
                "--out, --plot and --checkpoint name one file twice; give each its own."
            )
        if self.plot is not None:
            from jaxdtaf.plot import pages

            pages.check_figure_path(self.plot, self.force)
        return plan

    def seconds(self, problem: "jd.Problem") -> float:
        """A rough guess at the time from a run's end to the process's, but for a plot."""
        from jaxdtaf.proof.measuring import report_seconds
        from jaxdtaf.proof.phase_errors import estimate_seconds
        from jaxdtaf.runs.own_filters import OWN_FILTER_SECONDS

        is_proven_again = self.out is not None and self.out.suffix.lower() not in (".npz", ".npy")
        proofs = is_proven_again + BETWEEN_PROOFS * bool(problem.corners)
        own_filters = 2 * OWN_FILTER_SECONDS * bool(problem.corners and problem.taps)
        return (
            EXIT_SECONDS
            + estimate_seconds(problem)
            + proofs * report_seconds(problem)
            + own_filters
        )

    def save(self, result: "jd.Design", name: Path, writing: Writing) -> tuple["Exported", bool]:
        """Write the result; if its place has been taken or has filled up meanwhile, elsewhere."""
        from jaxdtaf.runs.exporter import Exported, export_and_prove

        out = self.out or free_name(name)
        try:
            return export_and_prove(result, out, overwrite=self.force, **_options(writing)), True
        except (InputError, MemoryError, RuntimeError) as error:  # the last two, from its proof
            say(f"Error: {error}")
        try:
            path = result.save(free_name(out.with_suffix(".npz")))
        except InputError:
            path = result.save(Path(tempfile.mkdtemp(prefix="jaxdtaf-")) / "result.npz")
        return Exported([path], None), False

    def tell(self, result: "jd.Design", saved: "Exported", opening: describe.Lines) -> None:
        """Print the report, with any warnings and advice."""
        if saved.shortfall and saved.metrics is not None:  # the file is what the user takes away
            result = replace(result, status=result.status.given(saved.metrics, result.goal_db))
        extra = report.beyond(result, result.metrics, self.phase_error, is_design=True)
        extra["warnings"] += saved.notes
        if result.status != "interrupted":
            extra |= corner_rows.own_filter_keys(result)
        if self.json:
            extra |= {} if saved.metrics is None else {"as_written": saved.metrics.to_dict()}
            files = {"file": str(saved.files[0]), "files": list(map(str, saved.files))}
            print_json(result.summary() | files | extra)
        else:
            rows = opening + report.rows(result.metrics, extra) + describe.design_rows(result)
            print_table(rows + describe.saved_rows(saved))
        for warning in extra["warnings"]:
            say(f"Warning: {warning}")
        if saved.shortfall:
            say(saved.shortfall if saved.is_remade else _ROUNDING_ADVICE)
        elif result.status.failed:
            _advise(result, saved.files[0])

    def finish(self, result: "jd.Design", saved: "Exported", as_asked: bool) -> None:
        """Draw any figure, and set the exit status."""
        if self.plot is not None:
            from jaxdtaf.plot import pages

            page = pages.page("summary", {saved.files[0].name: (result, None)})
            pages.save(page, self.plot, overwrite=self.force)
        if result.status.failed or saved.shortfall or not as_asked:
            raise typer.Exit(130 if result.status == "interrupted" else 1)


def with_room(problem: "jd.Problem", plan: "ExportPlan") -> "jd.Problem":
    """The problem with room for the file's rounding, unless that would ask the impossible."""
    from jaxdtaf.proof.feasibility import check_ceilings

    if plan.encoding != "sc16":  # every result has room for single precision
        return problem
    try:
        check_ceilings(aim := problem.with_headroom(plan.rounding_error))
    except InputError:
        return problem
    return aim


def _options(writing: Writing) -> dict[str, Any]:
    """The keywords of `export`. A new code is written too where only coefficients are named."""
    return writing.keywords | ({"part": writing.part or "both"} if writing.coefdata else {})


def _advise(result: "jd.Design", file: Path) -> None:
    if result.method == "filter":
        say(_FILTER_ADVICE[result.status])
        return
    say(_ADVICE[result.status])
    polish = " --polish" * (result.settings.get("polish") is False)
    if result.status.endswith("not_met") and (polish or file.suffix == ".npz"):
        say(f"To go on, give{f' --init {file}' * (file.suffix == '.npz')}{polish}.")
    answers = [text for text in result.history.get("solver_status", []) if text]
    if answers and result.status in ("stalled", "solver_failed"):
        say(f"The last step ended with: {answers[-1]}.")
