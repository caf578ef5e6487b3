"""Designing through a calibrated model, and what is said of the model's error."""

import numpy as np
import pytest
from scipy.io import loadmat

import jaxdtaf as jd
from tests.bench.judging import level_db
from tests.radios import Radio

RADIO = Radio(cutoff=0.3, echo=0.08j, echo_delay=14.5)
CHIPS, RATE = 48, 4
RADAR = jd.Radar(chip_rate="1MHz")
PAPER = jd.Problem(CHIPS, CHIPS - 1, 0, chain=[jd.FM(RATE), jd.Taper("tukey:0.2")], radar=RADAR)


@pytest.fixture(scope="module")
def paper():
    return jd.Design.of(jd.codes.nlfm(CHIPS), PAPER)


@pytest.fixture(scope="module")
def recording(paper):
    return RADIO.recording(0.8 * paper.samples, count=30, snr_db=40)


@pytest.fixture(scope="module")
def model(paper, recording):
    return jd.calibrate(paper, recording, amplitude=0.8)


@pytest.fixture(scope="module")
def through(model):
    return PAPER.replace(chain=[*PAPER.chain, model])


def true_level_db(design, folder):
    """Of the files that are exported, through the radio itself."""
    for part in "converter", "receiver":
        jd.export(design, folder / f"{part}.npy", part=part, overwrite=True)
    sent, taps = (np.load(folder / f"{part}.npy") for part in ("converter", "receiver"))
    return level_db(RADIO.antenna(sent), taps, 2 * RATE)


def test_a_corrected_design_holds_on_the_radio(paper, through, brief_polish, tmp_path):
    corrected = jd.design(through, jd.Gradient(evaluations=3000))
    error, truth = jd.model_error(corrected), true_level_db(corrected, tmp_path)
    assert truth < level_db(RADIO.antenna(0.8 * paper.samples), paper.samples, 2 * RATE) - 12
    assert truth < error.level_db + 2 < corrected.metrics.ntpsl_db + 6
    assert jd.model_error(paper.code, through).strays == ()
    loaded = jd.load(corrected.save(tmp_path / "corrected.npz"))
    assert (loaded.problem, loaded.problem.link.chain.can_run) == (through, True)


def test_the_level_has_all_of_the_ringing(through):
    design = jd.Design.of(jd.codes.lfm(CHIPS), through.replace(lags=[CHIPS - 1]))
    cut = np.abs(np.correlate(design.samples, design.samples, "full"))[len(design.samples) - 1 :]
    expected = 20 * np.log10(cut[(CHIPS - 1) * RATE :].max() / cut[0])
    assert design.metrics.ntpsl_db == pytest.approx(expected, abs=1e-6)
    assert design.metrics.other_lags_lag < CHIPS - 1


def test_an_export_is_at_the_models_amplitude_or_is_proven_at_its_own(paper, through, tmp_path):
    design = jd.Design.of(paper.code, through)
    (usual,) = jd.export(design, tmp_path / "usual.fc32")
    assert np.abs(np.fromfile(usual, np.complex64)).max() == pytest.approx(0.8)
    with pytest.warns(jd.JaxdtafWarning, match="1.9 dB from the peak that was measured"):
        jd.export(design, tmp_path / "loud.fc32", amplitude=1)


@pytest.mark.parametrize("amplitude", [0.1, 1])
def test_a_level_at_another_amplitude_counts_from_its_peak(paper, through, amplitude, tmp_path):
    design, (model,) = jd.Design.of(paper.code, through), through.chain[-1:]
    with pytest.warns(jd.JaxdtafWarning, match="from the peak that was measured"):
        (path,) = jd.export(design, tmp_path / "other.mat", amplitude=amplitude)
    file = loadmat(path, squeeze_me=True)
    cut = np.abs(np.correlate(model.at(amplitude)(paper.samples), design.samples, "full"))
    is_far = np.abs(np.arange(len(cut)) - cut.argmax()) >= 2 * RATE
    expected = 20 * np.log10(cut[is_far].max() / cut.max())
    assert file["antenna_ntpsl_db"] == pytest.approx(expected, abs=0.01)


def test_each_pulse_of_a_train_is_exported_as_the_model_is_driven(model, tmp_path):
    problem = jd.Problem(12, 4, 0, train=2, pulse=jd.Pulse("rrc:0.35", RATE), chain=[model])
    design = jd.Design.of(np.array([np.ones(12), jd.codes.p4(12)]), problem)
    rows = np.load(jd.export(design, tmp_path / "train.npy", part="converter")[0])
    assert np.abs(rows).max(axis=1) == pytest.approx([0.8, 0.8])
    assert np.allclose([problem.chain[0](row) for row in rows], design.samples)


@pytest.mark.parametrize(
    ("code", "changes", "words"),
    [
        (jd.codes.nlfm(CHIPS).conj(), {}, "sweeps the other way"),
        (jd.codes.nlfm(2 * CHIPS), {"length": 2 * CHIPS}, "2 times as long"),
        ((-1.0) ** np.arange(CHIPS), {}, "outside the band"),
    ],
)
def test_a_waveform_that_strays_is_told(through, code, changes, words):
    assert words in " ".join(jd.model_error(code, through.replace(**changes)).strays)


def test_a_period_is_that_of_the_code_sent_over_and_over(model):
    stage, code = model.at(0.8), jd.codes.p4(16)
    long = stage(np.tile(code, 40))
    period = np.asarray(stage.periodic(code, 1))
    start = 20 * 16 + len(long) - 40 * 16  # well inside, wherever the output begins
    likeness = [abs(np.vdot(period, long[start + k :][:16])) for k in range(16)]
    assert max(likeness) / np.linalg.norm(period) / np.linalg.norm(long[start:][:16]) > 0.9999


def test_a_model_is_refused_where_it_does_not_hold(model, paper):
    for chain, words in [
        (
            [jd.FM(8), model],
            "calibrated at 4000000 samples a second.* has 8000000",
        ),
        ([jd.FM(RATE), jd.Amplifier("limiter"), model], "follows the amplifier limiter"),
        ([jd.FM(RATE), model, model], "follows the calibrated transmitter"),
        ([jd.FM(RATE), jd.Converter(8, full_scale_db=3), model], "each set the drive"),
    ]:
        with pytest.raises(jd.InputError, match=words):
            PAPER.replace(chain=chain)
    with pytest.raises(jd.InputError, match="no calibrated transmitter"):
        jd.model_error(paper)
