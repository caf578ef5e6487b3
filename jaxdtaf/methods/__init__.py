"""The methods, and finding one by its name. Nothing here imports JAX until one is wanted."""

from importlib import import_module
from typing import TYPE_CHECKING

from jaxdtaf.errors import InputError
from jaxdtaf.io.python_files import defined_in, is_python_file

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
    if not is_python_file(name):
        raise InputError(
            f"The method is {name!r}; choose from {', '.join(BUILT_IN)}, "
            "or give a Python file that defines your own."
        )
    from jaxdtaf.methods.base import Method

    return defined_in(name, Method)
