"""Designs for the ISL, for limits and masks, with no inner lobe, and for the user's own loss."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxdtaf as jd
from jaxdtaf.optimise.kernels.filters import WhitenedFilters
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.smooth_max import table_for
from jaxdtaf.optimise.newton import bfgs
from jaxdtaf.optimise.newton.polish import Polisher
from jaxdtaf.optimise.search.moves import Moves

QUICK = jd.Gradient(evaluations=2000, shards=1, batch=8)
CHAIN = [jd.FM(4), jd.Taper("tukey:0.2")]
CHIRP = jd.Problem(24, 23, 0, chain=CHAIN)
SWEEP = jd.Filtered(jd.codes.nlfm(24))


def polished(problem, start=SWEEP):
    """The polish alone, which has far less to compile than a search."""
    run = jd.Run(problem, criterion=jd.Method.criterion, seed=0, time_limit=None, progress=None)
    polisher = Polisher(run)
    polisher.finish([polisher.variables.of(start)])
    pair = jd.Filtered(run.best[0], run.best_filter)
    return pair, jd.evaluate(pair, problem)


def output(pair, problem):
    """The compressed pulse over its peak, and the delays in samples."""
    samples = np.asarray(problem.link.chain.sent(pair.code))
    sizes = np.abs(np.correlate(samples, samples if pair.filter is None else pair.filter, "full"))
    return sizes / sizes.max(), np.arange(len(sizes)) - sizes.argmax()


def from_first_null_db(pair, problem):
    sizes, delays = output(pair, problem)
    sizes *= np.abs(delays) <= problem.max_lag * problem.rate
    sides = sizes[delays >= 0], sizes[delays <= 0][::-1]
    ends = (np.argmax(side > np.minimum.accumulate(side) * 10**0.05) for side in sides)  # 1 dB up
    return 20 * np.log10(
        max(side[end or -2 :].max() for side, end in zip(sides, ends, strict=True)) + 1e-20
    )


def summed_isl_db(pair, problem):
    (sizes, delays), end = output(pair, problem), problem.min_delay * problem.rate
    shares = np.clip(np.abs(delays) - end + (0.5 if problem.rate > 1 else 1), 0, 1)
    shares *= np.abs(delays) <= problem.max_lag * problem.rate
    return 10 * np.log10(shares @ sizes**2 / np.sum(sizes[np.abs(delays) < end] ** 2))


@pytest.mark.parametrize("curvature", [bfgs.Curvature, bfgs.LimitedCurvature])
def test_bfgs_finds_the_minimum_of_a_curved_valley(curvature):
    from scipy.optimize import rosen, rosen_der

    *_, last = bfgs.descend(lambda x: (rosen(x), rosen_der(x)), np.zeros(6), curvature())
    assert last.place == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"codes": 2, "weights": [1, 2, 3]},
        {"periodic": True, "min_delay": 2, "max_doppler": 0},
        {"pulse": "rrc:0.35", "train": 2, "pri": 30, "max_doppler": 0.002},
    ],
)
def test_the_objective_tends_to_the_proven_isl(changes):
    problem = jd.Problem(12, 3, 0.03, minimise="isl").replace(**changes)
    phases = np.random.default_rng(0).uniform(0, 6, problem.shape)
    proven = jd.evaluate(np.exp(1j * phases), problem).weighted_isl_db
    objective = jax.jit(jd.Objective(problem, density=24), static_argnums=1)
    assert objective(phases, 1e4) == pytest.approx(proven, abs=0.02)


def test_the_lowest_isl_of_a_plain_code_is_that_of_a_second_solver():
    problem = jd.Problem(25, 24, 0)

    def isl_db(angles):
        return summed_isl_db(jd.Filtered(np.exp(1j * angles)), problem)

    least = minimize(isl_db, np.angle(jd.codes.frank(25))).fun
    design = jd.design(problem, minimise="isl", goal_db=least + 0.01)
    assert (design.status, design.criterion) == ("goal_met", "weighted_isl_db")
    assert isl_db(np.angle(design.code)) <= design.metrics.isl_bound_db <= least + 0.01


def test_a_binary_code_of_12_chips_reaches_the_best_merit_factor():
    design = jd.design(jd.Problem(12, 11, 0, phases=2, minimise="isl"), QUICK)
    assert design.metrics.merit_factor == pytest.approx(7.2)  # the known optimum, 144/20


def test_each_level_is_lowest_under_a_limit_on_the_other():
    lowest = polished(CHIRP.replace(minimise="isl"))[1]
    limit_db = lowest.isl_db + 0.5
    pair, limited = polished(CHIRP.replace(max_isl_db=limit_db))
    assert limit_db - 0.05 < summed_isl_db(pair, CHIRP) <= limited.isl_bound_db <= limit_db
    assert limited.ntpsl_db < lowest.ntpsl_db - 1
    # The same point of the trade, reached from the other side.
    other = polished(CHIRP.replace(minimise="isl", max_psl_db=limited.ntpsl_db))[1]
    assert other.shortfall_db == 0
    assert other.isl_db == pytest.approx(limit_db, abs=0.1)


def test_a_limit_that_cannot_be_met_has_its_status_and_the_level_reached():
    metrics = polished(CHIRP.replace(max_isl_db=-80))[1]
    assert jd.Status.COMPLETED.given(metrics) == "isl_not_met"
    lowest = polished(CHIRP.replace(minimise="isl"))[1]
    assert metrics.isl_db == pytest.approx(lowest.isl_db, abs=0.05)


def test_a_mask_with_two_sides_is_designed_for_and_holds_at_a_higher_rate():
    problem = CHIRP.replace(mask="-0.6:-26,+0.9:-42")
    assert jd.evaluate(polished(CHIRP.replace(minimise="isl"))[0], problem).shortfall_db > 1
    design = jd.design(problem, QUICK)
    assert design.status == "completed"
    assert max(level.excess_db for level in design.metrics.mask) > -0.1
    for rate in 4, 64:
        samples = jd.waveform(design.code, CHIRP.replace(chain=[jd.FM(rate), CHAIN[1]]))
        power, at = np.abs(np.fft.fft(samples, 2**16)) ** 2, np.fft.fftfreq(2**16, 1 / rate)
        assert power[at <= -0.6].max() <= 10**-2.6 * power.max()
        assert power[at >= 0.9].max() <= 10**-4.2 * power.max()


@pytest.mark.parametrize(
    "problem",
    [CHIRP.replace(min_delay=6), jd.Problem(24, 10, 0.03, min_delay=7)],
    ids=["dense", "after Newton's steps"],
)
def test_a_main_lobe_falls_steadily_unless_it_is_left_free(problem):
    start = jd.Filtered(jd.codes.p4(24))
    (pair, steady), (_, free) = (
        polished(problem.replace(free_main_lobe=is_free), start) for is_free in (False, True)
    )
    assert free.inner_lobe_db > free.ntpsl_db + 3
    assert from_first_null_db(pair, problem) <= steady.ntpsl_bound_db < free.inner_lobe_db - 3


def test_an_inner_lobe_counts_in_the_rank_and_against_a_goal():
    class Offers(jd.Method):
        def solve(self, run):
            for code in jd.codes.lfm(48), jd.codes.nlfm(48):
                run.offer(code)

    problem = jd.Problem(48, 40, 0, min_delay=24, chain=[jd.FM(4)])
    steady, free = (
        jd.design(problem.replace(free_main_lobe=is_free), Offers(), goal_db=-31)
        for is_free in (False, True)
    )
    assert (steady.status, free.status) == ("goal_not_met", "goal_met")
    assert steady.metrics.inner_lobe_db < free.metrics.inner_lobe_db - 10


def test_a_penalty_is_not_stiffened_once_the_proof_finds_the_limit_met():
    """The samples hold each side of a band to its share, and the proof only the band's width."""
    problem = jd.Problem(48, 47, 0, min_delay=3, chain=[jd.FM(4)], max_bandwidth=0.88)
    metrics = polished(problem, jd.Filtered(jd.codes.nlfm(48)))[1]
    assert (metrics.shortfall_db, metrics.ntpsl_db < -37) == (0, True)


def test_a_filter_that_is_designed_with_a_chirp_gains_far_more_than_its_loss():
    problem = CHIRP.replace(minimise="isl")
    matched = polished(problem)
    pair, joint = polished(problem.replace(max_loss_db=0.7), matched[0])
    assert summed_isl_db(pair, problem) <= joint.isl_bound_db < matched[1].isl_db - 8
    assert joint.loss_db <= 0.7
    assert joint.inner_lobe_db is None


def test_a_chirp_with_a_filter_is_searched_without_whitening():
    """Whitened descents end in minima some 30 dB too high, with the filter at its whole loss."""
    matched, joint = (
        Moves(problem, "peak", 1, lambda: 2.0) for problem in (CHIRP, CHIRP.replace(max_loss_db=1))
    )
    assert (matched.whitening is None, joint.whitening is None) == (False, True)


@pytest.mark.usefixtures("brief_polish")
@pytest.mark.parametrize("limit", [{}, {"max_bandwidth": 1.6}], ids=["Newton", "dense"])
def test_both_polishes_take_a_pulse_with_stretched_echoes(limit):
    sonar = {"radar": jd.Radar(chip_rate=1e3, carrier=5e3, wave_speed=1500), "wideband": True}
    problem = jd.Problem(12, 4, max_speed=1, pulse=jd.Pulse("rrc:0.5:4", 4), **sonar, **limit)
    start = jd.Filtered(jd.codes.p4(12))
    assert polished(problem, start)[1].ntpsl_db < jd.evaluate(start, problem).ntpsl_db - 3


def test_whitened_filters_start_at_the_same_code_and_filter():
    table = table_for(CHIRP.replace(max_loss_db=1, codes=2, train=2), "peak")
    variables = variables_of(table)
    values = variables.tidied(np.random.default_rng(0).normal(size=(table.link.variables, 1)))[:, 0]
    whitened = WhitenedFilters(table, variables, values)
    assert whitened.pair(whitened.origin(values)).filter == pytest.approx(
        variables.pair(values).filter
    )


TARGET = np.exp(1j * np.arange(8.0) ** 3)


def distance(code):
    """It meets one NumPy array in two precisions, outside `jit` and inside."""
    return jnp.sum(jnp.abs(code - TARGET) * _distances(code))


@jax.jit
def _distances(code):
    return jnp.abs(code - TARGET)


def test_your_own_loss_is_minimised_ranked_by_and_stored(tmp_path):
    design = jd.design(jd.Problem(8, 3, 0), QUICK, loss=distance)
    assert design.code == pytest.approx(TARGET, abs=1e-5)
    assert design.metrics.ntpsl_db == pytest.approx(jd.evaluate(TARGET, design.problem).ntpsl_db)
    loaded = jd.load(design.save(tmp_path / "own.npz"))
    assert (loaded.criterion, loaded.metrics.own_loss) == ("own_loss", design.metrics.own_loss)


def test_a_method_of_your_own_ranks_by_the_loss():
    class Offers(jd.Method):
        def solve(self, run):
            for code in jd.codes.p4(8), TARGET, np.ones(8):
                assert run.offer(code).own_loss == pytest.approx(np.sum(abs(code - TARGET) ** 2))

    assert jd.design(jd.Problem(8, 3, 0), Offers(), loss=distance).code == pytest.approx(TARGET)


@pytest.mark.parametrize(
    ("loss", "method", "words"),
    [
        (0.7, None, "give a function"),
        (jnp.abs, None, "one real number"),
        (jnp.sum, None, "one real number"),
        (lambda code: np.abs(np.asarray(code)).sum(), None, "cannot trace"),
        (lambda code: jnp.log(-jnp.abs(code[0])), None, "make it finite"),
        (lambda x: jax.lax.while_loop(lambda v: v > 1, jnp.sqrt, abs(x[0])), None, "differentiate"),
        (distance, jd.GridPSL(), "cannot take a loss"),
    ],
)
def test_a_loss_that_cannot_serve_is_refused_at_once(loss, method, words):
    with pytest.raises(jd.InputError, match=words):
        jd.design(jd.Problem(8, 3, 0), method, loss=loss)
