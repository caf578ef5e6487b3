"""The checks of a recording whose pulses have been found: some are errors, and some notes."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize_scalar

from jaxdtaf.bench.acquisition import Lock
from jaxdtaf.bench.matching import best_delays, energy
from jaxdtaf.bench.sent import SAME_RATE, Sent
from jaxdtaf.bench.sorting import Sorted
from jaxdtaf.bench.tuning import resampled
from jaxdtaf.errors import InputError
from jaxdtaf.io.blocks import Recording
from jaxdtaf.io.limits import MAX_SAMPLES, list_names
from jaxdtaf.waveforms.carriers import looks_on_carrier
from jaxdtaf.waveforms.spectra import occupied_bandwidth, power_spectrum

if TYPE_CHECKING:
    from jaxdtaf.bench.measurement import Measurement

SILENT = 1e-12  # of a pulse's power: gaps with less have no noise, as in a simulation
LEAST_COVERED, WELL_COVERED = 0.8, 0.99  # of the energy sent, inside the recording's band
CLEAR_OF_IMAGE = 0.9  # of that energy, which a real recording must hold on one side of 0 Hz
LOW_SNR_DB = 10  # of an average, under which its shape is largely the noise's
POOR_NMSE_DB = -6  # a transmitter that is worse is more likely to be another one, or another file
MANY_LEFT_OUT = 0.25  # of the pulses, from which it is in doubt which are the usual ones
WIDEST_STRETCH = 4  # over the product of length and bandwidth: a larger one was refused before
STRETCH_GAIN = 4  # times less error, from which a stretch is worth a note
LEAST_CELLS = 16  # of that product: with less, any filter lengthens a pulse more than clocks do
LONGEST_STRETCHED = 2**16  # samples; a longer pulse would take seconds to try at other rates

NO_GAPS = (
    "There is one pulse and no gap beside it, so its noise cannot be told from its distortion. The "
    "SNR and the noise floor are rough; record several pulses."
)


def of_rates(sent: Sent, recording: Recording, ratio: float, given: float | None) -> list[str]:
    """Refuse rates at which the recording cannot hold a pulse, and note a narrow band."""
    notes, span = [], sent.count * ratio
    stated = recording.sample_rate
    if given and stated and abs(given / stated - 1) > SAME_RATE:
        notes.append(
            f"{recording.name} states a sample rate of {stated:.10g} Hz, but was read at the "
            f"{given:.10g} Hz that was given."
        )
    if recording.is_real and looks_on_carrier(sent.rows):
        notes.append(
            f"The samples of {sent.name} are real, and look as if they were on a carrier, whose "
            "cycles would then be aligned and count as sidelobes; give --carrier (carrier=)."
        )
    remedy = "check --sample-rate (sample_rate=) and --sent-rate, and write their units"
    if span > MAX_SAMPLES // 4:
        raise InputError(
            f"At these rates a pulse has {span:,.0f} recorded samples, over the limit of "
            f"{MAX_SAMPLES // 4:,}; {remedy}."
        )
    if recording.count < LEAST_COVERED * span:
        raise InputError(
            f"{recording.name} has {recording.count:,} samples, and one pulse of {sent.name} takes "
            f"{span:,.0f}. Give what was sent first and the recording second, and {remedy}."
        )
    if ratio >= 1:
        return notes
    share = _share_within(sent, -ratio / 2, ratio / 2)
    words = (
        f"At {ratio:.3g} times the rate of {sent.name}, the band of {recording.name} holds only "
        f"{100 * share:.3g} % of the energy that was sent"
    )
    if share < LEAST_COVERED:
        raise InputError(f"{words}; {remedy}, or record faster.")
    return notes + [f"{words}. The rest counts as an error; record faster."] * bool(
        share < WELL_COVERED
    )


def _share_within(sent: Sent, low: float, high: float) -> float:
    """The share of the energy that was sent between two frequencies."""
    power = power_spectrum(sent.rows).sum(axis=0)
    frequencies = np.arange(len(power)) / len(power) - 0.5
    return float(power[(low <= frequencies) & (frequencies <= high)].sum() / power.sum())


def of_image(sent: Sent, recording: Recording, ratio: float, frequency: float) -> list[str]:
    """Refuse a real recording in which the pulses overlap their mirror image, or note a little."""
    if not (recording.is_real and frequency):
        return []
    ends = sorted(ratio * (end - frequency) for end in (0, math.copysign(0.5, frequency)))
    share = _share_within(sent, *ends)
    words = (
        f"The samples of {recording.name} are real, and {100 * (1 - share):.2g} % of the pulses' "
        "energy overlaps their mirror image"
    )
    if share < CLEAR_OF_IMAGE:
        raise InputError(
            f"{words}. If they are I and Q in turn, give --interleaved; if they are I alone, give "
            "Q with --quadrature; otherwise record on a carrier that is further from 0 Hz and from "
            "half the sample rate."
        )
    return [f"{words}, which counts as an error."] * (share < WELL_COVERED)


def check_rows(recording: Recording, rows: np.ndarray, pulses: Sorted, count: int) -> None:
    """Refuse a recording that lacks a whole pulse for any of the `count` rows."""
    missing = np.setdiff1d(np.arange(count), rows)
    if not len(missing):
        return
    if not len(rows):
        raise InputError(
            f"{recording.name} has no whole pulse: {pulses.is_cut.sum()} of the "
            f"{len(pulses.starts)} found are cut off by its start or end, and any others are "
            "damaged. Record for longer."
        )
    raise InputError(
        f"{recording.name} has no whole pulse for row {list_names(map(str, missing))} (counting "
        f"from 0) of the {count} that were sent. Record at least one whole train, or give only the "
        "pulses that are in it."
    )


def of_clipping(recording: Recording, share: float, is_allowed: bool) -> list[str]:
    """Refuse a recording with this share of its pulses' samples on a rail, or note it."""
    if not share:
        return []
    words = (
        f"The pulses in {recording.name} are clipped: {100 * share:.2g} % of their samples are "
        "at the receiver's limit, and that distortion would pass for the transmitter's"
    )
    if not is_allowed:
        raise InputError(
            f"{words}. Record with less gain, or go on with --allow-clipping (allow_clipping=True)."
        )
    return [f"{words}."]


def of_measurement(found: "Measurement", lock: Lock, rate: float | None) -> list[str]:
    """What the figures of a measurement put in doubt. `rate` is the recording's, in hertz."""
    notes = []
    if found.interfered > MANY_LEFT_OUT * (found.pulses + found.interfered) and found.pulses > 2:
        notes.append(
            f"{found.interfered} pulses were unlike the other {found.pulses}, and were left out. "
            "If the transmitter sends several pulses in turn, give them all."
        )
    if lock.nominal is None:
        hertz = abs(found.carrier_offset) * (found.sample_rate or 1)
        where = f"{hertz:.6g} " + ("Hz" if found.sample_rate else "cycles a sample")
        notes.append(
            f"The recording is real, and its pulses were found at about {where}. Give the exact "
            "frequency with --carrier (carrier=), as a small error in it looks like distortion."
        )
    if found.average_snr_db < LOW_SNR_DB:
        notes.append(
            f"There is so much noise that the average's SNR is {found.average_snr_db:.1f} dB; "
            "record with more gain, or record more pulses."
        )
    error = 10 ** (found.nmse_db / 10) - 10 ** (found.noise_nmse_db / 10)
    if error > 10 ** (POOR_NMSE_DB / 10):
        notes.append(
            f"The average is far from what was sent, with an NMSE of {found.nmse_db:.1f} dB. Check "
            "the sample rates, and that the two files belong together."
        )
    if (stretch := _stretch(found)) is not None:
        better = f", or give --sample-rate {rate * (1 + stretch):.9g}" if rate else ""
        notes.append(
            f"The pulse is {1e6 * abs(stretch):,.0f} ppm {'longer' if stretch > 0 else 'shorter'} "
            "than what was sent, which is most of its error. A filter's dispersion does that to a "
            f"chirp. If it is the clocks that differ, lock them together{better}."
        )
    return notes


def _stretch(found: "Measurement") -> float | None:
    """The relative change of length that explains most of an average's error, if one does."""
    average, sent = np.atleast_2d(found.average)[:1], found.source.rows[:1]
    cells = occupied_bandwidth(sent) * sent.shape[1]
    if sent.shape[1] > LONGEST_STRETCHED or cells < LEAST_CELLS or found.source.is_periodic:
        return None
    total, noise = float(energy(average[0])), found.noise_power * average.size

    def error(stretch: float) -> float:
        pulse = resampled(sent, 1 + stretch)
        return total - float(abs(best_delays(average, pulse)[1][0]) ** 2 * energy(pulse[0]))

    scatter = max(noise * STRETCH_GAIN / math.sqrt(average.size), 1e-5 * total)
    if (own := error(0) - noise) < STRETCH_GAIN * scatter:
        return None
    reach = min(WIDEST_STRETCH / cells, 0.05) / 2
    fit = minimize_scalar(error, bounds=(-reach, reach), options={"xatol": 1e-3 * reach})
    return float(fit.x) if own > STRETCH_GAIN * max(fit.fun - noise, scatter) else None
