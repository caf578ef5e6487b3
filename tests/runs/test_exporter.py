"""What an exported file says of its chips is true of them."""

import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, wavfile

import jaxdtaf as jd
from jaxdtaf.runs.exporter import export_and_prove
from tests import designs, reference

LENGTH = 12


@st.composite
def problems(draw):
    lags = draw(st.lists(st.integers(1, LENGTH - 1), min_size=2, max_size=2, unique=True))
    return jd.Problem(
        LENGTH,
        lags=lags,
        weights=[draw(st.sampled_from([1, 0.3, 4])) for _ in lags],
        max_doppler=draw(st.sampled_from([0, 0.03, 0.4])),
        phases=draw(st.sampled_from([None, None, 2, 7])),
        notches=draw(st.sampled_from([[], [(0.2, 0.25, 0)]])),
    )


def read_mat(path):
    constrained = loadmat(path, squeeze_me=True)
    copies = [constrained["code"]]
    if "samples" in constrained:
        copies.append(constrained["samples"][:: int(constrained["samples_per_chip"])][:LENGTH])
    if "indices" in constrained:
        copies.append(np.exp(2j * np.pi * constrained["indices"] / constrained["phases"]))
    return copies, constrained | {"problem": json.loads(constrained["problem"])}


def read_sigmf(path):
    meta = json.loads(path.read_text())["global"]
    constrained = {key.removeprefix("jaxdtaf:"): value for key, value in meta.items()}
    samples = np.fromfile(path.with_suffix(".sigmf-data"), "<c8").astype(complex)
    return [samples[:: constrained["samples_per_chip"]][: constrained["length"]]], constrained


def read_npz(path):
    with np.load(path) as stored:
        constrained, code = json.loads(str(stored["summary"])), stored["code"]
    problem = jd.Problem(LENGTH, lags=constrained["lags"], max_doppler=constrained["max_doppler"])
    return [code], constrained | {"lags": problem.lags, "weights": problem.weights}


WAVEFORM = st.fixed_dictionaries(
    {"samples_per_chip": st.integers(1, 3), "amplitude": st.floats(0.01, 1), "pad_to": st.just(40)}
)
FORMATS = {
    "a.mat": (read_mat, WAVEFORM | st.fixed_dictionaries({"phases": st.integers(2, 9)})),
    "a.sigmf-meta": (read_sigmf, WAVEFORM),
    "a.npz": (read_npz, st.just({})),
}


@pytest.mark.filterwarnings("ignore::jaxdtaf.JaxdtafWarning")
@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=20)
@given(problem=problems(), seed=st.integers(0, 99), data=st.data())
def test_the_region_and_bound_in_a_file_hold_for_its_samples(name, problem, seed, data):
    read, options = FORMATS[name]
    code = jd.codes.sendable(reference.random_code(LENGTH, seed), problem.phases)
    with tempfile.TemporaryDirectory() as folder:
        jd.export(designs.of(code, problem), Path(folder, name), **data.draw(options))
        copies, constrained = read(Path(folder, name))
    assert (tuple(constrained["lags"]), constrained["max_doppler"]) == (
        problem.lags,
        problem.max_doppler,
    )
    for chips in copies:
        levels = np.array(
            [
                reference.ntpsl_db(chips, [int(lag)], constrained["max_doppler"])
                for lag in constrained["lags"]
            ]
        )
        weighted = levels + 20 * np.log10(constrained["weights"])
        for key, level in ("ntpsl_bound_db", levels), ("weighted_ntpsl_bound_db", weighted):
            assert level.max() <= constrained[key] <= max(level.max() + 0.001, -200)
        if "notch_proven_db" in constrained:
            depth = reference.notch_depth_db(chips / np.sqrt(np.mean(abs(chips) ** 2)), 0.2, 0.25)
            assert depth - 0.001 < np.ravel(constrained["notch_proven_db"])[0] <= depth
    if "problem" in constrained:
        assert (
            jd.Problem.from_dict(constrained["problem"]).replace(phases=problem.phases) == problem
        )


@pytest.mark.parametrize("name", ["a.npy", "a.csv", "a.fc32", "a.sc16"])
@given(problem=problems(), seed=st.integers(0, 99), amplitude=st.floats(0.001, 1))
def test_the_bound_reported_for_a_bare_format_holds_for_its_samples(name, problem, seed, amplitude):
    code = jd.codes.sendable(reference.random_code(LENGTH, seed), problem.phases)
    design = designs.of(code, problem)
    with tempfile.TemporaryDirectory() as folder:
        written = export_and_prove(design, Path(folder, name), amplitude=amplitude).metrics
        chips = jd.load_code(Path(folder, name), samples_per_chip=1)
    level = reference.ntpsl_db(chips, problem.lags, problem.max_doppler)
    assert level <= (written or design.metrics).ntpsl_bound_db <= max(level + 0.001, -200)


def own_samples(path, codes):
    """A row for each code, by each format's definition."""
    if path.suffix == ".wav":
        channels = np.atleast_2d(wavfile.read(path)[1].astype(float).T)
        return channels if len(channels) == codes else channels[::2] + 1j * channels[1::2]
    if path.suffix == ".sigmf-meta":
        return np.fromfile(path.with_suffix(".sigmf-data"), "<c8").reshape(-1, codes).T + 0j
    if path.suffix == ".sc16":
        names = sorted(path.parent.glob(f"{path.stem}-[0-9].sc16")) or [path]
        return np.array([np.fromfile(name, "<i2").astype(float).view(complex) for name in names])
    words = bytes.fromhex("".join(re.findall(r"(?m)(?:^| : )([0-9A-F]{8})\b", path.read_text())))
    return np.frombuffer(words, ">i2").astype(float).view(complex).reshape(codes, -1)


@pytest.mark.parametrize(
    "name", ["carrier.wav", "a.wav", "a.sigmf-meta", "a.sc16", "a.coe", "a.mif"]
)
@settings(max_examples=12)
@given(
    kind=st.sampled_from([{}, {"pulse": "rrc:0.35:4"}, {"pulse": "half-sine"}, {"periodic": True}]),
    codes=st.sampled_from([1, 2]),
    doppler=st.sampled_from([0, 0.03]),
    cycles=st.sampled_from([2, 2.5, 6]),
    seed=st.integers(0, 99),
)
def test_the_level_as_written_is_that_of_the_files_own_samples(
    name, kind, codes, doppler, cycles, seed
):
    problem, periodic = jd.Problem(8, 3, doppler, codes=codes, **kind), "periodic" in kind
    design = designs.of(reference.random_set(codes, 8, seed).squeeze(), problem)
    is_on_carrier, rate = name == "carrier.wav", 32 if name == "carrier.wav" else problem.rate
    options = {
        "samples_per_chip": rate // problem.rate,
        "amplitude": 0.3 if is_on_carrier else 0.01,
    }
    options |= {"chip_rate": 1000, "carrier": 1000 * cycles} if is_on_carrier else {}
    with tempfile.TemporaryDirectory() as folder:
        written = export_and_prove(design, Path(folder, name), **options).metrics
        rows = own_samples(Path(folder, name), codes)
    rows = reference.analytic(rows, periodic) if is_on_carrier else rows.astype(complex)
    size, first = rows.shape[1] * (1 if periodic else 2), round(problem.min_delay * rate)
    tones = np.exp(
        2j * np.pi * np.outer(np.linspace(-doppler, doppler, 41) / rate, range(len(rows[0])))
    )
    rows, level = rows / np.linalg.norm(rows, axis=1, keepdims=True), 0
    for i, j in np.ndindex(codes, codes):
        cuts = np.fft.ifft(np.fft.fft(rows[i], size) * np.fft.fft(rows[j] * tones, size).conj())
        level = max(level, np.abs(cuts[:, reference.both_signs(first * (i == j), 3 * rate)]).max())
    excess = written.ntpsl_bound_db - 20 * np.log10(level)
    assert -0.03 * is_on_carrier <= excess < (0.1 if is_on_carrier else 0.01)


def test_a_deep_level_is_stored_as_single_precision_leaves_it(tmp_path):
    problem = jd.Problem(LENGTH, lags=[1, 3], max_doppler=0)
    design = jd.design(problem, jd.Gradient(evaluations=5000))
    jd.export(design, tmp_path / "a.sigmf-meta")
    (chips,), constrained = read_sigmf(tmp_path / "a.sigmf-meta")
    assert design.metrics.ntpsl_bound_db < -200 < reference.ntpsl_db(chips, [1, 3], 0)
    assert constrained["ntpsl_bound_db"] == pytest.approx(
        reference.ntpsl_db(chips, [1, 3], 0), abs=0.01
    )


def test_the_library_warns_when_rounding_breaks_a_notch(tmp_path):
    code = jd.codes.chirp(LENGTH, 0.01)
    depth = reference.notch_depth_db(code, 0.45, 0.46)
    design = designs.of(code, jd.Problem(LENGTH, 1, 0, notches=[(0.45, 0.46, depth - 1e-3)]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for step in range(3, 9):
            jd.export(design, tmp_path / f"{step}.sc16", amplitude=step / 32767)
    sent = [jd.load_code(path, samples_per_chip=1) for path in tmp_path.iterdir()]
    depths = [reference.notch_depth_db(x / np.sqrt(np.mean(abs(x) ** 2)), 0.45, 0.46) for x in sent]
    assert len(caught) == sum(d < depth - 1e-3 for d in depths) > 0
    assert all("miss a notch" in str(warning.message) for warning in caught)


def test_indices_keep_the_designed_chips_beside_them(tmp_path):
    design = designs.of(reference.random_code(LENGTH), jd.Problem(LENGTH, 2, 0))
    with pytest.warns(jd.JaxdtafWarning, match="Rounding to 4"):
        jd.export(design, tmp_path / "a.mat", phases=4)
    kept = jd.load_code(tmp_path / "a.mat", variable="unrounded_code")
    np.testing.assert_array_equal(kept, design.code)
