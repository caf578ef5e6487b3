"""Binary files as other programs save them, and as they arrive damaged."""

import contextlib
import io
import json
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from jaxdtaf.errors import InputError
from jaxdtaf.io.numpy_files import RESULT_FORMAT, RESULT_VERSION, read_npz
from jaxdtaf.io.read import load_code, read_code
from jaxdtaf.runs.exporter import export

CODE = np.array([1, 1j, -1, -1j, 1j])
SIGNS = np.array([[1, 1, -1, 1], [1, -1, -1, 1], [-1, 1, 1, 1]], np.int16)
COMPLEX = np.dtype([("real", "<f8"), ("imag", "<f8")])
MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
equal = np.testing.assert_array_equal


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(source, message, **options):
    with pytest.raises(InputError, match=message):
        load_code(source, **options)


@contextlib.contextmanager
def v73(name):
    with h5py.File(name, "w", userblock_size=512) as file:
        yield file
    with io.FileIO(name, "r+") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def recording(path, datatype, data, **extra):
    meta = {"global": {"core:datatype": datatype, "core:version": "1.0.0", **extra}}
    (path / "r.sigmf-meta").write_text(json.dumps(meta))
    (path / "r.sigmf-data").write_bytes(data.tobytes())
    return path / "r.sigmf-meta"


def test_classic_names_yield_to_files(tmp_path):
    equal(load_code("barker:3"), [1, 1, -1])
    refused("barkr:3", "names no classic code")
    refused("barker:3", "--row .* does not apply", row=0)
    (tmp_path / "barker:3").write_text("+-")
    equal(load_code("barker:3"), [1, -1])


def test_missing_empty_and_foreign_files(tmp_path):
    refused("absent.npy", "does not exist")
    refused(tmp_path, "is a folder")
    refused(CODE, "give a path")
    for content, message in [
        (b"", "is empty"),
        (b"{TYPE:SMU-WV}{SAMPLES:2}", "Rohde"),
        (b"<?xml version='1.0'?><code>++-</code>", "XML"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (CODE.astype("<c8").tobytes(), "--format .* to fc32;"),
    ]:
        (tmp_path / "file.bin").write_bytes(content)
        refused("file.bin", message)
    refused("file.bin", "choose from npy", format="mp3")
    equal(load_code("file.bin", format="fc32"), CODE)


def test_contents_count_for_more_than_the_name(tmp_path):
    np.save("a.npy", CODE)
    (tmp_path / "a.npy").rename("a.fc32")
    equal(load_code("a.fc32"), CODE)
    refused("a.fc32", "in the npy format", format="fc32")


def test_results_and_other_archives():
    np.savez("r.npz", format=RESULT_FORMAT, format_version=RESULT_VERSION, code=CODE, t=[1, 2])
    reading = read_code("r.npz")
    equal(reading.code, CODE)
    assert reading.is_result
    equal(read_npz("r.npz")["t"], [1, 2])
    np.savez("r.npz", format=RESULT_FORMAT, format_version=RESULT_VERSION + 1, code=CODE)
    refused("r.npz", "upgrade jaxdtaf")
    np.savez_compressed("bag.npz", x=CODE, phase_deg=[0, 180], n=5, note="hello")
    refused("bag.npz", r"x \(5\), phase_deg \(2\)\. Choose one with --variable")
    np.testing.assert_allclose(load_code("bag.npz", variable="phase_deg"), [1, -1], atol=1e-15)
    assert not read_code("bag.npz", variable="x").is_result


def test_numpy_files_are_never_unpickled_or_believed(tmp_path):
    np.save("objects.npy", np.array([1, None]))
    refused("objects.npy", "pickled")
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, fields)
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    refused("huge.npy", "over the limit")
    with zipfile.ZipFile("huge.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", header.getvalue())
    refused("huge.npz", "over the limit")
    with pytest.raises(InputError, match="over the limit"):
        read_npz("huge.npz")


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_variables_fields_and_matrices(compress):
    variables = {
        "set": SIGNS,
        "radar": {"name": "x", "pulse": {"code": CODE}},
        "fs": 1e6,
        "s": "hi",
    }
    savemat("a.mat", variables, do_compression=compress)
    refused("a.mat", r"set \(3×4\), radar.pulse.code \(1×5\)")
    refused("a.mat", "no numeric variable 's'", variable="s")
    refused("a.mat", "3 rows and 4 columns.*--row.*--column", variable="set")
    refused("a.mat", r"row 3 \(counting from 0\)", variable="set", row=3)
    equal(load_code("a.mat", variable="radar.pulse.code"), CODE)
    equal(load_code("a.mat", variable="set", row=1), SIGNS[1])
    equal(load_code("a.mat", variable="set", column=2), SIGNS[:, 2])


def test_a_small_matlab_file_that_declares_a_huge_array(tmp_path):
    def element(size, rows):
        body = struct.pack("<2I 4I 4I 2H4s", 14, size, 6, 8, 6, 0, 5, 8, rows, 1, 1, 1, b"x")
        packed = zlib.compress(body + struct.pack("<2I", 9, size - 48) + bytes(4096))
        return struct.pack("<2I", 15, len(packed)) + packed

    for rows in (2**28, 2):
        (tmp_path / "a.mat").write_bytes(MAT_HEADER + element(2**31 + 48, rows))
        refused("a.mat", "over the limit")
    savemat("b.mat", {"y": CODE})
    (tmp_path / "b.mat").write_bytes((tmp_path / "b.mat").read_bytes() + element(2**31, 2**28))
    equal(load_code("b.mat", variable="y"), CODE)


def test_matlab_v73_has_reversed_dimensions():
    with v73("a.mat") as file:
        file["set"] = SIGNS.T
        file["radar/code"] = CODE.view(COMPLEX)[:, None]
        file["note"] = np.array([104, 105], np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    refused("a.mat", r"arrays: radar.code \(1×5\), set \(3×4\)\.")
    equal(load_code("a.mat", variable="radar.code"), CODE)
    equal(load_code("a.mat", variable="set", row=1), SIGNS[1])


def test_matlab_v73_stays_small_and_inside_its_file(tmp_path):
    with h5py.File("other.h5", "w") as file:
        file["x"] = [1.0, -1.0]
    (tmp_path / "other.bin").write_bytes(np.array([1.0, -1.0]).tobytes())
    layout = h5py.VirtualLayout((2,), float)
    layout[:] = h5py.VirtualSource("other.h5", "x", (2,))
    with v73("a.mat") as file:
        file["link"] = h5py.ExternalLink("other.h5", "x")
        file.create_dataset("stored", (2,), float, external=[("other.bin", 0, 16)])
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("huge", (10**6, 10**6), float, compression="gzip")
    refused("a.mat", "no numeric variable", variable="link")
    refused("a.mat", "other files", variable="stored")
    refused("a.mat", "other files", variable="virtual")
    refused("a.mat", "over the limit", variable="huge")


@pytest.mark.parametrize(
    ("datatype", "data", "expected"),
    [
        ("cf64_be", np.array([0.1j, -0.3], ">c16"), [0.1j, -0.3]),
        ("ci16_le", np.array([32767, 0, 0, -32767], "<i2"), [1, -1j]),
        ("cu8", np.array([255, 128, 128, 1], "u1"), [1, -1j]),
        ("rf32_le", np.arange(3, dtype="<f4"), [0, 1, 2]),
    ],
)
def test_sigmf_datatypes(tmp_path, datatype, data, expected):
    equal(load_code(recording(tmp_path, datatype, data)), expected)


def test_sigmf_channels_and_rates(tmp_path):
    data = np.repeat(np.stack([CODE, -CODE], axis=1), 2, axis=0).astype("<c8")
    path = recording(tmp_path, "cf32_le", data, **{"core:num_channels": 2, "core:sample_rate": 4e6})
    refused(path, "--column")
    refused(path, "--samples-per-chip", column=1)
    reading = read_code(path, column=1, samples_per_chip=2)
    equal(reading.code, -CODE)
    assert (reading.chip_rate, reading.carrier) == (2e6, None)


def test_sigmf_refusals(tmp_path):
    data = CODE.astype("<c8")
    refused(recording(tmp_path, "complex64", data), "cf32_le")
    refused(recording(tmp_path, "cf64_le", data), "no whole number")
    refused(recording(tmp_path, "cf32_le", data, **{"core:sha512": "00"}), "sha512")
    refused(recording(tmp_path, "cf32_le", data, **{"core:dataset": "../x"}), "non-conforming")
    (tmp_path / "r.sigmf-data").unlink()
    refused("r.sigmf-meta", r"r\.sigmf-data does not exist")


def test_sigmf_archives_follow_no_links(tmp_path):
    meta, data = export(CODE, "r.sigmf-meta")
    link = tarfile.TarInfo("r/r.sigmf-data")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / data)
    with tarfile.open("a.sigmf", "w") as archive:
        archive.add(meta, "r/r.sigmf-meta")
        archive.addfile(link)
    refused("a.sigmf", "no pair")
    with tarfile.open("b.sigmf", "w") as archive:
        for name in ("one", "two"):
            archive.add(meta, f"{name}/{name}.sigmf-meta")
            archive.add(data, f"{name}/{name}.sigmf-data")
    refused("b.sigmf", "one/one, two/two.*--variable")
    equal(load_code("b.sigmf", variable="two"), CODE)


def test_raw_samples_per_chip_and_padding():
    np.pad(np.repeat(CODE, 4), (0, 7)).astype("<c8").tofile("a.cfile")
    refused("a.cfile", "--samples-per-chip .* to 4 for 5 chips")
    refused("a.cfile", "runs of 4", samples_per_chip=3)
    refused("a.cfile", "20 samples .* not 4 chips", samples_per_chip=4, length=4)
    reading = read_code("a.cfile", samples_per_chip=4)
    equal(reading.code, CODE)
    assert reading.description == "fc32 samples, 4 samples a chip, without 7 zeros of padding"


def test_raw_samples_in_another_format_than_named(tmp_path):
    np.array([1, 0, 0, 1, -1, 0], "<i2").tofile("unscaled.sc16")
    equal(load_code("unscaled.sc16"), [1, 1j, -1])
    export([1, 1j, -1, -1j], "a.sc16")
    refused("a.sc16", "may be sc16", format="fc32")
    export([1, 1, -1, 1], "a.fc32")
    refused("a.fc32", "may be fc32", format="sc16")
    (tmp_path / "text.sc16").write_text("1,-1,1,1")
    refused("text.sc16", "may be text")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "packed.mat", "a.sigmf"])
def test_damage_never_escapes_as_another_error(tmp_path, name):
    path = tmp_path / name
    if name == "a.npz":
        np.savez_compressed(path, x=CODE)
    elif name.endswith(".mat"):
        savemat(path, {"s": {"x": CODE}}, do_compression=name == "packed.mat")
    else:
        export(CODE, path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    used = len(whole.rstrip(b"\0"))
    for place in rng.integers(8, used - 1, 60):
        path.write_bytes(whole[:place])
        refused(path, name)
        path.write_bytes(whole[:place] + rng.bytes(1) + whole[place + 1 :])
        with contextlib.suppress(InputError):
            code = load_code(path)
            if name not in ("a.npy", "a.mat"):  # these have no checksum
                equal(code, CODE)


def test_heavy_libraries_wait_until_needed():
    script = (
        "import sys, jaxdtaf.io.read, jaxdtaf.io.write;"
        "sys.exit(bool({'h5py', 'scipy.io', 'sigmf'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
