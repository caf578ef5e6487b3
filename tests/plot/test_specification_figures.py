import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxdtaf as jd

PROBLEM = jd.Problem(13, 6, 0, pulse="half-sine", mask="-1.5:-15,+2.5:-60", max_isl_db=-5)


def lines(ax, gid):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == gid]


def test_the_mask_is_drawn_on_the_spectrum_against_its_peak():
    result = jd.Design.of(jd.codes.p4(13), PROBLEM)
    ax = jd.plot.spectrum(result, ax=Figure().add_subplot())
    places, levels = np.vstack(lines(ax, "spectrum") + lines(ax, "finer")).T
    lower, upper = lines(ax, "mask")
    assert levels.max() == 0
    assert levels[places <= -1.5].max() == pytest.approx(result.metrics.mask[0].proven_db, abs=0.1)
    assert (lower[1].tolist(), upper[1].tolist()) == ([-1.5, -15], [2.5, -60])
    assert ax.get_xlim()[1] > 2.5
    assert ax.get_ylim()[0] < -60
    assert ["not met" in text.get_text() for text in ax.get_legend().texts[:2]] == [False, True]


def test_the_tradeoff_has_a_point_for_each_code_and_the_limits():
    codes = {"$x$": jd.codes.barker(13), "_p4": jd.codes.p4(13)}
    ax = jd.plot.tradeoff(codes, PROBLEM.replace(mask=None), ax=Figure().add_subplot())
    proven = jd.evaluate_batch(codes.values(), PROBLEM)
    expected = [[[m.isl_bound_db, m.ntpsl_bound_db]] for m in proven]
    np.testing.assert_allclose(lines(ax, "code"), expected)
    assert lines(ax, "limit")[0][0, 0] == -5
    assert [text.get_text() for text in ax.get_legend().texts[:2]] == list(codes)


def test_the_lags_show_sidelobes_that_lie_far_under_the_peak():
    code = np.r_[1, 0.3, np.full(30, 0.003)]  # one lag at -11 dB, and the others near -49
    ax = jd.plot.lags(code, jd.Problem(32, 31, 0), ax=Figure().subplots())
    assert -70 < ax.get_ylim()[0] < -55
