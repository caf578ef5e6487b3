import json
import signal
import sys

import numpy as np
import pytest

import jaxdtaf as jd
from tests import processes, reference

# The command, which saves whenever it can and then waits to be killed, however fast the machine.
STUCK_AFTER_SEVEN_STEPS = """
import time
from jaxdtaf.cli import main
from jaxdtaf.runs import run

def save_and_stick(self, save=run.Run.save, **options):
    save(self, **options)
    time.sleep(400 * (len(self.history) >= 7))

run.SAVE_SECONDS, run.SAVE_SHARE, run.Run.save = 0, float("inf"), save_and_stick
main()
"""
# The command, which does not wait for seconds before it tells of its progress.
TALKATIVE = """
from jaxdtaf.cli import main, terminal

terminal.PLAIN_INTERVAL = 0.1
main()
"""


def test_ctrl_c_saves_the_best_code_with_its_proof(tmp_path):
    arguments = "design -N 16 -L 2 --doppler 1/16 --time-limit 300 --out a.npz --json"
    with processes.start(arguments, tmp_path, [sys.executable, "-c", TALKATIVE]) as process:
        next(line for line in process.stderr if "best" in line)
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGTERM)  # an impatient second one
        output, _ = process.communicate()
    design = jd.load(tmp_path / "a.npz")
    assert (process.returncode, design.status, json.loads(output)["status"]) == (
        130,
        "interrupted",
        "interrupted",
    )
    assert design.metrics.ntpsl_bound_db == pytest.approx(
        reference.ntpsl_db(design.code, [1, 2], 1 / 16), abs=1e-3
    )


def test_a_killed_srocr_run_resumes_and_ends_where_an_unbroken_one_does(cli, tmp_path):
    arguments = "design -N 12 -L 2 --doppler 0.1 --method srocr --sdp interior --zeta 4 --out"
    checkpoint = tmp_path / "a.npz.checkpoint"

    def steps():
        with np.load(checkpoint) as stored:
            return json.loads(str(stored["notes"]))["state"]["steps"]

    command = [sys.executable, "-c", STUCK_AFTER_SEVEN_STEPS]
    with processes.start(f"{arguments} a.npz", tmp_path, command) as process:
        processes.wait_for(lambda: checkpoint.exists() and steps() >= 5)
        process.kill()
    assert not (tmp_path / "a.npz").exists()
    status, _, messages = cli(f"{arguments} a.npz")
    assert (status, checkpoint.exists()) == (0, False)
    assert "Resuming" in messages
    cli(f"{arguments} b.npz")
    np.testing.assert_array_equal(
        jd.load_code(tmp_path / "a.npz"), jd.load_code(tmp_path / "b.npz")
    )


def test_a_killed_search_ends_no_worse_than_its_last_saved_code(cli, tmp_path):
    arguments = "design -N 16 -L 2 --doppler 1/16 --out a.npz --json"
    checkpoint = tmp_path / "a.npz.checkpoint"

    def saved_db():
        with np.load(checkpoint) as stored:
            return reference.ntpsl_db(stored["best"], [1, 2], 1 / 16)

    with processes.start(f"{arguments} --time-limit 3600", tmp_path) as process:
        processes.wait_for(lambda: checkpoint.exists() and saved_db() < -30)
        process.kill()
    saved = saved_db()
    _, output, messages = cli(f"{arguments} --evaluations 1 --no-polish")
    assert "Resuming" in messages
    assert json.loads(output)["ntpsl_db"] <= saved + 1e-6
    assert not checkpoint.exists()
