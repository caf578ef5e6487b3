"""The proof of a code with a receive filter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd
from tests import reference

CODE = reference.random_code(10)


def near(code, taps, seed=1):
    return reference.centred(code, range(taps)) + 0.4 * reference.random_code(taps, seed)


@given(st.integers(0, 999), st.sampled_from([10, 15]), st.floats(-12, 12))
def test_the_bound_is_tight_on_both_sides_of_the_peak(seed, taps, exponent):
    code = reference.random_code(10, seed) * np.linspace(0.5, 2, 10)
    h = near(code, taps, seed + 1)
    metrics = jd.evaluate(code, filter=h * 10**exponent * 1j, max_lag=4, max_doppler=0.04)
    x = reference.centred(code, h)
    level = reference.filtered_db(x, h, reference.both_signs(1, 4), -0.04, 0.04)
    assert level <= metrics.ntpsl_bound_db < level + 1e-4
    assert metrics.loss_db == pytest.approx(reference.loss_db(x, h))
    others = reference.filtered_db(x, h, reference.both_signs(5, taps - 1), -0.04, 0.04)
    assert metrics.other_lags_db == pytest.approx(others, abs=1e-4)
    place = abs(reference.cross(x, h, metrics.peak_lag, metrics.peak_doppler) / np.vdot(h, x))
    assert 20 * np.log10(place) == pytest.approx(metrics.ntpsl_db)


def test_the_matched_filter_gives_the_levels_of_the_bare_code():
    region = {"max_lag": 4, "max_doppler": 0.04, "notches": [(0.1, 0.2, 3)]}
    bare = jd.evaluate(CODE, **region)
    padded = jd.evaluate(CODE, filter=reference.centred(CODE, range(15)), **region)
    assert padded.loss_db == bare.loss_db == 0
    for name in "ntpsl_db", "ngpsl_db", "nwisl_db", "lag_levels_db", "other_lags_db":
        assert getattr(padded, name) == pytest.approx(getattr(bare, name), abs=1e-5)
    assert padded.notches[0].depth_db == pytest.approx(bare.notches[0].depth_db, abs=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
def test_each_code_of_a_set_meets_each_filter(periodic):
    codes = reference.random_set(2, 10)
    taps = np.array([near(code, 10, k) * (1 + k) for k, code in enumerate(codes)])
    metrics = jd.evaluate(codes, filter=taps, max_lag=4, max_doppler=0.04, periodic=periodic)
    for i, j in np.ndindex(2, 2):
        lags = reference.both_signs(int(i == j), 4)
        level = reference.filtered_db(codes[i], taps[j], lags, -0.04, 0.04, periodic, codes[j])
        assert metrics.pair_bounds_db[i][j] == pytest.approx(level, abs=1e-4)


def test_a_zone_is_not_mirrored_and_may_lie_on_lag_0():
    h, zones = near(CODE, 15), [jd.Zone("-9..-7", (0.1, 0.2)), jd.Zone("0", (0.15, 0.3))]
    found = jd.evaluate(CODE, filter=h, zones=zones).zones
    for zone, level in zip(zones, found, strict=True):
        expected = reference.filtered_db(reference.centred(CODE, h), h, zone.lags, *zone.doppler)
        assert level.bound_db == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("changes", [{"taps": 15}, {"periodic": True}], ids=str)
def test_clutter_meets_a_cell_at_the_opposite_lag_and_doppler(changes):
    radar = jd.Radar(chip_rate=1e6, wavelength=0.02, wave_speed=3e8)
    clutter = jd.Zone(
        range=(300, 450), speed=(1000, 2000)
    )  # late by 2 to 3; shifted by −0.1 to −0.2
    (zone,) = jd.Problem(10, radar=radar, zones=[clutter], **changes).zones
    assert (zone.lags, zone.doppler) == ((-3, -2), pytest.approx((0.1, 0.2)))
    matched = jd.Problem(10, radar=radar, zones=[clutter])
    assert matched.replace(**changes).zones == (*matched.zones, zone)
    assert matched.replace(**changes).replace(taps=None, periodic=False) == matched


@pytest.mark.parametrize(
    ("misread", "words"),
    [
        (lambda h: h[::-1].conj(), "other way round"),
        (np.conj, "conjugate it"),
        (lambda h: h.view(float), "I and Q in turn"),
    ],
)
def test_a_filter_that_fits_far_better_another_way_is_noticed(misread, words):
    with pytest.warns(jd.JaxdtafWarning, match=words):
        jd.evaluate(CODE, filter=misread(near(CODE, 15)), max_lag=4, max_doppler=0.04)


def test_a_filter_that_lies_off_its_centre_is_measured_about_its_peak():
    taps = np.pad(near(CODE, 15), 1)
    moved, centred = (
        jd.evaluate(CODE, filter=each, max_lag=4, max_doppler=0.04)
        for each in (np.roll(taps, -1), taps)
    )
    assert (moved.delay_chips, centred.delay_chips) == (1, 0)
    assert moved.ntpsl_db == pytest.approx(centred.ntpsl_db)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"filter": CODE * (-1) ** np.arange(10)}, "orthogonal"),
        ({"filter": CODE, "chain": [jd.FM()]}, "its taps are samples"),
        ({"filter": np.r_[CODE, np.nan]}, "Tap 10 of the filter"),
        ({"filter": np.zeros(10)}, "filter is all zeros"),
        ({"filter": [CODE, CODE]}, "2 filters for 1"),
        ({"filter": CODE, "taps": 12}, "10 taps, but the problem has 12"),
        ({"taps": 12}, "comes with none"),
        ({"taps": 9}, "span the whole code"),
        ({"max_loss_db": -1}, "no filter beats"),
        ({"taps": 12, "periodic": True}, "one period"),
        ({"taps": 40, "min_delay": 5}, "beyond the largest lag"),
        ({"taps": 20, "zones": ["lags=18-19"]}, "has passed the filter"),
    ],
)
def test_bad_filters_are_refused(arguments, words):
    with pytest.raises(jd.InputError, match=words):
        jd.evaluate(CODE, max_lag=4, max_doppler=0.04, **arguments)


def test_a_region_of_main_lobe_and_empty_lags_is_refused():
    with pytest.raises(jd.InputError, match="beyond the largest lag, 1"):
        jd.Problem(13, lags="1,50", max_doppler=0, taps=65, min_delay=2)
