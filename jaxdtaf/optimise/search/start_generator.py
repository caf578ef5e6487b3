"""Where a search's starts come from: formulas ("fresh"), and mutated minima ("children")."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.optimise.search import Starts, formulas, mutations
from jaxdtaf.optimise.search.pool import Pool
from jaxdtaf.optimise.search.shares import AdaptiveShares
from jaxdtaf.problem.blocks import CutTable
from jaxdtaf.waveforms.spectra import sweep_direction

# Each family's prior share. A chirp's ambiguity ridge spoils a set, and breaks a ceiling.
FRESH = {"chirps": 0.55, "best chirps": 0.3, "sweeps": 0.1, "random": 0.05}
FRESH_UNDER_CEILING = {"chirps": 0.3, "best chirps": 0.15, "sweeps": 0.1, "random": 0.45}
FRESH_SWEEPS = {"nlfm": 0.5, "kaiser": 0.45, "sweeps": 0.05}
FRESH_IN_BAND = {"chirps": 0.25, "best chirps": 0.15, "nlfm": 0.3, "kaiser": 0.3}
FRESH_SETS = {"chirp sets": 0.5, "random": 0.5}
FRESH_PERIODIC = {"chirp sets": 0.95, "random": 0.05}
FRESH_TRAINS = {"complementary": 0.4, "chirp trains": 0.3, "random": 0.3}
FRESH_TRAINS_IN_BAND = {"chirp trains": 0.9, "random": 0.1}
Changes = tuple[Callable[..., Starts], ...]
ANY_CHANGES: Changes = mutations.shaken, mutations.jittered, mutations.turned
# These would move the codes of a set against each other, or break a period.
SHAPE_CHANGES = mutations.drifted, mutations.shifted, mutations.mirrored, mutations.crossed
# Mutations before an anneal, which can leave a basin even from an unchanged code.
ANNEALED_CHANGES: Changes = *ANY_CHANGES, mutations.unchanged, mutations.slipped
ANNEALED_SHAPE_CHANGES = *SHAPE_CHANGES, mutations.flipped

# The shares of fresh starts and children. They adapt slowly: a new basin takes rounds to pay off.
ORIGINS, ORIGIN_PRIOR_WINS = {"fresh": 0.4, "mutated": 0.6}, 12
ANNEALED_ORIGINS = {"fresh": 0.2, "mutated": 0.8}  # annealed children end far from their parents
WINNING_SHARE = 1 / 12  # this best part of a batch counts as wins for the starts' families
BEST_RATES = 16  # how many of the best chirp rates are kept, to draw more chirps near them
RATE_SPREAD = 0.1  # in units of 1/N: about half the width of an interval of good rates


class StartBatch(NamedTuple):
    """Starts, with the fresh ones first, and what is known of each.

    Attributes:
        families: For each start, the number of its fresh family or of its mutation.
        rates: For each fresh start, its chirp rate, or NaN if its family has none.
        parents: For each child, the index of its parent in the pool.
    """

    angles: Starts
    families: np.ndarray
    rates: np.ndarray
    parents: np.ndarray


class StartGenerator:
    """Draws starts from the families that have done best so far."""

    def __init__(self, table: CutTable, variables: Variables, *, anneals: bool = False) -> None:
        self.link, self.variables = table.link, variables
        self._least_delay = np.abs(table.blocks[0].of_pulse.lags).min() / table.link.rate
        self._band = min(1, (table.max_bandwidth or 1) * table.link.rate)  # cycles per chip
        model = table.link.chain.model
        self._sweep = model.evidence.sweep if model and table.suits_sweeps else 0
        self._changes = ANNEALED_CHANGES if anneals else ANY_CHANGES
        has_ceiling = any(not block.is_spectrum for block in table.constrained)
        if self.link.pulses > 1:
            priors = FRESH_TRAINS_IN_BAND if table.max_bandwidth else FRESH_TRAINS
        elif self.link.codes == 1 and not self.link.cyclic:
            priors = FRESH_UNDER_CEILING if has_ceiling else FRESH
            priors = FRESH_IN_BAND if table.max_bandwidth else priors
            priors = FRESH_SWEEPS if table.suits_sweeps else priors
            self._changes += ANNEALED_SHAPE_CHANGES if anneals else SHAPE_CHANGES
        else:
            priors = FRESH_SETS if has_ceiling or self.link.codes > 1 else FRESH_PERIODIC
        self.origins = AdaptiveShares(ANNEALED_ORIGINS if anneals else ORIGINS, ORIGIN_PRIOR_WINS)
        self.fresh = AdaptiveShares(priors)
        self.mutated = AdaptiveShares({change.__name__: 1 for change in self._changes})
        self._best_rates = np.zeros((2, 0))  # values and rates

    def draw(
        self, rng: np.random.Generator, pool: Pool, count: int, *, near: bool = False
    ) -> StartBatch:
        """Fresh starts, and children of the pool if it has members; if `near`, only children."""
        children = count if near else int(self.origins.draw(rng, count).sum())
        children *= bool(len(pool))
        new = count - children
        families, changes = self.fresh.draw(rng, new), self.mutated.draw(rng, children)
        angles, rates = np.zeros((self.link.angles, new)), np.full(new, np.nan)
        for family in np.unique(families):
            own = families == family
            angles[:, own], rates[own] = self._fresh(rng, self.fresh.names[family], own.sum())
        if self._sweep:  # a calibrated transmitter is known best for sweeps like those measured
            angles *= np.where(sweep_direction(np.exp(1j * angles.T)) == -self._sweep, -1, 1)
        parents, chips = pool.parents(rng, children), slice(self.link.angles)
        columns = pool.angles[:, parents]
        for change in np.unique(changes):
            own = changes == change
            changed = self._changes[change](rng, self.variables.phases(columns[:, own]))
            columns[chips, own] = self.variables.angles(changed)
        columns = np.hstack([self.variables.matched(angles), columns])
        return StartBatch(columns, np.append(families, changes), rates, parents)

    def learn(self, starts: StartBatch, values: np.ndarray, *, comparable: bool = True) -> None:
        """Credit the families of the lowest values. Infinity marks a start that found nothing new.

        Args:
            comparable: Whether the values are on the scale of later ones.
        """
        new = len(starts.rates)
        self.fresh.credit(starts.families[:new], _winners(values[:new]))
        self.mutated.credit(starts.families[new:], _winners(values[new:]))
        if len(starts.parents):
            self.origins.credit((np.arange(len(values)) >= new).astype(int), _winners(values))
        ranked = np.hstack([self._best_rates, [values[:new], starts.rates]])
        ranked = ranked[:, ~np.isnan(ranked[1])]
        self._best_rates = ranked[:, ranked[0].argsort(kind="stable")[:BEST_RATES]]
        if not comparable:
            self._best_rates[0] = np.inf

    def state(self, name: str) -> dict[str, Any]:
        """What has been learnt, for a checkpoint."""
        state = {f"{name}_kin": self._best_rates}
        for part, shares in self._shares.items():
            state |= shares.state(f"{name}_{part}")
        return state

    def restore(self, name: str, state: dict[str, Any]) -> None:
        """Take in what a checkpoint holds under this name, if anything."""
        for part, shares in self._shares.items():
            shares.restore(f"{name}_{part}", state)
        self._best_rates = np.reshape(state.get(f"{name}_kin", self._best_rates), (2, -1))

    @property
    def _shares(self) -> dict[str, AdaptiveShares]:
        """The three sets of shares, by their keys in a checkpoint."""
        return {"origins": self.origins, "fresh": self.fresh, "bred": self.mutated}

    def _fresh(self, rng: np.random.Generator, family: str, count: int) -> tuple[Starts, Any]:
        link = self.link
        if family == "random":
            return rng.uniform(0, 2 * np.pi, (link.angles, count)), np.nan
        if family == "complementary":
            return formulas.complementary_trains(rng, link, count), np.nan
        if family == "chirp trains":
            return formulas.chirp_trains(rng, link, self._band, count), np.nan
        if family == "nlfm":
            return formulas.nonlinear_sweeps(rng, link.chips, self._band, count), np.nan
        if family == "kaiser":
            power = np.abs(link.chain.sent(np.ones(link.chips, complex))) ** 2
            middles = (np.arange(link.chips) + 0.5 - link.chips / 2) * link.rate + len(power) / 2
            envelope = np.interp(middles, np.arange(len(power)) + 0.5, power)
            return formulas.windowed_sweeps(
                rng, envelope, self._least_delay, self._band, count
            ), np.nan
        if family == "sweeps":
            return formulas.sweeps(rng, link.chips, count), np.nan
        if family == "chirp sets":
            return formulas.chirp_sets(rng, link.chips, count, link.codes, link.cyclic), np.nan
        # Stratified sampling, so that no narrow interval of good rates is missed by chance.
        rates = formulas.MAX_RATE * (np.arange(count) + rng.random(count)) / count
        if family == "best chirps" and self._best_rates.size:
            rates = rng.normal(rng.choice(self._best_rates[1], count), RATE_SPREAD / link.chips)
        return formulas.chirps(rng, link.chips, rates), rates


def _winners(values: np.ndarray) -> np.ndarray:
    ranks = values.argsort(kind="stable").argsort()
    return (ranks < WINNING_SHARE * len(ranks)) & np.isfinite(values)
