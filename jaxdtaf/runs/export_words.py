"""What an export's files hold, in words, and how to get the half of the design that they lack."""

import math
from collections.abc import Iterable

import numpy as np

from jaxdtaf.codes.filters import FORMS
from jaxdtaf.io.memories import COEFFICIENT_SETS, SAMPLE_BITS, coefficient_layout
from jaxdtaf.io.plan import WORDS, ExportPlan
from jaxdtaf.io.variables import CONVERTER, FILTER, FIR, RECEIVER
from jaxdtaf.io.wav import DEFAULT_RATE
from jaxdtaf.io.write import Part
from jaxdtaf.link.link import Link
from jaxdtaf.problem.trains import interval_text

MEASURED = "these samples are a measured average, so the converter keeps the design that was sent"
BOTH_HALVES = f"the file has both, as {CONVERTER} and {RECEIVER}, with their rates"


def contents(link: Link, plan: ExportPlan, taps: Part | None) -> str:
    """What the files hold, if that is more than the chips."""
    parts = [_encoding(plan if plan.writes_code else plan.of_filter or plan)]
    parts += [_samples(link, plan)] if link.chain.stages and plan.writes_code else []
    if plan.borders is not None:
        steps = interval_text(tuple(np.diff(plan.borders[: np.size(plan.pri) + 1])), "d")
        turn = " in turn" * (np.size(plan.pri) > 1)
        parts.append(f"{plan.codes} pulses, one every {steps} samples{turn}, with the gaps")
    if taps is not None and plan.of_filter is not None:
        parts.append(_taps(link, plan, taps))
    elif link.filter_taps and plan.format == "mat":
        parts.append(f"the filter as {FILTER} (h) and {FIR} (for conv)")
    return "; ".join(filter(None, parts))


def other_half(link: Link, plan: ExportPlan) -> str:
    """How to get whichever of the converter's samples and the receiver's taps is not written."""
    if plan.format in ("mat", "npz"):
        return BOTH_HALVES * (bool(link.chain.stages) or link.has_loss)
    is_before_stages = bool(link.chain.stages) and plan.size is None
    lacks_converter = is_before_stages or not plan.writes_code
    is_whole = not (link.timing.weights or (is_before_stages and link.shapes_filter))
    lacks_receiver = plan.of_filter is None or not (plan.holds_receiver or is_whole)
    parts = ["--part converter writes what the converter sends"] * lacks_converter
    if lacks_receiver:
        parts.append(f"--part receiver writes what the receiver holds, {_held(link)}")
    return "; ".join(parts)


def drive(code: np.ndarray, link: Link, plan: ExportPlan) -> str:
    """Where the file's scale lies on that of the back-off, which the proof rests on."""
    if not (plan.size and plan.writes_code and link.chain.has_analogue):
        return ""
    if link.chain.model is not None:
        return f"; send it as it is, with its peak at {plan.amplitude or 1:.4g}"
    peak_db = 20 * math.log10(np.abs(link.chain.digital.sent(link.normalised(code))).max())
    return f"; its highest sample must be {round(peak_db, 2) + 0:.2f} dB over the drive level"


def analogue(link: Link) -> str:
    """The stages after the converter, and any response on reception."""
    on_reception = ["response on reception"] * bool(link.receiver.response)
    return listed([*link.chain.analogue, *on_reception])


def listed(stages: Iterable[object]) -> str:
    """Stages as a sentence lists them after "the"."""
    return " and the ".join(map(str, stages))


def _encoding(plan: ExportPlan) -> str:
    if plan.format == "wav":
        what = "I and Q as a pair of channels"
        what = f"the real signal on {plan.carrier:g} Hz" if plan.on_carrier else what
        return f"{what}, at {plan.sample_rate or DEFAULT_RATE:.10g} samples a second"
    if plan.format not in WORDS or (plan.coefdata and plan.filter_size is None):
        return ""
    if plan.phases:
        return f"indices of {plan.phases} phases"
    order = ", Q above I" if plan.i_half == "lower" else ", in turn" * plan.interleaved
    coding = ", in offset binary" * plan.offset_binary
    return f"I and Q in {plan.word_bits or SAMPLE_BITS} bits{order}{coding}"


def _samples(link: Link, plan: ExportPlan) -> str:
    what = "pulse" if link.chain.pulse else "chain"
    if not plan.size:
        return f"the chips before the {what} (--shaped writes its samples)"
    if not link.chain.has_analogue:
        return f"samples through the {what}, {_rate(plan)}"
    before = " (evaluate measures them before that)" * (plan.format != "mat")
    return f"the converter's samples, {_rate(plan)}, which go on to the {analogue(link)}{before}"


def _taps(link: Link, plan: ExportPlan, taps: Part) -> str:
    names, form = ", ".join(path.name for path in taps.plan.files), FORMS[plan.form]
    if not plan.holds_receiver:
        return f"the filter in {names}, as {form}"
    where = f" in {names}" * plan.writes_code
    words = f"the receiver's {taps.plan.count:,} taps{where}, {_rate(taps.plan)}, as {form}"
    if plan.coefdata:
        sets = COEFFICIENT_SETS[coefficient_layout(taps.as_written(), plan.interleaved)]
        words += f", in {plan.word_bits or SAMPLE_BITS} bits, with {sets}"
        words += " for each row" * (plan.codes > 1)
    return f"{words}; they are {_held(link)}"


def _held(link: Link) -> str:
    if link.filter_taps:
        words = "the filter"
    elif link.receiver.replica == "output" and link.chain.has_analogue:
        words = "a replica of the chain's output"
    else:
        words = "a replica of the converter's samples"
    words += f" at 1/{link.receiver.decimator.factor} of the rate" * link.receiver.decimates
    return words + " times the train's window" * bool(link.timing.weights)


def _rate(plan: ExportPlan) -> str:
    hertz = f" ({plan.sample_rate:.10g} Hz)" if plan.sample_rate else ""
    return f"{plan.rate * plan.samples_per_chip:g} a chip{hertz}"
