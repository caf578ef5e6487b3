"""A receiver at a lower rate, against a simulation that filters, decimates and correlates."""

from pathlib import Path

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.linalg import convolution_matrix
from scipy.signal import correlate, firwin, resample_poly, upfirdn

import jaxdtaf as jd
from jaxdtaf.link.decimation import Decimator
from jaxdtaf.methods.filter import multipliers
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.runs.exporter import export_and_prove
from tests import reference

CODE = jd.codes.p4(16)
CHAIN = [jd.FM(4), jd.Response([1, 0.2j])]
SKEWED = firwin(9, 0.5) * np.exp(0.2j * np.arange(9)) * np.linspace(1, 2, 9)


def default_fir(factor):
    return firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))


def outputs(echoes, taps, factor, fir, doppler=0.0):
    """What the receiver reads at each phase of its sampling, in order of delay. Pulses add up."""
    phases = []
    for phase in range(factor):
        total = 0
        for echo, row in zip(np.atleast_2d(echoes), np.atleast_2d(taps), strict=True):
            moving = echo * np.exp(2j * np.pi * doppler * np.arange(len(echo)))
            filtered = np.pad(np.convolve(moving, fir), factor)
            kept = filtered[phase::factor][: len(filtered) // factor]
            total = total + correlate(kept, row)
        phases.append(np.abs(total))
    return np.stack(phases, axis=1).ravel()


def simulated(design, fir=None, taps=None):
    """The level, the loss and the straddling loss of a design's exported arrays."""
    problem, echoes = design.problem, design.antenna_samples
    factor, rate = problem.decimation, problem.own_rate
    fir = default_fir(factor) if fir is None else fir
    taps = design.receiver_taps if taps is None else taps
    still = outputs(echoes, taps, factor, fir)
    top = still.argmax()
    delays = np.abs(np.arange(len(still)) - top) / rate
    counts = (delays >= problem.min_delay) & (delays <= problem.max_lag)
    dopplers = np.linspace(-1, 1, 41 if problem.max_doppler else 1) * problem.max_doppler / rate
    peak = max(outputs(echoes, taps, factor, fir, each)[counts].max() for each in dopplers)
    # White noise before the FIR comes out with the energy of the response to each of its samples.
    noise = sum(np.sum(outputs([1], row, factor, fir) ** 2) for row in np.atleast_2d(taps))
    loss = np.sum(np.abs(echoes) ** 2) * noise / still[top] ** 2
    lowest = min(still[phase::factor].max() for phase in range(factor))
    return 20 * np.log10([peak / still[top], loss**0.5, still[top] / lowest])


def assert_is_true(design, fir=None):
    level, loss, straddle = simulated(design, fir)
    assert design.metrics.ntpsl_db == pytest.approx(level, abs=5e-3)
    assert design.metrics.ntpsl_bound_db >= level - 1e-9
    assert design.metrics.loss_db == pytest.approx(loss, abs=1e-8)
    assert design.metrics.straddle_loss_db >= straddle - 0.02


@settings(max_examples=12)
@given(st.integers(2, 8), st.integers(0, 99), st.booleans(), st.integers(-3, 9) | st.none())
def test_a_level_and_a_loss_are_those_of_every_phase(factor, seed, is_skewed, spare):
    rng = np.random.default_rng(seed)
    code, fir = np.exp(2j * np.pi * rng.random(16)), SKEWED if is_skewed else None
    problem = jd.Problem(16, 12, 0.02, pulse="half-sine", decimation=factor, anti_alias=fir)
    taps = None
    if spare is not None:
        taps = resample_poly(np.asarray(jd.waveform(code, problem), complex), 1, factor)
        taps = np.pad(taps, (0, 9))[: len(taps) + spare]
        taps = taps + [0.1, 0.1j] @ rng.normal(size=(2, len(taps)))
    design = jd.Design.of(code, problem, filter=taps)
    assert_is_true(design, fir)


@pytest.mark.parametrize("replica", ["output", "input"])
def test_a_replica_is_what_the_receiver_would_record(replica):
    radar = jd.Radar(chip_rate="1MHz")
    problem = jd.Problem(16, 12, 0, chain=CHAIN, replica=replica, radar=radar, receiver_rate="2MHz")
    design = jd.Design.of(CODE, problem)
    copied = design.converter_samples if replica == "input" else design.antenna_samples
    taps = upfirdn(default_fir(2), copied, down=2)
    np.testing.assert_allclose(design.receiver_taps, taps / np.abs(taps).max(), atol=1e-12)
    assert (design.converter_rate, design.receiver_rate, problem.decimation) == (4e6, 2e6, 2)
    assert_is_true(design)
    assert design.metrics.straddle_loss_db == pytest.approx(simulated(design)[2], abs=0.15)


@given(st.integers(2, 5), st.integers(1, 30), st.booleans())
def test_the_nearest_taps_are_those_of_least_squares(factor, count, is_skewed):
    decimator = Decimator(factor, tuple(SKEWED) if is_skewed else None)
    fir = SKEWED if is_skewed else default_fir(factor)
    matrix = convolution_matrix(fir[::-1].conj(), (count - 1) * factor + 1)[:, ::factor]
    samples = [1, 1j] @ np.random.default_rng(count).normal(size=(2, len(matrix)))
    np.testing.assert_allclose(
        decimator.nearest_taps(samples), np.linalg.lstsq(matrix, samples)[0], atol=1e-7
    )


@pytest.mark.parametrize("solver", ["interior", "fft"])
def test_the_best_filter_is_that_of_a_program_in_the_receivers_own_taps(solver, monkeypatch):
    monkeypatch.setattr(multipliers, "SMALL", 0)  # one short turn of the FFT solver
    monkeypatch.setattr(multipliers, "FIRST_STEPS", 40)
    problem = jd.Problem(8, 7, 0, pulse="half-sine", taps=10, max_loss_db=1, free_main_lobe=True)
    problem = problem.replace(decimation=4, anti_alias=(fir := firwin(13, 0.25)), min_delay=2)
    best = jd.design_filter(jd.codes.p4(8), problem, solver=solver)
    assert_is_true(best, fir)
    matrix = convolution_matrix(fir, 4 * len(best.filter) - 3)[:, ::4]
    before = (len(matrix) - len(best.samples)) // 2
    sent = np.pad(best.samples, (before, len(matrix) - len(best.samples) - before))
    rows = convolution_matrix(sent[::-1].conj(), len(sent)) @ matrix
    delays, taps = (
        np.abs(np.arange(len(rows)) - len(sent) + 1),
        cvxpy.Variable(len(best.filter), complex=True),
    )
    limits = [rows[len(sent) - 1] @ taps == 1]
    limits += [cvxpy.norm(matrix @ taps) <= 10 ** (1 / 20) / np.linalg.norm(sent)]
    peak = cvxpy.max(cvxpy.abs(rows[(delays >= 16) & (delays <= 56)] @ taps))
    truth = 20 * np.log10(cvxpy.Problem(cvxpy.Minimize(peak), limits).solve(cvxpy.CLARABEL))
    assert best.metrics.lower_bound_db <= truth + 1e-4
    assert best.metrics.ntpsl_db == pytest.approx(truth, abs=0.1)
    assert best.metrics.loss_db <= 1


def test_a_train_and_a_measured_pulse_get_their_filters_at_the_lower_rate():
    pulses = reference.random_set(2, 8)
    train = jd.Problem(8, 7, 0, train=2, pri=40, pulse="half-sine", decimation=4)
    assert_is_true(jd.design_filter(pulses, train, max_loss_db=2, solver="interior"))
    chirp = reference.chirp(96, 6, taper=np.hanning)
    best = jd.design_filter(
        chirp, samples_per_chip=6, decimation=3, max_loss_db=0.3, min_delay=3, solver="interior"
    )
    level, loss, _ = simulated(best)
    assert len(best.filter) == 33
    assert level - 1e-6 <= best.metrics.ntpsl_db < level + 0.3  # it covers the delays between too
    assert best.metrics.loss_db == pytest.approx(loss, abs=1e-6)


def test_the_search_keeps_every_filter_to_the_taps_and_to_the_loss():
    problem = jd.Problem(8, 7, 0, codes=2, pulse="half-sine", max_loss_db=1.5, decimation=4)
    variables = variables_of(cuts_of(problem).table)
    values = np.random.default_rng(0).normal(size=problem.link.variables)
    values[-2:] = 0  # with no slack, the loss is at its limit
    pair = variables.pair(values)
    rows = problem.link.rows(pair.code[None], pair.filter[None])
    np.testing.assert_allclose(variables.rows(values)[1], rows.received[0], atol=1e-6)
    np.testing.assert_allclose(problem.link.loss_db(rows), 1.5, atol=1e-6)
    again = variables.pair(variables.of(pair))
    np.testing.assert_allclose(again.filter, pair.filter, atol=1e-4)


def test_a_design_is_for_the_lower_rate_and_its_files_have_that_rate(tmp_path):
    problem = jd.Problem(12, 11, 0, chain=[jd.FM(4)], max_loss_db=1, decimation=2, min_delay=2)
    design = jd.design(problem, jd.Gradient(evaluations=4000, shards=1, polish=False))
    assert design.filter.shape == (25,)
    assert design.metrics.ntpsl_db < -30
    assert design.metrics.loss_db <= 1
    assert_is_true(design)
    mat = loadmat(*jd.export(design, tmp_path / "a.mat", chip_rate=1e6), squeeze_me=True)
    assert (mat["converter_rate"], mat["receiver_rate"], mat["decimation"]) == (4e6, 2e6, 2)
    np.testing.assert_allclose(mat["anti_alias_fir"], default_fir(2), atol=1e-15)
    saved = export_and_prove(design, tmp_path / "a.coe", coefdata=True, word_bits=8)
    level, loss, _ = simulated(design, taps=jd.load_filter(tmp_path / "a.coe"))
    assert (saved.metrics.ntpsl_db, saved.metrics.loss_db) == pytest.approx((level, loss), abs=1e-6)


def test_a_loss_that_the_rate_alone_exceeds_is_refused_or_reported():
    problem = jd.Problem(13, 12, 0, max_loss_db=0.1, decimation=8)
    with pytest.raises(jd.InputError, match=r"every filter loses [01]\.\d+ dB"):
        jd.design_filter(jd.codes.barker(13), problem)

    class Barker(jd.Method):
        def solve(self, run):
            run.offer(jd.codes.barker(13))

    assert jd.design(problem, Barker()).status == "loss_not_met"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"decimation": 9}, "under one sample a chip"),
        ({"decimation": 2.5}, "The decimation"),
        ({"receiver_rate": "2MHz"}, "chip rate"),
        ({"receiver_rate": "3MHz", "radar": jd.Radar(chip_rate=1e6)}, "4000000 or 2666666.667 Hz"),
        ({"receiver_rate": "2MHz", "decimation": 4}, "keep one"),
        ({"anti_alias": SKEWED}, "--decimate"),
        ({"anti_alias": [1, 1], "decimation": 4}, "one row of 4"),
        ({"decimation": 4, "filter": np.repeat(CODE, 8)}, "at this receiver's rate"),
    ],
)
def test_a_rate_that_cannot_be_is_refused(arguments, words):
    with pytest.raises(jd.InputError, match=words):
        jd.evaluate(CODE, max_lag=9, max_doppler=0, **arguments)


@pytest.mark.filterwarnings("error")
def test_a_stored_result_keeps_its_receiver(tmp_path):
    design = jd.load(Path(__file__).parents[1] / "data" / "result-v9-decimated.npz")
    assert_is_true(design, SKEWED)
    with np.load(design.save(tmp_path / "a.npz")) as stored:
        assert stored["format_version"] == 9
    assert design.problem.replace(decimation=1).anti_alias is None


@pytest.mark.parametrize("repeat", [1, 2])
def test_a_measurement_is_received_at_the_lower_rate(repeat):
    problem = jd.Problem(32, 20, 0, chain=[jd.FM(), jd.Taper("hann")], min_delay=7, decimation=4)
    design = jd.Design.of(jd.codes.lfm(32), problem.replace(radar=jd.Radar(chip_rate=1e6)))
    echo = np.convolve(design.samples, np.r_[1, np.zeros(79), 0.02])
    recording = np.tile(np.pad(echo, 500), 4).repeat(repeat)
    recording += [1e-5, 1e-5j] @ np.random.default_rng(0).normal(size=(2, len(recording)))
    rates = {"sample_rate": 8e6 * repeat, "sent_rate": 8e6 * repeat}
    found = jd.measure(design, recording, margin=100 * repeat, **rates)
    truth = outputs(echo, design.receiver_taps, 4, default_fir(4))
    delays = np.abs(np.arange(len(truth)) - truth.argmax()) / 8
    level = 20 * np.log10(truth[(delays >= 7) & (delays <= 20)].max() / truth.max())
    assert found.metrics.ntpsl_db == pytest.approx(level, abs=0.1)
    assert found.metrics.problem.decimation == 4 * repeat
