"""The peak over the region's Dopplers against the lag, of any cuts at any corners."""

from collections.abc import Sequence

import numpy as np

from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import Rows
from jaxdtaf.plot import sampling
from jaxdtaf.problem.blocks import Block
from jaxdtaf.proof.branch_and_bound import block_peaks, proof_work
from jaxdtaf.proof.measuring import MAX_OPTIONAL_WORK, highest_of_each
from jaxdtaf.proof.metrics import decibels

MAX_WORK = 10 * MAX_OPTIONAL_WORK  # a picture has been asked for, and may take a while

Parts = Sequence[tuple[Rows, Block]]


def is_signed(link: Link) -> bool:
    """Whether the lags under 0 get a side of their own, as the two need not be alike."""
    return not link.receiver.is_matched or link.doppler.stretches


def places_of(block: Block, signed: bool) -> np.ndarray:
    """Where each cut lies on an axis of lags, which has one side or two."""
    return block.signed_lags if signed else np.abs(block.signed_lags)


def can_draw(parts: Parts) -> bool:
    """Whether there are any cuts, and few enough."""
    return bool(parts) and proof_work(block for _, block in parts) <= MAX_WORK


def profile(
    parts: Parts, span: int, *, signed: bool, pixels: int = sampling.PIXELS
) -> tuple[np.ndarray, np.ndarray]:
    """The lag and unweighted level of each pixel's highest cut, with `pixels` to `span` lags."""
    places = [places_of(block, signed) for _, block in parts]
    levels = np.concatenate(
        [
            block_peaks(rows, block, own * pixels // span).level[0] / block.link.length
            for (rows, block), own in zip(parts, places, strict=True)
        ]
    )
    lags = np.concatenate(places)
    _, highest = highest_of_each(lags * pixels // span - lags.min() * pixels // span, levels)
    return lags[highest], decibels(levels[highest])
