"""`sweep`: run what a study still lacks, save each run as it ends, and write the report."""

import glob
from collections.abc import Callable
from concurrent.futures import Executor, Future, as_completed
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import PathLike, check_writable
from jaxdtaf.runs.result import Design, load
from jaxdtaf.runs.run import Status
from jaxdtaf.studies.config import Job, Study
from jaxdtaf.studies.executors import WorkerStartError, check_cluster, check_process, open_executor
from jaxdtaf.studies.outcome import Outcome
from jaxdtaf.studies.report import OWN_NAMES, write_report

MARKER = ".jaxdtaf-study"


def sweep(
    study: Study,
    folder: PathLike,
    *,
    executor: Executor | None = None,
    progress: Callable[[Outcome, int, int], None] | None = None,
) -> list[Outcome]:
    """Run a study into `folder`: runs/, results.csv, results.md and figures/.

    Runs that are there already are kept, unless their settings or the code of your own method or
    stage have changed. A failed run stops no other.

    Args:
        study: What to run.
        folder: Where the study keeps its files. Its tables and figures are written anew.
        executor: Any `concurrent.futures` executor, such as a Dask client's. The default starts
            local processes, so a script needs the `if __name__ == "__main__":` guard.
        progress: Called with each outcome, the number done and the total.
    """
    check_process()
    if not isinstance(study, Study):
        raise InputError(f"The study is {study!r}; give a Study.")
    jobs, folder = study.jobs(), Path(folder)
    if executor is not None:
        check_cluster(executor)
    check_folder(folder)
    paths = [folder / "runs" / job.file_name for job in jobs]
    outcomes: dict[int, Outcome] = {}

    def finish(index: int, design: Design | None, error: str | None, origin: Any) -> None:
        job, path = jobs[index], paths[index] if design else None
        if error is None and design is not None and design.status.failed:
            error = f"the run ended as {design.status}"
        outcomes[index] = Outcome(*job.labels, job.seed, design, path, error, origin)
        if progress is not None:
            progress(outcomes[index], len(outcomes), len(jobs))

    for index, path in enumerate(paths):
        _adopt(jobs[index], path)
        with suppress(InputError):  # missing or damaged, so it is run
            if (kept := load(path)).status != Status.ERROR:
                finish(index, kept, None, "kept")
    with (
        open_executor(needs=study.memory_needs(), off_device=study.runs_off_device)
        if executor is None
        else nullcontext(executor) as pool
    ):
        futures: dict[Future, int] = {
            pool.submit(Job.run, job): i for i, job in enumerate(jobs) if i not in outcomes
        }
        try:
            for future in as_completed(futures):
                index = futures[future]
                earlier = set(paths[index].parent.glob(f"{glob.escape(jobs[index].stem)}-*.npz"))
                try:
                    design, error = future.result(), None
                except WorkerStartError:
                    raise
                except Exception as failure:
                    design = getattr(failure, "design", None)
                    error = f"{type(failure).__name__}: {failure}"
                if design is not None:
                    design.save(paths[index], overwrite=True)
                finish(index, design, error, "changed" if earlier - {paths[index]} else "new")
        finally:
            for future in futures:
                future.cancel()
    ordered = [outcomes[index] for index in range(len(jobs))]
    write_report(study, ordered, folder)
    return ordered


def _adopt(job: Job, path: Path) -> None:
    """Give an earlier release's result its present name, so that later changes of code count."""
    if not path.exists() and (former := job.former_file_name) not in (None, path.name):
        with suppress(OSError):  # most often, there is none
            path.with_name(str(former)).rename(path)


def check_folder(folder: Path) -> None:
    """Make the study's folder, unless that would put someone else's files at risk."""
    try:
        if not (folder / MARKER).exists():
            if taken := [name for name in OWN_NAMES if (folder / name).exists()]:
                raise InputError(
                    f"{folder / taken[0]} exists, and no study wrote it; choose another folder."
                )
            folder.mkdir(parents=True, exist_ok=True)
            (folder / MARKER).touch()
        for name in "runs", "figures":
            (folder / name).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder."
        ) from None
    check_writable(folder / "runs" / MARKER)
