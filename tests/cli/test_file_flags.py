"""The commands on recordings of several pulses, memories' words, named chirps and long trains."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from tests import designs, reference

CHIRP = np.exp(1j * np.pi * 0.4 * (np.arange(200) - 100) ** 2 / 200)
SONAR = "--chip-rate 400Hz --carrier 4.2kHz"


def report(cli, arguments):
    status, output, messages = cli(f"evaluate {arguments} --json")
    assert status == 0, messages
    return json.loads(output)


@pytest.mark.parametrize(
    ("pulse", "gap", "noise", "cut"),
    [
        (CHIRP, 800, 0, 0),
        (CHIRP, 100, 0, 0),
        (CHIRP, 800, 0.01, 0),
        (CHIRP, 800, 0, 120),
        (CHIRP * np.hanning(200) ** 0.2, 500, 0, 0),
    ],
    ids=["silent", "close", "noisy", "cut", "tapered"],
)
def test_one_of_several_pulses_is_measured(cli, pulse, gap, noise, cut):
    samples = np.tile(np.r_[pulse, np.zeros(gap)], 4)[cut:]
    samples += noise * np.random.default_rng(0).standard_normal(2 * len(samples)).view(complex)
    samples.astype("<c8").tofile("a.fc32"), pulse.astype("<c8").tofile("one.fc32")
    alone = report(cli, "one.fc32 --sample-rate 1MHz")["ntpsl_db"]
    first, third, whole = (
        report(cli, f"a.fc32 --sample-rate 1MHz {flag}")
        for flag in ("", "--segment 2", "--segment all")
    )
    assert f"4 pulses, about {200 + gap} samples apart" in first["notes"][0]
    assert [first["ntpsl_db"], third["ntpsl_db"]] == pytest.approx([alone] * 2, abs=0.1)
    assert (third["notes"], whole["ntpsl_db"] > -4) == ([], True)
    assert "holds 4 pulses" in cli("evaluate a.fc32 --sample-rate 1MHz --segment 4")[2]


def test_pulses_are_found_in_a_recording_that_does_not_mark_them(cli):
    samples = np.tile(np.r_[jd.codes.barker(13).repeat(4), np.zeros(100)], 3)
    samples.astype("<c8").tofile("a.sigmf-data"), np.save("a.npy", samples)
    meta = {"global": {"core:datatype": "cf32_le"}, "captures": [{"core:sample_start": 0}]}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    for flag in "", "--segment 2":
        found = report(cli, f"a.sigmf-meta --samples-per-chip 4 {flag}")
        assert (found["length"], round(found["ntpsl_db"], 1)) == (13, -22.3)
    assert "3 pulses" in report(cli, "a.npy")["notes"][0]


def test_a_short_pulse_at_the_very_start_is_whole(cli):
    assert cli("export golay:16 a.mem --set rows --with-gaps --pri 40")[0] == 0
    assert "2 pulses, about 40 samples apart, and only pulse 0" in report(cli, "a.mem")["notes"][0]
    assert report(cli, "a.mem --train 2 --pri 40")["notes"] == []


def test_a_weak_echo_is_a_sidelobe_and_no_pulse(cli):
    np.save("a.npy", np.r_[CHIRP, np.zeros(400), 0.3 * CHIRP])
    found = report(cli, "a.npy --sample-rate 1MHz")
    assert (found["notes"], round(found["ntpsl_db"])) == ([], -11)


def test_the_flags_of_words_go_to_the_memory_that_does_not_state_them(cli):
    assert cli("export p4:16 a.coe --word-bits 12 --i-half lower")[0] == 0
    _, *lines = Path("a.coe").read_text().splitlines()
    assert lines[2] == "0007FF,"
    Path("foreign.coe").write_text("\n".join(lines))
    assert cli("export foreign.coe b.mem --word-bits 12 --i-half lower --to-word-bits 8")[0] == 0
    assert Path("b.mem").read_text().splitlines()[1] == "7F00"
    assert cli("export b.mem c.mif --word-bits 10")[0] == 0
    assert "WIDTH = 20;" in Path("c.mif").read_text()
    assert jd.codes.distance(jd.load_code("c.mif"), jd.codes.p4(16)) < 0.01
    assert report(cli, "p4:16 --filter foreign.coe --filter-i-half lower")["loss_db"] < 0.01


def test_the_level_as_written_is_that_of_the_narrow_words(cli):
    designs.of(reference.random_code(16), jd.Problem(16, 4, 0)).save("a.npz")
    output = cli("export a.npz a.mem --word-bits 3")[1]
    written = report(cli, "a.mem -L 4 --doppler 0")["ntpsl_bound_db"]
    assert abs(written - jd.load("a.npz").metrics.ntpsl_db) > 0.05
    assert float(output.split("proven bound")[1].split()[0]) == pytest.approx(written, abs=0.002)


def test_a_hyperbolic_chirp_takes_the_ratio_of_its_carrier(cli):
    implied, stated = (report(cli, f"{name} {SONAR}") for name in ("hfm:40", "hfm:40:1.1"))
    assert (implied["ntpsl_db"], implied["read_as"]) == (stated["ntpsl_db"], stated["read_as"])
    assert cli(f"export hfm:40 a.mat {SONAR}")[0] == 0
    np.testing.assert_allclose(jd.load_code("a.mat"), jd.codes.hfm(40, 1.1))
    radar = jd.Radar(chip_rate=400, carrier=4200)
    designs.of(jd.codes.p4(40), jd.Problem(40, 4, 0, radar=radar)).save("b.npz")
    assert report(cli, "b.npz hfm:40")["results"][1]["read_as"].endswith("hfm:40:1.1")
    assert "reaches 0 Hz" in cli("evaluate hfm:40 --chip-rate 4kHz --carrier 2kHz")[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [("p4:1280 --train 30000", "number of pulses"), ("p4:40000 --train 1000", "lower --train")],
)
def test_a_train_that_is_too_long_is_refused_before_it_is_made(cli, arguments, words):
    tracemalloc.start()
    messages = cli(f"evaluate {arguments}")[2]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (words in messages, peak < 1e8) == (True, True)
