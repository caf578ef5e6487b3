"""`jaxdtaf measure`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import typer
from typer import Option

from jaxdtaf.cli import averages, describe
from jaxdtaf.cli.flags import FILTER, OUTPUT, REGION, TRAIN
from jaxdtaf.cli.options import Force, Json
from jaxdtaf.cli.recordings import RecordingFile, RecordingFlags, SentFile, measure_files
from jaxdtaf.cli.terminal import print_json, print_table, say
from jaxdtaf.errors import InputError, parse_number

if TYPE_CHECKING:
    import numpy as np

    from jaxdtaf.bench.measurement import Measurement

_filter, _train, _output = (partial(Option, rich_help_panel=x) for x in (FILTER, TRAIN, OUTPUT))
# The rows of `evaluate` that say nothing about the bench.
_LEFT_OUT = ("Delay", "Peak to average", "Waveform", "NGPSL", "NWISL", "Each lag", "Lower bound")


@dataclass(kw_only=True)
class LevelFlags:
    """The flags that change the receiver and the region of what was sent."""

    TOPIC: ClassVar[str] = REGION

    max_lag: Annotated[int | None, Option("-L", "--max-lag", help="The lags 1..L count.")] = None
    doppler: Annotated[
        str | None, Option(metavar="F", help="The largest Doppler in cycles per chip, as in 3/128.")
    ] = None
    min_delay: Annotated[
        float | None, Option(metavar="CHIPS", help="Where the main lobe ends.")
    ] = None
    periodic: Annotated[
        bool, Option("--periodic", help="SENT is one period of a code that is sent over and over.")
    ] = False
    train: Annotated[
        int | None, _train(metavar="P", help="Keep P pulses apart, and add them in the receiver.")
    ] = None
    pri: Annotated[
        str | None, _train(metavar="T", help="Their interval, for levels off zero Doppler.")
    ] = None
    filter: Annotated[
        str | None,
        _filter(metavar="FILE", help="Other taps for the receiver, at its sample rate."),
    ] = None
    filter_form: Annotated[
        str, _filter(metavar="h|fir", help="Whether that holds h, or its reversed conjugate.")
    ] = "h"
    filter_variable: Annotated[
        str | None, _filter(help="Which array in the file is the filter.")
    ] = None

    @property
    def region(self) -> dict[str, Any]:
        """The arguments of `Problem` that the flags give."""
        given = {
            "max_lag": self.max_lag,
            "max_doppler": self.doppler and parse_number("The Doppler", self.doppler),
            "min_delay": self.min_delay,
            "periodic": self.periodic or None,
            "train": self.train,
            "pri": self.pri,
        }
        return {name: value for name, value in given.items() if value is not None}

    def taps(self) -> "np.ndarray | None":
        """The taps that --filter names."""
        from jaxdtaf.io.filters import load_filter

        if self.filter is None:
            if self.filter_variable is not None or self.filter_form != "h":
                raise InputError("The flags for reading a filter need one; give --filter FILE.")
            return None
        return load_filter(self.filter, form=self.filter_form, variable=self.filter_variable)


def measure(
    *,
    sent: SentFile,
    recording: RecordingFile,
    flags: RecordingFlags,
    levels: LevelFlags,
    out: Annotated[
        Path | None,
        _output(
            metavar="FILE", help="Save the average: .npy, or .npz with its receiver and region."
        ),
    ] = None,
    plot: Annotated[
        Path | None, _output(metavar="FILE", help="Draw the errors, and both compressed pulses.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Average the pulses in a recording, and prove their levels with the design's receiver.

    A result brings its receiver and its region. For bare samples, the receiver is matched to them,
    and all lags count at zero Doppler.
    """
    inputs = [sent, recording, *filter(None, [levels.filter, flags.quadrature])]
    averages.check(out, plot, inputs, force)
    found = measure_files(sent, recording, flags, filter=levels.taps(), region=levels.region)
    saved = averages.save(found, out, force) if out is not None else averages.Saved([], {}, True)
    warnings = _warnings(found)
    if json:
        files = {"file": str(saved.files[0]) if saved.files else None}
        read = {"read_as": found.read_as, "sent_as": found.source.description}
        extra = {"files": list(map(str, saved.files)), "next": saved.commands, "warnings": warnings}
        print_json(found.summary() | read | files | extra)
    else:
        print_table([*_recording_rows(found), *_level_rows(found), *saved.rows()])
    for warning in warnings:
        say(f"Warning: {warning}")
    if plot is not None:
        from jaxdtaf.plot import pages
        from jaxdtaf.plot.recordings import measurement_page

        pages.save(measurement_page(found, Path(recording).name), plot, overwrite=force)
    if not saved.is_as_asked:
        raise typer.Exit(1)


def _warnings(found: "Measurement") -> list[str]:
    if not found.is_near_floor:
        return []
    return [
        f"The noise alone would reach about {found.noise_floor_db:.1f} dB, so the level of "
        f"{found.metrics.ntpsl_db:.1f} dB may be largely its own. Ten times as many pulses lower "
        "that floor by 10 dB."
    ]


def _recording_rows(found: "Measurement") -> describe.Lines:
    rate, (rows, count) = found.sample_rate, found.source.rows.shape
    size = f"{rows} pulses of " * (rows > 1) + f"{count} samples"
    size += f" at {rate:.10g} Hz" if rate else ""
    pulses = f"{found.pulses} averaged"
    if rows > 1:
        least, most = min(found.counts), max(found.counts)
        pulses += f", {least}{f' to {most}' * (most > least)} for each of the {rows}"
    left = {"cut off": found.cut_off, "hit by interference or unlike the others": found.interfered}
    reasons = " and ".join(f"{number} {why}" for why, number in left.items() if number)
    lines = [
        ("Sent", f"{found.source.description}; {size}"),
        ("Recording", found.read_as),
        ("Pulses", f"{pulses}; left out {reasons or 'none'}"),
    ]
    if found.interval is not None:
        time = f"{found.interval / rate:.9g} s" if rate else f"{found.interval:.9g} samples"
        is_uneven = found.time_jitter is None and max(found.counts) > 2
        lines.append(("Interval", f"uneven, usually {time}" if is_uneven else time))
    noise = f"{found.snr_db:.1f} dB in one pulse, and {found.average_snr_db:.1f} dB in the average"
    error = f"NMSE {found.nmse_db:.1f} dB against what was sent; the noise alone gives "
    return [
        *lines,
        ("Carrier offset", _offset(found)),
        *([] if found.gain_jitter_db is None else [("Stability", _stability(found))]),
        ("SNR", noise),
        ("Error", f"{error}{found.noise_nmse_db:.1f} dB"),
    ]


def _offset(found: "Measurement") -> str:
    rate = found.sample_rate

    def frequency(cycles: float) -> str:
        return f"{cycles * rate + 0:.6g} Hz" if rate else f"{cycles + 0:.4g} cycles a sample"

    words = frequency(found.carrier_offset)
    if found.offset_source == "stated":
        return f"taken as {words}, as the pulses show no other"
    if found.offset_source == "one pulse":
        return f"about {words}, from the phase within the pulse"
    words += ", from the pulses' phases"
    is_even = found.interval is not None and found.time_jitter is not None
    return words + f", which repeat every {frequency(1 / (found.interval or 1))}" * is_even


def _stability(found: "Measurement") -> str:
    phase, time = found.phase_jitter_degrees, found.time_jitter
    parts = [f"{found.gain_jitter_db:.3f} dB in gain"]
    parts += [] if phase is None else [f"{phase:.2f} deg in phase"]
    parts += [] if time is None else [f"{time:.3f} samples in time"]
    return f"{', '.join(parts)}, rms" + "; the phases follow no steady turn" * (phase is None)


def _level_rows(found: "Measurement") -> describe.Lines:
    source, paper = found.source, found.on_paper
    holds = "matched to what was sent"
    if source.has_other_filter:
        holds = "the filter that was given"
    elif source.design is not None and source.design.filter is not None:
        holds = "the design's own filter"
    elif source.taps is not None:
        holds = "the design's own replica"
    if (factor := found.metrics.problem.decimation) > 1:
        holds += f", which keeps one sample in {factor}"
    rows = []
    for name, text in describe.metrics_rows(found.metrics):
        if name == "Receiver":
            rows.append((name, f"{holds}, with a loss of {found.metrics.loss_db:.3f} dB"))
        elif name not in (*_LEFT_OUT, "Filter"):
            rows.append((name, text))
        if name == "Proven bound":
            floor = f"about {found.noise_floor_db:.1f} dB, which the noise alone would reach"
            rows += [
                ("On paper", describe.level_for(paper)(paper.ntpsl_db)),
                ("Noise floor", floor),
            ]
    return rows
