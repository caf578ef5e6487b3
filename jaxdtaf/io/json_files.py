"""JSON: a list of numbers, perhaps under keys."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.io.contents import join_iq
from jaxdtaf.io.limits import MAX_VARIABLES
from jaxdtaf.io.tables.headings import heading
from jaxdtaf.io.tables.spelling import is_spelled
from jaxdtaf.io.tables.table import Table
from jaxdtaf.io.variables import Variable, cell_array

_LENGTHS = ("N", "n", "length", "len")


def json_variables(path: Path, text: str) -> dict[str, Variable] | None:
    """A file's arrays by keys such as `radar.code` or `codes.0.chips`; None if it is no JSON."""
    if text.lstrip()[:1] not in ("[", "{"):
        return None
    try:
        tree = json.loads(text, object_pairs_hook=_once_each)
    except json.JSONDecodeError:
        if path.suffix.lower() == ".json":
            raise
        return None
    found = {}
    for name, item in _arrays(path, "", tree, None):
        is_text = isinstance(item, Table)
        found[name] = Variable((1,) if is_text else item.shape, [item].pop, is_second=is_text)
        if len(found) > MAX_VARIABLES:
            raise ValueError(f"it holds over {MAX_VARIABLES} arrays")
    return found


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("an object has one key twice")
    return found


def _arrays(path: Path, name: str, item: Any, length: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(item, str) and is_spelled(item):
        length = length if isinstance(length, int) and 2 <= length <= 2**22 else None
        yield name, Table(str(path), np.full((1, 1), np.nan), codes={(0, 0): item}, length=length)
    elif (array := _array(item)) is not None and array.ndim:
        yield name, array
    elif isinstance(item, dict | list):
        length = (
            next((item[key] for key in _LENGTHS if key in item), None)
            if isinstance(item, dict)
            else None
        )
        for key, inner in item.items() if isinstance(item, dict) else enumerate(item):
            yield from _arrays(path, f"{name}.{key}".removeprefix("."), inner, length)


def _array(item: Any) -> np.ndarray | None:
    """Numbers; I and Q under their names; or cells, for text and for lists of different lengths."""
    if isinstance(item, dict):
        by_role = {heading(key).role: value for key, value in item.items()}
        i, q = (_array(by_role[role]) if role in by_role else None for role in ("re", "im"))
        is_one = [heading(key).role for key in item].count("im") == 1
        if (
            i is None
            or q is None
            or not is_one
            or i.shape != q.shape
            or i.dtype.hasobject
            or q.dtype.hasobject
        ):
            return None
        return join_iq(i, q)
    if not isinstance(item, list):
        return np.array(item, float) if isinstance(item, int | float | None) else None
    if all(isinstance(each, int | float | None) for each in item):
        return np.array(item, float)  # null becomes NaN, which is refused with its place
    parts: list[Any] = [each if isinstance(each, str) else _array(each) for each in item]
    if any(part is None for part in parts):
        return None
    if (
        all(isinstance(part, np.ndarray) for part in parts)
        and len({np.shape(p) for p in parts}) == 1
    ):
        array = np.array(parts)
        return (
            array @ [1, 1j]
            if array.ndim == 3 and array.shape[2] == 2 and np.isrealobj(array)
            else array
        )
    cells = cell_array(parts, (len(parts),))
    table = Table.of("", cells)
    return cells if table.codes or np.isfinite(table.values).any() else None
