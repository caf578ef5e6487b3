"""Zones: rectangles of lags and Dopplers that are minimised, or held under a ceiling."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdtaf.codes import MAX_LENGTH
from jaxdtaf.errors import InputError, parse_number, real_number, whole_number
from jaxdtaf.problem.lags import WEIGHTS, lags_as_text
from jaxdtaf.problem.units import Quantity, Radar, needed_radar, parse_quantity
from jaxdtaf.problem.wideband import check_speed

LOWEST_CEILING_DB = -160  # about what the proof resolves
_EXAMPLES = "lags=20-30,doppler=0.01:0.03,weight=2 or range=2km:3km,speed=20:40,ceiling=-50"
_KEYS = ("lags", "doppler", "range", "speed", "weight", "ceiling")

Span = tuple[float, float]


@dataclass(frozen=True, init=False)
class Zone:
    """A rectangle of lags and Dopplers, which may be off centre or on one side only.

    It is minimised along with the region, or else held under a ceiling. A pair may also be
    written as text, such as "2km:3km"; one value alone stands for ± that value.

    Args:
        lags: Whole lags of either sign, as numbers or as text: "20-30", "-30..-20".
        doppler: The lowest and highest Doppler, in cycles per chip. The region's by default.
        weight: An amplitude factor, against the region's 1.
        ceiling_db: A level that must not be passed, in place of a weight.
        range: The nearest and farthest difference in range, in place of `lags`.
        speed: The lowest and highest difference in speed, in place of `doppler`.
    """

    lags: tuple[int, ...]
    doppler: Span | None
    weight: float | None
    ceiling_db: float | None
    range: Span | None
    speed: Span | None

    def __init__(
        self,
        lags: str | int | Iterable[int] | None = None,
        doppler: str | float | Sequence[str | float] | None = None,
        *,
        weight: float | None = None,
        ceiling_db: float | None = None,
        range: Quantity | Sequence[Quantity] | None = None,
        speed: Quantity | Sequence[Quantity] | None = None,
    ) -> None:
        if (lags is None) == (range is None):
            raise InputError("A zone needs its lags or its range; give one of them.")
        if doppler is not None and speed is not None:
            raise InputError("A zone has both a Doppler and a speed; keep one of them.")
        if ceiling_db is None:
            weight = real_number("A zone's weight", 1 if weight is None else weight, *WEIGHTS)
        elif weight is not None:
            raise InputError("A zone has both a weight and a ceiling; keep one, or give two zones.")
        fields = {
            "lags": () if lags is None else _signed_lags(lags),
            "doppler": _span("Doppler", doppler, None),
            "weight": weight,
            "ceiling_db": as_ceiling("A zone's ceiling", ceiling_db),
            "range": _span("range", range, "length"),
            "speed": _span("speed", speed, "speed"),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def band(self, max_doppler: float) -> Span:
        """The Dopplers, in a problem whose own reach `max_doppler`."""
        return self.doppler or (-max_doppler, max_doppler)

    def text(self, max_doppler: float) -> str:
        """A zone that is in lags, as `--zone` reads it."""
        low, high = self.band(max_doppler)
        limit = f"weight={self.weight:g}" if self.weight else f"ceiling={self.ceiling_db:g}"
        return f"lags={lags_as_text(self.lags)},doppler={low + 0:.6g}:{high:.6g},{limit}"

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments, as values that JSON can hold."""
        spans = {"doppler": self.doppler, "range": self.range, "speed": self.speed}
        kept = {
            name: span and list(span) for name, span in spans.items() if span or name == "doppler"
        }
        lags = {"lags": lags_as_text(self.lags)} if self.lags else {}
        return lags | kept | {"weight": self.weight, "ceiling_db": self.ceiling_db}

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self.to_dict().items() if value is not None)
        return f"Zone({', '.join(given)})"


def as_ceiling(name: str, value: Any, highest: float = 0) -> float | None:
    """A ceiling in dB, from a number or from text such as "-17 dB"."""
    if isinstance(value, str):
        value = parse_number(name, value.lower().strip().removesuffix("db"))
    if value is None:
        return None
    return real_number(
        f"{name}, in dB against the main lobe's 0,", value, LOWEST_CEILING_DB, highest
    )


def as_zone(given: Any, length: int, radar: Radar | None, mirrors: bool, stretched: bool) -> Zone:
    """A `Zone`, its arguments or its text, as a zone in lags and cycles per chip that fits N.

    A range and a speed are the clutter's, less those of the cell under test. Its echo comes late
    and shifted, and so meets that cell's filter at the opposite lag and Doppler. Where a
    zone `mirrors`, and so stands for both signs, they are kept as they were given.
    """
    zone = _from_text(given) if isinstance(given, str) else given
    if isinstance(zone, Mapping):
        try:
            zone = Zone(**zone)
        except TypeError as error:
            raise InputError(f"The zone {given!r} is not one ({error}); see Zone.") from None
    if not isinstance(zone, Zone):
        raise InputError(f"The zone is {given!r}; give a Zone, or text such as {_EXAMPLES}.")
    lags, doppler = zone.lags, zone.doppler
    if zone.range is not None:
        first, last = needed_radar(radar, "A zone's range").lags_over(*zone.range)
        first, last = (first, last) if mirrors else (-last, -first)
        lags = tuple(range(max(first, -length), min(last, length) + 1)) or (first,)
    if zone.speed is not None:
        if stretched and radar is not None:
            check_speed(radar, max(zone.speed, key=abs))
        radar = needed_radar(radar, "A zone's speed")
        high, low = (radar.doppler_of(speed, stretched=stretched) for speed in zone.speed)
        doppler = low, high
        doppler = doppler if mirrors else (0.0 - doppler[1], 0.0 - doppler[0])
    if (farthest := max(lags, key=abs)) not in range(1 - length, length):
        raise InputError(
            f"{zone} reaches lag {farthest} or beyond, and {length} chips or taps have none "
            f"over {length - 1}; take a nearer zone, or a longer code."
        )
    if doppler is not None and max(map(abs, doppler)) > 0.5:
        raise InputError(
            f"{zone} reaches a Doppler of {max(doppler, key=abs):g} cycles per chip; "
            "stay within ±1/2."
        )
    return Zone(lags, doppler, weight=zone.weight, ceiling_db=zone.ceiling_db)


def with_images(zones: Sequence[Zone], *, wanted: bool) -> list[Zone]:
    """Zones in lags, with each one's image at the opposite lags and Dopplers, or with none."""

    def image(zone: Zone) -> Zone:
        doppler = zone.doppler and (0.0 - zone.doppler[1], 0.0 - zone.doppler[0])
        return Zone(
            [-lag for lag in zone.lags], doppler, weight=zone.weight, ceiling_db=zone.ceiling_db
        )

    def is_among(zone: Zone, others: Sequence[Zone]) -> bool:
        # As text, which forgives rounding, and with a region's Doppler that no zone can have.
        return any(zone.text(1) == other.text(1) for other in others)

    if wanted:
        return [*zones, *(image(zone) for zone in zones if not is_among(image(zone), zones))]
    return [zone for i, zone in enumerate(zones) if not is_among(image(zone), zones[:i])]


def at_same_speeds(zone: Zone, radar: Radar, stretched: bool) -> Zone:
    """A zone of the other model of Doppler, with the Dopplers that its speeds have in this one."""
    if zone.doppler is None:
        return zone
    speeds = (radar.speed_of(-end, stretched=not stretched) for end in zone.doppler)
    doppler = [0.0 - radar.doppler_of(speed, stretched=stretched) for speed in speeds]
    return Zone(zone.lags, doppler, weight=zone.weight, ceiling_db=zone.ceiling_db)


def _from_text(text: str) -> Zone:
    first, *rest = re.split(r"[,;\s]*\b([A-Za-z_]+)\s*=", text)
    keys = [key.lower().removesuffix("_db") for key in rest[::2]]
    if first.strip() or not keys or len(set(keys)) < len(keys) or set(keys) - set(_KEYS):
        raise InputError(
            f"The zone {text!r} is not a list of KEY=VALUE with each of {', '.join(_KEYS)} at most "
            f"once; write it like {_EXAMPLES}."
        )
    given: dict[str, Any] = dict(zip(keys, rest[1::2], strict=True))
    if "weight" in given:
        given["weight"] = parse_number("A zone's weight", given["weight"])
    return Zone(ceiling_db=given.pop("ceiling", None), **given)


def _signed_lags(lags: str | int | Iterable[int]) -> tuple[int, ...]:
    limits, found = (-MAX_LENGTH, MAX_LENGTH), set()
    if not isinstance(lags, str):
        many = lags if isinstance(lags, Iterable) else [lags]
        found = {whole_number("A zone's lag", lag, *limits) for lag in many}
    for part in lags.replace("−", "-").split(",") if isinstance(lags, str) else ():
        match = re.fullmatch(r"\s*([-+]?\d{1,18})\s*(?:(?:-|–|\.\.|:)\s*([-+]?\d{1,18})\s*)?", part)
        if match is None:
            raise InputError(f"{part!r} is no range of lags; write a zone's like 20-30 or -9..-5.")
        first, last = (
            whole_number("A zone's lag", int(end or match[1]), *limits) for end in match.groups()
        )
        if last < first:
            raise InputError(f"A zone's lags {part!r} are empty; give the lower one first.")
        found.update(range(first, last + 1))
    if not found:
        raise InputError("A zone's list of lags is empty; give at least one lag.")
    return tuple(sorted(found))


def _span(what: str, value: Any, kind: Any) -> Span | None:
    if value is None:
        return None
    name, ends = f"A zone's {what}", value.split(":") if isinstance(value, str) else value
    ends = list(ends) if isinstance(ends, Sequence) or np.ndim(ends) else [ends]
    if len(ends) not in (1, 2):
        raise InputError(f"{name} is {value!r}; give its two ends, as in LOW:HIGH.")

    def number(end: Any) -> float:
        if kind is not None:
            return parse_quantity(name, end, kind)
        return parse_number(name, end) if isinstance(end, str) else real_number(name, end)

    low, high = number(ends[0]), number(ends[-1])
    if high < low:
        raise InputError(f"{name}, {value!r}, is empty; give the lower end first.")
    return (low, high) if len(ends) == 2 else (0.0 - abs(low), abs(low))
