from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*narrowband model")
SENDERS = {
    "rect": reference.stretched_rectangles,
    "gaussian:0.4:8": partial(reference.stretched_gaussian, bandwidth=0.4),
}


def sonar(carrier):
    """With a carrier in cycles per chip."""
    return jd.Radar(chip_rate=1000, carrier=1000 * carrier, wave_speed=1500)


@pytest.mark.parametrize("pulse", SENDERS)
@given(
    length=st.integers(4, 20),
    carrier=st.floats(1, 30),
    stretch=st.floats(0, 0.19),
    seed=st.integers(0, 999),
)
def test_the_bound_holds_at_any_real_delay_and_speed_and_is_attained(
    pulse, length, carrier, stretch, seed
):
    rng, code = np.random.default_rng(seed), reference.random_code(length, seed)
    doppler, last = min(stretch * carrier, 3 / length, 0.5), length - 1
    region = {"radar": sonar(carrier), "wideband": True, "pulse": pulse, "min_delay": 1.5}
    found = jd.evaluate(code, max_lag=last, max_doppler=doppler, **region)
    level = partial(SENDERS[pulse], code, code, carrier=carrier)
    peak = level(found.peak_lag, found.peak_doppler)
    assert 20 * np.log10(peak) == pytest.approx(found.ntpsl_db, abs=1e-4)
    assert found.ntpsl_bound_db - found.ntpsl_db < 0.01
    delays = np.r_[rng.uniform(1.5, last, 40), abs(found.peak_lag) + rng.normal(0, 0.03, 20)]
    signs = np.r_[rng.choice([-1, 1], 40), [np.sign(found.peak_lag)] * 20]
    dopplers = np.r_[rng.uniform(-1, 1, 40) * doppler, found.peak_doppler + rng.normal(0, 1e-3, 20)]
    for delay, f in zip(
        signs * delays.clip(1.5, last), dopplers.clip(-doppler, doppler), strict=True
    ):
        bound = found.lag_bounds_db[int(np.ceil(abs(delay))) - 1]
        assert 20 * np.log10(level(delay, f) + 1e-20) <= bound <= found.ntpsl_bound_db


@pytest.mark.parametrize("pulse", SENDERS)
def test_a_high_carrier_gives_the_narrowband_level(pulse):
    code = reference.random_code(24, 3)
    problem = jd.Problem(24, 6, 0.02, pulse=jd.Pulse(pulse, 16), min_delay=2)
    narrow = jd.evaluate(code, problem).ntpsl_db
    low, high = (
        abs(jd.evaluate(code, problem, radar=sonar(carrier), wideband=True).ntpsl_db - narrow)
        for carrier in (1, 1e6)
    )
    assert high < 0.02 < low


@pytest.mark.parametrize("pulse", SENDERS)
def test_sets_zones_and_ceilings_have_their_stretched_peaks(pulse):
    codes, zone = reference.random_set(2, 12), "lags=-7..-5,doppler=0.05:0.1,ceiling=-1"
    region = {"radar": sonar(2), "wideband": True, "pulse": pulse, "min_delay": 2, "ceiling_db": -1}
    found = jd.evaluate(codes, max_lag=3, max_doppler=0.04, zones=[zone], **region)

    def level_db(delay, doppler):
        each = (SENDERS[pulse](u, v, delay, doppler, 2) for u in codes for v in codes)
        return 20 * np.log10(max(each))

    (zone,) = found.zones
    assert -7 <= zone.lag <= -5 and 0.05 <= zone.doppler <= 0.1
    assert level_db(zone.lag, zone.doppler) == pytest.approx(zone.level_db, abs=1e-4)
    other = level_db(found.other_lags_lag, found.other_lags_doppler)
    assert other == pytest.approx(found.other_lags_db, abs=1e-4)
    beside = max(level_db(d, f) for d in (-3.03, 3.03, 8.4) for f in (-0.04, 0.013, 0.04))
    assert beside <= found.other_lags_bound_db


def test_a_hyperbolic_ping_keeps_its_peak_where_a_shift_would_lose_it():
    times = np.arange(400) / 1600
    slope = (1 / 4000 - 1 / 4400) / times[-1]
    ping = np.exp(-2j * np.pi * (np.log(1 - slope * 4000 * times) / slope + 4200 * times))
    radar = jd.Radar(chip_rate=400, carrier=4200, wave_speed=1500)
    region = {"radar": radar, "samples_per_chip": 4, "max_lag": 10, "max_speed": 5}
    wide, narrow = (jd.evaluate(ping, wideband=kind, **region) for kind in (True, False))
    # The echo's band moves by 28 Hz of 400, which is all that a hyperbolic sweep loses.
    assert wide.doppler_loss_db == pytest.approx(-20 * np.log10(1 - 28 / 400), abs=0.1)
    assert narrow.doppler_loss_db > wide.doppler_loss_db + 0.3
    assert narrow.stretched_db == pytest.approx(wide.ntpsl_bound_db, abs=0.01)


def test_a_narrowband_report_has_the_stretched_level_only_where_it_matters():
    pair, code = jd.codes.golay(32), jd.codes.barker(13)
    region = {"max_lag": 12, "max_doppler": 0.01}
    wide = jd.evaluate(code, radar=sonar(3), wideband=True, **region).ntpsl_bound_db
    assert jd.evaluate(code, radar=sonar(3), **region).stretched_db == pytest.approx(wide, abs=0.01)
    assert jd.evaluate(code, radar=sonar(1e4), **region).stretched_db is None
    assert jd.evaluate(pair, radar=sonar(3), periodic=True, **region).stretched_db is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radar": None}, "--carrier"),
        ({"radar": jd.Radar(chip_rate=1e3)}, "--carrier"),
        ({"periodic": True}, "--periodic"),
        ({"train": 2, "pri": 99}, "--train"),
        ({"radar": sonar(0.9)}, "below zero frequency"),
        ({"radar": sonar(0.5), "pulse": "rrc:0.35"}, "below zero frequency"),
        ({"max_doppler": 0.5, "radar": sonar(2)}, "up to 20%"),
    ],
)
def test_what_does_not_fit_stretched_echoes_is_refused_by_name(changes, words):
    arguments = {"length": 16, "max_lag": 4, "max_doppler": 0.01, "radar": sonar(5)}
    with pytest.raises(jd.InputError, match=words):
        jd.Problem(**arguments | changes, wideband=True)


def test_a_sampled_band_may_not_reach_below_zero_frequency():
    region = {"samples_per_chip": 4, "max_lag": 5, "max_doppler": 0.01, "wideband": True}
    with pytest.raises(jd.InputError, match="below zero frequency"):
        jd.evaluate(reference.chirp(200, 4), radar=sonar(0.3), **region)
