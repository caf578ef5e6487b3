"""`calibrate`: from recordings, or from aligned samples, to a model of the transmitter."""

import math
import os
import warnings
from collections.abc import Sequence
from numbers import Number
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdtaf.bench.calibration.captures import checked_pair
from jaxdtaf.bench.calibration.pairs import Pair, checked_samples
from jaxdtaf.bench.measurement import Measurement
from jaxdtaf.bench.measuring import Report, Setup, measure_recording
from jaxdtaf.bench.sent import Sent
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number
from jaxdtaf.io.blocks import Recording, open_recording
from jaxdtaf.io.options import Options
from jaxdtaf.io.read import in_hertz
from jaxdtaf.problem.calibrated import SAME_RATE
from jaxdtaf.problem.units import Quantity
from jaxdtaf.runs.result import Design

if TYPE_CHECKING:  # stages need JAX
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

# A recording with this many times the samples that were sent has room for two pulses, so they are
# looked for. A shorter one is taken as it is.
SEARCHED_FROM = 2


def calibrate(
    sent: Any,
    recorded: Any = None,
    *,
    sample_rate: Quantity | None = None,
    amplitude: float | Sequence[float] | None = None,
    conjugate: bool = False,
    allow_clipping: bool = False,
    progress: Report | None = None,
) -> "TransmitterModel":
    """Fit a model of the transmitter, whose form and size are chosen on held-out samples.

    The model is a `Stage`. Put it into a problem's `chain` to design through it. For aligned
    samples, `model(sent, 1)` estimates `recorded`, sample for sample. There is a warning if the
    model explains little.

    Args:
        sent: A `Measurement`; or what the converter was given, as `measure` takes it. For several
            signals, give a list of any of these.
        recorded: For each signal that is no `Measurement`, its recording. Samples that are less
            than twice as many as were sent are taken as aligned, but for a delay. Any other
            recording goes through `measure`.
        sample_rate: That of the samples, in hertz or with a unit. The model keeps it.
        amplitude: The highest magnitude at which the converter sent each signal. By default it is
            that of the samples, and for a `Design` that at which `export` writes it.
        conjugate, allow_clipping: As for `measure`, which takes the other facts of a recording too.
        progress: Is called with the name of each step, and the share of it that is done.

    Examples:
        >>> import jaxdtaf as jd
        >>> import numpy as np
        >>> sent = np.random.default_rng(0).normal(size=(300, 2)) @ [0.2, 0.2j]
        >>> model = jd.calibrate(sent, sent + 0.01 * sent.conj())
        >>> round(model.impairments.image_db.value), model.nmse_db < -60
        (-40, True)
    """
    rate, signals = in_hertz("The sample rate", sample_rate), _several(sent)
    setup = Setup(sample_rate=rate, conjugate=conjugate, allow_clipping=allow_clipping)
    recordings = [None] * len(signals) if recorded is None else _several(recorded)
    if len(signals) != len(recordings) or not signals:
        raise InputError(
            f"There are {len(signals)} signals and {len(recordings)} recordings; give one "
            "recording for each signal."
        )
    amplitudes = checked_amplitudes(amplitude, len(signals))
    found = [_observed(*each, setup, progress) for each in zip(signals, recordings, strict=True)]
    for note in (note for each in found for note in each.notes):
        warnings.warn(note, JaxdtafWarning, stacklevel=2)
    return model_of(found, amplitudes, progress)


class Observation(NamedTuple):
    """One signal's pairs, which are several for a train; their sample rate; and how they came."""

    pairs: list[Pair]
    sample_rate: float | None
    description: str
    notes: tuple[str, ...] = ()

    @classmethod
    def of_files(
        cls, sent: Sent, recording: Recording, setup: Setup, progress: Report | None = None
    ) -> "Observation":
        """From a recording of pulses, or from one that is aligned already."""
        own = sent.at_rates(setup.sent_rate, setup.chip_rate, rate := setup.rate_of(recording))
        is_alike = rate is None or math.isclose(rate, own.sample_rate or rate, rel_tol=SAME_RATE)
        is_alike &= not (setup.carrier or (recording.is_real and own.rows.imag.any()))
        if not (is_alike and len(own.rows) == 1 and recording.count < SEARCHED_FROM * own.count):
            found = measure_recording(sent, recording, setup, progress)
            return cls.of_measurement(found)._replace(notes=found.notes)
        capture = cls.of_capture(_as_played(own)[0], recording, setup, own.sample_rate)
        return capture._replace(notes=(*own.notes, *recording.notes, *capture.notes))

    @classmethod
    def of_capture(
        cls, sent: np.ndarray, recording: Recording, setup: Setup, sample_rate: float | None
    ) -> "Observation":
        """From aligned samples."""
        pair, notes = checked_pair(sent, recording, setup, sample_rate)
        late = f", of which the recording is {pair.delay} late" * bool(pair.delay)
        return cls([pair], sample_rate, f"{len(pair.covered):,} aligned samples{late}", (*notes,))

    @classmethod
    def of_measurement(cls, found: Measurement) -> "Observation":
        """From averaged pulses."""
        rows = zip(_as_played(found.source), np.atleast_2d(found.average), strict=True)
        if found.source.is_periodic:
            pairs = [Pair.of_period(*row, found.noise_power) for row in rows]
        else:
            pairs = [Pair(*row, found.lead, found.noise_power) for row in rows]
        noise = f"its noise alone is an NMSE of {found.noise_nmse_db:.1f} dB"
        return cls(pairs, found.sample_rate, f"the average of {found.pulses} pulses; {noise}")

    def at(self, amplitude: float | None) -> list[Pair]:
        """The pairs, with the highest sample that was sent at any amplitude that is stated."""
        if amplitude is None:
            return self.pairs
        scale = amplitude / max(np.abs(pair.sent).max() for pair in self.pairs)
        return [pair._replace(sent=scale * pair.sent) for pair in self.pairs]


def checked_amplitudes(given: float | Sequence[float] | None, count: int) -> list[float | None]:
    """An amplitude for each of so many signals, or None for each."""
    if given is None:
        return [None] * count
    values = np.atleast_1d(given).tolist()
    if len(values) not in (1, count):
        raise InputError(
            f"There are {len(values)} amplitudes for {count} signals; give one, or one for each."
        )
    values *= count // len(values)
    return [real_number("An amplitude", value, 0, exclusive=True) for value in values]


def model_of(
    observations: list[Observation], amplitudes: list[float | None], progress: Report | None = None
) -> "TransmitterModel":
    """The model that is fitted to all the observations, which must be at one sample rate."""
    from jaxdtaf.bench.calibration.fitting import fitted_model

    rates = [each.sample_rate for each in observations if each.sample_rate is not None]
    if rates and not math.isclose(min(rates), max(rates), rel_tol=SAME_RATE):
        raise InputError(
            f"The signals were sent at {min(rates):.10g} and at {max(rates):.10g} samples a "
            "second, and a model holds at one rate; calibrate for each by itself."
        )
    pairs = [pair for each, x in zip(observations, amplitudes, strict=True) for pair in each.at(x)]
    report = progress or (lambda step, done: None)
    return fitted_model(pairs, rates[0] if rates else None, lambda done: report("fitting", done))


def _as_played(sent: Sent) -> np.ndarray:
    """The rows on the converter's scale. A design's are as `export` writes them by default."""
    if sent.design is None:
        return sent.rows
    if (model := sent.design.problem.link.chain.model) is None:
        return sent.rows / np.abs(sent.rows).max()
    return model.amplitude * sent.rows / np.abs(sent.rows).max(axis=-1, keepdims=True)


def _several(given: Any) -> list[Any]:
    """The items of a list of signals, the rows of a complex matrix, or else the one signal."""
    if isinstance(given, list | tuple):
        return [given] if given and isinstance(given[0], Number) else list(given)
    is_matrix = getattr(given, "ndim", 0) == 2 and min(given.shape) > 1 and np.iscomplexobj(given)
    return list(given) if is_matrix else [given]


def _observed(sent: Any, recorded: Any, setup: Setup, progress: Report | None) -> Observation:
    if isinstance(sent, Measurement) != (recorded is None):
        raise InputError(
            "Give a Measurement by itself, or else what was sent and its recording, as in "
            "calibrate(sent, recorded)."
        )
    if isinstance(sent, Measurement):
        return Observation.of_measurement(sent)
    if isinstance(recorded, str | os.PathLike):
        recording = open_recording(recorded, Options())
    elif isinstance(sent, str | os.PathLike | Design):
        recording = Recording.of(recorded)
    else:
        sent, recorded = checked_samples("sent", sent), checked_samples("recorded", recorded)
        recording = Recording.of(recorded)
        if len(recorded) < SEARCHED_FROM * len(sent):
            return Observation.of_capture(sent, recording, setup, setup.sample_rate)
    given = setup.read(sent, recording) if isinstance(sent, str | os.PathLike) else Sent.of(sent)
    return Observation.of_files(given, recording, setup, progress)
