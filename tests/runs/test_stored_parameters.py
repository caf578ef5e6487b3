"""The values of a stage, from the design to the loaded result."""

import json
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdtaf as jd

DATA = Path(__file__).parents[1] / "data"
PULSE = jd.Pulse("gaussian:0.4", 8)  # a band over a quarter of the rate would need version 7
TAPS = np.hanning(19)[1:-1] * np.exp(0.1j * np.arange(17))


class Chirp(jd.Method):
    def solve(self, run):
        run.offer(jd.codes.p4(run.problem.length))


class Fir(jd.Stage):
    taps: np.ndarray

    def __call__(self, samples, rate):
        return jnp.convolve(samples, self.taps, "same")


class Nested(jd.Stage):
    layers: list
    table: dict

    def __call__(self, samples, rate):
        return samples * self.table["a/b"][0]


def problem_of(*chain):
    return jd.Problem(12, 3, 0.01, pulse=PULSE, chain=chain)


def saved(path, *chain):
    return jd.design(problem_of(*chain), Chirp()).save(path)


@pytest.mark.parametrize("taps", [TAPS, TAPS[:3], TAPS.real.astype(np.float32)])
def test_every_value_comes_back_as_it_was(tmp_path, taps):
    path = saved(tmp_path / "a.npz", Fir(taps), jd.Response(taps), Fir(2 * taps))
    again = jd.load(jd.load(path).save(tmp_path / "b.npz"))
    first, response, last = again.problem.chain
    np.testing.assert_array_equal(first.parameters["taps"], taps, strict=True)
    np.testing.assert_array_equal(last.parameters["taps"], 2 * taps)
    np.testing.assert_array_equal(response.parameters["taps"], taps)
    with np.load(path) as stored:
        np.testing.assert_array_equal(stored["stage_0/taps"], taps)
        assert stored["format_version"] == (7 if len(taps) > 16 else 5)
    described = jd.Problem.from_dict(again.problem.to_dict()).chain[0]
    np.testing.assert_array_equal(described.parameters["taps"], taps)


def test_nested_and_long_values_come_back(tmp_path):
    layer = eqx.nn.Linear(3, 2, key=jax.random.key(1))
    table = {"a/b": np.arange(1.0, 5000), "words": ("x", "1"), "ragged": ([1], [np.inf, 3])}
    table |= {"key": jax.random.key(5), "half": jnp.ones(2, jnp.bfloat16), "none": None}
    design = jd.load(saved(tmp_path / "a.npz", Nested([layer, np.tanh], table)))
    found = design.problem.chain[0].parameters
    np.testing.assert_array_equal(found["layers"][0]["weight"], layer.weight)
    np.testing.assert_array_equal(found["table"]["a/b"], table["a/b"])
    assert [each.tolist() for each in found["table"]["ragged"]] == [[1], [np.inf, 3]]
    assert (found["table"]["key"].tolist(), found["table"]["half"].tolist()) == ([0, 5], [1, 1])
    assert (found["table"]["words"], found["table"]["none"]) == (["x", "1"], None)
    assert len(json.dumps(design.summary())) < 5000


@pytest.mark.parametrize(
    "stage",
    [
        jd.Taper("hann"),
        jd.Taper(np.hamming(40)),
        jd.Response(TAPS),
        jd.Amplifier("rapp:3:2"),
        jd.Amplifier([[-9, 20, 0], [3, 18, 5]], drive_db=1),
    ],
    ids=str,
)
def test_a_built_in_stages_parameters_make_it_again(stage):
    assert type(stage)(**stage.parameters) == stage


def test_a_stage_may_have_a_field_called_parameters(tmp_path):
    class Gain(jd.Stage):
        parameters: np.ndarray
        other: float

        def __call__(self, samples, rate):
            return samples * self.parameters[0]

    (stage,) = jd.load(saved(tmp_path / "a.npz", Gain(np.array([2.0]), 1.0))).problem.chain
    assert stage.parameters["parameters"].tolist() == [2.0]


def test_stored_results_give_the_values_that_they_have():
    np.testing.assert_allclose(
        jd.load(DATA / "result-v7.npz").problem.chain[0].parameters["taps"], TAPS, atol=1e-15
    )
    assert jd.load(DATA / "result-v5.npz").problem.chain[2].parameters["turn"].shape == ()


def test_a_checkpoint_that_gives_only_an_arrays_shape_resumes(tmp_path):
    jd.design(problem_of(Fir(TAPS)), Chirp(), checkpoint=(path := tmp_path / "a.npz"))
    with np.load(path) as stored:
        members = dict(stored)
    notes = json.loads(str(members["notes"])) | {"seconds": 1000}
    notes["identity"]["chain"][0]["parameters"]["taps"] = "an array of shape (17,)"
    np.savez(path, **members | {"notes": json.dumps(notes)})
    with pytest.raises(jd.InputError, match="another problem"):
        jd.design(problem_of(Fir(TAPS[::-1])), Chirp(), checkpoint=path)
    assert jd.design(problem_of(Fir(TAPS)), Chirp(), checkpoint=path).seconds > 1000
