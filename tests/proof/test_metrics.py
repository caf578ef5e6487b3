import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd
from tests import reference

# Friese's polyphase Barker code of length 36, in steps of 2π/180.
FRIESE = """0 0 41 59 114 114 29 30 77 54 10 117 106 131 118 98 110 58
6 113 89 61 63 38 133 57 128 54 160 50 133 15 62 123 30 93"""


@pytest.mark.parametrize(
    ("length", "digits", "peak"),
    [
        (13, "1F35", 1),
        (28, "4B7770E", 2),
        (32, "01E5AACC", 3),
        (51, "0E3F88C89524B", 3),
        (64, "26C9FD5F5A1D798C", 4),
    ],
)
def test_published_binary_optima(length, digits, peak):
    code = [1 - 2 * int(bit) for bit in f"{int(digits, 16):0{length}b}"]
    metrics = jd.evaluate(code, max_lag=length - 1, max_doppler=0)
    assert metrics.ntpsl_db == pytest.approx(20 * np.log10(peak / length), abs=1e-9)


def test_frieses_code():
    code = np.exp(2j * np.pi * np.array(FRIESE.split(), int) / 180)
    assert 36 * 10 ** (jd.evaluate(code, max_lag=34, max_doppler=0).ntpsl_db / 20) == pytest.approx(
        0.969354, abs=1e-6
    )


@pytest.mark.parametrize(("grid", "last"), [(None, 2), (50, 5)])
def test_the_metrics_are_the_papers(grid, last):
    code, lags, weights = reference.random_code(20), [1, 2, 7], np.array([1, 3, 0.5])
    metrics = jd.evaluate(code, lags=lags, weights=weights, max_doppler=0.11, grid=grid)
    samples = (
        np.abs(
            [reference.dtaf(code, lag, np.arange(-last, last + 1) / (grid or 20)) for lag in lags]
        )
        / 20
    )
    levels = np.array([reference.ntpsl_db(code, [lag], 0.11) for lag in lags])
    assert metrics.ngpsl_db == pytest.approx(20 * np.log10(samples.max()))
    assert metrics.nwisl_db == pytest.approx(
        20 * np.log10(np.mean(weights[:, None] * samples))
    )  # a mean magnitude
    assert metrics.lag_levels_db == pytest.approx(levels, abs=1e-5)
    assert metrics.ntpsl_db == pytest.approx(reference.ntpsl_db(code, [-1, -2, -7], 0.11), abs=1e-5)
    assert metrics.weighted_ntpsl_db == pytest.approx(
        np.max(levels + 20 * np.log10(weights)), abs=1e-5
    )
    at_peak = abs(reference.dtaf(code, metrics.peak_lag, metrics.peak_doppler)) / 20
    assert 20 * np.log10(at_peak) == pytest.approx(metrics.ntpsl_db)


@pytest.mark.parametrize("scale", [1e-310, 1e-3, 7j, 1e300])
def test_levels_are_relative_to_the_energy(scale):
    code = reference.random_code(20) * np.linspace(1, 2, 20)
    metrics = jd.evaluate(scale * code, max_lag=3, max_doppler=0.11)
    assert metrics.ntpsl_db == pytest.approx(reference.ntpsl_db(code, [1, 2, 3], 0.11), abs=1e-5)
    assert not metrics.unimodular
    assert jd.evaluate(
        scale * np.round(reference.random_code(20), 5), max_lag=3, max_doppler=0.11
    ).unimodular


def test_sidelobes_of_exactly_zero():
    metrics = jd.evaluate([1, 0, 0, 0], max_lag=3, max_doppler=0.5)
    assert metrics.ntpsl_db == metrics.ngpsl_db == metrics.nwisl_db == -400
    assert metrics.ntpsl_bound_db < -240
    assert json.loads(json.dumps(metrics.to_dict(), allow_nan=False))["length"] == 4


def test_phases_round_the_code():
    code = reference.random_code(20)
    rounded = jd.evaluate(code, max_lag=3, max_doppler=0.11, phases=2)
    assert rounded.ntpsl_db == pytest.approx(
        reference.ntpsl_db(np.sign(code.real), [1, 2, 3], 0.11), abs=1e-5
    )


def test_a_batch_equals_its_members():
    codes = [reference.random_code(20, seed) for seed in range(5)]
    found = jd.evaluate_batch(codes, max_lag=3, max_doppler=0.11, notches=[(0.1, 0.2, 3)])
    for code, metrics in zip(codes, found, strict=True):
        assert metrics.ntpsl_db == pytest.approx(
            reference.ntpsl_db(code, [1, 2, 3], 0.11), abs=1e-5
        )
        assert metrics.notches[0].depth_db == pytest.approx(
            reference.notch_depth_db(code, 0.1, 0.2), abs=1e-5
        )


@pytest.mark.parametrize(
    "code", [[], [1], [0, 0], [1, np.nan], [1, np.inf], np.ones((2, 2)), "barker:13", [[1], [1, 2]]]
)
def test_bad_codes_are_refused(code):
    with pytest.raises(jd.InputError):
        jd.evaluate(code, max_lag=1, max_doppler=0)


def test_a_problems_alphabet_rounds_with_a_warning():
    problem = jd.Problem(20, 3, 0.11, phases=4)
    with pytest.warns(jd.JaxdtafWarning, match="not on the alphabet of 4"):
        jd.evaluate(reference.random_code(20), problem)
    turned = 3 * np.exp(0.25j * np.pi) * 1j ** np.arange(20) ** 2  # on it, so no warning
    assert jd.evaluate(turned, problem).ntpsl_db == pytest.approx(
        reference.ntpsl_db(turned, [1, 2, 3], 0.11), abs=1e-5
    )


@given(
    seed=st.integers(0, 999),
    weights=st.lists(st.floats(1e-3, 1e3), min_size=3, max_size=3),
    max_doppler=st.sampled_from([0, 0.11, 0.5]),
)
def test_the_weighted_and_each_lags_bounds_hold_and_are_tight(seed, weights, max_doppler):
    code, lags = reference.random_code(20, seed), [1, 2, 7]
    metrics = jd.evaluate(code, lags=lags, weights=weights, max_doppler=max_doppler)
    levels = np.array([reference.ntpsl_db(code, [lag], max_doppler) for lag in lags])
    excess = np.append(
        metrics.lag_bounds_db - levels,
        metrics.weighted_ntpsl_bound_db - np.max(levels + 20 * np.log10(weights)),
    )
    assert (excess >= 0).all()
    assert (excess < 1e-4).all()


def test_a_long_code_at_high_doppler_against_a_closed_form():
    """A chirp's cut at lag l peaks at f = rate·l, at N − l, and has a Dirichlet tail."""
    length, rate, edge = 50_000, 2**-7, 0.45
    metrics = jd.evaluate(jd.codes.chirp(length, rate), lags=[57, 58], max_doppler=edge)
    gaps = 58 * rate - edge + np.linspace(0, 2 / length, 100_001)
    tail = np.abs(np.sin(np.pi * (length - 58) * gaps) / np.sin(np.pi * gaps)).max()
    excess = metrics.lag_bounds_db - 20 * np.log10(np.array([length - 57, tail]) / length)
    assert (excess >= 0).all()
    assert (excess < 1e-4).all()
    assert metrics.peak_doppler == pytest.approx(57 * rate, abs=0.01 / length)
