"""Time limits and compiling, on a clock that the tests move themselves."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf import compiling
from jaxdtaf.optimise.newton import peaks, polish

PROBLEM = jd.Problem(16, 2, 1 / 16)
RELAXED = {"length": 12, "max_doppler": 0.1}  # whose kernels the tests of SROCR compile anyway
TICK = 0.05


class Clock:
    def __init__(self):
        self.now, self.worked, self.spans = 0.0, 0.0, compiling.Spans()

    def work(self, seconds=TICK):
        self.now += seconds
        self.worked += seconds

    def compile(self, seconds):
        self.spans.add(self.now, self.now + seconds)
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in "runs.run", "runs.goals", "compiling":
        monkeypatch.setattr(
            f"jaxdtaf.{module}.time",
            SimpleNamespace(monotonic=lambda: clock.now, time=lambda: clock.now),
        )
    monkeypatch.setattr(compiling, "_spans", lambda: clock.spans)
    return clock


def compiling_for(clock, first, each=0.0):
    """A method that works until the limit, and has compiled for the next of `first` before."""
    waiting = iter(first)

    class Slow(jd.Method):
        def solve(self, run):
            clock.compile(next(waiting, 0))
            run.offer(jd.codes.p4(run.problem.length))
            while run.time_left > 0:
                clock.compile(each)
                clock.work()

    return Slow()


def test_jax_moves_the_clock_and_nested_spans_count_once():
    before = compiling.compile_seconds()
    jax.jit(lambda x: jnp.sin(x) + 1)(1.0)
    assert compiling.compile_seconds() > before
    spans = compiling.Spans()
    for span in (0, 1), (3, 4), (5, 6), (2, 7), (6, 8):
        spans.add(*span)
    assert spans.seconds == 7


@pytest.mark.parametrize(("limit", "seconds", "work"), [(10, 3, 7), (60, 25, 35), (1, 25, 1)])
def test_a_search_with_its_fair_part_is_not_warned_of(clock, limit, seconds, work):
    jd.design(PROBLEM, compiling_for(clock, [seconds]), time_limit=limit)
    assert clock.worked == pytest.approx(work, abs=2 * TICK)


@pytest.mark.parametrize("spent", [0, 8])
def test_a_starved_search_gets_half_of_the_limit_and_a_warning(clock, spent):
    with pytest.warns(jd.JaxdtafWarning, match=r"Compiling took 9 s.*again.*to 19\.") as told:
        jd.design(PROBLEM, compiling_for(clock, [9]), time_limit=10, spent=spent)
    assert (clock.worked, told[0].filename) == (pytest.approx(5, abs=2 * TICK), __file__)


def test_a_method_that_never_stops_compiling_still_ends(clock):
    with pytest.warns(jd.JaxdtafWarning, match="Compiling took"):
        jd.design(PROBLEM, compiling_for(clock, [], each=1), time_limit=2)
    assert clock.now < 14


def test_a_run_that_meets_its_goal_is_not_warned_of(clock):
    design = jd.design(PROBLEM, compiling_for(clock, [30]), time_limit=10, goal_db=-0.1)
    assert design.status == "goal_met"


@pytest.mark.parametrize(
    ("changes", "method", "init"),
    [
        ({}, jd.Gradient(shards=1), None),
        ({"phases": 2}, jd.Gradient(shards=1), None),
        ({"taps": 19, "max_loss_db": 0.5}, jd.Gradient(shards=1), None),
        (RELAXED, jd.SROCR(sdp="interior", zeta=1000), None),
        (RELAXED, jd.SROCR(sdp="interior", zeta=1000), "gradient"),
    ],
    ids=["gradient", "alphabet", "filter", "srocr", "warm start"],
)
def test_every_method_works_after_slow_compiling(clock, monkeypatch, changes, method, init):
    compiled, waiting = jd.Run.compiled, [30]

    def slowly(run):
        clock.compile(waiting.pop() if waiting else 0)
        compiled(run)

    monkeypatch.setattr(jd.Run, "compiled", slowly)
    # The clock moves by the call, so short calls use it up with little real work.
    monkeypatch.setattr("jaxdtaf.optimise.kernels.effort.Effort.steps_per_call", 16)
    monkeypatch.setattr("jaxdtaf.methods.alphabet.walks.WALK_STEPS", 4)
    monkeypatch.setattr("jaxdtaf.methods.alphabet.walks.BINARY_WALK_STEPS", 20)
    options = {"init": init, "time_limit": 10, "progress": lambda _: clock.work(0.2)}
    with pytest.warns(jd.JaxdtafWarning, match="Compiling took 30 s"):
        jd.design(PROBLEM.replace(**changes), method, **options)
    assert 4 < clock.worked < 8


def test_a_polish_by_bfgs_is_compiled_before_its_time_begins(monkeypatch):
    monkeypatch.setattr(peaks, "newton_cost", lambda *_, **__: np.inf)
    run = jd.Run(PROBLEM, criterion="ntpsl_db", seed=0, time_limit=None, progress=None)
    (polisher := polish.Polisher(run)).compile()
    start, before = np.arange(16.0) ** 2, compiling.compile_seconds()
    assert not np.allclose(polisher.rough(start, 1e-6), start)
    assert compiling.compile_seconds() == before


def test_a_search_for_the_length_warns_once(clock):
    from jaxdtaf.runs.goals import LengthSearch

    method = compiling_for(clock, [9] * 9)
    search = LengthSearch(lambda n: jd.Problem(n, 2, 0), -60, method, 0, 30, None, began=0.0)
    with pytest.warns(jd.JaxdtafWarning, match="Compiling took 27 s.*limit of 30 s") as told:
        assert len(search.run(4096).trials) == 3
    assert len(told) == 1


def test_a_study_repeats_a_starved_run(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxdtaf.studies.runner.write_report", lambda *_: None)
    study = jd.Study(
        problems={"p": PROBLEM}, methods={"m": compiling_for(clock, [9])}, time_limit=10
    )
    with ThreadPoolExecutor(1) as pool, warnings.catch_warnings(action="error"):
        (outcome,) = jd.sweep(study, tmp_path, executor=pool)
    assert (outcome.error, outcome.design.seconds) == (None, pytest.approx(10, abs=2 * TICK))
    assert clock.worked == pytest.approx(15, abs=4 * TICK)
