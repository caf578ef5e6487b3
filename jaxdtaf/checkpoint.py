"""Saving the loop after each step, and taking it up again."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.codes import as_code, digest
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import atomic_path
from jaxdtaf.io.numpy_files import read_npz
from jaxdtaf.run import Run
from jaxdtaf.srocr.loop import State
from jaxdtaf.srocr.step import Stepper

FORMAT, VERSION = "jaxdtaf-checkpoint", 1


def save(path: Path, identity: dict[str, Any], run: Run, stepper: Stepper, state: State) -> None:
    """Write all that the next step depends on, in place of the last checkpoint."""
    scalars = {name: value for name, value in vars(state).items() if name != "direction"}
    notes = {"identity": identity, "state": scalars, "history": run.history, "seconds": run.elapsed}
    members: dict[str, Any] = {
        "format": FORMAT,
        "format_version": VERSION,
        "notes": json.dumps(notes),
    }
    members |= {f"points_{i}": points.frequencies for i, points in enumerate(stepper.points)}
    codes = {"direction": state.direction, "start": run.start, "best": run.best and run.best[0]}
    members |= {name: code for name, code in codes.items() if code is not None}
    try:
        with atomic_path(path, overwrite=True) as temporary, temporary.open("wb") as file:
            np.savez(file, **members)
    except InputError as error:
        warnings.warn(
            f"The run goes on without a checkpoint. {error}", JaxdtafWarning, stacklevel=2
        )


def is_over(path: Path) -> bool:
    """Whether the run that wrote this checkpoint has no step left to take."""
    return json.loads(str(read_npz(path)["notes"]))["state"]["ended"] is not None


def restore(path: Path, identity: dict[str, Any], run: Run, stepper: Stepper) -> State:
    """Put `run` and `stepper` back as they were, or refuse a checkpoint of another run."""
    members = read_npz(path)
    try:
        if str(members.get("format")) != FORMAT:
            raise ValueError("it is no checkpoint")
        if int(members["format_version"]) > VERSION:
            raise ValueError("a later release of jaxdtaf wrote it")
        notes = json.loads(str(members["notes"]))
        if "best" in members and identity["init"] == digest(members["best"]):
            identity["init"] = notes["identity"][
                "init"
            ]  # the partial result has replaced the start
        for name, value in json.loads(json.dumps(identity)).items():
            if (stored := notes["identity"][name]) != value:
                raise ValueError(
                    f"it belongs to another problem or run ({name} is {stored}, not {value})"
                )
        codes = {
            name: as_code(members[name])
            for name in ("direction", "start", "best")
            if name in members
        }
        if any(len(code) != run.problem.length for code in codes.values()):
            raise ValueError("its codes have another length")
        state = State(codes["direction"], **notes["state"])
        for i, points in enumerate(stepper.points):
            frequencies = members[f"points_{i}"].reshape(len(points.frequencies), -1)
            stepper.points[i] = points._replace(frequencies=frequencies)
        run.history, run.started = list(notes["history"]), run.started - notes["seconds"]
    except (KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"Cannot resume from {path}: {cause}. Name another checkpoint, or delete this one."
        ) from None
    run.start = codes.get("start")
    if "best" in codes:
        run.offer(codes["best"])
    return state
