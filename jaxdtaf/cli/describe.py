"""Problems and levels in words."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxdtaf.ambiguity.metrics import Metrics
    from jaxdtaf.problem import Problem
    from jaxdtaf.result import Design

Rows = list[tuple[str, str]]

MOST_LAGS_LISTED = 16


def bound(level_db: float) -> str:
    """An upper bound to three decimals, rounded up so that it stays one."""
    return f"{math.ceil(level_db * 1000) / 1000:.3f}"


def region(problem: "Problem") -> str:
    """The region in lags and cycles per chip, and in metres and metres per second if known."""
    plain = len(problem.lags) == problem.max_lag and not problem.is_weighted
    lags = f"L = {problem.max_lag}" if plain else f"lags {problem.lag_text}"
    bins = problem.max_doppler * problem.length
    doppler = f"{bins:.6g}/{problem.length} = {problem.max_doppler:.6g} cycles/chip"
    text = f"N = {problem.length}, {lags}, f_R = {doppler}"
    extent = [
        f"±{value:.6g} {unit}"
        for value, unit in ((problem.max_range, "m"), (problem.max_speed, "m/s"))
        if value is not None
    ]
    return f"{text} ({', '.join(extent)})" if extent else text


def request(problem: "Problem") -> str:
    """The region with the constraints."""
    phases = [f"{problem.phases} phases"] * (problem.phases is not None)
    notches = [f"notch {n.low:g}:{n.high:g}:{n.depth_db:g}" for n in problem.notches]
    return ", ".join([region(problem), *phases, *notches])


def written_rows(metrics: "Metrics | None") -> Rows:
    """The proof of a file whose format has rounded the chips."""
    if metrics is None:
        return []
    depths = [
        f", notch {math.floor(n.proven_depth_db * 1000) / 1000} dB{'' if n.met else ' (NOT MET)'}"
        for n in metrics.notches
    ]
    return [("As written", f"proven bound {bound(metrics.ntpsl_bound_db)} dB{''.join(depths)}")]


def metrics_rows(metrics: "Metrics") -> Rows:
    """The levels of one code."""
    problem, radar = metrics.problem, metrics.problem.radar
    lag, doppler = f"lag {metrics.peak_lag}", f"Doppler {metrics.peak_doppler:+.6g}"
    if radar is not None:
        lag += f" ({metrics.peak_lag * radar.range_per_lag:.6g} m)"
        if radar.wavelength is not None:
            doppler += f" ({metrics.peak_doppler * radar.speed_per_doppler + 0:+.5g} m/s)"
    rows = [("Region", region(problem))]
    if problem.phases is not None:
        rows.append(("Alphabet", f"{problem.phases} phases"))
    rows += [
        ("NTPSL", f"{metrics.ntpsl_db:.3f} dB, at {lag}, {doppler}"),
        ("Proven bound", f"{bound(metrics.ntpsl_bound_db)} dB, over the whole interval"),
    ]
    if problem.is_weighted:
        proven = bound(metrics.weighted_ntpsl_bound_db)
        rows.append(
            ("Weighted NTPSL", f"{metrics.weighted_ntpsl_db:.3f} dB, proven at most {proven} dB")
        )
    rows += [
        (
            "NGPSL",
            f"{metrics.ngpsl_db:.3f} dB, at k/{problem.grid} for |k| <= {problem.max_bin}",
        ),
        ("NWISL", f"{metrics.nwisl_db:.3f} dB"),
    ]
    if len(problem.lags) <= MOST_LAGS_LISTED:
        rows.append(
            ("Each lag", " ".join(f"{level:.2f}" for level in metrics.lag_levels_db) + " dB")
        )
    for level in metrics.notches:
        notch = level.notch
        band = f"{notch.low:g} to {notch.high:g} cycles/chip"
        if radar is not None:
            band += f" ({notch.low * radar.chip_rate:g} to {notch.high * radar.chip_rate:g} Hz)"
        depth = math.floor(level.proven_depth_db * 1000) / 1000
        verdict = "met" if level.met else "NOT MET"
        rows.append(
            ("Notch", f"{band}: {notch.depth_db:g} dB asked, {depth:.3f} dB proven, {verdict}")
        )
    if not metrics.unimodular:
        note = f"not unimodular, by up to {metrics.modulus_error:.3g}; normalised by its energy"
        rows.append(("Modulus", note))
    return rows


def design_rows(design: "Design") -> Rows:
    """How a design came about."""
    method = design.method
    if method == "srocr":
        stages = list(design.history.get("stage", []))
        polished = ", polished" * ("polish" in stages)
        method += f" ({design.settings['sdp']}, {stages.count('step')} steps{polished})"
    rows = [
        ("Method", f"{method}, seed {design.seed}, {design.seconds:.1f} s"),
        ("Status", design.status),
    ]
    if design.start_ntpsl_db is not None:
        rows.append(("Start", f"{design.start_ntpsl_db:.3f} dB NTPSL"))
    if design.stationarity is not None:
        rows.append(("Stationarity", f"{design.stationarity:.2g} dB/rad (0 at a local minimum)"))
    return rows
