"""`export`: a code in another program's format, with the levels that it has in that file."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Filtered, as_filtered, distance, nearest, unit_power
from jaxdtaf.codes.filters import FORMS, in_form
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.formats import MEMORIES
from jaxdtaf.io.memories import SAMPLE_BITS, full_scale
from jaxdtaf.io.options import WRITE_FLAG as FLAG
from jaxdtaf.io.options import ExportOptions, documented
from jaxdtaf.io.plan import LISTS, SCALED, WORDS, ExportPlan, output_format
from jaxdtaf.io.purpose import Purpose
from jaxdtaf.io.variables import CODE_RATE, FILTER, FIR
from jaxdtaf.io.wav import DEFAULT_RATE
from jaxdtaf.io.write import Notes, Part, write
from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import FixedSamples, Receiver
from jaxdtaf.problem import Problem
from jaxdtaf.problem.alignment import for_pair
from jaxdtaf.problem.fitting import fitted
from jaxdtaf.problem.hardware import stages_of
from jaxdtaf.runs.as_written import (
    has_other_spectrum,
    is_shaped,
    note_carrier_loss,
    note_moved_delay,
    proven_as_written,
    shortfall_in_words,
    stated_levels,
)
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.interpolation import Interpolation

if TYPE_CHECKING:
    from jaxdtaf.proof.metrics import Metrics
    from jaxdtaf.waveforms.pulses import Pulse
    from jaxdtaf.waveforms.stages import Stage

WHOLE_CYCLES = 1e-6  # a carrier's phase that jumps by this much of a turn is 100 dB down


class Exported(NamedTuple):
    """The files written, and the proof of their chips if the format has rounded a design's."""

    files: list[Path]
    metrics: "Metrics | None"
    shortfall: str | None = None  # in words, what the design meets and the file does not
    contents: str = ""  # in words, what the files hold, if that is more than the chips
    notes: tuple[str, ...] = ()  # what else its levels should not be taken for
    is_remade: bool = False  # whether more than rounding has changed the samples' spectrum


@documented(ExportOptions)
def export(
    code: Any,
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
    pri: float | str | None = None,
    part: str | None = None,
    filter_form: str | None = None,
    name: str | None = None,
    on_carrier: bool | None = None,
    word_bits: int | None = None,
    i_half: str | None = None,
    offset_binary: bool = False,
    interleaved: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write a code, whole or not at all, and return the files written.

    A design's `.mat` or SigMF file holds its whole problem, and the levels of the chips as they
    are written. In any format, there is a warning if rounding makes them miss a constraint.

    A filter goes into the same `.npz` or `.mat` file, and else into one with "-filter" in its name.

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
    for words in filter(None, (*exported.notes, exported.shortfall)):
        warnings.warn(words, JaxdtafWarning, stacklevel=2)
    return exported.files


def export_and_prove(
    code: Any,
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
    given = {name: options.pop(name, None) for name in ("pulse", "chain")}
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
    if plan.format == "npz":
        if problem is None:
            raise InputError(
                f"An .npz file holds the full result of a design, and this is a bare code; "
                f"write {plan.path.with_suffix('.npy')} instead, or prove it and save that with "
                "jaxdtaf evaluate --out (problem=)."
            )
        stored = code if problem == code.problem else code.for_problem(problem)
        stored.save(plan.path, overwrite=overwrite)
        if stored is code:
            return Exported(plan.targets, None)
        notes = note_moved_delay(code, stored.metrics, min_delay)
        return Exported(
            plan.targets, stored.metrics, shortfall_in_words(code, stored.metrics, plan), "", notes
        )
    link = _link(pair, problem, stages)
    if (
        plan.format == "hex"
        and options.get("phases") is None
        and distance(pair.code, nearest(pair.code, 2)) > UNIMODULAR_TOLERANCE
    ):
        raise InputError(
            "Hex holds binary codes, and this is none; write .mem or .h, or round it with "
            f"{FLAG['phases']} 2."
        )
    if plan.part != "filter":
        Part(plan, pair.code, _sent(pair.code, link, plan)).check()
    # One file has one code and one set of levels, so indices take the chips along with them.
    chips = pair.code if problem is None else nearest(pair.code, plan.phases)
    sent, taps = _parts(Filtered(chips, pair.filter), link, plan)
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
        sent = sent._replace(
            notes=replace(stated, arrays=stated.arrays | sent.notes.arrays | extra)
        )
    sent = sent._replace(notes=replace(sent.notes, purpose=_purpose(problem, link, plan)))
    parts = [sent] * (plan.part != "filter") + ([taps] if taps and plan.of_filter else [])
    write(parts, overwrite=overwrite)
    if metrics is None or not is_changed:
        return Exported(plan.targets, None, None, _in_words(link, plan))
    notes = note_moved_delay(code, metrics, min_delay) + note_carrier_loss(code, metrics, plan)
    shortfall, words = shortfall_in_words(code, metrics, plan), _in_words(link, plan)
    words += _drive(chips, link, plan)
    is_remade = bool(plan.on_carrier) or has_other_spectrum(metrics.problem, plan)
    return Exported(plan.targets, metrics, shortfall, words, notes, is_remade)


def plan_export(
    path: PathLike, shape: tuple[int, ...], problem: Any, link: Link | None = None, **options: Any
) -> ExportPlan:
    """The checked options of `export`. A design's problem fills in those that are left open."""
    given = {name: value for name, value in options.items() if value is not None}
    format = given["format"] = output_format(Path(path), given.get("format"))
    link, length = link or _link(Filtered(np.empty(shape)), problem), shape[-1]
    if format == "wav":
        given.setdefault("on_carrier", "carrier" in given)
    if problem is not None:
        is_for_firmware = format in WORDS and not (
            link.chain.stages
            or given.keys() & {"amplitude", "pad_to", "i_half"}
            or given.get("offset_binary")
            or given.get("interleaved")
            or given.get("part") == "filter"
        )
        if format in ("mat", "hex") or is_for_firmware or given.get("phase_unit") == "index":
            given.setdefault("phases", problem.phases)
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
    is_usually_shaped = link.chain.takes_samples or not (format in ("npy", "npz") or is_list)
    if link.chain.stages and given.get("shaped", is_usually_shaped):
        given = {"rate": link.rate} | given | {"size": link.chain.digital.length(link.chips)}
        if link.filter_taps:
            per_tap = link.rate if link.chain.shapes_filter else 1
            given["filter_size"] = link.held_count + _front_zeros(link) * per_tap
    if format in MEMORIES and "size" in given and (converter := link.chain.converter):
        given.setdefault("word_bits", converter.bits)
    given.setdefault("filter_size", link.filter_taps)
    plan = ExportPlan(path=Path(path), length=length, codes=link.codes, **given)
    is_smooth = link.stretch and not (
        link.stretch.is_held or link.filter_taps or link.chain.takes_samples
    )
    if plan.on_carrier and is_shaped(link, plan) and plan.size and is_smooth:
        # Its levels are those of the band-limited waveform, so its samples are not merely repeated.
        plan.size, plan.rate = (x * plan.samples_per_chip for x in (plan.size, link.rate))
        plan.samples_per_chip = 1
    if plan.on_carrier and plan.size and _analogue(link):
        raise InputError(
            "A response or an amplifier is modelled at baseband, so a file on a carrier cannot be "
            "proven through it; write I and Q with --baseband (on_carrier=False)."
        )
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
    return problem.pri or (given and problem.replace(pri=given).pri)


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


def _front_zeros(link: Link) -> int:
    """A tap of zero in front, if that is needed to centre the shaped code in its filter."""
    return 0 if link.receiver.finds_peak else (link.of_taps.width - link.of_taps.chips) % 2


def _sent(chips: np.ndarray, link: Link, plan: ExportPlan) -> np.ndarray:
    """The chips; or what the converter must be given, with a peak of 1."""
    if not is_shaped(link, plan):
        return chips
    rows = chips.reshape(plan.rows, -1)  # a train's pulses keep their relative amplitudes
    samples = link.chain.digital(unit_power(rows).reshape(chips.shape))
    finer = Interpolation((plan.size or 0) // samples.shape[-1])
    if (converter := link.chain.converter) is not None and finer.factor == 1:
        bits = (plan.word_bits or SAMPLE_BITS) if plan.encoding == "sc16" else converter.bits
        return link.chain.words(unit_power(rows).reshape(chips.shape), bits) / full_scale(bits)
    return _peaking_at_1(finer(samples)[..., finer.guard(periodic=False) :][..., : plan.size])


def _peaking_at_1(samples: np.ndarray) -> np.ndarray:
    return samples / np.abs(samples).max()


def _parts(pair: Filtered, link: Link, plan: ExportPlan) -> tuple[Part, Part | None]:
    """The code's part, and the filter's if there is one."""
    arrays: dict[str, Any] = {}
    if (pulse := Chain(link.chain.stages[:1]).pulse) is not None:
        arrays |= {"pulse": np.real_if_close(pulse.unit), "pulse_rate": link.rate}
    arrays |= {"stages": len(link.chain.stages)} if not link.chain.is_linear else {}
    if plan.format == "mat" and link.chain.has_analogue:
        arrays["antenna_samples"] = link.chain.sent(unit_power(pair.code))
    taps = None
    if (h := pair.filter) is not None:
        arrays |= {FILTER: h, FIR: in_form(h, "fir")}
        if is_shaped(link, plan):
            h = np.pad(h, [(0, 0)] * (h.ndim - 1) + [(_front_zeros(link), 0)])
            h = _peaking_at_1(link.chain.sent(h) if link.chain.shapes_filter else h)
            arrays["filter_samples"] = h
        h = h / np.abs(h).max() if (plan.of_filter or plan).encoding == "sc16" else h
        form = plan.filter_form or "h"
        taps = Part(plan.of_filter or plan, pair.filter, in_form(h, form), Notes(filter_form=form))
        taps.check() if plan.of_filter else None
    notes = Notes(arrays=arrays if plan.format == "mat" else {})
    return Part(plan, pair.code, _sent(pair.code, link, plan), notes), taps


def _purpose(problem: Problem | None, link: Link, plan: ExportPlan) -> Purpose:
    """What the code's file should say that it leaves out, for whoever measures it."""
    pulse = link.chain.pulse
    is_held = pulse is not None and pulse.is_rectangular
    return Purpose(
        stages="" if plan.size or is_held else _listed(link.chain.stages),
        analogue=_analogue(link) if plan.size else "",
        filter=plan.of_filter.files[0].name if plan.of_filter else "",
        periodic=link.cyclic,
        wideband=bool(problem and problem.wideband),
        train=problem.pulses if problem and problem.pulses > 1 else 0,
        min_delay=problem.min_delay if problem and problem.has_inner_delays else 0,
    )


def _analogue(link: Link) -> str:
    """The stages after the converter, and any response on reception, in words."""
    stages = link.chain.stages[len(link.chain.digital.stages) :]
    return _listed([*stages, *["response on reception"] * bool(link.receiver.response)])


def _listed(stages: Iterable[object]) -> str:
    return " and the ".join(map(str, stages))


def _drive(chips: np.ndarray, link: Link, plan: ExportPlan) -> str:
    """Where the file's scale lies on that of the back-off, which the proof rests on."""
    if not is_shaped(link, plan) or not link.chain.has_analogue:
        return ""
    peak_db = 20 * math.log10(np.abs(link.chain.digital.sent(unit_power(chips))).max())
    return f"; its highest sample must be {round(peak_db, 2) + 0:.2f} dB over the drive level"


def _in_words(link: Link, plan: ExportPlan) -> str:
    parts = []
    if plan.format == "wav":
        what = (
            f"the real signal on {plan.carrier:g} Hz"
            if plan.on_carrier
            else "I and Q as a pair of channels"
        )
        parts.append(f"{what}, at {plan.sample_rate or DEFAULT_RATE:.10g} samples a second")
    elif plan.format in WORDS:
        order = ", Q above I" if plan.i_half == "lower" else ", in turn" * plan.interleaved
        samples = f"I and Q in {plan.word_bits or SAMPLE_BITS} bits{order}"
        samples += ", in offset binary" * plan.offset_binary
        parts.append(f"indices of {plan.phases} phases" if plan.phases else samples)
    if link.chain.stages:
        rate = plan.rate * plan.samples_per_chip
        what = "pulse" if link.chain.pulse else "chain"
        shaped = f"samples through the {what}, {rate:g} a chip"
        if link.chain.has_analogue:
            rest = _analogue(link)
            shaped = f"the converter's samples, {rate:g} a chip, which go on to the {rest}"
            shaped += " (evaluate measures them before that)" * (plan.format != "mat")
        parts.append(
            shaped if plan.size else f"the chips before the {what} (--shaped writes its samples)"
        )
    if plan.with_gaps:
        parts.append(f"{plan.codes} pulses, one every {plan.interval} samples, with the gaps")
    if plan.of_filter is not None:
        names = ", ".join(path.name for path in plan.of_filter.files)
        parts.append(f"the filter in {names}, as {FORMS[plan.filter_form or 'h']}")
    elif link.filter_taps and plan.format == "mat":
        parts.append(f"the filter as {FILTER} (h) and {FIR} (for conv)")
    return "; ".join(parts)
