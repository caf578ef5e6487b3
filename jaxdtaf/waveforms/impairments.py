"""A calibrated transmitter's faults, in the figures of a data sheet."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.signal import find_peaks, freqz

from jaxdtaf.waveforms.cascade import Cascade, Samples, log_gain
from jaxdtaf.waveforms.uncertainty import SMALL_STEP

if TYPE_CHECKING:
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

DB_PER_NEPER = 20 / np.log(10)
POINTS = 256  # across the band, which resolves the ripple of a reflection 100 cells away
SMALL_SIGNAL = 0.1  # of the peak magnitude: the gain there is the one that compression counts from
SIGNIFICANT = 3  # standard errors, under which an image, a leak or a reflection is not told
# Reflections are looked for through a Kaiser window over the band. Its sidelobes lie under the
# lowest that is told, and its main lobe ends within the least delay, which is in resolution cells.
WINDOW_BETA, LOWEST_REFLECTION_DB, LEAST_CELLS = 7.0, -45.0, 2.0
POINTS_PER_CELL = 16


class Figure(NamedTuple):
    """A value, and its standard error as far as the model's form is right."""

    value: float
    error: float


class Reflection(NamedTuple):
    """A late copy of the signal: its delay in samples, and its level against the direct one."""

    delay: float
    level_db: float


class Impairments(NamedTuple):
    """What a calibration found. A figure is None where the recordings show no such fault.

    Attributes:
        image_db, leak_db: The mixer's image against the signal, and its leak against the peak.
        ripple_db, ripple_degrees: The span of the small-signal gain over the band that was
            measured, and that of its phase about a straight line.
        compression_db, am_pm_degrees: The fall in gain and the turn in phase, from 20 dB under
            the peak to the peak.
        droop_db, droop_degrees: The same, from the start to the end of the longest pulse at full
            power.
        reflections: Those over −45 dB, and more than two resolution cells late.
    """

    image_db: Figure | None
    leak_db: Figure | None
    ripple_db: Figure
    ripple_degrees: Figure
    compression_db: Figure | None
    am_pm_degrees: Figure | None
    droop_db: Figure | None
    droop_degrees: Figure | None
    reflections: tuple[Reflection, ...]


def impairments_of(model: "TransmitterModel") -> Impairments:
    """The figures of a model's cascade, with the errors that its deviations give them."""
    cascade, evidence = model.cascade, model.evidence
    others = [model.deviated(SMALL_STEP * change).cascade for change in evidence.deviations]
    frequencies = np.linspace(evidence.band[0], evidence.band[1], POINTS)

    def with_errors(of: Callable[[Cascade], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        changes = (np.array(list(map(of, others))) - (values := of(cascade))) / SMALL_STEP
        return values, np.sqrt(np.mean(np.abs(changes) ** 2, axis=0))

    def figures(of: Callable[[Cascade], np.ndarray]) -> list[Figure]:
        return [Figure(*map(float, each)) for each in zip(*with_errors(of), strict=True)]

    def response(taps: Samples) -> np.ndarray:
        return freqz(taps, worN=frequencies, fs=1)[1]

    def small_signal(each: Cascade) -> np.ndarray:
        return response(each.input_taps) * response(each.output_taps)

    def peak_power(each: Cascade) -> np.ndarray:
        return np.asarray(np.mean(np.abs(response(each.input_taps)) ** 2))

    def ripple(each: Cascade) -> np.ndarray:
        phases = np.unwrap(np.angle(gains := small_signal(each)))
        bends = phases - np.polyval(np.polyfit(frequencies, phases, 1), frequencies)
        return np.array([DB_PER_NEPER * np.ptp(np.log(np.abs(gains))), np.degrees(np.ptp(bends))])

    def compression(each: Cascade) -> np.ndarray:
        low, high = log_gain(each.curve, peak_power(each) * np.array([SMALL_SIGNAL**2, 1]))
        return _fall_and_turn(high - low)

    def droop(each: Cascade) -> np.ndarray:
        power = peak_power(each) * np.exp(2 * log_gain(each.curve, peak_power(each)).real)
        share = -np.expm1(-evidence.duration * np.exp(-each.droop[1].real))
        return _fall_and_turn(each.droop[0] * power * share)

    image, leak = [
        Figure(float(DB_PER_NEPER * np.log(abs(value))), float(DB_PER_NEPER * error / abs(value)))
        if abs(value) > SIGNIFICANT * error
        else None
        for value, error in zip(*with_errors(lambda each: np.asarray(each.mixer)), strict=True)
    ]
    echoes = with_errors(lambda each: _impulse_response(small_signal(each)))
    ripple_db, bend = figures(ripple)
    fall, turn = figures(compression) if len(cascade.curve) else (None, None)
    sag, drift = figures(droop) if len(cascade.droop) else (None, None)
    reflections = _reflections(*echoes, cell=1 / np.ptp(frequencies))
    return Impairments(image, leak, ripple_db, bend, fall, turn, sag, drift, reflections)


def _fall_and_turn(log_ratio: complex) -> np.ndarray:
    return np.array([-DB_PER_NEPER * log_ratio.real, np.degrees(log_ratio.imag)])


def _impulse_response(gains: np.ndarray) -> np.ndarray:
    """The response's magnitude within the band, at POINTS_PER_CELL delays to a cell."""
    windowed = gains * np.kaiser(POINTS, WINDOW_BETA)
    return np.abs(np.fft.ifft(windowed, POINTS_PER_CELL * (POINTS - 1)))


def _reflections(sizes: np.ndarray, errors: np.ndarray, cell: float) -> tuple[Reflection, ...]:
    sizes, errors = (np.roll(each, -sizes.argmax())[: len(sizes) // 2] for each in (sizes, errors))
    least = np.maximum(sizes[0] * 10 ** (LOWEST_REFLECTION_DB / 20), SIGNIFICANT * errors)
    return tuple(
        Reflection(float(k * cell / POINTS_PER_CELL), float(20 * np.log10(sizes[k] / sizes[0])))
        for k in find_peaks(sizes, height=least)[0]
        if k >= LEAST_CELLS * POINTS_PER_CELL
    )
