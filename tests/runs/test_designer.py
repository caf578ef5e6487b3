import numpy as np
import pytest
from jax.errors import JaxRuntimeError

import jaxdtaf as jd
from tests import reference

pytestmark = pytest.mark.usefixtures("brief_polish")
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
        {"checkpoint": "no/such/folder"},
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

    monkeypatch.setattr("jaxdtaf.runs.designer.stationarity", fail)
    monkeypatch.setattr("jaxdtaf.optimise.newton.polish.Polisher.fine", fail)
    with pytest.warns(jd.JaxdtafWarning, match="cut short"):
        design = jd.design(PROBLEM, QUICK)
    assert design.stationarity is None
    assert design.metrics.ntpsl_db < -30


def test_a_proof_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("jaxdtaf.limits.available_memory", lambda: 1e9)
    with pytest.raises(jd.InputError, match="memory"):
        jd.evaluate(np.ones(2**20), max_lag=1, max_doppler=0.5)


@pytest.mark.parametrize("kind", [ZeroDivisionError, MemoryError, JaxRuntimeError, SystemExit])
@pytest.mark.parametrize(
    ("method", "init"), [(QUICK, None), (jd.SROCR(sdp="interior"), QUICK)], ids=["search", "warm"]
)
def test_any_error_comes_through_with_the_best_code(kind, method, init):
    def fail(progress):
        if "searching" in progress.stage and progress.fraction > 0.2:
            raise kind("trouble")

    with pytest.raises(kind, match="trouble") as stop:
        jd.design(PROBLEM, method, init=init, progress=fail)
    design = stop.value.design
    assert (design.status, design.status.failed) == ("error", True)
    assert reference.ntpsl_db(design.code, [1, 2], 1 / 16) <= design.metrics.ntpsl_bound_db < -15


@pytest.mark.parametrize("phases", [None, 4])
def test_a_search_goes_on_from_its_checkpoint(tmp_path, phases):
    def interrupt(progress):
        levels.add(progress.best_db)  # None, then the best classic code's, then a round's
        if progress.fraction > 0.8 and len(levels - {None}) > 1:
            raise KeyboardInterrupt

    levels = set()
    problem, options = PROBLEM.replace(phases=phases), {"checkpoint": tmp_path / "a"}
    method = jd.Gradient(evaluations=300_000, polish=False)
    with pytest.raises(jd.Interrupted) as stop:
        jd.design(problem, method, progress=interrupt, **options)
    with pytest.raises(jd.InputError, match="method is gradient, not grid-psl"):
        jd.design(problem, jd.GridPSL(), **options)
    before, after = stop.value.design, jd.design(problem, method, **options)
    assert after.metrics.ntpsl_db <= before.metrics.ntpsl_db
    done, counts = before.history["evaluations"].tolist(), after.history["evaluations"].tolist()
    assert counts[: len(done)] == done != []
    assert counts == sorted(counts)
    assert counts[-1] == pytest.approx(300_000, rel=0.02)
