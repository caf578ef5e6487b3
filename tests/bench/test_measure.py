"""`measure` against the true pulse of a simulated radio."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import jaxdtaf as jd
from tests.bench.judging import error_power, level_db
from tests.radios import Radio, at_times, chirp, record

SENT = chirp(256, bend=1)
RADIO = Radio()
TRUTH = RADIO.antenna(SENT)


def shaped(chips, rate=8):
    """Smooth pulses of these chips, with a peak of 1."""
    rows = signal.upfirdn(signal.windows.hann(2 * rate + 1)[1:-1], np.asarray(chips) + 0j, rate)
    return rows / np.abs(rows).max()


def binary(degree):
    return 1 - 2 * signal.max_len_seq(degree)[0]


def excess(found, truth=TRUTH):
    """The average's error over the noise that it states."""
    return error_power(found.average, truth, found.lead) / found.noise_power


@given(
    seed=st.integers(0, 2**16),
    ratio=st.sampled_from([1, 1, 0.8, 1.536, 2.5]),
    turn=st.floats(-2.5, 2.5),
    snr_db=st.floats(10, 40),
    jitter=st.sampled_from([0, 0.05, 10]),
    is_chirp=st.booleans(),
)
def test_the_average_is_within_its_noise_of_the_true_pulse(
    seed, ratio, turn, snr_db, jitter, is_chirp
):
    rng = np.random.default_rng(seed)
    sent = chirp(256, bend=2 * rng.random()) if is_chirp else shaped(1j ** rng.integers(0, 4, 32))
    truth, interval = Radio.random(seed).antenna(sent), rng.uniform(700, 1200)
    # Random phases leave no trace of a small offset, so those radios are locked together.
    offset = turn / (2 * np.pi * interval) * (jitter < 1)
    recording = record(
        truth,
        count=20,
        start=rng.uniform(100, 900),
        interval=interval,
        ratio=ratio,
        offset=offset,
        jitter=jitter,
        snr_db=snr_db,
        dc=0.1 * rng.normal(),
        seed=seed,
    )
    found = jd.measure(sent, recording, sample_rate=ratio * 1e6, sent_rate=1e6)
    assert (found.pulses, found.cut_off, found.interfered) == (20, 0, 0)
    assert 0.7 < excess(found, truth) < 1.4
    assert found.carrier_offset * interval == pytest.approx(offset * interval, abs=2e-3)


def test_the_figures_are_those_of_the_radio():
    recording = record(TRUTH, count=100, interval=900.25, offset=2e-4, jitter=0.03, dc=0.02j)
    found = jd.measure(SENT, recording, sample_rate="2MHz", chip_rate="250kHz", min_delay=3)
    assert found.metrics.ntpsl_db == pytest.approx(level_db(TRUTH, SENT, 24), abs=0.2)
    assert found.on_paper.ntpsl_db == pytest.approx(level_db(SENT, SENT, 24), abs=0.02)
    power = np.sum(np.abs(TRUTH) ** 2) / len(SENT) / np.abs(TRUTH).max() ** 2
    assert found.snr_db == pytest.approx(30 + 10 * np.log10(power), abs=0.2)
    assert found.average_snr_db == pytest.approx(found.snr_db + 20)
    error = error_power(TRUTH, SENT, 0) * len(TRUTH) / np.sum(np.abs(TRUTH) ** 2)
    assert found.nmse_db == pytest.approx(10 * np.log10(error), abs=0.2)
    assert found.phase_jitter_degrees == pytest.approx(np.degrees(0.03), rel=0.2)
    assert found.gain_jitter_db < 0.03 and found.time_jitter < 0.03
    assert found.interval == pytest.approx(900.25, abs=1e-3)
    assert found.summary()["carrier_offset_hz"] == pytest.approx(400, abs=0.1)
    assert found.dc_offset == pytest.approx(0.02j, abs=3e-4)
    assert (found.sample_rate, found.sent.tolist()) == (2e6, SENT.tolist())
    lags = signal.correlation_lags(len(found.average), len(SENT))
    assert lags[np.abs(signal.correlate(found.average, SENT)).argmax()] == found.lead


def test_the_floor_is_the_level_that_noise_alone_reaches():
    golay = [shaped(code) for code in jd.codes.golay(32)]  # which have no sidelobe of their own
    misses = []
    for seed in range(4):
        recording = record(np.array(golay), count=20, snr_db=20, seed=seed)
        found = jd.measure(golay, recording, sample_rate=8, chip_rate=1, min_delay=2)
        misses.append(found.metrics.ntpsl_db - found.noise_floor_db)
        assert found.is_near_floor
    assert np.mean(misses) == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize(
    ("radio", "told"),
    [
        ({"ratio": 4, "carrier": 0.9, "is_real": True}, {"carrier": 0.9}),
        ({"ratio": 4, "carrier": 7.1, "is_real": True}, {"carrier": 7.1}),  # an inverted alias
        ({"ratio": 3, "carrier": -0.8}, {"carrier": -0.8}),
        ({"ratio": 5.5}, {"carrier": 5.6e9}),
        ({"ratio": 0.5}, {}),
        ({"offset": 7.3 / 900, "interval": 900}, {"carrier_offset": 7 / 900}),
        ({"starts": 200 + np.cumsum(np.resize([800.3, 1111.1, 950], 30)), "offset": 9e-4}, {}),
        ({"interval": 900 * (1 + 1e-4), "count": 60}, {}),
        ({"interval": 400.5}, {}),
        ({"snr_db": 3, "count": 100}, {}),
    ],
)
def test_any_rate_carrier_and_timing_give_the_same_pulse(radio, told):
    recording = record(TRUTH, **{"count": 20, "offset": 1e-4} | radio)
    found = jd.measure(SENT, recording, sample_rate=radio.get("ratio", 1), sent_rate=1, **told)
    assert found.cut_off == found.interfered == 0 and excess(found) < 1.4
    assert found.carrier_offset == pytest.approx(radio.get("offset", 1e-4), abs=2e-6)


@pytest.mark.parametrize("count", [1, 20])
def test_a_large_offset_is_found_within_the_pulse(count):
    truth = RADIO.antenna(sent := shaped(binary(6)))
    found = jd.measure(sent, record(truth, count=count, offset=0.0123))
    assert found.carrier_offset == pytest.approx(0.0123, abs=1e-6 if count > 1 else 1e-4)
    assert excess(found, truth) < 1.3


def test_a_real_recording_with_no_stated_carrier_says_where_its_pulses_are():
    recording = record(TRUTH, ratio=4, carrier=0.9, is_real=True)
    with pytest.warns(jd.JaxdtafWarning, match=r"found at about (0\.9|0\.89).*--carrier"):
        assert jd.measure(SENT, recording, sample_rate=4, sent_rate=1).pulses == 40


def test_one_pulse_has_the_noise_of_its_gaps():
    found = jd.measure(SENT, record(TRUTH, count=1, start=2000.4, end=2000))
    assert (found.pulses, found.interval, found.gain_jitter_db) == (1, None, None)
    assert 0.75 < excess(found) < 1.3


def test_samples_that_are_aligned_already_are_one_pulse():
    with pytest.warns(jd.JaxdtafWarning, match="no gap"):
        found = jd.measure(SENT, 3j * SENT)
    assert found.lead == 0 and np.allclose(found.average, 3 * SENT, atol=1e-6)


def test_captures_in_rows_need_no_common_time():
    rows = [record(TRUTH, count=1, start=90 + k / 3, gain=1j**k, seed=k)[:700] for k in range(12)]
    found = jd.measure(SENT, np.array(rows))
    assert (found.pulses, found.carrier_offset, found.interval) == (12, 0, None)
    assert excess(found) < 1.3


def test_an_echo_under_the_noise_of_each_sample_is_kept():
    truth = np.pad(TRUTH, (0, 200)) + 0.007 * np.pad(TRUTH, (200, 0))
    found = jd.measure(SENT, record(truth, count=10, interval=1500))
    assert found.average.shape[0] >= found.lead + 200 + len(SENT)
    assert len(jd.measure(SENT, record(TRUTH, count=10)).average) < len(SENT) + 140
    assert jd.measure(SENT, record(truth, count=10), margin=7).average.shape == (len(SENT) + 14,)


def test_a_leak_of_the_carrier_is_no_part_of_the_pulse():
    recording = record(TRUTH, offset=3e-4)
    found = jd.measure(SENT, recording + 0.01 * np.exp(6e-4j * np.pi * np.arange(len(recording))))
    assert found.pulses == 40 and excess(found) < 1.4


def test_pulses_that_are_cut_off_or_hit_are_left_out_and_counted():
    recording = record(TRUTH, count=30, start=0, interval=1000)[100 : 29_000 + 180]
    rng = np.random.default_rng(1)
    recording[5_000:5_008] += 0.2  # an impulse
    recording[9_900:10_200] += 0.05 * np.exp(0.1j * np.arange(300))  # a tone in the band
    recording[14_800:15_300] += 3 * rng.normal(size=500)  # a jammer that buries one
    recording[20_000:20_150] = 0  # dropped samples
    recording[24_500:24_700] += 3 * rng.normal(size=200)  # in a gap, where it hits none
    found = jd.measure(SENT, recording)
    assert (found.pulses, found.cut_off, found.interfered) == (24, 2, 4)
    assert excess(found) < 1.3 and found.interval == pytest.approx(1000, abs=0.01)


@pytest.mark.parametrize("order", ["AB", "ABBA", "AaBbAB", "AAAA"])
def test_a_train_keeps_each_pulse_apart_with_its_own_turn(order):
    a, b = (shaped(code) for code in jd.codes.golay(32))
    sent = np.array([{"A": a, "B": b, "a": -a, "b": -b}[name] for name in order])
    warmth = np.linspace(0, 1, len(sent))[:, None] * (np.arange(len(sent)) % 2)[:, None]
    truth = RADIO.antenna(sent) * (1 - 0.1 * warmth) * np.exp(0.2j * warmth)
    truth[-1] = at_times(truth[-1], np.arange(truth.shape[1]) - 0.3)
    first = 0 if order == "AAAA" else 1  # where the recording starts in the train
    recording = record(np.roll(truth, -first, 0), count=16 * len(sent), offset=1e-4, jitter=1e-3)
    found = jd.measure(sent, recording, sample_rate=8, chip_rate=1, min_delay=2)
    assert found.counts == (16,) * len(sent) and excess(found, truth) < 1.4
    assert found.metrics.ntpsl_db == pytest.approx(level_db(truth, sent, 16), abs=0.4)


def test_a_file_that_was_played_with_its_gaps_is_cut_into_pulses():
    pair = np.array([SENT, SENT.conj()])
    found = jd.measure(np.pad(pair, [(0, 0), (50, 700)]).ravel(), RADIO.recording(pair))
    assert found.counts == (20, 20) and found.sent.tolist() == pair.tolist()
    found = jd.measure(np.tile(np.pad(SENT, (0, 700)), 5), GOOD)
    assert found.counts == (12,) and found.sent.tolist() == SENT.tolist()


def test_a_staggered_file_is_cut_at_its_own_starts():
    pulses = np.array([SENT, SENT.conj(), SENT[::-1] * 1j, -SENT])
    gaps = [700, 1200] * 2
    whole = np.concatenate([np.pad(x, (0, gap)) for x, gap in zip(pulses, gaps, strict=True)])
    intervals = len(SENT) + np.array(gaps[:2])
    found = jd.measure(whole, np.tile(whole, 3), train=4, pri=tuple(intervals))
    assert found.sent.tolist() == pulses.tolist()


def test_real_signals_are_measured_at_baseband_or_off_their_carrier():
    sent = shaped(binary(5)).real
    truth = np.convolve(sent, [1, 0.3, 0, 0, -0.1])
    found = jd.measure(sent, record(truth + 0j, gain=-0.5, is_real=True))
    assert found.pulses == 40 and excess(found, truth) < 1.3
    carried = (SENT * np.exp(0.5j * np.pi * np.arange(len(SENT)))).real
    recording = record(TRUTH, carrier=0.25, is_real=True, interval=1500)
    found = jd.measure(carried, recording, sample_rate=8, chip_rate=1, carrier=2, min_delay=3)
    assert found.metrics.ntpsl_db == pytest.approx(level_db(TRUTH, SENT, 24), abs=0.3)
    with pytest.warns(jd.JaxdtafWarning, match="on a carrier"):
        jd.measure(carried, np.tile(np.pad(carried, 300), 4))


def test_trains_with_pauses_between_them_start_afresh():
    truth = TRUTH * np.array([1, 0.9, 0.8])[:, None]
    starts = (np.arange(3) * 800.0 + np.arange(12)[:, None] * 4321.7).ravel()
    found = jd.measure(SENT, record(truth, starts=starts - 500), train=3)
    assert found.counts == (11, 12, 12) and excess(found, truth) < 1.4


def test_a_periodic_code_is_averaged_over_its_periods():
    sent = signal.resample(jd.codes.p4(31), 31 * 8)
    truth = RADIO.antenna(np.tile(sent, 30))
    recording = record(truth, count=1, start=0, offset=1e-4)[5 * 248 + 77 : 25 * 248]
    found = jd.measure(sent, recording, periodic=True, sample_rate=8, chip_rate=1, min_delay=2)
    assert (found.pulses, found.lead, found.average.shape) == (18, 0, (248,))
    period = np.tile(truth[15 * 248 : 16 * 248], 3)
    cut = np.abs(signal.resample(np.correlate(period, sent, "valid")[:248], 248 * 16))
    sidelobes = np.roll(cut, -cut.argmax())[16 * 16 : -16 * 16 + 1]
    level = 20 * np.log10(sidelobes.max() / cut.max())
    assert found.metrics.ntpsl_db == pytest.approx(level, abs=0.3)


@pytest.mark.parametrize("receiver", ["output", "input", "filter", "kept", "slow"])
def test_levels_are_those_of_the_designs_own_receiver_and_region(receiver):
    chain = [jd.FM(), jd.Taper("tukey:0.2"), jd.Response(np.r_[1, np.zeros(11), 0.3j])]
    problem = jd.Problem(32, 20, 0, chain=chain, min_delay=3, radar=jd.Radar(chip_rate="1MHz"))
    code = jd.codes.lfm(32)
    sent = jd.Design.of(code, problem.replace(chain=chain[:2], min_delay=3)).samples
    tapered = sent * signal.windows.hamming(len(sent))
    design = {
        "output": lambda: jd.Design.of(code, problem),
        "input": lambda: jd.Design.of(code, problem, replica="input"),
        "filter": lambda: jd.Design.of(code, problem, filter=np.pad(tapered, (24, 36))),
        "kept": lambda: jd.Design.of(code, problem, filter=tapered[8:-8]),
        "slow": lambda: jd.Design.of(code, problem, replica="input", decimation=4),
    }[receiver]()
    held = {"output": design.samples, "input": sent}.get(receiver, design.filter)
    if receiver == "slow":  # the replica goes down to the receiver's rate, and up again
        held = signal.resample_poly(signal.resample_poly(np.pad(sent, 80), 1, 4), 4, 1)
    truth = RADIO.antenna(sent)
    found = jd.measure(design, record(truth, ratio=1.25, snr_db=50), sample_rate="10MHz")
    assert found.sample_rate == 8e6 and np.allclose(found.sent, sent)
    assert found.metrics.ntpsl_db == pytest.approx(level_db(truth, held, 24, 160), abs=0.1)
    assert (found.metrics.problem.max_lag, found.on_paper) == (20, design.metrics)
    assert found.result.metrics.ntpsl_db == pytest.approx(found.metrics.ntpsl_db, abs=0.01)


def test_rectangular_chips_are_held_for_the_recordings_samples():
    design = jd.Design.of(jd.codes.barker(13), max_lag=12, max_doppler=0)
    truth = RADIO.antenna(sent := design.code.repeat(10))
    found = jd.measure(design, record(truth), sample_rate="10MHz", chip_rate="1MHz")
    assert found.sent.tolist() == sent.tolist()
    assert found.metrics.ntpsl_db == pytest.approx(level_db(truth, sent, 10, 120), abs=0.2)
    clean = jd.measure(design, np.tile(np.pad(design.code, 40), 5))
    assert clean.metrics.ntpsl_db == pytest.approx(20 * np.log10(1 / 13), abs=1e-3)


def test_many_short_pulses_gain_no_offset_from_their_short_gaps():
    code = jd.codes.barker(13)
    noise = np.random.default_rng(0).normal(size=(100_000, 2)) @ [0.03, 0.03j]
    for dc in 0, 0.1:
        found = jd.measure(code, np.tile(np.pad(code, (20, 17)), 2000) + noise + dc)
        assert found.pulses == 2000 and found.nmse_db < found.noise_nmse_db + 3
        assert found.metrics.ntpsl_db == pytest.approx(20 * np.log10(1 / 13), abs=0.1)


def test_no_pulse_is_lost_or_doubled_at_the_end_of_a_block(monkeypatch):
    recording, steps = record(TRUTH, count=60, interval=701.3), []
    whole = jd.measure(SENT, recording)
    monkeypatch.setattr("jaxdtaf.bench.scanning.BLOCK", 1500)
    monkeypatch.setattr("jaxdtaf.bench.averaging.BATCH", 5000)
    found = jd.measure(SENT, recording, progress=lambda _, done: steps.append(done))
    assert found.pulses == 60 and np.allclose(found.average, whole.average, atol=1e-7)
    assert len(steps) > 30 and steps == sorted(steps) and steps[-1] == pytest.approx(1)


def clipped(recording, share):
    top = share * np.abs(recording).max()
    return recording.real.clip(-top, top) + 1j * recording.imag.clip(-top, top)


GOOD = record(TRUTH, count=12)
NOISE = np.random.default_rng(0).normal(size=(2, 20_000)).T @ [1, 1j]


@pytest.mark.parametrize(
    ("recording", "error", "words"),
    [
        (NOISE, jd.NoPulseError, "nothing in it stands out"),
        (np.zeros(5000), jd.NoPulseError, "nothing in it stands out"),
        (record(shaped(binary(5))), jd.NoPulseError, "a burst of the right length"),
        (record(shaped(binary(7)), count=4), jd.NoPulseError, r"lasts 4\.\d+ times as long"),
        (record(TRUTH, ratio=2), jd.InputError, r"about 2e\+06 Hz, and not 1000000 Hz"),
        (record(TRUTH, ratio=0.8), jd.InputError, r"about 8e\+05 Hz"),
        (record(TRUTH, ratio=1.07), jd.InputError, r"about 1\.0[67]\d*e\+06 Hz"),
        (GOOD.imag + 1j * GOOD.real, jd.InputError, "I and Q are swapped.*--conjugate"),
        (GOOD.conj(), jd.InputError, "spectrum is inverted.*--conjugate"),
        (clipped(GOOD, 0.85), jd.InputError, "clipped.*less gain"),
        (np.round(clipped(GOOD, 0.7) * 500), jd.InputError, "clipped"),
        (record(TRUTH, snr_db=-9), jd.InputError, "too much noise"),
        (GOOD.real, jd.InputError, "are real.*--quadrature"),
        (GOOD[:100], jd.InputError, "has 100 samples"),
        (GOOD[50:500], jd.InputError, "no whole pulse"),
        (np.r_[GOOD, np.nan], jd.InputError, f"Sample {len(GOOD)} .* is nan"),
        (np.ones((3, 3, 3)), jd.InputError, "a vector of samples"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input_names_its_cause(recording, error, words):
    with pytest.raises(error, match=words):
        jd.measure(SENT, recording, sample_rate="1MHz")


def test_each_remedy_works():
    assert excess(jd.measure(SENT, GOOD.imag + 1j * GOOD.real, conjugate=True)) < 1.3
    inverted = record(TRUTH.conj(), ratio=4, carrier=0.9, is_real=True)
    told = {"sample_rate": 4, "sent_rate": 1, "carrier": 0.9}
    with pytest.raises(jd.InputError, match="oscillator above the signal"):
        jd.measure(SENT, inverted, **told)
    assert excess(jd.measure(SENT, inverted, conjugate=True, **told)) < 1.3
    with pytest.warns(jd.JaxdtafWarning, match="clipped"):
        assert jd.measure(SENT, clipped(GOOD, 0.85), allow_clipping=True).pulses == 12


@pytest.mark.parametrize("snr_db", [30, 300])
@pytest.mark.parametrize("sent", [SENT, np.exp(0.002j * np.arange(-128, 128) ** 2), np.ones(64)])
def test_coarse_or_flat_samples_are_not_taken_for_clipped(sent, snr_db):
    recording = record(sent, start=300, interval=900, snr_db=snr_db, gain=100)
    with warnings.catch_warnings(action="error"):
        assert jd.measure(sent, np.round(recording)).pulses == 40


def test_an_unmodulated_pulse_has_a_level_too():
    found = jd.measure(sent := signal.windows.tukey(200, 0.2), RADIO.recording(sent))
    assert found.pulses == 40 and found.metrics.ntpsl_db < -25


def test_a_small_error_of_rate_is_pointed_out():
    sent = chirp(4096, band=0.5)
    recording = record(sent, count=3, ratio=1.0002, snr_db=40)
    with pytest.warns(jd.JaxdtafWarning, match=r"(19\d|20\d) ppm longer.*--sample-rate 1000[12]"):
        jd.measure(sent, recording, sample_rate=1e6)
    assert jd.measure(sent, recording, sample_rate=1.0002e6, sent_rate=1e6).nmse_db < -40


def test_a_mistake_is_found_before_the_rest_is_read(monkeypatch):
    monkeypatch.setattr("jaxdtaf.bench.scanning.BLOCK", 16_000)
    with pytest.raises(jd.InputError, match="--conjugate"):
        jd.measure(SENT, np.r_[GOOD.conj(), np.full(50_000, np.nan)])
    with pytest.raises(jd.InputError, match="largest lag"):
        jd.measure(SENT, np.full(5000, np.nan), max_lag=10**6)
    with pytest.raises(jd.InputError, match="holds only"):
        jd.measure(SENT, GOOD, sample_rate=20, sent_rate=1000)
    with pytest.raises(jd.InputError, match="no whole pulse for row 1"):
        jd.measure([SENT, SENT.conj()], GOOD)
