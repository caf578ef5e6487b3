"""What a pulse costs: the envelope's peak, the main lobe's width, and the bandwidth."""

import numpy as np
from scipy import fft

OCCUPIED_SHARE = 0.99  # of the power, as in the ITU's definition
SPECTRUM_POINTS = 4096  # at least, so that a short waveform's band has its digits
HALF_POWER = np.sqrt(0.5)
STEPS = 256  # between two lags, where the main lobe crosses half power


def papr_db(sent: np.ndarray) -> float:
    """The highest of the rows' peak powers, each over its mean from first sample to last."""
    powers = (np.trim_zeros(np.abs(row) ** 2) for row in sent)
    return max(0.0, round(float(10 * np.log10(max(p.max() / p.mean() for p in powers))), 12))


def main_lobe_width(sent: np.ndarray, received: np.ndarray) -> float:
    """The widest of the main lobes at half power and zero Doppler, in samples."""
    size, shares = fft.next_fast_len(2 * sent.shape[-1]), np.linspace(0, 1, STEPS + 1)

    def side(cut: np.ndarray) -> float:
        # Between two lags, the correlation of held samples is a straight line in the plane.
        lag = int(np.argmax(np.abs(cut) < HALF_POWER))
        levels = np.abs(cut[lag - 1] + shares * (cut[lag] - cut[lag - 1]))
        return (
            lag
            - 1
            + float(np.interp(HALF_POWER, np.minimum.accumulate(levels)[::-1], shares[::-1]))
        )

    cuts = fft.ifft(fft.fft(sent, size) * fft.fft(received, size).conj())
    return max(side(cut) + side(np.roll(cut[::-1], 1)) for cut in cuts / cuts[:, :1])


def occupied_bandwidth(sent: np.ndarray) -> float:
    """The widest of the bands that leave 0.5 % of the power on each side, in cycles per sample."""
    size = fft.next_fast_len(max(2 * sent.shape[-1], SPECTRUM_POINTS))
    sums = np.cumsum(fft.fftshift(np.abs(fft.fft(sent, size)) ** 2, axes=-1), axis=-1)
    tails = np.array([1 - OCCUPIED_SHARE, 1 + OCCUPIED_SHARE]) / 2
    return (
        max(float(np.ptp(np.interp(tails * row[-1], row, np.arange(size)))) for row in sums) / size
    )
