"""The solver that works by FFTs: the ISL, limits, the main lobe, and runs that are cut short."""

import time

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import convolution_matrix

import jaxdtaf as jd
from jaxdtaf.methods.filter import multipliers
from jaxdtaf.methods.filter.coordinates import Coordinates
from jaxdtaf.methods.filter.correlator import Correlator, CutMap, Points
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.inferring import problem_for
from tests import reference

BARKER = jd.codes.barker(13)
CODE = reference.random_code(10) * np.linspace(1, 2, 10)
CHIRP = reference.chirp(48, 1.2)
SAMPLED = {"samples_per_chip": 1.2, "min_delay": 3}
SONAR = {"radar": jd.Radar(chip_rate=1e3, carrier=1e4), "wideband": True}


@pytest.fixture(autouse=True)
def one_short_turn(monkeypatch):
    monkeypatch.setattr(multipliers, "SMALL", 0)
    monkeypatch.setattr(multipliers, "FIRST_STEPS", 60)


def sidelobe_rows(code, taps):
    """The matrix from conj(h) to the sidelobes, and the row to the peak."""
    rows = convolution_matrix(reference.centred(code, range(taps)), taps)[:, ::-1]
    return np.delete(rows, taps - 1, axis=0), rows[taps - 1]


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        (CODE, {"taps": 15, "pulse": jd.Pulse(reference.random_code(5), 2), "min_delay": 2}),
        (reference.random_set(2, 10), {"periodic": True}),
        (reference.random_set(3, 8), {"train": 3, "pri": 30, "taps": 11}),
        (CODE, SONAR),
        (CHIRP, SAMPLED),
        (CHIRP, SAMPLED | SONAR),
        (CHIRP, SAMPLED | {"periodic": True}),
    ],
    ids=["pulse", "set", "train", "held stretch", "sampled", "stretch", "periodic"],
)
def test_the_map_gives_the_cuts_of_the_proof_and_has_its_adjoint(code, changes):
    problem = problem_for(code, None, max_lag=6, max_doppler=0.01, max_loss_db=1, **changes)
    link, (block,) = problem.link, cuts_of(problem).minimised
    block, coordinates = block.select(block.second == 0), Coordinates(link.of_taps)
    sent = link.rows(code[None]).sent[0]
    w = reference.random_code(link.of_taps.width, 1)
    received = np.broadcast_to(link.of_taps.shaped(coordinates.taps(w)), sent.shape)
    expected = np.abs(block.values(sent, received, np.array([block.high]))[:, 0])
    points = Points.of(block, slice(None), block.high)
    for exact, error in (True, 1e-9), (False, 1e-6):
        cuts = CutMap(Correlator(coordinates, sent, [block]), points, exact=exact)
        np.testing.assert_allclose(np.abs(cuts(w)), expected, atol=error * expected.max())
        y = reference.random_code(len(block), 2)
        assert np.vdot(y, cuts(w)) == pytest.approx(np.vdot(cuts.adjoint(y), w))


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        (CODE, {"taps": 15, "ceiling_db": -13}),
        (reference.random_set(2, 10), {"periodic": True, "weights": [2, 1, 1, 0.5]}),
    ],
    ids=["ceiling", "weighted set"],
)
def test_it_agrees_with_the_dense_solver(code, changes):
    dense, ours = (
        jd.design_filter(code, max_lag=4, max_doppler=0.04, solver=solver, **changes)
        for solver in ("interior", "fft")
    )
    best = dense.metrics.minimised_db
    assert best - 0.5 < ours.metrics.lower_bound_db <= best
    assert (ours.metrics.minimised_db, ours.status) == (pytest.approx(best, abs=0.02), "completed")


def test_the_lowest_isl_is_that_of_least_squares():
    sides, peak = sidelobe_rows(BARKER, 39)
    best = -10 * np.log10((peak @ np.linalg.solve(sides.conj().T @ sides, peak.conj())).real)
    metrics = jd.design_filter(BARKER, taps=39, minimise="isl").metrics
    assert best - 0.01 < metrics.lower_bound_db <= best <= metrics.isl_bound_db < best + 0.001


@pytest.mark.parametrize("minimise", ["psl", "isl"])
def test_one_level_under_a_limit_on_the_other_is_that_of_cvxpy(minimise, monkeypatch):
    monkeypatch.undo()  # the whole schedule
    code = reference.random_code(16, 3)
    (sides, peak), h = sidelobe_rows(code, 32), cp.Variable(32, complex=True)
    psl, isl = cp.max(cp.abs(sides @ h)), cp.norm(sides @ h)
    loss = [peak @ h == 1, cp.norm(h) <= 10 ** (2 / 20) / np.linalg.norm(code)]
    lowest, held, other = (
        (isl, psl, "max_psl_db") if minimise == "isl" else (psl, isl, "max_isl_db")
    )
    cp.Problem(cp.Minimize(lowest), loss).solve(cp.CLARABEL)
    free = 20 * np.log10(held.value)
    least = 20 * np.log10(cp.Problem(cp.Minimize(held), loss).solve(cp.CLARABEL))
    limit = (free + least) / 2
    program = cp.Problem(cp.Minimize(lowest), [*loss, held <= 10 ** (limit / 20)])
    best = 20 * np.log10(program.solve(cp.CLARABEL))
    design = jd.design_filter(code, taps=32, max_loss_db=2, minimise=minimise, **{other: limit})
    h.value = design.filter.conj() / (peak @ design.filter.conj())
    assert (design.status, 20 * np.log10(held.value) <= limit) == ("completed", True)
    assert best - 0.2 < design.metrics.lower_bound_db <= best
    assert 20 * np.log10(lowest.value) == pytest.approx(best, abs=0.03)


def test_the_bound_on_the_isl_allows_for_the_main_lobes_energy():
    """With loss to spare, the least ratio of two energies is an eigenvalue."""
    sides, peak = sidelobe_rows(CODE, 14)
    lobe, outer = np.vstack([sides[11:15], peak]), np.delete(sides, range(11, 15), axis=0)
    ratios = np.linalg.eigvals(np.linalg.solve(outer.conj().T @ outer, lobe.conj().T @ lobe))
    best = -10 * np.log10(ratios.real.max())
    region = {"taps": 14, "min_delay": 3, "max_loss_db": 20, "free_main_lobe": True}
    metrics = jd.design_filter(CODE, minimise="isl", **region).metrics
    assert best - 0.05 < metrics.lower_bound_db <= best <= metrics.isl_bound_db < best + 0.01


@pytest.mark.parametrize(
    ("aim", "status", "key", "least"),
    [
        ({"max_isl_db": -40}, "isl_not_met", "isl_db", -30.03),
        ({"minimise": "isl", "max_psl_db": -50}, "psl_not_met", "ntpsl_db", -43.09),
    ],
)
def test_a_limit_that_cannot_be_met_gives_the_level_reached(aim, status, key, least):
    design = jd.design_filter(BARKER, taps=39, **aim)
    assert (design.status, design.metrics.lower_bound_db) == (status, None)
    assert getattr(design.metrics, key) == pytest.approx(least, abs=0.05)


def test_a_chirps_main_lobe_falls_steadily_unless_it_is_free():
    steady, free = (
        jd.design_filter(CHIRP, max_loss_db=2, solver="fft", free_main_lobe=is_free, **SAMPLED)
        for is_free in (False, True)
    )
    level = reference.first_sidelobes_db(reference.interpolated_cut(steady.code, steady.filter))
    assert level == pytest.approx(steady.metrics.ntpsl_db, abs=0.05)
    assert steady.metrics.inner_lobe_db is None
    assert free.metrics.has_high_inner_lobe
    assert steady.metrics.lower_bound_db < free.metrics.ntpsl_db < level


def test_a_lobe_that_the_loss_cannot_remove_counts_as_a_sidelobe():
    matched = jd.evaluate(CHIRP, max_lag=41, max_doppler=0, **SAMPLED)
    metrics = jd.design_filter(CHIRP, max_loss_db=0.02, solver="fft", **SAMPLED).metrics
    assert metrics.inner_lobe_db < matched.inner_lobe_db - 1
    assert metrics.ntpsl_db < matched.ntpsl_db + 0.5


def test_a_dense_solvers_inner_lobe_is_mended():
    code, region = reference.chirp(24, 1.2), SAMPLED | {"max_loss_db": 2, "solver": "interior"}
    free = jd.design_filter(code, free_main_lobe=True, **region).metrics
    steady = jd.design_filter(code, **region).metrics
    assert (free.has_high_inner_lobe, steady.has_high_inner_lobe) == (True, False)
    assert steady.lower_bound_db == free.lower_bound_db


@pytest.mark.parametrize("solver", ["interior", "fft"])
def test_ctrl_c_gives_the_best_filter_so_far(solver):
    def interrupt(progress):
        if progress.fraction > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(jd.Interrupted) as stop:
        jd.design_filter(jd.codes.p4(32), taps=96, solver=solver, progress=interrupt)
    design = stop.value.design
    assert design.status == "interrupted"
    assert design.metrics.ntpsl_bound_db < design.start_ntpsl_db - 3


@pytest.mark.parametrize(("solver", "length"), [("interior", 200), ("fft", 2000)])
def test_a_time_limit_ends_the_search(solver, length):
    began = time.process_time()
    design = jd.design_filter(jd.codes.p4(length), taps=3 * length, solver=solver, time_limit=0.2)
    assert (design.status, design.time_limit) == ("time_limit", 0.2)
    assert design.metrics.ntpsl_db <= design.start_ntpsl_db + 1e-9
    assert time.process_time() - began < 10


@pytest.mark.parametrize(
    ("options", "words"),
    [({"solver": "cvxpy", "minimise": "isl"}, "peak alone"), ({"time_limit": 0}, "time limit")],
)
def test_bad_requests_are_refused_before_any_work(options, words):
    with pytest.raises(jd.InputError, match=words):
        jd.design_filter(BARKER, progress=pytest.fail, **options)


def test_a_least_delay_just_short_of_a_point_ends_there():
    rate = {"samples_per_chip": 1.3333, "interpolation": 18}
    problem = jd.Problem(30, 9, 0, min_delay=3, **rate)
    assert problem.min_delay == pytest.approx(72 / 18 / 1.3333)
    assert jd.Problem.from_dict(problem.to_dict()) == problem
    assert jd.Problem(30, 9, 0, min_delay=2.99, **rate).min_delay == pytest.approx(71 / 18 / 1.3333)
