"""A user's stage, in one file, in every command."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from tests import stages

REGION = "-L 3 --doppler 0.01 --pulse rrc:0.5:4 --pulse-rate 4 --min-delay 2"
PULSE = jd.Pulse("rrc:0.5:4", 4)
STUDY = """
problem = jd.Problem(20, 3, 0.01, pulse=jd.Pulse("rrc:0.5:4", 4), chain=[Kerr()], min_delay=2)
methods = {"m": jd.Gradient(evaluations=2000, polish=False)}
study = jd.Study(problems={"p": problem}, methods=methods, pages=False)
"""


@pytest.fixture(autouse=True)
def file(cli):
    Path("kerr.py").write_text(stages.SOURCE)


def report(cli, arguments):
    status, output, messages = cli(f"{arguments} --json")
    assert status == 0, messages
    return json.loads(output)


def test_it_works_in_every_command_and_then_without_its_file(cli, all_draws):
    search = "--evaluations 2000 --no-polish --chip-rate 1MHz --carrier 10GHz"
    made = report(cli, f"design -N 20 {REGION} --stage kerr.py {search} --out a.npz")
    design = jd.load("a.npz")
    samples = stages.through_kerr(design.code, PULSE)
    assert made["ntpsl_db"] == pytest.approx(stages.level_db(samples, design.problem), abs=1e-3)
    assert report(cli, "evaluate a.npz --stage kerr.py")["phase_error_db"] > made["ntpsl_db"]
    Path("kerr.py").unlink()
    again = report(cli, "evaluate a.npz")
    assert (again["ntpsl_db"], again["chain"]) == (made["ntpsl_db"], made["chain"])
    assert report(cli, "evaluate a.npz --stage none")["chain"] == []
    assert report(cli, "detect a.npz --target 3km:10m/s")["targets"][0]["detected"]
    assert cli("plot a.npz --kind envelope --out a.png")[0] == 0
    status, output, _ = cli("export a.npz a.fc32")
    assert (status, "samples through the chain" in output) == (0, True)
    written = np.fromfile("a.fc32", np.complex64)
    np.testing.assert_allclose(written, samples / np.abs(samples).max(), atol=1e-6)
    status, _, messages = cli("design --init a.npz")
    assert (status, "--stage FILE.py" in messages) == (2, True)


def test_a_bare_code_is_evaluated_and_exported_through_it(cli):
    Path("two.py").write_text(stages.SOURCE + "\nchain = [Kerr(0.3), Kerr(0.5)]\n")
    samples = stages.through_kerr(jd.codes.p4(20), PULSE)
    level = stages.level_db(samples, jd.Problem(20, 3, 0.01, pulse=PULSE, min_delay=2))
    for name in "kerr.py", "two.py", "two.py:Kerr":
        found = report(cli, f"evaluate p4:20 {REGION} --stage {name}")
        assert found["ntpsl_db"] == pytest.approx(level, abs=1e-3)
    assert cli("export p4:20 a.fc64 --pulse rrc:0.5:4 --pulse-rate 4 --stage kerr.py")[0] == 0
    np.testing.assert_allclose(np.fromfile("a.fc64", complex), samples / np.abs(samples).max())


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = 1", "defines no stage"),
        (stages.SOURCE.replace(" = 0.8", ""), "stage = Kerr(...)"),
        (stages.SOURCE + "a, b = Kerr(1), Kerr(2)", "name one of them"),
        (stages.SOURCE.replace("jnp.abs", "float"), "at its line 10"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(cli, source, words):
    Path("bad.py").write_text(source)
    status, _, messages = cli("design -N 12 -L 2 --doppler 0 --stage bad.py")
    assert (status, words in messages) == (2, True), messages


def test_a_study_runs_it_and_keeps_its_runs(cli):
    Path("study.py").write_text(stages.SOURCE + STUDY)
    assert cli("sweep study.py --workers 1 --out out")[0] == 0
    (run,) = Path("out/study/runs").glob("*.npz")
    written = run.stat().st_mtime_ns
    assert cli("sweep study.py --workers 1 --out out")[0] == 0
    (row,) = csv.DictReader(Path("out/study/results.csv").read_text("utf-8-sig").splitlines())
    assert (row["chain"], run.stat().st_mtime_ns) == ("Kerr", written)
