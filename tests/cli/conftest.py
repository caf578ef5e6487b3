import os
import signal
import sys
import warnings

import pytest

from jaxdtaf.cli import main
from tests import shortcuts

FIXED = """
import jaxdtaf as jd

class Chirp(jd.Method):
    def solve(self, run):
        run.offer(jd.codes.lfm(run.problem.length))
"""


@pytest.fixture
def no_search(tmp_path):
    """The flag for a method that only offers a chirp, and so compiles no search."""
    (tmp_path / "chirp.py").write_text(FIXED)
    return "--method chirp.py"


@pytest.fixture
def all_draws():
    """For a test that reads the level under phase errors, which `cli` otherwise makes rough."""


@pytest.fixture
def cli(request, tmp_path, monkeypatch, capsys, brief_polish):
    """Run the command in this process, in an empty folder: (status, output, messages)."""
    if "all_draws" not in request.fixturenames:
        shortcuts.draw_phase_errors_once(monkeypatch)
    shortcuts.hurry_filters(monkeypatch)
    shortcuts.skip_warm_start(monkeypatch)
    shortcuts.build_commands_once(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["jaxdtaf", *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
