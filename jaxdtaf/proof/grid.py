"""The levels at the Doppler grid's points, which are what other tools report."""

import math

import numpy as np

from jaxdtaf.limits import BLOCK
from jaxdtaf.link.rows import Rows
from jaxdtaf.problem.blocks import Block

FEW_POINTS = 64


def grid_levels(rows: Rows, blocks: list[Block]) -> dict[str, np.ndarray]:
    """NGPSL, plain and weighted, and NWISL, as amplitude ratios for each code of a batch."""
    peaks, weighted, sums, count = [], [], [], 0
    for block in blocks:
        own = rows if block.trip is None else block.trip.rows(rows)
        for part in _pieces(block, 4 * BLOCK // (len(rows.sent) * len(block.bins))):
            magnitudes = np.abs(_values(own, part))
            peaks.append((highest := magnitudes.max(axis=2)).max(axis=1) / block.link.length)
            weighted.append((part.gains * highest).max(axis=1))
            sums.append(magnitudes.sum(axis=2) @ part.gains)
        count += len(block) * len(block.bins)
    return {
        "ngpsl_db": np.max(peaks, axis=0),
        "weighted_ngpsl_db": np.max(weighted, axis=0),
        "nwisl_db": np.sum(sums, axis=0) / count,
    }


def _values(rows: Rows, block: Block) -> np.ndarray:
    """The cuts at the grid's points: (batch, cuts, points)."""
    (pairs, which), (lags, column) = block.pairs, block.distinct_lags
    link, size = block.link, len(rows.sent) * len(pairs) * block.link.length * len(block.bins)
    dopplers = block.bins / block.grid if block.grid else np.array([block.centre])
    # JAX's kernels, which shift one pulse, are worth their start-up only for a great many points.
    is_small = size <= BLOCK or len(dopplers) <= FEW_POINTS
    if is_small or link.pulses > 1 or block.covers_real_delays:
        parts = np.array_split(
            dopplers, min(len(dopplers), -(-len(dopplers) * link.length // BLOCK))
        )
        whole, (u, v) = block.tiled(len(rows.sent)), (x.reshape(-1, link.length) for x in rows)
        sums = np.concatenate([whole.values(u, v, part).T for part in parts])
        return sums.T.reshape(len(rows.sent), len(block), -1)
    from jaxdtaf.ambiguity.kernels import cross_daf, cross_dtaf
    from jaxdtaf.devices import double_precision

    u, v = rows.sent[:, pairs[:, 0]], rows.received[:, pairs[:, 1]]
    with double_precision():
        if block.grid and block.grid % 1 == 0:
            found = cross_daf(u, v, lags, block.bins, grid=int(block.grid), periodic=link.cyclic)
        else:
            found = cross_dtaf(u, v, lags, dopplers, periodic=link.cyclic)
        return np.asarray(found)[:, which, column]


def _pieces(block: Block, most: int) -> list[Block]:
    """The block in runs of about `most` cuts, with few enough pairs to copy their rows."""
    count = max(len(block) / max(most, 1), len(block.pairs[0]) * block.link.length / BLOCK)
    runs = np.array_split(np.arange(len(block)), min(len(block), math.ceil(count)))
    return [block] if len(runs) == 1 else list(map(block.select, runs))
