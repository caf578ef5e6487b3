"""The arguments of a problem that describe its transmitter and its main lobe."""

import math
from typing import Any

from jaxdtaf.codes import MAX_LENGTH
from jaxdtaf.errors import InputError, parse_number, real_number, whole_number
from jaxdtaf.problem.receivers import checked_taps
from jaxdtaf.problem.units import Radar, needed_radar, parse_quantity
from jaxdtaf.waveforms.interpolation import Interpolation, as_interpolation

WIDEST_BAND = 64  # cycles per chip, which is the highest sample rate
FINEST_WIDTH = 0.886  # times 1/bandwidth: the main lobe of a flat spectrum, at half power
LOBE_ENDS = 1.6  # half-power widths from the peak, where a main lobe with low sidelobes ends
BAND_DELAY = 2  # times 1/bandwidth: likewise
WHOLE = 1e-9  # samples: a delay this near a sample is on it
# A least delay this little short of a point ends there, as at a sample rate that is stated to a few
# digits. The problem then holds that point, so the report names the delay that was proven.
NEAR_POINT = 0.02


def all_lags(
    length: int, taps: Any, periodic: Any, samples_per_chip: float | None = None, margin: int = 0
) -> int:
    """The L of a region that has every lag at which a code or a waveform meets its filter."""
    if periodic:
        return length - 1
    excess = 0 if taps is None else checked_taps(taps, length) - length
    return length - 1 + (excess + 1) // 2 + overhang(samples_per_chip, margin if taps else 0)


def overhang(samples_per_chip: float | None, margin: int) -> int:
    """The lags beyond N − 1 at which a sampled waveform, or its ringing, overlaps itself."""
    return 0 if samples_per_chip is None else 2 + math.ceil(2 * margin / samples_per_chip)


def stages_of(pulse: Any, chain: Any, *, is_sampled: bool = False) -> tuple[Any, ...]:
    """All the stages in order, the one that takes the chips first. Rectangular chips have none.

    A waveform that `is_sampled` gets no first stage that it was not given.
    """
    if pulse is None and (chain is None or (isinstance(chain, list | tuple) and not chain)):
        return ()
    from jaxdtaf.waveforms.converter import check_converter
    from jaxdtaf.waveforms.pulses import Pulse, as_pulse
    from jaxdtaf.waveforms.stages import Modulator, Samples
    from jaxdtaf.waveforms.stored import as_stages

    stages, pulse = () if chain is None else as_stages(chain), as_pulse(pulse)
    check_converter(stages)
    if is_sampled and pulse is None:
        return tuple(stage for stage in stages if not isinstance(stage, Samples))
    if pulse is not None or not (stages and isinstance(stages[0], Modulator)):
        stages = pulse or Pulse("rect"), *stages
    if late := [stage for stage in stages[1:] if isinstance(stage, Modulator)]:
        raise InputError(
            f"Both {stages[0]} and {late[0]} turn chips into samples; keep one of them, and put "
            "it first in the chain."
        )
    return stages


def bandwidth_of(given: Any, radar: Radar | None) -> float | None:
    """A checked limit in cycles per chip."""
    if isinstance(given, str) and given.strip()[-1:].isalpha():
        rate = needed_radar(radar, "A bandwidth in hertz").chip_rate
        given = parse_quantity("The bandwidth", given, "frequency") / rate
    given = parse_number("The bandwidth", given) if isinstance(given, str) else given
    name = "The bandwidth in cycles per chip (give hertz with a unit, as in 5MHz)"
    return None if given is None else real_number(name, given, 0, WIDEST_BAND, exclusive=True)


def least_delay(delay: Any, resolution: Any, bandwidth: float | None, radar: Radar | None) -> Any:
    """Where the main lobe ends, if that is stated, or follows from a resolution or a band."""
    if resolution is None:
        is_narrow = delay is None and bandwidth is not None and bandwidth < 1
        return math.ceil(BAND_DELAY / (bandwidth or 1)) if is_narrow else delay
    if delay is not None:
        raise InputError("--resolution and --min-delay each set the main lobe; keep one of them.")
    per_chip = needed_radar(radar, "A resolution").range_per_lag
    width = parse_quantity("The resolution", resolution, "length") / per_chip
    if width < (finest := FINEST_WIDTH / (bandwidth or 1)):
        raise InputError(
            f"A resolution of {resolution} is finer than the {finest * per_chip:.3g} m that this "
            "band allows; widen the band, or ask for a coarser one."
        )
    return LOBE_ENDS * width


def transmitter(
    stages: tuple[Any, ...],
    delay: Any,
    ends: Any,
    samples_per_chip: Any,
    interpolation: Any,
    margin: Any,
    is_fine: bool,
) -> dict[str, Any]:
    """The checked fields that say what is sent, and where its main lobe ends.

    Where the problem `is_fine`, even rectangular chips keep several samples each.
    """
    interpolation, margin = as_interpolation(interpolation), whole_number("The margin", margin, 0)
    if samples_per_chip is not None:
        samples_per_chip = real_number("The samples a chip", samples_per_chip, 1, MAX_LENGTH)
    elif interpolation or margin:
        raise InputError(
            "Only a sampled waveform is interpolated or has a margin; give its rate with "
            "--sample-rate or --samples-per-chip (samples_per_chip=)."
        )
    rate = sample_rate(stages, samples_per_chip, interpolation)
    if delay is None and ends is None:
        delay = stages[0].main_lobe if stages and samples_per_chip is None else 1
    name = "The least delay in chips, which is one sample or more,"
    sides = [
        real_number(name, side, (1 - WHOLE) / rate, MAX_LENGTH) for side in _sides(delay, ends)
    ]
    if interpolation or not samples_per_chip:  # or else the samples have yet to settle the rate
        sides = [math.floor(side * rate + NEAR_POINT) / rate for side in sides]
    delay = max(sides)
    pulse = stages[0] if stages and hasattr(stages[0], "is_rectangular") else None
    chain = stages[pulse is not None :]
    if (
        pulse is not None
        and pulse.is_rectangular
        and all(side.is_integer() for side in sides)
        and not (chain or is_fine)
    ):
        pulse = None  # whole lags cover every delay of rectangular chips
    sampling = {"samples_per_chip": samples_per_chip, "interpolation": interpolation}
    lobe = {"min_delay": delay, "main_lobe_ends": (-sides[0], sides[1])}
    return sampling | lobe | {"pulse": pulse, "chain": chain, "margin": margin}


def _sides(delay: Any, ends: Any) -> tuple[Any, Any]:
    """How far the main lobe reaches before and after its peak."""
    if ends is None:
        return delay, delay
    try:
        before, after = map(float, ends)
    except (TypeError, ValueError):
        before = after = 0
    if not before < 0 < after:
        raise InputError(
            f"The main lobe's ends are {ends!r:.60}; give a delay under 0 and one over 0, in chips."
        )
    if delay is not None and not math.isclose(delay, max(-before, after)):
        raise InputError("min_delay and main_lobe_ends each set the main lobe; keep one of them.")
    return -before, after


def sample_rate(
    stages: tuple[Any, ...], samples_per_chip: float | None, interpolation: Interpolation | None
) -> float:
    """The samples a chip of the waveform that is proven."""
    if samples_per_chip is None:
        return stages[0].rate if stages else 1
    rate = samples_per_chip * (interpolation.factor if interpolation else 1)
    return float(round(rate)) if abs(rate - round(rate)) < WHOLE else rate
