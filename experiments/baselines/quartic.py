"""A sequential quartic iteration: a further baseline, and an example of a method of your own.

With a_i = xᴴ·U_i·x at the grid's cells, it lowers Σ w_i·|a_i|² by repeating

    x ← exp(j·arg((λI − R)·x)),   R = Σ w_i·(U_i·x)(U_i·x)ᴴ,   λ = the largest eigenvalue of R,

with Nesterov's extrapolation. This is the idea behind ISQO as we understand it. We have not seen
that paper, so it does not bear the name.
"""

from typing import ClassVar

import numpy as np

import jaxdtaf as jd

MAX_ENTRIES = 2**22  # of the matrix of all the U_i·x
QUICK_STEPS = 50


class Quartic(jd.Method):
    """The best of several descents from random phases."""

    criterion: ClassVar[str] = "nwisl_db"

    starts: int = 8
    steps: int = 1000

    def check(self, problem: jd.Problem) -> None:
        plain = jd.Problem(
            problem.length, lags=problem.lags or [1], max_doppler=problem.max_doppler
        )
        if problem.replace(lags=plain.lags, grid=None, radar=None) != plain:
            raise jd.InputError(
                "The quartic iteration takes one aperiodic code with no alphabet, notch, zone or "
                "ceiling; use the gradient method."
            )
        if 2 * len(problem.lags) * len(problem.grid_dopplers) * problem.length > MAX_ENTRIES:
            raise jd.InputError("This grid is too large for the quartic iteration; use grid-wisl.")

    def quick(self) -> "Quartic":
        return self.replace(starts=1, steps=QUICK_STEPS)

    def solve(self, run: jd.Run) -> jd.Status:
        for number in range(self.starts):
            code = np.exp(2j * np.pi * run.rng.random(run.problem.length))
            run.offer(self._descend(run, code if number or run.start is None else run.start))
            run.record(stage="descent")
            run.report("descending", (number + 1) / self.starts)
            if run.time_left <= 0:
                return jd.Status.TIME_LIMIT
        return jd.Status.COMPLETED

    def _descend(self, run: jd.Run, code: np.ndarray) -> np.ndarray:
        problem, chips = run.problem, np.arange(run.problem.length)
        lags = np.concatenate([problem.lags, np.negative(problem.lags)])
        tones = np.exp(-2j * np.pi * np.outer(problem.grid_dopplers, chips))
        factors = np.sqrt(np.tile(problem.weights, 2))[:, None, None] * tones
        before, least, streak = code, np.inf, 0
        for _ in range(self.steps):
            x = np.exp(1j * np.angle(code + streak / (streak + 3) * (code - before)))
            late = np.pad(x, len(x))[len(x) + lags[:, None] + chips]
            images = (factors * late[:, None]).reshape(-1, len(x))  # √w_i·U_i·x
            matrix = images.T @ images.conj()
            pull = matrix @ x
            energy = np.vdot(x, pull).real
            streak, least = streak + 1 if energy < least else 0, energy  # a rise ends the momentum
            before, code = code, np.exp(1j * np.angle(np.linalg.eigvalsh(matrix)[-1] * x - pull))
            if run.time_left <= 0:
                break
        return code
