"""SigMF recordings: a `.sigmf-meta` beside a `.sigmf-data`, or both in a `.sigmf` tar archive.

The `sigmf` package is not used to read: it rounds samples to 32 bits, and opens whichever file
the metadata name, in any folder.
"""

import hashlib
import io
import json
import re
import tarfile
from bisect import bisect
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io import raw
from jaxdtaf.io.contents import Contents, join_iq
from jaxdtaf.io.formats import format_by_name
from jaxdtaf.io.limits import (
    MAX_VARIABLES,
    check_bytes,
    check_file,
    check_shape,
    list_names,
    parsing,
)
from jaxdtaf.io.options import FLAG, Options
from jaxdtaf.io.purpose import ANALOGUE, Purpose

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
# The schema's limit on a sample rate and on a frequency, in hertz.
MAX_HERTZ = 1e12

MAX_META_BYTES = 2**24
_RAW = {"fc32": "cf32_le", "fc64": "cf64_le", "sc16": "ci16_le"}
_DATATYPE = re.compile(r"([cr])(?:([iu]8)(?:_[lb]e)?|(f32|f64|[iu]16|[iu]32)_([lb])e)")


def pair(path: Path) -> list[Path]:
    """The metadata and data files that go with either one's name, or with their common stem."""
    stem = path.with_suffix("") if path.suffix.lower() in (META, DATA) else path
    names = {suffix: stem.with_name(stem.name + suffix) for suffix in (META, DATA)}
    return [path if path.suffix.lower() == suffix else name for suffix, name in names.items()]


def read_sigmf(path: Path, options: Options) -> Contents:
    """The samples of a recording, with a column for each channel."""
    with parsing(path, "a SigMF recording"):
        if path.suffix.lower() in (META, DATA):
            meta, data_path = locate(path, options)
            check_bytes(data_path, check_file(data_path))
            data = data_path.read_bytes()
        else:
            meta, data = _unpack(path, options.variable)
        return _decode(path, json.loads(meta), data, options)


def locate(path: Path, options: Options) -> tuple[bytes, Path]:
    """The metadata of a pair of files, and the file that has its samples."""
    options.forbid("a single SigMF recording", "variable")
    meta_path, data_path = pair(path)
    check_bytes(meta_path, check_file(meta_path), MAX_META_BYTES)
    meta = meta_path.read_bytes()
    return meta, _dataset(meta_path, json.loads(meta)) or data_path


def describe(
    data: bytes,
    *,
    length: int,
    codes: int,
    samples_per_chip: float,
    count: int,
    starts: list[int] | None,
    what: str,
    amplitude: float,
    chip_rate: float | None,
    carrier: float | None,
    notes: dict[str, Any],
) -> bytes:
    """The metadata file for the cf32_le samples `data`, with a channel for each code.

    `count` is that of the samples before any padding, and `what` says what they are. With
    `starts`, the codes are the pulses of a train in one channel, each with its annotation.
    """
    ours = {"length": length, "samples_per_chip": samples_per_chip, "amplitude": amplitude}
    ours |= {"train" if starts else "codes": codes} if codes > 1 else {}
    channels = {"core:num_channels": codes} if codes > 1 and not starts else {}
    rate = {} if chip_rate is None else {"core:sample_rate": chip_rate * samples_per_chip}
    frequency = {} if carrier is None else {"core:frequency": carrier}
    labels = {start: f"pulse {p}" for p, start in enumerate(starts)} if starts else {0: "pulse"}
    meta = {
        "global": {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:description": f"{codes} {what}s of {length} chips"
            if codes > 1
            else f"A {what} of {length} chips",
            "core:recorder": "jaxdtaf",
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:extensions": [{"name": "jaxdtaf", "version": "1.0.0", "optional": True}],
            **channels,
            **rate,
            **{f"jaxdtaf:{key}": value for key, value in (notes | ours).items()},
        },
        "captures": [{"core:sample_start": 0, **frequency}],
        "annotations": [
            {"core:sample_start": start, "core:sample_count": count, "core:label": label}
            for start, label in labels.items()
        ],
    }
    return (json.dumps(meta, indent=2, allow_nan=False) + "\n").encode()


def write_archive(path: Path, name: str, meta: bytes, data: bytes) -> None:
    """Write the recording `name` as a tar archive."""
    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        folder = tarfile.TarInfo(name)
        folder.type, folder.mode = tarfile.DIRTYPE, 0o755
        archive.addfile(folder)
        for suffix, content in ((DATA, data), (META, meta)):
            member = tarfile.TarInfo(f"{name}/{name}{suffix}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def _dataset(meta_path: Path, meta: dict[str, Any]) -> Path | None:
    """The file of samples that the metadata name, which SigMF requires to lie beside them."""
    name = meta.get("global", {}).get("core:dataset")
    if not name:
        return None
    if re.search(r"[/\\]|^[A-Za-z]:", name):
        own = pair(meta_path)[1]
        raise InputError(
            f"{own} does not exist, and "
            * (not own.exists())
            + f"{meta_path} names a non-conforming dataset in another folder; put that file beside "
            "it, and leave only the file's name in core:dataset."
        )
    path = meta_path.parent / name
    # A pair that has been renamed still has its old name inside.
    return None if path.suffix == DATA and not path.exists() else path


def _unframed(path: Path, meta: dict[str, Any], data: bytes, width: int) -> bytes:
    """The samples of `width` bytes, without the header of any capture and any trailing bytes."""

    def count(item: dict[str, Any], key: str) -> int:
        return whole_number(f"{key} in {path}", item.get(key) or 0, 0)

    end = max(len(data) - count(meta["global"], "core:trailing_bytes"), 0)
    parts, place, skipped = [], 0, 0
    for capture in meta.get("captures", []):
        if size := count(capture, "core:header_bytes"):
            header = min(_start_of(path, meta, capture) * width + skipped, end)
            if header < place < end:
                raise ValueError("its captures are out of order")
            parts.append(data[place:header])
            place, skipped = header + size, skipped + size
    return b"".join([*parts, data[place:end]])


def _start_of(path: Path, meta: dict[str, Any], item: dict[str, Any]) -> int:
    """The first sample of a capture or an annotation, counted in this recording's own file."""
    start = whole_number(f"core:sample_start in {path}", item.get("core:sample_start", 0), 0)
    offset = meta["global"].get("core:offset", 0)
    return start - offset if start >= offset else start


def members(
    path: Path, archive: tarfile.TarFile, wanted: str | None
) -> tuple[tarfile.TarInfo, tarfile.TarInfo]:
    """The metadata and the samples of one recording in an archive."""
    files = {item.name: item for item in islice(archive, MAX_VARIABLES) if item.isreg()}
    stems = [name.removesuffix(META) for name in files if name.endswith(META)]
    stems = [stem for stem in stems if stem + DATA in files and "/._" not in f"/{stem}"]
    if not stems:
        raise ValueError(f"it holds no pair of {META} and {DATA} files")
    chosen = [stem for stem in stems if wanted in (None, stem, PurePosixPath(stem).name)]
    if len(chosen) != 1:
        raise InputError(
            f"{path} holds the recordings {list_names(stems)}; choose one with {FLAG['variable']}."
        )
    return files[chosen[0] + META], files[chosen[0] + DATA]


def _unpack(path: Path, wanted: str | None) -> tuple[bytes, bytes]:
    """Read one recording into memory. Links are passed over, and nothing goes to disk."""
    with tarfile.open(path, "r:") as archive:
        meta, data = members(path, archive, wanted)

        def read(member: tarfile.TarInfo, *limit: int) -> bytes:
            check_bytes(f"{member.name} in {path}", member.size, *limit)
            file = archive.extractfile(member)
            return file.read() if file else b""

        return read(meta, MAX_META_BYTES), read(data)


def datatype_of(path: Path, meta: dict[str, Any], options: Options) -> str:
    """The datatype of checked metadata, unless the user has named another."""
    if "core:datatype" not in meta.get("global", {}):
        raise ValueError("its metadata have no core:datatype under global")
    _check_extensions(path, meta["global"].get("core:extensions") or [])
    told = options.format and format_by_name(options.format, FLAG["format"])
    return _RAW.get(told or "", meta["global"]["core:datatype"])


def _decode(path: Path, meta: dict[str, Any], data: bytes, options: Options) -> Contents:
    datatype, info = datatype_of(path, meta, options), meta["global"]
    if "core:sha512" in info and info["core:sha512"].lower() != hashlib.sha512(data).hexdigest():
        raise ValueError("its samples do not match core:sha512")

    def whole(key: str) -> int | None:
        return whole_number(f"{key} in {path}", info[key], 1) if key in info else None

    def positive(key: str) -> float | None:
        value = info.get(key)
        return None if value is None else real_number(f"{key} in {path}", value, 0, exclusive=True)

    told = options.format and format_by_name(options.format, FLAG["format"])
    channels = whole("core:num_channels") or 1
    component, parts_a_sample = number_type(path, datatype)
    data = _unframed(path, meta, data, channels * parts_a_sample * component.itemsize)
    samples = _samples(path, datatype, data)
    label = next((name for name, each in _RAW.items() if each == datatype), datatype)
    other = None if told in _RAW or "jaxdtaf:length" in info else raw.likelier(data, samples, label)
    if other in _RAW and raw.likeliest(data) == other:
        raise InputError(
            f"{path} says {datatype}, but its bytes are a code as {_RAW[other]}: a datatype's "
            f"width is that of I alone. Correct core:datatype, or give --format {other} (format=)."
        )
    samples = samples.reshape(-1, channels)
    span, words, note, captures, marked = _segment(path, meta, samples, options)
    # A frequency of 0 says that the recording is at baseband, not what its carrier is.
    frequencies = {float(capture.get("core:frequency") or 0) for capture in captures}
    carrier = frequencies.pop() if len(frequencies) == 1 else 0
    is_train = not isinstance(span, slice)
    amplitude = positive("jaxdtaf:amplitude") or 1.0
    with np.errstate(all="ignore"):
        samples = (samples[span, 0] if is_train else samples[span]) / amplitude
    return Contents(
        samples,
        f"a SigMF recording of {datatype} samples{words}",
        notes=(note,) * bool(note),
        samples_per_chip=positive("jaxdtaf:samples_per_chip"),
        filter_form=info.get("jaxdtaf:filter_form"),
        length=None if "jaxdtaf:train" in info and not words else whole("jaxdtaf:length"),
        layout="columns" if (whole("jaxdtaf:codes") or 1) > 1 or is_train else None,
        sample_rate=positive("core:sample_rate"),
        carrier=carrier if 0 < carrier < np.inf else None,
        is_waveform=True,
        is_segmented=marked > 1,
        purpose=_purpose(info),
        amplitude=amplitude,
    )


def _purpose(info: dict[str, Any]) -> Purpose:
    """What a recording of ours states of its design, or else what its levels' names show."""
    shown = {name: info.get(f"jaxdtaf:{name}") for name in ("periodic", "wideband", "train")}
    shown["analogue"] = ANALOGUE * ("jaxdtaf:antenna_ntpsl_db" in info)
    return Purpose.from_facts(info.get("jaxdtaf:design") or shown)


def _check_extensions(path: Path, extensions: Any) -> None:
    """An extension that is not optional may change what the samples mean."""
    if isinstance(extensions, dict):  # before SigMF 1.0, each name had its version or "optional"
        extensions = [{"name": k, "optional": v == "optional"} for k, v in extensions.items()]
    required = [str(each.get("name"))[:40] for each in extensions if not each.get("optional", True)]
    if unknown := [name for name in required if name != "jaxdtaf"]:
        raise InputError(
            f"{path} requires the SigMF extension {list_names(map(repr, unknown))}, which jaxdtaf "
            'does not know. If that leaves the samples as they are, mark it "optional": true under '
            "core:extensions; otherwise convert the recording with the program that made it."
        )


def _segment(
    path: Path, meta: dict[str, Any], samples: np.ndarray, options: Options
) -> tuple[slice | np.ndarray, str, str, list[dict[str, Any]], int]:
    """The samples of one annotation, or else capture; words for that; any note; its captures.

    Last comes the number of pulses that the file marks.
    Where a set is wanted from one channel, they are a column of indices for each annotation.
    """
    start_of = partial(_start_of, path, meta)
    # SigMF says to ignore a capture that starts past the end of the samples.
    captures = [each for each in meta.get("captures", []) if start_of(each) < len(samples)]
    starts = sorted(set(map(start_of, captures)))
    annotations = meta.get("annotations", [])

    def stop_of(item: dict[str, Any]) -> int:
        if "core:sample_count" in item:
            return start_of(item) + item["core:sample_count"]
        return [*starts, len(samples)][bisect(starts, start_of(item))]  # its capture's end

    marked = {
        (start_of(each), stop_of(each)): each.get("core:label")
        for each in annotations
        if stop_of(each) > start_of(each)
    }
    kind, spans = "annotations", sorted(marked)
    if not spans or (len(spans) == 1 < len(starts) and spans[0] == (0, len(samples))):
        kind, spans = "captures", list(zip(starts, [*starts[1:], len(samples)], strict=False))
    # A file that marks one segment may have several pulses in it, which are looked for later.
    choice = options.segment if len(spans) > 1 or options.segment in ("all", "0", 0) else None
    if choice == "all" or not spans:
        return slice(None), "", "", captures, len(spans)
    if choice is None and (options.layout or "jaxdtaf:train" in meta["global"]):
        sizes, end = {b - a for a, b in spans}, max(b for _, b in spans)
        if len(sizes) == samples.shape[1] == 1 < len(spans) and end <= len(samples):
            check_shape(path, (len(spans), size := sizes.pop()))
            places = np.add.outer(np.arange(size), [a for a, _ in spans])
            return places, f", a pulse from each of its {kind}", "", captures, len(spans)
    if str(choice) not in map(str, range(len(spans))) and not (choice is None and len(spans) == 1):
        listed = list_names(
            f"{n} ({b - a} samples from {a}"
            + f", {str(marked[a, b])[:30]!r}" * bool(marked.get((a, b)))
            + ")"
            if (a, b) in marked
            else f"{n} ({b - a} samples from {a})"
            for n, (a, b) in enumerate(spans)
        )
        raise InputError(
            f"{path} holds {len(spans)} pulses, by its {kind}: {listed}. Choose one with "
            f"{FLAG['segment']}, as in --segment 0; or join them with --segment all."
        )
    start, stop = spans[int(choice or 0)]
    if stop > len(samples):
        raise ValueError(f"its {kind} reach sample {stop}, and it has {len(samples)}")
    own = [each for each in captures if start_of(each) <= start][-1:]
    if (start, stop) == (0, len(samples)):
        return slice(None), "", "", own, len(spans)
    is_silent = choice is not None or not (samples[:start].any() or samples[stop:].any())
    note = f"Only what its {kind} mark was read; --segment all (segment=) takes the rest too."
    words = f", from sample {start} to {stop - 1}"
    return slice(start, stop), words, note * (not is_silent), own, len(spans)


def number_type(path: Path, datatype: str) -> tuple[np.dtype, int]:
    """The NumPy type of a datatype's numbers, and how many of them make a sample."""
    if not (match := _DATATYPE.fullmatch(datatype)):
        raise InputError(
            f"{path} has the datatype {datatype!r}, which SigMF does not define; "
            "correct it (NumPy's complex64 is cf32_le)."
        )
    component, order = match[2] or match[3], ">" if match[4] == "b" else "<"
    return np.dtype(f"{order}{component[0]}{int(component[1:]) // 8}"), 2 if match[1] == "c" else 1


def _samples(path: Path, datatype: str, data: bytes) -> np.ndarray:
    component, parts_a_sample = number_type(path, datatype)
    kind, bits = component.kind, 8 * component.itemsize
    count, rest = divmod(len(data), parts_a_sample * bits // 8)
    check_shape(path, (count,))
    if rest:
        other = raw.likeliest(data)
        hint = f", and are a code as {_RAW[other]}: give --format {other}" if other else ""
        raise ValueError(f"its {len(data)} bytes are no whole number of {datatype} samples{hint}")
    with np.errstate(invalid="ignore"):
        parts = np.frombuffer(data, component).astype(float)
    if kind == "u":
        parts -= 2 ** (bits - 1)
    if kind != "f" and np.abs(parts).max(initial=0) > 1:
        parts /= 2 ** (bits - 1) - 1
    return join_iq(parts[::2], parts[1::2]) if parts_a_sample == 2 else parts
