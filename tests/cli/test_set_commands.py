import json

import numpy as np
import pytest

import jaxdtaf as jd
from tests import designs, reference

REGION = "-L 1 --doppler 0.04"


def test_a_designed_set_is_proven_again_from_its_files(cli):
    status, output, _ = cli(
        f"design -N 12 {REGION} --codes 2 --evaluations 5000 --out a.npy --json"
    )
    designed, codes = json.loads(output), np.load("a.npy")
    assert (status, codes.shape) == (0, (2, 12))
    assert reference.set_db(codes, 1, 0.04) == pytest.approx(designed["ntpsl_bound_db"], abs=1e-3)
    assert "--set" in cli(f"evaluate a.npy {REGION}")[2]
    cli("export a.npy a.fc32 --set rows")
    for source in "a.npy --set rows", "a-0.fc32 a-1.fc32 --set files":
        again = json.loads(cli(f"evaluate {source} {REGION} --json")[1])
        assert (again["auto_db"], again["cross_db"]) == pytest.approx(
            (designed["auto_db"], designed["cross_db"]), abs=1e-3
        )


def test_the_report_of_a_set(cli):
    output = cli("evaluate zadoff-chu:31:1,2 --periodic")[1]
    assert "Auto peak     zero" in output
    assert "-14.914 dB, of codes" in output
    assert "Lower bound" in output


def test_one_code_of_a_result_can_be_taken(cli):
    codes = reference.random_set(2, 12)
    designs.of(codes, jd.Problem(12, 1, 0.04, codes=2, cross_weight=2)).save("a.npz")
    report = json.loads(cli("evaluate a.npz --row 1 --json")[1])
    assert report["ntpsl_db"] == pytest.approx(reference.ntpsl_db(codes[1], [1], 0.04), abs=1e-4)
    cli("export a.npz a.npy --row 1")
    np.testing.assert_array_equal(np.load("a.npy"), codes[1])
    assert "one for each code" in cli("detect a.npz --chip-rate 1MHz --carrier 1GHz")[1]
