"""Samples of the ambiguity function at a picture's resolution, in bounded time and memory.

Where many samples share a pixel the largest is kept, so that no peak drops out of a picture.
"""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy.signal import ZoomFFT

from jaxdtaf.ambiguity.kernels import train_dtaf
from jaxdtaf.codes import Code
from jaxdtaf.devices import double_precision
from jaxdtaf.limits import BLOCK
from jaxdtaf.link.doppler import SHIFT, Doppler, Stretch
from jaxdtaf.link.timing import ONE_PULSE, Timing
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.metrics import decibels

PIXELS = 801
WORK = 5e7  # lags times the size of one transform: a few seconds
MIN_LAGS = 16


def doppler_count(length: float, extent: float) -> int:
    """An odd number of samples on ±extent: at least four to a bin of 1/N, and one to a pixel."""
    return max(PIXELS, 2 * math.ceil(4 * extent * length) + 1)


def lag_stride(lags: int, length: int, count: int) -> int:
    """1 if every lag can be drawn soon enough, or else k to draw one lag in k."""
    return math.ceil(lags / max(MIN_LAGS, min(WORK / (length + count), 4 * BLOCK / PIXELS)))


def cut_levels(
    code: Code,
    lags: Int[np.ndarray, " lags"],
    extent: float,
    count: int,
    against: Code | None = None,
    periodic: bool = False,
    train: Timing = ONE_PULSE,
    doppler: Doppler = SHIFT,
) -> tuple[Float[np.ndarray, " dopplers"], Float[np.ndarray, "lags dopplers"]]:
    """Dopplers, and the levels in dB of some lags, from `count` even samples on ±extent.

    `against` is the code in the receiver, if that is another.
    """
    length, levels, dopplers = len(code), [], np.linspace(-extent, extent, count)
    against = code if against is None else against
    if isinstance(doppler, Stretch):
        runs = np.split(dopplers, _bounds(count, PIXELS)[1:-1])
        tops = [np.abs(doppler.correlations(code, against, lags, run)).max(axis=1) for run in runs]
        return centres(dopplers, PIXELS), decibels(np.transpose(tops) / length)
    turns = np.exp(-2j * np.pi * np.outer(train.starts, dopplers))
    zoom = (
        ZoomFFT(length // train.pulses, [-extent, extent], count, fs=1, endpoint=True)
        if count > 1
        else None
    )
    extended = np.tile(code, 3) if periodic else np.pad(code, length)
    windows = np.lib.stride_tricks.sliding_window_view(extended, length)
    step = max(1, BLOCK // (length + count * train.pulses))
    for first in range(0, len(lags), step):
        block = lags[first : first + step]
        late = windows[length + block * train.pulses]
        products = train.split(late * train.weighted(against).conj())
        values = (turns * (products.sum(2, keepdims=True) if zoom is None else zoom(products))).sum(
            1
        )
        levels.append(pool(np.abs(values), PIXELS)[1])
    return centres(dopplers, PIXELS), decibels(np.vstack(levels) / length)


def envelope(
    u: Code, v: Code, block: Block, dopplers: np.ndarray
) -> Float[np.ndarray, " dopplers"]:
    """The highest of one pair's cuts at each Doppler, with their gains."""
    if block.doppler.stretches:
        each = (block.stretch.correlations(u, v, block.lags, f[None])[:, 0] for f in dopplers)
        return np.array([(block.gains * np.abs(values)).max() for values in each])
    step, highest = min(len(dopplers), max(1, BLOCK // (len(block) * block.link.pulses))), []
    with double_precision():
        for run in np.resize(dopplers, (-(-len(dopplers) // step), step)):  # of one shape
            lags, cyclic = block.of_pulse.lags, block.link.cyclic
            values = np.asarray(train_dtaf(u, v, lags, run, block.timing, periodic=cyclic))
            highest.append((block.gains[:, None] * np.abs(values)).max(axis=0))
    return np.concatenate(highest)[: len(dopplers)]


def pool(values: np.ndarray, most: int, axis: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """Split an axis into at most `most` runs: their bounds as indices, and the largest of each."""
    bounds = _bounds(values.shape[axis], most)
    return bounds, np.maximum.reduceat(values, bounds[:-1], axis)


def centres(axis: np.ndarray, most: int) -> np.ndarray:
    """The middle of each run that `pool` makes."""
    bounds = _bounds(len(axis), most)
    return (axis[bounds[:-1]] + axis[bounds[1:] - 1]) / 2


def edges(axis: np.ndarray, lone_width: float) -> np.ndarray:
    """The borders of cells round ascending points."""
    first, last = np.diff(axis)[[0, -1]] if len(axis) > 1 else (lone_width, lone_width)
    return np.r_[axis[0] - first / 2, (axis[1:] + axis[:-1]) / 2, axis[-1] + last / 2]


def _bounds(count: int, most: int) -> np.ndarray:
    return np.rint(np.linspace(0, count, min(count, most) + 1)).astype(int)
