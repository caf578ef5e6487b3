import os
import subprocess
import sys

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.optimise.newton import peaks, polish
from tests import reference

CASE_1 = jd.Problem(32, 3, 3 / 32)
QUICK = jd.Gradient(evaluations=150_000, shards=2)


@pytest.fixture(scope="module")
def design():
    return jd.design(CASE_1, QUICK)


def test_it_beats_the_paper_and_reports_the_truth(design):
    assert design.metrics.ntpsl_bound_db < -30
    assert design.metrics.ntpsl_db == pytest.approx(
        reference.ntpsl_db(design.code, [1, 2, 3], 3 / 32), abs=1e-4
    )
    np.testing.assert_allclose(np.abs(design.code), 1, atol=1e-14)
    assert (np.diff(design.history["best_db"]) <= 0).all()
    assert design.history["evaluations"][-1] == pytest.approx(150_000, rel=0.02)


def test_a_seed_gives_the_same_code(design):
    np.testing.assert_array_equal(jd.design(CASE_1, QUICK).code, design.code)
    assert not np.allclose(jd.design(CASE_1, QUICK, seed=1).code, design.code)


def test_sharding_over_devices_gives_the_same_code(design, tmp_path):
    program = f"""
import jax, jaxdtaf as jd
assert jax.device_count() == 4
problem = jd.{CASE_1}
jd.design(problem, jd.Gradient(evaluations=150_000, shards=2)).save("two.npz")
jd.design(problem, jd.Gradient(evaluations=150_000)).save("four.npz")
"""
    subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"},
        cwd=tmp_path,
        check=True,
    )
    np.testing.assert_array_equal(jd.load(tmp_path / "two.npz").code, design.code)
    four = jd.load(tmp_path / "four.npz")
    assert four.settings["shards"] == 4
    assert four.metrics.ntpsl_db < -29.5


def test_it_ends_on_a_local_minimum(design):
    assert design.stationarity < 0.02
    nudges = np.exp(1e-3j * np.random.default_rng(0).normal(size=(50, 32)))
    assert (
        min(m.ntpsl_db for m in jd.evaluate_batch(design.code * nudges, CASE_1))
        > design.metrics.ntpsl_db
    )
    assert jd.stationarity(design.code * nudges[0] ** 30, CASE_1) > 1


def test_stationarity_at_a_single_peak_is_the_gradients_norm():
    code = reference.random_code(32)
    steps = np.exp(1e-4j * np.eye(32))
    slopes = [
        (reference.ntpsl_db(code * s, [1], 3 / 32) - reference.ntpsl_db(code / s, [1], 3 / 32))
        / 2e-4
        for s in steps
    ]
    assert jd.stationarity(code, CASE_1.replace(max_lag=1)) == pytest.approx(
        np.linalg.norm(slopes), rel=1e-3
    )


@pytest.mark.parametrize(
    ("shape", "level"),
    [((2, 1, 0.5), -6.0205), ((8, 7, 0), -18.06), ((9, 2, 0.5), -6.5), ((16, 2, 0), -200)],
    ids=["shortest", "polyphase Barker", "every Doppler", "exact zeros"],
)
@pytest.mark.usefixtures("brief_polish")
def test_the_edges_of_the_domain(shape, level):
    assert (
        jd.design(
            jd.Problem(*shape), jd.Gradient(evaluations=15_000, shards=2)
        ).metrics.ntpsl_bound_db
        < level
    )


@pytest.mark.usefixtures("brief_polish")
def test_a_small_region_on_a_long_code_goes_deep():
    design = jd.design(jd.Problem(64, 2, 1 / 64), jd.Gradient(evaluations=30_000, shards=2))
    assert design.metrics.ntpsl_bound_db < -100
    assert reference.ntpsl_db(design.code, [1, 2], 1 / 64) <= design.metrics.ntpsl_bound_db


def test_the_first_order_polish_stands_in_for_newton(monkeypatch):
    rough = jd.design(CASE_1, jd.Gradient(evaluations=150_000, polish=False))
    monkeypatch.setattr(peaks, "newton_cost", lambda *_, **__: np.inf)
    assert jd.design(CASE_1, QUICK).metrics.ntpsl_db < rough.metrics.ntpsl_db - 0.1


def test_each_grid_method_wins_on_its_own_criterion_only(design):
    psl, wisl = (
        jd.design(CASE_1, kind(evaluations=150_000)).metrics for kind in (jd.GridPSL, jd.GridWISL)
    )
    assert psl.ngpsl_db < min(-37.42, wisl.ngpsl_db)  # the paper's figure for GMBI
    assert wisl.nwisl_db < min(-40.47, psl.nwisl_db)  # and for ISQO
    assert min(psl.ntpsl_db, wisl.ntpsl_db) > design.metrics.ntpsl_db + 3


def test_a_time_limit_sets_the_status():
    design = jd.design(CASE_1, time_limit=0.5)
    assert (design.status, design.settings["evaluations"]) == ("time_limit", None)


def test_a_clock_that_ends_before_the_count_sets_the_status(monkeypatch):
    monkeypatch.setattr(polish.Polisher, "finish", lambda *_: None)  # which leaves its time over
    assert jd.design(CASE_1, QUICK.replace(evaluations=10**9), time_limit=1).status == "time_limit"


@pytest.mark.usefixtures("brief_polish")
def test_a_lengthy_default_budget_ends_when_it_gains_nothing(monkeypatch):
    monkeypatch.setattr(
        "jaxdtaf.optimise.kernels.effort.BATCHES", ((np.inf, 8),)
    )  # for many rounds
    monkeypatch.setattr("jaxdtaf.optimise.kernels.effort.EVALUATIONS_PER_VARIABLE", 25_000)
    brief = jd.design(jd.Problem(9, 2, 0.5))
    assert brief.history["evaluations"][-1] >= brief.settings["evaluations"]
    monkeypatch.setattr("jaxdtaf.optimise.kernels.effort.LENGTHY_WORK", 0)
    first = jd.design(brief.problem)
    second = jd.design(first.problem, jd.Gradient(**first.settings))
    assert first.status == "completed"
    assert first.history["evaluations"][-1] < 0.7 * first.settings["evaluations"]
    np.testing.assert_array_equal(first.code, second.code)


def test_all_lags_at_rest_end_far_under_the_textbook_codes():
    design = jd.design(jd.Problem(300, 299, 0), jd.Gradient(evaluations=20_000, polish=False))
    frank = np.abs(np.correlate(*[jd.codes.frank(289)] * 2, "full")[289:]).max()
    assert np.abs(np.correlate(design.code, design.code, "full")[300:]).max() < frank / 3


def test_a_long_binary_code_is_no_worse_than_any_rotated_legendre_sequence():
    def peak(code):
        return np.abs(np.correlate(code, code, "full")[len(code) :]).max()

    design = jd.design(jd.Problem(251, 250, 0, phases=2), jd.Gradient(evaluations=30_000))
    assert peak(design.code) <= min(peak(np.roll(jd.codes.legendre(251), k)) for k in range(251))


def test_sequences_get_their_turn_however_short_the_time():
    design = jd.design(jd.Problem(251, 250, 0, phases=2), time_limit=1e-9)
    assert design.metrics.ntpsl_bound_db < -20
