"""Running a Python file that the user names: a study, or their own method or stage."""

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

import cloudpickle

from jaxdtaf.errors import InputError


def is_python_file(name: str) -> bool:
    """Whether this is FILE.py or FILE.py:NAME."""
    _, suffix, wanted = name.rpartition(".py")
    return bool(suffix) and wanted[:1] in ("", ":")


def defined_in(name: str, base: type, *, instances: bool = False) -> Any:
    """The subclass of `base` that FILE.py defines, or that FILE.py:NAME names.

    With `instances`, one that the file has made, or a list of them, comes before any class.
    """
    (stem, suffix, wanted), kind = name.rpartition(".py"), base.__name__.lower()
    names = run_file(path := Path(stem + suffix), f"a subclass of jaxdtaf.{base.__name__}")
    classes = {
        key: item
        for key, item in names.items()
        if isinstance(item, type)
        and issubclass(item, base)
        and item.__module__ == names["__name__"]
    }
    made = {key: item for key, item in names.items() if instances and isinstance(item, base)}
    lists = {
        key: item
        for key, item in names.items()
        if instances and isinstance(item, list | tuple) and item
        if all(isinstance(each, base) for each in item)
    }
    found = classes | made | lists
    chosen = [item for key, item in found.items() if key == wanted[1:]]
    chosen = chosen if wanted[1:] else list((lists or made or classes).values())
    if len(chosen) != 1:
        raise InputError(
            f"{path} defines the {kind}s {list(found)}; name one of them as {path}:CLASS."
            if found
            else f"{path} defines no {kind}; add a subclass of jaxdtaf.{base.__name__} to it."
        )
    return chosen[0]


def run_file(path: Path, purpose: str) -> dict[str, Any]:
    """The names that the file defines. Like a script, it can import the files beside it."""
    if not path.is_file():
        raise InputError(f"{path} is no file; give a Python file that defines {purpose}.")
    # runpy would take `link/..` for the folder that holds the link, and so run another file.
    source = path.parent.resolve() / path.name
    folder, known = source.resolve().parent, set(sys.modules)
    sys.path.append(str(folder))
    try:
        names = runpy.run_path(str(source))
    except Exception as error:  # the user's code may raise anything
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(source)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(str(folder))
    # A sweep's workers do not have those files, so what they define must travel with each run.
    for name in sys.modules.keys() - known:
        place, file = (
            folder.joinpath(*name.split(".")),
            getattr(sys.modules[name], "__file__", None),
        )
        if file in (f"{place}.py", str(place / "__init__.py")) and not name.startswith("jaxdtaf"):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return names
