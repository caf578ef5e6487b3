"""What a file keeps of a chain: a description of each stage, and the samples that it gave.

Nothing in a file is ever run. Where a stage's code is absent, those samples stand in for it.
"""

import json
from collections.abc import Iterable, Mapping
from hashlib import sha256
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.waveforms.amplifiers import Amplifier
from jaxdtaf.waveforms.converter import Converter
from jaxdtaf.waveforms.fm import FM
from jaxdtaf.waveforms.linear import Response, Taper
from jaxdtaf.waveforms.measured import MeasuredPulse
from jaxdtaf.waveforms.parameters import (
    LISTED_VALUES,
    Value,
    arrays_in,
    as_plain,
    field_values,
    is_random_key,
    restored,
    was_listed,
)
from jaxdtaf.waveforms.stages import Stage, is_traced
from jaxdtaf.waveforms.transmitter_model import TransmitterModel

# The built-in stages, which a file holds whole, in the order that the command gives them.
BUILT_IN: dict[str, Any] = {
    "fm": FM,
    "taper": Taper,
    "converter": Converter,
    "transmitter": TransmitterModel,
    "response": Response,
    "amplifier": Amplifier,
    "measured": MeasuredPulse,
}

SAME_CHIP = 1e-12  # chips that differ by less have only been scaled to unit power again
MOST_MEMBERS = 4000  # a file with over 4096 arrays is refused, and a result has others too
MEMBER = "stage_{}"  # the start of the names of a stage's arrays in a result, by its place


class StoredStage(Stage):
    """A user's stage as a file describes it.

    Attributes:
        description: The stage's `name`, `parameters`, `fingerprint` and `added_samples`, as JSON.
        arrays: In a result: the exact values of its parameters, by their paths.
        chips: In a result: its chips.
        outputs: For the chain and for each corner that the stage is in, the rest of their stages,
            and what all of them made of those chips.
        is_periodic: Whether those are one period.
    """

    description: str = eqx.field(static=True)
    arrays: dict[str, np.ndarray] = eqx.field(default_factory=dict)
    chips: Any = None
    outputs: tuple[tuple[tuple[Stage, ...], np.ndarray], ...] = ()
    is_periodic: bool = eqx.field(default=False, static=True)

    @property
    def parameters(self) -> dict[str, Value]:  # type: ignore[override]
        """The values that the stage had, by name, with the numbers in arrays."""
        stated = json.loads(self.description).get("parameters", {})
        return cast("dict[str, Value]", restored(dict(stated), self.arrays))

    def output_length(self, count: int, rate: int) -> int:
        return count + int(json.loads(self.description).get("added_samples", 0))

    @property
    def is_analogue(self) -> bool:  # type: ignore[override]
        return bool(json.loads(self.description).get("is_analogue"))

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


def built_in(stage: Any) -> dict[str, Any] | None:
    """A built-in stage in values that JSON can hold; None for any other."""
    name = next((name for name, kind in BUILT_IN.items() if type(stage) is kind), None)
    return None if name is None else {"name": name, "parameters": stage.arguments()}


def described(stage: Stage, outputs: np.ndarray, added: int) -> dict[str, Any]:
    """A user's stage in values that JSON can hold.

    Its fingerprint is of its parameters and of what it makes of a fixed code. So it changes with
    the stage's behaviour, wherever that is defined, and not with its comments.
    """
    rng = np.random.default_rng(0)
    sums = outputs.ravel() @ rng.standard_normal((outputs.size, 2)) / np.linalg.norm(outputs)
    digest = sha256(str(np.round(sums, 4) + 0.0).encode())  # few digits, which machines agree on
    for leaf in filter(eqx.is_array_like, jax.tree.leaves(stage)):
        digest.update(str(leaf).encode() if is_random_key(leaf) else np.asarray(leaf).tobytes())
    return {
        "name": str(stage),
        "parameters": as_plain(field_values(stage)),
        "fingerprint": digest.hexdigest()[:12],
    } | {k: v for k, v in (("added_samples", added), ("is_analogue", stage.is_analogue)) if v}


def members_of(chain: tuple[Stage, ...]) -> dict[str, np.ndarray]:
    """Every array among the parameters of these stages, by its name in a result."""
    members: dict[str, np.ndarray] = {}
    for place, stage in enumerate(chain):
        is_own = stage.can_run and type(stage) not in BUILT_IN.values()
        values = field_values(stage) if is_own else stage.parameters
        members.update(arrays_in(values, MEMBER.format(place)))
    if len(members) > MOST_MEMBERS:  # the descriptions list the others
        return {name: array for name, array in members.items() if array.size > LISTED_VALUES}
    return members


def with_arrays(chain: tuple[Stage, ...], members: Mapping[str, np.ndarray]) -> tuple[Stage, ...]:
    """A stored chain whose stages have their arrays from these members of a result."""

    def filled(place: int, stage: Stage) -> Stage:
        if not isinstance(stage, StoredStage):
            return stage
        start = MEMBER.format(place)
        names = [name for name in members if name.startswith(f"{start}/")]
        return StoredStage(stage.description, {n.removeprefix(start): members[n] for n in names})

    return tuple(filled(place, stage) for place, stage in enumerate(chain))


def has_long_parameters(descriptions: list[dict[str, Any]]) -> bool:
    """Whether a user's stage has values that results before version 7 left out."""
    own = [each.get("parameters", {}) for each in descriptions if "fingerprint" in each]
    return not all(was_listed(value) for parameters in own for value in parameters.values())


def with_samples(stages: tuple, chips: np.ndarray, samples: np.ndarray, periodic: bool) -> tuple:
    """A stored chain that gives these samples for these chips."""
    before, first, after = _split(stages)
    chips, samples = np.atleast_2d(chips, samples)
    outputs = *first.outputs, (before + after, samples)
    kept = StoredStage(first.description, first.arrays, chips, outputs, periodic)
    return *before, kept, *after


def looked_up(stages: tuple[Stage, ...], chips: Any, periodic: bool) -> np.ndarray:
    """The stored samples of these chips. Any others need the stages' code."""
    before, kept, after = _split(stages)
    samples = dict(kept.outputs).get(before + after)
    if samples is not None and kept.is_periodic == periodic and not is_traced(chips):
        rows = np.reshape(chips, (-1, 1, chips.shape[-1]))
        if rows.shape[-1] == kept.chips.shape[-1]:
            is_same = np.abs(rows - kept.chips).max(axis=-1) < max(SAME_CHIP, _digits(rows))
            if is_same.any(axis=1).all():
                return samples[is_same.argmax(axis=1)].reshape(*chips.shape[:-1], -1)
    names = ", ".join(str(stage) for stage in stages if not stage.can_run)
    raise InputError(
        f"A result stores the samples of its own chips, but not the code of its stage {names}, "
        "which this needs; give the stage again with --stage FILE.py (chain=), or drop it with "
        "--stage none."
    )


def _split(stages: tuple) -> tuple[tuple, StoredStage, tuple]:
    """The stages before the first whose code is absent, that one, and those after it."""
    place = [stage.can_run for stage in stages].index(False)
    return stages[:place], stages[place], stages[place + 1 :]


def _as_stage(given: Any) -> Stage:
    if isinstance(given, TransmitterModel) and given.amplitude is None:
        return given.at(given.peak)
    if isinstance(given, Stage):
        return given
    if isinstance(given, Mapping) and given.get("name") in BUILT_IN and "fingerprint" not in given:
        return BUILT_IN[given["name"]](**given.get("parameters", {}))
    if isinstance(given, Mapping) and isinstance(given.get("name"), str):
        return StoredStage(json.dumps(given))
    remedy = "give instances of subclasses of jaxdtaf.Stage"
    if isinstance(given, type) and issubclass(given, Stage):
        remedy = f"give an instance of it, as in {given.__name__}()"
    raise InputError(f"The chain has {given!r:.60}; {remedy}.")


def _digits(rows: np.ndarray) -> float:
    return 4 * float(np.finfo(rows.dtype).eps)
