"""Arrays that a user brings, in the shapes that a problem has."""

import math
from typing import Any

import numpy as np

from jaxdtaf.codes import Filtered, centred
from jaxdtaf.codes.filters import placed
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.problem.hardware import WHOLE
from jaxdtaf.problem.statement import Problem


def dimensions(
    pair: Filtered, samples_per_chip: Any = None, margin: int = 0, expected: Problem | None = None
) -> dict[str, Any]:
    """The arguments of `Problem` that the numbers of chips and taps settle.

    A waveform that was padded for the `expected` problem may end a fraction of a sample after its
    last chip. It keeps that problem's length. A filter that is shorter than its code counts as N
    taps here, until a problem keeps it.
    """
    rate = 1 if samples_per_chip is None else real_number("The samples a chip", samples_per_chip, 1)
    count, size = np.atleast_2d(pair.code).shape
    length = math.ceil((size - 2 * whole_number("The margin", margin, 0)) / rate - WHOLE)
    if expected is not None and expected.samples_per_chip == rate and expected.shape[-1] == size:
        length = expected.length
    found: dict[str, Any] = {"length": length, "codes": count}
    if pair.filter is not None:
        excess = max(pair.filter.shape[-1] - size, 0)
        excess = excess if samples_per_chip is None else 2 * math.ceil(excess / 2)
        found["taps"] = length + math.ceil(excess / rate - WHOLE)
    return found if samples_per_chip is None else found | {"samples_per_chip": rate}


def check_code(code: np.ndarray, problem: Problem) -> None:
    """Refuse chips that are not as many as the problem has."""
    sizes = dimensions(Filtered(code), problem.samples_per_chip, problem.margin, problem)
    length, count = sizes["length"], sizes["codes"]
    if length != problem.length:
        raise InputError(
            f"A code has {length} chips, but the problem has {problem.length}; give each length "
            f"a problem of its own, such as problem.replace(length={length})."
        )
    if problem.periodic and code.shape[-1] != problem.shape[-1]:
        raise InputError(
            f"A period of {code.shape[-1]} samples is no whole number of chips of "
            f"{problem.samples_per_chip:g}; give one whole period, or check the samples a chip."
        )
    if count == problem.codes * problem.pulses:
        return
    if problem.train and problem.codes > 1:
        raise InputError(
            f"The chips have the shape {code.shape}, but there are {problem.codes} trains of "
            f"{problem.pulses} pulses; give a pulse in each row, one train after the other."
        )
    if problem.train:
        raise InputError(
            f"The chips have the shape {code.shape}, but the train has {problem.pulses} "
            f"pulses; give a pulse in each row, or use train={count}."
        )
    raise InputError(
        f"The chips have the shape {code.shape}, but the problem has "
        f"codes={problem.codes}; use problem.replace(codes={count})."
    )


def is_fitted(pair: Filtered, problem: Problem) -> bool:
    """Whether a code and its filter, or a batch of them, have the problem's numbers of entries."""
    sizes = pair.code.shape[-1], None if pair.filter is None else pair.filter.shape[-1]
    return sizes == (problem.shape[-1], problem.filter_shape and problem.filter_shape[-1])


def fitted(pair: Filtered, problem: Problem) -> Filtered:
    """The pair with zeros up to the problem's numbers of entries, and aligned as before.

    The arrays may be NumPy's or JAX's. A filter that the problem keeps replaces the pair's.
    """
    size, count = pair.code.shape[-1], problem.shape[-1]
    if problem.kept_filter is not None:  # zeros in front would pass for a delay
        return Filtered(placed(pair.code, 0, count), problem.kept_filter.values)
    code, shape = centred(pair.code, count), problem.filter_shape
    if pair.filter is None or shape is None or is_fitted(pair, problem) or problem.decimation > 1:
        return Filtered(code, pair.filter)
    link, taps = problem.link.of_pulse, pair.filter.shape[-1]
    if link.shapes_filter:
        stated = dimensions(pair, problem.samples_per_chip, problem.margin, problem)["taps"]
        if stated != problem.taps:
            raise InputError(
                f"The filter has {stated} taps, but the problem has {problem.taps}; "
                f"leave out --taps, or use problem.replace(taps={stated})."
            )
    else:
        size = count = link.sent_count
    before = (shape[-1] - count) // 2 + (count - size) // 2 - (taps - size) // 2
    return Filtered(code, placed(pair.filter, before, shape[-1]))
