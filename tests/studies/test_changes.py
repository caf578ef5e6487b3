"""Which changes make a study run again, and what its tables say of a run."""

import csv
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import jaxdtaf as jd
from jaxdtaf.studies.config import load_study

HELPERS = """
def turn():
    return 0.25

def unused():
    return 1
"""
CONFIG = """
import functools
import jax, jax.numpy as jnp, numpy as np
import jaxdtaf as jd
import own_helpers

SCALE, TABLE, WORDS = 1.5, np.arange(3000.0), {"a", "b", "c"}

@jax.jit
def jitted(x):
    return x * 11

@functools.cache
def cached(n, power=2):
    return n if n < 2 else cached(n - 1)

def loss(x):
    return x * 12

slope = jax.grad(loss)

class Tool:
    def __init__(self):
        self.size = 13

    def use(self):
        return 14

class Base(jd.Method):
    @staticmethod
    def chips(count):
        return jd.codes.p4(count)

    @property
    def gain(self):
        return 15

class Mine(Base):
    count: int = 3

    def solve(self, run):
        # a comment
        if run.seed:
            print(SCALE, TABLE, WORDS, jitted, cached, slope, Tool(), own_helpers.turn(), sep="")
        run.offer(self.chips(run.problem.length) * (lambda: 1j)())
        return jd.Status.TIME_LIMIT

class Gain(jd.Stage):
    def __call__(self, samples, rate):
        return samples * jnp.exp(0.5j * jnp.abs(samples))

study = jd.Study(
    problems={"p": jd.Problem(8, 2, 0), "q": jd.Problem(8, 2, 0, chain=[Gain()])},
    methods={"mine": Mine(), "search": jd.Gradient()},
    pages=False,
)
"""


@pytest.fixture
def study_with(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(old="", new=""):
        assert old in CONFIG + HELPERS
        (tmp_path / "own_helpers.py").write_text(HELPERS.replace(old, new))
        (tmp_path / "study.py").write_text(CONFIG.replace(old, new))
        try:
            return load_study(tmp_path / "study.py")
        finally:
            del sys.modules["own_helpers"]

    return load


def names(study, count=2):
    return [job.file_name for job in study.jobs()[:count]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1j", "-1j"),
        ("if run.seed", "if not run.seed"),
        ("sep=", "end="),
        ("p4", "p3"),
        ("1.5", "1.6"),
        ("np.arange(3000.0)", "np.arange(3000.0).clip(0, 2998)"),
        ('"c"', '"d"'),
        ("power=2", "power=3"),
        ("0.25", "0.5"),
        *((str(number), "99") for number in range(11, 16)),
    ],
)
def test_a_change_of_code_renames_only_that_methods_runs(study_with, old, new):
    (mine, search), (changed, same) = names(study_with()), names(study_with(old, new))
    assert (mine != changed, search) == (True, same)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# a comment", '"""A docstring."""\n\n        # another'),
        ("class Mine(Base):", '\n\nclass Mine(Base):\n    """Words."""'),
        ("return 1\n", "return 2\n"),
        ("pages=False", "pages=True, seeds=[0, 1][:1]"),
    ],
)
def test_other_changes_do_not(study_with, old, new):
    assert names(study_with()) == names(study_with(old, new))


def test_a_stages_code_counts_even_where_only_its_gradient_changes(study_with):
    before = names(study_with(), 4)
    after = names(study_with("jnp.abs(samples)", "jax.lax.stop_gradient(jnp.abs(samples))"), 4)
    assert [a == b for a, b in zip(before, after, strict=True)] == [True, True, False, False]


def test_the_code_of_a_corners_stage_counts_too(study_with):
    def name(body):
        study = study_with("jnp.abs(samples))", f"{body})\n\nGain.is_analogue = True")
        problem = jd.Problem(8, 2, 0, corners=[study.problems["q"].chain])
        return replace(study, problems={"p": problem}).jobs()[-1].file_name

    assert name("jnp.abs(samples)") != name("jax.lax.stop_gradient(jnp.abs(samples))")


def test_names_are_the_same_in_another_process_and_as_released(study_with, tmp_path):
    here = names(study_with())
    script = (
        "import sys, pathlib; from jaxdtaf.studies.config import load_study\n"
        "print(load_study(pathlib.Path(sys.argv[1])).jobs()[0].file_name)"
    )
    there = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "study.py"], text=True
    )
    assert here == [there.strip(), "p-search-seed0-247d5678cf.npz"]


def test_a_changed_method_is_run_again_and_the_table_tells_of_the_time_limit(study_with, tmp_path):
    def outcome_of(study):
        plain, mine = {"p": study.problems["p"]}, {"mine": study.methods["mine"]}
        with ThreadPoolExecutor(1) as pool:
            return jd.sweep(replace(study, problems=plain, methods=mine), tmp_path, executor=pool)[
                0
            ]

    study = study_with()
    assert [outcome_of(each).origin for each in (study, study)] == ["new", "kept"]
    heading, _, line = (tmp_path / "results.md").read_text().splitlines()[2:]
    assert [row.split("|")[-2].strip() for row in (heading, line)] == ["Hit the time limit", "1/1"]
    assert outcome_of(study_with("jd.Status.TIME_LIMIT", "None")).origin == "changed"
    assert "time limit" not in (tmp_path / "results.md").read_text()
    (row,) = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert row["wideband"] == "False"


def test_an_earlier_releases_run_of_a_built_in_method_is_kept(study_with, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxdtaf.studies.runner.write_report", lambda *_: None)
    study = study_with()
    *_, mine, search = study.jobs()
    assert mine.former_file_name is None
    (tmp_path / "runs").mkdir()
    (tmp_path / ".jaxdtaf-study").touch()
    mine.run().save(tmp_path / "runs" / search.former_file_name)
    only = replace(study, problems={"q": search.problem}, methods={"search": jd.Gradient()})
    with ThreadPoolExecutor(1) as pool:
        assert jd.sweep(only, tmp_path, executor=pool)[0].origin == "kept"


LOG, COUNTS = [], {"runs": 0}


def test_a_methods_own_log_is_no_change_of_its_code():
    total = 0

    class Logging(jd.Method):
        seen = []  # noqa: RUF012

        def solve(self, run):
            nonlocal total
            total += 1
            COUNTS["runs"] += 1
            LOG.append(run.seed)
            self.seen.append(run.seed)
            run.offer(jd.codes.p4(8))

    (job,) = jd.Study(problems={"p": jd.Problem(8, 2, 0)}, methods={"m": Logging()}).jobs()
    before = job.file_name
    job.run()
    assert (job.file_name, total) == (before, 1)
