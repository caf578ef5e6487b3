"""`measure`: from what was sent and a recording of it to their average pulse."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdtaf.bench import doubts, levels, margins
from jaxdtaf.bench.acquisition import Acquisition, Lock
from jaxdtaf.bench.averaging import Averager
from jaxdtaf.bench.clipping import clipped_share
from jaxdtaf.bench.finishing import finished
from jaxdtaf.bench.gaps import Gaps, gaps_of
from jaxdtaf.bench.measurement import Measurement
from jaxdtaf.bench.scanning import scan
from jaxdtaf.bench.sent import Sent
from jaxdtaf.bench.setting import Setup
from jaxdtaf.bench.shapes import Shapes
from jaxdtaf.bench.sorting import Sorted, sort
from jaxdtaf.bench.tuning import Tuner, read_windows
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.blocks import Recording, open_recording
from jaxdtaf.io.limits import MAX_SAMPLES
from jaxdtaf.io.options import Options
from jaxdtaf.problem.units import Quantity
from jaxdtaf.runs.result import Design

CLIPPING_SAMPLES = 2**19  # that are looked at for clipping
SCANNING = 0.45  # of the time, that finding the pulses takes

Report = Callable[[str, float], None]


def measure(
    sent: Design | PathLike | ArrayLike,
    recording: PathLike | ArrayLike,
    *,
    sample_rate: Quantity | None = None,
    sent_rate: Quantity | None = None,
    chip_rate: Quantity | None = None,
    carrier: Quantity | None = None,
    carrier_offset: Quantity | None = None,
    conjugate: bool = False,
    allow_clipping: bool = False,
    margin: int | None = None,
    filter: ArrayLike | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Report | None = None,
    **region: Any,
) -> Measurement:
    """Find the pulses in a recording, align them, and average them.

    Pulses that are cut off or hit by interference are left out, and counted. There is a warning of
    whatever is in doubt.

    Args:
        sent: A design, whose receiver and region then give the levels; or the converter's samples,
            with a row for each pulse of a train. Either may be a file.
        recording: Its samples, a matrix with a capture in each row, or a file of any length.
        sample_rate: The recording's, unless its file states it. It is that of `sent` too, unless
            that has its own.
        sent_rate: The sample rate of `sent`.
        chip_rate: That of `sent`, which sets the unit of lags, and a design's sample rate.
        carrier: That of a recording which is not at baseband. A design's own is the default.
        carrier_offset: About how far the two ends' carriers are apart, if that may be more than
            half the pulses' repetition frequency.
        conjugate: Whether the receiver has swapped I and Q, or inverted the spectrum.
        allow_clipping: Whether a clipped recording gets a warning, and no error.
        margin: The samples to keep on each side of the pulse. By default they reach as far as
            anything stands out of the noise.
        filter: The taps that the receiver holds, at its sample rate, in place of its own.
        reading: Options of `load_code` for the recording's file, such as `format`.
        progress: Is called with the name of each step, and the share of the work that is done.
        **region: Arguments of `Problem` that change the region, such as `min_delay=2`. Bare samples
            have all their lags at zero Doppler. `train=P` keeps P pulses apart.

    Raises:
        NoPulseError: If the recording holds nothing like what was sent.
        InputError: For a wrong rate, an inverted spectrum, clipping or too much noise.

    Examples:
        >>> import numpy as np
        >>> import jaxdtaf as jd
        >>> chirp = np.exp(1j * np.pi * np.arange(-100, 100) ** 2 / 800)
        >>> echoed = np.convolve(chirp, np.r_[1, np.zeros(39), 0.1])
        >>> found = jd.measure(chirp, np.tile(np.pad(echoed, 400), 10))
        >>> found.pulses, round(found.nmse_db)
        (10, -20)
    """
    setup = Setup.of(
        sample_rate=sample_rate,
        sent_rate=sent_rate,
        chip_rate=chip_rate,
        carrier=carrier,
        carrier_offset=carrier_offset,
        conjugate=conjugate,
        allow_clipping=allow_clipping,
        margin=margin,
        region=region,
    )
    if isinstance(recording, str | os.PathLike):
        opened = open_recording(recording, Options(**reading or {}))
    elif reading:
        raise InputError("The options in reading= are for a file; leave them out for an array.")
    else:
        opened = Recording.of(recording)
    given = setup.read(sent, opened) if isinstance(sent, str | os.PathLike) else Sent.of(sent)
    found = measure_recording(given.with_filter(filter), opened, setup, progress)
    for note in found.notes:
        warnings.warn(note, JaxdtafWarning, stacklevel=2)
    return found


def measure_recording(
    sent: Sent, recording: Recording, setup: Setup, progress: Report | None = None
) -> Measurement:
    """`measure`, for a caller that has read the files, and that tells of the notes itself."""
    report = progress or (lambda step, done: None)
    sent = setup.settled(sent, recording)
    rate = setup.rate_of(recording) or sent.sample_rate
    shapes = Shapes.of(sent.rows, rate / sent.sample_rate if rate and sent.sample_rate else 1)
    notes = [f"{each.name}: {note}" for each in (sent, recording) for note in each.notes]
    notes += doubts.of_rates(sent, recording, shapes.ratio, setup.sample_rate)
    if setup.region:  # a region that cannot be proven is refused before the long work
        levels.problem_of(sent.rows, sent, setup.region)
    if setup.conjugate and not recording.is_real:
        recording = recording.conjugated()
    side = (-1 if setup.conjugate else 1) * recording.is_real
    search = Acquisition(recording, shapes, setup.nominals(sent, recording), side, rate)
    lock = search.lock(lambda done: report(f"looking for a first pulse; {done:.0%} has none", 0))
    notes += doubts.of_image(sent, recording, shapes.ratio, lock.frequency)
    pulses = _pulses(recording, shapes, lock, report)
    gaps = gaps_of(recording, pulses.starts, shapes.span)
    starts, rows = pulses.starts[pulses.is_whole], pulses.rows[pulses.is_whole]
    doubts.check_rows(recording, rows, pulses, len(sent.rows))
    notes += _clipping(recording, sent, shapes, starts, gaps, setup.allow_clipping)

    gap = np.diff(pulses.starts).min(initial=2 * MAX_SAMPLES) / shapes.ratio - sent.count
    lead, tail = (0, 0) if sent.is_periodic else margins.widest(sent.count, gap, setup.margin)
    tuner = Tuner(recording, shapes.ratio, lock.frequency, lead + sent.count + tail, gaps.offset)
    average = Averager(tuner, sent.rows, lead).average(
        starts, rows, lambda done: report("averaging", SCANNING + (1 - SCANNING) * done)
    )
    doubts.check_rows(recording, rows[average.is_kept], pulses, len(sent.rows))
    mean = finished(sent, tuner, lock, average, rows[average.is_kept], lead, gaps, setup)
    interfered = int(pulses.is_damaged.sum() + np.sum(~average.is_kept))
    found = replace(mean, cut_off=int(pulses.is_cut.sum()), interfered=interfered)
    return replace(found, notes=(*notes, *mean.notes, *doubts.of_measurement(found, lock, rate)))


def _pulses(recording: Recording, shapes: Shapes, lock: Lock, report: Report) -> Sorted:
    def progress(done: float) -> None:
        report("finding the pulses", SCANNING * done)

    peaks = scan(recording, shapes, lock.frequency, lock.amplitude, progress)
    return sort(peaks, shapes, recording.count)


def _clipping(
    recording: Recording,
    sent: Sent,
    shapes: Shapes,
    starts: np.ndarray,
    gaps: Gaps,
    is_allowed: bool,
) -> list[str]:
    some = starts[:: -(-len(starts) * shapes.span // CLIPPING_SAMPLES)]
    windows = read_windows(recording, some, shapes.span)
    is_noisy = (gaps.power or 0) > doubts.SILENT * float(windows.var())
    return doubts.of_clipping(
        recording, clipped_share(windows, sent.rows, is_noisy=is_noisy), is_allowed
    )
