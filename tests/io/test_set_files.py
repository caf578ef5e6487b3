"""Sets out to every format, and in again."""

import numpy as np
import pytest
import sigmf
from scipy.io import loadmat, savemat

import jaxdtaf as jd
from tests import designs, reference

SET = reference.random_set(3, 7)
SIGNS = np.sign(SET.real)


@pytest.mark.parametrize(
    ("name", "options", "error"),
    [
        ("a.npy", {}, 0),
        ("a.csv", {}, 0),
        ("a.csv", {"phase_unit": "deg"}, 1e-14),
        ("a.mat", {"samples_per_chip": 2, "pad_to": 20}, 0),
        ("a.sigmf", {"samples_per_chip": 2, "pad_to": 20, "amplitude": 0.5}, 1e-7),
    ],
)
def test_a_set_reads_back(tmp_path, name, options, error):
    jd.export(SET, tmp_path / name, **options)
    np.testing.assert_allclose(jd.load_codes(tmp_path / name), SET, rtol=0, atol=error)


def test_indices_that_count_are_still_chips(tmp_path):
    codes = 1j ** np.array([[0, 1, 2, 3], [1, 0, 0, 2], [2, 2, 1, 0]])
    jd.export(codes, tmp_path / "a.csv", phases=4)
    np.testing.assert_allclose(jd.load_codes(tmp_path / "a.csv"), codes, atol=1e-15)


def test_raw_samples_get_a_file_for_each_transmitter(tmp_path):
    files = jd.export(SET, tmp_path / "a.fc32")
    assert [file.name for file in files] == ["a-0.fc32", "a-1.fc32", "a-2.fc32"]
    np.testing.assert_allclose([np.fromfile(file, "<c8") for file in files], SET, atol=1e-7)


def test_other_programs_see_rows_and_channels(tmp_path):
    design = designs.of(SET, jd.Problem(7, 2, 0.03, codes=3, periodic=True))
    held = loadmat(*jd.export(design, tmp_path / "a.mat"), squeeze_me=True)
    assert held["periodic"] == 1
    assert reference.set_db(held["code"], 2, 0.03, True) == pytest.approx(
        held["ntpsl_bound_db"], abs=1e-4
    )
    recording = sigmf.fromfile(*jd.export(design, tmp_path / "a.sigmf"))
    recording.validate()
    np.testing.assert_allclose(recording.read_samples().reshape(7, 3).T, SET, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("\n".join(" ".join(f"{s:+.0f}" for s in row) for row in SIGNS), "rows"),
        ("\n".join("".join("01"[int(s < 0)] for s in row) for row in SIGNS), "rows"),
        ("\n".join(f"{k + 1}," + ",".join(map(str, row)) for k, row in enumerate(SIGNS)), "rows"),
        ("a,b,c\n" + "\n".join(",".join(map(str, row)) for row in SIGNS.T), "columns"),
        ("0,1,2\n" + "\n".join(",".join(map(str, row)) for row in SIGNS.T), "columns"),
    ],
    ids=["signs", "bits", "numbered", "headed", "pandas"],
)
def test_tables_of_codes(tmp_path, text, layout):
    (tmp_path / "a.txt").write_text(text)
    np.testing.assert_array_equal(jd.load_codes(tmp_path / "a.txt", layout=layout), SIGNS)


def test_a_tall_matrix_needs_its_layout(tmp_path):
    savemat(tmp_path / "a.mat", {"x": SET.T})
    with pytest.raises(jd.InputError, match="--set"):
        jd.load_codes(tmp_path / "a.mat")
    np.testing.assert_array_equal(jd.load_codes(tmp_path / "a.mat", layout="columns"), SET)


@pytest.mark.parametrize("text", ["1 -1 1 1\n1 1 -1", "0011\n011"])
def test_a_ragged_set_is_refused(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(jd.InputError, match="one length"):
        jd.load_codes(tmp_path / "a.txt")


def test_one_code_and_a_set_are_never_mistaken_for_each_other():
    assert jd.load_codes("barker:13").shape == (1, 13)
    np.testing.assert_array_equal(jd.load_code("gps:1-4", row=2), jd.codes.gps(3))
    with pytest.raises(jd.InputError, match="load_codes"):
        jd.load_code("gps:1-4")


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        (
            "re0,im0,re1,im1\n1,1,1,-1\n-1,1,1,1\n1,-1,-1,1",
            [[1 + 1j, -1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j, -1 + 1j]],
        ),
        ("n,a_deg,b_deg\n5,0,90\n6,180,0\n9,90,0", [[1, -1, 1j], [1j, 1, 1]]),
        ("magnitude,phase_deg\n1,0\n2,90\n1,180", [[1, 2j, -1]]),
        ("0,1\n1j,1\n-1,1j\n1,-1", [[1j, -1, 1], [1, 1j, -1]]),
        ("phase_index_of_400\n0\n100\n0", [[1, 1j, 1]]),
    ],
    ids=["I and Q", "phases", "polar", "pandas pair", "no bits"],
)
def test_headings_say_what_a_sets_columns_are(tmp_path, text, codes):
    (tmp_path / "a.csv").write_text(text)
    np.testing.assert_allclose(
        jd.load_codes(tmp_path / "a.csv", layout="columns"), codes, atol=1e-15
    )


def test_phases_in_mixed_units_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("a_rad,b_deg\n0,0\n1,90\n3,0")
    with pytest.raises(jd.InputError, match="one unit"):
        jd.load_codes(tmp_path / "a.csv", layout="columns")


def test_a_periodic_design_takes_no_padding(tmp_path):
    design = designs.of(SET, jd.Problem(7, 2, 0.03, codes=3, periodic=True))
    with pytest.raises(jd.InputError, match="period"):
        jd.export(design, tmp_path / "a.sigmf", pad_to=20)
