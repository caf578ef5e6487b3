"""The gradient method, and the two grid baselines that share its optimiser."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from jaxdtaf.codes import Filtered
from jaxdtaf.compiling import in_background
from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.limits import require_memory
from jaxdtaf.methods import alphabet
from jaxdtaf.methods.base import Method
from jaxdtaf.optimise.kernels.effort import LEAST_EVALUATIONS, Effort, Layout, LayoutName
from jaxdtaf.optimise.kernels.paths import linear_part
from jaxdtaf.optimise.kernels.shards import default_shards
from jaxdtaf.optimise.kernels.smooth_max import Sampling, table_for
from jaxdtaf.optimise.newton.polish import Polisher
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.classics import Classic, offer_classics
from jaxdtaf.optimise.search.driver import Search
from jaxdtaf.optimise.search.merit import merit_descents, suits_merit_descents
from jaxdtaf.problem import Problem
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.runs.run import Run, Status
from jaxdtaf.threads import blas_threads

MAX_DESIGN_LENGTH = 2**18
MAX_EVALUATION_WORK = 5e12  # the whole default budget
MAX_SHARDS, MAX_BATCH = 1024, 2**16
FINALISTS, DEEP_FINALISTS = 6, 2  # minima to polish, where a Newton step is cheap; else one
FINALIST_MARGIN_DB = 0.25  # about the most by which a polish changes the order of shallow minima
POLISH_SHARE, BRIEF_POLISH_SHARE = 0.4, 0.22  # of a time limit, at most
SWEEP_POLISH_SHARE = 0.65  # likewise, for NLFM, where the polish gains tens of dB
FILTER_POLISH_SHARE = 0.15  # likewise, for the filter of a code on an alphabet: that is convex
POLISH_GAINS_DB = (0.7, 12)  # about the most that a polish gains, at depths 0 and 1
GOAL_POLISH_SHARE = 0.4  # of the time left or the usual work, for a polish that is not the last
POLISH_MEMORY = 8  # starts' worth, for the dense polish
# On a long code, the last Newton step and the stationarity run over the deadline by seconds.
OVERRUN_STEPS, OVERRUN_SHARE = 3, 0.05
LEAST_ROUND_SHARE = 0.04  # of a time limit: less is not worth another search and polish
CLASSIC_MARGIN_DB = 1.0  # over the best minimum, up to which a classic code is worth a descent
LINEAR_SHARE = 0.35  # of the budget, for a chain's warm start
QUICK_EVALUATIONS = 20_000
STUDY_SHARDS = 2  # fixed, so that workers with different cores give the same codes


class Gradient(Method):
    """A batched search on a smooth maximum, then a polish on the true peaks.

    For a problem with `phases`, the continuous minima seed a tabu search on the alphabet.

    Args:
        evaluations: The budget, in values and gradients of the objective. The default follows
            the problem's shape, and gives way to a time limit.
        shards: The batches of starts that run side by side; by default, one for each device or
            core. A seed gives the same code for the same number.
        polish: Whether to finish in double precision.
        layout: "cpu" computes one cut at a time, in batches that stay in a cache. "accelerator"
            computes all the cuts at once, in batches sized from the device's memory. By default it
            suits JAX's device.
        batch: The starts in each batch, in place of the layout's own number.
    """

    name: ClassVar[str] = "gradient"
    sampling: ClassVar[Sampling] = "peak"

    evaluations: int | None = eqx.field(default=None, kw_only=True)
    shards: int | None = eqx.field(default=None, kw_only=True)
    polish: bool = eqx.field(default=True, kw_only=True)
    layout: LayoutName | None = eqx.field(default=None, kw_only=True)
    batch: int | None = eqx.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.evaluations is not None:
            self.evaluations = whole_number("The number of evaluations", self.evaluations, 1)
        if self.shards is not None:
            self.shards = whole_number("The number of shards", self.shards, 1, MAX_SHARDS)
        if self.batch is not None:
            self.batch = whole_number("The batch", self.batch, 1, MAX_BATCH)
        if self.layout is not None:
            Layout.named(self.layout)

    @property
    def settings(self) -> dict[str, Any]:
        # Stored studies are known by their settings, so later ones come only if they are set.
        later = "layout", "batch"
        return {k: v for k, v in super().settings.items() if v is not None or k not in later}

    def check(self, problem: Problem) -> None:
        if self.sampling != "peak":
            refuse(problem, "grid")
        if (
            chips := problem.codes * problem.pulses * (problem.taps or problem.length)
        ) > MAX_DESIGN_LENGTH:
            raise InputError(
                f"The problem has {chips:,} {'taps' if problem.taps else 'chips'}; "
                f"a search takes at most {MAX_DESIGN_LENGTH:,}."
            )
        if (cost := Effort.of(table_for(problem, self.sampling)).cost) > MAX_EVALUATION_WORK:
            raise InputError(
                f"One step of this search would take {cost:.0e} operations, which is minutes; "
                "take fewer codes or lags, or a narrower Doppler interval."
            )
        remedy = "take fewer codes or lags, or a narrower Doppler interval"
        require_memory(self.memory(problem), "This search", remedy)

    def memory(self, problem: Problem) -> float:
        table, shards = table_for(problem, self.sampling), self.shards or default_shards()
        effort = Effort.of(table, Layout.named(self.layout, self.batch))
        needed = max(shards * effort.batch, POLISH_MEMORY) * effort.memory
        return needed + (0 if problem.phases is None else shards * alphabet.memory(table))

    def quick(self) -> "Gradient":
        evaluations = min(self.evaluations or QUICK_EVALUATIONS, QUICK_EVALUATIONS)
        return self.replace(evaluations=evaluations, polish=False)

    def with_effort(self, problem: Problem, share: float) -> "Gradient":
        """A version with this share of the default budget for a problem."""
        evaluations = Effort.of(table_for(problem.with_loss_limit(), self.sampling)).evaluations
        return self.replace(evaluations=max(round(share * evaluations), LEAST_EVALUATIONS))

    def portable(self) -> "Gradient":
        return self.replace(shards=self.shards or STUDY_SHARDS)

    def solve(self, run: Run) -> Status:
        table = table_for(run.problem, self.sampling)
        with blas_threads(1):
            minima = merit_descents(run, table) if suits_merit_descents(run, table) else []
        if minima and run.goal_is_met:
            return Status.COMPLETED
        run.report("compiling")
        shards = self.shards or default_shards()
        layout = Layout.named(self.layout, self.batch)
        search = Search(run.problem, self.sampling, shards, run.rng, layout, run.loss)
        by_clock = self.evaluations is None and run.time_limit is not None
        budget = Budget(
            run, math.inf if by_clock else self.evaluations or search.effort.evaluations
        )
        run.resolved = {"shards": shards, "evaluations": None if by_clock else budget.limit}
        if layout.at_once:
            run.resolved |= {"layout": "accelerator", "batch": search.effort.batch}
        # Between calls, idle BLAS threads would spin on the cores that the search needs.
        with blas_threads(1):
            run.draft(lambda: _leader(run, search))  # a long code's round takes many seconds
            if run.problem.phases is not None:
                self._on_alphabet(run, search, budget, shards)
            else:
                polisher = Polisher(run, self.sampling, shards)
                with self._compiling(run, polisher) as wait_for_polish:
                    self._continuous(run, search, budget, polisher, wait_for_polish, minima)
        if not run.history:  # a classic code met the goal before any round
            run.record(stage="search", evaluations=budget.spent)
        is_cut = run.time_limit is not None and (budget.spent < budget.limit or run.time_left <= 0)
        return Status.TIME_LIMIT if is_cut else Status.COMPLETED

    def _compiling(
        self, run: Run, polisher: Polisher
    ) -> AbstractContextManager[Callable[[], None]]:
        """Compile the polish while the search compiles and runs, unless it may never be needed."""
        is_due = self.polish and (run.time_limit is not None or run.goal_db is None)
        return in_background(polisher.compile) if is_due else nullcontext(lambda: None)

    def _on_alphabet(self, run: Run, search: Search, budget: Budget, shards: int) -> None:
        if not (self.polish and run.problem.taps):
            alphabet.solve(run, search, budget)
            return
        polisher = Polisher(run, self.sampling, shards, frozen=True)
        seconds = min(polisher.seconds, FILTER_POLISH_SHARE * run.time_left)
        with self._compiling(run, polisher), run.reserve(seconds):
            alphabet.solve(run, search, budget)
        if (best := run.best) is not None:
            polisher.finish([polisher.variables.of(Filtered(best[0], run.best_filter))])
            run.record(stage="polish", evaluations=budget.spent)

    def _continuous(
        self,
        run: Run,
        search: Search,
        budget: Budget,
        polisher: Polisher,
        wait_for_polish: Callable[[], None],
        minima: list[Classic],
    ) -> None:
        pools, limit = search.kept, run.time_limit or 0
        polished: set[tuple[float, bool]] = set()
        share = BRIEF_POLISH_SHARE if polisher.is_brief else POLISH_SHARE
        share = SWEEP_POLISH_SHARE if search.table.suits_sweeps else share
        search.compile(budget)
        budget.resume(pools)
        run.compiled()
        classics = minima or offer_classics(run, search.table)
        with run.reserve(min(OVERRUN_STEPS * polisher.step_seconds, OVERRUN_SHARE * limit)):
            if run.start is None and not len(search.pool):
                self._warm_start(run, search, budget)
            while True:
                run.draft(lambda: _leader(run, search))
                with run.reserve(self.polish * min(polisher.seconds, share * run.time_left)):
                    is_paused = self._rounds(run, search, budget, classics)
                if self.polish and not run.goal_is_met:
                    wait_for_polish()
                    starts = _finalists(run, search, polisher, polished, is_paused)
                    polisher.finish(
                        starts, search.pool.penalty, GOAL_POLISH_SHARE if is_paused else 1
                    )
                    budget.close_round("polish", pools)
                # A polish that ends early gives its time back to the search.
                has_more = (
                    budget.spent < budget.limit and run.time_left >= LEAST_ROUND_SHARE * limit
                )
                if run.goal_is_met or not (is_paused or has_more):
                    return

    def _warm_start(self, run: Run, search: Search, budget: Budget) -> None:
        """Begin with minima of the problem's linear part, whose steps are many times cheaper."""
        if run.loss is not None or (simpler := linear_part(run.problem)) is None:
            return
        seconds = None if run.time_limit is None else LINEAR_SHARE * max(run.time_left, 0)
        inner = run.within(simpler, seconds, "searching a simpler problem", LINEAR_SHARE)
        fast = Search(
            simpler, self.sampling, search.width // search.effort.batch, run.rng, search.layout
        )
        price = fast.effort.cost / search.effort.cost
        allowance = Budget(inner, min(LINEAR_SHARE * budget.limit / price, fast.effort.evaluations))
        inner.draft(lambda: _leader(inner, fast))
        fast.compile(allowance)
        for each in inner, run:  # a cold cache must not take all the time of either search
            each.compiled()
        while allowance.left > 0 or not len(fast.pool):
            fast.round(allowance)
        budget.spent += round(allowance.spent * price)
        search.adopt(fast.pool.angles, budget)
        run.offer(search.best)
        budget.close_round("search", search.kept)

    def _rounds(self, run: Run, search: Search, budget: Budget, classics: list[Classic]) -> bool:
        """Search until the budget ends; or, and then True, until a polish may reach the goal.

        The classic codes that rival the first round's minima become starts, and leave the list.
        """
        # By the count, not by its being left out, so that a result's settings give it again.
        is_default = budget.limit == search.effort.evaluations and run.time_limit is None
        may_idle = is_default and search.effort.is_lengthy
        if may_idle and len(search.pool):  # a checkpoint may be from after such an end
            budget.end_if_idle(search.pool.values[0])
        while budget.left > 0 or not len(search.pool):
            is_better = search.round(budget)
            least = search.pool.values[0] + CLASSIC_MARGIN_DB
            if rivals := [search.variables.of(c) for c, m in classics if run.rank(m)[1] < least]:
                is_better |= search.descend_from(np.transpose(rivals), budget)
            classics.clear()
            if is_better or run.best is None:
                shortfall_db = run.offer(search.best).shortfall_db
                if search.raise_penalty(shortfall_db, budget):
                    run.offer(search.best)
            if may_idle:
                budget.end_if_idle(search.pool.values[0])
            budget.close_round("search", search.kept)
            gain = np.interp(search.effort.depth, (0, 1), POLISH_GAINS_DB)
            is_near = run.goal_db is not None and (run.best_db or 0) - gain < run.goal_db
            if self.polish and is_better and is_near and budget.left > 0:
                return True
        return False


class GridPSL(Gradient):
    """Minimise the peak on the Doppler grid only (NGPSL): the problem that GMBI solves."""

    name: ClassVar[str] = "grid-psl"
    criterion: ClassVar[str] = "weighted_ngpsl_db"
    takes_loss: ClassVar[bool] = False
    sampling: ClassVar[Sampling] = "grid-psl"


class GridWISL(Gradient):
    """Minimise the mean weighted magnitude on the Doppler grid only (NWISL), to stand for ISQO."""

    name: ClassVar[str] = "grid-wisl"
    criterion: ClassVar[str] = "nwisl_db"
    takes_loss: ClassVar[bool] = False
    sampling: ClassVar[Sampling] = "grid-wisl"


def _leader(run: Run, search: Search) -> Filtered | None:
    leader = search.moves.leader
    return None if leader is None else search.rounded(leader, run.problem.phases)


def _finalists(
    run: Run, search: Search, polisher: Polisher, polished: set[tuple[float, bool]], is_paused: bool
) -> list[np.ndarray]:
    """The pool's best and any given start, but for those that have had such a polish.

    Each joins `polished` by its value, and by whether the polish is the hurried one of a pause.
    """
    count = (DEEP_FINALISTS if polisher.is_deep else FINALISTS) if polisher.is_cheap else 1
    count = max(1, round(count * np.clip(run.time_left / polisher.seconds, 0, 1) ** 2))
    values = search.pool.values[: 1 if is_paused else count].tolist()
    if search.effort.is_shallow:
        values = [value for value in values if value < values[0] + FINALIST_MARGIN_DB]
    starts = dict(zip(values, search.pool.angles.T, strict=False))
    if (start := run.started_from) is not None:
        starts[math.inf] = polisher.variables.of(start)
    new = [angles for value, angles in starts.items() if (value, is_paused) not in polished]
    polished.update((value, is_paused) for value in starts)
    return new
