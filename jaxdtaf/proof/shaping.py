"""The figures of a waveform's shape: its envelope, its band, and its compressed pulse."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdtaf.codes import unit_power
from jaxdtaf.link.main_lobe import HALF_POWER_DB, CompressedPulse
from jaxdtaf.link.rows import Rows, rounding_allowance
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.proof.metrics import decibels
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.interpolation import HELD
from jaxdtaf.waveforms.spectra import correlation, occupied_bandwidth

WIDTHS_DB = {
    "main_lobe_chips": HALF_POWER_DB,
    "main_lobe_20db_chips": -20,
    "main_lobe_40db_chips": -40,
}
COMPLEMENTARY_WITHIN = 1e-4  # of the peak: what rounding a file's chips to four digits leaves
CARRIER_RIPPLE = 3e-4  # of the peak: what cutting off an analytic signal's ringing leaves
# Shares of the sample rate. Where a spectrum falls as slowly as that of a jump, samples show a band
# of the first share 5 % too narrow, and one of the second 20 %.
ALIASING_SHOWS, ALIASED = 0.25, 0.5
FINEST_RATE = 64  # samples a chip, the most that a pulse or FM has


class Bandwidth(NamedTuple):
    """The band that holds 99 % of the power, in cycles per chip; and whether it may be wider."""

    width: float
    is_aliased: bool


def papr_db(sent: np.ndarray) -> float:
    """The highest of the rows' peak powers, each over its mean from first sample to last."""
    powers = (row if row.all() else np.trim_zeros(row) for row in np.abs(sent) ** 2)
    return max(0.0, round(float(10 * np.log10(max(p.max() / p.mean() for p in powers))), 12))


def taper_loss_db(chain: Chain, chips: np.ndarray) -> float | None:
    """How much more energy the chain would send without its tapers; in a set, the most."""
    from jaxdtaf.waveforms.linear import Taper

    bare = replace(chain, stages=tuple(s for s in chain.stages if not isinstance(s, Taper)))
    if bare == chain or not chain.can_run:
        return None
    more, sent = (np.linalg.norm(each.sent(unit_power(chips)), axis=-1) for each in (bare, chain))
    return round(float(20 * np.log10(np.max(more / sent))), 12)


def bandwidth(sent: np.ndarray, chips: np.ndarray, problem: Problem) -> Bandwidth:
    """The bandwidth of a row of samples for each code or pulse.

    Samples alias a spectrum that falls slowly, as it does behind a limiter. So a band that fills
    much of the sample rate is measured again at a higher one, if the stages can run there.
    """
    width, rate = occupied_bandwidth(sent) * problem.rate, problem.rate
    if not problem.stages or width <= ALIASING_SHOWS * rate:
        return Bandwidth(width, False)
    link = problem.link
    if (finer := link.chain.at_rate(FINEST_RATE)) is not None:
        rate = FINEST_RATE
        width = occupied_bandwidth(np.asarray(finer.sent(link.normalised(chips)))) * rate
    # The samples of a pulse that is given as such are all that there is to know of it.
    return Bandwidth(width, bool(problem.chain or finer) and width > ALIASED * rate)


def lobe_figures(rows: Rows, problem: Problem) -> dict[str, float | bool | None]:
    """The fields of `Metrics` that describe one code, set or train at zero Doppler."""
    if not problem.has_inner_delays:
        return {}
    cuts = cuts_of(problem)
    output = CompressedPulse.of_rows(*rows, cuts.link)
    per_chip = problem.own_rate
    found: dict[str, float | bool | None] = {}
    inner = output.highest_lobe(*(end * per_chip for end in problem.main_lobe_ends))
    if inner is not None and inner.level > rounding_allowance(cuts.link.length):
        found["inner_lobe_db"] = float(decibels(inner.level))
        found["inner_lobe_lag"] = round(inner.delay / per_chip, 9)
    if problem.is_shaped:
        widths = {name: output.width(level) for name, level in WIDTHS_DB.items()}
        found |= {name: width and width / per_chip for name, width in widths.items()}
        found["has_sidelobes"] = _has_sidelobes(output, problem)
    if problem.decimation > 1:
        found["straddle_loss_db"] = -float(decibels(output.straddled_peak(problem.decimation)))
    return found


def is_complementary(pulses: np.ndarray, problem: Problem) -> bool:
    """Whether the pulses of a train have sidelobes that cancel, with equal weights."""
    pulses = problem.link.normalised(pulses)
    if problem.samples_per_chip is None:
        summed = np.abs(correlation(pulses, pulses, False).sum(axis=0))
        return bool(summed[1:].max() < COMPLEMENTARY_WITHIN * summed[0])
    together, alone = (
        _has_sidelobes(CompressedPulse.of_samples(each, each, HELD, False), problem)
        for each in (pulses[None], pulses[pulses.any(axis=1), None])
    )
    return alone and not together


def _has_sidelobes(output: CompressedPulse, problem: Problem) -> bool:
    """Whether there is any lobe but the main one, while the waveform still overlaps its filter."""
    link, overlap = problem.link.of_pulse, np.inf
    if problem.samples_per_chip is not None:  # beyond that, only its interpolation rings
        overlap = (link.chips + link.width) / 2 - 2 * problem.margin - 1
    overlap = min(overlap, output.sides.shape[-1])
    floor = rounding_allowance(link.length)
    if problem.pulses > 1:
        floor = CARRIER_RIPPLE if problem.margin else COMPLEMENTARY_WITHIN
    lobe = output.highest_lobe(-overlap, overlap)
    return lobe is not None and lobe.level > floor
