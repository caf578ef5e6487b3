"""Tables, source code and JSON in every layout: the code, or a refusal, but never another code."""

import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import jaxdtaf as jd

B5, B7 = [1, 1, 1, -1, 1], [1, 1, 1, -1, -1, 1, -1]
B13 = (-jd.codes.barker(13).real).tolist()  # 0x1F35, as a bit of 1 is −1
Q = [1, 1j, -1, -1j, 1j]


@pytest.fixture
def load(tmp_path):
    def load(text, name="code.txt", **options):
        (tmp_path / name).write_text(text)
        return (jd.load_codes if "layout" in options else jd.load_code)(tmp_path / name, **options)

    return load


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        ("prn,a,b,c,d,e\n1,1,1,1,-1,1\n2,1,-1,1,1,1", {"row": 0}, B5),
        ("prn,1,2,3,4,5\n7,1,1,1,-1,1", {}, B5),
        ("0,1,-1,1,1,1\n1,1,1,1,-1,1\n2,1,1,1,1,1", {"row": 1}, B5),
        ("5 1 1 1 -1 1\n9 1 -1 1 1 1", {"row": 0}, B5),
        ("1,0,90,180,270,90\n2,0,0,0,0,0\n3,0,0,0,0,0", {"row": 0, "phase_unit": "deg"}, Q),
        ("A,1,1,1,-1,1\nB,1,-1,1,1,1", {"row": 0}, B5),
        (",0,1,2,3,4\n0,1,1,1,-1,1", {}, B5),
        (",0,1,2,3,4\nA,1,1,1,-1,1\nB,1,1,1,1,1", {"row": 0}, B5),
        ("0,1,2,3,4\n1,1,1,-1,1", {}, B5),
        ("1 2 3 4 5\n1 0 -1 0 0\n0 1 0 -1 1", {}, Q),
        ("re,1,0,-1,0,0\nim,0,1,0,-1,1", {}, Q),
        ("Q,0,1,0,-1,1\nI,1,0,-1,0,0", {}, Q),
        ("0,1\n1.0,0.0\n0.0,1.0\n-1.0,0.0\n0.0,-1.0\n0.0,1.0", {}, Q),
        ("0.0,1.0\n0.6,0.8\n1.0,0.0", {}, [1j, 0.6 + 0.8j, 1]),
        ("   0  1  2  3  4\n0  1  1  1 -1  1\n1  1  1  1  1  1", {"row": 0}, B5),
        ("  re  im\n0  1  0\n1  0  1", {}, Q[:2]),
        ("0,1\n1,0\n0,1\n-1,0\n0,-1\n0,1", {"header": True}, Q),
        ("0,1\n1,0\n-1,0", {"header": False}, [1j, 1, -1]),
        ("0\n1.5707963267948966\n3.1415926535897931", {"phase_unit": "rad"}, Q[:3]),
        ("0\n(1+0j)\n1j\n(-1+0j)", {}, Q[:3]),
        ("0,1\n1,1\n2,1\n3,-1\n4,1", {}, B5),
        ('"mag" "phase_deg"\n"1" 1 0\n"2" 1 90\n"3" 1 180', {}, Q[:3]),
        ("N,psl,a,b,c,d,e\n5,1,0,90,180,270,90", {"row": 0, "phase_unit": "deg"}, Q),
        ("0b0001101", {}, B7),
        ("N,hex\n13,1F35\n5,02", {"row": 0}, B13),
        ("1F35\n1135", {"row": 0, "length": 13}, B13),
        ("N = 13\n0x1F35", {}, B13),
        ("1 % first\n1\n1\n-1  # the odd one\n1", {}, B5),
        ("[+1 +1j -1 -1j +1j]", {}, Q),
        ("x = [1.0 +1j -1.0 -1j];", {}, Q[:4]),
        ("x = [1, 1 1, -1 1]", {}, B5),
        ("x = [1 1j -1 -1j 1j\n 1 1 1 -1 1];", {"row": 1}, B5),
        ("function x = barker()\nx = [1 1 ... two\n 1 -1 1];\nn = numel(x);\nend", {}, B5),
        ("x <- c(1, 1, 1, -1, 1)", {}, B5),
        ("Out[3]: [np.int64(1), np.int64(1), np.int64(-1)]", {}, [1, 1, -1]),
        ('["+", "+", "+", "-", "+"]', {}, B5),
        ("0\n1\n1\n1\n-1\n1", {}, B5),
        ("0,1,2\n1,1,1\n-1,1,1\n1,1,-1\n1,-1,1\n1,1,1", {"column": 1}, B5),
        ("0,1\n1,1\n-1,1\n1,1\n1,-1\n1,1", {"column": 1, "header": True}, B5),
        ("+++-+\n+++--+-", {"row": 1}, B7),
        ("00010\n0001101", {"row": 1}, B7),
        ("1 1 1 -1 1\n1 1 1 -1 -1 1 -1", {"row": 0}, B5),
        ("a,b\n1,1\n1,1\n1,1\n-1,-1\n1,-1\n,1\n,-1", {"column": 1}, B7),
        ("N\tbits\n5\t00010\n7\t0001101", {"row": 1}, B7),
        ("N PSL code\n5 1 +++-+\n7 1 +++--+-", {"row": 1}, B7),
        ('N,code\n5,"1 1 1 -1 1"', {}, B5),
        ('N;code;psl\n5;"[1, 1, 1, -1, 1]";1,0\n2;"[1, -1]";1,0', {"row": 0}, B5),
        ("N,code\n5,[1, 1, 1, -1, 1]", {}, B5),
        ("name\tcode\nB5\t1 1 1 -1 1\nB2\t1 -1", {"row": 0}, B5),
        ('a,b\n+-,+++-+\n"1 1",++-', {"row": 0, "column": 1}, B5),
        ('N,phase_deg\n5,"0 90 180 270 90"', {}, Q),
        ("0x1F35", {"length": 13}, B13),
        ("1f35", {"length": 13}, B13),
        ("Barker, N = 7\n0xD", {}, B7),
        ("N,hex,psl\n7,0D,1\n13,1F35,1", {"row": 1}, B13),
        ("length code\n5 0x2\n7 0xD", {"row": 1}, B7),
        ("7'h0d", {}, B7),
        ("N,code\nn/a,+++-+\n7,+++--+-", {"row": 0}, B5),
        ("0x1A", {"length": 7, "hex_padding": "right"}, B7),
        ("0x0\n0x1\n0x2\n0x3\n0x1", {"phases": 4}, Q),
        ("code = [1 1 1 -1 1]; % Barker 5", {}, B5),
        ("% x = [1 -1]\nN = 5;\ncode = [1, 1, ... % two\n 1, -1, 1]';", {}, B5),
        ("%{\nx = [1 -1];\n%}\nx = [1 -1i -1 1i -1i]';", {}, Q),
        ("x = [1 1i -1 -1i 1i].';", {}, Q),
        ("a = [1 -1];\nphase_deg = [0; 90; 180; 270; 90];", {"variable": "phase_deg"}, Q),
        ("int code[5] = {1, 1, 1, -1, 1};", {}, B5),
        ("/* {1, 2} */\nfloat c[N] = {\n 1.0f, 1.f, // two\n 1.0f, -1.0f,\n 1.0f,\n};", {}, B5),
        ("short iq[][2] = {{1,0}, {0,1}, {-1,0},\n{0,-1}, {0,1}};", {}, Q),
        ("uint8_t p[] = {0x00, 0x01, 0x02, 0x03, 0x01};", {"phases": 4}, Q),
        ("import numpy as np\ncode = np.array([1, 1, 1,  # three\n -1, 1], dtype=np.int8)", {}, B5),
        ("code: tuple = (1, 1j, -1, \\\n -1j, 1j)", {}, Q),
        ("code = '0001101'", {}, B7),
        ("codes = [[1, -1], [1, 1, 1, -1, 1]]", {"row": 1}, B5),
        ("[1, 1, 1, -1, 1]", {}, B5),
        ('{"name": "b", "radar": {"N": 5, "code": [1, 1, 1, -1, 1]}}', {}, B5),
        ('{"re": [1, 0, -1, 0, 0], "im": [0, 1, 0, -1, 1]}', {}, Q),
        ('[{"I": 1, "Q": 0}, {"I": 0, "Q": 1}]', {}, Q[:2]),
        ('{"x": ["1", "1j", "(-1+0j)"]}', {}, Q[:3]),
        ('{"phase_deg": [0, 90, 180, 270, 90]}', {}, Q),
        ('[{"N": 5, "hex": "0x2"}, {"N": 7, "hex": "0xD"}]', {"variable": "1.hex"}, B7),
        ('{"codes": [[1, -1], [1, 1, 1, -1, 1]]}', {"row": 1}, B5),
        ('["+++-+", "+-+++"]', {"layout": "rows"}, [B5, B5[::-1]]),
    ],
)  # fmt: skip
def test_the_only_reading_is_taken(load, text, options, code):
    np.testing.assert_allclose(load(text, **options), code, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("0,1\n1,0\n1,0\n-1,0", {}, "--header .* --no-header"),
        ("0,3,1\n1,0,2\n2,2,2", {"row": 0, "phases": 4}, "--index .* --no-index"),
        ("code1,code2\n0,0\n0,1.5708\n-3.1416,-1.5708", {}, "--column"),
        ("0,0\n-45,180\n90,-90", {}, "--column"),
        ("+++-+\n+++--+-", {}, "--row 0"),
        ("+-,++\n++,-+", {"row": 0}, "--column 0"),
        ("1,1\n1,-1", {"row": 0, "column": 0}, "not both"),
        ("I,Q\n,0\n1,0\n0,1", {}, "Line 2 .* no value"),
        ("NaN,1\n1,0\n0,1", {}, "Line 1"),
        ("0x1F35", {}, "--chips 16"),
        ("N = 13 or N = 14\n0x1F35", {}, "--chips 16"),
        ("N,hex\n13,1F35", {"length": 14}, "states 13"),
        ("0\n0.0\n90.0\n180.0", {"phase_unit": "deg"}, "--header"),
        ("b = [1 1 -1];\ncode = kron(b, b);", {}, "--variable b"),
        ("x = [1, 1, -1]\nx.append(1)", {}, "computes"),
        ("int x[] = {1, 1,\n#if LONG\n 1,\n#endif\n -1};", {}, "#if"),
        ("1F35", {}, "--chips"),
        ("0x1F35", {"length": 12}, "no code of 12 chips"),
        ("x = exp(1j * [0 1 2]);", {}, "no rows of numbers|computes"),
        ("x = [1 1 -1] * 1i;", {}, "computes"),
        ("x = [1 1 -1];\nx(2) = -1;", {}, "computes"),
        ("x = [1 1 -1];\nx = [1 -1 -1];", {}, "more than once"),
        ("x = [1 1 -1 y];", {}, "'y'"),
        ("x = [__import__('os').getcwd(), 1, -1]", {}, "where a finite number belongs"),
        ("int x[4] = {1, 1, -1};", {}, "declares 4"),
        ("a = [1 1 -1]; b = [1 -1];", {}, "--variable a"),
        ('{"a": [1, -1], "a": [1, 1]}', {}, "twice"),
        ("[1, null, -1]", {}, "Chip 1"),
        ("[" * 100_000, {}, "damaged"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_doubt_is_refused_with_the_way_on(load, text, options, words):
    with pytest.raises(jd.InputError, match=words):
        load(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "words", "code"),
    [
        ("phase_index_of_4\n0\n5\n2\n15\n1", {}, "15 is 3", Q),
        ("1\n1\n\n1\n-1\n1", {}, "line 3", B5),
        ("a,b,c,d\n1,1,-1\n1,1,1", {"row": 0}, "names 4 columns", [1, 1, -1]),
        ("90,0\n0,1\n0,2", {"row": 0, "phase_unit": "deg"}, "Column 1 counts", [1j, 1]),
        ("N,bits\n7,1101", {}, "leading zeros", B7),
        ("0001 101", {}, "joined", B7),
        ("0\n1.5707963267948966\n3.141592653589793", {"phase_unit": "rad"}, "pandas", Q[:3]),
        ("An m-sequence of degree 3\n1\n1\n1\n-1\n-1\n1\n-1", {}, "speaks of degrees", B7),
        ("n,phase_deg\n0,0\n1,90\n2,180\nTotal,270", {}, "Line 5 was skipped", Q[:3]),
        ('{"lags": [1, -1], "code": "+++-+"}', {}, "also holds code", [1, -1]),
        ("0.5,-1\n-1.2,0.1", {}, "far from constant modulus", [0.5 - 1j, -1.2 + 0.1j]),
        ("0,1\n1,1\n2,1\n3,1", {"column": 0, "phases": 4, "header": False}, "counts", Q[:4]),
        ("0xE2", {"length": 7}, "on the right", np.negative(B7) * [1, 1, 1, 1, 1, -1, -1]),
    ],
)
def test_whatever_is_skipped_or_mended_is_a_warning(load, text, options, words, code):
    with pytest.warns(jd.JaxdtafWarning, match=words):
        np.testing.assert_allclose(load(text, **options), code, atol=1e-15)


def test_hex_needs_no_file():
    assert jd.load_code("0x1F35", length=13).tolist() == B13


def test_a_matrix_loses_its_numbers_too(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[[1, 2, 3], [B5, B5, B5[::-1]]])
    assert jd.load_code(tmp_path / "a.npy", row=0).tolist() == B5


def test_an_array_of_two_rows_of_bits_has_no_index(tmp_path):
    np.save(tmp_path / "a.npy", [[0, 0, 0, 1, 0], [1, 1, 0, 1, 0]])
    assert jd.load_codes(tmp_path / "a.npy")[0].tolist() == B5


@st.composite
def tables(draw):
    """Codes, the cells of a table that holds them, and what its writer would tell a reader."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, length = draw(st.sampled_from([1, 1, 2, 3, 5])), draw(st.integers(4, 9))
    kind = draw(
        st.sampled_from(
            ["signs", "bits", "index", "deg", "rad", "complex"] + ["iq"] * 2 * (count == 1)
        )
    )
    phases = 2 if kind in ("signs", "bits") else draw(st.sampled_from([2, 4, 8, 360]))
    indices = rng.integers(phases, size=(count, length))
    indices[:, -2:] = [phases // 2, 0]  # so that no code is constant
    codes = np.exp(2j * np.pi * indices / phases).round(15) + 0.0
    values = {
        "signs": codes.real, "bits": indices, "index": indices, "deg": 360 * indices / phases,
        "rad": np.angle(codes), "complex": codes, "iq": np.vstack([codes.real, codes.imag]),
    }[kind]  # fmt: skip
    options = {
        "index": {"phases": phases},
        "deg": {"phase_unit": "deg"},
        "rad": {"phase_unit": "rad"},
    }.get(kind, {})
    form = draw(st.sampled_from(["{:.9g}", "{!r}", "{:.9f}"]))
    cells = [[form.format(value) for value in row] for row in values.tolist()]
    in_rows = draw(st.booleans())
    cells = cells if in_rows else [list(column) for column in zip(*cells, strict=True)]
    header = draw(st.sampled_from([None, "names", 0, 1]))
    width = len(cells[0])
    header = None if header in (0, 1) and width == 1 else header  # a lone number counts nothing
    top = (
        None
        if header is None
        else [f"c{n}x" if header == "names" else str(n + header) for n in range(width)]
    )
    index = draw(st.sampled_from([None, "labels", 0, 1]))
    index = None if index in (0, 1) and len(cells) == 1 and top is None else index
    if index is not None:
        cells = [
            [f"code {n}" if index == "labels" else str(n + index), *row]
            for n, row in enumerate(cells)
        ]
        # Among spaces, names with no corner over one row cannot be told from a title.
        corners = ["prn", "index"] + [""] * (header != "names" or len(cells) > 1)
        top = top and [draw(st.sampled_from(corners)), *top]
    wanted = draw(st.sampled_from([None, *range(count)])) if count > 1 else 0
    if wanted is None:
        options["layout"] = "rows" if in_rows else "columns"
    elif count > 1:
        options |= {"row": wanted} if in_rows else {"column": wanted + (index is not None)}
    return codes if wanted is None else codes[[wanted]], [top] * bool(top) + cells, options


@settings(max_examples=400)
@given(
    tables(),
    st.sampled_from([",", ";", "\t", " ", "xlsx"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Märzcodes:\n", "# made by us\n"]),
)
def test_a_table_reads_back_the_same_or_is_refused(table, separator, encoding, title):
    codes, cells, options = table
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdtafWarning)
        path = Path(folder, "a.dat")
        if separator == "xlsx":
            book = openpyxl.Workbook()
            for row in cells:
                book.active.append(
                    [float(c) if re.fullmatch(r"[-\d.]+", c) else c or None for c in row]
                )
            book.save(path)
        else:
            rows = [
                [c.replace(" ", "_").replace(".", "," if separator == ";" else ".") for c in row]
                for row in cells
            ]
            path.write_text(title + "\n".join(map(separator.join, rows)), encoding)
        try:
            found = (jd.load_codes if "layout" in options else jd.load_code)(path, **options)
        except jd.InputError:
            event("refused")
            return
    np.testing.assert_allclose(np.atleast_2d(found), codes, atol=1e-7, err_msg=json.dumps(cells))
