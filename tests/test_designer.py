from types import SimpleNamespace

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.run import Run
from tests import reference

PROBLEM = jd.Problem(16, 2, 1 / 16)
QUICK = jd.Gradient(evaluations=20_000)


def test_ctrl_c_carries_the_best_code_and_its_proof():
    def interrupt(progress):
        if progress.best_db is not None:
            raise KeyboardInterrupt

    with pytest.raises(jd.Interrupted) as stop:
        jd.design(PROBLEM, progress=interrupt)
    design = stop.value.design
    assert design.status == "interrupted"
    assert design.metrics.ntpsl_db == pytest.approx(
        reference.ntpsl_db(design.code, [1, 2], 1 / 16), abs=1e-4
    )


def test_progress_only_rises():
    seen = []
    jd.design(PROBLEM, QUICK, progress=seen.append)
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions)
    assert 0.9 < fractions[-1] <= 1


def test_a_start_is_never_made_worse():
    best = jd.design(PROBLEM, QUICK)
    again = jd.design(PROBLEM, jd.Gradient(evaluations=1, polish=False), init=best, seed=1)
    assert again.metrics.ntpsl_db <= best.metrics.ntpsl_db == again.start_ntpsl_db
    refined = jd.design(PROBLEM, QUICK, init="p4:16")
    assert refined.metrics.ntpsl_db < refined.start_ntpsl_db - 3


def test_a_start_off_the_circle_is_projected_with_a_warning():
    with pytest.warns(jd.JaxdtafWarning, match="unit circle"):
        design = jd.design(PROBLEM, QUICK, init=np.arange(16) * reference.random_code(16))
    np.testing.assert_allclose(np.abs(design.code), 1, atol=1e-14)


@pytest.mark.parametrize(
    "arguments",
    [
        {"problem": 16},
        {"method": "srocr"},
        {"seed": -1},
        {"time_limit": 0},
        {"time_limit": float("nan")},
        {"init": np.ones(5)},
        {"init": "missing.npy"},
        {"checkpoint": "a.checkpoint"},
        {"problem": jd.Problem(200_000, 150_000, 0.5)},
        {"problem": jd.Problem(2**20, 1, 0)},
    ],
)
def test_bad_requests_are_refused_before_any_work(arguments):
    with pytest.raises(jd.InputError):
        jd.design(**{"problem": PROBLEM} | arguments, progress=pytest.fail)


def test_faults_in_optional_work_do_not_lose_the_code(monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr("jaxdtaf.designer.stationarity", fail)
    monkeypatch.setattr("jaxdtaf.gradient.polish.Polisher.fine", fail)
    with pytest.warns(jd.JaxdtafWarning, match="cut short"):
        design = jd.design(PROBLEM, QUICK)
    assert design.stationarity is None
    assert design.metrics.ntpsl_db < -30


def test_a_proof_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("jaxdtaf.limits.available_memory", lambda: 1e9)
    with pytest.raises(jd.InputError, match="memory"):
        jd.evaluate(np.ones(2**20), max_lag=1, max_doppler=0.5)


def test_compiling_the_proof_is_not_taken_from_a_short_time_limit(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("jaxdtaf.run.time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr("jaxdtaf.run.measure", lambda *_: clock.__setitem__(0, 10.0))
    run = Run(PROBLEM, criterion="ntpsl_db", seed=0, time_limit=2, progress=None)
    run.compiled()
    assert (clock, run.time_left) == ([10], 1)
