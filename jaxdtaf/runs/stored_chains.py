"""What a result's file holds of its chain and corners, and how that stands in for their code."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxdtaf.codes import as_codes
from jaxdtaf.errors import InputError
from jaxdtaf.problem import Problem
from jaxdtaf.waveforms.chain import Chain

if TYPE_CHECKING:
    from jaxdtaf.waveforms.stages import Stage

CORNER = "corner_{}_"  # the start of the names of a corner's members, by its number from 1


def chain_members(problem: Problem, code: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays of every stage's parameters, and the samples that leave each other corner."""
    if not problem.chains:
        return {}
    from jaxdtaf.waveforms.stored import members_of

    members, chips = members_of(problem.chain), problem.link.normalised(code)
    for number, corner in enumerate(problem.corners, 1):
        samples = Chain(problem.digital_stages + corner, periodic=problem.periodic).sent(chips)
        own = members_of(corner) | {"samples": samples}
        members |= {CORNER.format(number) + name: array for name, array in own.items()}
    return members


def with_stored_samples(
    problem: Problem, code: np.ndarray, members: Mapping[str, np.ndarray]
) -> Problem:
    """The problem with the file's samples and values in place of stages whose code is absent."""
    if all(stage.can_run for stages in problem.chains for stage in stages):
        return problem
    from jaxdtaf.waveforms.stored import with_arrays, with_samples

    def standing_in(stages: "tuple[Stage, ...]", stored: np.ndarray) -> "tuple[Stage, ...]":
        chain, samples = Chain(stages, periodic=problem.periodic), as_codes(stored)
        if chain.can_run:
            return stages
        if samples.shape != (shape := (*code.shape[:-1], chain.sample_count(code.shape[-1]))):
            raise InputError(f"its samples have the shape {samples.shape}, not {shape}")
        return with_samples(stages, problem.link.normalised(code), samples, problem.periodic)

    count, first = len(problem.digital_stages), len(problem.stages) - len(problem.chain)
    digital, analogue = problem.digital_stages, problem.chain[:0]
    if problem.chain:
        stages = problem.stages[:first] + with_arrays(problem.chain, members)
        stages = standing_in(stages, members["samples"])
        digital, analogue = stages[:count], stages[count:]
    corners = []
    for number, corner in enumerate(problem.corners, 1):
        start = CORNER.format(number)
        own = {
            name.removeprefix(start): members[name] for name in members if name.startswith(start)
        }
        stages = standing_in(digital + with_arrays(corner, own), own["samples"])
        digital = stages[:count]  # one of these may now stand in for this corner too
        corners.append(stages[count:])
    return problem.replace(
        chain=digital + analogue,
        corners=corners,
        main_lobe_ends=problem.main_lobe_ends,
        delay=problem.delay,
    )
