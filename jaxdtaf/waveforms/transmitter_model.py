"""The stage that `calibrate` fits to a transmitter's recordings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxdtaf.codes.arrays import as_parts, from_parts
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.waveforms import cascade as cascades
from jaxdtaf.waveforms import memory_polynomial
from jaxdtaf.waveforms.cascade import Cascade, Leads, Samples
from jaxdtaf.waveforms.memory_polynomial import delayed
from jaxdtaf.waveforms.parameters import Value, as_value
from jaxdtaf.waveforms.stages import Stage, is_traced

if TYPE_CHECKING:
    from jaxdtaf.waveforms.impairments import Impairments

MOST_SAMPLES = 2**24  # of a delay or a length that a file states


class Evidence(NamedTuple):
    """What the recordings showed, on which the doubts about a design rest.

    Attributes:
        nmse_db: The model's error on held-out samples, over the recordings' power.
        band: The frequencies, in cycles per sample, that held 99 % of what was sent.
        duration: The samples of the longest signal that was sent.
        sweep: 1 if all that was sent swept upwards, −1 if downwards, and otherwise 0. One chirp
            ties frequency to time, and so cannot tell a droop from a filter's slope.
        deviations: Rows of random changes to the cascade's numbers, which fit about as well.
        uncertainty: The power by which those change the measured signals' output, over its own.
        misfit: The spectrum of the error that is not noise, by FFT bin, over the output's power.
    """

    nmse_db: float
    band: np.ndarray
    duration: float
    sweep: int
    deviations: np.ndarray
    uncertainty: float
    misfit: np.ndarray


class TransmitterModel(Stage):
    """A model of a transmitter, which `calibrate` fits and `load_transmitter` reads.

    It has a mixer's image and leak, a filter, an amplifier that compresses and droops, and a second
    filter. A memory polynomial adds whatever else the recordings call for.

    Called by itself, it takes samples on the scale of those that were sent, and estimates their
    recording. In a problem's chain, each pulse is first scaled so that its highest sample is
    `amplitude`, as `export` writes it, and the output has all the ringing of the filters.

    Attributes:
        sample_rate: The rate in hertz at which it holds, if that was known.
        peak: The highest magnitude that was sent to measure it, on the converter's scale.
        amplitude: In a chain, the highest magnitude that is sent. It is `peak` unless `at` sets it.
        nmse_db: Its normalised mean squared error, on samples that were held out of the fit.
        impairments: What it has found: the image, the ripple, the compression, the droop and any
            reflections.
    """

    is_analogue: ClassVar[bool] = True
    cascade: Cascade
    memory: np.ndarray
    gain: complex
    peak: float
    amplitude: float | None
    evidence: Evidence
    leads: Leads = eqx.field(static=True)
    memory_lead: int = eqx.field(static=True)
    delay: int = eqx.field(static=True)
    added: int = eqx.field(static=True)
    sample_rate: float | None = eqx.field(static=True)

    def __init__(self, **values: Any) -> None:
        """Check the values that `arguments` or a file gives."""
        read = _Values(values)
        self.cascade = Cascade(*(read.array(name, 1) for name in Cascade._fields))
        self.memory = read.array("memory", 3)
        self.gain, self.peak = complex(read.array("gain", 0)), read.positive("peak")
        self.amplitude = read.positive("amplitude") if read.has("amplitude") else None
        self.sample_rate = read.positive("sample_rate") if read.has("sample_rate") else None
        self.leads = Leads(
            read.whole("input_lead", 0, len(self.cascade.input_taps) - 1),
            read.whole("output_lead", 0, len(self.cascade.output_taps) - 1),
        )
        self.memory_lead = read.whole("memory_lead", 0, len(self.memory) - 1)
        self.delay, self.added = (read.whole(name, -MOST_SAMPLES) for name in ("delay", "added"))
        self.evidence = Evidence(
            nmse_db=float(read.array("nmse_db", 0).real),
            band=read.array("band", 1).real,
            duration=read.positive("duration"),
            sweep=read.whole("sweep", -1, 1),
            deviations=read.array("deviations", 2),
            uncertainty=read.positive("uncertainty"),
            misfit=np.abs(read.array("misfit", 1)),
        )
        sizes = len(self.cascade.mixer), len(self.evidence.band), self.evidence.deviations.shape[1]
        if (
            sizes != (2, 2, sum(map(len, self.cascade)))
            or len(self.cascade.droop) not in (0, 2)
            or not (self.memory.shape[1] % 2 and self.memory.size and self.evidence.misfit.size)
        ):
            raise InputError("The sizes of the model's arrays do not agree; calibrate it again.")

    def __call__(self, samples: ArrayLike, rate: int = 1) -> Array:
        samples = _as_array(samples, is_traced(self))
        if self.amplitude is None:
            whole = self._whole_output(samples / self.peak) * (self.gain * self.peak)
            count = self.output_length(len(samples), rate)
            return delayed(whole, self.delay - self._margins[0], count)  # type: ignore[return-value]
        highest = (samples.real**2 + samples.imag**2).max() ** 0.5
        drive = self.amplitude / self.peak
        return self._whole_output(samples * (drive / highest)) / drive  # type: ignore[return-value]

    def output_length(self, count: int, rate: int) -> int:
        return max(1, count + (self.added if self.amplitude is None else sum(self._margins)))

    def periodic(self, samples: Array, rate: int) -> Array:
        count, before, after = len(samples), *self._margins
        earlier, later = -(-after // count) + 1, -(-before // count)
        output = self(jnp.tile(samples, earlier + 1 + later), rate)
        return output[before + earlier * count :][:count]

    def at(self, amplitude: float) -> Self:
        """The stage for a chain whose highest sample is sent at this amplitude."""
        if not is_traced(amplitude):
            amplitude = real_number("The amplitude", amplitude, 0, exclusive=True)
        return eqx.tree_at(lambda model: model.amplitude, self, amplitude, is_leaf=_is_none)

    def deviated(self, change: np.ndarray) -> Self:
        """The model with this change to its cascade's numbers, laid end to end."""
        ends = np.cumsum([len(part) for part in self.cascade])
        parts = np.split(np.concatenate(self.cascade) + change, ends[:-1])
        return eqx.tree_at(lambda model: model.cascade, self, Cascade(*parts))

    @property
    def nmse_db(self) -> float:
        return self.evidence.nmse_db

    @property
    def drive_db(self) -> float:
        """The `amplitude` over the `peak` that was measured."""
        return 20 * float(np.log10((self.amplitude or self.peak) / self.peak))

    @property
    def impairments(self) -> "Impairments":
        from jaxdtaf.waveforms.impairments import impairments_of

        return impairments_of(self)

    @property
    def has_memory_polynomial(self) -> bool:
        """Whether the recordings called for one."""
        return self.memory.size > 1

    @property
    def members(self) -> dict[str, Any]:
        """The arrays and the numbers that make it again, by name."""
        own = "memory", "memory_lead", "gain", "peak", "amplitude", "delay", "added", "sample_rate"
        found = self.cascade._asdict() | self.evidence._asdict()
        found |= {"input_lead": self.leads.input, "output_lead": self.leads.output}
        found |= {name: getattr(self, name) for name in own}
        return {name: value for name, value in found.items() if value is not None}

    @property
    def parameters(self) -> dict[str, Value]:  # type: ignore[override]
        """The model's `members`, with the numbers in arrays."""
        return {name: as_value(value) for name, value in self.members.items()}

    def arguments(self) -> dict[str, Any]:
        """The arguments that make it again, as values that JSON can hold."""
        arrays = {name: np.asarray(value) for name, value in self.members.items()}
        return {k: as_parts(x) if np.iscomplexobj(x) else x.tolist() for k, x in arrays.items()}

    def __str__(self) -> str:
        drive = 0 if is_traced(self) else round(self.drive_db, 2)
        return "calibrated transmitter" + f" at {drive:+g} dB" * bool(drive)

    def __repr__(self) -> str:
        error = "" if is_traced(self) else f", NMSE {self.nmse_db:.2f} dB"
        return f"<TransmitterModel{error}>"

    @property
    def _margins(self) -> tuple[int, int]:
        """The samples by which the output starts before the input, and ends after it."""
        taps = len(self.cascade.input_taps) + len(self.cascade.output_taps) - 2
        before, memory_tail = sum(self.leads), len(self.memory) - 1 - self.memory_lead
        return max(before, self.memory_lead), max(taps - before, memory_tail)

    def _whole_output(self, samples: Samples) -> Samples:
        xp, margins = samples.__array_namespace__(), self._margins
        is_on, samples = np.pad(np.ones(len(samples)), margins), xp.pad(samples, margins)
        cascade = Cascade(*(xp.asarray(part, samples.dtype) for part in self.cascade))
        output = cascades.output(cascade, self.leads, samples, is_on)
        if not self.has_memory_polynomial:
            return output
        memory = xp.asarray(self.memory, samples.dtype)
        return output + memory_polynomial.output(memory, self.memory_lead, samples)


def _is_none(leaf: object) -> bool:
    return leaf is None


def _as_array(samples: ArrayLike, needs_jax: bool) -> Samples:
    """Complex samples, which stay NumPy's, and so in double precision, unless JAX has a part."""
    if needs_jax or isinstance(samples, Array):
        return jnp.asarray(samples).astype(jnp.result_type(samples, 1j))
    return np.asarray(samples, complex)


class _Values(NamedTuple):
    """A model's values by name, as a file or a result's description has them."""

    values: Mapping[str, Any]

    def has(self, name: str) -> bool:
        return self.values.get(name) is not None

    def array(self, name: str, axes: int) -> np.ndarray:
        try:
            array = np.array(from_parts(self.values[name]), complex)
        except (KeyError, TypeError, ValueError):
            array = np.array(np.nan)
        if array.ndim != axes or not np.isfinite(array).all():
            raise InputError(f"The model's {name} is missing or damaged; calibrate it again.")
        return array

    def positive(self, name: str) -> float:
        return real_number(f"The model's {name}", self.array(name, 0).real, 0, exclusive=True)

    def whole(self, name: str, low: int, high: int = MOST_SAMPLES) -> int:
        return whole_number(f"The model's {name}", float(self.array(name, 0).real), low, high)
