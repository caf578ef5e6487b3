"""The anneal's dynamics, and the generations that use it."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.optimise.kernels import annealing, lbfgs
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.driver import Search
from jaxdtaf.optimise.search.pool import SAME_MINIMUM, Pool
from jaxdtaf.problem.cuts import cuts_of

ANNEAL_BELOW = jd.Problem(32, 3, 3 / 32)


def started(problem, evaluations):
    run = jd.Run(problem, criterion="weighted_ntpsl_db", seed=0, time_limit=None, progress=None)
    return Search(problem, "peak", 2, run.rng), Budget(run, evaluations)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.mark.parametrize("inverse_temperature", [30.0, 300.0])
def test_each_variable_of_a_bowl_holds_half_a_unit_of_heat(inverse_temperature):
    stiffness = np.linspace(1, 3, 64, dtype=np.float32)[:, None]
    _, means, _ = annealing.anneal(
        lambda x: (stiffness * x**2).sum(0),
        noise(0, 64, 32) / inverse_temperature**0.5,
        noise(1, 64, 32),
        jnp.full(2, inverse_temperature),
        600,
    )
    # Leapfrog steps of this length widen a bowl by about a third.
    assert 1 <= inverse_temperature * means.mean() / 32 <= 1.45


def test_an_anneal_crosses_passes_at_which_a_descent_stops():
    def washboard(x):
        return (x**2 / 8 - jnp.cos(3 * x)).sum(0)

    starts = 5 * noise(0, 32, 16)
    warm, *_ = annealing.anneal(washboard, starts, noise(1, 32, 16), jnp.array([1.0, 8.0]), 2000)
    annealed, descended = (lbfgs.minimise(washboard, x, 60)[1] for x in (warm, starts))
    assert annealed.mean() < descended.mean() - 16  # a quarter of a pass for each variable


def test_a_start_with_no_gradient_moves_on():
    zeros = jnp.zeros((8, 2))
    moved, means, _ = annealing.anneal(
        lambda x: (x**2).sum(0), zeros, noise(0, 8, 2), jnp.ones(2), 1
    )
    assert np.sqrt((moved**2).mean(0)) == pytest.approx(annealing.LONGEST_STEP)
    assert not means.any()


def test_an_anneal_takes_the_same_path_in_shorter_and_narrower_calls(monkeypatch):
    def path():
        search, budget = started(ANNEAL_BELOW, 10**6)
        return np.exp(1j * search.moves.anneal(starts, 1.0, 6, budget)[0])

    search, _ = started(ANNEAL_BELOW, 1)
    assert search.effort.joined > 1
    starts = noise(0, 32, search.effort.joined * search.width)
    whole = path()
    monkeypatch.setattr("jaxdtaf.optimise.kernels.effort.Effort.steps_per_call", 2)
    assert search.effort.joined == 1
    assert np.abs(path() - whole).max() < 1e-2


@pytest.mark.parametrize(
    ("problem", "anneals"),
    [
        (ANNEAL_BELOW, True),
        (jd.Problem(32, 31, 0), True),
        (jd.Problem(64, 3, 1 / 64), False),
        (ANNEAL_BELOW.replace(phases=8), False),
        (jd.Problem(128, 3, 0.5), False),
        (ANNEAL_BELOW.replace(taps=32, max_loss_db=0.1), False),
        (jd.Problem(256, 8, 1 / 256, codes=16), False),
    ],
    ids=["crowded", "at rest", "angles to spare", "alphabet", "no whitening", "filter", "dear"],
)
def test_which_problems_are_annealed(problem, anneals):
    assert ("stock" in started(problem, 1)[0].kept) == anneals


@pytest.mark.parametrize("evaluations", [1, 3000, 190_000])
def test_every_budget_fills_the_joined_batches(evaluations):
    search, budget = started(ANNEAL_BELOW, evaluations)
    while budget.left > 0:
        search.round(budget)
    one_step_of_each_stage = (2 * search.effort.joined + 3) * search.width
    assert len(search.pool)
    assert evaluations <= budget.spent <= evaluations + one_step_of_each_stage


def test_one_deep_valley_does_not_take_every_place():
    search, budget = started(jd.Problem(65, 63, 0), 600_000)
    while budget.left > 0:
        search.round(budget)
    random_minimum = -26
    assert (search.kept["stock"].values < random_minimum).sum() > 100


def test_the_stock_is_made_again_under_a_new_penalty():
    search, budget = started(ANNEAL_BELOW, 300_000)
    search.round(budget)
    population = search.kept["stock"]
    population.values = population.values - 100
    search.raise_penalty(1.0, budget)
    search.round(budget)
    assert population.penalty == search.pool.penalty
    assert population.values.min() > -40


def test_a_minimum_that_a_stiffer_penalty_moves_is_proven_at_once(monkeypatch):
    """No later round need beat it, and without a polish nothing else would offer it."""
    offered, offer = [], jd.Run.offer

    def watched(run, code):
        offered.append(code.code)
        return offer(run, code)

    def only_round(search, budget, usual=Search.round):
        if len(search.pool):
            budget.spent = budget.limit
            return False
        return usual(search, budget)

    monkeypatch.setattr(jd.Run, "offer", watched)
    monkeypatch.setattr(Search, "round", only_round)
    monkeypatch.setattr("jaxdtaf.optimise.search.driver.POLISHABLE_DB", 0)
    jd.design(ANNEAL_BELOW, jd.Gradient(evaluations=300_000, shards=2, polish=False))
    _classic, first, moved = offered
    assert not np.array_equal(first, moved)


@given(st.integers(0, 2**32 - 1), st.integers(1, 12))
def test_a_pool_keeps_what_a_comparison_of_all_pairs_keeps(seed, size):
    rng, pool = np.random.default_rng(seed), Pool(cuts_of(ANNEAL_BELOW).table.link, size)
    valleys = rng.uniform(0, 7, (32, 6))
    for _ in range(3):
        new, values = (
            valleys[:, rng.integers(6, size=8)] + rng.normal(0, 0.23, (32, 8)),
            rng.random(8),
        )
        steps = np.exp(1j * np.diff(np.hstack([pool.angles, new]).T))
        everyone, kept = np.append(pool.values, values), []
        for i in everyone.argsort():
            if all(abs(np.vdot(steps[i], steps[k])) / 31 <= SAME_MINIMUM for k in kept):
                kept.append(i)
        pool.add(new, values)
        assert pool.values.tolist() == everyone[kept[:size]].tolist()


def test_a_wide_brood_is_compared_in_parts(monkeypatch):
    rng, pool = np.random.default_rng(0), Pool(cuts_of(ANNEAL_BELOW).table.link, 4)
    valleys = rng.uniform(0, 7, (32, 6))
    pool.add(valleys[:, :2], np.zeros(2))
    which, values = rng.integers(6, size=20), rng.random(20)
    monkeypatch.setattr("jaxdtaf.optimise.search.pool.MOST_ROWS", 7)
    expected = [w < 2 or v > values[which == w].min() for w, v in zip(which, values, strict=True)]
    assert pool.known(valleys[:, which], values).tolist() == expected
