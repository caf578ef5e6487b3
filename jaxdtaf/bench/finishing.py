"""From the mean of the aligned windows to a measurement: off its offset, and cut to its margins."""

import numpy as np
from jaxtyping import Complex, Int

from jaxdtaf.bench import doubts, margins, noise, stability
from jaxdtaf.bench.acquisition import Lock
from jaxdtaf.bench.averaging import Average
from jaxdtaf.bench.carrier import Offset, offset_of
from jaxdtaf.bench.gaps import Gaps
from jaxdtaf.bench.matching import best_delays
from jaxdtaf.bench.measurement import Measurement
from jaxdtaf.bench.sent import Sent
from jaxdtaf.bench.setting import Setup
from jaxdtaf.bench.tuning import Tuner, delayed
from jaxdtaf.waveforms.carriers import tone

Rows = Complex[np.ndarray, "rows samples"]


def finished(
    sent: Sent,
    tuner: Tuner,
    lock: Lock,
    average: Average,
    rows: Int[np.ndarray, " pulses"],
    lead: int,
    gaps: Gaps,
    setup: Setup,
) -> Measurement:
    """The measurement of an average, without the counts of the pulses that were left out.

    Args:
        rows: The row of each pulse that was kept.
        lead: The samples that its windows have before the pulse.
    """
    ratio, recording = tuner.ratio, tuner.recording
    first, last = np.flatnonzero(average.is_recorded)[[0, -1]]
    first, stop = min(first, lead), max(last + 1, lead + sent.count)
    window, lead = average.rows[:, first:stop], int(lead - first)
    measured = noise.in_gaps(tuner, gaps) if average.noise is None else average.noise
    pulses = window[:, lead : lead + sent.count]
    spectrum = noise.in_error(pulses, sent.rows) if measured is None else measured
    spectrum = noise.on_bins(spectrum, sent.count) * np.mean(1 / average.counts)

    times, gains = average.times[average.is_kept] / ratio, average.gains[average.is_kept]
    known_times = times if recording.is_continuous else None
    stated = None if lock.nominal is None else (lock.nominal - lock.frequency) * ratio
    offset = offset_of(window, sent.rows, float(spectrum.mean()), stated, known_times, gains)
    timing = stability.timing_of(known_times, len(sent.rows))
    window = _without_offsets(window, lead, sent.count, offset, spectrum[0])
    window = _lined_up(window, lead, sent, stability.train_pattern(rows, offset.phases, timing))
    if setup.margin is None and not sent.is_periodic:
        part = margins.kept(window, sent.rows, lead, spectrum)
        window, lead = window[:, part], lead - part.start

    rate = setup.rate_of(recording) or sent.sample_rate
    known = (setup.carrier_offset / rate if rate else 0) * ratio - (stated or 0)
    known = lock.frequency * ratio if stated is None else known
    degrees = None if offset.phases is None else np.degrees(offset.phases)
    return Measurement(
        source=sent,
        region=setup.region,
        read_as=recording.description,
        average=window[0] if len(window) == 1 else window,
        lead=lead,
        noise_spectrum=spectrum,
        counts=tuple(average.counts.tolist()),
        times=times,
        gains=gains * np.exp(-2j * np.pi * offset.frequency * times),
        carrier_offset=float(known + offset.frequency),
        offset_source=offset.source,
        interval=timing.interval,
        gain_jitter_db=stability.scatter(20 * np.log10(np.abs(gains)), rows),
        phase_jitter_degrees=stability.scatter(degrees, rows),
        time_jitter=stability.scatter(timing.delays, rows),
        dc_offset=tuner.offset,
        notes=(doubts.NO_GAPS,) * (measured is None),
    )


def _without_offsets(window: Rows, lead: int, count: int, offset: Offset, density: float) -> Rows:
    """The window off its carrier offset, and less any leak of the transmitter's carrier."""
    # Each pulse's phase was that of its middle, which must therefore stay as it is.
    window = window * tone(window.shape[1], -offset.frequency, -lead - count // 2)
    return window - margins.leak(window, lead, density)


def _lined_up(window: Rows, lead: int, sent: Sent, pattern: stability.Pattern) -> Rows:
    """The window with its pulses at the place and the phase of those that were sent.

    The pulses of a train get back what is known of their turns and delays against each other.
    """
    delays, gains = best_delays(window, sent.rows, is_periodic=sent.is_periodic)
    if pattern.delays is not None:
        delays = np.mean(delays + pattern.delays) - pattern.delays
    turns = np.exp(-1j * np.angle(gains)) if pattern.turns is None else pattern.turns
    window = delayed(window * turns[:, None], lead - delays, is_periodic=sent.is_periodic)
    return window * np.exp(-1j * np.angle(np.vdot(sent.rows, window[:, lead : lead + sent.count])))
