"""Every method honours zones and ceilings, by direct sums."""

import numpy as np
import pytest

import jaxdtaf as jd
from tests import reference, shortcuts

ZONES = [jd.Zone("5-6", (0.1, 0.14), weight=0.5), jd.Zone("-9..-8", (0.2, 0.22), ceiling_db=-21)]
PROBLEM = jd.Problem(16, 2, 0.03, zones=ZONES, ceiling_db=-11)
SEARCH = jd.Gradient(evaluations=15_000, shards=2)


@pytest.fixture(
    scope="module",
    params=[(SEARCH, None), (SEARCH, 8), (jd.SROCR(sdp="interior", zeta=4), None)],
    ids=["search", "alphabet", "srocr"],
)
def design(request):
    method, phases = request.param
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.hurry_polish(patch)
        return jd.design(PROBLEM.replace(phases=phases), method)


def test_the_ceilings_are_met(design):
    assert not design.status.failed
    assert reference.zone_db(design.code, [-9, -8], 0.2, 0.22) <= -21
    assert reference.ntpsl_db(design.code, range(3, 16), 0.03) <= -11


def test_the_weighted_zone_is_minimised_with_the_region(design):
    region = reference.ntpsl_db(design.code, [1, 2], 0.03)
    zone = reference.zone_db(design.code, [5, 6], 0.1, 0.14) + 20 * np.log10(0.5)
    assert design.metrics.weighted_ntpsl_db == pytest.approx(max(region, zone), abs=1e-4)
    assert max(region, zone) < -22


def test_the_result_is_stored_whole_in_format_2(design, tmp_path):
    assert jd.load(design.save(tmp_path / "a.npz")).summary() == design.summary()
    with np.load(tmp_path / "a.npz") as stored:
        assert stored["format_version"] == 2


def test_a_ceiling_that_is_missed_sets_the_status():
    design = jd.design(PROBLEM.replace(ceiling_db=-23.5), SEARCH.replace(polish=False))
    assert (design.status, design.status.failed) == ("ceiling_not_met", True)
    assert design.metrics.other_lags_db == pytest.approx(
        reference.ntpsl_db(design.code, range(3, 16), 0.03), abs=1e-4
    )


@pytest.mark.usefixtures("brief_polish")
def test_a_one_sided_zone_alone_leaves_the_other_side_free():
    code = jd.design(jd.Problem(16, zones=jd.Zone("1-2", (0.1, 0.14))), SEARCH).code
    assert reference.zone_db(code, [1, 2], 0.1, 0.14) < -50
    assert reference.zone_db(code, [1, 2], -0.14, -0.1) > -30
