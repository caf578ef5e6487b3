"""Corners, staggers and later trips on the command line."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from tests import reference, stages

CHIRP = "-L 12 --doppler 0 --fm --pulse-rate 2 --taper tukey:0.5"
DRIVES = f"{CHIRP} --amplifier rapp:2:0 --drive 0,3,-3"
HARDWARE = stages.SOURCE.replace("    turn: float", "    is_analogue = True\n    turn: float")


def report(cli, command):
    status, out, err = cli(f"{command} --json")
    assert status == 0, err
    return json.loads(out)


@pytest.fixture
def models(cli):
    """The flags for two calibrated transmitters, of which the second compresses more."""
    sent = np.random.default_rng(0).normal(size=(300, 2)) @ [1, 1j]
    sent /= np.abs(sent).max()
    for name, turn in ("a", 0.1), ("b", 0.5):
        model = jd.calibrate(sent, sent * (1 + 1j * turn * np.abs(sent) ** 2))
        jd.save_transmitter(model, f"{name}.npz")
    return "--transmitter a.npz --corner b.npz"


def test_a_list_of_drives_gives_a_corner_for_each(cli):
    found = report(cli, f"evaluate p4:16 {DRIVES}")
    names = [corner["name"] for corner in found["corners"]]
    assert names == [f"amplifier rapp:2:{backoff}" for backoff in (0, -3, 3)]
    assert found["ntpsl_db"] == max(corner["ntpsl_db"] for corner in found["corners"])
    assert found["between_corners_db"] <= found["ntpsl_db"] + 0.1
    out = cli(f"evaluate p4:16 {DRIVES}")[1]
    assert all(
        words in out for words in ("at all 3 corners", "Corner 2", "an estimate, not a proof")
    )


def test_files_and_drives_multiply(cli):
    for name, taps in ("cold", [1, 0.1]), ("hot", [1, 0.2j]):
        np.save(f"{name}.npy", taps)
    flags = "--response cold.npy --corner hot.npy --amplifier rapp:2:0 --drive 0,3"
    found = report(cli, f"evaluate p4:16 {CHIRP} {flags}")
    digital, amplifier = [jd.FM(2), jd.Taper("tukey:0.5")], jd.Amplifier
    corners = [
        [jd.Response(taps), amplifier(f"rapp:2:{backoff}")]
        for taps, backoff in (([1, 0.1], 0), ([1, 0.2j], 0), ([1, 0.1], -3), ([1, 0.2j], -3))
    ]
    problem = jd.Problem(16, 12, 0, chain=digital + corners[0], corners=corners[1:])
    truths = [corner.ntpsl_db for corner in jd.evaluate(jd.codes.p4(16), problem).corners]
    assert [corner["ntpsl_db"] for corner in found["corners"]] == pytest.approx(truths)


@pytest.mark.parametrize("name", ["r.npz", "r.mat"])
def test_a_saved_design_keeps_its_corners_until_they_are_dropped(cli, no_search, name):
    designed = report(cli, f"design -N 16 {DRIVES} {no_search} --out {name}")
    region = "-L 12 --doppler 0" * name.endswith("mat")
    again = report(cli, f"evaluate {name} {region}")
    assert len(again["corners"]) == len(designed["corners"]) >= 3
    assert again["ntpsl_db"] == pytest.approx(designed["ntpsl_db"], abs=1e-6)
    alone = report(cli, f"evaluate {name} {region} --corner none")
    assert not alone["corners"]
    assert alone["ntpsl_db"] == pytest.approx(designed["corners"][0]["ntpsl_db"], abs=1e-6)


def test_a_result_with_own_stages_at_its_corners_opens_without_their_code(cli, no_search):
    Path("cold.py").write_text(HARDWARE)
    Path("hot.py").write_text(HARDWARE.replace("Kerr", "Hot").replace("1j", "-1j"))
    flags = f"{CHIRP} --stage cold.py --corner hot.py {no_search} --out r.npz"
    designed = report(cli, f"design -N 16 {flags}")
    for name in "cold.py", "hot.py":
        Path(name).unlink()
    levels = [corner.ntpsl_db for corner in jd.load("r.npz").metrics.corners]
    assert levels == pytest.approx([corner["ntpsl_db"] for corner in designed["corners"]])
    assert abs(levels[0] - levels[1]) > 0.1
    assert report(cli, "evaluate r.npz")["ntpsl_db"] == pytest.approx(max(levels))


def test_a_filter_for_several_pulses_says_when_each_should_have_its_own(cli):
    chirp = reference.chirp(64, 4)
    for name, echo in ("a", 0.1), ("b", -0.1):
        np.save(f"{name}.npy", np.convolve(chirp, np.r_[1, np.zeros(13), echo]))
    flags = "--sample-rate 4MHz --chip-rate 1MHz --min-delay 2.5 --taps 32 --loss 1.5"
    found = report(cli, f"filter a.npy b.npy {flags} --out taps.npz")
    assert [corner["loss_db"] <= 1.5 for corner in found["corners"]] == [True, True]
    assert found["ntpsl_db"] > -23  # as the two reflections pull one filter opposite ways
    assert found["own_filters_db"] < found["ntpsl_db"] - 3
    assert report(cli, "evaluate taps.npz")["ntpsl_db"] == pytest.approx(found["ntpsl_db"])


def test_a_train_s_report_has_its_stagger_and_its_trips(cli):
    train = "evaluate golay:8:4 -L 7 --train 4 --pri 20,30 --max-turn 0.5"
    out = cli(train)[1]
    assert "intervals of 20,30 chips, in turn" in out
    assert "not in the level above, unless you give --trips 2" in out
    found = report(cli, f"{train} --trips 3 --trip-weight 0.5")
    levels = [trip["ntpsl_db"] for trip in found["trips"]]
    assert found["weighted_ntpsl_db"] == pytest.approx(
        max(levels[0], max(levels[1:]) - 6.0206), 1e-4
    )
    assert "NOT MET" in cli(f"{train} --trips 2 --trip-ceiling -60")[1]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"evaluate p4:16 {CHIRP} --drive 0,3", "give --amplifier or --transmitter"),
        (f"evaluate p4:16 {CHIRP} --amplifier rapp:2 --drive 0,,3", "A drive in dB"),
        (f"evaluate p4:16 {CHIRP} --amplifier limiter --drive 0,3", "the same at every drive"),
        (f"evaluate p4:16 {CHIRP} --corner missing.npy", "missing.npy"),
        (f"filter p4:16 {DRIVES} --receive-response barker:2", "does not combine"),
        ("filter barker:13 barker:11", "several measured pulses"),
        ("design -N 32 -L 31 --train 4 --pri 256,20 --max-turn 1", "shorter than a pulse"),
    ],
)
def test_bad_flags_are_refused(cli, command, words):
    status, _, err = cli(command)
    assert status == 2
    assert words in " ".join(err.split())


def test_a_result_as_a_corner_is_a_pulse_and_never_a_response(cli):
    assert cli("filter p4:16 -L 12 --doppler 0 --out pulse.npz")[0] == 0
    status, _, err = cli(f"evaluate p4:16 {CHIRP} --corner pulse.npz")
    assert (status, "calibrate a model from it" in " ".join(err.split())) == (2, True)


def test_every_calibrated_model_is_taken_at_every_drive(cli, models):
    found = report(cli, f"evaluate p4:16 {CHIRP} {models} --drive -1,-3")
    drives = [corner["name"].removeprefix("calibrated transmitter ") for corner in found["corners"]]
    assert drives == ["at -1 dB", "at -1 dB", "at -3 dB", "at -3 dB"]
    assert len({corner["ntpsl_db"] for corner in found["corners"]}) == 4


@pytest.mark.filterwarnings("always::jaxdtaf.JaxdtafWarning")
def test_calibrated_corners_follow_the_nominal_amplitude(cli, models):
    flags = f"p4:16 {CHIRP} {models} --loss 0.5 --time-limit 1 --out r.npz"
    assert cli(f"filter {flags}")[0] == 0
    again = report(cli, f"evaluate r.npz {models} --drive -20")
    kept = report(cli, "evaluate r.npz --drive -20")
    levels = [[corner["ntpsl_db"] for corner in each["corners"]] for each in (again, kept)]
    assert levels[1] == pytest.approx(levels[0])
    output = cli("export r.npz r.fc32 --amplitude 0.1")[1]
    written = re.search(r"proven bound (\S+) dB", output)[1]
    assert float(written) == pytest.approx(max(levels[0]), abs=0.01)


def test_an_export_takes_new_corners_or_drops_them(cli):
    assert cli(f"filter p4:16 {DRIVES} --time-limit 1 --out r.npz")[0] == 0
    for flags, count in ("", 3), ("--corner none", 0), ("--drive 0,1", 2):
        assert cli(f"export r.npz r.mat {flags} --force")[0] == 0
        assert len(report(cli, "evaluate r.mat -L 12 --doppler 0")["corners"]) == count
