"""Choosing one pulse from a recording that holds several, with silence between them."""

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.options import FLAG, Options
from jaxdtaf.waveforms.silence import Burst, bursts

LEAST_GAP_CHIPS = 4  # a shorter silence may be zeros in a code, or lie between its shaped chips


def one_pulse(name: str, contents: Contents, options: Options) -> Contents:
    """The pulse that the user has chosen; or, of several that are to be measured, the first.

    In a recording that is measured whole, each pulse would count as a sidelobe of the others.
    """
    values, choice = contents.values, options.segment
    if choice == "all" or contents.is_segmented:
        return contents
    is_whole = options.periodic or options.is_train or contents.length or contents.is_result
    is_measured = options.part in ("any", "waveform") and not (is_whole or contents.is_shaped)
    if choice is None and not is_measured:
        return contents
    found: list[Burst] = []
    if values.ndim == 1 and np.isfinite(values).all() and values.any():
        found = bursts(values, LEAST_GAP_CHIPS * (contents.samples_per_chip or 0))
    if choice is not None and str(choice) not in map(str, range(max(len(found), 1))):
        count = f"{len(found)} pulses" if found else "one pulse"
        raise InputError(
            f"{name} holds {count}, so {FLAG['segment']} cannot be {choice}; count from 0, or "
            "give --segment all."
        )
    if not found:
        return contents
    if choice is None:
        rate = options.rate_in_hertz(contents.sample_rate, contents.samples_per_chip)
        if not (rate or contents.is_waveform or contents.samples_per_chip):
            return contents.noting(
                f"It seems to hold {len(found)} pulses, each of which counts as a sidelobe of the "
                f"others. Choose one with {FLAG['segment']}; --segment all says that they are one."
            )
        choice = next(number for number, each in enumerate(found) if each.is_whole)
        contents = contents.noting(_first_of(found, choice))
    span = found[int(choice)].span
    samples = values[span]
    first, last = np.flatnonzero(samples)[[0, -1]]
    words = (
        f"pulse {choice} (counting from 0) of {len(found)}, "
        f"from sample {span.start + first} to {span.start + last}"
    )
    return contents.read_as(samples[first : last + 1], words)


def _first_of(found: list[Burst], choice: int) -> str:
    intervals = np.diff([each.start for each in found[choice:]])
    apart = f", about {np.median(intervals):.0f} samples apart" if len(intervals) else ""
    return (
        f"It holds {len(found)} pulses{apart}, and only pulse {choice} (counting from 0) was "
        f"taken. Choose another with {FLAG['segment']}, take them as one waveform with "
        "--segment all, or add them up with --train and --pri."
    )
