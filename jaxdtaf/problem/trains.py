"""The arguments of a problem that describe a coherent train, and whether they go together."""

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdtaf.codes import MAX_CODES
from jaxdtaf.codes.windows import pulse_weights, train_window_name
from jaxdtaf.errors import InputError, parse_number, real_number, whole_number
from jaxdtaf.link.timing import Timing
from jaxdtaf.problem.hardware import WHOLE
from jaxdtaf.problem.lags import WEIGHTS
from jaxdtaf.problem.units import Radar, kind_of, needed_radar, parse_quantity
from jaxdtaf.problem.zones import as_ceiling

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

Interval = float | tuple[float, ...]  # in chips: one, or several that are taken in turn

COMMON_STEPS = 1000  # to a chip
MAX_INTERVAL = 1e10  # chips: ten seconds at a gigahertz, and times still keep six decimals


def fields(
    train: Any,
    pri: Any,
    prf: Any,
    window: Any,
    radar: Radar | None,
    *,
    trips: int | None = None,
    trip_weight: float | None = None,
    trip_ceiling_db: float | None = None,
) -> dict[str, Any]:
    """The checked fields `train`, `pri`, `train_window`, and those of the later trips."""
    count = None if train is None else whole_number("The number of pulses P", train, 1, MAX_CODES)
    if count is None:
        given = {"--pri": pri, "--prf": prf, "--train-window": window, "--trips": trips}
        for flag in (flag for flag, value in given.items() if value is not None):
            raise InputError(f"{flag} describes a train; give its pulses with --train P (train=).")
    interval = interval_of(pri, prf, radar)
    if isinstance(interval, tuple) and len(interval) > (count or 1):
        raise InputError(
            f"There are {len(interval)} intervals for {count} pulses; give as many or fewer, "
            "which are then taken in turn."
        )
    return {
        "train": count,
        "pri": interval,
        "train_window": _window(window, count or 1),
        **_trips(trips, trip_weight, trip_ceiling_db, count or 1),
    }


def _trips(
    trips: int | None, weight: float | None, ceiling_db: float | None, pulses: int
) -> dict[str, Any]:
    name = "The number of trips, of which one beyond the pulses' count would meet its own codes,"
    count = 1 if trips is None else whole_number(name, trips, 1, pulses)
    ceiling_db = as_ceiling("The ceiling on later trips", ceiling_db)
    if count == 1 and (weight is not None or ceiling_db is not None):
        raise InputError("Only later trips have a weight or a ceiling; give --trips 2 (trips=).")
    if weight is not None and ceiling_db is not None:
        raise InputError(
            "Later trips are minimised with --trip-weight, or held under --trip-ceiling; keep one "
            "of them."
        )
    weight = None if weight is None else real_number("The weight of later trips", weight, *WEIGHTS)
    return {
        "trips": count,
        "trip_weight": None if weight == 1 else weight,
        "trip_ceiling_db": ceiling_db,
    }


def mean_interval(pri: Interval | None) -> float | None:
    """The mean of staggered intervals, or else the one."""
    return None if pri is None else float(np.mean(pri))


def shortest_interval(pri: Interval | None) -> float | None:
    """The least of staggered intervals, or else the one."""
    return None if pri is None else float(np.min(pri))


def common_interval(pri: Interval | None) -> float | None:
    """The longest time of which every interval is a multiple, to a thousandth of a chip."""
    if not isinstance(pri, tuple):
        return pri
    return math.gcd(*(round(each * COMMON_STEPS) for each in pri)) / COMMON_STEPS


def interval_text(pri: Interval, digits: str = ".10g") -> str:
    """The interval, or the intervals as `pri=` reads them."""
    return ",".join(f"{each:{digits}}" for each in np.atleast_1d(pri))


def doppler_of(turn: Any, pri: float | None) -> float:
    """The Doppler in cycles per chip at which an echo turns by this much from pulse to pulse."""
    if pri is None:
        raise InputError("A turn from pulse to pulse needs a train; give --train P and --pri T.")
    name = "The turn from pulse to pulse, in radians,"
    return real_number(name, turn, 0, math.pi * pri) / (2 * math.pi * pri)


def timing_of(problem: "Problem") -> Timing:
    """The layout of the problem's pulses, in entries of its code."""
    if problem.pulses == 1:
        return Timing(periodic=problem.periodic)
    window, weights = problem.train_window, None
    if window is not None:
        values = pulse_weights(window, problem.pulses) if isinstance(window, str) else window
        scaled = np.divide(values, max(values))
        weights = tuple((scaled / scaled.mean()).tolist())
    return Timing(problem.pulses, problem.pri or 0.0, weights).resampled(problem.entries_per_chip)


def check_reach(lag: Any, duration: float, intervals: Interval | None) -> None:
    """Refuse an interval that is too short for pulses of this duration, or for this lag."""
    if (pri := shortest_interval(intervals)) is None:
        return
    if pri < duration - WHOLE:
        raise InputError(
            f"The interval of {pri:g} chips is shorter than a pulse, which lasts {duration:g}, so "
            "the pulses would overlap; raise --pri, or take fewer chips."
        )
    if isinstance(lag, int) and lag > (free := math.floor(pri - duration + WHOLE)):
        smaller = f"keep to lags up to {free}, or " if free else ""
        raise InputError(
            f"Lag {lag} reaches into the next pulse, which starts {pri - duration:g} chips after "
            f"this one ends; {smaller}raise --pri to {lag + math.ceil(duration)} chips."
        )


def check(problem: "Problem") -> None:
    """Refuse a train whose interval is missing, or too short."""
    if problem.pulses == 1:
        return
    ends = [end for zone in problem.zones for end in zone.band(0)]
    if problem.pri is None and (problem.max_doppler or any(ends)):
        raise InputError(
            "With Doppler, a train's levels depend on the time from pulse to pulse; give --pri or "
            "--prf (pri=, prf=), or keep to --doppler 0."
        )
    duration = problem.length + 0.0
    if problem.stages or not problem.has_matched_receiver:  # up to the farthest lag that overlaps
        link = problem.link.of_pulse
        duration = (link.length - link.guards - link.start) / problem.rate
    lags = [problem.max_lag, *(abs(lag) for zone in problem.zones for lag in zone.lags)]
    if problem.ceiling_db is not None:
        lags.append(math.ceil(duration) - 1)
    check_reach(max(lags), duration, problem.pri)


def interval_of(pri: Any, prf: Any, radar: Radar | None) -> Interval | None:
    """The checked time from pulse to pulse in chips, or several, if either of the two gives any."""
    if prf is not None and pri is not None:
        raise InputError("--pri and --prf each set the interval between pulses; keep one of them.")
    if (given := pri if prf is None else prf) is None:
        return None
    items = (
        given.split(",") if isinstance(given, str) else np.ravel(np.array(given, object)).tolist()
    )
    if not items or (
        isinstance(given, str) and re.search(r"(^|,)[1-9]\d{0,2},0\d\d(?![\d.])", given)
    ):
        raise InputError(
            f"The intervals are {given!r:.60}; give one or several, as in 256,384, with no "
            "separator of thousands."
        )
    found = tuple(_interval(item, prf is not None, radar) for item in items)
    return found if len(set(found)) > 1 else found[0]


def _interval(pri: Any, is_frequency: bool, radar: Radar | None) -> float:
    if is_frequency or kind_of(pri) == "frequency":
        name = "The repetition frequency"
        hertz = parse_quantity(name, pri, "frequency")
        pri = needed_radar(radar, name).chip_rate / real_number(name, hertz, 0, exclusive=True)
    elif isinstance(pri, str) and pri.strip()[-1:].isalpha():
        seconds = parse_quantity("The interval between pulses", pri, "time")
        pri = seconds * needed_radar(radar, "An interval in seconds").chip_rate
    elif isinstance(pri, str):
        pri = parse_number("The interval between pulses", pri)
    name = "The interval between pulses in chips (give a time with its unit, as in 1ms)"
    chips = real_number(name, pri, 1, MAX_INTERVAL)
    return float(round(chips)) if math.isclose(chips, round(chips), rel_tol=1e-12) else chips


def _window(window: Any, count: int) -> str | tuple[float, ...] | None:
    if window is None or isinstance(window, str):
        name = None if window is None else train_window_name(window)
        if name is not None and not pulse_weights(name, count).max() > WHOLE:
            raise InputError(f"A {name} window of {count} pulses is all zeros; take more pulses.")
        return None if name == "rect" else name
    try:
        weights = np.ravel(np.real_if_close(np.asarray(window, complex)))
    except (TypeError, ValueError):
        raise InputError(f"The train's window is {window!r:.60}; give a name or numbers.") from None
    if len(weights) != count:
        raise InputError(
            f"The train's window has {len(weights)} weights for {count} pulses; give one for each."
        )
    if np.iscomplexobj(weights) or not np.isfinite(weights).all() or weights.min() < 0:
        raise InputError(
            "The train's window has a weight that is negative, complex or not finite; give real "
            "weights from 0 up."
        )
    if not weights.any():
        raise InputError("The train's window is all zeros; give some pulse a weight above 0.")
    return tuple(weights.tolist())
