"""The proof of an average with the design's own receiver, and the floor that noise puts on it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxdtaf.bench.noise import on_bins
from jaxdtaf.bench.sent import Sent
from jaxdtaf.codes import Filtered
from jaxdtaf.codes.filters import placed
from jaxdtaf.problem import Problem
from jaxdtaf.problem.fitting import dimensions
from jaxdtaf.problem.inferring import problem_for
from jaxdtaf.problem.lags import lags_as_text
from jaxdtaf.problem.trains import shortest_interval
from jaxdtaf.problem.units import Radar
from jaxdtaf.runs.result import Design
from jaxdtaf.waveforms.interpolation import GUARD, HELD, Interpolation
from jaxdtaf.waveforms.sampled import band_limited
from jaxdtaf.waveforms.spectra import correlation, occupied_bandwidth

_LAGS = {"max_lag", "lags", "max_range"}
_DOPPLERS = {"max_doppler", "max_speed", "max_turn"}
_MAIN_LOBE = {"min_delay", "main_lobe_ends", "resolution"}

Rows = Complex[np.ndarray, "rows samples"]


def proven(rows: Rows, sent: Sent, region: Mapping[str, Any]) -> Design:
    """These samples as a result, in `problem_of` them."""
    return Design.of(rows[0] if len(rows) == 1 else rows, problem_of(rows, sent, region))


def problem_of(rows: Rows, sent: Sent, region: Mapping[str, Any]) -> Problem:
    """The problem of these samples, with the receiver and the region of what was sent.

    Args:
        region: Arguments of `Problem` that change that region.
    """
    code, taps = (each[0] if len(rows) == 1 else each for each in (rows, sent.held))
    longest = max(rows.shape[1], sent.held_span)
    sampling = {
        "length": dimensions(Filtered(code), sent.chip)["length"],
        "samples_per_chip": sent.chip,
        "interpolation": _interpolation(sent, longest),
        "kept_filter": taps,
    }
    if sent.design is None:
        return problem_for(code, None, **sampling | _bare_region(sent, longest, region))
    return _designed_region(sent, sampling, region)


def _interpolation(sent: Sent, longest: int) -> Interpolation:
    """A recorded pulse is band-limited, unless it has only one sample for each rectangular chip."""
    if sent.is_chips:
        return HELD
    pulses = len(sent.rows) // (sent.design.problem.codes if sent.design else 1)
    return band_limited(sent.rows[::pulses], pulses * (longest + 2 * GUARD) - 2 * GUARD)


def _radar(sent: Sent) -> Radar | None:
    own = sent.design and sent.design.problem.radar
    if sent.sample_rate is None:
        return own or None
    chip_rate = sent.sample_rate / sent.chip
    if not own:
        return Radar(chip_rate=chip_rate, carrier=sent.carrier)
    if math.isclose(own.chip_rate, chip_rate):
        return own
    return Radar(chip_rate=chip_rate, wavelength=own.wavelength, wave_speed=own.wave_speed)


def _bare_region(sent: Sent, longest: int, region: Mapping[str, Any]) -> dict[str, Any]:
    """All the lags at zero Doppler, where the user has not said otherwise."""
    found: dict[str, Any] = {"radar": _radar(sent), "periodic": sent.is_periodic}
    if not region.keys() & _LAGS:
        length = math.ceil(longest / sent.chip - 1e-9)
        # The main lobe of an unmodulated pulse may reach beyond its last whole lag.
        found["max_lag"] = length - 1 if sent.is_periodic or sent.is_chips else length + 1
    if not region.keys() & _DOPPLERS:
        found["max_doppler"] = 0
    if not region.keys() & _MAIN_LOBE and (sent.min_delay or sent.is_chips):
        found["min_delay"] = sent.min_delay or 1
    if len(sent.rows) > 1:
        found["codes" if region.get("codes") else "train"] = len(sent.rows)
    return found | dict(region)


def _designed_region(sent: Sent, sampling: dict[str, Any], region: Mapping[str, Any]) -> Problem:
    assert sent.design is not None
    own = sent.design.problem
    changes: dict[str, Any] = sampling | {
        "pulse": None,
        "chain": (),
        "phases": None,
        "margin": 0,
        "max_loss_db": None,
        "delay": None,
        "radar": _radar(sent),
        "grid": own.grid,
    }
    if not region.keys() & _MAIN_LOBE:
        changes["main_lobe_ends"] = own.main_lobe_ends
    if own.receive_response is not None and (repeat := round(sent.chip / own.own_rate)) > 1:
        response = own.receive_response.values
        changes["receive_response"] = np.kron(response, np.eye(repeat)[0])
    if own.decimation > 1 and (repeat := round(sent.chip / own.own_rate)) > 1:
        fir = own.link.receiver.decimator.fir
        changes |= {"decimation": own.decimation * repeat, "anti_alias": fir.repeat(repeat)}
    if own.lags and not region.keys() & _LAGS:
        longest = max(sampling["length"], math.ceil(sent.held_span / sent.chip))
        changes["lags"] = _lags(own, longest)
    return own.replace(**changes | dict(region))


def has_all_lags(problem: Problem) -> bool:
    """Whether a region has every lag at which its pulse overlaps itself, with equal weights."""
    is_plain = len(problem.lags) == problem.max_lag and set(problem.weights) == {1}
    return is_plain and problem.max_lag >= problem.length - 1 and not problem.zones


def _lags(own: Problem, length: int) -> str:
    """A design's lags for a pulse that its margins have made so many chips long.

    All the lags stay all the lags. Those of a train stop before they reach into the next pulse.
    """
    lags, weights = own.lags, own.weights
    if has_all_lags(own) and not own.periodic:
        lags = tuple(range(1, max(length, own.max_lag + 1)))
        weights = (1.0,) * len(lags)
    interval = shortest_interval(own.pri) if own.pulses > 1 else None
    free = (interval or math.inf) - length
    count = sum(lag <= free for lag in lags) or len(lags)
    return lags_as_text(lags[:count], weights[:count])


def noise_floor_db(
    average: Rows, held: Rows, noise: Float[np.ndarray, " bins"], problem: Problem
) -> float:
    """The peak level that an average's noise alone is expected to reach in the region.

    Args:
        held: What the receiver holds.
        noise: The spectrum of that noise, whose mean is its power in one sample.
    """
    held = _weighted(held, problem)
    peaks, size = np.abs(_cuts(average, held, problem)).max(axis=-1), held.shape[-1]
    density = on_bins(noise, size)
    powers = np.mean(np.sum(np.abs(fft.fft(held)) ** 2, axis=1) * density, axis=-1)
    # The highest of so many independent powers is about their logarithm times their mean.
    lags = 2 * max(len(problem.lags), sum(len(zone.lags) for zone in problem.zones), 1)
    cells = lags * problem.own_rate * occupied_bandwidth(held[0]) * problem.codes**2
    cells *= 1 + 2 * problem.max_doppler * problem.duration
    highest = (math.log(max(cells, 1)) + np.euler_gamma) * np.max(powers / peaks**2)
    return 10 * math.log10(max(highest, 1e-40))


class Compressed(NamedTuple):
    """A receiver's output at zero Doppler over its peak, at delays in chips from that peak."""

    delays: Float[np.ndarray, " points"]
    sizes: Float[np.ndarray, " points"]


def compressed(rows: Rows, held: Rows, problem: Problem) -> Compressed:
    """The compressed pulse of these samples in a measurement's problem; of a set, the highest."""
    assert problem.interpolation is not None
    cuts = _cuts(rows, _weighted(held, problem), problem)
    size, factor = cuts.shape[-1], problem.interpolation.factor
    sizes = np.abs(problem.interpolation(cuts, periodic=True))
    sizes = (sizes / sizes.max(axis=-1, keepdims=True)).max(axis=0)
    points = np.arange(size * factor) - size * factor // 2
    return Compressed(points / problem.rate, sizes[(points + sizes.argmax()) % len(sizes)])


def _weighted(held: Rows, problem: Problem) -> Complex[np.ndarray, "codes pulses samples"]:
    """All that the receiver does to each pulse, as one filter."""
    link = problem.link
    taps = link.after_response(held.reshape(1, problem.codes, problem.pulses, -1))[0]
    return taps * np.array(link.timing.weights or [1.0])[:, None]


def _cuts(rows: Rows, taps: np.ndarray, problem: Problem) -> Complex[np.ndarray, "codes lags"]:
    size = max(rows.shape[-1], taps.shape[-1])
    rows = placed(rows.reshape(problem.codes, problem.pulses, -1), 0, size)
    return correlation(rows, placed(taps, 0, size), problem.periodic).sum(axis=1)
