"""How many samples stages make of a code, which is known without JAX and without running them."""

from typing import Any


def samples_per_entry(stages: tuple[Any, ...]) -> int:
    """The samples that a pulse or FM makes of each chip; 1 where the entries are samples."""
    return 1 if not stages or stages[0].takes_samples else stages[0].rate


def sample_count(stages: tuple[Any, ...], count: int, periodic: bool = False) -> int:
    """The samples that come out for `count` entries."""
    if periodic:
        return count * samples_per_entry(stages)
    for stage in stages:
        count = stage.output_length(count, stages[0].rate)
    return count
