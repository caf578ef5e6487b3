"""Receivers that are no copy of what is sent: replicas of the input, kept filters and delays."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate, resample

import jaxdtaf as jd
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.refusals import REFUSALS, as_markdown
from tests import imperfect, reference

CODE = jd.codes.p4(16)
RESPONSE = np.array([0, 0, 0.2, 1, 0.3j])
THROUGH_RESPONSE = jd.Problem(16, 6, 0.01, chain=[jd.FM(2), jd.Response(RESPONSE)])
QUICK = jd.Gradient(evaluations=3000, shards=1, polish=False)


def about_the_peak(sent, held):
    """The zero-Doppler output from the highest point on each way, and that point's lag."""
    cut = np.abs(correlate(sent, held))
    top = cut.argmax()
    return cut[top::-1] / cut[top], cut[top:] / cut[top], top - (len(held) - 1)


def held_level_db(sent, held, first, last):
    before, after, _ = about_the_peak(sent, held)
    return 20 * np.log10(max(before[first : last + 1].max(), after[first : last + 1].max()))


@given(st.integers(0, 60), st.floats(0, 1), st.integers(0, 99))
def test_a_capture_has_its_level_and_its_delay_wherever_the_pulse_lies(whole, fraction, seed):
    pulse = imperfect.imperfect_chirp(80, 1.6, seed, 0.3) * np.hanning(82)[1:-1] ** 0.5
    replica, delay = reference.chirp(80, 1.6, taper=np.hamming), 20 + whole + fraction
    capture = np.sinc(np.subtract.outer(np.arange(190) - delay, np.arange(80))) @ pulse
    found = jd.evaluate(capture, filter=replica, samples_per_chip=2, max_lag=60, max_doppler=0)
    fine = np.abs(resample(np.pad(correlate(capture, replica), (0, 3000)), 40 * 3269))
    top = fine.argmax()
    truth = imperfect.from_first_nulls_db(np.roll(fine, 4000 - top)[:8001] / fine[top])
    assert found.ntpsl_db == pytest.approx(truth, abs=0.05)
    assert 2 * found.delay_chips == pytest.approx(top / 40 - 79, abs=0.06)
    assert found.to_dict()["delay_chips"] == found.delay_chips
    assert found.to_dict()["replica"] is None


def test_a_noisy_capture_that_is_no_longer_than_its_filter_is_measured_about_its_peak():
    pulse, rng = reference.chirp(80, 2), np.random.default_rng(0)
    capture = np.pad(pulse, (30, 10)) + [1.2, 1.2j] @ rng.normal(size=(2, 120))
    region = {"samples_per_chip": 2, "max_lag": 30, "max_doppler": 0}
    found = jd.evaluate(capture, filter=np.pad(pulse, 20), **region)
    assert found.loss_db > 6
    assert found.delay_chips == pytest.approx(5, abs=0.1)
    early = np.roll(capture, -6)
    level = jd.evaluate(early, found.problem).ntpsl_db
    assert float(jd.peak_db(early, found.problem)) == pytest.approx(level, abs=0.05)


def test_a_replica_of_the_input_has_the_level_of_the_converters_samples():
    problem = THROUGH_RESPONSE.replace(replica="input", max_doppler=0)
    found = jd.evaluate(CODE, problem)
    given = np.asarray(jd.waveform(CODE, problem.replace(chain=[jd.FM(2)])), complex)
    sent = np.convolve(given, RESPONSE)
    assert found.ntpsl_db == pytest.approx(held_level_db(sent, given, 4, 12), abs=1e-4)
    assert found.delay_chips == about_the_peak(sent, given)[2] / 2 == 1.5
    assert jd.evaluate(CODE, problem, replica="output").delay_chips == 0
    assert jd.Problem.from_dict(json.loads(json.dumps(found.problem.to_dict()))) == found.problem


def test_a_pure_delay_changes_neither_the_level_nor_the_loss_of_a_designed_filter():
    best = jd.design_filter(CODE, taps=20, max_lag=15, max_doppler=0, pulse="half-sine")
    late = np.zeros(13)
    late[[0, 4, 12]] = 1e-9, 1, 1e-9
    found = jd.evaluate(best, chain=[jd.Response(late)])
    assert found.ntpsl_db == pytest.approx(best.metrics.ntpsl_db, abs=1e-4)
    assert found.loss_db == pytest.approx(best.metrics.loss_db, abs=1e-6)
    assert found.delay_chips == 0.5


def test_a_response_on_reception_counts_in_the_level_and_not_in_the_bandwidth():
    problem = jd.Problem(16, 6, 0, chain=[jd.FM(2)])
    found = jd.evaluate(CODE, problem, receive_response=RESPONSE)
    sent = np.asarray(jd.waveform(CODE, problem), complex)
    truth = held_level_db(np.convolve(sent, RESPONSE), sent, 4, 12)
    assert found.ntpsl_db == pytest.approx(truth, abs=1e-4)
    assert found.bandwidth == pytest.approx(jd.evaluate(CODE, problem).bandwidth, abs=0.01)


def test_a_design_keeps_its_filter_and_gains_with_it(tmp_path):
    taps = np.asarray(jd.waveform(CODE, THROUGH_RESPONSE.replace(chain=[jd.FM(2)])), complex)
    problem = THROUGH_RESPONSE.replace(max_doppler=0)
    design = jd.design(problem, QUICK, init=jd.Filtered(CODE, taps), keep_filter=True)
    assert np.array_equal(design.filter, taps)
    truth = held_level_db(design.samples, taps, 4, 12)
    assert design.metrics.ntpsl_db == pytest.approx(truth, abs=1e-6)
    assert truth < jd.evaluate(CODE, problem, filter=taps).ntpsl_db - 2
    from_taps = jd.design(problem, QUICK, keep_filter=taps)
    assert from_taps.metrics.ntpsl_db == pytest.approx(truth, abs=1)
    loaded = jd.load(design.save(tmp_path / "kept.npz"))
    assert (loaded.problem, loaded.metrics) == (design.problem, design.metrics)
    assert jd.evaluate(loaded).ntpsl_db == design.metrics.ntpsl_db
    with pytest.raises(jd.InputError, match="no filter to keep"):
        jd.design(problem, QUICK, init=CODE, keep_filter=True)


def test_a_search_gains_nothing_by_moving_the_main_lobe_off_its_peak():
    problem = THROUGH_RESPONSE.replace(replica="input")
    variables = variables_of(cuts_of(problem.replace(delay=0)).table)  # a sample before the peak
    early = variables.rows(variables.of(jd.Filtered(CODE)))
    assert abs(np.mean(early[0] * early[1].conj())) > 2


def test_the_jax_functions_have_the_receiver_of_the_proof():
    problem = THROUGH_RESPONSE.replace(replica="input")
    with jax.enable_x64():
        peak_db = jax.jit(lambda phases: jd.peak_db(jnp.exp(1j * phases), problem))
        level = float(peak_db(np.angle(CODE)))
        assert level == pytest.approx(jd.evaluate(CODE, problem).ntpsl_db, abs=1e-3)
        assert jd.Objective(problem)(np.angle(CODE), 4096) == pytest.approx(level, abs=0.1)


def test_phase_errors_meet_a_receiver_that_does_not_know_them():
    """A chirp's errors would cancel at its near lags if the receiver shared them."""
    code, rng = jd.codes.zadoff_chu(256), np.random.default_rng(1)
    problem = jd.Problem(256, 8, 0, periodic=True)

    def level_db():
        noisy = code * np.exp(1j * rng.normal(0, np.radians(2), 256))
        return reference.filtered_db(noisy, code, reference.both_signs(1, 8), 0, 0, periodic=True)

    truth = np.median([level_db() for _ in range(100)])
    assert jd.phase_error_db(code, problem, degrees=2) == pytest.approx(truth, abs=0.7)


def test_a_trains_best_filters_beat_the_matched_one_by_direct_sums():
    pulses, region = reference.random_set(2, 8), {"train": 2, "pri": 40, "max_lag": 7}
    best = jd.design_filter(pulses, taps=11, max_loss_db=1, max_doppler=0.002, **region)
    sent, held = (
        reference.with_gaps(x, 40) for x in (np.pad(pulses, ((0, 0), (1, 2))), best.filter)
    )
    truth = reference.filtered_db(sent, held, reference.both_signs(1, 7), -0.002, 0.002)
    assert best.filter.shape == (2, 11)
    assert best.metrics.ntpsl_db == pytest.approx(truth, abs=1e-5)
    assert best.metrics.loss_db == pytest.approx(reference.loss_db(sent, held), abs=1e-9)
    assert best.metrics.lower_bound_db > truth - 0.01
    assert truth < best.start_ntpsl_db - 3


def test_a_set_of_trains_is_designed_with_its_filters():
    problem = jd.Problem(8, 3, 0.002, codes=2, train=2, pri=40, taps=11, max_loss_db=0.5)
    design = jd.design(problem, QUICK)
    sent, held = (
        [reference.with_gaps(train, 40) for train in rows.reshape(2, 2, -1)]
        for rows in (np.pad(design.code, ((0, 0), (1, 2))), design.filter)
    )
    truth = max(
        reference.filtered_db(
            u, held[j], reference.both_signs(int(i == j), 3), -0.002, 0.002, own=sent[j]
        )
        for i, u in enumerate(sent)
        for j in range(2)
    )
    assert design.metrics.ntpsl_db == pytest.approx(truth, abs=1e-5)
    assert truth < -28
    assert design.metrics.loss_db <= 0.5
    stacked = (rows.reshape(2, 2, -1) for rows in (design.code, design.filter))
    again = jd.evaluate(next(stacked), problem, filter=next(stacked))
    assert again.ntpsl_db == pytest.approx(truth, abs=1e-5)


SONAR = {"radar": jd.Radar(chip_rate=1e3, carrier=1e4), "wideband": True}
TRAIN = {"train": 2, "pri": 40}


def on_a_carrier(code, problem):
    jd.export(jd.Design.of(code, problem), "never-written.wav", on_carrier=True)


CORNERS = {"pulse": "rrc", "corners": [[jd.Amplifier("rapp:2:0")]]}
REFUSED = [
    (None, TRAIN | {"periodic": True}),
    (None, SONAR | {"periodic": True}),
    (None, SONAR | TRAIN),
    (None, {"periodic": True, "taps": 9}),
    (None, {"samples_per_chip": 2, "chain": [jd.FM()]}),
    (None, {"samples_per_chip": 2, "phases": 2}),
    (None, {"max_bandwidth": 0.9, "min_delay": 1}),
    (None, {"mask": "0.4:-20"}),
    (None, {"max_isl_db": -5, "zones": "lags=5-6"}),
    (None, {"codes": 2, "pulse": "rrc", "chain": [jd.Converter(8)]}),
    (None, TRAIN | {"trips": 2, "minimise": "isl"}),
    (None, {"samples_per_chip": 2, "train": 2, "pri": (40, 42), "trips": 2}),
    (None, {"replica": "input", "taps": 8}),
    (None, {"kept_filter": np.ones(4), "taps": 8}),
    (None, {"decimation": 2, "periodic": True}),
    (None, {"decimation": 8, "train": 2, "pri": 40.5}),
    (QUICK, {"samples_per_chip": 2}),
    (QUICK, {"kept_filter": np.ones(8), "max_loss_db": 1}),
    (QUICK, TRAIN | {"train_window": [1, 2], "taps": 8}),
    (QUICK, {"receive_response": RESPONSE, "taps": 8}),
    (QUICK, {"decimation": 2, "anti_alias": [1, 1, 1, 1], "taps": 8}),
    (jd.design_filter, TRAIN | {"trips": 2}),
    (jd.design_filter, CORNERS | {"minimise": "isl"}),
    (jd.peak_db, CORNERS | SONAR),
    (jd.isl_db, SONAR),
    (on_a_carrier, CORNERS | {"radar": SONAR["radar"]}),
    (QUICK, {"minimise": "isl", "loss": abs}),
    *((method, {"minimise": "isl"}) for method in (jd.GridPSL(), jd.SROCR())),
    *((jd.SROCR(), each) for each in ({"phases": 4}, SONAR, {"taps": 8}, {"pulse": "rrc"}, TRAIN)),
]


@pytest.mark.parametrize(("row", "case"), list(zip(REFUSALS, REFUSED, strict=True)))
def test_each_row_of_the_table_is_refused_with_its_reason(row, case):
    method, arguments = case[0], dict(case[1])
    loss = arguments.pop("loss", None)
    with pytest.raises(jd.InputError) as refusal:
        problem = jd.Problem(8, 3, 0, **arguments)
        if method in (jd.design_filter, jd.peak_db, jd.isl_db, on_a_carrier):
            method(np.ones(problem.shape), problem)
        jd.design(problem, method, loss=loss)
    assert str(refusal.value) == str(row)


def test_the_manual_has_the_table_of_refusals():
    page = Path(__file__).parents[2] / "docs" / "refusals.md"
    assert as_markdown() in page.read_text("utf-8")


def test_a_stored_result_with_a_kept_filter_opens_whole():
    design = jd.load(Path(__file__).parents[1] / "data" / "result-v7-kept.npz")
    received = np.convolve(design.samples, np.asarray(design.problem.receive_response))
    last = round(design.problem.max_lag * 4)
    truth = held_level_db(received, design.filter, round(design.problem.min_delay * 4), last)
    assert design.metrics.ntpsl_db == pytest.approx(truth, abs=1e-6)


def test_the_waveform_of_a_set_of_trains_has_each_train_at_unit_power():
    pulses = reference.random_set(4, 8) * [[1], [2], [10], [30]]
    problem = jd.Problem(8, 3, 0, codes=2, train=2)
    powers = np.mean(np.abs(jd.waveform(np.stack([pulses, 5 * pulses]), problem)) ** 2, axis=-1)
    np.testing.assert_allclose(powers, [[0.4, 1.6, 0.2, 1.8]] * 2, rtol=1e-5)


def test_a_filter_is_checked_on_the_rows_that_are_proven(monkeypatch):
    link, calls = type(THROUGH_RESPONSE.link), []
    rows = link.rows
    monkeypatch.setattr(link, "rows", lambda *args: calls.append(args) or rows(*args))
    jd.evaluate(CODE, filter=CODE + 0.1, max_lag=5, max_doppler=0)
    assert len(calls) == 2  # to find the peak, and to prove the level about it
    with pytest.raises(jd.InputError, match="orthogonal"):  # once the code is rounded
        jd.evaluate([1, np.exp(1.5j)], filter=[1, -1], max_lag=1, max_doppler=0, phases=2)
