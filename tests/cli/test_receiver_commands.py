"""The flags that state a receiver."""

import json

import numpy as np
import pytest

import jaxdtaf as jd
from tests import imperfect, reference

FM = "--fm --pulse-rate 2 -L 6 --doppler 0"
SEARCH = "--evaluations 3000 --shards 1 --no-polish"


def reported(cli, arguments):
    status, output, messages = cli(f"{arguments} --json")
    assert status == 0, messages
    return json.loads(output)


@pytest.mark.parametrize("silence", [0, 37, 300])
def test_a_capture_is_measured_about_its_peak_with_a_shorter_replica(cli, silence):
    pulse = imperfect.imperfect_chirp(120, 1.5, 3, 0.2)
    replica = reference.chirp(120, 1.5, taper=np.hamming)
    np.save("capture.npy", np.pad(pulse, (silence, 25)))
    np.save("replica.npy", replica)
    command = "evaluate capture.npy --sample-rate 3MHz --chip-rate 2MHz --filter replica.npy"
    found, (delays, sizes) = reported(cli, command), imperfect.output(pulse, replica)
    truth = imperfect.from_first_nulls_db(sizes / sizes.max())
    assert found["ntpsl_db"] == pytest.approx(truth, abs=0.05)
    assert 1.5 * found["delay_chips"] == pytest.approx(silence + delays[sizes.argmax()], abs=0.1)
    assert ("the peak comes" in cli(command)[1]) == bool(found["delay_chips"])


def test_the_report_says_which_receiver_its_level_is_for(cli):
    np.save("cable.npy", [0, 0, 0.2, 1, 0.3j])
    command = f"evaluate p4:16 {FM} --response cable.npy"
    assert "matched to the chain's output" in cli(command)[1]
    assert "matched to the converter's samples" in cli(f"{command} --replica input")[1]
    assert "after a response of 5" in cli(f"{command} --receive-response cable.npy")[1]
    copy, given = (reported(cli, f"{command} --replica {each}") for each in ("output", "input"))
    assert (copy["replica"], copy["delay_chips"], copy["loss_db"]) == ("output", 0, 0)
    assert (given["replica"], given["delay_chips"]) == ("input", 1.5)
    assert given["loss_db"] > 0
    assert "give output" in cli(f"{command} --replica both")[2]


def test_a_kept_filter_stays_through_design_export_and_evaluate(cli):
    np.save("cable.npy", [0, 0, 0.2, 1, 0.3j])
    old = reported(cli, f"filter p4:16 {FM} --loss 0.5 --out old.npz")
    keep = f"--keep-filter --response cable.npy {SEARCH}"
    new = reported(cli, f"design --init old.npz {keep} --out new.npz")
    assert np.array_equal(jd.load("new.npz").filter, jd.load("old.npz").filter)
    assert old["ntpsl_db"] < new["start_ntpsl_db"] > new["ntpsl_db"] + 1
    assert cli("export new.npz new.mat")[0] == 0
    again = reported(cli, "evaluate new.mat -L 6 --doppler 0")
    assert again["ntpsl_db"] == pytest.approx(new["ntpsl_db"], abs=1e-6)

    np.save("taps.npy", jd.load("old.npz").filter)
    alone = reported(cli, f"design -N 16 {FM} --filter taps.npy {keep} --out alone.npz")
    assert np.array_equal(jd.load("alone.npz").filter, jd.load("old.npz").filter)
    assert alone["ntpsl_db"] < alone["start_ntpsl_db"] - 1 < -10

    for flags, words in [
        (f"design --init old.npz {keep} --loss 1", "read the loss in the report"),
        (f"design -N 16 {FM} {keep}", "no filter to keep"),
        ("evaluate old.npz --replica input", "--filter none"),
    ]:
        status, _, messages = cli(flags)
        assert (status, words in messages) == (2, True), messages


def test_the_delay_of_a_capture_counts_from_its_file_and_not_from_its_pulse(cli):
    pulse = reference.chirp(120, 1.5, taper=np.hamming)
    np.save("capture.npy", np.pad(pulse, 50))
    np.save("replica.npy", np.pad(pulse, (0, 20)))
    command = "evaluate capture.npy --sample-rate 3MHz --chip-rate 2MHz --filter replica.npy"
    assert 1.5 * reported(cli, command)["delay_chips"] == pytest.approx(50)
    np.save("capture.npy", np.pad(pulse, (0, 50)))
    np.save("replica.npy", np.pad(pulse, (0, 24)))
    assert reported(cli, command)["delay_chips"] == 0
    assert "the peak comes" not in cli(command)[1]


def test_a_filter_of_chips_with_all_its_lags_meets_a_chain(cli):
    np.save("late.npy", [0, 0, 1])
    old = reported(cli, "filter barker:13 --taps 39 --out old.npz")
    found = reported(cli, "evaluate old.npz --response late.npy")
    assert (found["ntpsl_db"], found["delay_chips"]) == (pytest.approx(old["ntpsl_db"]), 0.25)
    assert cli("export old.npz kept.npz --response late.npy")[0] == 0
    assert reported(cli, "evaluate kept.npz barker:13")["ntpsl_db"] == found["ntpsl_db"]
    assert reported(cli, "filter kept.npz --response none --out again.npz")["taps"] == 39
    for flags, words in [
        ("old.npz --periodic", "one period"),
        ("old.npz --replica output", "--filter none"),
        ("kept.npz --taps 50", "leave out --taps"),
    ]:
        assert words in cli(f"evaluate {flags}")[2]


def test_a_sampled_waveform_goes_through_a_chain(cli):
    chirp = reference.chirp(96, 4, taper=np.hamming)
    np.save("chirp.npy", chirp)
    chain = "--sample-rate 4MHz --chip-rate 1MHz --amplifier rapp:2:0"
    found = reported(cli, f"evaluate chirp.npy {chain} --replica input")
    chirp /= np.sqrt(np.mean(np.abs(chirp) ** 2))
    sizes = imperfect.output(chirp / (1 + np.abs(chirp) ** 4) ** 0.25, chirp)[1]
    assert found["ntpsl_db"] == pytest.approx(imperfect.from_first_nulls_db(sizes), abs=0.05)
    best = reported(cli, f"filter chirp.npy {chain} --min-delay 3 --out best.npz")
    assert jd.load("best.npz").metrics.ntpsl_db == best["ntpsl_db"] < best["start_ntpsl_db"]
    assert cli("export best.npz best.fc32")[0] == 0
    written = np.fromfile("best.fc32", np.complex64)
    np.testing.assert_allclose(written, chirp / np.abs(chirp).max(), atol=1e-6)


def test_trains_take_filters_and_form_sets(cli):
    region = "--train 2 --pri 40 -L 3 --doppler 0.002"
    best = reported(cli, f"filter golay:8 {region} --codes 1 --taps 10 --out best.npz")
    assert jd.load("best.npz").filter.shape == (2, 10)
    assert cli("export best.npz best.csv")[0] == 0
    again = reported(cli, f"evaluate best.csv --filter best-filter.csv {region}")
    assert again["ntpsl_db"] == pytest.approx(best["ntpsl_db"], abs=0.01)
    np.save("trains.npy", rows := reference.random_set(4, 8))
    found = reported(cli, f"evaluate trains.npy --codes 2 {region}")
    truth = jd.evaluate(rows.reshape(2, 2, 8), train=2, pri=40, max_lag=3, max_doppler=0.002)
    assert (found["codes"], found["ntpsl_db"]) == (2, truth.ntpsl_db)


def test_each_half_is_exported_from_a_result_or_its_mat_file(cli):
    np.save("r.npy", [1, 0.4j])
    cli("evaluate p4:16 -L 9 --doppler 0 --fm --response r.npy --chip-rate 1MHz --out a.npz")
    design = jd.load("a.npz")
    assert "converter_samples and receiver_taps" in cli("export a.npz a.mat")[1]
    assert "--part receiver" in cli("export a.npz a.sc16")[1]
    for source in "a.npz", "a.mat":
        status, out, _ = cli(f"export {source} held.npy --part receiver --force")
        assert (status, "8000000 Hz" in out, "--part converter" in out) == (0, True, True)
        np.testing.assert_allclose(np.load("held.npy"), design.receiver_taps, atol=1e-12)
    cli("export a.npz chips.mem --unshaped")
    assert "export the design's" in cli("export chips.mem held.csv --part receiver")[2]


def test_the_commands_agree_on_a_receiver_at_a_lower_rate(cli):
    def level(command):
        status, out, err = cli(f"{command} --json")
        assert status == 0, err
        return json.loads(out)["ntpsl_db"]

    np.save("fir.npy", np.hanning(11))
    flags = "-L 12 --doppler 0 --pulse half-sine --anti-alias fir.npy"
    best = level(f"filter barker:13 {flags} --chip-rate 1MHz --receiver-rate 2MHz --out a.npz")
    assert "2 a chip (2000000 Hz)" in cli("export a.npz taps.csv --part receiver")[1]
    cli("export a.npz a.mat")
    assert level(f"evaluate barker:13 {flags} --decimate 4 --filter taps.csv") == pytest.approx(
        best
    )
    assert level("evaluate a.mat -L 12 --doppler 0") == pytest.approx(best)
    assert "Straddle" in cli("evaluate a.npz")[1]
    cli("export a.mat again.fc64")
    np.testing.assert_allclose(jd.load_filter("again-filter.fc64"), jd.load_filter("taps.csv"))
    cli("export a.npz dac.sigmf --part converter")
    assert "--decimate 4" in cli("evaluate dac.sigmf -L 12 --doppler 0")[2]
