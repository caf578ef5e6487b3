"""What is compiled, by count: a stage's new numbers, the kinds of descent, and the background."""

import math
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf import compiling
from jaxdtaf.devices import double_precision
from jaxdtaf.optimise.kernels.choice import one_of
from jaxdtaf.optimise.kernels.norms import MOST_WHOLE_P, log_norm
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.projection import Signals
from jaxdtaf.optimise.kernels.samplers import as_dtype
from jaxdtaf.optimise.newton import dense
from jaxdtaf.optimise.search import moves
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.runs.run import Run
from jaxdtaf.waveforms import running

LENGTH = 8
ANGLES = np.random.default_rng(0).uniform(-1, 1, (LENGTH, 2))
TABLE = np.array([[-20, 0, 0], [0, -1, 4], [5, -4, 9.0]])


class Kerr(jd.Stage):
    turn: float

    def __call__(self, samples, rate):
        return samples * jnp.exp(1j * self.turn * samples.real**2)


class Branching(jd.Stage):
    """Only its `turn` can be traced."""

    turn: float
    threshold: float = 1.0
    copies: int = 2

    def __call__(self, samples, rate):
        mean = jnp.stack([samples] * self.copies).mean(0)
        return mean * jnp.exp(1j * self.turn * samples.real) if self.threshold > 0 else mean


class Padding(jd.Stage):
    chips: float

    def __call__(self, samples, rate):
        return jnp.pad(samples, (0, round(self.chips * rate)))

    def output_length(self, count, rate):
        return count + round(self.chips * rate)


class AskingTheType(jd.Stage):
    gain: float

    def __call__(self, samples, rate):
        return samples + self.gain if isinstance(self.gain, float) else samples


class InPhysicalUnits(jd.Stage):
    hertz: float

    def __call__(self, samples, rate):
        return samples + self.hertz**5 / 1e49


@pytest.fixture
def compiled():
    """The names of the kernels that XLA is asked for, whether or not a cache on disk has them."""
    names = []

    def listen(event, seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


def through(stage):
    return jd.Problem(LENGTH, 3, 0, chain=[jd.FM(2), stage])


def entries(variables, angles):
    return variables.entries(angles)[0]


def program(stage):
    """A kernel's text, which is what the cache on disk knows it by."""
    variables = as_dtype(variables_of(cuts_of(through(stage)).table), np.float32)
    return jax.jit(entries).lower(variables, ANGLES).as_text()


def test_a_design_with_new_numbers_compiles_nothing(compiled, monkeypatch):
    monkeypatch.setattr("jaxdtaf.optimise.newton.polish.DEFAULT_WORK", 1.0)  # a step in each stage

    def design(turn, backoff):
        chain = [jd.FM(2), Kerr(turn), jd.Amplifier(f"rapp:2:{backoff}")]
        problem = jd.Problem(LENGTH, 3, 0, chain=chain)
        return jd.design(problem, jd.Gradient(evaluations=300), init=np.exp(1j * ANGLES[:, 0]))

    first = design(0.5, 0)
    assert compiled.count("jit(_descend)") == 1
    compiled.clear()
    assert design(0.9, 3).metrics.ntpsl_db != first.metrics.ntpsl_db
    assert compiled == []


@pytest.mark.parametrize(
    "make",
    [
        lambda x: jd.Amplifier(f"rapp:{1 + x}:{x}"),
        lambda x: jd.Amplifier(f"limiter:{-x}"),
        lambda x: jd.Amplifier(TABLE * (1 + x), drive_db=x),
        lambda x: jd.Response([1, x * 1j, 0.1]),
        lambda x: jd.Taper([x, 1, x]),
        Kerr,
        Branching,
    ],
    ids=["rapp", "limiter", "table", "response", "taper", "own", "branching"],
)
def test_new_numbers_give_the_same_program(make):
    assert program(make(0.25)) == program(make(0.5))


@pytest.mark.parametrize(
    ("stage", "traced"),
    [
        (Kerr(0.5), 1),
        (Branching(0.5), 1),
        (Branching(0.5, threshold=-1.0), 1),
        (Padding(1.5), 0),
        (AskingTheType(0.5), 0),
        (InPhysicalUnits(5.6e9), 0),
    ],
    ids=str,
)
def test_numbers_that_python_needs_stay_static(stage, traced):
    problem = through(stage)
    assert len(running.as_arguments(problem.stages, LENGTH, False).numbers) == traced
    variables = variables_of(cuts_of(problem).table)
    found = jax.jit(entries)(as_dtype(variables, np.float32), ANGLES)
    expected = jax.jit(lambda angles: entries(variables, angles))(ANGLES)  # with constants
    np.testing.assert_allclose(found, expected, atol=1e-5)
    np.testing.assert_allclose(entries(variables, ANGLES), expected, atol=1e-5)


@pytest.mark.clears_caches
def test_a_changed_global_is_noticed_beside_a_new_number():
    scale = [1.0]

    class Scaled(Kerr):
        def __call__(self, samples, rate):
            return Kerr(self.turn * scale[0])(samples, rate)

    def level(stage):
        return jd.evaluate(np.exp(1j * ANGLES[:, 0]), through(stage)).ntpsl_db

    level(Scaled(0.25))
    scale[0] = 2.0
    assert level(Scaled(0.5)) == pytest.approx(level(Kerr(1.0)))


@pytest.mark.parametrize("limit", [{"ceiling_db": -8}, {"max_bandwidth": 0.9}], ids=str)
def test_one_kernel_serves_every_kind_of_descent(compiled, limit):
    chain = [jd.FM(2)] if "max_bandwidth" in limit else []
    problem = jd.Problem(LENGTH, 3, 0.01, chain=chain, **limit)
    run = jd.Run(problem, criterion="ntpsl_db", seed=0, time_limit=None, progress=None)
    own, budget = moves.Moves(problem, "peak", 1, lambda: 2.0), Budget(run, math.inf)
    starts = np.resize(ANGLES, (LENGTH, own.width))
    rough, fine = (own.descend(starts, p, 1, budget)[1] for p in (moves.ROUGH_P, moves.FINE_P))
    whitened = own.whiten(starts, 1.0, 1, budget)[1]
    assert compiled.count("jit(_descend)") == 1

    @jax.jit
    def separately(objective, whitening, angles, levels):
        x = objective.signals(angles)
        return (
            objective.level(x, moves.ROUGH_P) + objective.excess(x, moves.ROUGH_STIFFNESS),
            objective.batched(angles, moves.FINE_P, moves.FINE_P),
            whitening(objective, x, levels) + objective.excess(x, moves.WHITENING_STIFFNESS),
        )

    expected = separately(own._objective, own._whitening, starts, own._levels(starts, 1.0))
    np.testing.assert_allclose([rough, fine, whitened], expected, atol=1e-3)


def test_a_chosen_term_has_its_own_gradient():
    terms = [lambda x: (x.angles**2 * x.power).sum(0), lambda x: jnp.sin(x.angles).sum(0)]

    @jax.jit
    @jax.grad
    def gradient(angles, index):
        return one_of(index, terms, Signals(angles, power=jnp.full((1, 1), 3.0))) @ np.arange(2.0)

    for index, expected in enumerate([6 * ANGLES, np.cos(ANGLES)]):
        np.testing.assert_allclose(gradient(ANGLES, index), expected * [0, 1], atol=1e-5)


def test_compiling_in_the_background_counts_only_while_it_is_waited_for():
    may_compile, has_compiled = threading.Event(), threading.Event()

    def job():
        may_compile.wait(60)
        jax.jit(lambda x: x + 1)(1.0)
        has_compiled.set()

    with compiling.in_background(job):
        jax.jit(lambda x: x + 2)(1.0)  # which starts the job
        before = compiling.compile_seconds()
        may_compile.set()
        assert has_compiled.wait(60)
        assert compiling.compile_seconds() == before
    before = compiling.compile_seconds()
    with compiling.in_background(job):
        pass
    assert compiling.compile_seconds() > before


def test_an_error_in_the_background_is_raised():
    with pytest.raises(ZeroDivisionError), compiling.in_background(lambda: 1 / 0):
        pass


def test_the_dense_polish_compares_no_stages_between_its_steps(monkeypatch):
    def function(backoff):
        problem = through(jd.Amplifier(f"rapp:2:{backoff}"))
        table = cuts_of(problem).table
        run = Run(problem, criterion="peak", seed=0, time_limit=None, progress=None)
        polisher = dense.DensePolisher(run, table, variables_of(table), sums=False)
        return polisher._function(polisher.descent(ANGLES[:, 0]), table, 4096)

    with double_precision():
        first, second = function(0), function(3)
        value = first(ANGLES[:, 0])[0]
        monkeypatch.setattr("jaxdtaf.waveforms.stages._key", None)
        assert second(ANGLES[:, 0])[0] != value


@pytest.mark.parametrize("dtype", MOST_WHOLE_P)
def test_a_traced_whole_p_gives_the_norm_up_to_the_sharpest(dtype):
    powers, p = np.linspace(0.99, 1, 7, dtype=dtype)[:, None], MOST_WHOLE_P[dtype]
    with double_precision():
        found = jax.jit(log_norm)((powers,), np.int32(p))
    assert found[0] == pytest.approx(np.log((powers ** (p / 2)).sum()) * 2 / p, rel=1e-5)
    assert max(p for p, _ in (*dense.FINE, dense.MENDING)) <= MOST_WHOLE_P["float64"]
