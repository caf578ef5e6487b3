"""Running the real command in a process of its own, for its wall time and peak memory."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

QUICK_SECONDS = 2
is_quick = False  # whether every time limit is cut to that, to try a benchmark out


class Measured(NamedTuple):
    report: dict[str, Any]
    wall: float
    gigabytes: float


class Runs:
    """One command with several seeds. A key gives the median of the reports' values."""

    def __init__(self, runs: list[Measured]) -> None:
        self.runs = runs
        self.wall, self.gigabytes = max(r.wall for r in runs), max(r.gigabytes for r in runs)

    def each(self, key: str) -> list[Any]:
        return [run.report[key] for run in self.runs]

    def __getitem__(self, key: str) -> Any:
        return None if None in self.each(key) else median(self.each(key))


def jaxdtaf(
    arguments: str, *, folder: str | None = None, program: str | None = None, **environment: str
) -> Measured:
    """Run `jaxdtaf ARGUMENTS --json`, in a scratch folder unless one is given.

    A `program` is Python source that starts the command itself.
    """
    if is_quick:
        arguments = re.sub(r"--time-limit \S+", f"--time-limit {QUICK_SECONDS}", arguments)
    start = ["-m", "jaxdtaf"] if program is None else ["-c", program]
    command = [sys.executable, *start, *arguments.split(), "--json"]
    with tempfile.TemporaryDirectory() as scratch:
        output, log = Path(scratch, "output"), Path(scratch, "log")
        began = time.perf_counter()
        with output.open("w") as out, log.open("w") as err:
            process = subprocess.Popen(
                command, cwd=folder or scratch, env=os.environ | environment, stdout=out, stderr=err
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
        if not output.read_text():
            sys.exit(f"jaxdtaf {arguments} failed:\n{log.read_text()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Measured(json.loads(output.read_text()), wall, usage.ru_maxrss * unit / 1e9)


def designs(arguments: str, seeds: int, warming: float = 1) -> Runs:
    """Design with seeds from 0 on, after a run of some seconds that fills the compilation cache."""
    if not is_quick:
        jaxdtaf(f"design {arguments} --time-limit {warming}")
    return Runs([jaxdtaf(f"design {arguments} --seed {seed}") for seed in range(seeds)])


def region(length: int, lags: int, bins: float) -> str:
    return f"-N {length} -L {lags} --doppler {bins}/{length}"
