import json
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from tests import designs, reference

SMALL = "-N 16 -L 2 --doppler 1/16 --evaluations 5000"


def test_design_saves_under_a_free_name_and_evaluate_agrees(cli):
    status, output, messages = cli(f"design {SMALL}")
    assert status == 0
    assert "Proven bound" in output
    assert "\x1b" not in output + messages
    report = json.loads(cli(f"design {SMALL} --json")[1])
    assert report["file"] == "N16-L2-f0.0625-gradient-seed0-2.npz"
    again = json.loads(cli(f"evaluate {report['file']} --json")[1])
    for key in "length", "ntpsl_db", "ntpsl_bound_db", "ngpsl_db", "nwisl_db":
        assert again[key] == report[key]
    wider = json.loads(cli(f"evaluate {report['file']} -L 5 --json")[1])
    assert wider["ntpsl_db"] == pytest.approx(
        reference.ntpsl_db(jd.load_code(report["file"]), range(1, 6), 1 / 16), abs=1e-4
    )


def test_a_bare_code_out_and_in(cli):
    assert cli(f"design {SMALL} --out a.npy")[0] == 0
    assert (np.load("a.npy").dtype, np.load("a.npy").shape) == (np.complex128, (16,))
    assert cli("evaluate a.npy -L 2")[0] == 2
    report = json.loads(cli("design --init a.npy -L 2 --doppler 1/16 --evaluations 5000 --json")[1])
    assert report["ntpsl_db"] <= report["start_ntpsl_db"]


def test_units_reach_the_result_the_radio_the_plots_and_the_radar(cli):
    region = "--chip-rate 1MHz --wavelength 2cm --max-range 300m --max-speed 2250km/h"
    _, output, _ = cli(f"design -N 16 {region} --evaluations 5000 --out a.npz --plot a.png")
    assert "L = 2, f_R = 1/16" in output
    assert "625 m/s" in cli("evaluate a.npz")[1]
    assert cli("export a.npz a.sigmf-meta --repeat 4")[0] == 0
    assert json.loads(Path("a.sigmf-meta").read_text())["global"]["core:sample_rate"] == 4e6
    assert "L = 2, f_R = 1/16" in cli("evaluate a.sigmf-meta --max-range 300m --max-speed 625")[1]
    assert cli("plot a.npz p4:16 --out b.svg")[0] == 0
    report = json.loads(
        cli("detect a.npz --target 3km:-100m/s --plot c.png --speed-plot d.png --json")[1]
    )
    assert report["targets"][0]["detected"]
    assert "Zero-delay ridge" in cli("detect a.npz --target 3km:-100m/s")[1]
    assert all(Path(name).stat().st_size > 10_000 for name in ("a.png", "b.svg", "c.png", "d.png"))


def test_several_codes_share_a_table(cli):
    lines = cli("evaluate barker:13 p4:16 -L 12 --doppler 0")[1].splitlines()
    assert lines[1].split()[:5] == ["barker:13", "13", "1-12", "0", "-22.279"]
    assert lines[2].startswith("p4:16")


def test_rounding_and_indices(cli):
    report = json.loads(cli("evaluate p4:16 -L 2 --doppler 0.01 --phases 2 --json")[1])
    assert report["unrounded_ntpsl_db"] == pytest.approx(
        reference.ntpsl_db(jd.codes.p4(16), [1, 2], 0.01), abs=1e-4
    )
    assert report["ntpsl_db"] != report["unrounded_ntpsl_db"]
    assert cli(f"design {SMALL} --phases 3 --out a.csv --as index")[0] == 0
    assert set(Path("a.csv").read_text().split()[1:]) <= {"0", "1", "2"}


def test_a_missed_notch_fails_but_is_saved(cli):
    status, output, messages = cli(
        "design -N 8 -L 1 --doppler 0 --notch -0.45:0.45:40 --evaluations 5000 --out a.npz"
    )
    assert status == 1
    assert "NOT MET" in output
    assert "notch" in messages
    assert jd.load("a.npz").status == "notch_not_met"


def test_a_format_that_rounds_is_proven_as_written(cli):
    report = json.loads(
        cli(f"design {SMALL} --out a.sc16 --amplitude 0.003 --repeat 2 --pad-to 50 --json")[1]
    )
    sent = np.fromfile("a.sc16", "<i2").astype(float).view(complex)[:32:2]
    level = reference.ntpsl_db(sent, [1, 2], 1 / 16)
    assert report["as_written"]["ntpsl_bound_db"] == pytest.approx(level, abs=1e-4)
    assert level > report["ntpsl_bound_db"]
    cli(f"design {SMALL} --out a.npz")
    assert all(
        "As written" in cli(f"export a.npz b.{end}")[1] for end in ("fc32", "sigmf", "sigmf-data")
    )


def test_a_results_constraints_and_scales_can_be_changed(cli):
    problem = jd.Problem(16, 2, 1 / 16, notches=[(0.2, 0.3, 3)], phases=3)
    problem = problem.replace(radar=jd.Radar(chip_rate="1kHz", carrier="100kHz"))
    designs.of(jd.codes.nearest(jd.codes.p4(16), 3), problem).save("a.npz")
    report = json.loads(
        cli("design --init a.npz --phases 0 --notch none --evaluations 5000 --json")[1]
    )
    assert (report["phases"], report["notches"]) == (None, [])
    assert "--carrier" in cli("evaluate a.npz --wave-speed 1500")[2]


def test_an_unfinished_srocr_run_keeps_a_checkpoint_of_its_own(cli):
    srocr = "--method srocr --sdp interior --max-steps"
    notched = f"design -N 16 -L 2 --doppler 0.05 --notch 0.2:0.25:30 {srocr} 2"
    status, _, messages = cli(notched)
    assert (status, "a higher --max-steps" in messages) == (1, True)
    assert "Designing" in cli(f"{notched} --zeta 5")[2]
    assert len(list(Path().glob("*.checkpoint"))) == 2

    cli("export p4:12 a.npy")
    in_place = f"design -N 12 -L 2 --doppler 0.1 --init a.npy --out a.npy --force {srocr}"
    cli(f"{in_place} 2")
    assert "3 steps" in cli(f"{in_place} 3")[1]


def test_a_result_is_not_lost_when_its_name_is_taken_meanwhile(cli, monkeypatch):
    design = jd.design

    def slow(*args, **kwargs):
        Path("a.npz").write_text("someone else's")
        return design(*args, **kwargs)

    monkeypatch.setattr(jd, "design", slow)
    assert cli(f"design {SMALL} --out a.npz")[0] == 1
    assert Path("a.npz").read_text() == "someone else's"
    assert jd.load("a-2.npz").problem.length == 16


@pytest.mark.parametrize(
    "arguments",
    [
        "design -N 16 -L 16 --doppler 0",
        "design -N 16 -L 2 --doppler 0.6",
        "design -N 16 -L 2 --doppler nan",
        "design -L 2 --doppler 0",
        "design -N 99999999999 -L 2 --doppler 0",
        f"design {SMALL} --out taken.npz",
        f"design {SMALL} --out no/such.npz",
        f"design {SMALL} --out a.docx",
        f"design {SMALL} --plot a.docx",
        f"design {SMALL} --zeta 3",
        f"design {SMALL} --time-limit -1",
        f"design {SMALL} --carrier 1GHz",
        f"design {SMALL} --init barker:13",
        f"design {SMALL} --row 1",
        f"design {SMALL} --ceiling 17",
        f"design {SMALL} --zone lags=0-3",
        f"design {SMALL} --phase-error -1",
        f"design {SMALL} --method nosuch",
        f"design {SMALL} --method missing.py",
        "design -N 16 -L 2 --doppler 0 --method srocr --phases 2",
        "design -N 16 -L 2 --doppler 0 --method srocr --solver-option eps",
        "evaluate taken.npz",
        "evaluate missing.npy -L 1 --doppler 0",
        "export barker:13 taken.npz",
        "plot barker:13 -L 1 --doppler 0 --label a --label b",
        "detect barker:13 -L 1 --doppler 0",
        "design -N 16 -L 2 --doppler 0 --method srocr --out .",
        "design -N 16 -L 2 --doppler 0 --method srocr --start-w 0.5",
        "design -N 16 -L 2 --doppler 0 --method srocr --json --solver-option verbose=true",
        "sweep missing.py",
        "sweep taken.npz",
    ],
)
def test_bad_input_gets_one_message_and_touches_nothing(cli, arguments):
    Path("taken.npz").write_text("mine")
    status, output, messages = cli(arguments)
    assert (status, output) == (2, "")
    assert messages.startswith("Error: ")
    assert messages.count("\n") == 1
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("taken.npz", "mine")]


def test_a_goal_takes_physical_units_and_shows_the_lengths(cli, tmp_path):
    (tmp_path / "p4.py").write_text(
        "import jaxdtaf as jd\n"
        "class P4(jd.Method):\n"
        "    def solve(self, run): run.offer(jd.codes.p4(run.problem.length))\n"
    )
    design = "design --method p4.py --chip-rate 1MHz --carrier 1GHz --max-range 290m --max-speed 0"
    status, output, _ = cli(f"{design} --goal -30dB --out a.csv --repeat 32")
    assert status == 0
    assert "Shortest found" in output
    assert "not met" in output
    status, output, messages = cli(f"{design} -N 8 --goal -30 --json")
    assert (status, json.loads(output)["status"]) == (1, "goal_not_met")
    assert "budget ended" in messages


def test_a_goal_that_only_the_files_rounding_misses_gets_whole_advice(cli):
    goal = json.loads(cli(f"design {SMALL} --json")[1])["ntpsl_bound_db"] + 0.1
    said = cli(f"design {SMALL} --goal {goal} --out a.sc16 --amplitude 0.0001")
    assert "raise --amplitude, or write more digits." in " ".join(said[2].split())
