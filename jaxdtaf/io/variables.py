"""Choosing the code among the named arrays of a MATLAB, Octave or NumPy file."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io.contents import FLAG, NOT_PHASES, Contents, Options
from jaxdtaf.io.headings import heading
from jaxdtaf.io.limits import check_shape

# The variable that marks a file as one of ours, whose other names then have known meanings.
MARKER = "jaxdtaf_format"
FILTER, FIR = "filter_taps", "filter_fir"  # a variable `filter` would hide MATLAB's function
_MOST_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """A numeric array that is loaded only if chosen, so its neighbours may be of any size."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]

    @classmethod
    def of(cls, array: np.ndarray) -> "Variable":
        return cls(array.shape, lambda: array)


def choose(path: Path, kind: str, variables: Mapping[str, Variable], options: Options) -> Contents:
    """The variable that the user named, or the only one that could be a code."""
    ours = MARKER in variables and "code" in variables
    own = FILTER if options.part == "filter" else "code"
    name = options.variable or (own if ours else _only_array(path, variables))
    if name not in variables:
        raise InputError(
            f"{path} has no numeric variable {name!r}; it holds {_listing(variables)}. "
            f"Choose one with {FLAG['variable']}."
        )
    check_shape(f"{name!r} in {path}", variables[name].shape)
    named = heading(name)
    contents = Contents(
        variables[name].load(),
        f"variable {name!r} of {kind}",
        phase_unit=named.phase_unit,
        phases=named.phases,
        may_be_bits=named.role is None,
    )
    return _with_our_metadata(path, contents, name, variables) if ours else contents


def list_names(names: Iterable[str]) -> str:
    """Names for a message, cut short if there are many."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def _only_array(path: Path, variables: Mapping[str, Variable]) -> str:
    arrays = {name: item for name, item in variables.items() if math.prod(item.shape) > 1}
    if not arrays:
        raise InputError(
            f"{path} holds no array of numbers; save the code as a plain vector, "
            "not in a cell, a table or a sparse matrix."
        )
    if len(arrays) > 1:
        raise InputError(
            f"{path} holds several arrays: {_listing(arrays)}. Choose one with {FLAG['variable']}."
        )
    return next(iter(arrays))


def _listing(variables: Mapping[str, Variable]) -> str:
    shapes = {name: "×".join(map(str, item.shape)) or "1" for name, item in variables.items()}
    return list_names(f"{name} ({shape})" for name, shape in shapes.items()) or "none"


def _with_our_metadata(
    path: Path, contents: Contents, name: str, variables: Mapping[str, Variable]
) -> Contents:
    def stated(key: str) -> float | None:
        if key not in variables or math.prod(variables[key].shape) != 1:
            return None
        return real_number(f"{key} in {path}", variables[key].load().item(), 0, exclusive=True)

    rate, repeat = stated("chip_rate"), 1.0
    if name == "samples":
        repeat = real_number(f"samples_per_chip in {path}", stated("samples_per_chip"), 1)
        length = math.prod(variables["code"].shape) // int(stated("codes") or 1)
        contents = replace(contents, phase_unit=NOT_PHASES, samples_per_chip=repeat, length=length)
    elif name == "indices":
        phases = whole_number(f"phases in {path}", stated("phases"), 2)
        contents = replace(contents, phase_unit="index", phases=phases)
    elif name in (FILTER, FIR):
        contents = replace(
            contents, phase_unit=NOT_PHASES, filter_form="h" if name == FILTER else "fir"
        )
    elif name == "code":
        # MATLAB and Octave drop an imaginary part of zero when they save the file again.
        contents = replace(contents, phase_unit=NOT_PHASES)
    return replace(
        contents,
        sample_rate=rate and rate * repeat,
        carrier=stated("carrier"),
        layout="rows" if (stated("codes") or 1) > 1 else None,
    )
