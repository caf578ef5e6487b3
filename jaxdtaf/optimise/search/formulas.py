"""Starts from formulas: chirps, the textbook codes at any length, and binary sequences."""

import math
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy import fft, special

from jaxdtaf.codes import legendre, m_sequence
from jaxdtaf.codes.golay import ORDERS, golay, has_golay_pair
from jaxdtaf.codes.registers import is_prime
from jaxdtaf.link.link import Link
from jaxdtaf.optimise.search import Starts

Spread = tuple[float, float]  # the range of the noise on a start, in radians rms

MAX_RATE = 0.5  # cycles per chip²; the other rates give the same levels, mirrored
CHIRP_NOISE = (0.05, 0.4)  # enough to leave a chirp's symmetry, not its basin
ONE_RATE_SHARE = 0.6  # of a set's starts; the others give each code a rate of its own
EXACT_SHARE = 0.1  # of periodic starts, which get no noise
OVERSWEEP = 0.2  # a sweep exceeds the band by up to OVERSWEEP/√N of it, as the best minima do
STEPPED_SHARE = 0.3  # of the sweeps, which are Frank's
# Ranges for NLFM whose phase steps are π·width·tan(bend·u)/tan(bend), for u from −1 to 1:
NLFM_BENDS, NLFM_WIDTHS, NLFM_NOISE = (0.5, 1.45), (0.7, 1.4), (0.0, 1e-3)
# Ranges of factors: on the band, and on the Kaiser beta whose first null is at the least delay.
KAISER_BANDS, KAISER_SHARES = (0.9, 1.35), (0.8, 1.1)
KAISER_POINTS, MOST_BETA = 2048, 20  # at that beta, the sidelobes are 150 dB down
NLFM_STEP = 3.05  # radians at most, so that the noise does not wrap a step round

# On an alphabet:
PERIODIC_SHARE = 0.5  # of the chirps
MAX_SUBDIVISION = 6  # a periodic chirp's rate is a multiple of 1/(k·phases), for k up to this
NO_GRAIN = 2**30  # so fine that rounding to it leaves a rate as it is
PERIOD_SPREAD, MOST_PERIODS = 0.07, 16  # periods are within this share of N; at most so many primes
ROTATED_CHIPS = 2**22  # the total over all rotations tried, which takes a fifth of a second
KEPT_ROTATIONS, SEQUENCE_BIAS = 256, 2  # the best are kept; a rank is a uniform draw to this power


def chirps(
    rng: np.random.Generator, length: int, rates: np.ndarray, spread: Spread = CHIRP_NOISE
) -> Starts:
    """Noisy chirps πa·n². Each lag product is a tone, which good rates put outside the band."""
    return _noisy(rng, np.pi * (rates * np.arange(length)[:, None] ** 2 % 2), spread)


def sweeps(rng: np.random.Generator, length: int, count: int) -> Starts:
    """Noisy codes that sweep the band once, which gives low sidelobes at every lag.

    P3, P4 and Golomb's code are one chirp of the rate 1/N, up to a linear phase. Frank's holds each
    frequency for about √N chips, which here need not divide N.
    """
    chips, root = np.arange(length)[:, None], math.sqrt(length)
    rates = (1 + rng.uniform(0, OVERSWEEP, count) / root) / length
    dwells = np.where(rng.random(count) < STEPPED_SHARE, round(root), 1)
    frequencies = rates * dwells * (chips // dwells)
    return _noisy(rng, 2 * np.pi * ((frequencies.cumsum(axis=0) - frequencies) % 1), CHIRP_NOISE)


def nonlinear_sweeps(rng: np.random.Generator, length: int, band: float, count: int) -> Starts:
    """NLFM: one sweep that is fastest at its ends, so that its spectrum is tapered."""
    places, bends = np.linspace(-1, 1, length)[:, None], rng.uniform(*NLFM_BENDS, count)
    widths = np.pi * band * rng.uniform(*NLFM_WIDTHS, count)
    steps = (widths * np.tan(bends * places) / np.tan(bends)).clip(-NLFM_STEP, NLFM_STEP)
    return _noisy(rng, steps.cumsum(axis=0), NLFM_NOISE)


def windowed_sweeps(
    rng: np.random.Generator, envelope: np.ndarray, delay: float, band: float, count: int
) -> Starts:
    """NLFM whose spectrum, by stationary phase, is a Kaiser window.

    Args:
        envelope: The power that is sent in each chip.
        delay: The least delay of the region, in chips, near which the main lobe should end.
        band: About the width of the sweep, in cycles per chip.
    """
    bands, places = (
        band * rng.uniform(*KAISER_BANDS, count),
        np.linspace(-1, 1, KAISER_POINTS)[:, None],
    )
    betas = rng.uniform(*KAISER_SHARES, count) * np.pi * np.sqrt(((delay * bands) ** 2 - 1).clip(0))
    windows = special.i0(betas.clip(max=MOST_BETA) * np.sqrt(1 - places**2))
    sent, filled = ((x.cumsum(0) - x / 2) / x.sum(0) for x in (envelope, windows))
    steps = np.pi * bands * np.transpose([np.interp(sent, x, places[:, 0]) for x in filled.T])
    return _noisy(rng, steps.clip(-NLFM_STEP, NLFM_STEP).cumsum(axis=0), NLFM_NOISE)


def chirp_sets(
    rng: np.random.Generator,
    length: int,
    count: int,
    codes: int,
    periodic: bool,
    spread: Spread = CHIRP_NOISE,
) -> Starts:
    """Noisy chirps of any rates, for a set whose codes lie end to end in each column."""
    if codes == 1 and not periodic:
        return chirps(rng, length, rng.uniform(0, MAX_RATE, count), spread)
    rates, noise = rng.uniform(0, MAX_RATE, (codes, 1, count)), rng.uniform(*spread, count)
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


def complementary_trains(
    rng: np.random.Generator, link: Link, count: int, spread: Spread = CHIRP_NOISE
) -> Starts:
    """Noisy trains of Golay pairs, in either order; cut to the length if it has no pair."""
    length = link.of_pulse.chips
    longer = next(filter(has_golay_pair, range(length, 2 * length)))
    trains = np.angle([golay(longer, link.pulses, order)[:, :length] for order in ORDERS])
    orders = rng.integers(len(ORDERS), size=count)
    return _noisy(rng, _for_each_code(rng, link.timing.joined(trains).T[:, orders], link), spread)


def chirp_trains(rng: np.random.Generator, link: Link, band: float, count: int) -> Starts:
    """Trains of one sweep over a band in cycles per chip, with other noise on each pulse."""
    length = link.of_pulse.chips
    times = np.repeat(np.arange(length) - (length - 1) / 2, link.pulses)[:, None]
    sweeps = np.pi * band / length * times**2 + np.zeros(count)
    return _noisy(rng, _for_each_code(rng, sweeps, link), CHIRP_NOISE)


def _for_each_code(rng: np.random.Generator, trains: Starts, link: Link) -> Starts:
    """A set of each train, whose other members have a phase of their own on each pulse.

    Those phases change no member's own sidelobes at zero Doppler, and set the members apart.
    """
    shape = link.codes - 1, 1, link.pulses, trains.shape[1]
    others = trains.reshape(-1, *shape[2:]) + rng.uniform(0, 2 * np.pi, shape)
    return np.vstack([trains, others.reshape(-1, trains.shape[1])])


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


def sequences(rng: np.random.Generator, length: int, count: int, periodic: bool) -> Starts:
    """Rotated Legendre and m-sequences, cut or continued to the length; more often the better."""
    ranked = _rotations(length, periodic)
    return np.pi * (ranked[(len(ranked) * rng.random(count) ** SEQUENCE_BIAS).astype(int)].T < 0)


@lru_cache(1)
def _rotations(length: int, periodic: bool) -> np.ndarray:
    """Rows of ±1, those with the lowest sidelobes first.

    If there are too many rotations to try, those nearest to a quarter of the period are tried,
    because a Legendre sequence's merit factor peaks there.
    """
    periods, chips = _periods(length), np.arange(length)
    periods = (periodic and [each for each in periods if len(each) == length]) or periods
    tried, size = [], length if periodic else fft.next_fast_len(2 * length, real=True)
    for sequence in periods:
        turns, period = np.arange(len(sequence)), len(sequence)
        turns = np.argsort(np.abs(np.abs(turns / period - 0.5) - 0.25), kind="stable")
        turns = turns[: max(1, ROTATED_CHIPS // (length * len(periods)))]
        tried.append(sequence[(chips + turns[:, None] + (period - length) // 2) % period])
    signs = np.vstack(tried)
    powers = fft.irfft(np.abs(fft.rfft(signs, size)) ** 2, size)[:, 1:length].astype(float) ** 2
    return signs[np.argsort((powers * powers * powers).sum(axis=1), kind="stable")[:KEPT_ROTATIONS]]


def _periods(length: int) -> list[np.ndarray]:
    """One period of each sequence that is nearly as long as the code."""
    margin = max(math.ceil(PERIOD_SPREAD * length), 10)  # which always holds a prime
    near = sorted(
        range(max(3, length - margin), length + margin + 1), key=lambda n: abs(n - length)
    )
    primes = list(islice(filter(is_prime, near), MOST_PERIODS))
    codes = [*map(legendre, primes), *map(m_sequence, filter(_is_mersenne, near))]
    return [code.real.astype(np.float32) for code in codes]


def _is_mersenne(number: int) -> bool:
    return not number & (number + 1)


def _noisy(rng: np.random.Generator, angles: Starts, spread: Spread) -> Starts:
    return angles + rng.uniform(*spread, angles.shape[1]) * rng.standard_normal(angles.shape)
