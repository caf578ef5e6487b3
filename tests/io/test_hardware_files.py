"""Memories of FPGAs, bytes, I and Q in two files, and recordings as other programs write them."""

import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import wavfile

import jaxdtaf as jd
from tests import reference

B5 = np.array([1, 1, 1, -1, 1])
CODE = reference.random_code(12)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, text, **options):
    Path(name).write_text(text)
    return jd.load_code(name, **options)


def coe(radix, words):
    heading = f"; a comment\nMEMORY_INITIALIZATION_RADIX = {radix};"
    return f"{heading}\nmemory_initialization_vector=\n{words};"


def mif(width, radix, content):
    heading = f"% a\ncomment %\nDEPTH=5; WIDTH={width}; -- bits\nDATA_RADIX={radix};"
    return f"{heading}\nCONTENT BEGIN\n{content}\nEND;"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.coe", coe(2, "01, 01,\n01, 11, 01")),
        ("a.coe", coe(2, "0 0 0 1 0")),
        ("a.coe", coe(10, "2047, 2047, 2047, -2048, 2047")),
        ("a.coe", coe(16, "7f, 7F, 7f, 81, 7f")),
        ("a.coe", coe(16, "7FFF0000 7FFF0000 7FFF0000 80010000 7FFF0000")),
        ("a.txt", coe(2, "01,01,01,11,01")),
        ("a.coe", "radix=16; coefficient_width=10; coefdata=1FF,1FF,1FF,201,1FF;"),
        ("a.mif", mif(2, "BIN", "[0..4] : 01; 3 : 11;")),
        ("a.mif", mif(8, "DEC", "0 : 100 100 100 -100; 4 : 100;")),
        ("a.mif", mif(10, "UNS", "[0..2]:511;\n3:513;\n4:511;")),
        ("a.mif", mif(6, "OCT", "4:37; 3:41; [0..2]:37;")),
        ("a.mif", mif(1, "HEX", "0:0; 3:1; 4:0;")),
        ("a.mif", "0111\n0111\n0111\n1001\n0111\n"),
        ("a.mem", "/* chips */\n@0 7FFF0000 7FFF0000 7FFF0000\n@3 80010000 7FFF0000"),
        ("a.mem", "@13 81 7F // the end first\n@10 7F 7F 7F"),
    ],
)
def test_a_memory_is_read_in_its_radix(name, text):
    assert jd.codes.distance(read(name, text), B5 + 0j) < 1e-12


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.coe", coe(2, "01, 12"), "radix 2"),
        ("a.coe", coe(8, "01, 11"), "radix is 8"),
        ("a.coe", coe(16, "7d00, 837a, 1234"), "--quadrature"),
        ("a.mem", "7d00 837a 1234", "--quadrature"),
        ("a.mem", "@0 7F 7F @4 81", "address 0x2"),
        ("a.mif", mif(2, "BIN", "0:01; 1:111;"), "does not fit 2 bits"),
        ("a.mif", mif(2, "BIN", "[0..FFFFFFFF]:01;"), "DEPTH"),
    ],
)
def test_a_memory_in_doubt_is_refused(name, text, words):
    with pytest.raises(jd.InputError, match=words):
        read(name, text)


@pytest.mark.parametrize("suffix", [".coe", ".mif"])
@pytest.mark.parametrize("options", [{}, {"phases": 1000}, {"samples_per_chip": 2, "pad_to": 30}])
def test_a_memory_reads_back_with_no_option(suffix, options):
    codes = np.exp(2j * np.pi * np.random.default_rng(0).integers(1000, size=(2, 12)) / 1000)
    (path,) = jd.export(codes, f"a{suffix}", name="50 % of; END", **options)
    assert jd.codes.distance(jd.load_codes(path), codes) < 1e-4


def test_memories_are_written_as_their_tools_expect():
    def lines(name):
        return jd.export([1, -1j, -1], name, phases=32)[0].read_text().splitlines()[1:]

    vector = ["memory_initialization_radix=16;", "memory_initialization_vector="]
    assert lines("a.coe") == [*vector, "00,", "18,", "10;"]
    assert "".join(lines("a.mif")).replace(" ", "") == (
        "DEPTH=3;WIDTH=5;ADDRESS_RADIX=UNS;DATA_RADIX=HEX;CONTENTBEGIN0:00;1:18;2:10;END;"
    )


@pytest.mark.parametrize(
    ("suffix", "write", "options"),
    [
        (".mem", lambda v: "\n".join(f"{x % 2**16:04x}" for x in v), {}),
        (".hex", lambda v: "\n".join(f"{x % 2**32:08x}" for x in v), {}),
        (".mem", lambda v: "\n".join(f"{x % 2**14:04x}" for x in v), {"word_bits": 14}),
        (".mem", lambda v: "\n".join(f"{x + 2**15:04x}" for x in v), {"offset_binary": True}),
        (".coe", lambda v: coe(10, ",".join(map(str, v))), {}),
        (".csv", lambda v: "\n".join(map(str, v)), {}),
        (".bin", lambda v: np.array(v, "<i2").tobytes(), {"format": "int16"}),
    ],
)
def test_i_and_q_come_from_two_files(suffix, write, options):
    for name, part in ("i", CODE.real), ("q", CODE.imag):
        data = write(np.rint(8000 * part).astype(int).tolist())
        Path(name + suffix).write_bytes(data if isinstance(data, bytes) else data.encode())
    code = jd.load_code(f"i{suffix}", quadrature=Path(f"q{suffix}"), **options)
    assert jd.codes.distance(code, CODE) < 2e-4


def test_two_files_must_be_real_and_of_one_length():
    np.save("i.npy", CODE.real), np.save("q.npy", CODE.imag[1:]), np.save("z.npy", CODE)
    for other, words in ("q.npy", "one length"), ("z.npy", "complex"):
        with pytest.raises(jd.InputError, match=words):
            jd.load_code("i.npy", quadrature=other)


@pytest.mark.parametrize(
    ("format", "values", "expected"),
    [
        ("int8", B5, B5),
        ("int8", 127 * B5, B5),
        ("uint8", B5 < 0, B5),
        ("uint8", 255 * (B5 > 0), B5),
        ("uint8", 128 + 100 * B5, B5),
        ("sc8", np.rint(127 * CODE.view(float)), CODE),
        ("cu8", np.rint(128 + 120 * CODE.view(float)), CODE),
    ],
)
def test_bytes(format, values, expected):
    values.astype("u1" if "u" in format else "i1").tofile("a.bin")
    assert jd.codes.distance(jd.load_code("a.bin", format=format), expected + 0j) < 0.01


def wav(kind=b"RIFF", order="<", size=None, tail=b""):
    data = np.c_[30_000 * B5, 0 * B5].astype(f"{order}i2").tobytes()
    body = b"fmt " + struct.pack(f"{order}IHHIIHH", 16, 1, 2, 8000, 32_000, 4, 16)
    body += b"data" + struct.pack(f"{order}I", size or len(data)) + data + tail
    if kind == b"RF64":
        body = b"ds64" + struct.pack("<IQQQI", 28, len(body) + 40, len(data), 5, 0) + body
    return kind + struct.pack(f"{order}I", size or len(body) + 4) + b"WAVE" + body


@pytest.mark.parametrize(
    "data",
    [
        wav(b"RIFX", ">"),
        wav(b"RF64", size=2**32 - 1),
        wav(size=0x7FFFF000),
        wav(size=2**32 - 1),
        wav() + b"TAG" + b"A title".ljust(125, b"\0"),
        wav(tail=b"id3 \x04\0\0\0ID3\x03" + b"JUNK\x02\0\0\0ab" * 2),
    ],
    ids=["RIFX", "RF64", "sox", "ffmpeg", "ID3v1", "chunks"],
)
def test_a_wav_that_scipy_reads_is_read(data):
    Path("a.dat").write_bytes(data)
    assert jd.codes.distance(jd.load_code("a.dat"), B5 + 0j) < 1e-12


def test_a_wav_that_is_cut_short_says_so():
    wavfile.write("a.wav", 8000, np.c_[CODE.real, CODE.imag])
    Path("a.wav").write_bytes(Path("a.wav").read_bytes()[:-32])
    with pytest.warns(jd.JaxdtafWarning, match="cut short"):
        jd.load_code("a.wav")


@pytest.mark.parametrize(
    ("extensions", "is_read"),
    [
        ([{"name": "scrambler", "version": "1.0.0", "optional": False}], False),
        ({"scrambler": "v1.0.0"}, False),
        ([{"name": "antenna", "version": "1.0.0", "optional": True}], True),
    ],
)
def test_a_required_sigmf_extension_is_refused(extensions, is_read):
    B5.astype("<c8").tofile("a.sigmf-data")
    meta = json.dumps({"global": {"core:datatype": "cf32_le", "core:extensions": extensions}})
    if is_read:
        assert read("a.sigmf-meta", meta).tolist() == B5.tolist()
    else:
        with pytest.raises(jd.InputError, match="scrambler"):
            read("a.sigmf-meta", meta)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("name,phase_deg\nc0,\nc1,0\nc2,0\nc3,180", 2),
        ("chip 1;n/a\nchip 2;\nchip 3;1\nchip 4;-1", 1),
        ("name,re,im\na,,\nb,1,0\nc,0,1", 2),
        ("name,re,im\nc0,1,\nc1,1,0\nc2,0,1", 2),
        ("name,phase_deg\nfirst,\nsecond,0\nthird,180", 2),
    ],
)
def test_a_first_row_with_no_value_is_no_heading(text, line):
    with pytest.raises(jd.InputError, match=f"Line {line} "):
        read("a.csv", text)


@pytest.mark.parametrize("labels", [(1, 2), (90, 45), (9.4, 9.6)])
def test_a_column_that_is_named_beside_numbered_ones_is_a_label(labels):
    text = "Tx;1;2;3;4;5\n{};0;180;0;0;0\n{};0;0;0;180;0".format(*labels)
    assert jd.codes.distance(read("a.csv", text, row=1, phase_unit="deg"), B5 + 0j) < 1e-12


def test_an_instruments_settings_are_pointed_out_as_a_header():
    text = "# scope\n5 1e-6 0.0\n1.0\n1.0\n1.0\n-1.0\n1.0\n"
    with pytest.raises(jd.InputError, match="--header"):
        read("a.dat", text)
    assert read("a.dat", text, header=True).tolist() == B5.tolist()


def test_a_formula_may_have_empty_text_as_its_value():
    book = openpyxl.Workbook()
    for row in ["chip", "note"], *([int(chip), '=IF(1=0,"gap","")'] for chip in B5):
        book.active.append(row)
    book.save("typed.xlsx")
    with zipfile.ZipFile("typed.xlsx") as typed, zipfile.ZipFile("a.xlsx", "w") as saved:
        for name in typed.namelist():
            saved.writestr(name, typed.read(name).replace(b'"><f>', b'" t="str"><f>'))
    assert jd.load_code("a.xlsx").tolist() == B5.tolist()


def test_words_of_binary_digits_are_for_readmemb():
    text = "\n".join(f"{int(9 * sign) % 256:08b}" for sign in B5)
    np.testing.assert_array_equal(read("a.mem", text), B5)


def test_small_numbers_in_wide_words_are_not_i_above_q():
    text = mif(32, "DEC", "".join(f"{n}:{sign};" for n, sign in enumerate(B5)))
    np.testing.assert_array_equal(read("a.mif", text), B5)


def test_decimal_words_of_i_above_q_are_read_with_the_option_that_is_named():
    text = coe(10, ",".join(str((100 * sign % 2**16 << 16) + 7) for sign in B5))
    with pytest.raises(jd.InputError, match="I above Q, the bits of each with --word-bits"):
        read("a.coe", text)
    np.testing.assert_allclose(read("a.coe", text, word_bits=16) * 32767, 100 * B5 + 7j)


def test_words_after_the_end_of_a_coe_vector_are_not_dropped_in_silence():
    with pytest.raises(jd.InputError, match="after the semicolon"):
        read("a.coe", coe(10, "1,1,1, ; the first half\n-1,1"))
