"""The errors that a calibrated transmitter's output may have, for any samples that go into it."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

# A deviation is followed for this share of its length, and the change is scaled up. In full it
# would leave the curved valley of the models that fit, and show errors that none of them has.
SMALL_STEP = 1e-4


def parameter_errors(model: "TransmitterModel", samples: np.ndarray) -> np.ndarray:
    """A row for each of the model's deviations, with the change that it makes to the output."""
    output = np.asarray(model(samples))
    others = [model.deviated(SMALL_STEP * change)(samples) for change in model.evidence.deviations]
    return without_gain_and_delay((np.array(others) - output) / SMALL_STEP, output)


def misfit_errors(
    model: "TransmitterModel", output: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As many rows of noise with the spectrum of the model's misfit, and the output's envelope."""
    misfit, shape = model.evidence.misfit, (len(model.evidence.deviations), len(output))
    bins = np.round(np.fft.fftfreq(len(output)) * len(misfit)).astype(int)
    spectra = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * np.sqrt(misfit[bins] / 2)
    return without_gain_and_delay(np.fft.ifft(spectra, norm="ortho") * np.abs(output), output)


def without_gain_and_delay(errors: np.ndarray, output: np.ndarray) -> np.ndarray:
    """The part of each row that changes the output's shape, since no level depends on the rest."""
    slope = np.fft.ifft(np.fft.fft(output) * np.fft.fftfreq(len(output)))
    basis = np.linalg.qr(np.stack([output, slope], axis=1))[0]
    return errors - errors @ basis.conj() @ basis.T


def relative_power(errors: np.ndarray, output: np.ndarray) -> float:
    """The mean power of the errors over that of the output."""
    return float(np.mean(np.abs(errors) ** 2) / np.mean(np.abs(output) ** 2))
