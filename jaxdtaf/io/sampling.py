"""Chips to samples and back: a whole number of samples for each chip, then zero padding."""

from dataclasses import replace
from itertools import repeat

import numpy as np
from jaxtyping import Int

from jaxdtaf.errors import InputError
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.options import FLAG, Options
from jaxdtaf.link.timing import Timing
from jaxdtaf.problem.trains import Interval, interval_text
from jaxdtaf.waveforms.sampled import common_run, is_held
from jaxdtaf.waveforms.silence import frame

SMOOTH, LEAST_SMOOTH = 0.6, 12  # a correlation at lag 1, over at least so many samples
WHOLE_INTERVAL = 1e-6  # samples, by which a train's last pulse may be off its place
FARTHEST = 2.0**62  # samples, which an integer still holds, and no file does


def hold(chips: np.ndarray, samples_per_chip: int, pad_to: int | None) -> np.ndarray:
    """Repeat each chip, and add zeros up to `pad_to` samples in all."""
    samples = np.repeat(chips, samples_per_chip, axis=-1)
    zeros = np.zeros((*chips.shape[:-1], (pad_to or samples.shape[-1]) - samples.shape[-1]))
    return np.concatenate([samples, zeros], axis=-1)


def check_count(interval: Interval, pulses: int) -> None:
    """Refuse a stagger of which some intervals would never be taken."""
    if np.size(interval) > pulses:
        raise InputError(
            f"There are {np.size(interval)} intervals for {pulses} pulses; give as many or fewer, "
            "which are then taken in turn."
        )


def whole_borders(interval: Interval, pulses: int) -> Int[np.ndarray, " borders"] | None:
    """The sample at which each pulse starts, and then the next train; None if any is not whole."""
    intervals = Timing(pulses, interval).intervals
    if np.abs(np.cumsum(intervals - intervals.round())).max() > WHOLE_INTERVAL:
        return None
    return np.append(0, intervals.round().cumsum()).clip(max=FARTHEST).astype(int)


def with_gaps(rows: np.ndarray, borders: Int[np.ndarray, " borders"]) -> np.ndarray:
    """A whole train from a row for each pulse, with the gap after the last."""
    return np.concatenate([hold(*each) for each in zip(rows, repeat(1), np.diff(borders))])


def without_gaps(name: str, samples: np.ndarray, pulses: int, interval: Interval) -> np.ndarray:
    """A row for each pulse of a whole train, whose intervals in samples are taken in turn."""
    check_count(interval, pulses)
    refusal = InputError(
        f"{name} has {len(samples)} samples, which are no train of {pulses} pulses that start "
        f"every {interval_text(interval)}; check --train and --pri, which must be whole in samples."
    )
    if (borders := whole_borders(interval, pulses)) is None:
        raise refusal
    *slots, rest = np.split(samples, borders[1:])
    width = int(np.diff(borders).min())  # no pulse lasts beyond the shortest interval
    if rest.any() or any(slot[width:].any() for slot in slots):
        raise refusal
    rows = np.array([hold(slot[:width], 1, width) for slot in slots])
    first, last = np.flatnonzero(rows.any(axis=0))[[0, -1]]
    return rows[:, first : last + 1]


def sampled(name: str, contents: Contents, options: Options) -> Contents:
    """One value for each chip of a code, or of each row of a set."""
    values = contents.values
    if contents.is_shaped:
        return contents
    with np.errstate(all="ignore"):
        rows = [
            _one_sample_a_chip(name, replace(contents, values=row), options)
            for row in np.atleast_2d(values)
        ]
    if values.ndim == 1:
        return rows[0]
    if shaped := next((row for row in rows if row.is_shaped), None):  # some may end in zeros
        end = values.shape[1] if options.periodic else np.flatnonzero(values.any(axis=0))[-1] + 1
        return replace(shaped, values=values[:, :end], padding=_padding(contents, int(end)))
    if len(lengths := {len(row.values) for row in rows}) > 1:
        raise InputError(
            f"The codes of {name} have from {min(lengths)} to {max(lengths)} chips before their "
            f"zeros; a set has one length, which {FLAG['length']} can state."
        )
    return replace(rows[0], values=np.array([row.values for row in rows]))


def _one_sample_a_chip(name: str, contents: Contents, options: Options) -> Contents:
    """Undo `hold`. Other samples are a shaped waveform, where one is allowed."""
    samples, repeat, length = contents.values, contents.samples_per_chip, contents.length
    if options.is_verbatim or not (np.isfinite(samples).all() and samples.any()):
        return contents
    pulse = samples if options.periodic and length is None else np.trim_zeros(samples, "b")
    run = common_run(pulse)
    if repeat is None and run > 1:
        if contents.is_waveform or length == len(pulse) // run:
            raise InputError(
                f"{name} holds each value {run} times in a row; set {FLAG['samples_per_chip']} "
                f"to {run} for {len(pulse) // run} chips, or to 1 if every sample is a chip."
            )
        contents = contents.read_as(samples, f"each value a chip though they come in runs of {run}")
    if repeat is None and (contents.may_be_sampled or _is_smooth(pulse, contents.is_waveform)):
        contents = contents.noting(
            "Each sample was taken for a chip, but they fill only part of their band, as a "
            "sampled waveform's do. "
            f"Say how many make a chip with {FLAG['samples_per_chip']}, or give --sample-rate."
        )
    is_sampled = contents.is_waveform or repeat is not None
    if repeat is not None and not is_held(pulse, repeat):
        if options.part != "any":
            raise InputError(
                f"The samples of {name} do not come in runs of {repeat} equal values, as "
                f"rectangular chips do; they come in runs of {run}. Check "
                f"{FLAG['samples_per_chip']}. A shaped waveform has no chips to read: evaluate, "
                "plot, detect and filter take it, and load_waveform gives its samples."
            )
        note = f"a shaped waveform of {len(pulse)} samples, {repeat:g} a chip"
        return replace(
            contents.read_as(pulse, note), is_shaped=True, padding=_padding(contents, len(pulse))
        )
    repeat = int(repeat or 1)
    if length is None:
        length = -(-len(pulse) // repeat) if is_sampled else len(samples)
    elif not len(pulse) <= length * repeat <= len(samples):
        raise InputError(
            f"{name} holds {len(pulse)} samples before any zero padding, not {length} chips of "
            f"{repeat} each; check {FLAG['length']} and {FLAG['samples_per_chip']}."
        )
    used = samples[: length * repeat]
    if repeat > 1:
        contents = contents.read_as(samples, f"{repeat} samples a chip")
    if padding := len(samples) - len(used):
        contents = contents.read_as(samples, f"without {padding} zeros of padding")
    elif (zeros := length - -(-len(pulse) // repeat)) and not (
        contents.is_result and frame(samples)
    ):
        contents = contents.read_as(samples, f"with its last {zeros} zeros kept as chips")
    return replace(contents, values=used[::repeat], samples_per_chip=repeat)


def _padding(contents: Contents, end: int) -> tuple[int, int]:
    """The silence that is gone once these contents stop at `end`."""
    before, after = contents.padding
    return before, after + contents.values.shape[-1] - end


def _is_smooth(samples: np.ndarray, is_waveform: bool) -> bool:
    """Whether a recording's neighbours are far more alike than any useful code's."""
    if not is_waveform or len(samples) < LEAST_SMOOTH:
        return False
    return bool(abs(np.vdot(samples[1:], samples[:-1])) > SMOOTH * np.vdot(samples, samples).real)
