import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import jaxdtaf as jd
from jaxdtaf.plot import pages
from tests import reference

RADAR = jd.Radar(chip_rate="1MHz", wavelength="2cm", wave_speed=3e8)
RATE = 0.07
CODE = jd.codes.chirp(32, RATE)
PROBLEM = jd.Problem(32, 3, 3 / 32)
SEARCH = {"seconds": [1, 2, 3], "best_db": [-9, -11, -12], "stage": ["search", "tabu", "polish"]}
STEPS = {
    "step": [1, 2, 3, 4],
    "w": [0.1, 0.7, 0.4, np.nan],
    "delta": [0.1, 0.6, 0.3, np.nan],
    "t": [0, np.nan, 10.24, np.nan],
    "eigenvalue": [0.1, np.nan, 0.5, np.nan],
    "ntpsl_db": [-8, np.nan, -15, -16],
    "accepted": [True, False, True, True],
    "stage": ["step", "step", "step", "polish"],
}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def chirp_db(lag, doppler):
    """The closed form of a chirp's ambiguity function."""
    offset, terms = (RATE * lag - doppler + 0.5) % 1 - 0.5, 32 - abs(lag)
    return 20 * np.log10(np.abs(terms * np.sinc(terms * offset) / np.sinc(offset)) / 32 + 1e-30)


def design(method="gradient", history=SEARCH):
    return jd.Design(
        code=CODE,
        metrics=jd.evaluate(CODE, PROBLEM),
        method=method,
        settings={},
        seed=0,
        time_limit=None,
        status=jd.Status.COMPLETED,
        history={name: np.array(column) for name, column in history.items()},
        seconds=3,
        start_ntpsl_db=None,
        stationarity=None,
        versions={},
    )


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_surface_shows_the_ambiguity_function_in_physical_units(ax):
    problem = PROBLEM.replace(lags="1-2,5", radar=RADAR)
    assert jd.plot.surface(CODE, problem, ax=ax, max_lag=8) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Range difference (km)", "Speed difference (m/s)")
    (mesh,) = ax.collections
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    expected = chirp_db(np.rint(centres[..., 0] / 0.15), centres[..., 1] / -1e4)
    np.testing.assert_allclose(10 ** (mesh.get_array() / 20), 10 ** (expected / 20), atol=1e-9)
    frames = np.array([frame.get_bbox().extents for frame in ax.patches])
    lags = sorted((frames[:, [0, 2]] / 0.15).round(6).tolist())
    assert lags == [[-5.5, -4.5], [-2.5, -0.5], [0.5, 2.5], [4.5, 5.5]]
    np.testing.assert_allclose(np.abs(frames[:, [1, 3]]), 937.5)


def test_the_main_lobe_stays_visible_among_many_lags(ax):
    jd.plot.surface(jd.codes.chirp(600, 0.377), jd.Problem(600, 3, 0), ax=ax, max_lag=599)
    (mesh,) = ax.collections
    borders, levels = mesh.get_coordinates()[0, :, 0], mesh.get_array()
    middle = levels.shape[1] // 2
    assert levels[:, middle].max() == pytest.approx(0, abs=1e-9)
    assert borders[middle + 1] - borders[middle] > 1199 / 400


def test_cuts_show_each_weighted_lag_its_grid_points_the_peak_and_the_bound(ax):
    jd.plot.cuts(CODE, PROBLEM.replace(lags="1:0.5,2-3"), ax=ax)
    for lag, weight in (1, 0.5), (2, 1), (3, 1):
        f, level = drawn(ax, f"lag {lag}")[0].get_data()
        expected = weight * 10 ** (chirp_db(lag, f) / 20)
        np.testing.assert_allclose(10 ** (level / 20), expected, atol=1e-9)
    peak = 20 * np.log10(0.5 * 31 / 32)
    np.testing.assert_allclose(drawn(ax, "peak")[0].get_xydata(), [[RATE, peak]], atol=1e-3)
    assert drawn(ax, "bound")[0].get_ydata()[0] == pytest.approx(peak, abs=0.01)
    points = np.vstack([dots.get_xydata() for dots in drawn(ax, "points")])
    np.testing.assert_allclose(np.sort(points[:, 0]), np.repeat(np.arange(-3, 4) / 32, 3))
    assert points[:, 1].max() == pytest.approx(chirp_db(1, 2 / 32) + 20 * np.log10(0.5))
    assert "Lag 1, weight 0.5" in legend(ax)


def test_many_lags_show_as_an_envelope_that_keeps_the_peak(ax):
    jd.plot.cuts(CODE, PROBLEM.replace(max_lag=31), ax=ax)
    f, level = drawn(ax, "envelope")[0].get_data()
    np.testing.assert_allclose(level, chirp_db(np.arange(1, 32)[:, None], f).max(0), atol=1e-6)
    assert len(ax.lines) < 10


def test_compare_shares_one_scale_and_points_out_what_the_grid_misses():
    codes = {"hidden": jd.codes.chirp(32, 1.5 / 32), "other": jd.codes.chirp(32, 0.4)}
    left, right = jd.plot.compare(codes, PROBLEM.replace(grid=8))
    assert left.get_ylim() == right.get_ylim()
    missed = -20 * np.log10(np.abs(np.sinc(31 * 1.5 / 32) / np.sinc(1.5 / 32)))
    assert f"{missed:.0f} dB higher\nbetween grid points" in [t.get_text() for t in left.texts]


def test_phase_shows_the_chips_on_their_alphabet(ax):
    with pytest.warns(jd.JaxdtafWarning, match="rounded"):
        jd.plot.phase(np.exp([0.1j, 1.4j, -1.5j, -0.1j]), jd.Problem(4, 1, 0, phases=4), ax=ax)
    np.testing.assert_allclose(drawn(ax, "chips")[0].get_ydata(), [0, 90, 270, 0])
    assert [line.get_ydata()[0] for line in drawn(ax, "alphabet")] == [0, 90, 180, 270]


def test_the_spectrum_shows_a_notch_across_the_edge(ax):
    jd.plot.spectrum(CODE, PROBLEM.replace(notches=["0.45:0.6:30"], radar=RADAR), ax=ax)
    kilohertz, level = drawn(ax, "spectrum")[0].get_data()
    direct = np.exp(-2j * np.pi * np.outer(kilohertz / 1e3, np.arange(32))) @ CODE
    np.testing.assert_allclose(10 ** (level / 10), np.abs(direct) ** 2 / 32, atol=1e-9)
    bands = [band.get_bbox().extents[:3] for band in drawn(ax, "notch")]
    np.testing.assert_allclose(bands, [[-500, -30, -400], [450, -30, 500]])
    assert legend(ax)[0].endswith("not met")


def test_convergence_shows_the_history(ax):
    (panel,) = jd.plot.convergence(replace(design("grid-psl"), criterion=jd.GridPSL.criterion))
    assert drawn(panel, "best")[0].get_xydata().tolist() == [[1, -9], [2, -11], [3, -12]]
    assert panel.get_ylabel() == "Best NGPSL (dB)"
    figure = ax.figure
    levels, ranks, sizes = jd.plot.convergence(design("srocr", STEPS), ax=ax)
    assert figure.axes == [levels, ranks, sizes]
    np.testing.assert_allclose(drawn(levels, "t")[0].get_xydata(), [[1, -400], [3, -20]])
    assert levels.get_ylim()[0] > -60
    assert drawn(ranks, "w")[0].get_ydata().tolist() == [0.1, 0.7, 0.4]
    assert drawn(sizes, "delta")[0].get_ydata().tolist() == [0.1, 0.6, 0.3]


def test_false_alarms_are_marked_where_they_are(ax):
    scene = jd.Scene(RADAR, [(3000, -100)], noise_db=-40)
    result = jd.detect(CODE, scene, PROBLEM)
    jd.plot.detection(result, ax=ax)
    for kind in "ridge", "inside", "outside":
        alarms = [a for a in result.to_dict()["false_alarms"] if a["kind"] == kind]
        assert alarms
        places = [[alarm["range"] / 1e3, alarm["speed"]] for alarm in alarms]
        np.testing.assert_allclose(drawn(ax, kind)[0].get_xydata(), places)


def test_labels_stay_text(tmp_path):
    labels = ["_private", r"$\nonsense{$", "雷达", "bad\udcff"]
    curve = jd.expected_false_alarms(CODE, jd.Scene(RADAR, [(3000,)]), [100, 0], PROBLEM)
    ax = jd.plot.false_alarms(dict.fromkeys(labels, curve))
    assert legend(ax) == [*labels[:3], "bad?"]
    assert ax.lines[0].get_xydata().tolist() == [[0, curve.inside[1]], [100, curve.inside[0]]]
    assert jd.plot.save(ax, tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    figure = pages.page("phase", {"".join(labels): (CODE, None)})
    assert b"<svg" in jd.plot.save(figure, tmp_path / "a.SVG").read_bytes()


@pytest.mark.parametrize(
    "kind",
    [
        kind
        for kind in pages.KINDS[1:]
        if kind not in ("pairs", "filter", "tradeoff", "corners", "trips")
    ],
)
def test_pages_set_items_side_by_side_without_pyplot(kind):
    figure = pages.page(kind, {"one": (design(), None), "two": (design("srocr", {}), PROBLEM)})
    places = {text.get_text(): ax.get_position().x0 for ax in figure.axes for text in ax.texts}
    assert places["one"] < 0.5 < places["two"]
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    "item",
    [
        lambda: (design("srocr", STEPS), None),
        lambda: ([1, 0], jd.Problem(2, 1, 0.5)),  # every sidelobe is exactly zero
        lambda: (CODE, PROBLEM.replace(max_doppler=0)),
    ],
    ids=["srocr", "zero", "no-doppler"],
)
def test_the_summary_has_units_and_nothing_overlaps(item):
    settings = dict(pyplot.rcParams)
    figure = jd.plot.summary(*item())
    figure.savefig(io.BytesIO(), format="raw")
    boxes = [ax.get_tightbbox() for ax in figure.axes]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert all(ax.get_ylabel().endswith((")", "trace")) for ax in figure.axes)
    assert dict(pyplot.rcParams) == settings


def test_a_long_code_is_drawn_at_the_pictures_resolution(ax):
    tone = np.exp(2j * np.pi * 0.123457 * np.arange(100_000))
    f, level = drawn(jd.plot.spectrum(tone, ax=ax), "spectrum")[0].get_data()
    assert len(f) < 5000
    assert f[level.argmax()] == pytest.approx(0.123457, abs=3e-4)
    assert level.max() == pytest.approx(50, abs=0.25)


def test_save_keeps_an_existing_file_and_leaves_nothing_after_a_failure(tmp_path, ax):
    path = tmp_path / "figure.png"
    path.write_bytes(b"old")
    with pytest.raises(jd.InputError, match="exists"):
        jd.plot.save(ax, path)
    ax.set_title(r"$\nonsense{$")
    with pytest.raises(ValueError, match="nonsense"):
        jd.plot.save(ax, path, overwrite=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
    ax.set_title("")
    assert jd.plot.save(ax, path, overwrite=True).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jd.plot.cuts(CODE), "no region"),
        (lambda: jd.plot.surface(CODE, PROBLEM, max_lag=32), "from 1 to 31"),
        (lambda: jd.plot.phase(CODE, ax="left"), "Matplotlib Axes"),
        (lambda: jd.plot.convergence(CODE), "no history"),
        (lambda: jd.plot.compare([CODE], PROBLEM), "dictionary"),
        (lambda: jd.plot.compare({"a": CODE}, PROBLEM, ax=[]), "1 panels"),
        (lambda: jd.plot.detection(CODE), "result of detect"),
        (lambda: jd.plot.false_alarms({"a": CODE}), "expected_false_alarms"),
        (lambda: pages.page("pie", {"a": (CODE, PROBLEM)}), "choose from"),
        (lambda: pages.check_figure_path("figure.docx"), r"\.png"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(call, message):
    with pytest.raises(jd.InputError, match=message):
        call()
    assert not pyplot.get_fignums()


def test_matplotlib_loads_only_with_the_plots():
    script = (
        "import sys, jaxdtaf as jd; jd.detect; assert 'matplotlib' not in sys.modules; "
        "jd.plot.pages.page('phase', {'a': ([1, -1], None)}); "
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


ZONED = PROBLEM.replace(zones=[jd.Zone("9-12", (0.1, 0.2), ceiling_db=-30)], ceiling_db=-6)


def test_the_lags_panel_shows_every_lag_and_each_ceiling(ax):
    jd.plot.lags(CODE, ZONED, ax=ax)
    tops = dict(
        top for name in ("Region", "Other lags") for _, top in drawn(ax, name)[0].get_segments()
    )
    assert [tops[lag] for lag in range(1, 32)] == pytest.approx(
        [reference.ntpsl_db(CODE, [lag], ZONED.max_doppler) for lag in range(1, 32)], abs=1e-4
    )
    assert {lines.get_segments()[0][0, 1] for lines in drawn(ax, "ceiling")} == {-6, -30}
    assert legend(ax)[-1].endswith("Ceiling −30 dB, NOT MET")


def test_the_surface_frames_a_zone_and_its_mirror_image(ax):
    jd.plot.surface(CODE, ZONED, ax=ax)
    frames = [frame.get_bbox().extents for frame in drawn(ax, "zone")]
    np.testing.assert_allclose(frames, [[8.5, 0.1, 12.5, 0.2], [-12.5, -0.2, -8.5, -0.1]])


@pytest.mark.parametrize("problem", [ZONED, jd.Problem(32, zones=jd.Zone("3-5", (0.1, 0.2)))])
def test_the_summary_reaches_the_last_lag(problem):
    figure = pages.page("summary", {"code": (CODE, problem)})
    assert figure.axes[0].get_xlim() == (-31.5, 31.5)


SET = reference.random_set(3, 32)


def test_the_heat_map_shows_each_pairs_proven_level(ax):
    jd.plot.pairs(SET, PROBLEM.replace(codes=3), ax=ax)
    table = reference.pair_table_db(SET, range(-3, 4), -3 / 32, 3 / 32)
    np.testing.assert_allclose(drawn(ax, "pairs")[0].get_array(), table, atol=1e-3)


def test_a_periodic_codes_cuts_take_both_signs_of_the_lag(ax):
    jd.plot.cuts(SET[0], PROBLEM.replace(periodic=True), ax=ax)
    dopplers, levels = drawn(ax, "Highest of all lags")[0].get_data()
    cuts = [reference.cross(SET[0], SET[0], lag, dopplers, True) for lag in (-3, -2, -1, 1, 2, 3)]
    np.testing.assert_allclose(levels, 20 * np.log10(np.abs(cuts).max(0) / 32), atol=1e-6)


def test_a_sets_summary_shows_its_worst_pair_and_its_heat_map():
    problem = PROBLEM.replace(codes=3, periodic=True)
    figure = pages.page("summary", {"set": (SET, problem)})
    first, second = jd.evaluate(SET, problem).peak_pair
    assert figure.axes[0].get_title().endswith(f"codes {first} and {second}")
    assert any(drawn(ax, "pairs") for ax in figure.axes)


def test_a_filter_through_a_pulse_is_drawn_as_it_is():
    code, pulse = reference.random_code(10), jd.Pulse("rrc:0.5:4", 4)
    taps = reference.centred(code, range(15)) + 0.3 * reference.random_code(15, 1)
    problem = jd.Problem(10, 4, 0.04, taps=15, pulse=pulse, min_delay=1.5)
    figure = pages.page("summary", {"both": (jd.Filtered(code, taps), problem)})
    drawn = [line.get_ydata() for line in figure.findobj(lambda a: a.get_gid() == "magnitude")]
    sent = np.abs(reference.shaped(code, pulse.samples, 4))
    np.testing.assert_allclose(drawn[0], np.abs(10 * taps / np.vdot(taps[2:12], code)), rtol=1e-9)
    np.testing.assert_allclose(drawn[1], sent / np.sqrt(np.mean(sent**2)), atol=1e-12)
    (bars,) = figure.findobj(lambda artist: artist.get_gid() == "Region")
    delays, levels = np.array(bars.get_segments())[:, 1].T
    assert np.abs(delays).tolist() == [abs(k) / 4 for k in range(-16, 17) if abs(k) >= 6]
    assert levels.max() == pytest.approx(jd.evaluate(code, problem, filter=taps).ntpsl_db)


def test_surfaces_side_by_side_share_their_colours():
    problem = jd.Problem(64, 2, 0.001)
    codes = {"low": jd.codes.chirp(64, 1 / 4), "high": np.ones(64)}
    figure = pages.page("surface", {label: (code, problem) for label, code in codes.items()})
    low, high = (jd.plot.surface(each, problem).collections[0] for each in codes.values())
    assert low.get_clim() != high.get_clim()
    assert [ax.collections[0].get_clim() for ax in figure.axes[:2]] == [low.get_clim()] * 2


def words_of(figure):
    titles = [ax.get_title() for ax in figure.axes]
    return "\n".join([*titles, *(text.get_text() for text in figure.findobj(pyplot.Text))])


@pytest.mark.parametrize("response", [[1, 0, 0, 0.01], [0.01, 0, 1j, 0, 0, 0.01]])
@pytest.mark.parametrize("periodic", [False, True])
def test_after_a_response_on_reception_the_matched_filter_lies_under_its_taps(response, periodic):
    samples = reference.random_code(24) * np.linspace(1, 2, 24)
    options = {"samples_per_chip": 2, "interpolation": 1, "periodic": periodic, "min_delay": 1}
    problem = jd.Problem(12, 5, 0, receive_response=response, **options)
    taps, matched = jd.plot.filter(jd.Filtered(samples, samples), problem).lines
    np.testing.assert_allclose(matched.get_xydata(), taps.get_xydata(), atol=1e-12)
    np.testing.assert_allclose(taps.get_xdata(), np.arange(24) / 2)


def test_the_summary_names_a_response_on_reception_and_a_delay_of_one_chip():
    problem = jd.Problem(13, 5, 0, receive_response=np.eye(9)[8])
    lines = words_of(jd.plot.summary(jd.codes.barker(13), problem)).splitlines()
    assert "a response of 9 samples" in lines
    assert (lines.count("1 chip"), lines.count("1 chips")) == (2, 0)


def test_each_pulse_of_a_train_has_its_own_matched_filter():
    pulses = reference.random_set(3, 12) * [[1], [2], [3]]
    problem = jd.Problem(12, 5, 0.002, train=3, pri=40, taps=12)
    figure = jd.plot.summary(jd.Filtered(pulses, pulses), problem)
    taps, matched = (
        [line.get_ydata() for line in figure.findobj(lambda a, gid=gid: a.get_gid() == gid)]
        for gid in ("magnitude", "matched")
    )
    np.testing.assert_allclose(matched, taps)
    for words in "of 3 filtered pulses", "12 taps for each pulse", "filters of 12 taps, which lose":
        assert words in words_of(figure)
