"""Sampled waveforms, against correlations that SciPy interpolates."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import resample, windows

import jaxdtaf as jd
from jaxdtaf.waveforms.interpolation import Interpolation
from jaxdtaf.waveforms.silence import pulse_span
from tests import reference

TAPERS = {"none": None, "hamming": np.hamming, "tukey": lambda n: windows.tukey(n, 0.3)}


def all_lags(samples, rate, **region):
    last = int(np.ceil(len(samples) / rate)) - 1
    return jd.evaluate(samples, samples_per_chip=rate, max_lag=last, max_doppler=0, **region)


@settings(max_examples=60)
@given(
    oversampling=st.floats(1.05, 8),
    product=st.integers(20, 200),
    law=st.sampled_from(["linear", "tangent"]),
    taper=st.sampled_from(list(TAPERS)),
    is_on_carrier=st.booleans(),
    chip=st.sampled_from([1, 1.7, 4]),
)
@example(oversampling=8, product=100, law="linear", taper="none", is_on_carrier=False, chip=1)
@example(oversampling=1.05, product=20, law="tangent", taper="none", is_on_carrier=False, chip=1)
def test_a_chirps_level_is_that_of_its_interpolated_correlation(
    tmp_path_factory, oversampling, product, law, taper, is_on_carrier, chip
):
    oversampling *= 1 + is_on_carrier * (oversampling < 2.1)  # a real signal needs twice the rate
    samples = truth = reference.chirp(int(product * oversampling), oversampling, law, TAPERS[taper])
    if is_on_carrier:
        path = tmp_path_factory.mktemp("carrier") / "a.npy"
        np.save(path, signal := (samples * 1j ** np.arange(len(samples))).real)
        samples = jd.load_waveform(path, carrier="250kHz", sample_rate=1e6)
        truth = reference.analytic(signal)
        truth = truth * (-1j) ** (np.arange(len(truth)) % 4)
    level = reference.first_sidelobes_db(reference.interpolated_cut(truth, factor=32))
    assert all_lags(samples, chip * oversampling).ntpsl_bound_db == pytest.approx(level, abs=0.1)


@pytest.mark.parametrize("offset", [0.5, -0.5, 0.2])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_sweep_across_half_the_sample_rate_stays_whole(offset, noise):
    chirp = reference.chirp(300, 1.3) + noise * reference.random_code(300)
    moved = chirp * np.exp(2j * np.pi * offset / 1.3 * np.arange(300))
    assert all_lags(moved, 1.3).ntpsl_db == pytest.approx(all_lags(chirp, 1.3).ntpsl_db, abs=0.05)


@given(st.integers(2, 40), st.integers(2, 5), st.floats(-0.5, 0.5), st.booleans())
def test_interpolation_passes_through_the_samples_and_keeps_their_energy(
    count, factor, centre, periodic
):
    finer, samples = Interpolation(factor, centre), reference.random_code(count)
    points = finer(samples, periodic)
    kept = points[finer.guard(periodic) :: factor][:count]
    np.testing.assert_allclose(kept * np.sqrt(factor), samples, atol=1e-12)
    np.testing.assert_allclose(finer.adjoint(points, count, periodic), samples, atol=1e-12)
    assert np.linalg.norm(points) == pytest.approx(np.sqrt(count))


def test_the_bound_holds_with_doppler_for_a_problem_that_is_given():
    samples = reference.chirp(41, 1.2, taper=np.hamming)
    problem = jd.Problem(35, 6, 0.03, samples_per_chip=1.2, min_delay=3)
    metrics = jd.evaluate(samples, problem)
    fine = resample(np.pad(samples, 30), 101 * 20)
    tones = np.exp(-2j * np.pi * np.outer(np.arange(len(fine)) / 24, np.linspace(-0.03, 0.03, 301)))
    peak = max(np.abs((fine[k:] * fine[:-k].conj()) @ tones[:-k]).max() for k in range(72, 145))
    level = 20 * np.log10(peak / np.vdot(fine, fine).real)
    assert metrics.ntpsl_bound_db == pytest.approx(level, abs=0.1)
    assert jd.Problem.from_dict(metrics.problem.to_dict()) == metrics.problem


@pytest.mark.parametrize("pulse", ["rrc:0.35", "rrc:0.1", "rrc:1", "gaussian:0.3", "half-sine"])
@pytest.mark.parametrize("code", [reference.random_code(32), jd.codes.p4(32)], ids=["any", "p4"])
def test_chips_that_are_shaped_at_eight_samples_keep_their_level(tmp_path, pulse, code):
    region = {"max_lag": 6, "max_doppler": 0.02, "min_delay": 2}
    samples = jd.load_waveform(*jd.export(code, tmp_path / "a.fc64", pulse=pulse))
    found = jd.evaluate(samples, samples_per_chip=8, **region)
    assert found.ntpsl_db == pytest.approx(jd.evaluate(code, pulse=pulse, **region).ntpsl_db)


@pytest.mark.parametrize("rate", [1, 2, 3])
def test_rectangular_chips_are_held(rate):
    for code in jd.codes.barker(13), jd.codes.p4(64), reference.random_code(40):
        level = reference.ntpsl_db(code, range(1, len(code)), 0)
        assert all_lags(np.repeat(code, rate), rate, min_delay=1).ntpsl_db == pytest.approx(level)


def test_each_waveform_of_a_batch_has_its_own_main_lobe():
    chirps = [reference.chirp(240, oversampling) for oversampling in (6, 1.2)]
    found = jd.evaluate_batch(chirps, samples_per_chip=6, max_lag=30, max_doppler=0)
    assert [each.ntpsl_db for each in found] == pytest.approx([-13.5, -13.3], abs=0.2)


@pytest.mark.parametrize("doppler", [0, 0.004])
def test_the_best_filter_holds_between_the_samples(tmp_path, doppler):
    samples = reference.chirp(36, 1.2)
    region = {"min_delay": 2, "max_doppler": doppler, "free_main_lobe": True}
    best = jd.design_filter(samples, samples_per_chip=1.2, max_loss_db=1.5, **region)
    metrics = best.metrics
    x, h = (resample(np.pad(each, (200, 201)), 437 * 30) for each in (best.code, best.filter))
    tones = np.exp(2j * np.pi * np.outer(np.linspace(-doppler, doppler, 9) / 36, range(len(x))))
    cuts = np.abs(np.fft.ifft(np.fft.fft(x) * np.fft.fft(h * tones).conj()))
    level = 20 * np.log10(cuts[:, 72:-71].max() / abs(np.vdot(h, x)))
    assert best.filter.shape == (36,)
    assert level < metrics.ntpsl_bound_db + 0.05 < -25
    assert metrics.ntpsl_bound_db - metrics.lower_bound_db < 0.01
    assert metrics.loss_db == pytest.approx(reference.loss_db(best.code, best.filter))
    assert jd.load(best.save(tmp_path / "a.npz")).metrics == metrics


def test_a_periodic_waveform_is_wrapped_round_its_period():
    samples = resample(jd.codes.m_sequence(31), 93)
    region = {"samples_per_chip": 3, "periodic": True, "max_lag": 30, "max_doppler": 0}
    metrics, fine = jd.evaluate(samples, min_delay=2, **region), resample(samples, 31 * 48)
    cut = np.abs(np.fft.ifft(np.abs(np.fft.fft(fine)) ** 2))
    levels = [20 * np.log10(cut[48 * lag : 48 * lag + 49].max() / cut[0]) for lag in range(2, 29)]
    assert metrics.lag_levels_db[2:29] == pytest.approx(levels, abs=0.1)
    with pytest.raises(jd.InputError, match="whole number of chips"):
        jd.evaluate(samples[:-1], **region)


def test_the_library_points_out_a_carrier():
    signal = (reference.chirp(200, 8) * 1j ** np.arange(200)).real
    with pytest.warns(jd.JaxdtafWarning, match="carrier="):
        all_lags(signal, 8)


@pytest.mark.parametrize("noise", [0, 1e-4, 0.05])
def test_a_ping_is_found_in_its_recording(noise):
    recording = noise * np.random.default_rng(0).normal(size=50_000)
    recording[20_000:21_000] += np.cos(np.arange(1000) ** 1.2)
    span = pulse_span(recording)
    assert (20_000 - 80 < span.start <= 20_000, 21_000 <= span.stop < 21_080) == (True, True)


@pytest.mark.parametrize("taper", [np.hamming, np.blackman, lambda n: windows.gaussian(n, n / 12)])
def test_a_taper_is_no_silence(taper):
    span = pulse_span(reference.chirp(5000, 2, taper=taper))
    assert span.stop - span.start >= 4998
