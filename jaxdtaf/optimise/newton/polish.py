"""The double-precision finish: from a good start to a local minimum of the true peak."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property, partial

from jaxdtaf.codes import Filtered
from jaxdtaf.errors import JaxdtafWarning
from jaxdtaf.io.raw import ROUNDING_ERROR
from jaxdtaf.optimise.kernels.effort import Effort
from jaxdtaf.optimise.kernels.paths import interpolated, variables_of
from jaxdtaf.optimise.kernels.smooth_max import PENALTY, Sampling, table_for
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.optimise.newton.dense import DensePolisher, Descent
from jaxdtaf.optimise.newton.peaks import CHEAP_STEP, DEEP_FROM, NewtonPolisher
from jaxdtaf.optimise.newton.sampled_blocks import Vector
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.runs.run import Run

DENSE_SHARE = 0.4  # of the fine polish, where Newton's steps follow the dense ones
ROUGH_SHARE = 0.7  # of the polish, for all the starts together
BETWEEN_DB = 0.3  # under each ceiling, where the proof covers delays between the polished ones
FINER_SIZE = 2**21  # cuts times variables, up to which the delays between samples are polished too
DEFAULT_WORK = 1e12  # operations, when no clock sets the limit
USEFUL_DENSE_POLISHES = 2  # whose work also takes several finalists through the rough stages
# Only the share of a time limit that is set aside rests on these two guesses at a machine.
STEP_OVERHEAD_SECONDS, OPERATIONS_PER_SECOND = 3e-3, 2e10


class Polisher:
    """Chooses between the two polishes, and shares the time out among the finalists.

    The `NewtonPolisher` knows only cuts, and through a chain it is slow. So there, and where its
    step would be too large, the `DensePolisher` takes its place. It does so too once Newton's steps
    have made an inner lobe. At deep levels, those steps still follow it. If the polish is `frozen`,
    it changes only the filters.
    """

    def __init__(
        self, run: Run, sampling: Sampling = "peak", threads: int = 1, *, frozen: bool = False
    ) -> None:
        # So that what is met stays met in the formats of single precision.
        self.problem = run.problem.with_headroom(
            ROUNDING_ERROR["fc32"], BETWEEN_DB * run.problem.wideband
        )
        self.run, self.sampling, self._frozen = run, sampling, frozen
        self.table = table = table_for(self.problem, sampling)
        self.variables = self._variables(table)
        self._newton = NewtonPolisher(run, table, sampling, threads, self._variables, self._note)
        self._has_newton = math.isfinite(self._newton.cost) and run.loss is None
        self._is_dense = not (self._has_newton and table.link.is_linear)
        if self._is_dense:
            self._has_newton &= Effort.of(table).depth > DEEP_FROM and not table.suits_sweeps
        self._fine_table = self._finer_table() or table
        # The search's kernels take a lone pulse as chips, which cannot be interpolated.
        self._dense_table = table if table.link.is_linear else self._fine_table
        self._work = DEFAULT_WORK
        self._latest: Callable[[], Filtered] | None = None  # gives the code in the works
        self._descents: dict[bytes, Descent] = {}

    @cached_property
    def _dense(self) -> DensePolisher:
        sums = self.sampling == "grid-wisl"
        return DensePolisher(self.run, self.table, self.variables, sums=sums)

    @property
    def is_deep(self) -> bool:
        """Whether the valleys are long and curved."""
        return self._newton.is_deep

    @property
    def is_cheap(self) -> bool:
        """Whether a step's time is mostly overhead."""
        return (self._dense if self._is_dense else self._newton).cost <= CHEAP_STEP

    @property
    def is_brief(self) -> bool:
        """Whether the last stages gain only thousandths of a dB, and may be hurried."""
        return self.is_cheap and not (self.is_deep or self.table.constrained)

    @property
    def step_seconds(self) -> float:
        """A rough guess at the time of the longest step."""
        if not self._has_newton:
            return self._dense.cost / OPERATIONS_PER_SECOND
        return STEP_OVERHEAD_SECONDS + self._newton.cost / OPERATIONS_PER_SECOND

    @property
    def seconds(self) -> float:
        """A rough guess at the time that the polish can use well."""
        steps = self._has_newton * self._newton.useful_steps
        dense = USEFUL_DENSE_POLISHES * self._dense.useful_work if self._is_dense else 0
        return steps * self.step_seconds + dense / OPERATIONS_PER_SECOND

    def compile(self) -> None:
        """Compile what the steps need now, so that the end of a time limit does not pay for it."""
        for table in {self.table, self._dense_table} if self._is_dense else ():
            self._dense.compile(table)
        if self._has_newton:
            self._newton.compile({self._fine_table, *[self.table] * (not self._is_dense)})

    def finish(self, starts: list[Vector], penalty: float = PENALTY, share: float = 1) -> None:
        """Polish each start roughly, and the most promising one to the end. Offer the results.

        It may take a `share` of the time that is left, or else of the usual work.
        """
        if starts:
            self._work = share * DEFAULT_WORK
            self._newton.penalty = max(self._newton.penalty, penalty)
            with self.run.portion(share):
                self._newton.kept_seconds = self.run.reserved
                self._finish(starts)

    def _finish(self, starts: list[Vector]) -> None:
        self.run.draft(lambda: None if self._latest is None else self._latest())
        self._descents.clear()
        try:
            if not self._polished(starts):
                self._is_dense, self._has_newton = True, False
                self._polished(starts)
        except MemoryError:
            warnings.warn(
                "The polish ran out of memory, and was cut short.", JaxdtafWarning, stacklevel=2
            )

    def _polished(self, starts: list[Vector]) -> bool:
        """False if Newton's steps have made an inner lobe, which they cannot see."""
        run, pair, finalists, share = self.run, self.variables.pair, [], ROUGH_SHARE / len(starts)
        is_blind = self.table.counts_inner_lobes and not self._is_dense
        # A rough code that hides peaks between its samples would outrank the finished one.
        judge = run.offer if self._dense_table is self.table else run.prove
        for i, start in enumerate(starts):
            angles = self.rough(start, share / (1 - i * share))
            metrics = judge(pair(angles))
            if is_blind and metrics.has_high_inner_lobe:
                return False
            shortfall, level = run.rank(metrics)
            finalists.append((level + self._newton.penalty * shortfall, i, angles))
        metrics = run.offer(pair(self.fine(min(finalists)[2])))
        return not (is_blind and metrics.has_high_inner_lobe and run.time_left > 0)

    def rough(self, angles: Vector, share: float) -> Vector:
        """Far enough to tell which of several codes will end lowest."""
        if self._is_dense:
            return self._densely(self._dense.rough, angles, share)
        angles, done = self._newton.rough(angles, share, share * self._work)
        self._work -= done
        return angles

    def fine(self, angles: Vector) -> Vector:
        """On to the minimum, and under every ceiling if that can be done."""
        if self._is_dense:
            share = DENSE_SHARE if self._has_newton else 1
            angles = self._densely(partial(self._dense.fine, self._dense_table), angles, share)
            if not self._has_newton:
                return angles
            self.run.offer(self.variables.pair(angles))
        return self._newton.fine(self._fine_table, angles, self._work, is_brief=self.is_brief)[0]

    def _densely(
        self, stages: Callable[[Descent, float], float], angles: Vector, share: float
    ) -> Vector:
        """Where these stages end. A descent that is taken up again keeps its curvature."""
        descent = self._descents.pop(angles.tobytes(), None) or self._dense.descent(angles)
        self._dense.penalty = max(self._dense.penalty, self._newton.penalty)
        self._latest = descent.pair
        with self.run.portion(share):
            self._work -= stages(descent, share * self._work)
        is_same = descent.variables is self.variables
        angles = descent.values if is_same else self.variables.of(descent.pair())
        self._descents[angles.tobytes()] = descent
        return angles

    def _note(self, angles: Vector) -> None:
        self._latest = partial(self.variables.pair, angles)

    def _variables(self, table: CutTable) -> Variables:
        return variables_of(table).frozen() if self._frozen else variables_of(table)

    def _finer_table(self) -> CutTable | None:
        """The table with the delays between the samples, if those matter and can be afforded."""
        table, finer = self.table, interpolated(self.problem)
        if not finer or table.integrated or table.mask or self.run.loss or self.sampling != "peak":
            return None
        return finer if len(finer.blocks[0]) * Effort.of(table).variables < FINER_SIZE else None
