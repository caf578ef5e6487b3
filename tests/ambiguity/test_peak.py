"""The true peak as a JAX function, against the proof and against differences."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from tests import imperfect, reference
from tests.stages import Kerr

PULSE = jd.Pulse("rrc:0.5:4", 4)
KINDS = {
    "plain": jd.Problem(24, 4, 0.11),
    "all lags and Dopplers": jd.Problem(20, 19, 0.5),
    "at rest": jd.Problem(24, 23, 0),
    "zones": jd.Problem(24, None, 0.02, lags="1-2,7:2", zones=["lags=-9..-8,doppler=0.1:0.2"]),
    "set": jd.Problem(12, 2, 0.05, codes=3, cross_weight=0.5),
    "periodic": jd.Problem(16, 3, 0.07, periodic=True),
    "filter": jd.Problem(12, 6, 0.03, taps=17),
    "pulse and filter": jd.Problem(12, 4, 0.03, taps=15, pulse=PULSE, min_delay=2),
    "chain": jd.Problem(12, 3, 0.06, pulse=PULSE, chain=[Kerr()], codes=2),
    "samples": jd.Problem(16, 5, 0.02, samples_per_chip=1.5, interpolation=24),
}
SONAR = {"radar": jd.Radar(chip_rate=1000, carrier=2000, wave_speed=1500), "wideband": True}
STRETCHED = {
    "rectangular set": jd.Problem(8, 2, 0.05, codes=2, cross_weight=0.5, **SONAR),
    "pulse and filter": KINDS["pulse and filter"].replace(**SONAR),
    "FM and a zone": jd.Problem(
        8, 2, 0.02, chain=[jd.FM(4)], zones=["lags=-5..-4,doppler=0.1:0.2,weight=3"], **SONAR
    ),
    "held samples": jd.Problem(8, 5, 0.1, samples_per_chip=2, interpolation=1, **SONAR),
    "band-limited samples": jd.Problem(
        12, 5, 0.05, samples_per_chip=1.5, interpolation={"factor": 3, "centre": 0.2}, **SONAR
    ),
}
_compiled = jax.jit(
    jax.value_and_grad(
        lambda t, at, step, problem: jd.peak_db(
            jax.tree.map(lambda x, d: x + t * d, at, step), problem
        )
    )
)


def random_pair(problem, rng):
    def draw(shape):
        return None if shape is None else rng.normal(size=(*shape, 2)).view(complex)[..., 0]

    return jd.Filtered(draw(problem.shape), draw(problem.filter_shape))


def random_pair_and_step(problem, seed):
    rng = np.random.default_rng(seed)
    pair, step = random_pair(problem, rng), random_pair(problem, rng)
    if problem.taps:
        pair = jd.Filtered(pair.code, 0.3 * pair.filter + reference.centred(pair.code, pair.filter))
    return pair, step


@pytest.mark.parametrize("problem", KINDS.values(), ids=KINDS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_it_is_the_proven_level_and_has_the_gradient_of_differences(problem, seed):
    pair, step = random_pair_and_step(problem, seed)
    with jax.enable_x64():
        (level, slope), (above, _), (below, _) = (
            _compiled(t, pair, step, problem) for t in (0.0, 1e-7, -1e-7)
        )
        assert float(slope) == pytest.approx(float(above - below) / 2e-7, rel=1e-4, abs=1e-5)
    between = 0.02 if problem.interpolation else 0  # which the proof finds between two delays
    assert -1e-3 < jd.evaluate(pair, problem).weighted_ntpsl_db - float(level) < 1e-3 + between


@pytest.mark.parametrize("problem", STRETCHED.values(), ids=STRETCHED)
def test_with_stretched_echoes_it_is_the_proven_level_and_has_its_gradient(problem):
    pair, step = random_pair_and_step(problem, 1)
    # The differences are wide enough for the peak to move, and the problem's pulse is traced.
    with jax.enable_x64(), jax.checking_leaks():
        (level, slope), (above, _), (below, _) = (
            np.array(_compiled(t, pair, step, problem)) for t in (0.0, 1e-3, -1e-3)
        )
    assert slope == pytest.approx((above - below) / 2e-3, rel=3e-3)
    metrics = jd.evaluate(pair, problem)
    assert metrics.weighted_ntpsl_db - 1e-6 < level <= metrics.weighted_ntpsl_bound_db


def test_stretched_echoes_work_under_every_transformation_but_a_second_derivative():
    problem = STRETCHED["held samples"].replace(weights=[3, 1, 1, 1, 1])
    codes = reference.random_set(2, 16).astype(np.complex64)
    levels = [jd.evaluate(code, problem).ntpsl_db for code in codes]

    def level(code):
        return jd.peak_db(code, problem, weighted=False)

    def along(t):
        return level(codes[0] + t * codes[1])

    np.testing.assert_allclose(level(codes), levels, atol=0.01)
    mapped = jax.jit(jax.vmap(level))(np.vstack([codes, 0 * codes[0]]))
    np.testing.assert_allclose(mapped, [*levels, np.nan], atol=0.01)
    assert jax.jvp(along, (0.0,), (1.0,))[1] == pytest.approx(float(jax.grad(along)(0.0)), rel=1e-4)
    with pytest.raises(jd.InputError, match="first derivatives only"):
        jax.grad(jax.grad(along))(0.0)


def test_gradients_reach_a_stage_with_stretched_echoes():
    @jax.jit
    @jax.value_and_grad
    def at(strength):
        chain = [PULSE, Kerr(strength)]
        problem = jd.Problem(8, 3, 0.05, chain=chain, min_delay=2, **SONAR)
        return jd.peak_db(reference.random_code(8), problem)

    with jax.enable_x64():
        expected = float(at(0.801)[0] - at(0.799)[0]) / 2e-3
        assert abs(expected) > 0.01 and float(at(0.8)[1]) == pytest.approx(expected, rel=3e-3)


def test_it_finds_the_highest_of_an_optimised_codes_many_peaks():
    design = jd.design(jd.Problem(32, 3, 3 / 32), jd.Gradient(evaluations=20_000))
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(60, 32)) * np.logspace(-6, -2, 60)[:, None]
    codes = design.code * np.exp(1j * noise)
    proven = [each.ntpsl_db for each in jd.evaluate_batch(codes, design.problem)]
    np.testing.assert_allclose(jd.peak_db(codes, design.problem), proven, rtol=0, atol=1e-3)
    assert jd.peak_db(design) == pytest.approx(design.metrics.ntpsl_db, abs=1e-3)


def test_weights_can_be_left_out():
    code, problem = reference.random_code(24), KINDS["zones"]
    level = jd.evaluate(code, problem).ntpsl_db
    assert jd.peak_db(code, problem, weighted=False) == pytest.approx(level, abs=1e-3)


def test_it_works_under_every_transformation_in_single_precision():
    problem, codes = KINDS["plain"], reference.random_set(3, 24).astype(np.complex64)
    levels = [reference.ntpsl_db(code, range(1, 5), 0.11) for code in codes]
    for function in (
        jax.jit(jd.peak_db),
        jax.jit(jd.peak_db, static_argnums=1),
        jax.vmap(jd.peak_db, (0, None)),
    ):
        np.testing.assert_allclose(function(codes, problem), levels, atol=2e-3)
    assert jax.export.export(jax.jit(lambda x: jd.peak_db(x, problem)), platforms=["cuda"])(codes)


def test_second_derivatives_follow_the_moving_peak():
    problem, (phases, step) = jd.Problem(24, 4, 0.3), np.random.default_rng(3).normal(size=(2, 24))
    assert abs(jd.evaluate(np.exp(3j * phases), problem).peak_doppler) < 0.29
    slope = jax.jit(jax.grad(lambda t: jd.peak_db(jnp.exp(1j * (3 * phases + t * step)), problem)))
    with jax.enable_x64():
        expected = float(slope(1e-6) - slope(-1e-6)) / 2e-6
        assert float(jax.jacfwd(slope)(0.0)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("level", ["peak", "objective"])
def test_gradients_reach_the_pulse_and_a_stages_parameters(level):
    code, step = reference.random_code(12), np.random.default_rng(0).normal(size=17)

    @jax.jit
    def at(t):
        chain = [jd.Pulse(PULSE.values.copy() + t[0] * step, 4), Kerr(0.8 + t[1])]
        problem = jd.Problem(12, 3, 0.06, chain=chain, min_delay=1)
        return (
            jd.peak_db(code, problem) if level == "peak" else jd.Objective(problem)(np.angle(code))
        )

    with jax.enable_x64(), jax.checking_leaks():
        expected = np.array([float(at(t) - at(-t)) / 2e-6 for t in 1e-6 * np.eye(2)])
        assert np.abs(expected).min() > 0.01
        np.testing.assert_allclose(jax.grad(at)(jnp.zeros(2)), expected, rtol=1e-4)


def test_a_learnt_pulse_is_stored_by_its_samples():
    code, problem = jd.codes.p4(12), jd.Problem(12, 3, 0.02, pulse=PULSE)
    slopes = jax.grad(jd.peak_db, argnums=1)(code, problem)
    learnt = optax.apply_updates(problem, jax.tree.map(lambda slope: -1e-3 * slope, slopes))
    assert jd.evaluate(code, learnt).ntpsl_db < jd.evaluate(code, problem).ntpsl_db
    assert (PULSE.name, learnt.pulse.name) == ("rrc:0.5:4", None)
    assert jd.Problem.from_dict(learnt.to_dict()).pulse.samples == learnt.pulse.samples


def test_a_traced_pulse_needs_its_least_delay_only_under_jit():
    def level(samples):
        return jd.peak_db(jd.codes.p4(12), jd.Problem(12, 3, 0.02, pulse=jd.Pulse(samples, 4)))

    assert np.abs(jax.grad(level)(jnp.asarray(PULSE.values))).max() > 0
    with pytest.raises(jd.InputError, match="min_delay="):
        jax.jit(level)(PULSE.values)


def test_it_takes_samples_as_evaluate_does():
    chirp, problem = reference.chirp(47, 1.5), jd.Problem(32, 5, 0.02, samples_per_chip=1.5)
    metrics = jd.evaluate(chirp, problem.replace(max_doppler=0))
    delays, sizes = imperfect.output(chirp, chirp, metrics.problem.interpolation.factor)
    on_grid = sizes[(delays >= 1.5 * metrics.problem.min_delay - 1e-9) & (delays <= 7.5)].max()
    level = jd.peak_db(chirp, problem.replace(max_doppler=0))
    assert level == pytest.approx(20 * np.log10(on_grid), abs=1e-3)
    with pytest.warns(jd.JaxdtafWarning, match="interpolation="):
        jax.jit(lambda samples: jd.peak_db(samples, problem))(chirp)
    codes, chain = reference.random_set(2, 12), KINDS["chain"]
    samples = jd.waveform(codes, chain)
    assert jd.peak_db(samples, chain) == pytest.approx(float(jd.peak_db(codes, chain)), abs=1e-3)


@pytest.mark.parametrize(
    ("code", "problem", "words"),
    [
        (np.ones(5), KINDS["plain"], "ends in"),
        (np.ones(24), None, "give a Problem"),
        (np.ones(12), KINDS["filter"], "Filtered"),
        (jd.Filtered(np.ones(12), np.ones(13)), KINDS["filter"], "taps=17"),
    ],
)
def test_what_does_not_fit_is_refused(code, problem, words):
    with pytest.raises(jd.InputError, match=words):
        jd.peak_db(code, problem)
