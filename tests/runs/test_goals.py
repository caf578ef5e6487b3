"""Stopping at a goal, and looking for the shortest length that meets one."""

import warnings
from functools import cache

import numpy as np
import pytest

import jaxdtaf as jd
from tests import reference

CASE_1 = jd.Problem(32, 3, 3 / 32)


class Textbook(jd.Method):
    """P4, whose level falls steadily with the length, so that the answer is known."""

    def solve(self, run):
        run.offer(jd.codes.p4(run.problem.length))


@cache
def p4_db(length):
    return reference.ntpsl_db(jd.codes.p4(length), [1, 2], 0)


def test_a_search_stops_at_its_goal(tmp_path):
    design = jd.design(CASE_1, jd.Gradient(evaluations=10**9), goal_db=-27)
    assert design.status == "goal_met"
    assert reference.ntpsl_db(design.code, [1, 2, 3], 3 / 32) <= -27
    assert design.history["evaluations"][-1] < 10**6
    stored = jd.load(design.save(tmp_path / "a.npz"))
    assert (stored.status, stored.goal_db) == ("goal_met", -27)


def test_a_budget_that_ends_first_says_so():
    design = jd.design(CASE_1, jd.Gradient(evaluations=2000, polish=False), goal_db=-60)
    assert (design.status, design.status.failed) == ("goal_not_met", True)


def test_the_descent_from_a_start_may_meet_the_goal():
    design = jd.design(CASE_1, jd.Gradient(shards=2), init=jd.codes.p4(32), goal_db=-18)
    assert design.start_ntpsl_db > -18
    assert design.status == "goal_met"
    assert design.history["evaluations"][-1] < 75_000  # no round of children has run


def test_a_hurried_polish_for_a_goal_does_not_stand_for_the_last(monkeypatch):
    shares = []

    def finish(self, starts, penalty, share):
        shares.extend([share] * len(starts))

    monkeypatch.setattr("jaxdtaf.optimise.newton.polish.Polisher.finish", finish)
    monkeypatch.setattr("jaxdtaf.methods.gradient.FINALISTS", 1)
    monkeypatch.setattr("jaxdtaf.methods.gradient.POLISH_GAINS_DB", (99, 99))
    start = jd.design(CASE_1, jd.Gradient(evaluations=300_000, polish=False)).code
    jd.design(CASE_1, jd.Gradient(evaluations=70_000, shards=2), init=start, goal_db=-60)
    assert shares[0] < shares[-1] == 1


def test_a_start_that_meets_the_goal_needs_no_search():
    design = jd.design(jd.Problem(13, 12, 0), init="barker:13", goal_db=-22)
    assert (design.status, "evaluations" in design.history) == ("goal_met", False)


def test_a_goal_is_not_met_while_a_ceiling_is_broken():
    problem = jd.Problem(64, 2, 0, ceiling_db=-30)
    assert jd.design(problem, Textbook(), goal_db=-10).status == "ceiling_not_met"


@pytest.mark.parametrize(
    ("problem", "goal", "words"),
    [
        (jd.Problem(64, 63, 0, codes=4), -25, "lower bound is -21.7"),
        (jd.Problem(13, 12, 0), -23, "lower bound is -22.2"),
        (CASE_1, 30, "under the main lobe"),
        (CASE_1, np.nan, "goal"),
    ],
)
def test_a_goal_that_cannot_be_met_is_refused_at_once(problem, goal, words):
    with pytest.raises(jd.InputError, match=words):
        jd.design(problem, goal_db=goal)


@pytest.mark.parametrize("goal", [-17, -30, -43])
def test_the_shortest_length_is_that_of_a_scan(goal, tmp_path):
    design = jd.shortest(goal, Textbook(), max_lag=2, max_doppler=0)
    expected = next(length for length in range(3, 999) if p4_db(length) <= goal)
    assert (design.problem.length, design.status) == (expected, "goal_met")
    assert all(t.bound_db == pytest.approx(p4_db(t.length), abs=1e-3) for t in design.trials)
    assert len(design.trials) < 16
    assert jd.load(design.save(tmp_path / "a.npz")).trials == design.trials


def test_a_goal_that_no_length_meets_gives_the_nearest():
    design = jd.shortest(-120, Textbook(), max_lag=2, max_doppler=0)
    assert design.status == "goal_not_met"
    assert design.metrics.ntpsl_bound_db == min(trial.bound_db for trial in design.trials)


def test_ctrl_c_keeps_the_shortest_so_far():
    class Impatient(Textbook):
        def solve(self, run):
            if run.problem.length != 10:
                raise KeyboardInterrupt
            super().solve(run)

    with pytest.raises(jd.Interrupted) as stop:
        jd.shortest(-12, Impatient(), max_lag=2, max_doppler=0)
    assert (stop.value.design.problem.length, stop.value.design.status) == (10, "interrupted")


def test_a_length_that_is_refused_loses_nothing():
    class Limited(Textbook):
        def check(self, problem):
            if problem.length > 30:
                raise jd.InputError("That is too long.")

    with pytest.warns(jd.JaxdtafWarning, match="left out. That is too long"):
        design = jd.shortest(-60, Limited(), max_lag=2, max_doppler=0)
    assert (design.status, design.problem.length) == ("goal_not_met", 20)


def test_an_error_carries_the_shortest_so_far():
    class Faulty(Textbook):
        def solve(self, run):
            run.offer(np.ones(run.problem.length) if run.problem.length < 10 else jd.codes.p4(10))
            assert run.problem.length == 10

    with pytest.raises(AssertionError) as error:
        jd.shortest(-12, Faulty(), max_lag=2, max_doppler=0)
    assert (error.value.design.problem.length, error.value.design.status) == (10, "error")


def test_a_region_that_fits_only_short_codes_is_searched():
    class Draw(jd.Method):
        def solve(self, run):
            run.offer(reference.random_set(2, run.problem.length))

    assert jd.shortest(-1, Draw(), codes=2, zones=["lags=0-5,doppler=0.01"]).trials


def test_a_file_that_misses_the_goal_says_so(tmp_path):
    problem = jd.Problem(64, 2, 0)
    level = jd.evaluate(jd.codes.p4(64), problem).ntpsl_bound_db
    design = jd.design(problem, Textbook(), goal_db=level + 0.01)
    with pytest.warns(jd.JaxdtafWarning, match="miss the goal|Rounding") as caught:
        jd.export(design, tmp_path / "a.mat", phases=4)
    assert any("miss the goal" in str(warning.message) for warning in caught)


@pytest.mark.usefixtures("brief_polish")
def test_a_near_miss_gets_other_seeds_while_a_time_limit_lasts():
    class Lucky(jd.Method):
        """One chip fewer than P4 needs is enough, but only at the fourth try."""

        def solve(self, run):
            length, code = run.problem.length, jd.codes.p4(run.problem.length)
            seeds.setdefault(length, []).append(run.seed)
            if length == 19 and len(seeds[length]) == 4:
                code = jd.design(run.problem, jd.Gradient(evaluations=2000)).code
            run.offer(code)

    seeds = {}
    design = jd.shortest(p4_db(20) + 0.01, Lucky(), time_limit=1000, max_lag=2, max_doppler=0)
    assert design.problem.length == 19
    assert len(set(seeds[19])) == 4


def test_a_limit_that_the_proof_alone_overruns_is_said_before_the_work(monkeypatch):
    monkeypatch.setattr("jaxdtaf.runs.designer.report_seconds", lambda _: 40)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(jd.JaxdtafWarning, match="alone takes about 40 s") as raised:
            jd.design(CASE_1, Textbook(), time_limit=5)
    assert not hasattr(raised.value, "design")
