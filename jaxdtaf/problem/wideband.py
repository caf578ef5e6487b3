"""What a problem with stretched echoes needs, and the warning for one that leaves them out."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.link.doppler import MAX_STRETCH, SHIFT, Doppler, Stretch
from jaxdtaf.link.link import Link
from jaxdtaf.problem.units import Radar
from jaxdtaf.waveforms.interpolation import HELD
from jaxdtaf.waveforms.sampled import FINE_RATE
from jaxdtaf.waveforms.spectra import OCCUPIED_SHARE, occupied_bandwidth, power_spectrum

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

STRETCH_LIMIT = 0.1  # chips, from which the narrowband model is in doubt at any level


def check(problem: "Problem") -> None:
    """Refuse stretched echoes with no carrier, or with too low a one."""
    if not problem.wideband:
        return
    if problem.radar is None or problem.radar.carrier is None:
        raise InputError(
            "Stretched echoes (--wideband) need the carrier; give --carrier and --chip-rate, and "
            "for sonar --wave-speed (radar=Radar(...))."
        )
    for end in *problem.doppler_band, *(end for zone in problem.zones for end in zone.band(0)):
        # Either of the two ways to state the stretch, as a speed or a Doppler, may reach the limit.
        speed = abs(problem.radar.speed_of(end))
        check_speed(problem.radar, speed / (1 + (end < 0) * speed / problem.radar.wave_speed))
    if problem.samples_per_chip is None:
        _check_band(problem.radar, _half_band(problem))


def check_speed(radar: Radar, speed: float) -> None:
    """Refuse a speed that stretches an echo by more than the model allows for."""
    if (stretch := radar.stretch(1, speed)) > MAX_STRETCH * (1 + 1e-12):
        raise InputError(
            f"A speed of {abs(speed):g} m/s stretches the echo by {stretch:.0%}, and --wideband "
            f"takes up to {MAX_STRETCH:.0%}; stay under {MAX_STRETCH * radar.wave_speed / 2:g} m/s."
        )


def check_samples(problem: "Problem", rows: np.ndarray) -> None:
    """Refuse a sampled waveform whose band reaches below 0 Hz on the problem's carrier."""
    if problem.wideband and problem.radar is not None:
        sums = np.cumsum(power_spectrum(np.atleast_2d(rows)), axis=-1)
        lowest = np.argmax(sums > (1 - OCCUPIED_SHARE) / 2 * sums[:, -1:], axis=-1).min()
        _check_band(problem.radar, (0.5 - lowest / sums.shape[1]) * problem.rate)


def is_held(problem: "Problem") -> bool:
    """Whether the samples that stretch are rectangular chips, and not a band-limited waveform."""
    is_coarse = problem.interpolation == HELD and (problem.samples_per_chip or 0) < FINE_RATE
    if problem.pulse is None:
        return is_coarse
    from jaxdtaf.waveforms.stages import is_traced

    is_known = not is_traced(problem.pulse)
    return problem.pulse.is_rectangular if is_known else problem.pulse.made_as == "rect"


def doppler_model(problem: "Problem", link: Link, rate: float) -> Doppler:
    """The model for this link's rows, which have `rate` samples a chip."""
    radar = problem.radar
    if not problem.wideband or radar is None or radar.carrier is None:
        return SHIFT
    finer = link.chain.interpolation  # whose two guards are not of one size
    first = link.start + finer.guard(periodic=False) - link.fraction
    middle = first + (link.sent_count - 1) / 2 * finer.factor
    return Stretch(radar.carrier / radar.chip_rate / rate, middle, is_held(problem))


def warn_if_wideband(
    radar: Radar | None, length: int, speed: float | None, stacklevel: int = 3
) -> None:
    """Warn when an echo at this speed is stretched too much to pass for a frequency shift."""
    if radar is not None and speed is not None and radar.stretch(length, speed) > STRETCH_LIMIT:
        warnings.warn(
            f"At {abs(speed):g} m/s the echo is stretched by {radar.stretch(length, speed):.2g} "
            "chips, which the narrowband model leaves out, so real sidelobes will be higher than "
            "reported. --wideband (wideband=True) designs and proves one pulse with the stretch.",
            JaxdtafWarning,
            stacklevel=stacklevel,
        )


def warn_if_stretched(problem: "Problem") -> None:
    """Warn if a narrowband problem's own speeds stretch an echo too much."""
    if not problem.wideband:
        warn_if_wideband(problem.radar, problem.duration, problem.fastest, stacklevel=4)


def check_scene(problem: "Problem", radar: Radar, speeds: Iterable[float]) -> None:
    """Refuse targets too fast for stretched echoes, or warn of those too fast for shifted ones."""
    fastest = max(map(abs, speeds), default=0.0)
    if problem.wideband:
        check_speed(radar, fastest)
    else:
        warn_if_wideband(radar, problem.duration, fastest, stacklevel=4)


def _half_band(problem: "Problem") -> float:
    """How far the band reaches below the carrier, in cycles per chip."""
    from jaxdtaf.waveforms.stages import is_traced

    if (pulse := problem.pulse) is None or is_traced(pulse):
        return min(problem.max_bandwidth or 1, 1) / 2
    if pulse.is_rectangular:  # its main lobe, as the rest has no end
        return 1.0
    return occupied_bandwidth(np.asarray(pulse.values)) * pulse.rate / 2


def _check_band(radar: Radar, half_band: float) -> None:
    if (lowest := half_band * radar.chip_rate) > (carrier := radar.carrier or 0) * (1 + 1e-12):
        raise InputError(
            f"The band reaches {lowest:.4g} Hz under the carrier of {carrier:g} Hz, and so below "
            "zero frequency, where --wideband has no meaning; raise --carrier, or narrow the band."
        )
