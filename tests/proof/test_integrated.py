"""The ISL's proof and `isl_db`, against direct sums."""

import math
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.problem.refusals import REFUSALS
from jaxdtaf.proof import integrated
from tests import reference
from tests.link.test_random_links import CHAINS, LAST, RECEIVERS, TIMINGS, Bench, Case, N

pytestmark = pytest.mark.filterwarnings("ignore")


def test_barker_13_has_its_merit_factor():
    found = jd.evaluate(jd.codes.barker(13), max_lag=12, max_doppler=0)
    assert found.merit_factor == pytest.approx(169 / 12)
    assert found.isl_db == pytest.approx(10 * math.log10(12 / 169))
    assert 0 < found.isl_bound_db - found.isl_db < 1e-6
    assert jd.evaluate(jd.codes.barker(13), max_lag=11, max_doppler=0).merit_factor is None


@settings(max_examples=15)
@example("one", 40, 2, 0.5, 0)  # by the cuts' spectra
@example("set", 40, 2, 0.3, 1)
@example("periodic", 40, 2, 0.3, 2)
@example("filter", 40, 2, 0.5, 3)
@example("train", 9, 2, 0.3, 4)  # on several panels
@example("set", 9, 8, 0.06, 0)  # with every lag of a pair
@example("periodic set", 9, 4, 0.06, 0)
@example("set", 9, 8, 0.06, 1)
@given(
    st.sampled_from(["one", "set", "periodic", "filter", "train"]),
    st.integers(9, 24),
    st.integers(1, 4),
    st.sampled_from([0, 0.004, 0.06, 0.3]),
    st.integers(0, 999),
)
def test_the_bound_of_chips_holds_and_is_tight(kind, length, last, doppler, seed):
    rng, region, taps = np.random.default_rng(seed), {"periodic": "periodic" in kind}, None
    code = reference.random_set(2 if "set" in kind or kind == "train" else 1, length, seed)
    sent = received = code
    if kind == "filter":
        received = code + 0.1 * rng.normal(size=code.shape)
        taps = received[0]
    elif kind == "train":
        region = {"train": 2, "pri": 3 * length, "train_window": [1, 0.5]}
        sent, received = (
            reference.with_gaps(x, 3 * length)[None] for x in (code, code * [[1], [0.5]])
        )
    cross_weight, weights = 0.7 if "set" in kind else 1, rng.uniform(0.3, 2, last) ** (seed % 3)
    region |= {"lags": range(1, last + 1), "weights": weights, "cross_weight": cross_weight}
    found = jd.evaluate(np.squeeze(code), filter=taps, max_doppler=doppler, **region)

    def level_db(weights, cross_weight, low=-doppler, high=doppler):
        signed = dict(zip(range(-last, last + 1), [*weights[::-1], 1, *weights], strict=True))
        arguments = "periodic" in kind, cross_weight

        def energy(f):
            return reference.sidelobe_energy(sent, received, signed, f, *arguments)

        points = int(20 * sent.shape[1] * (high - low)) + 20
        return 10 * np.log10(reference.peak(energy, low, high, points))

    plain, weighted = level_db(np.ones(last), 1), level_db(weights, cross_weight)
    assert found.isl_db - 1e-9 <= plain <= found.isl_bound_db < plain + 0.001
    assert found.weighted_isl_db - 1e-9 <= weighted <= found.weighted_isl_bound_db
    assert found.weighted_isl_bound_db < weighted + 0.001
    attained = level_db(np.ones(last), 1, found.isl_doppler, found.isl_doppler)
    assert attained == pytest.approx(found.isl_db, abs=1e-6)


@pytest.mark.parametrize(
    ("route", "region"),
    [
        ("_by_spectra", {"max_doppler": 0.5}),
        ("_on_panel", {"max_doppler": 0.06}),
        ("_by_strips", {"max_speed": 5, "wideband": True}),
    ],
)
def test_a_batch_takes_each_route_as_its_codes_do_alone(route, region):
    radar = jd.Radar(chip_rate=1e3, carrier=4e3, wave_speed=1500)
    codes, problem = reference.random_set(2, 40), jd.Problem(40, 2, radar=radar, **region)
    with mock.patch.object(integrated, route, wraps=getattr(integrated, route)) as spy:
        batch = jd.evaluate_batch(codes, problem)
    assert spy.called
    assert batch[1].isl_bound_db == pytest.approx(jd.evaluate(codes[1], problem).isl_bound_db)


@settings(max_examples=4)
@example(Case("rect, amplifier", "short", "periodic", False, 568))
@example(Case("chips", "output", "one", True, 0))
@example(Case("pulse", "filter", "one", True, 1))
@example(Case("sampled", "kept", "periodic", False, 2))
@example(Case("sampled", "output", "one", True, 3))
@example(Case("fm, response", "input", "window", False, 4))
@given(
    st.builds(
        Case,
        st.sampled_from(CHAINS),
        st.sampled_from(RECEIVERS),
        st.sampled_from(TIMINGS),
        st.sampled_from([False, False, False, True]),
        st.integers(0, 999),
    )
)
def test_the_bound_of_any_link_holds_and_is_attained(case):
    taps, held = case.filter()
    code, taps = np.squeeze(case.code), None if taps is None else np.squeeze(taps)
    try:
        found = jd.evaluate(code, filter=taps, length=N, **case.arguments())
    except jd.InputError as error:
        assert str(error) in map(str, REFUSALS)
        return
    bench, rate, codes = Bench(case, held), round(found.problem.rate), range(case.codes)
    step, reach = case.rate / rate, N * case.rate * (0.5 if case.periodic else 2)
    delays, bench.start = np.arange(-reach, reach + step, step), 0
    own = np.array([[bench.cut(k, k, delay, 0) for delay in delays] for k in codes]).min(axis=0)
    losses = -20 * np.log10(own + 1e-20)
    top = losses.argmin()
    if case.receiver == "filter":  # whose middle is its peak, unless another is clearly better
        top += np.abs(losses[top - 2 : top + 3] - found.loss_db).argmin() - 2
    bench.start = math.floor(delays[top] + 0.5)

    def energy(i, j, lags, doppler):
        return sum(bench.cut(i, j, delays[top] + lag * step, doppler) ** 2 for lag in lags)

    def sidelobes(i, j, doppler):
        if i != j:
            return energy(i, j, every, doppler)
        # Between whole lags the sum stands for an integral, whose first sample counts half.
        return energy(j, j, outside, doppler) - (rate > 1) * energy(j, j, outside[:2], doppler) / 2

    every, outside = range(-LAST * rate, LAST * rate + 1), reference.both_signs(rate, LAST * rate)
    lobes = [energy(j, j, range(1 - rate, rate), 0) for j in codes]

    def level_db(doppler):
        sums = [sum(sidelobes(i, j, doppler) for i in codes) for j in codes]
        return 10 * np.log10(np.max(np.divide(sums, lobes)))

    # A stretched band-limited echo loses the part of its band that the receiver lacks.
    is_held = case.chain.startswith(("chips", "rect"))
    slack = 0.1 if case.is_stretched and not is_held else 1e-6
    slack += 0.02 * (case.is_sampled and case.pulses > 1)  # whose pulses ring across the gaps
    assert level_db(found.isl_doppler) == pytest.approx(found.isl_db, abs=slack)
    assert found.isl_bound_db - found.isl_db < (0.03 if case.is_stretched and is_held else 0.001)
    for share in -1, 1, case.rng.uniform(-1, 1):
        assert level_db(share * found.problem.max_doppler) <= found.isl_bound_db + slack


@pytest.mark.parametrize(
    "case",
    [
        Case("chips", "filter", "set", False, 0),
        Case("fm, response", "input", "window", False, 4),
        Case("sampled", "output", "one", False, 2),
    ],
)
def test_isl_db_is_what_evaluate_proves(case):
    taps, _ = case.filter()
    code = np.squeeze(case.code)
    region = case.arguments() | {"max_doppler": 0.2, "weights": [1, 2, 0.5]}
    given = jd.Design.of(
        code, filter=None if taps is None else np.squeeze(taps), length=N, **region
    )
    with jax.enable_x64():
        assert jd.isl_db(given) == pytest.approx(given.metrics.weighted_isl_db, abs=1e-3)
        assert jd.isl_db(given, weighted=False) == pytest.approx(given.metrics.isl_db, abs=1e-3)


def test_isl_db_has_the_slope_of_the_proven_level_under_jit_and_vmap():
    problem, rng = jd.Problem(N, LAST, 0.2), np.random.default_rng(0)
    phases, step = rng.uniform(0, 7, (2, N)), 1e-3 * rng.normal(size=N)
    slope = jax.jit(jax.vmap(jax.grad(lambda x: jd.isl_db(jnp.exp(1j * x), problem))))
    after, before = (
        np.array([m.isl_db for m in jd.evaluate_batch(np.exp(1j * (phases + d)), problem)])
        for d in (step, -step)
    )
    assert slope(phases) @ step == pytest.approx((after - before) / 2, rel=0.02)


def test_isl_db_says_what_it_does_not_take():
    radar, code = jd.Radar(chip_rate=1e3, carrier=4e3), reference.random_code(N)
    with pytest.raises(jd.InputError, match="stretched echoes"):
        jd.isl_db(code, jd.Problem(N, LAST, 0.01, radar=radar, wideband=True))
    with pytest.raises(jd.InputError, match="only zones"):
        jd.isl_db(code, jd.Problem(N, zones=[jd.Zone(lags=[2], doppler=(0, 0.1), weight=1)]))
