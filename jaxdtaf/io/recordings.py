"""From a recording to the waveform in it: without its silence, and off any carrier."""

from dataclasses import replace

import numpy as np

from jaxdtaf.io.chips import has_one_modulus
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.options import Options
from jaxdtaf.waveforms.carriers import (
    baseband,
    carrier_of,
    looks_on_carrier,
    margin_for,
    real_signal,
)
from jaxdtaf.waveforms.sampled import common_run, has_few_values, looks_oversampled
from jaxdtaf.waveforms.silence import frame, pulse_span

LEAST_SILENCE = 64  # zeros before rectangular chips, from which they are no chips of the code
HUM_FLOOR = 1e-3  # of the fastest change: under this, the changes of hum count as steady noise
HUM_SHARE = 0.5  # of a span: if the signal changes quickly in less of it, the rest is only hum


def recorded(contents: Contents, options: Options) -> Contents:
    """The waveform that these samples hold, for a caller that takes one. Chips pass through."""
    values = contents.values
    if contents.is_result or contents.is_shaped or not (np.isfinite(values).all() and values.any()):
        return contents
    if contents.is_on_carrier:
        return _ours(contents, options)
    if options.part == "filter" and options.mixed_from is not None:
        is_real = carrier_of(values, abs(options.mixed_from)) is not None
        return _mixed_down(contents, options.mixed_from, options) if is_real else contents
    if options.part not in ("any", "waveform"):
        return contents
    rate = options.rate_in_hertz(contents.sample_rate, contents.samples_per_chip)
    if not (rate or contents.is_waveform or contents.samples_per_chip):
        return _doubted(contents, options)
    carrier = options.carrier or contents.carrier
    if carrier and rate and (found := real_signal(values, carrier / rate)):
        contents = contents.read_as(*found)
        values = contents.values
    span = slice(0, values.shape[-1]) if options.periodic else pulse_span(values)
    if carrier and rate and carrier < rate / 2 and not (options.periodic or values.imag.any()):
        span = _without_hum(values, span)
    pulse = replace(_cut(contents, span), frame=0 if options.periodic else frame(values))
    if carrier and rate and (cycles := carrier_of(pulse.values, carrier / rate)) is not None:
        options.forbid("a signal on a carrier", "length")
        return replace(_mixed_down(pulse, cycles, options, rate), sample_rate=rate)
    if options.part == "waveform" or _is_sampled(pulse, options):
        return _doubted(replace(pulse, is_shaped=True), options)
    has_silence = span.start >= LEAST_SILENCE or values[..., span.stop :].any()
    return _doubted(pulse if has_silence and contents.length is None else contents, options)


def _without_hum(values: np.ndarray, span: slice) -> slice:
    """The pulse's span in a recording whose hum may have passed for a part of it."""
    changes = np.abs(np.diff(values[..., span], prepend=values[..., span][..., :1]))
    slopes = pulse_span(changes + HUM_FLOOR * changes.max() + np.finfo(float).tiny)
    is_shorter = slopes.stop - slopes.start < HUM_SHARE * (span.stop - span.start)
    return slice(span.start + slopes.start, span.start + slopes.stop) if is_shorter else span


def _is_sampled(contents: Contents, options: Options) -> bool:
    """Whether a file that has a rate, but states no chips, holds a sampled waveform."""
    is_open = contents.sample_rate and not contents.samples_per_chip
    if not (is_open or options.samples_per_chip == 1) or contents.length or options.as_chips:
        return False
    first = np.atleast_2d(contents.values)[0]
    return (
        first.any()
        and common_run(first) == 1
        and (looks_oversampled(first) or (bool(is_open) and looks_on_carrier(first)))
    )


def _cut(contents: Contents, span: slice) -> Contents:
    silence = span.start, contents.values.shape[-1] - span.stop
    if not any(silence):
        return contents
    words = f"samples {span.start} to {span.stop - 1}, without the silence round them"
    return replace(contents.read_as(contents.values[..., span], words), padding=silence)


def _ours(contents: Contents, options: Options) -> Contents:
    """A WAV file that jaxdtaf has put on a carrier, and that may end in padding."""
    assert contents.carrier and contents.sample_rate
    cycles = contents.carrier / contents.sample_rate
    if options.carrier and abs(options.carrier / contents.carrier - 1) > 1e-6:
        contents = contents.noting(f"It states that its carrier is {contents.carrier:g} Hz.")
    count, rate = contents.values.shape[-1], contents.samples_per_chip or 1
    if options.part != "filter" and not options.periodic:
        least = round((contents.length or 0) * rate) if contents.main_lobe else 0
        contents = _cut(contents, slice(0, min(least, count) or pulse_span(contents.values).stop))
    return _mixed_down(contents, cycles, options, contents.sample_rate)


def _mixed_down(
    contents: Contents, cycles: float, options: Options, rate: float | None = None
) -> Contents:
    margin = None if options.periodic else margin_for(cycles)
    hertz = f" of {abs(cycles) * rate:.6g} Hz" if rate else ""
    words = f"taken off its carrier{hertz}" + ", an inverted alias" * (cycles < 0)
    found = contents.read_as(baseband(contents.values.real, cycles, margin), words)
    return replace(found, is_shaped=True, margin=margin or 0, mixed_from=cycles)


def _doubted(contents: Contents, options: Options) -> Contents:
    """With a note if the samples look like something that the options do not say they are."""
    first = np.atleast_2d(contents.values)[0]
    if not first.any():
        return contents
    if looks_on_carrier(first):
        needed = ["--carrier (carrier=)"] * (options.carrier is None)
        needed += ["--sample-rate (sample_rate=)"] * (
            not options.rate_in_hertz(contents.sample_rate, contents.samples_per_chip)
        )
        return contents.noting(
            "It is real, and looks as if it were on a carrier, whose own cycles then count as "
            f"sidelobes. To take it off, give {' and '.join(needed)}."
        )
    is_chips = not (contents.is_shaped or contents.samples_per_chip or contents.length)
    if is_chips and first.imag.any() and common_run(first) == 1 and looks_oversampled(first):
        return replace(contents, may_be_sampled=True)
    is_recording = is_chips and contents.sample_rate and len(first) >= LEAST_SILENCE
    if is_recording and not (has_one_modulus(first) or has_few_values(first)):
        return contents.noting(
            "Each sample was taken for a chip, but their moduli vary, as a recording's do. If they "
            f"are a sampled waveform, say so with --sample-rate {contents.sample_rate:.10g}."
        )
    return contents
