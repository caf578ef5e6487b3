"""A user's stage, from the design to the stored result."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdtaf as jd
from tests import designs, reference, shortcuts
from tests.stages import Kerr, level_db, through_kerr

PULSE = jd.Pulse("rrc:0.5:4", 4)
PROBLEM = jd.Problem(20, 3, 0.01, pulse=PULSE, chain=[Kerr()], min_delay=2)
QUICK = jd.Gradient(evaluations=10_000, shards=2)


@pytest.fixture(scope="module")
def design():
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.hurry_polish(patch)
        return jd.design(PROBLEM, QUICK)


def stage(function):
    return type("Mine", (jd.Stage,), {"__call__": lambda self, x, rate: function(x)})()


def test_the_level_is_that_of_the_samples_that_are_sent(design):
    samples = through_kerr(design.code, PULSE)
    np.testing.assert_allclose(design.samples, samples, atol=1e-12)
    np.testing.assert_allclose(jd.waveform(design), samples, atol=1e-6)
    assert design.metrics.ntpsl_db == pytest.approx(level_db(samples, PROBLEM), abs=1e-3)


@pytest.mark.usefixtures("brief_polish")
def test_a_design_through_it_beats_one_that_ignores_it(design):
    blind = jd.design(PROBLEM.replace(chain=[]), QUICK)
    assert design.metrics.ntpsl_db < jd.evaluate(blind, PROBLEM).ntpsl_db - 6


def test_a_result_opens_and_is_proven_without_the_stages_code(design, tmp_path):
    loaded = jd.load(path := design.save(tmp_path / "a.npz"))
    assert not isinstance(loaded.problem.chain[0], Kerr)
    assert loaded.summary() == design.summary()
    assert loaded.summary()["chain"][0]["parameters"] == {"turn": 0.8}
    np.testing.assert_array_equal(jd.load(loaded.save(tmp_path / "b.npz")).samples, design.samples)
    wider = {"max_lag": 6, "max_doppler": 0.05}
    assert jd.evaluate(loaded, **wider).ntpsl_db == jd.evaluate(design, **wider).ntpsl_db
    assert jd.peak_db(loaded) == pytest.approx(design.metrics.ntpsl_db, abs=1e-3)
    assert jd.phase_error_db(loaded) == pytest.approx(jd.phase_error_db(design))
    for call in (
        lambda: jd.evaluate(reference.random_code(20), loaded.problem),
        lambda: jd.evaluate(loaded, pulse="half-sine"),
        lambda: jd.design(loaded.problem),
    ):
        with pytest.raises(jd.InputError, match=r"stage Kerr.*--stage"):
            call()
    with np.load(path) as stored:
        members = dict(stored)
    assert members["format_version"] == 7  # for a band over a quarter of the sample rate
    members["samples"][7] += 0.3
    np.savez(path, **members)
    with pytest.warns(jd.JaxdtafWarning, match="has been changed"):
        level = jd.load(path).metrics.ntpsl_db
    assert level == pytest.approx(level_db(members["samples"], PROBLEM), abs=1e-3)


def test_a_result_with_a_pulse_stores_its_samples(tmp_path, design):
    shaped = design.for_problem(PROBLEM.replace(chain=[]))
    with np.load(shaped.save(tmp_path / "a.npz")) as stored:
        np.testing.assert_allclose(stored["samples"], through_kerr(design.code, PULSE, 0))
        assert stored["format_version"] == 7


@pytest.mark.parametrize(("chain", "version"), [([], 3), ([Kerr(0.1)], 5)])
def test_a_band_that_is_finely_sampled_keeps_the_older_format(tmp_path, chain, version):
    problem = PROBLEM.replace(pulse=jd.Pulse("rrc:0.5:4", 8), chain=chain)
    with np.load(designs.of(jd.codes.p4(20), problem).save(tmp_path / "a.npz")) as stored:
        assert stored["format_version"] == version


def test_a_checkpoint_is_of_one_chain(tmp_path):
    method, path = jd.Gradient(evaluations=2000, polish=False), tmp_path / "a.checkpoint"
    jd.design(PROBLEM, method, checkpoint=path)
    jd.design(PROBLEM.replace(chain=[Kerr()]), method, checkpoint=path)
    with pytest.raises(jd.InputError, match="another problem"):
        jd.design(PROBLEM.replace(chain=[Kerr(0.7)]), method, checkpoint=path)


def test_the_fingerprint_follows_behaviour_that_is_not_in_the_parameters():
    found = [PROBLEM.replace(chain=[stage(lambda x, k=k: x + k * x**2)]) for k in (0.1, 0.1, 0.2)]
    first, same, other = (json.dumps(each.to_dict()) for each in found)
    assert first == same != other


def test_a_chain_starts_with_its_pulse_or_with_rectangular_chips():
    assert jd.Problem(20, 3, 0.01, chain=[PULSE, Kerr()], min_delay=2) == PROBLEM
    assert PROBLEM.replace(chain=[jd.Pulse("half-sine")]).pulse.name == "half-sine"
    assert isinstance(PULSE, jd.Stage)
    plain, code = jd.Problem(20, 3, 0.01, chain=Kerr(0.0)), reference.random_code(20)
    np.testing.assert_allclose(jd.waveform(code, plain), np.repeat(code, 8), atol=1e-6)
    assert plain.replace(chain=[]) == jd.Problem(20, 3, 0.01)


@pytest.mark.usefixtures("no_warm_start")
def test_constraints_sets_and_alphabets_go_through_it():
    problem = PROBLEM.replace(length=12, codes=2, phases=8, notches=[(0.2, 0.22, 6)])
    found = jd.design(problem, jd.Gradient(evaluations=6000))
    samples = np.array([through_kerr(code, PULSE) for code in found.code])
    np.testing.assert_allclose(found.samples, samples, atol=1e-12)
    np.testing.assert_allclose(found.code**8, 1, atol=1e-12)
    assert found.metrics.notches[0].met


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x * jnp.nan, "gives NaN"),
        (lambda x: 0 * x, "no energy"),
        (lambda x: x[::2], r"shape \(47,\) for 93 samples"),
        (lambda x: None, "gives NoneType"),
        (lambda x: np.tanh(np.asarray(x)), "cannot be traced.*jax.numpy"),
        (lambda x: x if x[0].real > 0 else -x, "cannot be traced.*jnp.where"),
        (lambda x: jnp.round(4 * x.real) + 0j, "gradient of zero"),
        (lambda x: x + jnp.sqrt(jnp.abs(x) ** 2 - jnp.abs(x) ** 2), "gradient of NaN"),
        pytest.param(
            lambda x: x + np.random.default_rng().normal(size=len(x)),
            "other samples each time",
            marks=pytest.mark.clears_caches,
        ),
    ],
)
def test_a_faulty_stage_is_named_before_the_search(function, words):
    problem = PROBLEM.replace(chain=[stage(function), Kerr()])
    with pytest.raises(jd.InputError, match=f"The stage Mine .*{words}"):
        jd.design(problem, progress=lambda _: pytest.fail("The search began."))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jd.design(PROBLEM, jd.SROCR()), "SROCR does not combine with .* a chain"),
        (lambda: PROBLEM.replace(chain=[Kerr]), r"as in Kerr\(\)"),
        (lambda: PROBLEM.replace(chain=[jnp.tanh]), "subclasses of jaxdtaf.Stage"),
        (lambda: PROBLEM.replace(chain=[Kerr(), PULSE]), "first in the chain"),
    ],
)
def test_what_does_not_combine_is_refused(call, words):
    with pytest.raises(jd.InputError, match=words):
        call()


def test_a_filtered_code_and_a_stage_are_pytrees():
    pair = jax.jit(lambda pair: jax.tree.map(jnp.negative, pair))(jd.Filtered(jnp.ones(3)))
    assert (pair.code.tolist(), pair.filter) == ([-1, -1, -1], None)
    assert jax.tree.leaves(Kerr(2.0)) == [2.0]


def test_results_show_a_short_summary(design):
    for item in design, design.metrics:
        assert len(repr(item)) < 300
        assert f"{design.metrics.ntpsl_db:.3f} dB" in repr(item)
        assert "Proven bound" in item._repr_html_()
    odd = design.for_problem(PROBLEM.replace(chain=[type("<b>", (Kerr,), {})()]))
    assert "<b>" not in odd._repr_html_()


def test_a_result_with_a_filter_opens_without_the_stages_code(design, tmp_path):
    best = jd.design_filter(design, taps=22)
    assert jd.load(best.save(tmp_path / "a.npz")).summary() == best.summary()


@pytest.mark.clears_caches
def test_a_stage_that_has_changed_through_a_global_is_run_anew():
    turns, code = [0.5], reference.random_code(20)
    problem = PROBLEM.replace(chain=[stage(lambda x: x * jnp.exp(1j * turns[0] * abs(x) ** 2))])
    stored = []
    for turn in 0.5, 2:
        turns[0] = turn
        level = level_db(through_kerr(code, PULSE, turns[0]), PROBLEM)
        assert jd.evaluate(code, problem).ntpsl_db == pytest.approx(level, abs=1e-3)
        stored.append(problem.to_dict())
    assert stored[0] != stored[1]


GAINS, TURN = np.linspace(0.5, 1, 93), np.array(0.3)


class WithArrays(jd.Stage):
    turn: np.ndarray

    def __call__(self, samples, rate):
        return samples * GAINS * jnp.exp(1j * (self.turn + TURN) * jnp.abs(samples) ** 2)


@pytest.mark.parametrize("limit", [None, 2.5])
@pytest.mark.usefixtures("brief_polish", "no_warm_start")
def test_numpy_arrays_in_a_stage_serve_both_precisions(limit, monkeypatch):
    monkeypatch.setattr("jaxdtaf.optimise.newton.polish.DEFAULT_WORK", 1e10)
    chain = [WithArrays(np.array(0.2)), jd.Amplifier("rapp:2:3")]
    found = jd.design(
        PROBLEM.replace(chain=chain, max_bandwidth=limit), jd.Gradient(evaluations=2000)
    )
    assert (found.status, found.history["stage"][-1]) == ("completed", "polish")
    assert found.metrics.ntpsl_db == pytest.approx(level_db(found.samples, PROBLEM), abs=1e-3)
