"""The time that JAX spends tracing and compiling, which a time limit must tell from work."""

import time
from collections import deque
from functools import cache
from threading import Lock

_EVENTS = "/jax/core/compile/"  # tracing, lowering, and compiling or reading the cache
REMEMBERED_SPANS = 2**16  # more than the functions that are traced inside any one kernel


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
    """A clock that runs only while JAX traces or compiles, in any thread of this process."""
    return _spans().seconds


def work_seconds() -> float:
    """A clock that stands still while JAX traces or compiles, for measuring the pace of work."""
    return time.monotonic() - compile_seconds()


@cache
def _spans() -> Spans:
    import jax

    spans = Spans()

    def listen(event: str, start_time: float, end_time: float, **_: str | int) -> None:
        if event.startswith(_EVENTS):
            spans.add(start_time, end_time)

    jax.monitoring.register_event_time_span_listener(listen)
    return spans
