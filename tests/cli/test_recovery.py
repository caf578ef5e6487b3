"""The command loses no work, and calls no failure a success."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.methods.srocr.interior import InteriorForm
from jaxdtaf.methods.srocr.step import Answer
from jaxdtaf.optimise.newton.polish import Polisher
from tests import reference, shortcuts

SMALL = "-N 16 -L 2 --doppler 1/16 --evaluations 5000"
NOTCHED = "-N 32 -L 1 --doppler 0.1 --notch 0.2:0.21:60 --evaluations 10000 --shards 2"
NOTCH_STEPS = 40  # in each stage of the polish, for a notch this deep


def fail_with(error):
    def fail(*_, **__):
        raise error

    return fail


def test_an_error_in_the_run_saves_the_best_code(cli, monkeypatch):
    monkeypatch.setattr(Polisher, "rough", fail_with(RuntimeError("RESOURCE_EXHAUSTED")))
    status, output, messages = cli(f"design {SMALL} --out a.npz --json")
    assert (status, json.loads(output)["status"]) == (1, "error")
    assert "RESOURCE_EXHAUSTED" in messages
    assert reference.ntpsl_db(jd.load("a.npz").code, [1, 2], 1 / 16) < -20


def test_a_finished_search_leaves_no_checkpoint(cli):
    assert cli(f"design {SMALL} --out a.npz")[0] == 0
    assert [path.name for path in Path().iterdir()] == ["a.npz"]


def test_another_runs_checkpoint_is_kept_and_stops_nothing(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Polisher, "rough", fail_with(KeyboardInterrupt()))
        assert cli(f"design {SMALL} --out a.npz")[0] == 130
    saved = Path("a.npz.checkpoint").read_bytes()
    assert cli(f"design {SMALL} --out a.npz --seed 1 --force")[0] == 0
    assert Path("a.npz.checkpoint").read_bytes() == saved
    assert cli(f"design {SMALL} --seed 1 --checkpoint a.npz.checkpoint")[0] == 2
    assert "Resuming" in cli(f"design {SMALL} --out a.npz --force")[2]


def test_the_advice_after_a_stall_works(cli, monkeypatch):
    monkeypatch.setattr(InteriorForm, "solve", lambda *_: Answer(None, np.nan, "no luck", False))
    srocr = "design -N 6 -L 2 --doppler 0.1 --method srocr --zeta 3 --epsilon 0.01"
    status, _, messages = cli(f"{srocr} --sdp interior")
    (checkpoint,) = Path().glob("*.checkpoint")
    assert status == 1
    assert "no luck" in messages
    assert f"--checkpoint {checkpoint}" in messages
    status, output, _ = cli(f"{srocr} --sdp cone --checkpoint {checkpoint} --json")
    assert (status, json.loads(output)["status"], checkpoint.exists()) == (0, "converged", False)


def test_a_notch_that_rounding_breaks_fails_the_export_and_the_advice_works(cli, monkeypatch):
    shortcuts.hurry_polish(monkeypatch, NOTCH_STEPS)
    assert cli(f"design {NOTCHED} --out a.npz")[0] == 0
    assert cli("export a.npz a.fc32")[0] == 0
    status, output, messages = cli("export a.npz a.sc16 --amplitude 0.1")
    assert (status, "NOT MET" in output, "--out a.sc16" in messages) == (1, True, True)
    status, output, _ = cli(f"design {NOTCHED} --out b.sc16 --amplitude 0.1 --json")
    sent = np.fromfile("b.sc16", "<i2").astype(float).view(complex)
    assert (status, json.loads(output)["notches"][0]["depth_db"]) == (0, 60)
    assert reference.notch_depth_db(sent / np.abs(sent).mean(), 0.2, 0.21) >= 60


@pytest.mark.parametrize("flags", ["", "--json"])
def test_a_format_too_coarse_for_the_notch_fails_the_design(cli, monkeypatch, flags):
    shortcuts.hurry_polish(monkeypatch, NOTCH_STEPS)
    status, output, messages = cli(f"design {NOTCHED} --out a.sc16 --amplitude 0.0005 {flags}")
    assert (status, "notch_not_met" in output, "rounding" in messages) == (1, True, True)
