"""Every export gives what the converter sends and what the receiver holds, with their rates."""

import json
import re

import numpy as np
import pytest
from scipy.io import loadmat, wavfile
from scipy.signal import correlate, hilbert, resample

import jaxdtaf as jd
from jaxdtaf.runs.exporter import export_and_prove
from tests import reference
from tests.stages import Kerr

RADAR = jd.Radar(chip_rate="1MHz")
CODE, RESPONSE = jd.codes.p4(16), np.array([0.2, 1, 0.3j])
THROUGH = {"chain": [jd.FM(4), jd.Response(RESPONSE)], "radar": RADAR}
TWO = reference.random_set(2, 16)
TRAIN = {"train": 2, "pri": 60, "pulse": "half-sine", "radar": RADAR}
# The code, the filter, the problem's arguments, and what follows the converter.
CASES = {
    "chips": (CODE, None, {"radar": RADAR}, [1]),
    "output": (CODE, None, THROUGH, RESPONSE),
    "input": (CODE, None, THROUGH | {"replica": "input"}, RESPONSE),
    "filter": (CODE, np.pad(CODE, (1, 2)) + 0.1, {"pulse": "half-sine", "radar": RADAR}, [1]),
    "kept": (CODE, np.repeat(CODE, 4)[4:], THROUGH, RESPONSE),
    "set": (TWO, None, THROUGH, RESPONSE),
    "train": (TWO * [[1], [2]], None, TRAIN | {"train_window": [1, 0.3]}, [1]),
}


def design_of(case):
    code, taps, arguments, _ = CASES[case]
    return jd.Design.of(code, filter=taps, max_lag=12, max_doppler=0, min_delay=2, **arguments)


def level_db(converter, taps, case, rate):
    """The level from 2 to 12 chips of what the two halves give, by plain sums."""
    sent = [np.convolve(row, CASES[case][3]) for row in np.atleast_2d(converter)]
    cuts = np.array([[correlate(u, v) for u in sent] for v in np.atleast_2d(taps)])
    cuts = np.abs(np.trace(cuts)[None, None] if case == "train" else cuts)
    own = np.einsum("iij->ij", cuts)
    delays = np.abs(np.arange(cuts.shape[-1]) - own[0].argmax()) / rate
    counts = (delays <= 12) & ((delays >= 2) | ~np.eye(len(cuts), dtype=bool)[..., None])
    return 20 * np.log10((cuts * counts / own.max(axis=1)[:, None, None]).max())


@pytest.mark.parametrize("case", CASES)
def test_both_halves_have_the_same_names_everywhere_and_give_the_level(case, tmp_path):
    design = design_of(case)
    names = [
        f"{end}_{what}"
        for end in ("converter", "receiver")
        for what in ("rate", "samples_per_chip")
    ]
    names += ["converter_samples", "receiver_taps"]
    mat = loadmat(*jd.export(design, tmp_path / "a.mat"), squeeze_me=True)
    with np.load(design.save(tmp_path / "a.npz")) as result:
        for name in names:
            np.testing.assert_allclose(mat[name], getattr(design, name), atol=1e-12)
            np.testing.assert_array_equal(result[name], getattr(design, name))
    np.testing.assert_array_equal(mat["receiver_fir"], mat["receiver_taps"][..., ::-1].conj())
    for part, name in ("converter", "converter_samples"), ("receiver", "receiver_taps"):
        (file,) = jd.export(design, tmp_path / f"{part}.npy", part=part)
        np.testing.assert_allclose(np.load(file), mat[name], atol=1e-12)
    rate = mat["receiver_rate"] / RADAR.chip_rate
    truth = level_db(mat["converter_samples"], mat["receiver_taps"], case, rate)
    assert design.metrics.ntpsl_db == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_level_of_rounded_taps_is_that_of_the_numbers_in_the_file(case, tmp_path):
    design = design_of(case)
    saved = export_and_prove(design, tmp_path / "a.coe", coefdata=True, word_bits=4)
    radix, listed = re.search(
        r"^radix=(\d+);\ncoefdata=([^;]+);", saved.files[0].read_text(), re.M
    ).groups()
    sets = np.array(listed.split(","), int).reshape(len(design.codes), 2, -1)
    assert (radix, np.abs(sets).max()) == ("10", 7)
    taps = (sets[:, 0] - 1j * sets[:, 1])[:, ::-1]
    truth = level_db(design.converter_samples, taps, case, design.receiver_samples_per_chip)
    assert saved.metrics.ntpsl_db == pytest.approx(truth, abs=1e-6)
    assert abs(truth - design.metrics.ntpsl_db) > 1e-5  # so the rounding has counted
    np.testing.assert_allclose(7 * np.atleast_2d(jd.load_filter(saved.files[0])), taps)
    assert "--part converter" in saved.other_half


def test_coefficients_may_be_real_or_interleaved(tmp_path):
    def listed(file):
        return [int(word) for word in file.read_text().split("coefdata=")[1][:-2].split(",")]

    (real,) = jd.export(jd.codes.barker(5), tmp_path / "a.coe", coefdata=True, word_bits=8)
    assert listed(real) == [127, -127, 127, 127, 127]
    (turn,) = jd.export([1, 1j], tmp_path / "b.coe", coefdata=True, word_bits=8, interleaved=True)
    assert listed(turn) == [0, -127, 127, 0]
    np.testing.assert_allclose(jd.load_filter(real), jd.codes.barker(5))
    np.testing.assert_allclose(jd.load_filter(turn), [1, 1j])
    code, taps = jd.export([1, 1j], tmp_path / "c.coe", coefdata=True, part="both")
    assert "memory_initialization_vector" in code.read_text()
    assert listed(taps) == [0, 32767, -32767, 0]


def test_files_with_room_state_their_half_and_its_rate(tmp_path):
    design = design_of("output")
    for part in "converter", "receiver":
        for suffix in "h", "mem", "mif", "wav":
            (file,) = jd.export(design, tmp_path / f"{part}.{suffix}", part=part)
            facts = json.loads(re.search(rb"jaxdtaf (\{.*\})", file.read_bytes())[1])
            assert (facts["part"], facts["sample_rate"]) == (part, 4e6)
        meta = json.loads(
            jd.export(design, tmp_path / f"{part}.sigmf-meta", part=part)[1]
            .with_suffix(".sigmf-meta")
            .read_text()
        )
        assert (meta["global"]["jaxdtaf:part"], meta["global"]["core:sample_rate"]) == (part, 4e6)
    assert "#define RECEIVER_SAMPLE_RATE_HZ 4000000.0" in (tmp_path / "receiver.h").read_text()


def test_the_old_names_keep_their_meanings(tmp_path):
    design = design_of("output")
    mat = loadmat(*jd.export(design, tmp_path / "a.mat", samples_per_chip=2), squeeze_me=True)
    np.testing.assert_array_equal(mat["samples"], mat["converter_samples"])
    assert (mat["converter_rate"], mat["receiver_rate"], mat["antenna_rate"]) == (8e6, 8e6, 4e6)
    with np.load(design.save(tmp_path / "a.npz")) as result:
        np.testing.assert_allclose(result["samples"], mat["antenna_samples"])
        np.testing.assert_array_equal(result["samples"], result["antenna_samples"])
    for file in "a.npz", "a.mat":
        taps = jd.load_filter(tmp_path / file, variable="receiver_taps")
        np.testing.assert_allclose(taps[:: 1 + (file == "a.mat")], design.receiver_taps)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.csv", {"part": "converter", "phase_unit": "deg"}, "take samples"),
        ("a.npy", {"part": "receiver", "shaped": False}, "take samples"),
        ("a.sc16", {"part": "receiver", "pad_to": 999}, "receiver's taps"),
        ("a.sc16", {"part": "filter"}, "--part receiver"),
        ("a.mem", {"coefdata": True}, "one of: coe"),
        ("a.coe", {"coefdata": True, "part": "converter"}, "what the converter sends"),
        ("a.coe", {"coefdata": True, "offset_binary": True}, "FIR Compiler"),
    ],
)
def test_options_that_contradict_a_half_are_refused(name, options, words, tmp_path):
    with pytest.raises(jd.InputError, match=words):
        jd.export(design_of("output"), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


SONAR = jd.Radar(chip_rate="1kHz", carrier="6kHz")
TRANSDUCER = np.array([0.3, 0.8, 1, 0.7j, 0.4j, 0.2, -0.1])


def in_water(file):
    """The analytic signals of a WAV file's drive and of that through the transducer at passband."""
    rate, real = wavfile.read(file)
    drive = hilbert(np.pad(real / 1.0, 8000))
    offsets = (np.fft.fftfreq(len(drive), 1 / rate) - 6000) / 4000
    gains = np.polyval(TRANSDUCER[::-1], np.exp(-2j * np.pi * offsets)) * (np.abs(offsets) < 0.5)
    return rate, drive, np.fft.ifft(np.fft.fft(drive) * gains)


@pytest.mark.parametrize(
    ("first", "replica", "part"),
    [
        (jd.FM(4), "output", None),
        (jd.FM(4), "input", None),
        (jd.FM(4), "output", "receiver"),
        (jd.Pulse("rect", 4), "output", None),
    ],
)
def test_a_drive_on_its_carrier_has_the_level_in_the_water(first, replica, part, tmp_path):
    chain = [first, jd.Taper("hann"), jd.Response(TRANSDUCER)]
    problem = jd.Problem(32, 28, 0, chain=chain, radar=SONAR, replica=replica, min_delay=8)
    design = jd.Design.of(jd.codes.lfm(32), problem)
    saved = export_and_prove(design, tmp_path / "drive.wav", on_carrier=True)
    rate, drive, water = in_water(saved.files[0])
    held = drive if replica == "input" else water
    if part:
        saved = export_and_prove(design, tmp_path / "held.wav", on_carrier=True, part=part)
        held = in_water(saved.files[0])[1]
    output = np.abs(resample(cut := correlate(water, held), 2 * len(cut)))
    delays = np.abs(np.arange(len(output)) - output.argmax()) * 500 / rate
    truth = 20 * np.log10(output[(delays >= 8) & (delays <= 28)].max() / output.max())
    assert saved.metrics.ntpsl_db == pytest.approx(truth, abs=0.15)
    sent = np.pad(design.converter_samples, 16 * isinstance(first, jd.FM))
    sent = sent * np.exp(2j * np.pi * 6000 / 4000 * np.arange(len(sent)))
    written = drive[8000 : -8000 : rate // 4000].real / 32767
    np.testing.assert_allclose(written, sent.real, atol=0.01)


def test_a_filter_on_the_carrier_keeps_its_level_though_its_ends_are_abrupt(tmp_path):
    chain = [jd.FM(4), jd.Response(TRANSDUCER)]
    problem = jd.Problem(16, 15, 0, chain=chain, radar=SONAR, min_delay=4, free_main_lobe=True)
    best = jd.design_filter(CODE, problem, max_loss_db=2, solver="interior")
    levels = [
        export_and_prove(best, tmp_path / f"{part}.wav", on_carrier=True, part=part).metrics
        for part in ("converter", "receiver")
    ]
    assert levels[1].ntpsl_db == pytest.approx(levels[0].ntpsl_db, abs=0.1)


def test_a_carrier_is_refused_only_for_a_stage_that_may_depend_on_time(tmp_path):
    class Analogue(Kerr):
        is_analogue = True

    design = jd.Design.of(CODE, jd.Problem(16, 9, 0, chain=[jd.FM(4), Analogue()], radar=SONAR))
    with pytest.raises(jd.InputError, match="--baseband"):
        jd.export(design, tmp_path / "a.wav", on_carrier=True)
