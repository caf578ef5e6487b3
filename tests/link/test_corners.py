"""Several operating points before one receiver, against stages and sums written in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate, resample

import jaxdtaf as jd
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof.between_corners import worst_between
from jaxdtaf.proof.measuring import measure
from jaxdtaf.runs import added_corners
from tests import reference, shortcuts, stages

QUICK = jd.Gradient(evaluations=3000, shards=1, polish=False)
CODE = jd.codes.p4(16)
DIGITAL = [jd.FM(2), jd.Taper("tukey:0.5")]
RIPPLES = np.array([[1, 0.2, 0], [1, 0, 0.2j], [1, -0.15, 0.1]])

pytestmark = pytest.mark.usefixtures("no_warm_start")


class Kerr(stages.Kerr):
    is_analogue = True


def through(*corners, **arguments):
    region = {"length": 16, "max_lag": 12, "max_doppler": 0, "min_delay": 2} | arguments
    return jd.Problem(**region, chain=[*DIGITAL, *corners[0]], corners=corners[1:])


def kerr(samples, turn):
    return samples * np.exp(1j * turn * np.abs(samples) ** 2)


def level_and_loss_db(sent, taps, first=4, last=24, finer=1, on_sample=False):
    """At rest, about the output's own peak; or its highest sample, which is a filter's middle."""
    cut = correlate(sent, taps)
    cut = np.abs(resample(np.pad(cut, 500), finer * (len(cut) + 1000)) if finer > 1 else cut)
    peak = cut[::finer].argmax() * finer if on_sample else cut.argmax()
    apart = np.abs(np.arange(len(cut)) - peak) / finer
    level = cut[(apart >= first) & (apart <= last)].max() / cut.max()
    return 20 * np.log10([level, np.linalg.norm(sent) * np.linalg.norm(taps) / cut.max()])


def converter_samples(code):
    return np.asarray(jd.waveform(code, jd.Problem(16, 12, 0, chain=DIGITAL)))


@given(st.integers(0, 99), st.integers(0, 5), st.floats(-0.8, 0.8))
def test_each_corner_is_proven_about_its_own_peak(seed, delay, turn):
    code, late = reference.random_code(16, seed), np.r_[np.zeros(delay), RIPPLES[1]]
    problem = through([jd.Response(RIPPLES[0])], [jd.Response(late)], [Kerr(turn)])
    given = converter_samples(code)
    outputs = np.convolve(given, RIPPLES[0]), np.convolve(given, late), kerr(given, turn)
    truths = np.array([level_and_loss_db(each, outputs[0]) for each in outputs])
    metrics = jd.evaluate(code, problem)
    found = [(corner.ntpsl_db, corner.loss_db) for corner in metrics.corners]
    np.testing.assert_allclose(found, truths, atol=1e-3)
    assert (metrics.ntpsl_db, metrics.loss_db) == pytest.approx(truths.max(axis=0), abs=1e-3)
    assert metrics.ntpsl_bound_db == max(corner.ntpsl_bound_db for corner in metrics.corners)


def test_with_doppler_both_signs_of_the_lag_count():
    problem = through([Kerr(0.0)], [Kerr(0.9)], max_doppler=0.02)
    given = converter_samples(CODE)
    lags = reference.both_signs(4, 24)
    truth = reference.filtered_db(kerr(given, 0.9), given, lags, -0.01, 0.01)
    assert jd.evaluate(CODE, problem).corners[1].ntpsl_db == pytest.approx(truth, abs=1e-3)


def test_the_differentiable_peak_is_that_of_the_worst_corner():
    problem = through(*([jd.Response(taps)] for taps in RIPPLES))
    with_slope = jax.jit(jax.value_and_grad(lambda x: jd.peak_db(jnp.exp(1j * x), problem)))
    level, slope = with_slope(np.angle(CODE))
    assert level == pytest.approx(jd.evaluate(CODE, problem).ntpsl_db, abs=0.01)
    assert np.abs(slope).max() > 0


@pytest.fixture(scope="module")
def rippled():
    problem = through(*([jd.Response(taps)] for taps in RIPPLES), taps=20, max_loss_db=0.8)
    return jd.design(problem, QUICK)  # the one design here that has its warm start


def test_a_design_keeps_to_the_loss_at_every_corner_and_beats_the_nominal_one(rippled):
    def worst(design):
        outputs = (np.convolve(design.converter_samples, taps) for taps in RIPPLES)
        return np.max([level_and_loss_db(each, design.receiver_taps) for each in outputs], axis=0)

    level, loss = worst(rippled)
    assert rippled.metrics.ntpsl_db == pytest.approx(level, abs=1e-3)
    assert loss <= 0.8 + 1e-6
    assert level < worst(jd.design(rippled.problem.replace(corners=None), QUICK))[0] - 1


def test_a_result_holds_its_corners(rippled, tmp_path):
    loaded = jd.load(rippled.save(tmp_path / "corners.npz"))
    assert (loaded.problem, loaded.metrics.corners) == (rippled.problem, rippled.metrics.corners)
    with np.load(tmp_path / "corners.npz") as members:
        stored, truth = (
            members["corner_2_samples"],
            np.convolve(loaded.converter_samples, RIPPLES[2]),
        )
    assert abs(np.vdot(stored, truth)) == pytest.approx(
        np.linalg.norm(stored) * np.linalg.norm(truth)
    )


def test_a_limit_is_missed_if_any_corner_misses_it():
    problem = through([Kerr(0.0)], [Kerr(-3.0)])
    nominal = jd.evaluate(CODE, problem.replace(corners=None))
    limit = 1.02 * nominal.bandwidth
    metrics = jd.evaluate(CODE, problem.replace(max_bandwidth=limit))
    assert metrics.bandwidth > limit
    assert metrics.corners[0].shortfall_db == 0 < metrics.corners[1].shortfall_db
    assert metrics.shortfall_db == metrics.corners[1].shortfall_db


def test_a_design_holds_a_notch_at_every_corner():
    problem = through([Kerr(0.0)], [jd.Response([1, -0.5])], notches=[(0.3, 0.35, 15)])
    design = jd.design(problem, QUICK)
    for corner in ([Kerr(0.0)], *problem.corners):
        alone = problem.replace(chain=[*DIGITAL, *corner], corners=None)
        assert jd.evaluate(design.code, alone).notches[0].met


def test_a_worse_point_between_the_corners_is_found_and_taken_in():
    class Wobble(jd.Stage):
        is_analogue = True
        phase: float = 0.0

        def __call__(self, samples, rate):
            ripple = jnp.cos(2 * jnp.pi * jnp.arange(len(samples)) / 6)
            return samples * jnp.exp(0.6j * jnp.sin(self.phase) * ripple)

    problem = through([Wobble(0.0)], [Wobble(3.0)])
    worst = worst_between(jd.Filtered(CODE), problem)
    assert float(worst.corner[0].phase) == pytest.approx(np.pi / 2, abs=0.1)
    design = jd.design(problem, QUICK)
    assert any(1 < float(corner[0].phase) < 2 for corner in design.problem.corners)
    given, ripple = design.converter_samples, np.cos(2 * np.pi * np.arange(32) / 6)
    truths = [
        level_and_loss_db(given * np.exp(0.6j * np.sin(phase) * ripple), given)[0]
        for phase in np.linspace(0, 3, 61)
    ]
    assert design.metrics.ntpsl_db == pytest.approx(max(truths), abs=0.1)


def test_corners_that_differ_in_more_than_numbers_have_nothing_between():
    assert worst_between(jd.Filtered(CODE), through([Kerr()], [jd.Response(RIPPLES[0])])) is None


def test_one_filter_serves_several_measured_pulses(monkeypatch):
    shortcuts.hurry_filters(monkeypatch)
    chirp = reference.chirp(96, 4, taper=None)
    pulses = [np.convolve(chirp, taps) for taps in RIPPLES]
    pulses[2] = np.r_[np.zeros(5), pulses[2]] * 3j
    region = {"samples_per_chip": 4, "min_delay": 3, "max_loss_db": 1.5, "taps": 32, "max_lag": 20}
    region["max_doppler"] = 0

    def worst(design):
        nominal = level_and_loss_db(pulses[0], design.filter, 12, 80, 16, on_sample=True)
        others = [level_and_loss_db(each, design.filter, 12, 80, 2048) for each in pulses[1:]]
        return np.max([nominal, *others], axis=0)

    for_all = jd.design_filter(pulses[0], corners=pulses[1:], **region)
    level, loss = worst(for_all)
    assert for_all.metrics.ntpsl_bound_db - 0.1 < level <= for_all.metrics.ntpsl_bound_db + 1e-4
    assert loss <= 1.5 + 1e-6
    assert level < worst(jd.design_filter(pulses[0], **region))[0] - 0.5
    assert for_all.metrics.lower_bound_db is None


def test_corners_go_with_trains_and_later_trips():
    pulses = reference.random_set(2, 16)
    train = {"train": 2, "pri": (40, 47), "trips": 2, "max_doppler": 0.002}
    problem = through([Kerr(0.0)], [Kerr(0.9)], **train)
    metrics = jd.evaluate(pulses, problem)
    alone = problem.replace(chain=[*DIGITAL, Kerr(0.9)], corners=None, replica="input")
    assert metrics.corners[1].ntpsl_db == pytest.approx(
        jd.evaluate(pulses, alone).ntpsl_db, abs=1e-3
    )
    level = jax.jit(lambda x: jd.peak_db(x, problem))(pulses)
    assert level == pytest.approx(metrics.ntpsl_db, abs=0.01)


@pytest.mark.parametrize(
    ("corners", "words"),
    [
        ([[jd.Taper("hann")]], "would give the converter other samples"),
        ([[stages.Kerr()]], "is_analogue = True"),
        ([[jd.FM(4)]], "would give the converter other samples"),
        ([[Kerr(), jd.Converter(8)]], "would give the converter other samples"),
        ([np.ones(32)], "measured pulse"),
        ("rapp:2:3", "a list of stages"),
        ([[Kerr(float(turn))] for turn in range(300)], "256 or fewer"),
    ],
)
def test_bad_corners_are_refused(corners, words):
    with pytest.raises(jd.InputError, match=words):
        jd.Problem(16, 12, 0, chain=DIGITAL, corners=corners)


def test_a_large_batch_has_the_objective_and_the_gradient_of_each_code():
    problem = through(*([jd.Response(taps)] for taps in RIPPLES), taps=16)
    objective, phases = jd.Objective(problem), np.angle(reference.random_set(13, 16))
    taps = np.asarray(jd.waveform(np.exp(1j * phases), problem.replace(corners=None))) + 0.1
    both = jax.jit(jax.value_and_grad(lambda x, h: objective(x, 64, filter=h).sum(), (0, 1)))
    total, slopes = both(phases, taps)
    alone = [both(*each) for each in zip(phases, taps, strict=True)]
    np.testing.assert_allclose(total, sum(value for value, _ in alone), rtol=1e-5)
    for number, slope in enumerate(slopes):
        np.testing.assert_allclose(slope, [each[1][number] for each in alone], atol=2e-3)
    truth = jd.evaluate(np.exp(1j * phases[0]), problem, filter=taps[0]).ntpsl_db
    assert alone[0][0] == pytest.approx(truth, abs=0.5)


def test_a_filter_behind_a_decimator_is_designed_for_corners():
    amplifiers = [jd.Amplifier("rapp:2:0")], [jd.Amplifier("rapp:2:-3")]
    problem = through(*amplifiers, decimation=2, max_loss_db=0.5)
    offered = measure(CODE[None], problem)[0]  # as a search offers its classic codes
    matched = jd.evaluate(CODE, through(*amplifiers, decimation=2))
    assert offered.corners[1].ntpsl_db == pytest.approx(matched.corners[1].ntpsl_db, abs=1)


def test_a_large_number_that_all_corners_share_does_not_hide_the_points_between():
    problem = through([jd.Amplifier("rapp:10:0")], [jd.Amplifier("rapp:10:-3")])
    (amplifier,) = worst_between(jd.Filtered(CODE), problem).corner
    assert amplifier.smoothness == 10
    assert -3 < amplifier.backoff_db < 0


@pytest.mark.parametrize("receiver", [{}, {"decimation": 2}, {"replica": "input"}])
def test_a_corner_s_delay_is_the_nominal_one_and_what_it_adds(receiver):
    ringing = np.r_[1, np.zeros(10), 0.01]
    corners = [jd.Response(ringing)], [jd.Response(0.5 * ringing)], [jd.Response([0, 0, 0, 1])]
    metrics = jd.evaluate(CODE, through(*corners, **receiver))
    delays = [corner.delay_chips - metrics.delay_chips for corner in metrics.corners]
    assert delays == pytest.approx([0, 0, 1.5])


def test_a_kept_filter_serves_a_whole_batch_at_every_corner():
    corners = ([jd.Response(taps)] for taps in RIPPLES)
    problem = through(*corners, kept_filter=converter_samples(CODE))
    cuts, codes = cuts_of(problem), np.stack([CODE, jd.codes.nlfm(16)])
    rows, last = map(jax.jit(lambda x: cuts.corners.rows(problem.link, x)), (codes, codes[1:]))
    assert np.allclose(rows.received[1::2], last.received)


def test_plain_chips_get_one_filter_for_their_corners():
    problem = jd.Problem(16, 12, 0, corners=[[jd.Response([1, 0.2j])]], taps=18, max_loss_db=1)
    result = jd.design_filter(CODE, problem)
    sent, taps = np.repeat(CODE, 8), np.repeat(result.filter, 8)
    level, loss = level_and_loss_db(np.convolve(sent, [1, 0.2j]), taps, 8, 96)
    assert level == pytest.approx(result.metrics.corners[1].ntpsl_db)
    assert (level < result.start_ntpsl_db - 3, loss <= 1) == (True, True)


def test_ctrl_c_between_the_corners_keeps_the_design(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(added_corners, "worst_between", interrupt)
    problem = through([jd.Amplifier("rapp:2:0")], [jd.Amplifier("rapp:2:-3")])
    with pytest.raises(KeyboardInterrupt) as caught:
        added_corners.with_added_corners(lambda *_: jd.Design.of(CODE, problem), problem, None)
    assert caught.value.design.status == "interrupted"
