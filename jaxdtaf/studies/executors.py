"""Where a study's runs go: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any

from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.limits import cores

CONNECT_SECONDS = 10


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """An executor on `workers` local processes, or on the cluster of a Dask `scheduler`."""
    if scheduler is None:
        count = (
            cores() if workers is None else whole_number("The number of workers", workers, 1, 1024)
        )
        processes = Processes(count)
        try:
            yield processes
        finally:
            processes.shutdown(cancel_futures=True)
        return
    if workers is not None:
        raise InputError(
            "A Dask cluster has its own workers; give --workers or --scheduler, not both."
        )
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs Dask; in a clone of jaxdtaf, run pip install ".[dask]".'
        ) from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}); check the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)


class Processes(Executor):
    """Worker processes that fail alone, and try a call once more if they die in it.

    One `ProcessPoolExecutor` would fail every run when any of its workers is killed.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._own: dict[
            int, tuple[ProcessPoolExecutor, int]
        ] = {}  # by thread: a pool of one, its pid
        self._closing = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        return self._threads.submit(self._call, fn, args, kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing = cancel_futures
        self._threads.shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        for pool, pid in list(self._own.values()):
            with suppress(OSError):
                os.kill(pid, signal.SIGTERM)
            pool.shutdown(wait=wait)
        self._threads.shutdown(wait=wait)

    def _call(self, fn: Callable[..., Any], args: tuple, kwargs: dict, retries: int = 1) -> Any:
        thread = threading.get_ident()
        try:
            if thread not in self._own:
                # Forking would copy JAX's threads in mid-flight.
                pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve_parent)
                self._own[thread] = pool, pool.submit(os.getpid).result()
            if self._closing:
                self._own.pop(thread)[0].shutdown()
                raise RuntimeError("The executor was shut down.")
            return self._own[thread][0].submit(fn, *args, **kwargs).result()
        except BrokenProcessPool:
            if thread in self._own:
                self._own.pop(thread)[0].shutdown()
            if self._closing or not retries:
                raise
            return self._call(fn, args, kwargs, retries - 1)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def follow() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
