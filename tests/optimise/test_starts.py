"""The families of starts, their contest, and the pool that they feed."""

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.smooth_max import table_for
from jaxdtaf.optimise.search import formulas, mutations
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.optimise.search.shares import AdaptiveShares
from jaxdtaf.optimise.search.start_generator import ANY_CHANGES, SHAPE_CHANGES, StartGenerator

TABLE = table_for(jd.Problem(32, 3, 0.1), "peak")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def sidelobes(code):
    return np.abs(np.correlate(code, code, "full")[len(code) :])


def test_sweeps_are_the_textbook_codes(rng, monkeypatch):
    monkeypatch.setattr(formulas, "CHIRP_NOISE", (0, 0))
    monkeypatch.setattr(formulas, "OVERSWEEP", 0)
    known = [sidelobes(code) for code in (jd.codes.frank(64), jd.codes.p4(64))]
    drawn = [sidelobes(code) for code in np.exp(1j * formulas.sweeps(rng, 64, 20).T)]
    matches = np.isclose(np.array(drawn)[:, None], known).all(axis=2)
    assert matches.any(axis=1).all()
    assert matches.any(axis=0).all()


@pytest.mark.parametrize("length", [255, 300, 1024])
def test_sequences_have_twice_the_merit_factor_of_random_codes_or_more(length, rng):
    for code in np.exp(1j * formulas.sequences(rng, length, 4, periodic=False).T):
        assert length**2 / (2 * (sidelobes(code) ** 2).sum()) > 2


def test_a_periodic_sequence_of_its_own_length_is_ideal(rng):
    codes = np.exp(1j * formulas.sequences(rng, 63, 3, periodic=True).T)
    np.testing.assert_allclose(np.fft.ifft(np.abs(np.fft.fft(codes)) ** 2)[:, 1:], -1, atol=1e-9)


@pytest.mark.parametrize(
    "change", [*ANY_CHANGES, *SHAPE_CHANGES, mutations.slipped, mutations.flipped]
)
def test_a_change_takes_any_length_and_leaves_its_parents(change, rng):
    for length in 2, 3, 40:
        parents = rng.uniform(0, 6, (length, 8))
        children = change(rng, kept := parents.copy())
        assert children.shape == parents.shape
        assert np.isfinite(children).all()
        np.testing.assert_array_equal(kept, parents)
    assert not np.allclose(children, parents)


def test_a_flip_keeps_the_frequencies_but_at_its_two_joints(rng):
    parent = rng.uniform(0, 6, (40, 1))
    for child in mutations.flipped(rng, parent.repeat(20, axis=1)).T:
        assert np.isclose(np.diff(child)[:, None], np.diff(parent[:, 0])).any(axis=1).sum() >= 37


def test_a_slip_turns_one_way_by_less_than_a_whole_turn(rng):
    steps = np.diff(mutations.slipped(rng, np.zeros((400, 50))), axis=0)
    assert (np.sign(steps) == np.sign(steps[0])).all()
    assert 5.5 < np.median(np.abs(steps.sum(axis=0))) < 2 * np.pi


def test_the_family_that_wins_gets_the_budget_and_can_lose_it(rng):
    contest = AdaptiveShares({"a": 0.9, "b": 0.1})
    for winner in 1, 0:
        for _ in range(60):
            drawn = contest.draw(rng, 200)
            contest.credit(drawn, (drawn == winner) & (rng.random(200) < 0.1))
        assert 0.5 < contest.shares[winner] < 1


def test_a_start_generator_goes_on_from_its_state(rng):
    first, second = (StartGenerator(TABLE, variables_of(TABLE)) for _ in range(2))
    pool = Pool(TABLE.link, 8)
    pool.add(rng.uniform(0, 6, (32, 8)), np.arange(8.0))
    first.learn(first.draw(rng, pool, 100), rng.random(100))
    second.restore("a", first.state("a"))
    (copy := Pool(TABLE.link, 8)).restore("b", pool.state("b"))
    np.testing.assert_array_equal(
        first.draw(np.random.default_rng(1), pool, 100).angles,
        second.draw(np.random.default_rng(1), copy, 100).angles,
    )


def test_a_pool_keeps_one_of_a_codes_images(rng):
    angles, pool = rng.uniform(0, 6, 32), Pool(TABLE.link, 8)
    images = [angles, -angles, angles[::-1], 1 + 0.3 * np.arange(32) - angles[::-1]]
    pool.add(np.transpose([*images, rng.uniform(0, 6, 32)]), np.arange(5.0))
    assert pool.values.tolist() == [0, 4]
