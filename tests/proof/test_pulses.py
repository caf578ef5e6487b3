"""The proof through a pulse, and of sampled waveforms."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import jaxdtaf as jd
from tests import reference

CODE = reference.random_code(10)


def continuous_db(code, pulse, delays, dopplers):
    options = {"pulse": np.array(pulse.samples), "samples_per_chip": pulse.rate}
    with jax.enable_x64():
        values = np.abs(jd.ctaf(code, np.append(delays, 0), np.append(dopplers, 0), **options))
    return 20 * np.log10(values[:-1, :-1].max() / values[-1, -1])


@given(st.integers(0, 2**31), st.sampled_from([(7, 3), (3, 4)]), st.booleans(), st.floats(1, 3))
def test_the_bound_is_never_under_the_continuous_function(seed, shape, is_real, least):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=2 * shape[0]).view(complex)
    code, pulse = (
        reference.random_code(10, seed),
        jd.Pulse(samples.real if is_real else samples, shape[1]),
    )
    metrics = jd.evaluate(code, max_lag=4, max_doppler=0.04, pulse=pulse, min_delay=least)
    delays = rng.uniform(least, 4, 200) * rng.choice([-1, 1], 200)
    dopplers = rng.uniform(-0.04, 0.04, 30)
    assert continuous_db(code, pulse, delays, dopplers) <= metrics.ntpsl_bound_db
    delays[0], dopplers[0] = metrics.peak_lag, metrics.peak_doppler
    assert 0 < metrics.ntpsl_bound_db - continuous_db(code, pulse, delays, dopplers) < 0.01


@pytest.mark.parametrize("pulse", ["rect", jd.Pulse(np.full(4, 2j), 4), jd.Pulse([0, 1, 0], 1)])
def test_a_rectangular_pulse_is_the_released_problem(pulse):
    assert jd.Problem(10, 4, 0.04, pulse=pulse) == jd.Problem(10, 4, 0.04)


def test_rectangular_chips_from_a_fractional_delay():
    metrics = jd.evaluate(jd.codes.barker(5), max_lag=4, max_doppler=0, pulse="rect", min_delay=0.5)
    assert (metrics.ntpsl_db, metrics.peak_lag) == pytest.approx((20 * np.log10(0.5), 0.5))
    assert metrics.main_lobe_chips == pytest.approx(2 - 2**0.5)


@pytest.mark.parametrize("roll_off", [0, 0.25, 0.35, 1])
def test_the_root_raised_cosine_is_the_transform_of_its_spectrum(roll_off):
    def spectrum(f):
        return np.cos(np.pi / 2 * np.clip((f - (1 - roll_off) / 2) / (roll_off or 1e-300), 0, 1))

    ends = {"a": 0, "b": (1 + roll_off) / 2, "points": [(1 - roll_off) / 2]}
    expected = [
        2 * quad(lambda f, t=t: spectrum(f) * np.cos(2 * np.pi * f * t), **ends)[0]
        for t in np.arange(-32, 33) / 8
    ]
    np.testing.assert_allclose(jd.Pulse(f"rrc:{roll_off}").samples, expected, atol=1e-9)


def test_a_gaussian_pulse_has_its_bandwidth():
    gains = np.abs(jd.Pulse("gaussian:0.3").spectrum(np.array([0, 0.3 / 8])))
    assert gains[1] / gains[0] == pytest.approx(0.5**0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("pulse", "delay"), [("rrc:0.35", 2), ("gaussian:0.3", 2), ("half-sine", 1)]
)
def test_each_pulse_has_a_least_delay_that_follows_it(pulse, delay):
    problem = jd.Problem(10, 4, 0, pulse="rrc:0.1", min_delay=3.3)
    assert (problem.min_delay, problem.replace(pulse=pulse).min_delay) == (3.25, delay)
    assert jd.Problem.from_dict(problem.to_dict()) == problem


def test_weights_zones_notches_and_a_filter_are_true_of_the_samples():
    pulse, taps = reference.random_code(5), reference.centred(CODE, range(13)) + 0.2
    problem = jd.Problem(
        10, lags="1-2,3:0.1,6", max_doppler=0.04, zones=["lags=-9..-8,doppler=0.1:0.2"],
        notches=[(0.6, 0.7, 3)], pulse=jd.Pulse(pulse, 2), min_delay=1.5,
    )  # fmt: skip
    metrics = jd.evaluate(CODE, problem, filter=taps)
    x, h = (reference.shaped(row, pulse, 2) for row in (reference.centred(CODE, taps), taps))
    expected = [
        reference.filtered_db(x, h, reference.both_signs(*lags), -0.02, 0.02)
        for lags in [(3, 4), (4, 6), (12, 12)]
    ]
    assert metrics.lag_bounds_db[1:] == pytest.approx(expected, abs=1e-4)
    zone = reference.filtered_db(x, h, [-18, -17, -16], 0.05, 0.1)
    assert metrics.zones[0].bound_db == pytest.approx(zone, abs=1e-4)
    assert metrics.loss_db == pytest.approx(reference.loss_db(x, h))
    depth = reference.notch_depth_db(x / np.sqrt(2 * np.mean(np.abs(x) ** 2)), 0.3, 0.35)
    assert metrics.notches[0].proven_depth_db == pytest.approx(depth, abs=1e-4)


def test_the_costs_of_a_half_sine_are_its_closed_forms():
    metrics = jd.evaluate(
        jd.codes.p4(100), max_lag=4, max_doppler=0, pulse=jd.Pulse("half-sine", 32)
    )
    assert metrics.papr_db == pytest.approx(10 * np.log10(2), abs=0.02)
    assert metrics.bandwidth == pytest.approx(2 * 1.18, abs=0.03)  # MSK's, whose pulse is two bits
    half = metrics.main_lobe_chips / 2
    assert (1 - half) * np.cos(np.pi * half) + np.sin(np.pi * half) / np.pi == pytest.approx(
        0.5**0.5, abs=0.005
    )


def test_a_held_chirps_main_lobe_is_left_out():
    chirp = np.exp(1j * np.pi * np.arange(-200, 201) ** 2 / (401 * 4.5))
    metrics = jd.evaluate(chirp, samples_per_chip=4.5, interpolation=1, max_lag=20, max_doppler=0)
    level = reference.filtered_db(chirp, chirp, range(5, 91), 0, 0)
    assert metrics.ntpsl_bound_db == pytest.approx(level, abs=1e-6)
    assert level == pytest.approx(20 * np.log10(-np.sinc(6 / 4.5)), abs=0.2)
    assert (metrics.problem.length, metrics.papr_db, metrics.unimodular) == (90, 0, True)


@pytest.mark.parametrize("excess", [0, 5])
def test_a_waveforms_filter_stays_aligned(excess):
    samples = reference.random_code(23)
    taps = reference.centred(samples, range(23 + excess)) + 0.1
    region = {"samples_per_chip": 2.5, "max_lag": 4, "max_doppler": 0.05, "min_delay": 1}
    level = reference.filtered_db(
        reference.centred(samples, taps), taps, reference.both_signs(2, 10), -0.02, 0.02
    )
    found = jd.evaluate(samples, filter=taps, interpolation=1, **region)
    assert found.ntpsl_db == pytest.approx(level, abs=1e-4)


@given(st.integers(0, 99), st.sampled_from([(2, None), (8, None), (1.3, 1), (2.5, 1)]))
def test_each_lags_bound_covers_the_delays_from_the_lag_before(seed, sampling):
    (rate, interpolation), region = sampling, {"max_lag": 5, "max_doppler": 0, "min_delay": 1}
    samples = code = reference.random_code(16, seed)
    if interpolation is None:
        region["pulse"] = pulse = jd.Pulse("rrc:0.35", rate)
        samples = reference.shaped(code, pulse.samples, rate)
    else:
        region |= {"samples_per_chip": rate, "interpolation": interpolation}
    cut = np.correlate(samples, samples, "full")[len(samples) - 1 :]
    for lag, bound in enumerate(jd.evaluate(code, **region).lag_bounds_db[1:], 2):
        between = np.interp(np.linspace(lag - 1, lag, 101) * rate, np.arange(len(cut)), cut)
        around = cut[int((lag - 1) * rate) : int(np.ceil(lag * rate)) + 1]
        low, high = (20 * np.log10(np.abs(each / cut[0]).max()) for each in (between, around))
        assert low <= bound <= high + 1e-4


@pytest.mark.parametrize(
    ("pulse", "rate", "words"),
    [
        ([0, 0], 2, "no energy"),
        ([1, np.nan], 2, "Sample 1"),
        (np.ones(1000), 2, "span more than 64"),
        (np.ones((2, 2)), 2, "a vector"),
        ([1, 2], None, "--pulse-rate"),
        ([1, 2], 1000, "from 1 to 64"),
        ("rrc:1.5", None, "roll-off"),
        ("rrc:0.3:1e9", None, "span"),
        ("rrc", 1, "raise its rate"),
        ("gaussian:0", None, "bandwidth"),
        ("sinc", None, "half-sine"),
    ],
)
def test_bad_pulses_are_refused(pulse, rate, words):
    with pytest.raises(jd.InputError, match=words):
        jd.Pulse(pulse, rate)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"min_delay": 5}, "beyond the largest lag"),
        ({"min_delay": 0.01}, "one sample or more"),
        ({"samples_per_chip": 4}, "no chips to shape"),
        ({"zones": ["lags=1-6"]}, "main lobe"),
    ],
)
def test_what_does_not_go_with_a_pulse_is_refused(changes, words):
    with pytest.raises(jd.InputError, match=words):
        jd.Problem(10, 4, 0.04, pulse="rrc:0.35", **changes)
