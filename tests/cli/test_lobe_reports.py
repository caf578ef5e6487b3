"""What the report says of the main lobe, for the files that people bring."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxdtaf as jd
from tests import imperfect
from tests.proof.test_main_lobe import lopsided


@pytest.fixture
def pair(cli):
    for name, samples in zip(("a.npy", "h.npy"), lopsided(), strict=True):
        np.save(name, samples)
    return "evaluate a.npy --sample-rate 20MHz --filter h.npy"


def test_a_lopsided_main_lobe_hides_no_sidelobe(cli, pair):
    report = json.loads(cli(f"{pair} --json")[1])
    _, sizes = imperfect.output(*lopsided())
    truth = imperfect.from_first_nulls_db(sizes / sizes.max())  # the peak lies off the middle
    assert report["ntpsl_db"] == pytest.approx(truth, abs=0.02)
    assert (report["inner_lobe_db"], report["warnings"]) == (None, [])


def test_an_inner_lobe_over_the_level_has_a_row_a_warning_and_a_mark(cli, pair):
    _, out, err = cli(f"{pair} --min-delay 8")
    assert "inside the least delay" in out and "first null" in err
    sent, taps = lopsided()
    problem = jd.Problem(60, 60, 0, samples_per_chip=2, min_delay=8)
    ax = jd.plot.lags(jd.Filtered(sent, taps), problem, ax=Figure().subplots())
    marks = {line.get_gid() for line in ax.lines}
    assert {"main lobe", "inner lobe"} <= marks


def on_carrier(name, chips):
    samples = np.repeat(np.real(chips), 24)
    np.savetxt(name, samples * np.sin(2 * np.pi * np.arange(len(samples)) / 24))


def test_an_unmodulated_pulse_is_told_that_it_has_no_sidelobe(cli):
    on_carrier("plain.txt", np.ones(6))
    assert "no sidelobe" in cli("evaluate plain.txt --sample-rate 48MHz --carrier 2MHz")[1]


@pytest.mark.parametrize("length", [8, 32])
def test_a_golay_pair_on_a_carrier_is_complementary(cli, length):
    for name, chips in zip(("a.txt", "b.txt"), jd.codes.golay(length), strict=True):
        on_carrier(name, chips)
    flags = "--set files --train 2 --sample-rate 48MHz --carrier 2MHz --json"
    report = json.loads(cli(f"evaluate a.txt b.txt {flags}")[1])
    assert (report["complementary"], report["has_sidelobes"]) == (True, False)
    assert report["ntpsl_db"] < -70
