"""Staggered intervals and later trips, against the whole train written out with its gaps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd
from tests import reference

QUICK = jd.Gradient(evaluations=3000, shards=1, polish=False)
PULSES = reference.random_set(4, 8)


def whole_train_db(sent, held, intervals, trip, last, doppler, first=1):
    """A trip's peak, from the train that repeats. Trips count from 0, and all is in samples."""
    gaps = np.resize(intervals, len(sent))
    starts, lead = np.cumsum(gaps) - gaps, (held.shape[1] - sent.shape[1]) // 2
    echo, receiver = np.zeros((2, gaps.sum()), complex)
    for start, pulse, taps in zip(starts, sent, held, strict=True):
        echo[start + lead : start + lead + len(pulse)] = pulse
        receiver[start : start + len(taps)] = taps
    centres = set(sum(np.roll(gaps, back) for back in range(1, trip + 1))) if trip else {0}
    lags = [lag for lag in range(-last, last + 1) if trip or abs(lag) >= first]
    products = [np.roll(echo, at + lag) * receiver.conj() for at in centres for lag in lags]
    turns = np.exp(-2j * np.pi * np.outer(np.arange(len(echo)), np.linspace(-1, 1, 801) * doppler))
    return 20 * np.log10(np.abs(products @ turns).max() / abs(np.vdot(receiver, echo)))


@given(st.lists(st.integers(16, 40), min_size=1, max_size=4), st.integers(2, 4), st.integers(0, 9))
def test_every_trip_is_that_of_the_whole_train(intervals, trips, seed):
    pulses = reference.random_set(4, 8, seed)
    metrics = jd.evaluate(pulses, jd.Problem(8, 7, 0.004, train=4, pri=intervals, trips=trips))
    truths = [whole_train_db(pulses, pulses, intervals, k, 7, 0.004) for k in range(trips)]
    assert [trip.ntpsl_db for trip in metrics.trips] == pytest.approx(truths, abs=1e-3)
    assert max(truths) - 1e-9 <= metrics.ntpsl_bound_db <= max(truths) + 0.01


def test_echoes_of_two_trips_at_one_delay_add():
    ones = np.ones((3, 8))
    metrics = jd.evaluate(ones, jd.Problem(8, 7, 0, train=3, pri=(20, 20, 40), trips=2))
    assert metrics.trips[1].ntpsl_db == pytest.approx(20 * np.log10(2 / 3))
    assert whole_train_db(ones, ones, (20, 20, 40), 1, 7, 0) == pytest.approx(20 * np.log10(2 / 3))


def test_the_second_trip_is_reported_without_being_counted():
    metrics = jd.evaluate(PULSES, jd.Problem(8, 7, 0.004, train=4, pri=20))
    first, second = metrics.trips
    assert (first.is_counted, second.is_counted) == (True, False)
    assert metrics.ntpsl_db == first.ntpsl_db
    assert second.ntpsl_db == pytest.approx(
        whole_train_db(PULSES, PULSES, 20, 1, 7, 0.004), abs=1e-3
    )


def test_at_rest_trips_need_no_interval():
    metrics = jd.evaluate(PULSES, jd.Problem(8, 7, 0, train=4, trips=3))
    truths = [whole_train_db(PULSES, PULSES, 50, k, 7, 0) for k in range(3)]
    assert [trip.ntpsl_db for trip in metrics.trips] == pytest.approx(truths)


def test_half_a_chip_of_stagger_is_that_of_held_chips():
    problem = jd.Problem(8, 7, 0, train=4, pri=(20, 22.5), trips=2)
    held = np.repeat(PULSES, 2, axis=1)
    truth = whole_train_db(held, held, (40, 45), 1, 14, 0)
    assert jd.evaluate(PULSES, problem).trips[1].ntpsl_db == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("intervals", [(30,), (24, 27), (24, 60)])
def test_trips_with_filters_and_through_a_chain(intervals):
    taps = np.pad(PULSES, ((0, 0), (2, 2))) + 0.2 * reference.random_set(4, 12, 1)
    region = {"train": 4, "pri": intervals, "trips": 2}
    metrics = jd.evaluate(PULSES, jd.Problem(8, 9, 0.003, taps=12, **region), filter=taps)
    truths = [whole_train_db(PULSES, taps, intervals, k, 9, 0.003) for k in range(2)]
    assert [trip.ntpsl_db for trip in metrics.trips] == pytest.approx(truths, abs=1e-3)

    problem = jd.Problem(8, 7, 0.003, chain=[jd.FM(2), jd.Taper("tukey:0.5")], **region)
    sent = jd.waveform(PULSES, problem)
    truth = whole_train_db(np.array(sent), np.array(sent), 2 * np.array(intervals), 1, 14, 0.0015)
    assert jd.evaluate(PULSES, problem).trips[1].ntpsl_db == pytest.approx(truth, abs=1e-3)


def test_the_differentiable_peak_counts_the_trips():
    problem = jd.Problem(8, 7, 0.004, train=4, pri=(20, 23), trips=2, trip_weight=2)
    level, slope = jax.value_and_grad(
        lambda x: jd.peak_db(jnp.exp(1j * x), problem, weighted=True)
    )(np.angle(PULSES))
    first, second = (whole_train_db(PULSES, PULSES, (20, 23), k, 7, 0.004) for k in range(2))
    assert level == pytest.approx(max(first, second + 20 * np.log10(2)), abs=0.01)
    assert np.abs(slope).max() > 0


def test_a_design_lowers_the_second_trip_and_is_stored_whole(tmp_path):
    problem = jd.Problem(8, 7, 0.004, train=4, pri=(20, 23), trips=2)
    design = jd.design(problem, QUICK)
    truth = max(whole_train_db(design.code, design.code, (20, 23), k, 7, 0.004) for k in range(2))
    assert design.metrics.ntpsl_db == pytest.approx(truth, abs=1e-3)
    unaware = jd.design(problem.replace(trips=1), QUICK)
    assert truth < unaware.metrics.trips[1].ntpsl_db - 3
    loaded = jd.load(design.save(tmp_path / "train.npz"))
    assert (loaded.problem, loaded.metrics.trips) == (problem, design.metrics.trips)


def test_a_ceiling_holds_the_later_trips():
    problem = jd.Problem(8, 7, 0.004, train=4, pri=(20, 23), trips=2, trip_ceiling_db=-15)
    design = jd.design(problem, QUICK)
    first, second = (
        whole_train_db(design.code, design.code, (20, 23), k, 7, 0.004) for k in range(2)
    )
    assert first < second - 3 < second <= -15
    assert design.metrics.ntpsl_db == pytest.approx(first, abs=1e-3)
    assert jd.evaluate(np.ones((4, 8)), problem).shortfall_db > 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"pri": (40, 7)}, "shorter than a pulse"),
        ({"pri": (40, 10)}, "reaches into the next pulse"),
        ({"pri": (20, 21, 22, 23, 24)}, "5 intervals for 4 pulses"),
        ({"pri": "1,000"}, "separator of thousands"),
        ({"pri": []}, "one or several"),
        ({"pri": 20, "trips": 5}, "number of trips"),
        ({"pri": 20, "trip_weight": 2}, "--trips 2"),
        ({"pri": 20, "trips": 2, "trip_weight": 2, "trip_ceiling_db": -9}, "keep one"),
        ({"train": None, "trips": 2}, "describes a train"),
    ],
)
def test_bad_trains_are_refused(arguments, words):
    with pytest.raises(jd.InputError, match=words):
        jd.Problem(8, 7, 0.004, **{"train": 4} | arguments)


def test_more_trips_than_memory_allows_are_refused_at_once():
    problem = jd.Problem(1024, 1023, 0, codes=16, train=64, pri=range(3000, 3064), trips=64)
    with pytest.raises((jd.InputError, MemoryError), match="trips"):
        jd.design(problem)


@pytest.mark.parametrize("intervals", [(60, 100), (100, 200), (300, 600)])
def test_the_second_trip_of_a_band_limited_train(intervals):
    chirp = reference.chirp(64, 4)
    region = {"samples_per_chip": 4, "interpolation": 4, "min_delay": 2, "max_turn": 1}
    problem = jd.Problem(16, 15, train=2, pri=intervals, **region)
    for asked in problem, problem.replace(trips=2):
        trips = jd.evaluate([chirp, 1j * chirp], asked).trips
        assert trips[1].ntpsl_db == pytest.approx(20 * np.log10(1 / 2), abs=0.01)
    assert not jd.evaluate([chirp, chirp], problem.replace(pri=(60, 70))).trips


def test_the_report_of_a_jittered_train_does_not_wait_for_its_second_trip():
    problem = jd.Problem(4, 3, 0, train=40, pri=range(100, 500, 10))
    pulses = reference.random_set(40, 4)
    assert not jd.evaluate(pulses, problem).trips
    assert len(jd.evaluate(pulses, problem.replace(trips=2)).trips) == 2
