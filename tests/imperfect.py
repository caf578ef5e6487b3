"""Chirps as real transmitters send them, and the check that a user would run on one."""

import numpy as np
from hypothesis import strategies as st
from scipy.signal import correlate, resample

from tests import reference


def imperfect_chirp(count, oversampling, seed, strength=1.0):
    """A linear chirp with droop, cubic phase, ripple, a reflection and noise, drawn from a seed."""
    rng, time = np.random.default_rng(seed), np.linspace(-1, 1, count)
    droop, cubic, ripple, reflection, noise = strength * rng.random(5)
    samples = reference.chirp(count, oversampling) * (1 - 0.2 * droop * (time + 1))
    samples = samples * np.exp(2j * cubic * time**3)
    turns = np.pi * rng.uniform(2, 8) * time + rng.uniform(0, 2 * np.pi)
    samples = samples * (1 + 0.1 * ripple * np.cos(turns)) * np.exp(0.1j * ripple * np.sin(turns))
    late = rng.integers(1, 4 * int(oversampling) + 2)
    samples[late:] += 0.15 * reflection * np.exp(2j * np.pi * rng.random()) * samples[:-late]
    return samples + 0.02 * noise * (rng.normal(size=count) + 1j * rng.normal(size=count))


@st.composite
def chirps(draw, longest=240):
    """The samples of an imperfect chirp, and how many there are for each 1/bandwidth."""
    oversampling = draw(st.floats(1.05, 5))
    count = draw(st.integers(min(int(16 * oversampling), longest), longest))
    return imperfect_chirp(count, oversampling, draw(st.integers(0, 999))), oversampling


def output(sent, received, factor=40):
    """Delays in samples, and the interpolated correlation over its value at zero delay."""
    cut = correlate(reference.centred(sent, received), received)
    size = reference.odd_fft_size(16 * len(received) + 1001)
    cut = np.roll(np.pad(cut, (0, size - len(cut))), 1 - len(received))
    points = np.arange(-factor * len(received), factor * len(received) + 1)
    fine = np.abs(resample(cut, factor * size))
    return points / factor, fine[points] / fine[0]


def from_first_nulls_db(sizes, rise_db=0):
    """The highest point beyond each side's first null, a dip after which it rises by this much."""
    levels = []
    for side in sizes[len(sizes) // 2 :], sizes[len(sizes) // 2 :: -1]:
        side = side[np.argmax(np.diff(side) <= 0) :]
        lowest = np.minimum.accumulate(side)
        is_beyond = (side > lowest * 10 ** (rise_db / 20)) & (lowest < (1 if rise_db else 0.5))
        levels.append(side[is_beyond.argmax() :].max())
    return 20 * np.log10(max(levels))
