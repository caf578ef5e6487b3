"""FM, tapers and amplifiers on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, wavfile

import jaxdtaf as jd
from tests import reference

QUICK = "--evaluations 3000 --no-polish"
TABLES = {
    "plain": "-20,10,0\n0,9,15\n2,7.5,40\n",
    "headed": "# bench 3\nPhase (deg);Pin (dBm);Gain (dB)\n0;-20;10\n15;0;9\n40;2;7,5\n",
    "others": "id,Pin,Po (dBm),Gain compression,AM/PM\na,-20,-10,0,0\nb,0,9,1,15\nc,2,9.5,2.5,40\n",
    "output": f"in out phase_rad\n2 9.5 {np.radians(40)}\n0 9 {np.radians(15)}\n-20 -10 0\n",
}


def report(cli, arguments):
    status, output, messages = cli(f"{arguments} --json")
    assert status == 0, messages
    return json.loads(output)


def names(found):
    return [stage["name"] for stage in found["chain"]]


def test_a_named_chirp_is_sent_as_fm_and_measured_from_its_first_null(cli):
    found = report(cli, "evaluate lfm:100")
    assert (names(found), found["ntpsl_db"]) == (["fm"], pytest.approx(-13.4, abs=0.2))
    assert report(cli, "evaluate nlfm:100:kaiser:4 --min-delay 3")["min_delay"] == 3
    assert report(cli, "evaluate lfm:100 --no-fm")["chain"] == []
    assert "is that moved peak" in cli("evaluate lfm:100 -L 20 --doppler 0.05")[1]
    assert cli("export hfm:20 a.fc32")[0] == cli("plot hfm:20 --kind frequency --out a.png")[0] == 0
    assert len(np.fromfile("a.fc32", np.complex64)) == 160


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_table_is_read_by_its_headings(cli, text):
    Path("pa.csv").write_text(text)
    (stage,) = report(cli, "evaluate p4:16 --pulse rrc:0.35 --amplifier pa.csv")["chain"]
    np.testing.assert_allclose(
        stage["parameters"]["model"], [[-20, 10, 0], [0, 9, 15], [2, 7.5, 40]]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Pin (mW),Pout (W)\n0.1,1\n1,8\n", "'pin (mw)'; convert it"),
        ("Input back-off,Output back-off\n-3,1\n3,4\n", "convert it"),
        ("Pin,x,Phase\n-3,1,0\n3,4,0\n", "call them Pin"),
        ("Pin,Gain,Phase\n-20,n/a,0\n0,9,15\n2,7,40\n", "Line 2"),
    ],
)
def test_a_table_in_doubt_is_refused(cli, text, words):
    Path("pa.csv").write_text(text)
    assert words in cli("evaluate p4:16 --pulse rrc:0.35 --amplifier pa.csv")[2]


def test_a_table_may_be_an_array(cli):
    np.save("pa.npy", table := [[-20, 10, 0], [-1, 10, 5], [0, 9, 15], [2, 7.5, 40]])
    _, stage = report(cli, "evaluate p4:16 --fm --amplifier pa.npy")["chain"]
    assert stage["parameters"]["model"] == table


def test_flags_replace_a_results_stages_by_kind_and_keep_their_order(cli, no_search):
    np.savetxt("h.txt", [1, 0.3, 0.1])
    chain = "--amplifier rapp:2:-3 --response h.txt --taper tukey:0.2 --fm --pulse-rate 4"
    made = report(
        cli, f"design -N 16 -L 5 --doppler 0.01 {chain} --min-delay 3 {no_search} --out a.npz"
    )
    assert names(made) == ["fm", "taper", "response", "amplifier"]
    assert made["taper_loss_db"] > 0 < made["doppler_loss_db"]
    changed = report(cli, "evaluate a.npz --taper hann --response none")
    assert (names(changed), changed["min_delay"]) == (["fm", "taper", "amplifier"], 3)
    assert names(report(cli, "evaluate a.npz --pulse rrc:0.35")) == [
        "taper",
        "response",
        "amplifier",
    ]
    assert cli("plot a.npz --out a.png")[0] == 0

    status, output, _ = cli("export a.npz a.sc16")
    given = np.fromfile("a.sc16", "<i2").astype(float).view(complex) / 32767
    x = np.convolve(given, np.array([1, 0.3, 0.1]) / 1.4)
    x /= (1 + (abs(x) / 10 ** (-3 / 20)) ** 4) ** 0.25
    level = reference.ntpsl_db(x, range(12, 21), 0.01 / 4)
    (line,) = (line for line in output.splitlines() if line.startswith("At the antenna"))
    assert (status, len(given), float(line.split()[5])) == (0, 64, pytest.approx(level, abs=0.01))
    assert cli("export a.npz a.mat")[0] == 0
    stored = loadmat("a.mat")
    assert "ntpsl_db" not in stored
    assert stored["antenna_ntpsl_db"] == pytest.approx(made["ntpsl_db"])
    np.testing.assert_allclose(stored["antenna_samples"].ravel(), jd.load("a.npz").samples)
    assert "At the antenna" in cli("export a.npz a.wav --chip-rate 1kHz --carrier 8kHz")[1]


def test_a_job_is_stated_by_duration_bandwidth_and_resolution(cli):
    job = "--fm --taper tukey:0.2 --duration 8us --max-bandwidth 4MHz --resolution 50m"
    found = report(cli, f"design {job} --evaluations 5000 --shards 2 --out a.npz")
    assert (found["length"], found["max_lag"], found["radar"]["chip_rate"]) == (32, 31, 4e6)
    assert found["bandwidth"] <= found["max_bandwidth"] == 1
    assert found["main_lobe_chips"] * 37.47 <= 50


def test_a_sampled_chirp_is_a_start_and_is_improved(cli, no_search):
    chirp = reference.chirp(96, 3)
    np.save("a.npy", chirp)
    wavfile.write("a.wav", 48_000, np.c_[chirp.real, chirp.imag])
    found = report(cli, f"design --fm --init a.wav --free-main-lobe {QUICK}")
    assert (found["length"], found["radar"]["chip_rate"]) == (32, 16_000)
    assert found["ntpsl_db"] < found["start_ntpsl_db"] - 5
    assert report(cli, f"design --fm --init a.npy -N 40 {no_search}")["length"] == 40


def test_a_filter_for_fm_is_written_and_read_at_the_sample_rate(cli):
    made = report(cli, "filter lfm:12 --pulse-rate 4 --min-delay 2 --taps 16 --out a.npz")
    np.save("h.npy", jd.load("a.npz").filter)
    region = "--min-delay 2 -L 13 --doppler 0"
    again = report(
        cli, "evaluate lfm:12 --pulse-rate 4 --filter h.npy -L 11 --doppler 0 --min-delay 2"
    )
    assert (again["taps"], again["ntpsl_db"]) == (16, pytest.approx(made["ntpsl_db"], abs=0.01))
    assert cli("export a.npz a.fc32")[0] == cli("plot a.npz --kind filter --out a.png")[0] == 0
    back = report(
        cli,
        f"evaluate a.fc32 --samples-per-chip 4 --no-interpolate --filter a-filter.fc32 {region}",
    )
    assert back["ntpsl_db"] == pytest.approx(made["ntpsl_db"], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-N 16 -L 4 --doppler 0 --fm --pulse rrc", "keep one"),
        ("-N 16 -L 4 --doppler 0 --fm --taper zeros.txt", "taper is all zeros"),
        ("-N 16 -L 4 --doppler 0 --fm --amplifier zeros.txt", "no rows of numbers"),
        ("-N 16 -L 4 --doppler 0 --fm --drive 3", "--amplifier"),
        ("-N 16 -L 4 --doppler 0 --fm --max-bandwidth 1MHz", "--chip-rate"),
        ("-N 16 -L 4 --doppler 0 --fm --chip-rate 1kHz --response h.wav", "48000 samples a second"),
        ("--fm --duration 8us", "--max-bandwidth in hertz"),
        ("--fm --duration 8us --max-bandwidth 4MHz --resolution 10m", "finer than the 33.2 m"),
    ],
)
def test_a_job_that_cannot_be_done_says_why(cli, arguments, words):
    np.savetxt("zeros.txt", np.zeros(4))
    wavfile.write("h.wav", 48_000, np.array([[1, 0], [0.5, 0.1]]))
    status, _, messages = cli(f"design {arguments}")
    assert (status, words in messages) == (2, True), messages
