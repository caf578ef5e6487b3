"""The clock of a search for a filter: its deadline, its progress, and Ctrl-C."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Watch:
    """Tells a solver when to stop. All the parts of one watch share its two events.

    Attributes:
        deadline: A reading of `time.monotonic`.
        tell: Is given the share of the work that is done.
        expired: Set once a deadline has stopped any work.
    """

    deadline: float = math.inf
    tell: Callable[[float], None] = lambda share: None
    interrupted: threading.Event = field(default_factory=threading.Event)
    expired: threading.Event = field(default_factory=threading.Event)

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which is infinite if there is none."""
        return self.deadline - time.monotonic()

    def is_over(self) -> bool:
        """Whether the work must stop now."""
        if self.seconds_left <= 0:
            self.expired.set()
            return True
        return self.interrupted.is_set()

    def reporting(self, start: float, end: float) -> "Watch":
        """The same clock, for work whose progress lies between two shares of the whole."""
        return replace(self, tell=lambda share: self.tell(start + share * (end - start)))

    def part(self, start: float, end: float) -> "Watch":
        """The watch for the work between two shares of the whole. It inherits any unused time."""
        seconds = self.seconds_left * (end - start) / (1 - start)
        return replace(self.reporting(start, end), deadline=time.monotonic() + seconds)

    def step(self, number: int, count: int) -> "Watch":
        """The watch for one of so many equal parts."""
        return self.part(number / count, (number + 1) / count)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Ctrl-C ends this block, and from then on the watch is over."""
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted.set()
