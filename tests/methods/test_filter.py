"""The best filter for a given code."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import jaxdtaf as jd
from jaxdtaf.methods.filter import interior, modelling
from jaxdtaf.methods.filter.program import Answer, Program
from tests import reference

BARKER = jd.codes.barker(13)
CODE = reference.random_code(10) * np.linspace(1, 2, 10)


@pytest.mark.parametrize(
    ("code", "taps", "bins", "level", "loss"),
    [
        (BARKER, 13, 0, -25.79, 0.224),
        (BARKER, 39, 0, -43.09, 0.187),
        (BARKER, 39, 0.05, -26.79, 0.34),
        (jd.codes.p4(64), 192, 0, -39.35, 0.558),
    ],
)
def test_the_known_optima(code, taps, bins, level, loss):
    design = jd.design_filter(code, taps=taps, max_loss_db=1, max_doppler=bins / len(code))
    metrics = design.metrics
    assert (metrics.ntpsl_bound_db, metrics.loss_db) == pytest.approx((level, loss), abs=0.006)
    assert 0 < metrics.ntpsl_bound_db - metrics.lower_bound_db < 0.003


def test_a_real_code_has_the_optimum_of_a_linear_program():
    x = np.pad(BARKER.real, (3, 4))
    rows = np.array([np.convolve(x, np.eye(20)[tap][::-1]) for tap in range(20)]).T
    sides, ones = np.delete(rows, 19, axis=0), np.ones((38, 1))
    found = linprog(
        np.eye(21)[20], np.block([[sides, -ones], [-sides, -ones]]), np.zeros(76),
        [np.append(rows[19], 0)], [1], bounds=(None, None),
    )  # fmt: skip
    metrics = jd.design_filter(BARKER, taps=20, max_loss_db=3, solver="interior").metrics
    assert metrics.lower_bound_db <= 20 * np.log10(found.fun) <= metrics.ntpsl_bound_db


def random_program(seed, spread):
    rng = np.random.default_rng(seed)
    rows, matched = rng.normal(size=(14, 10)).view(complex), reference.random_code(5, seed) / 5**0.5
    rows[:2] *= 0.95 / np.abs(rows[:2] @ matched)[:, None]
    return Program(rows, np.arange(14) < 2, matched, spread, 1e-15)


@given(st.integers(0, 999), st.sampled_from([0.05, 0.5, 20]))
def test_the_two_solvers_agree_and_prove_it(seed, spread):
    program = random_program(seed, spread)
    answers = modelling.solve(program), interior.solve(program)
    assert max(map(program.gap, answers)) < 2e-4
    assert program.levels(answers[0].change)[0] == pytest.approx(
        program.levels(answers[1].change)[0], rel=1e-4
    )


@given(st.integers(0, 999), st.floats(0, 1))
def test_no_multipliers_give_a_bound_over_the_optimum(seed, noise):
    program = random_program(seed, 0.5)
    change, multipliers = interior.solve(program)
    wrong = 7j * multipliers + noise**4 * reference.random_code(14, seed)
    assert program.lower_bound(wrong) <= program.levels(change)[0]


def test_a_solvers_wrong_answer_is_not_believed(monkeypatch):
    def lie(program):
        return Answer(5 * np.ones(program.rows.shape[1], complex), np.ones(len(program.rows)) + 0j)

    monkeypatch.setattr(modelling, "solve", lie)
    with pytest.warns(jd.JaxdtafWarning, match="not proven to be within"):
        metrics = jd.design_filter(BARKER, solver="cvxpy").metrics
    assert (metrics.lower_bound_db or -400) < -25.79 < metrics.ntpsl_db
    assert jd.design_filter(BARKER).metrics.ntpsl_db == pytest.approx(-25.79, abs=0.01)


def test_the_loss_and_the_ceilings_hold_by_direct_sums():
    ridge = jd.Zone("0", (0.15, 0.2), ceiling_db=-17)
    design = jd.design_filter(
        CODE, taps=15, max_loss_db=1, max_lag=4, max_doppler=0.04, ceiling_db=-13, zones=[ridge]
    )
    x, h, metrics = reference.centred(CODE, design.filter), design.filter, design.metrics
    np.testing.assert_array_equal(design.code, CODE)
    assert 0.999 < reference.loss_db(x, h) <= 1
    assert reference.filtered_db(x, h, [0], 0.15, 0.2) <= -17
    assert reference.filtered_db(x, h, reference.both_signs(5, 14), -0.04, 0.04) <= -13
    level = reference.filtered_db(x, h, reference.both_signs(1, 4), -0.04, 0.04)
    assert metrics.lower_bound_db <= level <= metrics.ntpsl_bound_db < metrics.lower_bound_db + 0.01


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        (reference.random_set(2, 10), {"periodic": True}),
        (CODE, {"taps": 15, "pulse": jd.Pulse(reference.random_code(5), 2), "min_delay": 2}),
        (CODE, {"max_loss_db": 0}),
    ],
    ids=["periodic set", "pulse", "no loss"],
)
def test_other_problems_are_solved_to_their_bound(code, changes):
    design = jd.design_filter(code, max_lag=4, max_doppler=0.04, solver="interior", **changes)
    assert 0 < design.metrics.ntpsl_bound_db - design.metrics.lower_bound_db < 0.01
    assert design.metrics.ntpsl_db <= design.start_ntpsl_db + 1e-9
    assert design.metrics.loss_db <= design.problem.max_loss_db


def test_a_ceiling_that_no_filter_meets_is_proven_so():
    with pytest.raises(jd.InputError, match=r"misses by 4\.21\d dB or more"):
        jd.design_filter(BARKER, zones=["lags=1-3", "lags=-12..-1,1-12,ceiling=-30"], max_doppler=0)


def test_a_program_of_hours_is_refused_at_once():
    with pytest.raises(jd.InputError, match="hours"):
        jd.design_filter(jd.codes.p4(10_000), taps=30_000, solver="interior", progress=pytest.fail)
    with pytest.raises(jd.InputError, match="Dopplers would take hours"):
        jd.design_filter(jd.codes.p4(10_000), max_lag=9, max_doppler=0.4, progress=pytest.fail)


def test_millions_of_taps_are_refused_before_their_lags_are_listed(monkeypatch):
    monkeypatch.setattr(jd.Problem, "__init__", None)
    with pytest.raises(jd.InputError, match="4,000,000 taps would take hours"):
        jd.design_filter(jd.codes.barker(13), taps=4_000_000)


def test_clarabel_takes_over_where_the_built_in_solver_stalls(monkeypatch):
    def stalled(program, watch=None):
        return Answer(np.zeros(program.rows.shape[1], complex), np.zeros(len(program.rows)))

    monkeypatch.setattr(interior, "solve", stalled)
    metrics = jd.design_filter(BARKER, taps=39, max_loss_db=1).metrics
    assert (metrics.lower_bound_db, metrics.ntpsl_db) == pytest.approx((-43.09, -43.09), abs=0.01)
