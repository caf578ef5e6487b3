"""Mutations: changed copies of good codes, each kind a different way out of a local minimum.

A *segment* is a run of consecutive chips. A code's *shape* is the second differences of its phase.
A linear phase does not alter the shape, so pieces of it can be moved, or joined to another code's.
"""

import numpy as np

from jaxdtaf.optimise.search import Starts

SHORTEST_SEGMENT = 0.08  # of the code; a shorter one falls back into the same minimum
SHAKE_NOISE = (0.3, 2.0)  # radians rms: from a nudge to a fresh draw
JITTER = (0.05, 0.8)  # likewise, on every chip; more would destroy a chirp
LEAST_TURN = 1.0  # radians, either way; a descent undoes a smaller one
DRIFT = (1.2, 4.8)  # radians rms, from one end of the code to the other
BEND = 0.5  # radians a chip, rms
LONGEST_SHIFT = 0.2  # of the code
SLIP_WIDTH = (0.08, 2.7)  # of √N: from a jump to a gentle change of frequency
FLIP_WIDTH = (0.15, 0.8)  # of the code

# On an alphabet:
LONGEST_SEGMENT = 0.5  # of the code; a short walk cannot mend more
STEP_NOISE = (0.2, 0.7)  # rms, in steps of the alphabet


def unchanged(rng: np.random.Generator, angles: Starts) -> Starts:
    """The codes themselves, for an anneal to move."""
    return angles


def shaken(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies with noise on a random segment of chips."""
    inside = _segments(rng, angles, longest=1)
    noise = rng.uniform(*SHAKE_NOISE, angles.shape[1])
    return angles + inside * noise * rng.standard_normal(angles.shape)


def jittered(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies with noise on every chip."""
    return angles + rng.uniform(*JITTER, angles.shape[1]) * rng.standard_normal(angles.shape)


def turned(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies with a constant phase added to a segment, or to all the chips after a random one."""
    count = angles.shape[1]
    inside = np.where(_coins(rng, count), _segments(rng, angles, 0.5), _beyond(rng, angles) > 0)
    return angles + inside * rng.uniform(LEAST_TURN, 2 * np.pi - LEAST_TURN, count)


def drifted(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies with a random walk added to the phase, or whose frequency steps at one chip."""
    length, count = angles.shape
    wander = rng.standard_normal(angles.shape).cumsum(axis=0) * rng.uniform(*DRIFT, count)
    bend = _beyond(rng, angles) * rng.normal(0, BEND, count)
    return angles + np.where(_coins(rng, count), wander / np.sqrt(length), bend)


def shifted(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies moved along by a few chips, with random ones in the gap."""
    length, count = angles.shape
    steps = _log_uniform(rng, 1, 1 + LONGEST_SHIFT * length, count).astype(int)
    places = np.arange(length)[:, None] + np.where(_coins(rng, count), steps, -steps)
    moved = np.take_along_axis(angles, places % length, axis=0)
    return np.where(places % length == places, moved, rng.uniform(0, 2 * np.pi, angles.shape))


def slipped(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies with a phase slip: ±2π, added gradually around a random chip."""
    length, count = angles.shape
    widths = np.sqrt(length) * _log_uniform(rng, *SLIP_WIDTH, count)
    offsets = np.arange(length)[:, None] - rng.uniform(0, length, count)
    return angles + np.where(_coins(rng, count), 2, -2) * np.arctan(offsets / widths)


def flipped(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies with a segment that has its frequencies in reverse order, and so the same spectrum."""
    length, count = angles.shape
    width = (length * _log_uniform(rng, *FLIP_WIDTH, count)).astype(int)
    first = (rng.integers(length, size=count) - width // 2).clip(0, length - width)
    places = np.arange(length)[:, None] - first
    images = np.take_along_axis(angles, (first + width - 1 - places) % length, axis=0)
    turns = rng.uniform(0, 2 * np.pi, count)
    return np.where((places >= 0) & (places < width), turns - images, angles)


def mirrored(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies in which one end takes the mirrored shape of the other end."""
    return _spliced(rng, angles, np.diff(angles, 2, axis=0)[::-1])


def crossed(rng: np.random.Generator, angles: Starts) -> Starts:
    """Crossover: one end takes another column's shape, signed to sweep in the same direction."""
    own = np.diff(angles, 2, axis=0)
    other = np.roll(own, 1, axis=1)
    other = np.where(_coins(rng, own.shape[1]), other, other[::-1])
    agree = np.sin(own).sum(axis=0) * np.sin(other).sum(axis=0) > 0
    return _spliced(rng, angles, np.where(agree, other, -other))


def mutated(rng: np.random.Generator, angles: Starts, phases: int, repeat_share: float) -> Starts:
    """Copies on an alphabet, with noise and a constant phase added to a segment of chips.

    A `repeat_share` of them instead repeat a segment of their phase steps from end to end.
    """
    length, count = angles.shape
    inside = _segments(rng, angles, LONGEST_SEGMENT)
    noise = rng.uniform(*STEP_NOISE, count) * rng.standard_normal(angles.shape)
    moved = angles + inside * 2 * np.pi / phases * (noise + rng.integers(-1, 2, count))

    chips, period = np.arange(length)[:, None], rng.integers(1, length // 2 + 1, count)
    source = rng.integers(length - period) + (chips + rng.integers(length, size=count)) % period
    repeated = np.take_along_axis(np.diff(angles, axis=0), source, axis=0).cumsum(axis=0)
    return np.where(rng.random(count) < repeat_share, repeated, moved)


def _segments(rng: np.random.Generator, angles: Starts, longest: float) -> np.ndarray:
    """A run of chips in each column, which may wrap round the ends, log-uniform in length."""
    length, count = angles.shape
    width = length * _log_uniform(rng, SHORTEST_SEGMENT, longest, count)
    return (np.arange(length)[:, None] + rng.integers(length, size=count)) % length <= width


def _spliced(rng: np.random.Generator, angles: Starts, shape: np.ndarray) -> Starts:
    """The codes with this shape on one side of a random chip. The other side stays as it is."""
    is_late, is_beyond = _coins(rng, angles.shape[1]), _beyond(rng, angles)[2:] > 0
    change = np.where(is_beyond == is_late, shape - np.diff(angles, 2, axis=0), 0)
    change = np.pad(np.where(is_late, change, change[::-1]), ((2, 0), (0, 0)))
    change = change.cumsum(axis=0).cumsum(axis=0)
    return angles + np.where(is_late, change, change[::-1])


def _beyond(rng: np.random.Generator, angles: Starts) -> np.ndarray:
    """How far each chip lies after a random one of its column; 0 before that."""
    length, count = angles.shape
    return (np.arange(length)[:, None] - rng.integers(length - 1, size=count)).clip(min=0)


def _log_uniform(rng: np.random.Generator, least: float, most: float, count: int) -> np.ndarray:
    return np.exp(rng.uniform(np.log(least), np.log(most), count))


def _coins(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.random(count) < 0.5
