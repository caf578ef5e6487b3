"""The pulse through which each chip is sent."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxdtaf.codes import unit_power
from jaxdtaf.errors import InputError, parse_number, real_number, whole_number
from jaxdtaf.waveforms.spectra import correlation
from jaxdtaf.waveforms.stages import Modulator, checked_vector, folded, is_traced

DEFAULT_RATE = 8  # samples a chip: at 4, peaks of up to 5 dB hide between the sampled delays
MAX_RATE, MAX_SPAN = 64, 64  # samples a chip, and chips
RRC_SPAN = 8  # chips, which leaves out under 0.1 % of the energy from a roll-off of 0.15 up
GAUSSIAN_DEVIATIONS = 4  # on each side, where the pulse is 70 dB down
LEAST_BANDWIDTH = 0.02  # of a Gaussian pulse, which then still fits MAX_SPAN
SKIRT = 0.1  # −20 dB: a pulse's own correlation above this is part of the main lobe
_EXAMPLES = "rrc:0.35, gaussian:0.5, half-sine or rect"

PulseSamples = Float[np.ndarray, " samples"]


class Pulse(Modulator):
    """The samples of one chip's pulse, each held until the next. It is the first stage of a chain.

    Args:
        shape: Samples, real or complex, on any scale. Or a name: "rrc:0.35" (root-raised-cosine,
            with its roll-off), "gaussian:0.5" (with its 3 dB bandwidth, in cycles per chip),
            "half-sine" or "rect". The first two take a span in chips too, as in "rrc:0.35:12".
        rate: Samples a chip. For a name, 8 by default.

    Attributes:
        values: The samples as an array, which is the pytree's one leaf.

    Examples:
        >>> import jaxdtaf as jd
        >>> pulse = jd.Pulse("rrc:0.35")
        >>> pulse.rate, len(pulse.values), pulse.main_lobe
        (8, 65, 2)
    """

    values: Any
    made_as: str | None = eqx.field(static=True)

    def __init__(self, shape: Any, rate: int | None = None) -> None:
        is_name = isinstance(shape, str)
        if rate is None and not is_name:
            raise InputError(
                "A pulse's samples need their rate; say how many make a chip, with --pulse-rate "
                "(Pulse(samples, rate))."
            )
        rate = DEFAULT_RATE if rate is None else rate
        rate = whole_number("The pulse's rate, in samples a chip,", rate, 1, MAX_RATE)
        self.made_as, self.values = (
            _named(shape, rate) if is_name else (None, _checked(shape, rate))
        )
        self.rate = rate

    def __call__(self, samples: Any, rate: int) -> Any:
        """The waveform of these chips, whose mean power is about theirs."""
        return math.sqrt(self.rate) * self.shaped(samples)

    def periodic(self, samples: Any, rate: int) -> Any:
        return folded(self(samples, rate), len(samples) * self.rate)

    def output_length(self, count: int, rate: int) -> int:
        return (count - 1) * self.rate + len(self.values)

    def shaped(self, entries: Any) -> Any:
        """Σ_n entries[n]·p[m − n·rate] along the last axis, for p at unit energy."""
        xp: Any = np if isinstance(entries, np.ndarray) else jnp
        count, span = entries.shape[-1], self.span
        polyphase = xp.pad(self.unit, (0, -len(self.values) % self.rate)).reshape(span, -1)[::-1]
        padded = xp.pad(entries, [(0, 0)] * (entries.ndim - 1) + [(span - 1, span - 1)])
        overlapping = xp.stack([padded[..., k : k + count + span - 1] for k in range(span)], -1)
        with jax.default_matmul_precision("highest"):  # a GPU would round to 10 bits
            samples = overlapping.reshape(-1, span) @ polyphase.astype(xp.result_type(entries, 1j))
        return samples.reshape(*entries.shape[:-1], -1)[..., : self.output_length(count, self.rate)]

    def windows(self, samples: np.ndarray) -> np.ndarray:
        """A view with the samples under each chip's pulse along a new last axis."""
        return sliding_window_view(samples, len(self.values), -1)[..., :: self.rate, :]

    @property
    def name(self) -> str | None:
        """The name that it was made by, unless an optimiser has changed its samples since."""
        if self.made_as is None or is_traced(self):
            return None
        return (
            self.made_as * np.array_equal(self.values, _named(self.made_as, self.rate)[1]) or None
        )

    @property
    def samples(self) -> tuple[complex, ...]:
        """The samples as they were given."""
        return tuple(self.values.tolist())

    @property
    def unit(self) -> Complex[Any, " samples"]:
        """The samples at unit energy."""
        if is_traced(self):
            return self.values / jnp.linalg.norm(self.values)
        return unit_power(np.asarray(self.values)) / math.sqrt(len(self.values))

    @property
    def span(self) -> int:
        """The chips that the pulse reaches into."""
        return -(-len(self.values) // self.rate)

    @property
    def is_rectangular(self) -> bool:
        """Whether it is constant over exactly one chip."""
        return not is_traced(self) and self.samples == self.samples[:1] * self.rate

    @property
    def main_lobe(self) -> int:
        """The first whole delay from which its own correlation stays 20 dB down."""
        if is_traced(self):
            values = getattr(self.values, "to_concrete_value", lambda: None)()
            if values is None:
                raise InputError(
                    "A traced pulse's main lobe is not known; say where it ends with min_delay=."
                )
            with jax.ensure_compile_time_eval():
                return Pulse(np.asarray(values), self.rate).main_lobe
        last = np.flatnonzero(np.abs(self.ambiguity(np.arange(len(self.values)), 0.0)) > SKIRT)
        return int(last[-1]) // self.rate + 1

    def ambiguity(self, lags: np.ndarray, frequencies: Any) -> np.ndarray:
        """χ = Σ p[m + lag]·conj(p[m])·exp(−j2πfm), in samples: (*frequencies, *lags)."""
        size = len(self.values)
        tones = np.exp(2j * np.pi * np.multiply.outer(frequencies, np.arange(size)))
        cuts = correlation(self.unit, self.unit * tones)
        return cuts[..., lags % cuts.shape[-1]] * (np.abs(lags) < size)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ p[m]·exp(−j2πfm), for f in cycles per sample."""
        turns = np.multiply.outer(frequencies, np.arange(len(self.values)))
        return np.exp(-2j * np.pi * turns) @ self.unit

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, which `Problem` takes as a pulse too."""
        samples = np.array(self.samples, complex)
        parts = {"real": samples.real.tolist(), "imag": samples.imag.tolist()}
        return ({"name": self.name} if self.name else parts) | {"rate": self.rate}

    def __str__(self) -> str:
        return self.name or f"{len(self.values)} samples"

    def __repr__(self) -> str:
        shape = self.name or (self.values if is_traced(self) else list(self.samples))
        return f"Pulse({shape!r}, {self.rate})"


def as_pulse(given: Any) -> Pulse | None:
    """A `Pulse`, its name, or its `to_dict`."""
    if given is None or isinstance(given, Pulse):
        return given
    if not isinstance(given, Mapping):
        return Pulse(given)
    try:
        name = given.get("name")
        shape = name or np.array(given["real"], float) + 1j * np.array(given["imag"], float)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The pulse is {given!r:.60}; give a Pulse, or {_EXAMPLES}.") from None
    return Pulse(shape, given.get("rate"))


def is_pulse_name(text: str) -> bool:
    """Whether this starts as the name of a pulse does."""
    return _parts(text)[0] in _SHAPES


def _root_raised_cosine(rate: int, roll_off: float = 0.35, span: float = RRC_SPAN) -> PulseSamples:
    b = real_number("A root-raised-cosine's roll-off", roll_off, 0, 1)
    t = _times(rate, span)
    is_singular = np.isclose(4 * b * t, 1, rtol=1e-8, atol=0)
    values = (1 - b) * np.sinc((1 - b) * t) + 4 * b / np.pi * np.cos(np.pi * (1 + b) * t)
    values /= np.where(is_singular, 1, 1 - (4 * b * t) ** 2)
    if is_singular.any():
        angle = np.pi / (4 * b)
        limit = (1 + 2 / np.pi) * np.sin(angle) + (1 - 2 / np.pi) * np.cos(angle)
        values[is_singular] = b / math.sqrt(2) * limit
    return values


def _gaussian(rate: int, bandwidth: float = 0.5, span: float | None = None) -> PulseSamples:
    name = "A Gaussian pulse's bandwidth, in cycles per chip,"
    bandwidth = real_number(name, bandwidth, LEAST_BANDWIDTH, rate / 2)
    deviation = math.sqrt(math.log(2)) / (2 * np.pi * bandwidth)
    span = math.ceil(2 * GAUSSIAN_DEVIATIONS * deviation) if span is None else span
    return np.exp(-0.5 * (_times(rate, span) / deviation) ** 2)


def _times(rate: int, span: float) -> PulseSamples:
    """The distance in chips of each sample from the middle, with one on both ends of the span."""
    count = whole_number("A pulse's span in chips", span, 1, MAX_SPAN) * rate
    return np.abs(np.arange(count + 1) - count / 2) / rate


# Each with the most numbers that may follow its name.
_SHAPES: dict[str, tuple[Callable[..., PulseSamples], int]] = {
    "rrc": (_root_raised_cosine, 2),
    "gaussian": (_gaussian, 2),
    "half-sine": (lambda rate: np.sin(np.pi * (np.arange(rate) + 0.5) / rate), 0),
    "rect": (np.ones, 0),
}
_SPELLINGS = {"gauss": "gaussian", "halfsine": "half-sine", "rectangular": "rect"}


def _parts(text: str) -> list[str]:
    kind, *numbers = text.strip().lower().replace("_", "-").split(":")
    return [_SPELLINGS.get(kind, kind), *numbers]


@cache
def _named(text: str, rate: int) -> tuple[str, PulseSamples]:
    kind, *parts = _parts(text)
    if kind not in _SHAPES or len(parts) > _SHAPES[kind][1]:
        raise InputError(f"The pulse is {text!r}; give its samples, or a name like {_EXAMPLES}.")
    if rate < 2 and kind != "rect":
        raise InputError(f"One sample a chip cannot show the pulse {text}; raise its rate.")
    numbers = [parse_number(f"A number in the pulse {text!r}", part) for part in parts]
    name = ":".join([kind, *(repr(number).removesuffix(".0") for number in numbers)])
    samples = _SHAPES[kind][0](rate, *numbers)
    samples.flags.writeable = False
    return name, samples


def _checked(values: Any, rate: int) -> Any:
    samples = checked_vector("pulse", values, _EXAMPLES)
    if is_traced(samples):
        return samples
    samples = np.trim_zeros(samples)  # a delay changes no level
    if len(samples) > MAX_SPAN * rate + 1:
        raise InputError(
            f"The pulse's {len(samples):,} samples, at {rate} a chip, span more than {MAX_SPAN} "
            "chips; give the pulse of one chip, not a whole waveform, and check its rate."
        )
    return samples
