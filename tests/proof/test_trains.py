import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import get_window
from scipy.special import comb

import jaxdtaf as jd
from tests import reference

TRAIN = {"max_lag": 63, "train": 16, "pri": 640}


@given(
    count=st.integers(2, 5),
    length=st.integers(2, 7),
    gap=st.integers(0, 30),
    turn=st.floats(0, 8),
    is_weighted=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_bound_is_that_of_the_train_with_its_zeros(count, length, gap, turn, is_weighted, seed):
    rng, interval = np.random.default_rng(seed), 2 * length - 1 + gap
    pulses = reference.random_set(count, length, seed) * rng.uniform(0.5, 2, (count, 1))
    weights = rng.uniform(0.1, 1, count) if is_weighted else None
    train = {"train": count, "pri": interval, "train_window": weights}
    found = jd.evaluate(pulses, max_lag=length - 1, max_turn=turn, **train)
    lags, doppler = [*range(1 - length, 0), *range(1, length)], turn / (2 * np.pi * interval)
    level = reference.train_db(
        pulses, interval, lags, -doppler, doppler, weights if is_weighted else 1
    )
    assert level <= found.ntpsl_bound_db < level + 1e-3


@pytest.mark.parametrize(
    ("order", "levels"),
    [("alternating", [-40.80, -37.89, -36.83]), ("thue-morse", [-67.50, -34.69, -24.98])],
)
def test_golay_trains_have_their_known_levels(order, levels):
    pulses = jd.codes.named(f"golay:64:16:{order}")
    found = [jd.evaluate(pulses, max_turn=turn, **TRAIN).ntpsl_db for turn in (0.1, 0.5, 1)]
    assert found == pytest.approx(levels, abs=0.01)


def test_a_window_costs_its_loss():
    pulses = jd.codes.golay(64, 16)
    found = jd.evaluate(pulses, max_turn=1, train_window="binomial", **TRAIN)
    assert (found.ntpsl_db, found.loss_db) == pytest.approx((-56.7, 3.64), abs=0.02)
    for name, weights in ("binomial", comb(15, range(16))), ("hann", get_window("hann", 16, False)):
        by_name, given = (
            jd.evaluate(pulses, max_turn=1, train_window=w, **TRAIN) for w in (name, weights)
        )
        assert by_name.agrees_with(given)
        assert given.loss_db == pytest.approx(reference.loss_db(np.ones(16), weights))


@pytest.mark.parametrize("length", [2, 10, 16, 26, 40, 260])
def test_a_golay_pair_is_binary_and_complementary(length):
    a, b = pair = jd.codes.golay(length)
    assert set(pair.ravel()) == {1, -1}
    assert not (np.correlate(a, a, "full") + np.correlate(b, b, "full"))[length:].any()
    region = {"max_lag": length - 1, "max_doppler": 0, "train": 2}
    assert jd.evaluate(pair, **region).complementary
    assert jd.evaluate([a, a], **region).complementary is False


def test_one_pulse_has_the_figures_of_a_plain_code():
    code, problem = reference.random_code(24), jd.Problem(24, 5, 0.04, ceiling_db=-3)
    plain, train = (vars(jd.evaluate(code, problem, **k)) for k in ({}, {"train": 1, "pri": 50}))
    assert plain | {"problem": None} == train | {"problem": None}


def test_zones_notches_and_other_lags_are_those_of_the_train():
    pulses = reference.random_set(3, 12)
    constraints = {"zones": ["lags=-7..-5,doppler=0.01:0.03"], "notches": [(0.1, 0.2, 1)]}
    found = jd.evaluate(pulses, max_lag=3, max_doppler=0.004, train=3, pri=40, **constraints)
    assert (
        found.zones[0].level_db,
        found.other_lags_db,
        found.notches[0].depth_db,
    ) == pytest.approx(
        (
            reference.train_db(pulses, 40, range(-7, -4), 0.01, 0.03),
            reference.train_db(pulses, 40, range(4, 12), -0.004, 0.004),
            min(reference.notch_depth_db(pulse, 0.1, 0.2) for pulse in pulses),
        ),
        abs=1e-4,
    )


@pytest.mark.parametrize("sender", [{"pulse": jd.Pulse("half-sine", 3)}, {"chain": [jd.FM(3)]}])
def test_shaped_pulses_are_proven_as_they_are_sent(sender):
    pulses, weights = reference.random_set(3, 8), [1, 3, 2]
    problem = jd.Problem(8, 5, 0.003, train=3, pri=20, train_window=weights, min_delay=2, **sender)
    samples = np.asarray(jax.jit(jd.waveform)(pulses, problem), complex)
    level = reference.train_db(samples, 60, range(6, 16), -0.001, 0.001, weights)
    assert jd.evaluate(pulses, problem).ntpsl_db == pytest.approx(level, abs=1e-4)
    assert jd.peak_db(pulses, problem) == pytest.approx(level, abs=1e-3)
    assert jax.jit(jd.Objective(problem, density=30))(np.angle(pulses), 4096) == pytest.approx(
        level, abs=0.1
    )


def test_an_interval_may_be_a_time_or_a_frequency():
    radar = jd.Radar(chip_rate="3MHz", wavelength="3cm", wave_speed=3e8)
    first, *others = (
        jd.Problem(64, 8, max_speed=5, train=4, radar=radar, **interval)
        for interval in ({"pri": 3000}, {"pri": "1ms"}, {"pri": "1 kHz"}, {"prf": 1000})
    )
    assert others == [first] * 3 and jd.Problem.from_dict(first.to_dict()) == first
    assert (first.max_turn, first.unambiguous_range, first.unambiguous_speed) == pytest.approx(
        (4 * np.pi * 5 * 1e-3 / 0.03, 150e3, 7.5)
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pri": 12}, "shorter than a pulse"),
        ({"pri": 18}, "reaches into the next pulse.*up to 2"),
        ({"max_lag": 90}, "reaches into the next pulse"),
        ({"pri": 24, "ceiling_db": -10}, "next pulse"),
        ({"pri": 20, "pulse": "rrc:0.35"}, "shorter than a pulse"),
        ({"pri": None}, "--pri"),
        ({"train": None}, "--train"),
        ({"pri": "1ms"}, "--chip-rate"),
        ({"prf": 3}, "keep one"),
        ({"periodic": True}, "--periodic"),
        ({"train_window": [1, 2]}, "2 weights for 4 pulses"),
        ({"train_window": [1, -1, 1, 1]}, "negative"),
        ({"train_window": [0] * 4}, "all zeros"),
        ({"train_window": "hann", "train": 2}, "all zeros"),
        ({"train_window": "hammer"}, "binomial"),
    ],
)
def test_what_does_not_fit_a_train_is_refused_by_name(changes, words):
    arguments = {"length": 16, "max_lag": 4, "max_doppler": 1e-3, "train": 4, "pri": 100}
    with pytest.raises(jd.InputError, match=words):
        jd.Problem(**arguments | changes)


def test_a_set_of_trains_with_too_few_filters_is_refused():
    trains = reference.random_set(4, 8).reshape(2, 2, 8)
    with pytest.raises(jd.InputError, match="3 filters for 4 codes"):
        jd.evaluate(trains, train=2, max_lag=4, max_doppler=0, filter=[trains[0], trains[1, :1]])
