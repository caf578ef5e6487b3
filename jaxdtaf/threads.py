"""Limiting BLAS's threads, which all the threads of a process share."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_VARIABLES = "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"
_lock = threading.Lock()
_requests: dict[int, list[int]] = {}  # by thread, with the innermost last
_in_force = ExitStack()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Hold BLAS to `count` threads, or to the least that any other caller is asking for.

    It never gets more than the user has allowed it in the environment.

    threadpoolctl's own block puts back what it found. Where two threads' blocks overlap, the one
    that ends last would put back the other's limit for good.
    """
    allowed = (int(text) for name in _VARIABLES if (text := os.environ.get(name, "")).isdecimal())
    thread, count = threading.get_ident(), min([count, *filter(None, allowed)])
    try:
        with _lock:
            _requests.setdefault(thread, []).append(count)
            _apply()
        yield
    finally:
        with _lock:
            _requests[thread].pop()
            if not _requests[thread]:
                del _requests[thread]
            _apply()


def _apply() -> None:
    _in_force.close()
    if _requests:
        least = min(own[-1] for own in _requests.values())
        _in_force.enter_context(_libraries(len(sys.modules)).limit(limits=least))


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and is done again only if an import may have added one."""
    return ThreadpoolController()
