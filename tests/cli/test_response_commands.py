"""Waveforms through a data sheet's response, against the same network in closed form."""

import json

import numpy as np
import pytest

import jaxdtaf as jd

SCALES = "--chip-rate 10MHz --carrier 1GHz"
FM = jd.Problem(32, 31, 0, chain=[jd.FM(), jd.Taper("tukey:0.2")])


def network(offsets):
    return np.exp(-2j * np.pi * offsets * 2e-6) / (1 + 1j * offsets / 8e6)


def save_table(name, reach):
    offsets = np.linspace(-reach, reach, 801)
    gains, zeros = network(offsets), 0 * offsets
    rows = np.c_[1e9 + offsets, zeros, zeros, gains.real, gains.imag, zeros, zeros, zeros, zeros]
    np.savetxt(name, rows, header="Hz S RI R 50")


def compressed(sent_times, held_times):
    """The output's sizes from its peak on, and that peak's sample, with so many networks."""
    spectrum = np.fft.fft(np.asarray(jd.waveform(jd.codes.nlfm(32), FM), complex), 4096)
    gains = network(np.fft.fftfreq(4096, 1 / 80e6))
    sizes = abs(np.fft.ifft(abs(spectrum) ** 2 * gains**sent_times * gains.conj() ** held_times))
    return np.roll(sizes, -sizes.argmax()) / sizes.max(), sizes.argmax()


@pytest.mark.parametrize(
    ("flags", "times"),
    [
        ("--response a.s2p", (1, 1)),
        ("--response a.s2p --replica input", (1, 0)),
        ("--response a.s2p --receive-response a.s2p --replica input", (2, 0)),
    ],
)
def test_the_level_and_the_delay_are_the_networks(cli, flags, times):
    save_table("a.s2p", 50e6)
    status, output, messages = cli(
        f"evaluate nlfm:32 --taper tukey:0.2 --min-delay 4 {flags} {SCALES} --out a.npz --json"
    )
    assert (status, "Read a.s2p as S21 of a Touchstone file; 801 rows" in messages) == (0, True)
    sizes, peak = compressed(*times)
    found = json.loads(output)
    assert found["ntpsl_db"] == pytest.approx(20 * np.log10(sizes[32:-31].max()), abs=0.02)
    assert found["delay_chips"] == peak / 8
    stored = jd.load("a.npz")
    assert (stored.problem.delay_chips, int(np.load("a.npz")["format_version"])) == (peak / 8, 9)
    assert "read the table again" in cli("evaluate a.npz --carrier 1.01GHz")[2]


@pytest.mark.parametrize(
    "command",
    [
        "design --fm -N 32 -L 31 --doppler 0 --response a.s2p",
        "design --fm -N 32 -L 31 --doppler 0 --receive-response a.s2p",
        "evaluate barker:13 --response a.s2p",
        "evaluate chirp.npy --sample-rate 40MHz --response a.s2p",
        "evaluate chirp.npy --sample-rate 40MHz --receive-response a.s2p",
        "filter lfm:32 --response a.s2p",
        "export lfm:32 out.sc16 --response a.s2p",
    ],
)
def test_a_table_that_misses_the_band_is_refused(cli, command):
    save_table("a.s2p", 3e6)
    np.save("chirp.npy", np.exp(1j * np.pi * np.arange(-64, 64) ** 2 / 512))
    status, _, messages = cli(f"{command} {SCALES}")
    assert status == 2
    assert "runs from 0.997 to 1.003 GHz, and does not cover the waveform's band" in messages


def test_a_limit_on_the_band_lets_a_design_begin_and_one_that_strays_is_told_of():
    class Chirp(jd.Method):
        def solve(self, run):
            run.offer(jd.codes.lfm(32))

    offsets = np.linspace(-4.2e6, 4.2e6, 101)
    response = jd.Response.from_table(offsets, network(offsets), sample_rate=80e6)
    problem = FM.replace(chain=[*FM.chain, response], max_bandwidth=0.8, min_delay=3)
    with pytest.warns(jd.JaxdtafWarning, match="Beyond that its gain is only held"):
        assert jd.design(problem, Chirp()).status == "bandwidth_not_met"


def test_it_needs_the_rates_and_is_no_taper(cli):
    save_table("a.s2p", 50e6)
    assert "give --chip-rate" in cli("evaluate lfm:32 --response a.s2p")[2]
    assert "needs --carrier" in cli("evaluate lfm:32 --response a.s2p --chip-rate 1MHz")[2]
    for flag in "--taper", "--pulse-rate 8 --pulse", "--train 4 --train-window":
        assert "is samples in time" in cli(f"evaluate barker:13 {flag} a.s2p")[2]
