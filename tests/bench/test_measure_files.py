"""Recordings in every format, and the `measure` command with those that follow it."""

import json
import shlex
import struct
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.io import savemat, wavfile

import jaxdtaf as jd
from jaxdtaf.io.blocks import open_recording
from jaxdtaf.io.options import Options
from tests.bench.judging import level_db
from tests.cli.conftest import cli  # noqa: F401
from tests.radios import Radio, chirp, record

SENT = chirp(256, bend=1)
TRUTH = Radio().antenna(SENT)
GOOD = record(TRUTH, count=8, offset=1e-4, snr_db=40)
PAIRS = np.stack([GOOD.real, GOOD.imag], axis=1)


def whole(bits, kind):
    return np.rint(PAIRS * (2 ** (bits - 1) - 1)).astype(kind)


def sigmf(path, data, datatype, captures=({},), **more):
    info = {"core:datatype": datatype, "core:sample_rate": 1e6} | more
    path.write_text(json.dumps({"global": info, "captures": captures, "annotations": []}))
    path.with_suffix(".sigmf-data").write_bytes(data)


def archive(path):
    sigmf(meta := path.with_suffix(".sigmf-meta"), PAIRS.astype(">f4").tobytes(), "cf32_be")
    with tarfile.open(path, "w") as tar:
        for file in meta, meta.with_suffix(".sigmf-data"):
            tar.add(file, f"a/{file.name}")


def wav24(path):
    data = whole(24, "<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    chunks = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 48000, 288000, 6, 24)
    chunks += (
        b"LIST\3\0\0\0abc\0" + struct.pack("<4sI", b"data", len(data)) + data + b"tail\0\0\0\0"
    )
    path.write_bytes(struct.pack("<4sI4s", b"RIFF", len(chunks) + 4, b"WAVE") + chunks)


def two_files(path):
    GOOD.real.astype("f4").tofile(path)
    GOOD.imag.astype("f4").tofile(path.with_name("q.f32"))


WRITERS = {
    "a.fc32": (GOOD.astype("c8").tofile, {}),
    "a.sc16": (whole(16, "<i2").tofile, {}),
    "a.cu8": ((whole(8, int) + 128).astype("u1").tofile, {}),
    "a.bin": (whole(32, ">i4").tofile, {"format": ">i4", "interleaved": True}),
    "i.f32": (two_files, {"quadrature": "q.f32"}),
    "a.npy": (lambda path: np.save(path, GOOD), {}),
    "pairs.npy": (lambda path: np.save(path, PAIRS), {}),
    "columns.npy": (lambda path: np.save(path, np.outer(GOOD, [0, 1, 2])), {"column": 1}),
    "turned.npy": (lambda path: np.save(path, np.asfortranarray(PAIRS)), {}),
    "a.npz": (lambda path: np.savez(path, rx=GOOD, tx=SENT), {"variable": "rx"}),
    "a.mat": (lambda path: savemat(path, {"rx": GOOD, "fs": 1e6}), {}),
    "a.csv": (lambda path: np.savetxt(path, PAIRS, delimiter=",", header="I,Q", comments=""), {}),
    "a.wav": (lambda path: wavfile.write(path, 48000, whole(16, "<i2")), {}),
    "float.wav": (lambda path: wavfile.write(path, 48000, PAIRS.astype("f4")), {}),
    "deep.wav": (wav24, {}),
    "a.sigmf": (archive, {}),
    "framed.sigmf-meta": (
        lambda path: sigmf(
            path,
            b"head" + np.hstack([0 * PAIRS, PAIRS]).astype("<f8").tobytes() + b"end",
            "cf64_le",
            [{"core:header_bytes": 4}],
            **{"core:num_channels": 2, "core:trailing_bytes": 3},
        ),
        {"column": 1},
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_any_block_of_any_format_has_the_samples_that_were_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxdtaf.io.blocks.SMALL_ARRAY", 0)
    write, options = WRITERS[name]
    write(Path(name))
    recording = open_recording(name, Options(**options))
    assert (recording.count, recording.is_real) == (len(GOOD), False)
    padded, step = np.pad(GOOD, 10), 0.006 if name == "a.cu8" else 3e-5
    for start, stop in (-10, 700), (1501, 1502), (5000, len(GOOD) + 10):
        assert np.abs(recording.read(start, stop) - padded[start + 10 : stop + 10]).max() < step


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("a.fc32", lambda path: path.write_bytes(bytes(12)), "no whole number"),
        ("b.fc32", whole(16, "<i2")[:6000].tofile, "--format sc16"),
        ("a.wav", lambda path: wavfile.write(path, 8000, np.ones((9, 3), "f4")), "--column"),
        ("b.wav", lambda path: path.write_bytes(b"RIFF\0\0\0\0WAVEfmt "), "damaged"),
        ("a.npy", lambda path: np.save(path, np.array([{}, 1])), "pickled"),
        (
            "a.sigmf-meta",
            lambda path: sigmf(path, bytes(80), "cf32_le", **{"core:sha512": "00"}),
            "core:sha512",
        ),
    ],
)
def test_a_damaged_recording_is_refused(name, write, words, tmp_path):
    write(tmp_path / name)
    with pytest.raises(jd.InputError, match=words):
        jd.measure(SENT, tmp_path / name)


def test_a_long_recording_takes_no_more_memory_than_a_short_one(tmp_path, monkeypatch):
    for name in (
        "scanning.BLOCK",
        "averaging.BATCH",
        "gaps.MOST_SAMPLES",
        "measuring.CLIPPING_SAMPLES",
    ):
        monkeypatch.setattr(f"jaxdtaf.bench.{name}", 2**14)
    monkeypatch.setattr("jaxdtaf.io.blocks.HEAD_BYTES", 2**14)
    peaks, block = [], record(TRUTH, count=8, interval=4000, end=3000).astype("c8")
    for repeats in 8, 64:
        np.tile(block, repeats).tofile(tmp_path / "a.fc32")
        tracemalloc.start()
        assert jd.measure(SENT, tmp_path / "a.fc32").pulses == 8 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] < (tmp_path / "a.fc32").stat().st_size / 2


def test_a_ping_on_its_carrier_is_measured_from_two_wav_files(tmp_path):
    ping = chirp(2400, band=1 / 24)
    carried = (ping * np.exp(0.5j * np.pi * np.arange(2400))).real
    wavfile.write(tmp_path / "ping.wav", 48000, carried.astype("f4"))
    truth = np.convolve(ping, np.r_[1, np.zeros(239), 0.1])
    heard = record(
        truth, count=5, start=999.5, ratio=44.1 / 48, carrier=0.25, is_real=True, end=900
    )
    wavfile.write(tmp_path / "heard.wav", 44100, np.outer(heard, [1, 0.7]).astype("f4"))
    found = jd.measure(
        tmp_path / "ping.wav",
        tmp_path / "heard.wav",
        carrier="12kHz",
        chip_rate="2kHz",
        min_delay=6,
        reading={"column": 0},
    )
    assert (found.pulses, found.sample_rate) == (5, 48000)
    assert found.metrics.ntpsl_db == pytest.approx(level_db(truth, ping, 144), abs=0.2)


def report(cli, command):  # noqa: F811
    status, output, messages = cli(f"{command.removeprefix('jaxdtaf ')} --json")
    assert status == 0, messages
    return json.loads(output)


@pytest.mark.parametrize(
    ("sent", "out"),
    [
        ("sent.npy", "p.npy"),
        ("sent.npz", "p.fc32"),
        ("sent.npz", "p.npz"),
        ("pair.npz", "p.npy"),
        ("slow.npz", "p.npy"),
    ],
)
def test_the_next_commands_take_the_average_and_give_its_level(cli, sent, out):  # noqa: F811
    pair = np.array([SENT, SENT.conj()])
    region = {"samples_per_chip": 8, "max_lag": 20, "min_delay": 3}
    np.save("sent.npy", SENT)
    designs = {
        "sent.npz": (SENT, {"max_doppler": 1e-3}),
        "pair.npz": (pair, {"max_doppler": 0, "train": 2}),
        "slow.npz": (SENT, {"max_doppler": 0, "decimation": 4}),
    }
    if sent in designs:
        jd.Design.of(designs[sent][0], **region, **designs[sent][1]).save(sent)
    Radio().recording(pair if sent == "pair.npz" else SENT).astype("c8").tofile("a.fc32")
    found = report(cli, f"measure {sent} a.fc32 --sample-rate 20MHz --out {out}")
    assert found["pulses"] == 40 and found["ntpsl_db"] <= found["ntpsl_bound_db"]
    again = report(cli, found["next"]["evaluate"])
    assert again["ntpsl_db"] == pytest.approx(found["ntpsl_db"], abs=0.01)
    assert again["notes"] == [] and shlex.split(found["next"]["plot"])[2] == out


def test_a_filter_for_the_average_suits_the_true_pulse(cli):  # noqa: F811
    np.save("sent.npy", sent := chirp(64, band=0.25, bend=1))
    np.save("a.npy", record(truth := Radio().antenna(sent), snr_db=50))
    flags = "--sample-rate 4MHz --chip-rate 1MHz --min-delay 3"
    found = report(cli, f"measure sent.npy a.npy {flags} --out p.npy")
    report(cli, f"{found['next']['filter']} --out f.npz")
    level = level_db(truth, taps := jd.load("f.npz").filter, 12)
    noise_db = found["noise_floor_db"] + 3  # the floor is its mean peak, and one draw may be higher
    most = 10 ** (level_db(np.load("p.npy"), taps, 12) / 20) + 10 ** (noise_db / 20)
    assert level < 20 * np.log10(most) < found["ntpsl_db"] - 10
    assert len(taps) == pytest.approx(3 * len(sent), abs=4)


def test_the_command_reports_draws_and_destroys_nothing(cli):  # noqa: F811
    np.save("sent.npy", SENT)
    np.save("p-filter.npy", [1, 2])
    np.save("$a^.npy", GOOD[350:])
    status, output, _ = cli("measure sent.npy $a^.npy --out p.npy --plot p.svg")
    assert status == 0 and "7 averaged; left out 1 cut off" in output
    assert "--filter p-filter-2.npy" in output and np.load("p-filter.npy").tolist() == [1, 2]
    assert "$a^.npy" in Path("p.svg").read_text("utf-8")
    for flags, words in (
        ("sent.npy $a^.npy --out p.npy", "exists"),
        ("sent.npy $a^.npy --out sent.npy --force", "one of the files that are read"),
        ("sent.npy $a^.npy --out p.xyz", ".npz"),
        ("sent.npy $a^.npy --sent-variable x", "--sent-variable"),
        ("sent.npy $a^.npy --carrier 1MHz", "--sample-rate"),
        ("$a^.npy sent.npy", "what was sent first"),
    ):
        status, _, messages = cli(f"measure {flags}")
        assert status == 2 and words in messages, flags


def test_the_figure_shows_a_known_droop_and_a_known_tilt():
    def drawn(truth, panel):
        figure = jd.plot.measurement(jd.measure(SENT, record(truth, count=8, snr_db=60)))
        pyplot.close(figure)
        places, values = figure.axes[panel].lines[0].get_data()
        return np.polyfit(places[np.isfinite(values)], values[np.isfinite(values)], 1)[0]

    pyplot.switch_backend("agg")
    chip = jd.measure(SENT, GOOD).metrics.problem.own_rate
    drooping = SENT * 10 ** (-np.arange(256) / 256 / 20)
    assert drawn(drooping, 2) == pytest.approx(-chip / 256, rel=0.02)
    padded = np.pad(SENT, 32)
    tilted = np.fft.ifft(np.fft.fft(padded) * 10 ** (8 * np.fft.fftfreq(len(padded)) / 20))
    assert drawn(tilted, 3) == pytest.approx(8 / chip, rel=0.02)
