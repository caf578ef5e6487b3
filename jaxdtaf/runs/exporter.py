"""`export`: a code in another program's format, with the levels that it has in that file."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from jaxdtaf.codes import UNIMODULAR_TOLERANCE, CodeLike, Filtered, as_filtered, distance, nearest
from jaxdtaf.codes.filters import centred, in_form
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.formats import MEMORIES
from jaxdtaf.io.memories import SAMPLE_BITS
from jaxdtaf.io.options import WRITE_FLAG as FLAG
from jaxdtaf.io.options import ExportOptions, documented
from jaxdtaf.io.plan import LISTS, SCALED, WORDS, ExportPlan, output_format
from jaxdtaf.io.purpose import Purpose
from jaxdtaf.io.sampling import hold
from jaxdtaf.io.variables import (
    ANTENNA,
    ANTI_ALIAS,
    CODE_RATE,
    CONVERTER,
    FILTER,
    FIR,
    RECEIVER,
    RECEIVER_FIR,
    rates,
)
from jaxdtaf.io.write import Notes, Part, write
from jaxdtaf.link import ends
from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import FixedSamples, Receiver
from jaxdtaf.problem import Problem
from jaxdtaf.problem.alignment import for_pair
from jaxdtaf.problem.coverage import check_code_coverage, check_coverage
from jaxdtaf.problem.fitting import fitted
from jaxdtaf.problem.hardware import stages_of
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.runs import export_words as words
from jaxdtaf.runs.as_written import (
    check_drive_on_carrier,
    has_other_spectrum,
    is_driven,
    is_shaped,
    note_carrier_loss,
    note_moved_delay,
    note_other_drive,
    proven_as_written,
    shortfall_in_words,
    stated_levels,
)
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.interpolation import Interpolation

if TYPE_CHECKING:
    from jaxdtaf.proof.metrics import Metrics
    from jaxdtaf.runs.result import Design
    from jaxdtaf.waveforms.pulses import Pulse
    from jaxdtaf.waveforms.stages import Stage

WHOLE_CYCLES = 1e-6  # a carrier's phase that jumps by this much of a turn is 100 dB down
RINGING_ROOM = 16  # samples, after which the ringing of an interpolated edge is 34 dB down


class Exported(NamedTuple):
    """The files written, and the proof of their chips if the format has rounded a design's."""

    files: list[Path]
    metrics: "Metrics | None"
    shortfall: str | None = None  # in words, what the design meets and the file does not
    contents: str = ""  # in words, what the files hold, if that is more than the chips
    notes: tuple[str, ...] = ()  # what else its levels should not be taken for
    is_remade: bool = False  # whether more than rounding has changed the samples' spectrum
    other_half: str = ""  # in words, how to get the converter's or the receiver's, if it is missing


@documented(ExportOptions)
def export(
    code: CodeLike,
    path: PathLike,
    *,
    problem: Problem | None = None,
    format: str | None = None,
    phase_unit: str | None = None,
    phases: int | None = None,
    samples_per_chip: int = 1,
    amplitude: float | None = None,
    pad_to: int | None = None,
    chip_rate: float | None = None,
    carrier: float | None = None,
    pulse: "Pulse | str | None" = None,
    chain: "Iterable[Stage] | None" = None,
    min_delay: float | None = None,
    shaped: bool | None = None,
    with_gaps: bool = False,
    pri: float | str | Iterable[float | str] | None = None,
    part: str | None = None,
    filter_form: str | None = None,
    name: str | None = None,
    on_carrier: bool | None = None,
    word_bits: int | None = None,
    i_half: str | None = None,
    offset_binary: bool = False,
    interleaved: bool = False,
    coefdata: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write a code, whole or not at all, and return the files written.

    A design's `.mat` or SigMF file holds its whole problem, and the levels of the chips as they
    are written. In any format, there is a warning if rounding makes them miss a constraint.

    An `.npz` or `.mat` file holds `converter_samples` and `receiver_taps`, with their rates. In
    other formats `part` chooses either, and without it a filter goes into a second file, with
    "-filter" in its name.

    Args:
        code: A vector; a set or a train, with a code or a pulse in each row; a `Filtered`; or a
            design, whose phases, pulse, chip rate and carrier are then the defaults.
        path: The file. Either name of a SigMF pair writes both. In raw samples, a set has a
            file for each code, whose number is added to the name.
        problem: The region in which the code is first proven, as by `Design.of`. A bare code
            needs one for an `.npz` file.
        pulse: What the chips are sent through. The samples are scaled to a peak magnitude of 1.
        chain: The stages that follow it, in place of a design's own.
        min_delay: Where the main lobe ends, for a design's levels. By default it suits the pulse.
        overwrite: Replace files that exist.

    Examples:
        >>> import jaxdtaf as jd
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     files = jd.export(jd.codes.p4(16), f"{folder}/p4.sigmf-meta", chip_rate=1e6)
        >>> sorted(file.name for file in files)
        ['p4.sigmf-data', 'p4.sigmf-meta']
    """
    exported = export_and_prove(**locals())
    for note in filter(None, (*exported.notes, exported.shortfall)):
        warnings.warn(note, JaxdtafWarning, stacklevel=2)
    return exported.files


def export_and_prove(
    code: CodeLike,
    path: PathLike,
    *,
    overwrite: bool = False,
    min_delay: float | None = None,
    **options: Any,
) -> Exported:
    """`export`, for a caller that reports the proof itself."""
    if (region := options.pop("problem", None)) is not None:
        from jaxdtaf.runs.result import Design

        code = Design.of(code, region)
    pair, problem = as_filtered(code), getattr(code, "problem", None)
    design = cast("Design", code)  # which it is wherever there is a problem
    given = {name: options.pop(name, None) for name in ("pulse", "chain", "corners")}
    given = {name: value for name, value in given.items() if value is not None}
    stages = () if problem else stages_of(given.get("pulse"), given.get("chain"))
    if given and problem is not None:
        is_kept = min_delay is None and "pulse" not in given
        problem = problem.replace(**given, **({} if is_kept else {"min_delay": min_delay}))
    elif min_delay is not None:
        if problem is None:
            raise InputError("A bare code has no region, and so no levels; leave out --min-delay.")
        problem = problem.replace(min_delay=min_delay)
    if given and problem is not None and not problem.has_matched_receiver:
        problem = for_pair(problem, pair)
        pair = fitted(pair, problem)
    plan = plan_export(path, pair.code.shape, problem, _link(pair, problem, stages), **options)
    is_measured = getattr(code, "noise_floor_db", None) is not None
    if is_measured and plan.part == "converter":
        raise InputError(
            f"{words.MEASURED.capitalize()}. Export that one for the converter, and this "
            f"result with {FLAG['part']} receiver."
        )

    def other_half(link: Link) -> str:
        return words.MEASURED if is_measured else words.other_half(link, plan)

    if plan.format == "npz":
        if problem is None:
            raise InputError(
                f"An .npz file holds the full result of a design, and this is a bare code; "
                f"write {plan.path.with_suffix('.npy')} instead, or prove it and save that with "
                "jaxdtaf evaluate --out (problem=)."
            )
        saved = _save_result(design, problem, plan, min_delay, overwrite=overwrite)
        return saved._replace(other_half=other_half(problem.link))
    link = _link(pair, problem, stages)
    # The pulses of a train keep their relative amplitudes, and have the receiver's window.
    whole = replace(link, codes=plan.rows) if problem is None else problem.link
    if problem is None:
        check_code_coverage(link, pair.code)
    elif given and problem.has_matched_receiver:
        check_coverage(problem, pair.code)
    if (
        plan.format == "hex"
        and options.get("phases") is None
        and distance(pair.code, nearest(pair.code, 2)) > UNIMODULAR_TOLERANCE
    ):
        raise InputError(
            "Hex holds binary codes, and this is none; write .mem or .h, or round it with "
            f"{FLAG['phases']} 2."
        )
    if plan.writes_code:
        Part(plan, pair.code, _sent(pair.code, whole, plan)).check()
    # One file has one code and one set of levels, so indices take the chips along with them.
    chips = pair.code if problem is None else nearest(pair.code, plan.phases)
    sent, taps = _parts(Filtered(chips, pair.filter), whole, plan)
    moved, metrics = distance(pair.code, chips), None
    is_changed = bool(
        (plan.of_filter or plan).rounding_error
        or plan.rounding_error
        or moved > 1e-12
        or given
        or link.chain.has_analogue
        or min_delay
        or has_other_spectrum(problem, plan)
    )
    if problem is not None and (is_changed or plan.format == "mat"):
        problem = problem.replace(phases=plan.phases) if moved > UNIMODULAR_TOLERANCE else problem
        metrics = proven_as_written(sent, taps, problem, link, plan)
        stated = stated_levels(metrics, plan)
        extra = {"unrounded_code": pair.code} if moved > UNIMODULAR_TOLERANCE else {}
        if plan.format == "mat":
            extra |= {CODE_RATE: problem.samples_per_chip, "margin": problem.margin or None}
        arrays = stated.arrays | sent.notes.arrays | extra
        sent = sent._replace(notes=replace(stated, arrays=arrays, part=sent.notes.part))
    sent = sent._replace(notes=replace(sent.notes, purpose=_purpose(problem, link, plan)))
    parts = [sent] * plan.writes_code + ([taps] if taps and plan.of_filter else [])
    write(parts, overwrite=overwrite)
    contents = words.contents(whole, plan, taps)
    if metrics is None or not is_changed:
        return Exported(plan.targets, None, contents=contents, other_half=other_half(whole))
    return Exported(
        plan.targets,
        metrics,
        shortfall=shortfall_in_words(design, metrics, plan),
        contents=contents + words.drive(chips, whole, plan),
        notes=note_moved_delay(design, metrics, min_delay)
        + note_carrier_loss(design, metrics, plan)
        + note_other_drive(link, plan),
        is_remade=bool(plan.on_carrier) or has_other_spectrum(metrics.problem, plan),
        other_half=other_half(whole),
    )


def _save_result(
    design: "Design",
    problem: Problem,
    plan: ExportPlan,
    min_delay: float | None,
    *,
    overwrite: bool,
) -> Exported:
    """Write a whole result, which is proven again if its problem has changed."""
    stored = design if problem == design.problem else design.for_problem(problem)
    stored.save(plan.path, overwrite=overwrite)
    if stored is design:
        return Exported(plan.targets, None)
    return Exported(
        plan.targets,
        stored.metrics,
        shortfall=shortfall_in_words(design, stored.metrics, plan),
        notes=note_moved_delay(design, stored.metrics, min_delay),
    )


def plan_export(
    path: PathLike,
    shape: tuple[int, ...],
    problem: Problem | None,
    link: Link | None = None,
    **options: Any,
) -> ExportPlan:
    """The checked options of `export`. A design's problem fills in those that are left open."""
    given = {name: value for name, value in options.items() if value is not None}
    format = given["format"] = output_format(Path(path), given.get("format"))
    link, length = link or _link(Filtered(np.empty(shape)), problem), shape[-1]
    asked = ExportOptions(part=given.get("part"), coefdata=given.get("coefdata", False))
    if format == "wav":
        given.setdefault("on_carrier", "carrier" in given)
    if problem is not None:
        is_for_firmware = format in WORDS and not (
            link.chain.stages
            or given.keys() & {"amplitude", "pad_to", "i_half"}
            or given.get("offset_binary")
            or given.get("interleaved")
            or not asked.writes_code
        )
        if format in ("mat", "hex") or is_for_firmware or given.get("phase_unit") == "index":
            given.setdefault("phases", problem.phases)
        if problem.decimation > 1:
            given["slower_rate"] = problem.own_rate / problem.decimation
        given["own_chip_rate"] = problem.radar and problem.radar.chip_rate
        if problem.radar is not None and format in SCALED:
            given.setdefault("chip_rate", problem.radar.chip_rate)
            given.setdefault("carrier", problem.radar.carrier)
        if given.get("with_gaps"):
            given["pri"] = _interval(problem, given.get("pri"))
        if problem.samples_per_chip is not None:
            given, length = (
                given | {"size": length, "rate": problem.samples_per_chip},
                problem.length,
            )
    is_list = format in LISTS and (
        format == "hex" or given.get("phase_unit") or given.get("phases")
    )
    if given.get("shaped") and not link.chain.stages:
        raise InputError(f"There is no pulse for {FLAG['shaped']}; give --pulse (pulse=).")
    needs_samples = asked.names_an_end and link.chain.stages
    if needs_samples and (is_list or not given.setdefault("shaped", True)):
        raise InputError(
            "The converter and the receiver take samples, and a list of phases or --unshaped gives "
            f"the chips before them; write I and Q, or set {FLAG['part']} to code."
        )
    is_usually_shaped = link.chain.takes_samples or not (format in ("npy", "npz") or is_list)
    has_taps = link.filter_taps or asked.holds_receiver
    if link.chain.stages and given.get("shaped", is_usually_shaped):
        given = {"rate": link.rate} | given | {"size": link.chain.digital.length(link.chips)}
    converter = link.chain.converter
    if converter and format in MEMORIES and "size" in given and asked.writes_code:
        given.setdefault("word_bits", converter.bits)
    if (model := link.chain.model) and "size" in given and asked.writes_code and format != "npz":
        given.setdefault("amplitude", model.amplitude)
    if has_taps:
        is_sampled = "size" in given or not link.chain.stages
        given["filter_size"] = ends.tap_count(link) if is_sampled else link.filter_taps
    given["is_smooth"] = _is_smooth(link)
    given["room"] = RINGING_ROOM if is_driven(link) and not link.cyclic else 0
    plan = ExportPlan(path=Path(path), length=length, codes=link.codes, **given)
    if plan.on_carrier and problem is not None:
        refuse(problem, "carrier")
    if plan.on_carrier and plan.size:
        check_drive_on_carrier(link)
    if link.cyclic and plan.pad_to not in (None, plan.count):
        raise InputError(
            "Zeros after a periodic code would break its period, and with it its levels; "
            f"leave out {FLAG['pad_to']}."
        )
    if link.cyclic and plan.cycles is not None:
        _check_whole_cycles(plan, plan.cycles * plan.count)
    return plan


def _interval(problem: Problem, given: Any) -> Any:
    """The interval of a design's train, whose levels hold for no other."""
    if problem.pulses == 1:
        raise InputError(
            f"This design is no train; leave out {FLAG['with_gaps']}, or use --pad-to."
        )
    if given is not None and problem.pri is not None:
        raise InputError(f"This design has its own interval; leave out {FLAG['pri']}.")
    return problem.pri if given is None else problem.replace(pri=given).pri


def _check_whole_cycles(plan: ExportPlan, cycles: float) -> None:
    if abs(cycles - round(cycles)) > WHOLE_CYCLES:
        low, high = (plan.carrier * whole(cycles) / cycles for whole in (math.floor, math.ceil))
        raise InputError(
            f"A period has {cycles:.6g} cycles of this carrier, so its phase would jump whenever "
            f"the file is played again, and the levels would not hold; set {FLAG['carrier']} to "
            f"{low:.12g} or {high:.12g} Hz, or write I and Q with --baseband (on_carrier=False)."
        )


def _link(pair: Filtered, problem: Problem | None, stages: tuple[Any, ...] = ()) -> Link:
    """With a row for each code, or for each pulse of a train."""
    if problem is not None:
        return replace(problem.link.of_pulse, codes=problem.codes * problem.pulses)
    count, length = np.atleast_2d(pair.code).shape
    chain = Chain(stages)
    chain = Chain() if chain.pulse and chain.pulse.is_rectangular else chain
    if pair.filter is None:
        return Link(length, count, chain)
    if pair.filter.shape[-1] < length:
        return Link(length, count, chain, Receiver(kept=FixedSamples.of(pair.filter)))
    return Link(length, count, chain, Receiver(taps=pair.filter.shape[-1]))


def _is_smooth(link: Link) -> bool:
    """Whether the levels on a carrier are those of the band-limited waveform through the samples.

    Such samples are interpolated, as repeating them would tilt their band and add images.
    """
    if is_driven(link):
        return not (link.chain.modulator.pulse and link.chain.modulator.pulse.is_rectangular)
    return link.doppler.interpolates and not (link.filter_taps or link.chain.takes_samples)


def _finer(samples: np.ndarray, link: Link, plan: ExportPlan) -> np.ndarray:
    """The samples at the plan's rate, with a peak of 1 if they are interpolated."""
    if plan.interpolation == 1:
        return samples
    samples = centred(samples, samples.shape[-1] + 2 * plan.room)
    finer, count = Interpolation(plan.interpolation), plan.interpolation * samples.shape[-1]
    points = finer(samples, link.cyclic)[..., finer.guard(link.cyclic) :]
    return ends.peaking_at_1(points[..., :count])


def _sent(chips: np.ndarray, link: Link, plan: ExportPlan) -> np.ndarray:
    """The chips; or what the converter must be given."""
    if plan.size is None:
        return chips
    bits = (plan.word_bits or SAMPLE_BITS) if plan.encoding == "sc16" else None
    return _finer(ends.converter_samples(chips, link, bits), link, plan)


def _parts(pair: Filtered, link: Link, plan: ExportPlan) -> tuple[Part, Part | None]:
    """The code's part, and that of the filter or the replica if there is one."""
    is_converters = plan.size is not None or not link.chain.stages
    notes = Notes(part="converter" if is_converters else None)
    sent = Part(plan, pair.code, _sent(pair.code, link, plan), notes)
    if plan.format == "mat":
        sent = sent._replace(notes=replace(notes, arrays=_mat_arrays(sent, pair, link)))
    if plan.filter_size is None:
        return sent, None
    own = plan.of_filter or plan
    if plan.holds_receiver:
        taps = ends.receiver_taps(pair, link)
    elif is_shaped(link, plan):
        taps = ends.held_samples(pair, link)
    else:
        taps = ends.peaking_at_1(pair.filter) if own.encoding == "sc16" else pair.filter
    taps = _finer(taps, link, own) if plan.of_filter else taps
    is_receivers = plan.holds_receiver or (is_converters and link.timing.weights is None)
    notes = Notes(part="receiver" if is_receivers else None, filter_form=plan.form)
    held = Part(own, taps, in_form(taps, plan.form), notes)
    if plan.of_filter:
        held.check()
    return sent, held


def _mat_arrays(sent: Part, pair: Filtered, link: Link) -> dict[str, Any]:
    """The variables that say what is sent and what receives it, beside the code."""
    plan, arrays = sent.plan, dict[str, Any]()
    if (pulse := Chain(link.chain.stages[:1]).pulse) is not None:
        arrays |= {"pulse": np.real_if_close(pulse.unit), "pulse_rate": link.rate}
    arrays |= {"stages": len(link.chain.stages)} if not link.chain.is_linear else {}
    if pair.filter is not None:
        arrays |= {FILTER: pair.filter, FIR: in_form(pair.filter, "fir")}
        arrays |= {"filter_samples": ends.held_samples(pair, link)} if is_shaped(link, plan) else {}
    rate = plan.rate if plan.size else link.rate
    if link.chain.has_analogue:
        arrays[ANTENNA] = link.chain.sent(link.normalised(pair.code))
        arrays |= rates("antenna", rate, plan.chip_rate)
    if sent.notes.part:
        arrays[CONVERTER], repeat = sent.laid_out(), plan.samples_per_chip
    else:  # the options for the file's samples are then those of the chips
        arrays[CONVERTER], repeat = ends.converter_samples(pair.code, link), 1
    taps = hold(ends.receiver_taps(pair, link), 1 if plan.slower_rate else repeat, None)
    if link.receiver.decimates:
        arrays |= {"decimation": link.receiver.decimator.factor}
        arrays |= {ANTI_ALIAS: link.receiver.decimator.fir}
    arrays |= {RECEIVER: taps, RECEIVER_FIR: in_form(taps, "fir")}
    arrays |= rates("converter", rate * repeat, plan.chip_rate)
    return arrays | rates("receiver", plan.slower_rate or rate * repeat, plan.chip_rate)


def _purpose(problem: Problem | None, link: Link, plan: ExportPlan) -> Purpose:
    """What the code's file should say that it leaves out, for whoever measures it."""
    pulse = link.chain.pulse
    is_held = pulse is not None and pulse.is_rectangular
    return Purpose(
        stages="" if plan.size or is_held else words.listed(link.chain.stages),
        analogue=words.analogue(link) if plan.size else "",
        filter=plan.of_filter.files[0].name if plan.of_filter and link.filter_taps else "",
        periodic=link.cyclic,
        decimation=link.receiver.decimator.factor if link.receiver.decimates else 0,
        wideband=bool(problem and problem.wideband),
        train=problem.pulses if problem and problem.pulses > 1 else 0,
        min_delay=problem.min_delay if problem and problem.has_inner_delays else 0,
    )
