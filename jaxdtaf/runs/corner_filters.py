"""One filter for several corners: their rows for its solver, and the taps and loss they need."""

import math

import numpy as np
from scipy import fft

from jaxdtaf.codes import Filtered, unit_power
from jaxdtaf.errors import InputError
from jaxdtaf.link.rows import within_loss
from jaxdtaf.problem import Problem
from jaxdtaf.problem.corners import corner_text
from jaxdtaf.problem.fitting import fitted
from jaxdtaf.proof.corners import Ends, corner_rows

LOST_SHARE = 1e-8  # of a corner's energy, which may lie beyond the filter's ends unseen


def least_taps(code: np.ndarray, problem: Problem) -> int:
    """The fewest `taps`, from the problem's own up, that reach over the pulse of every corner."""
    link, reach = problem.link, 0.0
    code = fitted(Filtered(code), problem).code
    for samples, start in _outputs(Filtered(code), problem):
        energies = np.cumsum((np.abs(samples) ** 2).sum(axis=(0, 1, 2)))
        first, last = np.searchsorted(energies / energies[-1], [LOST_SHARE, 1 - LOST_SHARE])
        reach = max(reach, -start - first, start + last + 1 - link.placement.size)
    return (problem.taps or 0) + 2 * math.ceil(reach / problem.own_rate) * (not problem.periodic)


def corner_sent_rows(pair: Filtered, problem: Problem) -> np.ndarray:
    """The rows that the other corners send, placed as the nominal ones are.

    Each is scaled so that its peak with the pair's filter is that of the nominal row.
    """
    link, found = problem.link, []
    taps = within_loss(pair, link, None)
    received = link.rows(pair.code[None], taps[None]).received
    for samples, start in _outputs(Filtered(pair.code, taps), problem):
        size = samples.shape[-1] + link.placement.size + math.ceil(abs(start))
        size = link.timing.fft_size(samples.shape[-1], size)
        centre = link.chain.interpolation.centre
        frequencies = (fft.fftfreq(size) - centre + 0.5) % 1 - 0.5 + centre
        moved = fft.ifft(fft.fft(samples, size) * np.exp(-2j * np.pi * frequencies * start))
        points = link.chain.interpolation(moved[..., : link.placement.size], link.cyclic)
        row = unit_power(link.timing.joined(points))
        found.append((row / np.abs((row * received.conj()).mean(-1, keepdims=True)))[0])
    return np.concatenate(found)


def _outputs(pair: Filtered, problem: Problem) -> list[tuple[np.ndarray, float]]:
    """Each other corner's samples, and the sample of the nominal row at which they start."""
    taps = within_loss(pair, problem.link, None)
    ends, found = Ends.of(Filtered(pair.code, taps), problem), []
    for corner in problem.corners:
        own, rows = corner_rows(ends, problem, corner)
        link, delay = own.link, own.link.receiver.delay + own.link.peak_offsets(rows)[0]
        offset = link.usual_offset + delay / link.chain.interpolation.factor
        found.append((link.sent(ends.chips), -offset))
    return found


def check_losses(code: np.ndarray, problem: Problem) -> None:
    """Refuse a limit on the loss that a corner passes even with the nominal matched filter."""
    ends = Ends.of(Filtered(code, within_loss(Filtered(code), problem.link, 0)), problem)
    for number, corner in enumerate(problem.corners, 1):
        own, rows = corner_rows(ends, problem, corner)
        if (loss := float(own.link.loss_db(rows).max())) > (problem.max_loss_db or 0):
            raise InputError(
                f"Corner {number} ({corner_text(corner)}) loses {loss:.3g} dB even with the "
                f"nominal matched filter, which is over the limit of {problem.max_loss_db:g} dB; "
                "raise --loss (max_loss_db=), or find a filter for each corner."
            )
