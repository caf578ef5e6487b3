"""The lowest ISL of one plain code at zero Doppler, by descents from Frank's code and from P4.

Over most of its lags, no other start is known to end much lower. The gradient takes four FFTs in
NumPy, so these descents are over before the search's kernels would have been traced.
"""

import math
from itertools import islice

import numpy as np
from scipy import fft

from jaxdtaf.codes import Filtered, frank, p4
from jaxdtaf.optimise.kernels.norms import DB_PER_LOG_POWER, TINY_POWER
from jaxdtaf.optimise.newton import bfgs
from jaxdtaf.optimise.newton.bfgs import Vector
from jaxdtaf.optimise.search.classics import Classic
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.runs.run import Run

STEPS_PER_ROOT = 40  # times √N, at most: a descent from Frank's code settles in about 12
WINDOW, LEAST_GAIN_DB = 50, 1e-5  # a descent ends when so many steps gain less
TIME_SHARE = 0.5  # of a time limit, at most
GOAL_MARGIN_DB = 1e-4  # more than the proof's own tolerance


def suits_merit_descents(run: Run, table: CutTable) -> bool:
    """Whether the run asks for nothing but such a code, and is not under way yet."""
    link, block = table.link, table.blocks[0]
    is_alone = link.is_plain and link.codes == link.pulses == 1 and not link.cyclic
    is_free = len(table.blocks) == 1 and table.main_lobe is None and run.problem.phases is None
    is_new = run.start is None and not run.history
    is_long = not block.radius and 2 * len(block) >= link.chips
    return table.minimises_isl and is_alone and is_free and is_new and is_long


def merit_descents(run: Run, table: CutTable) -> list[Classic]:
    """Offer the two minima, and return them with their levels."""
    length, block = table.link.chips, table.blocks[0]
    size = fft.next_fast_len(2 * length, real=True)
    weights = np.zeros(size // 2 + 1)
    weights[block.lags] = block.gains**2

    def isl_db(angles: Vector) -> tuple[float, Vector]:
        chips = np.exp(1j * angles)
        spectrum = fft.fft(chips, size)
        lags = fft.ihfft(spectrum.real**2 + spectrum.imag**2)
        energy = 2 * weights @ (lags.real**2 + lags.imag**2) + TINY_POWER
        slopes = fft.ifft(fft.hfft(weights * lags, size) * spectrum)[:length] * chips.conj()
        return DB_PER_LOG_POWER * math.log(energy), 4 * DB_PER_LOG_POWER / energy * slopes.imag

    side = math.ceil(math.sqrt(length))
    found: list[Classic] = []
    with run.portion(TIME_SHARE):
        for start in frank(side**2)[:length], p4(length):
            if run.time_left > 0 or not found:
                code = np.exp(1j * _minimum(run, isl_db, np.angle(start)))
                found.append((Filtered(code), run.offer(code)))
    run.record(stage="search", evaluations=0)
    return found


def _minimum(run: Run, function: bfgs.Function, angles: Vector) -> Vector:
    goal_db = -math.inf if run.goal_db is None else run.goal_db - GOAL_MARGIN_DB
    run.draft(lambda: np.exp(1j * angles))
    points = bfgs.descend(function, angles, bfgs.LimitedCurvature())
    points = bfgs.until_flat(points, WINDOW, LEAST_GAIN_DB)
    for point in islice(points, round(STEPS_PER_ROOT * math.sqrt(len(angles)))):
        angles = point.place
        run.report("searching")
        if point.value < goal_db or run.time_left <= 0:
            break
    return angles
