"""Where `jaxdtaf design` keeps its checkpoint, and what becomes of it."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from jaxdtaf.cli.terminal import say

if TYPE_CHECKING:
    from jaxdtaf.methods.base import Method
    from jaxdtaf.problem import Problem
    from jaxdtaf.runs.result import Design


def default_places(
    output: Path, named: bool, problem: "Problem", method: "Method", seed: int, init: str | None
) -> list[Path]:
    """The paths to try in turn: what another run has left at the first must not stop this one."""
    if not method.resumable:
        return []
    names = [name for name in ("sdp", *method.path_settings) if name in method.settings]
    facts = problem, [method.settings[name] for name in names], init
    tag = sha256(repr(facts).encode()).hexdigest()[:6]
    usual, spare = (
        output.with_name(f"{output.name}{middle}.checkpoint")
        for middle in ("" if named else f".{tag}", f".{method.name}-{seed}-{tag}")
    )
    return [spare, usual] if spare.exists() else [usual, spare]


def first_that_fits(
    places: list[Path], run: Callable[[Path | None], "Design"]
) -> tuple["Design", Path | None]:
    """Run with the first checkpoint that is free or is this run's own."""
    from jaxdtaf.runs.checkpoint import ForeignCheckpointError

    for place in places[:-1]:
        try:
            return run(place), place
        except ForeignCheckpointError:
            say(f"{place} is not this run's checkpoint, and is left as it is.")
    last = places[-1] if places else None
    return run(last), last


def leave(checkpoint: Path | None, result: "Design", *, named: bool) -> None:
    """Delete the checkpoint of a run that is over, or say how to go on from it."""
    from jaxdtaf.runs.checkpoint import is_over

    if checkpoint is None or not checkpoint.exists():
        return
    if is_over(checkpoint):
        checkpoint.unlink(missing_ok=True)
        return
    changes = ["--force"] * named
    if len(result.history.get("step", [])) >= result.settings.get("max_steps", float("inf")):
        changes.insert(0, "a higher --max-steps")
    if result.status in ("stalled", "solver_failed"):
        changes[:0] = ["another --sdp or --solver", f"--checkpoint {checkpoint}"]
    with_changes = f" with {' and '.join(changes)}" if changes else ""
    say(f"To go on from {checkpoint}, run the command again{with_changes}.")
