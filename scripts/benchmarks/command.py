"""Running the real command in a process of its own, for its wall time and peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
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


def region(length: int, lags: int, bins: int) -> str:
    return f"-N {length} -L {lags} --doppler {bins}/{length}"
