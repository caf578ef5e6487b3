import numpy as np
import pytest
from scipy.stats import ncx2

import jaxdtaf as jd

RADAR = jd.Radar(chip_rate=1e6, wavelength=0.03, wave_speed=3e8)
PULSES = np.exp(2j * np.pi * np.random.default_rng(1).random((4, 8)))
PROBLEM = jd.Problem(8, 7, train=4, pri=(40, 60), max_turn=1)
PERIOD, PER_LAG = 200, 150
WHOLE = np.zeros(PERIOD, complex)
WHOLE[np.add.outer([0, 40, 100, 140], range(8))] = PULSES


def scene_of(*targets, window, **options):
    each = [(PER_LAG * lag, doppler * RADAR.speed_per_doppler) for lag, doppler in targets]
    return jd.Scene(RADAR, each, range_window=(0, PER_LAG * window), **options)


def direct_map(found, delay, doppler, repeats):
    times = np.arange(3 * PERIOD)
    sent = WHOLE[(times - delay) % PERIOD] * (repeats | ((times - delay) // PERIOD == 0))
    echo = np.sinc(doppler) * sent * np.exp(2j * np.pi * doppler * times)
    tones = np.exp(-2j * np.pi * np.outer(times[:PERIOD], found.speeds / RADAR.speed_per_doppler))
    rows = [echo[lag : lag + PERIOD] * WHOLE.conj() for lag in range(len(found.ranges))]
    return np.abs(rows @ tones) / PULSES.size


@pytest.mark.parametrize(("delay", "trips"), [(9, 1), (70, 1), (70, 2), (245, 3)])
def test_the_map_is_that_of_the_whole_train_with_its_gaps(delay, trips):
    problem = PROBLEM.replace(trips=trips)
    found = jd.detect(PULSES, scene_of((delay, 0.013), window=90, noise_db=-200), problem)
    exact = direct_map(found, delay, 0.013, trips > 1)
    np.testing.assert_allclose(10 ** (found.power_db / 20), exact, atol=1e-8)
    noisy = jd.detect(PULSES, scene_of((delay, 0.013), window=90, noise_db=-25, pfa=1e-3), problem)
    chance = ncx2.sf(-2 * np.log(1e-3), 2, 2 * exact**2 / 10**-2.5)
    for kind, cells in noisy.cells.items():
        assert noisy.expected[kind] == pytest.approx(chance[cells].sum(), rel=1e-6)


def test_a_stagger_tells_apart_the_speeds_that_even_intervals_fold():
    found = jd.detect(PULSES, scene_of((9, 1 / 50), window=20), PROBLEM)
    dopplers = found.speeds / RADAR.speed_per_doppler
    assert len(dopplers) == 10  # up to the blind speed of 1/20 cycles a chip, in bins of 1/200
    assert dopplers[found.power_db[9].argmax()] == pytest.approx(1 / 50)
    assert dopplers[~found.cells["ridge"][9]] == pytest.approx([1 / 50])
    assert jd.detect(PULSES, scene_of((9, 1 / 50 + 1 / 20), window=20), PROBLEM).detected == (True,)


def test_a_later_trip_is_inside_only_where_it_counts_and_then_keeps_to_its_proof():
    problem, scene = PROBLEM.replace(trips=2), scene_of((70, 0), window=39, noise_db=-200)
    found = jd.detect(PULSES, scene, problem)
    rows = np.flatnonzero(found.cells["inside"].any(axis=1))
    assert rows.tolist() == [*range(3, 18), *range(23, 38)]  # about 70 − 60 and 70 − 40
    level = found.power_db[found.cells["inside"]].max()
    assert -30 < level <= jd.evaluate(PULSES, problem).trips[1].ntpsl_bound_db
    near = scene_of((10, 0), window=39), scene_of((10, 0), (70, 0), window=39)
    assert [jd.detect(PULSES, x, PROBLEM).cells["inside"].any() for x in near] == [True, False]
