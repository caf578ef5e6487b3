"""Amplifiers' tables, and frequency responses that must not pass for impulse responses."""

import json

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

import jaxdtaf as jd
from jaxdtaf.cli.stages import Rates, response_of
from jaxdtaf.io.amplifiers import read_amplifier
from jaxdtaf.io.responses import frequency_evidence

PIN = np.arange(-24.0, 7, 5)
GAIN = 28 - 5 * np.log10(1 + 10 ** (PIN / 5))
POUT, PHASE = PIN + GAIN, 12 / (1 + 10 ** (-PIN / 10))
TABLE = np.column_stack([PIN, GAIN, PHASE])

HERTZ = np.arange(50e3, 70e3, 1e3)
H = 1 / (1 + 4j * (HERTZ / 60e3 - 1))
TAPS = np.array([0.3, 1, 0.4j, -0.2, 0.1 + 0.1j, 0.05])


def written(path, heading, *columns, separator=",", end=""):
    rows = [separator.join(map(str, row)) + end for row in zip(*columns, strict=True)]
    path.write_text("\n".join([heading, *rows]))
    return path


@pytest.mark.parametrize(
    ("heading", "columns", "separator"),
    [
        ("Pin,Pout,theta", (PIN, POUT, PHASE), ","),
        ("Pin,Pout,phi (rad)", (PIN, POUT, np.radians(PHASE)), ","),
        ("Pin;Pout;Angle\ndBm;dBm;rad", (PIN, POUT, np.radians(PHASE)), ";"),
        ("Output stage,bench 3,\nPoints,7\nPin,Pout,θ", (PIN, POUT, PHASE), ","),
        ("Pin,Pout,AM/PM (deg/dB),Phase", (PIN, POUT, PIN, PHASE), ","),
        ("Pin,Gain,Pout,Phase", (PIN, [""] * 7, POUT, PHASE), ","),
        ("Pin,AM/AM,AM/PM", (PIN, POUT, PHASE), ","),
        ("Phase (deg) Input Power (dBm) Pout(dBm)", (PHASE, PIN, POUT), " "),
        ("Pin Pout Phase", (range(1, 8), PIN, POUT, PHASE), " "),
        ("Power amplifier", (PIN, POUT, PHASE), ","),
        ("", (PIN, POUT, PHASE), ","),
        ("", (PIN, GAIN, PHASE), ","),
    ],
)
def test_a_text_gives_the_gain_and_the_phase(tmp_path, heading, columns, separator):
    path = written(tmp_path / "a.csv", heading, *columns, separator=separator)
    np.testing.assert_allclose(read_amplifier(path), TABLE, atol=1e-12)


@pytest.mark.parametrize(
    ("heading", "columns", "end"),
    [
        ("Pin,Pout,Phase", (PIN, POUT), ","),
        ("Pout,Pin,Phase,", (POUT, PIN), ""),
        ("", (PIN, POUT, GAIN), ""),
    ],
)
def test_a_table_may_have_no_phase(tmp_path, heading, columns, end):
    found = read_amplifier(written(tmp_path / "a.csv", heading, *columns, end=end))
    np.testing.assert_allclose(found, TABLE * [1, 1, 0], atol=1e-12)


@pytest.mark.parametrize("second", [GAIN, POUT], ids=["gain", "output"])
def test_an_array_holds_the_gain_or_the_output_power(tmp_path, second):
    table = np.column_stack([PIN, second, PHASE])
    savemat(tmp_path / "a.mat", {"table": table})
    np.save(tmp_path / "a.npy", table.T)
    np.savez(tmp_path / "a.npz", table=table)
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(read_amplifier(path), TABLE, atol=1e-12)


def test_a_slope_is_integrated_and_an_unknown_column_is_told_of(tmp_path):
    path = written(tmp_path / "a.csv", "Pin,Pout,AM/PM (deg/dB)", PIN, POUT, PIN + 24)
    with pytest.warns(jd.JaxdtafWarning, match="slope was integrated"):
        np.testing.assert_allclose(read_amplifier(path)[:, 2], (PIN + 24) ** 2 / 2)
    with pytest.warns(jd.JaxdtafWarning, match="Column 3 .* 'shift', was left out"):
        assert not read_amplifier(written(path, "Pin,Pout,shift", PIN, POUT, PHASE))[:, 2].any()


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ((PIN, PIN / 2), "gain or the output power"),
        ((PIN[-3:] + 4, [26, 27, 27.2]), "gain or the output power"),
        (([0.1, 0.5, 1], [0.3, 1.4, 2]), "volts or watts"),
    ],
)
def test_columns_that_may_be_either_are_refused(tmp_path, columns, words):
    with pytest.raises(jd.InputError, match=words):
        read_amplifier(written(tmp_path / "a.csv", "", *columns))


def test_the_library_warns_of_an_output_power_in_place_of_the_gain():
    with pytest.warns(jd.JaxdtafWarning, match="as an output power does"):
        jd.Amplifier(np.column_stack([PIN, POUT]))


@pytest.mark.parametrize(
    ("name", "heading", "columns"),
    [
        ("a.csv", "freq_hz,magnitude,phase_deg", (HERTZ, abs(H), np.angle(H, deg=True))),
        ("a.csv", "re,im,f", (H.real, H.imag, HERTZ)),
        ("a.csv", "Points,20\nFrequency (kHz),Gain (dB)", (range(20), abs(H))),
        ("a.csv", "x,y\nMHz,dB", (range(20), abs(H))),
        ("a.csv", "S21 re,S21 im", (H.real, H.imag)),
        ("a.csv", "", ([f"{f:g} Hz" for f in HERTZ], H.real, H.imag)),
        ("a.csv", "", (HERTZ, H.real, H.imag)),
        ("a.csv", "", (HERTZ / 1e3, H)),
        ("a.csv", "", (np.geomspace(0.9, 1.1, 20), abs(H))),
        ("a.csv", "", (HERTZ - 60e3, abs(H), np.angle(H))),
        ("a.S2P", "", (range(20), H.real, H.imag)),
        ("a.txt", "! a filter\n# GHz S RI R 50", (range(20), H.real, H.imag)),
    ],
)
def test_a_text_against_frequency_is_known(tmp_path, name, heading, columns):
    assert frequency_evidence(written(tmp_path / name, heading, *columns))


def test_other_files_against_frequency_are_too(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([HERTZ, H]))
    np.save(tmp_path / "b.npy", np.stack([HERTZ, H.real, H.imag]))
    savemat(tmp_path / "a.mat", {"f": HERTZ, "H": H})
    savemat(tmp_path / "b.mat", {"S21": H})
    (tmp_path / "a.json").write_text(json.dumps({"freq": list(HERTZ), "gain": list(abs(H))}))
    book = Workbook()
    for row in [("Freq", "re", "im"), *zip(range(20), H.real, H.imag, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    for path in tmp_path.iterdir():
        with pytest.raises(jd.InputError, match="a frequency response"):
            response_of(str(path), Rates(8))


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("", (TAPS,)),
        ("", (TAPS.real, TAPS.imag)),
        ("# sampled at a frequency of 8 MHz\nre,im", (TAPS.real, TAPS.imag)),
        ("# carrier frequency, 1 GHz", (TAPS.real, TAPS.imag)),
        ("", (range(6), TAPS.real, TAPS.imag)),
        ("time (ns),re,im", (125 * np.arange(6), TAPS.real, TAPS.imag)),
    ],
)
def test_an_impulse_response_is_still_read(tmp_path, heading, columns):
    path = written(tmp_path / "a.csv", heading, *columns)
    np.testing.assert_allclose(response_of(str(path), Rates(8, 1e6)).taps, TAPS)
