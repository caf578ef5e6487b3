"""The unit of each axis: physical where the radar is known, and chips otherwise."""

import math
from typing import NamedTuple

from jaxdtaf.problem import Problem
from jaxdtaf.problem.units import Radar

_HERTZ = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_METRES = {"mm": 1e-3, "m": 1, "km": 1e3}
_SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1}


class Scale(NamedTuple):
    """An axis shows a value times `factor`."""

    factor: float
    label: str

    def of_clutter(self, problem: Problem) -> "Scale":
        """This physical axis for the clutter that reaches a cell, as a zone's units are stated."""
        if problem.radar is None or problem.echo_sign > 0:
            return self
        return Scale(-self.factor, self.label.replace(" (", " of the clutter (", 1))


def lag_scale(radar: Radar | None, extent: float, is_real: bool = False) -> Scale:
    """For lags up to `extent`, or for real delays."""
    if radar is None:
        return Scale(1, "Delay (chips)" if is_real else "Lag (chips)")
    return _prefixed("Range difference", radar.range_per_lag, extent, _METRES)


def range_scale(extent: float) -> Scale:
    """For ranges up to `extent` metres."""
    return _prefixed("Range", 1, extent, _METRES)


def doppler_scale(problem: Problem, extent: float) -> Scale:
    """For Dopplers up to `extent`. A speed has the opposite sign of its Doppler."""
    if (radar := problem.radar) is None and problem.mean_interval:
        span = "in the mean interval" if isinstance(problem.pri, tuple) else "from pulse to pulse"
        return Scale(2 * math.pi * problem.mean_interval, f"Turn {span} (radians)")
    if radar is None:
        return Scale(1, "Doppler (cycles per chip)")
    if radar.wavelength is None:
        return _prefixed("Doppler", radar.chip_rate, extent, _HERTZ)
    return Scale(radar.speed_per_doppler, "Speed difference (m/s)")


def frequency_scale(radar: Radar | None, extent: float) -> Scale:
    """For a spectrum up to `extent`."""
    if radar is None:
        return Scale(1, "Frequency (cycles per chip)")
    return _prefixed("Baseband frequency", radar.chip_rate, extent, _HERTZ)


def time_scale(radar: Radar | None, length: int) -> Scale:
    """For the chips of a code."""
    if radar is None:
        return Scale(1, "Time (chips)")
    return _prefixed("Time", 1 / radar.chip_rate, length, _SECONDS)


def _prefixed(name: str, factor: float, extent: float, units: dict[str, float]) -> Scale:
    fitting = [unit for unit, size in units.items() if size <= factor * extent]
    unit = fitting[-1] if fitting else next(iter(units))
    return Scale(factor / units[unit], f"{name} ({unit})")
