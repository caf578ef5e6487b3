"""The converter's rate and its bits."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.waveforms.chain import Chain


def level_db(samples, least_lag):
    sizes = np.abs(np.correlate(samples, samples, "full"))[len(samples) - 1 :]
    return 20 * np.log10(sizes[least_lag:].max() / sizes[0])


def memory_words(path, bits):
    words = np.array([int(line, 16) for line in path.read_text().splitlines()[1:]])
    i, q = ((part + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1) for part in divmod(words, 2**bits))
    return i + 1j * q


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--fm -N 16 --chip-rate 2MHz", (16, 2e6, 5)),
        ("--fm -N 16 --pulse-rate 4", (16, 2.5e6, 4)),
        ("--fm -N 16", (16, 1.25e6, 8)),
        ("--pulse half-sine --duration 8us --chip-rate 2MHz", (16, 2e6, 5)),
        ("--fm --taper hann --duration 8us --max-bandwidth 1.9MHz", (16, 2e6, 5)),
        ("--fm --init lfm:16 --chip-rate 2MHz", (16, 2e6, 5)),
    ],
)
def test_the_rate_completes_the_others(cli, no_search, flags, expected):
    status, _, messages = cli(
        f"design {flags} -L 8 --doppler 0 --sample-rate 10MHz {no_search} --out a.npz"
    )
    problem = jd.load("a.npz").problem
    assert (status, (problem.length, problem.radar.chip_rate, problem.rate)) == (0, expected)
    assert ("the chip rate is" in messages) == ("--chip-rate" not in flags)


def test_a_result_keeps_its_chip_rate_and_a_chirps_file_its_meaning(cli, no_search):
    cli(f"design --fm -N 16 -L 8 --doppler 0 --chip-rate 2MHz {no_search} --out a.npz")
    assert cli(f"design --init a.npz --fm --sample-rate 10MHz {no_search} --out b.npz")[0] == 0
    assert (jd.load("b.npz").problem.radar.chip_rate, jd.load("b.npz").problem.rate) == (2e6, 5)
    np.save("chirp.npy", np.exp(1j * np.pi * np.arange(-40, 40) ** 2 / 400))
    messages = cli(f"design --fm --init chirp.npy -N 16 --sample-rate 10MHz {no_search}")[2]
    assert "that of the chirp's file. The design has 16000000 samples" in messages


def test_rectangular_chips_are_repeated(cli, no_search):
    flags = "-N 16 -L 3 --doppler 0 --chip-rate 1MHz --sample-rate 3MHz"
    assert cli(f"design {flags} {no_search} --out a.npy")[0] == 0
    np.testing.assert_allclose(np.load("a.npy"), np.repeat(jd.codes.lfm(16), 3), atol=1e-12)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--chip-rate 3MHz", "--chip-rate 2500000 (-N 25 keeps the duration), or --sample-rate 9"),
        ("--chip-rate 10MHz", "from 2 to 64. Give --chip-rate 5000000"),
        ("--chip-rate 2MHz --pulse-rate 4", "5 samples a chip at this chip rate, not 4"),
        ("--repeat 2 --out a.csv", "keep one of them"),
        ("--bits 1", "from 2 to 24"),
        ("--bits 8.5", "whole number"),
        ("--full-scale 3", "give --bits too"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_would(cli, flags, words):
    status, _, messages = cli(f"design --fm -N 30 -L 8 --doppler 0 --sample-rate 10MHz {flags}")
    assert status == 2
    assert words in messages


def test_the_level_is_that_of_the_exported_words(cli, no_search, tmp_path):
    flags = "--fm --taper tukey:0.3 -N 16 -L 15 --doppler 0 --bits 4"
    stated = json.loads(cli(f"design {flags} {no_search} --out a.npz --json")[1])
    assert int(np.load("a.npz")["format_version"]) == 9
    assert cli("export a.npz a.mem")[0] == cli("export a.npz a.sc16")[0] == 0
    words, design = memory_words(tmp_path / "a.mem", 4), jd.load("a.npz")
    exact = np.asarray(Chain(design.problem.stages[:-1]).sent(design.code))
    np.testing.assert_array_equal(words, np.round(7 * exact / np.abs(exact).max()))
    assert stated["ntpsl_db"] == pytest.approx(level_db(words, 16), abs=1e-6)
    assert abs(stated["ntpsl_db"] - level_db(exact, 16)) > 0.01
    wide = np.fromfile("a.sc16", "<i2").astype(float).view(complex)
    np.testing.assert_array_equal(wide, words * 2**12)
    assert json.loads(cli("evaluate a.npz --bits none --json")[1])["ntpsl_db"] == pytest.approx(
        level_db(exact, 16), abs=1e-6
    )


def test_the_converter_comes_before_the_analogue_stages(cli):
    cli("evaluate lfm:16 --amplifier rapp:2:0 --bits 6 --taper hann --out a.npz")
    names = [type(stage).__name__ for stage in jd.load("a.npz").problem.stages]
    assert names == ["FM", "Taper", "Converter", "Amplifier"]
    with pytest.raises(jd.InputError, match="after all its digital stages"):
        jd.Problem(16, 3, 0, chain=[jd.FM(), jd.Converter(8), jd.Taper("hann")])


def test_bare_chips_keep_one_word_each(cli, tmp_path):
    assert cli("export p4:16 a.mem --bits 5")[0] == 0
    np.testing.assert_array_equal(
        memory_words(tmp_path / "a.mem", 5), np.round(15 * jd.codes.p4(16))
    )


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_a_sets_words_share_a_full_scale_and_are_clipped_there(seed):
    chips = np.exp(2j * np.pi * np.random.default_rng(seed).random((2, 12)))
    pulse = jd.Pulse("rrc:0.35", 4)
    exact = pulse(chips, 4) * 31 / 10 ** (1 / 20)
    expected = np.round(exact.real.clip(-31, 31)) + 1j * np.round(exact.imag.clip(-31, 31))
    chain = Chain((pulse, jd.Converter(6, full_scale_db=1)))
    np.testing.assert_array_equal(chain.words(chips, 6), expected)


def test_rows_with_other_peaks_need_a_stated_full_scale():
    with pytest.raises(jd.InputError, match="--full-scale"):
        jd.Problem(12, 3, 0, codes=2, pulse="rrc:0.35", chain=[jd.Converter(8)])


def test_a_search_descends_on_the_samples_before_they_are_rounded():
    angles = np.random.default_rng(0).uniform(-1, 1, 16)
    rows = [
        variables_of(cuts_of(jd.Problem(16, 15, 0, chain=[jd.FM(), *more])).table).rows(angles)[0]
        for more in ([], [jd.Converter(3)])
    ]
    np.testing.assert_allclose(*rows, atol=1e-12)
