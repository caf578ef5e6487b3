"""Running the real command in a process of its own, for its wall time and peak memory."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple


class Measured(NamedTuple):
    report: dict[str, Any]
    wall: float
    gigabytes: float


def jaxdtaf(arguments: str, *, folder: str | None = None, cache: str | None = None) -> Measured:
    """Run `jaxdtaf ARGUMENTS --json` in a scratch folder, perhaps with a cache of its own."""
    environment = os.environ | ({"JAX_COMPILATION_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, "-m", "jaxdtaf", *arguments.split(), "--json"]
    with tempfile.TemporaryDirectory() as scratch:
        output, log = Path(scratch, "output"), Path(scratch, "log")
        began = time.perf_counter()
        with output.open("w") as out, log.open("w") as err:
            process = subprocess.Popen(
                command, cwd=folder or scratch, env=environment, stdout=out, stderr=err
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
        if not output.read_text():
            sys.exit(f"jaxdtaf {arguments} failed:\n{log.read_text()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Measured(json.loads(output.read_text()), wall, usage.ru_maxrss * unit / 1e9)


def designs(arguments: str, seeds: int) -> list[Measured]:
    """Design with seeds from 0 on, with a warm cache."""
    jaxdtaf(f"design {arguments} --time-limit 1")  # fills the compilation cache
    return [jaxdtaf(f"design {arguments} --seed {seed}") for seed in range(seeds)]


def medians(arguments: str, seeds: int, *keys: str) -> None:
    """Print the median and each value of these keys, over `designs`."""
    runs = designs(arguments, seeds)
    print(f"{arguments}: {' '.join(run.report['status'] for run in runs)}")
    for key in keys:
        if None not in (values := [run.report[key] for run in runs]):
            print(f"  {key}: {median(values):.2f} ({' '.join(f'{v:.2f}' for v in values)})")
    wall, memory = max(run.wall for run in runs), max(run.gigabytes for run in runs)
    print(f"  at most {wall:.1f} s and {memory:.2f} GB", flush=True)


def region(length: int, lags: int, bins: int) -> str:
    return f"-N {length} -L {lags} --doppler {bins}/{length}"


def run_parts(description: str, *parts: Callable[[int], None]) -> None:
    """A benchmark's command line. Each part takes the number of seeds."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--parts", nargs="*", choices=by_name, default=by_name)
    options = parser.parse_args()
    for name in options.parts:
        by_name[name](options.seeds)
