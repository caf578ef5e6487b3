"""Detection with sets, periodic codes and sampled waveforms, against direct sums and exact laws."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import rice

import jaxdtaf as jd
from tests import reference

RADAR = jd.Radar(chip_rate=1e6, wavelength=0.02, wave_speed=3e8)  # 150 m a chip
SONAR = jd.Radar(chip_rate=1000, carrier=2000, wave_speed=1500)  # 0.75 m a chip
CODES = reference.random_set(2, 8)
TAPS = CODES + [[0.2], [0.7]] * reference.random_set(3, 8)[:0:-1]
CHIRP = reference.chirp(12, 1.5)
CHIRP_TAPS = np.pad(CHIRP * np.hamming(12), 3) + 0.05
SET = jd.Problem(8, 2, 1 / 8, codes=2, taps=8)
PERIODIC = jd.Problem(8, 2, 1 / 8, periodic=True)
SAMPLED = jd.Problem(8, 3, 1 / 8, samples_per_chip=1.5, interpolation=4)
TARGETS = [jd.Target(3037.5, -400), jd.Target(3400.2, 910, -6)]
STEPS = 2000  # in a sample, on which the targets' delays lie


def held(samples, periodic=False):
    """The waveform of held samples, and the times over which the receiver averages it."""

    def wave(t):
        index = np.floor(t).astype(int)
        if periodic:
            return samples[index % len(samples)]
        return np.r_[0, samples, 0][np.clip(index + 1, 0, len(samples) + 1)]

    return wave, (np.arange(STEPS) + 0.5) / STEPS


def band_limited(samples, centre=0.0):
    """The sinc interpolation of samples, which the receiver takes at one instant."""

    def wave(t):
        gaps = t[..., None] - np.arange(len(samples))
        return (np.sinc(gaps) * np.exp(2j * np.pi * centre * gaps)) @ samples

    return wave, np.zeros(1)


def direct_map(result, model, taps, peak, rate=1, lead=0):
    """|y| in each cell, for taps that start `lead` samples before the waveform."""
    (wave, instants), n = model, np.arange(len(taps)) - lead
    levels = []
    for distance in result.ranges:
        t, echo = distance / 150 * rate + n[:, None] + instants, 0
        for target in result.scene.targets:
            late = t - target.range / 150 * rate
            path = 2 * (target.range + target.speed * late / rate * 1e-6)
            echo += 10 ** (target.power_db / 20) * wave(late) * np.exp(-2j * np.pi * path / 0.02)
        tones = np.exp(2j * np.pi * np.outer(2 * result.speeds / 0.02, n / rate * 1e-6))
        levels.append(abs(tones @ (echo.mean(axis=1) * taps.conj()) / peak))
    return np.array(levels)


def quiet(code, problem):
    result = jd.detect(code, jd.Scene(RADAR, TARGETS, noise_db=-200), problem)
    return result, 10 ** (result.power_db / 20)


@pytest.mark.parametrize("periodic", [False, True])
def test_each_filter_of_a_set_hears_every_code(periodic):
    result, levels = quiet(jd.Filtered(CODES, TAPS), SET.replace(periodic=periodic))
    model = held(CODES.sum(axis=0), periodic)
    exact = [direct_map(result, model, h, np.vdot(h, x)) for x, h in zip(CODES, TAPS, strict=True)]
    np.testing.assert_allclose(levels, exact, atol=1e-6)
    report = json.loads(json.dumps(result.to_dict()))
    assert {alarm["code"] for alarm in report["false_alarms"]} == {0, 1}
    assert len(report["false_alarms"]) == sum(result.counts.values())
    curve = jd.expected_false_alarms(jd.Filtered(CODES, TAPS), result.scene, [-400], result.problem)
    assert curve.total[0] == pytest.approx(sum(result.expected.values()))


def test_a_periodic_codes_ranges_wrap():
    scene = jd.Scene(RADAR, [(150 * 31,)], filter_speeds=[0])
    result = jd.detect(CODES[0], scene, PERIODIC)
    np.testing.assert_allclose(result.ranges, 150 * np.arange(8))
    assert (result.power_db.argmax(), result.detected, result.range_period) == (7, (True,), 1200)
    assert np.flatnonzero(result.cells["inside"]).tolist() == [0, 1, 5, 6]
    assert np.flatnonzero(result.cells["outside"]).tolist() == [2, 3, 4]
    stars = jd.plot.detection(result, ax=Figure().subplots()).lines[-1].get_xdata()
    assert pytest.approx(1.05) in stars.tolist()
    whole = jd.detect(CODES[0], scene, PERIODIC.replace(max_lag=4))
    assert whole.cells["inside"].sum() == 7


@pytest.mark.parametrize(("factor", "centre"), [(1, 0), (2, 0), (5, 0.25)])
@pytest.mark.parametrize("taps", [None, CHIRP_TAPS], ids=["matched", "filter"])
def test_a_sampled_waveform_is_received_at_its_own_samples(factor, centre, taps):
    problem = SAMPLED.replace(interpolation={"factor": factor, "centre": centre})
    result, levels = quiet(jd.Filtered(CHIRP, taps), problem)
    np.testing.assert_allclose(result.ranges, 100 * np.arange(25, 41))
    model = held(CHIRP) if factor == 1 else band_limited(CHIRP, centre)
    h, lead = (CHIRP, 0) if taps is None else (taps, 3)
    exact = direct_map(result, model, h, np.vdot(h, np.pad(CHIRP, lead)), 1.5, lead)
    np.testing.assert_allclose(levels, exact, atol=1e-6)


def test_a_periodic_waveform_is_interpolated_round_its_period():
    samples = reference.chirp(15, 1.5)
    result, levels = quiet(samples, SAMPLED.replace(length=10, periodic=True))
    lines = np.fft.fft(samples) / 15

    def wave(t):
        return np.exp(2j * np.pi * t[..., None] * np.fft.fftfreq(15)) @ lines

    exact = direct_map(result, (wave, np.zeros(1)), samples, 15, 1.5)
    np.testing.assert_allclose(levels, exact, atol=1e-6)


def test_a_sampled_ping_is_stretched():
    def ping(t):
        return np.exp(-((t / 4) ** 2) + 0.03j * t**2)

    def echo(speed, delay):
        scale = (1500 - speed) / (1500 + speed)
        t = np.arange(-40, 41) - delay
        return np.sqrt(scale) * ping(scale * t) * np.exp(2j * np.pi * (scale - 1) * t)

    problem = jd.Problem(20, 3, 0.1, radar=SONAR, samples_per_chip=2, interpolation=3)
    scene = jd.Scene(SONAR, [(30.1, -20)], noise_db=-200, filter_speeds=[-20, 0, 10])
    result = jd.detect(ping(np.arange(40) - 19.5), scene, problem.replace(wideband=True))
    lags, energy = (result.ranges - 30.1) / 0.375, np.linalg.norm(echo(0, 0)) ** 2
    exact = [[np.vdot(echo(v, lag), echo(-20, 0)) / energy for v in result.speeds] for lag in lags]
    np.testing.assert_allclose(10 ** (result.power_db / 20), np.abs(exact), atol=1e-6)


def test_a_sampled_waveforms_cells_are_sorted_by_their_delays_in_chips():
    scene = jd.Scene(RADAR, [(3000,)], filter_speeds=[0, 2500])
    result = jd.detect(CHIRP, scene, SAMPLED.replace(min_delay=2))
    letters = np.select(list(result.cells.values()), [kind[0] for kind in result.cells], "T")
    assert ["".join(column) for column in letters.T] == ["oiiTTTTTiio", "ooorrrrrooo"]


@pytest.mark.parametrize(
    ("code", "taps", "problem"),
    [
        (CODES, TAPS, SET),
        (CODES[:1], None, PERIODIC),
        (CHIRP[None], CHIRP_TAPS[None], SAMPLED),
        (CHIRP[None], None, SAMPLED.replace(interpolation=1)),
        (CHIRP[None], None, SAMPLED.replace(interpolation=1, radar=SONAR, wideband=True)),
    ],
    ids=["set", "periodic", "band-limited", "held", "stretched"],
)
def test_noise_crosses_each_threshold_at_the_stated_rate(code, taps, problem):
    radar, h = problem.radar or RADAR, code if taps is None else taps
    window = 0, 40_000 * radar.range_per_lag
    scene = jd.Scene(radar, noise_db=-30, pfa=0.05, range_window=window, filter_speeds=[25])
    pair = jd.Filtered(code.squeeze(), None if taps is None else taps.squeeze())
    result = jd.detect(pair, scene, problem)
    x = np.array([reference.centred(row, h[0]) for row in code])
    norms = np.linalg.norm(x, axis=1) * np.linalg.norm(h, axis=1)
    losses = 20 * np.log10(norms / np.abs((x * h.conj()).sum(axis=1)))
    np.testing.assert_allclose(result.thresholds_db, -30 + losses + 10 * np.log10(np.log(20)))
    alarms = result.false_alarms["outside"].reshape(len(code), -1)
    np.testing.assert_allclose(alarms.mean(axis=1), 0.05, rtol=0.08)
    assert result.expected["outside"] == pytest.approx(0.05 * alarms.size)


def test_a_target_is_detected_as_often_as_rices_law_says():
    # Each period of the map shows the target again, in new noise.
    window = 0, 150 * (8 * 4000 - 1)
    scene = jd.Scene(RADAR, [(0,)], noise_db=-8, pfa=1e-3, range_window=window, filter_speeds=[0])
    result = jd.detect(CHIRP, scene, SAMPLED.replace(periodic=True))
    chance = rice.sf(np.sqrt(-2 * np.log(1e-3)), np.sqrt(2 * 10**0.8))
    assert np.mean(result.power_db[::12] > result.threshold_db) == pytest.approx(chance, abs=0.025)
