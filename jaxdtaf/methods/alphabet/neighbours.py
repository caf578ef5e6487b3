"""Tabu walks with a filter or a pulse, whose neighbours are scored by the search's own objective.

One chip changes a filter's best taps and a shaped waveform's energy, so no running sum gives a
neighbour's level. Each is a start of a short descent in which only the filters move.
"""

import numpy as np

from jaxdtaf.codes import Filtered, from_indices
from jaxdtaf.methods.alphabet.walks import CHIPS_PER_TENURE, Walks, merit
from jaxdtaf.optimise.search import Starts
from jaxdtaf.optimise.search.budget import Budget
from jaxdtaf.optimise.search.driver import Search
from jaxdtaf.optimise.search.moves import FINE_P
from jaxdtaf.runs.run import Run

P = 16  # the norm that guides a walk
STEPS = 40  # of a walk
# L-BFGS steps on the filters: of a neighbour, of a new start, and of a walk's best code.
NEIGHBOUR_STEPS, START_STEPS, FINAL_STEPS = 6, 40, 200
PROVEN_EACH_ROUND = 2


class NeighbourWalks(Walks):
    """A few walks side by side, which share one batch among their neighbours."""

    def __init__(self, run: Run, search: Search, phases: int) -> None:
        super().__init__(run, search, phases)
        self.width, self.unit = search.width, 2 * np.pi / phases
        self.moves = np.array(sorted({1, phases - 1}))
        self.walks = self.width // min(self.width, len(self.moves) * self.variables)

    def adopt(self, angles: Starts, budget: Budget) -> None:
        """Pool codes on the alphabet that were found otherwise, each with its best filter."""
        starts = self.search.variables.frozen().matched(
            angles[:, np.arange(self.width) % angles.shape[1]]
        )
        self._keep(starts, budget)

    def round(self, budget: Budget) -> None:
        rng, each, lanes = self.run.rng, self.width // self.walks, np.arange(self.walks)
        starts, values = self._scored(self._starts(), P, START_STEPS, budget)
        chosen = np.argsort(values + self._repeats(starts), kind="stable")[: self.walks]
        here, best, least = starts[:, chosen], starts[:, chosen], values[chosen]
        free_from = np.zeros((self.walks, self.variables), int)
        for step in range(STEPS):
            if budget.left <= 0:
                break
            is_tabu = np.tile(free_from > step, len(self.moves))
            tried = np.argsort(is_tabu + rng.random(is_tabu.shape), axis=1)[:, :each]
            moves, chips = np.divmod(np.resize(tried, (self.walks, each)).ravel(), self.variables)
            columns = here[:, np.arange(self.width).clip(max=len(chips) - 1) // each]
            columns[chips, np.arange(len(chips))] += self.unit * self.moves[moves]
            columns, values = self._scored(columns, P, NEIGHBOUR_STEPS, budget)
            is_barred = free_from[lanes.repeat(each), chips] > step
            scores = np.where(is_barred, np.inf, values[: len(chips)]).reshape(self.walks, each)
            taken = each * lanes + scores.argmin(axis=1)
            here, is_better = columns[:, taken], values[taken] < least
            best, least = np.where(is_better, here, best), np.minimum(values[taken], least)
            waits = rng.integers(2, 3 + self.variables // CHIPS_PER_TENURE, self.walks)
            free_from[lanes, chips[taken]] = step + waits
        self._keep(best[:, np.arange(self.width) % self.walks], budget)

    def _keep(self, starts: Starts, budget: Budget) -> None:
        columns, values = self._scored(starts, FINE_P, FINAL_STEPS, budget)
        first = np.unique(values, return_index=True)[1][:PROVEN_EACH_ROUND]
        merits = [merit(*self.run.rank(self.run.offer(self._pair(columns[:, i])))) for i in first]
        self.pool.add(columns[:, first], np.array(merits))

    def _pair(self, column: np.ndarray) -> Filtered:
        indices = self.search.table.link.apart(np.rint(column[: self.variables] / self.unit))
        return Filtered(
            from_indices(indices, self.phases), self.search.variables.frozen().pair(column).filter
        )

    def _scored(
        self, columns: Starts, p: int, steps: int, budget: Budget
    ) -> tuple[Starts, np.ndarray]:
        before, chips = budget.spent, slice(self.variables)
        columns[chips] = self.unit * np.rint(columns[chips] / self.unit)
        steps = steps if self.search.table.link.taps else 1
        found = self.search.moves.descend(columns, p, steps, budget, frozen=True)
        self.spent += budget.spent - before
        return found
