"""Filters and pulses on the command line, and in files."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import jaxdtaf as jd
from jaxdtaf.methods.filter.certificate import Certifier
from tests import designs, reference

CODE = reference.random_code(10)
TAPS = reference.centred(CODE, range(15)) + 0.3 * reference.random_code(15, 1)
REGION = "-L 4 --doppler 0.04"
PROBLEM = jd.Problem(10, 4, 0.04, taps=15)
SHAPED = PROBLEM.replace(pulse=jd.Pulse("rrc:0.5:4", 4), min_delay=1.5)


def report(cli, arguments):
    status, output, messages = cli(f"{arguments} --json")
    assert status == 0, messages
    return json.loads(output)


def test_a_filter_is_found_stored_and_proven_again(cli):
    found = report(cli, "filter barker:13 --taps 39 --loss 1")
    assert found["lower_bound_db"] == pytest.approx(-43.09, abs=0.01)
    again = report(cli, f"evaluate {found['file']}")
    assert (again["ntpsl_bound_db"], again["loss_db"]) == (
        found["ntpsl_bound_db"],
        found["loss_db"],
    )
    matched = report(cli, f"evaluate {found['file']} --filter none")
    assert matched["ntpsl_db"] == pytest.approx(20 * np.log10(1 / 13))


def test_the_filter_command_writes_the_taps_for_conv(cli):
    assert cli("filter barker:13 --taps 39 --out taps.npy --filter-as fir")[0] == 0
    output = np.sort(np.abs(np.convolve(jd.codes.barker(13), np.load("taps.npy"))))
    assert 20 * np.log10(output[-2] / output[-1]) == pytest.approx(-43.09, abs=0.01)


@pytest.mark.parametrize("form", ["h", "fir"])
@pytest.mark.parametrize("suffix", [".npy", ".csv", ".sigmf", ".fc32", ".sc16"])
def test_a_pair_comes_back_from_its_files(cli, suffix, form):
    design = designs.of(CODE, PROBLEM, TAPS)
    code, taps = jd.export(design, f"a{suffix}", filter_form=form, samples_per_chip=2)
    flags = f"--samples-per-chip 2 --filter {taps} --filter-form {form}"
    found = report(cli, f"evaluate {code} {flags} {REGION}")
    assert found["ntpsl_db"] == pytest.approx(design.metrics.ntpsl_db, abs=0.002)


def test_a_mat_file_has_both_forms(cli):
    jd.export(designs.of(CODE, PROBLEM, TAPS), "a.mat")
    np.testing.assert_array_equal(loadmat("a.mat")["filter_fir"].ravel(), TAPS[::-1].conj())
    for variable in None, "filter_fir":
        np.testing.assert_array_equal(jd.load_filter("a.mat", variable=variable), TAPS)


def test_real_taps_keep_their_zeros_and_may_be_i_and_q(cli):
    Path("h.txt").write_text("0 1 1 0 1 0 0 0")
    assert jd.load_filter("h.txt").tolist() == [0, 1, 1, 0, 1, 0, 0, 0]
    assert jd.load_filter("h.txt", interleaved=True).tolist() == [1j, 1, 1, 0]


@pytest.mark.parametrize("taps", [None, TAPS], ids=["matched", "filtered"])
def test_shaped_sc16_fills_its_scale_and_shows_the_level_as_written(cli, taps):
    designs.of(CODE, SHAPED if taps is not None else SHAPED.matched(), taps).save("a.npz")
    status, output, _ = cli("export a.npz a.sc16")
    files = ["a.sc16", "a.sc16" if taps is None else "a-filter.sc16"]
    sent, received = (np.fromfile(file, "<i2").astype(float).view(complex) for file in files)
    level = reference.filtered_db(
        reference.centred(sent, received), received, reference.both_signs(6, 16), -0.01, 0.01
    )
    assert np.abs(sent).max() == pytest.approx(32767, abs=1)
    assert (status, f"proven bound {np.ceil(1000 * level) / 1000:.3f} dB" in output) == (0, True)
    flags = "--samples-per-chip 4 --no-interpolate --min-delay 1.5"
    flags += " --filter a-filter.sc16" * (taps is not None)
    assert report(cli, f"evaluate a.sc16 {flags} {REGION}")["ntpsl_db"] == pytest.approx(
        level, abs=1e-4
    )


def test_npy_holds_the_chips_unless_asked(cli):
    design = designs.of(CODE, SHAPED.matched())
    np.testing.assert_array_equal(np.load(*jd.export(design, "a.npy")), CODE)
    expected = reference.shaped(CODE, SHAPED.pulse.samples, 4)
    shaped = np.load(*jd.export(design, "b.npy", shaped=True))
    np.testing.assert_allclose(shaped, expected / np.abs(expected).max(), atol=1e-14)


def test_a_pulse_from_a_file_is_that_of_its_name(cli):
    np.savetxt("pulse.txt", SHAPED.pulse.samples)
    np.save("a.npy", CODE)
    levels = [
        report(cli, f"evaluate a.npy {REGION} --pulse {pulse} --pulse-rate 4 --min-delay 1.5")
        for pulse in ("pulse.txt", "rrc:0.5:4")
    ]
    assert levels[0]["ntpsl_db"] == pytest.approx(levels[1]["ntpsl_db"], abs=1e-9)


def test_a_chirp_is_known_by_its_sample_rate(cli):
    np.exp(1j * np.pi * np.arange(-200, 200) ** 2 / 1600).astype(np.complex64).tofile("a.fc32")
    found = report(cli, "evaluate a.fc32 --sample-rate 4MHz")
    assert (found["samples_per_chip"], found["radar"]["chip_rate"]) == (4, 1e6)
    assert found["ntpsl_db"] == pytest.approx(-13.5, abs=0.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("filter barker:13 --loss -1", "no filter beats"),
        ("filter barker:13 --taps 12", "span the whole code"),
        ("filter barker:13 -L 2 --ceiling -60", "No filter"),
        ("evaluate barker:13 --taps 39", "--filter"),
        ("evaluate barker:13 --filter-form fir", "--filter FILE"),
        ("evaluate barker:13 --pulse-rate 4", "--pulse too"),
        ("evaluate barker:13 --pulse missing.csv --pulse-rate 4", "missing.csv"),
        ("export barker:13 a.csv --shaped", "no pulse"),
        ("export barker:13 a.csv --part filter", "no filter"),
    ],
)
def test_bad_requests_write_nothing(cli, arguments, words):
    status, _, messages = cli(arguments)
    assert (status, words in messages, list(Path().iterdir())) == (2, True, []), messages


@pytest.mark.parametrize("chips", [10, 9], ids=["odd padding", "even padding"])
def test_a_waveforms_filter_comes_back_aligned(cli, chips):
    jd.export(CODE[:chips], "w.csv", pulse=jd.Pulse("rrc:0.5:3", 3 + chips % 2))
    flags = f"--samples-per-chip {3 + chips % 2} -L 3 --doppler 0.04 --min-delay 2"
    found = report(cli, f"filter w.csv {flags} --taps 15 --free-main-lobe --out r.npz")
    assert cli("export r.npz both.sigmf")[0] == 0
    for files in "r.npz", "w.csv --filter r.npz", "both.sigmf --filter both-filter.sigmf":
        again = report(cli, f"evaluate {files} {flags * (files != 'r.npz')}")
        assert again["ntpsl_db"] == pytest.approx(found["ntpsl_db"], abs=0.001)


def test_a_filter_in_sc16_keeps_its_bound_and_its_loss(cli):
    np.save("a.npy", 3 * jd.codes.barker(13))
    found = report(cli, "filter a.npy --taps 39 --loss 0.1 --out a.sc16")
    assert found["as_written"]["loss_db"] <= 0.1
    assert 0 < found["ntpsl_bound_db"] - found["lower_bound_db"] < 0.05


def test_a_part_of_a_design_keeps_its_pulse(cli):
    designs.of(CODE, SHAPED, TAPS).save("a.npz")
    assert cli("export a.npz a.fc32 --filter none")[0] == 0
    assert len(np.fromfile("a.fc32", np.complex64)) == 9 * 4 + 17


def test_a_pulse_that_breaks_a_constraint_fails_the_export(cli):
    assert cli("filter barker:13 --taps 39 --loss 0.1 --out a.npz")[0] == 0
    status, _, messages = cli("export a.npz b.npz --pulse gaussian:0.2")
    assert (status, "design with --pulse" in messages) == (1, True)


def test_a_mat_file_brings_its_filter_and_a_design_can_drop_it(cli):
    design = designs.of(CODE, PROBLEM, TAPS)
    jd.export(design, "a.mat")
    assert report(cli, f"evaluate a.mat {REGION}")["ntpsl_db"] == design.metrics.ntpsl_db
    assert jd.load(design.for_problem(PROBLEM.matched()).save("a.npz")).filter is None


def test_the_command_saves_the_filter_at_ctrl_c(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Certifier, "least_power", interrupt)
    status, _, messages = cli(
        "filter barker:13 --taps 39 --minimise isl --time-limit 60 --out a.npz"
    )
    design = jd.load("a.npz")
    assert (status, design.status, "best filter so far" in messages) == (130, "interrupted", True)
    assert design.metrics.isl_db == pytest.approx(-30.03, abs=0.01)
