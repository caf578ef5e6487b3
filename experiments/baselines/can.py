"""CAN, the cyclic algorithm of Stoica, He and Li (2009): a baseline for the lowest ISL.

A code has a low ISL if its spectrum is flat. So CAN alternates between the nearest spectrum of 2N
points that is flat, and the nearest code that is unimodular.
"""

import math

import numpy as np

import jaxdtaf as jd

QUICK_STEPS = 50


class CAN(jd.Method):
    """The better of two runs, from the Frank and the Golomb code.

    Attributes:
        steps: The most for each start.
        tolerance: A run ends at a step that moves the code by less than this norm.
    """

    steps: int = 10_000
    tolerance: float = 1e-3

    def check(self, problem: jd.Problem) -> None:
        whole = jd.Problem(problem.length, problem.length - 1, 0, minimise="isl")
        if problem.replace(grid=None, radar=None) != whole:
            raise jd.InputError(
                "CAN minimises the ISL of one plain code, over all its lags at zero Doppler; give "
                "it Problem(N, N - 1, 0, minimise='isl'), or use the gradient method."
            )

    def quick(self) -> "CAN":
        return self.replace(steps=QUICK_STEPS)

    def solve(self, run: jd.Run) -> jd.Status:
        starts = classic_starts(run.problem.length) if run.start is None else [run.start]
        for number, start in enumerate(starts):
            run.offer(self._cycled(run, start))
            run.record(stage="descent")
            run.report("cycling", (number + 1) / len(starts))
            if run.time_left <= 0:
                return jd.Status.TIME_LIMIT
        return jd.Status.COMPLETED

    def _cycled(self, run: jd.Run, code: np.ndarray) -> np.ndarray:
        for _ in range(self.steps):
            flat = _unimodular(np.fft.fft(code, 2 * len(code)))
            before, code = code, _unimodular(np.fft.ifft(flat)[: len(code)])
            if np.linalg.norm(code - before) < self.tolerance or run.time_left <= 0:
                break
        return code


def classic_starts(length: int) -> list[np.ndarray]:
    """The Frank code, cut to the length if that is no square, and the Golomb code."""
    n, side = np.arange(length), math.isqrt(length - 1) + 1
    frank, golomb = (n // side) * (n % side) / side, n * (n + 1) / (2 * length)
    return [np.exp(2j * np.pi * turns) for turns in (frank, golomb)]


def _unimodular(values: np.ndarray) -> np.ndarray:
    sizes = np.abs(values)
    return np.divide(values, sizes, out=np.ones_like(values), where=sizes > 0)
