"""A code that suits a problem's receiver, to find its peak with before any code is known."""

import numpy as np

from jaxdtaf.codes.filters import centred
from jaxdtaf.problem.statement import Problem


def suited_code(problem: Problem) -> np.ndarray:
    """A code that fits a kept filter. For any other receiver, it is a chirp over the whole band."""
    count = problem.shape[-1]
    if problem.kept_filter is None:
        places = np.arange(count) - count / 2
        chirp = np.exp(1j * np.pi * places**2 / (count * problem.entries_per_chip))
        return np.broadcast_to(chirp, problem.shape)
    return code_for(problem, problem.kept_filter.values)


def code_for(problem: Problem, taps: np.ndarray) -> np.ndarray:
    """The code that follows the phase of these taps, where they are strongest."""
    link, count = problem.link, problem.shape[-1]
    first = link.chain.modulator
    rate = 1 if link.shapes_filter else first.rate
    width = count if link.shapes_filter else first.sample_count(count)
    taps = link.receiver.decimator.equivalent(taps)
    taps = centred(taps, max(taps.shape[-1], width))
    energies = np.cumsum(np.r_[0, np.atleast_2d(np.abs(taps) ** 2).sum(axis=0)])
    start = int(np.argmax(energies[width:] - energies[:-width]))
    phases = np.angle(taps[..., start : start + width])
    if first.largest_step is None:  # a pulse has each chip's phase in its own middle
        return np.exp(1j * phases[..., (width - 1 - (count - 1) * rate) // 2 :: rate][..., :count])
    # FM has it in the chip's last sample, and starts from the phase 0 one sample before its first.
    return np.exp(1j * (phases[..., rate - 1 :: rate] - 2 * phases[..., :1] + phases[..., 1:2]))
