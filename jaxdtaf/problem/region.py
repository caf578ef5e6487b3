"""The region's lags and Doppler, from whichever way they were stated."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.problem import trains
from jaxdtaf.problem.lags import weighted_lags
from jaxdtaf.problem.units import Quantity, Radar, needed_radar
from jaxdtaf.problem.wideband import check_speed
from jaxdtaf.problem.zones import Zone


class Lags(NamedTuple):
    """The arguments of `Problem` that state its lags, of which only one of the first three may."""

    max_lag: int | None
    lags: str | Iterable[int] | None
    max_range: Quantity | None
    weights: Iterable[float] | None


def lags_of(
    stated: Lags,
    zones: Sequence[Zone],
    radar: Radar | None,
    width: int,
    length: int,
    interval: trains.Interval | None,
) -> dict[int, float]:
    """The weight of each lag. There may be no lag, if a zone is minimised.

    Args:
        width: The lags from 0 up that the receiver has.
        length, interval: The chips of a pulse, and those between the pulses of any train.
    """
    max_lag, lags, max_range, weights = stated
    lags = None if isinstance(lags, str) and not lags else lags  # as `lag_text` has none
    extents = {"-L (max_lag)": max_lag, "--lags": lags, "--max-range": max_range}
    if all(each is None for each in extents.values()) and any(zone.weight for zone in zones):
        if weights is not None:
            raise InputError("There are weights, but no lags; give a zone its own weight.")
        return {}
    one_of("lags", extents)
    name = "The largest lag L"
    if max_range is not None:
        max_lag = needed_radar(radar, "A range").max_lag(max_range)
        name = f"The largest lag L, for a range of {max_range},"
    trains.check_reach(max_lag, length, interval)
    if lags is None:
        lags = range(1, whole_number(name, max_lag, 1, width - 1) + 1)
    return weighted_lags(lags, weights, width)


def doppler_of(
    max_doppler: float | None,
    max_speed: Quantity | None,
    zones: Sequence[Zone],
    radar: Radar | None,
    wideband: bool,
) -> float:
    """f_R in cycles per chip. Left out, it reaches over `zones` that all have their own."""
    if max_doppler is None and max_speed is None and zones and all(z.doppler for z in zones):
        max_doppler = max(abs(end) for zone in zones for end in zone.band(0))
    one_of("Doppler", {"--doppler (max_doppler)": max_doppler, "--max-speed": max_speed})
    if max_speed is not None:
        radar = needed_radar(radar, "A speed")
        max_doppler = radar.max_doppler(max_speed)
        if wideband:
            speed = radar.speed_of(max_doppler)
            check_speed(radar, speed)
            max_doppler = radar.doppler_of(-abs(speed), stretched=True)
    return real_number("The Doppler f_R, in cycles per chip,", max_doppler, 0, 0.5)


def one_of(what: str, options: Mapping[str, object]) -> None:
    """Refuse a region that states this in none of these ways, or in several."""
    given = [name for name, value in options.items() if value is not None]
    if not given:
        raise InputError(f"The region has no {what}; give {' or '.join(options)}.")
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each set the region's {what}; keep one of them.")
