"""The levels of a design as a file holds it, and what to say where they fall short of its own."""

import math
from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdtaf.codes import Filtered, nearest
from jaxdtaf.codes.filters import centred, in_form, placed
from jaxdtaf.errors import InputError
from jaxdtaf.io.plan import ExportPlan
from jaxdtaf.io.sampling import hold
from jaxdtaf.io.write import Notes, Part
from jaxdtaf.link.ends import held_samples
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem import Problem
from jaxdtaf.problem.corners import all_corners, rescaled
from jaxdtaf.problem.fitting import fitted
from jaxdtaf.problem.hardware import WHOLE
from jaxdtaf.waveforms.carriers import baseband, margin_for
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.sampled import band_limited, suitable_interpolation

if TYPE_CHECKING:
    from jaxdtaf.proof.corners import Ends
    from jaxdtaf.proof.metrics import MaskLevel, Metrics
    from jaxdtaf.runs.result import Design
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

SAME_AMPLITUDE = 1e-3  # relative: rounding moves the peak of a file by less
NOTABLE_DB = 1.0  # by which a file's level must be over its design's for a note
_CONSTRAINTS = {
    "notch": "a notch",
    "ceiling": "a ceiling",
    "bandwidth": "the bandwidth",
    "mask": "the mask",
    "isl": "the limit on the ISL",
    "psl": "the limit on the PSL",
    "loss": "the loss's limit",
}
_STATED = (
    *("max_lag", "max_doppler", "grid", "ceiling_db", "min_delay", "train", "pri"),
    *("max_isl_db", "max_psl_db"),
)
_LEVELS = (
    "ntpsl_db",
    "ntpsl_bound_db",
    "ngpsl_db",
    "nwisl_db",
    "weighted_ntpsl_db",
    "weighted_ntpsl_bound_db",
    "isl_db",
    "isl_bound_db",
    "merit_factor",
    "auto_db",
    "cross_db",
    "other_lags_db",
    "other_lags_bound_db",
    "loss_db",
    "papr_db",
)


def is_shaped(link: Link, plan: ExportPlan) -> bool:
    return bool(link.chain.stages) and plan.size is not None


def is_driven(link: Link) -> bool:
    """Whether the converter's samples meet a model that holds only at the design's sample rate."""
    return link.chain.has_analogue or link.receiver.response is not None or link.receiver.decimates


def check_drive_on_carrier(link: Link) -> None:
    """Refuse a stage after the converter that may depend on where its samples start."""
    if not link.chain.has_analogue:
        return
    from jaxdtaf.waveforms.amplifiers import Amplifier
    from jaxdtaf.waveforms.linear import Response

    for stage in link.chain.analogue:
        if not isinstance(stage, Response | Amplifier):
            raise InputError(
                f"The stage {stage} is modelled for the design's own samples, so a file on a "
                "carrier cannot be proven through it, as it can through a response or an "
                "amplifier; write I and Q with --baseband (on_carrier=False)."
            )


def proven_as_written(
    sent: Part, taps: Part | None, problem: Problem, link: Link, plan: ExportPlan
) -> "Metrics":
    """The levels of what the files hold, with whichever of the two is not written as it was."""
    if plan.holds_receiver:  # taps that have any window in them, and whose rounding is their own
        own_taps = {"taps": problem.length} if problem.has_matched_receiver else {}
        problem = problem.replace(train_window=None, **own_taps)
    if plan.cycles is not None and plan.size and is_driven(link):
        return _proven_as_driven(sent, taps, problem, link, plan)
    prove = _proven_at_baseband if plan.cycles is None else _proven_on_carrier
    metrics = prove(sent, taps, problem, link, plan)
    if not has_other_spectrum(problem, plan):
        return metrics
    own = _mask_of_file(sent, problem, link, plan)
    both = zip(own, metrics.mask or own, strict=True)
    return replace(metrics, mask=tuple(max(each, key=attrgetter("proven_db")) for each in both))


def has_other_spectrum(problem: Problem | None, plan: ExportPlan) -> bool:
    """Whether a mask must be proven for samples that are repeated, or put on a carrier."""
    is_moved = plan.cycles is not None or (plan.size and plan.samples_per_chip > 1)
    return bool(problem and problem.mask and is_moved and plan.writes_code)


def _mask_of_file(
    sent: Part, problem: Problem, link: Link, plan: ExportPlan
) -> "tuple[MaskLevel, ...]":
    """The mask's levels over the whole band of the file, which has the images of repeated samples.

    They are taken before any analogue stage, whose model holds only at the design's sample rate.
    """
    from jaxdtaf.proof.masks import Spectra, mask_levels

    rate = plan.rate * plan.samples_per_chip
    if plan.cycles is None:
        rows = hold(np.atleast_2d(sent.as_written()), plan.samples_per_chip, None)
        band = -rate / 2, rate / 2
    else:
        real = np.atleast_2d(sent.on_carrier())
        rows = real * np.exp(-2j * np.pi * plan.cycles * np.arange(real.shape[-1]))
        band = -plan.cycles * rate, (0.5 - plan.cycles) * rate
    return mask_levels([Spectra(rows, rate, band, link.cyclic)], problem.mask)


def _proven_at_baseband(
    sent: Part, taps: Part | None, problem: Problem, link: Link, plan: ExportPlan
) -> "Metrics":
    from jaxdtaf.proof.corners import Ends
    from jaxdtaf.proof.measuring import measure

    def batch(part: Part, is_written: bool) -> np.ndarray:
        samples = part.as_written() if is_written else part.samples
        samples = in_form(samples, part.notes.filter_form or "h")
        return samples.reshape(1, link.codes, -1)

    x, h = batch(sent, plan.writes_code), taps and batch(taps, plan.of_filter is not None)
    whole = problem.link
    if not is_shaped(link, plan):
        return measure(x, problem, filters=h, report=True)[0]
    given = whole.by_pulse(x)
    at_drive = _at_drive(given, sent.chips, whole)
    leaving = _after_converter(at_drive, whole)
    held = link.replica_of(given if link.receiver.replica == "input" else leaving)
    if h is not None:
        held = whole.by_pulse(h[..., -link.held_count :])
    ends = Ends(whole.by_pulse(sent.chips[None]), held, at_drive)
    if (model := _at_other_drive(link, plan)) is None:
        driven, rows = problem, whole.rows_of_samples(leaving, held)
    else:
        driven, rows = _through_other_model(ends, problem, model)
    metrics = measure(sent.chips[None], driven, rows=rows, ends=ends, report=True)[0]
    return replace(metrics, problem=problem)


def _through_other_model(
    ends: "Ends", problem: Problem, model: "TransmitterModel"
) -> tuple[Problem, Rows]:
    """The problem and the rows at a drive of which the receiver knows nothing.

    Another drive moves the peak, as a corner does, and any corners move with it.
    """
    from jaxdtaf.proof.corners import corner_rows

    chain = problem.link.chain
    stages = tuple(model if each is chain.model else each for each in all_corners(problem)[0])
    driven, rows = corner_rows(ends, problem, stages)
    corners = rescaled(problem.corners, chain, driven.link.chain)
    kept = {"main_lobe_ends": driven.main_lobe_ends, "delay": driven.delay}
    return driven.replace(corners=corners, **kept), rows


def _after_converter(given: np.ndarray, link: Link) -> np.ndarray:
    """What the analogue stages make of samples from `_at_drive`."""
    if not link.chain.has_analogue:
        return given
    from jaxdtaf.waveforms.running import after

    return after(link.chain.analogue, given, link.chain.stages[0].rate, link.cyclic)


def _at_drive(given: np.ndarray, chips: np.ndarray, link: Link) -> np.ndarray:
    """A file's samples on the scale of those that the chips give the converter."""
    exact = link.chain.digital.sent(link.by_pulse(chips[None]))
    given = given.reshape(*exact.shape[:-1], -1)
    norms = [np.linalg.norm(each, axis=(-2, -1), keepdims=True) for each in (exact, given)]
    return given * norms[0] / norms[1]


def _heard(part: Part, margin: int | None) -> np.ndarray:
    """The complex envelope of a file on a carrier, with so many samples more on each side."""
    plan = part.plan
    assert plan.cycles is not None
    starts = np.exp(-2j * np.pi * (plan.cycles * plan.starts % 1))  # the carrier runs on in gaps
    return baseband(part.on_carrier(), plan.cycles, margin) * starts[:, None]


def _proven_on_carrier(
    sent: Part, taps: Part | None, problem: Problem, link: Link, plan: ExportPlan
) -> "Metrics":
    """The levels of a real signal's own samples, which are those of its analytic signal."""
    from jaxdtaf.proof.measuring import prove

    assert plan.cycles is not None
    repeat = plan.samples_per_chip
    margin = None if problem.periodic else margin_for(plan.cycles)

    def heard(part: Part, is_written: bool) -> np.ndarray:
        if is_written:
            samples = _heard(part, margin)
        else:
            samples = np.atleast_2d(hold(part.samples, repeat, None))
            samples = centred(samples, samples.shape[-1] + 2 * (margin or 0))
        return in_form(samples, part.notes.filter_form or "h")

    x, h = heard(sent, plan.writes_code), taps and heard(taps, plan.of_filter is not None)
    is_kept = problem.kept_filter is not None
    if h is not None and not is_kept:  # the code is centred in the taps before either is repeated
        x = placed(x, (h.shape[-1] - x.shape[-1]) // (2 * repeat) * repeat, h.shape[-1])
    rate = plan.rate * repeat
    sampling = {"interpolation": suitable_interpolation(x, rate), "mask": None}
    metrics = _proven_as_sampled(Filtered(x, h), problem, rate, margin or 0, is_kept, sampling)
    if problem.mask and not has_other_spectrum(problem, plan):  # only its filter is written
        metrics = replace(metrics, mask=prove(Filtered(sent.chips), problem.matched()).mask)
    return metrics


def _proven_as_driven(
    sent: Part, taps: Part | None, problem: Problem, link: Link, plan: ExportPlan
) -> "Metrics":
    """The levels of what the analogue stages make of a drive signal on its carrier.

    Their models hold at the design's sample rate, so the file's analytic signal is resampled to
    that. What lies outside that band is taken to be stopped.
    """
    from scipy.signal import resample

    assert plan.cycles is not None
    step = plan.samples_per_chip * plan.interpolation
    margin = 0 if link.cyclic else math.ceil(margin_for(plan.cycles) / step)

    def heard(part: Part) -> np.ndarray:
        envelope = _heard(part, None if link.cyclic else margin * step)
        return resample(envelope, envelope.shape[-1] // step, axis=-1)

    given = heard(sent)
    at_drive = _at_drive(given, sent.chips, problem.link) if link.chain.has_analogue else given
    leaving = _after_converter(at_drive, problem.link).reshape(len(given), -1)
    held = given if link.receiver.replica == "input" else None
    if taps is not None and plan.of_filter is None:
        held = in_form(taps.samples, plan.form)
    elif taps is not None:
        held = in_form(heard(taps) if taps.plan.on_carrier else taps.as_written(), plan.form)
    elif link.receiver.decimates:
        held = held_samples(Filtered(sent.chips), problem.link)
    sampling = {"interpolation": band_limited(leaving, None if held is None else held.shape[-1])}
    pair = Filtered(leaving, held)
    return _proven_as_sampled(pair, problem, problem.own_rate, margin, True, sampling)


def _proven_as_sampled(
    pair: Filtered,
    problem: Problem,
    rate: float,
    margin: int,
    is_kept: bool,
    changes: Mapping[str, object],
) -> "Metrics":
    """The levels in a problem's region of rows that take the place of its chips and its stages.

    The peak of a filter that `is_kept` may come at any delay. Any other has the code in its middle.
    """
    from jaxdtaf.problem.alignment import at_peak
    from jaxdtaf.proof.measuring import check_proof_size, prove

    code, taps = (
        None if x is None else x.reshape(*problem.shape[:-1], -1) for x in (pair.code, pair.filter)
    )
    assert code is not None
    length = math.ceil((code.shape[-1] - 2 * margin) / rate - WHOLE)
    sampled = problem.replace(
        length=length,
        grid=problem.grid,
        taps=None if taps is None or is_kept else length,
        kept_filter=taps if is_kept else None,
        zones=problem.zones,
        pulse=None,
        chain=(),
        max_bandwidth=None,
        phases=None,
        min_delay=problem.min_delay,
        samples_per_chip=rate,
        margin=margin,
        **changes,
    )
    check_proof_size(sampled)
    pair = Filtered(code, taps)
    sampled = at_peak(sampled, pair) if sampled.link.receiver.finds_peak else sampled
    return replace(prove(fitted(pair, sampled), sampled, report=True), problem=problem)


def stated_levels(metrics: "Metrics", plan: ExportPlan) -> Notes:
    problem = metrics.problem
    numbers = {name: getattr(problem, name) for name in _STATED}
    # The file's own samples have other levels than those that leave an amplifier.
    where = "antenna_" * Chain(problem.stages).has_analogue
    numbers |= {where + name: getattr(metrics, name) for name in _LEVELS}
    numbers |= {"periodic": int(problem.periodic), "cross_weight": problem.cross_weight}
    numbers |= {"wideband": 1} if problem.wideband else {}
    numbers["constraints_met"] = int(metrics.shortfall_db == 0)
    numbers = {name: value for name, value in numbers.items() if value is not None}
    notches = [[n.notch.low, n.notch.high, n.notch.depth_db] for n in metrics.notches]
    arrays: dict[str, Any] = {"lags": problem.lags, "weights": problem.weights}
    if (weights := problem.link.timing.weights) is not None:
        arrays["train_window"] = weights
    if notches:
        depths = [level.proven_depth_db for level in metrics.notches]
        arrays |= {"notches": notches, "notch_proven_db": depths}
    if metrics.mask:
        arrays["mask_proven_db"] = [level.proven_db for level in metrics.mask]
    if metrics.zones:
        arrays["zone_bounds_db"] = [level.bound_db for level in metrics.zones]
    radar = problem.radar
    is_rescaled = radar and (plan.chip_rate, plan.carrier) != (radar.chip_rate, radar.carrier)
    if is_rescaled and not problem.wideband:  # whose levels hold only on its own carrier
        problem = problem.replace(radar=None)  # the file has other scales
    return Notes(numbers, arrays, problem.to_dict())


def shortfall_in_words(design: "Design", written: "Metrics", plan: ExportPlan) -> str | None:
    designed, goal_db = design.metrics, design.goal_db

    def on_carrier(what: str, missed: float) -> str:
        remedy = _carrier_remedy(written)
        return f"On its carrier, {plan.path} misses {what} by {missed:.2g} dB. {remedy}"

    if designed.shortfall_db > 0:
        return None
    if written.shortfall_db == 0:
        bounds = designed.goal_level_db, written.goal_level_db
        if goal_db is None or not bounds[0] <= goal_db < bounds[1]:
            return None
        if plan.on_carrier:
            return on_carrier("the goal", bounds[1] - goal_db)
        return (
            f"As they are in {plan.path}, the chips miss the goal by {bounds[1] - goal_db:.2g} dB; "
            "design for a lower one, or write a format with more digits."
        )
    shortfalls = written.shortfalls_db
    what = _CONSTRAINTS[max(shortfalls, key=shortfalls.__getitem__)]
    if written.problem.stages != designed.problem.stages:
        return (
            f"Through this pulse, the chips in {plan.path} miss {what} by "
            f"{written.shortfall_db:.2g} dB; design with --pulse."
        )
    if plan.on_carrier:
        return on_carrier(what, written.shortfall_db)
    if shortfalls["mask"] and has_other_spectrum(written.problem, plan):
        return (
            f"The repeated samples in {plan.path} have images, which miss the mask by "
            f"{shortfalls['mask']:.2g} dB; leave out --repeat (samples_per_chip=), and design "
            "with a higher --pulse-rate."
        )
    remedy = f"design with --phases {plan.phases}"
    if plan.rounding_error:
        remedy = (
            f"design straight into the file (--out {plan.path.name}), which leaves room for that"
        )
    return (
        f"Rounded as they are in {plan.path}, the chips miss {what} by "
        f"{written.shortfall_db:.2g} dB; {remedy}, or write a format with more digits."
    )


def note_moved_delay(
    design: "Design", written: "Metrics", min_delay: float | None
) -> tuple[str, ...]:
    """A note if a pulse has taken delays out of the design's region, with the level at those."""
    from jaxdtaf.proof.measuring import prove

    asked, now = design.problem.min_delay, written.problem.min_delay
    if min_delay is not None or now <= asked:
        return ()
    whole = written.problem.replace(min_delay=asked)
    pair = Filtered(nearest(design.code, whole.phases), design.filter)
    return (
        f"This pulse widens the main lobe, so the levels as written start at a delay of {now:g} "
        f"chips, and the design's at {asked:g}. From {asked:g} on, the shaped code reaches "
        f"{prove(pair, whole).ntpsl_db:.2f} dB. Design with --pulse, or choose the least delay "
        "with --min-delay (min_delay=).",
    )


def note_other_drive(link: Link, plan: ExportPlan) -> tuple[str, ...]:
    """A note if a file's amplitude is not the one at which its calibrated transmitter is driven."""
    if (model := _at_other_drive(link, plan)) is None or link.chain.model is None:
        return ()
    return (
        f"The design drives its transmitter at a peak of {link.chain.model.amplitude:.4g}, and "
        f"this file at {plan.amplitude:.4g}, which is {model.drive_db:+.1f} dB from the peak that "
        f"was measured. Leave out --amplitude, or design with --drive {model.drive_db:.3g}.",
    )


def _at_other_drive(link: Link, plan: ExportPlan) -> "TransmitterModel | None":
    """Any calibrated transmitter as the file drives it, if that is not as the design does."""
    model, amplitude = link.chain.model, plan.amplitude
    if model is None or amplitude is None or not (plan.writes_code and plan.size):
        return None
    is_same = math.isclose(amplitude, model.amplitude or 1, rel_tol=SAME_AMPLITUDE)
    return None if is_same else model.at(amplitude)


def note_carrier_loss(design: "Design", written: "Metrics", plan: ExportPlan) -> tuple[str, ...]:
    ours, theirs = design.metrics.ntpsl_bound_db, written.ntpsl_bound_db
    if not plan.on_carrier or plan.size is not None or theirs - ours < NOTABLE_DB:
        return ()
    return (
        f"On this carrier the level is {theirs:.2f} dB, and at baseband {ours:.2f} dB, because the "
        f"spectrum of rectangular chips reaches 0 Hz and folds over. {_carrier_remedy(written)}",
    )


def _carrier_remedy(written: "Metrics") -> str:
    if written.shortfalls_db["mask"]:
        return "Design with a higher --pulse-rate, so that no sample is repeated, or ease the mask."
    if written.problem.periodic or written.problem.is_shaped:
        return "Take a higher carrier, or write I and Q with --baseband."
    return "Design with a pulse shape, such as --pulse rrc:0.35, or take a higher carrier."
