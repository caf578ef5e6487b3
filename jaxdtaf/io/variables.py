"""Choosing the code among the named arrays of a file."""

import math
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.limits import check_shape, list_names
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options
from jaxdtaf.io.purpose import ANALOGUE, Purpose
from jaxdtaf.io.tables.headings import heading
from jaxdtaf.io.tables.table import Table

# The variable that marks a file as one of ours, whose other names then have known meanings.
MARKER = "jaxdtaf_format"
FILTER, FIR = "filter_taps", "filter_fir"  # a variable `filter` would hide MATLAB's function
# The two halves of a design. Each has a rate in hertz and its samples a chip, named as in `rates`.
CONVERTER, RECEIVER, RECEIVER_FIR = "converter_samples", "receiver_taps", "receiver_fir"
ANTENNA, ANTI_ALIAS = "antenna_samples", "anti_alias_fir"
CODE_RATE = "code_samples_per_chip"  # is there if `code` holds a sampled waveform, not chips


@dataclass(frozen=True)
class Variable:
    """A numeric array that is loaded only if chosen, so its neighbours may be of any size.

    Attributes:
        load: Gives an array of numbers or of cells, or a `Table`.
        is_second: Whether it must be named if the file has any other: it is cells or text, or
            lies in an array of structs.
    """

    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_second: bool = False


def rates(end: str, samples_per_chip: float, chip_rate: float | None) -> dict[str, float]:
    """The variables that state the rate of the "converter", the "antenna" or the "receiver"."""
    hertz = {f"{end}_rate": chip_rate * samples_per_chip} if chip_rate else {}
    return {f"{end}_samples_per_chip": samples_per_chip} | hertz


def choose(
    path: Path, kind: str, variables: Mapping[str, Variable], options: Options, problem: str = ""
) -> Contents:
    """The variable that the user named, or the only one that could be a code.

    `problem` is the text of the file's variable of that name, which states a design's problem.
    """
    ours = MARKER in variables and "code" in variables
    taps = RECEIVER if RECEIVER in variables and FILTER not in variables else FILTER
    own = taps if options.part == "filter" else "code"
    if options.part == "table" and not (ours or options.variable):
        vectors = {name: item for name, item in variables.items() if math.prod(item.shape) > 1}
        sizes = {(math.prod(item.shape), max(item.shape)) for item in vectors.values()}
        if len(vectors) > 1 and len(sizes) == 1 and len(set(*sizes)) == 1:
            return Contents(_side_by_side(path, vectors), kind)
    name = options.variable or (own if ours else _only_array(path, variables))
    name = name if name in variables else _known_as(name, variables)
    if name not in variables:
        raise InputError(
            f"{path} has no numeric variable {name!r}; it holds {_listing(variables)}. "
            f"Choose one with {FLAG['variable']}."
            + " An index in brackets counts from 1, as in MATLAB."
            * bool(re.search(r"[({]", name))
        )
    check_shape(f"{name!r} in {path}", variables[name].shape)
    named = heading(name)
    contents = Contents(
        variables[name].load(),
        f"variable {name!r} of {kind}" if name else kind,
        phase_unit=named.phase_unit,
        phases=named.phases,
        may_be_bits=named.role is None,
    )
    others = {key: item for key, item in variables.items() if item.is_second and key != name}
    if others and not (ours or options.variable):
        contents = contents.noting(
            f"It also holds {_listing(others)}, as cells or text, or in structs; "
            f"{FLAG['variable']} chooses."
        )
    if not ours:
        return contents
    contents = replace(contents, purpose=_purpose(name, variables, problem))
    return _with_our_metadata(path, contents, name, variables)


def _side_by_side(path: Path, vectors: Mapping[str, Variable]) -> Table:
    """The table that has these vectors of one length as its columns."""
    check_shape(path, [sum(math.prod(item.shape) for item in vectors.values())])
    loaded = (item.load() for item in vectors.values())
    tables = (each if isinstance(each, Table) else Table.of(str(path), each) for each in loaded)
    values = np.column_stack([table.values.ravel() for table in tables])
    return Table(str(path), values, names=[name.rpartition(".")[2] for name in vectors])


def in_matlab_form(name: str) -> str:
    """A name with no spaces in its brackets, and one index in place of a vector's two."""
    name = re.sub(r"(?<=[({,])\s+|\s+(?=[,)}])", "", name)
    return re.sub(r"(?<=[({])(?:1,(\d+)|(\d+),1)(?=[)}])", lambda at: at[1] or at[2], name)


def _known_as(name: str, variables: Mapping[str, Variable]) -> str:
    """The variable that MATLAB takes this name for. There, `s(1).x` is a lone struct's `s.x`."""
    wanted = in_matlab_form(name)
    if wanted in variables:
        return wanted
    # JSON's lists, as jsondecode gives them to MATLAB, have keys that count from 0.
    listed = re.sub(r"[({](\d+)[)}]", lambda at: f".{int(at[1]) - 1}", wanted).removeprefix(".")
    if listed in variables:
        return listed
    bare = wanted.replace("(1).", ".")
    lone = (key for key in variables if key.replace("(1).", ".") == bare)
    return next((key for key in lone if key.count("(1).") < wanted.count("(1).")), name)


def cell_array(cells: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    """MATLAB's cells, which it lists column by column."""
    array = np.empty(len(cells), object)
    for place, cell in enumerate(cells):
        array[place] = cell
    return array.reshape(shape, order="F")


def _only_array(path: Path, variables: Mapping[str, Variable]) -> str:
    arrays = {
        name: item for name, item in variables.items() if math.prod(item.shape) > 1 - item.is_second
    }
    arrays = {name: item for name, item in arrays.items() if not item.is_second} or arrays
    if not arrays:
        raise InputError(
            f"{path} holds no array of numbers; save the code as a plain vector, "
            "not in a table, an object or a sparse matrix."
        )
    if len(arrays) > 1:
        raise InputError(
            f"{path} holds several arrays: {_listing(arrays)}. Choose one with {FLAG['variable']}, "
            f"as in --variable {shlex.quote(next(iter(arrays)))}."
        )
    return next(iter(arrays))


def _listing(variables: Mapping[str, Variable]) -> str:
    shapes = {name: "×".join(map(str, item.shape)) or "1" for name, item in variables.items()}
    return list_names(f"{name} ({shape})" for name, shape in shapes.items()) or "none"


def _purpose(name: str, variables: Mapping[str, Variable], problem: str) -> Purpose:
    """What a file of ours states of the design that this variable belongs to."""
    facts = {
        key: variables[key].load().item()
        for key in variables.keys() & {"periodic", "wideband", "train", "min_delay", "decimation"}
        if math.prod(variables[key].shape) == 1
    }
    purpose = Purpose.from_facts(facts)
    if name in ("samples", CONVERTER) and ANTENNA in variables:
        return purpose._replace(analogue=ANALOGUE)
    if name in ("code", "indices") and variables.keys() & {"pulse", "stages"}:
        stages = "stages of its design" if "stages" in variables else "pulse of its design"
        purpose = purpose._replace(stages=stages)
    return purpose._replace(problem=problem) if name in ("code", "indices") else purpose


def _with_our_metadata(
    path: Path, contents: Contents, name: str, variables: Mapping[str, Variable]
) -> Contents:
    def stated(key: str) -> float | None:
        if key not in variables or math.prod(variables[key].shape) != 1:
            return None
        return real_number(f"{key} in {path}", variables[key].load().item(), 0, exclusive=True)

    rate, repeat, codes = stated("chip_rate"), 1.0, int(stated("codes") or 1)
    per_chip = f"{name.partition('_')[0]}_samples_per_chip"
    per_chip = per_chip if per_chip in variables else "samples_per_chip"
    if name in ("samples", CONVERTER, ANTENNA) and per_chip in variables:
        repeat = real_number(f"{per_chip} in {path}", stated(per_chip), 1)
        length = math.prod(variables["code"].shape) // codes
        contents = replace(contents, phase_unit=NOT_PHASES, samples_per_chip=repeat, length=length)
    elif name == "indices":
        phases = whole_number(f"phases in {path}", stated("phases"), 2)
        contents = replace(contents, phase_unit="index", phases=phases)
    elif name in (FILTER, FIR, RECEIVER, RECEIVER_FIR):
        form = "h" if name in (FILTER, RECEIVER) else "fir"
        contents = replace(contents, phase_unit=NOT_PHASES, filter_form=form)
        if name in (RECEIVER, RECEIVER_FIR):
            repeat = stated(per_chip) or 1.0
            contents = replace(contents, samples_per_chip=repeat)
    elif name == "code":
        # MATLAB and Octave drop an imaginary part of zero when they save the file again.
        contents = replace(contents, phase_unit=NOT_PHASES)
        if CODE_RATE in variables:
            repeat = stated(CODE_RATE) or 1.0
            sampling: dict[str, Any] = {"samples_per_chip": repeat, "is_shaped": True}
            sampling |= {"margin": int(stated("margin") or 0), "main_lobe": stated("min_delay")}
            contents = replace(contents, **sampling)
        if FILTER in variables:
            check_shape(f"{FILTER!r} in {path}", variables[FILTER].shape)
            taps = np.squeeze(variables[FILTER].load())
            contents = replace(
                contents.read_as(contents.values, "with its filter"),
                filter=taps.T if _layout(taps.shape, codes) == "columns" else taps,
            )
        if variables.keys() & {"pulse", "stages"}:
            contents = contents.read_as(
                contents.values, "before its pulse (--variable samples is after)"
            )
            contents = replace(contents, length=math.prod(variables[name].shape) // codes)
    return replace(
        contents,
        sample_rate=rate and rate * repeat,
        carrier=stated("carrier"),
        layout=_layout(variables[name].shape, codes),
    )


def _layout(shape: tuple[int, ...], codes: int) -> str | None:
    """Where a set's codes are. They are written in rows, but a user may have transposed them."""
    if codes == 1:
        return None
    is_turned = len(shape) == 2 and shape[0] != codes and (shape[1] == codes or shape[0] > shape[1])
    return "columns" if is_turned else "rows"
