"""The gradient method, and the two grid baselines that share its optimiser."""

import math
import warnings
from typing import ClassVar

import equinox as eqx
import numpy as np
from threadpoolctl import threadpool_limits

from jaxdtaf.ambiguity.metrics import Metrics
from jaxdtaf.codes import nearest
from jaxdtaf.errors import InputError, JaxdtafWarning, whole_number
from jaxdtaf.gradient import discrete
from jaxdtaf.gradient.budget import Budget
from jaxdtaf.gradient.objective import Criterion
from jaxdtaf.gradient.plan import Plan
from jaxdtaf.gradient.polish import Polisher
from jaxdtaf.gradient.search import Search
from jaxdtaf.gradient.shards import default_shards
from jaxdtaf.limits import require_memory
from jaxdtaf.problem import Problem
from jaxdtaf.run import Method, Run, Status

MAX_DESIGN_LENGTH = 2**18
FINALISTS = 6
POLISH_SHARE = 0.4  # of a time limit, at most


class Gradient(Method):
    """A batched search on a smooth maximum, then a polish on the true peaks.

    For a problem with `phases`, the continuous minima seed a tabu search on the alphabet.

    Args:
        evaluations: The budget, in values and gradients of the objective. The default follows
            the problem's shape, and gives way to a time limit.
        shards: The blocks of starts that run side by side; by default, one for each device or
            core. A seed gives the same code for the same number.
        polish: Whether to finish in double precision.
    """

    name: ClassVar[str] = "gradient"
    sampling: ClassVar[Criterion] = "peak"

    evaluations: int | None = eqx.field(default=None, kw_only=True)
    shards: int | None = eqx.field(default=None, kw_only=True)
    polish: bool = eqx.field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        if self.evaluations is not None:
            self.evaluations = whole_number("The number of evaluations", self.evaluations, 1)
        if self.shards is not None:
            self.shards = whole_number("The number of shards", self.shards, 1, 1024)

    def check(self, problem: Problem) -> None:
        if problem.length > MAX_DESIGN_LENGTH:
            raise InputError(
                f"The length N is {problem.length:,}; a search takes at most {MAX_DESIGN_LENGTH:,}."
            )
        plan, shards = (
            Plan.of(problem, on_grid=self.sampling != "peak"),
            self.shards or default_shards(),
        )
        needed = max(shards * plan.block, 8) * plan.memory  # the dense polish needs 8 starts' worth
        if problem.phases is not None:
            needed += shards * discrete.memory(problem)
        require_memory(needed, "This search", "take fewer lags or a narrower Doppler interval")

    def solve(self, run: Run) -> Status:
        run.report("compiling")
        shards = self.shards or default_shards()
        search = Search(run.problem, self.sampling, shards, run.rng)
        by_clock = self.evaluations is None and run.time_limit is not None
        budget = Budget(
            run, math.inf if by_clock else self.evaluations or search.plan.evaluations, "searching"
        )
        run.resolved = {"shards": shards, "evaluations": None if by_clock else budget.limit}
        # Between calls, idle BLAS threads would spin on the cores that the search needs.
        with threadpool_limits(1):
            try:
                search.compile(budget)
                if run.problem.phases is not None:
                    discrete.solve(run, search, budget, self.sampling)
                else:
                    self._continuous(run, search, budget, shards)
            except KeyboardInterrupt:
                if search.leader is not None:  # a round on a long code takes many seconds
                    _offer(run, search.leader)
                raise
        return Status.TIME_LIMIT if by_clock or run.time_left <= 0 else Status.COMPLETED

    def _continuous(self, run: Run, search: Search, budget: Budget, shards: int) -> None:
        polisher = Polisher(run.problem, self.sampling, shards, lambda: run.report("polishing"))
        seen: set[float] = set()
        run.compiled()
        if run.time_limit is not None and math.isfinite(polisher.cost):
            # On a long code, the last Newton step and the stationarity take seconds.
            run.deadline -= min(polisher.cost / 7e9, 0.05 * run.time_limit)
        if run.start is not None:
            search.begin_with(np.angle(run.start), budget)
        while True:
            if self.polish and run.time_limit is not None:
                budget.reserve = min(polisher.seconds, POLISH_SHARE * run.time_left)
            while budget.left > 0 or not len(search.pool):
                if search.round(budget) or run.best is None:
                    _offer(run, search.pool.phases[:, 0])
                run.record(stage="search", evaluations=budget.spent)
            if self.polish:
                count = 1 if polisher.cost > 1e9 else FINALISTS // (3 if polisher.deep else 1)
                values = search.pool.values[:count].tolist()
                starts = [search.pool.phases[:, i] for i, v in enumerate(values) if v not in seen]
                if run.start is not None and not seen:
                    starts.append(np.angle(run.start))
                seen.update(values)
                finish(run, polisher, starts)
                run.record(stage="polish", evaluations=budget.spent)
            # A polish that ends early gives its time back to the search.
            if math.isfinite(budget.limit) or run.time_left < 0.04 * (run.time_limit or 0):
                return


class GridPSL(Gradient):
    """Minimise the peak on the Doppler grid only (NGPSL): the problem that GMBI solves."""

    name: ClassVar[str] = "grid-psl"
    criterion: ClassVar[str] = "weighted_ngpsl_db"
    sampling: ClassVar[Criterion] = "grid-psl"


class GridWISL(Gradient):
    """Minimise the mean weighted magnitude on the Doppler grid only (NWISL), to stand for ISQO."""

    name: ClassVar[str] = "grid-wisl"
    criterion: ClassVar[str] = "nwisl_db"
    sampling: ClassVar[Criterion] = "grid-wisl"


def finish(run: Run, polisher: Polisher, starts: list[np.ndarray]) -> None:
    """Polish each start roughly, and the most promising one to the end."""
    if not starts:
        return
    finalists, share = [], 0.7 / len(starts)
    try:
        for i, start in enumerate(starts):
            phases = polisher.rough(start, run.deadline, share / (1 - i * share))
            shortfall, level = run.rank(_offer(run, phases))
            finalists.append((level + polisher.penalty * shortfall, i, phases))
        _offer(run, polisher.fine(min(finalists)[2], run.deadline))
    except MemoryError:
        warnings.warn(
            "The polish ran out of memory, and was cut short.", JaxdtafWarning, stacklevel=2
        )
    except KeyboardInterrupt:
        if polisher.latest is not None:
            _offer(run, polisher.latest)
        raise


def _offer(run: Run, phases: np.ndarray) -> Metrics:
    return run.offer(nearest(np.exp(1j * phases), run.problem.phases))
