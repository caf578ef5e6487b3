"""A search's allowance: a count of evaluations, or seconds turned into one by the measured pace."""

import math
import time

from jaxdtaf.run import Run


class Budget:
    """Counts what is spent, and says what is left.

    Attributes:
        limit: The evaluations allowed; infinite when only the clock counts.
        reserve: Seconds before the deadline that are kept for later stages.
    """

    def __init__(self, run: Run, limit: float, stage: str) -> None:
        self.run, self.limit, self.stage = run, limit, stage
        self.spent = 0
        self.reserve = 0.0
        self._busy = 0.0

    @property
    def left(self) -> float:
        """The evaluations that still fit."""
        seconds = self.run.time_left - self.reserve
        pace = self.spent / self._busy if self._busy else math.inf
        return 0 if seconds <= 0 else min(self.limit - self.spent, seconds * pace)

    def charge(self, evaluations: int, since: float) -> None:
        """Count evaluations that were begun at the `time.monotonic()` of `since`."""
        self.spent += evaluations
        self._busy += time.monotonic() - since
        self.run.report(self.stage, 0.95 * self.spent / self.limit)
