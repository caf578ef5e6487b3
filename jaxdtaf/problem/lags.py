"""Lists of lags with weights, and the text that stands for them."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

from jaxdtaf.errors import InputError, parse_number, real_number, whole_number

WEIGHTS = (1e-6, 1e6)  # single precision spans no more


def lags_as_text(lags: Sequence[int], weights: Sequence[float] | None = None) -> str:
    """Rising lags in runs, such as "1-4,20-30:0.5" or "-9..-5"."""
    parts, weights = [], weights or [1.0] * len(lags)
    for (_, weight), run in groupby(enumerate(lags), lambda x: (x[1] - x[0], weights[x[0]])):
        first, *rest = (lag for _, lag in run)
        span = f"{first}{'..' if first < 0 else '-'}{rest[-1]}" if rest else f"{first}"
        parts.append(span if weight == 1 else f"{span}:{weight!r}".removesuffix(".0"))
    return ",".join(parts)


def weighted_lags(
    lags: str | Iterable[int], weights: Iterable[float] | None, length: int
) -> dict[int, float]:
    """The weight of each lag, in rising order of the lags."""
    if isinstance(lags, str):
        if weights is not None and ":" in lags:
            raise InputError(f"The lags {lags!r} carry weights already; leave out `weights`.")
        pairs = [pair for part in lags.split(",") for pair in _lag_range(part, length)]
    elif isinstance(lags, Iterable):
        pairs = [(whole_number("A lag", lag, 1, length - 1), 1.0) for lag in lags]
    else:
        raise InputError(f"The lags are {lags!r}; give a list, or text such as '1-4,20-30'.")
    if weights is not None:
        weights = list(weights) if isinstance(weights, Iterable) else [weights]
        if len(weights) != len(pairs):
            raise InputError(
                f"There are {len(weights)} weights for {len(pairs)} lags; give one each."
            )
        pairs = [(lag, _weight(w)) for (lag, _), w in zip(pairs, weights, strict=True)]
    if not pairs:
        raise InputError("The list of lags is empty; give at least one lag.")
    weighted: dict[int, float] = {}
    for lag, weight in sorted(pairs):
        if weighted.setdefault(lag, weight) != weight:
            raise InputError(
                f"Lag {lag} has the weights {weighted[lag]:g} and {weight:g}; give one."
            )
    return weighted


def _lag_range(text: str, length: int) -> list[tuple[int, float]]:
    match = re.fullmatch(r"\s*(\d{1,18})\s*(?:(?:-|–|\.\.)\s*(\d{1,18})\s*)?(?::(.+))?", text)
    if match is None:
        raise InputError(
            f"{text!r} is no range of lags; write ranges like 1-4,20-30, "
            "with any weight after a colon, as in 20-30:0.5."
        )
    first = whole_number("A lag", int(match[1]), 1, length - 1)
    last = whole_number(f"The end of the lags {text!r}", int(match[2] or first), first, length - 1)
    weight = _weight(parse_number("A lag's weight", match[3] or "1"))
    return [(lag, weight) for lag in range(first, last + 1)]


def _weight(value: float) -> float:
    return real_number("A lag's weight (to ignore a lag, leave it out)", value, *WEIGHTS)
