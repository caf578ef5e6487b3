import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.ambiguity import kernels
from tests import reference

DOPPLERS = np.array([-0.5, -0.13, 0, 0.01, 0.37])


@pytest.fixture
def double():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize("length", [2, 9, 70], ids=["shortest", "products", "correlation"])
def test_dtaf_is_the_direct_sum_at_lags_of_either_sign(double, length):
    code, lags = (
        reference.random_code(length) * np.linspace(1, 2, length),
        np.arange(-length - 1, length + 2),
    )
    expected = [reference.dtaf(code, lag, DOPPLERS) for lag in lags]
    np.testing.assert_allclose(jd.dtaf(code, lags, DOPPLERS), expected, atol=1e-11)


def test_a_chirp_has_its_closed_form_which_pins_the_sign_of_f(double):
    length, rate, lag = 40, 0.031, np.arange(1, 9)[:, None]
    angle = np.pi * (rate * lag - DOPPLERS)
    found = np.abs(jd.dtaf(jd.codes.chirp(length, rate), lag[:, 0], DOPPLERS))
    np.testing.assert_allclose(
        found, np.abs(np.sin((length - lag) * angle) / np.sin(angle)), atol=1e-10
    )


def test_the_zero_delay_cut_is_a_dirichlet_kernel(double):
    f = np.array([0.01, 0.2])
    np.testing.assert_allclose(
        np.abs(jd.dtaf(reference.random_code(13), 0, f)),
        np.abs(np.sin(13 * np.pi * f) / np.sin(np.pi * f)),
    )


@pytest.mark.parametrize(("grid", "last"), [(None, 3), (7, 200), (300, 150)])
def test_daf_samples_the_dtaf(double, grid, last):
    code, bins = reference.random_code(200), np.arange(-last, last + 1)
    expected = [reference.dtaf(code, lag, bins / (grid or 200)) for lag in (-3, 1, 199)]
    np.testing.assert_allclose(jd.daf(code, [-3, 1, 199], bins, grid=grid), expected, atol=1e-9)


def test_batches_and_blocks_change_nothing(double, monkeypatch):
    monkeypatch.setattr(kernels, "BLOCK", 40)
    codes = np.stack([reference.random_code(11, seed) for seed in range(6)]).reshape(2, 3, 11)
    values = jax.jit(jax.vmap(lambda x: jd.dtaf(x, np.array([1, -2, 4]), DOPPLERS)))(codes)
    np.testing.assert_allclose(
        values[1, 2, 1], reference.dtaf(codes[1, 2], -2, DOPPLERS), atol=1e-12
    )
    peaks = jd.grid_peak(codes, [1, -2, 4], DOPPLERS)
    np.testing.assert_allclose(peaks, np.abs(values).max(axis=(2, 3)) / 11)


def test_gradients_match_differences(double):
    phases, direction = np.random.default_rng(0).normal(size=(2, 12))

    def level(phases):
        return jd.grid_peak(jnp.exp(1j * phases), np.arange(1, 4), DOPPLERS)

    difference = (level(phases + 1e-6 * direction) - level(phases - 1e-6 * direction)) / 2e-6
    assert float(jax.grad(level)(phases) @ direction) == pytest.approx(float(difference), rel=1e-6)


def test_the_dtype_follows_the_input(double):
    assert jd.dtaf(np.ones(4, np.float32), [1], [0.1]).dtype == np.complex64
    assert jd.dtaf(np.ones(4), [1], [0.1]).dtype == np.complex128


def test_a_dense_check_works_in_bounded_memory():
    shapes = [
        jax.ShapeDtypeStruct(*s)
        for s in [((20_000,), "complex64"), ((100,), "int32"), ((50_000,), "float32")]
    ]
    compiled = jax.jit(jax.grad(jd.grid_peak)).lower(*shapes).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 2e8  # the whole matrix of tones has 8e9


@pytest.mark.parametrize(
    "kernel", [jd.dtaf, jd.grid_peak, lambda x, lags, _: jd.daf(x, lags, np.arange(200))]
)
@pytest.mark.parametrize("lags", [3, 150])
def test_kernels_lower_for_cuda(kernel, lags):
    exported = jax.export.export(jax.jit(kernel), platforms=["cuda"])(
        jnp.ones((2, 200), complex), jnp.arange(lags), jnp.zeros(5)
    )
    assert exported.platforms == ("cuda",)


def test_fractional_lags_are_refused():
    with pytest.raises(jd.InputError, match="ctaf"):
        jd.dtaf(np.ones(4), [0.5], [0])


@pytest.fixture(scope="module")
def deep():
    """A design whose level is far under what single precision resolves."""
    return jd.design(jd.Problem(16, 2, 0), jd.Gradient(evaluations=20_000))


@pytest.mark.parametrize("kernel", [jd.grid_peak, jd.dtaf, jd.ctaf])
def test_double_chips_keep_their_digits_where_jax_is_single(deep, kernel):
    values = kernel(deep.code, [1, 2], [0.0])
    assert values.real.dtype == np.float32
    assert np.abs(values).max() <= 16 * 10 ** (deep.metrics.ntpsl_bound_db / 20) < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_a_grid_peak_is_never_rounded_over_the_bound(seed):
    code = reference.random_code(16, seed)
    bound = jd.evaluate(code, max_lag=2, max_doppler=0).ntpsl_bound_db
    assert bound - 1e-5 < 20 * np.log10(float(jd.grid_peak(code, [1, 2], [0.0]))) <= bound


def test_constant_chips_can_be_used_inside_jit():
    code = reference.random_code(16)
    traced = jax.jit(lambda gain: gain * jd.grid_peak(code, [1, 2], [0.0]))(1.0)
    assert float(traced) == pytest.approx(float(jd.grid_peak(code, [1, 2], [0.0])), rel=1e-5)
