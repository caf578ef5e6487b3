"""The text that Octave's `save` writes by default, whatever the name of the file."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxdtaf.io.contents import Contents, join_iq
from jaxdtaf.io.limits import parsing
from jaxdtaf.io.options import Options
from jaxdtaf.io.variables import Variable, cell_array, choose

_START = re.compile(r"^[#%] *name: *(\S+) *\n+[#%] *type: *(?:global )?(.*\S) *$", re.MULTILINE)
_FIELD = re.compile(r"^[#%] *(\w+): *(\d+) *$", re.MULTILINE)
_NUMERIC = re.compile(r"(float )?(complex )?(u?int\d+ |bool )?(matrix|scalar)|bool")


def is_octave(text: str) -> bool:
    """Whether `text` has Octave's `# name:` and `# type:` lines."""
    return _START.search(text) is not None


def read_octave(path: Path, text: str, options: Options) -> Contents:
    """One numeric variable, or one field of a struct, such as `radar.code`."""
    _, *parts = _START.split(text)
    blocks = list(zip(parts[::3], parts[1::3], parts[2::3], strict=True))[::-1]
    variables: dict[str, Variable] = {}
    with parsing(path, "an Octave text file"):
        while blocks:
            if (found := _take(blocks, prefix="")).keys() & variables.keys():
                raise ValueError(f"it has two variables {min(found.keys() & variables.keys())!r}")
            variables |= found
        return choose(path, "an Octave text file", variables, options)


def _take(
    blocks: list[tuple[str, str, str]], prefix: str, is_field: bool = False
) -> dict[str, Variable]:
    """Pop one variable, or a field of an array of structs, with the blocks that it contains."""
    name, kind, body = blocks.pop()
    fields = {key: int(value) for key, value in _FIELD.findall(body)}
    lines = [line for line in body.split("\n") if line.strip()[:1] not in ("", "#", "%")]
    if kind in ("range", "double_range"):
        base, limit, step = map(float, lines[0].split())
        count = max(math.floor((limit - base) / step + 1e-9) + 1, 0)
        return {prefix + name: Variable((1, count), lambda: base + step * np.arange(count)[None])}
    if "ndims" in fields and lines:
        shape, order = tuple(map(int, lines.pop(0).split())), "F"
    else:
        shape, order = (fields.get("rows", 1), fields.get("columns", 1)), "C"
    if _NUMERIC.fullmatch(kind):
        load = partial(_parse, name, " ".join(lines), shape, order, "complex" in kind)
        return {prefix + name: Variable(shape, load)}
    if kind.endswith("string"):
        return {prefix + name: Variable(shape, lambda: "".join(lines))} if "<cell" in name else {}
    # A function handle is followed by what it has captured, as a struct is by its fields.
    count = math.prod(shape) if kind == "cell" else fields.get("length", 0)
    inside = [_take(blocks, f"{prefix}{name}.", kind == "struct") for _ in range(count)]
    if kind == "cell":
        loads = [
            next(iter(each.values())).load if len(each) == 1 else lambda: None for each in inside
        ]
        cells = Variable(shape, lambda: cell_array([load() for load in loads], shape), True)
        if not is_field:
            return {prefix + name: cells}
        # An array of structs has a cell array for each field, with an element for each struct.
        stem, own = prefix.removesuffix("."), f"{prefix}{name}.<cell-element>"
        return {
            f"{stem}({number}).{name}{key.removeprefix(own)}": replace(item, is_second=True)
            for number, each in enumerate(inside, 1)
            for key, item in each.items()
            if math.prod(item.shape) > 1
        }
    return (
        {key: item for each in inside for key, item in each.items()}
        if kind in ("scalar struct", "struct")
        else {}
    )


def _parse(
    name: str, text: str, shape: tuple[int, ...], order: str, is_complex: bool
) -> np.ndarray:
    if text.count("(") != text.count(")"):
        raise ValueError(f"{name} is cut short")
    words = re.sub("[(,)]", " ", text) if is_complex else text
    values = np.array(words.replace("NA", "NaN").split(), float)
    expected = math.prod(shape) * (2 if is_complex else 1)
    if values.size != expected:
        raise ValueError(f"{name} declares {expected} numbers and holds {values.size}")
    if is_complex:
        values = join_iq(values[::2], values[1::2])
    return values.reshape(shape[::-1]).T if order == "F" else values.reshape(shape)
