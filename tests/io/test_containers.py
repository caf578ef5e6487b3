"""Workbooks, cells, recordings with several pulses, mislabelled bytes, WAV and firmware."""

import json
import shutil
import subprocess
import sys
import wave
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat, wavfile

import jaxdtaf as jd
from jaxdtaf.io.read import read_code
from tests import designs, reference

B5, B7 = [1, 1, 1, -1, 1], [1, 1, 1, -1, -1, 1, -1]
CODE, SET = reference.random_code(11), reference.random_set(3, 7)
equal = np.testing.assert_array_equal


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(source, message, **options):
    with pytest.raises(jd.InputError, match=message):
        jd.load_code(source, **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


def test_a_workbooks_only_sheet_of_numbers_is_read():
    table = [[], [None, "Barker"], [None, "I", "Q"], *([None, chip, 0] for chip in B5)]
    equal(jd.load_code(workbook(notes=[["Ask us"]], chips=table)), B5)
    refused(workbook(a=table, b=[B7]), "--variable 'a'")
    equal(jd.load_code("a.xlsx", variable="b"), B7)


def test_a_formula_with_no_value_is_no_empty_cell():
    refused(workbook(a=[[1], ["=-A1"], [1], [-1]]), "Row 2 .* formula")


def test_a_workbook_that_unpacks_to_much_is_refused_unopened():
    with (
        zipfile.ZipFile(workbook(a=[B5]), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings2.xml", "w") as part,
    ):
        for _ in range(65):
            part.write(bytes(2**20))
    refused("a.xlsx", "Unpacked, a.xlsx comes to .* over the limit")


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_cells(compress):
    cells = np.empty((2, 2), object)
    cells[0, 0], cells[0, 1], cells[1, 0], cells[1, 1] = "five", np.array(B5), "seven", "0001101"
    savemat("a.mat", {"codes": cells}, do_compression=compress)
    refused("a.mat", "--row 0")
    equal(jd.load_code("a.mat", row=0), B5)
    equal(jd.load_code("a.mat", row=1, column=1), B7)
    savemat("a.mat", {"codes": cells, "x": CODE})
    with pytest.warns(jd.JaxdtafWarning, match="also holds codes"):
        equal(jd.load_code("a.mat"), CODE)


def test_cells_in_hdf5_that_is_headed_matlab_7_0():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        parts = [file.create_dataset(f"#refs#/{n}", data=[code]) for n, code in enumerate([B5, B7])]
        file.create_dataset("codes", data=[[p.ref] for p in parts], dtype=h5py.ref_dtype)
        file["codes"].attrs["MATLAB_class"] = np.bytes_("cell")
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file")
    equal(jd.load_code("a.mat", row=1), B7)


def octave(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n"


def test_what_an_octave_function_has_captured_hides_nothing():
    def row(values):
        return f"# rows: 1\n# columns: {len(values)}\n {' '.join(map(str, values))}"

    captured = "@<anonymous>\n@(x) x - code\n# length: 1\n" + octave("code", "matrix", row(B5))
    cells = "# rows: 1\n# columns: 2\n" + 2 * octave("<cell-element>", "matrix", row(B5))
    text = octave("code", "matrix", row(B7)) + octave("cost", "function handle", captured)
    Path("a.txt").write_text(text + octave("bag", "cell", cells))
    with pytest.warns(jd.JaxdtafWarning, match="also holds bag"):
        equal(jd.load_code("a.txt"), B7)
    equal(jd.load_code("a.txt", variable="bag", column=1), B5)


def recording(data, datatype="cf32_le", **parts):
    Path("r.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": datatype}} | parts))
    Path("r.sigmf-data").write_bytes(data.tobytes())
    return "r.sigmf-meta"


@pytest.mark.parametrize("kind", ["captures", "annotations"])
def test_several_pulses_in_a_recording_are_not_joined(kind):
    marks = [{"core:sample_start": a, "core:sample_count": n} for a, n in [(0, 5), (5, 7)]]
    path = recording(np.array(B5 + B7, "<c8"), **{kind: marks})
    refused(path, "2 pulses.*--segment 0")
    equal(jd.load_code(path, segment=1), B7)
    equal(jd.load_code(path, segment="all"), B5 + B7)


def test_one_annotation_marks_the_pulse():
    marks = [{"core:sample_start": 2, "core:sample_count": 5}]
    equal(jd.load_code(recording(np.array([0, 0, *B5, 0], "<c8"), annotations=marks)), B5)
    with pytest.warns(jd.JaxdtafWarning, match="--segment all"):
        equal(jd.load_code(recording(np.array([0.1, 0, *B5], "<c8"), annotations=marks)), B5)


@pytest.mark.parametrize("code", [[*B7, 1], CODE[:10]], ids=["binary", "polyphase"])
@pytest.mark.parametrize(("label", "truth"), [("fc32", "fc64"), ("fc64", "fc32"), ("sc16", "fc64")])
def test_bytes_that_do_not_fit_their_label(code, label, truth):
    data = np.array(code, {"fc32": "<c8", "fc64": "<c16"}[truth])
    data.tofile("a.bin")
    datatype = {"fc32": "cf32_le", "fc64": "cf64_le", "sc16": "ci16_le"}[label]
    refused("a.bin", f"--format {truth}", format=label)
    refused(recording(data, datatype), f"--format {truth}")
    for path in "a.bin", "r.sigmf-meta":
        equal(jd.load_code(path, format=truth), data)


def test_a_filtered_capture_is_not_silently_chips():
    np.convolve(np.repeat(B5, 4), [0.25, 0.5, 0.25], "same").astype("<c8").tofile("a.fc32")
    with pytest.warns(jd.JaxdtafWarning, match="--samples-per-chip"):
        jd.load_code("a.fc32")
    refused("a.fc32", "load_waveform", samples_per_chip=4)


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("i2", 32767, 0), ("f4", 1, 0), ("u1", 127, 128)]
)
def test_a_stereo_wav_is_i_and_q(dtype, scale, zero):
    wavfile.write("a.wav", 8000, (np.c_[CODE.real, CODE.imag] * scale + zero).astype(dtype))
    reading = read_code("a.wav")
    np.testing.assert_allclose(reading.code, CODE, atol=1.5 / scale if scale > 1 else 1e-7)
    assert reading.chip_rate == 8000


@pytest.mark.parametrize("code", [CODE, SET], ids=["code", "set"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.h", {"samples_per_chip": 2, "amplitude": 0.5, "pad_to": 30}),
        ("a.h", {"phases": 2**16}),
        ("a.mem", {"samples_per_chip": 2, "amplitude": 0.5, "pad_to": 30}),
        ("a.hex", {"phases": 2**16, "format": "mem"}),
        ("a.wav", {"samples_per_chip": 2, "pad_to": 30}),
        ("a.wav", {"chip_rate": 1000, "carrier": "12.3kHz", "pad_to": 1000}),
    ],
    ids=str,
)
def test_each_new_export_reads_back_with_no_option(name, options, code):
    jd.export(code, name, **options)
    assert jd.codes.distance(jd.load_codes(name), np.atleast_2d(code)) < 2e-4


@pytest.mark.parametrize("name", ["a.h", "a.mem", "a.hex", "a.wav"])
def test_a_binary_designs_filter_goes_beside_it(name):
    taps = np.pad(B7, 2) + 0.2 * reference.random_code(11)
    code, beside = jd.export(designs.of(B7, jd.Problem(7, 2, 0, phases=2, taps=11), taps), name)
    equal(jd.load_code(code), B7)
    assert jd.codes.distance(jd.load_filter(beside), taps) < 1e-4


def test_hex_and_memory_words_are_as_other_programs_expect():
    def words(*arguments, **options):
        return jd.export(*arguments, **options)[0].read_text().splitlines()[1:]

    assert words(-jd.codes.barker(13), "a.hex") == ["0x1F35"]
    assert words([1, -1j, -1], "a.mem") == ["7FFF0000", "00008001", "80010000"]
    assert words([1, -1j, -1], "b.mem", phases=64) == ["00", "30", "20"]
    Path("c.mem").write_text("@0 // phases\n00 3_0\n/* half */ 20\n")
    equal(jd.load_code("c.mem", phases=64), [1, -1j, -1])
    with pytest.raises(jd.InputError, match="binary codes"):
        jd.export(CODE, "b.hex")


def test_a_wav_on_a_carrier_is_the_real_signal():
    jd.export(CODE, "a.wav", chip_rate=1000, carrier=9000, samples_per_chip=48)
    with wave.open("a.wav") as file:
        assert (file.getnchannels(), file.getframerate()) == (1, 48_000)
        samples = np.frombuffer(file.readframes(10**6), "<i2")
    expected = np.repeat(CODE, 48) * np.exp(2j * np.pi * 9000 / 48_000 * np.arange(48 * 11))
    np.testing.assert_allclose(samples, 32767 * expected.real, atol=0.501)
    with pytest.raises(jd.InputError, match="20 or more"):
        jd.export(CODE, "b.wav", chip_rate=1000, carrier=9000, samples_per_chip=8)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_headers_compile_whatever_they_are_called():
    jd.export(SET, "a.h", name='1 */ "é"\n#error ??/\\')
    jd.export([1, 1j, -1], "int.h", phases=4)
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "a.h"\n#include "int.h"\n#include "int.h"\n'
        'int main(void) { printf("%d %d %d", CODE_1_ERROR_CODES, code_1_error_iq[2][6][1], '
        "int_indices[INT_LENGTH - 1]); return 0; }\n"
    )
    subprocess.run(["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "main.c"], check=True)
    printed = subprocess.run(["./a.out"], capture_output=True, text=True, check=True).stdout
    assert printed == f"3 {round(32767 * SET[2, 6].imag)} 2"
    assert jd.codes.distance(jd.load_codes("a.h"), SET) < 1e-4


@pytest.mark.parametrize("name", ["a.xlsx", "a.wav", "cells.mat"])
def test_damage_never_escapes_as_another_error(name):
    workbook(a=[B7]), jd.export(CODE, "a.wav")
    savemat("cells.mat", {"x": np.array([np.array(B5), "+-"], object)})
    whole, rng = Path(name).read_bytes(), np.random.default_rng(0)
    outcomes = set()
    for place in rng.integers(8, len(whole), 60):
        for data in whole[:place], whole[:place] + rng.bytes(1) + whole[place + 1 :]:
            Path(name).write_bytes(data)
            try:
                outcomes.add(read_code(name, row=0 if name == "cells.mat" else None).code.ndim)
            except jd.InputError:
                outcomes.add("refused")
    assert outcomes == {1, "refused"}


def test_the_workbook_library_waits_until_needed():
    script = "import sys, jaxdtaf.io.read; sys.exit('openpyxl' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_sheet_keeps_its_zeros_and_its_margin():
    book = openpyxl.load_workbook(workbook(a=[[None, 1101]]))
    book["a"]["B1"].number_format = "0000000"
    book.save("a.xlsx")
    equal(jd.load_code("a.xlsx"), B7)
    equal(jd.load_code(workbook(a=[[None, chip, 1] for chip in B5]), column=1), B5)


def test_an_annotation_with_no_count_reaches_the_end_of_its_capture():
    marks = [{"core:sample_start": 0}, {"core:sample_start": 5}]
    name = recording(np.array(B5 + B7, "<c8"), annotations=marks)
    refused(name, "2 pulses")
    equal(jd.load_code(name, segment=0), B5 + B7)
    equal(jd.load_code(name, segment=1), B7)


@pytest.mark.parametrize(
    ("label", "truth", "dtype"),
    [("fc32", "fc64", "<c16"), ("fc64", "fc32", "<c8"), ("sc16", "fc32", "<c8")],
)
def test_tapered_samples_under_a_false_label(label, truth, dtype):
    (reference.random_code(32) * np.hamming(32)).astype(dtype).tofile("a.bin")
    refused("a.bin", f"--format {truth}", format=label)
    assert len(jd.load_code("a.bin", format=truth)) == 32


def test_anothers_wav_on_a_carrier_is_not_silently_a_code():
    wavfile.write("a.wav", 8000, np.repeat(B5, 10) * np.cos(np.arange(50)))
    with pytest.warns(jd.JaxdtafWarning, match="carrier"):
        jd.load_code("a.wav")


@pytest.mark.parametrize("name", ["a.h", "a.mem"])
def test_our_indices_read_back_under_a_licence_though_they_count(name):
    codes = 1j ** np.array([[0, 0, 3, 1], [0, 1, 2, 2], [2, 2, 0, 1]])
    jd.export(codes, name, phases=4)
    Path(name).write_text("// All rights reserved.\n" + Path(name).read_text())
    np.testing.assert_allclose(jd.load_codes(name), codes, atol=1e-15)
