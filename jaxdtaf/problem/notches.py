"""Spectral notches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError, parse_number, real_number
from jaxdtaf.problem.units import Radar, needed_radar, parse_quantity

MAX_NOTCH_DEPTH_DB = 120


@dataclass(frozen=True)
class Notch:
    """The constraint |X(f)|²/N ≤ 10^(−depth_db/10) for every f in [low, high] cycles per chip.

    X(f) = Σ x[n]·exp(−j2πfn) has period 1, so [0.45, 0.55] is a band across the edge.
    """

    low: float
    high: float
    depth_db: float

    def __post_init__(self) -> None:
        low = real_number("A notch's low edge, in cycles per chip,", self.low, -1, 1)
        high = real_number("A notch's high edge, in cycles per chip,", self.high, low, 1)
        depth = real_number("A notch's depth in dB", self.depth_db, 0, MAX_NOTCH_DEPTH_DB)
        if high - low >= 1:
            raise InputError(f"The notch {low:g}:{high:g} covers the whole spectrum; narrow it.")
        for name, value in ("low", low), ("high", high), ("depth_db", depth):
            object.__setattr__(self, name, value)

    def ceiling(self, length: float) -> float:
        """The largest |X(f)| that the notch allows a code of this length."""
        return math.sqrt(length) * 10 ** (-self.depth_db / 20)


def as_notch(notch: Notch | str | Sequence[Any], radar: Radar | None) -> Notch:
    """A notch from a triple, or from text such as "0.2:0.25:30" or "200kHz:250kHz:30"."""
    if isinstance(notch, Notch):
        return notch
    parts: Sequence[Any] = notch.split(":") if isinstance(notch, str) else notch
    if not isinstance(parts, Sequence | np.ndarray) or len(parts) != 3:
        raise InputError(
            f"The notch {notch!r} does not have three parts; write LOW:HIGH:DB, "
            "as in 0.20:0.25:30 or 200kHz:250kHz:30."
        )
    *edges, depth = parts
    if isinstance(depth, str):
        depth = parse_number("A notch's depth in dB", depth.lower().strip().removesuffix("db"))
    in_hertz = [isinstance(edge, str) and edge.strip()[-1:].isalpha() for edge in edges]
    if all(in_hertz):
        rate = needed_radar(radar, "A notch in hertz").chip_rate
        edges = [parse_quantity("A notch's edge", edge, "frequency") / rate for edge in edges]
    elif any(in_hertz):
        raise InputError(f"Only one edge of the notch {notch!r} has a unit; give it on both.")
    low, high = (parse_number("A notch's edge", e) if isinstance(e, str) else e for e in edges)
    return Notch(low, high, depth)
