"""The bound of a band-limited waveform at real delays, against FFTs and direct sums of sincs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from tests import imperfect, reference
from tests.bench.judging import level_db


def db(amplitude):
    return 20 * np.log10(amplitude)


def check_against_fft(metrics, sent, received, rise_db=0):
    delays, sizes = imperfect.output(sent, received)
    if metrics.delay_chips:  # the peak lies off the middle, and all counts from there
        delays -= metrics.delay_chips * metrics.problem.samples_per_chip
        assert abs(delays[sizes.argmax()]) < 0.1
        sizes /= sizes.max()
    before, after = np.multiply(metrics.problem.main_lobe_ends, metrics.problem.samples_per_chip)
    assert db(sizes[(delays <= before) | (delays >= after)].max()) <= metrics.ntpsl_bound_db
    ours = max(metrics.ntpsl_db, metrics.inner_lobe_db or -np.inf)
    assert imperfect.from_first_nulls_db(sizes, rise_db) == pytest.approx(ours, abs=0.05)


@settings(max_examples=40)
@given(chirp=imperfect.chirps(), window=st.sampled_from([None, np.hamming, np.blackman]))
def test_matched_and_windowed_filters_agree_with_an_interpolated_correlation(chirp, window):
    samples, rate = chirp
    taps = window and reference.chirp(len(samples), rate, taper=window)
    region = {"max_lag": int(np.ceil(len(samples) / rate)) + 1, "max_doppler": 0}
    metrics = jd.evaluate(samples, filter=taps, samples_per_chip=rate, **region)
    check_against_fft(metrics, samples, samples if taps is None else taps)


@settings(max_examples=8)
@given(chirp=imperfect.chirps(longest=60), delay=st.sampled_from([2, 3]))
def test_designed_filters_agree_with_an_interpolated_correlation(chirp, delay):
    samples, rate = chirp
    region = {"samples_per_chip": rate, "min_delay": delay, "free_main_lobe": True}
    best = jd.design_filter(samples, max_loss_db=1.5, solver="interior", **region)
    check_against_fft(best.metrics, best.code, best.filter, rise_db=1)  # a shoulder is no lobe


@pytest.mark.parametrize("late", [0.07, 0.41, 2.93])
def test_a_steep_flank_counts_from_the_true_peak_at_any_delay(late):
    chirp = np.pad(reference.chirp(64, 4, taper=np.hanning), 32)
    region = {"samples_per_chip": 4, "min_delay": 2, "max_lag": 12, "max_doppler": 0}
    moved = np.fft.ifft(np.fft.fft(chirp) * np.exp(-2j * np.pi * np.fft.fftfreq(128) * late))
    metrics = jd.evaluate(moved, filter=chirp[32:-32], **region)
    expected = level_db(chirp, chirp[32:-32], 8, 48, finer=1024)
    assert abs(metrics.peak_lag) < 2.1
    assert metrics.ntpsl_db == pytest.approx(expected, abs=0.02)


def sinc_cut(u, v, delay, doppler, periodic=False, starts=(0,)):
    """The sinc interpolation of the samples' correlation, with a train's pulses added."""
    count = np.shape(u)[-1]
    lags = np.arange(count) if periodic else np.arange(1 - count, count)
    cut = sum(
        np.exp(-2j * np.pi * doppler * start)
        * np.array([reference.cross(x, h, lag, doppler, periodic) for lag in lags])
        for x, h, start in zip(np.atleast_2d(u), np.atleast_2d(v), starts, strict=True)
    )
    kernel = np.sinc(delay - lags) / (np.sinc((delay - lags) / count) if periodic else 1)
    return abs(kernel @ cut)


@pytest.mark.parametrize("kind", ["matched", "filter", "set", "train", "periodic"])
@settings(max_examples=4)
@given(seed=st.integers(0, 999), factor=st.integers(2, 5))
def test_the_bound_holds_with_doppler_and_is_attained_for_samples_that_fill_their_band(
    kind, seed, factor
):
    rng, rows = np.random.default_rng(seed), reference.random_set(2, 15, seed)
    code = rows if kind in ("set", "train") else rows[0]
    taps = rows[0] + 0.5 * rows[1] if kind == "filter" else None
    more = {"train": {"train": 2, "pri": 40}, "periodic": {"periodic": True}}.get(kind, {})
    region = {"samples_per_chip": 1, "interpolation": factor, "min_delay": 1, "max_lag": 6}
    found = jd.evaluate(code, filter=taps, max_doppler=0.03, **region, **more)
    pairs = [(u, v) for u in rows for v in rows] if kind == "set" else [(code, taps)]

    def level_db(delay, doppler):
        each = [
            sinc_cut(u, h, delay, doppler, kind == "periodic", (0, 40)[: u.ndim])
            / (15 if kind == "set" else abs(np.vdot(h, u)))
            for u, v in pairs
            for h in [u if v is None else v]
            if abs(delay) >= 1 or not np.array_equal(u, h)
        ]
        return db(max(each))

    lag, doppler = found.peak_lag, found.peak_doppler
    attained = max(level_db(lag, doppler), level_db(-lag, -doppler))
    assert attained == pytest.approx(found.ntpsl_db, abs=1e-4)
    assert found.ntpsl_bound_db - found.ntpsl_db < 0.01
    near = [(s * lag + rng.normal(0, 0.03), s * doppler) for s in (1, -1) for _ in range(5)]
    places = [*near, *zip(rng.uniform(-6, 6, 20), rng.uniform(-0.03, 0.03, 20), strict=True)]
    for delay, f in places:
        if (kind != "set") <= abs(delay) <= 6:
            assert level_db(delay, f) <= found.ntpsl_bound_db


def stretched_sincs(u, delay, doppler, carrier):
    """∫ r(t + τ)·conj(u(t)) dt for sums of sincs, with each pair's integral in closed form."""
    times, scale = np.arange(len(u)) - (len(u) - 1) / 2, 1 - doppler / carrier
    low, high = max(-0.5, -scale / 2 - doppler), min(0.5, scale / 2 - doppler)
    gaps = delay + times - times[:, None] / scale
    pairs = (high - low) * np.sinc((high - low) * gaps) * np.exp(1j * np.pi * (high + low) * gaps)
    sent = u * np.exp(-2j * np.pi * doppler * times / scale)
    return abs(sent @ pairs @ u.conj()) / np.sqrt(scale) / np.vdot(u, u).real


@settings(max_examples=10)
@given(seed=st.integers(0, 999), carrier=st.floats(1, 8), stretch=st.floats(0.01, 0.19))
def test_stretched_echoes_hold_at_two_samples_a_chip(seed, carrier, stretch):
    rng, code = np.random.default_rng(seed), reference.random_code(16, seed)
    radar = jd.Radar(chip_rate=1000, carrier=1000 * carrier, wave_speed=1500)
    doppler = min(stretch * carrier, 3 / 16)
    problem = jd.Problem(16, 4, doppler, chain=[jd.FM(2)], radar=radar, wideband=True)
    found, samples = jd.evaluate(code, problem), np.asarray(jd.waveform(code, problem))

    def level_db(delay, f):
        return db(stretched_sincs(samples, 2 * delay, f / 2, carrier / 2))

    assert level_db(found.peak_lag, found.peak_doppler) == pytest.approx(found.ntpsl_db, abs=1e-4)
    delays = rng.uniform(2, 4, 200) * rng.choice([-1, 1], 200)
    for delay, f in zip(delays, rng.uniform(-doppler, doppler, 200), strict=True):
        assert level_db(delay, f) <= found.lag_bounds_db[int(np.ceil(abs(delay))) - 1]


AIR = jd.Radar(chip_rate="4kHz", carrier="40kHz", wave_speed=343)


def dopplers_of(*speeds):
    """Those of the cuts, in cycles per chip, from the exact time scale of each speed."""
    return pytest.approx([10 * (1 - (343 - v) / (343 + v)) for v in speeds], abs=1e-12)


def test_a_speed_scales_time_exactly_and_so_its_dopplers_are_not_symmetric(tmp_path):
    zone = "lags=5-6,speed=-5:2"
    problem = jd.Problem(16, 4, max_speed=3, radar=AIR, wideband=True, zones=[zone])
    assert list(problem.doppler_band) == dopplers_of(-3, 3)
    assert list(problem.zones[0].doppler) == dopplers_of(-5, 2)
    assert problem.max_speed == pytest.approx(3)
    assert jd.Problem.from_dict(problem.to_dict()) == problem
    assert problem.replace(max_doppler=0.1).doppler_band == (-0.1, 0.1)


def test_a_change_of_model_keeps_the_speeds():
    narrow = jd.Problem(16, 4, max_speed=3, radar=AIR, zones=["lags=5-6,speed=1:2"])
    wide = narrow.replace(wideband=True)
    assert list(wide.doppler_band) == dopplers_of(-3, 3)
    assert [end for zone in wide.zones for end in zone.doppler] == dopplers_of(-2, -1, 1, 2)
    back = wide.replace(wideband=False)
    assert back.doppler_band == pytest.approx(narrow.doppler_band)
    assert [zone.doppler for zone in back.zones] == [pytest.approx(narrow.zones[0].doppler)]


def test_a_notch_is_that_of_the_samples_themselves():
    samples = imperfect.imperfect_chirp(60, 1.05, 0)
    region = {"max_lag": 9, "max_doppler": 0, "notches": ["0.46:0.49:1"]}
    (notch,) = jd.evaluate(samples, samples_per_chip=1, interpolation=4, **region).notches
    expected = reference.notch_depth_db(samples / np.sqrt(np.mean(abs(samples) ** 2)), 0.46, 0.49)
    assert notch.depth_db == pytest.approx(expected, abs=1e-4)
