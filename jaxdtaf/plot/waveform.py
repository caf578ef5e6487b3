"""The code itself: its phases, and its spectrum with the notches."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from scipy import fft

from jaxdtaf.ambiguity.metrics import decibels
from jaxdtaf.plot import canvas, sampling
from jaxdtaf.plot.scales import frequency_scale, time_scale
from jaxdtaf.plot.subject import subject_of
from jaxdtaf.problem import Problem

MAX_ALPHABET_LINES = 64
MAX_CODES = 4  # of a set, whose phases are drawn
MAX_NOTCH_ENTRIES = 4
SPECTRUM_POINTS = 4096


def phase(code: Any, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The phase of each chip, over the levels of the problem's alphabet if it has one.

    Args:
        code: A `Design`, or a vector of chips. Chips of zero have no phase, and are left out.
        problem: For the units and the alphabet. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject = subject_of(code, problem, needs_region=False)
    length, radar, phases = subject.problem.length, subject.problem.radar, subject.problem.phases
    ax, scale, shown = canvas.one_axes(ax), time_scale(radar, length), subject.codes[:MAX_CODES]
    entries: canvas.Entries = []
    for number, (chips, style, marker) in enumerate(
        zip(shown, canvas.STYLES, "os^D", strict=False)
    ):
        sent = np.flatnonzero(chips)
        # Rounding first keeps a phase just under 0 from showing as 360.
        degrees = np.round(np.angle(chips[sent], deg=True), 9) % 360
        (dots,) = ax.plot(
            sent * scale.factor, degrees, marker, color=style["color"], mew=0, gid="chips"
        )
        dots.set(ms=np.clip(50 / math.sqrt(shown.size), 0.6, 6), rasterized=shown.size > 2000)
        entries.append((dots, f"Code {number}" if len(shown) > 1 else "Chips"))
    if phases is not None and phases <= MAX_ALPHABET_LINES:
        lines = [
            ax.axhline(360 * m / phases, color="0.7", linewidth=0.6, zorder=1, gid="alphabet")
            for m in range(phases)
        ]
        entries.append((lines[0], "Alphabet"))
    if len(entries) > 1:
        canvas.legend(ax, entries, columns=len(entries))
    ax.set(xlabel=scale.label, ylabel="Phase (degrees)", ylim=(-12, 372), yticks=range(0, 361, 90))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=radar is None, steps=[1, 2, 5, 10]))
    canvas.title(ax, "Phase" if phases is None else f"Phase, on an alphabet of {phases}")
    return ax


def spectrum(code: Any, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """|X(f)|²/N over one period, with the ceiling and the proven depth of each notch.

    Args:
        code: A `Design`, or a vector of chips.
        problem: For the units and the notches. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject = subject_of(code, problem, needs_region=False)
    length, scale = subject.problem.length, frequency_scale(subject.problem.radar)
    notches = subject.metrics.notches if subject.problem.notches else ()
    ax = canvas.one_axes(ax)
    size = max(SPECTRUM_POINTS, fft.next_fast_len(4 * length))
    magnitudes = fft.fftshift(np.abs(fft.fft(subject.codes, size)).max(axis=0)) / math.sqrt(length)
    levels = decibels(sampling.pool(magnitudes, SPECTRUM_POINTS)[1])
    frequencies = sampling.centres(fft.fftshift(fft.fftfreq(size)), SPECTRUM_POINTS)
    ax.plot(frequencies * scale.factor, levels, color=canvas.BLUE, linewidth=0.9, gid="spectrum")

    top = levels.max() + 4
    bottom = min([max(levels.min() - 3, -40), -10] + [-n.notch.depth_db - 15 for n in notches])
    entries: canvas.Entries = []
    for level in notches:
        notch, ceiling = level.notch, -level.notch.depth_db
        for period in -1, 0, 1:  # a band may run over the edge of the picture
            low, high = np.clip([notch.low + period, notch.high + period], -0.5, 0.5) * scale.factor
            if notch.low + period > 0.5 or notch.high + period < -0.5:
                continue
            band = Rectangle((low, ceiling), high - low, top - ceiling, gid="notch", hatch="////")
            band.set(facecolor="#fdeee2", edgecolor=canvas.ORANGE, linewidth=0.8)
            ax.add_patch(band)
            ax.plot([low, high], [ceiling] * 2, "_-", color="black", linewidth=2, ms=4)
        proven = canvas.level_text(math.floor(100 * level.proven_depth_db) / 100)
        text = f"Notch of {notch.depth_db:g} dB: {proven} proven"
        entries.append((band, text if level.met else f"{text}, not met"))
    if len(entries) > MAX_NOTCH_ENTRIES:
        met = sum(level.met for level in notches)
        entries = [(entries[0][0], f"{len(notches)} notches, of which {met} are met")]
    if entries:
        canvas.legend(ax, entries, columns=1)
    ax.set(xlabel=scale.label, xlim=(-scale.factor / 2, scale.factor / 2))
    ax.set(ylabel="Power over the mean (dB)", ylim=(bottom, top))
    among = ["of the codes"] * (len(subject.codes) > 1) + ["in each pixel"] * (
        size > SPECTRUM_POINTS
    )
    canvas.title(ax, "Spectrum" + (f", the highest {' '.join(among)}" if among else ""))
    return ax
