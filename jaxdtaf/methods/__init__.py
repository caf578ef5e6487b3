"""The methods, and finding one by its name. Nothing here imports JAX until one is wanted."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from jaxdtaf.errors import InputError
from jaxdtaf.io.python_files import run_file

if TYPE_CHECKING:
    from jaxdtaf.methods.base import Method

BUILT_IN = {
    "gradient": "gradient:Gradient",
    "srocr": "srocr.method:SROCR",
    "grid-psl": "gradient:GridPSL",
    "grid-wisl": "gradient:GridWISL",
}


def method_class(name: str) -> type["Method"]:
    """A built-in method; or a user's, as FILE.py or FILE.py:CLASS, which is run as code."""
    if name in BUILT_IN:
        module, attribute = BUILT_IN[name].split(":")
        return getattr(import_module(f"{__name__}.{module}"), attribute)
    stem, suffix, wanted = name.rpartition(".py")
    if not suffix or wanted[:1] not in ("", ":"):
        raise InputError(
            f"The method is {name!r}; choose from {', '.join(BUILT_IN)}, "
            "or give a Python file that defines your own."
        )
    from jaxdtaf.methods.base import Method

    names = run_file(path := Path(stem + suffix), "a subclass of jaxdtaf.Method")
    found = {
        key: item
        for key, item in names.items()
        if isinstance(item, type) and issubclass(item, Method)
        if item.__module__ == names["__name__"]
    }
    chosen = [item for key, item in found.items() if wanted[1:] in ("", key)]
    if len(chosen) != 1:
        raise InputError(
            f"{path} defines the methods {list(found)}; name one of them as {path}:CLASS."
            if found
            else f"{path} defines no method; add a subclass of jaxdtaf.Method to it."
        )
    return chosen[0]
