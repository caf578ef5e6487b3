"""A fingerprint of a user's own methods and stages, by which a study knows that they have changed.

It follows the compiled code, so comments, docstrings, layout and the file's place do not count.
It reaches the helpers and the constants that the code names. Of jaxdtaf and of installed libraries
it takes only the names, so that upgrading them repeats no run.
"""

import dataclasses
import dis
import enum
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial, partialmethod
from hashlib import sha256
from itertools import pairwise
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace

import jax
import numpy as np

from jaxdtaf.waveforms.parameters import as_value

DIGITS = 12  # hexadecimal ones, as in a stage's own fingerprint
DEEPEST = 60  # objects inside one another: beyond any real code, and within Python's recursion
# What Python, dataclasses and Equinox put into a class. None of it changes what the class does.
_BOOKKEEPING = re.compile(r"__\w+__|_abc_impl")
_CHANGES = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "clear"}
_STATE = (list, dict, set, int, float, type(None), np.ndarray)  # what a log or a counter may be
_WRAPPED = ("__wrapped__", "__func__", "method", "func")  # where a wrapper keeps its function
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox")  # some of their modules have no file
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, PurePath)


def code_fingerprint(items: Iterable[object]) -> str | None:
    """The fingerprint of the classes and the values of these objects; None if all are built in."""
    own = [item for item in items if not _is_built_in(type(item))]
    return _Walk(map(type, own)).digest(own)[:DIGITS] if own else None


class _Walk:
    """One pass over everything that some objects reach."""

    def __init__(self, classes: Iterable[type]) -> None:
        # A package that holds a method is followed, even if it has been installed.
        self._packages = {_package(kind.__module__) for kind in classes}
        self._seen: dict[int, tuple[object, int]] = {}

    def digest(self, item: object, depth: int = 0) -> str:
        """A hash of the item and of all that it reaches."""
        if isinstance(item, _ATOMS):
            return repr(item)
        if isinstance(item, type | FunctionType):  # these may refer to one another
            if id(item) in self._seen:
                return f"as number {self._seen[id(item)][1]}"
            self._seen[id(item)] = item, len(self._seen)
        parts = [self.digest(part, depth + 1) for part in self._parts(item) if depth < DEEPEST]
        return sha256(ascii(parts).encode()).hexdigest()

    def _parts(self, item: object) -> Iterable[object]:
        if isinstance(item, FunctionType):
            return self._of_function(item)
        if isinstance(item, type):
            return self._of_class(item)
        if isinstance(item, CodeType):
            return _instructions(item)
        if isinstance(item, ModuleType):
            return [item.__name__]
        if isinstance(item, enum.Enum):
            return [item.name, item.value]
        if isinstance(item, np.ndarray | np.generic | jax.Array):
            array = np.asarray(as_value(item))
            return [array.dtype.str, array.shape, sha256(array.tobytes()).digest()]
        if isinstance(item, set | frozenset):  # whose order differs from process to process
            return sorted(repr(each) for each in item if isinstance(each, (*_ATOMS, tuple)))
        if id(item) in self._seen and not isinstance(item, tuple):
            return [self._seen[id(item)][1]]
        if not isinstance(item, tuple):
            self._seen[id(item)] = item, len(self._seen)
        return [type(item), *self._contents(item)]

    def _contents(self, item: object) -> Iterable[object]:
        if isinstance(item, Mapping):
            return list(item.items())
        if isinstance(item, list | tuple):
            return item
        if isinstance(item, MethodType):
            return [item.__func__, item.__self__]
        if isinstance(item, property):
            return [item.fget]
        if isinstance(item, cached_property):
            return [item.func]
        if isinstance(item, partial | partialmethod):
            return [item.func, item.args, item.keywords]
        if dataclasses.is_dataclass(item):
            return [getattr(item, field.name, None) for field in dataclasses.fields(item)]
        if isinstance(item, SimpleNamespace) or self._is_own(type(item)):
            return list(getattr(item, "__dict__", {}).items())
        # Wrappers, such as those of `jit`, `custom_jvp`, `cache` and Equinox's methods.
        names = *_WRAPPED, "fun", "jvp", "fwd", "bwd", "pyfunc"
        return [inner for name in names if callable(inner := _attribute(item, name))]

    def _of_class(self, kind: type) -> Iterator[object]:
        yield kind.__name__
        if self._is_own(kind):
            yield from kind.__bases__
            members = sorted(vars(kind).items())
            written = {name: self._written(member) for name, member in members}
            changed = {
                n for each in written.values() if each for n in _changed_names(each.__code__)
            }
            for name, member in _unchanging(members, changed):
                if written[name] or not _BOOKKEEPING.fullmatch(name):
                    yield name, member

    def _of_function(self, function: FunctionType) -> Iterator[object]:
        code, values = function.__code__, []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is empty
                values.append((name, cell.cell_contents))
        if not self._is_own(function):  # but it may wrap one that is, as `grad` does
            yield function.__name__
            inner = _attribute(function, "__wrapped__"), *(value for _, value in values)
            yield from filter(self._written, inner)
            return
        steps = list(_steps_within(code))
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        values += [(name, function.__globals__.get(name)) for name in sorted(read)]
        yield from (code, function.__defaults__, function.__kwdefaults__)
        yield from _unchanging(values, _changed_names(code))
        yield from self._members([value for _, value in values], sorted(names), set())

    def _members(self, found: list[object], names: list[str], done: set[str]) -> Iterator[object]:
        """What code with these names can reach in the user's modules, as in `helpers.step`."""
        for module in found:
            if not isinstance(module, ModuleType) or module.__name__ in done:
                continue
            done.add(module.__name__)
            if self._is_own_file(module.__name__, vars(module).get("__file__")):
                members = [vars(module)[name] for name in names if name in vars(module)]
                yield from members
                yield from self._members(members, names, done)

    def _written(self, item: object) -> FunctionType | None:
        """The function of the user's that this is, or that it wraps."""
        for _ in range(DEEPEST):
            if isinstance(item, FunctionType) and self._is_own(item):
                return item
            inner = (_attribute(item, name) for name in _WRAPPED)
            if (item := next(filter(callable, inner), None)) is None:
                break
        return None

    def _is_own(self, item: type | FunctionType) -> bool:
        if isinstance(item, FunctionType):
            code = item.__code__
            is_generated = code.co_qualname.startswith("__create_fn__")  # by `dataclass`
            module = item.__globals__.get("__name__", "")
            return not is_generated and self._is_own_file(module, code.co_filename)
        file = getattr(sys.modules.get(item.__module__), "__file__", None)
        return self._is_own_file(item.__module__, file)

    def _is_own_file(self, module: str, file: str | None) -> bool:
        if (package := _package(module)) == "jaxdtaf":
            return False
        if package in self._packages:
            return True
        if file is None or file.startswith("<"):
            return package not in sys.stdlib_module_names and package not in _LIBRARIES
        return not _is_installed(file)


def _changed_names(code: CodeType) -> set[str]:
    """The variables and attributes that this code changes, such as a log, a counter or a cache.

    Their values differ after a run in this process, though the code does not.
    """
    steps = list(_steps_within(code))
    stores = [
        step for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    ]
    names = {step.argval for step in stores}
    names |= {first.argval for first, then in pairwise(steps) if _is_change(first, then)}
    # The target of `counts[key] = 1` starts where the name `counts` does.
    targets = {_start(step) for step in steps if step.opname == "STORE_SUBSCR"}
    loads = [step for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")]
    return names | {step.argval for step in loads if _start(step) in targets}


def _is_change(first: dis.Instruction, then: dis.Instruction) -> bool:
    is_call = then.opname in ("LOAD_METHOD", "LOAD_ATTR") and then.argval in _CHANGES
    return is_call and isinstance(first.argval, str)


def _start(step: dis.Instruction) -> tuple[int | None, int | None] | None:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _unchanging(named: Iterable[tuple[str, object]], changed: set[str]) -> list[tuple[str, object]]:
    return [
        (name, item) for name, item in named if not (name in changed and isinstance(item, _STATE))
    ]


def _instructions(code: CodeType) -> Iterator[object]:
    """What the code does. Each constant is given by its value, as a docstring moves its index."""
    yield code.co_varnames, code.co_argcount, code.co_kwonlyargcount
    steps = [step for step in dis.get_instructions(code) if step.opname != "NOP"]
    offsets = np.array([step.offset for step in steps])
    for step in steps:
        if step.opcode in dis.hasjrel:  # by the count of steps, which the layout does not change
            yield f"{step.opname} {offsets.searchsorted(step.argval)}"
        elif step.opname == "KW_NAMES":  # whose constant some releases of Python do not look up
            yield code.co_consts[step.arg or 0]
        else:
            yield from (
                step.opname,
                step.argval,
                "" if step.opcode in dis.hasconst else step.argrepr,
            )


def _steps_within(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps_within(constant)


def _attribute(item: object, name: str) -> object:
    with suppress(Exception):  # the user's objects may raise anything
        return getattr(item, name, None)
    return None


def _package(module: str) -> str:
    return str(module).partition(".")[0]


def _is_built_in(kind: type) -> bool:
    return _package(kind.__module__) == "jaxdtaf"


@cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    is_in_a_site = bool({"site-packages", "dist-packages"} & set(path.parts))
    return is_in_a_site or any(path.is_relative_to(Path(each).resolve()) for each in folders)
