"""The file in which a run is saved as it goes, and from which it is taken up again."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.codes import Filtered, as_filtered, digest
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import atomic_path
from jaxdtaf.io.numpy_files import read_npz

FORMAT, VERSION = "jaxdtaf-checkpoint", 3

_OWN_MEMBERS = ("format", "format_version", "notes", "start", "best", "start_filter", "best_filter")
_STATE = "state_"  # before the names of a method's arrays, which version 1 had bare


class ForeignCheckpointError(InputError):
    """The file is no checkpoint of this run. It has been left as it was."""


@dataclass(frozen=True)
class Snapshot:
    """A run at one moment.

    Attributes:
        state: The method's own part: arrays, and values that JSON can hold.
        over: Whether the run has nothing left to do.
    """

    best: Filtered | None
    start: Filtered | None
    history: list[dict[str, Any]]
    seconds: float
    state: dict[str, Any]
    over: bool = False


@dataclass
class Checkpoint:
    """A path, and the facts that make a run the one which may be resumed from it."""

    path: Path
    identity: dict[str, Any]

    def save(self, snapshot: Snapshot) -> None:
        """Replace the file. A failure to write is a warning, as the run can go on without."""
        arrays = {k: v for k, v in snapshot.state.items() if isinstance(v, np.ndarray)}
        notes = {
            "identity": self.identity,
            "state": {k: v for k, v in snapshot.state.items() if k not in arrays},
            "history": snapshot.history,
            "seconds": snapshot.seconds,
            "over": snapshot.over,
        }
        pairs = [pair or Filtered(None) for pair in (snapshot.start, snapshot.best)]
        chips = [pair.code for pair in pairs] + [pair.filter for pair in pairs]
        own = zip(_OWN_MEMBERS, (FORMAT, VERSION, json.dumps(notes), *chips), strict=True)
        members: dict[str, Any] = {name: item for name, item in own if item is not None}
        members |= {_STATE + name: array for name, array in arrays.items()}
        try:
            with atomic_path(self.path, overwrite=True) as temporary, temporary.open("wb") as file:
                np.savez(file, **members)
        except InputError as error:
            warnings.warn(
                f"The run goes on without a checkpoint. {error}", JaxdtafWarning, stacklevel=2
            )

    def load(self) -> Snapshot | None:
        """What the file holds, if there is one. That of another run is refused."""
        if not self.path.exists():
            return None
        with self.reading():
            members = read_npz(self.path)
            if str(members.get("format")) != FORMAT:
                raise ValueError("it is no checkpoint")
            if int(members["format_version"]) > VERSION:
                raise ValueError("a later release of jaxdtaf wrote it")
            notes = json.loads(str(members["notes"]))
            best, start = (
                as_filtered(Filtered(members[k], members.get(f"{k}_filter")))
                if k in members
                else None
                for k in ("best", "start")
            )
            stored = {"method": "srocr"} | notes["identity"]  # version 1 knew no other
            stored.pop("sdp", None)  # nor could the form change then
            if best is not None and self.identity["init"] == digest(best.code):
                self.identity["init"] = stored["init"]  # the partial result has replaced the start
            wanted = json.loads(json.dumps(self.identity))
            _fill_in_parameters(stored.get("chain", []), wanted.get("chain", []))
            for name in wanted | stored:
                if stored.get(name) != wanted.get(name):
                    raise ValueError(
                        "it belongs to another problem or run "
                        f"({name} is {stored.get(name)!s:.300}, not {wanted.get(name)!s:.300})"
                    )
            arrays = {
                k.removeprefix(_STATE): v for k, v in members.items() if k not in _OWN_MEMBERS
            }
            state = arrays | notes["state"]
            history = [dict(row) for row in notes["history"]]
            return Snapshot(best, start, history, float(notes["seconds"]), state)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn whatever a wrong or damaged file causes into one clear error."""
        try:
            yield
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise ForeignCheckpointError(
                f"Cannot resume from {self.path}: {cause}. "
                "Name another checkpoint, or delete this one."
            ) from None


def _fill_in_parameters(stored: list[dict[str, Any]], wanted: list[dict[str, Any]]) -> None:
    """Earlier releases wrote text in place of a long or nested parameter of a user's stage.

    The stage's fingerprint, which is still compared, covers those values.
    """
    for old, new in zip(stored, wanted, strict=False):
        for name, value in new.get("parameters", {}).items() if "fingerprint" in new else ():
            if isinstance(old["parameters"].get(name), str) and isinstance(value, list | dict):
                old["parameters"][name] = value


def storable(state: dict[str, Any]) -> dict[str, Any]:
    """A copy of a method's state as NumPy arrays and values that JSON can hold."""

    def plain(name: str, value: Any) -> Any:
        try:
            if not hasattr(value, "shape"):
                return json.loads(json.dumps(value, default=lambda item: item.tolist()))
            if not (array := np.array(value)).dtype.hasobject:
                return (
                    array.item()
                    if isinstance(value, np.generic) and array.dtype.kind != "c"
                    else array
                )
        except (TypeError, ValueError, AttributeError):
            pass
        raise InputError(f"A checkpoint cannot hold {name!r}; keep arrays, and what JSON can hold.")

    return {str(name): plain(name, value) for name, value in state.items()}


def is_over(path: Path) -> bool:
    """Whether the run that wrote this checkpoint has nothing left to do."""
    return bool(json.loads(str(read_npz(path)["notes"])).get("over"))
