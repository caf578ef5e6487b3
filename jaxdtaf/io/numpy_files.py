"""NumPy's `.npy` and `.npz` files, read without unpickling and without trusting a header."""

import io
import math
import os
import zipfile
from collections.abc import Callable, Set
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from jaxdtaf.codes import as_codes
from jaxdtaf.errors import InputError, real_number
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.limits import MAX_BYTES, MAX_VARIABLES, check_bytes, check_file, parsing
from jaxdtaf.io.options import Options
from jaxdtaf.io.variables import ANTENNA, CONVERTER, RECEIVER, Variable, choose

RESULT_FORMAT = "jaxdtaf-result"
RESULT_VERSION = 9

_LONGEST_HEADER = 2**14


def read_npz(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Every array in an `.npz` file, by name."""
    path = Path(path)
    check_file(path)
    with parsing(path, "a NumPy .npz file"), zipfile.ZipFile(path) as archive:
        members = _members(path, archive)
        check_bytes(path, sum(member.file_size for member in members.values()), 2 * MAX_BYTES)
        arrays = {}
        for name, member in members.items():
            with archive.open(member) as file:
                arrays[name] = _read_array(f"{name!r} in {path}", file, member.file_size)
        return arrays


def read_npy(path: Path, options: Options) -> Contents:
    """The one array of an `.npy` file."""
    options.forbid("an .npy file, which holds one array", "variable")
    with parsing(path, "a NumPy .npy file"), path.open("rb") as file:
        return Contents(_read_array(str(path), file, path.stat().st_size), "a NumPy array")


def read_arrays(path: Path, options: Options) -> Contents:
    """The code of a jaxdtaf result, or one array of any other `.npz` file."""
    with parsing(path, "a NumPy .npz file"), zipfile.ZipFile(path) as archive:
        members = _members(path, archive)

        def load(name: str) -> np.ndarray:
            with archive.open(members[name]) as file:
                return _read_array(f"{name!r} in {path}", file, members[name].file_size)

        headers = {}
        for name, member in members.items():
            with archive.open(member) as file:
                headers[name] = read_header(file)[:2]

        shape, dtype = headers.get("format", (None, np.dtype(object)))
        if shape == () and dtype.kind == "U" and load("format").item() == RESULT_FORMAT:
            _check_version(path, int(load("format_version").item()))
            if options.variable in members.keys() & {CONVERTER, ANTENNA, RECEIVER}:
                return _end_of_result(options.variable, members.keys(), load)
            if options.variable is None and options.part == "filter":
                if "filter" not in members:
                    raise InputError(f"The result {path} has no filter; jaxdtaf filter finds one.")
                layout = "rows" if len(headers["filter"][0]) == 2 else None
                return Contents(
                    load("filter"), "a jaxdtaf result's filter", layout=layout, filter_form="h"
                )
            if options.variable in (None, "code"):
                code = as_codes(load("code"))
                layout = "rows" if code.ndim == 2 else None
                taps = load("filter") if "filter" in members else None
                return Contents(
                    code, "a jaxdtaf result", layout=layout, is_result=True, filter=taps
                )
        variables = {
            name: Variable(shape, partial(load, name))
            for name, (shape, dtype) in headers.items()
            if dtype.kind in "biufcO"
        }
        return choose(path, "a NumPy archive", variables, options)


def write_npy(path: Path, samples: np.ndarray) -> None:
    """Write a bare vector."""
    # Given a name, NumPy would add ".npy" to any other suffix.
    with path.open("wb") as file:
        np.save(file, samples, allow_pickle=False)


def _end_of_result(name: str, names: Set[str], load: Callable[[str], np.ndarray]) -> Contents:
    """A result's samples at the converter, the antenna or the receiver, with their rate."""
    samples, end = as_codes(load(name)), "receiver" if name == RECEIVER else "converter"
    per_chip, hertz = (
        real_number(key, load(key).item(), 0, exclusive=True) if key in names else None
        for key in (f"{end}_samples_per_chip", f"{end}_rate")
    )
    return Contents(
        samples,
        f"{name} of a jaxdtaf result",
        layout="rows" if samples.ndim == 2 else None,
        samples_per_chip=per_chip,
        sample_rate=hertz,
        filter_form="h" if name == RECEIVER else None,
    )


def _check_version(path: Path, version: int) -> None:
    if version > RESULT_VERSION:
        raise InputError(
            f"{path} is a result of format version {version}, and this jaxdtaf reads up to "
            f"version {RESULT_VERSION}; upgrade jaxdtaf."
        )


def _members(path: Path, archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    members = archive.infolist()
    if not members or not all(member.filename.endswith(".npy") for member in members):
        raise InputError(
            f"{path} is a zip archive, but not one of NumPy arrays; "
            "unpack it, or save a spreadsheet as .xlsx or CSV."
        )
    if len(members) > MAX_VARIABLES:
        raise InputError(f"{path} holds {len(members)} arrays; save the code by itself.")
    return {member.filename.removesuffix(".npy"): member for member in members}


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype, bool]:
    """An array's shape and type, and whether it is stored column by column."""
    # NumPy reads a header of any declared length before it checks that length.
    head = io.BytesIO(file.read(_LONGEST_HEADER))
    if np.lib.format.read_magic(head) == (1, 0):
        shape, is_by_columns, dtype = np.lib.format.read_array_header_1_0(head)
    else:
        shape, is_by_columns, dtype = np.lib.format.read_array_header_2_0(head)
    file.seek(head.tell())
    return shape, dtype, is_by_columns


def _read_array(what: str, file: IO[bytes], size: int) -> np.ndarray:
    shape, dtype, _ = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{what} holds pickled Python objects, which are unsafe to load; "
            "save a plain array of numbers."
        )
    declared = math.prod(shape) * max(dtype.itemsize, 1)
    check_bytes(what, declared)
    if declared > size - file.tell():
        raise ValueError(f"it declares {declared} bytes and holds {size - file.tell()}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
