"""Reading a code from any supported file, or from the name of a classic one."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.codes import FAMILIES, Code, Codes, Filtered, as_codes, as_filtered, named
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.contents import FLAG, Contents, Options
from jaxdtaf.io.formats import format_by_extension, format_by_name
from jaxdtaf.io.interpret import interpret
from jaxdtaf.io.limits import check_file, parsing
from jaxdtaf.io.matlab import read_mat
from jaxdtaf.io.numpy_files import read_arrays, read_npy
from jaxdtaf.io.raw import read_raw
from jaxdtaf.io.sets import interpret_set
from jaxdtaf.io.sigmf_files import DATA, META, read_sigmf
from jaxdtaf.io.text import read_text

_READERS: dict[str, Callable[[Path, Options], Contents]] = {
    "npy": read_npy,
    "npz": read_arrays,
    "mat": read_mat,
    "csv": read_text,
    "sigmf": read_sigmf,
    "fc32": partial(read_raw, format="fc32"),
    "sc16": partial(read_raw, format="sc16"),
}
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04",
    "mat": rb"MATLAB \d\.\d MAT-file|[ -~]{20}.{104}(\x00\x01IM|\x01\x00MI)",
    "sigmf": rb".{257}ustar",
}
_UNSUPPORTED = {
    "a Rohde & Schwarz waveform": rb"\{TYPE:",
    "in Octave's binary format": rb"Octave-1-",
    "an HDF5 file that MATLAB did not save": rb"\x89HDF\r\n",
    "a compressed file": rb"\x1f\x8b\x08|\xfd7zXZ|BZh\d1AY",
    "an Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a WAV file": rb"RIFF....WAVE",
    "a PDF file": rb"%PDF-",
    "a PNG picture": rb"\x89PNG\r\n",
    "XML or HTML": rb"(\xef\xbb\xbf)?<(\?xml|!DOCTYPE|html)",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """A code, a phrase that says how it was read, and what its file states, in hertz."""

    code: Code | Codes
    description: str
    chip_rate: float | None = None
    carrier: float | None = None
    is_result: bool = False
    filter: np.ndarray | None = None
    filter_form: str | None = None
    samples_per_chip: float = 1
    is_shaped: bool = False


def load_code(
    source: PathLike,
    *,
    format: str | None = None,
    variable: str | None = None,
    row: int | None = None,
    column: int | None = None,
    phase_unit: str | None = None,
    phases: int | None = None,
    samples_per_chip: int | None = None,
    length: int | None = None,
) -> Code:
    """Read a code as a complex128 vector. Where a file is ambiguous, the error names an option.

    Args:
        source: A NumPy, MATLAB, Octave, text, SigMF or raw file, or a name such as `barker:13`.
        format: `npy`, `npz`, `mat`, `csv`, `sigmf`, `fc32` or `sc16`, if the file does not show it.
        variable: The array, struct field (`radar.code`) or recording, in a file with several.
        row: The row of a matrix that holds the code, counting from 0.
        column: The column that holds it, counting from 0.
        phase_unit: What real numbers are: phases in `rad`, `deg` or `cycles`, an `index` out of M,
            or `none` if they are amplitudes, or I and Q.
        phases: M, for indices m that stand for exp(j2πm/M).
        samples_per_chip: How many equal samples make a chip.
        length: The number of chips, if zero padding follows them.
    """
    code = read_code(**locals()).code
    if code.ndim > 1:
        raise InputError(
            f"{source} is a set of {len(code)} codes; read it with load_codes, and take a row."
        )
    return code


def load_codes(source: PathLike, *, layout: str | None = None, **options: Any) -> Codes:
    """Read a set as a complex128 matrix with a code in each row. One code gives one row.

    Args:
        source: Any file that holds a matrix, or a name such as `gps:1-4`.
        layout: Whether the file's `rows` or its `columns` are the codes. Without it, they are
            where the file says, or else in its rows, if those are fewer than its columns.
        **options: Those of `load_code`, but for `row` and `column`.
    """
    return np.atleast_2d(read_code(source, layout=layout or "any", **options).code)


def load_waveform(source: PathLike, **options: Any) -> np.ndarray:
    """Read the samples of a waveform or a pulse as they stand, with any zeros at their ends.

    Args:
        source: Any file that `load_code` reads.
        **options: Those of `load_codes`, such as `variable` and `layout`; or `row` or `column`.
    """
    return read_code(source, part="samples", **options).code


def load_start(source: PathLike, codes: int) -> Filtered:
    """The code, or the set, that a run starts from, with any filter that its file holds."""
    reading = read_code(source, layout=None if codes == 1 else "any")
    return as_filtered(reading)


def read_code(source: PathLike, *, format: str | None = None, **answers: Any) -> Reading:
    """Read a code, or a set if that is asked for or stated, and say how it was read."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The source is of type {type(source).__name__}; give a path, or a name like barker:13."
        )
    options = Options(**answers)
    name, path = os.fspath(source), Path(source)
    if not os.path.lexists(path) and _is_classic(name):
        chips = as_codes(named(name))
        allowed = ("part", "layout", "row")[: 1 + chips.ndim]
        options.forbid(
            "a classic code", *(f.name for f in fields(options) if f.name not in allowed)
        )
        if options.row is None:
            return Reading(chips, f"the classic {'code' if chips.ndim == 1 else 'set'} {name}")
        contents = Contents(chips, f"the classic set {name}")
    else:
        check_file(path)
        contents = _READERS[_detect(path, format)](path, options)
    is_one = (
        options.row is not None
        or options.column is not None
        or not (options.layout or contents.layout)
    )
    contents = (interpret if is_one else interpret_set)(name, contents, options)
    try:
        code = as_codes(contents.values)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    rate = contents.sample_rate and contents.sample_rate / (contents.samples_per_chip or 1)
    taps = contents.filter
    if taps is not None and options.row is not None and taps.ndim > code.ndim:
        taps = taps[options.row]
    return Reading(
        code,
        contents.description,
        chip_rate=rate,
        carrier=contents.carrier,
        is_result=contents.is_result,
        filter=taps,
        filter_form=contents.filter_form,
        samples_per_chip=contents.samples_per_chip or 1,
        is_shaped=contents.is_shaped,
    )


def _is_classic(name: str) -> bool:
    """Misspelt names count too, so that they get the list of families. `C:file` does not."""
    return name.lower() in FAMILIES or bool(re.fullmatch(r"[A-Za-z][\w-]+:[-+\d:/.,eE]*", name))


def _detect(path: Path, format: str | None) -> str:
    """The format by the file's first bytes, since names often lie; failing that, by its name."""
    format = None if format is None else format_by_name(format, FLAG["format"])
    if path.suffix.lower() in (META, DATA):
        return format or "sigmf"
    with parsing(path, "readable"), path.open("rb") as file:
        head = file.read(512)
    for kind, signature in _UNSUPPORTED.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(
                f"{path} is {kind}, which jaxdtaf does not read; "
                "give the code as an uncompressed CSV, .npy, .mat (save -v7) or SigMF file."
            )
    for found, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            if format not in (None, found):
                raise InputError(
                    f"{path} is in the {found} format, not {format}; leave out {FLAG['format']}."
                )
            return found
    format = format or format_by_extension(path) or "csv"
    # Octave, and MATLAB's save -ascii, write text under this name.
    return "csv" if format == "mat" else format
