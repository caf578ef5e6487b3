"""Levels and designs in words."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdtaf.cli.corner_rows import Lines, corner_rows, trip_rows
from jaxdtaf.problem.trains import common_interval, interval_text, shortest_interval
from jaxdtaf.problem.words import area, filter_size, in_chips, place, receiver, region
from jaxdtaf.proof.display import bound

if TYPE_CHECKING:
    from jaxdtaf.proof.metrics import MaskLevel, Metrics, NotchLevel
    from jaxdtaf.runs.exporter import Exported
    from jaxdtaf.runs.result import Design

MOST_LAGS_LISTED, MOST_CODES_LISTED = 16, 12


def level_for(metrics: "Metrics") -> Callable[..., str]:
    """A function that puts one of these metrics' levels in words, and rounding noise as zero."""

    def level(level_db: float, digits: int = 3, unit: str = " dB") -> str:
        return "zero" if metrics.is_noise(level_db) else f"{level_db:.{digits}f}{unit}"

    return level


def verdict(ceiling_db: float, bound_db: Any) -> str:
    """Whether a ceiling is proven."""
    met = "met" if bound_db <= ceiling_db else "NOT MET"
    return f"ceiling {ceiling_db:g} dB, proven at most {bound(bound_db)} dB, {met}"


def saved_rows(saved: "Exported") -> Lines:
    """The files written, what they hold, and their own proof."""
    rows = [("Saved", ", ".join(map(str, saved.files)))]
    rows += [("Holding", saved.contents)] * bool(saved.contents)
    rows += [("Other half", saved.other_half)] * bool(saved.other_half)
    return rows + _written_rows(saved.metrics)


def _written_rows(metrics: "Metrics | None") -> Lines:
    """The proof of a file whose samples are not exactly the design's, with its region."""
    if metrics is None:
        return []
    parts = [f"proven bound {bound(metrics.ntpsl_bound_db)} dB"]
    parts += [f"notch {_depth(n)} dB{'' if n.met else ' (NOT MET)'}" for n in metrics.notches]
    parts += [f"loss {_loss(metrics)}"] if not metrics.problem.has_matched_receiver else []
    held = [(level.zone.ceiling_db, level.bound_db) for level in metrics.zones]
    held += [(metrics.problem.trip_ceiling_db, trip.ntpsl_bound_db) for trip in metrics.trips[1:]]
    for ceiling, proven in *held, (metrics.problem.ceiling_db, metrics.other_lags_bound_db):
        parts += [] if ceiling is None or proven is None else [verdict(ceiling, proven)]
    parts += [f"bandwidth {metrics.bandwidth:.3f}{_limit(metrics)}"] if _limit(metrics) else []
    parts += [f"ISL {bound(metrics.isl_bound_db)} dB"] if metrics.isl_bound_db is not None else []
    parts += _level_limits(metrics)
    parts += [f"mask {'NOT MET' if metrics.shortfalls_db['mask'] else 'met'}"] * bool(metrics.mask)
    is_analogue = any(stage.is_analogue for stage in metrics.problem.chain)
    heading = "At the antenna" if is_analogue else "As written"
    return [(heading, "; ".join(parts)), ("", f"for {region(metrics.problem)}")]


def metrics_rows(metrics: "Metrics", delay_chips: float | None = None) -> Lines:
    """The levels of one code in its region, and its constraints. A file may add to its delay."""
    problem, radar, level = metrics.problem, metrics.problem.radar, level_for(metrics)
    rows, whole = [("Region", region(problem))], "interval" if problem.lags else "of each zone"
    if problem.phases is not None:
        rows.append(("Alphabet", f"{problem.phases} phases"))
    rows += _receiver_rows(metrics, metrics.delay_chips if delay_chips is None else delay_chips)
    rows += _train_rows(metrics) + _shape_rows(metrics)
    at_each = f", at all {len(metrics.corners)} corners" * bool(metrics.corners)
    peak = place(problem, metrics.peak_lag, metrics.peak_doppler)
    peak += ", codes {} and {}".format(*metrics.peak_pair) if metrics.peak_pair else ""
    rows += [
        ("NTPSL", f"{level(metrics.ntpsl_db)}, at {peak}"),
        ("Proven bound", f"{bound(metrics.ntpsl_bound_db)} dB, over the whole {whole}{at_each}"),
    ]
    rows += corner_rows(metrics) + trip_rows(metrics) + _isl_rows(metrics) + _lobe_rows(metrics)
    rows += [("Limit", words) for words in _level_limits(metrics)]
    rows += [] if metrics.own_loss is None else [("Own loss", f"{metrics.own_loss:.6g}")]
    if metrics.stretched_db is not None and radar is not None:
        chips = radar.stretch(problem.length, problem.fastest)
        level_with = f"{bound(metrics.stretched_db)} dB, proven for echoes that stretch"
        rows.append(
            ("Stretched echoes", f"{level_with} by up to {chips:.2g} chips; use --wideband")
        )
    if (least := metrics.lower_bound_db) is not None:
        ours, of = (
            (metrics.minimised_db, "such filter") if problem.taps else (metrics.ntpsl_db, "code")
        )
        left = (
            f"so at most {bound(max(ours - least, 0), 3 if problem.taps else 2)} dB is left to gain"
        )
        unit = "dB, weighted," if problem.taps and problem.is_weighted else "dB"
        if problem.minimise == "isl":
            unit = unit.replace("dB", "dB of ISL" if problem.taps else "dB of NTPSL")
        rows.append(
            ("Lower bound", f"{math.floor(least * 1000) / 1000:.3f} {unit} for any {of}, {left}")
        )
    rows += _pair_rows(metrics)
    if problem.is_weighted:
        proven = f"proven at most {bound(metrics.weighted_ntpsl_bound_db)} dB"
        rows.append(("Weighted NTPSL", f"{level(metrics.weighted_ntpsl_db)}, {proven}"))
    bins = "" if any(zone.weight for zone in problem.zones) else f" for |k| <= {problem.max_bin}"
    rows.append(("NGPSL", f"{level(metrics.ngpsl_db)}, at k/{problem.grid}{bins}"))
    rows.append(("NWISL", level(metrics.nwisl_db)))
    if 0 < len(problem.lags) <= MOST_LAGS_LISTED:
        least = min(map(abs, problem.main_lobe_ends))
        each = zip(problem.lags, metrics.lag_levels_db, strict=True)
        cells = (
            "-" if lag < least and problem.codes == 1 else level(db, 2, "") for lag, db in each
        )
        rows.append(("Each lag", " ".join(cells) + " dB"))
    for number, found in enumerate(metrics.zones, 1):
        zone, peak = found.zone, place(problem, found.lag, found.doppler)
        outcome = f"weight {zone.weight or 1:g}, proven at most {bound(found.bound_db)} dB"
        outcome = outcome if zone.ceiling_db is None else verdict(zone.ceiling_db, found.bound_db)
        rows.append((f"Zone {number}", area(problem, zone)))
        rows.append(("", f"{level(found.level_db)}, at {peak}; {outcome}"))
    for each_notch in metrics.notches:
        notch = each_notch.notch
        band = f"{notch.low:g} to {notch.high:g} cycles/chip"
        if radar is not None:
            band += f" ({notch.low * radar.chip_rate:g} to {notch.high * radar.chip_rate:g} Hz)"
        outcome = f"{_depth(each_notch)} dB proven, {'met' if each_notch.met else 'NOT MET'}"
        rows.append(("Notch", f"{band}: {notch.depth_db:g} dB asked, {outcome}"))
    rows += [("Mask", _step(metrics, each)) for each in metrics.mask]
    if not metrics.unimodular and problem.samples_per_chip is None:
        note = f"not unimodular, by up to {metrics.modulus_error:.3g}; normalised by its energy"
        rows.append(("Modulus", note))
    return rows


def _receiver_rows(metrics: "Metrics", delay_chips: float) -> Lines:
    problem = metrics.problem
    rows = [("Receiver", receiver(problem))]
    if problem.filter_chips:
        rows.append(("Filter", f"{filter_size(problem)}, with a loss of {_loss(metrics)}"))
    elif not problem.has_matched_receiver:
        rows.append(("Loss", f"{_loss(metrics)}, against a perfect match"))
    if (straddle := metrics.straddle_loss_db) is not None:
        words = f"a peak between two of the receiver's samples reads up to {straddle:.2f} dB lower"
        rows.append(("Straddle", words))
    if delay_chips:
        seconds = f" ({abs(delay_chips) / problem.radar.chip_rate:.6g} s)" if problem.radar else ""
        when = f"{in_chips(abs(delay_chips))}{seconds} {'late' if delay_chips > 0 else 'early'}"
        rows.append(("Delay", f"the peak comes {when}; lags and levels count from there"))
    return rows


def _isl_rows(metrics: "Metrics") -> Lines:
    problem, level = metrics.problem, level_for(metrics)
    if metrics.isl_db is None or metrics.isl_bound_db is None:
        return []
    where = f", at Doppler {metrics.isl_doppler:+.6g}" * bool(problem.max_doppler)
    where += ", in the worst receiver" * (problem.codes > 1)
    words = f"{level(metrics.isl_db)}{where}; proven at most {bound(metrics.isl_bound_db)} dB"
    rows = [("ISL", words)]
    if problem.is_weighted and metrics.weighted_isl_bound_db is not None:
        proven = f"proven at most {bound(metrics.weighted_isl_bound_db)} dB"
        rows.append(("Weighted ISL", f"{level(metrics.weighted_isl_db)}, {proven}"))
    if metrics.merit_factor is not None:
        rows.append(("Merit factor", f"{metrics.merit_factor:.4g}, at zero Doppler"))
    return rows


def _level_limits(metrics: "Metrics") -> list[str]:
    """Whether the limits on the ISL and on the PSL are proven."""
    limits = {"isl": metrics.problem.max_isl_db, "psl": metrics.problem.max_psl_db}
    missed = metrics.shortfalls_db
    return [
        f"{kind.upper()} at most {limit:g} dB, "
        + (f"NOT MET, by {bound(missed[kind])} dB" if missed[kind] else "met")
        for kind, limit in limits.items()
        if limit is not None
    ]


def _step(metrics: "Metrics", level: "MaskLevel") -> str:
    step, radar = level.step, metrics.problem.radar
    sign = {"both": "±", "lower": "-", "upper": "+"}[step.side]
    hertz = f" ({sign}{step.offset * radar.chip_rate:g} Hz)" if radar else ""
    outcome = f"{bound(level.proven_db)} dB proven, {'met' if level.met else 'NOT MET'}"
    return f"beyond {sign}{step.offset:g} cycles/chip{hertz}: {step.level_db:g} dB asked, {outcome}"


def _lobe_rows(metrics: "Metrics") -> Lines:
    """What the headline level leaves out between the peak and the least delay."""
    problem = metrics.problem
    if metrics.has_sidelobes is False:
        words = "no sidelobe at zero Doppler; a level there is that of the main lobe's skirt"
        return [("Sidelobes", words)]
    if metrics.inner_lobe_db is not None:
        where = place(problem, metrics.inner_lobe_lag or 0.0, 0.0)
        return [
            ("Inner lobe", f"{metrics.inner_lobe_db:.2f} dB, at {where}, inside the least delay")
        ]
    return [("Inner lobe", "none inside the least delay")] * (problem.has_inner_delays)


def _loss(metrics: "Metrics") -> str:
    limit, loss = metrics.problem.max_loss_db, f"{metrics.loss_db:.3f} dB"
    met = "NOT MET" if metrics.loss_shortfall_db else "met"
    return loss if limit is None else f"{loss} (limit {limit:g} dB, {met})"


def _train_rows(metrics: "Metrics") -> Lines:
    problem, rows = metrics.problem, []
    if problem.pri is not None:
        hertz = problem.radar and np.divide(problem.radar.chip_rate, problem.pri).tolist()
        rate = f" ({interval_text(hertz, '.6g')} Hz)" if hertz else ""
        is_even, when = np.size(problem.pri) == 1, f"{interval_text(problem.pri)} chips{rate}"
        turn = f"an echo turns by up to {problem.max_turn:.4g} rad"
        if is_even:
            rows.append(("Train", f"a pulse every {when}; {turn} from pulse to pulse"))
        else:
            rows.append(("Train", f"intervals of {when}, in turn; {turn} in their mean"))
        distance, speed = problem.unambiguous_range, problem.unambiguous_speed
        shortest, common = shortest_interval(problem.pri), common_interval(problem.pri) or 1
        limits = (
            f"{shortest:.10g} chips of delay" if distance is None else f"{distance:.6g} m",
            f"±{0.5 / common:.4g} cycles/chip" if speed is None else f"±{speed:.5g} m/s",
        )
        rows.append(("Unambiguous", " and ".join(limits)))
    if problem.train_window:
        loss = f", with a loss of {metrics.loss_db:.3f} dB" * problem.has_matched_receiver
        rows.append(("Window", problem.window_text + loss))
    if metrics.complementary is not None and (metrics.complementary or not problem.max_doppler):
        answer = (
            "yes; the pulses' sidelobes cancel" if metrics.complementary else "no; some are left"
        )
        rows.append(("Complementary", f"{answer} at zero Doppler, with equal weights"))
    return rows


def _shape_rows(metrics: "Metrics") -> Lines:
    problem, width, band = metrics.problem, metrics.main_lobe_chips, metrics.bandwidth
    if width is None or band is None:
        return []
    held = f"{problem.own_rate:g} samples a chip, {problem.between_samples}"
    distance = hertz = ""
    if (radar := problem.radar) is not None:
        distance, hertz = (
            f" ({width * radar.range_per_lag:.4g} m)",
            f" ({band * radar.chip_rate:.4g} Hz)",
        )
    widths = {20: metrics.main_lobe_20db_chips, 40: metrics.main_lobe_40db_chips}
    lower = "".join(f", {each:.3f} at -{db} dB" for db, each in widths.items() if each)
    wider = ", or more, as the samples alias it" * bool(metrics.is_aliased)
    return [
        ("Pulse", f"{problem.pulse}; {held}") if problem.pulse else ("Waveform", held),
        *[("Chain", ", then ".join(map(str, problem.chain)))] * bool(problem.chain),
        ("Peak to average", f"{metrics.papr_db:.2f} dB"),
        *[("Taper", f"costs {metrics.taper_loss_db or 0:.2f} dB of energy")]
        * bool(metrics.taper_loss_db),
        ("Main lobe", f"{width:.3f} chips wide{distance} at half power{lower}"),
        (
            "Bandwidth",
            f"{band:.3f} cycles/chip{hertz} for 99 % of the power{wider}{_limit(metrics)}",
        ),
        *_doppler_rows(metrics),
    ]


def _limit(metrics: "Metrics") -> str:
    if (limit := metrics.problem.max_bandwidth) is None:
        return ""
    return f"; limit {limit:.4g}, {'NOT MET' if metrics.bandwidth_shortfall_db else 'met'}"


def _doppler_rows(metrics: "Metrics") -> Lines:
    loss, shift, problem = metrics.doppler_loss_db, metrics.doppler_shift_chips, metrics.problem
    if loss is None or shift is None or not problem.max_doppler:
        return []
    distance = f" ({shift * problem.radar.range_per_lag:.4g} m)" if problem.radar else ""
    moved = '; the highest "sidelobe" below is that moved peak' * bool(metrics.is_moved_peak)
    words = f"at the interval's ends, the peak loses {loss:.2f} dB and moves {shift:.3g} chips"
    return [("With Doppler", words + distance + moved)]


def _pair_rows(metrics: "Metrics") -> Lines:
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


def design_rows(design: "Design") -> Lines:
    """How a design came about."""
    method = design.method
    if "sdp" in design.settings:
        stages = list(design.history.get("stage", []))
        polished = ", polished" * ("polish" in stages)
        method += f" ({design.settings['sdp']}, {stages.count('step')} steps{polished})"
    seed = f"seed {design.seed}, " * (method != "filter")
    rows = [
        (
            "Method",
            f"{method}, {seed}{design.seconds:.1f} s{f' on {design.device}' * bool(design.device)}",
        ),
        ("Status", design.status),
    ]
    if design.goal_db is not None:
        is_met = design.metrics.goal_level_db <= design.goal_db and not design.metrics.shortfall_db
        rows.append(("Goal", f"{design.goal_db:g} dB, {'met' if is_met else 'NOT MET'}"))
        rows += [("Shortest found", f"N = {design.problem.length}")] * (
            is_met and bool(design.trials)
        )
    for number, trial in enumerate(design.trials):
        verdict = "met" if trial.met else "not met"
        outcome = f"{bound(trial.bound_db, 2)} dB, {verdict}, in {trial.seconds:.1f} s"
        rows.append(("Lengths tried" * (not number), f"N = {trial.length}: {outcome}"))
    if design.start_ntpsl_db is not None:
        words = f"{level_for(design.metrics)(design.start_ntpsl_db)} NTPSL"
        words += ", which is not the level that was minimised" * (design.problem.minimise == "isl")
        rows.append(("Matched" if method == "filter" else "Start", words))
    if design.stationarity is not None:
        rows.append(("Stationarity", f"{design.stationarity:.2g} dB/rad (0 at a local minimum)"))
    return rows
