"""`calibrate`, and `--transmitter` in the other commands."""

import json

import numpy as np
import pytest

import jaxdtaf as jd
from tests.bench.test_correct import CHIPS, PAPER, RADIO, RATE

FLAGS = f"-N {CHIPS} -L {CHIPS - 1} --doppler 0 --fm --taper tukey:0.2 --chip-rate 1MHz"


def test_the_commands_close_the_loop(cli, no_search):
    paper = jd.Design.of(jd.codes.nlfm(CHIPS), PAPER)
    recording = RADIO.recording(0.8 * paper.samples, count=30, snr_db=40)
    paper.save("paper.npz")
    recording.astype(np.complex64).tofile("loopback.fc32")
    command = "calibrate paper.npz loopback.fc32 --amplitude 0.8 --out radio.npz"
    status, output, _ = cli(command)
    assert (status, "Reflections" in output) == (0, True)
    assert "exists" in cli(command)[2]
    assert jd.load_transmitter("radio.npz").peak == pytest.approx(0.8)

    status, output, messages = cli(f"design {FLAGS} --transmitter radio.npz {no_search} --json")
    report = json.loads(output)
    assert (status, report["chain"][0]["parameters"]["rate"]) == (0, RATE), messages
    assert report["ntpsl_db"] < report["model_error_db"] < report["ntpsl_db"] + 1
    assert "the levels are the model's" in cli("evaluate paper.npz --transmitter radio.npz")[1]
    assert "Transmitter" not in cli(f"evaluate {report['file']} --transmitter none")[1]
    assert "a design's result" in cli("evaluate paper.npz --transmitter paper.npz")[2]


def test_a_table_of_samples_is_sent_to_calibrate_which_reads_it(cli, tmp_path):
    sent = np.random.default_rng(0).normal(size=(80, 2))
    heading = "I_in,Q_in,I_out,Q_out"
    np.savetxt("pairs.csv", np.hstack([sent, 2 * sent]), delimiter=",", header=heading, comments="")
    assert "jaxdtaf calibrate pairs.csv" in cli("evaluate p4:16 --amplifier pairs.csv")[2]
    status, output, _ = cli("calibrate pairs.csv --json")
    report = json.loads(output)
    assert (status, report["model"], report["nmse_db"] < -100) == (0, "a gain", True)
    assert (tmp_path / "transmitter.npz").exists()
    assert "a RECORDING after each SENT" in cli("calibrate a b c")[2]


def test_a_capture_loses_a_stated_offset_and_a_results_amplitude_is_told(cli):
    paper = jd.Design.of(jd.codes.nlfm(CHIPS), PAPER)
    paper.save("paper.npz")
    turns = np.arange(len(paper.samples)) * 10e3 / (RATE * 1e6)
    np.save("capture.npy", paper.samples * np.exp(2j * np.pi * turns))
    command = "calibrate paper.npz capture.npy --chip-rate 1MHz --carrier-offset 10kHz"
    status, output, messages = cli(command)
    rows = dict(line.split(maxsplit=1) for line in output.splitlines())
    assert (status, rows["Model"], rows["Ripple"]) == (0, "a gain", "none found")
    assert "a peak magnitude of 1, as export writes" in messages
