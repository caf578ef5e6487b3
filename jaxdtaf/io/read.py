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
from jaxdtaf.codes.families import with_ratio
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.contents import Contents, has_statement, join_iq
from jaxdtaf.io.formats import MEMORIES, RAW, format_by_extension, format_by_name
from jaxdtaf.io.limits import check_file, parsing
from jaxdtaf.io.matlab import read_mat
from jaxdtaf.io.memories import memory_format, read_memory
from jaxdtaf.io.numpy_files import read_arrays, read_npy
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options, documented, flags_of
from jaxdtaf.io.pulses import one_pulse
from jaxdtaf.io.raw import read_raw
from jaxdtaf.io.recordings import recorded
from jaxdtaf.io.sampling import sampled
from jaxdtaf.io.sigmf_files import DATA, META, read_sigmf
from jaxdtaf.io.streams import unpacked
from jaxdtaf.io.tables.layout import laid_out
from jaxdtaf.io.tables.spelling import MARKED_HEX
from jaxdtaf.io.text import STATEMENT_REACH, parse_text, read_text
from jaxdtaf.io.wav import read_wav
from jaxdtaf.io.workbook import is_workbook, read_workbook
from jaxdtaf.problem.units import Quantity, parse_quantity

_READERS: dict[str, Callable[[Path, Options], Contents]] = {
    "npy": read_npy,
    "npz": read_arrays,
    "mat": read_mat,
    "sigmf": read_sigmf,
    "wav": read_wav,
    "xlsx": read_workbook,
    **{format: partial(read_memory, format=format) for format in MEMORIES},
    "hex": partial(read_text, is_hex=True),
    **dict.fromkeys(("csv", "c", "json"), read_text),
}
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04",
    "mat": rb"MATLAB \d\.\d MAT-file|[ -~]{20}.{104}(\x00\x01IM|\x01\x00MI)",
    "sigmf": rb".{257}ustar",
    "wav": rb"(RIFF|RIFX|RF64)....WAVE",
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
    """A code, and what was found and decided in reading it."""

    code: Code | Codes
    contents: Contents
    filter: np.ndarray | None = None

    @property
    def description(self) -> str:
        return self.contents.description

    @property
    def notes(self) -> tuple[str, ...]:
        return self.contents.notes

    @property
    def is_result(self) -> bool:
        return self.contents.is_result

    @property
    def carrier(self) -> float | None:
        return self.contents.carrier

    @property
    def chip_rate(self) -> float | None:
        """In hertz, if the file states a sample rate."""
        rate = self.contents.sample_rate
        return rate and rate / (self.contents.samples_per_chip or 1)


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
    quadrature: PathLike | None = None,
    interleaved: bool | None = None,
    word_bits: int | None = None,
    i_half: str | None = None,
    offset_binary: bool | None = None,
    periodic: bool = False,
) -> Code:
    """Read a code as a complex128 vector. Where a file is ambiguous, the error names an option.

    There is a warning of whatever was skipped, mended or is in doubt.

    Args:
        source: A file in any format of the manual, hex like "0x1F35", or a name like "barker:13".
        periodic: Whether the file holds one period, so that zeros at its end are no padding.

    Examples:
        >>> import jaxdtaf as jd
        >>> jd.load_code("barker:5").real.tolist()
        [1.0, 1.0, 1.0, -1.0, 1.0]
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


def load_waveform(
    source: PathLike,
    *,
    carrier: Quantity | None = None,
    sample_rate: Quantity | None = None,
    **options: Any,
) -> np.ndarray:
    """Read the samples of a waveform or a pulse as they stand, with any zeros at their ends.

    Args:
        source: Any file that `load_code` reads.
        carrier: That of a real signal, in hertz or with a unit. The result is then the pulse's
            complex baseband, at the same rate, without the silence before and after it.
        sample_rate: Likewise. A carrier needs it, unless the file states it.
        **options: Those of `load_codes`, such as `variable` and `layout`; or `row` or `column`.
    """
    rates = {
        "carrier": in_hertz("The carrier", carrier),
        "hertz": in_hertz("The sample rate", sample_rate),
    }
    from jaxdtaf.io.responses import refuse_frequencies

    refuse_frequencies(Path(source), "waveform")
    reading = warned(source, part="samples" if carrier is None else "waveform", **rates, **options)
    if carrier is not None and not (sample_rate or reading.contents.sample_rate):
        raise InputError(f"{source} does not state its sample rate; give sample_rate= too.")
    return reading.code


def in_hertz(name: str, value: Quantity | None) -> float | None:
    """A checked frequency, if one is given."""
    if value is None:
        return None
    return real_number(name, parse_quantity(name, value, "frequency"), 0, exclusive=True)


def load_start(source: PathLike, codes: int, periodic: bool) -> Filtered:
    """The code, or the set, that a run starts from, with any filter that its file holds."""
    reading = warned(source, layout=None if codes == 1 else "any", periodic=periodic)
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
        if options.carrier and options.chip_rate:
            name = with_ratio(name, options.carrier / options.chip_rate)
        chips = as_codes(named(name))
        allowed = ("format", "layout", "row")[: 1 + chips.ndim]
        options.forbid("a classic code", *(key for key in flags_of(Options) if key not in allowed))
        if options.row is None:
            kind = "code" if chips.ndim == 1 else "set"
            return Reading(chips, Contents(chips, f"the classic {kind} {name}"))
        contents = laid_out(name, Contents(chips, f"the classic set {name}"), options)
    elif not os.path.lexists(path) and MARKED_HEX.fullmatch(name):
        options.forbid("hex", "quadrature")
        contents = laid_out(
            name, replace(parse_text(path, name, options), description=name), options
        )
    elif options.quadrature is None:
        contents = read_file(name, options)
    else:
        contents = _from_two_files(name, os.fspath(options.quadrature), options)
    contents = sampled(name, recorded(one_pulse(name, contents, options), options), options)
    try:
        code = as_codes(contents.values)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    taps = contents.filter
    if taps is not None and options.row is not None and taps.ndim > code.ndim:
        taps = taps[options.row]
    return Reading(code, contents, taps)


def is_foreign_memory(name: str, format: str | None) -> bool:
    """Whether this names a file of a memory's words that does not state how they are laid out."""
    path = Path(name)
    if not path.is_file() or detect_format(path, format) not in (*MEMORIES, "hex"):
        return False
    with parsing(path, "readable"), path.open("rb") as file:
        return not has_statement(file.read(STATEMENT_REACH).decode("latin-1"))


def read_file(name: str, options: Options) -> Contents:
    """The numbers of one file as a vector or a matrix, before any pulse is looked for."""
    check_file(path := Path(name))
    format = detect_format(path, options.format)
    has_words = options.quadrature or options.word_bits or options.i_half or options.interleaved
    if format == "hex" and has_words:  # as FPGA tools name it
        format = "mem"
    if format not in MEMORIES:
        what = "anything but a .mem, .coe or .mif file"
        options.forbid(what, "word_bits", "i_half", "offset_binary")
    reader = _READERS.get(format) or partial(read_raw, format=format)
    return unpacked(name, reader(path, options), options)


def _from_two_files(first: str, second: str, options: Options) -> Contents:
    """I from one file and Q from the other, each read with the same options."""
    if options.phases or options.phase_unit not in (None, NOT_PHASES):
        options.forbid("I and Q", "phases", "phase_unit")
    i, q = (read_file(name, replace(options, phase_unit=NOT_PHASES)) for name in (first, second))
    for name, part in (first, i), (second, q):
        if part.values.imag.any():
            raise InputError(
                f"{name} holds complex samples, so it is not I or Q alone; leave out "
                f"{FLAG['quadrature']}, or name a real {FLAG['format']} such as int16 or float32."
            )
    if i.values.shape != q.values.shape or i.sample_rate != q.sample_rate:
        sizes = ("×".join(map(str, part.values.shape)) for part in (i, q))
        raise InputError(
            f"{first} has {next(sizes)} values of I, and {second} has {next(sizes)} of Q; "
            "give two files of one length and one sample rate."
        )
    joined = i.read_as(join_iq(i.values.real, q.values.real), f"as I, with Q from {second}")
    return replace(joined, notes=tuple(dict.fromkeys(i.notes + q.notes)))


def _is_classic(name: str) -> bool:
    """Misspelt names count too, so that they get the list of families. `C:file` does not."""
    return name.lower() in FAMILIES or bool(
        re.fullmatch(r"[A-Za-z][\w-]+:[-+\d:/.,eE]*|(?i:nlfm|golay):[\w:./-]+", name)
    )


def detect_format(path: Path, format: str | None) -> str:
    """The format by the file's first bytes, since names often lie; failing that, by its name."""
    format = None if format is None else format_by_name(format, FLAG["format"])
    if path.suffix.lower() in (META, DATA):
        return "sigmf" if format in (None, "fc32", "fc64", "sc16") else format
    with parsing(path, "readable"), path.open("rb") as file:
        head = file.read(STATEMENT_REACH)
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
    if format is None:
        format = format_by_extension(path) or "csv"
        format = format if format in RAW else memory_format(head.decode("latin-1")) or format
    # Octave and MATLAB's save -ascii write text as .mat, and other programs CSV as .xlsx.
    return "csv" if format in ("mat", "xlsx") else format
