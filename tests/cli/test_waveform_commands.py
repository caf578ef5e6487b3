"""Chirps, carriers and recordings on the command line, and what is printed beside a level."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat, wavfile
from scipy.signal import resample

import jaxdtaf as jd
from tests import designs, reference

CHIRP = reference.chirp(120, 1.2)
CHIRP_DB = reference.first_sidelobes_db(reference.interpolated_cut(CHIRP))
BURST = np.repeat(jd.codes.barker(13).real, 48) * np.sin(np.pi / 6 * np.arange(13 * 48))
BARKER_DB = 20 * np.log10(1 / 13)


def report(cli, arguments):
    status, output, messages = cli(f"{arguments} --json")
    assert status == 0, messages
    return json.loads(output)


def recording(name, samples, datatype, rate):
    samples.tofile(f"{name}.sigmf-data")
    meta = {"global": {"core:datatype": datatype, "core:sample_rate": rate}}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(meta))


@pytest.mark.parametrize(
    "source",
    [
        "a.npy --sample-rate 12MHz",
        "a.npy --samples-per-chip 1.2",
        "a.npy --samples-per-chip 12",
        "a.npy --sample-rate 12MHz --chip-rate 1MHz",
        "a.npy --sample-rate 12MHz --chip-rate 12MHz",
        "a.sigmf-meta",
        "a.sigmf-meta --chip-rate 10MHz",
        "a.wav",
    ],
)
def test_a_coarse_chirp_is_interpolated_however_its_rate_is_given(cli, source):
    np.save("a.npy", CHIRP)
    recording("a", CHIRP.astype("<c8"), "cf32_le", 12e6)
    wavfile.write("a.wav", 48_000, np.pad(np.c_[CHIRP.real, CHIRP.imag], ((500, 900), (0, 0))))
    assert report(cli, f"evaluate {source}")["ntpsl_bound_db"] == pytest.approx(CHIRP_DB, abs=0.05)
    assert "band-limited" in cli(f"evaluate {source}")[1]


def test_a_chirp_with_no_rate_is_pointed_out(cli):
    np.save("a.npy", CHIRP)
    np.save("b.npy", jd.codes.p4(120))
    assert ("--sample-rate" in cli("evaluate a.npy")[2], cli("evaluate b.npy")[2]) == (True, "")


def test_a_chirps_filter_holds_beyond_the_true_main_lobe(cli):
    np.save("a.npy", reference.chirp(40, 1.2))
    found = report(cli, "filter a.npy --sample-rate 12MHz --loss 1.5 --out f.npz")
    best, delay = jd.load("f.npz"), found["min_delay"] * found["samples_per_chip"]
    cuts = reference.interpolated_cut(best.code, best.filter)[:, int(64 * delay) + 1 :]
    assert delay < 1.3
    assert 20 * np.log10(cuts.max()) == pytest.approx(found["ntpsl_bound_db"], abs=0.1)
    assert cli("export f.npz f.fc32")[0] == cli("plot f.npz --kind lags")[0] == 0
    assert report(cli, "evaluate f.npz")["ntpsl_db"] == found["ntpsl_db"]
    again = report(cli, "evaluate a.npy --sample-rate 12MHz --filter f-filter.fc32 --min-delay 1")
    assert again["ntpsl_db"] == pytest.approx(found["ntpsl_db"], abs=0.01)


def test_a_waveform_that_is_padded_to_whole_chips_keeps_its_length(cli):
    np.save("a.npy", reference.chirp(20, 1.3))
    found = report(cli, "filter a.npy --samples-per-chip 1.3 --out f.npz")
    assert found["length"] == report(cli, "evaluate f.npz --doppler 0.01")["length"] == 16
    assert jd.evaluate(jd.load("f.npz")).ntpsl_db == found["ntpsl_db"]


def test_a_result_of_coarse_samples_that_were_held_says_so(cli):
    problem = jd.Problem(100, 99, 0, samples_per_chip=1.2, interpolation=1, min_delay=5)
    designs.of(CHIRP, problem).save("a.npz")
    assert "--interpolate" in cli("evaluate a.npz")[2]
    found = report(cli, "evaluate a.npz --interpolate")
    assert found["ntpsl_db"] == pytest.approx(CHIRP_DB, abs=0.05)


@pytest.mark.parametrize(
    "source",
    [
        "a.csv --sample-rate 48kHz --carrier 4kHz",
        "a.csv --samples-per-chip 48 --chip-rate 1kHz --carrier 4kHz",
        "a.csv --sample-rate 48kHz --wavelength 37.5cm --wave-speed 1500",
        "a.csv --sample-rate 48kHz --carrier 44kHz",
        "a.csv --sample-rate 48kHz --carrier 9.6GHz",
        "a.mat --sample-rate 48kHz --carrier 4kHz",
        "a.bin --format int8 --sample-rate 48kHz --carrier 4kHz",
        "a.sigmf-meta --carrier 4kHz",
        "a.wav --carrier 4kHz",
    ],
)
def test_a_real_signal_is_taken_off_its_carrier(cli, source):
    np.savetxt("a.csv", BURST), savemat("a.mat", {"ping": BURST})
    np.rint(100 * BURST).astype("i1").tofile("a.bin")
    recording("a", BURST.astype("<f4"), "rf32_le", 48e3)
    noise = np.random.default_rng(0).normal(0, 3, 30 * 48_000)
    noise[700_000 : 700_000 + len(BURST)] += 20_000 * BURST
    wavfile.write("a.wav", 48_000, np.rint(noise).astype("<i2"))
    found = report(cli, f"evaluate {source}")
    assert (found["ntpsl_db"], found["notes"]) == (pytest.approx(BARKER_DB, abs=0.1), [])
    assert found["length"] < 16


@pytest.mark.parametrize(
    "source", ["a.csv", "a.csv --phase-unit none", "a.csv --sample-rate 48kHz", "a.wav"]
)
def test_a_carrier_that_is_not_given_is_asked_for(cli, source):
    np.savetxt("a.csv", BURST), wavfile.write("a.wav", 48_000, np.pad(BURST, 5000))
    assert "--carrier" in cli(f"evaluate {source}")[2]


def test_a_baseband_code_keeps_its_level_beside_a_carrier_for_speeds(cli):
    np.savetxt("a.csv", np.repeat(jd.codes.barker(13).real, 24))
    found = report(cli, "evaluate a.csv --sample-rate 48kHz --carrier 12kHz --wave-speed 1500")
    assert found["ntpsl_db"] == pytest.approx(BARKER_DB)


@pytest.mark.parametrize("taps", [None, 20, 21])
def test_our_wav_on_a_carrier_has_the_level_of_its_samples(cli, taps):
    made = f"filter barker:13 -L 3 --taps {taps}" if taps else "design -N 16 -L 2 --doppler 0"
    assert cli(f"{made} --out a.npz" + " --evaluations 3000" * (not taps))[0] == 0
    status, output, messages = cli("export a.npz a.wav --chip-rate 2kHz --carrier 12kHz")
    (written,) = map(float, re.findall(r"As written +proven bound (\S+)", output))
    region = "-L 3 --filter a-filter.wav" if taps else "-L 2"
    found = report(cli, f"evaluate a.wav {region} --doppler 0")
    assert found["ntpsl_db"] == pytest.approx(written, abs=0.05)
    assert taps or found["length"] == 16
    assert (status, written > -50, "--pulse rrc" in messages) == (0, True, True)


def test_a_periodic_code_needs_whole_cycles_of_its_carrier(cli):
    designs.of(jd.codes.zadoff_chu(13), jd.Problem(13, 4, 0, periodic=True)).save("a.npz")
    status, _, messages = cli("export a.npz a.wav --chip-rate 1.3kHz --carrier 12.35kHz")
    assert (status, "12300 or 12400 Hz" in messages, Path("a.wav").exists()) == (2, True, False)
    assert cli("export barker:13 b.wav --chip-rate 1.3kHz --carrier 12.35kHz")[0] == 0
    looped = reference.analytic(wavfile.read("b.wav")[1].astype(float), periodic=True)
    looped = resample(looped * np.exp(-2j * np.pi * 124 * np.arange(546) / 546), 13 * 200)
    found = report(cli, "evaluate b.wav --periodic -L 4 --doppler 0")
    level = reference.filtered_db(looped, looped, range(200, 801), 0, 0, periodic=True)
    assert found["ntpsl_db"] == pytest.approx(level, abs=0.05)


def test_a_pulse_that_moves_the_least_delay_says_so(cli):
    code = reference.random_code(12)
    designs.of(code, jd.Problem(12, 4, 0)).save("a.npz")
    _, output, messages = cli("export a.npz a.fc32 --pulse rrc:0.35")
    samples = np.fromfile("a.fc32", "<c8").astype(complex)
    asked = reference.filtered_db(samples, samples, range(8, 33), 0, 0)
    assert ("every real delay from 2 on" in output, f"{asked:.2f} dB" in messages) == (True, True)
    _, output, messages = cli("export a.npz b.fc32 --pulse rrc:0.35 --min-delay 1")
    assert (f"{np.ceil(1000 * asked) / 1000:.3f} dB" in output, messages) == (True, "")
    with pytest.warns(jd.JaxdtafWarning, match="widens the main lobe"):
        jd.export(jd.load("a.npz"), "c.npz", pulse="rrc:0.35")


@pytest.mark.parametrize("kind", ["", "--periodic", "--filter h.npy"])
def test_a_zones_peak_is_printed_inside_it(cli, kind):
    np.save("h.npy", jd.codes.p4(16) + 0.1)
    radar = "--chip-rate 1MHz --wavelength 2cm --wave-speed 3e8 -L 1 --doppler 0"
    zone = "--zone range=1500:1800,speed=100:200,ceiling=-3"
    output = cli(f"evaluate p4:16 {radar} {zone} {kind}")[1]
    (place,) = re.findall(r"(\S+) m\), Doppler \S+ \((\S+) m/s\); ceiling", output)
    distance, speed = (float(each.lstrip("(")) for each in place)
    assert (1500 <= distance <= 1800, 100 <= speed <= 200) == (True, True)


@pytest.mark.parametrize(
    "region",
    ["-L 4 --zone lags=12,ceiling=-10", "-L 4 --zone lags=-12", "--lags 12", "-L 12 --min-delay 7"],
)
def test_a_period_has_a_main_lobe_at_its_end_too(cli, region):
    status, _, messages = cli(f"evaluate barker:13 --periodic --doppler 0 --min-delay 2 {region}")
    assert (status, "main lobe" in messages) == (2, True)


def test_the_noise_of_phase_errors_is_that_of_a_random_code(cli, all_draws):
    code, rng = reference.random_code(127), np.random.default_rng(0)
    copies = code * np.exp(1j * np.radians(rng.normal(size=(400, 127))))
    added = [reference.cross(copy, code, 1, 0) - reference.dtaf(code, 1, 0) for copy in copies]
    found = report(cli, "evaluate zadoff-chu:127 --periodic -L 4 --doppler 0")
    assert found["phase_noise_db"] == pytest.approx(20 * np.log10(np.std(added) / 127), abs=0.7)
    far = report(cli, "evaluate barker:13 --lags 11 --doppler 0")  # a zero with only two terms
    assert far["phase_error_db"] < far["phase_noise_db"]  # so it is no floor
    assert "random code" in cli("evaluate zadoff-chu:127 --periodic")[1]


@pytest.mark.parametrize("variable", ["code", "samples"])
def test_a_transposed_mat_set_is_the_same_set(cli, variable):
    codes = reference.random_set(3, 16)
    jd.export(jd.Filtered(codes, codes + 0.1), "a.mat", samples_per_chip=2)
    held = {k: v.T for k, v in loadmat("a.mat").items() if not k.startswith("__")}
    savemat("b.mat", held)
    first, second = (report(cli, f"evaluate {n}.mat --variable {variable}") for n in "ab")
    assert (second["codes"], second["length"], second["ntpsl_db"]) == (3, 16, first["ntpsl_db"])


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".fc32", ".sigmf", ".mem"])
@pytest.mark.parametrize("pulse", [None, "rrc:0.35"])
@pytest.mark.parametrize("share", [0.2, 1, 3])
def test_padding_leaves_a_pair_aligned(cli, suffix, pulse, share):
    code, taps = reference.random_code(10), reference.centred(reference.random_code(10), range(20))
    design = designs.of(code, jd.Problem(10, 5, 0, taps=20, pulse=pulse), taps + 0.1)
    size, excess = (137, 80) if pulse else (10, 10)
    options = {"pad_to": size + int(share * excess), "shaped": True if pulse else None}
    sent, received = jd.export(design, f"a{suffix}", **options)
    flags = "--samples-per-chip 8 --min-delay 2" * bool(pulse)
    found = report(cli, f"evaluate {sent} --filter {received} -L 5 --doppler 0 {flags}")
    assert found["ntpsl_db"] == pytest.approx(design.metrics.ntpsl_db, abs=0.01)
    if suffix == ".npy" and not pulse:
        alone = jd.evaluate(np.load(sent), filter=np.load(received), max_lag=5, max_doppler=0)
        assert alone.ntpsl_db == pytest.approx(design.metrics.ntpsl_db)


@pytest.mark.parametrize("word", ["row", "column"])
def test_one_of_two_real_filters_is_chosen(cli, word):
    code = jd.codes.barker(5).real
    bank = np.array([np.pad(code[::-1], 2), np.pad(code, 2) + 0.1])
    np.savetxt("h.txt", bank if word == "row" else bank.T)
    status, _, messages = cli("evaluate barker:5 --filter h.txt")
    assert (status, f"--filter-{word}" in messages) == (2, True)
    found = report(cli, f"evaluate barker:5 --filter h.txt --filter-{word} 1")
    level = reference.filtered_db(np.pad(code, 2), bank[1], reference.both_signs(1, 6), 0, 0)
    assert found["ntpsl_db"] == pytest.approx(level)
    assert cli("evaluate barker:5 --filter h.txt --filter-interleaved")[0] == 0
    np.savetxt("h.txt", np.vstack([bank, bank]))
    assert "--filter-row" in cli("evaluate barker:5 --filter h.txt")[2]


def test_the_zeros_of_a_period_are_no_padding(cli):
    code = np.array([-1, 1, 1, 0, 1, 0, 0], "<c8")  # Ipatov's perfect ternary code
    code.tofile("a.fc32"), np.repeat(code, 2).tofile("b.fc32")
    for source in "a.fc32", "b.fc32 --samples-per-chip 2":
        found = report(cli, f"evaluate {source} --periodic")
        assert (found["length"], found["ntpsl_db"] < -200) == (7, True)
    assert len(jd.load_code("a.fc32", periodic=True)) == 7


def test_a_sonar_s_report_names_the_flag_for_stretched_echoes(cli):
    sonar = "barker:13 -L 5 --chip-rate 1kHz --carrier 4kHz --wave-speed 1500 --max-speed 4"
    assert "use --wideband" in cli(f"evaluate {sonar}")[1]
    narrow, wide = (json.loads(cli(f"evaluate {sonar} --json{f}")[1]) for f in ("", " --wideband"))
    assert (narrow["wideband"], wide["wideband"], wide["stretched_db"]) == (False, True, None)
    # The narrowband report's level also covers the Doppler that it states, a little beyond +v.
    assert 0 <= narrow["stretched_db"] - wide["ntpsl_bound_db"] < 0.03
    assert cli(f"plot {sonar} --wideband --out a.png")[0] == 0
    assert "--carrier" in cli("evaluate barker:13 --wideband")[2]
