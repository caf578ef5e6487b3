"""Text as people type, paste and save it."""

import numpy as np
import pytest

from jaxdtaf.errors import InputError
from jaxdtaf.io.read import load_code, read_code

CODE = np.array([1, 0.70711 - 0.70711j, -1, 1j])
QUATERNARY = np.array([1, 1j, -1, -1j, 1j])
BARKER = np.array([1, 1, 1, -1, -1, 1, -1])
IQ = "1,0\n0.70711,-0.70711\n-1,0\n0,1\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="code.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        "1+0i,0.70711-0.70711i,-1+0i,0+1i\n",
        "1+0i\n0.70711-0.70711i\n-1+0i\n0+1i",
        "1\n0.70711-0.70711i\n-1\ni\n",
        "x =\n\n   1.0000 + 0.0000i   0.70711 - 0.70711i  -1.0000 + 0.0000i   0.0000 + 1.0000i\n",
        ">> x\nx =\n\n  Columns 1 through 3\n\n  1.0 + 0.0i  0.70711 - 0.70711i  -1.0 + 0.0i\n\n"
        "  Column 4\n\n  0.0 + 1.0i\n",
        "1.0 + 0.0j,\t0.70711 - 0.70711j,\t-1.0 + 0.0j,\t0.0 + 1.0j,\n",
        "1.0 + 0.0j,\n0.70711 + -0.70711j,\n-1.0 + 0.0j,\n0.0 + 1.0j,\n",
        "1.0 + 0.0j\t0.70711 - 0.70711j\t-1.0 + 0.0j\t0.0 + 1.0j\n",
        " (1.0e+00+0.0e+00j)\n (7.0711e-01+-7.0711e-01j)\n (-1.0e+00-0.0e+00j)\n (0e0+1e0j)\n",
        "[ 1.     +0.j       0.70711-0.70711j -1.     +0.j\n  0.     +1.j     ]",
        "array([ 1.     +0.j     ,  0.70711-0.70711j,\n  -1.     +0.j ,  0.     +1.j     ])",
        "x = [1; 0.70711-0.70711i; -1; 1i];",
        "(1,0) (0.70711,-0.70711) (-1,0) (0,1)",
        "[[1, 0], [0.70711, -0.70711], [-1, 0], [0, 1]]",
        ",0\n0,(1+0j)\n1,(0.70711-0.70711j)\n2,(-1+0j)\n3,1j\n",
        "0\n(1+0j)\n(0.70711-0.70711j)\n(-1+0j)\n1j\n",
        IQ,
        IQ.replace(",", "  "),
        "re,im\r\n+1,+0\r\n+0.70711,-0.70711\r\n-1,+0\r\n+0,+1\r\n",
        "# real,imag\n" + IQ,
        "Phase code 7, version 2\n\nI,Q\n(V),(V)\n" + IQ + ",\n,\n",
        "Q,I\n0,1\n-0.70711,0.70711\n0,-1\n1,0\n",
        "i,re,im,note\n1,1,0,first\n2,0.70711,-0.70711,\n3,-1,0,a b\n4,0,1,last\n",
        "0,1,0\n1,0.70711,-0.70711\n2,-1,0\n3,0,1\n",
        "sep=;\nRe(x);Im(x)\n1;0\n0,70711;−0,70711\n;\n−1;0\n0;1\n",
        "re\tim\n1\t0\n0,70711\t-0,70711\n-1\t0\n0\t1\n",
        '"re","im"\n"1","0"\n"0,70711","-0,70711"\n"-1","0"\n"0","1"\n',
        "1,0.70711,-1,0\n0,-0.70711,0,1\n",
    ],
)
def test_every_form_gives_the_same_code(saved, text):
    np.testing.assert_array_equal(load_code(saved(text)), CODE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    path = saved("Phase (°)\r\n0\r\n90\r\n180\r\n–90\r\n90\r\n", encoding)
    np.testing.assert_allclose(load_code(path), QUATERNARY, atol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "+++--+-",
        "Barker 7\n+ + + − − + −\n",
        "+\n+\n+\n-\n-\n+\n-\n",
        "a_long_title_that_must_not_stall_any_pattern_7!\n+++--+-\n",
        "+,+,+,-,-,+,-",
        "0001101\n",
        "bits\n0\n0\n0\n1\n1\n0\n1\n",
        "1 1 1 -1 -1 1 -1",
        "Phase code\n+1\n+1\n+1\n-1\n-1\n+1\n-1\n",
        "n,chip\n1,1\n2,1\n3,1\n4,-1\n5,-1\n6,1\n7,-1\n",
    ],
)
def test_binary_codes(saved, text):
    np.testing.assert_array_equal(load_code(saved(text)), BARKER)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0\n90\n180\n270\n90", {"phase_unit": "deg"}),
        ("0, 0.25, 0.5, -0.25, 0.25", {"phase_unit": "cycles"}),
        ("0 1 2 3 1", {"phases": 4}),
        ("4 1 2 3 1", {"phase_unit": "index", "phases": 4}),
        ("phase_index\n0\n1\n2\n3\n1", {"phases": 4}),
        ("index (M=4)\n0\n1\n2\n3\n1", {}),
        ("phase_rad\n0\n1,5707963\n3,1415927\n-1,5707963\n1,5707963", {}),
        ("# phase in degrees\n0,90,180,270,90", {}),
        ("n phase (deg)\n0 0\n1 90\n2 180\n3 270\n4 90", {}),
        ("Phases in degrees\n0,0\n1,90\n2,180\n3,270\n4,90", {"phase_unit": "deg"}),
        ("time,phase\nus,deg\n0,0\n2,90\n4,180\n6,270\n8,90", {}),
        ("mag,phase\n1,0\n1,90\n1,180\n1,270\n1,90", {"phase_unit": "deg"}),
        ("a,b\n5,0\n5,90\n5,180\n5,270\n5,90", {"column": 1, "phase_unit": "deg"}),
        ("0 0 0 0 0\n0 1 2 3 1\n1 1 1 1 1", {"row": 1, "phases": 4}),
    ],
)
def test_phases(saved, text, options):
    np.testing.assert_allclose(load_code(saved(text), **options), QUATERNARY, atol=1e-7)


def test_magnitude_and_phase(saved):
    code = load_code(saved("phase_deg,magnitude\n0,0.5\n90,1\n180,2\n"))
    np.testing.assert_allclose(code, [0.5, 1j, -2], atol=1e-15)


def test_real_amplitudes_and_doubtful_pairs_can_be_declared(saved):
    np.testing.assert_array_equal(load_code(saved("0 1 2 3"), phase_unit="none"), [0, 1, 2, 3])
    code = load_code(saved("1,1\n1,-1\n-1,-1\n"), phase_unit="none")
    np.testing.assert_array_equal(code, [1 + 1j, 1 - 1j, -1 - 1j])


def test_a_row_of_imaginary_values_is_not_joined(saved):
    np.testing.assert_array_equal(load_code(saved("1 -1i -1 1i")), [1, -1j, -1, 1j])


def test_the_description_says_what_was_decided(saved):
    assert read_code(saved("0001101")).description == "text, bits (0 is +1, 1 is −1)"
    assert read_code(saved(IQ)).description == "text, columns of I and Q"
    assert "skipping 1 of its lines" in read_code(saved("1\n\n-1\n1\n")).description


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n90\n180\n", "--phase-unit"),
        ("0,1,2,3", "--file-phases"),
        ("45,-45,45", "--phase-unit"),
        ("1,0,0,1,-1,0", "--phase-unit"),
        ("phase\n0\n1\n1\n", "--phase-unit"),
        ("phase (pi rad)\n0\n0.5\n1\n", "--phase-unit"),
        ("re\n1\n0\n0\n1\n", "--phase-unit"),
        ("phase_index\n0\n1\n1\n", "--file-phases"),
        ("phase_index_of_4\n0\n1\n2.5\n", "2.5, which is no index from 0 to 3"),
        ("1,0\n1,90\n1,180\n", "--column"),
        ("1,1\n1,-1\n-1,-1\n", "--column"),
        ("+++-\n++-+\n", "--row"),
        ("re1,im1,re2,im2\n1,0,1,0\n0,1,1,0\n", "same kind"),
        ("re,im\n1,0\nn/a,1\n0,1\n", "Line 3 .* 'n/a'"),
        ("re,im\nn/a,1\n1,0\n0,1\n", "Line 2 .* 'n/a'"),
        ("re,im\n1,0\n0,1\n1\n", "Line 4 .* no value in column 1"),
        ("1,0\n0,1\n1,n/a\n", "Line 3"),
        ("#DIV/0!\n1\n-1\n", "Line 1"),
        ("1.0x\n1\n-1\n", "Line 1"),
        ("about 1\n1\n-1\n", "Line 1"),
        ("n,phase_rad\n0,\n1,\n2,\n", "no value in column 1"),
        ("re,im\n1,-1\n", "one number"),
        ("NaN\n1\n-1\n", "Line 1"),
        ("phase_deg\noops\n0\n90\n", "Line 2"),
        ("1\n(1)\n-1\n", "Line 2"),
        ("1,,-1,1", "no value in column 1"),
        ("1\n-1\n1\nend\n", "Line 4"),
        ("[1.+0.j 0.+1.j ... 1.+0.j]", r"'\.\.\.'"),
        ("1.0e+03 *\n\n0.09 0.18 0.27\n", "Line 1"),
        ("re,im\n", "no rows of numbers"),
        (" \n", "no rows of numbers"),
        ("1+1i", "one number"),
        ("0\n0\n0\n", "all zeros"),
        pytest.param("1," * 2**21, "limit", id="too many cells"),
    ],
)
def test_doubt_and_damage_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_code(saved(text))


def test_an_option_cannot_overrule_a_heading(saved):
    with pytest.raises(InputError, match=r"is rad, but .* states deg"):
        load_code(saved("phase_deg\n0\n90\n"), phase_unit="rad")


OCTAVE = """# Created by Octave
# name: note
# type: sq_string
# elements: 1
# length: 5
hello

# name: bag
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: matrix
# rows: 1
# columns: 2
 1 2

# name: radar
# type: scalar struct
# ndims: 2
 1 1
# length: 1
# name: signs
# type: int16 matrix
# ndims: 2
 3 2
 1
 1
 -1
 -1
 1
 1

# name: x
# type: complex matrix
# rows: 1
# columns: 4
 (1,0) (0.70711,-0.70711) (-1,0) (0,1)
"""


def test_octave_text_under_a_matlab_name(saved):
    path = saved(OCTAVE, name="code.mat")
    np.testing.assert_array_equal(load_code(path, variable="x"), CODE)
    np.testing.assert_array_equal(load_code(path, variable="radar.signs", column=1), [-1, 1, 1])
    with pytest.raises(InputError, match=r"arrays: radar.signs \(3×2\), x \(1×4\)\. .*--variable"):
        load_code(path)


def test_octave_text_that_is_cut_short(saved):
    with pytest.raises(InputError, match="declares 8 numbers and holds 6"):
        load_code(saved(OCTAVE.removesuffix("(0,1)\n")), variable="x")
