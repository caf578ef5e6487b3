"""Choosing the codes of a set among a family's members, and where in its period each one starts."""

import math
from collections.abc import Callable

import numpy as np

from jaxdtaf.codes import Codes
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.screening import Screen

ROTATED_SHARE = 0.5  # of the tries, which keep the member, where there are others to take
LEAST_PATIENCE, PATIENCE_PER_CODE = 200, 40  # tries in a row with no gain, which end a search
GAIN = 1 - 1e-5  # a smaller one is rounding


class PairLevels:
    """The weighted peak of any pair of codes in some blocks of a plain link, to about 0.2 dB."""

    def __init__(self, blocks: list[Block]) -> None:
        self._parts = []
        for block in blocks:
            if (screen := Screen.of(block)) is not None:
                lags, column = block.distinct_lags
                gains = np.zeros((2, len(lags)))  # of two codes, and of a code against itself
                np.maximum.at(gains, (1 * (block.first == block.second), column), block.gains)
                self._parts.append((screen, lags, gains))

    @property
    def cost(self) -> float:
        """The samples that one pair takes; infinite if none can be taken."""
        return sum(len(s.tones) * s.entries(lags) for s, lags, _ in self._parts) or math.inf

    def __call__(self, codes: Codes, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each pair of a code that is sent and one that receives it."""
        first, second = np.broadcast_arrays(first, second)
        (sent, u), (received, v) = (
            np.unique(k.ravel(), return_inverse=True) for k in (first, second)
        )
        pairs, is_own = np.stack([u, v], axis=1), 1 * (first == second).ravel()
        peaks = [
            (screen.peaks(codes[sent], codes[received], pairs, lags) * gains[is_own]).max(axis=1)
            for screen, lags, gains in self._parts
        ]
        return np.max(peaks, axis=0).reshape(first.shape)


def better_members(
    members: Codes,
    count: int,
    levels: PairLevels,
    rng: np.random.Generator,
    goes_on: Callable[[int, Codes], bool],
) -> Codes:
    """A set of `count` members: the first ones, with one of the worst pair replaced in turn.

    Args:
        goes_on: Told the pairs that have been measured, and the set so far.
    """
    chosen, codes, everyone = np.arange(count), members[:count].copy(), np.arange(count)
    if not goes_on(count**2, codes):
        return codes
    table, measured, idle = levels(codes, everyone[:, None], everyone), count**2, 0
    while idle < LEAST_PATIENCE + PATIENCE_PER_CODE * count and goes_on(measured, codes):
        worst = np.argwhere(table >= GAIN * table.max())
        k, spare = rng.choice(rng.choice(worst)), np.setdiff1d(np.arange(len(members)), chosen)
        member = rng.choice(spare) if len(spare) and rng.random() > ROTATED_SHARE else chosen[k]
        trial, idle = codes.copy(), idle + 1
        turn = rng.integers(members.shape[1]) if member == chosen[k] or rng.random() < 0.5 else 0
        trial[k], before = np.roll(members[member], turn), max(table[k].max(), table[:, k].max())
        column, measured = levels(trial, everyone, k), measured + count
        if column.max() > before:
            continue
        row, measured = levels(trial, k, everyone), measured + count
        old, new = (np.sort(np.r_[a, b])[::-1] for a, b in ((table[k], table[:, k]), (row, column)))
        # A code may have two pairs at the top, of which one change mends only one.
        if new[0] <= old[0] and np.sum(new > GAIN * old[0]) < np.sum(old > GAIN * old[0]):
            codes, chosen[k], table[k], table[:, k], idle = trial, member, row, column, 0
    return codes
