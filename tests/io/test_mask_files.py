import numpy as np
import pytest
from openpyxl import Workbook

import jaxdtaf as jd

IN_HERTZ, IN_CYCLES = "3MHz:-40,8MHz:-60", "0.75:-40,1.5:-64"


def read(tmp_path, text):
    (tmp_path / "mask.csv").write_text(text, encoding="utf-8")
    return jd.load_mask(tmp_path / "mask.csv")


@pytest.mark.parametrize(
    ("text", "mask"),
    [
        ("Offset (MHz),Level (dBc)\n0,0\n3,0\n3,-40\n8,-40\n8,-60\n20,-60", IN_HERTZ),
        ("Mask of a 5 MHz channel\nlevel_db;offset_khz\n-40;3000\n-60;8000", IN_HERTZ),
        ("Offset,Level\nMHz,dB\n8,-60\n3,-40", IN_HERTZ),
        ("±3 MHz, -40 dB\n±8000 kHz, -60 dB", IN_HERTZ),
        ("3e6 -40\n8e6 -60", IN_HERTZ),
        ("Offset (MHz),Attenuation (dB)\n0,0\n3,40\n8,60", IN_HERTZ),
        ("Offset (MHz),PSD (dBm/MHz)\n0,10\n3,-30\n8,-50", IN_HERTZ),
        ("From (MHz),To (MHz),Limit (dB)\n3,8,-40\n8,20,-60", IN_HERTZ),
        ("# for a 20 MHz channel\n0.75,-40\n1.5,-64", IN_CYCLES),
        ("0,75;-40\n1,5;-64", IN_CYCLES),
        ("-1.5,-64\n-0.75,-40\n0,0\n0.75,-40\n1.5,-64", IN_CYCLES),
        ("-1,-30\n0,0\n0.75,-40", "-1:-30,+0.75:-40"),
        ("-1,0\n0.75,-40", "+0.75:-40"),
    ],
)
def test_ordinary_tables(tmp_path, text, mask):
    assert read(tmp_path, text) == mask


def test_arrays_and_workbooks(tmp_path):
    np.save(tmp_path / "a.npy", [[0, 3e6, 8e6], [0, -40, -60]])
    book = Workbook()
    for row in ["Offset (MHz)", "Level (dB)"], [0, 0], [3, -40], [8, -60]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert jd.load_mask(tmp_path / "a.npy") == jd.load_mask(tmp_path / "a.xlsx") == IN_HERTZ


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("250,-40\n500,-60", "neither hertz nor cycles"),
        ("Frequency (MHz),dB\n5590,-40\n5600,0\n5610,-40", "Subtract the carrier"),
        ("Offset (MHz),Level (dBm)\n3,-13\n8,-30", "absolute"),
        ("Offset (Hz);dB\n3,000;-40", "thousands"),
        ("3 MHz,-40\n8,-60", "Line 2 .* no unit"),
        ("1,-40\n2,x\n3,-60", "Line 2 .* 'x'"),
        ("0,0\n1,0", "limits nothing"),
        ("1,2,3\n4,5,6", "3 columns"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, words):
    with pytest.raises(jd.InputError, match=words):
        read(tmp_path, text)


def test_a_problem_takes_steps_and_says_how_to_read_a_file():
    problem = jd.Problem(8, 3, 0, pulse="half-sine", mask="-1:-30,0.75:-40")
    assert problem.mask == (jd.MaskStep(1, -30, "lower"), jd.MaskStep(0.75, -40, "upper"))
    with pytest.raises(jd.InputError, match="load_mask"):
        problem.replace(mask="mask.csv")
