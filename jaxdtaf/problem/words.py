"""A problem in words, for reports, figures and the names of files."""

import re
from typing import TYPE_CHECKING

import numpy as np

from jaxdtaf.problem.calibrated import counts_ringing
from jaxdtaf.problem.trains import interval_text

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem, Zone

MOST_LAG_LETTERS = 28  # that fit beside a figure
MOST_STAGE_LETTERS = 24  # of each stage in a file's name


def place(problem: "Problem", lag: float, doppler: float) -> str:
    """A lag and a Doppler, in metres and metres per second too if those are known."""
    radar, sign, distance, speed = problem.radar, problem.echo_sign, "", ""
    if radar is not None:
        distance = f" ({'clutter at ' * (sign < 0)}{sign * lag * radar.range_per_lag + 0:.6g} m)"
        if radar.wavelength is not None:
            speed = f" ({problem.speed_at(doppler):+.5g} m/s)"
    return f"lag {_delay(lag)}{distance}, Doppler {doppler:+.6g}{speed}"


def in_chips(number: float) -> str:
    """A delay with its unit, such as 1 chip or 1.5 chips."""
    digits = f"{number:.6g}"
    return f"{digits} chip" if digits in ("1", "-1") else f"{digits} chips"


def _delay(lag: float) -> str:
    return f"{round(lag, 4):.10g}"


def region(problem: "Problem") -> str:
    """The region in lags and cycles per chip, and in metres and metres per second if known."""
    plain = len(problem.lags) == problem.max_lag and set(problem.weights) == {1}
    lags = f"L = {problem.max_lag}" if plain else f"lags {problem.lag_text}"
    if problem.has_inner_delays:
        between = "" if len(problem.lags) == problem.max_lag else " between neighbouring lags,"
        before, after = problem.main_lobe_ends
        start = f"up to {before:g} and " * (before != -after) + f"from {after:g} on"
        lags += f", every real delay{between} {start}"
        lags += ", with the ringing beyond L" * counts_ringing(problem)
    bins = problem.max_doppler * problem.length
    doppler = f"{bins:.6g}/{problem.length} = {problem.max_doppler:.6g} cycles/chip"
    codes, kind = f"K = {problem.codes}, " * (problem.codes > 1), ", periodic" * problem.periodic
    kind += ", stretched echoes" * problem.wideband
    if problem.train:
        doppler, codes = f"{problem.max_doppler:.6g} cycles/chip", f"P = {problem.train}, "
        kind += f", T = {interval_text(problem.pri)}" if problem.pri else ""
        kind += f", {problem.trips} trips" * (problem.trips > 1 and problem.trip_ceiling_db is None)
    text = f"{codes}N = {problem.length}{kind}, "
    zones = "the weighted zones" if any(zone.weight for zone in problem.zones) else ""
    if not problem.lags:
        return f"{text}{zones} only"
    if problem.symmetric_speeds:
        text += "{}, Doppler {:.6g} to {:.6g} cycles/chip".format(lags, *problem.doppler_band)
    else:
        text += f"{lags}, f_R = {doppler}"
    extent = [
        f"±{value:.6g} {unit}"
        for value, unit in ((problem.max_range, "m"), (problem.max_speed, "m/s"))
        if value is not None
    ]
    text += f" ({', '.join(extent)})" if extent else ""
    return f"{text}, and {zones}" if zones else text


def area(problem: "Problem", zone: "Zone") -> str:
    """Where a zone lies."""
    (low, high), radar = problem.band_of(zone), problem.radar
    text, extent = f"lags {zone.to_dict()['lags']}, Doppler {low + 0:.6g} to {high:.6g}", []
    if radar is not None:
        sign = problem.echo_sign
        near, far = sorted(
            sign * lag * radar.range_per_lag + 0 for lag in (zone.lags[0], zone.lags[-1])
        )
        extent.append(f"{'clutter at ' * (sign < 0)}{near:.6g} to {far:.6g} m")
        if radar.wavelength is not None:
            slow, fast = sorted(map(problem.speed_at, (low, high)))
            extent.append(f"{slow:.5g} to {fast:.5g} m/s")
    return f"{text} ({', '.join(extent)})" if extent else text


def request(problem: "Problem") -> str:
    """The region with the constraints."""
    parts = [region(problem)] + [f"{problem.phases} phases"] * (problem.phases is not None)
    parts += [f"notch {n.low:g}:{n.high:g}:{n.depth_db:g}" for n in problem.notches]
    parts += [] if problem.ceiling_db is None else [f"ceiling {problem.ceiling_db:g} dB"]
    parts += (
        [f"{problem.taps} taps, losing up to {problem.max_loss_db:g} dB"] if problem.taps else []
    )
    parts += [f"keeping a filter of {filter_size(problem)}"] if problem.kept_filter else []
    parts += ["a replica of the input"] * (problem.replica == "input")
    parts += ["a response on reception"] * bool(problem.receive_response)
    parts += [f"a receiver that decimates by {problem.decimation}"] * (problem.decimation > 1)
    parts += [f"{len(problem.corners) + 1} corners"] * bool(problem.corners)
    if problem.trip_ceiling_db is not None:
        parts.append(f"{problem.trips} trips, the later ones under {problem.trip_ceiling_db:g} dB")
    parts += [f"window {problem.window_text}"] if problem.train_window else []
    parts += [f"pulse {problem.pulse}"] if problem.pulse else []
    parts += [f"bandwidth {problem.max_bandwidth:g}"] if problem.max_bandwidth else []
    parts += [f"mask {','.join(map(str, problem.mask))}"] if problem.mask else []
    parts += ["for the lowest ISL"] * (problem.minimise == "isl")
    limits = {"ISL": problem.max_isl_db, "PSL": problem.max_psl_db}
    parts += [f"{name} at most {db:g} dB" for name, db in limits.items() if db is not None]
    parts += ["a free main lobe"] * problem.free_main_lobe
    parts += [f"through {stage}" for stage in problem.chain]
    zones = (f"\nZone {i + 1}: {area(problem, zone)}" for i, zone in enumerate(problem.zones))
    return ", ".join(parts) + "".join(zones)


def filter_size(problem: "Problem") -> str:
    """The taps of a problem's filter, and the chips that they span if they are samples."""
    taps, chips = problem.link.filter_taps, problem.filter_chips
    return f"{taps:,} taps" if taps == chips else f"{taps:,} taps over {chips:,} chips"


def receiver(problem: "Problem") -> str:
    """The receiver that a problem's levels are for, in words."""
    link = problem.link
    if problem.kept_filter is not None:
        words = "a fixed filter"
    elif problem.taps:
        words = "a filter that goes with this code"
    elif link.receiver.replica == "input":
        words = "matched to the converter's samples, before the analogue stages"
    elif link.chain.has_analogue:
        words = "matched to the chain's output, as if it held an exact copy of the distortion"
    else:
        words = "matched to what is sent"
        words += ", as no stage is analogue" if problem.replica == "input" else ""
    words += ", at the nominal corner" * bool(problem.corners and not problem.filter_chips)
    response = link.receiver.response
    words += f", after a response of {response.shape[0]} samples" if response else ""
    return f"{words}; {receiver_rate(problem)}" if problem.decimation > 1 else words


def receiver_rate(problem: "Problem") -> str:
    """The rate of a receiver that decimates, and its anti-alias filter."""
    rate, fir = problem.own_rate / problem.decimation, problem.link.receiver.decimator.fir
    hertz = f" ({rate * problem.radar.chip_rate:.10g} Hz)" if problem.radar else ""
    return (
        f"at 1/{problem.decimation} of the converter's rate, {rate:g} a chip{hertz}, after "
        f"{'a given' if problem.anti_alias else 'the default'} anti-alias FIR of {len(fir)} taps"
    )


def file_stem(problem: "Problem") -> str:
    """A name for the file of a design, such as N128-L12-f0.02344."""
    parts = [f"N{problem.length}", f"L{problem.max_lag}", f"f{problem.max_doppler:.4g}"]
    parts += [f"M{problem.phases}"] * (problem.phases is not None)
    parts += [f"K{problem.codes}"] * (problem.codes > 1) + ["periodic"] * problem.periodic
    parts += [f"P{problem.train}"] * bool(problem.train)
    parts += ["wideband"] * problem.wideband
    parts += ["notched"] * bool(problem.notches) + ["zoned"] * bool(problem.zones)
    parts += [] if problem.ceiling_db is None else [f"ceiling{-problem.ceiling_db:g}"]
    parts += [f"taps{problem.taps}-loss{problem.max_loss_db:g}"] if problem.taps else []
    parts += ["masked"] * bool(problem.mask) + ["isl"] * (problem.minimise == "isl")
    limits = {"isl": problem.max_isl_db, "psl": problem.max_psl_db}
    parts += [f"{name}{-db:g}" for name, db in limits.items() if db is not None]
    parts += ["kept"] * bool(problem.kept_filter) + ["input"] * (problem.replica == "input")
    parts += [f"trips{problem.trips}"] * (problem.trips > 1)
    parts += [f"corners{len(problem.corners) + 1}"] * bool(problem.corners)
    parts += [f"decimate{problem.decimation}"] * (problem.decimation > 1)
    parts += [(problem.pulse.name or "shaped").replace(":", "")] if problem.pulse else []
    parts += [re.sub(r"[^\w.-]+", "", str(stage))[:MOST_STAGE_LETTERS] for stage in problem.chain]
    return "-".join(parts)


def facts(problem: "Problem") -> dict[str, str]:
    """The statement in a few words under each heading, to stand beside a figure."""
    lags = problem.lag_text
    facts = {
        "Length": f"{problem.codes} × " * (problem.codes > 1)
        + f"{problem.length:,} chips"
        + ", periodic" * problem.periodic,
        "Lags": lags
        if len(lags) <= MOST_LAG_LETTERS
        else f"{len(problem.lags):,} up to {problem.max_lag:,}",
        "Doppler": f"±{problem.max_doppler:.4g} cycles per chip",
    }
    if not problem.lags:
        del facts["Lags"], facts["Doppler"]
    if weighted := sum(bool(zone.weight) for zone in problem.zones):
        facts["With" if problem.lags else "Region"] = (
            f"{weighted} weighted zone{'s' * (weighted > 1)}"
        )
    if problem.max_range is not None:
        speed = "" if problem.max_speed is None else f", ±{problem.max_speed:.5g} m/s"
        facts["Region"] = f"±{problem.max_range:.6g} m{speed}"
    if problem.wideband:
        facts["Echoes"] = "stretched"
    if problem.train:
        apart = (
            f", {' and '.join(f'{t:,.10g}' for t in np.atleast_1d(problem.pri))} chips apart"
            if problem.pri
            else ""
        )
        facts["Train"] = f"{problem.train} pulses{apart}"
    if problem.train_window:
        facts["Window"] = problem.window_text
    if problem.filter_chips:
        facts["Filter"] = filter_size(problem) + " for each pulse" * (problem.pulses > 1)
    elif problem.link.chain.has_analogue:
        facts["Replica"] = f"the chain's {problem.replica}"
    if response := problem.link.receiver.response:
        facts["On reception"] = f"a response of {response.shape[0]:,} samples"
    if problem.trips > 1:
        facts["Trips"] = str(problem.trips)
    if problem.corners:
        facts["Corners"] = f"the worst of {len(problem.corners) + 1}"
    if problem.decimation > 1:
        facts["Receiver's rate"] = f"1/{problem.decimation} of the converter's"
    if problem.delay_chips:
        facts["Delay"] = in_chips(problem.delay_chips)
    if problem.is_shaped:
        first, *others = problem.stages or ["sampled"]
        facts["Pulse"] = f"{first}, {problem.own_rate:.4g} samples a chip"
        facts |= {f"Stage {number}": str(stage) for number, stage in enumerate(others, 2)}
    if (factor := problem.link.chain.interpolation.factor) > 1:
        facts["Interpolated"] = f"{factor} times, as band-limited"
    if problem.has_inner_delays:
        before, after = problem.main_lobe_ends
        facts["Least delay"] = f"{before:g} and " * (before != -after) + in_chips(after)
    return facts


def function_name(problem: "Problem") -> str:
    """The kind of ambiguity function that the problem has."""
    name = "Periodic ambiguity function" if problem.periodic else "Ambiguity function"
    name = "Wideband ambiguity function" if problem.wideband else name
    if problem.pulses > 1:
        return f"{name} of {problem.pulses} {'filtered ' * bool(problem.filter_chips)}pulses"
    return name + ", through the filter" * bool(problem.filter_chips)
