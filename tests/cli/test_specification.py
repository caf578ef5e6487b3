import json
from pathlib import Path

import pytest

import jaxdtaf as jd

SHAPED = "barker:13 -L 6 --doppler 0 --pulse half-sine --chip-rate 1MHz"


def test_a_proven_code_is_saved_and_lends_its_region_to_bare_codes(cli):
    Path("mask.csv").write_text("Offset (MHz),Level (dB)\n0,0\n1.5,-15\n3,-60")
    status, output, messages = cli(f"evaluate {SHAPED} --mask mask.csv --max-isl -5 --out a.npz")
    assert (status, messages.count("as the mask 1.5MHz:-15,3MHz:-60")) == (0, 1)
    assert "-60 dB asked" in output
    result = jd.load("a.npz")
    assert (result.method, result.status) == ("given", "mask_not_met")
    jd.export(result, "samples.sigmf-meta")
    first, chips = json.loads(cli("evaluate a.npz p4:13 --json")[1])["results"]
    assert (first["isl_db"], chips["mask"]) == (result.metrics.isl_db, [])
    status, output, _ = cli("evaluate a.npz samples.sigmf-meta --json")
    samples = json.loads(output)["results"][1]
    assert samples["isl_db"] == pytest.approx(first["isl_db"], abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("barker:13 --out taken.npz", "exists"),
        ("barker:13 --out a.csv", "use export"),
        ("barker:13 p4:13 --out a.npz", "one code"),
        (f"{SHAPED} --mask absent.csv", "absent.csv"),
        (f"{SHAPED} --mask 0.75", "OFFSET:DB"),
    ],
)
def test_bad_requests_write_nothing(cli, arguments, words):
    Path("taken.npz").write_text("mine")
    status, _, messages = cli(f"evaluate {arguments}")
    assert (status, words in messages) == (2, True)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_mask_that_repeated_samples_miss_is_not_blamed_on_rounding(cli, no_search):
    region = "-N 16 -L 15 --doppler 0 --pulse rrc:0.35 --pulse-rate 4 --mask 0.75:-30"
    status, output, messages = cli(
        f"design {region} --minimise isl --init p4:16 {no_search} --out x.sc16 --repeat 2"
    )
    assert (status, "leave out --repeat" in messages, "rounding" in messages) == (1, True, False)
    assert "NTPSL, which is not the level that was minimised" in output
