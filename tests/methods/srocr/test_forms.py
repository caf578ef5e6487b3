import math
from dataclasses import replace

import cvxpy as cp
import jax
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.methods.srocr import cone, interior, lmi, mehrotra
from jaxdtaf.methods.srocr.diagonals import Diagonals, Readings
from jaxdtaf.methods.srocr.solvers import Solver
from jaxdtaf.methods.srocr.step import Stepper
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof.branch_and_bound import spectrum_peaks
from tests import reference

POLYNOMIAL = np.array([1, 1j]) @ np.random.default_rng(0).normal(size=(2, 9))


def lmi_bound(h, d0, d1):
    gamma = cp.Variable()
    model = cp.Problem(cp.Minimize(gamma), lmi.peak_at_most(cp.Constant(h), gamma, d0, d1))
    return model.solve(solver="SCS", eps=1e-9)


@pytest.mark.parametrize("max_doppler", [0.03, 3 / 32, 0.3, 0.5])
@pytest.mark.parametrize("size", [1, 2, 9])
def test_the_lmi_bound_is_the_proven_peak(max_doppler, size):
    h = POLYNOMIAL[:size]
    proven = spectrum_peaks(h[None], -max_doppler, max_doppler).bound[0]
    assert lmi_bound(h, *lmi.interval_constants(max_doppler)) == pytest.approx(proven, rel=1e-5)


def test_the_printed_d1_bounds_another_interval():
    tangent = math.tan(math.pi * 3 / 32)
    d0, d1 = (tangent**2 - 1) / 2, (1 + tangent**2) / 4 + 0.5j * tangent
    chirp = np.exp(2j * np.pi * 0.17 * np.arange(9))
    proven = spectrum_peaks(chirp[None], -3 / 32, 3 / 32).bound[0]
    assert lmi_bound(chirp, d0, d1.real) == pytest.approx(proven, rel=1e-5)
    assert abs(lmi_bound(chirp, d0, d1) / proven - 1) > 0.1


def solve(problem, sdp, w, direction=None):
    forms = {
        "lmi": lambda: lmi.LmiForm(Solver("CLARABEL", {})),
        "cone": lambda: cone.ConeForm(Solver("SCS", {})),
        "interior": lambda: interior.InteriorForm(),
    }
    u = reference.random_code(size := problem.codes * problem.length) / math.sqrt(size)
    stepper = Stepper(cuts_of(problem).table, forms[sdp](), lambda: math.inf)
    return stepper.solve(u if direction is None else direction, w, 1e-3)


@pytest.mark.parametrize(
    ("problem", "ws"),
    [
        (jd.Problem(8, 3, 0.25), [0.45, 0.8, 0.99]),
        (jd.Problem(7, 6, 0.5), [0.3, 0.95]),
        (jd.Problem(8, lags="1:2,3,7:0.5", max_doppler=0.1, notches=[(0.2, 0.3, 6)]), [0.7]),
        (jd.Problem(6, 5, 0), [0.97]),
        (jd.Problem(4, 1, 0.1, codes=2, periodic=True, notches=[(0.2, 0.3, 1)]), [0.9]),
        (jd.Problem(8, 1, 0.05, zones=jd.Zone("2-3", (0.1, 0.3), weight=2)), [0.9]),
        (
            jd.Problem(8, 2, 0.1, zones=jd.Zone(-3, (0.3, 0.3), ceiling_db=-25), ceiling_db=-11),
            [0.8],
        ),
    ],
)
def test_the_three_forms_agree(problem, ws):
    for w in ws:
        solutions = [solve(problem, sdp, w) for sdp in ("lmi", "cone", "interior")]
        assert np.ptp([20 * math.log10(solution.level) for solution in solutions]) < 0.01


def test_the_first_relaxation_says_nothing():
    assert solve(jd.Problem(8, 3, 0.25), "interior", 1 / 8).level < 1e-4


def test_an_infeasible_w_needs_no_solver():
    u = np.array([0.8, 0.6, 0, 0, 0, 0, 0, 0], complex)
    problem, most = jd.Problem(8, 3, 0.25), 1.4**2 / 8
    assert solve(problem, "interior", most * 1.01, u).status == "infeasible"
    assert solve(problem, "interior", most * 0.99, u).accurate


def test_the_exchange_makes_coarse_points_exact(monkeypatch):
    problem = jd.Problem(8, 3, 0.25)
    exact = solve(problem, "interior", 0.9).level
    monkeypatch.setattr(cone.ConeForm, "density", 1.5)
    assert 20 * math.log10(solve(problem, "cone", 0.9).level / exact) == pytest.approx(0, abs=0.01)


def test_the_structured_schur_complement_is_the_dense_one():
    rng = np.random.default_rng(0)
    root, vectors = (rng.normal(size=(n, 7, 2)) @ [1, 1j] for n in (7, 2))
    scaling = root @ root.conj().T
    region = cuts_of(jd.Problem(7, lags=[1, 3, 6], max_doppler=0.1)).region[0]
    blocks = [region.select([0, 2]), replace(region.select([1]), low=0.2, high=0.3)]
    diagonals = Diagonals.of(blocks, rng.normal(size=(3, 2, 7)))
    with jax.enable_x64():
        readings = jax.device_put(Readings(vectors, np.array([-1.0, 1]), diagonals))
        matrices = np.array(jax.jit(jax.vmap(readings.adjoint))(np.eye(7 + 2 + 12)))
        np.testing.assert_allclose(
            jax.jit(Readings.__call__)(readings, scaling),
            np.einsum("iab,ba->i", matrices, scaling).real,
            atol=1e-10,
        )
        dense = np.einsum(
            "iab,bc,jcd,da->ij", matrices, scaling, matrices, scaling, optimize=True
        ).real
        np.testing.assert_allclose(jax.jit(Readings.schur)(readings, scaling), dense, atol=1e-8)


def test_an_iteration_lowers_for_cuda():
    form, table = interior.InteriorForm(), cuts_of(jd.Problem(4, 1, 0.1)).table
    step = Stepper(table, form, lambda: math.inf).step(np.full(4, 0.5 + 0j), 0.5)
    with jax.enable_x64():
        program = form.program(step)
        iterate = jax.eval_shape(mehrotra.start, program, 0.5)
        assert jax.export.export(mehrotra.advance, platforms=["cuda"])(
            program, iterate
        ).platforms == ("cuda",)
