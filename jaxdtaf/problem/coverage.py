"""Whether the table that a response was made from covers the band of a waveform."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdtaf.codes import unit_power
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import TabledResponse
from jaxdtaf.problem.links import has_tracers
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.frequency_responses import TableBand, in_words
from jaxdtaf.waveforms.spectra import OCCUPIED_SHARE, power_spectrum

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

NOTABLE_SHARE = 2e-3  # of the power: so much alone can make a sidelobe of −54 dB
SAME_SCALE = 1e-9  # relative: a carrier comes back from its wavelength with a rounding error
SLACK = 0.01  # of a band, by which a table may end short of it: about what the band is known to


class _Tabled(NamedTuple):
    """A response from a table, and the chain that comes before it."""

    name: str
    flag: str
    band: TableBand
    taps: np.ndarray
    before: Chain


def check_coverage(problem: "Problem", code: np.ndarray | None = None) -> None:
    """Refuse a table that misses the band of this code, or of any that a design may give.

    A table that was wide enough to design with is never refused for a code. It gets a warning if
    much of that code's power lies beyond it.
    """
    if has_tracers(problem) or not isinstance(code, np.ndarray | None):
        return
    for each in _tabled(problem.link):
        _check_scales(each, problem)
        bands = [] if code is None else [_band(each.before, code)]
        if not (problem.samples_per_chip or any(_covers(each.band, band) for band in bands)):
            bands.append(_likely_band(each.before, problem))
        if not any(_covers(each.band, band) for band in bands):
            raise _refusal(each, bands[0], may_limit=code is None)
        if code is not None:
            _warn_of_power_beyond(each, code)


def check_code_coverage(link: Link, code: np.ndarray) -> None:
    """`check_coverage` for a bare code, which has no problem."""
    for each in _tabled(link):
        if not _covers(each.band, band := _band(each.before, code)):
            raise _refusal(each, band, may_limit=False)


def _tabled(link: Link) -> Iterator[_Tabled]:
    chain = link.chain
    if chain.stages and chain.can_run:
        from jaxdtaf.waveforms.linear import Response

        for place, stage in enumerate(chain.stages):
            if isinstance(stage, Response) and stage.band is not None:
                before = replace(chain, stages=chain.stages[:place])
                yield _Tabled("response", "--response", stage.band, np.asarray(stage.taps), before)
    if isinstance(held := link.receiver.response, TabledResponse) and chain.can_run:
        yield _Tabled("response on reception", "--receive-response", held.band, held.values, chain)


def _check_scales(tabled: _Tabled, problem: "Problem") -> None:
    if (radar := problem.radar) is None:
        return
    band = tabled.band
    scales = {
        "sample rate": (band.sample_rate, radar.chip_rate * problem.own_rate),
        "carrier": (band.carrier, radar.carrier),
    }
    for name, (made_for, own) in scales.items():
        if made_for and own and not math.isclose(made_for, own, rel_tol=SAME_SCALE):
            raise InputError(
                f"The {tabled.name} was made from its table for a {name} of {made_for:.10g} Hz, "
                f"and the waveform's is {own:.10g} Hz; read the table again, with {tabled.flag} "
                "(load_response)."
            )


def _spectrum(before: Chain, code: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles per sample, and the power of each row there."""
    rows = np.atleast_2d(code)
    power = power_spectrum(np.asarray(before.sent(unit_power(rows[rows.any(axis=1)]))))
    return np.fft.fftshift(np.fft.fftfreq(power.shape[-1])), power


def _band(before: Chain, code: np.ndarray) -> tuple[float, float]:
    """The band that holds 99 % of the power; for rectangular chips, the main lobe."""
    places, power = _spectrum(before, code)
    tails = np.array([1 - OCCUPIED_SHARE, 1 + OCCUPIED_SHARE]) / 2
    ends = np.array([np.interp(tails * row[-1], row, places) for row in power.cumsum(axis=-1)])
    is_rectangular = before.stages and getattr(before.stages[0], "is_rectangular", False)
    most = 1 / before.samples_per_entry if is_rectangular else 0.5
    return max(float(ends.min()), -most), min(float(ends.max()), most)


def _likely_band(before: Chain, problem: "Problem") -> tuple[float, float]:
    """The band of a code which looks random, within any limit on the bandwidth."""
    phases = np.random.default_rng(0).random(problem.length)
    low, high = _band(before, np.exp(2j * np.pi * phases))
    half = min((high - low) / 2, (problem.max_bandwidth or math.inf) / 2 / problem.own_rate)
    middle = 0 if low < 0 < high else (low + high) / 2
    return middle - half, middle + half


def _covers(table: TableBand, band: tuple[float, float]) -> bool:
    low, high = (end * table.sample_rate for end in band)
    slack = SLACK * (high - low)
    return table.low <= low + slack and high - slack <= table.high


def _refusal(tabled: _Tabled, band: tuple[float, float], *, may_limit: bool) -> InputError:
    table = tabled.band
    needed = in_words(band[0] * table.sample_rate, band[1] * table.sample_rate, table.carrier)
    limit = ", or narrow the design with --max-bandwidth" * may_limit
    return InputError(
        f"The table of the {tabled.name} runs {in_words(table.low, table.high, table.carrier)}, "
        f"and does not cover the waveform's band, {needed}. Give a wider table, or check the "
        f"carrier and the chip rate{limit}."
    )


def _warn_of_power_beyond(tabled: _Tabled, code: np.ndarray) -> None:
    from scipy.fft import fft, fftshift

    places, power = _spectrum(tabled.before, code)
    wrapped = np.pad(tabled.taps, (0, -len(tabled.taps) % len(places))).reshape(-1, len(places))
    power = power * np.abs(fftshift(fft(wrapped.sum(axis=0)))) ** 2
    band, (low, high) = tabled.band, tabled.band.followed
    share = float(np.max(power @ ((places < low) | (places > high)) / power.sum(axis=-1)))
    if share < NOTABLE_SHARE:
        return
    is_table = band.low > -band.reach or band.high < band.reach
    followed = in_words(low * band.sample_rate, high * band.sample_rate, band.carrier)
    warnings.warn(
        f"The {tabled.name} follows its table {followed}. Beyond that its gain is only held, and "
        f"the {share:.1%} of the power that lies there can make a sidelobe of "
        f"{20 * math.log10(share):.0f} dB. For levels under that, "
        + ("give a wider table." if is_table else "raise the sample rate."),
        JaxdtafWarning,
        stacklevel=1,
    )
