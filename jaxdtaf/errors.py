"""The errors and warnings that the package raises, and the checks that most inputs share."""

import math
import numbers
import re
from typing import Any

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


class InputError(ValueError):
    """Bad input. The message gives the cause, the value and the remedy."""


class JaxdtafWarning(UserWarning):
    """The request is valid, but its result or its cost may surprise."""


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high], or raise `InputError`."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise InputError(f"{name} is {value}; give a whole number {span}.")
    return int(value)


def real_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    exclusive: bool = False,
) -> float:
    """Return `value` as a finite float between `low` and `high`, or raise `InputError`."""
    number = math.nan
    if not isinstance(value, bool | str | complex):
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
    inside = low < number < high if exclusive else low <= number <= high
    if not (inside and math.isfinite(number)):
        words = ("above", "below") if exclusive else ("at least", "at most")
        limits = zip(words, (low, high), strict=True)
        span = " and ".join(f"{word} {end:g}" for word, end in limits if math.isfinite(end))
        shown = repr(value) if isinstance(value, str) else value
        raise InputError(f"{name} is {shown}; give a finite number{span and ' that is '}{span}.")
    return number


def parse_number(name: str, text: str) -> float:
    """A decimal number, or a fraction such as 3/128."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(?:/\s*({NUMBER})\s*)?", text.replace("−", "-"))
    if match is None or float(match[2] or 1) == 0:
        raise InputError(f"{name} is {text!r}; give a number or a fraction, as in 0.02 or 3/128.")
    return real_number(name, float(match[1]) / float(match[2] or 1))
