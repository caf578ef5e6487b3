"""Where searches begin: random codes with structure, and changed copies of good ones.

All are angles in radians, with a start in each column.
"""

import numpy as np
from jaxtyping import Float

Starts = Float[np.ndarray, "variables starts"]

MAX_RATE = 0.5  # cycles per chip²; the other rates give the same levels, mirrored
CHIRP_NOISE = (0.1, 0.6)  # radians rms: enough to leave a chirp's symmetry, not its valley
SHORTEST_STRETCH = 0.08  # of the code; a shorter one falls back into the same minimum
SHAKE_NOISE = (0.3, 2.0)  # radians rms: from a nudge to a fresh draw
ONE_RATE_SHARE = 0.6  # of a set's starts; the others give each code a rate of its own
EXACT_SHARE = 0.1  # of periodic starts, which get no noise

# On an alphabet:
LONGEST_STRETCH = 0.5  # of the code; a short walk cannot mend more
STEP_NOISE = (0.2, 0.7)  # rms, in steps of the alphabet
PERIODIC_SHARE = 0.5  # of the chirps
MAX_SUBDIVISION = 6  # a periodic chirp's rate is a multiple of a step over at most this
NO_GRAIN = 2**30  # so fine that rounding to it leaves a rate as it is


def chirps(rng: np.random.Generator, length: int, count: int) -> Starts:
    """Noisy chirps πa·n². Each lag product is a tone, which good rates put outside the band."""
    rates, noise = rng.uniform(0, MAX_RATE, count), rng.uniform(*CHIRP_NOISE, count)
    chips = np.arange(length)[:, None]
    return np.pi * (rates * chips**2 % 2) + noise * rng.standard_normal((length, count))


def fresh(rng: np.random.Generator, length: int, count: int, codes: int, periodic: bool) -> Starts:
    """Noisy chirps for a code or a set, whose codes lie end to end in each column."""
    if codes == 1 and not periodic:
        return chirps(rng, length, count)
    rates, noise = rng.uniform(0, MAX_RATE, (codes, 1, count)), rng.uniform(*CHIRP_NOISE, count)
    # With one rate and the ramps k/K, each pair's ridge is a copy of the others, moved in Doppler.
    alike = rng.random(count) < ONE_RATE_SHARE
    rates = np.where(alike, rates[:1], rates)
    ramps = np.where(alike, np.arange(codes)[:, None, None] / codes, rng.random(rates.shape))
    chips = np.arange(length)[:, None]
    if periodic:
        # Zadoff-Chu codes of one root, each delayed by N/K more, have a zone of zero correlation.
        exact = rng.random(count) < EXACT_SHARE
        units = np.flatnonzero(np.gcd(np.arange(length), length) == 1)
        roots = np.where(exact, rng.choice(units, count), np.rint(rates * length))
        delayed = roots * (length // codes) * np.arange(codes)[:, None, None]
        ramps = (
            np.where(exact, delayed, np.rint(ramps * length)) + roots * (length % 2) / 2
        ) / length
        rates, noise = roots / length, noise * ~exact
    angles = np.pi * (rates * chips**2 % 2) + 2 * np.pi * (ramps * chips % 1)
    return angles.reshape(-1, count) + noise * rng.standard_normal((codes * length, count))


def shaken(rng: np.random.Generator, angles: Starts) -> Starts:
    """Copies with noise on a random stretch of chips."""
    inside = _stretches(rng, angles, longest=1)
    noise = rng.uniform(*SHAKE_NOISE, angles.shape[1])
    return angles + inside * noise * rng.standard_normal(angles.shape)


def periodic_chirps(rng: np.random.Generator, length: int, count: int, phases: int) -> Starts:
    """Chirps, some with rates that make them periodic, and so lose little in rounding.

    The best codes on a coarse alphabet are mostly such patterns, with their ends changed.
    """
    rate, ramp = rng.uniform(0, MAX_RATE, count), rng.random(count)
    periodic = rng.random(count) < PERIODIC_SHARE
    grain = np.where(periodic, phases * rng.integers(1, MAX_SUBDIVISION + 1, count), NO_GRAIN)
    chips = np.arange(length)[:, None]
    cycles = np.rint(rate * grain) * chips * (chips - 1) / 2 + np.rint(ramp * grain) * chips
    return 2 * np.pi * (cycles / grain % 1)


def mutated(rng: np.random.Generator, angles: Starts, phases: int, repeat_share: float) -> Starts:
    """Copies on an alphabet, with a stretch of chips shaken and turned.

    A `repeat_share` of them instead repeat a stretch of their phase steps from end to end.
    """
    length, count = angles.shape
    inside = _stretches(rng, angles, LONGEST_STRETCH)
    noise = rng.uniform(*STEP_NOISE, count) * rng.standard_normal(angles.shape)
    moved = angles + inside * 2 * np.pi / phases * (noise + rng.integers(-1, 2, count))

    chips, period = np.arange(length)[:, None], rng.integers(1, length // 2 + 1, count)
    source = rng.integers(length - period) + (chips + rng.integers(length, size=count)) % period
    repeated = np.take_along_axis(np.diff(angles, axis=0), source, axis=0).cumsum(axis=0)
    return np.where(rng.random(count) < repeat_share, repeated, moved)


def _stretches(rng: np.random.Generator, angles: Starts, longest: float) -> np.ndarray:
    """A run of chips in each column, which may wrap round the ends, log-uniform in length."""
    length, count = angles.shape
    width = length * np.exp(rng.uniform(np.log(SHORTEST_STRETCH), np.log(longest), count))
    return (np.arange(length)[:, None] + rng.integers(length, size=count)) % length <= width
