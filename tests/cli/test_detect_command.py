"""`jaxdtaf detect` with a sampled waveform and with a periodic code."""

import json

import numpy as np

from tests import reference

RADAR = "--chip-rate 1MHz --wavelength 2cm --wave-speed 3e8 -L 3 --doppler 0 --target 3km"


def test_a_sampled_waveform_has_a_row_for_each_sample(cli):
    np.save("a.npy", reference.chirp(48, 1.5))
    report = json.loads(cli(f"detect a.npy --sample-rate 1.5MHz {RADAR} --json")[1])
    assert report["targets"][0]["detected"] and report["range_window"] == [2500, 3500]


def test_a_periodic_code_says_where_a_far_target_shows(cli):
    assert "detected at 600 m" in cli(f"detect p4:16 --periodic {RADAR}")[1]
