"""The spectrum of what is sent, with its notches and its mask."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from scipy import fft

from jaxdtaf.codes import CodeLike
from jaxdtaf.plot import canvas, sampling
from jaxdtaf.plot.scales import frequency_scale
from jaxdtaf.plot.subject import Subject, subject_of
from jaxdtaf.plot.waveform import SPECTRUM_POINTS
from jaxdtaf.problem import Problem
from jaxdtaf.problem.masks import MaskStep
from jaxdtaf.proof.masks import Spectra, spectra_of
from jaxdtaf.proof.metrics import decibels

MAX_ENTRIES = 4  # of notches, or of a mask's steps, that the legend lists one by one
POINTS_PER_BIN = 4
SHAPED_EXTENT = 1.5  # cycles per chip, which shows a pulse's band and its first sidelobes
BEYOND_LAST_STEP = 1.4  # times its offset, so that the step shows as one
HEADROOM_DB, UNDER_LIMIT_DB = 4, 15


def spectrum(code: CodeLike, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """|X(f)|²/N over one period, or a pulse's band, with the notches and the mask.

    With a mask, the power is drawn against its peak, as the mask is proven.

    Args:
        code: A `Design`, or a vector of chips.
        problem: For the units, the notches and the mask. A design's own is the default.
        ax: Where to draw. A new figure by default.
    """
    subject, ax = subject_of(code, problem, needs_region=False), canvas.one_axes(ax)
    problem, extent = subject.problem, _extent(subject)
    scale = frequency_scale(problem.radar, extent)
    rate, magnitudes = problem.rate, _magnitudes(subject.sent, problem.rate)
    entries: canvas.Entries = []
    if problem.mask:
        peaks = magnitudes.max(axis=1)
        zero_db = float(decibels(peaks[peaks > 0].min()))
        own, *finer = spectra_of(subject.rows.sent[0], subject.codes, problem)
        frequencies, levels = _against_peak(own, extent)
        for form in finer:
            places, heights = _against_peak(form, extent)
            (line,) = ax.plot(places * scale.factor, heights, color=canvas.GREY, linewidth=0.6)
            line.set_gid("finer")
            entries.append((line, f"At {form.rate:g} samples a chip"))
    else:
        zero_db = 0.0
        frequencies, levels = _against_mean(magnitudes, rate)
    ax.plot(frequencies * scale.factor, levels, color=canvas.BLUE, linewidth=0.9, gid="spectrum")
    others = _of_other_corners(subject, extent) if problem.corners else []
    style: dict[str, Any] = {"color": canvas.ORANGE, "linewidth": 0.5, "zorder": 1.5}
    lines = [ax.plot(x * scale.factor, y, gid="corner", **style)[0] for x, y in others]
    entries += [(line, "The corners other than the nominal one") for line in lines[:1]]

    limits = [-notch.depth_db - zero_db for notch in problem.notches]
    limits += [step.level_db for step in problem.mask]
    lowest = max(levels.min() - 3, -40 if rate == 1 else -70)
    top = max([levels.max(), *(heights.max() for _, heights in others)]) + HEADROOM_DB
    bottom = min([lowest, -10, *np.subtract(limits, UNDER_LIMIT_DB)])
    if problem.mask:
        entries = _draw_mask(ax, subject, extent, scale.factor, top) + entries
    if problem.notches:
        entries += _draw_notches(ax, subject, extent, scale.factor, top, zero_db)
    if entries:
        canvas.legend(ax, entries, columns=1)
    ax.set(xlabel=scale.label, xlim=(-extent * scale.factor, extent * scale.factor))
    ax.set(ylabel=f"Power over the {'peak' if problem.mask else 'mean'} (dB)", ylim=(bottom, top))
    among = [f"of the {subject.row_name.lower()}s"] * (len(subject.codes) > 1)
    among += ["in each pixel"] * (magnitudes.shape[1] > SPECTRUM_POINTS)
    canvas.title(ax, "Spectrum" + (f", the highest {' '.join(among)}" if among else ""))
    return ax


def _extent(subject: Subject) -> float:
    """The cycles per chip that are drawn on each side, which take in every limit."""
    problem = subject.problem
    if problem.rate == 1:
        return 0.5
    edges = [step.offset for step in problem.mask]
    edges += [edge for n in problem.notches if (edge := max(-n.low, n.high)) > 1]
    wanted = max(SHAPED_EXTENT, subject.metrics.bandwidth or 0, BEYOND_LAST_STEP * max([0, *edges]))
    band = max(map(abs, problem.sampled_band)) if problem.mask else problem.rate / 2
    return min(band, wanted)


def _of_other_corners(subject: Subject, extent: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Their frequencies and levels, in every form in which a mask is proven."""
    found, rate = [], subject.problem.rate
    for cuts, rows in subject.views[1:]:
        if subject.problem.mask:
            forms = spectra_of(rows.sent[0], subject.codes, cuts.problem)
            found += [_against_peak(form, extent) for form in forms]
        else:
            found.append(_against_mean(_magnitudes(cuts.link.apart(rows.sent[0]), rate), rate))
    return found


def _magnitudes(sent: np.ndarray, rate: float) -> np.ndarray:
    """The spectrum of each row, over its rms."""
    size = max(SPECTRUM_POINTS, fft.next_fast_len(POINTS_PER_BIN * sent.shape[1]))
    return np.abs(fft.fft(sent, size)) / math.sqrt(sent.shape[1] * rate)


def _against_mean(magnitudes: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies over one period, and the highest level of any row."""
    frequencies = fft.fftshift(fft.fftfreq(magnitudes.shape[1], 1 / rate))
    levels = decibels(sampling.pool(fft.fftshift(magnitudes.max(axis=0)), SPECTRUM_POINTS)[1])
    return sampling.centres(frequencies, SPECTRUM_POINTS), levels


def _against_peak(form: Spectra, extent: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies up to the extent, and the highest level of any row against its own peak."""
    size = form.rows.shape[1]
    if not form.are_lines:
        size = max(SPECTRUM_POINTS, fft.next_fast_len(POINTS_PER_BIN * size))
    low, high = np.clip(form.band, -extent, extent) * size / form.rate
    bins, magnitudes = np.arange(math.ceil(low), high), np.abs(fft.fft(form.rows, size))
    highest = (magnitudes / magnitudes.max(axis=1, keepdims=True)).max(axis=0)
    levels = decibels(sampling.pool(highest[bins.astype(int) % size], SPECTRUM_POINTS)[1])
    return sampling.centres(bins * form.rate / size, SPECTRUM_POINTS), levels


def _draw_mask(
    ax: Axes, subject: Subject, extent: float, factor: float, top: float
) -> canvas.Entries:
    levels, mask = subject.metrics.mask, subject.problem.mask
    for sign, side in (-1, "lower"), (1, "upper"):
        steps = sorted((s.offset, s.level_db) for s in mask if s.side in (side, "both"))
        if not steps:
            continue
        offsets, heights = np.transpose([(steps[0][0], top), *steps, (extent, top)])
        places, heights = sign * offsets * factor, np.minimum.accumulate(heights)
        ax.fill_between(places, heights, top, step="post", color=canvas.PALE, linewidth=0)
        (line,) = ax.step(places, heights, where="post", color="black", linewidth=1.6, gid="mask")
    if len(levels) > MAX_ENTRIES:
        met = sum(level.met for level in levels)
        return [(line, f"A mask of {len(levels)} steps, of which {met} are met")]
    return [
        (
            line,
            f"Mask of {_step_text(level.step, factor)}: {canvas.bound_text(level.proven_db)} proven"
            + ", not met" * (not level.met),
        )
        for level in levels
    ]


def _step_text(step: MaskStep, factor: float) -> str:
    sign = {"both": "±", "lower": "−", "upper": "+"}[step.side]
    return f"{step.level_db:g} dB beyond {sign}{step.offset * factor:.4g}".replace("-", "−")


def _draw_notches(
    ax: Axes, subject: Subject, extent: float, factor: float, top: float, zero_db: float
) -> canvas.Entries:
    """Each notch's ceiling, on an axis whose 0 is `zero_db` over the mean power."""
    notches, rate = subject.metrics.notches, subject.problem.rate
    entries: canvas.Entries = []
    for level in notches:
        notch, ceiling = level.notch, -level.notch.depth_db - zero_db
        for period in -rate, 0, rate:  # a band may run over the edge of the picture
            edges = np.array([notch.low, notch.high]) + period
            low, high = edges.clip(-extent, extent) * factor
            is_shown = edges[0] <= extent and edges[1] >= -extent
            band = Rectangle((low, ceiling), high - low, top - ceiling, gid="notch", hatch="////")
            band.set(facecolor="#fdeee2", edgecolor=canvas.ORANGE, linewidth=0.8)
            if is_shown:
                ax.add_patch(band)
                ax.plot([low, high], [ceiling] * 2, "_-", color="black", linewidth=2, ms=4)
        proven = canvas.level_text(math.floor(100 * level.proven_depth_db) / 100)
        text = f"Notch of {notch.depth_db:g} dB: {proven} proven"
        entries.append((band, text if level.met else f"{text}, not met"))
    if len(entries) > MAX_ENTRIES:
        met = sum(level.met for level in notches)
        return [(entries[0][0], f"{len(notches)} notches, of which {met} are met")]
    return entries
