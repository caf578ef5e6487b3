"""Frequency responses: their files, and taps whose spectrum is the table's."""

import json
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy.io import savemat

import jaxdtaf as jd
from jaxdtaf.cli.stages import Rates, response_of
from jaxdtaf.io.data_sheets import read_response

RATE, CARRIER = 80e6, 1e9
F = np.linspace(970e6, 1030e6, 61)
BETWEEN = np.linspace(-29.9e6, 29.9e6, 333)


def network(hertz, delay=60e-9):
    offsets = hertz - CARRIER - 3e6
    return np.exp(-2j * np.pi * offsets * delay) / (1 + 1j * offsets / 20e6)


H = network(F)
DB, DEG, RAD = 20 * np.log10(abs(H)), np.angle(H, deg=True), np.angle(H)
DELAY = 60e-9 + abs(H) ** 2 / (2 * np.pi * 20e6)


def spectrum(stage, offsets, rate=RATE):
    times = stage.delay + np.arange(len(stage.taps))
    return np.exp(-2j * np.pi * np.outer(offsets / rate, times)) @ stage.taps


def error_db(stage, truth, offsets=BETWEEN):
    """The largest error over the highest gain, but for one complex factor."""
    found = spectrum(stage, offsets)
    found *= np.vdot(found, truth) / np.vdot(found, found)
    return 20 * np.log10(abs(found - truth).max() / abs(truth).max() + 1e-20)


def written(path, heading, *columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([heading, *rows]) + "\n", "utf-8")
    return path


def is_the_network(text):
    stage = response_of(str(text), Rates(8, RATE / 8, CARRIER))
    return error_db(stage, network(CARRIER + BETWEEN)) < -80


@pytest.mark.parametrize(
    ("heading", "columns", "choices"),
    [
        ("freq_hz,magnitude,phase_deg", (F, abs(H), DEG), ""),
        ("Bench 3\nFrequency,Gain,Phase\nMHz,dB,rad", (F / 1e6, DB, RAD), ""),
        ("Phase (°),Insertion Loss (dB),f [GHz]", (DEG[::-1], -DB[::-1], F[::-1] / 1e9), ""),
        ("re,im,f", (H.real, H.imag, F / 1e3), ""),
        ("Offset (MHz),|H|,angle", (F / 1e6 - 1000, abs(H), DEG), ""),
        ("freq,mag (dB),group delay (ns),VSWR", (F, DB, 1e9 * DELAY, F), ""),
        ("freq,power (mW),phase (deg)", (F, abs(H) ** 2, np.unwrap(DEG, period=360)), ""),
        ("!CSV\nBEGIN\nFreq(Hz),S11(DB),Ang,S21(DB),Ang", (F, -DB, -DEG, DB, DEG), ""),
        ("Freq(Hz),S21 re,S21 im,S12 re,S12 im", (F, F, F, H.real, H.imag), ":S12"),
        ("", ([f"{f / 1e6} MHz" for f in F], [f"{g} dB" for g in DB], [f"{p}°" for p in DEG]), ""),
        ("kHz,re,im", ([f'"{f / 1e3:,.0f}"' for f in F], H.real, H.imag), ""),
        ("", (F - CARRIER, H), ""),
        ("", (F, DB, DEG), ""),
        ("", (F / 1e6, F, H.real, H.imag), ":MHz,skip,re,im"),
    ],
)
def test_a_table_is_read_however_it_is_headed(tmp_path, heading, columns, choices):
    assert is_the_network(f"{written(tmp_path / 'a.csv', heading, *columns)}{choices}")


def test_arrays_and_workbooks_are_read(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([F, H]))
    np.save(tmp_path / "b.npy", np.stack([F, DB, DEG]))
    np.savez(tmp_path / "a.npz", freq_mhz=F / 1e6, gain_db=DB, phase_rad=RAD)
    savemat(tmp_path / "a.mat", {"f": F, "H": H, "points": 61})
    (tmp_path / "a.json").write_text(json.dumps({"f": [*F], "re": [*H.real], "im": [*H.imag]}))
    book = Workbook()
    for row in [("Freq (GHz)", "S21 (dB)", "S21 (deg)"), *zip(F / 1e9, DB, DEG, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert [path.name for path in tmp_path.iterdir() if not is_the_network(path)] == []
    savemat(tmp_path / "b.mat", {"cold": np.c_[F, H.conj()], "hot": np.c_[F, H]})
    assert is_the_network(f"{tmp_path / 'b.mat'}:variable=hot")


VERSION_2 = """[Version] 2.0
# Hz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 61
[Network Data]"""
O = 0 * F  # noqa: E741


@pytest.mark.parametrize(
    ("name", "heading", "columns"),
    [
        ("a.s2p", "! Port impedance\n# GHz S RI R 50", (F / 1e9, O, O, H.real, H.imag, O, O, O, O)),
        ("a.S2P", " # db mhz", (F / 1e6, O, O, DB, DEG, O, O, O, O)),
        ("a.txt", "# kHz S MA R 75", (F / 1e3, O, O, abs(H), DEG, O, O, O, O)),
        ("a.ts", VERSION_2, (F, O, O, O, O, H.real, H.imag, O, O)),
        ("a.s2p:S12", "# Hz S RI R 50", (F, O, O, O, O, H.real, H.imag, O, O)),
        ("a.s1p:s11", "# Hz S RI R 50", (F, H.real, H.imag)),
    ],
)
def test_touchstone_is_read(tmp_path, name, heading, columns):
    written(tmp_path / name.partition(":")[0], heading, *columns, separator=" ")
    assert is_the_network(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "heading", "columns", "words"),
    [
        ("a.csv", "", (F, H.real, H.imag), "real and imaginary parts, or a gain.*a.csv:MHz,dB,deg"),
        ("a.csv", "freq,gain", (F, DB + 20), "in dB or linear"),
        ("a.csv", "freq,dB,phase", (F, DB, DEG / 100), "in degrees or in radians"),
        ("a.csv", "freq,dB,delay", (F, DB, 1e9 * DELAY), "no unit"),
        ("a.csv", "freq,dB,shift", (F, DB, DEG), "may be a phase"),
        ("a.csv", "freq,hot dB,cold dB", (F, DB, DB), "has both"),
        ("a.csv", "freq,S11 dB", (F, DB), "no column of S21; choose from S11"),
        ("a.csv", "freq,dB", (F / 1e6 - 1000, DB), "with no unit"),
        ("a.csv", "MHz,dB", (F, DB), "check the carrier and the table's unit"),
        ("a.csv", "Hz,dB", (np.r_[F, F], np.r_[DB, DB - 1]), "more than once"),
        ("a.csv", "Hz,dB", (F, [*DB[:9], "n/a", *DB[10:]]), "Line 11 .* 'n/a'"),
        ("a.s1p", "# Hz S RI R 50", (F, H.real, H.imag), "no S21"),
        ("a.s2p", "# Hz Z RI R 50", (F, *[O + 2] * 7, O), "Z-parameters"),
        ("a.s2p", "# Hz S RI R 50", (F, *[O] * 8), "is 0 all over the band"),
        ("a.s2p", "# Hz S RI R 50", (F[::-1], *[DB] * 8), "do not rise"),
        ("a.s2p", "# Hz S RI R 50", (F, *[DB] * 6), "damaged"),
    ],
)
def test_what_is_unclear_or_damaged_is_refused(tmp_path, name, heading, columns, words):
    path = written(tmp_path / name, heading, *columns, separator="," if "csv" in name else " ")
    with pytest.raises(jd.InputError, match=words):
        jd.load_response(path, sample_rate=RATE, carrier="1GHz")


def test_a_pickle_is_not_loaded(tmp_path):
    class Marks:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Marks(), 0))
    with pytest.raises(jd.InputError):
        jd.load_response(tmp_path / "a.s2p", sample_rate=RATE, carrier=CARRIER)
    assert not (tmp_path / "ran").exists()


def test_no_phase_is_a_flat_one_and_a_low_pass_is_mirrored(tmp_path):
    with pytest.warns(jd.JaxdtafWarning, match="phase was taken as flat"):
        stage = jd.load_response(
            written(tmp_path / "a.csv", "Hz,dB", F, DB), sample_rate=RATE, carrier=CARRIER
        )
    assert error_db(stage, abs(network(CARRIER + BETWEEN))) < -80
    hertz = np.geomspace(1e4, 4e7, 200)
    gains = 1 / (1 + 1j * hertz / 2e7)
    path = written(tmp_path / "b.csv", "Hz,re,im", hertz, gains.real, gains.imag)
    with pytest.raises(jd.InputError, match=r"needs --carrier .*:lowpass"):
        jd.load_response(path, sample_rate=RATE)
    stage = jd.load_response(path, sample_rate=RATE, axis="lowpass")
    assert error_db(stage, 1 / (1 + 1j * BETWEEN / 2e7)) < -80


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_taps_follow_any_smooth_table_up_to_its_ends(seed):
    rng = np.random.default_rng(seed)
    low, high = -rng.uniform(8e6, 60e6), rng.uniform(8e6, 60e6)
    rows = np.linspace(low, high, 201)
    rows[1:-1] += rng.choice([0, 0.3]) * (rows[1] - rows[0]) * rng.uniform(-1, 1, 199)
    delay, width = rng.uniform(0, 0.55) / (rows[1] - rows[0]), rng.uniform(6e6, 40e6)
    echo, chirp = rng.uniform(0, 0.1), rng.uniform(-1, 1) / 4e14

    def truth(f):
        ripple = 1 + echo * np.exp(-2j * np.pi * f * 100e-9)
        return ripple * np.exp(1j * f * (chirp * f - 2 * np.pi * delay)) / (1 + 1j * f / width) ** 2

    stage = jd.Response.from_table(rows, truth(rows), sample_rate=RATE)
    band = np.linspace(max(low, -0.4 * RATE), min(high, 0.4 * RATE), 500)
    assert abs(spectrum(stage, band) - truth(band)).max() < 1e-4 * abs(truth(band)).max()
    assert abs(np.fft.fft(stage.taps, 2**14)).max() < 1.03 * abs(truth(band)).max()
    assert len(stage.taps) < 400


def test_an_unwrapped_phase_keeps_a_delay_of_many_turns_a_row(tmp_path):
    degrees = DEG * 0 - 360 * (F - F[0]) * 12.5e-6
    path = written(tmp_path / "a.csv", "Hz,dB,deg", F, O, degrees)
    stage = jd.load_response(path, sample_rate=RATE, carrier=CARRIER)
    assert (stage.delay, len(stage.taps)) == (1000, 1)


def test_noise_is_left_out_and_a_weak_reflection_under_it_is_kept(tmp_path):
    rows, rng = np.linspace(960e6, 1040e6, 1601), np.random.default_rng(0)

    def truth(f):
        return network(f) * (1 + 1e-3 * np.exp(-2j * np.pi * (f - CARRIER) * 1e-6))

    gains = truth(rows) + 1e-3 * (rng.standard_normal((1601, 2)) @ [1, 1j])
    path = written(tmp_path / "a.csv", "Hz,re,im", rows, gains.real, gains.imag)
    found = read_response(path, RATE, CARRIER)
    assert "which is its noise" in found.description
    assert 80 < len(found.stage.taps) < 400
    errors = spectrum(found.stage, BETWEEN) - truth(CARRIER + BETWEEN)
    assert np.sqrt(np.mean(abs(errors) ** 2)) < 6e-4


def test_rows_that_are_too_far_apart_get_a_warning(tmp_path):
    gains = 1 / (1 + 1j * (F[::4] - CARRIER) / 2e6)
    path = written(tmp_path / "a.csv", "Hz,re,im", F[::4], gains.real, gains.imag)
    with warnings.catch_warnings(record=True, action="always") as found:
        jd.load_response(path, sample_rate=RATE, carrier=CARRIER)
    assert any("Between its rows" in str(each.message) for each in found)
