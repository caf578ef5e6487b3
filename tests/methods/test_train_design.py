import jax
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.optimise.kernels.effort import Effort
from jaxdtaf.problem.cuts import cuts_of
from tests import reference

SMALL = jd.Problem(8, 7, train=4, pri=40, max_turn=0.3)
BRIEF = jd.Gradient(evaluations=4000, shards=1)


def golay_db(problem):
    trains = (jd.codes.golay(8, problem.train, order) for order in ("alternating", "thue-morse"))
    return min(jd.evaluate(train, problem).ntpsl_db for train in trains)


@pytest.mark.usefixtures("brief_polish")
def test_each_pulse_of_a_weighted_train_gets_its_notch():
    problem = SMALL.replace(train_window=[1, 2, 2, 1], notches=[(0.2, 0.21, 4)])
    design = jd.design(problem, BRIEF)
    doppler = problem.max_doppler
    level = reference.train_db(design.code, 40, range(1, 8), -doppler, doppler, [1, 2, 2, 1])
    assert design.metrics.ntpsl_db == pytest.approx(level, abs=1e-4)
    assert min(reference.notch_depth_db(pulse, 0.2, 0.21) for pulse in design.code) >= 4


@pytest.mark.usefixtures("brief_polish")
def test_free_phases_beat_golay():
    assert jd.design(SMALL, BRIEF).metrics.ntpsl_db < golay_db(SMALL) - 3


def test_a_binary_train_is_no_worse_than_golay_in_any_order():
    problem = SMALL.replace(phases=2, train=6, max_turn=0.6)
    design, pair = jd.design(problem, BRIEF), jd.codes.golay(8)
    orders = [pair[(number >> np.arange(6)) % 2] for number in range(32)]
    best = min(each.ntpsl_db for each in jd.evaluate_batch(orders, problem))
    assert set(design.code.ravel()) == {1, -1} and design.metrics.ntpsl_db < best + 0.5
    assert design.metrics.ntpsl_db <= golay_db(problem)


@pytest.mark.parametrize("kernel", ["products", "correlation"])
def test_the_objective_has_a_train_s_zones(kernel):
    problem = SMALL.replace(
        zones=["lags=-6..-2,doppler=0.01:0.02,weight=9"], train_window="hamming"
    )
    pulses = reference.random_set(4, 8)
    value = jax.jit(jd.Objective(problem, density=40, kernel=kernel))(np.angle(pulses), 4096)
    assert value == pytest.approx(jd.evaluate(pulses, problem).weighted_ntpsl_db, abs=0.02)


def test_the_gaps_cost_nothing():
    tables = (cuts_of(SMALL.replace(pri=pri, max_turn=1)).table for pri in (400, 4e8))
    short, long = map(Effort.of, tables)
    assert long.cost <= short.cost and long.memory <= short.memory


def test_srocr_refuses_a_train():
    with pytest.raises(jd.InputError, match="--train"):
        jd.design(SMALL, jd.SROCR())
