"""Detection with a receive filter, and through a pulse."""

import numpy as np
import pytest

import jaxdtaf as jd
from tests import reference

RADAR = jd.Radar(chip_rate=1e6, wavelength=0.02, wave_speed=3e8)
CODE = reference.random_code(10)
TAPS = reference.centred(CODE, range(15)) + 0.6 * reference.random_code(15, 1)
PULSE = jd.Pulse(np.hanning(7), 2)


@pytest.mark.parametrize("pulse", [None, PULSE], ids=["chips", "pulse"])
def test_the_map_is_the_ambiguity_function_of_the_pair(pulse):
    problem, rate = jd.Problem(10, 4, 0.1, taps=15, pulse=pulse), 2 if pulse else 1
    scene = jd.Scene(RADAR, [jd.Target(150 * (20 + (rate - 1) / 2))], noise_db=-200)
    found = jd.detect(jd.Filtered(CODE, TAPS), scene, problem)
    samples = pulse.samples if pulse else [1]
    x, h = (reference.shaped(row, samples, rate) for row in (reference.centred(CODE, TAPS), TAPS))
    lags = np.rint((found.ranges - scene.targets[0].range) / 150 * rate).astype(int)
    cuts = [reference.cross(x, h, lag, found.speeds / -1e4 / rate) for lag in lags]
    np.testing.assert_allclose(10 ** (found.power_db / 20), np.abs(cuts / np.vdot(h, x)), atol=1e-8)


@pytest.mark.parametrize("pulse", [None, PULSE], ids=["chips", "pulse"])
def test_the_loss_raises_the_noise_and_keeps_the_false_alarm_rate(pulse):
    scene = jd.Scene(RADAR, noise_db=-30, pfa=0.05, range_window=(0, 150 * 40_000))
    pair, problem = jd.Filtered(CODE, TAPS), jd.Problem(10, 4, 0, taps=15, pulse=pulse)
    found, loss = jd.detect(pair, scene, problem), jd.evaluate(pair, problem).loss_db
    assert loss > 1
    assert 10 * np.log10(np.mean(10 ** (found.power_db / 10))) == pytest.approx(loss - 30, abs=0.15)
    assert found.counts["outside"] == pytest.approx(found.expected["outside"], rel=0.1)


def test_a_zone_on_the_ridge_leaves_each_cell_of_one_kind():
    problem = jd.Problem(10, 4, 0.3, taps=15, zones=["lags=0,doppler=0.15:0.4"])
    found = jd.detect(jd.Filtered(CODE, TAPS), jd.Scene(RADAR, ["3km"]), problem)
    assert sum(found.cells.values()).max() == 1
