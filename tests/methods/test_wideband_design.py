import jax
import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import correlate, hilbert, resample

import jaxdtaf as jd
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*narrowband model")
SONAR = jd.Radar(chip_rate=1000, carrier=2000, wave_speed=1500)
PROBLEM = jd.Problem(20, 4, 0.05, radar=SONAR, pulse="rrc:0.5:6", min_delay=2, wideband=True)


@pytest.fixture(scope="module")
def design():
    return jd.design(PROBLEM, jd.Gradient(evaluations=10_000, shards=1, polish=False))


def test_a_design_for_the_stretch_beats_one_for_a_shift(design, tmp_path):
    narrow = design.problem.replace(wideband=False)
    blind = jd.design(narrow, jd.Gradient(evaluations=20_000, shards=1, polish=False))
    assert design.metrics.ntpsl_bound_db < blind.metrics.stretched_db - 1
    assert jd.load(design.save(tmp_path / "a.npz")).metrics.agrees_with(design.metrics)


def test_a_wav_file_that_scipy_stretches_shows_the_level(design, tmp_path):
    (path,) = jd.export(design, tmp_path / "a.wav", on_carrier=True, samples_per_chip=8)
    rate, ping = wavfile.read(path)
    ping, peak = hilbert(np.pad(ping / 1.0, 9000)), 0
    for extra in range(-480, 481, 8):
        if abs(len(ping) / (len(ping) + extra) - 1) <= 0.05 / 2:
            echo = resample(ping, len(ping) + extra)
            output = np.abs(correlate(echo, ping)) / np.linalg.norm(echo) / np.linalg.norm(ping)
            chips = np.abs(np.arange(len(output)) - (len(output) - 1) / 2) / rate * 1000
            peak = max(peak, output[(chips >= 2) & (chips <= 4)].max())
    assert 20 * np.log10(peak) == pytest.approx(design.metrics.ntpsl_db, abs=0.3)


@pytest.mark.parametrize(
    "sender", [{}, {"pulse": "rect"}, {"chain": [jd.FM()]}, {"codes": 2}], ids=str
)
def test_the_objective_is_near_the_true_peak(sender):
    problem = PROBLEM.replace(**sender)
    phases = np.random.default_rng(0).uniform(-1, 1, problem.shape).cumsum(axis=-1)
    level = jd.evaluate(np.exp(1j * phases), problem).ntpsl_db
    objective = jax.jit(jd.Objective(problem, density=30))
    for argument in phases, np.exp(1j * phases):
        assert objective(argument, 4096) == pytest.approx(level, abs=0.15)


@pytest.mark.parametrize("pulse", ["rect", "gaussian:0.4:8"])
def test_the_best_filter_for_the_stretch_is_proven_so(pulse):
    code, problem = jd.codes.barker(13), jd.Problem(13, 4, 0.03, radar=SONAR, pulse=pulse)
    problem = problem.replace(taps=17, min_delay=2, free_main_lobe=True)
    best = jd.design_filter(code, problem, wideband=True).metrics
    blind = jd.evaluate(jd.design_filter(code, problem), wideband=True)
    assert best.ntpsl_bound_db - 0.03 < best.lower_bound_db <= best.ntpsl_db < blind.ntpsl_db


def test_the_map_and_the_surface_have_stretched_echoes():
    code = reference.random_code(20)
    problem = PROBLEM.replace(pulse="gaussian:0.4:8", min_delay=2)
    target = jd.Target(0.75 * 50, SONAR.speed_of(0.04, stretched=True))
    found = jd.detect(code, jd.Scene(SONAR, [target], noise_db=-200, filter_speeds=[0]), problem)
    exact = [reference.stretched_gaussian(code, code, lag, -0.04, 2, 0.4) for lag in range(-4, 5)]
    np.testing.assert_allclose(10 ** (found.power_db[:, 0] / 20), exact, atol=1e-6)
    mesh = jd.plot.surface(code, problem, max_lag=4, max_doppler=0.04).collections[0]
    np.testing.assert_allclose(10 ** (mesh.get_array()[0, ::8] / 20), exact, atol=1e-6)


def test_srocr_refuses_stretched_echoes():
    with pytest.raises(jd.InputError, match="--wideband"):
        jd.design(PROBLEM, jd.SROCR())
