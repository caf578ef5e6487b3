"""Compiling cheaply or in the background, and telling its time from that of work."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import cache
from threading import Lock

Options = dict[str, bool | int | str]

_EVENTS = "/jax/core/compile/"  # tracing, lowering, and compiling or reading the cache
_LOWERED = f"{_EVENTS}jaxpr_to_mlir_module_duration"
REMEMBERED_SPANS = 2**16  # more than the functions that are traced inside any one kernel
# On a CPU, the older emitters at LLVM's level 1 halve the time of compiling, and cost a search's
# kernel a tenth of its speed. Level 0 takes a seventh of the time, and runs three times slower.
BRIEF_LEVEL, ONCE_LEVEL = 1, 0

_is_background: ContextVar[bool] = ContextVar("is_background", default=False)
_starters: ContextVar[tuple[Callable[[], object], ...]] = ContextVar("starters", default=())


class Spans:
    """Adds up spans of time that arrive as they end, and counts any overlap once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._apart: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_SPANS)
        self._lock = Lock()

    def add(self, start: float, end: float) -> None:
        """Count a span, which may hold earlier ones, as a kernel holds its parts."""
        with self._lock:
            counted = 0.0
            while self._apart and self._apart[-1][1] > start:
                first, last = self._apart.pop()
                counted += last - first
                start, end = min(start, first), max(end, last)
            self._apart.append((start, end))
            self.seconds += max(end - start - counted, 0.0)


def compile_seconds() -> float:
    """A clock that runs only while JAX traces or compiles, in any thread of this process.

    What is compiled `in_background` counts only while it is waited for.
    """
    return _spans().seconds


def work_seconds() -> float:
    """A clock that stands still while JAX traces or compiles, for measuring the pace of work."""
    return time.monotonic() - compile_seconds()


@cache
def brief_options(*, once: bool = False) -> Options:
    """XLA's options for a kernel that runs for less time than it would take to optimise it.

    Args:
        once: Whether the kernel is only a trial, whose speed does not matter at all.
    """
    level = ONCE_LEVEL if once else BRIEF_LEVEL
    return _usable({"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": level})


@cache
def chain_options() -> Options:
    """XLA's options for a search through a chain, most of whose time goes to library calls.

    They save a third of its compiling, and cost none of its speed. They take sums in turn and not
    in a tree, so they suit only rows of moderate length.
    """
    passes = "tree_reduction_rewriter"
    return _usable({"xla_backend_optimization_level": 1, "xla_disable_hlo_passes": passes})


def _usable(options: Options) -> Options:
    """The options that the user has not set, if the device is a CPU and XLA knows them."""
    import jax

    flags = os.environ.get("XLA_FLAGS", "")  # what these set is the user's choice
    options = {name: value for name, value in options.items() if name not in flags}
    if not options or jax.default_backend() != "cpu":
        return {}
    try:
        trial = jax.jit(lambda: None, compiler_options=options)
        Context().run(trial.lower).compile()  # in a context where it starts no background job
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between releases
        return {}
    return options


@contextmanager
def in_background(job: Callable[[], object]) -> Iterator[Callable[[], None]]:
    """Compile in a second thread during this block. It gives a function that waits for the job.

    Tracing holds Python's lock, so the job starts only when this thread has handed a kernel to
    XLA, or waits. Waiting raises any error of the job's. The block's end waits too, unless an
    exception ends it.
    """
    import jax

    spans, context = _spans(), copy_context()
    device = jax.config.values["jax_default_device"]  # each thread has its own

    def work() -> None:
        _is_background.set(True)
        with jax.default_device(device):
            job()

    @cache
    def start() -> Future[None]:
        pool = ThreadPoolExecutor(1, thread_name_prefix="jaxdtaf-compiling")
        future = pool.submit(context.run, work)
        pool.shutdown(wait=False)
        return future

    def wait() -> None:
        if not (future := start()).done():
            began = time.time()  # the clock of JAX's own spans
            future.exception()
            spans.add(began, time.time())
        future.result()

    token = _starters.set((*_starters.get(), start))
    try:
        yield wait
    finally:
        _starters.reset(token)
    wait()


@cache
def _spans() -> Spans:
    import jax

    spans = Spans()

    def listen(event: str, start_time: float, end_time: float, **_: str | int) -> None:
        if event.startswith(_EVENTS) and not _is_background.get():
            spans.add(start_time, end_time)
            for start in _starters.get() if event == _LOWERED else ():
                start()

    jax.monitoring.register_event_time_span_listener(listen)
    return spans
