import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.errors import parse_number
from jaxdtaf.problem.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("1MHz", "frequency", 1e6),
        ("15 GHz", "frequency", 15e9),
        ("40khz", "frequency", 4e4),
        ("1e6", "frequency", 1e6),
        ("250m/s", "speed", 250),
        ("900km/h", "speed", 250),
        ("−26.04 m/s", "speed", -26.04),
        ("36 knots", "speed", 18.52),
        ("1.8km", "length", 1800),
        ("2 cm", "length", 0.02),
        ("20mm", "length", 0.02),
    ],
)
def test_spellings(text, kind, value):
    assert parse_quantity("It", text, kind) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("1km", "speed"),
        ("1mHz", "frequency"),
        ("1m", "frequency"),
        ("1,8km", "length"),
        ("nan", "length"),
        ("1e999m", "length"),
    ],
)
def test_doubtful_quantities_are_refused(text, kind):
    with pytest.raises(jd.InputError):
        parse_quantity("It", text, kind)


@pytest.mark.parametrize("text", ["1/0", "nan", "inf", "", "3/128/2"])
def test_bad_numbers_are_refused(text):
    with pytest.raises(jd.InputError):
        parse_number("It", text)


def test_the_papers_radar():
    radar = jd.Radar(chip_rate="1MHz", wavelength=0.02)
    problem = jd.Problem(128, radar=radar, max_range=1800, max_speed=234.375)
    assert (problem.max_lag, problem.max_doppler, problem.max_bin) == (12, 3 / 128, 3)
    assert radar.max_lag("1850 m") == 13


@given(st.integers(1, 700), st.floats(1e2, 1e9), st.sampled_from([299_792_458, 3e8]))
def test_a_rounding_error_never_adds_a_lag(lags, chip_rate, light):
    assert jd.Radar(chip_rate=chip_rate).max_lag(lags * light / (2 * chip_rate)) == lags


def test_sonar_warns_when_the_echo_stretches():
    sonar = jd.Radar(chip_rate="2kHz", carrier="20kHz", wave_speed="1500 m/s")
    with pytest.warns(jd.JaxdtafWarning, match="stretched by 0.43 chips"):
        jd.evaluate(jd.codes.p4(64), max_lag=3, radar=sonar, max_speed="5 m/s")
