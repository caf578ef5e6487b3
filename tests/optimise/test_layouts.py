"""Other arrangements of the same work give the same values."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf import devices
from jaxdtaf.methods.alphabet import tabu
from jaxdtaf.methods.alphabet.flips import NormGradient
from jaxdtaf.optimise.kernels import paths, stacks
from jaxdtaf.optimise.kernels.effort import Effort, Layout
from jaxdtaf.optimise.kernels.smooth_max import SmoothMax
from jaxdtaf.optimise.kernels.whitening import Whitening
from jaxdtaf.problem.cuts import cuts_of

SET = jd.Problem(12, 11, 0.05, codes=3, periodic=True)


def zones(count, kind):
    return [
        f"lags={4 + k % 3}-{6 + k % 2},doppler={k / 99}:{k / 80 + 0.01},{kind}"
        for k in range(1, count + 1)
    ]


def value_and_gradient(problem, **options):
    phases = np.random.default_rng(0).uniform(0, 6, problem.shape).astype(np.float32)
    return np.append(*jax.jit(jax.value_and_grad(jd.Objective(problem, **options)))(phases))


@pytest.mark.parametrize(
    ("problem", "kernel"),
    [
        (jd.Problem(16, 3, 0.1, notches=[(0.1, 0.2, 5)]), "products"),
        (jd.Problem(16, 3, 0.1, pulse="half-sine", codes=2), "products"),
        (SET, "correlation"),
        (jd.Problem(16, 3, 0.4), "fourier"),
    ],
)
def test_the_accelerator_layout_has_the_same_values_and_gradients(problem, kernel):
    cpu, other = (
        value_and_gradient(problem, kernel=kernel, layout=k) for k in ("cpu", "accelerator")
    )
    np.testing.assert_allclose(other, cpu, atol=1e-4)


@pytest.mark.parametrize(("layout", "has_loop"), [("cpu", True), ("accelerator", False)])
def test_lowered_for_cuda_a_step_has_no_loop_over_cuts(layout, has_loop):
    objective = jd.Objective(jd.Problem(128, 12, 3 / 128), layout=layout)
    step = jax.jit(jax.grad(lambda phases: objective(phases).sum()))
    lowered = jax.export.export(step, platforms=["cuda"])(np.zeros((64, 128), np.float32))
    assert ("while" in lowered.mlir_module()) == has_loop


def test_an_accelerator_s_batch_follows_its_memory(monkeypatch):
    table, batches = cuts_of(jd.Problem(1024, 32, 0.003)).table, []
    for memory in 1e8, 8e8:
        monkeypatch.setattr(devices, "ASSUMED_MEMORY", memory)
        batches.append(Effort.of(table, Layout.named("accelerator")).batch)
    assert batches[1] == 8 * batches[0]


def test_a_design_takes_the_layout_and_the_batch_and_names_its_device(tmp_path):
    method = jd.Gradient(evaluations=600, polish=False, shards=1, layout="accelerator", batch=6)
    design = jd.load(jd.design(jd.Problem(12, 2, 0.05), method).save(tmp_path / "a.npz"))
    assert (design.settings["batch"], design.device) == (6, "cpu:0")
    assert design.metrics.ntpsl_db < -25 and "batch" not in jd.Gradient().settings


def test_a_device_without_double_precision_leaves_that_work_to_the_cpu(monkeypatch):
    monkeypatch.setattr(devices, "WITH_DOUBLE_PRECISION", ())
    with devices.double_precision():
        assert jax.config.jax_default_device.platform == "cpu"
        assert jax.numpy.zeros(1).dtype == np.float64


def zoned(count, **options):
    both = zones(count, "weight=2") + zones(count, "ceiling=-20")
    return jd.Problem(12, 2, 0.05, zones=both, **options)


@pytest.mark.parametrize("pulse", [None, "rrc:0.35"])
def test_stacked_zones_have_the_same_values_and_no_more_code(pulse, monkeypatch):
    problem = partial(zoned, pulse=pulse)

    def whitened(table=cuts_of(problem(4)).table):  # noqa: B008
        objective, angles = SmoothMax(table), np.arange(12.0)[:, None] ** 3
        whitening, levels = Whitening.of(table, objective), np.array([0.01])
        value = jax.jit(lambda x: whitening(objective, objective.variables.signals(x), levels))
        return value(angles)

    few, many = (jax.make_jaxpr(jd.Objective(problem(n)))(np.zeros(12)) for n in (12, 30))
    assert str(many).count("\n") < 1.1 * str(few).count("\n")
    together = np.append(value_and_gradient(problem(4)), whitened())
    monkeypatch.setattr(stacks, "STACKED_FROM", 99)
    np.testing.assert_allclose(
        np.append(value_and_gradient(problem(4)), whitened()), together, atol=1e-3
    )


def test_a_walk_over_stacked_zones_takes_the_same_steps_with_no_more_code(monkeypatch):
    def walk(count):
        land = tabu.Neighbourhood(cuts_of(zoned(count)).table, 4, 4, 4)
        indices = np.random.default_rng(0).integers(0, 4, (12, 3), np.int32)
        return partial(tabu.walk, (land, 5)), (indices, np.ones(3, np.uint32), np.full(3, 2))

    few, many = (str(jax.make_jaxpr(f)(columns)).count("\n") for f, columns in map(walk, (15, 35)))
    assert many < 1.3 * few
    function, columns = walk(5)
    together = jax.jit(function)(columns)
    monkeypatch.setattr(tabu, "STACKED_FROM", 99)
    apart = jax.jit(walk(5)[0])(columns)
    np.testing.assert_array_equal(together[0], apart[0])
    np.testing.assert_allclose(together[1], apart[1], rtol=1e-4)


def test_a_set_s_pairs_have_the_same_values_in_blocks(monkeypatch):
    def walk_s():
        signs = np.sign(np.random.default_rng(0).normal(size=36)).astype(np.float32)
        slopes = jax.grad(NormGradient(cuts_of(SET).table, 2), has_aux=True)
        return np.append(*jax.jit(slopes)(signs))

    whole = np.append(value_and_gradient(SET, kernel="correlation"), walk_s())
    monkeypatch.setattr(paths, "MOST_SAMPLES", 10)
    assert isinstance(jd.Objective(SET).minimised[0], stacks.Stack)
    blocks = np.append(value_and_gradient(SET, kernel="correlation"), walk_s())
    np.testing.assert_allclose(blocks, whole, atol=1e-4)


def test_the_largest_sets_fit_in_a_few_gigabytes():
    problem = jd.Problem(1023, 1022, 8.8 / 1023, codes=31, periodic=True, phases=2)
    assert jd.Gradient(shards=2).memory(problem) < 4e9
