"""Codes that are designed together with a filter, or through a pulse."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.optimise.kernels import lbfgs, samplers
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.problem.cuts import cuts_of
from tests import reference

DATA = Path(__file__).parents[1] / "data"
SEARCH = jd.Gradient(evaluations=15_000, shards=2)
PULSE = jd.Pulse(reference.random_code(5) * np.hanning(7)[1:-1], 2)
FILTERED = jd.Problem(16, 2, 1 / 16, taps=19, max_loss_db=0.5)
SHAPED = jd.Problem(16, 3, 0.03, pulse=jd.Pulse("rrc:0.5:4", 4), min_delay=1.5)
MIXED = jd.Problem(
    8, 3, 0.04, codes=2, notches=[(0.1, 0.2, 9)], zones=["lags=-6..-5,doppler=0.1:0.2"]
)


@pytest.mark.parametrize(
    ("kernel", "changes"),
    [
        ("products", {"taps": 11, "pulse": PULSE}),
        ("products", {"taps": 11, "codes": 1}),
        ("products", {"pulse": PULSE, "max_loss_db": None}),
        ("correlation", {"taps": 11}),
        ("fourier", {"taps": 8, "periodic": True}),
    ],
    ids=str,
)
def test_the_objective_tends_to_the_proven_level_and_has_its_gradient(kernel, changes):
    problem = MIXED.replace(**{"max_loss_db": 1} | changes)
    variables = variables_of(cuts_of(problem).table)
    values, step = np.random.default_rng(0).normal(size=(2, variables.link.variables, 1))
    metrics = jd.evaluate(variables.pair(values[:, 0]), problem)
    points = values + step * [0, 1e-6, -1e-6]
    with jax.enable_x64():
        objective = samplers.as_dtype(jd.Objective(problem, density=60, kernel=kernel), float)

        @jax.jit
        def function(points, p):
            levels, pull_back = jax.vjp(lambda x: objective.batched(x, p, p), points)
            return levels, pull_back(np.ones(3))[0]

        (levels, gradients), sharp = map(np.array, function(points, 8.0)), function(points, 1e5)[0]
        assert float(sharp[0]) == pytest.approx(
            metrics.weighted_ntpsl_db + 2 * metrics.shortfall_db, abs=0.03
        )
    assert gradients[:, 0] @ step[:, 0] == pytest.approx((levels[1] - levels[2]) / 2e-6, rel=1e-5)


def test_the_public_objective_takes_a_filter_on_any_scale():
    code, taps = reference.random_code(16), reference.random_code(19, 1)
    taps = 3j * (reference.centred(code, taps) + 0.3 * taps)
    level = jax.jit(jd.Objective(FILTERED, density=40))(np.angle(code), 1e4, filter=taps)
    assert level == pytest.approx(jd.evaluate(code, FILTERED, filter=taps).ntpsl_db, abs=0.02)


def test_the_new_kernels_lower_for_cuda():
    problem = FILTERED.replace(pulse=PULSE)
    objective = samplers.as_dtype(jd.Objective(problem), np.float32)
    descend = jax.jit(lambda x: lbfgs.minimise(lambda x: objective.batched(x, 8, 8), x, 5))
    start = np.ones((cuts_of(problem).link.variables, 4), np.float32)
    assert jax.export.export(descend, platforms=["cuda"])(start).platforms == ("cuda",)


@pytest.mark.parametrize("seed", range(3))
def test_any_variables_keep_to_the_loss_and_come_back(seed):
    variables = variables_of(cuts_of(FILTERED.replace(pulse=PULSE)).table)
    values = np.random.default_rng(seed).normal(0, 10.0**seed, variables.link.variables)
    pair = variables.pair(values)
    x, h = (
        reference.shaped(row, PULSE.samples, 2)
        for row in (reference.centred(pair.code[0], pair.filter[0]), pair.filter[0])
    )
    assert reference.loss_db(x, h) <= 0.5
    for same in variables.of(pair), variables.tidied(values[:, None])[:, 0]:
        np.testing.assert_allclose(variables.pair(same).filter, pair.filter, atol=1e-7)


@pytest.fixture(scope="module")
def joint():
    return jd.design(FILTERED, SEARCH)


def test_a_joint_design_is_true_and_keeps_to_its_loss(joint):
    x = reference.centred(joint.code, joint.filter)
    level = reference.filtered_db(x, joint.filter, [-2, -1, 1, 2], -1 / 16, 1 / 16)
    assert level <= joint.metrics.ntpsl_bound_db < min(level + 0.001, -50)
    assert reference.loss_db(x, joint.filter) <= 0.5
    np.testing.assert_allclose(np.abs(joint.code), 1, rtol=1e-15)


def test_its_filter_is_the_convex_optimum_for_its_code(joint):
    assert joint.metrics.ntpsl_db < jd.design_filter(joint).metrics.lower_bound_db + 0.05


def test_it_is_stored_whole_and_is_a_start(joint, tmp_path):
    again = jd.load(joint.save(tmp_path / "a.npz"))
    assert again.summary() == joint.summary()
    np.testing.assert_array_equal(again.filter, joint.filter)
    more = jd.design(FILTERED, jd.Gradient(evaluations=1, polish=False), init=tmp_path / "a.npz")
    assert more.metrics.ntpsl_db <= joint.metrics.ntpsl_db + 1e-6


def test_a_code_on_an_alphabet_gets_its_best_filter():
    design = jd.design(FILTERED.replace(phases=4), SEARCH)
    assert set(design.code.tolist()) <= {1, 1j, -1, -1j}
    assert design.metrics.loss_db <= 0.5
    assert design.metrics.ntpsl_db < min(
        -30, jd.design_filter(design).metrics.lower_bound_db + 0.05
    )


@pytest.mark.usefixtures("brief_polish")
def test_a_design_through_a_pulse_is_true_and_far_under_the_pulses_own_sidelobe(monkeypatch):
    monkeypatch.setattr("jaxdtaf.methods.gradient.DEEP_FINALISTS", 2)  # the second ends lower
    design, pulse = jd.design(SHAPED, SEARCH), SHAPED.pulse.samples
    sent = reference.shaped(design.code, pulse, 4)
    level = reference.filtered_db(sent, sent, range(6, 13), -0.03 / 4, 0.03 / 4)
    assert level <= design.metrics.ntpsl_bound_db < min(level + 0.001, -40)


class Lossy(jd.Method):
    def solve(self, run):
        code = reference.random_code(16)
        run.offer(jd.Filtered(code, reference.centred(code, range(19)) + reference.random_code(19)))


def test_a_users_filter_is_brought_within_the_loss():
    assert 0.4999 < jd.design(FILTERED, Lossy()).metrics.loss_db <= 0.5


@pytest.mark.parametrize(("problem", "words"), [(FILTERED, "filter"), (SHAPED, "pulse")])
def test_srocr_refuses_them_by_name(problem, words):
    with pytest.raises(jd.InputError, match=f"SROCR does not combine with .*{words}"):
        jd.design(problem, jd.SROCR())


def test_a_version_3_result_opens_whole():
    design = jd.load(DATA / "result-v3.npz")
    with np.load(DATA / "result-v3.npz") as stored:
        old, new = json.loads(str(stored["summary"])), design.summary()
        # The level of lag 3 gains the start of its interval, which is the peak of lag 2.
        assert new["lag_levels_db"][2] == pytest.approx(old["lag_levels_db"][1], abs=1e-9)
        for name in "lag_levels_db", "lag_bounds_db", "lag_dopplers":
            old[name][2] = new[name][2]
        assert old.pop("bandwidth") == pytest.approx(new["bandwidth"], rel=0.01)  # it was aliased
        assert old.items() <= new.items()
        np.testing.assert_array_equal(design.filter, stored["filter"])
    assert (design.problem.pulse, design.metrics.lower_bound_db < 0) == (
        jd.Pulse("rrc:0.5:4", 4),
        True,
    )


def test_a_version_3_checkpoint_resumes_with_its_filter(tmp_path):
    path = shutil.copy(DATA / "checkpoint-v3.npz", tmp_path)
    design = jd.design(FILTERED, jd.Gradient(evaluations=1, polish=False), checkpoint=path)
    with np.load(DATA / "checkpoint-v3.npz") as stored:
        saved = jd.evaluate(stored["best"], FILTERED, filter=stored["best_filter"])
    assert design.metrics.ntpsl_db <= saved.ntpsl_db + 1e-6 < -40


@pytest.mark.parametrize("taps", [20, 21])
def test_a_start_stays_in_place_among_more_taps(joint, taps):
    class Idle(jd.Method):
        def solve(self, run):
            pass

    design = jd.design(FILTERED.replace(taps=taps), Idle(), init=joint)
    assert design.metrics.ntpsl_db == pytest.approx(joint.metrics.ntpsl_db, abs=1e-4)
