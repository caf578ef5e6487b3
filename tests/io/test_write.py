"""What we write, others read, and so do we."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import jaxdtaf as jd
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.numpy_files import RESULT_FORMAT, RESULT_VERSION
from jaxdtaf.io.read import load_code, read_code
from jaxdtaf.runs.exporter import export, plan_export
from tests import designs

CODE = np.array([1, 1j, -1, -1j, 1j])
DESIGN = designs.of(
    CODE, jd.Problem(5, 2, 0.1, phases=4, radar=jd.Radar(chip_rate=1e6, carrier=15e9))
)
equal = np.testing.assert_array_equal

angles = st.floats(-np.pi, np.pi) | st.sampled_from([0, np.pi, np.pi / 2])
codes = st.lists(angles, min_size=2, max_size=40).map(lambda a: np.exp(1j * np.array(a)))
chips = st.complex_numbers(max_magnitude=1e100) | st.sampled_from([0j, 1 + 0j, -1 + 0j])
any_codes = st.lists(chips, min_size=2, max_size=20).filter(any).map(np.array)


def check_export(path, length, **options):
    plan_export(path, (length,), None, **options).check_ahead(overwrite=False)


def round_trip(code, name, written, read):
    with tempfile.TemporaryDirectory() as folder:
        export(code, Path(folder, name), **written)
        return load_code(Path(folder, name), **read)


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.csv"])
@given(code=any_codes)
def test_exact_round_trips(name, code):
    equal(round_trip(code, name, {}, {}), code)


@given(code=any_codes)
def test_a_result_gives_its_code_back(code):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.npz")
        np.savez_compressed(path, format=RESULT_FORMAT, format_version=RESULT_VERSION, code=code)
        equal(load_code(path), code)


@pytest.mark.parametrize(
    ("name", "error"),
    [("a.npy", 0), ("a.csv", 0), ("a.fc32", 2**-24), ("a.sc16", 0.71 / 32767)],
)
@given(code=codes, repeat=st.integers(1, 5), padding=st.integers(0, 9), scale=st.floats(0.1, 1))
def test_bare_samples_round_trip(name, error, code, repeat, padding, scale):
    written = {"samples_per_chip": repeat, "pad_to": len(code) * repeat + padding}
    back = round_trip(code, name, written | {"amplitude": scale}, {"samples_per_chip": repeat})
    np.testing.assert_allclose(back, scale * code, rtol=0, atol=error)


@pytest.mark.parametrize(
    ("name", "error"),
    [("a.mat", 0), ("a.sigmf", 2**-23), ("a.sigmf-meta", 2**-23), ("a.sigmf-data", 2**-23)],
)
@given(code=codes, repeat=st.integers(1, 5), padding=st.integers(0, 9), scale=st.floats(0.1, 9))
def test_described_samples_round_trip_with_no_option(name, error, code, repeat, padding, scale):
    written = {"samples_per_chip": repeat, "pad_to": len(code) * repeat + padding}
    back = round_trip(code, name, written | {"amplitude": scale}, {})
    np.testing.assert_allclose(back, code, rtol=0, atol=error)


@pytest.mark.parametrize("unit", ["rad", "deg", "cycles"])
@given(code=codes)
def test_phases_round_trip(unit, code):
    np.testing.assert_allclose(
        round_trip(code, "a.csv", {"phase_unit": unit}, {}), code, atol=2e-15
    )


@given(phases=st.integers(2, 256), indices=st.lists(st.integers(0, 255), min_size=2, max_size=40))
def test_indices_round_trip(phases, indices):
    code = np.exp(2j * np.pi * (np.array(indices) % phases) / phases)
    np.testing.assert_allclose(round_trip(code, "a.csv", {"phases": phases}, {}), code, atol=2e-15)


def test_indices_that_look_like_bit_strings():
    code = np.exp(2j * np.pi * np.array([10, 11, 10]) / 16)
    np.testing.assert_allclose(round_trip(code, "a.csv", {"phases": 16}, {}), code, atol=2e-15)


def test_the_bytes_of_csv_and_raw_files(tmp_path):
    export([1, 1j], tmp_path / "iq.csv")
    assert (tmp_path / "iq.csv").read_text() == "re,im\n1.0,0.0\n0.0,1.0\n"
    export(DESIGN, tmp_path / "m.csv", phase_unit="index")
    assert (tmp_path / "m.csv").read_text() == "phase_index_of_4\n0\n1\n2\n3\n1\n"
    export([1, -1j], tmp_path / "a.dat", format="sc16", samples_per_chip=2, pad_to=5)
    equal(np.fromfile(tmp_path / "a.dat", "<i2"), [32767, 0, 32767, 0, 0, -32767, 0, -32767, 0, 0])
    export(CODE, tmp_path / "a.fc32", amplitude=0.5)
    equal(np.fromfile(tmp_path / "a.fc32", "<c8"), CODE / 2)


def test_a_matlab_file_carries_the_design(tmp_path):
    (path,) = export(DESIGN, tmp_path / "a.mat", samples_per_chip=2, pad_to=12)
    held = loadmat(path, squeeze_me=True)
    equal(held["indices"], DESIGN.indices)
    equal(held["samples"], [*np.repeat(CODE, 2), 0, 0])
    assert (held["phases"], held["max_lag"], held["ntpsl_db"]) == (4, 2, DESIGN.metrics.ntpsl_db)
    for variable in (None, "indices", "samples"):
        reading = read_code(path, variable=variable)
        equal(reading.code, CODE)
        assert (reading.chip_rate, reading.carrier) == (1e6, 15e9)


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf-meta"])
def test_the_sigmf_package_accepts_our_recordings(tmp_path, name):
    path = export(DESIGN, tmp_path / name, samples_per_chip=2, pad_to=12)[0]
    recording = sigmf.fromfile(path)
    recording.validate()
    equal(recording.read_samples(), [*np.repeat(CODE, 2), 0, 0])
    assert recording.get_global_field("core:sample_rate") == 2e6
    assert recording.get_global_field("jaxdtaf:ntpsl_db") == DESIGN.metrics.ntpsl_db
    reading = read_code(path)
    assert (reading.chip_rate, reading.carrier) == (1e6, 15e9)


def test_only_a_design_becomes_npz(tmp_path):
    export(DESIGN, tmp_path / "a.npz", overwrite=True)
    assert jd.load(tmp_path / "a.npz").metrics == DESIGN.metrics
    with pytest.raises(InputError, match=r"b\.npy"):
        export(CODE, tmp_path / "b.npz")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.xyz", {}, "--to"),
        ("a.csv", {"format": "sc16"}, "taken for csv"),
        ("absent/a.npy", {}, "does not exist"),
        ("taken.sigmf-meta", {}, r"taken\.sigmf-data exists.*--force"),
        ("a.npy", {"phase_unit": "deg"}, "--as .* does not apply"),
        ("a.fc32", {"chip_rate": 1e6}, "--chip-rate .* mat, sigmf"),
        ("a.npz", {"samples_per_chip": 2}, "--repeat .* does not apply"),
        ("a.csv", {"phase_unit": "index"}, "--phases"),
        ("a.csv", {"phase_unit": "grad"}, "choose from"),
        ("a.csv", {"phase_unit": "deg", "pad_to": 9}, "--pad-to .* list of phases"),
        ("a.fc32", {"samples_per_chip": 2, "pad_to": 9}, "--pad-to .* at least 10"),
        ("a.fc32", {"samples_per_chip": 10**9}, "over the limit"),
        ("a.fc32", {"amplitude": 0}, "--amplitude"),
        ("a.sc16", {"amplitude": 32767}, "overflow"),
        ("a.sc16", {"amplitude": 1e-6}, "vanish"),
        ("a.sigmf", {"carrier": 2e14}, "up to 1e"),
    ],
)
def test_the_early_check_refuses_what_export_refuses(tmp_path, name, options, message):
    (tmp_path / "taken.sigmf-data").write_text("keep")
    with pytest.raises(InputError, match=message):
        check_export(tmp_path / name, length=len(CODE), **options)
    with pytest.raises(InputError, match=message):
        export(CODE, tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["keep"]


def test_the_early_check_writes_nothing_and_overwrite_replaces(tmp_path):
    check_export(tmp_path / "a.sc16", length=5)
    assert not any(tmp_path.iterdir())
    export(CODE, tmp_path / "a.npy")
    export(-CODE, tmp_path / "a.npy", overwrite=True)
    equal(np.load(tmp_path / "a.npy"), -CODE)


def test_phases_do_not_lose_information_in_silence(tmp_path):
    with pytest.raises(InputError, match=r"magnitudes from 0\.5 to 1"):
        export([1, 0.5], tmp_path / "a.csv", phase_unit="rad")
    with pytest.warns(JaxdtafWarning, match="up to 5°"):  # each way, about a common phase
        export(np.exp(1j * np.radians([0, 100])), tmp_path / "a.csv", phases=4)
