"""`jaxdtaf sweep`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import jaxdtaf as jd
from jaxdtaf.cli.describe import level_for
from jaxdtaf.cli.options import Json
from jaxdtaf.cli.terminal import print_json, printable, say
from jaxdtaf.errors import InputError


def sweep(
    *,
    configs: Annotated[
        list[Path],
        Argument(
            metavar="CONFIG.py...",
            help="Python files that each define `study`. They are run as code.",
        ),
    ],
    out: Annotated[Path, Option(metavar="FOLDER", help="Each study gets a folder in here.")] = Path(
        "results"
    ),
    workers: Annotated[
        int | None,
        Option(help="Local processes. The default is one for each core, or for each GPU."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="Try the studies out: two problems, one seed, tiny budgets.")
    ] = False,
    json: Json = False,
) -> None:
    """Run studies: problems × methods × seeds.

    Each run is saved as it ends, and a second start does only what is missing or changed.
    """
    from jaxdtaf.studies.config import load_study
    from jaxdtaf.studies.executors import open_executor
    from jaxdtaf.studies.runner import check_folder
    from jaxdtaf.studies.tables import row

    studies = {out / (path.stem + "-quick" * quick): load_study(path) for path in configs}
    if len(studies) < len(configs):
        raise InputError("Two configurations have one name, and so one folder; rename one of them.")
    studies = {folder: study.quick() if quick else study for folder, study in studies.items()}
    needs = [need for study in studies.values() for need in study.memory_needs()]
    runs = {}
    off_device = max(study.runs_off_device for study in studies.values())
    with open_executor(workers, scheduler, needs, off_device) as executor:
        for folder in studies:
            check_folder(folder)
        for folder, study in studies.items():
            say(f"Study {folder}")
            outcomes = jd.sweep(study, folder, executor=executor, progress=_tell)
            runs[str(folder)] = [row(outcome) for outcome in outcomes]
            if not json:
                print(f"{printable(str(folder))}\n\n{(folder / 'results.md').read_text('utf-8')}")
    failed = sum(bool(run["error"]) for rows in runs.values() for run in rows)
    if json:
        print_json({"studies": runs, "failed": failed})
    if failed:
        say(f"{failed} of the runs failed; results.csv gives the reasons.")
        raise typer.Exit(1)


def _tell(outcome: "jd.Outcome", done: int, total: int) -> None:
    design = outcome.design
    level = "" if design is None else level_for(design.metrics)(design.metrics.ntpsl_db, 2)
    notes = [
        level,
        outcome.error,
        {"kept": "done before", "changed": "code or settings changed"}.get(outcome.origin),
    ]
    run = f"{outcome.problem}, {outcome.method}, seed {outcome.seed}"
    say(f"[{done}/{total}] {run}: {', '.join(filter(None, notes))}")
