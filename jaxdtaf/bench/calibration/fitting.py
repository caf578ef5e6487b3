"""From pairs that are lined up to a model of the transmitter, with the evidence for it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.signal import welch

from jaxdtaf.bench.calibration.cascade_fit import fitted_cascade
from jaxdtaf.bench.calibration.memory_fit import fitted_memory
from jaxdtaf.bench.calibration.pairs import LEAST_SAMPLES, Pair, occupied_band
from jaxdtaf.errors import JaxdtafWarning
from jaxdtaf.threads import blas_threads
from jaxdtaf.waveforms.impairments import SIGNIFICANT
from jaxdtaf.waveforms.spectra import sweep_direction
from jaxdtaf.waveforms.transmitter_model import TransmitterModel
from jaxdtaf.waveforms.uncertainty import parameter_errors, relative_power

# The pairs that are fitted, and the samples of all of them together. A model has some hundreds of
# unknowns, so more would gain under 0.1 dB. A pulse is never cut under the last number.
MOST_PAIRS, MOST_SAMPLES, LONGEST_PULSE = 16, 2**16, 2**14
TRIAL_SAMPLES = 2**13  # of a longer signal, on which the cascade's sizes are chosen
DEVIATIONS = 8  # which give a standard error to about a quarter of itself
MISFIT_BINS = LEAST_SAMPLES  # as many as the shortest pair fills
# A fit explains little if its error is over this, and also well over any noise that is known.
POOR_NMSE_DB, OVER_NOISE_DB = -20.0, 3.0
MOST_DROOP_DEGREES = 30.0  # heat and a sagging supply turn the phase by far less
LEAST_POWER = 1e-30  # stands for an error of zero
USUAL_STEPS = 60  # of a whole fit, by which its progress is guessed


def fitted_model(
    pairs: list[Pair], sample_rate: float | None, progress: Callable[[float], None] | None = None
) -> TransmitterModel:
    """The model whose form and size do best on held-out samples. It has the first pair's scale."""
    steps = count(1)

    def tick() -> None:
        if progress is not None:
            progress(1 - np.exp(-next(steps) / USUAL_STEPS))

    pairs = pairs[:: math.ceil(len(pairs) / MOST_PAIRS)]
    first, peak = pairs[0], max(float(np.abs(pair.sent).max()) for pair in pairs)
    most = max(MOST_SAMPLES // len(pairs), LONGEST_PULSE)
    pairs = [pair.scaled(peak).shortened(most) for pair in pairs]
    band = occupied_band([pair.covered for pair in pairs])
    cell = 1 / (band[1] - band[0])
    parts = [p.shortened(TRIAL_SAMPLES) if len(p.recorded) > LONGEST_PULSE else p for p in pairs]
    with blas_threads(1):
        fit = replace(fitted_cascade(parts, cell, tick), pairs=pairs).descended(tick)
        memory = fitted_memory(pairs, fit.errors, cell, tick)
        held_out, deviations = fit.held_out_errors(tick), fit.deviations(DEVIATIONS)
    if memory is not None:  # which was fitted to the errors of a cascade that had seen every fold
        errors = zip(held_out, fit.errors, memory.held_out_errors, strict=True)
        held_out = [unseen - seen + left for unseen, seen, left in errors]
    power, noise = _energy([p.recorded for p in pairs]), sum(map(_noise_energy, pairs))
    model = TransmitterModel(
        **fit.cascade._asdict(),
        input_lead=fit.layout.leads.input,
        output_lead=fit.layout.leads.output,
        memory=np.zeros((1, 1, 1)) if memory is None else memory.coefficients,
        memory_lead=0 if memory is None else memory.lead,
        gain=first.gain,
        peak=peak,
        delay=0 if first.is_period else first.delay,
        added=0 if first.is_period else len(first.recorded) - len(first.sent),
        sample_rate=sample_rate,
        nmse_db=10 * np.log10(_energy(held_out) / power + LEAST_POWER),
        band=band,
        duration=max(len(np.trim_zeros(pair.covered)) for pair in pairs),
        sweep=np.trunc(np.mean([sweep_direction(pair.sent) for pair in pairs])),
        deviations=deviations,
        uncertainty=1,
        misfit=_misfit(held_out, noise) / power,
    )
    _warn_if_poor(model.nmse_db, noise / power)
    _warn_if_turning(model)
    uncertainty = np.mean([_uncertainty(model, p.covered[:LONGEST_PULSE]) for p in parts])
    return TransmitterModel(**model.members | {"uncertainty": uncertainty + LEAST_POWER})


def _energy(signals: list[np.ndarray]) -> float:
    return sum(float(np.vdot(each, each).real) for each in signals)


def _noise_energy(pair: Pair) -> float:
    return pair.noise_power * len(pair.recorded)


def _misfit(errors: list[np.ndarray], noise_energy: float) -> np.ndarray:
    """The errors' spectrum without the noise, which is white. Its mean is their energy."""
    spectra = (
        len(each) * welch(each, nperseg=MISFIT_BINS, detrend=False, return_onesided=False)[1]
        for each in errors
    )
    return np.maximum(sum(spectra) - noise_energy, 0)


def _uncertainty(model: TransmitterModel, sent: np.ndarray) -> float:
    model = model.at(np.abs(sent).max() * model.peak)
    return relative_power(parameter_errors(model, sent), np.asarray(model(sent)))


def _warn_if_turning(model: TransmitterModel) -> None:
    turn = model.impairments.droop_degrees if len(model.cascade.droop) else None
    if turn is not None and abs(turn.value) > MOST_DROOP_DEGREES + SIGNIFICANT * turn.error:
        warnings.warn(
            f"The model's phase turns by {turn.value:.0f} degrees along the signal, which is more "
            "like a carrier offset or a wrong sample rate than a droop. Lock the two ends "
            "together, or give --carrier-offset.",
            JaxdtafWarning,
            stacklevel=4,
        )


def _warn_if_poor(nmse_db: float, noise_share: float) -> None:
    if nmse_db <= POOR_NMSE_DB:
        return
    share = max(0.0, 1 - 10 ** (nmse_db / 10))
    if nmse_db < 10 * np.log10(noise_share + LEAST_POWER) + OVER_NOISE_DB:
        remedy = "The rest is noise; record more pulses, or with less loss in the loopback."
    else:
        remedy = (
            "Check that the recording is of these samples, at their rate, with no carrier offset, "
            "and that it is not clipped."
        )
    warnings.warn(
        f"The model explains little: {share:.1%} of the recording's power, on held-out samples "
        f"(an NMSE of {nmse_db:.1f} dB). {remedy}",
        JaxdtafWarning,
        stacklevel=4,
    )
