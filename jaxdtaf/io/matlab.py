"""MATLAB's `.mat` files: v5 to v7 through SciPy, and v7.3, which is HDF5, through h5py."""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.io.contents import Contents, join_iq
from jaxdtaf.io.limits import MAX_BYTES, MAX_VARIABLES, check_bytes, check_shape, parsing
from jaxdtaf.io.options import Options
from jaxdtaf.io.variables import MARKER, Variable, cell_array, choose, in_matlab_form

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_HDF5_AT, HDF5_SIGNATURE = 512, b"\x89HDF\r\n"
_CELL, _STRUCT, _CHARS, _NUMERIC, _COMPLEX = 1, 2, 4, range(6, 16), 0x800
_NUMERIC_NAMES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# Enough for the flags, shape and name with which every matrix starts.
_PREAMBLE_BYTES = 1024


def read_mat(path: Path, options: Options) -> Contents:
    """One variable of numbers or cells, or a part of one, such as `radar.code` or `TX(1).wave`."""
    with parsing(path, "a MATLAB file"):
        with path.open("rb") as file:
            head = file.read(_HDF5_AT + len(HDF5_SIGNATURE))
        # Some releases head their HDF5 files "MATLAB 7.0".
        if (header := head[:_HEADER_BYTES]).startswith(b"MATLAB 7.3") or head[
            _HDF5_AT:
        ] == HDF5_SIGNATURE:
            return _read_v73(path, options)
        check_bytes(path, path.stat().st_size, 2 * MAX_BYTES)
        index = _Version5(path, header, in_matlab_form(options.variable or ""))
        return choose(path, "a MATLAB file", index.variables(), options, index.problem)


def write_mat(path: Path, variables: Mapping[str, Any]) -> None:
    """Write a v5 file, which every MATLAB and Octave loads. Vectors become columns."""
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, {**variables, MARKER: 1.0}, oned_as="column")


class _Version5:
    """An index of a v5 to v7 file, which hands SciPy one checked matrix at a time.

    `loadmat` trusts every size and type in a file: a false one takes all memory or crashes Python.

    Attributes:
        wanted: The variable that the user names. Only a cell array that it lies in is indexed.
        problem: The text of that name in a file of ours, once the variables have been listed.
    """

    def __init__(self, path: Path, header: bytes, wanted: str) -> None:
        if header[-2:] not in (b"IM", b"MI"):
            raise ValueError("it has no v5, v7 or v7.3 header; in MATLAB or Octave, use save -v7")
        self.path, self.header, self.wanted = path, header, wanted
        self.problem = ""
        self.order = "<" if header[-2:] == b"IM" else ">"

    def variables(self) -> dict[str, Variable]:
        found: dict[str, Variable] = {}
        problem = None
        for kind, data in self._elements(memoryview(self.path.read_bytes())[_HEADER_BYTES:]):
            if kind not in (_MATRIX, _COMPRESSED):
                raise ValueError(f"a variable has the unknown type {kind}")
            start = self._body(kind, data, _PREAMBLE_BYTES)
            if self._flags(start) & 0xFF == _CHARS and self._shape_and_name(start)[1] == "problem":
                problem = kind, data
            if self._flags(start) & 0xFF not in (_CELL, _STRUCT, *_NUMERIC):
                continue
            shape, name = self._shape_and_name(start)
            if self._flags(start) & 0xFF == _STRUCT or self.wanted.startswith(name + "{"):
                found |= self._members(name, self._whole(name, kind, data))
            elif name:  # the nameless one is MATLAB's own store of objects
                found[name] = Variable(
                    shape,
                    partial(self._load_element, name, kind, data),
                    self._flags(start) & 0xFF == _CELL,
                )
        if problem is not None and MARKER in found:
            self.problem = self._cell(self._whole("problem", *problem))
        return found

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        for _ in range(MAX_VARIABLES):
            if not data:
                return
            kind, size = struct.unpack_from(f"{self.order}II", data)
            if kind >> 16:  # a small element keeps its size and its data in the tag
                yield kind & 0xFFFF, data[4:8][: kind >> 16]
                size = 0
            elif size > len(data) - 8:
                raise ValueError(f"it declares {size} bytes where {len(data) - 8} remain")
            else:
                yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]
        raise ValueError(f"it holds over {MAX_VARIABLES} variables")

    def _body(self, kind: int, data: memoryview, size: int) -> memoryview:
        if kind == _MATRIX:
            return data[:size]
        return memoryview(zlib.decompressobj().decompress(data, 8 + size))[8:]

    def _whole(self, name: str, kind: int, data: memoryview) -> memoryview:
        if kind == _MATRIX:
            return data
        _, size = struct.unpack(f"{self.order}II", zlib.decompressobj().decompress(data, 8))
        check_bytes(f"{name!r} in {self.path}", size, MAX_BYTES + _PREAMBLE_BYTES)
        inflater = zlib.decompressobj()
        body = inflater.decompress(data, size + 16)
        if not inflater.eof:  # the checksum is at the end
            raise ValueError(f"the compressed data of {name!r} do not end where they should")
        return memoryview(body)[8:]

    def _flags(self, body: memoryview) -> int:
        return int(struct.unpack_from(f"{self.order}I", body, 8)[0])

    def _shape_and_name(self, body: memoryview) -> tuple[tuple[int, ...], str]:
        parts = self._elements(body)
        _, shape, name = (next(parts)[1] for _ in range(3))
        return tuple(np.frombuffer(shape, f"{self.order}u4").tolist()), str(name, "utf-8")

    def _members(self, name: str, body: memoryview, is_second: bool = False) -> dict[str, Variable]:
        """The arrays in a matrix, by the names that MATLAB gives them."""
        kind = self._flags(body) & 0xFF if body else None
        if kind not in (_STRUCT, _CELL, *_NUMERIC):
            return {}
        shape, _ = self._shape_and_name(body)
        if kind == _STRUCT:
            parts = self._fields(name, body, math.prod(shape))
            is_second = is_second or math.prod(shape) > 1
        elif kind == _CELL and self.wanted.startswith(name + "{"):
            cells = [data for _, data in self._elements(body)][3:]
            parts = {f"{name}{{{number}}}": cell for number, cell in enumerate(cells, 1)}
        elif is_second and math.prod(shape) < 2:
            return {}
        else:
            return {name: Variable(shape, partial(self._load, body), is_second or kind == _CELL)}
        found: dict[str, Variable] = {}
        for key, part in parts.items():
            found |= self._members(key, part, is_second)
        return found

    def _fields(self, name: str, body: memoryview, count: int) -> dict[str, memoryview]:
        """The fields of each of `count` structs; none if there are too many to index."""
        elements = (data for _, data in self._elements(body))
        width, names = list(islice(elements, 5))[3:]
        keys = np.frombuffer(names, f"S{struct.unpack(f'{self.order}I', width)[0]}")
        if count > 1 and count * len(keys) >= MAX_VARIABLES - 5:
            return {}
        stems = (
            [name] if count == 1 else [f"{name}({n + 1})" for n in range(count * bool(len(keys)))]
        )
        return dict(
            zip((f"{s}.{key.decode()}" for s in stems for key in keys), elements, strict=True)
        )

    def _cell(self, body: memoryview) -> Any:
        kind = self._flags(body) & 0xFF if body else None
        if kind not in (_CHARS, *_NUMERIC):
            return None
        check_shape(f"A cell of {self.path}", shape := self._shape_and_name(body)[0])
        if not math.prod(shape) <= len(body):
            raise ValueError("a cell is malformed")
        return "".join(self._load(body).flat) if kind == _CHARS else self._load(body)

    def _load_element(self, name: str, kind: int, data: memoryview) -> np.ndarray:
        return self._load(self._whole(name, kind, data))

    def _load(self, body: memoryview) -> np.ndarray:
        from scipy.io import loadmat

        parts = list(self._elements(body))
        if self._flags(body) & 0xFF == _CELL:
            return cell_array(
                [self._cell(data) for _, data in parts[3:]], self._shape_and_name(body)[0]
            )
        expected = 5 if self._flags(body) & _COMPLEX else 4
        known = _DATA_TYPES.issuperset(kind for kind, _ in parts)
        if len(parts) != expected or not known or len(parts[0][1]) != 8:
            raise ValueError("a matrix is malformed")
        tag = struct.pack(f"{self.order}II", _MATRIX, len(body))
        loaded = loadmat(io.BytesIO(self.header + tag + body))
        return next(value for value in loaded.values() if isinstance(value, np.ndarray))


def _read_v73(path: Path, options: Options) -> Contents:
    import h5py

    variables: dict[str, Variable] = {}
    wanted, seen = in_matlab_form(options.variable or ""), set()

    def note(name: str, item: Any, is_second: bool = False) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        name, kind = name.replace("/", "."), _class_of(item)
        is_plain = "MATLAB_empty" not in item.attrs and "MATLAB_sparse" not in item.parent.attrs
        if h5py.check_ref_dtype(item.dtype) and "MATLAB_class" not in item.attrs:
            stem, _, field = name.rpartition(".")  # one field of every struct in an array
            follow(item, f"{stem}(", f").{field}")
        elif kind == "cell" and is_plain and wanted.startswith(name + "{"):
            follow(item, name + "{", "}")
        elif kind in ("cell", *_NUMERIC_NAMES) and is_plain and item.size > is_second:
            load = partial(
                _load_cells if kind == "cell" else _load_dataset, f"{name!r} in {path}", item
            )
            variables[name] = Variable(item.shape[::-1], load, is_second or kind == "cell")

    def follow(references: Any, before: str, after: str) -> None:
        """Note what each reference points to, under its number between these two texts."""
        is_small = max(references.size, math.prod(references.chunks or ())) <= MAX_VARIABLES
        if references.external or references.is_virtual or not is_small or references.id in seen:
            return
        seen.add(references.id)
        for number, reference in enumerate(references[()].flat, 1):
            name, item = f"{before}{number}{after}", file[reference]
            note(name, item, True)
            if isinstance(item, h5py.Group):
                item.visititems(lambda key, part, name=name: note(f"{name}.{key}", part, True))

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)  # follows no soft or external link
        return choose(path, "a MATLAB v7.3 file", variables, options)


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else kind


def _load_cells(what: str, dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual or dataset.size > MAX_VARIABLES:
        raise ValueError(f"{dataset.name} has over {MAX_VARIABLES} cells, or keeps them elsewhere")
    check_shape(f"A chunk of {what}", dataset.chunks or ())
    items = [dataset.file[reference] for reference in dataset[()].flat]
    kinds = [
        _class_of(item) * ("MATLAB_empty" not in item.attrs and hasattr(item, "shape"))
        for item in items
    ]
    check_shape(what, [sum(item.size for item, kind in zip(items, kinds, strict=True) if kind)])
    cells: list[Any] = []
    for item, kind in zip(items, kinds, strict=True):
        values = _load_dataset(what, item) if kind in ("char", *_NUMERIC_NAMES) else None
        cells.append(
            "".join(map(chr, values.flat)) if values is not None and kind == "char" else values
        )
    return cell_array(cells, dataset.shape[::-1])


def _load_dataset(what: str, dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} keeps its data in other files")
    check_shape(f"A chunk of {what}", dataset.chunks or ())
    dtype = dataset.dtype
    parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
    if dtype.itemsize > 16 or any(part.kind not in "biufc" for part in parts):
        raise ValueError(f"{dataset.name} holds {dtype} values")
    values = np.asarray(dataset[()]).T
    return join_iq(values["real"], values["imag"]) if dtype.names else values
