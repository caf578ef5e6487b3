"""Where a study's runs go: local processes, or a Dask cluster."""

import itertools
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from multiprocessing.reduction import ForkingPickler
from typing import Any

import cloudpickle
import jax

from jaxdtaf.cache import drop_damaged_entry
from jaxdtaf.devices import devices, is_accelerator
from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.limits import available_memory, cores, require_memory

CONNECT_SECONDS = 10
PROCESS_MEMORY = 0.4e9  # bytes, for Python and JAX before any run
MAX_WORKERS = 1024


class WorkerStartError(InputError):
    """No run can be done, so the sweep ends rather than list each as failed."""


def count_workers(asked: int | None, needs: Sequence[float] = (), off_device: int = 0) -> int:
    """How many local processes to start, for runs that need these bytes each."""
    # A run too large for the machine is refused by itself, and then takes nothing.
    available = available_memory()
    largest = sorted((PROCESS_MEMORY + n for n in needs if n <= available), reverse=True)
    if asked is None:
        # One search keeps a GPU busy, and a second would only compete for its memory.
        count = max(len(devices()), min(cores(), off_device) if is_accelerator() else cores())
        while count > 1 and sum(largest[:count]) > available:
            count -= 1
        return count
    count = whole_number("The number of workers", asked, 1, MAX_WORKERS)
    if count > 1:
        require_memory(sum(largest[:count]), f"A sweep on {count} workers", "give fewer --workers")
    return count


def check_process() -> None:
    """End a worker that is running the user's script from the top. Its parent reports that."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        sys.exit(1)


def check_cluster(executor: Executor) -> None:
    """Refuse a Dask cluster that lacks jaxdtaf anywhere. Even its scheduler unpacks the runs."""
    client: Any = getattr(executor, "_client", None)
    if not hasattr(client, "run_on_scheduler"):
        return
    found = {"the scheduler": client.run_on_scheduler(find_spec, "jaxdtaf")}
    found |= {f"the worker {a}": spec for a, spec in client.run(find_spec, "jaxdtaf").items()}
    if lacking := [name for name, spec in found.items() if spec is None]:
        raise InputError(
            f"jaxdtaf is not installed on {' or '.join(lacking[:3])}. Dask needs it on the "
            'scheduler and on every worker; there, run pip install ".[dask]" in a clone.'
        )


@contextmanager
def open_executor(
    workers: int | None = None,
    scheduler: str | None = None,
    needs: Sequence[float] = (),
    off_device: int = 0,
) -> Iterator[Executor]:
    """An executor on `workers` local processes, or on the cluster of a Dask `scheduler`.

    `needs` are the bytes that each of the runs will take, and `off_device` of them use no GPU.
    """
    if scheduler is None:
        processes = Processes(count_workers(workers, needs, off_device))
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
        # Fewer workers than devices each use them all. Otherwise each has one, by its number.
        self._numbers: dict[int, int] = {}
        self._next = itertools.count() if workers >= len(devices()) > 1 else None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        # Plain pickle sends a class by its name, which a study's own method has in no worker.
        return self._threads.submit(self._call, cloudpickle.dumps(partial(fn, *args, **kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing = cancel_futures
        self._threads.shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        for pool, pid in list(self._own.values()):
            with suppress(OSError):
                os.kill(pid, signal.SIGTERM)
            pool.shutdown(wait=wait)
        self._threads.shutdown(wait=wait)

    def _call(self, call: bytes, retries: int = 1) -> Any:
        thread = threading.get_ident()
        try:
            if thread not in self._own:
                if self._next is not None and thread not in self._numbers:
                    self._numbers[thread] = next(self._next)
                self._own[thread] = _start_worker(self._numbers.get(thread))
            if self._closing:
                self._own.pop(thread)[0].shutdown()
                raise RuntimeError("The executor was shut down.")
            return self._own[thread][0].submit(_unpack_and_call, call).result()
        except BrokenProcessPool:
            if thread in self._own:
                self._own.pop(thread)[0].shutdown()
            if self._closing or not retries:
                raise
            return self._call(call, retries - 1)


class _Pickled:
    """Crosses to another process as its content, even if plain pickle cannot send that."""

    def __init__(self, content: Any) -> None:
        self._bytes = cloudpickle.dumps(content)

    def __reduce__(self) -> tuple[Callable[[bytes], Any], tuple[bytes]]:
        return cloudpickle.loads, (self._bytes,)


def _unpack_and_call(call: bytes) -> Any:
    try:
        # From this worker's own parent, never from a file. The result may hold a user's stage.
        return _Pickled(cloudpickle.loads(call)())
    except Exception as error:
        try:
            ForkingPickler.loads(ForkingPickler.dumps(error))
        except Exception:  # its class is a study's own, or takes other arguments than it keeps
            stand_in = RuntimeError(f"{type(error).__name__}: {error}")
            vars(stand_in)["design"] = _Pickled(getattr(error, "design", None))
            raise stand_in from error
        raise


def _start_worker(device: int | None, retries: int = 1) -> tuple[ProcessPoolExecutor, int]:
    # Forking would copy JAX's threads in mid-flight.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve_parent, (device,))
    try:
        return pool, pool.submit(os.getpid).result()
    except BrokenProcessPool:
        pool.shutdown()
        if retries:
            return _start_worker(device, retries - 1)
        raise WorkerStartError(
            "A worker process ended as it started. Each one imports the main script, so that must "
            'be a file, and call sweep under `if __name__ == "__main__":`.'
        ) from None


def _serve_parent(device: int | None) -> None:
    """Set a worker up: it leaves Ctrl-C to the parent, and ends with it, even if that is killed."""

    def follow() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    show = warnings.showwarning
    warnings.showwarning = lambda message, *rest: (
        drop_damaged_entry(message) or show(message, *rest)
    )  # type: ignore[assignment]
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or 75 % of a GPU for each
    if device is not None:
        jax.config.update("jax_default_device", devices()[device % len(devices())])
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
