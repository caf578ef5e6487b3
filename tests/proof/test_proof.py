import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import comb

import jaxdtaf as jd
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof import branch_and_bound, panels
from jaxdtaf.proof.screening import screened_bounds
from tests import reference

KINDS = {
    "random": reference.random_code,
    "binary": lambda n, seed: np.sign(reference.random_code(n, seed).real) + 0j,
    "tapered": lambda n, seed: reference.random_code(n, seed) * np.logspace(0, -seed % 9, n),
    "edge peak": lambda n, seed: jd.codes.chirp(n, (seed % 100) / 200),
    "two chips": lambda n, seed: (
        np.eye(n)[0] + 1j * np.eye(n)[1 + seed % (n - 1)]
    ),  # flat cuts and zeros
}


def sidelobe_peaks(codes, lags, max_doppler):
    problem = jd.Problem(codes.shape[1], lags=lags, max_doppler=max_doppler)
    return branch_and_bound.block_peaks(
        Rows(codes[:, None], codes[:, None]), cuts_of(problem).region[0]
    )


@settings(max_examples=80)
@given(
    kind=st.sampled_from(list(KINDS)),
    shape=st.sampled_from([(2, 1), (7, 6), (24, 3), (24, 23)]),
    max_doppler=st.sampled_from([0, 1e-9, 0.013, 1 / 8, 0.31, 0.5]),
    seed=st.integers(0, 10**6),
)
def test_the_bound_is_tight_and_never_below_a_dense_evaluation(kind, shape, max_doppler, seed):
    (length, max_lag), code = shape, KINDS[kind](shape[0], seed)
    lags, energy = np.arange(1, max_lag + 1), np.sum(np.abs(code) ** 2)
    level, place, bound, _ = (field[0] for field in sidelobe_peaks(code[None], lags, max_doppler))
    allowance = branch_and_bound.rounding_allowance(length) * energy
    for i, lag in enumerate(lags):
        assert (
            reference.cut_peak(code, lag, max_doppler)
            <= bound[i]
            <= level[i] * (1 + 2e-7) + 2 * allowance
        )
        assert abs(place[i]) <= max_doppler
        assert abs(reference.dtaf(code, lag, place[i])) == pytest.approx(level[i], abs=allowance)


@given(order=st.integers(1, 11), radius=st.floats(1e-3, 0.5))
@example(order=11, radius=0.05)
def test_deep_nulls_against_a_closed_form(order, radius):
    """(1 − z)^k has the magnitude |2 sin πf|^k, which peaks at the ends of the interval."""
    row = np.zeros((1, 12), complex)
    row[0, : order + 1] = comb(order, np.arange(order + 1)) * (-1) ** np.arange(order + 1)
    level, _, bound, _ = branch_and_bound.spectrum_peaks(row, -radius, radius)
    truth = (2 * np.sin(np.pi * radius)) ** order
    assert truth <= bound[0]
    if truth > 1e4 * branch_and_bound.rounding_allowance(12) * 2**order:
        assert 20 * np.log10(bound[0] / level[0]) < 0.001


@given(st.floats(-1, 1), st.floats(0, 0.9), st.integers(0, 99))
def test_any_band_of_a_spectrum(low, width, seed):
    code = reference.random_code(20, seed)
    _, _, bound, _ = branch_and_bound.spectrum_peaks(code[None], low, low + width)
    proven = -10 * np.log10(bound[0] ** 2 / 20)
    assert 0 <= reference.notch_depth_db(code, low, low + width) - proven < 1e-4


@pytest.mark.parametrize("max_doppler", [0.02, 0.4], ids=["by panel", "by lag"])
def test_small_blocks_give_the_same_peaks(monkeypatch, max_doppler):
    codes, lags = (
        np.stack([reference.random_code(50, seed) for seed in range(3)]),
        np.array([1, 4, 49]),
    )
    whole = sidelobe_peaks(codes, lags, max_doppler)
    monkeypatch.setattr(panels, "BLOCK", 2500)
    monkeypatch.setattr(branch_and_bound, "CELLS_AT_ONCE", 7)
    np.testing.assert_allclose(
        sidelobe_peaks(codes, lags, max_doppler).bound, whole.bound, rtol=3e-7
    )


def test_a_long_chirp_against_its_closed_form():
    length, rate, radius = 100_000, 2**-10, 3e-5
    f = np.linspace(-radius, radius, 200_001)
    truth = [
        np.abs(np.sin(np.pi * (length - k) * (rate * k - f)) / np.sin(np.pi * (rate * k - f))).max()
        for k in range(1, 9)
    ]
    peaks = sidelobe_peaks(jd.codes.chirp(length, rate)[None], np.arange(1, 9), radius)
    assert (peaks.bound[0] >= truth).all()
    np.testing.assert_allclose(peaks.bound[0], truth, rtol=1e-5)


@pytest.mark.parametrize(("lags", "doppler"), [(2, 0.3), (39, 0.01)])
def test_the_proof_is_the_same_on_jax_as_in_numpy(lags, doppler, monkeypatch):
    code, problem = reference.random_code(40), jd.Problem(40, lags, doppler)
    host = jd.evaluate(code, problem)
    monkeypatch.setattr("jaxdtaf.proof.transforms.HOST_WORK", -1)
    for block in 2**12, 2**6:  # the grid by correlations, and by the JAX kernel
        monkeypatch.setattr("jaxdtaf.proof.grid.BLOCK", block)
        device = jd.evaluate(code, problem)
        assert device.lag_bounds_db == pytest.approx(host.lag_bounds_db, abs=1e-5)
        assert (device.ngpsl_db, device.nwisl_db) == pytest.approx((host.ngpsl_db, host.nwisl_db))


@given(
    shape=st.sampled_from([(1, 40), (3, 17)]),
    periodic=st.booleans(),
    max_doppler=st.sampled_from([1e-6, 0.02, 0.5]),
    seed=st.integers(0, 99),
)
def test_the_screen_bounds_every_cut_from_both_sides(shape, periodic, max_doppler, seed):
    (count, length), codes = shape, reference.random_set(*shape, seed)
    problem = jd.Problem(length, length - 1, max_doppler, codes=count, periodic=periodic)
    (block,), rows = cuts_of(problem).region, Rows(codes[None], codes[None])
    exact = branch_and_bound.block_peaks(rows, block)
    lower, upper = screened_bounds(*rows, block, np.full((1, len(block)), length))
    assert (lower <= exact.level).all() and (exact.bound <= upper).all()
    assert (upper < 1.12 * exact.level + 1e-3 * length).all()


def test_screening_changes_no_figure(monkeypatch):
    codes = [reference.random_set(10, 60, seed) for seed in range(2)]
    region = {"max_lag": 40, "max_doppler": 0.03, "cross_weight": 0.5}
    screened = jd.evaluate_batch(codes, **region)
    monkeypatch.setattr(branch_and_bound, "LEAST_SCREENED", np.inf)
    assert all(map(jd.Metrics.agrees_with, screened, jd.evaluate_batch(codes, **region)))
