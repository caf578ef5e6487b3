"""Running a Python file that the user names: a study, or a method of their own."""

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

import cloudpickle

from jaxdtaf.errors import InputError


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
