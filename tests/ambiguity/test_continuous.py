import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdtaf as jd

CODE = np.exp(2j * np.pi * np.random.default_rng(0).random(9))
PULSE = np.hanning(12)[1:-1] * np.exp(0.4j * np.arange(10) ** 1.5)  # 2.5 chips at 4 a chip
DELAYS = np.array([-12, -9.35, -8.5, -3, -0.3, 0, 0.45, 1, 2.7, 8.95, 10.1, 40])
DOPPLERS = np.array([-1.3, -0.21, 0, 0.04, 0.5])


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(), jax.numpy_rank_promotion("raise"):
        yield


def integral(code, delays, dopplers, pulse, steps=4000):
    """The defining integral by the midpoint rule, for a pulse given as a function of time."""

    def signal(t):
        return sum(chip * pulse(t - n) for n, chip in enumerate(code))

    t = (np.arange((len(code) + 3) * steps) + 0.5) / steps
    kernel = signal(t).conj()[:, None] * np.exp(-2j * np.pi * np.outer(t, dopplers))
    return np.array([signal(t + delay) for delay in delays]) @ kernel / steps


def test_rectangular_chips_match_numerical_integration():
    expected = integral(CODE, DELAYS, DOPPLERS, lambda t: (t >= 0) & (t < 1))
    np.testing.assert_allclose(jd.ctaf(CODE, DELAYS, DOPPLERS), expected, atol=2e-6)


def test_a_long_complex_pulse_matches_numerical_integration():
    held = np.r_[0, PULSE / np.sqrt(np.sum(np.abs(PULSE) ** 2) / 4), 0]

    def pulse(t):
        return held[np.clip(np.floor(4 * t).astype(int) + 1, 0, 11)]

    values = jd.ctaf(CODE, DELAYS, DOPPLERS, pulse=PULSE, samples_per_chip=4)
    np.testing.assert_allclose(values, integral(CODE, DELAYS, DOPPLERS, pulse), atol=2e-6)


def test_a_finely_sampled_pulse_approaches_the_smooth_one():
    def half_sine(t):
        return np.sqrt(2) * np.sin(np.pi * t) * ((t >= 0) & (t < 1))

    samples = half_sine((np.arange(256) + 0.5) / 256)
    values = jd.ctaf(CODE, DELAYS, DOPPLERS, pulse=samples, samples_per_chip=256)
    np.testing.assert_allclose(values, integral(CODE, DELAYS, DOPPLERS, half_sine), atol=2e-4)


def test_the_proven_bound_holds_at_fractional_delays():
    code = jd.codes.chirp(80, 0.31)
    metrics = jd.evaluate(code, max_lag=5, max_doppler=0.03)
    delays = np.linspace(1, 5, 161)
    values = jd.ctaf(code, np.r_[-delays, delays], np.linspace(-0.03, 0.03, 301))
    peak_db = 20 * np.log10(np.abs(values).max() / 80)
    assert metrics.ntpsl_db - 0.05 < peak_db <= metrics.ntpsl_bound_db


def test_jit_vmap_and_batches_agree_and_follow_the_dtype():
    def function(code, pulse):
        return jd.ctaf(code, DELAYS.reshape(3, 4), 0.1, pulse=pulse, samples_per_chip=4)

    codes = np.stack([CODE, CODE[::-1]])
    mapped = jax.jit(jax.vmap(function, (0, None)))(codes.astype(np.complex64), PULSE)
    assert (mapped.shape, mapped.dtype) == ((2, 3, 4), jnp.complex64)
    np.testing.assert_allclose(mapped, function(codes, PULSE), atol=1e-4)


def test_gradients_match_finite_differences():
    def power(v):
        code = CODE * jnp.exp(1j * v[0] * np.arange(9.0) ** 2)
        pulse = PULSE + v[3]
        return jnp.abs(jd.ctaf(code, v[1], v[2], pulse=pulse, samples_per_chip=4)) ** 2

    point, value = np.array([0.1, 1.4, 0.0, 0.2]), jax.jit(power)
    expected = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(power))(point), expected, rtol=1e-6)


def test_memory_does_not_grow_with_chips_times_dopplers():
    shapes = [jax.ShapeDtypeStruct((n,), float) for n in (100_000, 50, 2000)]
    memory = jax.jit(jd.ctaf).lower(*shapes).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 3e8  # all lags at all Dopplers would take 6.4 GB


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pulse": PULSE}, "give both"),
        ({"samples_per_chip": 4}, "give both"),
        ({"pulse": PULSE, "samples_per_chip": 2.5}, "whole number"),
        ({"pulse": np.ones((2, 2)), "samples_per_chip": 2}, "shape"),
        ({"pulse": [0, 0], "samples_per_chip": 2}, "all zeros"),
        ({"pulse": [1, np.nan], "samples_per_chip": 2}, "NaN"),
        ({"pulse": "rrc", "samples_per_chip": 2}, "vector of samples"),
        ({"delays": 1j}, "real numbers"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(jd.InputError, match=message):
        jd.ctaf(CODE, **{"delays": 0.5, "dopplers": 0} | options)
