import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxdtaf as jd
from jaxdtaf.plot import cases, pages
from jaxdtaf.plot.subject import Subject
from jaxdtaf.studies import tables

CODE, ECHOES = jd.codes.barker(7), (0.0, 0.1, -0.4)
PULSES = np.exp(2j * np.pi * np.random.default_rng(2).random((4, 8)))
TRAIN = jd.Problem(8, 7, train=4, pri=(40, 60), max_turn=1, trips=2)


@pytest.fixture(scope="module")
def cornered():
    corners = [[jd.Response(np.array([1, 0, 0, echo]))] for echo in ECHOES[1:]]
    problem = jd.Problem(7, 6, 0.004, pulse=jd.Pulse("rect", 1), corners=corners)
    return Subject(jd.Design.of(CODE, problem), None)


@pytest.fixture(scope="module")
def train():
    return Subject(jd.Design.of(PULSES, TRAIN), None)


def drawn(kind, subject):
    return getattr(jd.plot, kind)(subject, ax=Figure().add_subplot())


def tops(ax, gid):
    return [np.nanmax(x.get_ydata()) for x in ax.lines if (x.get_gid() or "").startswith(gid)]


def labels(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def corner_db(echo):
    sent = np.convolve(CODE, [1, 0, 0, echo])
    tones = np.exp(-2j * np.pi * np.outer(np.linspace(-0.004, 0.004, 41), range(7)))
    sizes = np.abs([np.correlate(sent, CODE * tone, "full")[:13] for tone in tones])
    return 20 * np.log10(np.delete(sizes, 6, axis=1).max() / sizes[20, 6])


def test_every_corner_is_drawn_up_to_its_own_level(cornered, monkeypatch):
    exact, ax = list(map(corner_db, ECHOES)), drawn("corners", cornered)
    assert tops(ax, "corner") == pytest.approx(exact, abs=0.01)
    assert ["WORST" in label for label in labels(ax)] == [False, False, True]
    ax = drawn("cuts", cornered)
    assert tops(ax, "corner") + tops(ax, "Highest") == pytest.approx(exact, abs=0.01)
    (bars,) = (x for x in drawn("lags", cornered).collections if x.get_gid() == "Region")
    assert np.max(bars.get_segments(), (0, 1))[1] == pytest.approx(max(exact), abs=0.01)
    assert "worst corner" in drawn("surface", cornered).get_title()
    assert len(tops(drawn("spectrum", cornered), "corner")) == 2
    monkeypatch.setattr(cases, "MAX_NAMED", 2)
    assert labels(drawn("corners", cornered))[2] == "1 lower corner"


def test_a_nominal_corner_with_no_analogue_stage_keeps_its_pulse():
    problem = jd.Problem(7, 6, 0, pulse=jd.Pulse("rect", 2), corners=[jd.Response(np.ones(2))])
    assert tops(drawn("corners", Subject(CODE, problem)), "corner 0") == pytest.approx(
        [-16.902], abs=1e-3
    )


def test_a_later_trip_is_drawn_up_to_its_direct_sum(train):
    starts, dopplers = np.array([0, 40, 100, 140]), np.linspace(-1, 1, 201) / (2 * np.pi * 50)
    tones = np.exp(2j * np.pi * dopplers[:, None, None] * np.add.outer(starts, range(8)))
    each = [[np.correlate(PULSES[p - 1], h[p], "full") for p in range(4)] for h in PULSES * tones]
    exact = 20 * np.log10(np.abs(np.reshape(each, (-1, 2, 2, 15)).sum(axis=1)).max() / 32)
    for kind, gid in ("trips", "trip 1"), ("lags", "later trips"), ("cuts", "later trips"):
        assert tops(ax := drawn(kind, train), gid) == pytest.approx([exact], abs=0.01)
    assert ax.get_xlabel() == "Turn in the mean interval (radians)"
    assert np.ptp(ax.lines[0].get_xdata()) == pytest.approx(2)
    plain = Subject(PULSES, TRAIN.replace(trips=1))
    assert "not counted" in labels(drawn("trips", plain))[1]


@pytest.mark.parametrize("kind", ["corners", "trips"])
def test_a_figure_of_what_the_problem_lacks_is_refused(kind):
    with pytest.raises(jd.InputError, match=f"{kind} to draw; give"):
        pages.page(kind, {"a": (CODE, jd.Problem(7, 6, 0))})


def test_tables_and_the_display_hold_them_all(cornered, train):
    first, second = (
        tables.row(jd.Outcome("p", "m", 0, each.design, None, None, "new"))
        for each in (cornered, train)
    )
    assert first.keys() == second.keys()
    assert first["corners"].split(" | ")[2] == first["worst_corner"]
    assert (second["pri"], second["trips"]) == ("40,60", 2)
    assert second["second_trip_db"] == train.metrics.trips[1].ntpsl_db
    assert "Corner 2" in cornered.metrics._repr_html_() and "Trip 2" in train.metrics._repr_html_()
