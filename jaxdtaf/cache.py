"""JAX's compilation cache, for the processes that are jaxdtaf's own: the command and its workers.

The cache holds machine code that JAX runs, so a folder that others can write is never used.
"""

import glob
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

_FOLDER = "JAX_COMPILATION_CACHE_DIR"
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")
LEAST_COMPILE_SECONDS = "0.05"  # a run has dozens of small kernels, which JAX's 1 s would skip


def keep_compilations() -> str | None:
    """Choose the cache, before JAX is imported. Returns a warning if there can be none."""
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", LEAST_COMPILE_SECONDS)
    chosen = os.environ.get(_FOLDER)
    with suppress(OSError, RuntimeError):
        if chosen is None:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxdtaf"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        elif not (chosen and (folder := Path(chosen)).is_dir()):
            return None
        if _is_open_to_others(folder, trust_group=chosen is not None):
            os.environ.pop(_FOLDER, None)
            return (
                f"Others can write in {folder}, so compiled kernels are neither kept nor read "
                f"there. Delete it, or name a folder of your own in {_FOLDER}."
            )
        if os.access(folder, os.W_OK):
            os.environ[_FOLDER] = str(folder)
    return None


def drop_damaged_entry(warning: Warning | str) -> bool:
    """If this is JAX's warning of an entry that it cannot read, delete it and return True.

    JAX writes entries in place and never replaces one, so a kill can leave half of one for ever.
    The warning names only the kernel, so its other shapes go too, to be compiled once more.
    """
    match, folder = _UNREADABLE.match(str(warning)), os.environ.get(_FOLDER)
    if match is None or not folder:
        return False
    try:
        for entry in Path(folder).glob(f"{glob.escape(match[1])}-*-cache"):
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _is_open_to_others(folder: Path, *, trust_group: bool) -> bool:
    """A folder that the user has named may be a team's, and only the world is kept out of it."""
    if not hasattr(os, "geteuid"):  # Windows, whose modes say nothing
        return False
    status = folder.stat()
    shared = status.st_uid != os.geteuid() or status.st_mode & stat.S_IWGRP
    return bool(status.st_mode & stat.S_IWOTH or (shared and not trust_group))
