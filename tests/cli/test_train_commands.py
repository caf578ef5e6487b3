import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

import jaxdtaf as jd
from tests import reference

STORED = Path(__file__).parents[1] / "data" / "result-v6.npz"
REGION = "--train 4 --pri 40 --max-turn 0.5 -L 7 --train-window hamming"


def report(cli, arguments):
    status, out, err = cli(f"{arguments} --json")
    assert status == 0, err
    return json.loads(out)


def test_a_version_6_result_opens_whole():
    design = jd.load(STORED)
    with np.load(STORED) as stored:
        assert json.loads(str(stored["summary"])).items() <= design.summary().items()
    assert (design.code.shape, design.problem.train_window) == ((4, 8), "hamming")


def test_a_pair_is_told_to_be_complementary_with_no_interval(cli):
    np.savetxt("pair.csv", jd.codes.golay(16).real, delimiter=",")
    assert "Complementary  yes" in cli("evaluate pair.csv --set rows --train 2")[1]
    assert "Complementary  no" in cli("evaluate barker:13 --train 2")[1]
    assert "do not fill a train of 3" in cli("evaluate pair.csv --train 3")[2]
    assert "shorter than a pulse" in cli("evaluate barker:13 --train 2 --pri 10")[2]


@pytest.mark.parametrize("name", ["a.sigmf", "a.fc32", "a.npy", "a.wav", "a.h"])
def test_a_whole_train_reads_back_with_its_level(cli, name):
    assert cli(f"export {STORED} {name} --with-gaps")[0] == 0
    level = report(cli, f"evaluate {name} {REGION}")["ntpsl_db"]
    assert level == pytest.approx(jd.load(STORED).metrics.ntpsl_db, abs=0.02)


def test_sigmf_marks_each_pulse_of_a_whole_train(cli):
    cli(f"export {STORED} a.sigmf-meta --with-gaps --repeat 2")
    recording = sigmf.fromfile("a.sigmf-meta")
    recording.validate()
    marks = [(a["core:sample_start"], a["core:sample_count"]) for a in recording.get_annotations()]
    assert marks == [(80 * p, 16) for p in range(4)]
    sent = reference.with_gaps(jd.load(STORED).code, 40).repeat(2)
    np.testing.assert_allclose(recording.read_samples(), sent, atol=1e-6)


def test_pulses_go_to_files_of_their_own_and_a_bare_code_takes_an_interval(cli):
    cli(f"export {STORED} a.sc16")
    found = report(cli, f"evaluate a-0.sc16 a-1.sc16 a-2.sc16 a-3.sc16 --set files {REGION}")
    assert found["ntpsl_db"] == pytest.approx(jd.load(STORED).metrics.ntpsl_db, abs=0.02)
    cli("export golay:4 b.npy --with-gaps --pri 9")
    np.testing.assert_array_equal(np.load("b.npy"), reference.with_gaps(jd.codes.golay(4), 9))
    assert "no whole number" in cli("export golay:4 c.npy --with-gaps --pri 9.5")[2]


def test_a_result_lends_its_train_and_gives_it_up_when_told(cli):
    np.savetxt("weights.txt", np.hamming(4))
    ours, golay = report(cli, f"evaluate {STORED} golay:8 --train-window weights.txt")["results"]
    assert (golay["train"], golay["pri"]) == (4, 40) and ours["ntpsl_db"] < golay["ntpsl_db"]
    assert ours["ntpsl_db"] == pytest.approx(jd.load(STORED).metrics.ntpsl_db)
    assert report(cli, f"evaluate {STORED} --train 0")["codes"] == 4
    assert report(cli, f"evaluate {STORED} --row 1")["train"] is None


def test_the_map_of_a_train_is_that_of_its_samples_with_their_gaps():
    design, radar = jd.load(STORED), jd.Radar(chip_rate=1e6, wavelength=0.03, wave_speed=3e8)
    doppler, weights = 0.003, np.hamming(4)[:, None]
    target = jd.Target(150 * 47, doppler * radar.speed_per_doppler)  # beyond the next pulse
    scene = jd.Scene(radar, [target], noise_db=-200, range_window=(0, 150 * 55))
    found = jd.detect(design, scene)
    sent, received = (np.pad(reference.with_gaps(design.code * w, 40), 60) for w in (1, weights))
    echo = np.sinc(doppler) * np.roll(sent, 47) * np.exp(2j * np.pi * doppler * np.arange(280))
    dopplers = found.speeds / radar.speed_per_doppler
    exact = [reference.cross(echo, received, lag, dopplers) for lag in range(56)]
    levels = np.abs(exact) / abs(np.vdot(received, sent))
    np.testing.assert_allclose(10 ** (found.power_db / 20), levels, atol=1e-8)
    assert len(dopplers) == 4 and found.detected == (True,)
    quiet = jd.detect(design, jd.Scene(radar, noise_db=0, range_window=(0, 150 * 3000))).power_db
    assert 10 * np.log10(np.mean(10 ** (quiet / 10))) == pytest.approx(found.loss_db, abs=0.3)


def test_the_surface_of_a_train_has_its_levels(cli):
    assert cli(f"plot {STORED} --out a.png")[0] == 0
    design = jd.load(STORED)
    mesh = jd.plot.surface(design, max_doppler=design.problem.max_doppler).collections[0]
    sidelobes = np.delete(mesh.get_array(), 7, axis=1)
    assert sidelobes.max() == pytest.approx(design.metrics.ntpsl_db, abs=0.01)
