"""The code itself: its phases, its frequency, its envelope, and its filter."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.codes import CodeLike, unit_power
from jaxdtaf.errors import InputError
from jaxdtaf.plot import canvas, sampling
from jaxdtaf.plot.scales import frequency_scale, time_scale
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.problem import Problem
from jaxdtaf.problem.words import filter_size
from jaxdtaf.proof.shaping import papr_db

MAX_ALPHABET_LINES = 64
MAX_CODES = 4  # of a set, whose phases are drawn
SPECTRUM_POINTS = 4096
FAINT = 1e-6  # of the highest power: the phase of a weaker sample is not drawn
FAINT_RECORDED = 1e-3  # likewise for a sampled waveform, whose margins may hold only noise


def phase(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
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
            sent / subject.problem.entries_per_chip * scale.factor,
            degrees,
            marker,
            color=style["color"],
            mew=0,
            gid="chips",
        )
        dots.set(ms=np.clip(50 / math.sqrt(shown.size), 0.6, 6), rasterized=shown.size > 2000)
        entries.append((dots, f"{subject.row_name} {number}" if len(shown) > 1 else "Chips"))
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


def envelope(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The magnitude of the waveform that is sent, over its rms.

    Args:
        code: A `Design`, or a vector of chips.
        problem: For the units and the pulse. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject, ax = subject_of(code, problem, needs_region=False), canvas.one_axes(ax)
    problem, sent = subject.problem, _sent(subject)
    _magnitudes(ax, subject, unit_power(sent), problem.own_rate, 0)
    canvas.title(
        ax,
        f"Envelope, with a peak-to-average ratio of {papr_db(sent):.2f} dB" + subject.nominal_words,
    )
    return ax


def frequency(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The instantaneous frequency of the waveform that is sent, against time.

    Args:
        code: A `Design`, or a vector of chips or samples.
        problem: For the units and the transmitter. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject, ax = subject_of(code, problem, needs_region=False), canvas.one_axes(ax)
    problem, rows = subject.problem, _sent(subject)[:MAX_CODES]
    rate, moves = problem.own_rate, rows[:, 1:] * rows[:, :-1].conj()
    centre = problem.interpolation.centre if problem.interpolation else 0
    cycles = rate * (centre + np.angle(moves * np.exp(-2j * np.pi * centre)) / (2 * np.pi))
    faint = FAINT if problem.samples_per_chip is None else FAINT_RECORDED
    cycles[np.abs(moves) <= faint * np.abs(moves).max()] = np.nan
    extent = max(float(np.nanmax(np.abs(cycles), initial=0)), 0.5)
    x, y = time_scale(problem.radar, problem.length), frequency_scale(problem.radar, extent)
    times = np.arange(1, rows.shape[1]) / rate * x.factor
    entries: canvas.Entries = []
    for number, (row, style) in enumerate(zip(cycles, canvas.STYLES, strict=False)):
        (line,) = ax.plot(times, row * y.factor, gid="frequency", linewidth=1.1, **style)
        entries.append((line, f"{subject.row_name} {number}"))
    if len(entries) > 1:
        canvas.legend(ax, entries, columns=len(entries))
    ax.set(xlabel=x.label, ylabel=y.label)
    canvas.title(ax, "Frequency" + subject.nominal_words)
    return ax


def _sent(subject: Subject) -> np.ndarray:
    problem, link = subject.problem, subject.cuts.link.of_pulse
    if problem.samples_per_chip is None:
        return subject.sent[:, link.start : link.start + link.extent]
    return subject.codes[:, problem.margin : link.chips - problem.margin]


def filter(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The magnitude of each tap of a receive filter, beside the matched filter's.

    Args:
        code: A `Design` that has a filter, or a `Filtered`.
        problem: For the units. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject = subject_of(code, problem, needs_region=False)
    if subject.pair.filter is None:
        raise InputError(
            "This code has no filter to draw; give one (--filter), or a result with one."
        )
    ax, problem = canvas.one_axes(ax), subject.problem
    link = problem.link
    taps = link.receiver.decimator.equivalent(np.atleast_2d(subject.pair.filter))
    entries = link.apart(link.like_taps(link.joined(subject.codes[None])[0]))
    rate, first = problem.own_rate, link.placement.received - link.placement.sent
    if response := link.receiver.response:  # which starts before the taps, and delays the echo
        first += response.shape[0] - 1 - int(np.abs(response.values).argmax())
    if link.shapes_filter:  # whose taps are drawn before the pulse
        entries, per_tap = subject.codes, link.chain.samples_per_entry
        rate, first = rate / per_tap, round(first / per_tap)
    # The taps are scaled to the peak of the matched filter, which is drawn over the same times.
    room, entries = abs(first) + taps.shape[-1], link.normalised(entries)
    around = np.pad(entries, ((0, 0), (room, room)), "wrap" if link.cyclic else "constant")
    matched = around[:, room + first :][:, : taps.shape[-1]]
    peaks = np.abs((matched * taps.conj()).reshape(link.codes, -1).sum(axis=1))
    scales = link.pulses * entries.shape[-1] / np.maximum(peaks, np.finfo(float).eps)
    _magnitudes(ax, subject, taps * scales.repeat(link.pulses)[:, None], rate, first, matched)
    loss = max(view.cuts.link.loss_db(view.rows).max() for view in subject.views)
    most = "up to " * (link.codes > 1 or bool(problem.corners))
    if len(taps) == 1:
        canvas.title(
            ax, f"Receive filter of {filter_size(problem)}, which loses {most}{loss:.2f} dB"
        )
    else:
        canvas.title(
            ax, f"Receive filters of {filter_size(problem)}, which lose {most}{loss:.2f} dB"
        )
    return ax


def _magnitudes(
    ax: Axes, subject: Subject, rows: np.ndarray, rate: float, first: int, matched: Any = None
) -> None:
    """Rows that have `rate` samples a chip, from the sample `first` on."""
    scale, entries = time_scale(subject.problem.radar, subject.problem.length), []
    times = (
        sampling.centres((first + np.arange(rows.shape[1])) / rate, SPECTRUM_POINTS) * scale.factor
    )

    def draw(row: np.ndarray, **style: Any) -> Any:
        return ax.step(times, sampling.pool(np.abs(row), SPECTRUM_POINTS)[1], where="mid", **style)[
            0
        ]

    for number, (row, style) in enumerate(zip(rows[:MAX_CODES], canvas.STYLES, strict=False)):
        line = draw(row, gid="magnitude", linewidth=0.9, **style)
        entries.append((line, f"{subject.row_name} {number}" if len(rows) > 1 else "Taps"))
    if matched is not None:
        style = {"gid": "matched", "color": "black", "linestyle": ":", "linewidth": 1}
        lines = [draw(row, **style) for row in matched[:MAX_CODES]]
        entries.append((lines[0], "Matched"))
    if len(entries) > 1:
        canvas.legend(ax, entries, columns=len(entries))
    ax.set(xlabel=scale.label, ylabel="Magnitude", ylim=(0, None))
