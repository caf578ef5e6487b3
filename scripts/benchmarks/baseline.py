"""What a careful user would write in NumPy and SciPy, to measure against."""

import time

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits


class NumpyObjective:
    """The same p-norm on the same Chebyshev points, with its analytic gradient."""

    def __init__(self, length: int, max_lag: int, max_doppler: float, p: int) -> None:
        count = 2 * int(np.ceil(6 * (length * max_doppler + 1 / 3)))
        points = max_doppler * np.cos(np.pi * np.arange(count) / (count - 1))
        self.tones = np.exp(-2j * np.pi * np.outer(np.arange(length), points)) / length
        self.back = self.tones.T.copy()
        self.sent_offsets = np.add.outer(np.arange(1, max_lag + 1), np.arange(length))
        self.padding, self.p = np.zeros(max_lag), p

    def __call__(self, phases: np.ndarray) -> tuple[float, np.ndarray]:
        x = np.exp(1j * phases)
        products = np.concatenate([x, self.padding])[self.sent_offsets] * x.conj()
        samples = products @ self.tones
        power = samples.real**2 + samples.imag**2
        top = power.max()
        weights = (power / top) ** (self.p // 2 - 1)
        total = np.vdot(weights, power)
        phase_gradient = ((weights * samples.conj()) @ self.back * products).imag
        gradient = (
            phase_gradient.sum(0)
            - np.bincount(self.sent_offsets.ravel(), phase_gradient.ravel())[: len(x)]
        )
        decibels = 10 / np.log(10)
        return decibels * (
            np.log(top) + np.log(total / top) * 2 / self.p
        ), 2 * decibels / total * gradient


def lbfgs_rate(length: int, max_lag: int, max_doppler: float, seconds: float) -> float:
    """Evaluations a second of one process under L-BFGS-B."""
    objective, rng = NumpyObjective(length, max_lag, max_doppler, p=8), np.random.default_rng(0)
    options = {"maxiter": 300, "maxcor": 6, "ftol": 0, "gtol": 0}
    with threadpool_limits(1):
        evaluations, began = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - began) < seconds:
            start = rng.uniform(0, 2 * np.pi, length)
            evaluations += minimize(
                objective, start, jac=True, method="L-BFGS-B", options=options
            ).nfev
    return evaluations / elapsed


def dense_peak_db(code: np.ndarray, max_lag: int, max_doppler: float, within_db: float) -> float:
    """The peak on a grid so fine that Bernstein's inequality puts it `within_db` of the truth.

    That holds for a cut whose peak is in the band; one that is higher outside needs a finer grid.
    """
    length = len(code)
    spacing = 2 * np.arccos(10 ** (-within_db / 20)) / (np.pi * length)
    points = np.linspace(-max_doppler, max_doppler, int(2 * max_doppler / spacing) + 2)
    products = sliding_window_view(np.pad(code, (0, max_lag)), length)[1:] * code.conj()
    peaks = [
        np.abs(products @ np.exp(-2j * np.pi * np.outer(np.arange(length), block))).max()
        for block in np.array_split(points, 1 + len(points) * length // 2**21)
    ]
    return 20 * np.log10(max(peaks) / length)


def matrix_product_rate(size: int = 2048) -> float:
    """Floating-point operations a second of BLAS in float32, on all cores."""
    matrix, times = np.random.default_rng(0).random((size, size), np.float32), []
    for _ in range(8):
        began = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - began)
    return 2 * size**3 / min(times)
