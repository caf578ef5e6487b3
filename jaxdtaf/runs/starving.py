"""Telling the user that compiling has taken the time that was meant for a search."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax

from jaxdtaf.errors import JaxdtafWarning

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn_of_starving(time_limit: float, compiling: float, working: float, stacklevel: int) -> None:
    """Say how a time limit was spent, in seconds, and what to do about it."""
    again = "Run it again, now that the kernels are cached"
    if not jax.config.values["jax_compilation_cache_dir"]:
        again = "Run it again in this process, or keep the kernels with JAX_COMPILATION_CACHE_DIR"
    message = (
        f"Compiling took {compiling:.0f} s, so the search had only {working:.1f} s of the time "
        f"limit of {time_limit:g} s, and its result may be far from the best. {again}; or raise "
        f"--time-limit (time_limit=) to {math.ceil(time_limit + compiling)}."
    )
    if (held := _held.get()) is not None:
        held.append(message)
    else:
        warnings.warn(message, JaxdtafWarning, stacklevel=stacklevel + 1)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Inside this block, warnings of starved runs go into a list, for the caller to act on."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
