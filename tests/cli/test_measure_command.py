"""The report of `measure`."""

import numpy as np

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
