"""What the machine has, and refusing work that cannot fit before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from jaxdtaf.errors import InputError


def cores() -> int:
    """The processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_memory() -> float:
    """The bytes of memory that this machine has, or that its container may use."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=16e9)


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Raise `InputError` if `needed` bytes are more than there are."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{work} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:.0f} GB; {remedy}."
        )
