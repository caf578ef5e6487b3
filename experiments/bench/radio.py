"""A simulated radio with a loopback, on which to try measuring, calibrating and correcting.

    python experiments/bench/radio.py SENT.fc32 RECORDING.fc32

It stands in for a bench: it sends the samples 200 times, at 20 MS/s, and records them with noise.
It uses NumPy and SciPy alone, so it shares nothing with the model that jaxdtaf fits.
"""

import argparse

import numpy as np
from scipy import signal

SAMPLE_RATE = 20e6
TAIL = 96  # samples after the pulse, in which the filters and the cable ring


def antenna(sent: np.ndarray) -> np.ndarray:
    """What leaves the antenna, for samples on which 1 is the converter's full scale."""
    samples = np.round(np.pad(sent, (0, TAIL)) * 8191) / 8191  # 14 bits

    # A mixer whose Q is 3 % too strong and 1.5 degrees off, and then a filter with ripple.
    skewed = samples.imag * np.cos(0.026) + samples.real * np.sin(0.026)
    samples = samples.real + 1.03j * skewed
    samples = signal.sosfilt(signal.ellip(5, 0.4, 50, 2.1e6, fs=SAMPLE_RATE, output="sos"), samples)

    # An amplifier that compresses, and whose supply sags during the pulse.
    size = np.abs(samples) + 1e-12
    samples = samples * np.tanh(1.3 * size) / size * np.exp(0.3j * size**2 / (1 + 0.5 * size**2))
    sag = signal.lfilter([1 / 900], [1, 1 / 900 - 1], np.abs(samples) ** 2)
    samples = samples * (1 - 0.09 * sag) * np.exp(0.2j * sag)

    # A mismatch at the end of a long cable.
    return samples + 0.035 * np.exp(-2.4j) * np.pad(samples, (34, 0))[: len(samples)]


def recording(sent: np.ndarray, pulses: int = 200, seed: int = 0) -> np.ndarray:
    """The pulses as a receiver records them: off its samples and carrier, at an SNR of 28 dB."""
    rng, pulse = np.random.default_rng(seed), np.pad(antenna(sent), 64)
    spectrum, frequencies = np.fft.fft(pulse), np.fft.fftfreq(len(pulse))
    starts = 700.3 + (3 * len(pulse) + 0.21) * np.arange(pulses)
    samples = np.zeros(int(starts[-1]) + 2 * len(pulse), complex)
    for start in starts:
        late = np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies * (start % 1)))
        samples[int(start) :][: len(pulse)] = late * np.exp(0.02j * rng.normal())
    noise = rng.normal(size=(len(samples), 2)) @ [1, 1j] * np.abs(pulse).max() * 10**-1.4 / 2**0.5
    turns = np.exp(-2j * np.pi * 450 / SAMPLE_RATE * np.arange(len(samples)))
    return 0.3 * turns * (samples + noise)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sent", help="The converter's samples, as 32-bit floats of I and Q.")
    parser.add_argument("recording", help="The file to write in that form. It must not exist.")
    options = parser.parse_args()
    recorded = recording(np.fromfile(options.sent, np.complex64).astype(complex))
    with open(options.recording, "xb") as file:  # noqa: PTH123
        recorded.astype(np.complex64).tofile(file)
