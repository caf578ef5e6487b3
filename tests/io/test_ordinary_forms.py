"""Raw types, interleaved and stacked lists, memories' layouts, structs, SigMF and edited WAVs."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat, wavfile

import jaxdtaf as jd
from jaxdtaf.io.read import read_code
from tests import reference

CODE, B13 = reference.random_code(24), jd.codes.barker(13)
CHIRP = np.exp(1j * np.pi * 0.3 * (np.arange(120) - 60) ** 2 / 120)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, text, **options):
    Path(name).write_text(text)
    return jd.load_code(name, **options)


def same(found, expected, within=1e-3):
    scale = np.linalg.norm(expected) / np.linalg.norm(found)
    return found.shape == expected.shape and np.abs(found * scale - expected).max() < within


@pytest.mark.parametrize("kind", [">i4", "<i8", ">i2", "int32", ">f4", "f8", "float16", ">u2"])
def test_raw_numbers_may_have_any_numpy_type(kind):
    (np.rint(20_000 * CODE.view(float)) + 2**15 * ("u" in kind)).astype(kind).tofile("a.bin")
    assert same(jd.load_code("a.bin", format=kind, interleaved=True), CODE)


def test_raw_numbers_may_be_complex_or_fill_only_their_lower_bits():
    CODE.astype(">c8").tofile("a.bin")
    assert same(jd.load_code("a.bin", format=">c8", interleaved=True), CODE)
    np.rint(2048 + 2000 * CODE.view(float)).astype("<u2").tofile("b.bin")
    with pytest.warns(jd.JaxdtafWarning, match="2048 was taken for zero"):
        assert same(jd.load_code("b.bin", format="uint16", interleaved=True), CODE)


@pytest.mark.parametrize("kind", ["O", "U4", ">i3", "i4,i4", "V8"])
def test_other_numpy_types_are_refused(kind):
    CODE.tofile("a.bin")
    with pytest.raises(jd.InputError, match="NumPy type such as"):
        jd.load_code("a.bin", format=kind)


def test_a_numpy_type_is_not_written():
    with pytest.raises(jd.InputError, match="format that is written"):
        jd.export(CODE, "a.bin", format=">i4")


@pytest.mark.parametrize(
    "samples",
    [CODE, CHIRP, CHIRP * np.hamming(120), np.convolve(CODE.repeat(8), np.hanning(16))],
    ids=["code", "chirp", "tapered", "shaped"],
)
@pytest.mark.parametrize("name", ["a.mif", "a.csv", "a.i16"])
def test_i_and_q_in_turn_are_noticed(name, samples):
    numbers = np.rint(2000 * samples.view(float) / np.abs(samples).max()).astype(int)
    Path("a.mif").write_text("\n".join(f"{n % 4096:012b}" for n in numbers))
    Path("a.csv").write_text("\n".join(map(str, numbers)))
    numbers.astype("<i2").tofile("a.i16")
    noticed = read_code(name, part="waveform")
    assert "I and Q in turn" in noticed.notes[0]
    assert same(np.trim_zeros(noticed.code), np.trim_zeros(numbers.astype(float).view(complex)))
    assert same(jd.load_waveform(name, interleaved=True), samples, 0.01)
    assert not read_code(name, part="waveform", interleaved=False).code.imag.any()


@pytest.mark.parametrize("carrier", [0, 0.1, 0.25, 0.4])
def test_a_real_signal_is_not_taken_for_i_and_q(carrier):
    for samples in CHIRP, CHIRP * np.hamming(120), B13.repeat(8), CODE.repeat(4):
        np.save(
            "a.npy", (samples * np.exp(2j * np.pi * carrier * np.arange(len(samples)) + 0.3j)).real
        )
        assert not read_code("a.npy", part="waveform").code.imag.any()


def test_what_cannot_be_i_and_q_in_turn_is_refused():
    with pytest.raises(jd.InputError, match="3 numbers"):
        read("a.csv", "0.5\n0.2\n-0.1", interleaved=True)
    with pytest.raises(jd.InputError, match="--file-phases"):
        read("a.csv", "0\n3\n1\n2", interleaved=True, phases=4)
    with pytest.raises(jd.InputError, match="--interleaved"):
        read("a.mem", "7d00 837a 1234 0100")


def test_codes_may_lie_end_to_end():
    gold = jd.codes.gold(31, 3)
    gold.real.astype("i1").tofile("a.i8")
    gold.repeat(2, axis=1).astype("<c8").tofile("a.fc32")
    np.savetxt("a.txt", gold.real.ravel())
    Path("a.mem").write_text("\n".join(str(int(chip < 0)) for chip in gold.real.ravel()))
    for name in "a.i8", "a.fc32", "a.txt", "a.mem":
        options = {"length": 31, "samples_per_chip": 1 + (name == "a.fc32")}
        assert same(jd.load_code(name, row=1, **options), gold[1]), name
        assert same(jd.load_codes(name, **options), gold), name
    for options, words in [
        ({"row": 1}, "end to end, give their length with --chips"),
        ({"row": 3, "length": 31}, "from 0 to 2"),
        ({"row": 1, "length": 30}, "no whole number of codes"),
    ]:
        with pytest.raises(jd.InputError, match=words):
            jd.load_code("a.i8", **options)


def mif(depth, content):
    return f"WIDTH=1; DEPTH={depth}; ADDRESS_RADIX=UNS; CONTENT BEGIN {content} END;"


def test_a_mif_is_zero_wherever_it_lists_no_word():
    assert same(read("a.mif", mif(13, "[5..6]:1; 9:1; 11:1;")), B13)


def test_a_mif_that_is_deeper_than_its_listing_says_so():
    text = mif(16, "[0..12]:0; [5..6]:1; 9:1; 11:1;")
    with pytest.warns(jd.JaxdtafWarning, match="lists 13 words.*--chips"):
        assert len(read("a.mif", text)) == 16
    assert same(read("a.mif", text, length=13), B13)


@pytest.mark.parametrize(
    "text",
    [
        "memory_initialization_radix=16; was memory_initialization_radix=10;\n{}10,11,12;",
        "memory_initialization_radix=16; memory_initialization_radix=10;\r\n{}10,11,12; 3 words",
        "memory_initialization_radix=16; not memory_initialization_vector=1,2;\n{}10,11,12;",
        "memory_initialization_radix=16;\n{}10,11,12;\nmemory_initialization_radix=10;",
    ],
)
def test_text_after_a_semicolon_is_a_comment_in_a_coe(text):
    code = read("a.coe", text.format("memory_initialization_vector="), phases=32)
    assert jd.codes.quantise(code, 32).tolist() == [16, 17, 18]


@pytest.mark.parametrize(
    ("text", "phases", "indices"),
    [
        ("00 01 10 11 10", 4, [0, 1, 2, 3, 2]),
        ("0 1 10 11", 4, [0, 1, 2, 3]),
        ("000 101 111", 8, [0, 5, 7]),
        ("00 01 10 11", 32, [0, 1, 16, 17]),
    ],
)
def test_short_words_are_binary_if_they_do_not_fit_as_hex(text, phases, indices):
    assert jd.codes.quantise(read("a.mem", text, phases=phases), phases).tolist() == indices


def test_either_half_of_a_word_may_hold_i():
    i, q = np.rint(32767 * CODE.view(float)).astype(int).reshape(-1, 2).T % 2**16
    text = "\n".join(f"{word:08X}" for word in q << 16 | i)
    assert same(read("a.mem", text, i_half="lower"), CODE)
    assert same(read("a.mem", text, i_half="upper"), 1j * CODE.conj())
    with pytest.warns(jd.JaxdtafWarning, match="--i-half lower"):
        read("a.mem", text)


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ({"i_half": "lower"}, ["00007FFF", "80010000"]),
        ({"word_bits": 12}, ["7FF000", "000801"]),
        ({"word_bits": 9}, ["1FE00", "00101"]),
        ({"word_bits": 32}, ["7FFFFFFF00000000", "0000000080000001"]),
        ({"word_bits": 12, "offset_binary": True}, ["FFF800", "800001"]),
        ({"word_bits": 12, "interleaved": True}, ["7FF", "000", "000", "801"]),
    ],
)
def test_a_memory_is_written_in_any_layout(layout, words):
    assert jd.export([1, -1j], "a.mem", **layout)[0].read_text().splitlines()[1:] == words
    for name in "b.mem", "b.coe", "b.mif":
        (path,) = jd.export(CODE, name, **layout)
        assert same(jd.load_code(path), CODE, 0.005)
        assert same(read(name, path.read_text().partition("\n")[2], **layout), CODE, 0.005)


def test_a_layout_that_cannot_be_is_refused():
    (path,) = jd.export(CODE, "a.mem", i_half="lower")
    with pytest.raises(jd.InputError, match="states another layout"):
        jd.load_code(path, i_half="upper")
    with pytest.raises(jd.InputError, match="3 or more"):
        jd.export(B13, "b.mem", phases=8, word_bits=2)
    with pytest.raises(jd.InputError, match="mem, coe, mif"):
        jd.export(CODE, "b.sc16", word_bits=12)


def test_a_struct_in_an_array_is_named_as_in_matlab():
    structs = np.array([[(CODE, "a"), (B13, "b")]], [("wave", object), ("kind", object)])
    cells = np.array([{"wave": CODE}, B13], object)
    savemat("a.mat", {"TX": structs, "one": {"inner": structs}, "C": cells}, do_compression=True)
    assert same(jd.load_code("a.mat", variable="TX(1).wave"), CODE)
    assert same(jd.load_code("a.mat", variable="C{1}.wave"), CODE)
    for name in "TX(2).wave", "TX(1, 2).wave", "one(1).inner(2).wave", "C{2}":
        assert same(jd.load_code("a.mat", variable=name, phase_unit="none"), B13)
    for name in "TX(0).wave", "TX(3).wave":
        with pytest.raises(jd.InputError, match=r"TX\(2\).wave.*counts from 1"):
            jd.load_code("a.mat", variable=name)


def test_arrays_of_structs_are_read_from_hdf5_octave_and_json():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        parts = [file.create_dataset(f"#refs#/{n}", data=[B13.real[: 13 - n]]) for n in range(2)]
        file.create_dataset("TX/wave", data=[[p.ref] for p in parts], dtype=h5py.ref_dtype)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    rows = [B13.real.tolist(), B13.real[:12].tolist()]
    Path("a.json").write_text(json.dumps({"TX": [{"wave": row} for row in rows]}))
    text = "# name: TX\n# type: struct\n# ndims: 2\n 1 2\n# length: 1\n"
    text += "# name: wave\n# type: cell\n# rows: 1\n# columns: 2\n"
    for row in rows:
        text += f"# name: <cell-element>\n# type: matrix\n# rows: 1\n# columns: {len(row)}\n"
        text += " ".join(map(str, row)) + "\n\n\n"
    Path("a.txt").write_text(text)
    for name in "a.mat", "a.json", "a.txt":
        assert same(jd.load_code(name, variable="TX(2).wave"), B13[:12]), name


def recording(data, captures, name="a.sigmf-data", **info):
    Path(name).write_bytes(data)
    meta = {"global": {"core:datatype": "cf32_le"}, "captures": captures, "annotations": []}
    meta["global"] |= {f"core:{key}": value for key, value in info.items()}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    return "a.sigmf-meta"


@pytest.mark.parametrize("late", [24, 1000])
def test_a_capture_past_the_end_is_ignored(late):
    captures = [{"core:sample_start": 0}, {"core:sample_start": late}]
    assert same(jd.load_code(recording(CODE.astype("<c8").tobytes(), captures)), CODE)


@pytest.mark.parametrize("name", ["a.sigmf-data", "capture.dat"])
def test_a_recording_may_name_its_dataset(name):
    assert same(jd.load_code(recording(CODE.astype("<c8").tobytes(), [], name, dataset=name)), CODE)


def test_the_headers_and_the_trailer_of_a_dataset_are_skipped():
    data = CODE.astype("<c8").tobytes()
    captures = [{"core:sample_start": start, "core:header_bytes": 3} for start in (0, 10)]
    name = recording(b"one" + data[:80] + b"two" + data[80:] + b"end!", captures, trailing_bytes=4)
    assert same(jd.load_code(name, segment="all"), CODE)


def edit(path, change, rate=None, is_old=False):
    """Change a WAV file's samples and keep its comment, as an audio editor does."""
    whole = path.read_bytes()
    comment = re.search(rb"jaxdtaf \{.*\}", whole)[0]
    comment = re.sub(rb', "sample_rate".*\}', b"}", comment) if is_old else comment
    stated, data = wavfile.read(path)
    wavfile.write(path, rate or stated, (change(data / 40_000)).astype("f4"))
    comment += b"\0" * (2 - len(comment) % 2)
    tag = b"INFOICMT" + len(comment).to_bytes(4, "little") + comment
    path.write_bytes(path.read_bytes() + b"LIST" + len(tag).to_bytes(4, "little") + tag)


def ping(**options):
    rates = {"chip_rate": 2000, "carrier": 12_000, "samples_per_chip": 48}
    return jd.export(jd.codes.p4(64), "a.wav", **rates | options)[0]


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(
    ("change", "rate"),
    [
        (lambda x: signal.resample_poly(x, 2, 1), 192_000),
        (lambda x: signal.resample_poly(x, 147, 320), 44_100),
        (lambda x: np.r_[np.zeros(1000), x], None),
    ],
    ids=["up", "down", "delayed"],
)
@pytest.mark.parametrize("pad_to", [None, 8000])
def test_an_edited_wav_is_not_read_by_its_comment(change, rate, is_old, pad_to):
    edit(path := ping(pad_to=pad_to), change, rate, is_old)
    found = read_code(path, part="any")
    assert "resampled or edited" in found.notes[0]
    assert (found.chip_rate, found.carrier) == (pytest.approx(2000, rel=0.002), 12_000)
    with pytest.raises(jd.InputError, match="export them again"):
        jd.load_code(path)


@pytest.mark.parametrize("is_old", [False, True])
def test_a_wav_that_is_only_louder_or_longer_keeps_its_chips(is_old):
    edit(path := ping(), lambda x: np.r_[0.3 * x, np.zeros(500)], is_old=is_old)
    assert same(jd.load_code(path), jd.codes.p4(64))


def test_a_wav_that_is_played_faster_has_its_rates_scaled():
    edit(path := ping(), lambda x: x, 192_000)
    found = read_code(path)
    assert (found.chip_rate, found.carrier, found.notes) == (4000, 24_000, ())


def test_a_resampled_wav_of_i_and_q_keeps_its_chip_rate():
    path = ping(carrier=None, pulse="rrc:0.35", samples_per_chip=3)
    edit(path, lambda x: signal.resample_poly(x, 147, 160), 44_100)
    found = read_code(path, part="any")
    assert (found.chip_rate, len(found.notes)) == (pytest.approx(2000), 1)


def test_a_wav_that_has_gained_a_channel_is_read_as_a_recording():
    edit(path := ping(), lambda x: np.c_[x, x])
    found = read_code(path, part="any")
    assert "channels have been changed" in found.notes[0]
    assert found.contents.mixed_from == 1 / 8
