"""What the commands say of a code beyond its region."""

import json
from pathlib import Path

import pytest

import jaxdtaf as jd
from tests import designs, reference

SMALL = "-N 16 -L 2 --doppler 1/16 --evaluations 5000"
MINE = """
import jaxdtaf as jd

class Chirp(jd.Method):
    def solve(self, run):
        run.offer(jd.codes.chirp(run.problem.length, 1 / 8))
"""


def test_a_ghost_is_reported_with_the_cure(cli):
    Path("mine.py").write_text(MINE)
    status, output, messages = cli("design -N 16 -L 2 --doppler 1/16 --method mine.py --out a.npz")
    assert (status, "--ceiling" in messages) == (0, True)
    assert "Other lags    -6.021 dB, at lag 8" in output
    assert "an estimate" in output
    report = json.loads(cli("evaluate a.npz --phase-error 0 --json")[1])
    assert (report["other_lags_lag"], report["zones"]) == (8, [])
    assert report["phase_error_db"] == pytest.approx(report["ntpsl_db"], abs=1e-5)
    assert "--ceiling" in report["warnings"][0]


def test_a_ceiling_decides_the_exit_status(cli):
    status, output, messages = cli(f"design {SMALL} --ceiling -9 --out a.npz")
    assert (status, ", met" in output, "Warning" in messages) == (0, True, False)
    assert reference.ntpsl_db(jd.load_code("a.npz"), range(3, 16), 1 / 16) <= -9
    status, output, messages = cli(f"design {SMALL} --ceiling -24 --no-polish --out b.npz")
    assert (status, "NOT MET" in output, "--init b.npz --polish" in messages) == (1, True, True)


def test_zones_are_given_in_units_and_can_be_dropped(cli):
    radar = "--chip-rate 1MHz --wavelength 2cm --wave-speed 3e8"
    zone = "range=600m:900m,speed=200:400,ceiling=-10"
    output = cli(f"evaluate p4:16 -L 2 --doppler 0 {radar} --zone {zone}")[1]
    assert "lags 4-6, Doppler -0.04 to -0.02 (600 to 900 m, 200 to 400 m/s)" in output
    designs.of(jd.codes.p4(16), jd.Problem(16, 2, 0, zones="lags=5", ceiling_db=-3)).save("a.npz")
    report = json.loads(cli("evaluate a.npz --zone none --ceiling none --json")[1])
    assert (report["zones"], report["ceiling_db"]) == ([], None)


def test_without_a_region_all_lags_count_at_zero_doppler(cli):
    status, output, _ = cli("evaluate barker:13")
    assert (status, "all lags at zero Doppler" in output, "-22.279 dB" in output) == (0, True, True)


def test_rounding_noise_is_printed_as_zero(cli):
    assert "NTPSL         zero" in cli("evaluate barker:13 -L 1 --doppler 0")[1]


def test_what_is_left_out_is_named(cli, monkeypatch):
    for module in "measuring", "phase_errors":
        monkeypatch.setattr(f"jaxdtaf.proof.{module}.MAX_OPTIONAL_WORK", 1)
    assert cli("evaluate barker:13 -L 1 --doppler 0")[1].count("left out") == 3


def test_help_is_grouped_by_topic(cli):
    sections = dict(part.split(":\n", 1) for part in cli("design --help")[1].split("\n\n")[2:])
    assert "--ceiling" in sections["Constraints and zones"]
    assert "--zeta" in sections["SROCR"]
    assert sections["Options"].split()[0] == "--help"


def test_no_level_stands_beside_a_region_that_it_is_not_true_of(cli):
    radar = jd.Radar(chip_rate=1e6, wavelength=0.02)
    problem = jd.Problem(16, zones="lags=5-6,doppler=0.1:0.13", radar=radar)
    designs.of(jd.codes.p4(16), problem).save("a.npz")
    assert "N = 16, the weighted zones only\n" in cli("evaluate a.npz")[1]
    heading, row = cli("evaluate a.npz barker:13")[1].splitlines()[:2]
    assert ("Range" in heading, "lags=5-6,doppler=0.1:0.13" in row) == (False, True)
