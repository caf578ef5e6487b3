"""What the radar looks at, and how its receiver is set."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError, parse_number, real_number
from jaxdtaf.problem.units import Kind, Quantity, Radar, parse_quantity

MAX_LEVEL_DB = 200
MIN_PFA = 1e-100


@dataclass(frozen=True, init=False)
class Target:
    """A point target that does not fluctuate.

    Args:
        range: Its distance, in metres or as text such as "22.2 km".
        speed: Its range rate, in m/s or as text. A negative speed approaches.
        power_db: The power of its echo, which is its peak in a filter matched to it. In a set,
            each code's echo has this power.
    """

    range: float
    speed: float
    power_db: float

    def __init__(self, range: Quantity, speed: Quantity = 0, power_db: float | str = 0) -> None:
        object.__setattr__(self, "range", _range("A target's range", range))
        object.__setattr__(self, "speed", parse_quantity("A target's speed", speed, "speed"))
        object.__setattr__(self, "power_db", _level("A target's power in dB", power_db))


@dataclass(frozen=True, init=False)
class Scene:
    """A radar, its targets and noise, and the cells of its range-velocity map.

    Args:
        radar: The physical scales, with a carrier or a wavelength.
        targets: Each a `Target`, a tuple of its arguments, or text such as "22.2km:-26m/s:-10".
            With none, the receiver sees noise alone.
        noise_db: σ², the noise power at the output of a matched filter, on the targets' scale.
        pfa: P_FA, the probability that noise alone crosses the threshold in one cell.
        range_window: The nearest and the farthest range in the map. By default it reaches L lags
            to each side of the targets; for a periodic code, it is one period from range 0.
        filter_speeds: The speeds that the filters are matched to. By default, those of the
            problem's grid points inside the region; for a train, over all the unambiguous speeds.
    """

    radar: Radar
    targets: tuple[Target, ...]
    noise_db: float
    pfa: float
    range_window: tuple[float, float] | None
    filter_speeds: tuple[float, ...] | None

    def __init__(
        self,
        radar: Radar,
        targets: Target | str | Iterable[Any] = (),
        *,
        noise_db: float | str = -45,
        pfa: float = 1e-8,
        range_window: tuple[Quantity, Quantity] | None = None,
        filter_speeds: Iterable[Quantity] | None = None,
    ) -> None:
        if not isinstance(radar, Radar) or radar.wavelength is None:
            raise InputError(
                "Detection needs the radar's chip rate and its carrier; give --chip-rate with "
                "--carrier or --wavelength (Radar(chip_rate=..., carrier=...))."
            )
        if isinstance(targets, str) or not isinstance(targets, Iterable):
            targets = [targets]
        bank = None
        if filter_speeds is not None:
            bank = tuple(sorted(set(quantities("filter speeds", filter_speeds, "speed"))))
        fields = {
            "radar": radar,
            "targets": tuple(_target(target) for target in targets),
            "noise_db": _level("The noise power in dB", noise_db),
            "pfa": real_number("The false-alarm probability", pfa, MIN_PFA, 1, exclusive=True),
            "range_window": None if range_window is None else _window(range_window),
            "filter_speeds": bank,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @property
    def threshold_db(self) -> float:
        """The square-law threshold η = −σ²·ln P_FA."""
        return self.noise_db + 10 * math.log10(-math.log(self.pfa))

    def to_dict(self) -> dict[str, Any]:
        """The scene as plain values that JSON can hold."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}


def quantities(name: str, values: Any, kind: Kind) -> list[float]:
    """One quantity or several, in SI units."""
    if isinstance(values, str) or not np.iterable(values):
        values = [values]
    parsed = [parse_quantity(f"One of the {name}", value, kind) for value in values]
    if not parsed:
        raise InputError(f"The list of {name} is empty; give at least one.")
    return parsed


def _range(name: str, value: Quantity) -> float:
    return real_number(name, parse_quantity(name, value, "length"), 0)


def _level(name: str, value: float | str) -> float:
    if isinstance(value, str):
        value = parse_number(name, value.lower().strip().removesuffix("db"))
    return real_number(name, value, -MAX_LEVEL_DB, MAX_LEVEL_DB)


def _window(window: Any) -> tuple[float, float]:
    ends = quantities("range window's ends", window, "length")
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
        raise InputError(
            f"The range window is {window!r}; give the nearest and then the farthest range, "
            "as in ('20km', '24km')."
        )
    return ends[0], ends[1]


def _target(target: Any) -> Target:
    if isinstance(target, Target):
        return target
    parts = target.split(":") if isinstance(target, str) else target
    if not isinstance(parts, list | tuple) or not 1 <= len(parts) <= 3:
        raise InputError(
            f"The target {target!r} is no range, speed and power; write RANGE:SPEED[:DB], "
            "as in 22.2km:-26m/s:-10, or give a Target."
        )
    return Target(*parts)
