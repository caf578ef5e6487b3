"""Where the main lobe ends, what lies inside it, and how wide it and the band are."""

import numpy as np
import pytest

import jaxdtaf as jd
from tests import imperfect, reference

ALL_LAGS = {"samples_per_chip": 2, "max_lag": 60, "max_doppler": 0}


def lopsided():
    """A chirp with a cubic phase, and a windowed replica that lacks it."""
    time = np.linspace(-1, 1, 120)
    ideal = reference.chirp(120, 2)
    return ideal * np.exp(5j * (time**3 - 0.4 * time)), ideal * np.hamming(120)


def test_each_side_ends_at_its_own_first_null():
    sent, taps = lopsided()
    metrics = jd.evaluate(sent, filter=taps, **ALL_LAGS)
    before, after = metrics.problem.main_lobe_ends
    assert max(-before, after) == metrics.problem.min_delay > 1.5 * min(-before, after)
    _, sizes = imperfect.output(sent, taps)
    truth = imperfect.from_first_nulls_db(sizes / sizes.max())  # the peak lies off the middle
    assert (metrics.ntpsl_db, metrics.inner_lobe_db) == (pytest.approx(truth, abs=0.01), None)
    assert jd.Problem.from_dict(metrics.problem.to_dict()) == metrics.problem


def test_a_lobe_inside_a_stated_least_delay_is_reported():
    sent, taps = lopsided()
    whole = jd.evaluate(sent, filter=taps, **ALL_LAGS)
    metrics = jd.evaluate(sent, filter=taps, min_delay=8, **ALL_LAGS)
    assert metrics.inner_lobe_db == pytest.approx(whole.ntpsl_db, abs=0.01)
    assert metrics.inner_lobe_lag == pytest.approx(whole.peak_lag, abs=0.05)
    assert metrics.has_high_inner_lobe and "inner lobe" in repr(metrics)


def test_whole_lags_inside_the_least_delay_have_their_lobe_too():
    metrics = jd.evaluate(jd.codes.barker(13), max_lag=12, max_doppler=0, min_delay=3)
    assert (metrics.inner_lobe_db, metrics.inner_lobe_lag) == (pytest.approx(-22.279, abs=1e-3), 2)


@pytest.mark.parametrize("ends", [(1, 2), (-1,), "wide"])
def test_ends_that_are_not_on_both_sides_are_refused(ends):
    with pytest.raises(jd.InputError, match="under 0 and one over 0"):
        jd.Problem(16, 8, 0, taps=16, main_lobe_ends=ends)


def test_a_matched_filter_has_no_lopsided_main_lobe():
    with pytest.raises(jd.InputError, match="symmetric"):
        jd.Problem(16, 8, 0, main_lobe_ends=(-1, 2))
    assert jd.Problem(16, 8, 0, taps=16, main_lobe_ends=(-1, 2)).matched().min_delay == 2


def test_the_widths_of_a_gaussian_are_those_of_its_closed_form():
    deviation = 6
    samples = np.exp(-0.5 * (np.arange(-60, 61) / deviation) ** 2)
    metrics = jd.evaluate(samples, interpolation=8, min_delay=50, **ALL_LAGS)
    found = metrics.main_lobe_chips, metrics.main_lobe_20db_chips, metrics.main_lobe_40db_chips
    expected = [2 * deviation * np.sqrt(np.log(ratio)) for ratio in (np.sqrt(2), 10, 100)]
    assert found == pytest.approx(expected, rel=1e-3)
    assert metrics.has_sidelobes is False


def test_a_main_lobe_that_ends_higher_has_no_width_far_down():
    sent, taps = lopsided()
    metrics = jd.evaluate(sent, filter=taps, **ALL_LAGS)
    assert metrics.has_sidelobes and metrics.main_lobe_40db_chips is None


def test_sampled_golay_pulses_are_complementary_and_plain_pulses_are_not():
    region = {"samples_per_chip": 4, "max_lag": 7, "max_doppler": 0, "train": 2}
    golay = jd.evaluate(np.repeat(jd.codes.golay(8), 4, axis=1), **region)
    assert (golay.complementary, golay.has_sidelobes) == (True, False)
    assert jd.evaluate(np.ones((2, 32)), min_delay=1, **region).complementary is False


def test_a_band_that_the_samples_alias_is_measured_at_a_higher_rate():
    code, region = jd.codes.m_sequence(63), {"max_lag": 4, "max_doppler": 0, "max_bandwidth": 7}
    coarse, fine = (
        jd.evaluate(code, chain=[jd.Pulse("rrc:0.35", rate), jd.Amplifier("limiter")], **region)
        for rate in (8, 64)
    )
    assert coarse.bandwidth == pytest.approx(fine.bandwidth) and coarse.bandwidth > 16
    assert coarse.bandwidth_shortfall_db > 0
    chain = [jd.Pulse("rrc:0.35"), jd.Response([1, 0.1]), jd.Amplifier("limiter")]
    unknown = jd.evaluate(code, chain=chain, **region)
    assert unknown.bandwidth < 7 and unknown.is_aliased and unknown.bandwidth_shortfall_db > 0


def test_rectangular_chips_have_no_limit_on_their_band_with_stretched_echoes_either():
    radar = jd.Radar(chip_rate=1e3, carrier=5e3, wave_speed=1500)
    with pytest.raises(jd.InputError, match="no limited band"):
        jd.Problem(16, 4, 0.01, radar=radar, wideband=True, max_bandwidth=2)
