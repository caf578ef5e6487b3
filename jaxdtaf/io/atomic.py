"""Writing a file whole or not at all, and never over one that the user did not give up."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from jaxdtaf.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, overwrite: bool = False) -> Path:
    """Raise `InputError` now if writing to `path` would be refused later."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file inside it.")
        if os.path.lexists(path):
            if not overwrite:
                raise _exists(path)
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not an ordinary file; choose another name.")
        if not path.parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist; create it first.")
        probe = _beside(path.resolve())
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None
    return path


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds.

    A file that is replaced hands on its permissions, and its owner and group where that is allowed.
    """
    path = check_writable(path, overwrite=overwrite).resolve()
    temporary = _beside(path)
    try:
        old = path.stat() if path.exists() else None
        if old is not None:
            temporary.touch(mode=0o600, exist_ok=False)  # private while it is written
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if not overwrite and os.path.lexists(path):
            raise _exists(path)
        if old is not None:
            _take_over(temporary, old)
        temporary.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def free_name(path: PathLike) -> Path:
    """`path` if nothing has that name, or else the first free one of name-2, name-3, ..."""
    path = Path(path)
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _take_over(path: Path, old: os.stat_result) -> None:
    for owner in (-1, old.st_gid), (old.st_uid, -1):
        with suppress(AttributeError, OSError):
            os.chown(path, *owner)
    with suppress(OSError):  # some file systems have no modes
        path.chmod(stat.S_IMODE(old.st_mode))


def _beside(path: Path) -> Path:
    return path.with_name(f".jaxdtaf-{secrets.token_hex(6)}{path.suffix}")


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path} exists; choose another name, or replace it with --force (overwrite=True)."
    )


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.")
