"""How a search and a polish share a short time limit."""

import math

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.optimise.newton.peaks import NewtonPolisher
from jaxdtaf.optimise.newton.polish import Polisher
from jaxdtaf.optimise.search import driver as search
from jaxdtaf.optimise.search import moves
from jaxdtaf.optimise.search.budget import Budget


def run_of(problem):
    return jd.Run(problem, criterion="weighted_ntpsl_db", seed=0, time_limit=None, progress=None)


def test_every_loop_has_run_before_the_pace_is_measured(monkeypatch):
    calls = []

    def record(task, shared, columns, batch, first=False):
        calls.append((task, shared[-1], first))
        return columns[:2]

    monkeypatch.setattr(moves, "run_batches", record)
    run = run_of(jd.Problem(32, 3, 3 / 32))
    search.Search(run.problem, "peak", 2, run.rng).compile(Budget(run, math.inf))
    *untimed, (timed, _, is_first) = calls
    assert not is_first
    assert timed in [task for task, steps, _ in untimed if steps > 0]


def test_a_small_budget_is_not_spent_on_measuring_the_pace():
    run = run_of(jd.Problem(32, 3, 3 / 32))
    search.Search(run.problem, "peak", 2, run.rng).compile(budget := Budget(run, 6000))
    assert 0 < budget.spent < 300


@pytest.mark.parametrize(
    ("problem", "is_brief"),
    [
        (jd.Problem(32, 3, 3 / 32), True),
        (jd.Problem(32, 3, 3 / 32, ceiling_db=-10), False),
        (jd.Problem(64, 3, 1 / 64), False),
    ],
    ids=["shallow", "held", "deep"],
)
def test_only_a_plain_shallow_polish_favours_its_first_stages(problem, is_brief, monkeypatch):
    monkeypatch.setattr(NewtonPolisher, "_descend", lambda self, stages, *_: (stages, 0))
    shares = np.array([stage.share for stage in Polisher(run_of(problem)).fine(None)])
    times = shares * np.append(1, np.cumprod(1 - shares)[:-1])
    assert times.sum() == pytest.approx(1)
    assert times[:2].sum() == pytest.approx(3 / 4 if is_brief else 1 / 3)
