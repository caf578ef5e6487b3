"""The report of `measure`."""

import numpy as np
import pytest

from tests.radios import chirp


def test_one_pulse_is_reported_without_a_stability(cli):
    sent = chirp(60, 0.2, 0.3)
    noise = np.random.default_rng(0).normal(size=(360, 2)) @ [1e-3, 1e-3j]
    np.save("sent.npy", sent)
    np.save("one.npy", np.pad(sent, 150) + noise)
    status, output, messages = cli("measure sent.npy one.npy")
    assert status == 0, messages
    assert "1 averaged" in output
    assert "Stability" not in output


@pytest.mark.filterwarnings("always::jaxdtaf.JaxdtafWarning")
def test_a_saved_average_keeps_its_noise_floor_and_is_not_taken_for_what_is_sent(cli):
    sent = chirp(60, 0.2, 0.3)
    noise = np.random.default_rng(0).normal(size=(1440, 2)) @ [0.03, 0.03j]
    np.save("sent.npy", sent)
    np.save("four.npy", np.tile(np.pad(sent, 150), 4) + noise)
    assert cli("measure sent.npy four.npy --out pulse.npz")[0] == 0
    status, output, messages = cli("filter pulse.npz --loss 1 --time-limit 5 --out taps.npz")
    assert status == 0, messages
    assert "On the real pulse, expect about" in " ".join(messages.split())
    assert "a measured average" in output
    assert cli("export taps.npz taps.fc32 --part receiver")[0] == 0
    for command in "export taps.npz a.fc32 --part converter", "measure taps.npz four.npy":
        status, _, messages = cli(command)
        assert (status, "a measured average" in " ".join(messages.split())) == (2, True)
