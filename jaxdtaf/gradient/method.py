"""The gradient method, and the two grid baselines that share its optimiser."""

import math
import warnings
from typing import ClassVar

import equinox as eqx
import numpy as np

from jaxdtaf.ambiguity.metrics import Metrics
from jaxdtaf.codes import Code, nearest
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
from jaxdtaf.threads import blas_threads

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
        remedy = "take fewer lags or a narrower Doppler interval"
        require_memory(self.memory(problem), "This search", remedy)

    def memory(self, problem: Problem) -> float:
        plan = Plan.of(problem, on_grid=self.sampling != "peak")
        shards = self.shards or default_shards()
        needed = max(shards * plan.block, 8) * plan.memory  # the dense polish needs 8 starts' worth
        return needed + (0 if problem.phases is None else shards * discrete.memory(problem))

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
        with blas_threads(1):
            run.draft(lambda: _chips(run, search.leader))  # a long code's round takes many seconds
            search.compile(budget)
            if run.problem.phases is not None:
                discrete.solve(run, search, budget, self.sampling)
            else:
                self._continuous(run, search, budget, shards)
        return Status.TIME_LIMIT if by_clock or run.time_left <= 0 else Status.COMPLETED

    def _continuous(self, run: Run, search: Search, budget: Budget, shards: int) -> None:
        polisher, pools = Polisher(run, self.sampling, shards), {"search": search.pool}
        seen: set[float] = set()
        budget.resume(pools)
        run.compiled()
        # On a long code, the last Newton step and the stationarity take seconds.
        overrun = polisher.cost / 7e9 if math.isfinite(polisher.cost) else 0
        with run.reserve(min(overrun, 0.05 * (run.time_limit or 0))):
            if run.start is not None:
                search.begin_with(np.angle(run.start), budget)
            while True:
                run.draft(lambda: _chips(run, search.leader))
                for_polish = min(polisher.seconds, POLISH_SHARE * run.time_left)
                with run.reserve(for_polish if self.polish else 0):
                    while budget.left > 0 or not len(search.pool):
                        if search.round(budget) or run.best is None:
                            _offer(run, search.pool.phases[:, 0])
                        budget.close_round("search", pools)
                if self.polish:
                    count = 1 if polisher.cost > 1e9 else FINALISTS // (3 if polisher.deep else 1)
                    values = search.pool.values[:count].tolist()
                    starts = [
                        search.pool.phases[:, i] for i, v in enumerate(values) if v not in seen
                    ]
                    if run.start is not None and not seen:
                        starts.append(np.angle(run.start))
                    seen.update(values)
                    finish(run, polisher, starts)
                    budget.close_round("polish", pools)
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
    run.draft(lambda: _chips(run, polisher.latest))
    try:
        for i, start in enumerate(starts):
            phases = polisher.rough(start, share / (1 - i * share))
            shortfall, level = run.rank(_offer(run, phases))
            finalists.append((level + polisher.penalty * shortfall, i, phases))
        _offer(run, polisher.fine(min(finalists)[2]))
    except MemoryError:
        warnings.warn(
            "The polish ran out of memory, and was cut short.", JaxdtafWarning, stacklevel=2
        )


def _chips(run: Run, phases: np.ndarray | None) -> Code | None:
    return None if phases is None else nearest(np.exp(1j * phases), run.problem.phases)


def _offer(run: Run, phases: np.ndarray) -> Metrics:
    return run.offer(_chips(run, phases))
