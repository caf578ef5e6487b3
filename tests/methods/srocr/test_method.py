import queue
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.methods.srocr import solvers
from jaxdtaf.methods.srocr.interior import InteriorForm
from jaxdtaf.methods.srocr.solvers import Solver
from jaxdtaf.methods.srocr.step import Answer
from tests import reference

PROBLEM = jd.Problem(12, 2, 0.1)
INTERIOR = jd.SROCR(sdp="interior", zeta=4)


@pytest.fixture(scope="module")
def beta():
    return jd.design(PROBLEM, INTERIOR)


def test_the_loop_is_algorithm_1(beta):
    history = beta.history
    assert beta.status == "converged"
    assert history["accepted"].all()
    assert history["w"][0] == pytest.approx((1 - 1 / 12) / 4)
    np.testing.assert_allclose(history["delta"][1:], (1 - history["eigenvalue"][:-1]) / 4)
    np.testing.assert_allclose(history["w"][1:], history["eigenvalue"][:-1] + history["delta"][1:])
    assert history["t"][0] < 1e-6
    assert history["w"][-1] >= 0.99


def test_the_level_reported_is_that_of_the_projected_code(beta):
    np.testing.assert_allclose(np.abs(beta.code), 1, atol=1e-14)
    assert beta.metrics.ntpsl_db == pytest.approx(
        reference.ntpsl_db(beta.code, [1, 2], 0.1), abs=1e-4
    )
    assert beta.metrics.ntpsl_db == pytest.approx(
        10 * np.log10(beta.history["t"][-1] / 144), abs=0.5
    )
    assert beta.metrics.ntpsl_db < -18


@pytest.mark.parametrize("settings", [{}, {"solver": "clarabel"}, {"sdp": "lmi"}])
def test_cvxpy_forms_run_to_the_end(settings):
    design = jd.design(jd.Problem(6, 2, 0.1), jd.SROCR(zeta=3, epsilon=0.01, **settings))
    assert design.status == "converged"
    assert design.metrics.ntpsl_db < -13


def test_a_warm_start_is_never_made_worse_and_the_polish_is_recorded(beta):
    warm = jd.design(PROBLEM, jd.SROCR(sdp="interior", start_w=0.3, max_steps=2), init=beta)
    assert warm.status == "iteration_limit"
    assert warm.history["w"][0] == 0.3
    assert warm.metrics.ntpsl_db <= warm.start_ntpsl_db == beta.metrics.ntpsl_db
    polished = jd.design(PROBLEM, jd.SROCR(sdp="interior", zeta=4, polish=True))
    assert polished.history["stage"][-1] == "polish"
    assert polished.metrics.ntpsl_db < beta.metrics.ntpsl_db


@pytest.mark.usefixtures("brief_polish")
def test_a_method_can_supply_the_start():
    search = jd.Gradient(evaluations=5000)
    warm = jd.design(PROBLEM, jd.SROCR(sdp="interior", max_steps=1), init=search)
    assert warm.start_ntpsl_db == jd.design(PROBLEM, search).metrics.ntpsl_db


def test_a_notch_is_honoured():
    design = jd.design(jd.Problem(16, 2, 0.05, notches=[(0.2, 0.25, 20)]), INTERIOR)
    assert design.status == "converged"
    assert reference.notch_depth_db(design.code, 0.2, 0.25) >= 20


def test_an_impossible_notch_ends_honestly():
    assert (
        jd.design(PROBLEM.replace(notches=[(-0.45, 0.45, 40)]), INTERIOR).status == "notch_not_met"
    )


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        (Answer(None, np.nan, "error: SolverError", False), "solver_failed"),
        (Answer(None, np.nan, "infeasible", False), "stalled"),
        (Answer(np.eye(12), 0, "optimal", True), "stalled"),
        (Answer(np.full((12, 12), np.nan), 0, "optimal", True), "stalled"),
        (Answer(3 * np.ones((12, 12)) - 2 * np.eye(12), 1, "optimal", True), "stalled"),
    ],
)
def test_a_faulty_solver_never_gives_convergence(monkeypatch, answer, status):
    monkeypatch.setattr(InteriorForm, "solve", lambda *_: answer)
    design = jd.design(PROBLEM, INTERIOR)
    assert design.status == status
    assert len(design.history["w"]) < 30


def test_a_solver_that_misstates_its_optimum_never_gives_convergence(monkeypatch):
    solve = InteriorForm.solve
    monkeypatch.setattr(InteriorForm, "solve", lambda *args: solve(*args)._replace(gamma=0.0))
    assert jd.design(PROBLEM, jd.SROCR(sdp="interior", zeta=4, max_steps=90)).status != "converged"


def test_one_failure_halves_the_step_and_the_run_goes_on(monkeypatch):
    solve, calls = InteriorForm.solve, iter(range(10**6))
    failure = Answer(None, np.nan, "error: SolverError", False)
    monkeypatch.setattr(
        InteriorForm, "solve", lambda *args: failure if next(calls) == 1 else solve(*args)
    )
    design = jd.design(PROBLEM, INTERIOR)
    assert design.status == "converged"
    assert design.history["accepted"][:3].tolist() == [True, False, True]
    assert design.history["delta"][2] == design.history["delta"][1] / 2


def test_a_resumed_run_ends_where_an_unbroken_one_does(beta, tmp_path):
    path = tmp_path / "run.checkpoint"
    jd.design(PROBLEM, jd.SROCR(sdp="interior", zeta=4, max_steps=7), checkpoint=path)
    for problem, seed in (PROBLEM.replace(max_lag=3), 0), (PROBLEM, 1):
        with pytest.raises(jd.InputError, match="another problem or run"):
            jd.design(problem, INTERIOR, seed=seed, checkpoint=path)
    resumed = jd.design(PROBLEM, INTERIOR, checkpoint=path)
    np.testing.assert_array_equal(resumed.code, beta.code)
    np.testing.assert_array_equal(resumed.history["t"], beta.history["t"])


def test_a_version_1_checkpoint_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "data" / "checkpoint-v1.npz", tmp_path)
    design = jd.design(PROBLEM, jd.SROCR(sdp="interior", zeta=4, start_w=0.8), checkpoint=path)
    assert design.status == "converged"
    assert design.history["step"].tolist() == list(range(1, len(design.history["step"]) + 1))


def test_a_file_that_is_no_checkpoint_is_left_alone(beta, tmp_path):
    path = beta.save(tmp_path / "result.npz")
    with pytest.raises(jd.InputError, match="no checkpoint"):
        jd.design(PROBLEM, INTERIOR, checkpoint=path)
    assert jd.load(path).metrics == beta.metrics


def test_a_long_cvxpy_run_is_announced_and_keeps_its_time_limit():
    with pytest.warns(jd.JaxdtafWarning, match="interior"):
        design = jd.design(jd.Problem(64, 6, 3 / 64), jd.SROCR(), time_limit=0.5)
    assert design.status == "time_limit"


@pytest.mark.parametrize(
    ("problem", "settings", "words"),
    [
        (PROBLEM, {"solver": "NOSUCH"}, "not installed"),
        (PROBLEM, {"solver": "OSQP"}, "semidefinite"),
        (PROBLEM, {"solver_options": {"nosuch": 1}}, "nosuch"),
        (PROBLEM, {"zeta": 1}, "zeta"),
        (PROBLEM, {"kappa": 1}, "kappa"),
        (PROBLEM, {"sdp": "interior", "solver": "SCS"}, "no cvxpy"),
        (jd.Problem(64, 6, 0.1), {"sdp": "lmi"}, "interior"),
        (PROBLEM.replace(phases=4), {}, "gradient"),
        (jd.Problem(1000, 900, 0.5), {"sdp": "interior"}, "memory"),
    ],
)
def test_refusals_come_before_any_work(problem, settings, words):
    with pytest.raises(jd.InputError, match=words):
        jd.design(problem, jd.SROCR(**settings), progress=pytest.fail)


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_run(beta, tmp_path):
    (folder := tmp_path / "gone").mkdir()
    with pytest.warns(jd.JaxdtafWarning, match="without a checkpoint"):
        design = jd.design(
            PROBLEM,
            INTERIOR,
            checkpoint=folder / "a",
            progress=lambda _: shutil.rmtree(folder, ignore_errors=True),
        )
    np.testing.assert_array_equal(design.code, beta.code)


def test_a_stalled_run_takes_steps_again_when_resumed(beta, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(InteriorForm, "solve", lambda *_: Answer(None, np.nan, "infeasible", False))
        assert jd.design(PROBLEM, INTERIOR, checkpoint=tmp_path / "a").status == "stalled"
    resumed = jd.design(PROBLEM, INTERIOR, checkpoint=tmp_path / "a")
    assert resumed.status == "converged"
    np.testing.assert_array_equal(resumed.code, beta.code)


@pytest.mark.parametrize("solver", ["SCS", "CLARABEL"])
def test_cvxpys_own_warm_start_option_is_honoured(solver):
    method = jd.SROCR(solver=solver, solver_options={"warm_start": False}, max_steps=2)
    assert jd.design(jd.Problem(6, 2, 0.1), method).history["accepted"].all()


def test_a_solvers_message_is_kept(monkeypatch):
    def fail(*_, **__):
        raise ValueError("the licence has run out")

    monkeypatch.setattr(Solver, "check", lambda _: None)
    monkeypatch.setattr("scs.solve", fail)
    design = jd.design(jd.Problem(6, 2, 0.1), jd.SROCR())
    assert design.status == "solver_failed"
    assert "the licence has run out" in design.history["solver_status"][-1]


def test_ctrl_c_stops_clarabel_in_the_middle_of_a_solve(monkeypatch):
    begun, ended, solve = threading.Event(), queue.Queue(), solvers._by_clarabel

    def slow(data, verbose, options, stop):
        begun.set()
        assert stop.wait(60)
        ended.put(solve(data, verbose, options, stop).iterations)

    def interrupt(_):
        if begun.is_set():
            raise KeyboardInterrupt

    monkeypatch.setattr(Solver, "check", lambda _: None)
    monkeypatch.setattr(solvers, "_by_clarabel", slow)
    with pytest.raises(jd.Interrupted):
        jd.design(jd.Problem(6, 2, 0.1), jd.SROCR(solver="CLARABEL"), progress=interrupt)
    assert ended.get(timeout=60) <= 1


def test_clarabel_gets_through_the_cone_form():
    design = jd.design(jd.Problem(8, 2, 0.1), jd.SROCR(zeta=3, solver="CLARABEL"))
    assert design.status == "converged"


def test_a_cold_start_does_not_follow_the_tuning_of_the_search(monkeypatch):
    def stop(codes, _):
        raise LookupError(codes)

    monkeypatch.setattr("jaxdtaf.methods.srocr.driver.measure", stop)
    with pytest.raises(LookupError) as caught:
        jd.design(jd.Problem(8, 2, 0.1), jd.SROCR(sdp="interior"), seed=3)
    rng, chips = np.random.default_rng(3), np.arange(8)[:, None]
    rates, noise = rng.uniform(0, 0.5, 8), rng.uniform(0.1, 0.6, 8)
    angles = np.pi * rates * chips**2 + noise * rng.standard_normal((8, 8))
    np.testing.assert_allclose(caught.value.args[0], np.exp(1j * angles.T))
