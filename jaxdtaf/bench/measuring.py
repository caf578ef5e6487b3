"""`measure`: from what was sent and a recording of it to their average pulse."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike
from scipy import fft

from jaxdtaf.bench import doubts, levels, margins, stability
from jaxdtaf.bench.acquisition import Acquisition, Lock
from jaxdtaf.bench.averaging import Average, Averager
from jaxdtaf.bench.carrier import offset_of
from jaxdtaf.bench.clipping import clipped_share
from jaxdtaf.bench.gaps import Gaps, gaps_of
from jaxdtaf.bench.matching import best_delays
from jaxdtaf.bench.measurement import Measurement
from jaxdtaf.bench.scanning import scan
from jaxdtaf.bench.sent import Sent, read_sent
from jaxdtaf.bench.shapes import Shapes
from jaxdtaf.bench.sorting import Sorted, sort
from jaxdtaf.bench.tuning import Tuner, delayed, read_windows
from jaxdtaf.errors import InputError, JaxdtafWarning, whole_number
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.blocks import Recording, open_recording
from jaxdtaf.io.limits import MAX_SAMPLES
from jaxdtaf.io.options import Options
from jaxdtaf.io.read import in_hertz
from jaxdtaf.problem.units import Quantity, parse_quantity
from jaxdtaf.runs.result import Design
from jaxdtaf.waveforms.carriers import tone

CLIPPING_SAMPLES = 2**19  # that are looked at for clipping
SCANNING = 0.45  # of the time, that finding the pulses takes

Report = Callable[[str, float], None]
Rows = Complex[np.ndarray, "rows samples"]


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
        filter: The taps that the receiver holds, at the rate of `sent`, in place of its own.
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


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What the user says of the bench. These are the arguments of `measure`, with rates in Hz."""

    sample_rate: float | None = None
    sent_rate: float | None = None
    chip_rate: float | None = None
    carrier: float | None = None
    carrier_offset: float = 0.0
    conjugate: bool = False
    allow_clipping: bool = False
    margin: int | None = None
    region: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        *,
        sample_rate: Quantity | None,
        sent_rate: Quantity | None,
        chip_rate: Quantity | None,
        carrier: Quantity | None,
        carrier_offset: Quantity | None,
        **others: Any,
    ) -> "Setup":
        """The setup for frequencies that may have units."""
        return cls(
            sample_rate=in_hertz("The sample rate", sample_rate),
            sent_rate=in_hertz("The rate of what was sent", sent_rate),
            chip_rate=in_hertz("The chip rate", chip_rate),
            carrier=parse_quantity("The carrier", carrier or 0, "frequency") or None,
            carrier_offset=parse_quantity("The carrier offset", carrier_offset or 0, "frequency"),
            **others,
        )

    def __post_init__(self) -> None:
        if self.margin is not None:
            whole_number("The margin", self.margin, 0, MAX_SAMPLES // 4)

    def read(self, path: PathLike, recording: Recording, options: Options | None = None) -> Sent:
        """What a file says was sent."""
        rate = self.sent_rate or self.sample_rate or recording.sample_rate
        carrier = self.carrier and abs(self.carrier)
        return read_sent(path, options, sample_rate=rate, carrier=carrier)

    def settled(self, sent: Sent, recording: Recording) -> Sent:
        """What was sent, at its own rate and with a row for each pulse that is kept apart."""
        sent = replace(sent, is_periodic=self.region.get("periodic", sent.is_periodic))
        sent = sent.without_padding()
        sent = sent.at_rates(self.sent_rate, self.chip_rate, self.rate_of(recording))
        if (pulses := self.region.get("train")) and not (sent.design and sent.design.problem.train):
            sent = sent.as_train(whole_number("The number of pulses P", pulses, 1, 1025))
        return sent

    def rate_of(self, recording: Recording) -> float | None:
        """The recording's sample rate in hertz, if it is stated."""
        return self.sample_rate or recording.sample_rate

    def nominals(self, sent: Sent, recording: Recording) -> list[float]:
        """The frequencies at which the pulses may lie, in cycles per recorded sample."""
        rate, carrier = self.rate_of(recording) or sent.sample_rate, self.carrier or sent.carrier
        if rate is None and (self.carrier or self.carrier_offset):
            raise InputError(
                f"A carrier needs the sample rate of {recording.name}; give --sample-rate "
                "(sample_rate=)."
            )
        found = [0.0] if not (recording.is_real and sent.rows.imag.any()) else []
        if rate is None:
            return found
        if carrier and recording.is_real:
            alias = (carrier / rate + 0.5) % 1 - 0.5
            found += [-alias if self.conjugate else alias] * (alias != 0)
        elif carrier:
            tuned = carrier - (recording.centre or 0)
            found += [tuned / rate, -tuned / rate] * (0 < abs(tuned) < rate / 2)
        return [each + self.carrier_offset / rate for each in found]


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
    lock = search.lock(lambda done: report("looking for a first pulse", 0))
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
    noise = average.noise
    if noise is None:
        noise = _noise_in_gaps(tuner, gaps)
    if noise is None:
        noise = _noise_beside_pulse(average.rows[:, lead : lead + sent.count], sent.rows)
        notes.append(doubts.NO_GAPS)
    noise = noise * np.mean(1 / average.counts)
    found = _finished(sent, tuner, lock, average, rows[average.is_kept], lead, noise, setup)
    interfered = int(pulses.is_damaged.sum() + np.sum(~average.is_kept))
    found = replace(found, cut_off=int(pulses.is_cut.sum()), interfered=interfered)
    return replace(found, notes=(*notes, *doubts.of_measurement(found, lock, rate)))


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


def _noise_in_gaps(tuner: Tuner, gaps: Gaps) -> Float[np.ndarray, " bins"] | None:
    """The spectrum of the noise between the pulses, as it comes through the tuner."""
    if (count := int(gaps.size / tuner.ratio)) < 2:
        return None
    tuner = replace(tuner, count=count)
    samples = tuner.samples(tuner.spectra(gaps.starts))
    samples -= samples.mean(axis=1, keepdims=True)  # a leak of the carrier is no noise
    spectrum = np.mean(np.abs(fft.fft(samples)) ** 2, axis=0) / count
    spectrum[0] = spectrum[[1, -1]].mean()
    return spectrum


def _noise_beside_pulse(pulses: Rows, sent: Rows) -> Float[np.ndarray, " bins"]:
    """White noise as strong as the error's usual bin, for a pulse that has no gap beside it."""
    error = pulses - sent * np.vdot(sent, pulses) / np.vdot(sent, sent)
    usual = np.median(np.abs(fft.fft(error)) ** 2) / np.log(2) / sent.shape[1]
    return np.full(sent.shape[1], usual)


def _finished(
    sent: Sent,
    tuner: Tuner,
    lock: Lock,
    average: Average,
    rows: np.ndarray,
    lead: int,
    noise: Float[np.ndarray, " bins"],
    setup: Setup,
) -> Measurement:
    """The measurement, once the average is off its carrier offset and cut to its margins."""
    ratio, recording = tuner.ratio, tuner.recording
    times, gains = average.times[average.is_kept] / ratio, average.gains[average.is_kept]
    known_times = times if recording.is_continuous else None
    window = average.rows * average.is_recorded
    first, last = np.flatnonzero(average.is_recorded)[[0, -1]]
    stated = None if lock.nominal is None else (lock.nominal - lock.frequency) * ratio
    offset = offset_of(window, sent.rows, float(noise.mean()), stated, known_times, gains)
    timing = stability.timing_of(known_times, len(sent.rows))
    turns, delays = stability.train_pattern(rows, offset.phases, timing)

    # Each pulse's phase was that of its middle, which the offset must therefore leave alone.
    window = window * tone(tuner.count, -offset.frequency, -lead) * turns[:, None]
    window *= np.exp(1j * np.pi * offset.frequency * (sent.count - 1))
    window -= (
        margins.leak(window[:, average.is_recorded], lead - first, noise[0]) * average.is_recorded
    )
    found, fits = best_delays(window, sent.rows, is_periodic=sent.is_periodic)
    if offset.phases is None:
        window *= np.exp(-1j * np.angle(fits))[:, None]
    shifts = lead - (found if not delays.any() else np.mean(found + delays) - delays)
    window = delayed(window, shifts, is_periodic=sent.is_periodic)
    pulse = slice(lead, lead + sent.count)
    window *= np.exp(-1j * np.angle(np.vdot(sent.rows, window[:, pulse])))

    part = slice(0, tuner.count)
    if setup.margin is None and not sent.is_periodic:
        part = margins.kept(window, sent.rows, lead, _on_bins(noise, sent.count))
    part = slice(min(max(part.start, first), lead), max(min(part.stop, last + 1), pulse.stop))
    nominal = lock.frequency if lock.nominal is None else lock.nominal
    rate = setup.rate_of(recording) or sent.sample_rate
    beyond = (lock.frequency - nominal + (setup.carrier_offset / rate if rate else 0)) * ratio
    return Measurement(
        source=sent,
        region=setup.region,
        read_as=recording.description,
        average=window[0, part] if len(window) == 1 else window[:, part],
        lead=int(lead - part.start),
        noise_spectrum=noise,
        counts=tuple(average.counts.tolist()),
        cut_off=0,
        interfered=0,
        times=times,
        gains=gains * np.exp(-2j * np.pi * offset.frequency * times),
        carrier_offset=float(beyond + offset.frequency),
        offset_source=offset.source,
        interval=timing.interval,
        gain_jitter_db=stability.scatter(20 * np.log10(np.abs(gains)), rows),
        phase_jitter_degrees=stability.scatter(
            None if offset.phases is None else np.degrees(offset.phases), rows
        ),
        time_jitter=stability.scatter(timing.delays, rows),
        dc_offset=tuner.offset,
    )


def _on_bins(spectrum: np.ndarray, count: int) -> Float[np.ndarray, " count"]:
    if len(spectrum) == count:
        return spectrum
    found = np.interp(fft.fftfreq(count), fft.fftfreq(len(spectrum)), spectrum, period=1)
    return found * spectrum.mean() / max(found.mean(), np.finfo(float).tiny)
