"""Independent answers: the definitions as direct sums, with none of the package's code."""

import numpy as np
from scipy.fft import next_fast_len
from scipy.optimize import minimize_scalar
from scipy.signal import correlate, hilbert, resample


def random_code(length, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(length))


def dtaf(code, lag, dopplers):
    """The paper's sum, with its limits and its index."""
    n = np.arange(max(0, lag), min(len(code) - 1, len(code) - 1 + lag) + 1)
    return np.exp(-2j * np.pi * np.multiply.outer(dopplers, n - lag)) @ (
        code[n] * code[n - lag].conj()
    )


def peak(magnitude, low, high, points):
    """The maximum of a function on a dense grid, with its highest peaks refined."""
    grid = np.linspace(low, high, points)
    values = magnitude(grid)
    best = values.max()
    beside = np.pad(values, 1)
    is_top = (values >= beside[:-2]) & (values >= beside[2:])
    for i in filter(is_top.__getitem__, np.argsort(values)[-6:] if high > low else []):
        bounds = grid[max(i - 1, 0)], grid[min(i + 1, points - 1)]
        found = minimize_scalar(lambda f: -magnitude(f), bounds=bounds, options={"xatol": 1e-13})
        best = max(best, -found.fun)
    return best


def cut_peak(code, lag, max_doppler):
    points = int(200 * len(code) * max_doppler) + 50
    return peak(lambda f: np.abs(dtaf(code, lag, f)), -max_doppler, max_doppler, points)


def ntpsl_db(code, lags, max_doppler):
    level = max(cut_peak(code, lag, max_doppler) for lag in lags) / np.sum(np.abs(code) ** 2)
    return 20 * np.log10(max(level, 1e-20))


def notch_depth_db(code, low, high):
    n = np.arange(len(code))
    level = peak(
        lambda f: np.abs(np.exp(-2j * np.pi * np.multiply.outer(f, n)) @ code), low, high, 4001
    )
    return -10 * np.log10(level**2 / len(code))


def zone_db(code, lags, low, high):
    """The peak over a rectangle, with lags of either sign taken as they are."""
    points = int(100 * len(code) * (high - low)) + 50
    level = max(
        peak(lambda f, lag=lag: np.abs(dtaf(code, lag, f)), low, high, points) for lag in lags
    )
    return 20 * np.log10(max(level / np.sum(np.abs(code) ** 2), 1e-20))


def cross(u, v, lag, dopplers, periodic=False):
    """Σ u[n+l]·conj(v[n])·exp(−j2πfn), term by term."""
    length = len(u)
    n = np.arange(length) if periodic else np.arange(max(0, -lag), min(length, length - lag))
    tones = np.exp(-2j * np.pi * np.multiply.outer(dopplers, n))
    return tones @ (u[(n + lag) % length] * v[n].conj())


def pair_table_db(codes, lags, low, high, periodic=False):
    """The peak of each ordered pair at these signed lags, with nothing folded, and no main lobe."""
    points, table = int(100 * codes.shape[1] * (high - low)) + 30, []
    for i, u in enumerate(codes):
        for j, v in enumerate(codes):
            peaks = [
                peak(lambda f, a=(u, v, lag): np.abs(cross(*a, f, periodic)), low, high, points)
                for lag in lags
                if lag or i != j
            ]
            table.append(max(peaks) / np.linalg.norm(u) / np.linalg.norm(v))
    return 20 * np.log10(np.maximum(table, 1e-20)).reshape(len(codes), -1)


def set_db(codes, max_lag, max_doppler, periodic=False):
    lags = range(-max_lag, max_lag + 1)
    return pair_table_db(np.atleast_2d(codes), lags, -max_doppler, max_doppler, periodic).max()


def random_set(count, length, seed=0):
    return random_code(count * length, seed).reshape(count, length)


def shaped(chips, pulse, rate):
    """Σ chips[n]·pulse[m − n·rate]."""
    impulses = np.zeros((len(chips) - 1) * rate + 1, complex)
    impulses[::rate] = chips
    return np.convolve(impulses, pulse)


def centred(code, taps):
    before = (len(taps) - len(code)) // 2
    return np.pad(code, (before, len(taps) - len(code) - before))


def filtered_db(sent, received, lags, low, high, periodic=False, own=None):
    """The peak of two rows of one length at these signed lags, over the filter's own peak."""
    points = int(100 * len(sent) * (high - low)) + 30
    level = max(
        peak(lambda f, lag=lag: np.abs(cross(sent, received, lag, f, periodic)), low, high, points)
        for lag in lags
    )
    return 20 * np.log10(max(level / abs(np.vdot(received, sent if own is None else own)), 1e-20))


def loss_db(sent, received):
    norms = np.linalg.norm(sent) * np.linalg.norm(received)
    return 20 * np.log10(norms / abs(np.vdot(received, sent)))


def chirp(count, oversampling, law="linear", taper=None):
    """A sweep of 1/oversampling cycles per sample, about 0."""
    u = (np.arange(count) + 0.5) / count * 2 - 1
    turns = {"linear": u**2 / 2, "tangent": -np.log(np.cos(1.2 * u)) / (1.2 * np.tan(1.2))}[law]
    return np.exp(0.5j * np.pi * count / oversampling * turns) * (taper(count) if taper else 1)


def analytic(signal, periodic=False):
    """That of real rows with silence round them, or of one period."""
    padding = [(0, 0)] * (signal.ndim - 1) + [(0 if periodic else 8 * signal.shape[-1],) * 2]
    return hilbert(np.pad(signal, padding))


def odd_fft_size(least):
    """A size that is quick to transform, and has no bin at half the sample rate."""
    size = next_fast_len(least)
    return size if size % 2 else odd_fft_size(size + 1)


def interpolated_cut(sent, received=None, factor=64):
    """|Correlation| at zero Doppler over its value at 0, from 0 up and from 0 down."""
    received = sent if received is None else received
    size = odd_fft_size(4 * len(received) + 1001)
    cut = np.pad(correlate(centred(sent, received), received), (0, size - 2 * len(received) + 1))
    fine = np.abs(resample(np.roll(cut, 1 - len(received)), factor * size))
    return np.stack([fine, np.roll(fine[::-1], 1)])[:, : factor * len(received)] / fine[0]


def first_sidelobes_db(cuts):
    """The peak beyond the first null of the farther side."""
    null = max(np.argmax((np.diff(cut) > 0) & (cut[:-1] < 0.5)) for cut in cuts)
    return 20 * np.log10(cuts[:, null:].max())


def both_signs(first, last):
    return [sign * lag for lag in range(first, last + 1) for sign in (1, -1)]


def with_gaps(pulses, interval):
    """A train as it is sent, with its zeros."""
    return np.pad(pulses, ((0, 0), (0, interval - pulses.shape[1]))).ravel()


def train_db(pulses, interval, lags, low, high, weights=1):
    """The peak of a train written out, against itself with the receiver's weights."""
    sent, received = (with_gaps(x, interval) for x in (pulses, pulses * np.c_[weights]))
    return filtered_db(sent, received, lags, low, high)


def gaussian_chips(chips, times, bandwidth):
    """Σ chips[n]·p(t − t_n) for a Gaussian pulse, with times from the middle of the code."""
    deviation = np.sqrt(np.log(2)) / (2 * np.pi * bandwidth)
    offsets = np.subtract.outer(times, np.arange(len(chips)) - (len(chips) - 1) / 2)
    return np.exp(-0.5 * (offsets / deviation) ** 2) @ chips


def stretched_gaussian(u, v, delay, doppler, carrier, bandwidth):
    """The level of Gaussian chips, with the echo's pulses evaluated at its scaled times."""
    times, scale = np.arange(-len(u) - 8, len(u) + 8, 1 / 16), 1 - doppler / carrier
    sent, received = (gaussian_chips(x, times, bandwidth) for x in (u, v))
    echo = np.sqrt(scale) * gaussian_chips(u, scale * (times + delay), bandwidth)
    product = np.vdot(received, echo * np.exp(-2j * np.pi * doppler * times))
    return abs(product) / np.linalg.norm(sent) / np.linalg.norm(received)


def stretched_rectangles(u, v, delay, doppler, carrier):
    """The same for rectangular chips, as the integral over each overlap of two."""
    edges, scale = np.arange(len(u) + 1) - len(u) / 2, 1 - doppler / carrier
    echo = edges[:, None] / scale - delay
    i, j = np.nonzero((echo[:-1] < edges[1:]) & (echo[1:] > edges[:-1]))
    first, last = np.maximum(echo[i, 0], edges[j]), np.minimum(echo[i + 1, 0], edges[j + 1])
    width = last - first
    parts = width * np.sinc(doppler * width) * np.exp(-1j * np.pi * doppler * (first + last))
    return np.sqrt(scale) * abs(np.vdot(v[j], u[i] * parts)) / np.linalg.norm(u) / np.linalg.norm(v)


def sidelobe_energy(sent, received, weights, dopplers, periodic=False, cross_weight=1):
    """The worst receiver's Σ|w·A|² over its peak's power, for a weight at each signed lag."""
    return np.max(
        [
            sum(
                np.abs(w * (1 if i == j else cross_weight) * cross(u, v, lag, dopplers, periodic))
                ** 2
                for i, u in enumerate(sent)
                for lag, w in weights.items()
                if lag or i != j
            )
            / abs(np.vdot(v, sent[j])) ** 2
            for j, v in enumerate(received)
        ],
        axis=0,
    )


def spectrum_db(samples, rate, low, high, points=2001):
    """The highest power between two frequencies in cycles per chip, over that of the whole band."""
    times = np.arange(len(samples)) / rate

    def magnitude(f):
        return np.abs(np.exp(-2j * np.pi * np.multiply.outer(f, times)) @ samples)

    top = peak(magnitude, -rate / 2, rate / 2, points)
    return 20 * np.log10(peak(magnitude, low, high, points) / top)
