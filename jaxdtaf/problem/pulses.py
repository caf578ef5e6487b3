"""The pulse through which each chip is sent."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.codes import unit_power
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.problem.units import parse_number

DEFAULT_RATE = 8  # samples a chip: at 4, peaks of up to 5 dB hide between the sampled delays
MAX_RATE, MAX_SPAN = 64, 64  # samples a chip, and chips
RRC_SPAN = 8  # chips, which leaves out under 0.1 % of the energy from a roll-off of 0.15 up
GAUSSIAN_DEVIATIONS = 4  # on each side, where the pulse is 70 dB down
LEAST_BANDWIDTH = 0.02  # of a Gaussian pulse, which then still fits MAX_SPAN
SKIRT = 0.1  # −20 dB: a pulse's own correlation above this is part of the main lobe
_EXAMPLES = "rrc:0.35, gaussian:0.5, half-sine or rect"

Samples = Float[np.ndarray, " samples"]


@dataclass(frozen=True, init=False, repr=False)
class Pulse:
    """The samples of one chip's pulse, each held until the next.

    Args:
        shape: Samples, real or complex, on any scale. Or a name: "rrc:0.35" (root-raised-cosine,
            with its roll-off), "gaussian:0.5" (with its 3 dB bandwidth, in cycles per chip),
            "half-sine" or "rect". The first two take a span in chips too, as in "rrc:0.35:12".
        rate: Samples a chip. For a name, 8 by default.
    """

    name: str | None
    rate: int
    samples: tuple[complex, ...]

    def __init__(self, shape: Any, rate: int | None = None) -> None:
        is_name = isinstance(shape, str)
        if rate is None and not is_name:
            raise InputError(
                "A pulse's samples need their rate; say how many make a chip, with --pulse-rate "
                "(Pulse(samples, rate))."
            )
        rate = DEFAULT_RATE if rate is None else rate
        rate = whole_number("The pulse's rate, in samples a chip,", rate, 1, MAX_RATE)
        name, samples = _named(shape, rate) if is_name else (None, _checked(shape, rate))
        for field, value in ("name", name), ("rate", rate), ("samples", tuple(samples.tolist())):
            object.__setattr__(self, field, value)

    @cached_property
    def unit(self) -> Complex[np.ndarray, " samples"]:
        """The samples at unit energy."""
        return unit_power(np.array(self.samples)) / math.sqrt(len(self.samples))

    @property
    def span(self) -> int:
        """The chips that the pulse reaches into."""
        return -(-len(self.samples) // self.rate)

    @property
    def is_rectangular(self) -> bool:
        """Whether it is constant over exactly one chip."""
        return self.samples == self.samples[:1] * self.rate

    @property
    def main_lobe(self) -> int:
        """The first whole delay from which its own correlation stays 20 dB down."""
        last = np.flatnonzero(np.abs(self.ambiguity(np.arange(len(self.samples)), 0.0)) > SKIRT)
        return int(last[-1]) // self.rate + 1

    def ambiguity(self, lags: np.ndarray, frequencies: Any) -> np.ndarray:
        """χ = Σ p[m + lag]·conj(p[m])·exp(−j2πfm), in samples: (*frequencies, *lags)."""
        size = len(self.samples)
        tones = np.exp(2j * np.pi * np.multiply.outer(frequencies, np.arange(size)))
        spectra = np.fft.fft(self.unit, 2 * size) * np.fft.fft(self.unit * tones, 2 * size).conj()
        return np.fft.ifft(spectra)[..., lags % (2 * size)] * (np.abs(lags) < size)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ p[m]·exp(−j2πfm), for f in cycles per sample."""
        turns = np.multiply.outer(frequencies, np.arange(len(self.samples)))
        return np.exp(-2j * np.pi * turns) @ self.unit

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, which `Problem` takes as a pulse too."""
        samples = np.array(self.samples, complex)
        parts = {"real": samples.real.tolist(), "imag": samples.imag.tolist()}
        return ({"name": self.name} if self.name else parts) | {"rate": self.rate}

    def __str__(self) -> str:
        return self.name or f"{len(self.samples)} samples"

    def __repr__(self) -> str:
        return f"Pulse({self.name or list(self.samples)!r}, {self.rate})"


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


def _root_raised_cosine(rate: int, roll_off: float = 0.35, span: float = RRC_SPAN) -> Samples:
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


def _gaussian(rate: int, bandwidth: float = 0.5, span: float | None = None) -> Samples:
    name = "A Gaussian pulse's bandwidth, in cycles per chip,"
    bandwidth = real_number(name, bandwidth, LEAST_BANDWIDTH, rate / 2)
    deviation = math.sqrt(math.log(2)) / (2 * np.pi * bandwidth)
    span = math.ceil(2 * GAUSSIAN_DEVIATIONS * deviation) if span is None else span
    return np.exp(-0.5 * (_times(rate, span) / deviation) ** 2)


def _times(rate: int, span: float) -> Samples:
    """The distance in chips of each sample from the middle, with one on both ends of the span."""
    count = whole_number("A pulse's span in chips", span, 1, MAX_SPAN) * rate
    return np.abs(np.arange(count + 1) - count / 2) / rate


# Each with the most numbers that may follow its name.
_SHAPES: dict[str, tuple[Callable[..., Samples], int]] = {
    "rrc": (_root_raised_cosine, 2),
    "gaussian": (_gaussian, 2),
    "half-sine": (lambda rate: np.sin(np.pi * (np.arange(rate) + 0.5) / rate), 0),
    "rect": (np.ones, 0),
}
_SPELLINGS = {"gauss": "gaussian", "halfsine": "half-sine", "rectangular": "rect"}


def _parts(text: str) -> list[str]:
    kind, *numbers = text.strip().lower().replace("_", "-").split(":")
    return [_SPELLINGS.get(kind, kind), *numbers]


def _named(text: str, rate: int) -> tuple[str, Samples]:
    kind, *parts = _parts(text)
    if kind not in _SHAPES or len(parts) > _SHAPES[kind][1]:
        raise InputError(f"The pulse is {text!r}; give its samples, or a name like {_EXAMPLES}.")
    if rate < 2 and kind != "rect":
        raise InputError(f"One sample a chip cannot show the pulse {text}; raise its rate.")
    numbers = [parse_number(f"A number in the pulse {text!r}", part) for part in parts]
    name = ":".join([kind, *(repr(number).removesuffix(".0") for number in numbers)])
    return name, _SHAPES[kind][0](rate, *numbers)


def _checked(values: Any, rate: int) -> np.ndarray:
    try:
        samples = np.atleast_1d(np.squeeze(np.asarray(values)))
    except (TypeError, ValueError):
        samples = np.zeros((0, 0))
    if samples.dtype.kind not in "iufc" or samples.ndim != 1 or not samples.size:
        raise InputError(f"The pulse is {values!r:.60}; give a vector of samples, or {_EXAMPLES}.")
    if (bad := np.flatnonzero(~np.isfinite(samples))).size:
        raise InputError(
            f"Sample {bad[0]} of the pulse (counting from 0) is {samples[bad[0]]}; "
            "replace every NaN and infinity with a number."
        )
    if not samples.any():
        raise InputError("The pulse is all zeros, so it has no energy; give a nonzero pulse.")
    samples = np.trim_zeros(samples).astype(complex)  # a delay changes no level
    if len(samples) > MAX_SPAN * rate + 1:
        raise InputError(
            f"The pulse's {len(samples):,} samples, at {rate} a chip, span more than {MAX_SPAN} "
            "chips; give the pulse of one chip, not a whole waveform, and check its rate."
        )
    return samples
