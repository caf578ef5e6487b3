"""What the machine has, and refusing work that cannot fit before it starts."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxdtaf.errors import InputError

OWN_GROUPS, GROUPS_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
BLOCK = 2**21  # elements in one intermediate array
ASSUMED_MEMORY = 16e9  # bytes, where the system does not say


def cores() -> int:
    """The processor cores that this process may use, or the share that its container gets."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:  # cgroup v2, v1
            with suppress(ValueError, OSError):  # no limit is "max", or −1
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def available_memory() -> float:
    """The bytes of memory that this machine has, or that its container or batch job may use."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group in _control_groups("memory"):
        for name in "memory.max", "memory.limit_in_bytes":  # cgroup v2, v1
            with suppress(ValueError, OSError):
                limits.append(int((group / name).read_text()))
    return min(limits, default=ASSUMED_MEMORY)


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Raise `InputError` if `needed` bytes are more than there are."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{available / 1e9:.1f} GB; {remedy}."
        )


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of this process's control group and of each above it, as all their limits hold."""
    yield GROUPS_ROOT
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                # In a container the mount is the group itself, so the deeper folders are absent.
                group = Path(name.lstrip("/"))
                yield from (GROUPS_ROOT / controllers / each for each in (group, *group.parents))
