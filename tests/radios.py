"""A simulated radio with a loopback, in NumPy and SciPy alone.

Its parts are a converter, a mixer with unequal arms, a Bessel filter with a tilt, a travelling-wave
tube on a supply that sags, and a cable with one reflection between two samples. Times count the
converter's samples, and frequencies are in cycles per such sample.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

TAIL = 96  # samples after a pulse, by which everything has rung out
_REACH = 40  # samples to each side of the receiver's interpolator


@dataclass(frozen=True)
class Radio:
    """A transmitter. `Radio.random(seed)` draws an ordinary one."""

    bits: int = 14
    imbalance: float = 0.02
    skew: float = 0.02
    cutoff: float = 0.2
    tilt: complex = 0.05j
    drive: float = 0.6
    twist: float = 0.3
    sag: float = 0.04
    sag_samples: float = 300
    echo: complex = 0.03
    echo_delay: float = 20.5

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        return cls(
            bits=int(rng.integers(10, 15)),
            imbalance=rng.uniform(-0.04, 0.04),
            skew=rng.uniform(-0.04, 0.04),
            cutoff=rng.uniform(0.16, 0.26),
            tilt=rng.uniform(0, 0.1) * np.exp(2j * np.pi * rng.random()),
            drive=rng.uniform(0.3, 0.8),
            twist=rng.uniform(-0.4, 0.4),
            sag=rng.uniform(0, 0.06),
            sag_samples=rng.uniform(150, 800),
            echo=rng.uniform(0.01, 0.06) * np.exp(2j * np.pi * rng.random()),
            echo_delay=rng.uniform(10, 40),
        )

    def antenna(self, sent):
        """What leaves the antenna for samples whose full scale is 1, with `TAIL` more samples."""
        sent = np.asarray(sent, complex)
        if sent.ndim > 1:
            return np.array([self.antenna(row) for row in sent])
        steps = 2 ** (self.bits - 1) - 1
        x = np.pad(sent, (0, TAIL))
        i, q = (np.rint(part * steps) / steps for part in (x.real, x.imag))
        x = i + 1j * (1 + self.imbalance) * np.exp(1j * self.skew) * q
        x = signal.sosfilt(signal.bessel(5, self.cutoff, norm="mag", fs=1, output="sos"), x)
        x = signal.lfilter([1, 0, self.tilt], 1, x)
        power = np.abs(self.drive * x) ** 2
        y = x / (1 + power / 2) * np.exp(1j * self.twist * power / (1 + power))  # Saleh's model
        drawn = signal.lfilter(*signal.butter(1, 1 / (np.pi * self.sag_samples)), np.abs(y) ** 2)
        y = y * (1 - self.sag * (1 - 0.5j) * drawn)
        return y + self.echo * at_times(y, np.arange(len(y)) - self.echo_delay)

    def recording(self, sent, **options):
        """`record` of what leaves the antenna."""
        return record(self.antenna(sent), **options)


def at_times(samples, times, band=1.0):
    """A waveform between its samples, by a windowed sinc that passes this share of its band."""
    reach = int(np.ceil(_REACH / band))
    whole, steps = np.floor(times).astype(int), np.arange(1 - reach, reach + 1)
    parts, which = np.unique((times - whole).round(11), return_inverse=True)  # often only a few
    distances = parts[:, None] - steps
    window = np.square(np.cos(np.pi * distances / (2 * reach)) ** 2)
    weights = band * np.sinc(band * distances) * window
    values = np.r_[0, samples, 0].take(whole[:, None] + steps + 1, mode="clip")
    return np.einsum("ij,ij->i", values, weights[which])


def record(
    pulses,
    *,
    count=40,
    start=300.3,
    interval=None,
    starts=None,
    ratio=1.0,
    offset=0.0,
    carrier=0.0,
    is_real=False,
    jitter=0.0,
    snr_db=30.0,
    gain=0.16 + 0.25j,
    dc=0.0,
    end=300.0,
    seed=0,
):
    """What a receiver records of these pulses, which are sent in turn if there are several.

    Args:
        start, interval: When the first of `count` pulses is sent, and the time to the next. By
            default that is about three lengths of a pulse. `starts` gives every time instead.
        ratio: The recorded samples for each one that was sent.
        offset, carrier: Frequencies that the pulses are moved by, which add up.
        jitter: The rms change of phase from pulse to pulse, in radians.
        snr_db: The pulses' peak power over the noise's, in a band as wide as the converter's rate.
        end: The time that is recorded after the last pulse.
    """
    rng, pulses = np.random.default_rng(seed), np.atleast_2d(pulses)
    length = pulses.shape[1]
    if starts is None:
        starts = start + (interval or 3 * length + 0.37) * np.arange(count)
    out = np.zeros(int((max(starts) + length + end) * ratio), complex)
    for number, time in enumerate(starts):
        first, stop = int((time - _REACH) * ratio), int((time + length + _REACH) * ratio)
        places = np.arange(max(first, 0), min(stop, len(out)))
        pulse = at_times(pulses[number % len(pulses)], places / ratio - time, min(ratio, 1))
        out[places] += pulse * np.exp(1j * jitter * rng.normal())
    out *= np.exp(2j * np.pi * (offset + carrier) / ratio * np.arange(len(out)))
    noise = np.abs(pulses).max() * 10 ** (-snr_db / 20) * np.sqrt(ratio / 2)
    out = gain * (out + noise * (rng.normal(size=len(out)) + 1j * rng.normal(size=len(out))))
    return (out.real if is_real else out) + dc


def chirp(count=512, band=0.125, bend=0.0):
    """A sweep with soft ends. With a `bend`, it is faster at its ends than in its middle."""
    times = (np.arange(count) + 0.5) / count - 0.5
    frequencies = band * (times + bend * 4 * times**3) / (1 + bend)
    return signal.windows.tukey(count + 2, 0.1)[1:-1] * np.exp(2j * np.pi * np.cumsum(frequencies))
