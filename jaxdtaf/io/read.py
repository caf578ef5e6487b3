"""Reading a code from any supported file, or from the name of a classic one."""

import os
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.codes import FAMILIES, Code, Codes, Filtered, as_codes, as_filtered, named
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.contents import Contents
from jaxdtaf.io.firmware import read_memory
from jaxdtaf.io.formats import format_by_extension, format_by_name
from jaxdtaf.io.limits import check_file, parsing
from jaxdtaf.io.matlab import read_mat
from jaxdtaf.io.numpy_files import read_arrays, read_npy
from jaxdtaf.io.options import FLAG, Options, documented, flags_of
from jaxdtaf.io.raw import read_raw
from jaxdtaf.io.sampling import sampled
from jaxdtaf.io.sigmf_files import DATA, META, read_sigmf
from jaxdtaf.io.tables.layout import laid_out
from jaxdtaf.io.tables.spelling import MARKED_HEX
from jaxdtaf.io.text import parse_text, read_text
from jaxdtaf.io.wav import read_wav
from jaxdtaf.io.workbook import is_workbook, read_workbook

_READERS: dict[str, Callable[[Path, Options], Contents]] = {
    "npy": read_npy,
    "npz": read_arrays,
    "mat": read_mat,
    "sigmf": read_sigmf,
    "wav": read_wav,
    "xlsx": read_workbook,
    "mem": read_memory,
    "hex": partial(read_text, is_hex=True),
    **dict.fromkeys(("csv", "c", "json"), read_text),
    **{format: partial(read_raw, format=format) for format in ("fc32", "fc64", "sc16")},
}
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04",
    "mat": rb"MATLAB \d\.\d MAT-file|[ -~]{20}.{104}(\x00\x01IM|\x01\x00MI)",
    "sigmf": rb".{257}ustar",
    "wav": rb"RIFF....WAVE",
    "mem": rb"// jaxdtaf \{",
}
_RELABELLED = [("sigmf", format) for format in ("fc32", "fc64", "sc16")]  # for a false datatype
_UNSUPPORTED = {
    "a Rohde & Schwarz waveform": rb"\{TYPE:",
    "in Octave's binary format": rb"Octave-1-",
    "an HDF5 file that MATLAB did not save": rb"\x89HDF\r\n",
    "a compressed file": rb"\x1f\x8b\x08|\xfd7zXZ|BZh\d1AY",
    "an Excel workbook of the old kind, or an encrypted one": rb"\xd0\xcf\x11\xe0",
    "a PDF file": rb"%PDF-",
    "a PNG picture": rb"\x89PNG\r\n",
    "XML or HTML": rb"(\xef\xbb\xbf)?<(\?xml|!DOCTYPE|html)",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """A code, how it was read, what its reader should know, and what its file states."""

    code: Code | Codes
    description: str
    notes: tuple[str, ...] = ()
    chip_rate: float | None = None
    carrier: float | None = None
    is_result: bool = False
    filter: np.ndarray | None = None
    filter_form: str | None = None
    samples_per_chip: float = 1
    is_shaped: bool = False
    padding: int = 0


@documented(Options)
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
    header: bool | None = None,
    index: bool | None = None,
    hex_padding: str | None = None,
    segment: int | str | None = None,
) -> Code:
    """Read a code as a complex128 vector. Where a file is ambiguous, the error names an option.

    There is a warning of whatever was skipped, mended or is in doubt.

    Args:
        source: A file in any format of the manual, hex like "0x1F35", or a name like "barker:13".
    """
    code = warned(**locals()).code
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
    return np.atleast_2d(warned(source, layout=layout or "any", **options).code)


def load_waveform(source: PathLike, **options: Any) -> np.ndarray:
    """Read the samples of a waveform or a pulse as they stand, with any zeros at their ends.

    Args:
        source: Any file that `load_code` reads.
        **options: Those of `load_codes`, such as `variable` and `layout`; or `row` or `column`.
    """
    return warned(source, part="samples", **options).code


def load_start(source: PathLike, codes: int) -> Filtered:
    """The code, or the set, that a run starts from, with any filter that its file holds."""
    reading = warned(source, layout=None if codes == 1 else "any")
    return as_filtered(reading)


def warned(source: PathLike, **answers: Any) -> Reading:
    """`read_code`, with a warning for each of its notes."""
    reading = read_code(source, **answers)
    for note in reading.notes:
        warnings.warn(f"{source}: {note}", JaxdtafWarning, stacklevel=3)
    return reading


def read_code(source: PathLike, **answers: Any) -> Reading:
    """Read a code, or a set if that is asked for or stated, and say how it was read."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The source is of type {type(source).__name__}; give a path, or a name like barker:13."
        )
    options, name, path = Options(**answers), os.fspath(source), Path(source)
    if options.layout == "files":
        raise InputError("--set files is for evaluate and plot; here, give one file with the set.")
    if not os.path.lexists(path) and _is_classic(name):
        chips = as_codes(named(name))
        allowed = ("format", "layout", "row")[: 1 + chips.ndim]
        options.forbid("a classic code", *(key for key in flags_of(Options) if key not in allowed))
        if options.row is None:
            return Reading(chips, f"the classic {'code' if chips.ndim == 1 else 'set'} {name}")
        contents = Contents(chips, f"the classic set {name}")
    elif not os.path.lexists(path) and MARKED_HEX.fullmatch(name):
        contents = replace(parse_text(path, name, options), description=name)
    else:
        check_file(path)
        if (format := _detect(path, options.format)) != "sigmf":
            options.forbid("anything but SigMF", "segment")
        contents = _READERS[format](path, options)
    contents = sampled(name, laid_out(name, contents, options), options)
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
        contents.notes,
        chip_rate=rate,
        carrier=contents.carrier,
        is_result=contents.is_result,
        filter=taps,
        filter_form=contents.filter_form,
        samples_per_chip=contents.samples_per_chip or 1,
        is_shaped=contents.is_shaped,
        padding=contents.padding,
    )


def _is_classic(name: str) -> bool:
    """Misspelt names count too, so that they get the list of families. `C:file` does not."""
    return name.lower() in FAMILIES or bool(re.fullmatch(r"[A-Za-z][\w-]+:[-+\d:/.,eE]*", name))


def _detect(path: Path, format: str | None) -> str:
    """The format by the file's first bytes, since names often lie; failing that, by its name."""
    format = None if format is None else format_by_name(format, FLAG["format"])
    if path.suffix.lower() in (META, DATA):
        return "sigmf" if format in (None, "fc32", "fc64", "sc16") else format
    with parsing(path, "readable"), path.open("rb") as file:
        head = file.read(512)
    for kind, signature in _UNSUPPORTED.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(
                f"{path} is {kind}, which jaxdtaf does not read; "
                "give the code as an uncompressed CSV, .xlsx, .npy, .mat (save -v7) or SigMF file."
            )
    for found, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            found = "xlsx" if found == "npz" and is_workbook(path) else found
            if format not in (None, found) and (found, format) not in _RELABELLED:
                raise InputError(
                    f"{path} is in the {found} format, not {format}; leave out {FLAG['format']}."
                )
            return found
    format = format or format_by_extension(path) or "csv"
    # Octave and MATLAB's save -ascii write text as .mat, and other programs CSV as .xlsx.
    return "csv" if format in ("mat", "xlsx") else format
