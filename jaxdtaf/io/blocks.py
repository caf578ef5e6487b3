"""A recording of any length, which is read a block at a time.

Raw samples, SigMF, `.npy` and WAV files stay on the disk. They are not mapped into memory, since
mapped pages count against a process's limit. Any other format is loaded whole by its usual reader.
"""

import hashlib
import json
import os
import struct
import tarfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Complex
from numpy.typing import ArrayLike

from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io import raw, sigmf_files, wav
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.formats import EXTENSIONS, RAW
from jaxdtaf.io.limits import check_bytes, check_file, parsing
from jaxdtaf.io.numpy_files import read_header
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options
from jaxdtaf.io.read import detect_format, read_file
from jaxdtaf.io.streams import looks_interleaved

HEAD_BYTES = 2**20  # that show whether raw samples are of their stated format
HASHED_BYTES = 2**24  # at a time
SMALL_ARRAY = 2**20  # values, up to which an .npy file is loaded whole
LONGEST_WAV_HEADER = 2**20  # bytes of tags before the samples
LARGEST_SAMPLE = 1e12  # its power, added up over a block, still fits single precision

Block = Complex[np.ndarray, " samples"]


@dataclass(frozen=True)
class Recording:
    """The samples of one channel, and what their file states about them.

    Attributes:
        name, description, notes: What to call it, how it is read, and any doubts about that.
        count: The number of samples.
        fetch: Gives the samples from one index up to another, both inside the recording.
        is_real: Whether it has no Q, as a signal on a carrier may not.
        sample_rate: In hertz, if the file states it.
        centre: The frequency in hertz that the receiver was tuned to, if the file states it.
        is_continuous: False if it is several captures end to end, with unknown times between them.
    """

    name: str
    description: str
    count: int
    fetch: Callable[[int, int], np.ndarray]
    is_real: bool
    sample_rate: float | None = None
    centre: float | None = None
    is_continuous: bool = True
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, samples: ArrayLike, name: str = "the recording", description: str = "an array"
    ) -> "Recording":
        """The recording in a vector, or in a matrix with a capture in each row."""
        array = np.squeeze(samples)
        if array.dtype.kind not in "iufc" or array.ndim not in (1, 2) or not array.size:
            raise InputError(
                f"The recording is an array of {array.dtype} with the shape {array.shape}; give a "
                "vector of samples, a matrix with a capture in each row, or a file's name."
            )
        if array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind != "c":
            array = array[:, 0] + 1j * array[:, 1]
        flat = array.ravel()
        is_real = flat.dtype.kind != "c" or not flat.imag.any()
        found = cls(name, description, flat.size, lambda start, stop: flat[start:stop], is_real)
        return replace(found, is_continuous=array.ndim == 1)

    def read(self, start: int, stop: int, offset: complex = 0) -> Block:
        """These samples less a constant offset, with zeros before and after the recording."""
        first, last = max(start, 0), min(stop, self.count)
        block = np.zeros(stop - start, complex)
        if first < last:
            with np.errstate(all="ignore"):
                samples = self.fetch(first, last)
                inside = block[first - start : last - start]
                inside[:] = samples
                parts = inside.view(float)
                is_sound = max(parts.max(), -parts.min()) < LARGEST_SAMPLE
            if not is_sound:
                place = int(np.argmin(np.abs(parts) < LARGEST_SAMPLE)) // 2
                raise InputError(
                    f"Sample {first + place} of {self.name} (counting from 0) is "
                    f"{samples[place]:.3g}; check {FLAG['format']}, or replace every NaN and "
                    "infinity with 0."
                )
            if offset:
                inside -= offset
        return block

    def conjugated(self) -> "Recording":
        """The recording with its spectrum inverted, which also undoes a swap of I and Q."""
        return replace(self, fetch=lambda start, stop: self.fetch(start, stop).conj())


def open_recording(source: PathLike, options: Options | None = None) -> Recording:
    """The recording in a file of any format, with the user's answers to what that leaves open."""
    name, options = os.fspath(source), replace(options or Options(), part="samples")
    if options.quadrature is not None:
        return _from_two_files(name, os.fspath(options.quadrature), options)
    check_file(path := Path(name))
    format = detect_format(path, options.format)
    if format in RAW or format not in EXTENSIONS:
        found: Recording | None = _raw(path, format, options)
    else:
        found = _IN_BLOCKS[format](path, options) if format in _IN_BLOCKS else None
    return found or _whole(name, options)


def _whole(name: str, options: Options) -> Recording:
    try:
        contents = read_file(name, replace(options, phase_unit=NOT_PHASES))
    except InputError as error:
        if "over the limit" not in str(error):
            raise
        raise InputError(
            f"{str(error).partition(';')[0]}, as it must be loaded whole; save a long recording as "
            "raw samples, SigMF, WAV or a vector in an .npy file, which are read in blocks."
        ) from None
    if contents.is_result:
        raise InputError(
            f"{name} is a result, not a recording; give what was sent first, and then the "
            "recording."
        )
    found = Recording.of(contents.values, name, contents.description)
    return replace(found, sample_rate=contents.sample_rate, notes=contents.notes)


def _from_two_files(first: str, second: str, options: Options) -> Recording:
    options = replace(options, quadrature=None, interleaved=False)
    i, q = open_recording(first, options), open_recording(second, options)
    if not (i.is_real and q.is_real) or (i.count, i.sample_rate) != (q.count, q.sample_rate):
        raise InputError(
            f"{first} and {second} are not I and Q alone; give two files of real samples, of one "
            f"length and one sample rate, or leave out {FLAG['quadrature']}."
        )
    return replace(
        i,
        description=f"{i.description}, as I, with Q from {second}",
        fetch=lambda start, stop: i.fetch(start, stop) + 1j * q.fetch(start, stop),
        is_real=False,
    )


def _bytes(path: Path, place: int, size: int) -> bytes:
    with parsing(path, "readable"), path.open("rb") as file:
        file.seek(place)
        data = file.read(size)
    if len(data) < size:
        raise InputError(f"{path} has become shorter while it was read; wait until it is written.")
    return data


def _as_fractions(numbers: np.ndarray) -> np.ndarray:
    """Whole numbers as fractions of their type's full scale, and any others as they are."""
    if numbers.dtype.kind not in "iu":
        return numbers
    half = 2.0 ** (8 * numbers.itemsize - 1)
    return (numbers - half * (numbers.dtype.kind == "u")) / (half - 1)


def _stored(
    path: Path,
    description: str,
    kind: np.dtype,
    span: range,
    *,
    width: int = 1,
    columns: tuple[int, ...] = (0,),
    is_scaled: bool = True,
) -> Recording:
    """The recording in these bytes of a file.

    Args:
        width: The numbers that are stored for each instant.
        columns: Which of them is the sample, or which two are its I and its Q.
        is_scaled: Whether whole numbers are taken as fractions of full scale.
    """
    size = width * kind.itemsize
    if len(span) % size or not span:
        raise InputError(
            f"{path} has {len(span)} bytes of samples, no whole number of {size}-byte ones; copy "
            f"it again, or name another {FLAG['format']}."
        )

    def fetch(start: int, stop: int) -> np.ndarray:
        data = _bytes(path, span.start + start * size, (stop - start) * size)
        numbers = np.frombuffer(data, kind).reshape(-1, width)
        return _channel(_as_fractions(numbers) if is_scaled else numbers, columns)

    is_real = len(columns) == 1 and kind.kind != "c"
    return Recording(str(path), description, len(span) // size, fetch, is_real)


def _channel(numbers: np.ndarray, columns: tuple[int, ...]) -> np.ndarray:
    if len(columns) == 1:
        return numbers[:, columns[0]]
    pairs = numbers[:, columns[0] : columns[1] + 1]
    return np.ascontiguousarray(pairs, float).view(complex)[:, 0]


def _chosen(path: Path, channels: int, options: Options) -> int:
    """The number of the one channel that is wanted."""
    column = 0 if channels == 1 and options.column is None else options.column
    if column is None or column >= channels:
        raise InputError(
            f"{path} has {channels} channel{'s' * (channels > 1)}; choose one with "
            f"{FLAG['column']}, from 0 to {channels - 1}."
        )
    return column


def _raw(path: Path, format: str, options: Options) -> Recording:
    options.forbid("raw samples", "variable", "row", "column", "layout")
    (kind, parts), size = raw.number_type(format), path.stat().st_size
    head = _bytes(path, 0, min(size, HEAD_BYTES))
    words, notes = f"{format} samples", []
    if parts == 1 and kind.kind != "c" and not size % kind.itemsize:
        if options.interleaved is None and looks_interleaved(np.frombuffer(head, kind) * 1.0):
            notes.append(
                "Its numbers pair up as I and Q do, so they were taken for I and Q in turn. "
                f"{FLAG['interleaved']} says that they are, and --no-interleaved that they are "
                "real."
            )
        if options.interleaved or notes:
            parts, words = 2, f"{words}, as I and Q in turn"
    found = _stored(path, words, kind, range(size), width=parts, columns=(0, 1)[:parts])
    raw.check_format(path, head, format)
    return replace(found, notes=tuple(notes))


def _npy(path: Path, options: Options) -> Recording | None:
    """A vector, or a matrix whose rows are instants or captures. Others are loaded whole."""
    with parsing(path, "a NumPy .npy file"), path.open("rb") as file:
        shape, kind, is_by_columns = read_header(file)
        start, size = file.tell(), int(np.prod(shape, dtype=float))
        is_complete = start + size * kind.itemsize <= path.stat().st_size
    sides = [side for side in shape if side != 1]
    is_plain = kind.kind in "iufc" and len(sides) in (1, 2) and size and is_complete
    if not is_plain or (is_by_columns and len(sides) == 2) or size <= SMALL_ARRAY:
        return None  # the usual reader knows more layouts, and a small file costs it little
    options.forbid("an .npy file, which holds one array", "variable")
    is_complex = kind.kind == "c"
    if options.row is not None or options.layout == "columns":
        return None
    if len(sides) == 1 or options.layout == "rows":
        width = 2 if options.interleaved and not is_complex else 1
        columns: tuple[int, ...] = (0, 1)[:width]
    elif sides[1] == 2 and options.column is None and not is_complex:
        width, columns = 2, (0, 1)
    elif options.column is not None:
        width, columns = sides[1], (_chosen(path, sides[1], options),)
    else:
        return None
    span, words = range(start, start + size * kind.itemsize), "a NumPy array"
    words += ", as I and Q" * (len(columns) == 2)
    found = _stored(path, words, kind, span, width=width, columns=columns, is_scaled=False)
    return replace(found, is_continuous=len(sides) == 1 or options.layout is None)


def _wav(path: Path, options: Options) -> Recording:
    """Each block is given to the usual parser behind the file's own header."""
    options.forbid("a WAV file", "variable", "row")
    size = path.stat().st_size
    with parsing(path, "a WAV file"):
        head = _bytes(path, 0, min(size, LONGEST_WAV_HEADER))
        order, place, frame = ">" if head.startswith(b"RIFX") else "<", 12, 0
        while (chunk := struct.unpack_from(f"{order}4sI", head, place))[0] != b"data":
            if chunk[0] == b"fmt ":
                (frame,) = struct.unpack_from(f"{order}H", head, place + 20)
            place += 8 + chunk[1] + chunk[1] % 2
        stated = struct.unpack_from("<Q", head, 28)[0] if head.startswith(b"RF64") else chunk[1]
        head = head[: place + 8]
        count = min(stated, size - len(head)) // frame
        rate, first, _ = wav.parsed(head + _bytes(path, len(head), frame))
    channels = first.size
    is_pair = channels == 2 and options.column is None
    columns = (0, 1) if is_pair else (_chosen(path, channels, options),)

    def fetch(start: int, stop: int) -> np.ndarray:
        data = _bytes(path, len(head) + start * frame, (stop - start) * frame)
        with parsing(path, "a WAV file"):
            numbers = wav.parsed(head + data)[1].reshape(-1, channels)
        return _channel(_as_fractions(numbers), columns)

    words = f"a WAV file of {channels} channel{'s' * (channels > 1)}"
    words += ", as I and Q" if is_pair else f", channel {columns[0]}" * (channels > 1)
    is_short = size - len(head) < stated < wav.UNKNOWN_SIZE
    note = f"It ends before the size that it states, after {count} samples."
    return Recording(str(path), words, count, fetch, not is_pair, rate, notes=(note,) * is_short)


def _sigmf(path: Path, options: Options) -> Recording | None:
    """The pulses are looked for, so annotations play no part."""
    with parsing(path, "a SigMF recording"):
        if path.suffix.lower() in (sigmf_files.META, sigmf_files.DATA):
            text, data_path = sigmf_files.locate(path, options)
            span = range(check_file(data_path))
        else:
            with tarfile.open(path, "r:") as archive:
                described, stored = sigmf_files.members(path, archive, options.variable)
            check_bytes(f"{described.name} in {path}", described.size, sigmf_files.MAX_META_BYTES)
            text, data_path = _bytes(path, described.offset_data, described.size), path
            span = range(stored.offset_data, stored.offset_data + stored.size)
        meta = json.loads(text)
        datatype = sigmf_files.datatype_of(path, meta, options)
        info, captures = meta["global"], meta.get("captures") or [{}]
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            return replace(_whole(str(path), replace(options, segment="all")), is_continuous=False)
        if "core:sha512" in info and info["core:sha512"].lower() != _digest(data_path, span):
            raise ValueError("its samples do not match core:sha512")

        def stated(item: dict[str, object], key: str, least: int) -> int:
            return whole_number(f"{key} in {path}", item.get(key) or least, least)

        end = max(len(span) - stated(info, "core:trailing_bytes", 0), 0)
        span = span[stated(captures[0], "core:header_bytes", 0) : end]
        kind, parts = sigmf_files.number_type(path, datatype)
        channels = stated(info, "core:num_channels", 1)
        first = parts * _chosen(path, channels, options)
        if (rate := info.get("core:sample_rate")) is not None:
            rate = real_number(f"core:sample_rate in {path}", rate, 0, exclusive=True)
        centre = float(captures[0].get("core:frequency") or 0)
    words = f"a SigMF recording of {datatype} samples"
    columns = (first, first + 1)[:parts]
    return replace(
        _stored(data_path, words, kind, span, width=parts * channels, columns=columns),
        name=str(path),
        sample_rate=rate,
        centre=centre if 0 < centre < np.inf else None,
        is_continuous=len(captures) == 1,
    )


def _digest(path: Path, span: range) -> str:
    digest = hashlib.sha512()
    for start in span[::HASHED_BYTES]:
        digest.update(_bytes(path, start, min(HASHED_BYTES, span.stop - start)))
    return digest.hexdigest()


_IN_BLOCKS: dict[str, Callable[[Path, Options], Recording | None]] = {
    "npy": _npy,
    "wav": _wav,
    "sigmf": _sigmf,
}
