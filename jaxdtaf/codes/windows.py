"""Windows by name, such as "tukey:0.1": over a pulse, or over the pulses of a train."""

from collections.abc import Callable

import numpy as np

from jaxdtaf.errors import InputError, parse_number, real_number

# Each with its parameter's meaning, default and range, if it has one.
Windows = dict[str, tuple[str, float, float, float] | None]
_WINDOWS: Windows = {
    "rect": None,
    "hann": None,
    "hamming": None,
    "blackman": None,
    "blackmanharris": None,
    "cosine": None,
    "triang": None,
    "tukey": ("tapered share", 0.1, 0, 1),
    "kaiser": ("beta", 6, 0, 100),
    "taylor": ("sidelobe level in dB", 40, 14, 200),
}
_TRAIN_WINDOWS = _WINDOWS | {"binomial": None, "chebyshev": ("sidelobe level in dB", 60, 45, 200)}
_SPELLINGS = {"hanning": "hann", "rectangular": "rect", "boxcar": "rect", "triangle": "triang"}
_SPELLINGS |= {"chebwin": "chebyshev"}
EXAMPLES = "tukey:0.1, hann, hamming, blackman, kaiser:6 or taylor:40"
TRAIN_EXAMPLES = "hamming, hann, binomial, chebyshev:60, kaiser:6 or taylor:40"


def is_window_name(text: str) -> bool:
    """Whether this starts as the name of a window does."""
    return _parts(text)[0] in _WINDOWS


def window_name(text: str) -> str:
    """The checked name in its usual spelling, with any default filled in."""
    return _checked(text, _WINDOWS, EXAMPLES)


def train_window_name(text: str) -> str:
    """`window_name` for a receiver's weights on the pulses of a train."""
    return _checked(text, _TRAIN_WINDOWS, TRAIN_EXAMPLES)


def _checked(text: str, known: Windows, examples: str) -> str:
    kind, *numbers = _parts(text)
    if kind not in known or len(numbers) > (known[kind] is not None):
        raise InputError(f"The window is {text!r}; give a name such as {examples}.")
    if (parameter := known[kind]) is None:
        return kind
    name, default, *limits = parameter
    name = f"A {kind} window's {name}"
    value = real_number(name, parse_number(name, numbers[0]) if numbers else default, *limits)
    return f"{kind}:{value!r}".removesuffix(".0")


def window(name: str, count: int) -> np.ndarray:
    """The window at the middles of `count` equal parts of its span, so that no value is 0.

    A Taylor window is SciPy's with the `nbar` of `taylor_nbar`, and not with its default of 4.
    """
    kind, *numbers = _parts(window_name(name))
    if kind in _IN_NUMPY:
        return _IN_NUMPY[kind](2 * count + 1, *map(float, numbers))[1::2]
    from scipy.signal import get_window, windows

    if kind == "taylor":
        return windows.taylor(count, taylor_nbar(float(numbers[0])), float(numbers[0]))
    return get_window((kind, *map(float, numbers)), 2 * count + 1, fftbins=False)[1::2]


def _tukey(count: int, share: float) -> np.ndarray:
    from_end = 1 - np.abs(np.linspace(-1, 1, count))
    return np.sin(np.pi / 2 * np.minimum(from_end / share, 1)) ** 2 if share else np.ones(count)


# The usual tapers do without `scipy.signal`, which takes a second to load.
_IN_NUMPY: dict[str, Callable[..., np.ndarray]] = {
    "hamming": np.hamming,
    "hann": np.hanning,
    "blackman": np.blackman,
    "kaiser": np.kaiser,
    "tukey": _tukey,
}


def taylor_nbar(level_db: float) -> int:
    """The usual `nbar` for sidelobes this far down: ⌈2A² + 1/2⌉, for cosh(πA) = 10^(level/20).

    That is 4 at 30 dB, 7 at 40 dB and 9 at 50 dB.
    """
    width = np.arccosh(10 ** (level_db / 20)) / np.pi
    return int(np.ceil(2 * width**2 + 0.5))


def pulse_weights(name: str, count: int) -> np.ndarray:
    """The symmetric window of `count` points, as SciPy and MATLAB have it.

    A Taylor window has the `nbar` of `taylor_nbar`, and not their default of 4.
    """
    from scipy.signal import get_window
    from scipy.stats import binom

    kind, *numbers = _parts(train_window_name(name))
    if kind == "binomial":
        return binom.pmf(np.arange(count), count - 1, 0.5)
    if kind == "taylor":
        return window(name, count)
    which = kind.replace("chebyshev", "chebwin"), *map(float, numbers)
    return get_window(which, count, fftbins=False).clip(min=0)


def _parts(text: str) -> list[str]:
    kind, *numbers = text.strip().lower().replace("_", "").split(":")
    return [_SPELLINGS.get(kind := kind.replace("-", ""), kind), *numbers]
