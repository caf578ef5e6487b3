"""Fitting a known pulse to samples: its delay, its frequency and its complex gain."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxdtaf.waveforms.carriers import tone
from jaxdtaf.waveforms.spectra import parabola_top

NEWTON_STEPS = 4  # from the top of a parabola, which leave an error far under any noise's
LONGEST_STEP = 0.5  # of one over the rms bandwidth in radians: a peak is concave about that far
BATCH = 2**20  # points of the FFTs that are done at once
FINE = 4  # points of a correlation for each bin of its spectrum, where its peak is looked for

Rows = Complex[np.ndarray, "rows samples"]
Samples = Complex[np.ndarray, " samples"]


class Match(NamedTuple):
    """The place and the frequency at which a pulse fits some samples best.

    Attributes:
        explained: The energy of the pulse that fits there.
        energy: That of the samples that it covers.
    """

    explained: float
    energy: float
    start: float
    frequency: float


def energy(samples: np.ndarray) -> Float[np.ndarray, "..."]:
    """Σ|x|² along the last axis."""
    return np.vecdot(samples, samples).real


def ramps(delays: Float[np.ndarray, " rows"], frequencies: Float[np.ndarray, " bins"]) -> Rows:
    """exp(j2π·delay·frequency) for even frequencies, as products of two short tables."""
    count = len(frequencies)
    width = int(np.sqrt(count)) + 1
    turns = 2j * np.pi * delays[:, None]
    coarse = np.exp(turns * frequencies[::width])
    fine = np.exp(turns * (frequencies[:width] - frequencies[0]))
    return (coarse[:, :, None] * fine[:, None, :]).reshape(len(delays), -1)[:, :count]


def climb(
    cross: Rows, frequencies: Float[np.ndarray, " bins"], delays: Float[np.ndarray, " rows"]
) -> tuple[Float[np.ndarray, " rows"], Complex[np.ndarray, " rows"]]:
    """The peak of each correlation that is nearest to these delays, and its value there.

    Args:
        cross: The spectrum of each correlation, at these even `frequencies`.
    """
    weights = np.abs(cross).sum(axis=0) + np.finfo(float).tiny
    radians = 2 * np.pi * (frequencies - np.average(frequencies, weights=weights))
    longest = LONGEST_STEP / np.sqrt(np.average(radians**2, weights=weights) + np.finfo(float).eps)
    powers = np.stack([np.ones(len(radians)), 1j * radians, -(radians**2)], axis=1)
    for _ in range(NEWTON_STEPS):
        value, slope, bend = ((cross * ramps(delays, frequencies)) @ powers).T
        rise = (slope * value.conj()).real
        fall = -(bend * value.conj()).real - np.abs(slope) ** 2
        step = rise / np.maximum(fall, np.abs(rise) / longest + np.finfo(float).tiny)
        delays = delays + step
    return delays, (cross * ramps(delays, frequencies)).sum(axis=1)


def best_delays(
    rows: Rows, pulses: Rows, *, is_periodic: bool = False
) -> tuple[Float[np.ndarray, " rows"], Complex[np.ndarray, " rows"]]:
    """The delay of each pulse in its row, between the samples too, and its gain there."""
    size = rows.shape[-1] if is_periodic else fft.next_fast_len(rows.shape[-1] + pulses.shape[-1])
    cross = fft.fftshift(fft.fft(rows, size) * fft.fft(pulses, size).conj(), axes=-1) / size
    places = np.abs(fft.ifft(cross, FINE * size)).argmax(axis=-1) / FINE
    last = size / 2 if is_periodic else rows.shape[-1]
    places = np.where(places > last, places - size, places)
    delays, values = climb(cross, fft.fftshift(fft.fftfreq(size)), places)
    return delays, values / energy(pulses)


def search(samples: Samples, pulse: Samples, centre: float, steps: int) -> Match:
    """The best fit at any delay, and at so many frequencies to each side of `centre`.

    A step is under half a turn over the pulse's length.
    """
    size = fft.next_fast_len(len(samples) + len(pulse))
    spectrum = fft.fft(samples * tone(len(samples), -centre), size)
    held = fft.fft(pulse, size).conj() / np.sqrt(energy(pulse))
    shifts = np.arange(-min(steps, size // 2), min(steps, size // 2) + 1)
    heights, places = np.zeros(len(shifts)), np.zeros(len(shifts), int)
    for part in np.array_split(np.arange(len(shifts)), -(-len(shifts) * size // BATCH)):
        if len(part):
            moved = np.stack([np.roll(spectrum, -shift) for shift in shifts[part]])
            sizes = np.abs(fft.ifft(moved * held, overwrite_x=True))
            places[part] = top = sizes.argmax(axis=1)
            rows = np.arange(len(part))
            heights[part] = parabola_top(*(sizes[rows, (top + k) % size] for k in (-1, 0, 1)))[0]
    best = int(heights.argmax())
    shift = float(shifts[best])
    if 0 < best < len(shifts) - 1:
        shift += parabola_top(*heights[best - 1 : best + 2])[1]
    return match_at(samples, pulse, centre + shift / size)


def match_at(samples: Samples, pulse: Samples, frequency: float) -> Match:
    """The best fit at any delay, and at this frequency."""
    mixed = samples * tone(len(samples), -frequency)
    (delay,), (gain,) = best_delays(mixed[None], pulse[None])
    covered = samples[max(round(delay), 0) : max(round(delay) + len(pulse), 0)]
    return Match(abs(gain) ** 2 * float(energy(pulse)), float(energy(covered)), delay, frequency)


def spectral_shift(samples: Samples, pulse: Samples, *, side: int = 0) -> float:
    """The frequency by which the pulse's power spectrum best overlaps that of the samples.

    With a `side` of ±1, only frequencies of that sign count, as a real signal has both.
    """
    size = fft.next_fast_len(max(len(samples), len(pulse)))
    found, own = (np.abs(fft.fft(each, size)) for each in (samples, pulse))
    frequencies = fft.fftfreq(size)
    found = found * (side * frequencies > 0) if side else found
    overlap = fft.irfft(fft.rfft(found) * fft.rfft(own).conj(), size)
    return float(frequencies[overlap.argmax()])
