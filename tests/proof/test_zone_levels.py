"""The levels in zones and beyond the region, against direct sums."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.proof import measuring
from tests import reference

LENGTH = 20
CODE = reference.random_code(LENGTH)


@st.composite
def zones(draw):
    # Few shapes, as each is compiled; the places vary freely.
    first, width = draw(st.integers(-19, 16)), draw(st.sampled_from([0, 0.004, 0.21]))
    low = draw(st.floats(-0.5, 0.5 - width))
    lags = [lag for lag in range(first, first + 3) if lag or not low <= 0 <= low + width]
    limit = draw(st.sampled_from([{"weight": 0.3}, {"weight": 5}, {"ceiling_db": -12}]))
    return jd.Zone(lags, (low, min(low + width, 0.5)), **limit)


@settings(max_examples=30)
@given(st.lists(zones(), min_size=1, max_size=3), st.integers(0, 999), st.booleans())
def test_each_zones_bound_holds_and_is_tight(chosen, seed, tapered):
    code = reference.random_code(LENGTH, seed) * np.linspace(1, 1 + tapered, LENGTH)
    metrics = jd.evaluate(code, max_lag=2, max_doppler=0.02, zones=chosen)
    plain = weighted = reference.ntpsl_db(code, [1, 2], 0.02)
    for zone, found in zip(chosen, metrics.zones, strict=True):
        level = reference.zone_db(code, zone.lags, *zone.doppler)
        assert level <= found.bound_db <= max(level + 0.001, -150)
        assert found.met == (zone.ceiling_db is None or found.bound_db <= zone.ceiling_db)
        assert found.lag in zone.lags
        assert zone.doppler[0] <= found.doppler <= zone.doppler[1]
        if level > -150:
            at_place = reference.zone_db(code, [found.lag], found.doppler, found.doppler)
            assert at_place == pytest.approx(found.level_db, abs=1e-6)
        if zone.weight:
            plain, weighted = max(plain, level), max(weighted, level + 20 * np.log10(zone.weight))
    assert plain <= metrics.ntpsl_bound_db <= plain + 0.001
    assert weighted <= metrics.weighted_ntpsl_bound_db <= weighted + 0.001


def test_the_grid_levels_count_a_zones_grid_points():
    metrics = jd.evaluate(CODE, max_lag=1, max_doppler=0, zones="lags=4,doppler=0.04:0.11,weight=2")
    samples = np.abs([*reference.dtaf(CODE, 1, [0]), *2 * reference.dtaf(CODE, 4, [0.05, 0.1])])
    assert metrics.weighted_ngpsl_db == pytest.approx(20 * np.log10(samples.max() / LENGTH))
    assert metrics.nwisl_db == pytest.approx(20 * np.log10(samples.mean() / LENGTH))


def test_the_other_lags_are_all_that_the_region_lacks():
    metrics = jd.evaluate(CODE, lags="2-3,9", max_doppler=0.07)
    level = reference.ntpsl_db(CODE, set(range(1, LENGTH)) - {2, 3, 9}, 0.07)
    assert level <= metrics.other_lags_bound_db <= level + 0.001
    place = [metrics.other_lags_lag], metrics.other_lags_doppler, metrics.other_lags_doppler
    assert reference.zone_db(CODE, *place) == pytest.approx(metrics.other_lags_db)


def test_a_region_of_all_lags_leaves_no_other():
    metrics = jd.evaluate(CODE, max_lag=LENGTH - 1, max_doppler=0, ceiling_db=-3)
    assert (metrics.other_lags_db, metrics.left_out, metrics.ceiling_met) == (None, [], True)


@pytest.mark.parametrize(("max_doppler", "wider"), [(0, 0.025), (0.07, 0.095), (0.49, 0.5)])
def test_the_wider_level_reaches_half_a_bin_further(max_doppler, wider):
    assert jd.evaluate(CODE, max_lag=3, max_doppler=max_doppler).wider_doppler_db == pytest.approx(
        reference.ntpsl_db(CODE, [1, 2, 3], wider), abs=1e-4
    )


def test_long_work_is_left_out_but_a_ceiling_never_is(monkeypatch):
    monkeypatch.setattr(measuring, "MAX_OPTIONAL_WORK", 1)
    problem = jd.Problem(LENGTH, 3, 0.07)
    assert jd.evaluate(CODE, problem).left_out == ["other_lags_db", "wider_doppler_db"]
    assert not jd.evaluate(CODE, problem, ceiling_db=-20).ceiling_met


def test_phase_errors_leave_a_perfect_cut_at_the_median_of_their_noise():
    """Lag 1 of this code sums to 0. Noise of rms s has the median magnitude s·√(ln 2)."""
    length = 257
    steps = np.random.default_rng(0).permutation(np.arange(length - 1) * np.pi / 2)
    code = np.exp(1j * np.cumsum(np.r_[0, steps]))
    expected = 20 * np.log10(np.radians(2) * np.sqrt(2 / length * np.log(2)))
    assert jd.phase_error_db(code, jd.Problem(length, 1, 0), degrees=2) == pytest.approx(
        expected, abs=2.5
    )


def test_no_phase_error_leaves_the_level():
    problem = jd.Problem(LENGTH, 3, 0.07)
    assert jd.phase_error_db(CODE, problem, degrees=0) == pytest.approx(
        jd.evaluate(CODE, problem).ntpsl_db, abs=1e-5
    )


def test_a_zones_ceiling_counts_as_a_ceiling():
    problem = jd.Problem(LENGTH, 3, 0.07)
    assert jd.evaluate(CODE, problem).ceiling_met is None
    assert jd.evaluate(CODE, problem, zones="lags=9,ceiling=-60").ceiling_met is False
