"""What a file keeps of a chain: a description of each stage, and the samples that it gave.

Nothing in a file is ever run. Where a stage's code is absent, those samples stand in for it.
"""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from hashlib import sha256
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.stages import Stage, is_traced

SAME_CHIP = 1e-12  # chips that differ by less have only been scaled to unit power again
LISTED_VALUES = 16  # an array of parameters with more is described by its shape


class StoredStage(Stage):
    """A user's stage as a file describes it.

    Attributes:
        description: The stage's `name`, `parameters`, `fingerprint` and `added_samples`, as JSON.
        before, chips, samples: For the last stage of a result: the stages that came before it, the
            result's chips, and what the whole chain made of those.
    """

    description: str = eqx.field(static=True)
    before: tuple[Stage, ...] = ()
    chips: Any = None
    samples: Any = None

    def output_length(self, count: int, rate: int) -> int:
        return count + int(json.loads(self.description).get("added_samples", 0))

    @property
    def can_run(self) -> bool:
        return False

    def __str__(self) -> str:
        return str(json.loads(self.description)["name"])

    def __repr__(self) -> str:
        return f"<stored {self}>"


def as_stages(given: Any) -> tuple[Stage, ...]:
    """Checked stages, from one or several of them, or from their stored descriptions."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Stage)
    return tuple(map(_as_stage, given if is_several else [given]))


def described(stage: Stage, outputs: np.ndarray, added: int) -> dict[str, Any]:
    """A user's stage in values that JSON can hold.

    Its fingerprint is of its parameters and of what it makes of a fixed code. So it changes with
    the stage's behaviour, wherever that is defined, and not with its comments.
    """
    rng, fields = np.random.default_rng(0), dataclasses.fields(stage)
    sums = outputs.ravel() @ rng.standard_normal((outputs.size, 2)) / np.linalg.norm(outputs)
    digest = sha256(str(np.round(sums, 4) + 0.0).encode())  # few digits, which machines agree on
    for leaf in filter(eqx.is_array_like, jax.tree.leaves(stage)):
        digest.update(str(leaf).encode() if _is_key(leaf) else np.asarray(leaf).tobytes())
    return {
        "name": str(stage),
        "parameters": {field.name: _plain(getattr(stage, field.name)) for field in fields},
        "fingerprint": digest.hexdigest()[:12],
    } | ({"added_samples": added} if added else {})


def with_samples(stages: tuple[Stage, ...], chips: np.ndarray, samples: np.ndarray) -> tuple:
    """A stored chain that gives these samples for these chips."""
    *before, last = stages
    record = json.dumps({"name": str(last)}) if last.can_run else vars(last)["description"]
    return *before, StoredStage(record, tuple(before), *np.atleast_2d(chips, samples))


def looked_up(stages: tuple[Stage, ...], chips: Any) -> np.ndarray:
    """The stored samples of these chips. Any others need the stages' code."""
    last = stages[-1]
    if isinstance(last, StoredStage) and last.before == stages[:-1] and not is_traced(chips):
        rows = np.reshape(chips, (-1, 1, chips.shape[-1]))
        if rows.shape[-1] == last.chips.shape[-1]:
            is_same = np.abs(rows - last.chips).max(axis=-1) < max(SAME_CHIP, _digits(rows))
            if is_same.any(axis=1).all():
                return last.samples[is_same.argmax(axis=1)].reshape(*chips.shape[:-1], -1)
    names = ", ".join(str(stage) for stage in stages if not stage.can_run)
    raise InputError(
        f"A result stores the samples of its own chips, but not the code of its stage {names}, "
        "which this needs; give the stage again with --stage FILE.py (chain=), or drop it with "
        "--stage none."
    )


def _as_stage(given: Any) -> Stage:
    if isinstance(given, Stage):
        return given
    if isinstance(given, Mapping) and isinstance(given.get("name"), str):
        return StoredStage(json.dumps(given))
    remedy = "give instances of subclasses of jaxdtaf.Stage"
    if isinstance(given, type) and issubclass(given, Stage):
        remedy = f"give an instance of it, as in {given.__name__}()"
    raise InputError(f"The chain has {given!r:.60}; {remedy}.")


def _digits(rows: np.ndarray) -> float:
    return 4 * float(np.finfo(rows.dtype).eps)


def _is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return type(value).__name__
    if array.dtype.kind not in "biufc":
        return type(value).__name__
    if array.size > LISTED_VALUES:
        return f"an array of shape {array.shape}"
    is_plain = array.dtype.kind != "c" and np.isfinite(array).all()
    return (array if is_plain else array.astype(str)).tolist()
