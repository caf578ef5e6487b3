"""What a study is: problems × methods × seeds, and the runs that it comes to."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.codes import as_filtered
from jaxdtaf.detection import Scene
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io.python_files import run_file
from jaxdtaf.io.read import load_start
from jaxdtaf.methods.base import Method
from jaxdtaf.methods.gradient import Gradient
from jaxdtaf.problem import Problem
from jaxdtaf.runs.designer import design
from jaxdtaf.runs.result import Design
from jaxdtaf.runs.starving import held_warnings
from jaxdtaf.studies.fingerprints import code_fingerprint


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every method on every problem with every seed. Keys are labels for tables and figures.

    Attributes:
        problems: What to design.
        methods: How.
        seeds: One run for each.
        time_limit: Seconds for each run. Without it, runs are repeatable.
        inits: By a method's label, its start: whatever `design` takes as `init`.
        overrides: By (problem, method) labels, a method to use there instead.
        scenes: Detection scenes, simulated with the best code of each problem and method.
        quoted: By (problem, source) labels, published (NTPSL, NGPSL, NWISL) for the table.
        pages: Whether to draw the best code of each problem and method.
    """

    problems: Mapping[str, Problem]
    methods: Mapping[str, Method]
    seeds: Sequence[int] = (0,)
    time_limit: float | None = None
    inits: Mapping[str, Any] = field(default_factory=dict)
    overrides: Mapping[tuple[str, str], Method] = field(default_factory=dict)
    scenes: Mapping[str, Scene] = field(default_factory=dict)
    quoted: Mapping[tuple[str, str], tuple[float, float, float]] = field(default_factory=dict)
    pages: bool = True

    def __post_init__(self) -> None:
        for name, kind in ("problems", Problem), ("methods", Method), ("scenes", Scene):
            items = getattr(self, name)
            if not isinstance(items, Mapping) or not all(
                isinstance(label, str) and isinstance(item, kind) for label, item in items.items()
            ):
                raise InputError(
                    f"The study's {name} are {items!r}; give a dictionary from labels to {name}."
                )
        seeds = self.seeds if isinstance(self.seeds, Iterable) else [self.seeds]
        object.__setattr__(self, "seeds", tuple(seeds))
        if not (self.problems and self.methods and self.seeds):
            raise InputError("The study has no runs; give problems, methods and a list of seeds.")
        if len({whole_number("A seed", seed, 0) for seed in self.seeds}) < len(self.seeds):
            raise InputError(f"The seeds {self.seeds} repeat; give each once.")
        if self.time_limit is not None:
            real_number("The time limit in seconds", self.time_limit, 0, exclusive=True)
        for key, figures in self.quoted.items():
            if np.shape(key) != (2,) or np.shape(figures) != (3,):
                raise InputError(
                    f"The quoted row {key!r} is {figures!r}; "
                    "write (problem, source): (NTPSL, NGPSL, NWISL)."
                )
            for figure in figures:
                real_number(f"A figure quoted for {key!r}", figure)
        pairs = {(problem, method) for problem in self.problems for method in self.methods}
        stray = [*self.inits.keys() - self.methods.keys(), *self.overrides.keys() - pairs]
        stray += [key for key in self.quoted if key[0] not in self.problems]
        if stray:
            raise InputError(
                f"{stray[0]!r} names no problem or method of the study; correct the label."
            )

    def quick(self) -> "Study":
        """A small version that shows within a minute whether the study runs."""
        # Budgets this small would miss a constraint, and so fail the run.
        problems = {label: p.unconstrained() for label, p in list(self.problems.items())[:2]}
        return replace(
            self,
            problems=problems,
            methods={label: _shrunk(method) for label, method in self.methods.items()},
            seeds=self.seeds[:1],
            time_limit=None,
            inits={label: _shrunk(init) for label, init in self.inits.items()},
            overrides={key: _shrunk(m) for key, m in self.overrides.items() if key[0] in problems},
            quoted={key: row for key, row in self.quoted.items() if key[0] in problems},
        )

    def memory_needs(self) -> list[float]:
        """About the bytes that each run needs."""
        return [
            max(m.memory(job.problem) for m in (job.method, job.init) if isinstance(m, Method))
            for job in self.jobs()
        ]

    @property
    def runs_off_device(self) -> int:
        """The runs that keep a core busy, and no GPU."""
        return sum(not job.method.uses_device for job in self.jobs())

    def jobs(self) -> list["Job"]:
        """The runs, in the order of the tables."""
        return [
            Job(
                (p, m),
                problem,
                _pinned(self.overrides.get((p, m), method)),
                int(seed),
                _pinned(_start(self.inits.get(m), problem)),
                self.time_limit,
            )
            for p, problem in self.problems.items()
            for m, method in self.methods.items()
            for seed in self.seeds
        ]


@dataclass(frozen=True)
class Job:
    """One run, with all that it needs: a worker reads and writes no file."""

    labels: tuple[str, str]
    problem: Problem
    method: Method
    seed: int
    init: Any
    time_limit: float | None

    @property
    def stem(self) -> str:
        """The start of its file's name, which stays when a setting changes."""
        return f"{slug(*self.labels)}-seed{self.seed}"

    @property
    def file_name(self) -> str:
        """A name that changes with anything that the result depends on, your own code included."""
        at_corners = [stage for corner in self.problem.corners for stage in corner]
        return self._named(code_fingerprint([*self._methods, *self.problem.stages, *at_corners]))

    @property
    def former_file_name(self) -> str | None:
        """The name that releases before 0.4 gave its result, if that can be trusted.

        They knew a user's stage by what it does, but a user's method only by its settings.
        """
        return None if code_fingerprint(self._methods) else self._named(None)

    @property
    def _methods(self) -> list[Method]:
        return [each for each in (self.method, self.init) if isinstance(each, Method)]

    def _named(self, code: str | None) -> str:
        methods = [(m.name, m.settings) for m in self._methods]
        start = (
            None
            if self.init is None or isinstance(self.init, Method)
            else b"".join(a.tobytes() for a in vars(self.init).values() if a is not None).hex()
        )
        facts = [self.labels, self.problem.to_dict(), methods, start, self.time_limit]
        facts += [] if code is None else [code]
        return (
            f"{self.stem}-{sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:10]}.npz"
        )

    def run(self) -> Design:
        """Design. A run that compiling has starved is repeated, so that runs can be compared."""
        options = {"seed": self.seed, "init": self.init, "time_limit": self.time_limit}
        with held_warnings() as starved:
            result = design(self.problem, self.method, **options)
        return design(self.problem, self.method, **options) if starved else result


def slug(*labels: str) -> str:
    """Labels as a part of a file's name."""
    return "-".join(
        re.sub(r"[\W_]+", "_", label).strip("_")[:40].lower() or "_" for label in labels
    )


def load_study(path: Path) -> Study:
    """Run a configuration file, and return its `study`."""
    study = run_file(path, "`study`").get("study")
    if not isinstance(study, Study):
        raise InputError(f"{path} defines no study; add `study = jaxdtaf.Study(...)` to it.")
    return study


def _start(init: Any, problem: Problem) -> Any:
    """A method or chips: a file is read here, where it is."""
    if isinstance(init, str | os.PathLike):
        init = (
            Gradient()
            if init == "gradient"
            else load_start(init, problem.codes * problem.pulses, problem.periodic)
        )
    return init if init is None or isinstance(init, Method) else as_filtered(init)


def _pinned(method: Any) -> Any:
    return method.portable() if isinstance(method, Method) else method


def _shrunk(method: Any) -> Any:
    method = Gradient() if isinstance(method, str) and method == "gradient" else method
    return method.quick() if isinstance(method, Method) else method
