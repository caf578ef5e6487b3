"""Where a search's starts come from: fresh families, and children of its best minima."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdtaf.optimise.pool import Pool
from jaxdtaf.optimise.variables import Variables
from jaxdtaf.problem.blocks import Table
from jaxdtaf.starts import Starts, bred, fresh
from jaxdtaf.starts.contest import Contest

# The families' first shares. A chirp's ridge spoils a set, and breaks a ceiling.
FRESH = {"chirps": 0.55, "kin": 0.3, "sweeps": 0.1, "random": 0.05}
FRESH_UNDER_CEILING = {"chirps": 0.3, "kin": 0.15, "sweeps": 0.1, "random": 0.45}
FRESH_SETS = {"chirp sets": 0.5, "random": 0.5}
FRESH_PERIODIC = {"chirp sets": 0.95, "random": 0.05}
Changes = tuple[Callable[..., Starts], ...]
ANY_CHANGES: Changes = bred.shaken, bred.jittered, bred.turned
# These would move the codes of a set against each other, or break a period.
SHAPE_CHANGES = bred.drifted, bred.shifted, bred.mirrored, bred.crossed
# Where an anneal follows. It can leave a valley without any change.
ANNEALED_CHANGES: Changes = *ANY_CHANGES, bred.unchanged, bred.slipped
ANNEALED_SHAPE_CHANGES = *SHAPE_CHANGES, bred.flipped

# Fresh starts against children. A new valley takes some rounds to show its depth, so this is slow.
ORIGINS, ORIGIN_PRIOR_WINS = {"fresh": 0.4, "bred": 0.6}, 12
ANNEALED_ORIGINS = {"fresh": 0.2, "bred": 0.8}  # there children go further from their parents
WINNING_SHARE = 1 / 12  # of the starts in one contest
KIN = 16  # rates that did best, near which more chirps are drawn
KIN_SPREAD = 0.1  # over N: about half the width of a good window of rates
_CONTESTS = ("origins", "fresh", "bred")


class Brood(NamedTuple):
    """Starts, with the fresh ones first, and what is known of each.

    Attributes:
        families: Numbers in the contest of the fresh families, or in that of the changes.
        rates: Those of chirps; else NaN.
        parents: The children's places in the pool.
    """

    angles: Starts
    families: np.ndarray
    rates: np.ndarray
    parents: np.ndarray


class Nursery:
    """Draws starts from the families that have done best so far."""

    def __init__(self, table: Table, variables: Variables, *, anneals: bool = False) -> None:
        self.bank, self.variables = table.bank, variables
        self._changes = ANNEALED_CHANGES if anneals else ANY_CHANGES
        has_ceiling = any(not block.is_spectrum for block in table.held)
        if self.bank.codes == 1 and not self.bank.cyclic:
            priors = FRESH_UNDER_CEILING if has_ceiling else FRESH
            self._changes += ANNEALED_SHAPE_CHANGES if anneals else SHAPE_CHANGES
        else:
            priors = FRESH_SETS if has_ceiling or self.bank.codes > 1 else FRESH_PERIODIC
        self.origins = Contest(ANNEALED_ORIGINS if anneals else ORIGINS, ORIGIN_PRIOR_WINS)
        self.fresh = Contest(priors)
        self.bred = Contest({change.__name__: 1 for change in self._changes})
        self._kin = np.zeros((2, 0))  # values and rates

    def brood(
        self, rng: np.random.Generator, pool: Pool, count: int, *, near: bool = False
    ) -> Brood:
        """Fresh starts, and children of the pool if it has members; if `near`, only those."""
        children = count if near else int(self.origins.draw(rng, count).sum())
        children *= bool(len(pool))
        new = count - children
        families, changes = self.fresh.draw(rng, new), self.bred.draw(rng, children)
        angles, rates = np.zeros((self.bank.angles, new)), np.full(new, np.nan)
        for family in np.unique(families):
            own = families == family
            angles[:, own], rates[own] = self._fresh(rng, self.fresh.names[family], own.sum())
        parents, chips = pool.parents(rng, children), slice(self.bank.angles)
        columns = pool.angles[:, parents]
        for change in np.unique(changes):
            own = changes == change
            columns[chips, own] = self._changes[change](rng, columns[chips, own])
        columns = np.hstack([self.variables.matched(angles), columns])
        return Brood(columns, np.append(families, changes), rates, parents)

    def learn(self, brood: Brood, values: np.ndarray, *, comparable: bool = True) -> None:
        """Credit the families of the lowest values. An infinite one is of nothing new.

        Args:
            comparable: Whether the values are on the scale of later ones.
        """
        new = len(brood.rates)
        self.fresh.credit(brood.families[:new], _winners(values[:new]))
        self.bred.credit(brood.families[new:], _winners(values[new:]))
        if len(brood.parents):
            self.origins.credit((np.arange(len(values)) >= new).astype(int), _winners(values))
        kin = np.hstack([self._kin, [values[:new], brood.rates]])
        kin = kin[:, ~np.isnan(kin[1])]
        self._kin = kin[:, kin[0].argsort(kind="stable")[:KIN]]
        if not comparable:
            self._kin[0] = np.inf

    def state(self, name: str) -> dict[str, Any]:
        """What has been learnt, for a checkpoint."""
        state = {f"{name}_kin": self._kin}
        for part in _CONTESTS:
            state |= getattr(self, part).state(f"{name}_{part}")
        return state

    def restore(self, name: str, state: dict[str, Any]) -> None:
        """Take in what a checkpoint holds under this name, if anything."""
        for part in _CONTESTS:
            getattr(self, part).restore(f"{name}_{part}", state)
        self._kin = np.reshape(state.get(f"{name}_kin", self._kin), (2, -1))

    def _fresh(self, rng: np.random.Generator, family: str, count: int) -> tuple[Starts, Any]:
        bank = self.bank
        if family == "random":
            return rng.uniform(0, 2 * np.pi, (bank.angles, count)), np.nan
        if family == "sweeps":
            return fresh.sweeps(rng, bank.chips, count), np.nan
        if family == "chirp sets":
            return fresh.chirp_sets(rng, bank.chips, count, bank.codes, bank.cyclic), np.nan
        # One in each equal part of the range, so that no narrow window is missed by chance.
        rates = fresh.MAX_RATE * (np.arange(count) + rng.random(count)) / count
        if family == "kin" and self._kin.size:
            rates = rng.normal(rng.choice(self._kin[1], count), KIN_SPREAD / bank.chips)
        return fresh.chirps(rng, bank.chips, rates), rates


def _winners(values: np.ndarray) -> np.ndarray:
    ranks = values.argsort(kind="stable").argsort()
    return (ranks < WINNING_SHARE * len(ranks)) & np.isfinite(values)
