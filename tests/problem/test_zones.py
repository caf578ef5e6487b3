import json

import numpy as np
import pytest

import jaxdtaf as jd

RADAR = jd.Radar(chip_rate="1 MHz", wavelength="2 cm", wave_speed=3e8)  # 150 m, and 10 km/s


def zone_in(zone):
    return jd.Problem(64, 3, 0.01, zones=[zone], radar=RADAR).zones[0]


@pytest.mark.parametrize(
    "zone",
    [
        "lags=13-20,doppler=-0.004:-0.002,ceiling=-50",
        "range=2km:3km, speed=20m/s:40m/s, ceiling_db=-50 dB",
        "RANGE=2 km:3 km SPEED=72km/h:144km/h ceiling=-50",
        "lags=13,14,15:20;doppler=-4/1000:-2/1000;ceiling=-50",
        jd.Zone(range=("2 km", "3 km"), speed=(20, 40), ceiling_db=-50),
        {"lags": np.arange(13, 21), "doppler": np.array([-0.004, -0.002]), "ceiling_db": -50},
    ],
)
def test_every_spelling_gives_one_zone(zone):
    found = zone_in(zone)
    assert (found.lags, found.weight, found.ceiling_db) == (tuple(range(13, 21)), None, -50)
    assert found.doppler == pytest.approx((-0.004, -0.002))


def test_a_zone_without_dopplers_follows_the_region():
    problem = jd.Problem(64, 3, 0.01, zones="lags=-9..-5,7").replace(max_doppler=0.2)
    assert problem.zones[0].band(problem.max_doppler) == (-0.2, 0.2)
    assert problem.zones[0].lags == (-9, -8, -7, -6, -5, 7)


def test_a_minimised_zone_can_stand_alone():
    problem = jd.Problem(64, zones=[jd.Zone("20-30", (0.01, 0.03))])
    assert (problem.lags, problem.max_lag, problem.max_doppler) == ((), 0, 0.03)
    assert problem.replace(radar=RADAR).max_range is None  # no such region is minimised
    with pytest.raises(jd.InputError, match="-L"):
        problem.replace(zones=None)
    with pytest.raises(jd.InputError, match="no lags"):
        jd.Problem(64, zones=[jd.Zone("20-30", (0.01, 0.03), ceiling_db=-30)])


@pytest.mark.parametrize("region", [{"max_lag": 3}, {}])
def test_json_and_repr_give_the_problem_back(region):
    zones = ["lags=-9..-5,-1,7,weight=2", "lags=0-3,doppler=0.2:0.3,ceiling=-10"]
    problem = jd.Problem(64, max_doppler=0.01, zones=zones, ceiling_db=0, **region)
    assert jd.Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem
    assert eval(f"jd.{problem!r}") == problem


def test_a_released_problem_has_its_released_keys():
    """Studies and checkpoints on disk are recognised by them."""
    assert set(jd.Problem(8, 1, 0).to_dict()) == {
        "length",
        "lags",
        "max_doppler",
        "phases",
        "notches",
        "grid",
        "radar",
    }


@pytest.mark.parametrize(
    ("zone", "words"),
    [
        ("lags=30-20", "empty"),
        ({"lags": []}, "empty"),
        ("lags=5,doppler=0.2:0.1", "empty"),
        ("range=3km:2km", "empty"),
        ("lags=-2..2", "main lobe"),
        ("lags=60-64", "longer code"),
        ("range=1km:900km", "longer code"),
        ("lags=5,doppler=0.4:0.6", "1/2"),
        ("lags=5,doppler=nan", "number"),
        ("lags=5,weight=2,ceiling=-20", "both"),
        ("lags=5,ceiling=20", "main lobe"),
        ("lags=5,weight=0", "weight"),
        ("doppler=0.1", "lags or its range"),
        ("20-30:0.01:0.03", "KEY=VALUE"),
        ("lags=5,colour=red", "KEY=VALUE"),
        (7, "give a Zone"),
    ],
)
def test_bad_zones_are_refused(zone, words):
    with pytest.raises(jd.InputError, match=words):
        zone_in(zone)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ceiling_db": -25}, "lag 15"),
        ({"ceiling_db": -13, "max_doppler": 0.5}, "lag 3"),
        ({"zones": "lags=0,doppler=0.05:0.1,ceiling=-20"}, "lag 0"),
        ({"zones": "lags=0-4,doppler=0.2:0.3"}, "No choice of phases"),
    ],
)
def test_what_no_code_can_do_is_refused_before_the_search(changes, words):
    with pytest.raises(jd.InputError, match=words):
        jd.design(jd.Problem(16, 2, 0.01).replace(**changes), progress=pytest.fail)


def test_an_overlap_with_a_mirror_image_is_announced_before_the_search():
    zones = ["lags=5-7,doppler=0.1:0.2", "lags=-9..-7,doppler=-0.15:0,weight=2"]
    with pytest.raises(jd.JaxdtafWarning, match="Zone 1 and zone 2 overlap"):
        jd.design(jd.Problem(16, 2, 0.01, zones=zones), progress=pytest.fail)
