import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxdtaf as jd
from jaxdtaf.ambiguity.bands import band_points
from jaxdtaf.optimise.kernels import lbfgs, projection, samplers
from jaxdtaf.problem.cuts import cuts_of
from tests import reference

PROBLEM = jd.Problem(24, lags="1-3,9:2,23", max_doppler=0.125)
PHASES = np.angle(reference.random_code(24))
KERNELS = ["products", "correlation", "fourier"]


def norm_db(dopplers, p):
    weighted = zip(PROBLEM.lags, PROBLEM.weights, strict=True)
    samples = [
        w * np.abs(reference.dtaf(np.exp(1j * PHASES), lag, dopplers)) / 24 for lag, w in weighted
    ]
    return 20 * np.log10(np.linalg.norm(np.ravel(samples), p))


@pytest.mark.parametrize("kernel", KERNELS[:2])
@pytest.mark.parametrize("p", [2, 7.5, 64])
def test_it_is_the_p_norm_of_the_samples(kernel, p):
    expected = norm_db(band_points(24, 0.125), p)
    assert jd.Objective(PROBLEM, kernel=kernel)(PHASES, p) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_grid_sum_counts_every_point_once(kernel):
    objective = jd.Objective(PROBLEM, criterion="grid-wisl", kernel=kernel)
    assert objective(PHASES, 1) == pytest.approx(norm_db(np.arange(-3, 4) / 24, 1), abs=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_it_tends_to_the_proven_peak_and_has_the_right_gradient(kernel):
    objective = jd.Objective(PROBLEM.replace(notches=[(0.1, 0.2, 10)]), density=40, kernel=kernel)
    metrics = jd.evaluate(np.exp(1j * PHASES), PROBLEM, notches=[(0.1, 0.2, 10)])
    direction = np.random.default_rng(1).normal(size=24)
    with jax.enable_x64():
        limit = metrics.weighted_ntpsl_db + 2 * metrics.notch_shortfall_db
        assert jax.jit(objective)(PHASES, 1e5) == pytest.approx(limit, abs=0.02)
        value, gradient = jax.jit(jax.vmap(jax.value_and_grad(objective)))(
            PHASES + np.outer([0, 1e-6, -1e-6], direction)
        )
        assert gradient.dtype == np.float64
        assert float(gradient[0] @ direction) == pytest.approx(
            float(value[1] - value[2]) / 2e-6, rel=1e-5
        )


def test_a_wide_notch_goes_through_an_fft_to_the_same_end():
    problem, code = jd.Problem(256, 1, 0, notches=[(-0.3, 0.2, 20)]), reference.random_code(256)
    objective = jd.Objective(problem, density=40, kernel="fourier")
    assert len(objective.constrained[0].bins)
    highest = max(
        part.max()
        for part in samplers.as_dtype(objective, np.float32).notches(jnp.angle(code)[:, None])
    )
    assert 10 * np.log10(highest) == pytest.approx(
        20 - reference.notch_depth_db(code, -0.3, 0.2), abs=0.02
    )


def test_it_works_in_an_optax_loop():
    objective, optimiser = jd.Objective(jd.Problem(24, 3, 0.05)), optax.adam(0.05)

    @jax.jit
    def step(phases, state):
        updates, state = optimiser.update(jax.grad(objective)(phases), state)
        return optax.apply_updates(phases, updates), state

    phases, state = jnp.array(PHASES), optimiser.init(jnp.array(PHASES))
    for _ in range(300):
        phases, state = step(phases, state)
    assert reference.ntpsl_db(np.exp(1j * np.array(phases)), [1, 2, 3], 0.05) < -24


@pytest.mark.parametrize(
    ("shape", "kernel"),
    [
        ((128, 12, 3 / 128), "products"),
        ((512, 511, 1 / 512), "correlation"),
        ((512, 12, 0.5), "fourier"),
    ],
)
def test_the_kernel_follows_the_shape(shape, kernel):
    costs = samplers.kernel_costs(cuts_of(jd.Problem(*shape)).region[0])
    assert min(costs, key=costs.get) == kernel


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_descent_lowers_for_cuda(kernel):
    objective = samplers.as_dtype(jd.Objective(PROBLEM, kernel=kernel), np.float32)
    descend = jax.jit(lambda x, p: lbfgs.minimise(lambda x: objective.batched(x, p, p), x, 5))
    assert jax.export.export(descend, platforms=["cuda"])(jnp.zeros((24, 4)), 8).platforms == (
        "cuda",
    )


def test_the_fast_phasors_are_accurate():
    phases = np.linspace(-7, 7, 10_001, dtype=np.float32)
    cos, sin = projection.phasors(jnp.array(phases))
    np.testing.assert_allclose(cos + 1j * sin, np.exp(1j * phases.astype(float)), rtol=0, atol=6e-7)


def test_phases_of_another_shape_are_refused():
    with pytest.raises(jd.InputError, match="angle"):
        jd.Objective(PROBLEM)(PHASES[1:])


@pytest.mark.parametrize("changes", [{}, {"pulse": "rrc:0.35"}, {"ceiling_db": -20}], ids=str)
def test_every_derivative_agrees_with_differences_in_both_modes(changes):
    objective = jd.Objective(jd.Problem(24, 3, 0.05, **changes), kernel="products")
    step = np.random.default_rng(0).normal(size=24)

    def along(t):
        return objective(PHASES + t[0] * step, 8 + t[1])

    with jax.enable_x64():
        zero, shifts = jnp.zeros(2), 1e-5 * np.eye(2)
        value, slope = jax.jit(jax.vmap(along)), jax.jit(jax.vmap(jax.grad(along)))
        expected = (value(shifts) - value(-shifts)) / 2e-5
        assert abs(expected[1]) > 0.1
        np.testing.assert_allclose(jax.jit(jax.jacfwd(along))(zero), expected, rtol=1e-5)
        np.testing.assert_allclose(slope(0 * shifts)[0], expected, rtol=1e-5)
        bend = (slope(shifts) - slope(-shifts)) / 2e-5
        np.testing.assert_allclose(jax.jit(jax.hessian(along))(zero), bend, rtol=1e-4)


@pytest.mark.parametrize("pulse", [None, "rrc:0.35"])
def test_it_takes_chips_and_samples_too(pulse):
    problem, code = jd.Problem(24, 3, 0.05, pulse=pulse), np.exp(1j * PHASES)
    objective = jax.jit(jd.Objective(problem, density=24))
    level = jd.evaluate(code, problem).ntpsl_db
    for given in PHASES, 3 * code, jd.waveform(code, problem):
        assert objective(given, 1e4) == pytest.approx(level, abs=0.03)


def test_it_takes_a_sampled_waveform():
    chirp = reference.chirp(48, 1.5)
    metrics = jd.evaluate(chirp, samples_per_chip=1.5, max_lag=6, max_doppler=0.01)
    found = jax.jit(jd.Objective(metrics.problem, density=40))(chirp, 1e4)
    assert found == pytest.approx(metrics.ntpsl_db, abs=0.05)


@pytest.mark.parametrize("kernel", KERNELS)
def test_zones_and_ceilings_tend_to_their_proven_levels(kernel):
    zones = [jd.Zone("5-6", (0.2, 0.3), weight=9), jd.Zone(-4, (0.1, 0.15), ceiling_db=-35)]
    problem = jd.Problem(24, 2, 0.05, zones=zones, ceiling_db=-20)
    metrics = jd.evaluate(np.exp(1j * PHASES), problem)
    assert jax.jit(jd.Objective(problem, density=40, kernel=kernel))(PHASES, 1e5) == pytest.approx(
        metrics.weighted_ntpsl_db + 2 * metrics.shortfall_db, abs=0.05
    )


def test_the_search_pays_nothing_for_a_ceiling_that_is_met():
    other = jd.evaluate(np.exp(1j * PHASES), PROBLEM).other_lags_db
    met, broken = (
        samplers.as_dtype(jd.Objective(PROBLEM.replace(ceiling_db=other + margin)), np.float32)
        for margin in (0.2, -1)
    )
    column = met.variables.signals(jnp.asarray(PHASES[:, None]))
    assert met.excess(column, 1) == 0 < broken.excess(column, 1)


@pytest.mark.parametrize("changes", [{}, {"periodic": True}], ids=str)
def test_real_phases_go_through_a_pulse_that_is_traced(changes):
    problem = jd.Problem(24, 4, 0.02, pulse="half-sine", **changes)

    def level(problem):
        return jd.Objective(problem, density=30)(PHASES, 4096)

    value, slopes = jax.jit(jax.value_and_grad(level))(problem)
    assert value == pytest.approx(jd.evaluate(np.exp(1j * PHASES), problem).ntpsl_db, abs=0.05)
    assert np.abs(slopes.pulse.values).max() > 0
