import itertools

import jax
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.ambiguity.bands import band_points
from jaxdtaf.methods.alphabet import tabu
from jaxdtaf.problem.cuts import cuts_of
from tests import reference

QUICK = jd.Gradient(evaluations=30_000, shards=2)


def exhaustive_db(length, phases, lags, max_doppler):
    indices = np.array(list(itertools.product(range(phases), repeat=length - 1)))
    codes = np.exp(2j * np.pi * np.pad(indices, ((0, 0), (1, 0))) / phases)
    tones = np.exp(
        -2j * np.pi * np.outer(np.arange(length), np.linspace(-max_doppler, max_doppler, 401))
    )
    peaks = [np.abs((codes[:, k:] * codes[:, :-k].conj()) @ tones[:-k]).max(axis=1) for k in lags]
    return 20 * np.log10(np.max(peaks, axis=0).min() / length)


@pytest.mark.parametrize(
    ("length", "phases", "max_lag", "max_doppler"),
    [(12, 2, 4, 0.1), (10, 2, 9, 0.5), (7, 4, 3, 0.08), (8, 3, 2, 0.2)],
)
def test_short_codes_match_exhaustive_search(length, phases, max_lag, max_doppler):
    design = jd.design(jd.Problem(length, max_lag, max_doppler, phases=phases), QUICK)
    assert design.metrics.ntpsl_db == pytest.approx(
        exhaustive_db(length, phases, range(1, max_lag + 1), max_doppler), abs=2e-3
    )
    np.testing.assert_allclose(
        design.code, np.exp(2j * np.pi * design.indices / phases), atol=1e-15
    )


@pytest.mark.parametrize(("length", "peak"), [(13, 1), (32, 3)])
def test_the_binary_search_finds_the_known_optimum(length, peak):
    code = jd.design(
        jd.Problem(length, length - 1, 0, phases=2), jd.Gradient(evaluations=150_000, shards=2)
    ).code
    assert set(code.tolist()) == {1, -1}
    assert np.abs(np.correlate(code, code, "full")[length:]).max() == peak


def test_neighbours_are_scored_as_if_from_scratch():
    problem = jd.Problem(10, lags="1,4:2,9", max_doppler=0.1)
    land, x = tabu.Neighbourhood(cuts_of(problem).table, 8, 4, 4), reference.random_code(10)
    change = (np.exp(0.25j * np.pi) - 1) * x
    column = jax.numpy.asarray(x[None, :, None])
    scores = np.ravel(
        land.scores(column, jax.numpy.asarray(change[None, :, None]), land.values(column))
    )
    points, weighted = (
        band_points(10, 0.1, 4),
        list(zip(problem.lags, problem.weights, strict=True)),
    )
    direct = np.array(
        [
            sum(np.sum(np.abs(w * reference.dtaf(y, k, points)) ** 4) for k, w in weighted)
            for y in x + np.diag(change)
        ]
    )
    np.testing.assert_allclose(scores / scores[0], direct / direct[0], rtol=1e-4)

    starts = np.zeros((10, 2), np.int32), np.ones(2, np.uint32), np.full(2, 3, np.int32)
    assert jax.export.export(jax.jit(tabu.walk), platforms=["cuda"])(
        (land, 3), starts
    ).platforms == ("cuda",)


@pytest.mark.parametrize(("phases", "depth"), [(None, 40), (16, 14)])
@pytest.mark.usefixtures("brief_polish")
def test_constraints_combine_and_the_notches_are_proven(phases, depth):
    notches = [(0.2, 0.24, depth), (-0.3, -0.3, 10)]
    design = jd.design(
        jd.Problem(32, lags="1-2,9:0.25", max_doppler=0.03, notches=notches, phases=phases), QUICK
    )
    assert design.status == "completed"
    for low, high, asked in notches:
        assert reference.notch_depth_db(design.code, low, high) >= asked
    levels = design.metrics.lag_levels_db
    assert design.metrics.weighted_ntpsl_db == pytest.approx(
        max(levels[0], levels[1], levels[2] + 20 * np.log10(0.25))
    )
    assert design.metrics.weighted_ntpsl_db < -24


@pytest.mark.usefixtures("brief_polish")
def test_an_impossible_notch_gives_the_depth_reached():
    design = jd.design(
        jd.Problem(8, 1, 0, notches=[(-0.45, 0.45, 40)]), jd.Gradient(evaluations=20_000)
    )
    assert design.status == "notch_not_met"
    depth = reference.notch_depth_db(design.code, -0.45, 0.45)
    assert design.metrics.notches[0].proven_depth_db == pytest.approx(depth, abs=1e-4)
