"""The two models of Doppler answer the same questions, and agree where the carrier is high."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.link.doppler import SHIFT, Stretch
from jaxdtaf.optimise.kernels.paths import linear_part
from tests import reference

SONAR = {"radar": jd.Radar(chip_rate=1e3, carrier=5e3, wave_speed=1500), "wideband": True}


def test_a_stretch_answers_all_that_a_shift_does():
    assert {name for name in dir(SHIFT) if name[0] != "_"} <= set(dir(Stretch(1.0, 0.0, True)))


@given(st.integers(0, 99), st.floats(-0.3, 0.3))
def test_at_a_high_carrier_both_give_the_direct_sums(seed, doppler):
    (u, v), lags = reference.random_set(2, 12, seed), np.arange(-11, 12)
    sums = np.abs([reference.cross(u, v, lag, doppler) for lag in lags])
    np.testing.assert_allclose(np.abs(SHIFT.cut(u, v, doppler, False)[lags]), sums, atol=1e-12)
    held = np.abs(Stretch(1e9, 5.5, is_held=True).cut(u, v, doppler, False)[lags])
    np.testing.assert_allclose(held, sums * np.sinc(doppler), atol=1e-6)


@pytest.mark.parametrize(("min_delay", "counts"), [(2, False), (4, True)])
def test_a_warm_start_looks_for_inner_lobes_only_where_there_is_room(min_delay, counts):
    problem = jd.Problem(16, 6, 0.01, pulse="rrc:0.35", min_delay=min_delay, **SONAR)
    simpler = linear_part(problem)
    assert (problem.counts_inner_lobes, simpler.counts_inner_lobes) == (True, counts)
    assert simpler.link.doppler == SHIFT
