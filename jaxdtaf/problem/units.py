"""Physical units: the spellings that people type, and a radar's scales of range and speed."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np

from jaxdtaf.errors import NUMBER, InputError, real_number

SPEED_OF_LIGHT = 299_792_458.0
RANGE_FORGIVENESS = 1e-3

Kind = Literal["frequency", "length", "speed", "time"]
Quantity = float | str
"""A number in SI units, or text with its unit, such as "15 GHz"."""
Values = TypeVar("Values", float, np.ndarray)

_KNOT = 1852 / 3600
_UNITS: dict[Kind, dict[str, float]] = {
    "frequency": {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
    | {"cps": 1, "kcps": 1e3, "Mcps": 1e6, "chip/s": 1, "kchip/s": 1e3, "Mchip/s": 1e6}
    | {"k": 1e3, "M": 1e6, "G": 1e9},
    "length": {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6}
    | {"ft": 0.3048, "yd": 0.9144, "mi": 1609.344, "nmi": 1852},
    "speed": {"m/s": 1, "km/s": 1e3, "cm/s": 1e-2, "mm/s": 1e-3, "mps": 1, "ft/s": 0.3048}
    | dict.fromkeys(["km/h", "km/hr", "kmh", "kph"], 1 / 3.6)
    | dict.fromkeys(["kn", "kt", "kts", "knot", "knots"], _KNOT)
    | {"mph": 0.44704},
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9},
}
_EXAMPLES = {"frequency": "1MHz or 15 GHz", "length": "1.8km or 2 cm", "speed": "250m/s or 900km/h"}
_EXAMPLES["time"] = "60us or 1.5 ms"


def parse_quantity(name: str, value: Quantity, kind: Kind) -> float:
    """A quantity in hertz, metres or metres per second. A bare number is in these already."""
    if not isinstance(value, str):
        return real_number(name, value)
    match = re.fullmatch(rf"\s*({NUMBER})\s*(\S*)\s*", value.replace("−", "-"))
    scales = {unit.lower(): scale for unit, scale in _UNITS[kind].items()} | {"": 1}
    # Case is forgiven ("mhz", "KM"), except where SI gives the spelling another meaning.
    others = ("mHz", "m") if kind == "frequency" else ("Mm",)
    if match is None or match[2].lower() not in scales or match[2] in others:
        raise InputError(
            f"{name} is {value!r}, which is no {kind}; write it like {_EXAMPLES[kind]} "
            f"(units: {', '.join(_UNITS[kind])})."
        )
    return real_number(name, float(match[1]) * scales[match[2].lower()])


def kind_of(value: Any) -> Kind | None:
    """What text with a unit measures; None for anything else."""
    match = isinstance(value, str) and re.fullmatch(rf"\s*{NUMBER}\s*(\S+)\s*", value)
    return next(
        (k for k in _UNITS if match and match[1].lower() in map(str.lower, _UNITS[k])), None
    )


def _forgiven(lags: float) -> float:
    return min(RANGE_FORGIVENESS * abs(lags), 0.5)


def _positive(name: str, value: Quantity, kind: Kind) -> float:
    return real_number(name, parse_quantity(name, value, kind), 0, exclusive=True)


@dataclass(frozen=True, init=False)
class Radar:
    """The scales of a monostatic radar or sonar, which turn lags and Dopplers into SI units.

    Speeds are range rates: a negative speed approaches and has a positive Doppler, −2v/λ.

    Args:
        chip_rate: Chips per second, 1/T.
        carrier: The carrier frequency. Speeds need it, or else the wavelength.
        wavelength: The carrier's wavelength λ.
        wave_speed: c: that of light unless given; about 1500 m/s for sonar in water.
    """

    chip_rate: float
    wavelength: float | None
    wave_speed: float

    def __init__(
        self,
        *,
        chip_rate: Quantity,
        carrier: Quantity | None = None,
        wavelength: Quantity | None = None,
        wave_speed: Quantity = SPEED_OF_LIGHT,
    ) -> None:
        speed = _positive("The wave speed", wave_speed, "speed")
        if carrier is not None:
            if wavelength is not None:
                raise InputError("Both a carrier and a wavelength are given; keep one of them.")
            wavelength = speed / _positive("The carrier", carrier, "frequency")
        if wavelength is not None:
            wavelength = _positive("The wavelength", wavelength, "length")
        object.__setattr__(self, "chip_rate", _positive("The chip rate", chip_rate, "frequency"))
        object.__setattr__(self, "wavelength", wavelength)
        object.__setattr__(self, "wave_speed", speed)

    @property
    def carrier(self) -> float | None:
        """The carrier frequency in hertz, if it is known."""
        return None if self.wavelength is None else self.wave_speed / self.wavelength

    @property
    def range_per_lag(self) -> float:
        """The metres of range in one chip of delay, cT/2."""
        return self.wave_speed / (2 * self.chip_rate)

    @property
    def speed_per_doppler(self) -> float:
        """The range rate in m/s at a Doppler of one cycle per chip, −λ/(2T)."""
        if self.wavelength is None:
            raise InputError("A speed needs the carrier; give --carrier or --wavelength.")
        return -self.wavelength * self.chip_rate / 2

    def doppler_of(self, speed: Values, *, stretched: bool = False) -> Values:
        """The Doppler in cycles per chip of the echo from a target with this range rate.

        A `stretched` echo has its time scaled by exactly (c − v)/(c + v). So an approaching target
        has a slightly larger Doppler than one that recedes as fast.
        """
        return speed / self.speed_per_doppler / (1 + stretched * speed / self.wave_speed) + 0.0

    def speed_of(self, doppler: Values, *, stretched: bool = False) -> Values:
        """The range rate of a target whose echo has this Doppler: the inverse of `doppler_of`."""
        speed = doppler * self.speed_per_doppler
        return speed / (1 - stretched * speed / self.wave_speed) + 0.0

    def max_lag(self, max_range: Quantity) -> int:
        """The fewest lags that cover a difference in range.

        An excess of up to 0.1 % adds no lag: ranges worked out with c = 3e8 m/s have 0.07 %.
        """
        lags = _positive("The largest range", max_range, "length") / self.range_per_lag
        lags = real_number("The largest range, in lags,", lags)
        return max(1, math.ceil(lags - _forgiven(lags)))

    def lags_over(self, near: float, far: float) -> tuple[int, int]:
        """The first and last of the fewest lags that cover these ranges, as in `max_lag`."""
        first, last = (
            real_number("A range, in lags,", r / self.range_per_lag) for r in (near, far)
        )
        ends = math.floor(first + _forgiven(first)), math.ceil(last - _forgiven(last))
        return min(ends), max(ends)

    def max_doppler(self, max_speed: Quantity) -> float:
        """The Doppler in cycles per chip of a difference in speed."""
        speed = parse_quantity("The largest speed", max_speed, "speed")
        doppler = real_number("The largest speed", speed, 0) / -self.speed_per_doppler
        if doppler > 0.5 * (1 + 1e-12):
            raise InputError(
                f"A speed of {speed:g} m/s is a Doppler of {doppler:g} cycles per chip, above 1/2; "
                f"stay under {-self.speed_per_doppler / 2:g} m/s, or raise the chip rate."
            )
        return min(doppler, 0.5)

    def stretch(self, length: int, speed: Any) -> Any:
        """By how many chips the echo of a code is stretched, 2|v|N/c. The model takes it as 0."""
        return 2 * abs(speed) * length / self.wave_speed


def needed_radar(radar: Radar | None, what: str) -> Radar:
    """The radar, without which `what` has no meaning."""
    if radar is None:
        raise InputError(f"{what} needs the chip rate; give --chip-rate (radar=Radar(...)).")
    return radar
