"""How one run of a study ended."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from jaxdtaf.runs.result import Design


@dataclass(frozen=True)
class Outcome:
    """One run of a study.

    Attributes:
        problem, method: The study's labels.
        design, path: The result and its file; None if an error came before any code.
        error: Why the run failed, if it did.
        origin: "new"; "kept" from an earlier start; or "changed", run anew because a setting or
            the code of your own method or stage has changed.
    """

    problem: str
    method: str
    seed: int
    design: Design | None
    path: Path | None
    error: str | None
    origin: Literal["new", "kept", "changed"]


def grouped(outcomes: Iterable[Outcome]) -> dict[str, dict[str, list[Design]]]:
    """The designs of the runs that succeeded, by problem and then by method."""
    groups: dict[str, dict[str, list[Design]]] = {}
    for outcome in outcomes:
        designs = groups.setdefault(outcome.problem, {}).setdefault(outcome.method, [])
        if outcome.design is not None and outcome.error is None:
            designs.append(outcome.design)
    return groups
