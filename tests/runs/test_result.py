import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from tests import reference

# Written by the first release, which every later one must open whole.
VERSION_1 = Path(__file__).parents[1] / "data" / "result-v1.npz"


def test_a_version_1_result_opens_whole():
    design = jd.load(VERSION_1)
    radar = jd.Radar(chip_rate=1e6, wavelength=0.02)
    assert design.problem == jd.Problem(
        16, lags="1-2,5:0.5", max_doppler=1 / 16, phases=8, notches=[(0.2, 0.25, 10)], radar=radar
    )
    assert design.metrics.ntpsl_db == pytest.approx(
        reference.ntpsl_db(design.code, [1, 2, 5], 1 / 16), abs=1e-5
    )
    assert (design.method, design.seed, design.status) == ("gradient", 3, "completed")
    with np.load(VERSION_1) as stored:
        assert json.loads(str(stored["summary"])).items() <= design.summary().items()
        assert stored["indices"].tolist() == design.indices.tolist()
        assert stored["history_best_db"].tolist() == design.history["best_db"].tolist()


def test_a_round_trip_loses_nothing_and_plain_numpy_reads_it(tmp_path):
    design = jd.load(VERSION_1)
    again = jd.load(design.save(tmp_path / "a.npz"))
    assert again.metrics == design.metrics
    assert again.summary() == design.summary()
    with np.load(tmp_path / "a.npz", allow_pickle=False) as stored:
        np.testing.assert_array_equal(dict(stored)["code"], design.code)


def test_saving_replaces_only_when_told(tmp_path):
    design, path = jd.load(VERSION_1), tmp_path / "a.npz"
    path.write_text("mine")
    with pytest.raises(jd.InputError, match="exists"):
        design.save(path)
    assert path.read_text() == "mine"
    design.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 99}, "99"),
        ({"summary": "{}"}, "lacks"),
        ({"summary": "[1"}, "undamaged"),
        ({"code": np.ones(3)}, "3 chips"),
        ({"format": "other"}, "no jaxdtaf result"),
        ({"code": np.array([{}], object)}, "(?i)pickle|object"),
    ],
)
def test_damaged_and_newer_files_are_refused(tmp_path, change, words):
    with np.load(VERSION_1) as stored:
        np.savez(tmp_path / "a.npz", **dict(stored) | change)
    with pytest.raises(jd.InputError, match=words):
        jd.load(tmp_path / "a.npz")


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".csv", ".sigmf", ".fc32", ".sc16"])
def test_a_design_exports_to_every_format(tmp_path, suffix):
    design = jd.load(VERSION_1)
    (path,) = jd.export(design, tmp_path / f"a{suffix}")
    np.testing.assert_allclose(jd.load_code(path), design.code, atol=1e-4)


def changed(path, **members):
    with np.load(VERSION_1) as stored:
        np.savez(path, **dict(stored) | members)
    return path


@pytest.mark.parametrize("code", [np.ones(16), reference.random_code(16)], ids=["ones", "off M"])
def test_other_chips_get_their_own_levels(tmp_path, code):
    with pytest.warns(jd.JaxdtafWarning, match="not true of its chips"):
        design = jd.load(changed(tmp_path / "a.npz", code=code))
    assert design.metrics.ntpsl_bound_db == pytest.approx(
        reference.ntpsl_db(code, [1, 2, 5], 1 / 16), abs=1e-4
    )
    assert design.status == "notch_not_met"


@pytest.mark.parametrize(
    "change", [{"ntpsl_bound_db": -159}, {"lag_bounds_db": [-99] * 3}, {"max_doppler": 0.2}]
)
def test_a_changed_summary_is_not_believed(tmp_path, change):
    summary = json.dumps(jd.load(VERSION_1).summary() | change)
    with pytest.warns(jd.JaxdtafWarning, match="not true of its chips"):
        design = jd.load(changed(tmp_path / "a.npz", summary=summary))
    assert design.metrics == jd.evaluate(design.code, design.problem)


def test_a_version_2_result_opens_whole():
    path = VERSION_1.with_name("result-v2.npz")
    design = jd.load(path)
    assert (design.codes.shape, design.problem.periodic, len(design.problem.zones)) == (
        (2, 12),
        True,
        1,
    )
    with np.load(path) as stored:
        assert json.loads(str(stored["summary"])).items() <= design.summary().items()


def test_a_version_3_result_with_a_pulse_gets_each_lags_whole_interval():
    design = jd.load(path := VERSION_1.with_name("result-v3-pulse.npz"))
    with np.load(path) as stored:
        summary = json.loads(str(stored["summary"]))
    kept = {name: value for name, value in summary.items() if not name.startswith("lag_")}
    assert kept.items() <= design.summary().items()
    bounds = jd.evaluate(design.code, design.problem).lag_bounds_db
    assert design.metrics.lag_bounds_db == pytest.approx(bounds, abs=1e-10)
    assert bounds != pytest.approx(summary["lag_bounds_db"], abs=1e-6)


@pytest.mark.parametrize(("name", "factor"), [("v3-waveform", 1), ("v4", 23)])
def test_a_waveforms_result_keeps_its_interpolation(name, factor):
    design = jd.load(path := VERSION_1.with_name(f"result-{name}.npz"))
    with np.load(path) as stored:
        level = json.loads(str(stored["summary"]))["ntpsl_bound_db"]
    assert design.problem.interpolation.factor == factor
    # A band-limited waveform is proven between its points too, which the stored bound was not.
    assert 0 <= design.metrics.ntpsl_bound_db - level <= 0.03 * (factor > 1)


def test_a_version_5_result_opens_whole_without_its_stages_code():
    design = jd.load(path := VERSION_1.with_name("result-v5.npz"))
    with np.load(path) as stored:
        assert json.loads(str(stored["summary"])).items() <= design.summary().items()
        np.testing.assert_array_equal(design.samples, stored["samples"])
    assert [str(stage) for stage in design.problem.chain] == ["FM", "taper hann", "Kerr"]


def test_a_version_2_checkpoint_resumes(tmp_path):
    path = shutil.copy(VERSION_1.with_name("checkpoint-v2.npz"), tmp_path)
    design = jd.design(
        jd.Problem(16, 2, 1 / 16), jd.Gradient(evaluations=1, polish=False), checkpoint=path
    )
    with np.load(VERSION_1.with_name("checkpoint-v2.npz")) as stored:
        assert design.metrics.ntpsl_db <= reference.ntpsl_db(stored["best"], [1, 2], 1 / 16) + 1e-6
    assert design.history["evaluations"][0] > 1000


@pytest.mark.parametrize("name", ["result-v4-band-limited.npz", "result-v6-stretched.npz"])
def test_levels_that_an_older_proof_put_too_low_are_corrected_without_a_warning(tmp_path, name):
    design = jd.load(path := VERSION_1.with_name(name))
    with np.load(path) as stored:
        summary, code = json.loads(str(stored["summary"])), stored["code"]
    np.testing.assert_array_equal(design.code, code)
    assert design.metrics == replace(jd.evaluate(design), lower_bound_db=summary["lower_bound_db"])
    assert 0.01 < design.metrics.ntpsl_db - summary["ntpsl_bound_db"] < 0.5
    assert design.problem.doppler_band == (-summary["max_doppler"], summary["max_doppler"])
    with np.load(design.save(tmp_path / "a.npz")) as stored:
        assert stored["format_version"] == 7


@pytest.mark.filterwarnings("error")
def test_a_version_8_result_opens_whole_and_keeps_its_specification(tmp_path):
    design = jd.load(path := VERSION_1.with_name("result-v8.npz"))
    problem = design.problem
    assert (problem.minimise, problem.max_isl_db, problem.max_psl_db) == ("isl", -5, -40)
    assert problem.mask == (jd.MaskStep(1.5, -15, "lower"), jd.MaskStep(2, -20, "upper"))
    assert (problem.free_main_lobe, design.status) == (True, "psl_not_met")
    assert design.metrics.own_loss == 1.25
    with np.load(path) as stored, np.load(design.save(tmp_path / "a.npz")) as again:
        assert json.loads(str(stored["summary"])).items() <= design.summary().items()
        assert again["format_version"] == 8
    assert jd.load(tmp_path / "a.npz").metrics == design.metrics


def test_an_older_result_gains_its_isl():
    design = jd.load(VERSION_1)
    assert design.metrics.isl_bound_db == jd.evaluate(design).isl_bound_db


@pytest.mark.parametrize("change", [{"isl_bound_db": -99}, {"merit_factor": 99}])
def test_a_given_code_is_saved_and_its_isl_is_proven_again(tmp_path, change):
    (path,) = jd.export(jd.codes.barker(13), tmp_path / "a.npz", problem=jd.Problem(13, 12, 0))
    given = jd.load(path)
    assert (given.method, given.status, given.history) == ("given", "completed", {})
    with np.load(path) as stored:
        np.savez(
            tmp_path / "b.npz", **dict(stored) | {"summary": json.dumps(given.summary() | change)}
        )
    with pytest.warns(jd.JaxdtafWarning, match="not true of its chips"):
        assert jd.load(tmp_path / "b.npz").metrics == given.metrics


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("code", "taps", "region"),
    [
        (np.hanning(12) * reference.random_code(12), None, {}),
        (jd.codes.barker(13), np.pad(jd.codes.barker(13), (9, 0)), {}),
        (jd.codes.barker(13), jd.codes.barker(13)[2:], {}),
        (reference.chirp(31, 2.5), None, {"samples_per_chip": 2.5}),
        (reference.random_set(4, 8).reshape(2, 2, 8), None, {"train": 2, "pri": 20}),
    ],
)
def test_whatever_evaluate_takes_becomes_a_result(tmp_path, code, taps, region):
    region = region | {"filter": taps, "max_lag": 4, "max_doppler": 0.01}
    again = jd.load(jd.Design.of(code, **region).save(tmp_path / "a.npz"))
    assert again.metrics == jd.evaluate(code, **region)
