"""Spectrum masks: limits on the spectrum, against its peak, beyond offsets from the carrier."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from jaxdtaf.errors import InputError, parse_number, real_number
from jaxdtaf.problem.units import Radar, needed_radar, parse_quantity
from jaxdtaf.problem.zones import LOWEST_CEILING_DB

Side = Literal["both", "lower", "upper"]
_EXAMPLES = "0.75:-40,1.5:-64 or 3MHz:-40,8MHz:-60"


@dataclass(frozen=True)
class MaskStep:
    """From `offset` cycles per chip outwards, the spectrum stays `level_db` or more under its peak.

    Attributes:
        offset: The distance from the carrier, which is over 0 on either side.
        side: Whether the step holds under the carrier, over it, or on both sides.
    """

    offset: float
    level_db: float
    side: Side = "both"

    def __post_init__(self) -> None:
        offset = real_number("A mask's offset, in cycles per chip,", self.offset, 0, exclusive=True)
        name = "A mask's level, in dB against the spectrum's peak,"
        level = real_number(name, self.level_db, LOWEST_CEILING_DB, 0)
        if self.side not in get_args(Side):
            raise InputError(f"A mask's side is {self.side!r}; choose from {get_args(Side)}.")
        object.__setattr__(self, "offset", offset)
        object.__setattr__(self, "level_db", level)

    def bands(self, low: float, high: float) -> list[tuple[float, float]]:
        """The parts of a band, in cycles per chip, that the step covers."""
        sides = {"lower": (low, min(-self.offset, high)), "upper": (max(self.offset, low), high)}
        return [b for side, b in sides.items() if self.side in (side, "both") and b[0] <= b[1]]

    def __str__(self) -> str:
        sign = {"both": "", "lower": "-", "upper": "+"}[self.side]
        return f"{sign}{self.offset:g}:{self.level_db:g}"


def as_mask(given: Any, radar: Radar | None) -> tuple[MaskStep, ...]:
    """The steps of text such as "3MHz:-40,8MHz:-60", or of pairs of an offset and a level.

    Offsets with no sign hold on both sides. Once any has a sign, each holds on its own side.
    """
    if isinstance(given, os.PathLike) or (isinstance(given, str) and is_file_name(given)):
        raise InputError(
            f"The mask is {given!r}; write it like {_EXAMPLES}, or read a file with load_mask."
        )
    if isinstance(given, str):
        given = [part.split(":") for part in given.replace("−", "-").replace("±", "").split(",")]
    elif isinstance(given, Mapping):
        given = list(given.items())
    if given is None:
        return ()
    if not isinstance(given, Iterable):
        raise InputError(f"The mask is {given!r}; give offsets and levels, as in {_EXAMPLES}.")
    steps = [_as_step(step, radar) for step in given]
    has_sides = any(step.side != "both" for step, is_pair in steps if is_pair)
    return tuple(
        MaskStep(step.offset, step.level_db, "upper")
        if has_sides and is_pair and step.side == "both"
        else step
        for step, is_pair in steps
    )


def is_file_name(mask: str) -> bool:
    """Whether text names a file, as it does unless it starts like an offset and has a colon."""
    return not re.match(r"\s*[-−+±]?\.?\d.*:", mask)


def _as_step(step: Any, radar: Radar | None) -> tuple[MaskStep, bool]:
    """A step, and whether it came as a pair, whose side may depend on the others."""
    if isinstance(step, MaskStep):
        return step, False
    if isinstance(step, Mapping) and step.keys() >= {"offset", "level_db"}:
        return MaskStep(step["offset"], step["level_db"], step.get("side", "both")), False
    parts = step.split(":") if isinstance(step, str) else step
    if not isinstance(parts, Sequence | np.ndarray) or len(parts) != 2:
        raise InputError(
            f"The mask's step {step!r:.60} is not an offset and a level; write it like {_EXAMPLES}."
        )
    offset, level = parts
    has_plus = isinstance(offset, str) and offset.strip().startswith("+")
    if isinstance(offset, str) and offset.strip()[-1:].isalpha():
        rate = needed_radar(radar, "A mask in hertz").chip_rate
        offset = parse_quantity("A mask's offset", offset, "frequency") / rate
    elif isinstance(offset, str):
        offset = parse_number("A mask's offset", offset)
    if isinstance(level, str):
        level = parse_number("A mask's level", level.lower().strip().removesuffix("db"))
    offset = real_number("A mask's offset", offset)
    side: Side = "lower" if offset < 0 else "upper" if has_plus else "both"
    return MaskStep(abs(offset), level, side), True
