"""Masks, and notches far from the carrier, against direct sums."""

import numpy as np
import pytest
import scipy.io.wavfile
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.runs.exporter import export_and_prove
from tests import reference

N, RATE, FINEST = 8, 4, 64
CODE = reference.random_code(N)
SMOOTH = jd.Problem(N, 3, 0, pulse=jd.Pulse("half-sine", RATE))


def half_sine(chips, rate):
    return np.kron(chips, np.sin(np.pi * (np.arange(rate) + 0.5) / rate))


def beyond_db(samples, rate, step):
    sides = {"lower": (-rate / 2, -step.offset), "upper": (step.offset, rate / 2)}
    bands = (band for side, band in sides.items() if step.side in (side, "both"))
    return max(reference.spectrum_db(samples, rate, *band, 4 * len(samples)) for band in bands)


@settings(max_examples=4)
@example("lines", "both", 0.8, 0)
@example("samples", "lower", 0.8, 1)
@example("train", "upper", 1.9, 2)
@given(
    st.sampled_from(["pulse", "set", "train", "samples", "lines"]),
    st.sampled_from(["both", "lower", "upper"]),
    st.floats(0.3, 1.9),
    st.integers(0, 999),
)
def test_a_mask_is_met_just_where_it_holds_at_its_own_rate_and_a_higher(kind, side, offset, seed):
    chips = reference.random_set(2 if kind in ("set", "train") else 1, N, seed)
    step, code, rates = jd.MaskStep(offset, -10, side), np.squeeze(chips), (RATE, FINEST)
    region = {"max_lag": 3, "max_doppler": 0, "pulse": SMOOTH.pulse, "periodic": kind == "lines"}
    region |= {"train": 2} if kind == "train" else {}
    if kind == "samples":
        code, rates = half_sine(code, RATE), (RATE,)
        region |= {"pulse": None, "samples_per_chip": RATE, "interpolation": 3}

    def level_db(row, rate):
        if kind != "lines":
            return beyond_db(half_sine(row, rate), rate, step)
        lines, places = np.abs(np.fft.fft(half_sine(row, rate))), np.fft.fftfreq(N * rate, 1 / rate)
        distances = {"both": np.abs(places), "lower": -places, "upper": places}[side]
        is_beyond = (distances >= offset) | (places == -rate / 2)
        return 20 * np.log10(lines[is_beyond].max() / lines.max())

    level = max(level_db(row, rate) for row in chips for rate in rates)
    steps = [jd.MaskStep(offset, min(level + margin, 0), side) for margin in (1e-4, -1e-6)]
    easy, hard = jd.evaluate(code, mask=steps, **region).mask
    assert easy.reached_db == pytest.approx(level, abs=1e-5)
    assert easy.met or level > -1e-4
    assert not hard.met


def just_met(problem=SMOOTH, offset=1.5):
    level = jd.evaluate(CODE, problem, mask=[(offset, -1)]).mask[0].proven_db
    return jd.Design.of(CODE, problem, mask=[(offset, level + 0.01)])


def test_an_exports_mask_is_that_of_its_rounded_samples(tmp_path):
    result = just_met(SMOOTH.replace(pulse=jd.Pulse("gaussian:0.3", RATE)))
    saved = export_and_prove(result, tmp_path / "a.sc16", amplitude=0.001)
    samples = np.fromfile(tmp_path / "a.sc16", "<i2").astype(float).view(complex)
    level = beyond_db(samples, RATE, result.problem.mask[0])
    assert saved.metrics.mask[0].proven_db == pytest.approx(level, abs=1e-4)
    assert "miss the mask" in saved.shortfall


def test_repeated_samples_have_images_that_miss_a_mask(tmp_path):
    result = just_met()
    with pytest.warns(jd.JaxdtafWarning, match="images, which miss the mask"):
        jd.export(result, tmp_path / "a.csv", samples_per_chip=2)
    saved = export_and_prove(result, tmp_path / "a.mat", samples_per_chip=2)
    level = beyond_db(half_sine(CODE, RATE).repeat(2), 2 * RATE, result.problem.mask[0])
    stated = scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True)
    assert stated["mask_proven_db"] == pytest.approx(level, abs=1e-4)
    assert not stated["constraints_met"]
    assert stated["isl_bound_db"] == saved.metrics.isl_bound_db


def test_a_mask_on_a_carrier_is_that_of_the_real_signal(tmp_path):
    result, options = just_met(), {"chip_rate": 1000, "carrier": 4000, "samples_per_chip": 4}
    saved = export_and_prove(result, tmp_path / "a.wav", **options)
    real = scipy.io.wavfile.read(tmp_path / "a.wav")[1].astype(float)
    level = max(reference.spectrum_db(real, 16, *band) for band in ((0, 2.5), (5.5, 8)))
    assert saved.metrics.mask[0].proven_db == pytest.approx(level, abs=1e-4)
    assert "misses the mask" in saved.shortfall


@pytest.mark.parametrize("band", [(1.2, 1.9), (-2, -0.6)])
def test_a_notch_may_lie_anywhere_in_the_sampled_band(band):
    samples = half_sine(CODE, RATE)
    depth = reference.notch_depth_db(samples, *np.divide(band, RATE)) + 10 * np.log10(RATE / 2)
    (found,) = jd.evaluate(CODE, SMOOTH, notches=[(*band, 10)]).notches
    assert found.proven_depth_db == pytest.approx(depth, abs=1e-4)


@pytest.mark.parametrize(
    ("pulse", "notch", "words"),
    [
        (None, "0.9:1.1:10", "from -1 to 1"),
        (None, "-0.5:0.5:10", "whole spectrum"),
        ("rect", "0.9:1.1:10", "from -1 to 1"),
        (SMOOTH.pulse, "1.9:2.1:10", "from -2 to 2"),
        (SMOOTH.pulse, "-2:2:10", "whole spectrum"),
    ],
)
def test_a_notch_beyond_the_band_is_refused(pulse, notch, words):
    with pytest.raises(jd.InputError, match=words):
        jd.Problem(N, 3, 0, pulse=pulse, notches=[notch])
