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

    X(f) = Σ x[n]·exp(−j2πfn) has period 1, so [0.45, 0.55] is a band across the edge. For a
    shaped waveform, X is the spectrum of its samples, and a notch may lie anywhere in their band.
    """

    low: float
    high: float
    depth_db: float

    def __post_init__(self) -> None:
        low = real_number("A notch's low edge, in cycles per chip,", self.low)
        high = real_number("A notch's high edge, in cycles per chip,", self.high, low)
        depth = real_number("A notch's depth in dB", self.depth_db, 0, MAX_NOTCH_DEPTH_DB)
        for name, value in ("low", low), ("high", high), ("depth_db", depth):
            object.__setattr__(self, name, value)

    def check_inside(self, low: float, high: float) -> None:
        """Refuse a notch that leaves a waveform's sampled band, or covers the whole of it.

        Every waveform takes edges up to ±1, which is a whole period of rectangular chips.
        """
        name, period = f"The notch {self.low:g}:{self.high:g}", high - low
        first, last = min(low, -period / 2, -1), max(high, period / 2, 1)
        if self.low < first or self.high > last:
            raise InputError(
                f"{name} reaches beyond the band from {first:g} to {last:g} cycles per chip; give "
                "hertz with a unit, as in 5MHz, or widen a pulse's band with --pulse-rate."
            )
        if self.high - self.low >= period:
            raise InputError(f"{name} covers the whole spectrum; narrow it.")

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
