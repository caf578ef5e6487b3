import json

import numpy as np
import pytest
import sigmf
from scipy.io import loadmat, wavfile

import jaxdtaf as jd
from jaxdtaf.io.sampling import without_gaps

PULSES = np.exp(2j * np.pi * np.random.default_rng(0).random((5, 8)))
PROBLEM = jd.Problem(8, 7, train=5, pri=(24, 37), max_turn=0.5)
STARTS, END = [0, 24, 61, 85, 122], 146
WHOLE = np.zeros(END, complex)
WHOLE[np.add.outer(STARTS, range(8))] = PULSES


@pytest.fixture(scope="module")
def design():
    return jd.Design.of(PULSES, PROBLEM)


def test_each_pulse_is_written_and_marked_at_its_own_time(design, tmp_path):
    for name in "a.sigmf-meta", "a.mat":
        jd.export(design, tmp_path / name, with_gaps=True, samples_per_chip=2)
    recording, stored = sigmf.fromfile(tmp_path / "a.sigmf-meta"), loadmat(tmp_path / "a.mat")
    recording.validate()
    marks = [(a["core:sample_start"], a["core:sample_count"]) for a in recording.get_annotations()]
    assert marks == [(2 * start, 16) for start in STARTS]
    for samples in recording.read_samples(), stored["samples"].ravel():
        np.testing.assert_allclose(samples, WHOLE.repeat(2), atol=1e-6)
    assert stored["pri"].ravel().tolist() == [24, 37]


def test_the_carrier_runs_on_through_uneven_gaps(tmp_path):
    scales = {"chip_rate": 1000, "carrier": 2130, "samples_per_chip": 16}
    jd.export(PULSES, tmp_path / "a.wav", with_gaps=True, pri=[24, 37], **scales)
    rate, samples = wavfile.read(tmp_path / "a.wav")
    exact = (WHOLE.repeat(16) * np.exp(2j * np.pi * 2130 / rate * np.arange(16 * END))).real
    np.testing.assert_allclose(samples / 32767, exact, atol=1e-4)


def test_a_filter_still_fits_the_pulses_on_their_carrier(cli):
    jd.Design.of(jd.Filtered(PULSES, PULSES), PROBLEM.replace(taps=8, pri=(64, 101))).save("a.npz")
    out = cli("export a.npz a.wav --with-gaps --part code --chip-rate 1000 --carrier 8130")[1]
    assert float(out.split("; loss ")[1].split()[0]) < 0.5


@pytest.mark.parametrize("name", ["a.sigmf", "a.sc16", "a.csv", "a.wav", "a.mem"])
def test_a_bare_staggered_train_reads_back_with_its_level(cli, design, name):
    np.save("pulses.npy", PULSES)
    _, out, _ = cli(f"export pulses.npy {name} --set rows --with-gaps --pri 24,37 --repeat 2")
    assert "one every 48,74 samples in turn" in " ".join(out.split())
    _, out, _ = cli(f"evaluate {name} --train 5 --pri 24,37 --max-turn 0.5 -L 7 --json"
                    + " --samples-per-chip 2" * (name in ("a.sc16", "a.csv")))  # fmt: skip
    assert json.loads(out)["ntpsl_db"] == pytest.approx(design.metrics.ntpsl_db, abs=0.01)


def test_a_train_is_cut_at_its_starts_even_without_its_last_gap():
    np.testing.assert_array_equal(without_gaps("a", WHOLE[:130], 5, (24, 37)), PULSES)
    for wrong in (37, 24), (24, 37.5), (24, 20):
        with pytest.raises(jd.InputError, match="no train of 5 pulses"):
            without_gaps("a", WHOLE, 5, wrong)


@pytest.mark.parametrize(
    ("pri", "words"),
    [
        ("24,7", "shorter than a pulse"),
        ("24,37.5", "no whole"),
        (range(9, 15), "6 intervals for 5"),
    ],
)
def test_intervals_that_cannot_be_written_are_refused(tmp_path, pri, words):
    with pytest.raises(jd.InputError, match=words):
        jd.export(PULSES, tmp_path / "a.npy", with_gaps=True, pri=pri)
