"""`calibrate` finds what a simulated transmitter has, and says how well."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import jaxdtaf as jd
from jaxdtaf.bench.calibration.held_out import FOLDS, NormalEquations
from jaxdtaf.io.sample_pairs import read_sample_pairs
from jaxdtaf.waveforms.spectra import sweep_direction
from tests.bench.judging import error_power
from tests.radios import Radio, chirp


def noise_like(count, seed, band=0.5):
    white = np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]
    samples = signal.lfilter(signal.firwin(31, band), 1, white) if band < 1 else white
    return samples / np.abs(samples).max()


def with_noise(samples, level_db, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(samples), 2)) @ [1, 1j]
    return samples + noise * np.sqrt(np.mean(np.abs(samples) ** 2) * 10 ** (level_db / 10) / 2)


def nmse_db(estimate, truth):
    return 10 * np.log10(np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2))


def late(samples, count):
    return np.pad(samples, (count, 0))[: len(samples)]


def data_sheet(x):
    """An image of −34 dB, a compression of 1.5 dB and 8.5°, and an echo of −30 dB."""
    x = x + 0.02j * x.conj()
    y = x * (1 + np.abs(x) ** 4) ** -0.25 * np.exp(0.15j * np.abs(x) ** 2)
    return 3j * (y + 10**-1.5 * late(y, 11))


@pytest.fixture(scope="module")
def model():
    sent = noise_like(1500, 0)
    return jd.calibrate(sent, with_noise(data_sheet(sent), -55), sample_rate="10MHz")


def test_it_estimates_another_signal_sample_for_sample(model):
    other = 0.9 * noise_like(700, 1)
    assert nmse_db(model(other, 1), data_sheet(other)) < -58
    assert model.nmse_db == pytest.approx(-55, abs=0.7)
    assert (model.sample_rate, model.peak) == (1e7, pytest.approx(1))


def test_it_finds_the_figures_of_the_data_sheet_and_no_others(model):
    found = model.impairments
    assert found.image_db.value == pytest.approx(-33.98, abs=0.1)
    assert found.compression_db.value == pytest.approx(1.5, abs=0.1)
    assert found.am_pm_degrees.value == pytest.approx(8.5, abs=0.5)
    assert found.ripple_db.value == pytest.approx(20 * np.log10(1.0316 / 0.9684), abs=0.05)
    ((delay, level_db),) = found.reflections
    assert (delay, level_db) == pytest.approx((11, -30), abs=0.2)
    assert (found.leak_db, found.droop_db, model.has_memory_polynomial) == (None, None, False)


def test_a_droop_is_found():
    sent = noise_like(600, 2, band=1)
    sent = sent / np.abs(sent)
    fall = 1 - 0.05 * -np.expm1(-np.arange(1, 601) / 250)
    found = jd.calibrate(sent, with_noise(sent * fall, -60)).impairments
    assert found.droop_db.value == pytest.approx(-20 * np.log10(fall[-1]), abs=0.02)


def test_a_far_reflection_is_found():
    sent = noise_like(800, 2)
    found = jd.calibrate(sent, with_noise(sent + 0.02 * late(sent, 45), -55)).impairments
    assert found.reflections == (pytest.approx((45, -34), abs=0.3),)


def test_memory_inside_the_nonlinearity_gets_a_polynomial_that_jax_runs_too():
    def amplifier(x):
        return x * (1 - 0.1 * np.abs(late(x, 2)) ** 2) + 0.08j * late(x * np.abs(x), 5)

    sent, other = noise_like(1500, 3, band=1), 0.95 * noise_like(300, 4, band=1)
    found = jd.calibrate(sent, with_noise(amplifier(sent), -55))
    assert found.has_memory_polynomial
    assert nmse_db(found(other, 1), amplifier(other)) < -50
    problem = jd.Problem(24, 3, 0, pulse=jd.Pulse("rect", 2), chain=[found])
    code = jd.codes.p4(24)
    expected = problem.chain[0](code.repeat(2))
    assert np.allclose(jax.jit(jd.waveform)(code, problem), expected, atol=1e-4)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_a_random_radio_is_modelled_within_the_noise_of_its_recording(seed):
    radio, sent = Radio.random(seed), chirp(300, 0.2, 0.3)
    found = jd.measure(sent, radio.recording(sent, count=30, seed=seed))
    fitted, truth = jd.calibrate(found), radio.antenna(sent)
    assert fitted.nmse_db < found.noise_nmse_db + 1.5
    assert error_power(fitted(sent), truth, found.lead) < found.noise_power


def test_several_pairs_may_each_have_their_own_gain_and_delay():
    first, second = noise_like(500, 5), 0.5 * noise_like(400, 6)
    moved = signal.resample(np.pad(data_sheet(np.pad(second, (0, 20))), 20), 4 * 460)[1::4]
    recorded = [with_noise(data_sheet(first), -60), with_noise(-0.1 * moved, -60)]
    found = jd.calibrate([first, second], recorded)
    assert found.nmse_db < -55
    assert nmse_db(found(first, 1), data_sheet(first)) < -58


def test_a_fit_that_explains_little_says_so():
    with pytest.warns(jd.JaxdtafWarning, match=r"explains little: 0\.\d%"):
        jd.calibrate(noise_like(200, 7, band=1), noise_like(200, 8, band=1))


def test_held_out_errors_are_those_of_separate_fits():
    rng = np.random.default_rng(0)
    columns, target = rng.normal(size=(4, 60, 2)) @ [1, 1j], rng.normal(size=(60, 2)) @ [1, 1j]
    folds, chosen, expected = np.arange(60) % FOLDS, np.array([0, 2, 3]), 0
    for held in (folds == fold for fold in range(FOLDS)):
        found = np.linalg.lstsq(columns[chosen][:, ~held].T, target[~held])[0]
        expected += np.sum(np.abs(target[held] - found @ columns[chosen][:, held]) ** 2)
    equations = NormalEquations.of(columns, target, folds)
    assert equations.held_out_energy(chosen, np.zeros(4)) == pytest.approx(expected)


def test_a_sweep_has_a_direction_and_noise_has_none():
    rows = np.array([chirp(300, 0.2, 0.3), chirp(300, 0.2, 0.3).conj(), noise_like(300, 0)])
    assert sweep_direction(rows).tolist() == [1, -1, 0]
    assert sweep_direction(np.ones(9, complex)) == 0


SENT = noise_like(100, 9)
SWEEP = chirp(120, 0.2, 0.3)
CLIPPED = np.clip(with_noise(SWEEP, -50).view(float), -0.8, 0.8).view(complex)


def test_the_library_takes_the_options_that_its_errors_name():
    assert jd.calibrate(SENT, SENT.conj(), conjugate=True).nmse_db < -100
    with pytest.warns(jd.JaxdtafWarning, match="are clipped"):
        jd.calibrate(SWEEP, CLIPPED, allow_clipping=True)


def test_a_capture_that_is_cut_off_is_evidence_only_for_its_own_part():
    with pytest.warns(jd.JaxdtafWarning, match="Only 50% of the energy"):
        evidence = jd.calibrate(SWEEP, SWEEP[:60]).evidence
    assert evidence.duration <= 60
    assert evidence.band[1] < jd.calibrate(SWEEP, SWEEP).evidence.band[1] - 0.02


def test_a_periodic_code_is_fitted_with_the_echo_of_the_period_before():
    code = signal.resample(jd.codes.zadoff_chu(31), 93)  # a converter oversamples
    period = code + 0.2 * np.roll(code, 3)
    found = jd.measure(code, with_noise(np.tile(period, 12), -50), periodic=True)
    fitted = jd.calibrate(found)
    assert fitted.nmse_db < -55
    assert len(fitted(code, 1)) == len(code)


def test_a_carrier_offset_that_passes_for_a_droop_is_told():
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random(100))
    with pytest.warns(jd.JaxdtafWarning, match="more like a carrier offset"):
        jd.calibrate(sent, with_noise(sent * np.exp(0.015j * np.arange(100)), -40))


@pytest.mark.parametrize(
    ("sent", "recorded", "options", "words"),
    [
        (SENT, SENT.conj(), {}, "I and Q are swapped"),
        (SWEEP, signal.resample_poly(SWEEP, 5, 4), {}, "about 1.25 times the rate"),
        (SWEEP, CLIPPED, {}, "are clipped"),
        (SENT, 0 * SENT, {}, "recorded is all zeros"),
        (SENT[:9], SENT[:9], {}, "32 or more"),
        (SENT, np.append(SENT, np.nan), {}, "Sample 100 of what was recorded"),
        ([SENT, SENT], [SENT], {}, "2 signals and 1 recordings"),
        (SENT, None, {}, "what was sent and its recording"),
        (SENT, SENT, {"amplitude": [1, 2]}, "2 amplitudes for 1 signals"),
        (SENT, SENT, {"amplitude": 0}, "An amplitude is 0"),
    ],
)
def test_bad_input_is_refused(sent, recorded, options, words):
    with pytest.raises(jd.InputError, match=words):
        jd.calibrate(sent, recorded, **options)


def test_a_model_is_saved_as_plain_arrays_and_never_over_a_file(model, tmp_path):
    path = jd.save_transmitter(model, tmp_path / "radio.npz")
    assert jd.load_transmitter(path) == model
    with np.load(path, allow_pickle=False) as members:
        assert (members["sample_rate"], members["peak"]) == (1e7, model.peak)
    with pytest.raises(jd.InputError, match="exists"):
        jd.save_transmitter(model, path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 2}, "upgrade jaxdtaf"),
        ({"format": "jaxdtaf-result"}, "a design's result"),
        ({"curve": np.array([np.nan])}, "curve is missing or damaged"),
        ({"output_lead": 10**6}, "output_lead is 1000000"),
        ({"mixer": np.ones(3)}, "do not agree"),
        ({"peak": np.array([object()])}, "pickled"),
    ],
)
def test_a_damaged_model_is_refused(model, tmp_path, changes, words):
    with np.load(jd.save_transmitter(model, tmp_path / "radio.npz")) as members:
        np.savez(tmp_path / "bad.npz", **dict(members) | changes)
    with pytest.raises(jd.InputError, match=words):
        jd.load_transmitter(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    "text",
    [
        "I_in,Q_in,I_out,Q_out\n1,2,3,4\n5,6,7,8\n",
        "Run 4\nn;Out Q;Out I;In Q;In I\n0;4;3;2;1\n1;8;7;6;5\n",
        "input,output\n1+2j,3+4j\n5+6j,7+8j\n",
    ],
)
def test_a_table_of_both_sides_is_read_by_its_headings(tmp_path, text):
    (tmp_path / "pairs.csv").write_text(text)
    (sent,), (recorded,), _ = read_sample_pairs(tmp_path / "pairs.csv")
    assert (sent.tolist(), recorded.tolist()) == ([1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j])


def test_a_data_sets_test_part_is_not_fitted(tmp_path):
    parts = {"train_input": SENT, "train_output": 2 * SENT, "test_input": SENT, "test_output": SENT}
    np.savez(tmp_path / "set.npz", **parts)
    _, (recorded,), words = read_sample_pairs(tmp_path / "set.npz")
    assert np.array_equal(recorded, 2 * SENT)
    assert words.endswith("not test_input, test_output")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("I_in,Q_in,I_out\n1,2,3\n5,6,7\n", "no input and output"),
        ("I_in,Q_in,I_out,Q_out\n1,2,3,4\n5,6,,8\n", "Row 2 of the numbers"),
    ],
)
def test_a_table_that_lacks_a_part_is_refused(tmp_path, text, words):
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(jd.InputError, match=words):
        read_sample_pairs(tmp_path / "pairs.csv")


@pytest.mark.parametrize("suffix", ["fc32", "sc16", "sigmf-meta", "mem", "wav"])
def test_the_models_scale_is_that_at_which_the_file_is_played(tmp_path, suffix):
    files = jd.export(SENT, tmp_path / f"sent.{suffix}", amplitude=0.5)
    assert jd.calibrate(files[0], SENT).peak == pytest.approx(0.5, rel=1e-3)
