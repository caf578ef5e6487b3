"""How far a calibrated transmitter's error could move a level, and whether a design has strayed."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdtaf.codes import CodeLike, Filtered
from jaxdtaf.errors import InputError
from jaxdtaf.problem import Problem
from jaxdtaf.proof.evaluation import transmitted
from jaxdtaf.proof.phase_errors import draws_for, level_db
from jaxdtaf.waveforms.spectra import power_spectrum, sweep_direction

if TYPE_CHECKING:  # stages need JAX
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

# A waveform has strayed from the measured signals if it passes any of these.
LOUDER_DB = 0.1  # over their peak
LONGER = 1.25  # times their duration, beyond which a droop is no longer known
OUTSIDE_SHARE = 0.03  # of its power outside the band that held 99 % of theirs
LESS_CERTAIN_DB = 10.0  # in what the model leaves open of its output, against that of theirs


class ModelError(NamedTuple):
    """What a level that is proven for a calibrated model may come to on the transmitter itself.

    Attributes:
        level_db: The highest NTPSL of a few transmitters that fit the recordings as well as the
            model does. It is an estimate, and None if it would take long.
        nmse_db: The model's error on held-out samples.
        strays: A sentence for each way in which the waveform is unlike those that were measured.
    """

    level_db: float | None
    nmse_db: float
    strays: tuple[str, ...]


def model_error(code: CodeLike, problem: Problem | None = None) -> ModelError:
    """Estimate how far the error of the chain's calibrated transmitter could move the level.

    The receiver stays as it is, since it knows only the model.

    Args:
        code: A vector of chips, a set, or a `Design`, whose own problem is then the default.
        problem: The region, and a chain that holds a model from `calibrate`.
    """
    if (found := model_error_of(*transmitted(code, problem))) is None:
        raise InputError(
            "The problem has no calibrated transmitter; put a model from calibrate into its chain=."
        )
    return found


def model_error_of(pair: Filtered, problem: Problem) -> ModelError | None:
    """`model_error` for a pair that has been checked already; None if there is no model."""
    link, stages = problem.link, problem.stages
    if (model := link.chain.model) is None or not link.chain.can_run:
        return None
    from jaxdtaf.waveforms import uncertainty
    from jaxdtaf.waveforms.running import after

    rng, chips = np.random.default_rng(0), link.by_pulse(pair.code[None])
    given, place = link.chain.digital.sent(chips), len(link.chain.digital.stages)
    inputs = given.reshape(-1, given.shape[-1])
    outputs = np.array([model(row) for row in inputs])
    unknown = np.stack([uncertainty.parameter_errors(model, row) for row in inputs], axis=1)
    misfit = np.stack([uncertainty.misfit_errors(model, row, rng) for row in outputs], axis=1)
    strays = _strays(model, inputs, uncertainty.relative_power(unknown, outputs), link.cyclic)
    sent = link.sent(chips)
    held = link.held(chips, sent, None if pair.filter is None else pair.filter[None])
    exact = after(stages[place : place + 1], given, stages[0].rate, link.cyclic)

    def level_with(errors: np.ndarray) -> float:
        samples = exact + errors[:, : exact.shape[-1]].reshape(exact.shape)
        if rest := stages[place + 1 :]:
            samples = after(rest, samples, stages[0].rate, link.cyclic)
        return level_db(samples, held, problem)

    levels = map(level_with, (unknown + misfit)[: draws_for(problem)])
    return ModelError(max(levels, default=None), model.nmse_db, strays)


def _strays(
    model: "TransmitterModel", inputs: np.ndarray, uncertainty: float, is_periodic: bool
) -> tuple[str, ...]:
    evidence, found = model.evidence, []
    if model.drive_db > LOUDER_DB:
        found.append(f"Its peak is {model.drive_db:.1f} dB over any that was measured.")
    if is_periodic and len(model.cascade.droop):
        found.append("It is sent without a gap, and the droop was fitted from a cold start.")
    elif (times := inputs.shape[-1] / evidence.duration) > LONGER:
        found.append(f"It lasts {times:.2g} times as long as any signal that was measured.")
    if evidence.sweep and (sweep_direction(inputs) == -evidence.sweep).any():
        found.append("It sweeps the other way than all that was measured.")
    power = power_spectrum(inputs).mean(axis=0)
    frequencies = np.fft.fftshift(np.fft.fftfreq(len(power)))
    is_outside = (frequencies < evidence.band[0]) | (frequencies > evidence.band[1])
    if (share := power[is_outside].sum() / power.sum()) > OUTSIDE_SHARE:
        found.append(f"It has {share:.0%} of its power outside the band that was measured.")
    if (growth_db := 10 * np.log10(uncertainty / evidence.uncertainty + 1e-30)) > LESS_CERTAIN_DB:
        found.append(
            f"The model is {growth_db:.0f} dB less certain of its output than of the measured ones."
        )
    return tuple(found)
