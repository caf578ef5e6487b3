"""What a method may count on from its `Run`."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.runs.checkpoint import Checkpoint
from jaxdtaf.runs.run import Run
from tests import reference

PROBLEM = jd.Problem(16, 2, 1 / 16)
CODE = reference.random_code(16)


def new_run(problem=PROBLEM, time_limit=None, checkpoint=None):
    options = {"criterion": "ntpsl_db", "seed": 0, "progress": None}
    return Run(problem, time_limit=time_limit, checkpoint=checkpoint, **options)


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("jaxdtaf.runs.run.time", SimpleNamespace(monotonic=lambda: now[0]))
    return now


@pytest.mark.parametrize(
    "code",
    [CODE.astype(np.complex64), np.sign(CODE.real), np.sign(CODE.real).astype(int), list(CODE)],
    ids=["complex64", "real", "whole", "list"],
)
def test_any_type_of_chips_is_proven_truly(code):
    run = new_run()
    assert run.offer(code).ntpsl_db == pytest.approx(
        reference.ntpsl_db(np.asarray(code, complex), [1, 2], 1 / 16), abs=1e-4
    )
    assert run.best[0].dtype == np.complex128
    np.testing.assert_allclose(np.abs(run.best[0]), 1, rtol=1e-15)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (np.r_[np.nan, np.ones(15)], "NaN"),
        (np.r_[1, np.zeros(15)], "off the alphabet"),
        (CODE, "off the alphabet"),
        (np.ones(15), "15 chips"),
    ],
)
def test_a_bad_offer_is_refused_and_evicts_nothing(code, words):
    run = new_run(PROBLEM.replace(phases=4))
    run.offer(np.ones(16))
    with pytest.raises(jd.InputError, match=words):
        run.offer(code)
    assert run.best[0].tolist() == [1] * 16


def test_the_best_code_is_a_copy():
    run, buffer = new_run(), CODE.copy()
    run.offer(buffer)
    buffer[:] = 1
    np.testing.assert_array_equal(run.best[0], CODE)


def test_reserves_nest_and_are_given_back(clock):
    run = new_run(time_limit=100)
    with run.reserve(20), run.portion(0.25):
        clock[0] = 5
        assert run.time_left == 15
    assert run.time_left == 95
    unlimited = new_run()
    with unlimited.portion(0.5):
        assert unlimited.time_left == np.inf


def test_compiling_the_proof_is_not_taken_from_a_short_time_limit(clock, monkeypatch):
    monkeypatch.setattr("jaxdtaf.runs.run.prove", lambda *_, **__: clock.__setitem__(0, 10.0))
    run = new_run(time_limit=2)
    run.compiled()
    assert (clock, run.time_left) == ([10], pytest.approx(0.6))


def test_a_draft_is_saved_within_ten_seconds_but_does_not_change_the_run(clock, tmp_path):
    checkpoint = Checkpoint(tmp_path / "a", {"method": "mine", "init": None})
    run = new_run(checkpoint=checkpoint)
    run.offer(np.ones(16))
    run.report("working")
    run.draft(lambda: CODE)
    clock[0] = 10
    run.report("working")
    assert run.best[0].tolist() == [1] * 16
    np.testing.assert_array_equal(new_run(checkpoint=checkpoint).best[0], CODE)
