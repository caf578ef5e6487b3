"""What every reader shares: limits on size, and the words for a file that cannot be read."""

import math
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxdtaf.errors import InputError

# Room for the longest code at four samples a chip; 256 MiB as complex128.
MAX_SAMPLES = 2**24
MAX_BYTES = 16 * MAX_SAMPLES
MAX_VARIABLES = 4096
_MOST_LISTED = 12


def check_file(path: Path) -> int:
    """The size of `path` in bytes, if it is an ordinary file with something in it."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder; name a file inside it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device; save its contents to a file first.")
    if status.st_size == 0:
        raise InputError(f"{path} is empty; save or copy it again.")
    return status.st_size


def check_shape(what: object, shape: Sequence[int]) -> None:
    """Refuse an array by the shape that it declares, before any memory goes to it."""
    if math.prod(shape) > MAX_SAMPLES:
        raise InputError(
            f"{what} declares {' × '.join(map(str, shape))} values, over the limit of "
            f"{MAX_SAMPLES}; save the code by itself in a smaller file."
        )


def check_bytes(what: object, size: int, limit: int = MAX_BYTES) -> None:
    """Refuse contents of more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{what} comes to {size} bytes, over the limit of {limit}; "
            "save the code by itself in a smaller file."
        )


def list_names(names: Iterable[str]) -> str:
    """Names for a message, cut short if there are many."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise _unreadable(path, error) from None
    # Parsers document no set of exceptions: one flipped bit can raise nearly any of them.
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path} is damaged, or is not {kind} ({cause}); save or copy it again."
        ) from error


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"Cannot read {path}: {cause}. Check its name and its permissions.")
