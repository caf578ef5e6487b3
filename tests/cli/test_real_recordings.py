"""Waveforms as instruments give them: filtered, noisy, offset, in stereo, or beside their times."""

import json

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import firwin

import jaxdtaf as jd
from tests import reference

PING = (reference.chirp(960, 24) * np.exp(2j * np.pi * 20 / 96 * np.arange(960))).real


def level(cli, arguments):
    status, output, messages = cli(f"evaluate {arguments} --json")
    assert status == 0, messages
    return json.loads(output)["ntpsl_bound_db"]


def truth(samples):
    return reference.first_sidelobes_db(reference.interpolated_cut(samples))


def noise(count, seed):
    return np.random.default_rng(seed).normal(size=2 * count).view(complex) / np.sqrt(2)


@pytest.mark.parametrize("seed", range(8))
def test_a_rippling_envelope_does_not_make_a_chirp_into_chips(cli, seed):
    chirp = reference.chirp(64, 1.2)
    samples = chirp + 0.2 * noise(64, seed) if seed else np.convolve(chirp, firwin(31, 1 / 1.2))
    np.save("a.npy", samples)
    assert level(cli, "a.npy --sample-rate 12MHz") == pytest.approx(truth(samples), abs=0.1)


@pytest.mark.parametrize("kind", ["capture", "triangle"])
def test_fm_that_nearly_fills_its_band_is_a_sampled_waveform(cli, kind):
    chirp = reference.chirp(400, 1.1)
    capture = np.pad(chirp, 100) + 0.01 * noise(600, 0)
    samples = capture if kind == "capture" else np.r_[chirp, chirp[-1] ** 2 * chirp[::-1].conj()]
    wavfile.write("a.wav", 48_000, np.c_[samples.real, samples.imag])
    np.save("a.npy", samples)
    assert level(cli, "a.wav") == pytest.approx(truth(samples), abs=0.1)
    assert level(cli, "a.npy --samples-per-chip 1") == pytest.approx(truth(samples), abs=0.1)


def test_a_recording_that_is_too_noisy_to_tell_names_the_option(cli):
    samples = reference.chirp(400, 1.1) + noise(400, 0)
    wavfile.write("a.wav", 48_000, np.c_[samples.real, samples.imag])
    assert "--sample-rate 48000" in cli("evaluate a.wav")[2]


@pytest.mark.parametrize("kind", ["times", "stereo", "counts", "hum"])
def test_a_signal_on_a_carrier_is_found_in_what_hides_it(cli, kind):
    hum = 0.02 * np.sin(2 * np.pi * 50 / 96e3 * np.arange(60_960))
    np.savetxt("times", np.c_[np.arange(960) / 96e3, PING], delimiter=",", header="time,voltage")
    np.savetxt("counts", np.rint(2048 + 900 * PING), "%d")
    wavfile.write("stereo", 96_000, np.c_[PING, PING])
    wavfile.write("hum", 96_000, np.pad(PING, 30_000) + hum)
    found = level(cli, f"{kind} --sample-rate 96kHz --carrier 20kHz")
    assert found == pytest.approx(truth(reference.chirp(960, 24)), abs=0.15)


def test_a_filter_that_is_strong_at_half_the_sample_rate_keeps_to_its_bound():
    samples = reference.chirp(600, 1.02)
    taps = samples + 0.4 * (-1) ** np.arange(600)
    metrics = jd.evaluate(samples, filter=taps, samples_per_chip=1, lags="300-599", max_doppler=0)
    cut = np.abs(np.correlate(samples, taps, "full"))
    highest = 20 * np.log10(np.r_[cut[:300], cut[-300:]].max() / cut[599])
    assert highest <= metrics.ntpsl_bound_db + 0.001


def test_a_waveforms_mat_file_reads_back_as_that_waveform(cli):
    wavfile.write("a.wav", 96_000, (reference.chirp(30, 5) * 1j ** np.arange(30)).real)
    assert cli("filter a.wav --carrier 24kHz -L 3 --doppler 0 --out a.npz")[0] == 0
    assert cli("export a.npz a.mat")[0] == 0
    ours, back = (
        json.loads(cli(f"evaluate a.{kind} -L 3 --doppler 0 --json")[1]) for kind in ("npz", "mat")
    )
    for key in "ntpsl_db", "max_range", "margin", "samples_per_chip":
        assert back[key] == pytest.approx(ours[key])
