"""Arguments of the JAX functions that are easily got wrong."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal.windows import taylor

import jaxdtaf as jd
from jaxdtaf.cli.transmitter import Transmitter
from jaxdtaf.codes.windows import pulse_weights

PROBLEM = jd.Problem(13, 12, 0)
BARKER = jd.codes.barker(13).real


@pytest.mark.parametrize("shape", [(0, 13), (2, 0, 13)])
def test_an_empty_batch_is_refused(shape):
    for call in jd.peak_db, lambda x, problem: jd.Objective(problem)(x):
        with pytest.raises(jd.InputError, match="empty; give at least one code"):
            call(np.ones(shape, complex), PROBLEM)


@pytest.mark.parametrize("phases", [np.angle(BARKER), np.angle(jd.codes.p4(13)).tolist()])
def test_phases_in_place_of_chips_are_warned_of(phases):
    with pytest.warns(jd.JaxdtafWarning, match=r"jnp.exp\(1j \* phases\)") as told:
        level = jd.peak_db(phases, PROBLEM)
    assert told[0].filename == __file__
    assert jax.jit(jd.peak_db)(jnp.asarray(phases), PROBLEM) == pytest.approx(
        float(level), abs=1e-3
    )


@pytest.mark.parametrize("chips", [BARKER, 2.5 * BARKER, BARKER * np.hamming(13)])
def test_real_chips_are_not(chips):
    assert jd.peak_db(chips, PROBLEM) == pytest.approx(float(jd.peak_db(chips + 0j, PROBLEM)))


def test_chips_in_place_of_phases_are_warned_of():
    objective = jd.Objective(PROBLEM)
    with pytest.warns(jd.JaxdtafWarning, match=r"jnp.angle\(code\)"):
        level = objective(BARKER)
    assert jax.jit(objective)(BARKER) == pytest.approx(float(level), abs=1e-3)
    assert objective(BARKER + 0j) == pytest.approx(float(objective(np.angle(BARKER))), abs=1e-3)


class Smooth(jd.Stage):
    count: int

    def __call__(self, samples, rate):
        return jnp.convolve(samples, jnp.ones(self.count), "same")


class Longer(Smooth):
    def __call__(self, samples, rate):
        return jnp.pad(samples, (0, self.count))

    def output_length(self, count, rate):
        return count + self.count


@pytest.mark.parametrize("kind", [Smooth, Longer])
@pytest.mark.parametrize(
    "call", [jd.peak_db, jd.waveform, lambda code, problem: jd.Objective(problem)(code)]
)
def test_a_traced_field_that_sets_a_shape_is_named(kind, call):
    problem, code = PROBLEM.replace(chain=[kind(3)]), BARKER + 0j
    words = r"its count, .*eqx\.field\(static=True\)"
    with pytest.raises(jd.InputError, match=words):
        jax.jit(call)(code, problem)
    with pytest.raises(jd.InputError, match=words):
        jax.jit(lambda stage: call(code, PROBLEM.replace(chain=[stage])))(kind(3))


def test_that_remedy_works():
    class Static(Longer):
        count: int = eqx.field(static=True)

    assert jax.jit(jd.waveform)(BARKER, PROBLEM.replace(chain=[Static(3)])).shape == (107,)


@pytest.mark.parametrize("flags", [{"fm": True}, {"pulse": "none", "taper": "hann"}])
def test_no_samples_a_chip_is_refused(flags):
    with pytest.raises(jd.InputError, match=r"--pulse-rate\) is 0"):
        Transmitter(pulse_rate=0, **flags).stages()


@pytest.mark.parametrize(("level", "nbar"), [(30, 4), (35, 6), (40, 7), (50, 9)])
def test_a_taylor_window_has_the_stated_nbar(level, nbar):
    np.testing.assert_allclose(pulse_weights(f"taylor:{level}", 16), taylor(16, nbar, level))
