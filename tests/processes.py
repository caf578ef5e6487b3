"""Running the real command."""

import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "jaxdtaf"]


def run(arguments, folder):
    return subprocess.run(
        [*COMMAND, *arguments.split()],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
        timeout=400,
    )


def start(arguments, folder, command=COMMAND):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*command, *arguments.split()], cwd=folder, text=True, **pipes)


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
