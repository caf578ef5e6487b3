"""A search's allowance: a count of evaluations, or seconds turned into one by the measured pace."""

import math
from typing import Any, Protocol

from jaxdtaf.compiling import work_seconds
from jaxdtaf.runs.run import Run

PROGRESS_SHARE = 0.95  # of the progress bar; the rest is for the polish
IDLE_DB = 0.05  # a smaller gain does not count
# A search stalls once it has spent PATIENCE times its count at the last gain. It still runs until
# it has spent LEAST_SHARE of the budget.
PATIENCE, LEAST_SHARE = 3, 0.4


class Kept(Protocol):
    """A part of a search that a checkpoint holds under a name."""

    def state(self, name: str) -> dict[str, Any]: ...

    def restore(self, name: str, state: dict[str, Any]) -> None: ...


class Budget:
    """Counts what is spent, and says what is left.

    Attributes:
        limit: The evaluations allowed; infinite when only the clock counts.
        spent: The evaluations so far, those before a checkpoint included.
    """

    def __init__(self, run: Run, limit: float) -> None:
        self.run, self.limit, self.stage = run, limit, "searching"
        self.spent = 0
        self._timed, self._busy = 0, 0.0
        self._mark = 0.0, 0  # the last value that counted as a gain, and the count then

    @property
    def left(self) -> float:
        """The evaluations that still fit."""
        seconds = self.run.time_left
        pace = self._timed / self._busy if self._busy > 0 else math.inf
        return 0 if seconds <= 0 else min(self.limit - self.spent, seconds * pace)

    def charge(self, evaluations: int, since: float) -> None:
        """Count evaluations, and time them from `since`, a reading of `work_seconds()`."""
        self.spent += evaluations
        self._timed += evaluations
        self._busy += work_seconds() - since
        self.run.report(self.stage, PROGRESS_SHARE * self.spent / self.limit)

    def end_if_idle(self, value_db: float) -> None:
        """End the budget early if the best value has stalled.

        The rule uses counts and never the clock, so a seed gives a repeatable result.
        """
        if abs(value_db - self._mark[0]) > IDLE_DB:  # a raised penalty makes the value rise
            self._mark = float(value_db), self.spent
        if self.spent > max(LEAST_SHARE * self.limit, PATIENCE * self._mark[1]):
            self.limit = self.spent

    def resume(self, pools: dict[str, Kept]) -> None:
        """Put the count, the random numbers and the pools back as a checkpoint has them."""

        def restore(state: dict[str, Any]) -> None:
            self.spent, self.run.rng.bit_generator.state = int(state["spent"]), state["rng"]
            self._mark = tuple(state.get("mark", (0.0, 0)))
            for name, pool in pools.items():
                pool.restore(name, state)

        self.run.resume(restore)

    def close_round(self, stage: str, pools: dict[str, Kept]) -> None:
        """Add a row to the history, and save the state from which a checkpoint resumes."""
        self.run.record(stage=stage, evaluations=self.spent)
        state: dict[str, Any] = {"spent": self.spent, "rng": self.run.rng.bit_generator.state}
        state["mark"] = self._mark
        for name, pool in pools.items():
            state |= pool.state(name)
        self.run.keep(state)
