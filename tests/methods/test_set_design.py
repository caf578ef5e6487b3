"""Every method designs sets and periodic codes."""

import itertools

import jax
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.methods.alphabet import flips, tabu
from jaxdtaf.problem.cuts import cuts_of
from tests import reference

SEARCH = jd.Gradient(evaluations=15_000, shards=2)
PAIR = reference.random_set(2, 10)
MIXED = jd.Problem(
    10, 2, 0.04, codes=2, cross_weight=2, zones="lags=-4..-3,doppler=0.1:0.2", notches="0.2:0.3:9"
)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("kernel", ["products", "correlation", "fourier"])
def test_the_objective_tends_to_the_proven_level_and_has_its_gradient(periodic, kernel):
    problem, angles = MIXED.replace(periodic=periodic), np.angle(PAIR)
    objective, metrics = (
        jd.Objective(problem, density=60, kernel=kernel),
        jd.evaluate(PAIR, problem),
    )
    direction = np.random.default_rng(1).normal(size=PAIR.shape)
    with jax.enable_x64():
        function = jax.jit(jax.vmap(jax.value_and_grad(objective), (0, None)))
        points = angles + np.multiply.outer([0, 1e-6, -1e-6], direction)
        (values, gradients), sharp = map(np.array, function(points, 8.0)), function(points, 1e5)[0]
        assert float(sharp[0]) == pytest.approx(
            metrics.weighted_ntpsl_db + 2 * metrics.shortfall_db, abs=0.03
        )
    assert np.vdot(gradients[0], direction) == pytest.approx(
        (values[1] - values[2]) / 2e-6, rel=1e-5
    )


@pytest.mark.parametrize("periodic", [False, True])
def test_a_walks_running_samples_are_those_of_its_code(periodic):
    land = tabu.Neighbourhood(cuts_of(MIXED.replace(periodic=periodic)).table, 4, 4, 4)
    x, d = jax.numpy.asarray(PAIR[..., None]), np.array([(1j - 1) * PAIR[1, 8]], np.complex64)

    @jax.jit
    def both_ways(x):
        place, changed = (np.array([1]), np.array([8])), x.at[1, 8].add(d)
        return [(b.moved(b.values(x), x, *place, d), b.values(changed)) for b in land.blocks]

    for moved, expected in both_ways(x):
        np.testing.assert_allclose(moved, expected, atol=1e-4)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_short_binary_pair_matches_exhaustive_search(periodic):
    problem = jd.Problem(6, 2, 0.05, codes=2, phases=2, periodic=periodic)
    signs = np.array(list(itertools.product([1, -1], repeat=10))).reshape(-1, 2, 5)
    sets = np.pad(signs, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    dopplers, levels = np.linspace(-0.05, 0.05, 41), []
    for pair in sets:
        cuts = itertools.product(range(2), range(2), range(-2, 3))
        levels.append(
            max(
                np.abs(reference.cross(pair[i], pair[j], lag, dopplers, periodic)).max()
                for i, j, lag in cuts
                if lag or i != j
            )
        )
    assert jd.design(problem, SEARCH).metrics.ntpsl_db == pytest.approx(
        20 * np.log10(min(levels) / 6), abs=0.01
    )


@pytest.mark.parametrize(
    "method", [SEARCH, jd.SROCR(sdp="interior", zeta=4)], ids=["search", "srocr"]
)
@pytest.mark.parametrize("shape", [(2, False), (1, True)], ids=["set", "periodic"])
@pytest.mark.usefixtures("brief_polish")
def test_a_design_is_low_and_true(method, shape, tmp_path):
    count, periodic = shape
    design = jd.design(jd.Problem(12, 1, 0.04, codes=count, periodic=periodic), method)
    assert design.codes.shape == (count, 12)
    assert (
        reference.set_db(design.codes, 1, 0.04, periodic) <= design.metrics.ntpsl_bound_db < -21.5
    )
    assert jd.load(design.save(tmp_path / "a.npz")).summary() == design.summary()


def test_a_zero_correlation_zone_is_found_even_at_its_bound():
    codes = jd.design(jd.Problem(16, 3, 0, codes=4, periodic=True), SEARCH).codes  # K(L + 1) = N
    assert reference.set_db(codes, 3, 0, periodic=True) < -200


def test_a_set_that_would_not_fit_is_refused_at_once():
    with pytest.raises(jd.InputError, match="K²"):
        jd.Problem(1023, 1022, 0, codes=500)
    with pytest.raises(jd.InputError, match="fewer codes"):
        jd.design(jd.Problem(1023, 1022, 0.5, codes=64), progress=pytest.fail)


@pytest.mark.parametrize(("phases", "periodic"), [(2, True), (2, False), (8, False)])
def test_the_gradient_walk_sees_the_true_samples(monkeypatch, phases, periodic):
    monkeypatch.setattr(flips, "DENSITY", 40)
    monkeypatch.setattr(flips, "BASIS_TOLERANCE", 1e-6)
    monkeypatch.setattr(flips, "MAX_RANK", 0 if periodic else 64)
    problem = MIXED.replace(periodic=periodic, phases=phases)
    slopes, indices = (
        flips.NormGradient(cuts_of(problem).table, phases),
        jd.codes.quantise(PAIR, phases),
    )
    metrics = jd.evaluate(jd.codes.sendable(PAIR, phases), problem)
    level = jax.jit(lambda indices: slopes(slopes.chips(indices))[1])(indices.ravel())
    assert float(level) == pytest.approx(
        metrics.weighted_ntpsl_db + tabu.SHORTFALL_WEIGHT * metrics.shortfall_db, abs=0.15
    )


def test_long_walks_take_a_binary_set_well_under_a_gold_set(monkeypatch):
    monkeypatch.setattr("jaxdtaf.methods.alphabet.schedule.LONG_FROM_PRICE", 0)
    problem = jd.Problem(127, 126, 1 / 127, codes=3, phases=2, periodic=True)
    design = jd.design(problem, jd.Gradient(evaluations=1500))
    assert set(design.history["stage"]) == {"tabu"}
    assert set(design.code.ravel().tolist()) == {1, -1}
    assert design.metrics.ntpsl_db < jd.evaluate(jd.codes.gold(127, 3), problem).ntpsl_db - 2


def test_a_long_walk_lowers_for_cuda():
    column = np.zeros((20, 1), np.int32)
    state = flips.Walk(column, column, np.ones(1, "u4"), np.ones(1, "i4"), column, np.ones(1, "f4"))
    shared = flips.NormGradient(cuts_of(MIXED).table, 2), 3
    assert jax.export.export(jax.jit(flips.walk), platforms=["cuda"])(shared, state).platforms == (
        "cuda",
    )
