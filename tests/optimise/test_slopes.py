"""The polish's derivatives, against differences."""

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.newton.derivatives import Reparametrisation
from jaxdtaf.optimise.newton.sampled_blocks import SampledBlock
from jaxdtaf.problem.cuts import cuts_of
from tests import reference
from tests.stages import Kerr

PAIR = jd.Problem(
    8, 3, 0.04, codes=2, notches=[(0.1, 0.2, 3)], zones=["lags=-6..-5,doppler=0.1:0.2"]
)
PULSE = jd.Pulse(reference.random_code(5), 2)
TRAIN = {"codes": 1, "train": 3, "pri": 20, "train_window": [1, 3, 2]}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"periodic": True},
        {"periodic": True, "max_loss_db": 1},
        {"pulse": PULSE, "codes": 1},
        TRAIN,
        TRAIN | {"pulse": PULSE},
        {"pulse": PULSE, "taps": 11, "max_loss_db": 1},
    ],
    ids=str,
)
def test_the_polish_has_the_gradient_and_the_curvature_of_its_samples(changes):
    table, rng = cuts_of(PAIR.replace(**changes)).table, np.random.default_rng(1)
    values, step = rng.normal(size=(2, table.link.variables)) * [[1], [1e-4]]
    reparam = Reparametrisation(variables_of(table), values)
    for block in table.blocks:
        samples = SampledBlock.of(block, reparam.variables, 1e-12)
        row, slopes, bend = (
            samples.rows[:, 1],
            reparam.slopes(samples),
            np.zeros((reparam.size,) * 2),
        )
        before, now, after = (samples.coefficients(values + k * step) for k in (-1, 0, 1))
        np.testing.assert_allclose(
            slopes.change(reparam.push(step)), (after - before) / 2, atol=1e-10
        )
        gradient = slopes.jacobian(row[:, None]).sum((0, 1))
        assert reparam.pull(gradient) @ step == pytest.approx(
            (row * (after - before)).real.sum() / 2, rel=1e-5
        )
        slopes.add_curvature(bend, row)
        assert step @ reparam.curvature(bend, gradient) @ step == pytest.approx(
            (row * (after + before - 2 * now)).real.sum(), rel=1e-3
        )


@pytest.mark.parametrize(
    "changes", [{}, {"periodic": True}, {"taps": 9, "max_loss_db": 1}, TRAIN], ids=str
)
def test_through_a_chain_it_has_their_gradient(changes):
    problem = PAIR.replace(chain=[jd.FM(2), jd.Taper("hann"), Kerr(0.3)], **changes)
    table, rng = cuts_of(problem).table, np.random.default_rng(1)
    values, step = rng.normal(size=(2, table.link.variables)) * [[1.5], [1e-5]]
    reparam = Reparametrisation(variables_of(table), values)
    for block in table.blocks:
        samples = SampledBlock.of(block, reparam.variables, 1e-12)
        row, slopes = samples.rows[:, 1], reparam.slopes(samples)
        change = (samples.coefficients(values + step) - samples.coefficients(values - step)) / 2
        np.testing.assert_allclose(slopes.change(step), change, atol=1e-9)
        gradient = slopes.jacobian(row[:, None]).sum((0, 1))
        assert gradient @ step == pytest.approx((row * change).real.sum(), rel=1e-3)


@pytest.mark.parametrize("changes", [{"pulse": "rect"}, {"taps": 9, "max_loss_db": 1}], ids=str)
def test_with_stretched_echoes_it_has_nearly_their_gradient(changes):
    radar = jd.Radar(chip_rate=1, carrier=2)
    problem = PAIR.replace(**{"pulse": "gaussian:0.4"} | changes, radar=radar, wideband=True)
    table, rng = cuts_of(problem).table, np.random.default_rng(1)
    values, step = rng.normal(size=(2, table.link.variables)) * [[1.5], [1e-5]]
    reparam = Reparametrisation(variables_of(table), values)
    for block in table.blocks:
        samples = SampledBlock.of(block, reparam.variables, 1e-12)
        change = (samples.coefficients(values + step) - samples.coefficients(values - step)) / 2
        error = reparam.slopes(samples).change(step) - change
        assert np.abs(error).max() < 1e-3 * np.abs(change).max()
