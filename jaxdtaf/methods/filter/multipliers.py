"""The best filter by FFTs alone, at a cost near M·log M a step.

Two searches take turns. One has a sharp norm, and finds the filter. The other has a mild one and a
free main lobe, so that its multipliers settle soon, and they give the lower bound.
"""

import math

from jaxdtaf.methods.filter.ball import Ball
from jaxdtaf.methods.filter.certificate import Certifier
from jaxdtaf.methods.filter.correlator import CutMap
from jaxdtaf.methods.filter.program import ZERO_LEVEL
from jaxdtaf.methods.filter.search import Schedule, Search
from jaxdtaf.methods.filter.task import Optimum, Task
from jaxdtaf.methods.filter.watch import Watch

# These did best over linear and nonlinear chirps, P4 and random phases.
FOR_FILTER = Schedule(
    squarings=(0, 2, 4, 5, 6, 6, 7, 7, 8), plain_rounds=3, least_share=0.1, meets_limits=True
)
FOR_BOUND = Schedule(squarings=(0, 2), plain_rounds=2, least_share=0.03, meets_limits=False)
FILTER_ROUNDS, BOUND_ROUNDS, ROUNDS_PER_BOUND = 12, 6, 3  # in each turn
FIRST_STEPS = 150  # of a round in the first turn. Each later turn has twice as many.
# The delays up to which a main lobe is tried with no rise at all, in the matched one's widths at
# half power. A large loss suits the first, and one too small to remove a lobe the last.
STEADY_WIDTHS = 4.0, 2.5, 0.0
TRIAL_ROUNDS, TRIAL_STEPS, TRIAL_SHARE = 3, 80, 0.3  # of each of those; and of the time, for all
NO_RISE = 0.5  # of the minimised power, under which a rise is in nobody's way
STEADY_PREFERENCE = 0.1  # or 0.4 dB, by which a later one must be better, as it may leave a lobe
FILTER_SHARE = 0.7  # of a turn's time
DEAR_ROUNDS_SHARE = 0.5  # of the time for a bound on the ISL, whose columns take the rest
ENOUGH = 1e-3  # of the power, or 0.004 dB: a gap that is closed, or a turn's gain that is the last
MOST_TURNS = 6  # with a time limit
SMALL = 20_000  # the size of a task up to which there are two turns without one, and not one
LEAST_TURN_SHARE = 0.5  # of the last turn's time: with less left, another would gain nothing


def best_filter(task: Task, watch: Watch, lower_bound: float | None = None) -> Optimum:
    """The best filter found before the watch is over. A bound that is given is not improved on."""
    matched = task.coordinates.matched(task.sent)
    ball = Ball(matched, task.code, task.coordinates.link.timing, task.spread)
    if not task.spread:
        return Optimum(task.coordinates.taps(ball.matched), math.inf, 0.0, lower_bound or 0.0)
    solver = _Solver(task, ball, lower_bound)
    with watch.interruptible():
        solver.run(watch)
    best = solver.finder.best
    if watch.expired.is_set() or watch.interrupted.is_set():  # it may be worse than its start
        start = Search(task, ball, ball.matched, FOR_FILTER, solver.reaches[-1])
        start.advance(0, watch)
        best = min(best, start.best, key=lambda standing: standing[:2])
    excess, power, w = best
    least = math.sqrt(solver.least) if solver.least < math.inf else 0.0
    return Optimum(task.coordinates.taps(w), math.sqrt(power), math.sqrt(excess), least)


def _reaches(task: Task, ball: Ball) -> list[float | None]:
    """The lags up to which the main lobe may be made to fall, or only None for a free one."""
    lobe = task.lobe
    if not task.asked.problem.counts_inner_lobes:
        return [None]
    width = lobe.width(CutMap(task.correlator, lobe.points)(ball.matched))
    farthest = max(lobe.middle, len(lobe.block) - 1 - lobe.middle)
    return list(dict.fromkeys(min(widths * width, farthest) for widths in STEADY_WIDTHS))


class _Solver:
    def __init__(self, task: Task, ball: Ball, lower_bound: float | None) -> None:
        self.task, self.ball = task, ball
        self.reaches = _reaches(task, ball)
        self.finder = Search(task, ball, ball.matched, FOR_FILTER, self.reaches[0])
        self.prover: Search | None = None
        self.wants_bound, self.least = lower_bound is None, (lower_bound or 0.0) ** 2
        self.certifier = Certifier(task.correlator, ball, task.lobe, task.asked_spread)

    @property
    def gap(self) -> float:
        """The share of the best filter's power that is not proven to be needed."""
        power = self.finder.best.power
        return max(0.0, 1 - self.least / power) if power > ZERO_LEVEL**2 else 0.0

    @property
    def is_done(self) -> bool:
        """Whether the best filter is proven to be so, or no filter can meet the limits."""
        return self.least == math.inf or (self.gap <= ENOUGH and self.finder.best.excess <= 1)

    def run(self, watch: Watch) -> None:
        """Take turns until the gap is closed, they gain no more, or time or work is used up."""
        is_small = self.wants_bound and self.task.size <= SMALL
        turns = MOST_TURNS if watch.deadline < math.inf else 1 + is_small
        for turn in range(turns):
            before, least, left = self.finder.best, self.least, watch.seconds_left
            own = watch.reporting(1 - 0.5**turn, 1 if turns == 1 else 1 - 0.5 ** (turn + 1))
            share = FILTER_SHARE if self.wants_bound else 1
            self._find(FIRST_STEPS * 2**turn, own.part(0, share))
            if self.wants_bound and not (self.is_done or watch.is_over()):
                self._prove(FIRST_STEPS * 2**turn, own.part(share, 1))
            now = self.finder.best
            gain = math.log(before.excess / now.excess * max(before.power / now.power, 1))
            gain += (self.least - least) / now.power
            if self.is_done or watch.is_over() or gain < ENOUGH:
                return
            if watch.seconds_left < LEAST_TURN_SHARE * (left - watch.seconds_left):
                return

    def _find(self, steps: int, watch: Watch) -> None:
        """Rounds are never shortened to fit the time, as a few whole ones gain the most."""
        done = 0
        if not self.finder.rounds and len(self.reaches) > 1:
            self._try_reaches(watch.reporting(0, TRIAL_SHARE))
            watch, done = watch.reporting(TRIAL_SHARE, 1), TRIAL_ROUNDS
        for number in range(rounds := FILTER_ROUNDS - done):
            if self.is_done or watch.is_over():
                return
            self.finder.advance(steps, watch)
            watch.tell((number + 1) / rounds)

    def _try_reaches(self, watch: Watch) -> None:
        """Go on with the most promising shape of the main lobe. Each has minima of its own.

        Where time is short, the first is kept if it has no rise. Otherwise only the last is tried.
        """
        allowed, others = watch.seconds_left, self.reaches[1:]
        self._try(self.finder, watch.reporting(0, 1 / len(self.reaches)))
        if (allowed - watch.seconds_left) * len(self.reaches) > TRIAL_SHARE * allowed:
            rise = self.task.highest_rise(self.task.coordinates.taps(self.finder.w))
            others = others[-1:] if rise**2 > NO_RISE * self.finder.best.power else []
        for number, reach in enumerate(others, 1):
            if watch.is_over():
                return
            trial = Search(self.task, self.ball, self.ball.matched, FOR_FILTER, reach)
            self._try(
                trial, watch.reporting(number / (len(others) + 1), (number + 1) / (len(others) + 1))
            )
            is_fair = trial.rounds == TRIAL_ROUNDS
            if is_fair and trial.promise + STEADY_PREFERENCE < self.finder.promise:
                self.finder = trial

    @staticmethod
    def _try(search: Search, watch: Watch) -> None:
        for number in range(TRIAL_ROUNDS):
            if not watch.is_over():
                search.advance(TRIAL_STEPS, watch)
                watch.tell((number + 1) / TRIAL_ROUNDS)

    def _prove(self, steps: int, watch: Watch) -> None:
        """The first bound may take all the time, as a hurried one is worth little."""
        if self.prover is None:
            start = self.finder.best.w
            self.prover = Search(self.task, self.ball, start, FOR_BOUND, None)
        # A bound on the ISL has many columns, so it is found once.
        is_dear = self.task.asked.problem.needs_isl
        every = BOUND_ROUNDS if is_dear else ROUNDS_PER_BOUND
        for number in range(count := BOUND_ROUNDS // every):
            rounds = watch.part(0, DEAR_ROUNDS_SHARE if is_dear else every / (every + 1))
            for round in range(every):
                if not (round and rounds.is_over()):
                    self.prover.advance(steps, rounds)
            if watch.interrupted.is_set():
                return
            gap = 1 - min(self.least / self.prover.best.power, 1) if not is_dear else 0.0
            least = self.certifier.least_power(
                self.prover.inequality, self.prover.w, gap, steps, watch
            )
            self.least = max(self.least, least)
            watch.tell((number + 1) / count)
            if self.is_done or watch.is_over():
                return
