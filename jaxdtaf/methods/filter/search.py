"""One search for a filter: L-BFGS on a weighted p-norm, whose weights are multipliers.

A round descends on the norm. Then each term's weight becomes its share of the norm, so that the
norm's minimum comes to that of the peak without p having to grow for ever. The terms under limits
have a norm of their own, which an augmented Lagrangian holds down.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from jaxdtaf.link.rows import Rows
from jaxdtaf.methods.filter.ball import Ball, Chart
from jaxdtaf.methods.filter.certificate import Inequality
from jaxdtaf.methods.filter.correlator import CutMap, Points
from jaxdtaf.methods.filter.descent import descend
from jaxdtaf.methods.filter.norms import Norm
from jaxdtaf.methods.filter.task import Task
from jaxdtaf.methods.filter.terms import Energies, Peaks, Rises, Terms
from jaxdtaf.methods.filter.watch import Watch
from jaxdtaf.proof.branch_and_bound import block_peaks
from jaxdtaf.waveforms.spectra import occupied_bandwidth

# The augmented Lagrangian, for the logarithms of powers. At the highest price, a limit that cannot
# be met is as good as minimised.
STIFFNESS, MOST_PRICE = 10.0, 1e3
# The search aims under its limits by a margin, which halves after each round that meets them.
FIRST_MARGIN, LEAST_MARGIN = 0.02, 1e-4
FIRMNESS = 0.02, 0.1, 0.3, 1.0  # in each round: a firm start makes the descent crawl
LOAD_BLUR = 2.0  # taps, or about a sidelobe
# The first round is least squares, which shapes the main lobe. A sharp norm cannot mend what it
# leaves undone, so it goes on until it gains under 0.01 dB.
MOST_FIRST_STEPS, SETTLED = 600, 2e-3
ISL_BETWEEN = 1.002  # or 0.009 dB: room for the ISL between the Dopplers of a survey


class Schedule(NamedTuple):
    """How a search's rounds go.

    Attributes:
        squarings: Of the powers, in each round. The last holds from then on.
        plain_rounds: Those in which all the weights are equal.
        least_share: What all the terms get together in each update, so that none is forgotten.
        meets_limits: Whether the highest power is to be under its limit, and not only the norm.
    """

    squarings: tuple[int, ...]
    plain_rounds: int
    least_share: float
    meets_limits: bool


class Standing(NamedTuple):
    """A filter's highest power under a limit, or 1 if that is more; its minimised power; and it."""

    excess: float
    power: float
    w: np.ndarray


class Evaluation(NamedTuple):
    """The objective at a filter.

    Attributes:
        norms: That of the minimised powers, and any of those under limits.
        factors: For each of the terms, the objective's gradient in its powers.
        price: The objective's slope in the second norm.
        main: The main lobe's cuts.
    """

    value: float
    gradient: np.ndarray
    norms: list[Norm]
    factors: list[np.ndarray]
    price: float
    main: np.ndarray


class Search:
    """The state of a search. `best` holds the best filter that any of its rounds has ended at.

    The main lobe is free if `steady` is None. Otherwise that is the argument of `MainLobe.rises`.
    """

    def __init__(
        self, task: Task, ball: Ball, start: np.ndarray, schedule: Schedule, steady: float | None
    ) -> None:
        self.task, self.ball, self.schedule, self.w = task, ball, schedule, start
        self.best = Standing(math.inf, math.inf, start)
        self.inequality = Inequality()
        self.promise = math.inf  # the last round's logarithmic norm, with any excess over limits
        self._terms = sorted(_terms_of(task, steady), key=lambda terms: terms.is_held)
        self.rounds = self._squarings = 0
        self._price, self._offset, self._margin = 1.0, 0.0, FIRST_MARGIN
        self._stiffness = np.zeros(ball.delay_shape[-1])
        self._connect()

    def advance(self, steps: int, watch: Watch) -> None:
        """One round, of about so many steps if it is not the first. With 0, only a survey."""
        squarings = self.schedule.squarings
        self._squarings = squarings[min(self.rounds, len(squarings) - 1)]
        for terms in self._terms:
            terms.firmness = FIRMNESS[min(self.rounds, len(FIRMNESS) - 1)]
        chart = Chart(self.ball, self.w, self._stiffness)

        def function(x: np.ndarray) -> tuple[float, np.ndarray]:
            w, pullback = chart(x)
            found = self._evaluate(w)
            return found.value, pullback(found.gradient)

        steps, enough = (steps, 0.0) if self.rounds or not steps else (MOST_FIRST_STEPS, SETTLED)
        self.w = chart(descend(function, chart.origin, steps, watch, enough))[0]
        self.rounds += 1
        found = self._evaluate(self.w)
        self.inequality = self._inequality(found)
        self.promise = found.norms[0].value + sum(max(0, norm.value) for norm in found.norms[1:])
        self._stiffness = self._stiffness_at_delays()
        self._update(found)
        self._connect()

    def _connect(self) -> None:
        """Make the map to the terms' present points, and gather their multipliers."""
        each = [*(terms.points for terms in self._terms), self.task.lobe.points]
        self._cuts = CutMap(self.task.correlator, Points.joined(each))
        self._ends = np.cumsum([len(points.lags) for points in each[:-1]])
        self._power_ends = np.cumsum([len(terms.multipliers) for terms in self._terms])[:-1]
        self._weights = np.concatenate([terms.multipliers for terms in self._terms])
        self._free = sum(len(terms.multipliers) for terms in self._terms if not terms.is_held)

    def _evaluate(self, w: np.ndarray) -> Evaluation:
        *values, main = np.split(self._cuts(w), self._ends)
        each = [terms.powers(own, main) for terms, own in zip(self._terms, values, strict=True)]
        powers, free = np.concatenate([powers for powers, _ in each]), self._free
        norms = [Norm.of(powers[:free], self._weights[:free], self._squarings)]
        value, slopes, price = norms[0].value, norms[0].gradient, 0.0
        if free < len(powers):
            norms.append(Norm.of(powers[free:], self._weights[free:], self._squarings))
            excess, stiffness = norms[1].value + self._offset, STIFFNESS * max(1, self._price)
            price = min(max(self._price + stiffness * excess, 0), MOST_PRICE)
            value += price * excess - (price - self._price) ** 2 / (2 * stiffness)
            slopes = np.concatenate([slopes, price * norms[1].gradient])
        factors = np.split(slopes, self._power_ends)
        pulls = [pull(own) for (_, pull), own in zip(each, factors, strict=True)]
        of_main = sum((pull[1] for pull in pulls), np.zeros_like(main))
        gradient = self._cuts.adjoint(np.concatenate([*(pull[0] for pull in pulls), of_main]))
        return Evaluation(value, gradient, norms, factors, price, main)

    def _update(self, found: Evaluation) -> None:
        """Renew the multipliers, survey the whole region, and keep the filter if it is the best."""
        is_weighted = self.rounds >= self.schedule.plain_rounds
        if is_weighted:
            least = self.schedule.least_share
            shares = np.concatenate([n.shares + least / len(n.shares) for n in found.norms])
            for terms, own in zip(self._terms, np.split(shares, self._power_ends), strict=True):
                terms.multipliers = own
        tops = [0.0, 0.0]
        for terms in self._terms:
            known = found.norms[terms.is_held].highest
            top = terms.survey(self.task.correlator, self.w, found.main, known)
            if terms.is_held and isinstance(terms, Energies) and terms.block.radius:
                top *= ISL_BETWEEN
            tops[terms.is_held] = max(tops[terms.is_held], top)
        power, held = tops
        if held and (max(held, 1), power) < self.best[:2]:
            held = max(held, self._proven_peaks())
        if (max(held, 1), power) < self.best[:2]:
            self.best = Standing(max(held, 1), power, self.w)
        if held:
            margin = self._margin / 2 if held <= 1 else 2 * self._margin
            self._price, self._margin = found.price, min(max(margin, LEAST_MARGIN), FIRST_MARGIN)
            if is_weighted and self.schedule.meets_limits:
                self._offset = self._margin + math.log(held) - found.norms[1].value

    def _stiffness_at_delays(self) -> np.ndarray:
        """The load at each delay in taps, over its mean. The main lobe gets the highest near it."""
        count, rate = len(self._stiffness), self.task.coordinates.step
        loads = np.zeros(count)
        for points, weights in self.inequality.quick_loads:
            places = np.rint(-points.lags / rate).astype(int) % count
            loads += np.bincount(places, weights * (points.codes == self.task.code), count)
        loads = gaussian_filter1d(loads, LOAD_BLUR, mode="wrap")
        reach = int(len(self.task.lobe.block) / rate / 2 + 2 * LOAD_BLUR)
        near = np.arange(-reach, reach + 1) % count
        loads[near] = loads[near].max()
        return loads / (loads.mean() or 1)

    def _proven_peaks(self) -> float:
        """The highest power that may lie between the survey's points, of the peaks under limits."""
        blocks = [each.block for each in self._terms if each.is_held and isinstance(each, Peaks)]
        blocks = [block for block in blocks if block.radius or block.covers_real_delays]
        if not blocks:
            return 0.0
        coordinates, sent = self.task.coordinates, self.task.sent
        received = np.broadcast_to(coordinates.link.shaped(coordinates.taps(self.w)), sent.shape)
        rows = Rows(sent[None], received[None])
        return max((block_peaks(rows, b, b.groups).bound * b.gains).max() for b in blocks) ** 2

    def _inequality(self, found: Evaluation) -> Inequality:
        """What the objective's slopes say of every filter, as multipliers."""
        outwards = np.vdot(self.ball.across(self.w), found.gradient).real
        inequality = Inequality(ridge=-outwards / (2 * self.ball.spread**2))
        for terms, factors in zip(self._terms, found.factors, strict=True):
            side = int(not terms.is_held)
            if isinstance(terms, Peaks):
                loads = terms.loads(factors)
                inequality.loads += loads
                inequality.quick_loads += loads
                inequality.peaks[side] += terms.room * factors.sum()
            elif isinstance(terms, Energies):
                factors = factors / self.task.lobe.energy(found.main)
                inequality.loads += terms.loads(factors, exact=True)
                inequality.quick_loads += terms.loads(factors, exact=False)
                inequality.energies[side] += terms.room * factors.sum()
        return inequality


def _terms_of(task: Task, steady: float | None) -> list[Terms]:
    """All that is minimised or limited. A limit on the minimised level itself changes nothing."""
    aim, asked, lobe, factor = (
        task.aim.problem,
        task.asked.problem,
        task.lobe,
        task.correlator.factor,
    )
    lags_per_lobe = 1 / occupied_bandwidth(task.sent) if factor > 1 else 1
    minimised = [block for block in task.blocks if not block.constrained]
    ceilings = [block for block in task.blocks if block.constrained]
    found: list[Terms] = [Peaks(b, factor, lags_per_lobe, task.asked_limit**2) for b in ceilings]
    if aim.minimise == "psl":
        found += [Peaks(block, factor, lags_per_lobe) for block in minimised]
        found += [] if steady is None else [Rises(lobe, steady, task.lobe_gain, is_held=False)]
        if aim.max_isl_db is not None and asked.max_isl_db is not None:
            limit, room = _power(aim.max_isl_db), _power(asked.max_isl_db - aim.max_isl_db)
            found.append(Energies(task.integrated, factor, lobe, limit=limit, room=room))
        return found
    found.append(Energies(task.integrated, factor, lobe, steady=steady))
    if aim.max_psl_db is not None and asked.max_psl_db is not None:
        level, room = _power(aim.max_psl_db) ** 0.5, _power(asked.max_psl_db - aim.max_psl_db)
        held = replace(minimised[0], gains=minimised[0].gains / level, constrained=True)
        found.append(Peaks(held, factor, lags_per_lobe, room))
        if steady is not None:
            found.append(Rises(lobe, steady, task.lobe_gain / level, is_held=True))
    return found


def _power(level_db: float) -> float:
    return 10 ** (level_db / 10)
