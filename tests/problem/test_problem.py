import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdtaf as jd

GOOD = {"length": 16, "max_lag": 3, "max_doppler": 0.1}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"max_lag": 0}, "from 1 to 15"),
        ({"max_lag": 16}, "from 1 to 15"),
        ({"max_lag": 2.5}, "whole"),
        ({"max_doppler": 0.51}, "at most 0.5"),
        ({"max_doppler": -0.1}, "at least 0"),
        ({"max_doppler": float("nan")}, "nan"),
        ({"max_doppler": None}, "--doppler"),
        ({"length": 1}, "length"),
        ({"length": 10**9}, "length"),
        ({"lags": "1-2"}, "keep one"),
        ({"max_lag": None, "lags": "4-2"}, "from 4"),
        ({"max_lag": None, "lags": "1-3,3:2"}, "weights 1 and 2"),
        ({"max_lag": None, "lags": []}, "empty"),
        ({"weights": [1, 2]}, "2 weights for 3"),
        ({"weights": [1, 0, 1]}, "leave it out"),
        ({"phases": 1}, "phases"),
        ({"weights": 2}, "1 weights"),
        ({"radar": "1MHz"}, "Radar"),
        ({"notches": 3}, "three parts"),
        ({"notches": ["0.2:0.1:30"]}, "high edge"),
        ({"notches": ["1kHz:2kHz:30"]}, "chip rate"),
        ({"notches": ["0.1:0.2"]}, "three parts"),
        ({"notches": ["1:2kHz:30"]}, "both"),
        ({"max_doppler": None, "max_speed": 3}, "chip rate"),
    ],
)
def test_bad_problems_name_the_cause(change, words):
    with pytest.raises(jd.InputError, match=words):
        jd.Problem(**GOOD | change)


def test_lags_weights_and_notches_in_text():
    radar = jd.Radar(chip_rate="1MHz")
    problem = jd.Problem(
        64, lags="20-22:0.5, 1-2", max_doppler=0, radar=radar, notches="-250kHz:-0.2MHz:30dB"
    )
    assert problem.lags == (1, 2, 20, 21, 22)
    assert problem.weights == (1, 1, 0.5, 0.5, 0.5)
    assert problem.notches == (jd.Notch(-0.25, -0.2, 30),)


@given(st.dictionaries(st.integers(1, 39), st.sampled_from([1, 2, 0.1, 1e-5, 1 / 3]), min_size=1))
def test_a_problem_survives_json(weighted):
    radar = jd.Radar(chip_rate=1e6, carrier=3e9)
    problem = jd.Problem(
        40,
        lags=weighted,
        weights=weighted.values(),
        max_doppler=1 / 7,
        radar=radar,
        notches=[(0, 0.1, 9)],
    )
    assert jd.Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem
    assert dict(zip(problem.lags, problem.weights, strict=True)) == weighted


@given(st.integers(2, 500), st.data())
def test_the_grid_reaches_the_edge(length, data):
    bins = data.draw(st.integers(0, length // 2))
    assert jd.Problem(length, 1, bins / length).max_bin == bins
