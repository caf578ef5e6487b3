"""FM, tapers, responses and amplifiers, against the same in plain NumPy."""

from functools import partial

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample, windows

import jaxdtaf as jd
from jaxdtaf.codes.chirps import from_samples
from jaxdtaf.optimise.kernels.band_edges import TAIL, BandEdges
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.projection import Signals
from jaxdtaf.problem.cuts import cuts_of
from tests import reference

RATE, TAPS = 4, np.array([1, 0.4j, -0.2])
TABLE = [[-20, 10, 0], [-3, 10, 5], [0, 9, 15], [2, 7.5, 40]]
FM = jd.FM(RATE)


def fm(code, before=1):
    steps = np.angle(code / np.r_[before, code[:-1]])
    return before * np.exp(1j * np.cumsum(np.repeat(steps / RATE, RATE)))


def convolved(x, taps, periodic):
    if not periodic:
        return np.convolve(x, taps)
    return sum(tap * np.roll(x, k) for k, tap in enumerate(taps))


def by_table(x):
    power, (inputs, gains, phases) = 20 * np.log10(abs(x) + 1e-300), np.transpose(TABLE)
    output = np.where(power < -20, power, np.interp(power, inputs, inputs + gains - 10))
    return 10 ** (output / 20) * np.exp(
        1j * (np.angle(x) + np.radians(np.interp(power, inputs, phases)))
    )


AMPLIFIERS = {
    None: lambda x: x,
    "rapp:2:-3": lambda x: x / (1 + (abs(x) / 10 ** (-3 / 20)) ** 4) ** 0.25,
    "limiter": lambda x: x / abs(x),
    "limiter:-1": lambda x: x * np.minimum(1, 10 ** (-1 / 20) / abs(x)),
    "table": by_table,
}


@given(
    seed=st.integers(0, 1000),
    is_fm=st.booleans(),
    is_tapered=st.booleans(),
    has_response=st.booleans(),
    amplifier=st.sampled_from(list(AMPLIFIERS)),
    periodic=st.booleans(),
)
def test_the_bound_holds_for_the_stored_samples_of_any_chain(
    tmp_path_factory, seed, is_fm, is_tapered, has_response, amplifier, periodic
):
    code, pulse = reference.random_code(10, seed), jd.Pulse("gaussian:0.4", RATE)
    x, chain = fm(code, code[-1] if periodic else 1), [FM if is_fm else pulse]
    if not is_fm:
        impulses = np.kron(code, np.eye(RATE)[0])[: None if periodic else 1 - RATE]
        x = convolved(impulses, np.sqrt(RATE) * pulse.unit, periodic)
    if is_tapered:
        x, chain = (
            x * np.sin(np.pi * (np.arange(len(x)) + 0.5) / len(x)) ** 2,
            [*chain, jd.Taper("hann")],
        )
    if has_response:
        gain = np.abs(np.fft.fft(TAPS, 48)).max()
        x, chain = convolved(x, TAPS / gain, periodic), [*chain, jd.Response(5 * TAPS)]
    if amplifier:
        x, chain = (
            AMPLIFIERS[amplifier](x),
            [*chain, jd.Amplifier(TABLE if amplifier == "table" else amplifier)],
        )
    problem = jd.Problem(10, 4, 0.05, chain=chain, periodic=periodic, min_delay=2)
    design = jd.design(problem, Given(), init=code)
    with np.load(path := design.save(tmp_path_factory.mktemp("chain") / "a.npz")) as stored:
        samples = stored["samples"]
    np.testing.assert_allclose(samples, x, atol=1e-6)
    lags = reference.both_signs(2 * RATE, 4 * RATE)
    level = reference.filtered_db(samples, samples, lags, -0.05 / RATE, 0.05 / RATE, periodic)
    assert level <= design.metrics.ntpsl_bound_db < level + 1e-3
    assert jd.load(path).problem == problem
    if chain == [FM]:
        np.testing.assert_allclose(abs(samples), 1, rtol=1e-12)


class Given(jd.Method):
    criterion = "ngpsl_db"  # which needs no stationarity

    def solve(self, run):
        pass


def test_fm_has_a_constant_envelope_and_takes_a_step_of_pi_upwards():
    code = jd.codes.barker(13) * np.exp(1e-9j * np.arange(13) * (-1) ** np.arange(13))
    samples = np.asarray(jd.waveform(code, jd.Problem(13, 4, 0, chain=[FM])))
    np.testing.assert_allclose(abs(samples), 1, rtol=1e-6)
    np.testing.assert_allclose(samples[RATE - 1 :: RATE], code, atol=1e-6)
    assert np.angle(samples[1:] / samples[:-1]).min() > -1e-6


def test_the_searchs_variables_never_wrap_a_step_round():
    variables = variables_of(cuts_of(jd.Problem(9, 4, 0, chain=[FM], codes=2)).table)
    values = np.random.default_rng(0).normal(0, 4, (18, 50))
    phases = variables.phases(values)
    assert np.abs(np.diff(phases.reshape(2, 9, 50), axis=1, prepend=0)).max() < np.pi
    np.testing.assert_allclose(
        variables.phases(variables.angles(phases % (2 * np.pi))), phases, atol=1e-9
    )


def test_a_tapers_loss_is_its_energy():
    metrics = jd.evaluate(
        jd.codes.lfm(64), max_lag=63, max_doppler=0, chain=[FM, jd.Taper("tukey:0.1")]
    )
    assert metrics.taper_loss_db == pytest.approx(-10 * np.log10(1 - 0.1 * 5 / 8), abs=1e-3)
    from_file = metrics.problem.replace(chain=[FM, jd.Taper(3 * windows.tukey(2001, 0.1))])
    assert jd.evaluate(jd.codes.lfm(64), from_file).taper_loss_db == pytest.approx(0.29, abs=0.02)


def test_behind_a_limiter_a_taper_costs_nothing_and_zeros_stay_zero():
    code, limiter = reference.random_code(16), jd.Amplifier("limiter")
    flattened = jd.evaluate(code, max_lag=5, max_doppler=0, chain=[FM, jd.Taper("hann"), limiter])
    assert flattened.taper_loss_db == pytest.approx(0, abs=1e-9)
    problem = jd.Problem(16, 5, 0, chain=[jd.Pulse([1, 1], 4), jd.Response([1, 0.1]), limiter])
    level = jd.evaluate(code, problem).ntpsl_db
    assert jd.peak_db(code.astype(np.complex64), problem) == pytest.approx(level, abs=0.1)


def test_doppler_moves_a_linear_chirps_peak_as_the_closed_form_says():
    def at(doppler):
        return jd.evaluate(jd.codes.lfm(200), max_lag=50, max_doppler=doppler, chain=[jd.FM()])

    fast, slow = at(0.05), at(0.001)
    assert fast.doppler_shift_chips == pytest.approx(0.05 * 200, abs=0.02)
    assert fast.doppler_loss_db == pytest.approx(-20 * np.log10(1 - 0.05), abs=0.01)
    assert (fast.is_moved_peak, slow.is_moved_peak) == (True, False)


@pytest.mark.parametrize(
    "code", [jd.codes.nlfm(200), reference.random_code(20)], ids=["nlfm", "any"]
)
def test_exported_fm_keeps_its_level(tmp_path, code):
    chain, region = (
        [jd.FM(), jd.Taper("tukey:0.2")],
        {"max_lag": 9, "max_doppler": 0, "min_delay": 2},
    )
    samples = jd.load_waveform(*jd.export(code, tmp_path / "a.sc16", chain=chain))
    found = jd.evaluate(samples, samples_per_chip=8, **region)
    assert found.problem.interpolation.factor == 1
    assert found.ntpsl_db == pytest.approx(
        jd.evaluate(code, chain=chain, **region).ntpsl_db, abs=0.01
    )


def test_phase_errors_do_not_wrap_a_step_of_fm_round():
    code = np.exp(3.14j * np.arange(64)) * jd.codes.chirp(64, -1e-4)
    problem = jd.Problem(64, 20, 0, chain=[FM])
    level = jd.evaluate(code, problem).ntpsl_db
    assert jd.phase_error_db(code, problem) == pytest.approx(level, abs=0.02)


def test_the_named_chirps_follow_their_laws():
    def frequencies(code):
        return np.angle(code / np.r_[1, code[:-1]]) / (2 * np.pi)

    np.testing.assert_allclose(np.diff(frequencies(jd.codes.named("lfm:50"))), 1 / 50)
    periods = 1 / (frequencies(jd.codes.named("hfm:50:3")) + 1)  # from 0.5 to 1.5 on the carrier
    np.testing.assert_allclose(np.diff(periods), -(2 - 2 / 3) / 50, rtol=1e-3)
    law = frequencies(jd.codes.named("nlfm:400:hann"))
    np.testing.assert_allclose(
        law + 0.5 + np.sin(2 * np.pi * law) / (2 * np.pi), (np.arange(400) + 0.5) / 400, atol=1e-3
    )


def test_a_sampled_chirp_becomes_the_code_that_follows_it():
    moved = reference.chirp(300, 3) * np.exp(0.7j * np.arange(300))
    code = from_samples(moved)
    assert abs(np.vdot(code, jd.codes.lfm(100))) > 99.5


@pytest.mark.parametrize("pulse", [None, jd.Pulse([1, 2j, 3, 1, 0.5j], 3)], ids=str)
def test_the_band_edges_hold_the_power_beyond_them(pulse):
    code = reference.random_code(12)
    link = cuts_of(jd.Problem(12, 3, 0, pulse=pulse)).link
    power = np.abs(np.fft.fft(link.shaped(code), 2**16)) ** 2
    frequencies = np.fft.fftfreq(2**16)
    shares = [power[side * frequencies > 0.15].sum() / power.sum() for side in (1, -1)]
    (found,) = BandEdges(link, 0.3)(Signals(jax.numpy.angle(code)[:, None]))
    np.testing.assert_allclose(TAIL * found[:, 0], shares, rtol=1e-3)


def test_gradients_reach_every_built_in_stage():
    chain = [
        jd.Taper([0.5, 1, 0.7]),
        jd.Response(TAPS),
        jd.Amplifier("rapp:2:0"),
        jd.Amplifier(TABLE),
    ]
    problem, code = jd.Problem(10, 4, 0.02, chain=[FM, *chain]), reference.random_code(10)
    leaves = jax.tree.leaves(eqx.filter_jit(eqx.filter_grad(partial(jd.peak_db, code)))(problem))
    assert len(leaves) == 6
    assert all(np.isfinite(leaf).all() and np.abs(leaf).max() > 0 for leaf in leaves)


@pytest.mark.usefixtures("brief_polish")
def test_designed_fm_beats_the_formula_and_holds_between_its_samples():
    """At this length, a rough polish is lower on the samples, and a dB higher between them."""
    problem = jd.Problem(128, 127, 0, chain=[jd.FM(), jd.Taper("tukey:0.1")])
    design = jd.design(problem, jd.Gradient(evaluations=4000, shards=2))
    assert design.metrics.ntpsl_db < jd.evaluate(jd.codes.nlfm(128), problem).ntpsl_db - 10
    fine = resample(np.pad(design.samples, 200), 4 * 1424)
    cut = np.abs(np.correlate(fine, fine, "full")[len(fine) - 1 :])
    assert 20 * np.log10(cut[64:].max() / cut[0]) < design.metrics.ntpsl_db + 0.3


@pytest.mark.parametrize("sent", [{"chain": [FM]}, {"pulse": jd.Pulse("rrc:0.6:6", RATE)}], ids=str)
@pytest.mark.usefixtures("brief_polish", "no_warm_start")
def test_a_limit_on_the_bandwidth_is_met(sent):
    problem = jd.Problem(32, 6, 0.01, min_delay=2, max_bandwidth=1.15, **sent)
    design = jd.design(problem, jd.Gradient(evaluations=10_000, shards=2))
    power = np.fft.fftshift(np.abs(np.fft.fft(design.samples, 2**14)) ** 2).cumsum()
    band = np.ptp(np.searchsorted(power, np.array([0.005, 0.995]) * power[-1])) / 2**14 * RATE
    assert (design.status, band <= 1.151) == ("completed", True)
    assert design.metrics.ntpsl_db < -25
    assert design.for_problem(problem.replace(max_bandwidth=0.5)).status == "bandwidth_not_met"


@pytest.mark.parametrize("periodic", [False, True])
def test_a_filter_for_fm_works_on_the_samples(tmp_path, periodic):
    problem = jd.Problem(12, 5, 0.005, chain=[FM], periodic=periodic)
    code, taps = jd.codes.lfm(12), 12 if periodic else 15
    best = jd.design_filter(code, problem, taps=taps)
    assert best.filter.shape == (taps * RATE,)
    sent, lags = reference.centred(best.samples, best.filter), reference.both_signs(8, 20)
    level = reference.filtered_db(sent, best.filter, lags, -0.005 / RATE, 0.005 / RATE, periodic)
    assert best.metrics.lower_bound_db <= level <= best.metrics.ntpsl_bound_db < level + 1e-3
    assert level < best.start_ntpsl_db - 3
    assert best.metrics.loss_db == pytest.approx(reference.loss_db(sent, best.filter))
    assert jd.evaluate(code, problem, filter=best.filter).ntpsl_db == best.metrics.ntpsl_db
    assert jd.peak_db(jd.load(best.save(tmp_path / "a.npz"))) == pytest.approx(level, abs=1e-3)


@pytest.mark.usefixtures("brief_polish")
def test_a_filter_a_ceiling_and_a_zone_are_designed_with_fm(monkeypatch):
    monkeypatch.setattr("jaxdtaf.optimise.newton.polish.DEFAULT_WORK", 2e10)
    zone = jd.Zone("6-7", ceiling_db=-25)
    problem = jd.Problem(12, 3, 0.01, chain=[FM], max_loss_db=0.5, ceiling_db=-12, zones=[zone])
    design = jd.design(problem, jd.Gradient(evaluations=4000, shards=2), init=jd.codes.lfm(12))
    lags = reference.both_signs(8, 12)
    level = reference.filtered_db(design.samples, design.filter, lags, -0.01 / RATE, 0.01 / RATE)
    assert (design.status, level <= design.metrics.ntpsl_bound_db < -30) == ("completed", True)
    assert reference.loss_db(design.samples, design.filter) <= 0.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jd.Taper(np.zeros(5)), "taper is all zeros"),
        (lambda: jd.Taper("tukey:2"), "tapered share"),
        (lambda: jd.Taper("square"), "such as tukey"),
        (lambda: jd.Response([1, np.nan]), "Sample 1 of the response"),
        (lambda: jd.Amplifier([[0, 1, 0], [2, 1, 0], [1, 1, 0]]), "not monotonic in input power"),
        (lambda: jd.Amplifier([[-30, 1], [-20, 1]]), "--drive"),
        (lambda: jd.Amplifier("rapp:2:1:3"), "rapp:2:-10"),
        (lambda: jd.Amplifier("limiter", smoothness=2), "no smoothness"),
        (lambda: jd.Problem(16, 4, 0, chain=[FM], pulse="rrc"), "keep one of them"),
        (lambda: jd.Problem(16, 4, 0, max_bandwidth=1), "--fm or --pulse"),
        (lambda: jd.Problem(16, 4, 0, chain=[FM], max_bandwidth=5), "over the sample rate"),
        (lambda: jd.Problem(16, 4, 0, chain=[FM], samples_per_chip=2), "--fm --init"),
        (lambda: jd.design(jd.Problem(16, 15, 0, chain=[FM], max_bandwidth=0.3)), "cannot be met"),
        (
            lambda: jd.design(jd.Problem(999, 9, 0, chain=[FM], max_bandwidth=0.1, min_delay=2)),
            "--min-delay to about 20",
        ),
        (lambda: jd.design(jd.Problem(16, 4, 0, chain=[FM]), jd.SROCR()), "--fm"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(call, words):
    with pytest.raises(jd.InputError, match=words):
        call()
