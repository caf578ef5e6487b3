import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.codes.fitting import fitting_families
from jaxdtaf.optimise.search.classics import offer_classics
from jaxdtaf.optimise.search.members import PairLevels, better_members
from jaxdtaf.problem.cuts import cuts_of
from tests import reference

# A code or a set of each family, and whether it is at its best as a periodic one.
EXAMPLES = {
    "barker": ("barker:13", False),
    "frank": ("frank:36", False),
    "p3": ("p3:30", False),
    "p4": ("p4:30", True),
    "zadoff-chu": ("zadoff-chu:31:1-3", True),
    "chirp": ("chirp:30", False),
    "lfm": ("lfm:30", False),
    "hfm": ("hfm:30", False),
    "nlfm": ("nlfm:30", False),
    "m-sequence": ("m-sequence:63", True),
    "legendre": ("legendre:67", True),
    "gold": ("gold:127:16", True),
    "kasami": ("kasami:255:8", True),
    "gps": ("gps:1-2", True),
    "golay": ("golay:16", False),
}


@pytest.mark.parametrize("family", jd.codes.FAMILIES)
def test_no_design_loses_to_a_family(family):
    name, periodic = EXAMPLES[family]
    code = jd.codes.named(name)
    (count, length), phases = np.atleast_2d(code).shape, None if code.imag.any() else 2
    problem = jd.Problem(length, length - 1, 0, codes=count, periodic=periodic, phases=phases)
    run = jd.Run(problem, criterion="ntpsl_db", seed=0, time_limit=None, progress=None)
    offer_classics(run, cuts_of(problem).table)
    assert run.best_db <= max(jd.evaluate(code, problem).ntpsl_db + 1e-4, -100)
    for nearby in length - 1, length + 1:
        assert any(key == family and m.shape[1] == nearby for key, m in fitting_families(nearby))


def test_a_whole_design_has_kasami_s_level():
    problem = jd.Problem(63, 62, 0, codes=6, periodic=True, phases=2)
    design = jd.design(problem, jd.Gradient(evaluations=10, shards=1))
    assert 63 * 10 ** (design.metrics.ntpsl_db / 20) == pytest.approx(9)


def test_choosing_members_and_rotations_lowers_the_level_with_doppler():
    problem, members = jd.Problem(31, 30, 1.5 / 31, codes=3, periodic=True), jd.codes.gold(31)
    levels, rng = PairLevels(cuts_of(problem).table.minimised), np.random.default_rng(0)
    chosen = better_members(members, 3, levels, rng, lambda pairs, _: pairs < 1500)
    before, after = (reference.set_db(c, 30, 1.5 / 31, True) for c in (members[:3], chosen))
    assert after < before - 0.3
    rotations = {np.roll(member, k).real.tobytes() for member in members for k in range(31)}
    assert all(code.real.tobytes() in rotations for code in chosen)


def test_a_goal_that_a_family_meets_still_gives_a_search_s_history():
    design = jd.design(jd.Problem(127, 126, 0, phases=2, codes=4, periodic=True), goal_db=-17)
    assert (design.status, design.history["evaluations"].tolist()) == ("goal_met", [0])
