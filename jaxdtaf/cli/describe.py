"""Problems and levels in words."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdtaf.ambiguity.metrics import Metrics, NotchLevel
    from jaxdtaf.problem import Problem, Zone
    from jaxdtaf.result import Design

Rows = list[tuple[str, str]]

MOST_LAGS_LISTED, MOST_CODES_LISTED = 16, 12


def bound(level_db: float, digits: int = 3) -> str:
    """An upper bound, rounded up so that it stays one."""
    return f"{math.ceil(level_db * 10**digits) / 10**digits:.{digits}f}"


def level_for(metrics: "Metrics") -> Callable[..., str]:
    """A function that puts one of these metrics' levels in words, and rounding noise as zero."""

    def level(level_db: float, digits: int = 3, unit: str = " dB") -> str:
        return "zero" if metrics.is_noise(level_db) else f"{level_db:.{digits}f}{unit}"

    return level


def verdict(ceiling_db: float, bound_db: Any) -> str:
    """Whether a ceiling is proven."""
    met = "met" if bound_db <= ceiling_db else "NOT MET"
    return f"ceiling {ceiling_db:g} dB, proven at most {bound(bound_db)} dB, {met}"


def place(problem: "Problem", lag: Any, doppler: Any) -> str:
    """A lag and a Doppler, in metres and metres per second too if those are known."""
    radar, distance, speed = problem.radar, "", ""
    if radar is not None:
        distance = f" ({lag * radar.range_per_lag:.6g} m)"
        if radar.wavelength is not None:
            speed = f" ({doppler * radar.speed_per_doppler + 0:+.5g} m/s)"
    return f"lag {lag}{distance}, Doppler {doppler:+.6g}{speed}"


def region(problem: "Problem") -> str:
    """The region in lags and cycles per chip, and in metres and metres per second if known."""
    plain = len(problem.lags) == problem.max_lag and set(problem.weights) == {1}
    lags = f"L = {problem.max_lag}" if plain else f"lags {problem.lag_text}"
    bins = problem.max_doppler * problem.length
    doppler = f"{bins:.6g}/{problem.length} = {problem.max_doppler:.6g} cycles/chip"
    codes, kind = f"K = {problem.codes}, " * (problem.codes > 1), ", periodic" * problem.periodic
    text = f"{codes}N = {problem.length}{kind}, "
    zones = "the weighted zones" if any(zone.weight for zone in problem.zones) else ""
    if not problem.lags:
        return f"{text}{zones} only"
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
    (low, high), radar = zone.band(problem.max_doppler), problem.radar
    text, extent = f"lags {zone.to_dict()['lags']}, Doppler {low + 0:.6g} to {high:.6g}", []
    if radar is not None:
        near, far = (lag * radar.range_per_lag for lag in (zone.lags[0], zone.lags[-1]))
        extent.append(f"{near:.6g} to {far:.6g} m")
        if radar.wavelength is not None:
            slow, fast = (end * radar.speed_per_doppler + 0 for end in (high, low))
            extent.append(f"{slow:.5g} to {fast:.5g} m/s")
    return f"{text} ({', '.join(extent)})" if extent else text


def request(problem: "Problem") -> str:
    """The region with the constraints."""
    parts = [region(problem)] + [f"{problem.phases} phases"] * (problem.phases is not None)
    parts += [f"notch {n.low:g}:{n.high:g}:{n.depth_db:g}" for n in problem.notches]
    parts += [] if problem.ceiling_db is None else [f"ceiling {problem.ceiling_db:g} dB"]
    zones = (f"\nZone {i + 1}: {area(problem, zone)}" for i, zone in enumerate(problem.zones))
    return ", ".join(parts) + "".join(zones)


def written_rows(metrics: "Metrics | None") -> Rows:
    """The proof of a file whose format has rounded the chips."""
    if metrics is None:
        return []
    parts = [f"proven bound {bound(metrics.ntpsl_bound_db)} dB"]
    parts += [f"notch {_depth(n)} dB{'' if n.met else ' (NOT MET)'}" for n in metrics.notches]
    held = [(level.zone.ceiling_db, level.bound_db) for level in metrics.zones]
    for ceiling, proven in *held, (metrics.problem.ceiling_db, metrics.other_lags_bound_db):
        parts += [] if ceiling is None or proven is None else [verdict(ceiling, proven)]
    return [("As written", "; ".join(parts))]


def metrics_rows(metrics: "Metrics") -> Rows:
    """The levels of one code in its region, and its constraints."""
    problem, radar, level = metrics.problem, metrics.problem.radar, level_for(metrics)
    rows, whole = [("Region", region(problem))], "interval" if problem.lags else "of each zone"
    if problem.phases is not None:
        rows.append(("Alphabet", f"{problem.phases} phases"))
    peak = place(problem, metrics.peak_lag, metrics.peak_doppler)
    peak += ", codes {} and {}".format(*metrics.peak_pair) if metrics.peak_pair else ""
    rows += [
        ("NTPSL", f"{level(metrics.ntpsl_db)}, at {peak}"),
        ("Proven bound", f"{bound(metrics.ntpsl_bound_db)} dB, over the whole {whole}"),
    ]
    if (least := metrics.lower_bound_db) is not None:
        left = f"so at most {max(metrics.ntpsl_db - least, 0):.2f} dB is left to gain"
        rows.append(
            ("Lower bound", f"{math.floor(least * 1000) / 1000:.3f} dB for any code, {left}")
        )
    rows += _pair_rows(metrics)
    if problem.is_weighted:
        proven = f"proven at most {bound(metrics.weighted_ntpsl_bound_db)} dB"
        rows.append(("Weighted NTPSL", f"{level(metrics.weighted_ntpsl_db)}, {proven}"))
    bins = "" if any(zone.weight for zone in problem.zones) else f" for |k| <= {problem.max_bin}"
    rows.append(("NGPSL", f"{level(metrics.ngpsl_db)}, at k/{problem.grid}{bins}"))
    rows.append(("NWISL", level(metrics.nwisl_db)))
    if 0 < len(problem.lags) <= MOST_LAGS_LISTED:
        rows.append(
            ("Each lag", " ".join(level(db, 2, "") for db in metrics.lag_levels_db) + " dB")
        )
    for number, found in enumerate(metrics.zones, 1):
        zone, peak = found.zone, place(problem, found.lag, found.doppler)
        outcome = f"weight {zone.weight or 1:g}, proven at most {bound(found.bound_db)} dB"
        outcome = outcome if zone.ceiling_db is None else verdict(zone.ceiling_db, found.bound_db)
        rows.append((f"Zone {number}", area(problem, zone)))
        rows.append(("", f"{level(found.level_db)}, at {peak}; {outcome}"))
    for each in metrics.notches:
        notch = each.notch
        band = f"{notch.low:g} to {notch.high:g} cycles/chip"
        if radar is not None:
            band += f" ({notch.low * radar.chip_rate:g} to {notch.high * radar.chip_rate:g} Hz)"
        outcome = f"{_depth(each)} dB proven, {'met' if each.met else 'NOT MET'}"
        rows.append(("Notch", f"{band}: {notch.depth_db:g} dB asked, {outcome}"))
    if not metrics.unimodular:
        note = f"not unimodular, by up to {metrics.modulus_error:.3g}; normalised by its energy"
        rows.append(("Modulus", note))
    return rows


def _pair_rows(metrics: "Metrics") -> Rows:
    if metrics.pair_bounds_db is None or metrics.worst_pair is None:
        return []
    level, (first, second) = level_for(metrics), metrics.worst_pair
    rows = [
        ("Auto peak", level(metrics.auto_db)),
        (
            "Cross peak",
            f"{level(metrics.cross_db)}, of codes {first} and {second} (counting from 0)",
        ),
    ]
    if len(table := metrics.pair_bounds_db) > MOST_CODES_LISTED:
        return [*rows, ("Each pair", "too many to list; see --json, or plot --kind pairs")]
    lines = (" ".join(f"{bound(each, 2):>7}" for each in row) for row in table)
    return rows + [
        ("Each pair" * (not i), line + " dB, proven" * (not i)) for i, line in enumerate(lines)
    ]


def _depth(level: "NotchLevel") -> str:
    """A notch's proven depth, rounded down so that it stays true."""
    return f"{math.floor(level.proven_depth_db * 1000) / 1000:.3f}"


def design_rows(design: "Design") -> Rows:
    """How a design came about."""
    method = design.method
    if "sdp" in design.settings:
        stages = list(design.history.get("stage", []))
        polished = ", polished" * ("polish" in stages)
        method += f" ({design.settings['sdp']}, {stages.count('step')} steps{polished})"
    rows = [
        ("Method", f"{method}, seed {design.seed}, {design.seconds:.1f} s"),
        ("Status", design.status),
    ]
    if design.start_ntpsl_db is not None:
        rows.append(("Start", f"{level_for(design.metrics)(design.start_ntpsl_db)} NTPSL"))
    if design.stationarity is not None:
        rows.append(("Stationarity", f"{design.stationarity:.2g} dB/rad (0 at a local minimum)"))
    return rows
