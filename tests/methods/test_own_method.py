"""A user's method needs nothing but its own file."""

from pathlib import Path
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.methods import method_class
from jaxdtaf.plot import pages
from tests import reference

PROBLEM = jd.Problem(16, 2, 1 / 16)
QUARTIC = Path(__file__).parents[2] / "experiments" / "baselines" / "quartic.py"


class Draws(jd.Method):
    count: int = 20

    def solve(self, run):
        for _ in range(self.count):
            run.offer(np.exp(2j * np.pi * run.rng.random(run.problem.length)))


def test_the_least_method_gets_a_name_a_history_a_file_and_a_page(tmp_path):
    design = jd.load(jd.design(PROBLEM, Draws()).save(tmp_path / "a.npz"))
    assert (design.method, design.settings, design.status) == ("draws", {"count": 20}, "completed")
    assert design.history["best_db"][-1] == design.metrics.ntpsl_db
    figure = pages.page("convergence", {"mine": (design, None)})
    assert figure.axes[0].lines[0].get_ydata().tolist() == design.history["best_db"].tolist()


def test_ragged_rows_of_history_are_stored_without_pickle(tmp_path):
    class Ragged(Draws):
        def solve(self, run):
            run.record(note="before any code")
            super().solve(run)
            run.record(loss=np.float32(2))

    history = jd.load(jd.design(PROBLEM, Ragged()).save(tmp_path / "a.npz")).history
    assert history["note"].tolist() == ["before any code", ""]
    np.testing.assert_array_equal(history["loss"], [np.nan, 2])


def test_a_method_that_offers_nothing_is_told_so():
    with pytest.raises(jd.InputError, match=r"run\.offer"):
        jd.design(PROBLEM, Draws(0))


def test_what_a_result_could_not_store_is_refused_before_the_run():
    class Odd(Draws):
        criterion: ClassVar[str] = "beauty"

    for method, words in (Draws(print), "settings"), (Odd(), "criterion"):
        with pytest.raises(jd.InputError, match=words):
            jd.design(PROBLEM, method)


def test_the_quartic_iteration_nulls_a_grid_that_can_be_nulled():
    design = jd.design(jd.Problem(16, 2, 0), method_class(str(QUARTIC))(starts=2, steps=300))
    assert (design.method, design.criterion) == ("quartic", "nwisl_db")
    assert reference.ntpsl_db(design.code, [1, 2], 0) < -80


def test_a_variant_does_not_resume_its_parents_checkpoint(tmp_path):
    class Variant(Draws):
        pass

    jd.design(PROBLEM, Draws(), checkpoint=tmp_path / "a")
    with pytest.raises(jd.InputError, match="method is draws, not variant"):
        jd.design(PROBLEM, Variant(), checkpoint=tmp_path / "a")


def test_any_kept_state_comes_back(tmp_path):
    state, found = {"best": jnp.ones(3), "start": np.arange(2), "file": [np.int8(1)]}, []

    class Keeper(Draws):
        def solve(self, run):
            found.append(run.resume(dict))
            super().solve(run)
            run.keep(state)

    for _ in range(2):
        jd.design(PROBLEM, Keeper(), checkpoint=tmp_path / "a")
    assert found[0] is None
    np.testing.assert_equal(found[1], {"best": [1, 1, 1], "start": [0, 1], "file": [1]})


def test_a_studys_own_method_and_its_own_error_cross_to_a_worker_and_back(tmp_path):
    class OddError(Exception):
        pass

    class Failing(jd.Method):
        def solve(self, run):
            run.offer(np.ones(run.problem.length))
            raise OddError("no luck")

    study = jd.Study(problems={"p": PROBLEM}, methods={"m": Failing()}, pages=False)
    (outcome,) = jd.sweep(study, tmp_path)
    assert "OddError: no luck" in outcome.error
    assert jd.load(outcome.path).method == "failing"
