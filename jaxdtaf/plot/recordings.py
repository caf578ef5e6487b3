"""A measurement on one page: both compressed pulses, and the errors of gain and of phase."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdtaf.bench.deviations import Deviation, against_frequency, against_time
from jaxdtaf.bench.measurement import Measurement
from jaxdtaf.errors import InputError
from jaxdtaf.plot import canvas, sampling
from jaxdtaf.plot.scales import Scale, frequency_scale, lag_scale, time_scale
from jaxdtaf.proof.metrics import decibels

PAGE = (15.0, 11.0)  # inches
POINTS = 3000  # of a curve, each of which is the highest of those that it stands for
NEAR_LOBES = 6  # least delays to each side of the peak, that are drawn again at a larger scale
# The compressed pulses are drawn to so far under the noise's floor; but no further than this under
# the measured level, nor under the last level.
UNDER_FLOOR_DB, DEEPEST_DB, LOWEST_DB = 8, 60, -200
SIGMAS = 2  # of noise, that are shaded round an error
DB_PER_NEPER = 20 / math.log(10)


def measurement(found: Measurement) -> Figure:
    """One page: the compressed pulse on paper and as measured, and the errors of gain and phase.

    The errors are drawn against time, against frequency, and from pulse to pulse.

    Args:
        found: What `measure` has returned.
    """
    if not isinstance(found, Measurement):
        raise InputError(f"The measurement is {found!r:.60}; give what measure returns.")
    return drawn_on(canvas.new_figure(PAGE), found)


def measurement_page(found: Measurement, label: str) -> Figure:
    """The same page under a heading, and without pyplot."""
    figure = Figure(PAGE, layout=canvas.layout())
    figure.suptitle(canvas.plain(label), size="xx-large", weight="bold", **canvas.LITERAL)
    return drawn_on(figure, found)


def drawn_on(figure: Figure, found: Measurement) -> Figure:
    """The figure, with the panels of a measurement."""
    top, bottom = figure.subfigures(2, 1, height_ratios=(5, 6), squeeze=False).flat
    _compressed(top.subplots(1, 2, width_ratios=(2, 1), sharey=True), found)
    by_time, by_frequency, by_pulse = bottom.subplots(2, 3, sharex="col").T
    radar, chip = found.metrics.problem.radar, found.source.chip
    scale = time_scale(radar, math.ceil(found.source.count / chip))
    _errors(by_time, against_time(found), Scale(scale.factor / chip, scale.label))
    canvas.title(by_time[0], f"Error against time, with {SIGMAS}σ of noise shaded")
    scale = frequency_scale(radar, 0.5)
    _errors(by_frequency, against_frequency(found), Scale(scale.factor * chip, scale.label))
    canvas.title(by_frequency[0], "Error against frequency")
    _pulses(by_pulse, found)
    return figure


def _compressed(axes: Iterable[Axes], found: Measurement) -> None:
    whole, near = axes
    problem, floor = found.metrics.problem, found.noise_floor_db
    curves = found.compressed_pulses()
    extent = min(max(problem.farthest_lag, NEAR_LOBES), np.abs(curves[1].delays).max())
    scale = lag_scale(problem.radar, extent, is_real=True)
    levels = found.on_paper.ntpsl_db, found.metrics.ntpsl_db
    styles = {"On paper": canvas.GREY, "Measured": canvas.BLUE}
    lowest = max(min(*levels, floor) - UNDER_FLOOR_DB, levels[1] - DEEPEST_DB, LOWEST_DB)
    for ax, reach in (whole, extent), (near, min(extent / 2, NEAR_LOBES * problem.min_delay)):
        entries: canvas.Entries = []
        for (name, colour), curve, level in zip(styles.items(), curves, levels, strict=True):
            is_shown = np.abs(curve.delays) <= reach
            delays = sampling.centres(curve.delays[is_shown], POINTS) * scale.factor
            heights = decibels(sampling.pool(curve.sizes[is_shown], POINTS)[1])
            (line,) = ax.plot(delays, heights, color=colour, linewidth=0.9, gid=name)
            entries.append((line, f"{name}, NTPSL {canvas.level_text(level)}"))
        if floor > lowest:
            line = ax.axhline(floor, color=canvas.ORANGE, linestyle=(0, (5, 1.5)), linewidth=1)
            entries.append((line, f"Noise floor, about {floor:.0f} dB".replace("-", "−")))
        ends = np.multiply(problem.main_lobe_ends, scale.factor)
        entries.append((ax.axvspan(*ends, color=canvas.PALE, zorder=0), "Main lobe"))
        ax.set(xlabel=scale.label, xlim=np.multiply([-reach, reach], scale.factor))
        ax.set(ylim=(lowest, 3))
        ax.grid(alpha=0.3)
        if ax is whole:
            canvas.legend(ax, entries, columns=len(entries))
    whole.set(ylabel="Level (dB)")
    worst = ", the highest of the codes" * (problem.codes > 1)
    canvas.title(whole, f"Compressed by the design's receiver, at zero Doppler{worst}")
    canvas.title(near, "Near the peak")


def _errors(axes: Iterable[Axes], deviation: Deviation, scale: Scale) -> None:
    gain, phase = axes
    places, is_sent = deviation.places * scale.factor, np.isfinite(deviation.ratios)
    angles = np.full(len(places), np.nan)
    angles[is_sent] = np.unwrap(np.angle(deviation.ratios[is_sent]))
    angles -= 2 * np.pi * np.rint(np.nanmedian(angles) / (2 * np.pi))
    curves = decibels(np.abs(deviation.ratios)), np.degrees(angles)
    for ax, curve, unit in zip((gain, phase), curves, (DB_PER_NEPER, 180 / np.pi), strict=True):
        noise, step = SIGMAS * unit * deviation.noise, max(int(is_sent.sum()) // POINTS, 1)
        low, high = (curve - noise)[::step], (curve + noise)[::step]
        ax.fill_between(places[::step], low, high, color=canvas.PALE, linewidth=0)
        ax.plot(places[::step], curve[::step], color=canvas.BLUE, linewidth=0.9, gid="error")
    _label(gain, phase, scale.label)


def _pulses(axes: Iterable[Axes], found: Measurement) -> None:
    gain, phase = axes
    step, chip = max(found.pulses // POINTS, 1), found.source.chip
    scale = time_scale(found.metrics.problem.radar, math.ceil(found.times[-1] / chip))
    times, gains = found.times[::step] / chip * scale.factor, found.gains[::step]
    sizes, angles = np.abs(gains) / np.abs(gains).mean(), np.angle(gains * gains.mean().conj())
    for ax, values in (gain, decibels(sizes)), (phase, np.degrees(angles)):
        ax.plot(times, values, ".", color=canvas.BLUE, markersize=4)
    _label(gain, phase, scale.label.replace("Time", "Time in the recording"))
    canvas.title(gain, "From pulse to pulse, without the carrier offset")


def _label(gain: Axes, phase: Axes, label: str) -> None:
    gain.set(ylabel="Gain (dB)")
    phase.set(xlabel=label, ylabel="Phase (degrees)")
    for ax in gain, phase:
        ax.axhline(0, color=canvas.GREY, linewidth=0.6)
        ax.grid(alpha=0.3)
