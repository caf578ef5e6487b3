"""The one result type of every method, and its file."""

import json
import platform
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.ambiguity.metrics import Metrics, NotchLevel
from jaxdtaf.codes import Code, as_code, quantise
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import PathLike, atomic_path
from jaxdtaf.io.numpy_files import RESULT_FORMAT, RESULT_VERSION, read_npz
from jaxdtaf.problem import Problem
from jaxdtaf.run import Status

_LIBRARIES = ("jaxdtaf", "jax", "jaxlib", "optax", "equinox", "numpy", "scipy", "cvxpy", "scs")


def library_versions() -> dict[str, str]:
    """The versions that a result depends on."""
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A designed code, with what was asked, how it was found, and its proven levels.

    Attributes:
        code: The chips, complex128 and unimodular.
        metrics: Its levels, and through them the `problem`.
        method: The method's name, and `settings` its arguments.
        seed, time_limit: As given to `design`.
        status: How the run ended.
        history: One array for each quantity, with an entry for each round or step.
        seconds: The run's wall time.
        start_ntpsl_db: The level of the code that the run started from, if there was one.
        stationarity: The distance from a local minimum (see `stationarity`), where it applies.
        versions: Those of Python and the libraries.
    """

    code: Code = field(repr=False)
    metrics: Metrics
    method: str
    settings: dict[str, Any]
    seed: int
    time_limit: float | None
    status: Status
    history: dict[str, np.ndarray]
    seconds: float
    start_ntpsl_db: float | None
    stationarity: float | None
    versions: dict[str, str]

    @property
    def problem(self) -> Problem:
        """What was asked."""
        return self.metrics.problem

    @property
    def indices(self) -> np.ndarray | None:
        """For a problem with M phases, the m in 0..M−1 of each chip exp(j2πm/M)."""
        return None if self.problem.phases is None else quantise(self.code, self.problem.phases)

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as one dictionary that JSON can hold."""
        return self.metrics.to_dict() | {name: getattr(self, name) for name in _RUN_FIELDS}

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the whole result as an `.npz` file. `export` writes other formats."""
        if Path(path).suffix.lower() != ".npz":
            raise InputError(
                f"A whole result goes in an .npz file, not {path}; use export for others."
            )
        members: dict[str, Any] = {
            "format": RESULT_FORMAT,
            "format_version": RESULT_VERSION,
            "code": self.code,
            "summary": json.dumps(self.summary(), allow_nan=False),
        }
        members |= {f"history_{name}": column for name, column in self.history.items()}
        if self.indices is not None:
            members["indices"] = self.indices
        with atomic_path(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
            np.savez(file, **members)
        return Path(path)

    def __repr__(self) -> str:
        return (
            f"<Design of {self.problem} by {self.method}: {self.status}, "
            f"NTPSL {self.metrics.ntpsl_db:.3f} dB>"
        )


_RUN_FIELDS = (
    "method",
    "settings",
    "seed",
    "time_limit",
    "status",
    "seconds",
    "start_ntpsl_db",
    "stationarity",
    "versions",
)


def load(path: PathLike) -> Design:
    """Read a result that `Design.save` or `jaxdtaf design` wrote. Nothing is unpickled."""
    members = read_npz(Path(path))
    if str(members.get("format")) != RESULT_FORMAT:
        raise InputError(f"{path} is no jaxdtaf result; load_code reads a bare code.")
    try:
        if (version := int(members["format_version"])) > RESULT_VERSION:
            raise InputError(f"its format is version {version}, newer than {RESULT_VERSION}")
        summary = json.loads(str(members["summary"]))
        metrics, code = _metrics(summary), as_code(members["code"])
        if len(code) != metrics.problem.length:
            raise InputError(f"it has {len(code)} chips, not {metrics.problem.length}")
        run = {name: summary[name] for name in _RUN_FIELDS} | {"status": Status(summary["status"])}
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"Cannot read the result {path}: {cause}. Upgrade jaxdtaf if a later release wrote it, "
            "or else take an undamaged copy."
        ) from None
    prefix = "history_"
    history = {k.removeprefix(prefix): v for k, v in members.items() if k.startswith(prefix)}
    return Design(code=code, metrics=metrics, history=history, **run)


def _metrics(summary: dict[str, Any]) -> Metrics:
    notches = summary["notches"]
    stated = {
        name: summary[name] for name in ("length", "lags", "max_doppler", "phases", "grid", "radar")
    }
    problem = Problem.from_dict(
        stated | {"notches": [(n["low"], n["high"], n["depth_db"]) for n in notches]}
    )
    levels = tuple(
        NotchLevel(notch, level["reached_db"], level["proven_db"], level["frequency"])
        for notch, level in zip(problem.notches, notches, strict=True)
    )
    values = {name: summary[name] for name in Metrics.__dataclass_fields__ if name != "problem"}
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
    return Metrics(**values | {"problem": problem, "notches": levels})
