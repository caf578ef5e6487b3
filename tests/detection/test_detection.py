import json

import numpy as np
import pytest
from scipy import integrate, special

import jaxdtaf as jd

RADAR = jd.Radar(chip_rate="1MHz", wavelength="2cm", wave_speed=3e8)  # 150 m a lag
CODE = np.exp(2j * np.pi * np.random.default_rng(1).random(16))
PROBLEM = jd.Problem(16, 3, 2 / 16)
BIN = 625  # m/s: λ/(2NT)
KINDS = ("ridge", "inside", "outside")


def direct_map(targets, ranges, speeds, steps=1000):
    """|y|² from the echo in continuous time, averaged over each chip, by plain sums."""
    power = np.empty((len(ranges), len(speeds)))
    for i, distance in enumerate(ranges):
        t = distance / 150 + (np.arange(16 * steps) + 0.5) / steps
        echo = 0
        for target in targets:
            late = t - target.range / 150
            chips = np.r_[0, CODE, 0][np.clip(np.floor(late).astype(int) + 1, 0, 17)]
            path = 2 * (target.range + target.speed * late * 1e-6)
            echo = echo + 10 ** (target.power_db / 20) * chips * np.exp(-2j * np.pi * path / 0.02)
        samples = echo.reshape(16, steps).mean(axis=1)
        for k, speed in enumerate(speeds):
            replica = CODE * np.exp(-2j * np.pi * 2 * speed * np.arange(16) * 1e-6 / 0.02)
            power[i, k] = abs(np.vdot(replica, samples) / 16) ** 2
    return power


def test_the_map_matches_direct_sums_for_several_fractional_targets():
    targets = [jd.Target(3037.5, -400), jd.Target(3400.2, 910, -6), jd.Target(15, 0, 3)]
    result = jd.detect(CODE, jd.Scene(RADAR, targets, noise_db=-200), PROBLEM)
    np.testing.assert_allclose(result.ranges, 150 * np.arange(27))
    np.testing.assert_allclose(result.speeds, BIN * np.arange(-2, 3))
    expected = direct_map(targets, result.ranges, result.speeds)
    np.testing.assert_allclose(10 ** (result.power_db / 10), expected, atol=1e-6)
    assert result.detected == (True, True, True)


def test_a_target_peaks_at_its_own_range_speed_and_power():
    scene = jd.Scene(RADAR, ["3km:-625m/s:-7dB"], noise_db=-100)
    result = jd.detect(5 * CODE, scene, PROBLEM)
    row, column = np.unravel_index(result.power_db.argmax(), result.power_db.shape)
    assert (result.ranges[row], result.speeds[column]) == (3000, -625)
    assert result.power_db.max() == pytest.approx(-7 + 20 * np.log10(np.sinc(1 / 16)), abs=1e-3)


def test_noise_alone_crosses_at_the_stated_rate():
    scene = jd.Scene(RADAR, pfa=0.01, range_window=(0, 150 * 39_999))
    result = jd.detect(CODE, scene, PROBLEM)
    assert result.expected == pytest.approx({"ridge": 0, "inside": 0, "outside": 2000})
    assert result.counts["outside"] == pytest.approx(2000, abs=200)
    assert np.mean(10 ** (result.power_db / 10)) == pytest.approx(10**-4.5, rel=0.015)


def test_the_expectation_matches_monte_carlo():
    scene = jd.Scene(RADAR, [(3040, -200), (9000, 700, -2)], noise_db=-17, pfa=0.01)
    runs = [jd.detect(CODE, scene, PROBLEM, seed=seed) for seed in range(400)]
    for kind in KINDS:
        counts = [run.counts[kind] for run in runs]
        assert 1 < runs[0].expected[kind] < 0.7 * runs[0].cells[kind].sum()
        assert abs(np.mean(counts) - runs[0].expected[kind]) < 4 * np.std(counts) / 20


def test_the_curve_matches_the_integral_of_the_rice_density():
    scene = jd.Scene(RADAR, jd.Target(3000), noise_db=-25, pfa=1e-4)
    curve = jd.expected_false_alarms(CODE, scene, ["-720 km/h", 0], PROBLEM)
    np.testing.assert_allclose(curve.speeds, [-200, 0])
    # At −200 m/s the filter at +1250 m/s is more than two bins away, and so outside.
    power = direct_map([jd.Target(3000, -200)], 150 * np.r_[17:20, 21:24], BIN * np.arange(-2, 3))

    def tail(a):
        def density(r):
            return r * np.exp(-((r - a) ** 2) / 2) * special.i0e(a * r)

        return integrate.quad(density, np.sqrt(-2 * np.log(1e-4)), 40)[0]

    chance = np.vectorize(tail)(np.sqrt(2 * power / 10**-2.5))
    assert curve.inside[0] == pytest.approx(chance[:, :4].sum(), rel=1e-6)
    assert curve.outside[0] == pytest.approx(chance[:, 4].sum(), rel=1e-6)
    # A target on a filter puts every other filter in a null of the zero-delay cut.
    assert (curve.ridge[1], curve.outside[1]) == pytest.approx((4e-4, 0))
    assert json.loads(json.dumps(curve.to_dict()))["total"] == curve.total.tolist()


def picture(result):
    letters = np.full(result.power_db.shape, "T")
    for kind in KINDS:
        letters[result.cells[kind]] = kind[0]
    return ["".join(row) for row in letters.T]


def test_cells_are_sorted_by_their_distance_from_the_target():
    moving = jd.detect(CODE, jd.Scene(RADAR, [(3000, -200)]), PROBLEM)
    assert picture(moving) == ["iiiriii", "iiiTiii", "iiiTiii", "iiiriii", "ooorooo"]
    between = jd.Scene(RADAR, [(3075, 0)], filter_speeds=[0, BIN])
    chosen = jd.detect(CODE, between, PROBLEM.replace(lags="1-2,4"))
    assert picture(chosen) == ["oooiTTiooo", "oooirriooo"]


def test_a_cell_that_another_echo_reaches_unchecked_is_outside():
    scene = jd.Scene(RADAR, [(3000,), (3300,)], filter_speeds=[0])
    assert picture(jd.detect(CODE, scene, PROBLEM)) == ["ooiTiTioo"]


def test_the_papers_scene_has_its_threshold_lag_and_bank():
    scene = jd.Scene(RADAR, jd.Target("22.2 km", "-26.04 m/s"))
    result = jd.detect(jd.codes.p4(128), scene, jd.Problem(128, 12, 3 / 128))
    assert result.threshold_db == pytest.approx(-32.35, abs=0.005)
    np.testing.assert_allclose(result.ranges, 150 * np.arange(148 - 12, 148 + 13))
    np.testing.assert_allclose(result.speeds, 78.125 * np.arange(-3, 4))
    report = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert report["cells"] == {"ridge": 5, "inside": 24 * 6, "outside": 24}
    assert len(report["false_alarms"]) == sum(result.counts.values()) > 0
    assert min(alarm["power_db"] for alarm in report["false_alarms"]) > result.threshold_db


def test_the_seed_fixes_the_noise_and_a_faint_target_is_missed():
    scene = jd.Scene(RADAR, [(3000, 0, -70)])
    first, again, other = (jd.detect(CODE, scene, PROBLEM, seed=seed) for seed in (4, 4, 5))
    np.testing.assert_array_equal(first.power_db, again.power_db)
    assert np.abs(first.power_db - other.power_db).mean() > 1
    assert first.detected == (False,)


def test_the_code_is_rounded_to_the_problems_alphabet():
    scene = jd.Scene(RADAR, [(3000,)])
    with pytest.warns(jd.JaxdtafWarning, match="rounded"):
        rounded = jd.detect(CODE, scene, PROBLEM.replace(phases=2))
    signs = jd.detect(np.sign(CODE.real), scene, PROBLEM)
    np.testing.assert_allclose(rounded.power_db, signs.power_db)


def test_a_stretched_echo_gets_a_warning():
    scene = jd.Scene(jd.Radar(chip_rate=1e3, carrier=2e4, wave_speed=1500), [(100, 10)])
    with pytest.warns(jd.JaxdtafWarning, match="narrowband"):
        jd.detect(CODE, scene, PROBLEM)
    with pytest.warns(jd.JaxdtafWarning, match="At 20 m/s"):
        jd.expected_false_alarms(CODE, scene, [0, -20], PROBLEM)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jd.Target(-1), "range is -1"),
        (lambda: jd.Target("3 kg"), "no length"),
        (lambda: jd.Target(1, 0, np.nan), "power in dB"),
        (lambda: jd.Scene(jd.Radar(chip_rate=1e6)), "--carrier"),
        (lambda: jd.Scene(RADAR, ["1:2:3:4"]), "RANGE:SPEED"),
        (lambda: jd.Scene(RADAR, (3000, -20)), "RANGE:SPEED"),
        (lambda: jd.Scene(RADAR, pfa=1), "probability"),
        (lambda: jd.Scene(RADAR, range_window=("2km", "1km")), "nearest"),
        (lambda: jd.Scene(RADAR, filter_speeds=[]), "empty"),
        (lambda: jd.detect(CODE, jd.Scene(RADAR)), "no region"),
        (lambda: jd.detect(CODE, RADAR, PROBLEM), "give a Scene"),
        (lambda: jd.detect(CODE[:9], jd.Scene(RADAR), PROBLEM), "9 chips"),
        (lambda: jd.detect(CODE, jd.Scene(RADAR), PROBLEM, seed=-1), "seed"),
        (lambda: jd.detect(CODE, jd.Scene(RADAR, [(0,), (1e14,)]), PROBLEM), "GB of memory"),
        (lambda: jd.detect(CODE, jd.Scene(RADAR, [(1e300,)]), PROBLEM), "stay under"),
        (lambda: jd.expected_false_alarms(CODE, jd.Scene(RADAR), [0], PROBLEM), "no target"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(jd.InputError, match=message):
        call()


def test_a_zone_in_units_is_where_such_a_target_falls_inside():
    zone = jd.Zone(range=(4.9 * RADAR.range_per_lag, 5.1 * RADAR.range_per_lag), speed=(20, 40))
    problem = jd.Problem(len(CODE), zones=zone, radar=RADAR)
    place = 30 * RADAR.range_per_lag
    scene = jd.Scene(RADAR, [(place, 30)], filter_speeds=[0, 60])
    result = jd.detect(CODE, scene, problem)
    rows, columns = np.nonzero(result.cells["inside"])
    lags = np.rint((result.ranges[rows] - place) / RADAR.range_per_lag)
    assert set(zip(lags, result.speeds[columns], strict=True)) == {
        *((lag, 0) for lag in (-6, -5, -4)),
        *((lag, 60) for lag in (4, 5, 6)),
    }


def test_the_warning_of_a_stretch_names_the_callers_line():
    radar = jd.Radar(chip_rate="1kHz", carrier="20kHz", wave_speed=1500)
    scene = jd.Scene(radar=radar, targets=[jd.Target(range=30, speed=10)])
    with pytest.warns(jd.JaxdtafWarning, match="stretched") as caught:
        jd.detect(jd.codes.barker(13), scene, jd.Problem(13, 3, 0))
    assert {warning.filename for warning in caught} == {__file__}
